"""What ``ci`` asks of an interval method."""

from dataclasses import dataclass
from typing import Any, Protocol

from obstat.batching.estimators import Fit
from obstat.batching.plan import Plan
from obstat.errors import Notes
from obstat.frames.question import Question
from obstat.functionals.base import Windows
from obstat.functionals.evaluation import Evaluation
from obstat.report.protocols import Pivot


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fit, the law of its ratios, and what else the summary shows of the method."""

    fit: Fit
    pivot: Pivot
    details: dict[str, Any]


class Method(Protocol):
    """An interval method with its options, checked."""

    def passes(self, evaluation: Evaluation, windows: Windows) -> int:
        """Return about how many estimates `run` makes for each window."""

    def run(
        self,
        evaluation: Evaluation,
        windows: Windows,
        plan: Plan,
        question: Question,
        notes: Notes,
    ) -> Outcome:
        """Estimate on the windows; raises `Undefined` with the rows of a bad one."""
