"""Multiples of single parameters, whose limits are those multiples of their limits."""

from dataclasses import dataclass

import numpy as np

from obstat.inference.pivot_interval import Spread
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.native import Floats


def factors_of(weights: Floats) -> Floats:
    """Return each row's one weight, or 1 for a row that has several."""
    is_single = np.count_nonzero(weights, axis=1) == 1
    return np.where(is_single, weights.sum(axis=1), 1.0)


def picks_of(weights: Floats) -> np.ndarray:
    """Tell which rows pick one parameter as it is."""
    return (np.count_nonzero(weights, axis=1) == 1) & (weights.sum(axis=1) == 1)


def combined_bounds(
    bounds: tuple[Floats | float, Floats | float], weights: Floats
) -> Limits:
    """Return the bounds of multiples of single parameters; sums get none."""
    places = np.abs(weights).argmax(axis=1)
    own = np.array([np.broadcast_to(b, weights.shape[1])[places] for b in bounds])
    own = np.sort(own * factors_of(weights), axis=0) + 0.0
    is_single = np.count_nonzero(weights, axis=1) == 1
    low, high = np.where(is_single, own, [[-np.inf], [np.inf]])
    return low, high


def combination(confidence: Confidence, weights: Floats) -> Confidence:
    """Return the confidence for ``weights @ parameters``.

    A multiple of one parameter keeps that one's limits, exact ones included.
    """
    factors = factors_of(weights)
    if (factors == 1).all():
        return confidence.combined(weights)
    return RescaledInterval(confidence.combined(weights / factors[:, None]), factors)


@dataclass(frozen=True, eq=False)
class RescaledInterval(Confidence):
    """Confidence for ``factors`` times the parameters of ``source``."""

    source: Confidence
    factors: Floats

    @property
    def df(self) -> Floats | float:
        """The degrees of freedom of each t ratio."""
        return self.source.df

    @property
    def remeasured(self) -> Spread | None:
        """The spread behind the limits, if it was measured anew."""
        own = self.source.remeasured
        if own is None:
            return None
        signs = np.sign(self.factors)
        return Spread(
            own.centre * self.factors,
            own.errors * np.abs(self.factors),
            own.correlation * np.outer(signs, signs),
        )

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        return self._swapped(self.factors * self.source.limits(tail))

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        if sides == 1 and np.ptp(np.sign(self.factors)):
            # One side of these is both sides of the source, so Bonferroni's rule.
            return self.limits(alpha / len(self.factors))
        return self._swapped(self.factors * self.source.joint_limits(alpha, sides))

    def tails(self, null: Floats | float) -> Limits:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        return self._swapped(np.array(self.source.tails(null / self.factors)))

    def combined(self, weights: Floats) -> Confidence:
        """Return the confidence for ``weights @ parameters``."""
        return combination(self.source, weights * self.factors)

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self.source.wald(null / self.factors, n_sims)

    def _swapped(self, pair: Floats) -> Limits:
        first, second = np.where(self.factors > 0, pair, pair[::-1])
        return first, second
