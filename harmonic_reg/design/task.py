"""What a design starts from: the user's request, and what the log says about the plant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..controller.inequality import Channels, proven_rate
from ..errors import DataError
from ..systems.internal_model import InternalModel
from ..systems.library import Sector
from ..systems.plant import Plant
from .problem import Solution
from .solvers import checked_solver

METHODS = ("auto", "sdp", "riccati", "literal")


@dataclass(frozen=True, eq=False)
class Request:
    """The checked options of ``design`` that shape the gain.

    The effort is the integral of |input_scale⁻¹ u|² + |state_weight z|². With no ``input_scale``,
    one is taken from the matrices.
    """

    decay_rate: float | None
    method: str
    solver: str | None
    state_weight: Array
    input_scale: Array | None
    max_gain: float | None

    @classmethod
    def checked(
        cls,
        sizes: tuple[int, int, int],
        *,
        decay_rate: Any = None,
        method: Any = "auto",
        solver: Any = None,
        state_weight: Any = None,
        input_weight: Any = None,
        max_gain: Any = None,
    ) -> Request:
        """Check the options for ``sizes``: the plant's states, the loop's states, the inputs."""
        n, size, m = sizes
        if not isinstance(method, str) or method not in METHODS:
            raise DataError(f"method is {method!r}, but must be one of {list(METHODS)}.")
        shaped = any(option is not None for option in (state_weight, input_weight, max_gain))
        if method == "literal" and shaped:
            raise DataError(
                "The paper's program has no objective, so method='literal' takes no state_weight, "
                "input_weight or max_gain. Use method='sdp'."
            )
        root, input_scale = np.zeros((0, size)), None
        if state_weight is not None:
            given = _checks.finite_array(state_weight, "state_weight")
            values, vectors = _weight(
                given, "state_weight", size if given.shape[:1] == (size,) else n
            )
            root = (vectors * np.sqrt(values)).T[values > 0]
            root = np.pad(root, ((0, 0), (0, size - root.shape[1])))
        if state_weight is not None or input_weight is not None:
            values, vectors = _weight(
                1 if input_weight is None else input_weight, "input_weight", m
            )
            if not (values > 0).all():
                raise DataError("input_weight must be positive for every input.")
            input_scale = vectors / np.sqrt(values)
        return cls(
            decay_rate=None if decay_rate is None else _checks.positive(decay_rate, "decay_rate"),
            method=method,
            solver=checked_solver(solver),
            state_weight=root,
            input_scale=input_scale,
            max_gain=None if max_gain is None else _checks.positive(max_gain, "max_gain"),
        )


def _weight(given: Any, name: str, size: int) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of a number, a diagonal or a matrix of weights."""
    weight = _checks.finite_array(given, name)
    if weight.ndim < 2:
        values, vectors = _checks.vector(weight, name, size, broadcast=True), np.eye(size)
    else:
        weight = _checks.matrix(weight, name, size, size)
        if not np.allclose(weight, weight.T, rtol=1e-9, atol=0):
            raise DataError(f"{name} must be a symmetric matrix, a diagonal or one number.")
        values, vectors = np.linalg.eigh(weight)
        values[(values < 0) & (values > -1e-12 * values.max())] = 0
    if (values < 0).any():
        raise DataError(f"{name} must not be negative in any direction.")
    return values, vectors


@dataclass(frozen=True, eq=False)
class Task:
    """One design: the plant that the data imply, the set about it to cover, and the request."""

    plant: Plant
    sectors: tuple[Sector, ...]
    uncertainty: Mapping[int, Array]
    model: InternalModel
    request: Request
    # The log's length in seconds: the time scale of last resort.
    duration: float
    # Where the log has an input delay: that and the half step of its hold, in seconds.
    lag: float

    @property
    def size(self) -> int:
        """The number of states in the closed loop."""
        return len(self.plant.B) + len(self.model.Phi)

    def channels(self, Phi: Array, G: Array) -> Channels:
        """Return the open loop, with the internal model in the given form."""
        plant = (self.plant.A, self.plant.B, self.plant.C)
        return Channels.of(plant, (Phi, G), self.sectors, self.uncertainty)

    def loop(self, K: Array) -> Channels:
        """Return the closed loop in the user's units."""
        return self.channels(self.model.Phi, self.model.G).closed(K)

    def proven_rate(self, solution: Solution) -> float:
        """Return the rate that a solution proves, by the check that no solver takes part in."""
        if not np.isfinite(solution.K).all():
            return -np.inf
        return proven_rate(self.loop(solution.K), solution.P, solution.multipliers)

    def linearised(self) -> tuple[Array, Array, Array]:
        """Return (A, B, C) with every term at the centre of its range of slopes."""
        n, p = len(self.plant.B), len(self.plant.C)
        A = self.channels(np.zeros((p, p)), np.eye(p)).A
        return A[:n, :n], self.plant.B, A[n:, :n]
