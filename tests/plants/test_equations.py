"""Each example's matrices against its equations, written again with plain numbers."""

import numpy as np
import pytest
from numpy import cos, pi, sin, tanh
from numpy.testing import assert_allclose, assert_array_equal

from harmonic_reg import Exosystem, plants


def arm(t, x, u):
    return [
        x[1] + 0.2,
        -2 * x[0] - 0.75 * x[1] + x[2] - 1.96 * cos(x[0]) + sin(t),
        x[3] + cos(2 * t),
        (-0.2 * x[0] + 0.1 * x[2] - 0.1 * x[3] + u[0]) / 0.15 + 0.5 + 3 * sin(t + pi / 3),
        x[0] - cos(t),
    ]


def mill(t, x, u, sigma=1, H=1):
    return [x[1], 3 * u[0], (x[0] + 2 * H + sin(sigma * t)) / 3 - 0.5]


def motor(t, x, u):
    acceleration = 50 * u[0] - 2 * x[1] - 2 * sin(6 * x[0]) - 3 * tanh(x[1]) - 10
    return [x[1], acceleration, x[0] - 0.5 * sin(2 * pi * t)]


def inverter(t, x, u, hertz=50, load=((1, 10), (3, -4), (5, 2))):
    phase = 2 * pi * hertz * t
    return [
        (400 * u[0] - 0.1 * x[0] - x[1]) / 1e-3,
        (x[0] - sum(peak * sin(order * phase) for order, peak in load)) / 20e-6,
        x[1] - 230 * np.sqrt(2) * sin(phase),
    ]


def duffing(t, x, u):
    force = u[0] - x[0] - 0.5 * x[0] ** 3 - 0.3 * x[1] + 0.2 + 0.3 * cos(t)
    return [x[1], force, x[0] - 0.5 * sin(t)]


def masses(t, x, u):
    pull = x[0] - x[2] + 0.3 * tanh(2 * (x[0] - x[2]))
    return [
        x[1],
        u[0] - 2 * x[0] - 0.4 * x[1] - pull - 0.5,
        x[3],
        (u[1] - 2 * x[2] - 0.4 * x[3] + pull + 0.2 * sin(2 * t)) / 1.5,
        x[0] - 0.3 * sin(t),
        x[2] - 0.3 * cos(t),
    ]


@pytest.mark.parametrize(
    ("plant", "equations"),
    [
        (plants.RobotArm(), arm),
        (
            plants.RobotArm(exosystem=Exosystem.from_frequencies([0, 3, 6])),
            lambda t, x, u: arm(3 * t, x, u),
        ),
        (plants.RollingMill(), mill),
        (plants.RollingMill(sigma=2, H=3), lambda *values: mill(*values, 2, 3)),
        (plants.CoggingMotor(), motor),
        (plants.Inverter(), inverter),
        (plants.Inverter(frequency=60, load={7: 1}), lambda *v: inverter(*v, 60, [(7, 1)])),
        (plants.Duffing(), duffing),
        (plants.CoupledMasses(), masses),
    ],
)
def test_matrices_match_the_equations(plant, equations):
    random = np.random.default_rng(0)
    t = random.uniform(0, 7, 30)
    x, u = (random.normal(size=(size, 30)) for size in plant.B.shape)
    Z, w = plant.library(x), plant.exosystem.signal(t)
    found = np.vstack([plant.A @ Z + plant.B @ u + plant.P @ w, plant.C @ Z + plant.Q @ w])
    assert_allclose(found, equations(t, x, u), rtol=1e-9)
    assert len(plant.library._sectors()) == len(plant.library.nonlinearities)


def test_the_arm_has_the_papers_library_and_bound():
    library = plants.RobotArm().library
    assert library.term_names == ("cos(x1)",)
    assert_allclose(library.R_Q @ library.R_Q.T, np.diag([1, 0, 0, 0]), rtol=1e-13)


def test_the_mill_has_the_papers_exosystem():
    mill = plants.RollingMill()
    assert_array_equal(mill.exosystem.S, [[0] * 4, [0] * 4, [0, 0, 0, 1], [0, 0, -1, 0]])
    assert_array_equal(mill.exosystem.w0, [0.5, 2, 0, 1])
    assert_allclose(mill.Q, [[-1, 1 / 3, 1 / 3, 0]])
