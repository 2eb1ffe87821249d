"""DataFrames in which no column takes another's place."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import _checks


def frame(columns: dict[str, Any], purpose: str) -> Any:
    """Return a DataFrame that shares no memory with ``columns``."""
    return _checks.optional_import("pandas", "pandas", purpose).DataFrame(columns, copy=True)


def with_signals(
    fixed: dict[str, Any], groups: Iterable[tuple[str, Sequence[str], Any]], *, merge: bool = False
) -> dict[str, Any]:
    """Return the ``fixed`` columns and one for each row of each (role, names, rows).

    A name that is taken gets its role in front. With ``merge``, a signal that repeats both the
    name and the values of a column is left out.
    """
    columns = dict(fixed)
    for role, names, rows in groups:
        for name, row in zip(names, rows, strict=True) if rows is not None else ():
            while name in columns and not (merge and np.array_equal(columns[name], row)):
                name = f"{role} {name}"
            columns[name] = row
    return columns
