"""The base of the immutable objects of this subpackage."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np


class Value:
    """Equality by value, and copies whose arrays stay read-only."""

    _caches: ClassVar[tuple[str, ...]] = ()

    def _key(self) -> Hashable:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Value) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._caches}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            if name.startswith("_") and isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)


def array_key(array: np.ndarray | None) -> Hashable:
    """Return a hashable stand-in for an array; adding zero makes -0.0 equal to 0.0."""
    return None if array is None else (array.shape, (array + 0.0).tobytes())
