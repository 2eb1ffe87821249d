"""One logged run of a plant."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..errors import DataError
from . import timing
from .derivatives import Derivative, smooth_derivative


class Dataset:
    """One run of an experiment: states, inputs and errors against time.

    Time is the last axis. The transpose is accepted where the length of ``t`` settles it, and a
    flat array is one signal. The arrays are copied and read-only.

    Parameters
    ----------
    t : array_like, shape (T,)
        Increasing times in seconds. Steps may be uneven, and the clock may start anywhere.
    x : array_like, shape (n, T)
        The states, in the library's order. In a list of rows, ``derivative(row)`` stands for a
        state that was not logged.
    u : array_like, shape (m, T)
        The inputs that reached the plant, after any saturation.
    e : array_like, shape (p, T)
        The errors, or the outputs y where e = y - r.
    xdot : array_like, shape (n, T), optional
        The states' derivatives. Give them only if they were measured or simulated.
    measured : array_like, shape (r, T), optional
        Known signals that act on the plant linearly with unknown gains: the paper's R₀.
    hold : bool
        True if ``u[:, k]`` acts from ``t[k]`` to ``t[k + 1]``; False if it varies smoothly.
    input_delay : float
        Seconds from the logged input to its effect.
    gaps : sequence of int, optional
        Each k for which samples are missing between ``t[k]`` and ``t[k + 1]``. Steps that are
        plainly too long are found without this.
    state_names, input_names, output_names, measured_names : sequence of str, optional
        Names for messages, plots and tables.

    Attributes
    ----------
    t, x, u, e, xdot, measured : ndarray or None
        As above. A row declared with :func:`derivative` holds a smoothed estimate.
    gaps : tuple of int
        The gaps given and those found.
    """

    def __init__(
        self,
        t: ArrayLike,
        x: Any,
        u: ArrayLike,
        e: Any,
        xdot: ArrayLike | None = None,
        *,
        measured: ArrayLike | None = None,
        hold: bool = True,
        input_delay: float = 0,
        gaps: Sequence[int] = (),
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        measured_names: Sequence[str] | None = None,
    ) -> None:
        self.t = timing.time_axis(t)
        size = self.t.size
        # What was logged, and how often each row has to be differentiated to give the signal.
        x, self._x_orders = _split_derivatives(x)
        e, self._e_orders = _split_derivatives(e)
        self._logged_x, self.state_names = _signals(x, size, "x", "state", state_names)
        self._logged_e, self.output_names = _signals(e, size, "e", "output", output_names)
        self._x_orders = self._x_orders or (0,) * len(self._logged_x)
        self._e_orders = self._e_orders or (0,) * len(self._logged_e)
        self.u, self.input_names = _signals(u, size, "u", "input", input_names)

        self.xdot: Array | None = None
        if xdot is not None:
            self.xdot, _ = _signals(xdot, size, "xdot", "derivative", None)
            if len(self.xdot) != len(self._logged_x):
                raise DataError(
                    f"xdot has {len(self.xdot)} signals and x has {len(self._logged_x)}. "
                    "Give the derivative of every state, or leave xdot out."
                )
        self.measured: Array | None = None
        self.measured_names: tuple[str, ...] = ()
        if measured is not None:
            self.measured, self.measured_names = _signals(
                measured, size, "measured", "measured signal", measured_names
            )

        if not isinstance(hold, bool | np.bool_):
            raise DataError(f"hold must be True or False, not {hold!r}.")
        self.hold = bool(hold)
        self.input_delay = _checks.positive(input_delay, "input_delay", or_zero=True)
        if self.input_delay >= self.duration:
            raise DataError(
                f"input_delay is {self.input_delay:g} s, and the log lasts {self.duration:g} s. "
                "Give the delay in seconds, not in samples."
            )
        declared = {_checks.count(k, "each entry of gaps", 0) for k in gaps}
        if declared and max(declared) >= size - 1:
            raise DataError(f"gaps holds {max(declared)}, but the last step is number {size - 2}.")
        found = timing.find_gaps(self.t, self.u, self.hold)
        self.gaps = tuple(sorted(declared.union(found.tolist())))

    @cached_property
    def x(self) -> Array:
        return self._differentiated(self._logged_x, self._x_orders)

    @cached_property
    def e(self) -> Array:
        return self._differentiated(self._logged_e, self._e_orders)

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the last."""
        return float(self.t[-1] - self.t[0])

    @cached_property
    def sample_time(self) -> float:
        """The median step in seconds."""
        return float(np.median(np.diff(self._elapsed)))

    def __len__(self) -> int:
        return self.t.size

    def __repr__(self) -> str:
        gaps = f", {len(self.gaps)} gaps" if self.gaps else ""
        return (
            f"Dataset({len(self)} samples over {self.duration:.4g} s{gaps}, "
            f"states={list(self.state_names)}, inputs={list(self.input_names)}, "
            f"outputs={list(self.output_names)})"
        )

    @cached_property
    def _elapsed(self) -> Array:
        return timing.elapsed(self.t)

    def _segments(self) -> list[slice]:
        """Return the stretches of samples that hold no gap."""
        starts = [0, *(k + 1 for k in self.gaps)]
        return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(self)], strict=True)]

    def _differentiated(self, logged: Array, orders: tuple[int, ...]) -> Array:
        if not any(orders):
            return logged
        rows = logged.copy()
        for row, order in zip(rows, orders, strict=True):
            for part in self._segments() if order else ():
                row[part] = smooth_derivative(self._elapsed[part], row[part], order)
        rows.flags.writeable = False
        return rows


def _split_derivatives(rows: Any) -> tuple[Any, tuple[int, ...]]:
    """Replace each derivative in a list of rows by its source, and return the orders."""
    if isinstance(rows, Derivative):
        rows = [rows]
    if not isinstance(rows, list | tuple) or not any(isinstance(r, Derivative) for r in rows):
        return rows, ()
    sources = [row.source if isinstance(row, Derivative) else row for row in rows]
    if any(np.ndim(source) != 1 for source in sources):
        raise DataError(
            "Beside derivative(...), every row must be a flat array of samples, as in "
            "x=[angle, derivative(angle)]. To use column names, call Dataset.from_table."
        )
    return sources, tuple(row.order if isinstance(row, Derivative) else 0 for row in rows)


def _signals(
    values: Any, size: int, argument: str, role: str, names: Sequence[str] | None
) -> tuple[Array, tuple[str, ...]]:
    """Return finite signals with time on the last axis, and their names."""
    array = _checks.real_array(values, argument)
    found = array.shape
    if array.ndim == 1:
        array = array[None]
    elif array.ndim == 2 and array.shape[1] != size:
        array = array.T
    if array.ndim != 2 or array.shape[1] != size or not len(array):
        raise DataError(
            f"{argument} has shape {found}, but t has {size} samples. "
            f"Give {argument} the shape (signals, {size})."
        )
    labels = _checks.names(names, f"{role.split()[0]}_names", len(array), argument)
    finite = np.isfinite(array)
    if not finite.all():
        row, sample = np.argwhere(~finite)[0]
        raise DataError(
            f"{role} {labels[row]!r} (row {row} of {argument}) is {array[row, sample]} at sample "
            f"{sample}; it holds NaN or infinity {int((~finite[row]).sum())} times. Drop those "
            "samples from every signal, which leaves a gap that the fit steps over."
        )
    return _checks.frozen(array), labels
