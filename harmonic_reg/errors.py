"""The exceptions and warnings of the package."""

from __future__ import annotations

import inspect
import os
import warnings


class HarmonicRegError(Exception):
    """Base class of every error that the package raises on purpose."""


class DataError(HarmonicRegError, ValueError):
    """A log, a file, a model or an argument cannot be used as given."""


class InfeasibleError(HarmonicRegError):
    """No controller that meets the request was found.

    Attributes
    ----------
    best_decay_rate : float or None
        The highest rate found that can be certified, where a lower rate would do.
    """

    def __init__(self, message: str, best_decay_rate: float | None = None) -> None:
        super().__init__(message)
        self.best_decay_rate = best_decay_rate


class UnstableStepError(InfeasibleError):
    """The loop is unstable at the step and the delay that were asked for.

    Attributes
    ----------
    largest_step : float or None
        The largest stable step found below the one asked for, at the same delay, in seconds and
        rounded down to three digits. ``None`` if a shorter step does not help.
    proven : bool
        Whether stability at that step is proven; otherwise it is estimated.
    """

    def __init__(
        self, message: str, largest_step: float | None = None, proven: bool = False
    ) -> None:
        super().__init__(message)
        self.largest_step = largest_step
        self.proven = proven


class InstabilityError(HarmonicRegError):
    """A simulated state diverges, or a loop has no stable steady state."""


class SolverError(HarmonicRegError):
    """A numerical method broke down, so nothing is known about the problem itself."""


class HarmonicRegWarning(UserWarning):
    """Base class of the package's warnings."""


class DataWarning(HarmonicRegWarning):
    """The log was used, but something in it needs a look."""


class CertificateWarning(HarmonicRegWarning):
    """The certificate is correct as stated, but may not carry over to the machine."""


def warn(message: str, category: type[HarmonicRegWarning]) -> None:
    """Issue a warning that points at the first line outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
