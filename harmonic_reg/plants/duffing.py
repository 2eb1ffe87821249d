"""An oscillator whose nonlinearity is bounded only on a region."""

import sympy

from ..systems.exosystem import Exosystem
from ..systems.plant import Plant


class Duffing(Plant):
    """A unit mass on a hardening spring, which follows ``sin t`` under a periodic force.

    The slope of the cubic has no global bound, so the plant declares the region
    ``|position| <= 2``, and a certificate holds there.

    Attributes
    ----------
    stiffness, hardening : float
        The spring's force is ``stiffness * position + hardening * position**3``.
    damping : float
        The viscous friction.
    bias, forcing : float
        The disturbance is ``bias + forcing * cos t``.
    amplitude : float
        The amplitude of the reference.
    """

    states = ("position", "velocity")
    inputs = ("force",)
    outputs = ("position_error",)
    exosystem = Exosystem.from_frequencies([0, 1])
    region = {"position": (-2.0, 2.0)}  # noqa: RUF012

    stiffness, hardening = 1.0, 0.5
    damping = 0.3
    bias, forcing = 0.2, 0.3
    amplitude = 0.5

    def dynamics(self, x: sympy.Matrix, u: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        position, velocity = x
        spring = self.stiffness * position + self.hardening * position**3
        disturbance = self.bias * w[0] + self.forcing * w[2]
        return [velocity, u[0] - spring - self.damping * velocity + disturbance]

    def error(self, x: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        return [x[0] - self.amplitude * w[1]]
