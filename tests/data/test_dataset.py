"""The constructor of Dataset, and copies of one."""

import copy
import pickle

import numpy as np
import pytest

import harmonic_reg as hr

T = np.arange(50) / 10
X = np.array([np.sin(T), np.cos(T)])
U = np.sin(7 * T)


def dataset(**changes):
    return hr.Dataset(**{"t": T, "x": X, "u": U, "e": X[0]} | changes)


def test_integers_and_flat_signals():
    counts = np.array([3, 1, 2], dtype=np.uint8)
    data = hr.Dataset([0, 1, 2], [counts, counts], counts, counts)
    assert (data.x.shape, data.u.shape, data.e.shape) == ((2, 3), (1, 3), (1, 3))
    assert np.diff(data.u[0]).tolist() == [-2.0, 1.0]


def test_samples_in_rows():
    data = dataset(t=T[:, None], x=X.T, u=U[:, None], xdot=X.T, measured=X.T)
    for array in (data.x, data.xdot, data.measured):
        np.testing.assert_array_equal(array, X)


def test_unix_timestamps_keep_an_even_step():
    data = dataset(t=1.7e9 + np.arange(50) / 1000, x=[T, hr.derivative(T)])
    assert data.gaps == ()
    assert data.sample_time == pytest.approx(1e-3, rel=1e-5)
    np.testing.assert_allclose(data.x[1], 100, rtol=1e-5)


def test_dates_count_from_the_first():
    t = np.datetime64("2025-03-04T12:00") + np.arange(50) * np.timedelta64(100, "ms")
    np.testing.assert_allclose(dataset(t=t).t, T)


def test_arrays_are_copied_and_read_only():
    x = X.copy()
    data = dataset(x=x)
    x[:] = 0
    np.testing.assert_array_equal(data.x, X)
    with pytest.raises(ValueError, match="read-only"):
        data.x[0, 0] = 1


def test_gaps_are_found_and_derivatives_do_not_span_them():
    t = np.where(T < 2, T, T + 30)
    data = dataset(t=t, x=[np.sin(t), hr.derivative(np.sin(t))], gaps=[34])
    assert data.gaps == (19, 34)
    np.testing.assert_allclose(data.x[1], np.cos(t), atol=1e-4)


def test_a_variable_step_is_no_gap():
    assert dataset(t=np.geomspace(1e-3, 10, 50)).gaps == ()


def test_derivative_smooths_noise():
    t = np.arange(2000) / 200
    noisy = np.sin(t) + np.random.default_rng(0).normal(0, 0.01, t.size)
    data = hr.Dataset(t, [noisy, hr.derivative(noisy)], t, noisy)
    assert np.std(data.x[1] - np.cos(t)) < 0.02 * np.std(np.gradient(noisy, t) - np.cos(t))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"u": np.where(T == 1, np.nan, U), "input_names": "torque"}, "'torque'.*sample 10"),
        ({"u": np.ma.masked_greater(U, 0.9)}, "NaN"),
        ({"t": np.where(T == 1, np.inf, T)}, "sample 10"),
        ({"t": T[::-1]}, "backwards"),
        ({"t": np.where(T == 1, 0.9, T)}, "repeats at sample 10"),
        ({"t": [0.0]}, "too few"),
        ({"t": X}, "one time"),
        ({"x": X[:, 1:]}, r"x has shape \(2, 49\)"),
        ({"x": X[None]}, "x has shape"),
        ({"x": [X[0], X[1, 1:]]}, "rectangular"),
        ({"e": X * 1j}, "real numbers"),
        ({"u": None}, "real numbers"),
        ({"x": ["q", hr.derivative("q")]}, "from_table"),
        ({"xdot": U}, "every state"),
        ({"hold": "no"}, "True or False"),
        ({"input_delay": -1}, "zero or a positive"),
        ({"input_delay": 5}, "not in samples"),
        ({"gaps": [49]}, "last step"),
        ({"gaps": 3}, "list"),
        ({"state_names": ["a"]}, "2 signals"),
    ],
)
def test_refusal_names_the_cause(changes, cause):
    with pytest.raises(hr.DataError, match=cause):
        dataset(**changes)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda data: pickle.loads(pickle.dumps(data))])
def test_copies_stay_read_only(clone):
    data = dataset(x=[X[0], hr.derivative(X[0])], xdot=X, measured=U, gaps=[20])
    arrays = {name: getattr(data, name) for name in ("t", "x", "u", "e", "xdot", "measured")}
    other = clone(data)
    assert repr(other) == repr(data)
    for name, array in arrays.items():
        np.testing.assert_array_equal(getattr(other, name), array)
        assert not getattr(other, name).flags.writeable
