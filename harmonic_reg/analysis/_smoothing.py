"""Round off the jumps of a library, so that a stiff solver can slide along them.

An adaptive solver stalls where dry friction sticks, since the exact solution switches infinitely
often. As the rounding shrinks, the smooth solution tends to the sliding (Filippov) solution.
"""

from __future__ import annotations

from typing import Any

import sympy

from .._checks import Array
from ..systems.library import Library

_WIDTH = 1e-7


def smoothed(library: Library, scale: Array) -> Library:
    """Return the library with each jump spread over 1e-7 of the states' sizes ``scale``."""
    states = tuple(library.states)

    def sign(level: Any) -> Any:
        typical = dict(zip(states, map(float, scale), strict=False))
        size = sum(
            abs(complex(level.subs({**typical, state: 1.01 * value}) - level.subs(typical)))
            for state, value in typical.items()
        )
        width = 100 * _WIDTH * size if 0 < size < float("inf") else _WIDTH
        return level / sympy.sqrt(level**2 + width**2)

    def truth(condition: Any) -> Any:
        if isinstance(condition, sympy.And):
            return sympy.Mul(*map(truth, condition.args))
        if isinstance(condition, sympy.Or):
            return 1 - sympy.Mul(*(1 - truth(part) for part in condition.args))
        if isinstance(condition, sympy.Not):
            return 1 - truth(condition.args[0])
        if isinstance(condition, sympy.Eq | sympy.Ne):
            return sympy.Integer(isinstance(condition, sympy.Ne))
        if condition in (sympy.true, sympy.false):
            return sympy.Integer(bool(condition))
        return (1 + sign(visit(condition.gts - condition.lts))) / 2

    def visit(term: Any) -> Any:
        if isinstance(term, sympy.Piecewise):
            # A branch may be undefined outside its own range, so blend only defined ones.
            if any(_has_domain(value) for value, _ in term.args):
                return term
            result = sympy.Integer(0)
            for value, condition in reversed(term.args):
                weight = truth(sympy.to_nnf(condition))
                result = weight * visit(value) + (1 - weight) * result
            return result
        if isinstance(term, sympy.sign):
            return sign(visit(term.args[0]))
        if isinstance(term, sympy.Heaviside):
            return (1 + sign(visit(term.args[0]))) / 2
        return term.func(*map(visit, term.args)) if term.args else term

    return Library(states, [visit(term) for term in library.nonlinearities])


def _has_domain(term: Any) -> bool:
    roots = any(not (power.exp.is_Integer and power.exp > 0) for power in term.atoms(sympy.Pow))
    return roots or term.has(sympy.log, sympy.asin, sympy.acos, sympy.nan)
