"""Statistics of cells that each stand for several rows, at the cost of the cells.

A regression takes the counts as weights. Any other statistic takes them through its
`Reduction`.
"""

from dataclasses import replace

import numpy as np

from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.functionals.regression.linearisation import is_linearisable
from obstat.functionals.statistics.smooth import Smooth
from obstat.native import Floats


def estimate_of(
    statistic: Estimator, sample: Sample, start: Estimate | None = None
) -> Estimate:
    """Return the statistic of the rows, or of those that the cells stand for."""
    counts = sample.extras.get(COUNTS)
    if counts is None or is_linearisable(statistic):
        return statistic.estimate(sample, start)
    reduction = statistic.reduction(sample)
    assert reduction is not None
    if isinstance(statistic, Smooth):
        names = statistic._names(sample)
    else:
        names = (start or statistic.estimate(sample)).names
    with np.errstate(all="ignore"):
        values = reduction.of_counts(counts)
    if not np.isfinite(values).all():
        raise Undefined("the rows that the counts stand for do not determine it")
    return Estimate(names, values)


def recounted(statistic: Estimator, sample: Sample, counts: Floats) -> Sample:
    """Return a prepared sample with other counts, less the cells that have none."""
    extras = dict(sample.extras)
    x = sample.x
    y = sample.y
    for name in (name for name in sample.extras if name.endswith(COUNTS)):
        ratios = counts / extras[name]
        extras[name] = counts
    if is_linearisable(statistic):
        extras["weights"] = extras["weights"] * ratios
    if isinstance(statistic, LeastSquares):
        # The roots of the weights are in its rows.
        assert x is not None
        roots = np.sqrt(ratios)
        x = x * roots[:, None]
        y = tuple(own * roots for own in y)
    cells = replace(sample, x=x, y=y, extras=extras)
    return cells.resampled(np.flatnonzero(counts))


def counts_of(sample: Sample) -> Floats | None:
    """Return the counts of a prepared sample, which may serve several statistics."""
    return sample.extras.get(COUNTS, sample.extras.get(f"0 {COUNTS}"))
