"""What the analyses of a closed loop return."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._checks import Array
from ._resolvent import Complex


@dataclass(frozen=True, eq=False, repr=False)
class _Result:
    """Holds the names of the loop's signals, and keeps every array read-only."""

    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]

    def __post_init__(self) -> None:
        self.__setstate__({field.name: getattr(self, field.name) for field in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            if isinstance(value, np.ndarray):
                value = np.array(value, order="C")
                value.flags.writeable = False
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(_Result):
    """A run of the closed loop.

    Attributes
    ----------
    t : ndarray, shape (T,)
        Times in seconds, from 0.
    x, eta, u, e : ndarray, shapes (n, T), (n_η, T), (m, T) and (p, T)
        The plant's state, the internal model's state, the input that the plant receives, and the
        error with the reference subtracted. Sensor noise is not included in x and e.
    state_names, input_names, output_names : tuple of str
        The names of the rows of x, u and e.
    """

    t: Array
    x: Array
    eta: Array
    u: Array
    e: Array

    def __repr__(self) -> str:
        return (
            f"Simulation({len(self.t)} points to t = {self.t[-1]:.6g} s, "
            f"final error {abs(self.e[:, -1]).max():.3g})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(_Result):
    """The motion on which the closed loop settles.

    With several errors or inputs, each figure is that of the worst one.

    Attributes
    ----------
    t : ndarray, shape (T,)
        Evenly spaced times over one period, without its end. Where there is no period, they
        cover a few of the slowest cycles.
    x, eta, u, e : ndarray, shapes (n, T), (n_η, T), (m, T) and (p, T)
        The plant's state, the internal model's state, the input and the error.
    period : float or None
        In seconds. None for an equilibrium with no period to refer to, and for a linear loop
        whose exosystem has none.
    peak_error, peak_input : float
        The largest magnitudes of the continuous signals, also between the points of ``t``.
        Without a period they are the sums of the amplitudes, which is the least upper bound for
        unrelated frequencies, and infinite for a signal that grows.
    rms_error : float
        The root mean square of the error.
    frequencies : ndarray, shape (H,)
        In rad/s: the harmonics 0, 1, 2, ... of the period, or without one, zero and the
        frequencies of the exosystem.
    coefficients : complex ndarray, shape (p, H)
        The error's Fourier coefficients: e(t) = c₀ + Σₖ 2 Re(cₖ exp(i ωₖ t)).
    l2_bound : float or None
        Theorem 1's bound on the mean square of the error, max ė² / (ω₁² (ℓ + 1)²), where the
        internal model holds all of the harmonics 0 to ℓ. None if it lacks harmonic 0, if there is
        no period, if the error jumps, and for a sampled controller.
    decay_rate : float
        Small deviations from this motion die out like exp(−decay_rate · t).
    state_names, input_names, output_names : tuple of str
        The names of the rows of x, u and e.
    """

    t: Array
    x: Array
    eta: Array
    u: Array
    e: Array
    period: float | None
    peak_error: float
    rms_error: float
    peak_input: float
    frequencies: Array
    coefficients: Complex
    l2_bound: float | None
    decay_rate: float

    @property
    def harmonics(self) -> Array:
        """The error's amplitude at each of ``frequencies``, of shape (p, H)."""
        return abs(self.coefficients) * np.where(self.frequencies == 0, 1, 2)

    def __repr__(self) -> str:
        period = "None" if self.period is None else f"{self.period:.6g}"
        return (
            f"SteadyState(period={period}, peak_error={self.peak_error:.3g}, "
            f"rms_error={self.rms_error:.3g}, peak_input={self.peak_input:.3g})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(_Result):
    """The sensitivity functions of the linearised loop.

    Attributes
    ----------
    frequencies : ndarray, shape (K,)
        In rad/s.
    input : complex ndarray, shape (m, m, K)
        From a disturbance added at the plant's input to the total input: (I + L)⁻¹, for the loop
        gain L broken there.
    error : complex ndarray, shape (p, p, K)
        From the reference to the error, with the sign that makes it I at high frequency:
        e = −S r. It is exactly zero at the internal model's frequencies.
    state : ndarray, shape (n,)
        Where the loop was linearised.
    state_names, input_names, output_names : tuple of str
        The names of the states, the inputs and the errors.
    """

    frequencies: Array
    input: Complex
    error: Complex
    state: Array

    def __repr__(self) -> str:
        return (
            f"Sensitivity({len(self.frequencies)} frequencies from {self.frequencies.min():.3g} "
            f"to {self.frequencies.max():.3g} rad/s)"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Margins(_Result):
    """How far the linearised loop is from instability, at the plant's input.

    With several inputs, one loop is broken at a time and each figure is the worst of them.

    Attributes
    ----------
    gain_margin : float
        The factor above 1 on the input at which the loop turns unstable; infinite if none does.
    lower_gain_margin : float
        The factor below 1 at which it does; 0 if the gain can be turned all the way down.
    phase_margin : float
        The least phase lag or lead that destabilises the loop, in degrees.
    delay_margin : float
        The least further delay that does, in seconds. For a sampled loop it is an estimate: the
        delay is taken as a pure phase lag.
    peak_sensitivity : float
        The largest magnitude of the sensitivity at the input.
    peak_frequency : float
        Where that peak is, in rad/s; infinite if the sensitivity stays below 1.
    crossovers : ndarray
        Every frequency at which a loop gain has magnitude 1, in rad/s.
    per_input : tuple of Margins
        The same figures for each input alone. Their own ``per_input`` is empty.
    state : ndarray, shape (n,)
        Where the loop was linearised.
    state_names, input_names, output_names : tuple of str
        The names of the states, the inputs that the figures cover, and the errors.
    """

    gain_margin: float
    lower_gain_margin: float
    phase_margin: float
    delay_margin: float
    peak_sensitivity: float
    peak_frequency: float
    crossovers: Array
    per_input: tuple[Margins, ...]
    state: Array

    def __repr__(self) -> str:
        return (
            f"Margins(gain × {self.lower_gain_margin:.3g} to × {self.gain_margin:.3g}, "
            f"phase {self.phase_margin:.3g}°, delay {self.delay_margin:.3g} s, "
            f"peak sensitivity {self.peak_sensitivity:.3g})"
        )
