"""Coordinates in which an internal model is block diagonal and well scaled."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._checks import Array, frozen
from .modes import Modes, degree, jordan_form
from .spectrum import clusters_of


def companion_modal(modes: Modes, outputs: int) -> tuple[Array, Array, Array]:
    """Return (T, Phi_m, G_m) for the block companion form, with no eigenvalue solver.

    State i of the companion is ``s**i / m(s)`` applied to e, and a modal state is
    ``1 / (s - λ)**j`` applied to e, so T holds the coefficients of partial fractions.
    """
    order = degree(modes)
    roots = [*modes, *((value.conjugate(), size) for value, size in modes if value.imag)]
    columns = []
    for value, size in modes:
        # Multiplying by s acts like this matrix on Taylor coefficients at the eigenvalue.
        shift = np.eye(size, k=-1)
        series = np.eye(size, dtype=complex)[0]
        for root, repeats in roots:
            for _ in range(repeats if root != value else 0):
                series = np.linalg.solve((value - root) * np.eye(size) + shift, series)
        rows = [series]
        for _ in range(order - 1):
            rows.append(value * rows[-1] + shift @ rows[-1])
        columns.append(_real_columns(np.array(rows), value))
    single, copies = np.hstack(columns), np.eye(outputs)
    T = np.hstack([np.kron(single, copies[:, [output]]) for output in range(outputs)])
    Phi, ends = jordan_form(modes)
    return T, frozen(np.kron(copies, Phi)), frozen(np.kron(copies, ends[:, None]))


def general_modal(Phi: Array, G: Array) -> tuple[Array, Array, Array]:
    """Return (T, Phi_m, G_m) for any pair, with each Jordan chain scaled by its input gain."""
    columns, blocks, gains = [], [], []
    for cluster in clusters_of(Phi):
        value, chains = cluster.eigenvalue, list(cluster.chains())
        inputs = np.linalg.solve(np.hstack(chains), cluster.left @ G[cluster.rows])
        for chain in chains:
            size = chain.shape[1]
            gain, inputs = inputs[:size], inputs[size:]
            scale = gain[-1, np.argmax(np.abs(gain[-1]))] or 1.0
            vectors = np.zeros((len(Phi), size), dtype=complex)
            vectors[cluster.rows] = cluster.right @ chain * scale
            columns.append(_real_columns(vectors, value))
            blocks.append(jordan_form(((value, size),))[0])
            gain = gain / scale
            parts = [gain.imag, gain.real] if value.imag else [gain.real]
            gains.append(np.stack(parts, axis=1).reshape(-1, G.shape[1]))
    return np.hstack(columns), linalg.block_diag(*blocks), np.vstack(gains)


def to_modal(T: Array, eta: Array) -> Array:
    """Return T⁻¹ eta. The rows of a companion's T span many decades, so they are evened first."""
    rows = abs(T).max(axis=1)
    return np.asarray(np.linalg.solve(T / rows[:, None], (eta.T / rows).T))


def _real_columns(vectors: np.ndarray, value: complex) -> Array:
    """Turn the columns for complex coordinates z into those for the pairs (Im z, Re z)."""
    if not value.imag:
        return vectors.real
    return np.stack([-2 * vectors.imag, 2 * vectors.real], axis=2).reshape(len(vectors), -1)
