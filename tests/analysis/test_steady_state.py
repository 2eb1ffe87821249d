import copy
import math
import pickle

import numpy as np
import pytest
from analysis.loops import (
    disk,
    first_state,
    integrate,
    inverter,
    lqr,
    make_plant,
    paper_arm,
    paper_mill,
    pendulum,
    triangle,
)
from scipy.special import ive

import harmonic_reg as hr


def assert_is_an_orbit(plant, controller, steady, tolerance, reference=lambda t: 0.0):
    t = np.r_[steady.t, steady.period]
    found = integrate(plant, controller, t, first_state(steady), reference)
    for signal, expected in zip((steady.x, steady.eta, steady.e), found, strict=True):
        np.testing.assert_allclose(np.c_[signal, signal[:, 0]], expected, rtol=0, atol=tolerance)


def test_the_papers_gain():
    plant, controller = paper_arm()
    steady = hr.ClosedLoop(plant, controller).steady_state()
    assert steady.peak_error == pytest.approx(2.95e-6, rel=2e-3)
    assert steady.harmonics[0, :5].max() < 1e-14
    assert steady.harmonics[0, 5:].sum() >= steady.peak_error
    assert steady.period == pytest.approx(2 * np.pi)
    assert steady.output_names == plant.output_names
    assert_is_an_orbit(plant, controller, steady, 1e-8)


def test_the_figures_agree_with_the_series():
    steady = hr.ClosedLoop(*pendulum()).steady_state()
    t = np.linspace(0, steady.period, 200_001)[:-1]
    waves = np.exp(1j * np.outer(steady.frequencies[1:24], t))
    e = steady.coefficients[0, 0].real + 2 * (steady.coefficients[0, 1:24] @ waves).real
    assert steady.peak_error == pytest.approx(abs(e).max(), rel=1e-8)
    assert steady.peak_error > abs(steady.e).max()
    assert steady.rms_error == pytest.approx(np.sqrt(np.mean(e**2)), rel=1e-10)
    assert steady.peak_input == pytest.approx(abs(steady.u).max(), rel=1e-4)
    assert steady.l2_bound == pytest.approx(abs(np.diff(e) / t[1]).max() ** 2 / 9, rel=1e-6)
    assert steady.rms_error**2 < steady.l2_bound


def test_a_closed_form_is_met_to_rounding():
    # a = 3 cos t drives b' = -b + exp(a - 3), whose series holds Bessel functions.
    A, P = [[-1, 0, 0], [0, -1, 1]], [[-3, 3], [0, 0]]
    plant = make_plant(["a", "b"], ["exp(a - 3)"], A, [0, 1], [0, 1, 0], [1], P)
    idle = hr.Controller(hr.Library(["a", "b"]), hr.InternalModel([[-1]], [[1]]), [0, 0, 0])
    steady = hr.ClosedLoop(plant, idle).steady_state()
    k = np.arange(len(steady.frequencies))
    np.testing.assert_allclose(steady.coefficients[0], ive(k, 3) / (1 + 1j * k), rtol=0, atol=1e-15)
    assert steady.l2_bound is None


@pytest.mark.parametrize(("orders", "first_missing"), [([0, 1, 3], 2), ([1, 2], None)])
def test_the_bound_uses_the_first_missing_harmonic(orders, first_missing):
    steady = hr.ClosedLoop(*pendulum(orders)).steady_state()
    assert steady.harmonics[0, orders].max() < 1e-14
    slope = abs(np.diff(steady.e)).max() / steady.t[1]
    expected = first_missing and pytest.approx((slope / first_missing) ** 2, rel=1e-3)
    assert steady.l2_bound == expected


def test_a_strong_nonlinearity():
    A, P = [[0, 1, 0], [0, -1, -40]], [[0, 0, 0], [5, 400, 0]]
    plant = make_plant(["q", "v"], ["q**3"], A, [0, 1], [1, 0, 0], [0, 1], P)
    controller = hr.Controller(hr.Library(["q", "v"]), hr.InternalModel([[0]], [[1]]), [-3, -6, -2])
    assert_is_an_orbit(plant, controller, hr.ClosedLoop(plant, controller).steady_state(), 1e-8)


def test_a_hundred_harmonics():
    plant = make_plant(["a"], ["tanh(15*a)"], [-1, -0.5], [1], [1, 0], [0, 1], Q=[0, 1, 0])
    model = hr.InternalModel.harmonic(2 * np.pi, 100)
    controller = hr.Controller(hr.Library(["a"]), model, np.r_[-20, -5 * model.G[:, 0]])
    steady = hr.ClosedLoop(plant, controller).steady_state()
    assert steady.harmonics.shape[1] > 110
    assert steady.harmonics[0, :101].max() < 1e-14 < steady.harmonics[0, 101]


def test_many_states_errors_and_terms():
    rng = np.random.default_rng(1)
    names = [f"x{i}" for i in range(20)]
    A = np.c_[rng.normal(size=(20, 20)) / 5 - 1.5 * np.eye(20), rng.normal(size=(20, 4)) / 5]
    B, C, P = rng.normal(size=(20, 3)), rng.normal(size=(3, 24)) / 3, rng.normal(size=(20, 3))
    C[:, :20] += B.T
    plant = make_plant(names, [f"sin({name})" for name in names[:4]], A, B, C, [0, 1], P)
    controller = lqr(plant, hr.InternalModel.harmonic(2 * np.pi, 10, 3), rate=0.1)
    steady = hr.ClosedLoop(plant, controller).steady_state()
    assert steady.harmonics[:, :11].max() < 1e-13
    assert_is_an_orbit(plant, controller, steady, 1e-8)


def test_a_triangle_reference():
    plant, controller = pendulum(5)
    steady = hr.ClosedLoop(plant, controller, triangle).steady_state()
    assert_is_an_orbit(plant, controller, steady, 2e-6, triangle)
    assert steady.harmonics[0, :6].max() < 1e-13
    assert steady.rms_error**2 < steady.l2_bound
    corner = integrate(plant, controller, [0, 0.3, 0.3 + np.pi], first_state(steady), triangle)[2]
    assert steady.peak_error == pytest.approx(max(abs(corner).max(), abs(steady.e).max()), rel=1e-5)


def test_a_square_reference_has_no_bound():
    steady = hr.ClosedLoop(*pendulum(), lambda t: np.sign(np.sin(t))).steady_state()
    assert steady.l2_bound is None
    assert steady.harmonics[0, :3].max() < 1e-12
    assert steady.peak_error >= 1


@pytest.mark.parametrize("amplitude", [0.5, 0.03])
def test_dry_friction(amplitude):
    loop = hr.ClosedLoop(*disk(), lambda t: amplitude * np.sin(np.pi * t))
    steady = loop.steady_state()
    assert steady.harmonics[0, :4].max() < 1e-6 * amplitude
    run = loop.simulate(2, first_state(steady), samples=len(steady.t) + 1)
    np.testing.assert_allclose(run.e[:, :-1], steady.e, atol=1e-4 * steady.peak_error)
    np.testing.assert_allclose(run.eta[:, -1], steady.eta[:, 0], atol=1e-7)


def test_linear_loops_are_regulated_exactly_in_any_units():
    assert hr.ClosedLoop(*paper_mill()).steady_state().peak_error < 1e-14
    steady = hr.ClosedLoop(*inverter()).steady_state()
    assert steady.period == pytest.approx(0.02)
    assert steady.peak_error < 1e-13 * 325
    assert abs(steady.x[1]).max() == pytest.approx(325)


def lag(exosystem, Q):
    return make_plant(["a"], [], [-1], [1], [1], exosystem, Q=Q)


def with_integrator(plant, reference=None):
    """u = -a - 2 eta, for which e = s (s + 2) / (s² + 2 s + 2) · Q w on `lag`."""
    model = hr.InternalModel([[0]], [[1]])
    return hr.ClosedLoop(plant, hr.Controller(hr.Library(["a"]), model, [-1, -2]), reference)


def test_unrelated_frequencies():
    plant = lag([1, math.sqrt(2)], [0, 1, 0, 3])
    steady = with_integrator(plant, 0.7).steady_state()
    s = 1j * np.array([0, 1, math.sqrt(2)])
    expected = s * (s + 2) / (s**2 + 2 * s + 2) * [0, 1, 3]
    assert steady.period is None
    np.testing.assert_allclose(2 * steady.coefficients[0], expected, atol=1e-14)
    assert steady.peak_error == pytest.approx(abs(expected).sum())
    assert steady.rms_error == pytest.approx(np.linalg.norm(expected) / math.sqrt(2))
    e = integrate(
        plant, with_integrator(plant).controller, steady.t, first_state(steady), lambda t: 0.7
    )
    np.testing.assert_allclose(steady.e, e[2], atol=1e-9)


def test_ramps_and_parabolas():
    ramp = lag(hr.Exosystem(np.eye(2, k=1), [0, 0.3]), [1, 0])
    assert with_integrator(ramp).steady_state().peak_error == pytest.approx(0.3)
    parabola = lag(hr.Exosystem(np.eye(3, k=1), [0, 0, 1]), [1, 0, 0])
    assert with_integrator(parabola).steady_state().peak_error == math.inf
    exact = hr.ClosedLoop(parabola, lqr(parabola, hr.InternalModel.companion(parabola.exosystem)))
    steady = exact.steady_state()
    assert steady.peak_error < 1e-13
    assert steady.peak_input == math.inf
    np.testing.assert_allclose(steady.x[0], -(steady.t**2) / 2, atol=1e-12)


def test_an_equilibrium():
    plant = make_plant(["a"], ["a**3"], [-1, -1], [1], [1, 0])
    steady = with_integrator(plant, 2).steady_state()
    assert steady.period is None
    np.testing.assert_allclose(steady.x, 2)
    assert steady.peak_input == pytest.approx(10)
    assert steady.decay_rate == pytest.approx(7 - math.sqrt(47), rel=1e-3)


def test_a_term_that_is_undefined_at_zero():
    library = hr.Library(["h"], ["sqrt(h)"], region={"h": (0.5, 9)})
    tank = hr.Plant.from_matrices(library, [0, -1], [1], [1, 0], hr.Exosystem([[0]], [1]))
    assert with_integrator(tank, 4).steady_state().peak_input == pytest.approx(2)


def test_the_period_is_the_shared_one():
    plant = lag([1.5], [1, 0])
    controller = lqr(plant, hr.InternalModel.harmonic(2 * np.pi, 1))
    steady = hr.ClosedLoop(plant, controller, np.sin).steady_state()
    assert steady.period == pytest.approx(4 * np.pi)
    assert np.flatnonzero(steady.harmonics[0] > 1e-13).tolist() == [3]
    mistuned = hr.ClosedLoop(lag([1.013], [1, 0]), controller).steady_state()
    assert mistuned.period == pytest.approx(2 * np.pi / 1.013)
    slow = hr.ClosedLoop(plant, controller, lambda t: np.sin(t / 4))
    assert slow.steady_state(period=8 * np.pi).harmonics[0, 1] > 0.01


def test_signals_without_the_period_are_refused():
    plant, controller = pendulum()
    for reference in (lambda t: np.sin(1.1 * t), lambda t: 0.01 * t, lambda t: min(t, 1)):
        with pytest.raises(hr.DataError, match="does not repeat"):
            hr.ClosedLoop(plant, controller, reference).steady_state()
    with pytest.raises(hr.DataError, match="does not fit"):
        hr.ClosedLoop(plant, controller).steady_state(period=5)
    with pytest.raises(hr.DataError, match="limit"):
        hr.ClosedLoop(plant, controller).steady_state(period=2e6 * np.pi)
    with pytest.raises(hr.DataError, match="period="):
        with_integrator(lag([0], [0]), np.sin).steady_state()
    with pytest.raises(hr.DataError, match="no period"):
        with_integrator(
            make_plant(["a"], ["sin(a)"], [-2, 1], [1], [1, 0], [1, np.e])
        ).steady_state()


@pytest.mark.parametrize("growth", [-1e-3, -1e-6, 1e-6, 1e-3])
def test_the_floquet_exponent_decides_even_when_it_is_tiny(growth):
    # With a = 3 cos t, b' = (growth - 4.5 + a²) b grows at exactly that rate.
    A, P = [[-1, 0, 0], [0, growth - 4.5, 1]], [[-3, 3], [0, 0]]
    plant = make_plant(["a", "b"], ["a**2*b"], A, [0, 1], [0, 1, 0], [1], P)
    idle = hr.Controller(hr.Library(["a", "b"]), hr.InternalModel([[-1]], [[1]]), [0, 0, 0])
    loop = hr.ClosedLoop(plant, idle)
    if growth < 0:
        assert loop.steady_state().decay_rate == pytest.approx(-growth, rel=1e-3)
    else:
        with pytest.raises(hr.HarmonicRegError, match="not stable"):
            loop.steady_state()


def test_parametric_resonance_is_caught_though_every_frozen_loop_is_stable():
    A = [[-1, 0, 0, 0], [0, 0, 1, 0], [0, -0.25, -0.02, 0.1]]
    P = [[-1, 1], [0, 0], [0, 0]]
    plant = make_plant(["a", "q", "v"], ["a*q"], A, [0, 0, 1], [0, 1, 0, 0], [1], P)
    idle = hr.Controller(hr.Library(["a", "q", "v"]), hr.InternalModel([[-1]], [[1]]), np.zeros(4))
    with pytest.raises(hr.HarmonicRegError, match="not stable"):
        hr.ClosedLoop(plant, idle).steady_state()


@pytest.mark.parametrize("build", [paper_arm, paper_mill])
@pytest.mark.parametrize("factor", [-1, 0])
def test_unstable_and_marginal_loops_have_no_steady_state(build, factor):
    plant, good = build()
    bad = hr.Controller(good.library, good.internal_model, factor * good.K)
    with pytest.raises(hr.HarmonicRegError, match=r"not stable|diverges|No periodic"):
        hr.ClosedLoop(plant, bad).steady_state()


def test_loops_and_results_survive_copying():
    loop = hr.ClosedLoop(*pendulum(), np.sin)
    steady = loop.steady_state()
    for clone in (copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))):
        assert clone(loop).steady_state().peak_error == steady.peak_error
        assert repr(clone(steady)) == repr(steady)
        assert not clone(steady).e.flags.writeable


def test_a_plant_that_friction_holds_still_has_no_single_steady_state():
    with pytest.raises(hr.HarmonicRegError, match="dry friction"):
        hr.ClosedLoop(*disk()).steady_state()


def test_a_fast_ripple_in_the_reference_is_not_aliased():
    loop = hr.ClosedLoop(*paper_mill(), lambda t: np.sin(1000 * t))
    assert np.flatnonzero(loop.steady_state().harmonics[0] > 1e-9).tolist() == [1000]


def test_a_plant_with_an_empty_exosystem():
    plant = make_plant(["a"], ["sin(a)"], [-2, 1], [1], [1, 0], [])
    loop = with_integrator(plant, np.sin)
    steady = loop.steady_state(period=2 * np.pi)
    np.testing.assert_allclose(loop.simulate(12 * np.pi).x[:, -1], steady.x[:, 0], atol=1e-8)


def test_a_stable_orbit_is_found_beside_an_unstable_one():
    # A double well: the orbit about zero is unstable, and each well holds a stable one.
    plant = make_plant(["a"], ["a**3"], [1, -1], [1], [1, 0], [1], P=[0.1, 0])
    idle = hr.Controller(hr.Library(["a"]), hr.InternalModel([[-1]], [[1]]), [0, 0])
    loop = hr.ClosedLoop(plant, idle)
    steady = loop.steady_state()
    assert abs(steady.x.mean()) == pytest.approx(1, abs=0.01)
    assert_is_an_orbit(plant, idle, steady, 1e-7)
    for well in (-1, 1):
        assert loop.steady_state(x0=[well]).x.mean() == pytest.approx(well, abs=0.01)
