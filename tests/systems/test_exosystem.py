import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from harmonic_reg import DataError, Exosystem, InternalModel


def jordan(value, size):
    cell = [[value.real, value.imag], [-value.imag, value.real]] if value.imag else [[value.real]]
    return np.kron(np.eye(size), cell) + np.eye(size * len(cell), k=len(cell))


def test_the_default_signal_follows_the_listed_order():
    t = np.linspace(0, 5, 7)
    exosystem = Exosystem.from_frequencies([2, 0, 1, 2])
    twice = [np.sin(2 * t), np.cos(2 * t)]
    assert_allclose(exosystem.signal(t), [*twice, t**0, np.sin(t), np.cos(t), *twice], atol=1e-15)
    assert_allclose(exosystem.basis(t), [t**0, np.cos(t), np.sin(t), *twice[::-1]], atol=1e-15)
    assert_allclose(exosystem.signal(t[3]), exosystem.signal(t)[:, 3])
    assert_array_equal(exosystem.minimal_polynomial, [1, 0, 5, 0, 4, 0])
    assert exosystem._reduced() == Exosystem.from_frequencies([0, 1, 2])


def test_one_frequency_and_none():
    assert_array_equal(Exosystem.from_frequencies(3).S, [[0, 3], [-3, 0]])
    empty = Exosystem.from_frequencies([])
    assert empty.signal([0, 1]).shape == empty.basis([0, 1]).shape == (0, 2)
    assert empty.period is None
    assert empty._assumption_failure() is None
    assert_array_equal(empty.minimal_polynomial, [1])


def test_the_basis_of_jordan_blocks_descends():
    t = np.linspace(0, 2, 5)
    exosystem = Exosystem(linalg.block_diag(jordan(-1 + 2j, 2), jordan(0, 3), jordan(0, 1)))
    cos, sin = np.exp(-t) * np.cos(2 * t), np.exp(-t) * np.sin(2 * t)
    assert_allclose(exosystem.basis(t), [t**2 / 2, t, t**0, t * cos, t * sin, cos, sin], atol=1e-13)


@pytest.mark.parametrize("seed", range(40))
def test_jordan_structure_survives_a_change_of_coordinates_and_of_units(seed):
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(-3, 5)
    values = random.choice([0, 1j, 2j, 3.5j, -1, -0.5 + 1j], random.integers(1, 6))
    blocks = [(value, random.integers(1, 5 if seed % 2 else 2)) for value in values]
    J = scale * linalg.block_diag(*(jordan(*block) for block in blocks))
    T = random.normal(size=J.shape) * 10 ** random.uniform(-2, 2, (len(J), 1))
    start = random.normal(size=len(J))
    exosystem = Exosystem(T @ J @ linalg.inv(T), T @ start)

    largest = {value: max(size for v, size in blocks if v == value) for value in values}
    assert {np.round(value / scale, 7): size for value, size in exosystem._modes} == largest
    assert all(v.real == 0 or v.real < -0.4 * scale for v, _ in exosystem._modes)
    found = linalg.solve(T, exosystem.signal(3 / scale))
    assert_allclose(found, linalg.expm(J * 3 / scale) @ start, atol=1e-7)

    t = np.linspace(0, 3, 50) / scale
    basis, reduced = exosystem.basis(t), exosystem._reduced().signal(t)
    assert len(reduced) == len(exosystem.minimal_polynomial) - 1
    assert all(any(np.allclose(row, other) for other in reduced) for row in basis)

    model = InternalModel(exosystem.S, T @ random.normal(size=(len(J), 2)))
    change, Phi, G = model._modal()
    unscaled = linalg.solve(T, change)
    unscaled, sizes = unscaled / abs(unscaled).max(axis=0), abs(unscaled).max(axis=0)
    assert_allclose(J @ unscaled, unscaled @ (sizes[:, None] * Phi / sizes), atol=1e-6 * scale)
    assert_allclose(linalg.solve(T, change @ G), linalg.solve(T, model.G), atol=1e-7)


def test_rounding_does_not_split_a_repeated_eigenvalue():
    noise = 1e-13 * np.random.default_rng(0).normal(size=(4, 4))
    assert_allclose(Exosystem(noise - np.eye(4)).minimal_polynomial, [1, 1])


@pytest.mark.parametrize("rates", [[0, 1e-3, 1e5], [0, 100, 300, 500], [1, 1.0001]])
def test_frequencies_are_recovered_from_a_companion_matrix(rates):
    Phi = InternalModel.companion(Exosystem.from_frequencies(rates)).Phi
    assert_allclose(Exosystem(Phi).frequencies, rates, rtol=1e-9)
    assert all(size == 1 for _, size in Exosystem(Phi)._modes)


@pytest.mark.parametrize(
    ("rates", "fundamental"),
    [([0, 2, 3], 1), ([0.3, 0.1 * 3, 0.7], 0.1), ([1e-3, 1e5], 1e-3), ([314.1, 942.3], 314.1)],
)
def test_period(rates, fundamental):
    exosystem = Exosystem.from_frequencies(rates)
    assert exosystem.period == pytest.approx(2 * np.pi / fundamental)
    assert exosystem._assumption_failure() is None


@pytest.mark.parametrize(
    ("S", "reason"),
    [
        (Exosystem.from_frequencies([1, np.sqrt(2)]).S, "not rationally related"),
        (Exosystem.from_frequencies([1e-3, 1e3 * np.pi]).S, "not rationally related"),
        (jordan(1j, 2), "Jordan block of size 2"),
        (jordan(-1e-6 + 1j, 1), "decays"),
        ([[0.1]], "grows"),
    ],
)
def test_a_failure_of_periodicity_is_named(S, reason):
    assert Exosystem(S).period is None
    assert reason in Exosystem(S)._assumption_failure()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Exosystem([0, 1, 2]), "from_frequencies"),
        (lambda: Exosystem([[np.nan]]), "NaN"),
        (lambda: Exosystem([[0]], [1, 2]), "w0 has 2"),
        (lambda: Exosystem([[0]]).signal(1), "w0="),
        (lambda: Exosystem([[0]]).basis([[1]]), "flat list"),
        (lambda: Exosystem.from_frequencies([-1]), "zero or positive"),
        (lambda: Exosystem.from_frequencies(np.arange(10**6)), "limit is 2000"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call()
