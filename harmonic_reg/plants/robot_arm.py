"""The paper's first example."""

import math

import sympy

from ..systems.exosystem import Exosystem
from ..systems.plant import Plant


class RobotArm(Plant):
    """A one-link arm with an elastic joint, which follows ``cos t`` under periodic disturbances.

    This is the paper's first example. x1 and x3 are the angles of the link and of the actuator
    shaft in rad, x2 and x4 their speeds, and u is the actuator's torque in N m. The exosystem's
    state is ``w = (1, sin t, cos t, sin 2t, cos 2t)``; to move the fundamental to f rad/s, pass
    ``exosystem=Exosystem.from_frequencies([0, f, 2 * f])``.

    Attributes
    ----------
    Kc, Nc : float
        The joint's stiffness in N m/rad, and the gear ratio.
    J1, J2 : float
        The inertias of the actuator and of the link, in kg m².
    F1, F2 : float
        Their viscous friction, in N m s/rad.
    m, g, d : float
        The link's mass in kg, gravity in m/s², and the distance to its centre of mass in m.
    """

    states = ("x1", "x2", "x3", "x4")
    inputs = ("u",)
    outputs = ("e",)
    exosystem = Exosystem.from_frequencies([0, 1, 2])

    Kc, Nc = 0.4, 2.0
    J1, J2 = 0.15, 0.2
    F1, F2 = 0.1, 0.15
    m, g, d = 0.4, 9.8, 0.1

    def dynamics(self, x: sympy.Matrix, u: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        spring = self.Kc * (x[2] / self.Nc - x[0])
        gravity = self.m * self.g * self.d * sympy.cos(x[0])
        load = 0.5 * w[0] + 1.5 * w[1] + 1.5 * math.sqrt(3) * w[2]
        return [
            x[1] + 0.2 * w[0],
            (spring - self.F2 * x[1] - gravity) / self.J2 + w[1],
            x[3] + w[4],
            (spring / self.Nc - self.F1 * x[3] + u[0]) / self.J1 + load,
        ]

    def error(self, x: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        return [x[0] - w[2]]
