"""Any statistic to first order: a weighted sum of its rows' errors."""

import math

import numpy as np

from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator
from obstat.functionals.reductions.order import around
from obstat.functionals.regression.linearisation import Linearisable, Linearisation
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import WeightedQuantile
from obstat.native import Floats


def linear_forms(
    statistic: Estimator, sample: Sample, whole: Estimate
) -> list[Linearisation] | None:
    """Return one for each run of the parameters, or None if only refits can tell."""
    if isinstance(statistic, Linearisable):
        return statistic.linearised(sample, whole)
    n, series = len(sample), statistic.averaged(sample)
    factors = np.ones(len(whole.names))
    if isinstance(statistic, Quantile | WeightedQuantile):
        series, factors = (
            tuple(statistic.influence(sample, whole)),
            sparsities(statistic, sample),
        )
    elif series is None:
        if (reduction := statistic._reduction_at(sample, whole)) is None:
            return None
        series, factors = tuple(reduction.influence().T), factors * (n - 1)
    z = np.broadcast_to(n**-0.5, (1, n))
    return [
        Linearisation(z, np.array([[factor / math.sqrt(n)]]), _centred(values))
        for values, factor in zip(series, factors.tolist(), strict=True)
    ]


def _centred(values: Floats) -> Floats:
    values = values - values[0]
    return values - values.mean()


def sparsities(statistic: Quantile | WeightedQuantile, sample: Sample) -> Floats:
    """Return each quantile function's slope, over a stretch in which it rises."""
    plain = isinstance(statistic, Quantile)
    q = statistic.q if isinstance(statistic, Quantile) else statistic.plain.q
    weights, out = None if plain else sample.extras["weights"], np.zeros(len(sample.y))
    for j, y in enumerate(sample.y):
        levels = np.array(around(q, len(y)))
        while (
            not (
                rise := np.ptp(
                    np.quantile(y, levels, method="inverted_cdf", weights=weights)
                )
            )
            and np.ptp(levels) < 1
        ):
            levels = np.clip(levels + np.ptp(levels) * np.array([-1, 1]), 0, 1)
        out[j] = rise / np.ptp(levels)
    return out
