"""Plants and hand-made gains for the tests of sampling and export."""

import numpy as np
from scipy.linalg import solve_continuous_are

import harmonic_reg as hr
from harmonic_reg.plants import RobotArm

PAPER_GAIN = [
    *(-61.4992, -58.6366, -38.5176, -5.6908, -16.2628, 13.9920, -11.3739),
    *(22.8700, 11.4681, 1.7275, 4.5851, 1.2868, 1.9170, 1.9648),
]


def paper_arm():
    """The paper's arm and its printed gain."""
    plant, model = RobotArm(), hr.InternalModel.harmonic(2 * np.pi, 4)
    names = {"input_names": plant.input_names, "output_names": plant.output_names}
    return plant, hr.Controller(plant.library, model, PAPER_GAIN, **names)


def motor(frequency=1.0):
    """A motor that follows a sine; at rest on it, |u| stays below 0.9."""
    return hr.Plant.from_matrices(
        hr.Library(["angle", "speed"]),
        np.array([[0, 1], [0, -2]]) * frequency,
        np.array([[0], [4]]) * frequency,
        [[1, 0]],
        hr.Exosystem.from_frequencies([0, frequency]),
        P=np.array([[0, 0, 0], [1, 0, 0]]) * frequency,
        Q=[[0, -1, 0]],
    )


def lqr(plant, model, rate=0.2, weight=1.0):
    """An LQR gain for the plant's linear part, whose poles lie left of -rate."""
    T, Phi, G = model._modal()
    (n, m), size = plant.B.shape, len(Phi)
    A = np.block([[plant.A[:, :n], np.zeros((n, size))], [G @ plant.C[:, :n], Phi]])
    B = np.vstack([plant.B, np.zeros((size, m))])
    cost = np.diag([1.0] * n + [weight] * size)
    K = -B.T @ solve_continuous_are(A + rate * np.eye(n + size), B, cost, np.eye(m))
    on_terms = np.zeros((m, len(plant.library) - n))
    K = np.hstack([K[:, :n], np.linalg.solve(T.T, K[:, n:].T).T, on_terms])
    names = {"input_names": plant.input_names, "output_names": plant.output_names}
    return hr.Controller(plant.library, model, K, **names)


def harmonic(harmonics, outputs=1):
    return hr.InternalModel.harmonic(2 * np.pi, harmonics, outputs)


def _jordan(block):
    size = len(block)
    return hr.Exosystem(np.kron(np.eye(2), block) + np.eye(2 * size, k=size))


# One internal model of each structure.
MODELS = {
    "integrator": lambda: harmonic(0),
    "harmonics": lambda: harmonic(5),
    "no integrator": lambda: harmonic([1, 3]),
    "companion": lambda: hr.InternalModel.companion(hr.Exosystem.from_frequencies([0, 1, 2.5])),
    "ramp": lambda: hr.InternalModel.companion(_jordan([[0]])),
    "swelling sine": lambda: hr.InternalModel.companion(_jordan([[0, 1], [-1, 0]])),
    "leaky": lambda: hr.InternalModel([[0, 0, 0], [0, -0.02, 2], [0, -0.5, -0.02]], [1, 1, 0.5]),
}
