"""The interval of Woodruff (1952) for a quantile, from order statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat.inference.adjusted_pivot import AdjustedPivot
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.protocols import Limits
from obstat.inference.quantile_limits import OrderStatistics
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class WoodruffInterval(PivotInterval):
    """Quantiles' intervals, as the values whose share of rows below could be q.

    Parameter j is ``factors[j]`` times the quantile of ``order_statistics[j]``, or no
    quantile if that is None.
    """

    pivot: AdjustedPivot
    order_statistics: Sequence[OrderStatistics | None]
    factors: Floats

    @classmethod
    def of(
        cls,
        scaled: PivotInterval,
        order_statistics: Sequence[OrderStatistics | None],
        factors: Floats,
    ) -> "WoodruffInterval":
        """Take over from plain intervals; the sorted rows supply the skew."""
        assert isinstance(scaled.pivot, AdjustedPivot)
        others = [one is None for one in order_statistics]
        pivot = replace(scaled.pivot, skew=scaled.pivot.skew * others)
        return cls(scaled.spread, pivot, order_statistics, factors)

    @property
    def varies(self) -> bool:
        """Whether the batches differ in every share."""
        return all(one and one.error for one in self.order_statistics)

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        each = zip(
            self.order_statistics,
            self.factors,
            self.pivot.points(tail)[1].tolist(),
            np.transpose(PivotInterval.limits(self, tail)),
            strict=True,
        )
        low, high = np.array(
            [
                [f * one.limit(t, side) for side in (f < 0, f > 0)] if one else plain
                for one, f, t, plain in each
            ]
        ).T
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        varying = self.spread.errors > 0
        if varying.sum() < 2 or not varying.all():
            return self.limits(alpha / sides / len(varying))
        return self.limits(self.pivot.joint_tail(alpha, sides, self.spread.correlation))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        each = zip(
            self.order_statistics,
            self.factors.tolist(),
            (null / self.factors).tolist(),
            self.pivot.distributions,
            np.transpose(PivotInterval.tails(self, null)),
            strict=True,
        )
        under, over = np.array(
            [
                [distribution.tail(one.ratio(at, side)) for side in (f < 0, f > 0)]
                if one
                else plain
                for one, f, at, distribution, plain in each
            ]
        ).T
        return under, over

    def combined(self, weights: Floats) -> PivotInterval:
        """Return the confidence for ``weights @ parameters``."""
        scaled = PivotInterval.combined(self, weights)
        if (np.count_nonzero(weights, axis=1) != 1).any():
            return scaled
        places = np.abs(weights).argmax(axis=1)
        picked = AdjustedPivot.combined(
            self.pivot, np.eye(len(self.order_statistics))[places]
        )
        order_statistics = [self.order_statistics[place] for place in places]
        return self.of(
            replace(scaled, pivot=picked), order_statistics, weights @ self.factors
        )
