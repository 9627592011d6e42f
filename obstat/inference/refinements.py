"""Exact limits for proportions and quantiles, around the interval of any dependence."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.functionals.fit import Fit
from obstat.functionals.statistics.weighted import sparsities
from obstat.inference.averaging import without_skew
from obstat.inference.inversion import tails_of
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Limits, NullDistribution, Pivot
from obstat.inference.quantile_limits import OrderStatistics
from obstat.inference.rescaling import picks_of
from obstat.native import Floats
from obstat.thresholds import FEW_EVENTS

# Woodruff's standard error is read from the interval with this tail on each side.
_TAIL = 0.025


def refined(
    plain: PivotInterval,
    fit: Fit,
    share_errors: Callable[[Fit], Floats] | None = None,
) -> PivotInterval:
    """Give a fit's quantiles Woodruff's limits, and its proportions exact ones.

    ``share_errors`` gives the error in the share of rows below each quantile. By
    default that is the quantile's own error over the sparsity.
    """
    found: list[OrderStatistics | None] = []
    for part in fit.each():
        count = len(part.names)
        if part.quantile is None:
            found += [None] * count
            continue
        if share_errors:
            errors = share_errors(part)
        else:
            slopes = np.maximum(sparsities(part.quantile, part.sample), 1e-300)
            errors = plain.spread.errors[len(found) : len(found) + count] / slopes
        found += OrderStatistics.of_each(part.quantile, part.sample, errors)
    return ProportionInterval.of(WoodruffInterval.of(plain, found), fit.trials)


def review_events(
    names: Sequence[str], shares: Floats, trials: Floats, notes: Notes
) -> None:
    """Warn that a limit from no events rests on independence."""
    each = zip(names, shares, trials, strict=True)
    if none := [name for name, share, count in each if count and share in (0, 1)]:
        notes.warn(
            f"There are no events in {listing(none)}, or only events, so the limit is "
            "Clopper and Pearson's for independent rows. If events come in runs or "
            "clusters, it is too near."
        )


@dataclass(frozen=True, eq=False)
class RefinedInterval(PivotInterval):
    """The interval ``plain``, with other limits for some of its parameters."""

    plain: PivotInterval

    @property
    def remeasured(self) -> Spread:
        """The spread behind the limits."""
        return self.spread

    @property
    def leading(self) -> PivotInterval:
        """The one method that weighs most, before it was refined."""
        return self.plain.leading

    @property
    def if_normal(self) -> PivotInterval:
        """The plain interval, with no allowance for skew or kurtosis."""
        return self.plain.if_normal

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self.plain.wald(null, n_sims)


@dataclass(frozen=True, eq=False)
class WoodruffInterval(RefinedInterval):
    """The values whose share of rows below could be q (Woodruff 1952).

    Parameters whose ``order_statistics`` are None keep ``plain``'s limits.
    """

    order_statistics: Sequence[OrderStatistics | None]

    @classmethod
    def of(
        cls,
        plain: PivotInterval,
        order_statistics: Sequence[OrderStatistics | None],
        pivot: Pivot | None = None,
    ) -> PivotInterval:
        """Return ``plain`` itself if no parameter is a quantile."""
        marks = np.array([one is not None for one in order_statistics])
        if not marks.any():
            return plain
        # The sorted rows supply the skew.
        pivot = pivot or without_skew(plain.pivot, marks)
        points = np.broadcast_to(pivot.points(_TAIL)[1], marks.shape).tolist()
        centre = plain.spread.centre.copy()
        errors = plain.spread.errors.copy()
        for j, (one, t) in enumerate(zip(order_statistics, points, strict=True)):
            if one:
                centre[j] = one.centre
                # As in Francisco and Fuller (1991): the width, over twice t.
                half = one.limit(t, True) / 2 - one.limit(t, False) / 2
                errors[j] = half / t if half else 0.0
        correlation = plain.spread.correlation.copy()
        np.fill_diagonal(correlation, errors > 0)
        return cls(Spread(centre, errors, correlation), pivot, plain, order_statistics)

    @property
    def exact(self) -> np.ndarray:
        """Which parameters have limits that are no multiple of a standard error."""
        return np.array([one is not None for one in self.order_statistics])

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        return self._unbounded(self._at(self.pivot.points(tail)), tail)

    @functools.cached_property
    def _chances(self) -> Floats:
        """That no row falls below each quantile, and above it, where that is a tail."""
        return np.array(
            [
                [
                    one.chance_of_none(upper) if one and one.room(upper) < 0.5 else 0
                    for one in self.order_statistics
                ]
                for upper in (False, True)
            ]
        )

    def _unbounded(self, limits: Limits, tail: float) -> Limits:
        """Make a limit infinite where no row is likely enough to lie beyond it."""
        low, high = np.where(self._chances > tail, [[-np.inf], [np.inf]], limits)
        return (low, high) if tail < 0.5 else limits

    def review(
        self, names: Sequence[str], tail: float, sides: Sequence[bool], notes: Notes
    ) -> None:
        """Warn of limits that the rows cannot set; ``sides`` says which are upper."""
        points = np.abs(
            [np.broadcast_to(p, len(names)) for p in self.pivot.points(tail)]
        )
        for j, (name, one) in enumerate(zip(names, self.order_statistics, strict=True)):
            for upper in sides if one else ():
                assert one is not None
                subject = f"{'upper' if upper else 'lower'} limit of `{name}`"
                t = points[0 if upper else 1, j]
                if one.chance_of_none(upper) > tail:
                    fault = "is infinite" if one.room(upper) < 0.5 else "may miss often"
                    notes.warn(
                        f"The {subject} {fault}, since {one.rows:,.0f} rows cannot "
                        f"bound the {one.q:.10g} quantile at this level. It takes "
                        f"{one.rows_needed(tail, upper):,} rows or more."
                    )
                elif one.error and t > one.reach(upper):
                    needed = math.ceil(one.rows * (t / one.reach(upper)) ** 2)
                    notes.warn(
                        f"The {subject} is extrapolated beyond all the rows, so it may "
                        f"miss too often. Up to {needed:,} such rows would bound it."
                    )

    def _at(self, points: tuple[Floats | float, Floats | float]) -> Limits:
        low, high = super()._at(points)
        down, up = (np.broadcast_to(side, low.shape) for side in points[::-1])
        for j, one in enumerate(self.order_statistics):
            if one:
                low[j] = one.limit(float(down[j]), False)
                high[j] = one.limit(-float(up[j]), True)
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        plain = self.plain.spread
        if len(plain.errors) < 2 or not plain.errors.all():
            return self.limits(alpha / sides / len(plain.errors))
        limits = self._at(self.pivot.joint_points(alpha, sides, plain.correlation))
        return self._unbounded(limits, alpha / sides / len(plain.errors))

    def tails(self, null: Floats | float) -> Limits:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        ratios = np.tile(self.spread.ratios(null), (2, 1))
        nulls = np.broadcast_to(null, len(self.order_statistics)).tolist()
        for j, one in enumerate(self.order_statistics):
            if one:
                ratios[:, j] = one.ratio(nulls[j], False), -one.ratio(nulls[j], True)
        tails = [self.pivot.tails(ratios[side])[side] for side in (0, 1)]
        under, over = np.maximum(np.where(np.isnan(ratios), 1, tails), self._chances)
        return under, over

    def combined(self, weights: Floats) -> PivotInterval:
        """Return the confidence for ``weights @ parameters``."""
        picks = picks_of(weights)
        own = [
            self.order_statistics[place] if is_pick else None
            for place, is_pick in zip(weights.argmax(axis=1), picks, strict=True)
        ]
        pivot = None
        if all(own):
            pivot = without_skew(self.pivot.combined(weights), np.ones(len(own), bool))
        plain = self.plain.combined(weights)
        if any(own):
            return self.of(plain, own, pivot)
        return _Remeasured(plain.spread, plain.pivot, plain)


@dataclass(frozen=True, eq=False)
class _Remeasured(RefinedInterval):
    """Combinations of quantiles, whose errors do not follow from Woodruff's."""

    def combined(self, weights: Floats) -> PivotInterval:
        return self.plain.combined(weights)


@dataclass(frozen=True, eq=False)
class ProportionInterval(RefinedInterval):
    """Clopper and Pearson's limits at an effective size (Korn and Graubard 1998).

    They replace ``plain``'s toward the nearer bound, and toward the other if they
    reach further. Parameters with no ``trials`` keep ``plain``'s.
    """

    trials: Floats

    @classmethod
    def of(cls, plain: PivotInterval, trials: Floats) -> PivotInterval:
        """Return ``plain`` itself if no parameter is a proportion."""
        return cls(plain.spread, plain.pivot, plain, trials) if trials.any() else plain

    @property
    def exact(self) -> np.ndarray:
        """Which parameters have limits that are no multiple of a standard error."""
        return (self.trials > 0) | self.plain.exact

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        from scipy import special

        if tail > 0.5:
            high, low = self.limits(1 - tail)
            p = np.where(self.trials > 0, self.spread.centre, np.nan)
            return np.where(p == 0, 0, low), np.where(p == 1, 1, high)
        low, high = self.plain.limits(tail)
        p = np.clip(self.spread.centre, 0, 1)
        errors = self.spread.errors
        rarer = np.minimum(p, 1 - p)
        flipped = p > 0.5
        near, far = np.where(flipped, [1 - high, 1 - low], [low, high])
        with np.errstate(all="ignore"):
            size = np.where(errors > 0, p * (1 - p) / errors**2, self.trials)
            is_few = rarer * self.trials < FEW_EVENTS
            size = np.where(is_few, np.minimum(size, self.trials), size)
            # The effective size at which a normal limit would be the plain one.
            less = np.fmin(
                size, p * (1 - p) * (special.ndtri(tail) / (rarer - near)) ** 2
            )
            near = np.nan_to_num(
                special.betaincinv(rarer * less, (1 - rarer) * less + 1, tail)
            )
            exact = special.betainccinv(rarer * size + 1, (1 - rarer) * size, tail)
        # Equal values in a cycle leave no error, however many events they hold.
        is_exact = (errors == 0) & ~is_few
        far = np.minimum(np.maximum(far, exact), 1)
        own = np.where(flipped, [1 - far, 1 - near], [near, far])
        low, high = np.where((self.trials > 0) & ~is_exact, own, [low, high])
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.trials))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        null = np.broadcast_to(null, self.trials.shape)
        own = np.array(tails_of(self.limits, null))
        # One event rules out a probability of 0, and none can rule out more.
        own[0] = np.where(null <= 0, 1.0 * (self.spread.centre <= null), own[0])
        own[1] = np.where(null >= 1, 1.0 * (self.spread.centre >= null), own[1])
        own[np.array([null >= 1, null <= 0])] = 1
        under, over = np.where(self.trials > 0, own, self.plain.tails(null))
        return under, over

    def combined(self, weights: Floats) -> PivotInterval:
        """Return the confidence for ``weights @ parameters``."""
        plain = self.plain.combined(weights)
        return self.of(plain, picks_of(weights) * (weights @ self.trials))
