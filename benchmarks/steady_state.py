"""Time steady_state() against integrating until the transient has died, for the paper's gain.

The integration stops once its peak error is within 1% of the orbit's. That is far less accurate
than the orbit, so the ratio is a lower bound on the one at equal accuracy.
"""

import sys
import time
import timeit

import numpy as np

import harmonic_reg as hr
from harmonic_reg.plants import RobotArm

GAIN = [-61.4992, -58.6366, -38.5176, -5.6908, -16.2628, 13.9920, -11.3739, 22.8700]
GAIN += [11.4681, 1.7275, 4.5851, 1.2868, 1.9170, 1.9648]
TARGET = 100
PERIODS = 20


def integrate(loop, peak):
    """Return the plant time and the peak error at which a simulation first agrees with `peak`."""
    state = None
    for stretch in range(1, 200):
        run = loop.simulate(PERIODS * 2 * np.pi, state, samples=256 * PERIODS + 1)
        state = np.r_[run.x[:, -1], run.eta[:, -1]]
        found = abs(run.e[:, -256:]).max()
        if abs(found / peak - 1) < 0.01:
            return stretch * run.t[-1], found
    sys.exit("The simulation never agreed with steady_state().")


def main():
    plant = RobotArm()
    controller = hr.Controller(plant.library, hr.InternalModel.harmonic(2 * np.pi, 4), GAIN)
    loop = hr.ClosedLoop(plant, controller)
    peak = loop.steady_state().peak_error
    direct = np.median(timeit.repeat(loop.steady_state, timer=time.process_time, number=5)) / 5
    start = time.process_time()
    span, found = integrate(loop, peak)
    slow = time.process_time() - start

    print("| Method | Peak error | CPU time | Ratio |\n|---|---|---|---|")
    print(f"| `steady_state()` | {peak:.3e} | {1e3 * direct:.1f} ms | 1 |")
    print(f"| `simulate()` for {span:.0f} s | {found:.3e} | {slow:.1f} s | {slow / direct:.0f} |")
    print(f"\nTarget: at least {TARGET} times. {'Met' if slow >= TARGET * direct else 'Missed'}.")


if __name__ == "__main__":
    main()
