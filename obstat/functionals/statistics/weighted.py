"""Means, quantiles and regressions whose rows have weights."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import outcomes
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Needs, Sample
from obstat.functionals.base import Estimate, Estimator, Functional, Undefined
from obstat.functionals.reductions.order import around
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.smooth import LEAST_SHARE, Smooth, StandardisedSeries
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class Weighted(Functional):
    """A mean or a quantile, or its regression, with a weight for each row."""

    statistic: Mean | Quantile
    weights: Any

    _regresses = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return f"weighted {self.statistic.label}"

    def _label_on(self, sample: Sample) -> str:
        return f"weighted {self.statistic._label_on(sample)}"

    @property
    def needs(self) -> Needs:
        """The weights."""
        return replace(self.statistic.needs, numbers={"weights": self.weights})

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Check the weights, and put the rows in the form that the estimator takes."""
        name = self.weights if isinstance(self.weights, str) else "weights"
        weights = sample.extras["weights"]
        outcomes.refuse_negative(pd.Series(weights, sample.rows, name=name))
        if not weights.any():
            raise ObstatError(f"`{name}` is 0 in every row; give some rows a weight")
        weights = weights / weights.max()
        kept = {name: v for name, v in sample.extras.items() if name == COUNTS}
        sample = replace(sample, extras={**kept, "weights": weights})
        is_mean = isinstance(self.statistic, Mean)
        if sample.x is not None:
            # Each loss is homogeneous, so a row's weight can go into the row.
            factor = np.sqrt(weights) if is_mean else weights
            scaled = sample.with_responses(
                [y * factor for y in sample.y], sample.y_names
            )
            return self.statistic.prepare(replace(scaled, x=sample.x * factor[:, None]))
        if isinstance(self.statistic, Quantile):
            return WeightedQuantile(self.statistic), sample
        origins = tuple(float(np.median(y[:1001])) for y in sample.y)
        series = [
            (y - origin) * weights for y, origin in zip(sample.y, origins, strict=True)
        ]
        return WeightedMean(origins), sample.with_responses(
            [*series, weights], [*sample.y_names, name]
        )


@dataclass(frozen=True)
class WeightedMean(Smooth):
    """Its series are the weighted responses, less their origins, and the weight."""

    origins: tuple[float, ...]
    label = "weighted mean"
    locates = True
    separable = False

    def _names(self, sample: Sample) -> tuple[str, ...]:
        return sample.y_names[:-1]

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        *tops, bottom = (one.centre + one.scale * one.mean(one.z) for one in series)
        if len(bottom) > 1:
            bottom[bottom <= LEAST_SHARE * series[-1].scale] = np.nan
        elif bottom[0] <= 0:
            raise Undefined(f"`{series[-1].name}` is always 0")
        return [
            origin + top / bottom
            for origin, top in zip(self.origins, tops, strict=True)
        ]


@dataclass(frozen=True)
class WeightedQuantile(Estimator):
    """The smallest value with at least a share q of the weight at or below it."""

    plain: Quantile
    locates = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return f"weighted {self.plain.label}"

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the quantile of each response."""
        weights = sample.extras["weights"]
        values = []
        if not weights.any():
            raise Undefined("every weight is 0")
        for y in sample.y:
            rising, shares = cumulative(y, weights)
            values.append(rising[np.searchsorted(shares, self.plain.q * (1 - 1e-12))])
        return Estimate(sample.y_names, np.array(values))

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats]:
        """Return series whose means move as the share of weight above the quantile."""
        weights = sample.extras["weights"] / sample.extras["weights"].mean()
        out = []
        for y, value in zip(sample.y, whole.value, strict=True):
            marks = min(
                y > value, y >= value, key=lambda m: abs(weights @ m / len(y) - 0.5)
            )
            out.append(weights * (marks - weights @ marks / len(y)))
        return out

    def shortest(self, sample: Sample) -> int:
        """Return the rows at which the most extreme one is about this quantile."""
        return self.plain.shortest(sample)

    def review(self, sample: Sample, size: int, notes: Notes) -> None:
        """Warn if a batch holds too few rows of the tail."""
        self.plain.review(sample, size, notes)


def cumulative(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the values that have weight, in order, and the share of it up to each."""
    rows = np.flatnonzero(weights)
    rows = rows[np.argsort(y[rows])]
    running = weights[rows].cumsum()
    return y[rows], running / running[-1]


def sparsities(statistic: Quantile | WeightedQuantile, sample: Sample) -> Floats:
    """Return the slope of each response's quantile function (Siddiqui 1960).

    The stretch over which it is taken widens until the function rises there.
    """
    q = statistic.q if isinstance(statistic, Quantile) else statistic.plain.q
    weights = sample.extras.get(
        COUNTS if isinstance(statistic, Quantile) else "weights"
    )
    slopes = []
    for y in sample.y:
        levels = np.array(around(q, sample.nobs if COUNTS in sample.extras else len(y)))
        while True:
            ends = np.quantile(y, levels, method="inverted_cdf", weights=weights)
            if np.ptp(ends) or np.ptp(levels) >= 1:
                break
            levels = np.clip(levels + np.ptp(levels) * np.array([-1, 1]), 0, 1)
        slopes.append(np.ptp(ends) / np.ptp(levels))
    return np.array(slopes)
