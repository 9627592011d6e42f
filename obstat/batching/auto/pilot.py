"""method="auto": OB-I, with batches and critical values that suit the series."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.batching.auto import persistence as shapes
from obstat.batching.auto.adjusted_pivot import AdjustedPivot
from obstat.batching.auto.influence import Influence, influence
from obstat.batching.auto.persistence import PersistenceAndSkewness
from obstat.batching.auto.woodruff import OrderStatistics, WoodruffInterval
from obstat.batching.plan import DEFAULT_BETA, BatchPlan
from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.functionals.base import Windows
from obstat.functionals.evaluation import Evaluation
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import WeightedQuantile, cumulative
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec
from obstat.laws.pivots import LimitPivot
from obstat.native import Floats
from obstat.report import numbers

#: A series shorter than this many autocorrelation times is too short for any method.
SHORTEST_SERIES = 5
# Smaller batches would gain under 4% in width, and see less of a slow component.
_SMALLER_BETAS = (1 / 16, 1 / 8)
# A smaller batch must last this many autocorrelation times, which keeps its bias to 2%;
# this many rows; and this many times the rows that determine the statistic.
_TIMES_A_BATCH, _ROWS_A_BATCH, _TIMES_SHORTEST = 25, 500, 50
# The probability that a stationary series is said to trend.
_FALSE_TREND = 0.001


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
        rows = max(_ROWS_A_BATCH, _TIMES_SHORTEST * statistic.shortest(sample))
        needed = max(rows / len(sample), _TIMES_A_BATCH / self.shape.cautious.min())
        beta = next((beta for beta in _SMALLER_BETAS if beta >= needed), None)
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
        if not isinstance(statistic, Quantile | WeightedQuantile):
            return scaled
        marked = sample.with_responses(self.influence.series, sample.y_names)
        shares = Evaluation(Mean(), marked, self.evaluation.work)
        moments = shares.moments(windows).about(np.zeros(len(sample.y)))
        errors = moments.norm * math.sqrt(
            windows.size / (len(sample) - windows.size) / moments.count
        )
        errors[errors < 1e-14] = 0  # an exact cycle leaves only rounding
        order_statistics = [
            OrderStatistics.of(y, statistic.q, error)
            if isinstance(statistic, Quantile)
            else OrderStatistics.of_shares(
                *cumulative(y, sample.extras["weights"]), statistic.plain.q, error
            )
            for y, error in zip(sample.y, errors.tolist(), strict=True)
        ]
        return WoodruffInterval.of(
            scaled, order_statistics, np.ones(len(order_statistics))
        )

    def explain(
        self, confidence: PivotInterval, beta: float, spec: IntervalSpec, notes: Notes
    ) -> None:
        """Say what was chosen, and what that did to the interval."""
        pivot, names = confidence.pivot, self.evaluation.whole.names
        assert isinstance(pivot, AdjustedPivot)
        tail = min(spec.tail(None), 0.25)
        place = int(np.argmin(self.shape.cautious))
        widening = pivot.distributions[place].widening(tail)
        text = f"method='auto' chose OB-I with beta = {beta:.3g}."
        if widening > 1.02:
            subject = (
                "The series" if len(names) == 1 else f"For `{names[place]}`, the series"
            )
            text += (
                f" {subject} is about {numbers.count(self.shape.pieces[place])} "
                "autocorrelation times long, which widens the interval by "
                f"{widening - 1:.0%}."
            )
        place = int(np.argmax(np.abs(pivot.skew)))
        low, high = (abs(float(side[place])) for side in pivot.points(tail))
        if max(low, high) > 1.02 * min(low, high):
            owner = "" if len(names) == 1 else f" of `{names[place]}`"
            text += (
                f" Skew moves the {'upper' if low > high else 'lower'} limit{owner} "
                f"out by {max(low, high) / min(low, high) - 1:.0%}."
            )
        if isinstance(confidence, WoodruffInterval):
            text += (
                " The limits are Woodruff's, from the share of rows below the quantile."
            )
            limits = zip(
                confidence.order_statistics, *confidence.limits(tail), strict=True
            )
            if any(a < one.values[0] or b > one.values[-1] for one, a, b in limits):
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
        found: dict[str, list[str]] = {_TRENDS: [], _WANDERS: [], _SHORT: []}
        for name, z, pieces, is_flat in zip(
            names, self.influence.blocks, self.shape.pieces, flat, strict=True
        ):
            if is_flat:
                continue
            if shapes.trend_tail(z) < _FALSE_TREND / count:
                found[_TRENDS].append(name)
            elif shapes.wanders(z, self.influence.width):
                found[_WANDERS].append(name)
            elif pieces < SHORTEST_SERIES:
                found[_SHORT].append(name)
        for text, among in found.items():
            if among:
                notes.warn(
                    text.format(f"`{among[0]}`" if len(among) == 1 else listing(among))
                )
        return any(found.values())


_TRENDS = (
    "The estimate of {} trends from the start of the series to its end, so there may "
    "be no one value to estimate, and the interval cannot be trusted. Remove the "
    "trend or a warm-up, or take differences."
)
_WANDERS = (
    "The series behind {} looks like a random walk. Either it has no level to return "
    "to, or it is too short to show one, and the interval may miss often. Take "
    "differences, or get a much longer series."
)
_SHORT = (
    f"The series behind {{}} is under {SHORTEST_SERIES} autocorrelation times long, "
    "which is too short for any method, and the interval may miss often. Get a longer "
    "series."
)
