"""Plants to design for, and judgements on the true plant that use none of the design's code."""

import numpy as np
from scipy import linalg

import harmonic_reg as hr
from harmonic_reg.plants import RobotArm

ARM = RobotArm()


def designer_for(plant, harmonics=None, period=None):
    """A designer with a harmonic model, or with the companion model if no harmonics are given."""
    p = len(plant.C)
    if harmonics is None:
        model = hr.InternalModel.companion(plant.exosystem, p)
    else:
        model = hr.InternalModel.harmonic(period or plant.exosystem.period, harmonics, p)
    return hr.RegulatorDesigner(plant.library, hr.Exosystem(plant.exosystem.S), model)


def reference_log(noise, seed, plant=ARM, samples=6000):
    """The arm for 60 s at 100 Hz, under steps within ±1 that last 0.5 s, with no xdot."""
    return designer_for(plant, 0).collect(
        plant,
        samples,
        sample_time=0.01,
        amplitude=1,
        hold_time=0.5,
        noise=noise,
        derivatives=False,
        seed=seed,
    )


def true_rate(plant, controller, points=200):
    """The true loop's least rate of contraction in the certificate's metric, over a sample."""
    model, K, n = controller.internal_model, controller.K, len(plant.B)
    size = n + len(model.Phi)
    region = controller.certificate.region or {}
    low, high = np.array([region.get(name, (-5, 5)) for name in controller.library.state_names]).T
    states = [
        low,
        high,
        (low + high) / 2,
        *np.random.default_rng(0).uniform(low, high, (points, n)),
    ]
    scale = np.sqrt(np.diag(controller.certificate.P))
    root = np.linalg.cholesky(controller.certificate.P / scale / scale[:, None])
    rates = []
    for x in states if plant.library.nonlinearities else states[:1]:
        dZ, dQ = plant.library.jacobian(x), controller.library.jacobian(x)[n:]
        J = np.block([[plant.A @ dZ, np.zeros((n, size - n))], [model.G @ plant.C @ dZ, model.Phi]])
        J[:n] += plant.B @ (K[:, :size] + np.pad(K[:, size:] @ dQ, ((0, 0), (0, size - n))))
        J = linalg.solve_triangular(root, J * scale / scale[:, None] @ root, lower=True)
        rates.append(-np.linalg.eigvalsh(J + J.T)[-1] / 2)
    return min(rates)


def holds(plant, controller):
    return true_rate(plant, controller) >= controller.certificate.decay_rate


def random_plant(seed, terms=0, frequencies=(0, 1), strength=0.3, sizes=None):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    m = int(rng.integers(1, 3))
    n, m, p = sizes or (n, m, int(rng.integers(1, m + 1)))
    library = hr.Library(
        [f"x{i}" for i in range(n)],
        [f"{name}(x{rng.integers(n)})" for name in ["sin", "tanh", "cos", "atan"][:terms]],
    )
    linear = rng.normal(size=(n, n)) / np.sqrt(n) - rng.uniform(0.3, 1.5) * np.eye(n)
    exosystem = hr.Exosystem.from_frequencies(frequencies)
    d = len(exosystem.S)
    return hr.Plant.from_matrices(
        library,
        np.hstack([linear, strength * rng.normal(size=(n, terms))]),
        rng.normal(size=(n, m)),
        rng.normal(size=(p, n)),
        exosystem,
        rng.normal(size=(n, d)),
        rng.normal(size=(p, d)),
    )


def scattered_log(plant, samples=60, seed=0):
    """Exact samples of the plant's equations at random states, which no instability can spoil."""
    rng = np.random.default_rng(seed)
    n, m = plant.B.shape
    t = np.cumsum(rng.uniform(0.1, 1, samples)) / max(plant.exosystem.frequencies.max(), 1)
    t -= t[0]
    x, u, w = (
        rng.uniform(-1, 1, (n, samples)),
        rng.normal(size=(m, samples)),
        plant.exosystem.signal(t),
    )
    Z = plant.library(x)
    return hr.Dataset(t, x, u, plant.C @ Z + plant.Q @ w, plant.A @ Z + plant.B @ u + plant.P @ w)


def linear_plant(A, B, C, frequencies=(0, 1), terms=(), region=None):
    """A plant with states x0, x1, ..., and a disturbance on every state."""
    n = len(A)
    exosystem = hr.Exosystem.from_frequencies(frequencies)
    library = hr.Library([f"x{i}" for i in range(n)], terms, region)
    return hr.Plant.from_matrices(library, A, B, C, exosystem, np.full((n, len(exosystem.S)), 0.1))
