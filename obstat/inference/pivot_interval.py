"""Intervals and tests of the form estimate plus a multiple of its standard error."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from obstat.inference.protocols import (
    Confidence,
    Limits,
    NullDistribution,
    Pivot,
    Points,
)
from obstat.inference.spread import Spread
from obstat.laws.joint import LargestRatio
from obstat.laws.student import WelchPivot
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class PivotInterval(Confidence):
    """Confidence from the distribution of the t ratios."""

    spread: Spread
    pivot: Pivot
    #: Whether a combination's error is measured anew, and not from the covariance.
    remeasures: ClassVar[bool] = False

    @property
    def df(self) -> Floats | float:
        """The degrees of freedom of each t ratio."""
        return self.pivot.df

    @property
    def remeasured(self) -> Spread | None:
        """The spread behind a combination's limits, unless the covariance gives it."""
        return self.spread if self.remeasures else None

    @property
    def leading(self) -> "PivotInterval":
        """The one method that weighs most in these limits."""
        return self

    @property
    def exact(self) -> np.ndarray:
        """Which parameters have limits that are no multiple of a standard error."""
        return np.zeros(len(self.spread.centre), bool)

    @property
    def thin(self) -> Floats:
        """The weight of the events' own likelihood, in each parameter's limits."""
        return np.zeros(len(self.spread.centre))

    @property
    def if_normal(self) -> "PivotInterval":
        """The same with no allowance for skew or kurtosis, if that can be taken out."""
        return self

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        return self._at(self.pivot.points(tail))

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        varying = self.spread.errors > 0
        if varying.sum() < 2:
            return self.limits(alpha / sides)
        among = self.spread.correlation[np.ix_(varying, varying)]
        return self._at(self.pivot.joint_points(alpha, sides, among))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        ratios = self.spread.ratios(null)
        # 0 / 0 is a zero-width interval at the null, which never leaves it out.
        under, over = np.where(np.isnan(ratios), 1, self.pivot.tails(ratios))
        return under, over

    def combined(self, weights: Floats) -> "PivotInterval":
        """Return the confidence for ``weights @ parameters``."""
        spread, parts = self.spread.combined(weights)
        return PivotInterval(spread, self.pivot.combined(parts))

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        statistic = self.spread.distance(null)
        count = len(self.spread.centre)
        if isinstance(self.pivot, WelchPivot) and self.pivot.df <= count - 1:
            # Hotelling's distribution does not exist for so few degrees of freedom.
            return self.spread.largest(null), LargestRatio(count, self.pivot.df)
        return statistic, self.pivot.wald(self.spread.correlation, n_sims)

    def _at(self, points: Points) -> Limits:
        centre = self.spread.centre
        errors = self.spread.errors
        return centre - points[1] * errors, centre - points[0] * errors
