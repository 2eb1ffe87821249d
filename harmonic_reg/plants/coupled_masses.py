"""A plant with two inputs and two errors."""

import sympy

from ..systems.exosystem import Exosystem
from ..systems.plant import Plant


class CoupledMasses(Plant):
    """Two driven masses, each on a spring, joined by a softening spring.

    The first follows ``sin t`` and the second ``cos t``, under a constant load on the first and
    a force at 2 rad/s on the second. Positions are in m and forces in N.

    Attributes
    ----------
    mass1, mass2 : float
        In kg.
    stiffness, damping : float
        From each mass to the ground, in N/m and N s/m.
    coupling, softening : float
        At the stretch s, the joining spring pulls with ``coupling * s + softening * tanh(2 s)``.
    load, ripple : float
        The constant load, and the amplitude of the force at 2 rad/s.
    amplitude : float
        The amplitude of both references.
    """

    states = ("position1", "velocity1", "position2", "velocity2")
    inputs = ("force1", "force2")
    outputs = ("error1", "error2")
    exosystem = Exosystem.from_frequencies([0, 1, 2])

    mass1, mass2 = 1.0, 1.5
    stiffness, damping = 2.0, 0.4
    coupling, softening = 1.0, 0.3
    load, ripple = 0.5, 0.2
    amplitude = 0.3

    def dynamics(self, x: sympy.Matrix, u: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        stretch = x[0] - x[2]
        pull = self.coupling * stretch + self.softening * sympy.tanh(2 * stretch)
        first = u[0] - self.stiffness * x[0] - self.damping * x[1] - pull - self.load * w[0]
        second = u[1] - self.stiffness * x[2] - self.damping * x[3] + pull + self.ripple * w[3]
        return [x[1], first / self.mass1, x[3], second / self.mass2]

    def error(self, x: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        return [x[0] - self.amplitude * w[1], x[2] - self.amplitude * w[2]]
