"""method="auto": OB-I, with batches and critical values that suit the series."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.batching.auto.influence import Influence, influence
from obstat.batching.auto.woodruff import WoodruffInterval
from obstat.batching.plan import DEFAULT_BETA, BatchPlan
from obstat.errors import Notes
from obstat.frames.sample import Sample
from obstat.functionals.base import Windows
from obstat.functionals.evaluation import Evaluation
from obstat.functionals.several import parts_of
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import WeightedQuantile
from obstat.inference import persistence as shapes
from obstat.inference.adjusted_pivot import AdjustedPivot, shorter_beta
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.quantile_limits import OrderStatistics
from obstat.inference.spec import IntervalSpec
from obstat.laws.pivots import LimitPivot
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class PilotEstimates:
    """What "auto" learns from a statistic's influence series."""

    evaluation: Evaluation
    influence: Influence
    shape: PersistenceAndSkewness

    @classmethod
    def of(cls, evaluation: Evaluation, beta: float) -> "PilotEstimates":
        """Measure the series; raises `Undefined` if batches of ``beta`` do."""
        found = influence(evaluation, max(beta, DEFAULT_BETA))
        return cls(evaluation, found, PersistenceAndSkewness.of(found.blocks))

    @property
    def ess(self) -> Floats:
        """The effective sample size; a lower bound, if only blocks were measured."""
        found = self.influence
        dilution = 1 / found.width if found.dilution is None else found.dilution
        ess = len(self.evaluation.sample) * dilution / self.shape.inflation
        return np.where(self.shape.variance > 0, ess, np.nan)

    def smaller(self, plan: BatchPlan) -> BatchPlan | None:
        """Return shorter batches, if they are long enough; they narrow the interval."""
        statistic, sample = self.evaluation.statistic, self.evaluation.sample
        beta = shorter_beta(
            len(sample), statistic.shortest(sample), self.shape.cautious.min()
        )
        # A few blocks cannot show that the memory is short.
        resolved = self.influence.dilution is not None or statistic.slides(sample)
        return replace(plan, beta=beta) if beta and resolved else None

    def confidence(self, plain: PivotInterval, windows: Windows) -> PivotInterval:
        """Return what replaces OB-I's own intervals and tests."""
        assert isinstance(plain.pivot, LimitPivot)
        statistic, sample = self.evaluation.statistic, self.evaluation.sample
        pivot = AdjustedPivot.of(
            plain.pivot, len(sample), windows, self.influence.blocks, self.shape
        )
        scaled = PivotInterval(plain.spread, pivot)
        order_statistics: list[OrderStatistics | None] = []
        for part, rows, whole in parts_of(statistic, sample, self.evaluation.whole):
            first, count = len(order_statistics), len(whole.names)
            if isinstance(part, Quantile | WeightedQuantile):
                marks = self.influence.series[first : first + count] or part.influence(
                    rows, whole
                )
                errors = self._share_errors(
                    rows.with_responses(marks, rows.y_names), windows
                )
                order_statistics += OrderStatistics.of_each(part, rows, errors)
            else:
                order_statistics += [None] * count
        if not any(order_statistics):
            return scaled
        return WoodruffInterval.of(
            scaled, order_statistics, np.ones(len(order_statistics))
        )

    def _share_errors(self, marked: Sample, windows: Windows) -> Floats:
        """Return OB-I's error for the share of rows on one side of each quantile."""
        shares = Evaluation(Mean(), marked, self.evaluation.work)
        moments = shares.moments(windows).about(np.zeros(len(marked.y)))
        errors = moments.norm * math.sqrt(
            windows.size / (len(marked) - windows.size) / moments.count
        )
        errors[errors < 1e-14] = 0  # an exact cycle leaves only rounding
        return errors

    def explain(
        self, confidence: PivotInterval, beta: float, spec: IntervalSpec, notes: Notes
    ) -> None:
        """Say what was chosen, and what that did to the interval."""
        pivot, names = confidence.pivot, self.evaluation.whole.names
        assert isinstance(pivot, AdjustedPivot)
        tail = min(spec.tail(None), 0.25)
        text = pivot.explained(self.shape, names, beta, tail)
        if isinstance(confidence, WoodruffInterval):
            text += (
                " The limits are Woodruff's, from the share of rows below the quantile."
            )
            limits = zip(
                confidence.order_statistics, *confidence.limits(tail), strict=True
            )
            if any(
                one and (a < one.values[0] or b > one.values[-1])
                for one, a, b in limits
            ):
                text += " One lies beyond all the rows, and is extrapolated."
        notes.add(text)

    def review(self, flat: Any, notes: Notes) -> bool:
        """Warn of series that trend, wander or are too short; tell whether any do."""
        names, (count, length) = (
            self.evaluation.whole.names,
            self.influence.blocks.shape,
        )
        if length < shapes.LEAST_BLOCKS:
            notes.add(f"{length} rows are too few to show any persistence or skew.")
            return False
        found = shapes.troubles(
            self.influence.blocks, self.influence.width, self.shape.pieces, count
        )
        return shapes.review(names, np.where(flat, "", found).tolist(), notes)
