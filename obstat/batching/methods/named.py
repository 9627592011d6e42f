"""A named method of ``ci`` as a dependence: its paper's interval, unrefined."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

from obstat.errors import Notes
from obstat.functionals.base import Undefined, Windows
from obstat.functionals.fit import Fit
from obstat.inference.batches import undefined
from obstat.inference.batches.plan import BatchPlan
from obstat.inference.dependence import serial
from obstat.inference.dependence.base import Batches, Dependence, Inference
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec


@dataclass(frozen=True)
class NamedMethod(Dependence):
    """A method for one series, with its options checked."""

    method: str
    plan: BatchPlan
    spec: IntervalSpec

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The method's own options, as the summary shows them."""

    @abstractmethod
    def passes(self, fit: Fit, windows: Windows) -> int:
        """Return about how many estimates `interval` makes for each window."""

    @abstractmethod
    def interval(self, fit: Fit, windows: Windows, notes: Notes) -> PivotInterval:
        """Estimate on the windows; raises `Undefined` with the rows of a bad one."""

    def inference(self, fit: Fit, notes: Notes) -> Inference:
        """Return the method's interval, or name the batch on which it fails."""
        windows = self._windows(fit)
        fit.statistic.review(fit.sample, windows.size, notes)
        serial.review_effects(fit, notes)
        try:
            with fit.work.counting(
                len(windows.starts) * self.passes(fit, windows), " batches"
            ):
                interval = self.interval(fit, windows, notes)
        except Undefined as problem:
            raise self._refusal(problem, fit) from problem.__cause__
        batches = replace(Batches.of(fit, windows), settings=self.settings)
        return Inference(interval, self.method, batches=batches)

    def _windows(self, fit: Fit) -> Windows:
        return self.plan.windows(len(fit.data), fit.statistic.slides(fit.sample))

    def _refusal(self, problem: Undefined, fit: Fit) -> Exception:
        def attempt(plan: BatchPlan) -> object:
            other = replace(self, plan=plan)
            return other.interval(fit, other._windows(fit), Notes())

        remedy = serial.remedy(fit, "the default, method='auto'")
        other = remedy * (self.plan.behind is None)
        return undefined.on_a_batch(problem, fit, self.plan, attempt, other)
