"""Intervals whose limits are order statistics: percentile, basic, studentized and BCa.

Each replicate offers one candidate limit. Of B, the k-th from the outside leaves a tail
of k / (B + 1), and BCa shifts that level. Limits and p-values both come from the one
function `_Side.level`, so they always agree.
"""

import bisect
import functools
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.counting import count_within
from obstat.inference import simultaneous
from obstat.inference.bootstrap_distribution import BootstrapDistribution
from obstat.inference.inversion import df_by_width
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.native import Floats

ORDERED_INTERVALS = ("percentile", "basic", "studentized", "bca")
MAX_RESAMPLES = 10_000_000
MAX_REPLICATE_VALUES = 200_000_000
_NORMAL = NormalDist()
_CHEAP = "interval='cheap'"
# Past this share of resamples with no standard error, the limits would be infinite.
_MOST_UNSCALED = 0.01


@dataclass(frozen=True, eq=False)
class _Side:
    """A parameter's candidates for a lower limit, rising; an upper is mirrored."""

    candidates: Floats
    bias: float = math.nan  # z0, or NaN for no correction
    acceleration: float = 0.0

    def mirrored(self) -> "_Side":
        return _Side(-self.candidates[::-1], -self.bias, -self.acceleration)

    def level(self, k: int) -> float:
        """Return the least tail at which candidate k, from 1, is the limit."""
        slots = len(self.candidates) + 1
        if math.isnan(self.bias) or k == 1:
            return k / slots
        w = _NORMAL.inv_cdf(k / slots) - self.bias
        stretch = 1 + self.acceleration * w
        z = w / stretch - self.bias if stretch > 0 else math.copysign(math.inf, w)
        return max(_NORMAL.cdf(z), 1 / slots)

    def rank(self, tail: float) -> int:
        ranks = range(1, len(self.candidates) + 1)
        return bisect.bisect_right(ranks, tail, key=self.level)

    def limit(self, tail: float) -> float:
        return float(self.candidates[self.rank(tail) - 1])

    def tail(self, null: float) -> float:
        """Return the tail past which the limit is above ``null``."""
        k = int(np.searchsorted(self.candidates, null, "right")) + 1
        return 1.0 if k > len(self.candidates) else math.nextafter(self.level(k), 0)

    def monte_carlo_error(self, tail: float) -> float:
        """Return the spread of the limit's rank, times the spacing there."""
        count = len(self.candidates)
        k = self.rank(tail)
        share = k / (count + 1)
        variance = share * (1 - share)
        if not math.isnan(self.bias):
            # z0 is a share of the same replicates, and the level moves with it.
            z = _NORMAL.inv_cdf(share)
            below = _NORMAL.cdf(self.bias)
            gain = 1 + (1 + self.acceleration * (z - self.bias)) ** 2
            gain *= _NORMAL.pdf(z) / _NORMAL.pdf(self.bias)
            variance += gain**2 * below * (1 - below)
            variance -= 2 * gain * (min(share, below) - share * below)
        ranks = math.sqrt(count * max(variance, 0))
        window = math.ceil(2 * ranks)
        low = max(k - 1 - window, 0)
        high = min(k - 1 + window, count - 1)
        rise = float(self.candidates[high]) - float(self.candidates[low])
        return ranks * rise / max(high - low, 1)


@dataclass(frozen=True, eq=False)
class OrderStatisticInterval(Confidence):
    """One of the four intervals; where it is undefined, the percentile interval."""

    name: str
    boot: BootstrapDistribution
    instead: str = _CHEAP  # what to advise if the replicates are too few

    @property
    def df(self) -> Floats | float:
        """For the studentized interval, those of the t with the same width at 95%."""
        original = self.boot.original
        if self.name != "studentized" or original is None:
            return math.inf
        return df_by_width(self, original.errors)

    @functools.cached_property
    def ratios(self) -> Floats:
        """The studentized replicates; NaN for a parameter that has too few."""
        replicates = self.boot.replicates
        original = self.boot.original
        assert original is not None
        assert replicates.errors is not None
        moves = replicates.values - self.boot.estimate
        scale = original.errors
        # Less than this is what rounding leaves of the errors of a constant.
        errors = np.where(replicates.errors > 1e-7 * scale, replicates.errors, 0)
        with np.errstate(all="ignore"):
            ratios = np.where(moves == 0, 0, moves / errors)
        usable = scale > 1e-7 * self.boot.spread.errors
        usable &= np.isinf(ratios).mean(axis=0) <= _MOST_UNSCALED
        return np.where(usable, ratios, np.nan)

    @functools.cached_property
    def corrections(self) -> Floats:
        """BCa's z0 and acceleration, as two rows; NaN where they are undefined."""
        boot = self.boot
        out = np.full((2, len(boot.estimate)), np.nan)
        if self.name == "bca":
            assert boot.influence is not None
            out[1] = _acceleration(boot.influence, boot.counts)
            # A tie with the estimate counts half.
            signs = np.sign(boot.replicates.values - boot.estimate)
            for j, share in enumerate((1 - signs.mean(axis=0)) / 2):
                if 0 < share < 1 and math.isfinite(out[1, j]):
                    out[0, j] = _NORMAL.inv_cdf(share)
        return out

    @property
    def undefined(self) -> np.ndarray:
        """Which parameters vary, yet fall back on the percentile interval."""
        varying = self.boot.spread.errors > 0
        if self.name == "studentized":
            return varying & np.isnan(self.ratios[0])
        return varying & np.isnan(self.corrections[0]) & (self.name == "bca")

    def _candidates(self) -> Floats:
        estimate = self.boot.estimate
        values = self.boot.replicates.values
        if self.name == "basic":
            return estimate - (values - estimate)
        if self.name == "studentized":
            assert self.boot.original is not None
            limits = estimate - self.ratios * self.boot.original.errors
            return np.where(np.isnan(limits), values, limits)
        return values

    @functools.cached_property
    def _sides(self) -> list[tuple[_Side, _Side]]:
        rising = np.sort(np.ascontiguousarray(self._candidates().T), axis=1)
        lower = map(_Side, rising, *self.corrections.tolist())
        return [(side, side.mirrored()) for side in lower]

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        check_count(self.name, self.boot.count, tail, self.instead)
        low, high = np.array([[s.limit(tail) for s in pair] for pair in self._sides]).T
        return low, 0.0 - high

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        nulls = zip(self._sides, np.broadcast_to(null, len(self._sides)), strict=True)
        under, over = np.array([(a.tail(x), b.tail(-x)) for (a, b), x in nulls]).T
        return under, over

    def attained(self, tail: float) -> float:
        """Return the tail that the replicates allow, which is at most ``tail``."""
        slots = self.boot.count + 1
        check_count(self.name, slots - 1, tail)
        return tail if self.name == "bca" else count_within(tail, slots) / slots

    def outermost(self, tail: float) -> np.ndarray:
        """Tell, as (parameters, 2), which limits are the most extreme replicate."""
        return np.array([[s.rank(tail) == 1 for s in pair] for pair in self._sides])

    def monte_carlo_errors(self, tail: float) -> Limits:
        """Return the standard deviation of each limit from one seed to the next."""
        errors = [[s.monte_carlo_error(tail) for s in pair] for pair in self._sides]
        low, high = np.array(errors).T
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        varying = self._candidates()[:, self.boot.spread.errors > 0]
        low, high = simultaneous.common_tails(varying, alpha, sides)
        return self.limits(low)[0], self.limits(high)[1]

    def combined(self, weights: Floats) -> "OrderStatisticInterval":
        """Return the same kind of interval for ``weights @ parameters``."""
        return OrderStatisticInterval(
            self.name, self.boot.combined(weights), self.instead
        )

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        studentized = self.name == "studentized" and not np.isnan(self.ratios).any()
        if studentized and self.boot.replicates.correlation is not None:
            return simultaneous.studentized_wald(self.boot, self.ratios, null)
        return simultaneous.wald(self.boot, null)


def _acceleration(influence: Floats, counts: Floats | None) -> Floats:
    """Return a sixth of the skewness of the influence's sum; NaN if it is constant."""
    with np.errstate(all="ignore"):
        z = influence / np.abs(influence).max(axis=0)
        squares = z * z if counts is None else z * z * counts[:, None]
        return np.einsum("ij,ij->j", squares, z) / (6 * squares.sum(axis=0) ** 1.5)


def check_count(interval: str, count: int, tail: float, instead: str = _CHEAP) -> None:
    """Refuse too few replicates to place a limit with that tail beyond it."""
    least = 2 if interval == "normal" else 1
    if interval not in ("normal", "cheap") and count_within(tail, count + 1) == 0:
        least = max(count + 1, math.ceil(min(1 / tail, 1e18) * (1 - 1e-12)) - 1)
    if count < least:
        raise ObstatError(
            f"{options.plural(count, 'resample')} cannot place the limit of "
            f"{'an' if interval == 'auto' else 'a'} {interval} interval with {tail:g} "
            f"beyond it; pass `n_resamples`={least:,} or more, or {instead}"
        )


def resample_count(count: Any, parameters: int = 1, noun: str = "parameters") -> int:
    """Return ``n_resamples``, unless that many replicates cannot be held."""
    count = options.whole("n_resamples", count, 1)
    if count > MAX_RESAMPLES:
        raise options.refuse("n_resamples", f"at most {MAX_RESAMPLES:,}", count)
    if count * parameters > MAX_REPLICATE_VALUES:
        most = MAX_REPLICATE_VALUES // parameters
        wanted = f"at most {most:,} for {parameters:,} {noun}"
        raise options.refuse("n_resamples", wanted, count)
    return int(count)
