"""Certified harmonic regulators, designed from one logged experiment."""

import importlib
from typing import Any

from ._version import __version__ as __version__

_HOMES = {
    "errors": "HarmonicRegError DataError InfeasibleError SolverError HarmonicRegWarning "
    "DataWarning CertificateWarning",
    "systems.exosystem": "Exosystem",
    "systems.library": "Library",
    "systems.plant": "Plant",
    "systems.internal_model": "InternalModel",
    "data.dataset": "Dataset",
    "data.derivatives": "derivative",
    "data.frequencies": "estimate_exosystem",
    "controller.controller": "Controller",
    "controller.certificate": "Certificate",
    "controller.discrete": "DiscreteController",
    "analysis.closed_loop": "ClosedLoop",
    "design.designer": "RegulatorDesigner",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(name)
