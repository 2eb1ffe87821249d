import math
import re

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

import harmonic_reg as hr


def idle(plant):
    model = hr.InternalModel([[-1]], [[1]])
    return hr.Controller(hr.Library(plant.state_names), model, np.zeros(len(plant.B) + 1))


@pytest.mark.parametrize("build", [paper_arm, paper_mill, pendulum])
def test_a_run_matches_the_papers_equations(build):
    plant, controller = build()
    n = len(plant.B)
    start = np.linspace(-0.5, 0.4, n + len(controller.internal_model.Phi))
    run = hr.ClosedLoop(plant, controller, triangle).simulate(5, start, samples=101)
    x, eta, e = integrate(plant, controller, np.linspace(0, 5, 101), start, triangle)
    u = controller.K @ np.vstack([x, eta, controller.library(x)[n:]])
    for found, expected in ((run.x, x), (run.eta, eta), (run.e, e), (run.u, u)):
        np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


def test_the_controller_may_have_other_terms_and_names():
    plant, linear = pendulum()
    library = hr.Library(["v", "a"], ["tanh(a)", "-3*sin(v)"])
    controller = hr.Controller(library, linear.internal_model, np.c_[linear.K, -0.4, -0.5])
    run = hr.ClosedLoop(plant, controller).simulate(3, [1, 0])
    np.testing.assert_allclose(
        run.x, integrate(plant, controller, run.t, first_state(run))[0], atol=1e-7
    )


def test_si_units_settle_on_the_steady_state():
    loop = hr.ClosedLoop(*inverter())
    run, steady = loop.simulate(0.3), loop.steady_state()
    assert run.t[1] <= 1 / 250 / 32
    assert abs(run.e[:, -100:]).max() < 1e-5
    np.testing.assert_allclose(run.x[:, -1], steady.x[:, 0], atol=1e-5)
    again = loop.simulate(0.02, first_state(steady))
    assert abs(again.e).max() < 1e-5


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_accuracy_does_not_depend_on_the_unit(unit):
    plant = make_plant(["a", "b"], [], [[-1, 1], [0, -1e7]], [0, 1], [1, 0], P=[0, 1e7 * unit])
    run = hr.ClosedLoop(plant, idle(plant)).simulate(10)
    expected = 1 - (1e7 * np.exp(-run.t) - np.exp(-1e7 * run.t)) / (1e7 - 1)
    np.testing.assert_allclose(run.x[0] / unit, expected, atol=1e-8)


@pytest.mark.parametrize("friction", ["sign(v)", "2*Heaviside(v) - 1"])
def test_dry_friction_sticks(friction):
    A = [[0, 1, 0], [0, 0, -2]]
    plant = make_plant(["q", "v"], [friction], A, [0, 1], [1, 0, 0], P=[0, 0.5])
    run = hr.ClosedLoop(plant, idle(plant)).simulate(5, [0, 3])
    np.testing.assert_allclose(run.x[:, -1], [3, 0], atol=1e-4)


def test_the_disk_tracks_a_sine():
    run = hr.ClosedLoop(*disk(), lambda t: 0.5 * math.sin(math.pi * t)).simulate(16, samples=1601)
    assert abs(np.fft.rfft(run.e[0, -200:]) / 100)[:4].max() < 1e-5


def test_a_late_pulse_is_not_missed():
    plant = make_plant(["a"], [], [-1], [1], [1])
    run = hr.ClosedLoop(plant, idle(plant), lambda t: float(60 < t < 61)).simulate(100)
    assert run.eta.min() == pytest.approx(math.exp(-1) - 1, rel=1e-6)


def test_every_form_of_reference_gives_the_same_run():
    plant = make_plant(["a", "b"], [], -np.eye(2), np.eye(2), np.eye(2))
    controller = lqr(plant, hr.InternalModel.harmonic(1, 0, 2))
    forms = [[1, 2], lambda t: (1, 2), lambda t: np.array([1 + 0 * t, 2 + 0 * t])]
    forms += [lambda t: np.array([1 + 0 * t, 2 + 0 * t]).T, lambda t: [1, 2 if t >= 0 else 0]]
    for form in forms:
        run = hr.ClosedLoop(plant, controller, form).simulate(30)
        np.testing.assert_allclose(run.x - run.e, np.tile([[1], [2]], len(run.t)))
        np.testing.assert_allclose(run.x[:, -1], [1, 2], atol=1e-6)


def test_a_function_that_mistakes_an_array_is_called_time_by_time():
    run = hr.ClosedLoop(*pendulum(), lambda t: t * np.max([np.mean(t), 1])).simulate(2)
    np.testing.assert_allclose(
        run.x[0] - np.cos(run.t) - run.e[0], run.t * np.maximum(run.t, 1), atol=1e-12
    )


@pytest.mark.parametrize("factor", [-1, 0.02])
def test_divergence_is_reported_early(factor):
    plant, good = paper_arm()
    gain = good.K * np.r_[np.full(4, factor), np.ones(10)]
    loop = hr.ClosedLoop(plant, hr.Controller(good.library, good.internal_model, gain))
    with pytest.raises(hr.HarmonicRegError, match="diverges") as caught:
        loop.simulate(1000)
    assert float(re.search(r"t = (\S+) s", str(caught.value))[1]) < 20


def test_a_finite_escape_is_timed():
    plant = make_plant(["a"], ["a**2"], [0, 1], [1], [1, 0])
    with pytest.raises(hr.HarmonicRegError, match=r"diverges.*t = 2 s"):
        hr.ClosedLoop(plant, idle(plant)).simulate(10, [0.5])


def test_growth_to_a_limit_cycle_is_not_divergence():
    plant = make_plant(["q", "v"], ["q**2*v"], [[0, 1, 0], [-1, 1, -1]], [0, 1], [1, 0, 0])
    run = hr.ClosedLoop(plant, idle(plant)).simulate(80, [1e-9, 0])
    assert abs(run.x[0]).max() == pytest.approx(2.0086, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t_final": 0}, "t_final"),
        ({"t_final": 1e12}, "limit"),
        ({"x0": [1, 2, 3]}, "needs 2 for x, or 7"),
        ({"x0": [1, np.nan]}, "NaN"),
        ({"samples": 1}, "samples"),
        ({"tolerance": 1e-20}, "tolerance"),
        ({"noise": 0.1}, "discretize"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(hr.DataError, match=message):
        hr.ClosedLoop(*pendulum()).simulate(**{"t_final": 1, **arguments})


def test_parts_that_do_not_fit():
    plant, controller = pendulum()
    two_errors = hr.Controller(controller.library, hr.InternalModel.harmonic(1, 0, 2), np.ones(4))
    for arguments, message in [
        ((paper_arm()[0], controller), "states"),
        ((plant, two_errors), "errors"),
        ((controller, plant), "Plant"),
        ((plant, controller.K), "Controller"),
        ((plant, controller, [1, 2]), "reference"),
        ((plant, controller, "sin(t)"), "reference"),
        ((plant, controller, lambda t: None), "reference"),
    ]:
        with pytest.raises(hr.DataError, match=message):
            hr.ClosedLoop(*arguments)
    with pytest.raises(hr.DataError, match=r"reference\(.*NaN"):
        hr.ClosedLoop(plant, controller, lambda t: 0 if t < 1 else np.nan).simulate(2)
