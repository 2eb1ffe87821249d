"""The paper's second example."""

import sympy

from ..systems.exosystem import Exosystem
from ..systems.plant import Plant


class RollingMill(Plant):
    """Thickness control in a rolling mill whose rolls are eccentric: the paper's linear example.

    x1 is the unloaded position of the screw and x2 its speed. The error is the exit thickness
    ``(E x1 + F H + E sin(sigma t)) / (E + F)`` less its reference. As in the paper, the
    exosystem's state is ``w = (h_r, F H, sin(sigma t), cos(sigma t))``, so it follows the
    parameters.

    Attributes
    ----------
    E, F : float
        The weights of the roll gap and of the entry thickness in the exit thickness.
    H, h_r : float
        The entry thickness, and the reference for the exit thickness.
    sigma : float
        The frequency of the eccentricity, in rad/s.
    b : float
        The gain from the input to the screw's acceleration.
    """

    states = ("x1", "x2")
    inputs = ("u",)
    outputs = ("e",)

    E, F = 1.0, 2.0
    H, h_r = 1.0, 0.5
    sigma = 1.0
    b = 3.0

    @property
    def exosystem(self) -> Exosystem:  # type: ignore[override]
        """Two constants and the eccentricity."""
        return Exosystem.from_frequencies([0, 0, self.sigma], w0=[self.h_r, self.F * self.H, 0, 1])

    def dynamics(self, x: sympy.Matrix, u: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        return [x[1], self.b * u[0]]

    def error(self, x: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        return [(self.E * x[0] + w[1] + self.E * w[2]) / (self.E + self.F) - w[0]]
