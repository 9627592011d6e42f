"""Student's t and the normal, as the distribution of t ratios."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.laws import joint
from obstat.laws.distributions import ob_t
from obstat.native import Floats

# The bisection of `matching_df`.
_LEAST_DF = 0.1
_MOST_DF = 1e6
_HALVINGS = 40


def matching_df(points: Floats | float) -> Floats:
    """Return the degrees of freedom at which Student's t has these 97.5% points.

    They are infinite for a point that is no further out than the normal's.
    """
    from scipy import special

    low = np.full(np.shape(points), math.log(_LEAST_DF))
    high = np.full(np.shape(points), math.log(_MOST_DF))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_wider = special.stdtrit(np.exp(middle), 0.975) > points
        low = np.where(is_wider, middle, low)
        high = np.where(is_wider, high, middle)
    return np.where(high < math.log(_MOST_DF), np.exp(high), math.inf)


@dataclass(frozen=True)
class StudentPivot:
    """Student's t with ``df`` degrees of freedom; the normal by default."""

    df: float = math.inf

    def points(self, tail: float) -> tuple[float, float]:
        """Return the quantiles with probability ``tail`` below and above them."""
        from scipy import special

        if self.df == math.inf:
            point = float(special.ndtri(tail))
        else:
            point = float(special.stdtrit(self.df, tail))
        return point, -point

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        from scipy import special

        if self.df == math.inf:
            return special.ndtr(-ratios), special.ndtr(ratios)
        return special.stdtr(self.df, -ratios), special.stdtr(self.df, ratios)

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[float, float]:
        """Return `points` that hold for all parameters at once."""
        if self.df < math.inf:
            # Few degrees leave the correlations unknown, and Bonferroni needs none.
            return self.points(alpha / (sides * len(correlation)))
        point = joint.largest_ratio(ob_t("OB-I", 0), correlation, alpha, sides, 0)
        return -point, point

    def combined(self, weights: Floats) -> "StudentPivot":
        """Return the pivot of ``weights @ ratios``, which have unit variance too."""
        return self

    def wald(self, correlation: Floats, n_sims: int | None) -> joint.Hotelling:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""
        if self.df <= len(correlation) - 1:
            raise np.linalg.LinAlgError("more constraints than degrees of freedom")
        return joint.Hotelling(len(correlation), self.df)


class WelchPivot(StudentPivot):
    """Student's t with Welch's degrees, which can be under the covariance's rank."""


@dataclass(frozen=True, eq=False)
class IndependentPivots:
    """The distributions of ratios that share no data."""

    pivots: tuple[StudentPivot, ...]

    @property
    def df(self) -> Floats:
        """The degrees of freedom of each."""
        return np.array([pivot.df for pivot in self.pivots])

    def points(self, tail: float) -> tuple[Floats, Floats]:
        """Return the quantiles with probability ``tail`` below and above them."""
        low, high = np.array([pivot.points(tail) for pivot in self.pivots]).T
        return low, high

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        above, below = np.array(
            [p.tails(r) for p, r in zip(self.pivots, ratios, strict=True)]
        ).T
        return above, below

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[Floats, Floats]:
        """Return `points` that hold for all parameters at once."""
        return self.points(-math.expm1(math.log1p(-alpha) / len(self.pivots)) / sides)

    def combined(self, weights: Floats) -> StudentPivot:
        """Return the widest of the distributions, which is safe for any combination."""
        return min(self.pivots, key=lambda pivot: pivot.df)

    def wald(self, correlation: Floats, n_sims: int | None) -> joint.Hotelling:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""
        return self.combined(correlation).wald(correlation, n_sims)
