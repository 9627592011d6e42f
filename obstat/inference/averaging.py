"""The average of two methods' intervals, so that no test switches between them.

The standard error is the geometric mean of theirs, weighted for each parameter by the
evidence for each method. So, nearly, is the critical value: it is averaged on the scale
of arcsinh, which is the logarithm's for large values and passes through zero.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from obstat.inference.inversion import tails_of
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Limits, NullDistribution, Pivot
from obstat.laws.joint import Hotelling
from obstat.laws.numerics import increasing_root
from obstat.laws.student import matching_df
from obstat.native import Floats

_SECANT_STEPS = 20
_SETTLED = 1e-11


class Evidence(Protocol):
    """The weight of the second method, where that differs between parameters."""

    def weights(self) -> Floats:
        """Return it for each parameter."""

    def combined(
        self, weights: Floats, first: PivotInterval, second: PivotInterval
    ) -> "Evidence":
        """Return the evidence on ``weights @ parameters``, given their intervals."""


def averaged(
    first: Callable[[], PivotInterval],
    second: Callable[[], PivotInterval],
    weight: float | Evidence,
) -> PivotInterval:
    """Average two intervals; one that has no weight is never computed."""
    if isinstance(weight, float) and weight in (0, 1):
        return second() if weight else first()
    return AveragedInterval.of(first(), second(), weight)


@dataclass(frozen=True, eq=False)
class AveragedPivot:
    """Two distributions' quantiles, averaged with the ``weights`` of the second."""

    first: Pivot
    second: Pivot
    weights: Floats

    @property
    def df(self) -> Floats:
        """Those of the Student's t whose 95% critical value is the average."""
        from scipy import special

        each = (special.stdtrit(np.minimum(p.df, 1e9), 0.975) for p in self._pivots)
        return matching_df(self._mean(*each))

    def points(self, tail: float) -> Limits:
        """Return the quantiles with probability ``tail`` below and above them."""
        low, high = map(self._mean, self.first.points(tail), self.second.points(tail))
        return low, high

    def tails(self, ratios: Floats) -> Limits:
        """Return the probabilities of a value above, and below, each ratio."""
        below, above = self.second.tails(ratios)[::-1]
        own = np.where(self.weights == 0, self.first.tails(ratios), [above, below])
        mixed = (self.weights > 0) & (self.weights < 1) & np.isfinite(ratios)
        if mixed.any():
            own[:, mixed] = self._where_equal(np.where(mixed, ratios, np.nan))[:, mixed]
            mixed &= np.isnan(own[0])
        if mixed.any():

            def points(tail: float) -> Limits:
                low, high = self.points(tail)
                return low[mixed], high[mixed]

            own[::-1, mixed] = tails_of(points, ratios[mixed])
        return own[0], own[1]

    def _where_equal(self, ratios: Floats) -> Floats:
        """Return the tails of two points that have one tail and this average.

        That takes no quantiles, which are slow. It is NaN where it does not settle.
        """
        from scipy import special

        middle = np.arcsinh(ratios)

        def tails_and_gap(apart: Floats) -> tuple[Floats, Floats]:
            first = np.array(self.first.tails(np.sinh(middle - self.weights * apart)))
            second = self.second.tails(np.sinh(middle + (1 - self.weights) * apart))
            a, b = (np.where(ratios > 0, *pair) for pair in (first, second))
            scores = np.arcsinh(special.ndtri([a, b]))
            return first, scores[0] - scores[1]

        out = np.full((2, len(ratios)), np.nan)
        before = np.zeros(len(ratios))
        with np.errstate(all="ignore"):
            gap_before = tails_and_gap(before)[1]
            apart = -gap_before * np.sign(ratios)
            for _ in range(_SECANT_STEPS):
                tails, gap = tails_and_gap(apart)
                is_settled = np.abs(gap) < _SETTLED
                out[:, is_settled] = tails[:, is_settled]
                step = gap * (apart - before) / (gap - gap_before)
                before = apart
                gap_before = gap
                apart = np.where(is_settled | ~np.isfinite(step), np.nan, apart - step)
                if np.isnan(apart).all():
                    break
        return out

    def joint_points(self, alpha: float, sides: int, correlation: Floats) -> Limits:
        """Return `points` that hold for all parameters at once."""
        each = (p.joint_points(alpha, sides, correlation) for p in self._pivots)
        low, high = map(self._mean, *each)
        return low, high

    def combined(self, weights: Floats) -> "AveragedPivot":
        """Return the pivot of ``weights @ ratios``, weighted as the largest term is."""
        first, second = (pivot.combined(weights) for pivot in self._pivots)
        places = np.abs(weights).argmax(axis=1)
        return AveragedPivot(first, second, self.weights[places])

    def without_skew(self, marks: np.ndarray) -> "AveragedPivot":
        """Return the same with symmetric distributions for the marked parameters."""
        first, second = (without_skew(pivot, marks) for pivot in self._pivots)
        return replace(self, first=first, second=second)

    def wald(self, correlation: Floats, n_sims: int | None) -> NullDistribution:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""
        return Hotelling(len(correlation), float(self.df.min()))

    @property
    def _pivots(self) -> tuple[Pivot, Pivot]:
        return self.first, self.second

    def _mean(self, first: Floats | float, second: Floats | float) -> Floats:
        weights = self.weights
        first = np.where(weights < 1, first, 0)
        second = np.where(weights > 0, second, 0)
        return np.sinh((1 - weights) * np.arcsinh(first) + weights * np.arcsinh(second))


def without_skew(pivot: Pivot, marks: np.ndarray) -> Pivot:
    """Return the pivot with symmetric distributions for the marked parameters."""
    remove = getattr(pivot, "without_skew", None)
    return remove(marks) if remove else pivot


@dataclass(frozen=True, eq=False)
class AveragedInterval(PivotInterval):
    """Two intervals about the same estimates, and the ``evidence`` for the second."""

    pivot: AveragedPivot
    first: PivotInterval
    second: PivotInterval
    evidence: float | Evidence

    remeasures = True

    @classmethod
    def of(
        cls, first: PivotInterval, second: PivotInterval, evidence: float | Evidence
    ) -> "AveragedInterval":
        """Average them."""
        a = first.spread
        b = second.spread
        weights = (
            np.full(len(a.centre), evidence)
            if isinstance(evidence, float)
            else evidence.weights()
        )
        errors = np.where(
            (a.errors > 0) & (b.errors > 0),
            a.errors ** (1 - weights) * b.errors**weights,
            a.errors * (1 - weights) + b.errors * weights,
        )
        # Each part is scaled on both sides, so that the sum is a correlation matrix.
        correlation = np.sqrt(np.outer(1 - weights, 1 - weights)) * a.correlation
        correlation += np.sqrt(np.outer(weights, weights)) * b.correlation
        spread = Spread(a.centre, errors, correlation)
        pivot = AveragedPivot(first.pivot, second.pivot, weights)
        return cls(spread, pivot, first, second, evidence)

    @property
    def leading(self) -> PivotInterval:
        """The one method that weighs most."""
        return (self.second if self.pivot.weights.mean() >= 0.5 else self.first).leading

    @functools.cached_property
    def if_normal(self) -> "AveragedInterval":
        """The same with no allowance for skew or kurtosis, if that can be taken out."""
        return self.of(self.first.if_normal, self.second.if_normal, self.evidence)

    def combined(self, weights: Floats) -> "AveragedInterval":
        """Return the confidence for ``weights @ parameters``."""
        evidence = self.evidence
        first, second = (one.combined(weights) for one in (self.first, self.second))
        if not isinstance(evidence, float):
            evidence = evidence.combined(weights, first, second)
        return self.of(first, second, evidence)

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        weight = float(self.pivot.weights.mean())
        if weight in (0, 1):
            return (self.second if weight else self.first).wald(null, n_sims)
        if len(self.spread.centre) == 1:
            return self.spread.distance(null), self.pivot.wald(np.eye(1), n_sims)
        a, of_first = self.first.wald(null, n_sims)
        b, of_second = self.second.wald(null, n_sims)
        statistic = a ** (1 - weight) * b**weight
        scales = (a / statistic, b / statistic) if statistic else (1.0, 1.0)
        return statistic, _AveragedTest((of_first, of_second), scales, weight)


@dataclass(frozen=True, eq=False)
class _AveragedTest:
    """Two tests' p-values, averaged as normal scores (Stouffer and others 1949).

    ``scales`` take the averaged statistic to each test's own.
    """

    distributions: tuple[NullDistribution, NullDistribution]
    scales: tuple[float, float]
    weight: float

    source = "two methods"

    def p_value(self, x: float) -> float:
        from scipy import special

        pairs = zip(self.distributions, self.scales, strict=True)
        each = np.clip([d.p_value(x * scale) for d, scale in pairs], 1e-300, 1 - 1e-16)
        return float(special.ndtr(special.ndtri(each) @ [1 - self.weight, self.weight]))

    def critical_value(self, alpha: float) -> float:
        excess = functools.partial(self._excess, alpha)
        return math.exp(increasing_root(excess, 2.0, -30.0, 60.0))

    def _excess(self, alpha: float, log_x: float) -> float:
        return alpha - self.p_value(math.exp(log_x))
