"""Certified harmonic regulators, designed from one logged experiment."""

from ._version import __version__
from .data.dataset import Dataset
from .data.derivatives import derivative
from .errors import (
    CertificateWarning,
    DataError,
    DataWarning,
    HarmonicRegError,
    HarmonicRegWarning,
    InfeasibleError,
    SolverError,
)
