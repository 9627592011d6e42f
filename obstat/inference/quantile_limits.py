"""Limits for a quantile, from limits for the share of rows below it."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from obstat.frames.arguments.counting import count_below
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals.numerics.ranks import between
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import WeightedQuantile, cumulative
from obstat.native import Floats, Ints
from obstat.thresholds import LINEAR_PART_OF_A_TAIL

# A long column is kept at this many ranks on each side of the estimate's, and then at
# distances that grow by 0.2%. Past so many standard errors only its extremes are kept.
_EVERY_RANK = 500
_MOST_ERRORS = 40
# Weights are counted in units, this many in all.
_WHOLE_WEIGHT = 2**40


@dataclass(frozen=True, eq=False)
class OrderStatistics:
    """Sorted ``values`` at some ``ranks`` from 1 to n, around the q quantile.

    ``error`` is the standard error of the share of rows below that quantile. Weighted
    values are worth ``rows`` equal ones.
    """

    q: float
    error: float
    ranks: Ints
    values: Floats
    centre: float
    rows: float = math.inf

    @classmethod
    def of(cls, y: Floats, q: float, error: float) -> "OrderStatistics":
        """Keep every rank near the estimate's, and fewer further off."""
        n = len(y)
        middle = count_below(q, len(y)) + 1
        radius = math.ceil(n * min(_MOST_ERRORS * error, 1)) + 1
        below, near = between(y, max(middle - radius, 0), min(middle + radius, n - 1))
        near.sort()
        # Past the rank at which they grow by 1, rounded steps never repeat.
        count = math.log(len(near) / _EVERY_RANK) / math.log1p(1 / _EVERY_RANK)
        grown = _EVERY_RANK * (1 + 1 / _EVERY_RANK) ** np.arange(count + 1)
        steps = np.append(np.arange(1, _EVERY_RANK), grown).astype(np.int64)
        ranks = np.concatenate([middle - steps[::-1], [middle], middle + steps])
        ranks = ranks[(ranks > below + 1) & (ranks < below + len(near))]
        limits = [(below + 1, near[0]), (below + len(near), near[-1])]
        if len(near) < n:
            limits = [(1, y.min()), *limits, (n, y.max())]
        outer, values = zip(*limits, strict=True)
        half = len(limits) // 2
        return cls(
            q,
            error,
            np.insert(outer, half, ranks),
            np.insert(values, half, near[ranks - below - 1]),
            float(near[middle - below - 1]),
            n,
        )

    @classmethod
    def of_counts(
        cls, y: Floats, counts: Floats, q: float, error: float
    ) -> "OrderStatistics":
        """Keep the first and the last rank of the rows that each value stands for."""
        order = np.argsort(y)
        lasts = counts[order].cumsum().astype(np.int64)
        ranks = np.column_stack([np.append(1, lasts[:-1] + 1), lasts]).ravel()
        middle = lasts.searchsorted(count_below(q, int(lasts[-1])), "right")
        centre = float(y[order[middle]])
        return cls(q, error, ranks, y[order].repeat(2), centre, float(lasts[-1]))

    @classmethod
    def of_shares(
        cls, values: Floats, shares: Floats, q: float, error: float
    ) -> "OrderStatistics":
        """Take sorted values, and the share of the weight up to each as its rank."""
        middle = int(np.searchsorted(shares, q * (1 - 1e-12)))
        steps = np.unique(
            np.geomspace(1, len(values), 4 * _EVERY_RANK).astype(np.int64)
        )
        near = np.concatenate(
            [middle - steps, [0, middle, len(values) - 1], middle + steps]
        )
        kept = np.unique(np.clip(near, 0, len(values) - 1))
        ranks = np.ceil(shares[kept] * _WHOLE_WEIGHT).astype(np.int64)
        # The first value holds all the weight from the first unit up to its own share.
        return cls(
            q,
            error,
            np.append(1, ranks),
            values[np.append(0, kept)],
            float(values[middle]),
        )

    @classmethod
    def of_each(
        cls, statistic: Quantile | WeightedQuantile, sample: Sample, errors: Floats
    ) -> list["OrderStatistics"]:
        """Return those of each response, whose shares have these errors."""
        pairs = zip(sample.y, errors.tolist(), strict=True)
        if isinstance(statistic, Quantile) and COUNTS in sample.extras:
            counts = sample.extras[COUNTS]
            return [cls.of_counts(y, counts, statistic.q, error) for y, error in pairs]
        if isinstance(statistic, Quantile):
            return [cls.of(y, statistic.q, error) for y, error in pairs]
        weights = sample.extras["weights"]
        q = statistic.plain.q
        # The effective sample size of Kish (1965).
        rows = weights.sum() ** 2 / (weights @ weights)
        each = (cls.of_shares(*cumulative(y, weights), q, error) for y, error in pairs)
        return [replace(one, rows=rows) for one in each]

    def room(self, upper: bool) -> float:
        """Return the share of the rows that lies beyond the quantile on one side."""
        return 1 - self.q if upper else self.q

    def chance_of_none(self, upper: bool) -> float:
        """Return the chance that no independent row falls beyond the quantile."""
        return math.exp(self.rows * math.log1p(-self.room(upper)))

    def rows_needed(self, tail: float, upper: bool) -> int:
        """Return the fewest rows that bound it but with probability ``tail``."""
        return math.ceil(math.log(tail) / math.log1p(-self.room(upper)))

    def reach(self, upper: bool) -> float:
        """Return the t past which a limit lies beyond all the rows."""
        room = self.room(upper)
        rows = min(self.rows, float(self.ranks[-1]))
        return self._errors_to(min(0.5 / rows, room / 2), upper)

    def _left(self, t: float, upper: bool) -> float:
        """Return the share of the rows that lies beyond a limit at ``t`` errors."""
        room = self.room(upper)
        knee = room * (1 - LINEAR_PART_OF_A_TAIL)
        left = room - t * self.error
        return left if left >= knee else knee * math.exp(left / knee - 1)

    def _errors_to(self, left: float, upper: bool) -> float:
        """Invert `_left`."""
        room = self.room(upper)
        knee = room * (1 - LINEAR_PART_OF_A_TAIL)
        if left < knee:
            left = knee * (1 + math.log(max(left, 1e-300) / knee))
        return (room - left) / self.error

    def limit(self, t: float, upper: bool) -> float:
        """Return the quantile at ``t`` errors from q, extrapolated past the data."""
        if not self.error:
            return self.centre
        if t < 0:
            return self.limit(-t, not upper)
        if t > (reach := self.reach(upper)):
            edge = self.values[-1 if upper else 0]
            return self.centre + (edge - self.centre) * min(t / reach, 1e300)
        left = self._left(t, upper)
        rank = math.ceil((1 - left if upper else left) * self.ranks[-1])
        side: Literal["left", "right"] = "left" if upper else "right"
        return float(self.values[self.ranks.searchsorted(rank, side) - (not upper)])

    def ratio(self, null: float, upper: bool) -> float:
        """Return the t at which that `limit` passes ``null``."""
        if not self.error:
            passed = null > self.centre if upper else null < self.centre
            return math.inf if passed else -math.inf
        below = int(self.values.searchsorted(null, "left" if upper else "right"))
        if 0 < below < len(self.values):
            rank = self.ranks[below - 1] if upper else self.ranks[below] - 1
            share = rank / self.ranks[-1]
            is_above = bool(share > self.q)
            t = self._errors_to(1 - share if is_above else share, is_above)
        else:
            is_above = bool(below)
            radius = float(self.values[-1 if below else 0] - self.centre)
            t = self.reach(is_above)
            t *= (null - self.centre) / radius if radius else math.inf
        return float(t if is_above == upper else -t)
