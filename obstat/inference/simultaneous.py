"""Several parameters at once, from their joint replicates."""

import numpy as np

from obstat.frames.arguments.counting import count_within
from obstat.inference.bootstrap_distribution import BootstrapDistribution
from obstat.laws.empirical import EmpiricalDistribution
from obstat.native import Floats


def common_tails(candidates: Floats, alpha: float, sides: int) -> tuple[float, float]:
    """Return the tails, below and above, at which all limits hold together.

    That is where a share ``alpha`` of the replicates has some parameter as far out.
    """
    count, width = candidates.shape
    if width < 2:
        return alpha / sides, alpha / sides
    lower, upper = np.full((2, count), count)
    for column in candidates.T:
        rising = np.sort(column)
        lower = np.minimum(lower, rising.searchsorted(column, "right"))
        upper = np.minimum(upper, count - rising.searchsorted(column, "left"))
    if sides == 2:
        lower = upper = np.minimum(lower, upper)
    allowed = min(count_within(alpha, count + 1), count - 1)
    low, high = (
        np.clip(
            (np.sort(depth)[allowed] - 1) / (count + 1),
            alpha / sides / width,
            alpha / sides,
        )
        for depth in (lower, upper)
    )
    return float(low), float(high)


def wald(
    boot: BootstrapDistribution, null: Floats | float
) -> tuple[float, EmpiricalDistribution]:
    """Measure distance in the replicates' covariance."""
    spread = boot.spread
    count = boot.count
    statistic = spread.distance(null)
    moves = boot.replicates.values - boot.estimate - boot.deviations.centre
    ratios = moves / spread.errors
    inside = (ratios * np.linalg.solve(spread.correlation, ratios.T).T).sum(axis=1)
    # As the estimate is, each replicate must be measured against the others alone.
    rest = np.maximum((count - 1) ** 2 - count * inside, 1e-300)
    with np.errstate(over="ignore"):
        outside = count * (count - 2) * inside / rest
    return statistic, EmpiricalDistribution(np.sort(outside), f"{count:,} resamples")


def studentized_wald(
    boot: BootstrapDistribution, ratios: Floats, null: Floats | float
) -> tuple[float, EmpiricalDistribution]:
    """Measure each distance in the covariance that its own rows estimate."""
    own = boot.original
    correlation = boot.replicates.correlation
    assert correlation is not None
    assert own is not None
    values, vectors = np.linalg.eigh(correlation)
    along = (np.clip(ratios, -1e100, 1e100)[:, None] @ vectors)[:, 0]
    draws = (along**2 / np.maximum(values, 1e-14)).sum(axis=1)
    return own.distance(null), EmpiricalDistribution(
        np.sort(draws), f"{len(draws):,} studentized resamples"
    )
