"""Intervals and tests of the form estimate plus a multiple of its standard error."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from obstat.inference.protocols import Limits, NullDistribution, Pivot, Points
from obstat.laws.joint import LargestRatio
from obstat.laws.student import WelchPivot
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class Spread:
    """Estimates, and their covariance as standard errors and a correlation matrix."""

    centre: Floats
    errors: Floats
    correlation: Floats

    @classmethod
    def of(cls, centre: Floats, covariance: Floats, units: Floats) -> "Spread":
        """Take a covariance that is measured in the given units."""
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        divisor = np.where(errors == 0, np.inf, errors)
        return cls(centre, errors * units, covariance / divisor / divisor[:, None])

    def ratios(self, null: Floats | float) -> Floats:
        """Return the t ratios; 0 / 0 is NaN."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return (self.centre - null) / self.errors

    def combined(self, weights: Floats) -> tuple["Spread", Floats]:
        """Return the spread of ``weights @ centre``, and its ratios' weights."""
        errors, parts = standardized(weights * self.errors, self.correlation)
        correlation = parts @ self.correlation @ parts.T
        return Spread(weights @ self.centre, errors, correlation), parts

    def distance(self, null: Floats | float) -> float:
        """Return the Wald statistic."""
        if not self.errors.all() or np.linalg.eigvalsh(self.correlation)[0] < 1e-12:
            raise np.linalg.LinAlgError("the correlation matrix is singular")
        ratios = self.ratios(null)
        return float(ratios @ np.linalg.solve(self.correlation, ratios))

    def largest(self, null: Floats | float) -> float:
        """Return the largest squared t ratio."""
        if not self.errors.all():
            raise np.linalg.LinAlgError("a constraint has no variance")
        return float(np.square(self.ratios(null)).max())


def standardized(parts: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Return the standard errors of ``parts @ ratios``, and the parts over them.

    Both arguments may be stacks of matrices.
    """
    # In units of each row's largest part, so that no square leaves a float's range.
    unit = np.abs(parts).max(axis=-1)
    parts = parts / np.where(unit == 0, 1, unit)[..., None]
    norms = np.sqrt(np.maximum((parts @ correlation * parts).sum(axis=-1), 0))
    norms[norms < 1e-7] = 0  # nothing but rounding is left
    return norms * unit, parts / np.where(norms == 0, np.inf, norms)[..., None]


@dataclass(frozen=True, eq=False)
class PivotInterval:
    """Confidence from the distribution of the t ratios."""

    spread: Spread
    pivot: Pivot
    #: Whether a combination's error is measured anew, and not from the covariance.
    remeasures: ClassVar[bool] = False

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
        statistic, count = self.spread.distance(null), len(self.spread.centre)
        if isinstance(self.pivot, WelchPivot) and self.pivot.df <= count - 1:
            # Hotelling's distribution does not exist for so few degrees of freedom.
            return self.spread.largest(null), LargestRatio(count, self.pivot.df)
        return statistic, self.pivot.wald(self.spread.correlation, n_sims)

    def _at(self, points: Points) -> Limits:
        centre, errors = self.spread.centre, self.spread.errors
        return centre - points[1] * errors, centre - points[0] * errors
