"""Time one step of the generated C against the number of harmonics, and against Python.

Needs a C compiler named ``cc``. Run it as ``python benchmarks/c_step.py``.
"""

from __future__ import annotations

import subprocess
import tempfile
import timeit
from pathlib import Path

import numpy as np

import harmonic_reg as hr
from harmonic_reg.plants import RobotArm

HARMONICS = (1, 4, 16, 64, 256)
DRIVER = """
#include <stdio.h>
#include <time.h>
#include "rig.h"
int main(void)
{
    const long steps = 20000000 / (RIG_NZ + 10);
    rig_real x[RIG_NX] = {0}, e[RIG_NE], u[RIG_NU];
    double best = 1;
    for (int repeat = 0; repeat < 5; ++repeat) {
        rig_state s;
        rig_init(&s);
        const clock_t start = clock();
        for (long k = 0; k < steps; ++k) {
            x[0] = e[0] = (rig_real)(k % 7 - 3) / 10;
            if (rig_step(&s, x, e, u) != RIG_OK || s.saturated) return 1;
        }
        const double each = (double)(clock() - start) / CLOCKS_PER_SEC / steps;
        if (each < best) best = each;
    }
    printf("%g", best);
    return 0;
}
"""


def c_seconds(controller: hr.DiscreteController, precision: str) -> float:
    """Return the best time of an unsaturated step, compiled with -O2."""
    with tempfile.TemporaryDirectory() as folder:
        controller.to_c(folder, "rig", precision=precision)
        Path(folder, "main.c").write_text(DRIVER)
        command = ["cc", "-std=c99", "-O2", "main.c", "rig.c", "-lm", "-o", "main"]
        subprocess.run(command, cwd=folder, check=True)
        return float(subprocess.check_output([Path(folder, "main")]))


def python_seconds(controller: hr.DiscreteController) -> float:
    """Return the best time of a step in Python."""
    x, e = np.full(4, 0.1), np.full(1, 0.1)
    return min(timeit.repeat(lambda: controller.step(x, e), number=1000, repeat=7)) / 1000


def main() -> None:
    print("| ℓ | C double (ns) | C float (ns) | Python (µs) | Python / C double |")
    print("|---|---|---|---|---|")
    for harmonics in HARMONICS:
        # The arm's terms; the values of the gain do not affect the time.
        model = hr.InternalModel.harmonic(2 * np.pi, harmonics)
        gain = -np.ones(2 * harmonics + 6)
        controller = hr.Controller(RobotArm().library, model, gain).discretize(1e-3, limits=1e6)
        double, single = c_seconds(controller, "double"), c_seconds(controller, "float")
        python = python_seconds(controller)
        cells = f"{double * 1e9:.0f} | {single * 1e9:.0f} | {python * 1e6:.1f}"
        print(f"| {harmonics} | {cells} | {python / double:.0f} |")


if __name__ == "__main__":
    main()
