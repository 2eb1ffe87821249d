"""Integrate the continuous closed loop."""

from __future__ import annotations

import copy
import math
import warnings

import numpy as np
from scipy.integrate import LSODA

from .._checks import Array
from ..errors import DataError, SolverError
from ._divergence import Escape, diverged
from ._loop import Loop
from ._resolvent import Resolvent
from ._smoothing import smoothed
from .results import Simulation

_MOST_VALUES = 10**8  # numbers in one result
_MOST_STEPS = 10**8

# For each of the solver's steps: the time at its end, and the state at its middle and its end.
Path = list[tuple[float, Array, Array]]


def require_room(loop: Loop, samples: float) -> None:
    """Refuse a run whose result would not fit in memory."""
    if samples * loop.size > _MOST_VALUES:
        raise DataError(
            f"This run would return {samples:.3g} samples of {loop.size} states, and the limit is "
            f"{_MOST_VALUES:.0e} numbers. Pass a shorter t_final or fewer samples, or use "
            "steady_state() to see where the loop settles."
        )


def simulate(
    loop: Loop, t_final: float, start: Array, samples: int | None, tolerance: float
) -> Simulation:
    """Run the loop, by default with 32 samples to a cycle of the highest frequency."""
    wanted = samples or max(2000.0, 32 * loop.fastest * t_final / (2 * np.pi)) + 1
    require_room(loop, wanted)
    t = np.linspace(0, t_final, math.ceil(wanted))
    sizes = state_sizes(loop, start, t_final)
    loop = without_jumps(loop, sizes)
    return Simulation(**loop.names, **loop.signals(t, integrate(loop, start, t, sizes, tolerance)))


def state_sizes(loop: Loop, start: Array, span: float) -> Array:
    """Estimate how large each state gets, so that tolerances do not depend on the units.

    Laplace transforms of the linearised response are taken at rates from 1 / span upwards, in
    absolute values so that nothing cancels.
    """
    resolvent = Resolvent(loop.linearised(np.nan_to_num(loop.slopes(start), posinf=0, neginf=0)))
    times = span * ((np.arange(64) * 0.6180339887) % 1)
    push = abs(loop.forcing(times)).max(axis=1) + abs(loop.N) @ abs(loop.terms(start))
    slowest = max(1 / span, 2 * resolvent.poles.real.max())
    sizes = abs(start)
    for rate in np.geomspace(slowest, max(slowest, abs(resolvent.poles).max()), 6):
        response = abs(np.linalg.inv(rate * np.eye(loop.size) - resolvent.F))
        sizes = np.maximum(sizes, response @ (push + rate * abs(start)))
    if not np.isfinite(sizes).all():
        raise DataError(
            "The equations are not finite at the initial state. Pass an x0 inside their domain."
        )
    largest = (sizes / resolvent.scale).max()
    return np.maximum(sizes, (1e-6 * largest or 1e-3) * resolvent.scale)


def without_jumps(loop: Loop, sizes: Array) -> Loop:
    """Return the loop with its jumps rounded off."""
    if not loop.jumps:
        return loop
    result = copy.copy(loop)
    result.library = smoothed(loop.library, sizes[: loop.n])
    return result


def integrate(
    loop: Loop,
    start: Array,
    grid: Array,
    sizes: Array,
    tolerance: float,
    path: Path | None = None,
) -> Array:
    """Return z on a grid that starts at 0. The solver's own steps are appended to ``path``."""
    F, N, P, R = loop.F, loop.N, loop.P, loop.R
    signal, reference, end = loop.exosystem.signal, loop.reference, grid[-1]

    def slope(t: float, z: Array) -> Array:
        linear = F @ z + P @ signal(t) + R @ reference.at(t)
        return linear if loop.linear else linear + N @ loop.terms(z)

    def jacobian(_: float, z: Array) -> Array:
        return loop.linearised(np.nan_to_num(loop.slopes(z), posinf=0, neginf=0))

    # A loop at rest gives the solver no reason for short steps, and it would miss a pulse.
    longest = math.inf if reference.function is None else end / 500
    if reference.function is not None and loop.fastest:
        longest = min(longest, 1 / loop.fastest)
    floor = 1e-2 * tolerance * sizes
    solver = LSODA(
        slope, 0.0, start, end, rtol=tolerance, atol=floor, jac=jacobian, max_step=longest
    )
    escape = Escape(F, N, loop.terms, loop.forcing(grid[:: 1 + len(grid) // 997]), start)
    z = np.empty((loop.size, len(grid)))
    z[:, 0], filled, steps, checked = start, 1, 0, 0.0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # A failure is raised below, with its time.
        while solver.status == "running":
            solver.step()
            t, steps = solver.t, steps + 1
            growth = abs(solver.y / sizes).max()
            if not growth < 1e30 or (steps % 16 == 0 and escape(solver.y, end - t)):
                raise diverged(t)
            stalled = False
            if steps % 10_000 == 0:
                budget = _MOST_STEPS if growth < 1e3 else _MOST_STEPS / 100
                stalled, checked = 10_000 * (end - t) > budget * (t - checked), t
            if stalled or solver.status == "failed":
                raise diverged(t) if growth > 1e3 else _stalled(t)
            if path is not None:
                path.append((t, solver.dense_output()((solver.t_old + t) / 2), solver.y))
            if t >= grid[filled]:
                upto = int(np.searchsorted(grid, t, side="right"))
                z[:, filled:upto] = solver.dense_output()(grid[filled:upto])
                filled = upto
    return z


def _stalled(time: float) -> SolverError:
    return SolverError(
        f"The simulation stalls at t = {time:.6g} s: its steps are too short to reach t_final. "
        "The state may be near a singularity of the equations, or the reference may be noisy. "
        "Pass a shorter t_final or a looser tolerance."
    )
