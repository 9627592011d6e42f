"""What an interval is made from: the estimate, its replicates and their extras."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import ObstatError
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.reductions.base import Replicates
from obstat.inference.spread import Spread, standardized
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class BootstrapDistribution:
    """BCa needs each unit's ``influence``; studentizing, the ``original`` errors.

    Each unit may stand for its ``counts`` of identical ones.
    """

    estimate: Floats
    replicates: Replicates
    influence: Floats | None = None
    original: Spread | None = None
    counts: Floats | None = None

    @property
    def count(self) -> int:
        """The number of replicates."""
        return len(self.replicates.values)

    @functools.cached_property
    def deviations(self) -> Moments:
        """The moments of the replicates less the estimate."""
        return Moments.of([(self.replicates.values - self.estimate).T])

    @functools.cached_property
    def spread(self) -> Spread:
        """The replicates' covariance; that of a single one is about the estimate."""
        if self.count == 1:
            return self.spread_about_estimate
        errors = self.deviations.norm / (self.count - 1) ** 0.5
        return Spread(self.estimate, errors, self.deviations.correlation)

    @property
    def spread_about_estimate(self) -> Spread:
        """The mean products of the replicates less the estimate."""
        moments = self.deviations.about(np.zeros(len(self.estimate)))
        return Spread(
            self.estimate, moments.norm / self.count**0.5, moments.correlation
        )

    def snapped(self, resolution: Floats | float) -> "BootstrapDistribution":
        """Make replicates that differ from the estimate by rounding equal to it."""
        values = self.replicates.values
        rounding = np.spacing(np.abs(self.estimate))
        gaps = np.abs(values - self.estimate)
        flat = gaps.max(axis=0) <= 16 * np.maximum(rounding, resolution)
        tied = flat | (gaps <= 2 * rounding + 1e-11 * np.median(gaps[:999], axis=0))
        values = np.where(tied, self.estimate, values)
        return replace(self, replicates=replace(self.replicates, values=values))

    def combined(self, weights: Floats) -> "BootstrapDistribution":
        """Return the distribution of ``weights @ parameters``."""
        estimate = weights @ self.estimate
        # Through the deviations, so that ties with the estimate stay ties.
        moves = (self.replicates.values - self.estimate) @ weights.T
        moves *= self.spread.combined(weights)[0].errors > 0
        replicates = Replicates(estimate + moves)
        original = None
        if self.original is not None:
            replicates = _with_errors(replicates.values, self.replicates, weights)
            original = self.original.combined(weights)[0]
        influence = None if self.influence is None else self.influence @ weights.T
        return BootstrapDistribution(
            estimate, replicates, influence, original, self.counts
        )


def _with_errors(values: Floats, source: Replicates, weights: Floats) -> Replicates:
    """Give combinations the standard errors that follow from their parameters'."""
    assert source.errors is not None
    if source.correlation is not None:
        errors, parts = standardized(
            weights * source.errors[:, None], source.correlation
        )
        return Replicates(values, errors, parts @ source.correlation @ parts.mT)
    if (np.count_nonzero(weights, axis=1) > 1).any():
        raise ObstatError(
            "this studentized fit holds no correlations with which to combine "
            "parameters; fit again with another `interval`, or with fewer parameters"
        )
    return Replicates(values, source.errors @ np.abs(weights).T)
