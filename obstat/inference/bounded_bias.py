"""The distribution of a t ratio whose estimate has a bias of bounded size."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from obstat.laws.numerics import increasing_root
from obstat.laws.student import matching_df
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class BiasedRatio:
    """``bias`` plus Student's t times one of ``scales``, each with its probability."""

    bias: float = 0.0
    df: float = math.inf
    scales: Floats = field(default_factory=lambda: np.ones(1))
    probabilities: Floats = field(default_factory=lambda: np.ones(1))

    @property
    def noise_df(self) -> float:
        """Those of the Student's t whose 95% point is that of the unbiased ratio."""
        if len(self.scales) == 1:
            return self.df
        return float(matching_df(replace(self, bias=0.0).point(0.025, 2)))

    def tail(self, t: float, sides: int) -> float:
        """Return the worst probability of passing ``t``; of two sides, the mean."""
        from scipy import special

        if sides == 2 and t < 0:
            return 1 - self.tail(-t, sides)
        biases = np.array([self.bias, -self.bias][:sides])[:, None]
        tails = special.stdtr(self.df, (biases - t) / self.scales)
        return float(tails.mean(axis=0) @ self.probabilities)

    def point(self, tail: float, sides: int) -> float:
        """Invert `tail`."""
        from scipy import special

        if sides == 2 and tail >= 0.5:
            return -self.point(1 - tail, sides) if tail > 0.5 else 0.0
        start = float(-special.stdtrit(self.df, tail))
        if not self.bias and len(self.scales) == 1:
            return start * float(self.scales[0])

        def excess(t: float) -> float:
            return math.log(tail) - math.log(
                max(self.tail(math.sinh(t), sides), 1e-320)
            )

        return math.sinh(
            increasing_root(excess, math.asinh(start + self.bias), -300.0, 300.0)
        )


@dataclass(frozen=True, eq=False)
class BiasedPivot:
    """Each parameter's ratio, for intervals with this many finite ``sides``.

    The biased estimates are independent, or combine such ones, whose squared biases
    then add up to ``combined_from``.
    """

    ratios: tuple[BiasedRatio, ...]
    sides: int
    combined_from: float | None = None

    @property
    def df(self) -> Floats:
        """The degrees of freedom of each ratio's noise, apart from its bias."""
        return np.array([ratio.noise_df for ratio in self.ratios])

    @property
    def _squared_bias(self) -> float:
        own = sum(ratio.bias**2 for ratio in self.ratios)
        return own if self.combined_from is None else self.combined_from

    def points(self, tail: float) -> tuple[Floats, Floats]:
        """Return the quantiles with probability ``tail`` below and above them."""
        points = np.array([ratio.point(tail, self.sides) for ratio in self.ratios])
        return -points, points

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        pairs = list(zip(self.ratios, ratios.tolist(), strict=True))
        above, below = (
            np.array([r.tail(sign * t, self.sides) for r, t in pairs])
            for sign in (1, -1)
        )
        return above, below

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[Floats, Floats]:
        """Return `points` that hold for all at once, by Bonferroni's rule."""
        return self.points(alpha / sides / len(correlation))

    def combined(self, weights: Floats) -> "BiasedPivot":
        """Add the worst biases, and take the rest from the ratio that weighs most."""
        biases = np.abs(weights) @ [ratio.bias for ratio in self.ratios]
        leading = [self.ratios[place] for place in np.abs(weights).argmax(axis=1)]
        ratios = (
            BiasedRatio(b, r.df, r.scales, r.probabilities)
            for b, r in zip(biases.tolist(), leading, strict=True)
        )
        return BiasedPivot(tuple(ratios), self.sides, self._squared_bias)

    def wald(self, correlation: Floats, n_sims: int | None) -> "_BiasedWald":
        """Return a bound on the distribution of ``ratios' correlation^-1 ratios``."""
        biases = np.array([ratio.bias for ratio in self.ratios])
        bound = float(biases @ np.abs(np.linalg.inv(correlation)) @ biases)
        return _BiasedWald(self.ratios, min(bound, self._squared_bias))


@dataclass(frozen=True, eq=False)
class _BiasedWald:
    """A noncentral F, mixed over the scales of the ratio whose tail is the longest."""

    ratios: tuple[BiasedRatio, ...]
    noncentrality: float
    source = "the worst bias"

    def p_value(self, x: float) -> float:
        from scipy import stats

        count = len(self.ratios)
        tails = []
        for ratio in self.ratios:
            squares = ratio.scales**2
            each = stats.ncf.sf(
                x / count / squares,
                count,
                min(ratio.df, 1e7),
                self.noncentrality / squares + 1e-12,
            )
            tails.append(float(each @ ratio.probabilities))
        return min(max(tails), 1.0)

    def critical_value(self, alpha: float) -> float:
        def excess(log_x: float) -> float:
            return alpha - self.p_value(math.exp(log_x))

        return math.exp(
            increasing_root(
                excess, math.log(len(self.ratios) + self.noncentrality), -30.0, 30.0
            )
        )
