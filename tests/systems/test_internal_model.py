import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from harmonic_reg import DataError, Exosystem, InternalModel

MAINS = Exosystem.from_frequencies(100 * np.pi * np.array([0, 1, 3, 5]))
DEFECTIVE = Exosystem(
    linalg.block_diag(np.eye(2, k=1), np.kron(np.eye(2), [[-1, 2], [-2, -1]]) + np.eye(4, k=2))
)


def test_the_harmonic_model_is_the_papers():
    model = InternalModel.harmonic(2 * np.pi, 2, 2, gamma=3, N=(4, 5))
    Phi = linalg.block_diag(0, [[0, 1], [-1, 0]], [[0, 2], [-2, 0]])
    G = np.array([[3, 4, 5, 4, 5]]).T
    assert_array_equal(model.Phi, linalg.block_diag(Phi, Phi))
    assert_array_equal(model.G, linalg.block_diag(G, G))
    assert (model.harmonics, model.outputs, model.period) == ((0, 1, 2), 2, 2 * np.pi)
    assert_array_equal(model._modal()[0], np.eye(10))


def test_a_list_gives_exactly_those_orders_and_keeps_the_period():
    model = InternalModel.harmonic(1, np.array([6, 2, 2]))
    assert (model.harmonics, model.period) == ((2, 6), 1)
    assert_allclose(model.frequencies, [4 * np.pi, 12 * np.pi])
    assert InternalModel(model.Phi, model.G).period == pytest.approx(0.5)


def test_the_companion_model_is_the_papers():
    model = InternalModel.companion(Exosystem.from_frequencies([0, 0, 2]), outputs=2)
    assert_array_equal(model.Phi, np.kron([[0, 1, 0], [0, 0, 1], [0, -4, 0]], np.eye(2)))
    assert_array_equal(model.G, np.kron([[0], [0], [1]], np.eye(2)))
    assert model.harmonics is None


@pytest.mark.parametrize("exosystem", [MAINS, DEFECTIVE])
def test_modal_coordinates_hold_row_by_row_however_wide_the_range(exosystem):
    model = InternalModel.companion(exosystem, outputs=2)
    T, Phi, G = model._modal()
    sizes = (abs(model.Phi) @ abs(T)).max(axis=1, keepdims=True)
    assert (abs(model.Phi @ T - T @ Phi) <= 1e-12 * sizes).all()
    assert (abs(T @ G - model.G) <= 1e-12 * abs(T).max(axis=1, keepdims=True)).all()
    assert np.linalg.cond(T / abs(T).max(axis=1, keepdims=True)) < 1e4
    assert abs(G).max() == 1
    assert not np.tril(Phi, -2).any()


@pytest.mark.parametrize(
    "model",
    [
        InternalModel.harmonic(0.1 + 0.2, [0, 1, 7], 2, gamma=1 / 3, N=(0.1, 0.7)),
        InternalModel.companion(MAINS, 2),
        InternalModel.companion(DEFECTIVE),
        InternalModel([[0, 1 / 3], [-0.7, 0]], [0.1, 1]),
    ],
)
def test_json_is_exact(model):
    back = InternalModel._from_json(json.loads(json.dumps(model._to_json())))
    assert (back.Phi.tobytes(), back.G.tobytes()) == (model.Phi.tobytes(), model.G.tobytes())
    assert (back.period, back.harmonics, back._modes) == (
        model.period,
        model.harmonics,
        model._modes,
    )


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "other"},
        {"kind": "harmonic"},
        {"modes": [[0, 1, 10**9]]},
        {"modes": "text"},
        {"polynomial": [1] * 8},
        {"polynomial": None},
        {"outputs": 0},
    ],
)
def test_damaged_json_is_refused(change):
    with pytest.raises(DataError, match="stored internal model"):
        InternalModel._from_json(InternalModel.companion(MAINS)._to_json() | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: InternalModel.harmonic(None, 2), "companion"),
        (lambda: InternalModel.harmonic(1, 10**6), "orders that matter"),
        (lambda: InternalModel.harmonic(1, range(10**12)), "orders that matter"),
        (lambda: InternalModel.harmonic(1, 1, 10**6), "limit is 2000"),
        (lambda: InternalModel.harmonic(1, [10**400]), "out of range"),
        (lambda: InternalModel.harmonic(1, []), "empty"),
        (lambda: InternalModel.harmonic(1, [0.5]), "whole number"),
        (lambda: InternalModel.harmonic(-1, 1), "positive"),
        (lambda: InternalModel.harmonic(1, 1, N=(0, 0)), "not be zero"),
        (lambda: InternalModel.companion(Exosystem.from_frequencies([])), "empty"),
        (lambda: InternalModel.companion(Exosystem.from_frequencies(range(200))), "overflows"),
        (lambda: InternalModel(np.eye(2), [1, 2, 3]), "G has shape"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call()
