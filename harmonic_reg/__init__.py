"""Certified harmonic regulators, designed from one logged experiment.

The names below, and the plants in ``harmonic_reg.plants``, are the public interface. The modules
that define them are not.
"""

from . import plants
from ._version import __version__
from .analysis.closed_loop import ClosedLoop
from .analysis.results import Margins, Sensitivity, Simulation, SteadyState
from .controller.certificate import Certificate, InvariantSet
from .controller.controller import Controller
from .controller.discrete import DiscreteController
from .controller.sampling import SamplingCheck
from .data.dataset import Dataset
from .data.derivatives import derivative
from .data.excitation import multisine, prbs, random_steps
from .data.frequencies import estimate_exosystem
from .design.designer import RegulatorDesigner
from .design.diagnosis import Diagnosis
from .design.sweep import Candidate, Sweep
from .errors import (
    CertificateWarning,
    DataError,
    DataWarning,
    HarmonicRegError,
    HarmonicRegWarning,
    InfeasibleError,
    InstabilityError,
    SolverError,
    UnstableStepError,
)
from .systems.exosystem import Exosystem
from .systems.internal_model import InternalModel
from .systems.library import Library
from .systems.plant import Plant

__all__ = [
    "Candidate",
    "Certificate",
    "CertificateWarning",
    "ClosedLoop",
    "Controller",
    "DataError",
    "DataWarning",
    "Dataset",
    "Diagnosis",
    "DiscreteController",
    "Exosystem",
    "HarmonicRegError",
    "HarmonicRegWarning",
    "InfeasibleError",
    "InstabilityError",
    "InternalModel",
    "InvariantSet",
    "Library",
    "Margins",
    "Plant",
    "RegulatorDesigner",
    "SamplingCheck",
    "Sensitivity",
    "Simulation",
    "SolverError",
    "SteadyState",
    "Sweep",
    "UnstableStepError",
    "__version__",
    "derivative",
    "estimate_exosystem",
    "multisine",
    "plants",
    "prbs",
    "random_steps",
]
