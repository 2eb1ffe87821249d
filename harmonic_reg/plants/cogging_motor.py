"""A servo motor with cogging and friction."""

import math

import sympy

from ..systems.exosystem import Exosystem
from ..systems.plant import Plant


class CoggingMotor(Plant):
    """A direct-drive motor with cogging and friction, which follows a 1 Hz sine under a load.

    The states are the angle in rad and the speed in rad/s; the input is the current in A.

    Attributes
    ----------
    inertia : float
        In kg m².
    torque_constant : float
        In N m/A.
    damping : float
        Viscous friction, in N m s/rad.
    cogging, slots : float
        The cogging torque is ``cogging * sin(slots * angle)``, in N m.
    friction, friction_speed : float
        The dry friction is ``friction * tanh(speed / friction_speed)``, in N m.
    load : float
        The constant load, in N m.
    amplitude : float
        The amplitude of the reference, in rad.
    """

    states = ("angle", "speed")
    inputs = ("current",)
    outputs = ("angle_error",)
    exosystem = Exosystem.from_frequencies([0, 2 * math.pi])

    inertia = 0.01
    torque_constant = 0.5
    damping = 0.02
    cogging, slots = 0.02, 6
    friction, friction_speed = 0.03, 1.0
    load = 0.1
    amplitude = 0.5

    def dynamics(self, x: sympy.Matrix, u: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        angle, speed = x
        torque = (
            self.torque_constant * u[0]
            - self.damping * speed
            - self.cogging * sympy.sin(self.slots * angle)
            - self.friction * sympy.tanh(speed / self.friction_speed)
            - self.load * w[0]
        )
        return [speed, torque / self.inertia]

    def error(self, x: sympy.Matrix, w: sympy.Matrix) -> list[sympy.Expr]:
        return [x[0] - self.amplitude * w[1]]
