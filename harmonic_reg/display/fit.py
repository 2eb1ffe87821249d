"""How well each equation fits a log, and what is left in its residual."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from .axes import Panels, given_panels, log_floor, new_panels
from .labels import finish, literal


def plot_fit(equations: Mapping[str, Sequence[Array]], tones: Sequence[float], ax: Any) -> Panels:
    """Draw a row for each equation: its fit on the left, and its residual's spectrum on the right.

    An equation holds its times, target, fit, frequencies and residual amplitudes.
    """
    count = len(equations)
    if ax is None:
        panels = new_panels(count, 2, height=1.9)
    else:
        needed = f"{2 * count}: a fit and a spectrum for each of {list(equations)}"
        panels = given_panels(ax, [2 * count], needed)
    panels = panels.reshape(count, 2)
    for row, (name, (t, target, fit, frequencies, spectrum)) in enumerate(equations.items()):
        left, right = panels[row]
        left.plot(t, target, linewidth=2.2, label="log")
        left.plot(t, fit, linewidth=1, label="fit")
        amplitudes = spectrum[frequencies > 0]
        floor = log_floor(amplitudes, 8)
        right.loglog(frequencies[frequencies > 0], np.maximum(amplitudes, floor), linewidth=0.9)
        right.tick_params(which="minor", labelleft=False, labelbottom=False)
        # The floor is a power of ten, so the axis always has a labelled tick.
        right.update_datalim([(1, floor)], updatex=False)
        for index, tone in enumerate(tones):
            label = f"tone, {tone:.4g} rad/s"
            right.axvline(
                tone, color=f"C{index + 1}", linestyle="--", linewidth=1, zorder=1, label=label
            )
        labelled = row == count - 1 or ax is not None
        finish(left, "time (s)" * labelled, literal(name), legend=not row)
        finish(
            right,
            "frequency (rad/s)" * labelled,
            "residual amplitude",
            legend=bool(tones) and not row,
        )
    return panels
