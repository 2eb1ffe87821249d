"""What a log can and cannot deliver, and why."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from .. import _checks
from ..data.delay import best_delay
from ..data.estimate import POOR_FIT, estimate
from ..data.runs import Data, checked_runs
from ..data.validation import held_out
from ..errors import DataError, DataWarning, InfeasibleError, SolverError, warn
from ..systems.exosystem import Exosystem
from ..systems.internal_model import InternalModel
from ..systems.library import Library
from . import synthesis
from .designer import RegulatorDesigner
from .evidence import Evidence


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """A report on a log. Print it to read it."""

    findings: tuple[str, ...] = ()
    unexplained: dict[str, float] = field(default_factory=dict)
    input_delay: float | None = None
    feasible: bool = False
    cause: str | None = None
    best_decay_rate: float | None = None

    @property
    def ok(self) -> bool:
        """Whether there is no finding."""
        return not self.findings

    def __str__(self) -> str:
        shares = ", ".join(f"{name} {share:.1%}" for name, share in self.unexplained.items())
        return "\n".join([repr(self), f"Unexplained: {shares or 'not known'}", *self.findings])

    def __repr__(self) -> str:
        return f"Diagnosis({len(self.findings)} findings, feasible={self.feasible})"


def diagnose(
    data: Data,
    library: Library,
    exosystem: Exosystem,
    internal_model: InternalModel,
    decay_rate: float | None = None,
) -> Diagnosis:
    """Examine a log; see :meth:`RegulatorDesigner.diagnose`."""
    runs = checked_runs(data, library)
    rate = None if decay_rate is None else _checks.positive(decay_rate, "decay_rate")
    try:
        fitted = estimate(runs, library, exosystem)
    except DataError as error:
        return Diagnosis((str(error),), cause=str(error))
    findings, shares = [], {}
    for part in fitted.parts:
        if (result := held_out(part.relation, part.width)) is not None:
            for row, share in zip(part.relation.rows, result.shares, strict=True):
                shares[fitted.row_names[row]] = float(share)
    for name, share in shares.items():
        if share > POOR_FIT:
            findings.append(
                f"{share:.0%} of {name} is unexplained: the library is missing something."
            )
            warn(findings[-1], DataWarning)
    delay = best_delay(fitted.parts[0].relation, fitted.parts[0].width)
    if delay and delay.ratio < 0.9:
        findings.append(f"The log fits better with input_delay={delay.seconds:g}.")
    report = Diagnosis(tuple(findings), shares, delay.seconds if delay else None)
    try:
        designer = RegulatorDesigner(library, exosystem, internal_model)
        request = designer._request(runs, internal_model, decay_rate=rate, method="riccati")
        synthesis.synthesise(Evidence.of(fitted).task(internal_model, request))
    except (DataError, InfeasibleError, SolverError) as error:
        best = getattr(error, "best_decay_rate", None)
        return replace(
            report, findings=(*findings, str(error)), cause=str(error), best_decay_rate=best
        )
    return replace(report, feasible=True)
