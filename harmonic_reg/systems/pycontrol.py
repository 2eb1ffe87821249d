"""Plants to and from python-control, and the signal names that let its systems connect."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Array, finite_array, optional_import
from ..errors import DataError

if TYPE_CHECKING:
    from .plant import Plant

Selection = str | int | Iterable[str | int] | None


class Labels(NamedTuple):
    """Distinct python-control labels for x, u and e."""

    states: list[str]
    inputs: list[str]
    errors: list[str]


class LinearParts(NamedTuple):
    """The matrices and names of ``xdot = A x + B u + P w``, ``e = C x + Q w``."""

    A: Array
    B: Array
    P: Array
    C: Array
    Q: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]


def import_control() -> ModuleType:
    """Import python-control, or say how to install it."""
    return optional_import("control", "control", "Converting to or from python-control")


def signal_labels(states: Sequence[str], inputs: Sequence[str], errors: Sequence[str]) -> Labels:
    """Label the signals of a plant and of its controller alike.

    python-control reads a dot as the end of a system's name, a colon as a slice and a leading
    minus as a sign, so those become underscores. It also joins all signals of one name, so an
    error named after the state that it measures gets the suffix ``_error``.
    """
    taken: set[str] = set()

    def label(name: str, suffix: str) -> str:
        text = re.sub(r"[.:]|^-", "_", name)
        while text in taken:
            text += suffix
        taken.add(text)
        return text

    return Labels(
        [label(name, "_") for name in states],
        [label(name, "_input") for name in inputs],
        [label(name, "_error") for name in errors],
    )


def plant_to_control(plant: Plant) -> Any:
    """Return a plant as a python-control system from ``[u; w]`` to ``[x; e]``.

    Parameters
    ----------
    plant : Plant
        The plant. Its exosystem is left outside: ``w`` is an input, labelled ``w[0]``, ``w[1]``
        and so on.

    Returns
    -------
    control.StateSpace or control.NonlinearIOSystem
        A ``StateSpace`` if the library has no nonlinear terms.
    """
    control = import_control()
    library, A, C = plant.library, plant.A, plant.C
    labels = signal_labels(library.state_names, plant.input_names, plant.output_names)
    n, m = plant.B.shape
    stem = "w"
    while any(name.startswith(f"{stem}[") for group in labels for name in group):
        stem += "_"
    B = np.hstack([plant.B, plant.P])
    D = np.zeros((n + len(C), B.shape[1]))
    D[n:, m:] = plant.Q
    signals = {
        "states": labels.states,
        "inputs": labels.inputs + [f"{stem}[{index}]" for index in range(B.shape[1] - m)],
        "outputs": labels.states + labels.errors,
        "name": "plant",
        "dt": 0,
    }
    readout = np.vstack([np.eye(n, A.shape[1]), C])
    if not library.nonlinearities:
        return control.ss(A, B, readout, D, **signals)
    return control.nlsys(
        lambda t, x, inputs, params: A @ library(x) + B @ inputs,
        lambda t, x, inputs, params: readout @ library(x) + D @ inputs,
        **signals,
    )


def state_space_matrices(
    system: Any, inputs: Selection = None, outputs: Selection = None
) -> LinearParts:
    """Split a continuous ``StateSpace`` into the matrices of a linear plant.

    Parameters
    ----------
    system : control.StateSpace
        The model, in continuous time.
    inputs : name, index or a list of them, optional
        The control inputs ``u``; all inputs by default. The others are ``w``, in their order.
    outputs : name, index or a list of them, optional
        The errors ``e``; all outputs by default.

    Returns
    -------
    LinearParts
        ``A``, ``B``, ``P``, ``C``, ``Q`` and the names. ``P`` and ``Q`` have no columns if every
        input is a control input.
    """
    control = import_control()
    if not isinstance(system, control.StateSpace):
        raise DataError(
            f"system must be a control.StateSpace, not {type(system).__name__}. The controller "
            "feeds back the states, so give a realisation whose states you measure."
        )
    if system.isdtime(strict=True):
        raise DataError(
            f"system is in discrete time (dt={system.dt}), but a plant is in continuous time. "
            "Give the model from before it was sampled."
        )
    if not system.nstates:
        raise DataError("system has no states. Give a model with dynamics.")
    A, B, C, D = (finite_array(getattr(system, name), f"system.{name}") for name in "ABCD")
    controls = _indices(inputs, system.input_labels, "inputs")
    errors = _indices(outputs, system.output_labels, "outputs")
    others = [index for index in range(system.ninputs) if index not in controls]
    for row, column in np.argwhere(D[np.ix_(errors, controls)]):
        raise DataError(
            f"Input {system.input_labels[controls[column]]!r} feeds straight through to output "
            f"{system.output_labels[errors[row]]!r}, but the error cannot depend on u. If it is a "
            "disturbance or a reference, leave it out of `inputs`; otherwise add the actuator's "
            "lag as a state."
        )
    return LinearParts(
        A,
        B[:, controls],
        B[:, others],
        C[errors],
        D[np.ix_(errors, others)],
        tuple(system.state_labels),
        tuple(system.input_labels[index] for index in controls),
        tuple(system.output_labels[index] for index in errors),
    )


def _indices(selection: Selection, labels: list[str], what: str) -> list[int]:
    """Return the positions of the chosen signals; ``u`` stands for ``u[0]``, ``u[1]``, ..."""
    if selection is None:
        selection = range(len(labels))
    elif isinstance(selection, str) or not isinstance(selection, Iterable):
        selection = [selection]
    found: list[int] = []
    for item in selection:
        if isinstance(item, numbers.Integral) and not isinstance(item, bool):
            matches = [int(item)] if 0 <= int(item) < len(labels) else []
        elif item in labels:
            matches = [labels.index(str(item))]
        else:
            matches = [i for i, label in enumerate(labels) if label.startswith(f"{item}[")]
        if not matches:
            raise DataError(f"{what} holds {item!r}, but the system's {what} are {labels}.")
        found += matches
    if not found or len(set(found)) < len(found):
        raise DataError(f"{what} must name at least one of {labels}, and none of them twice.")
    return found
