"""What follows from a list of modes: frequencies, period, polynomial and real Jordan form."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from scipy import linalg

from .._checks import Array, frozen

# Each eigenvalue with imaginary part >= 0, and the size of its largest Jordan block.
Modes = tuple[tuple[complex, int], ...]

MAX_STATES = 2000
MAX_DENOMINATOR = 1000


def degree(modes: Modes) -> int:
    """Return the degree of the minimal polynomial."""
    return sum(size * (2 if value.imag else 1) for value, size in modes)


def frequencies_of(modes: Modes) -> Array:
    """Return the sorted distinct imaginary parts."""
    return frozen(sorted({value.imag for value, _ in modes}))


def period_of(modes: Modes) -> float | None:
    """Return the least common period, or None if there is no such thing."""
    rates = [value.imag for value, _ in modes if value.imag]
    if not rates or any(value.real or size > 1 for value, size in modes):
        return None
    lowest, cycles = min(rates), 1
    for rate in rates:
        ratio = rate / lowest
        if not math.isfinite(ratio):
            return None
        fraction = Fraction(ratio).limit_denominator(MAX_DENOMINATOR)
        cycles = math.lcm(cycles, fraction.denominator)
        # A relative tolerance alone would call every large ratio rational.
        tolerance = min(1e-10 * ratio, 1e-8 + 1e-15 * ratio)
        if cycles > MAX_DENOMINATOR or abs(ratio - fraction) > tolerance:
            return None
    return 2 * math.pi * cycles / lowest


def polynomial_of(modes: Modes) -> Array:
    """Return the monic minimal polynomial, highest power first."""
    result = np.ones(1)
    for value, size in modes:
        square = value.real * value.real + value.imag * value.imag
        factor = [1, -2 * value.real, square] if value.imag else [1, -value.real]
        for _ in range(size):
            result = np.convolve(result, factor)
    return frozen(result + 0.0)


def jordan_form(modes: Modes) -> tuple[Array, Array]:
    """Return one real Jordan block for each mode, and the vector that is 1 at each block's end."""
    blocks, ends = [np.zeros((0, 0))], []
    for value, size in modes:
        real, imag = value.real, value.imag
        cell = np.array([[real, imag], [-imag, real]] if imag else [[real]])
        width = size * len(cell)
        blocks.append(np.kron(np.eye(size), cell) + np.eye(width, k=len(cell)))
        ends += [0.0] * (width - 1) + [1.0]
    return linalg.block_diag(*blocks), np.array(ends)
