"""From a task to a controller whose certificate has been checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..controller.certificate import Certificate, Proof
from ..controller.controller import Controller
from ..errors import DataError, SolverError
from ..systems.sectors import Sector
from . import goals, infeasibility, literal, riccati, sdp, solvers
from .evidence import Evidence
from .problem import MARGIN, Point, Solution
from .scaling import scaled_problem
from .task import Task

AUTO_SDP_STATES = 24
MAX_SDP_STATES = 64


@dataclass(frozen=True, eq=False)
class Found:
    """A solution that passed the check at ``rate``, and where it came from."""

    task: Task
    solution: Solution
    rate: float
    method: str
    solver: str
    point: Point | None = None

    def controller(self, evidence: Evidence) -> Controller:
        """Return the controller with its certificate, which is checked once more as it stands."""
        task, plant = self.task, self.task.plant
        certificate = Certificate(
            P=self.solution.P,
            decay_rate=self.rate,
            region=plant.library.region,
            method=self.method,
            solver=self.solver,
            assumptions=evidence.assumptions(),
            A=plant.A,
            B=plant.B,
            C=plant.C,
            _proof=Proof(task.sectors, task.uncertainty, self.solution.multipliers),
            input_delay=evidence.input_delay,
            confidence=evidence.confidence,
            noise_bound=evidence.noise_bound,
        )
        names = {"input_names": plant.input_names, "output_names": plant.output_names}
        return Controller(plant.library, task.model, self.solution.K, **names)._certified(
            certificate
        )


def check_size(method: str, size: int) -> None:
    """Refuse at once a loop that is too large for the semidefinite program."""
    if method == "sdp" and size > MAX_SDP_STATES:
        raise DataError(
            f"The loop has {size} states, and the limit of method='sdp' is {MAX_SDP_STATES}, since "
            "its time grows with the sixth power of that. Use method='riccati' or 'auto'."
        )


def synthesise(task: Task) -> Found:
    """Design at the rate asked for, or at a sensible one; else raise with the cause."""
    infeasibility.refuse_the_impossible(task)
    asked = task.request.decay_rate
    rate = asked or infeasibility.natural_rate(task)
    if found := _design(task, rate):
        return found

    def works(rate: float) -> bool:
        try:
            quick = task.request.max_gain is None or task.request.method == "riccati"
            return (
                _quick(task, rate) if quick else _design(task, rate, thorough=False)
            ) is not None
        except SolverError:
            return False

    best = infeasibility.best_rate(task, rate, works)
    # The gain grows without bound towards the best rate, so the default keeps well below it.
    if not asked and best and (found := _design(task, best / 2) or _design(task, best)):
        return found
    raise infeasibility.refusal(task, rate, best)


def reproduce(task: Task, data: literal.DataMatrices) -> Found:
    """Solve the program as printed, and certify the rate that its point happens to have."""
    infeasibility.refuse_the_impossible(task)
    library, asked = task.plant.library, task.request.decay_rate
    n, q = len(library.states), len(library.nonlinearities)
    if q:
        task = replace(task, sectors=(Sector(tuple(range(q)), np.zeros((q, n)), library.R_Q),))
    solver = solvers.chosen_solver(task.request.solver)
    solution = literal.solve(data, library.R_Q, asked and MARGIN * asked, solver)
    rate = task.proven_rate(solution)
    if not (rate >= asked if asked else rate > 0):
        raise SolverError(
            f"The point that {solver} returned for the paper's program fails the independent "
            "check. That program loses its conditioning with many harmonics or a short step, and "
            "takes the data to be exact. Use method='auto'."
        )
    return Found(task, solution, asked or rate / MARGIN, "literal", solver)


def _accepted(task: Task, point: Point, rate: float, method: str, solver: str) -> Found | None:
    """Return the point if it passes the check in the user's units and keeps to the gain limit."""
    solution = point.solution()
    if task.proven_rate(solution) >= rate and abs(solution.K).max() <= (
        task.request.max_gain or np.inf
    ):
        return Found(task, solution, rate, method, solver, point)
    return None


def _quick(task: Task, rate: float) -> Found | None:
    """Design by the Riccati route alone."""
    attempt = riccati.search(scaled_problem(task, MARGIN * rate))
    if attempt.reach < 1:
        return None
    return _accepted(task, attempt.point, rate, "riccati", riccati.SOLVER)


def _design(task: Task, rate: float, *, thorough: bool = True) -> Found | None:
    """Run the method asked for. None means that the rate is out of reach.

    The Riccati solution always comes first, since the program is posed in its coordinates.
    """
    request, problem = task.request, scaled_problem(task, MARGIN * rate)
    start = quick = None
    try:
        attempt = riccati.search(problem)
    except SolverError:
        # A mode that is too slow and cannot be moved ends here too, as does an absurd rate.
        pass
    else:
        problem = attempt.point.problem
        if attempt.reach == 1:
            start = attempt.point
            quick = _accepted(task, start, rate, "riccati", riccati.SOLVER)
        elif not thorough or attempt.reach < 0.9:
            return None

    small = task.size <= (AUTO_SDP_STATES if quick else MAX_SDP_STATES // 2)
    if request.method == "riccati" or (request.method == "auto" and not small):
        return quick
    solver = solvers.chosen_solver(request.solver)
    try:
        start = start or sdp.feasible_point(problem, solver)
    except SolverError:
        return None
    if start is None:
        return None
    try:
        return _least_effort(task, start, rate, solver) or quick
    except SolverError as error:
        if request.method == "auto" or not task.proven_rate(start.solution()) >= rate:
            return quick
        raise SolverError(f"{error} Use method='auto' or 'riccati', or another solver.") from error


def _least_effort(task: Task, start: Point, rate: float, solver: str) -> Found | None:
    point = sdp.least_effort(start, solver)
    if not task.proven_rate(point.solution()) >= rate:
        raise SolverError(f"The point that {solver} returned fails the independent check.")
    if task.lag:
        point = sdp.refine(point, partial(goals.lag_excess, lag=task.lag), solver)
    if task.request.max_gain is not None:
        point = sdp.refine(point, partial(goals.gain_excess, limit=task.request.max_gain), solver)
    return _accepted(task, point, rate, "sdp", solver)
