"""Draw overview.png, the figure of the README: ``python docs/_static/overview.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import harmonic_reg as hr
from harmonic_reg.plants import RobotArm

arm = RobotArm()
period, cycles = arm.exosystem.period, 20
designers = {
    count: hr.RegulatorDesigner(
        arm.library, arm.exosystem, hr.InternalModel.harmonic(period, count)
    )
    for count in (0, 1, 2, 4)
}
data = designers[4].collect(arm, samples=40, seed=0)

figure, (error, peak) = plt.subplots(1, 2, figsize=(8.4, 2.5), layout="constrained")
for count, designer in designers.items():
    loop = hr.ClosedLoop(arm, designer.design(data, decay_rate=0.1))
    run = loop.simulate(cycles * period, samples=cycles * 200)
    label = f"harmonics 0 to {count}" if count else "integrator only"
    times, errors = run.t.reshape(cycles, -1), run.e.reshape(cycles, -1)
    (line,) = peak.semilogy(times.mean(axis=1), abs(errors).max(axis=1), ".-", label=label)
    if count in (0, 4):
        error.plot(run.t, run.e[0], color=line.get_color())
error.set(xlim=(0, 50), xlabel="time (s)", ylabel="error (rad)")
peak.set(xlabel="time (s)", ylabel="peak error (rad)")
figure.legend(loc="outside upper center", ncols=4, frameon=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
