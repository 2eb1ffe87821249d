"""A single-phase inverter in SI units."""

import math
from collections.abc import Mapping
from types import MappingProxyType

import sympy

from .._checks import count
from ..systems.exosystem import Exosystem
from ..systems.plant import Plant


class Inverter(Plant):
    """A 50 Hz inverter with an LC filter, which holds a sine while its load draws harmonics.

    The states are the inductor's current in A and the capacitor's voltage in V. The input is the
    modulation, which a real bridge limits to ±1. The plant is linear, and its exosystem follows
    ``frequency`` and ``load``.

    Attributes
    ----------
    inductance, capacitance, resistance : float
        The filter, in H, F and Ω; the resistance is in series with the inductor.
    bus_voltage : float
        In V.
    frequency : float
        The fundamental, in Hz.
    amplitude : float
        The peak of the reference, in V.
    load : mapping of int to float
        The peak current in A that the load draws at each harmonic order, as a sine.
    """

    states = ("current", "voltage")
    inputs = ("modulation",)
    outputs = ("voltage_error",)

    inductance, capacitance, resistance = 1e-3, 20e-6, 0.1
    bus_voltage = 400.0
    frequency = 50.0
    amplitude = 230 * math.sqrt(2)
    load: Mapping[int, float] = MappingProxyType({1: 10.0, 3: -4.0, 5: 2.0})

    @property
    def exosystem(self) -> Exosystem:  # type: ignore[override]
        """The sine and cosine of the fundamental, then of each higher order of the load."""
        return Exosystem.from_frequencies([2 * math.pi * self.frequency * k for k in self._orders])

    @property
    def _orders(self) -> list[int]:
        return sorted({1, *(count(order, "Each order of the load") for order in self.load)})

    def dynamics(self, x: sympy.Matrix, u: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        current, voltage = x
        drawn = sum(self.load.get(k, 0) * w[2 * index] for index, k in enumerate(self._orders))
        return [
            (self.bus_voltage * u[0] - self.resistance * current - voltage) / self.inductance,
            (current - drawn) / self.capacitance,
        ]

    def error(self, x: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        return [x[1] - self.amplitude * w[0]]
