"""Why a design cannot be had, and the best that can."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InfeasibleError, SolverError
from . import obstacles, riccati
from .scaling import scaled_problem
from .task import Task


def natural_rate(task: Task) -> float:
    """Return a rate that suits the problem's own time scale.

    It is well below the spacing of the model's modes, beyond which the gain grows steeply.
    """
    modes = np.array([mode for mode, _ in task.model._modes], dtype=complex)
    modes = np.unique(np.concatenate([modes, modes.conj()]))
    if len(modes) > 1:
        spacing = np.min(abs(modes[:, None] - modes)[~np.eye(len(modes), dtype=bool)])
        return _rounded(spacing * min(0.1, 0.5 / len(task.model._modes)))
    speeds = abs(np.linalg.eigvals(task.linearised()[0]))
    speeds = speeds[speeds > 1e-4 * speeds.max()]
    return _rounded(0.2 * speeds.min() if speeds.size else 5 / task.duration)


def refuse_the_impossible(task: Task) -> None:
    """Raise if the plant rules out a regulator at every rate."""
    rate = natural_rate(task)
    if cause := obstacles.too_few_inputs(task):
        raise InfeasibleError(cause)
    if stuck := obstacles.stuck_mode(task, 1e-9 * rate):
        raise InfeasibleError(
            f"The plant has an unstabilisable mode at {_pole(stuck[0])}, chiefly in state "
            f"{stuck[1]!r}: it does not decay, and no input moves it. Add an input that does; if "
            "that state is a disturbance, put it in the exosystem."
        )
    if cause := obstacles.blocking_zero(task, rate, 1e-8):
        raise InfeasibleError(cause)


def best_rate(task: Task, refused: float, works: Callable[[float], bool]) -> float | None:
    """Return about the highest rate below ``refused`` that works; it has itself been tried."""
    natural = natural_rate(task)
    high, low = refused, _rounded(min(refused / 2, 1e3 * natural))
    while not works(low):
        high, low = low, _rounded(low / 8)
        if low < 1e-3 * min(refused, natural):
            return None
    # Under a gain limit each try is a whole sequence of programs.
    while high > (1.06 if task.request.max_gain is None else 1.3) * low:
        middle = _rounded(math.sqrt(low * high))
        low, high = (middle, high) if works(middle) else (low, middle)
    return low


def refusal(task: Task, rate: float, best: float | None) -> InfeasibleError:
    """Return the error for a rate that cannot be certified, with the cause and what would help."""
    causes = _causes(task, rate, best)
    if best is None:
        return InfeasibleError(" ".join(["No decay rate can be certified.", *causes]))
    summary = (
        f"decay_rate={rate:g} is too high to certify. The best rate found is {best:g} 1/s; ask "
        "for that, or less for a smaller gain."
    )
    return InfeasibleError(" ".join([summary, *causes]), best)


def _causes(task: Task, rate: float, best: float | None) -> list[str]:
    if stuck := obstacles.stuck_mode(task, rate):
        return [f"No input moves the mode at {_pole(stuck[0])}, chiefly in state {stuck[1]!r}."]
    if cause := obstacles.blocking_zero(task, natural_rate(task), 1e-4):
        return [cause]
    probe = rate if best is not None else min(rate, natural_rate(task)) / 100
    nominal = replace(task, uncertainty={})
    reach = _reach(nominal, probe)
    if reach is None:
        return [
            "The gain that this takes is beyond floating point. Use fewer harmonics, or check "
            "with diagnose() that the inputs move the errors."
        ]
    if reach < 1:
        return [_nonlinearity(nominal, probe, reach)]
    if task.uncertainty and (_reach(task, probe) or 0) < 1:
        shrink = 1 / max(_uncertainty_reach(task, rate), 1e-3)
        return [
            "The plant that the data imply can be certified, but the log leaves too much "
            f"uncertainty about it: the set of plants would have to be about {shrink:.2g} times "
            "smaller at this rate. A larger input, a longer log, less sensor noise, fewer library "
            "terms or fewer harmonics would help."
        ]
    if task.request.max_gain is not None:
        return [f"It needs a gain above max_gain={task.request.max_gain:g}."]
    return ["At this rate the certificate is lost in rounding error; fewer harmonics may help."]


def _reach(task: Task, rate: float) -> float | None:
    """Return what share of the channels can be covered; None if not even the linear part."""
    try:
        return riccati.search(scaled_problem(task, rate), polish=False).reach
    except SolverError:
        return None


def _uncertainty_reach(task: Task, rate: float) -> float:
    """Return roughly by what factor the ellipsoids must shrink."""
    low, high = 1e-3, 1.0
    for _ in range(6):
        middle = math.sqrt(low * high)
        smaller = {row: middle * spread for row, spread in task.uncertainty.items()}
        works = _reach(replace(task, uncertainty=smaller), rate) == 1
        low, high = (middle, high) if works else (low, middle)
    return low


def _nonlinearity(task: Task, rate: float, reach: float) -> str:
    """Name the terms that are too strong even alone, or else all of them."""
    library = task.plant.library

    def fails_alone(index: int) -> bool:
        sectors = [replace(s, radius=s.radius * (j == index)) for j, s in enumerate(task.sectors)]
        return _reach(replace(task, sectors=tuple(sectors)), rate) != 1

    several = len(task.sectors) > 1
    blamed = [s for j, s in enumerate(task.sectors) if several and fails_alone(j)] or task.sectors
    names = ", ".join(repr(library.term_names[term]) for s in blamed for term in s.terms)
    where = "for its region" if library.region else "over the whole state space, with no region"
    remedy = "Narrow the region" if library.region else "Give the library a region"
    return (
        f"The nonlinearity {names} is too strong {where}: about {reach:.0%} of the range of its "
        f"slope can be covered. {remedy}, or drop a term that the plant does not need."
    )


def _pole(value: complex) -> str:
    imaginary = f" ± {abs(value.imag):.4g}j" if value.imag else ""
    return f"{value.real:.4g}{imaginary} 1/s"


def _rounded(rate: float) -> float:
    return float(f"{rate:.3g}")
