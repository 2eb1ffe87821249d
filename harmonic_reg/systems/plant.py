"""A model of the machine, for simulation and for judging a design."""

from __future__ import annotations

import inspect
import numbers
import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..errors import DataError, HarmonicRegError
from .equations import Splitter
from .exosystem import Exosystem
from .library import Library, Region
from .terms import read_names

_DERIVED = ("A", "B", "C", "P", "Q", "library", "state_names", "input_names", "output_names")


@dataclass(frozen=True, eq=False)
class _Model:
    library: Library
    A: Array
    B: Array
    C: Array
    P: Array
    Q: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]


class _DeriveOnCreation(type):
    """Derives the matrices once any ``__init__`` has run, so that mistakes show at once."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        plant = super().__call__(*args, **kwargs)
        _ = plant._model
        return plant


class Plant(metaclass=_DeriveOnCreation):
    """A plant ``x' = A Z(x) + B u + P w`` with the error ``e = C Z(x) + Q w``.

    Subclass it and write `dynamics` and `error` with SymPy's functions; the library Z and the
    matrices are derived. Or use `from_matrices`.

    Parameters
    ----------
    **parameters
        New values for class attributes: physical parameters, ``exosystem`` or ``region``.
        They can also be set later, and the matrices follow.

    Attributes
    ----------
    states, inputs : sequence of str
        The names of x and u.
    outputs : sequence of str, optional
        The names of the errors; by default e1, e2 and so on.
    exosystem : Exosystem
        The generator of w.
    region : mapping, optional
        Limits ``(low, high)`` on states, by name, for the library.

    Examples
    --------
    >>> class Pendulum(Plant):
    ...     states = ("angle", "speed")
    ...     inputs = ("torque",)
    ...     exosystem = Exosystem.from_frequencies([0, 1])
    ...     gravity = 9.8
    ...
    ...     def dynamics(self, x, u, w):
    ...         return [x[1], -self.gravity * sympy.sin(x[0]) + u[0] + 0.3 * w[0]]
    ...
    ...     def error(self, x, w):
    ...         return [x[0] - w[1]]
    >>> Pendulum(gravity=1.6).A[1]
    array([ 0. ,  0. , -1.6])
    """

    states: Sequence[str]
    inputs: Sequence[str]
    exosystem: Exosystem
    outputs: Sequence[str] | None = None
    region: Region | None = None

    def __init__(self, **parameters: Any) -> None:
        known = {
            name: None
            for cls in type(self).__mro__[:-1]
            for name in (*vars(cls), *inspect.get_annotations(cls))
            if not name.startswith("_") and name not in _DERIVED
            if not inspect.isroutine(getattr(type(self), name, None))
        }
        for name, value in parameters.items():
            if name not in known:
                raise DataError(
                    f"{type(self).__name__} has no parameter {name!r}. It has {', '.join(known)}."
                )
            setattr(self, name, value)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in _DERIVED:
            if inspect.getattr_static(cls, name) is not vars(Plant)[name]:
                raise _reserved(cls, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _DERIVED:
            raise _reserved(type(self), name)
        fixed = getattr(type(self), name, None)
        if isinstance(fixed, property) and fixed.fset is None:
            raise DataError(f"{type(self).__name__} computes {name} from its other parameters.")
        super().__setattr__(name, value)
        vars(self).pop("_model", None)

    def __delattr__(self, name: str) -> None:
        super().__delattr__(name)
        vars(self).pop("_model", None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def dynamics(self, x: Any, u: Any, w: Any) -> Any:
        """Return the derivative of each state, as a list of SymPy expressions.

        Parameters
        ----------
        x, u, w : sympy.Matrix
            Columns of symbols for the states, the inputs and the exosystem's state. The result
            may be nonlinear in x, but u and w must enter linearly with constant coefficients.
        """
        raise DataError(f"{type(self).__name__} must define dynamics(self, x, u, w).")

    def error(self, x: Any, w: Any) -> Any:
        """Return the errors to regulate, as a list of SymPy expressions.

        Parameters
        ----------
        x, w : sympy.Matrix
            Columns of symbols, as for `dynamics`.
        """
        raise DataError(f"{type(self).__name__} must define error(self, x, w).")

    @staticmethod
    def from_matrices(
        library: Library,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        exosystem: Exosystem,
        P: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        *,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> Plant:
        """Build the plant ``x' = A Z(x) + B u + P w``, ``e = C Z(x) + Q w``.

        Parameters
        ----------
        library : Library
            Z(x), with n states and q nonlinear terms.
        A : array_like, shape (n, n + q) or (n, n)
            The drift. With n columns, the nonlinear terms get zeros.
        B : array_like, shape (n, m)
            The input matrix.
        C : array_like, shape (p, n + q) or (p, n)
            The error's dependence on the state.
        exosystem : Exosystem
            The generator of w.
        P : array_like, shape (n, size of w), optional
            The disturbance's entry into the dynamics; zero by default.
        Q : array_like, shape (p, size of w), optional
            Its entry into the error; zero by default.
        input_names, output_names : sequence of str, optional
            By default u1, u2, ... and e1, e2, ...
        """
        _checks.instance(library, Library, "library")
        _checks.instance(exosystem, Exosystem, "exosystem")
        n, size = len(library.states), len(exosystem.S)
        drift, readout = _padded(A, "A", library, n), _padded(C, "C", library, None)
        gain, p = _checks.matrix(B, "B", rows=n), len(readout)
        if not gain.size or not p:
            raise DataError("A plant needs at least one input and one error. Check B and C.")
        model = _Model(
            library,
            drift,
            gain,
            readout,
            _checks.matrix(np.zeros((n, size)) if P is None else P, "P", n, size),
            _checks.matrix(np.zeros((p, size)) if Q is None else Q, "Q", p, size),
            _checks.names(input_names, "input_names", gain.shape[1], "u"),
            _checks.names(output_names, "output_names", p, "e"),
        )
        return _MatrixPlant(model, exosystem)

    @property
    def library(self) -> Library:
        """Z(x): the states, then the nonlinear terms in the order of the equations."""
        return self._model.library

    @property
    def A(self) -> Array:
        """The coefficients of Z(x) in the dynamics, shape (n, n + q)."""
        return self._model.A

    @property
    def B(self) -> Array:
        """The coefficients of u in the dynamics, shape (n, m)."""
        return self._model.B

    @property
    def C(self) -> Array:
        """The coefficients of Z(x) in the error, shape (p, n + q)."""
        return self._model.C

    @property
    def P(self) -> Array:
        """The coefficients of w in the dynamics, shape (n, size of w)."""
        return self._model.P

    @property
    def Q(self) -> Array:
        """The coefficients of w in the error, shape (p, size of w)."""
        return self._model.Q

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the n states."""
        return self.library.state_names

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the m inputs."""
        return self._model.input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names of the p errors."""
        return self._model.output_names

    @cached_property
    def _model(self) -> _Model:
        owner = type(self).__name__
        try:
            given_states, given_inputs, exosystem = self.states, self.inputs, self.exosystem
        except AttributeError as error:
            raise DataError(
                f"{owner} has no {error.name!r}. A subclass of Plant sets states, inputs, "
                "exosystem and its parameters; Plant.from_matrices needs no subclass."
            ) from None
        _checks.instance(exosystem, Exosystem, f"{owner}.exosystem")
        states = read_names(given_states, f"{owner}.states")
        inputs = read_names(given_inputs, f"{owner}.inputs")
        splitter = Splitter(states, inputs, exosystem)
        x, u, w = splitter.x, splitter.u, splitter.w
        rates, errors = _equations(self, "dynamics", x, u, w), _equations(self, "error", x, w)
        if len(rates) != len(states):
            raise DataError(
                f"{owner}.dynamics returns {len(rates)} equations for the {len(states)} states "
                f"{list(states)}. Return one derivative for each."
            )
        named = None if self.outputs is None else read_names(self.outputs, f"{owner}.outputs")
        outputs = _checks.names(named, f"{owner}.outputs", len(errors), "e")
        places = [f"the equation of {name!r} in {owner}" for name in states]
        places += [f"the error {name!r} of {owner}" for name in outputs]
        rows = [splitter.split(*pair) for pair in zip(rates + errors, places, strict=True)]
        terms = [term for term in splitter.nonlinearities if any(row.get(term) for row in rows)]

        def block(part: slice, columns: list[sympy.Expr]) -> Array:
            return _checks.frozen([[row.get(key, 0.0) for key in columns] for row in rows[part]])

        top, bottom = slice(len(states)), slice(len(states), None)
        A, B, C = block(top, x + terms), block(top, u), block(bottom, x + terms)
        library = Library(x, terms, self.region)
        return _Model(library, A, B, C, block(top, w), block(bottom, w), inputs, outputs)

    def __repr__(self) -> str:
        name = "Plant" if isinstance(self, _MatrixPlant) else type(self).__name__
        return (
            f"{name}(states={list(self.state_names)}, inputs={list(self.input_names)}, "
            f"outputs={list(self.output_names)}, nonlinearities={list(self.library.term_names)})"
        )


def _reserved(cls: type, name: str) -> DataError:
    return DataError(
        f"{cls.__name__} cannot set {name!r}: Plant derives {', '.join(_DERIVED)}. If it is a "
        f"parameter, give it another name, such as {name}_1; to give the matrices yourself, use "
        "Plant.from_matrices."
    )


class _MatrixPlant(Plant):
    """A plant whose equations follow from its matrices."""

    def __init__(self, model: _Model, exosystem: Exosystem) -> None:
        self._given, self.exosystem = model, exosystem
        self.states, self.region = model.library.state_names, model.library.region
        self.inputs, self.outputs = model.input_names, model.output_names

    def dynamics(self, x: Any, u: Any, w: Any) -> Any:
        return list(self.A @ self._lifted(x) + self.B @ list(u) + self.P @ list(w))

    def error(self, x: Any, w: Any) -> Any:
        return list(self.C @ self._lifted(x) + self.Q @ list(w))

    def _lifted(self, x: Any) -> list[Any]:
        values = dict(zip(self.library.states, x, strict=True))
        return [*x, *(term.subs(values, simultaneous=True) for term in self.library.nonlinearities)]

    @cached_property
    def _model(self) -> _Model:
        given, library = self._given, self._given.library
        _checks.instance(self.exosystem, Exosystem, "exosystem")
        if len(self.exosystem.S) != given.P.shape[1]:
            raise DataError(f"The exosystem must have {given.P.shape[1]} states, to match P and Q.")
        if read_names(self.states, "states") != library.state_names:
            raise DataError("The states are named by the library. Build the plant from a new one.")
        if self.region != library.region:
            library = Library(library.states, library.nonlinearities, self.region)
        A, B, C, P, Q = map(_checks.frozen, (given.A, given.B, given.C, given.P, given.Q))
        inputs = _checks.names(self.inputs, "inputs", B.shape[1], "u")
        outputs = _checks.names(self.outputs, "outputs", len(C), "e")
        return _Model(library, A, B, C, P, Q, inputs, outputs)


def _padded(values: ArrayLike, name: str, library: Library, rows: int | None) -> Array:
    array, n = _checks.matrix(values, name, rows=rows), len(library.states)
    if array.shape[1] == n:
        array = np.hstack([array, np.zeros((len(array), len(library) - n))])
    return _checks.matrix(array, name, columns=len(library))


def _equations(plant: Plant, method: str, *symbols: list[sympy.Symbol]) -> list[sympy.Expr]:
    """Call the user's method on symbols, and explain the usual ways in which that fails."""
    where = f"{type(plant).__name__}.{method}"
    try:
        result = getattr(plant, method)(*(sympy.Matrix(len(v), 1, v) for v in symbols))
    except HarmonicRegError:
        raise
    except (
        TypeError,
        AttributeError,
        LookupError,
        NameError,
        ValueError,
        ArithmeticError,
    ) as error:
        raise DataError(_explain(where, error, symbols)) from error
    equations = []
    for item in np.asarray(result, dtype=object).ravel():
        if isinstance(item, sympy.MatrixBase | np.ndarray) and np.size(item) == 1:
            item = np.asarray(item).item()
        if isinstance(item, numbers.Number) and not isinstance(item, sympy.Expr):
            item = sympy.S.One * item
        if not isinstance(item, sympy.Expr) or item.is_Matrix:
            raise DataError(f"{where} must return a list of SymPy expressions, but gave {item!r}.")
        equations.append(item)
    if not equations:
        raise DataError(f"{where} returns no equations. Return a list of SymPy expressions.")
    return equations


def _explain(where: str, error: Exception, symbols: Sequence[list[sympy.Symbol]]) -> str:
    frames = traceback.extract_tb(error.__traceback__)[1:]
    source = f" in `{frames[0].line}`" if frames and frames[0].line else ""
    text = str(error).rstrip(".")
    if "truth value" in text:
        remedy = "A branch cannot depend on a symbol: use sympy.Max, sympy.Min or sympy.Abs."
    elif "to float" in text or "ufunc" in text:
        remedy = "math and numpy functions do not take symbols: use sympy.sin, sympy.exp and so on."
    elif isinstance(error, AttributeError | NameError) or "NoneType" in text:
        remedy = "Give each parameter a value, as a class attribute or an argument."
    else:
        names = "xuw" if len(symbols) == 3 else "xw"
        sizes = ", ".join(f"{name} has {len(v)}" for name, v in zip(names, symbols, strict=True))
        remedy = f"It is called with columns of SymPy symbols, of which {sizes}."
    return f"{where} failed{source} ({type(error).__name__}: {text}). {remedy}"
