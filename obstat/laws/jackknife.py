"""The distribution of a t ratio whose variance is a sum of uncertain parts."""

from dataclasses import dataclass, replace

import numpy as np

from obstat.laws.joint import Hotelling
from obstat.native import Floats

_MOST_EXPONENT = 100.0
_FURTHEST = 37.0
_HALVINGS = 36
# Skew stretches a limit by an amount that grows with Student's point up to this.
_LARGEST_STRETCHED = 4.0


@dataclass(frozen=True, eq=False)
class JackknifePivot:
    """Parts of each variance, as (parts, parameters), with a Student's t for each.

    A critical value is the root of the parts' squared points, weighted by their
    ``shares`` (Banerjee 1961). It is at least the first part's at the share ``floor``.
    """

    shares: Floats
    part_df: Floats
    skews: Floats
    floor: Floats

    @property
    def df(self) -> Floats:
        """Satterthwaite's degrees of freedom for each whole variance."""
        shares = np.vstack(
            [
                np.maximum(self.shares[0], 1 - self.shares[1:].sum(axis=0)),
                self.shares[1:],
            ]
        )
        return 1 / (np.square(shares) / self.part_df).sum(axis=0)

    def _critical(self, tail: Floats | float, sign: Floats | float) -> Floats:
        """Return the errors up to the upper limit, or for a negative sign the lower."""
        from scipy import special

        points = -special.stdtrit(self.part_df, tail)
        skews = np.maximum(sign * self.skews, 0)
        stretch = np.exp(
            np.minimum(
                skews * np.minimum(points, _LARGEST_STRETCHED) / 3, _MOST_EXPONENT
            )
        )
        points = points * stretch + skews / 6 * np.minimum(points, 1)
        with np.errstate(invalid="ignore", over="ignore"):
            parts = np.nan_to_num(np.sqrt(self.shares) * points, posinf=np.inf)
            return np.fmax(
                np.hypot.reduce(parts, axis=0), np.sqrt(self.floor) * points[0]
            )

    def points(self, tail: float) -> tuple[Floats, Floats]:
        """Return the quantiles with probability ``tail`` below and above them."""
        if tail > 0.5:
            return self.points(1 - tail)[::-1]
        return -self._critical(tail, 1), self._critical(tail, -1)

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        from scipy import special

        if len(self.shares) == 1 and not self.skews.any():
            return special.stdtr(self.part_df[0], -ratios), special.stdtr(
                self.part_df[0], ratios
            )
        low = np.zeros(len(ratios))
        high = np.full(len(ratios), _FURTHEST)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            short = self._critical(special.ndtr(-middle), -np.sign(ratios)) < np.abs(
                ratios
            )
            low = np.where(short, middle, low)
            high = np.where(short, high, middle)
        z = np.copysign(low, ratios)
        return special.ndtr(-z), special.ndtr(z)

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[Floats, Floats]:
        """Return `points` that hold for all at once, by Bonferroni's rule."""
        return self.points(alpha / sides / len(correlation))

    def combined(self, weights: Floats) -> "JackknifePivot":
        """Return for each combination the pivot of the ratio that weighs most in it."""
        places = np.abs(weights).argmax(axis=1)
        return JackknifePivot(*(values[..., places] for values in vars(self).values()))

    def without_skew(self, marks: np.ndarray) -> "JackknifePivot":
        """Return the same with symmetric distributions for the marked parameters."""
        return replace(self, skews=self.skews * ~marks)

    def wald(self, correlation: Floats, n_sims: int | None) -> Hotelling:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""
        return Hotelling(len(correlation), float(self.df.min()))
