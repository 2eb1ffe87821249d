import numpy as np
import pytest
from analysis.loops import disk, first_state, lqr, make_plant, paper_arm, pendulum
from scipy.integrate import solve_ivp

import harmonic_reg as hr

DT = 2 * np.pi / 200


@pytest.mark.parametrize("delay", [0, 0.4, 1, 1.6])
def test_a_run_matches_a_loop_written_by_hand(delay):
    plant, controller = pendulum()
    sampled = controller.discretize(DT, delay=delay * DT, limits=(-4, 30))
    run = hr.ClosedLoop(plant, sampled, np.sin).simulate(20 * DT, [0.1, 0], limits=(-30, 4))
    assert not sampled.eta.any()

    def slope(t, x, u):
        return plant.A @ plant.library(x) + plant.B @ u + plant.P @ plant.exosystem.signal(t)

    x, sent = np.array([0.1, 0]), {}
    for k in range(20):
        np.testing.assert_allclose(run.x[:, k], x, atol=1e-10)
        np.testing.assert_allclose(run.eta[:, k], sampled.eta, atol=1e-10)
        sent[k] = np.minimum(sampled.step(x, x[0] - np.cos(k * DT) - np.sin(k * DT)), 4)
        for fifth in range(5):
            u = sent.get(np.floor(k + (fifth + 0.5) / 5 - delay), np.zeros(1))
            if fifth == 0:
                np.testing.assert_allclose(run.u[:, k], u, atol=1e-8)
            span = DT * (k + np.array([fifth, fifth + 1]) / 5)
            x = solve_ivp(slope, span, x, "DOP853", args=(u,), rtol=1e-12, atol=1e-13).y[:, -1]
    assert run.u.max() == 4


def test_the_delay_can_be_overridden():
    plant, controller = pendulum()
    own = hr.ClosedLoop(plant, controller.discretize(DT, delay=0.01)).simulate(1)
    given = hr.ClosedLoop(plant, controller.discretize(DT)).simulate(1, delay=0.01)
    np.testing.assert_array_equal(own.x, given.x)


def test_noise_is_seeded_and_has_the_size_asked_for():
    plant = make_plant(["a"], [], [-1], [0], [1])
    controller = hr.Controller(hr.Library(["a"]), hr.InternalModel([[0]], [[1]]), [1, 0])
    loop = hr.ClosedLoop(plant, controller.discretize(0.01))
    run = loop.simulate(20, noise=[0.1, 3], seed=1)
    assert not run.e.any()
    assert run.u.std() == pytest.approx(0.1, rel=0.05)
    assert np.diff(run.eta).std() == pytest.approx(0.03, rel=0.05)
    np.testing.assert_array_equal(loop.simulate(1, noise=[0.1, 3], seed=1).u, run.u[:, :101])
    assert loop.simulate(1, noise=[0.1, 3], seed=2).u[0, 0] != run.u[0, 0]
    for bad in ({"noise": -1}, {"noise": [1, 2, 3]}, {"noise": 1, "seed": "a"}, {"delay": -1}):
        with pytest.raises(hr.DataError):
            loop.simulate(1, **bad)


@pytest.mark.parametrize("options", [{}, {"delay": 1.5 * DT}, {"limits": (-3, 0.9)}])
def test_the_steady_state_is_where_a_long_run_ends(options):
    plant, controller = pendulum(1)
    loop = hr.ClosedLoop(plant, controller.discretize(DT, **options), lambda t: np.sin(2 * t) / 20)
    steady = loop.steady_state()
    periods = int(np.ceil(18 / steady.decay_rate / steady.period))
    run = loop.simulate(periods * steady.period)
    np.testing.assert_allclose(run.x[:, -201:-1], steady.x[:, ::8], atol=1e-6)
    np.testing.assert_allclose(run.u[:, -201:-1], steady.u[:, ::8], atol=1e-5)
    assert abs(steady.e).max() <= steady.peak_error < 1.001 * abs(steady.e).max()
    assert ("limits" in options) == (steady.u.max() == 0.9)


def test_the_error_between_the_samples_counts():
    plant = make_plant(["a"], [], [-1], [1], [1], [1], Q=[1, 0])
    controller = lqr(plant, hr.InternalModel.harmonic(2 * np.pi, 1))
    loop = hr.ClosedLoop(plant, controller.discretize(2 * np.pi / 40))
    steady = loop.steady_state()
    assert abs(loop.simulate(2 * np.pi, first_state(steady)).e).max() < 1e-11
    fine = loop.simulate(2 * np.pi, first_state(steady), samples=8001)
    assert steady.peak_error == pytest.approx(abs(fine.e).max(), rel=1e-4)
    assert steady.peak_error > 1e-3


def test_a_sampled_steady_state_with_dry_friction():
    loop = hr.ClosedLoop(disk()[0], disk()[1].discretize(0.025), lambda t: np.sin(np.pi * t) / 2)
    steady = loop.steady_state()
    assert steady.peak_error == pytest.approx(abs(loop.simulate(8).e[:, -80:]).max(), rel=0.03)


def test_a_sampled_equilibrium():
    plant = make_plant(["a"], ["a**3"], [-1, -1], [1], [1, 0])
    controller = hr.Controller(hr.Library(["a"]), hr.InternalModel([[0]], [[1]]), [-1, -2])
    steady = hr.ClosedLoop(plant, controller.discretize(0.01), 2).steady_state()
    assert steady.peak_input == pytest.approx(10)
    assert steady.peak_error < 1e-9


def test_a_period_that_is_no_whole_number_of_steps():
    plant, controller = pendulum()
    with pytest.raises(hr.DataError, match="period / 628"):
        hr.ClosedLoop(plant, controller.discretize(0.01)).steady_state()


def test_a_step_that_is_too_long_diverges():
    plant, controller = paper_arm()
    loop = hr.ClosedLoop(plant, controller.discretize(2 * np.pi / 50))
    with pytest.raises(hr.HarmonicRegError, match=r"diverges.*t = "):
        loop.simulate(1000)
    with pytest.raises(hr.HarmonicRegError, match=r"not stable|diverges"):
        loop.steady_state()
    with pytest.raises(hr.HarmonicRegError, match="not stable"):
        loop.margins()


def test_a_state_that_only_a_term_drives_is_not_taken_for_divergence():
    A, P = [[-1, 0, 0], [0, -1, 1e3]], [[-1, 1], [0, 0]]
    plant = make_plant(["a", "b"], ["a*Abs(a)"], A, [0, 1], [0, 1, 0], [1], P)
    controller = hr.Controller(hr.Library(["a", "b"]), hr.InternalModel([[0]], [[1]]), [0, -1, -1])
    expected = hr.ClosedLoop(plant, controller).steady_state().peak_error
    loop = hr.ClosedLoop(plant, controller.discretize(DT))
    assert loop.steady_state().peak_error == pytest.approx(expected, rel=0.02)
    assert abs(loop.simulate(20).e[:, -200:]).max() == pytest.approx(expected, rel=0.02)


def test_a_hardening_spring_that_diverges_is_stopped():
    A, P = [[0, 1, 0], [-1, 0, -1]], [[0, 0], [1, 0]]
    plant = make_plant(["q", "v"], ["q**3"], A, [0, 1], [1, 0, 0], [1], P)
    controller = hr.Controller(hr.Library(["q", "v"]), hr.InternalModel([[0]], [[1]]), [0, 1, -0.1])
    for either in (controller, controller.discretize(DT)):
        with pytest.raises(hr.HarmonicRegError, match="diverges"):
            hr.ClosedLoop(plant, either).simulate(1000)


def test_the_designed_arm_settles_at_a_thousand_samples_a_period():
    plant = paper_arm()[0]
    model = hr.InternalModel.harmonic(2 * np.pi, 4)
    designer = hr.RegulatorDesigner(plant.library, plant.exosystem, model)
    controller = designer.design(designer.collect(plant, samples=40, seed=0), decay_rate=0.1)
    loop = hr.ClosedLoop(plant, controller.discretize(2 * np.pi / 1000))
    assert abs(loop.simulate(40 * np.pi).e[:, -1000:]).max() < 1e-4
    steady = loop.steady_state()
    assert steady.peak_error < 1e-4
    assert steady.decay_rate > 0.1
