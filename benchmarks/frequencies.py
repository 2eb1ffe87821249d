"""Measure estimate_exosystem: its accuracy, its false alarms, and the cost of a wrong frequency.

Run `python benchmarks/frequencies.py [accuracy] [alarms] [detuning]`; with no name, all three.
The target is a fundamental within 0.1% on the arm's reference log with noise of 0.01.
"""

import sys
import warnings

import numpy as np
from scipy import signal

import harmonic_reg as hr
from harmonic_reg.plants import RobotArm

SEEDS = 10
QUIET_LOGS = 50
STEP = 0.01
# Denominators that colour white noise.
COLOURS = {
    "white": [1],
    "low-pass, pole at 0.95": [1, -0.95],
    "random walk": [1, -1],
    "resonant, 30 rad/s, damping 0.1": [1, -1.94 * np.cos(0.3), 0.97**2],
}


def designer_for(library, exosystem, period):
    return hr.RegulatorDesigner(library, exosystem, hr.InternalModel.harmonic(period, 4))


def accuracy():
    print(
        "| Noise | Fundamental, rad/s | Exactly the two tones | Median error | Worst error "
        "| Worst peak error, rad |\n|---|---|---|---|---|---|"
    )
    for noise, rate in [*((0.01, f) for f in (0.3, 0.73, 1.37, 2.9, 5.0)), (0.1, 1.37)]:
        arm = RobotArm(exosystem=hr.Exosystem.from_frequencies([0, rate, 2 * rate]))
        rig = designer_for(arm.library, arm.exosystem, arm.exosystem.period)
        errors, peaks = [], []
        for seed in range(SEEDS):
            data = rig.collect(
                arm, 6000, sample_time=STEP, amplitude=1, hold_time=0.5, noise=noise, seed=seed
            )
            found = hr.estimate_exosystem(data, arm.library)
            if len(found.frequencies) == 3 and found.period:
                errors.append(abs(found.frequencies[1] / rate - 1))
                designer = designer_for(arm.library, found, found.period)
                controller = designer.design(data, decay_rate=0.025)
                peaks.append(hr.ClosedLoop(arm, controller).steady_state().peak_error)
        print(
            f"| {noise} | {rate} | {len(errors)} of {SEEDS} | {np.median(errors):.1e} "
            f"| {max(errors):.1e} | {max(peaks):.1e} |"
        )


def quiet_log(samples, kind, seed):
    """Log q'' = -25 q - 2 v + 10 u, which has no tone; every other log lacks its velocity."""
    rng = np.random.default_rng(seed)
    plant = ([[0, 1], [-25, -2]], [[0], [10]], np.eye(2), np.zeros((2, 1)))
    A, B, C, D, _ = signal.cont2discrete(tuple(map(np.array, plant)), STEP)
    numerators, denominator = signal.ss2tf(A, B, C, D)
    u = np.repeat(rng.uniform(-1, 1, samples // 10), 10)
    load = signal.lfilter([0.014], [1, -0.99], rng.normal(size=samples))
    force = u + load * (kind == "a slow random load")
    x = np.array([signal.lfilter(row, denominator, force) for row in numerators])
    if kind == "encoder steps of 0.02":
        x = 0.02 * np.round(x / 0.02)
    elif kind != "none":
        noise = signal.lfilter([1], COLOURS.get(kind, [1]), rng.normal(size=x.shape))
        x += 0.01 * noise / noise.std()
    states = [x[0], hr.derivative(x[0])] if seed % 2 else x
    return hr.Dataset(STEP * np.arange(samples), states, u, x[0])


def alarms():
    library, lengths = hr.Library(["q", "v"]), (100, 1000, 4000)
    print("| Noise | " + " | ".join(f"{n} samples" for n in lengths) + " |\n|---|---|---|---|")
    for kind in ["none", *COLOURS, "encoder steps of 0.02", "a slow random load"]:
        cells = []
        for samples in lengths:
            logs = (quiet_log(samples, kind, seed) for seed in range(QUIET_LOGS))
            count = sum(hr.estimate_exosystem(log, library).frequencies.any() for log in logs)
            cells.append(f"{count} of {QUIET_LOGS}")
        print(f"| {kind} | {' | '.join(cells)} |")


def first_order(model, tuned):
    """Return the error that each unit of relative detuning adds, over one period."""
    modes, vectors = np.linalg.eig(model.Phi.T)
    error = np.zeros(tuned.t.size, dtype=complex)
    for mode, v in zip(modes, vectors.T, strict=True):
        wave = np.exp(mode * tuned.t)
        error -= mode * np.mean(v @ tuned.eta / wave) / (v @ model.G[:, 0]) * wave
    return error.real


def detuning():
    arm, rates = RobotArm(), (0.025, 0.1)
    period = arm.exosystem.period
    data = designer_for(arm.library, arm.exosystem, period).collect(arm, 40, seed=0)

    def settled(offset, rate):
        designer = designer_for(arm.library, arm.exosystem, period / (1 + offset))
        controller = designer.design(data, decay_rate=rate)
        return controller.internal_model, hr.ClosedLoop(arm, controller).steady_state()

    tuned = {rate: settled(0, rate) for rate in rates}
    columns = " | ".join(f"Peak error, λ = {rate} | First order" for rate in rates)
    print(f"| δ | {columns} |\n|---|---|---|---|---|")
    for offset in (0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
        cells = []
        for rate, (model, orbit) in tuned.items():
            predicted = abs(orbit.e[0] + offset * first_order(model, orbit)).max()
            cells += [f"{settled(offset, rate)[1].peak_error:.2e}", f"{predicted:.2e}"]
        print(f"| {offset:g} | {' | '.join(cells)} |")


if __name__ == "__main__":
    # A detuned model and a nominal design on a noisy log are warned of, and are the point here.
    warnings.simplefilter("ignore", hr.HarmonicRegWarning)
    tables = {table.__name__: table for table in (accuracy, alarms, detuning)}
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()
