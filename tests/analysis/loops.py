"""Loops with hand-made gains, and a plain integration of them to compare with."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import harmonic_reg as hr
from harmonic_reg.plants import RobotArm, RollingMill

PAPER_GAIN = [-61.4992, -58.6366, -38.5176, -5.6908, -16.2628, 13.9920, -11.3739, 22.8700]
PAPER_GAIN += [11.4681, 1.7275, 4.5851, 1.2868, 1.9170, 1.9648]


def paper_arm():
    plant = RobotArm()
    return plant, hr.Controller(plant.library, hr.InternalModel.harmonic(2 * np.pi, 4), PAPER_GAIN)


def paper_mill():
    plant = RollingMill()
    model = hr.InternalModel.companion(plant.exosystem)
    return plant, hr.Controller(plant.library, model, [-0.9966, -0.5186, -0.3485, 0.2510, -0.7884])


def make_plant(states, terms, A, B, C, frequencies=(0,), P=None, Q=None):
    exosystem = frequencies
    if not isinstance(exosystem, hr.Exosystem):
        exosystem = hr.Exosystem.from_frequencies(frequencies)
    return hr.Plant.from_matrices(hr.Library(states, terms), A, B, C, exosystem, P=P, Q=Q)


def lqr(plant, model, rate=0.5, effort=1.0):
    """A linear controller that gives the plant's linear part a decay rate above `rate`."""
    (n, m), (T, Phi, G) = plant.B.shape, model._modal()
    A = np.block([[plant.A[:, :n], np.zeros((n, len(Phi)))], [G @ plant.C[:, :n], Phi]])
    B = np.vstack([plant.B, np.zeros((len(Phi), m))])
    X = solve_continuous_are(A + rate * np.eye(len(A)), B, np.eye(len(A)), effort * np.eye(m))
    K = -B.T @ X / effort
    K[:, n:] = K[:, n:] @ np.linalg.inv(T)
    return hr.Controller(hr.Library(plant.state_names), model, K)


def pendulum(harmonics=2, gravity=2.0):
    A = [[0, 1, 0], [0, -0.5, -gravity]]
    P = [[0, 0, 0], [0.3, 0.5, 0]]
    plant = make_plant(["a", "v"], ["sin(a)"], A, [0, 1], [1, 0, 0], [0, 1], P, [0, 0, -1])
    return plant, lqr(plant, hr.InternalModel.harmonic(2 * np.pi, harmonics))


def disk():
    A = [[0, 1, 0, 0], [0, -1.33, -128.6, -6.06]]
    plant = make_plant(["th", "w"], ["sin(th)", "sign(w)"], A, [0, 28.1], [1, 0, 0, 0])
    linear = lqr(plant, hr.InternalModel.harmonic(2.0, 3), rate=1.5)
    library = hr.Library(["angle", "speed"], ["sin(angle)"])
    return plant, hr.Controller(library, linear.internal_model, np.c_[linear.K, 128.6 / 28.1])


def inverter():
    """An LC filter in SI units at 50 Hz, with a companion model whose entries reach 1e17."""
    frequencies = 100 * np.pi * np.array([1, 3, 5])
    P = [np.zeros(6), np.array([10, 0, 2, 1, 0, 1]) / -20e-6]
    A, Q = [[-100, -1e3], [5e4, 0]], [-325, 0, 0, 0, 0, 0]
    plant = make_plant(["i", "v"], [], A, [4e5, 0], [0, 1], frequencies, P, Q)
    return plant, lqr(plant, hr.InternalModel.companion(plant.exosystem), rate=100, effort=1e6)


def triangle(t):
    """A wave of period 2π that takes only single times, with corners off every grid."""
    phase = (float(t) - 0.3) % (2 * np.pi) / np.pi
    return 2 * phase - 1 if phase < 1 else 3 - 2 * phase


def integrate(plant, controller, t, start, reference=lambda t: 0.0):
    """Return x, eta and e from the equations as the paper writes them."""
    n, model = len(plant.B), controller.internal_model

    def error(time, x):
        return plant.C @ plant.library(x) + plant.Q @ plant.exosystem.signal(time) - reference(time)

    def slope(time, z):
        x, eta = z[:n], z[n:]
        u = controller.K @ np.r_[x, eta, controller.library(x)[n:]]
        dx = plant.A @ plant.library(x) + plant.B @ u + plant.P @ plant.exosystem.signal(time)
        return np.r_[dx, model.Phi @ eta + model.G @ error(time, x)]

    z = solve_ivp(slope, (t[0], t[-1]), start, "DOP853", t, rtol=1e-12, atol=1e-12).y
    return z[:n], z[n:], np.column_stack([error(*pair) for pair in zip(t, z[:n].T, strict=True)])


def first_state(result):
    return np.r_[result.x[:, 0], result.eta[:, 0]]
