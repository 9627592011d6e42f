"""Limits for a quantile, from limits for the share of rows below it."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.frames.arguments.counting import count_below
from obstat.frames.sample import Sample
from obstat.functionals.numerics.ranks import between
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import WeightedQuantile, cumulative
from obstat.native import Floats, Ints

# A long column is kept at this many ranks on each side of the estimate's, and then at
# distances that grow by 0.2%. Past so many standard errors only its extremes are kept.
_EVERY_RANK = 500
_MOST_ERRORS = 40
# Weights are counted in units, this many in all.
_WHOLE_WEIGHT = 2**40


@dataclass(frozen=True, eq=False)
class OrderStatistics:
    """Sorted ``values`` at some ``ranks`` from 1 to n, around the q quantile.

    ``error`` is the standard error of the share of rows below that quantile.
    """

    q: float
    error: float
    ranks: Ints
    values: Floats
    centre: float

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
        )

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
        if isinstance(statistic, Quantile):
            return [cls.of(y, statistic.q, error) for y, error in pairs]
        weights = sample.extras["weights"]
        q = statistic.plain.q
        return [cls.of_shares(*cumulative(y, weights), q, error) for y, error in pairs]

    def limit(self, t: float, upper: bool) -> float:
        """Return the quantile at ``t`` errors from q, extrapolated past the data."""
        if not self.error:
            return self.centre
        level = self.q + (t if upper else -t) * self.error
        if not 0 < level <= 1:
            edge, room = (
                (self.values[-1], 1 - self.q)
                if level > 1
                else (self.values[0], -self.q)
            )
            return self.centre + (edge - self.centre) * min(
                (level - self.q) / room, 1e300
            )
        rank = math.ceil(level * self.ranks[-1])
        place = self.ranks.searchsorted(rank, "left" if upper else "right") - (
            not upper
        )
        return float(self.values[place])

    def ratio(self, null: float, upper: bool) -> float:
        """Return the t at which that `limit` passes ``null``."""
        if not self.error:
            passed = null > self.centre if upper else null < self.centre
            return math.inf if passed else -math.inf
        below = int(self.values.searchsorted(null, "left" if upper else "right"))
        if 0 < below < len(self.values):
            rank = self.ranks[below - 1] if upper else self.ranks[below] - 1
            gap = rank / self.ranks[-1] - self.q
        else:
            edge, room = (
                (self.values[-1], 1 - self.q) if below else (self.values[0], -self.q)
            )
            radius = float(edge - self.centre)
            gap = room * ((null - self.centre) / radius if radius else math.inf)
        return float(gap if upper else -gap) / self.error
