"""Quantiles of partitioned rows, in two passes or three.

A random sample from the first brackets each quantile. The second counts the rows below
the bracket and lists the values within it, which gives the quantile. It also counts
each block's rows above the sample's quantile, whose share moves as the quantile does.
If the sample's quantile was far off, a third pass counts those above the exact one.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.counting import count_below
from obstat.functionals.partitioned.block_sums import BlockSums, Summing
from obstat.functionals.partitioned.means import Blocked, Blockwise, about
from obstat.functionals.reductions.order import around
from obstat.native import Floats, Ints

# One row in so many is sampled, and at least so many from a partition.
_THINNING = 256
_LEAST_SAMPLED = 1024
# The bracket's radius in standard errors, and the values that a partition may list.
_RADIUS = 6
_MOST_LISTED = 1 << 14
# A tail that is off by this share moves the error by half as much.
_TAIL_TOLERANCE = 0.05


def glance(columns: list[Floats]) -> tuple[Floats, int]:
    """Return a random sample of the rows, as (columns, rows), and their number."""
    n = len(columns[0])
    count = max(n // _THINNING, _LEAST_SAMPLED)
    if n <= count:
        return np.array(columns), n
    # Seeded by the rows, so that partitions with one pattern are not sampled alike.
    seed = np.array([y[:: n // 16] for y in columns]).view(np.uint64).ravel()
    rows = np.random.default_rng(seed).integers(n, size=count)
    return np.array([y.take(rows) for y in columns]), n


@dataclass(frozen=True)
class _Bracket:
    """Limits for a response's quantile; rows from ``mark`` up are counted by block."""

    column: int
    low: float
    high: float
    mark: float


@dataclass(frozen=True, eq=False)
class _Ranked:
    """Rising values, the rows up to each, and the greatest error of those ranks."""

    values: Floats
    ranks: Floats
    slack: int = 0

    def at(self, levels: Any) -> Any:
        places = self.ranks.searchsorted(np.asarray(levels) * self.ranks[-1])
        return self.values[np.minimum(places, len(self.values) - 1)]

    def share_below(self, value: float) -> float:
        place = self.values.searchsorted(value)
        return float(self.ranks[place - 1] / self.ranks[-1]) if place else 0.0

    def mark(self, value: float) -> float:
        """Return the value or the next, whichever divides tied rows more evenly."""
        sides = math.nextafter(value, math.inf), value
        return min(sides, key=lambda side: abs(self.share_below(side) - 0.5))

    def sparsity(self, q: float) -> float:
        """Return the quantile function's slope, over a stretch in which it rises."""
        levels = np.array(around(q, round(self.ranks[-1])))
        while not (rise := np.ptp(self.at(levels))) and np.ptp(levels) < 1:
            levels = np.clip(levels + np.ptp(levels) * np.array([-1, 1]), 0, 1)
        return float(rise / np.ptp(levels))


class Quantiles(Blockwise):
    """Each of the ``levels`` of each response, from a group's `glance` results."""

    def __init__(
        self,
        title: str,
        names: Sequence[str],
        levels: Sequence[float],
        glances: Sequence[tuple[Floats, int]],
    ) -> None:
        sampled = np.hstack([rows for rows, _ in glances])
        weights = np.concatenate(
            [np.full(s.shape[1], n / s.shape[1]) for s, n in glances]
        )
        self._title = title
        self._names = names
        self._count = sum(n for _, n in glances)
        order = np.argsort(sampled, axis=1)
        self._pilots = [
            _Ranked(y[o], weights[o].cumsum())
            for y, o in zip(sampled, order, strict=True)
        ]
        # The weights give the variance of a share; rows that were all taken add none.
        size = self._count**2 / (
            weights @ np.where(weights > 1, weights, 0) + self._count
        )
        self._levels = np.repeat(levels, len(sampled)).tolist()
        self._brackets = [
            self._bracket(j, q, size) for q in levels for j in range(len(sampled))
        ]
        self._ranked = list[_Ranked]()
        self._slopes = np.zeros(0)

    def _bracket(self, column: int, q: float, size: float) -> _Bracket:
        pilot = self._pilots[column]
        radius = _RADIUS * math.sqrt(q * (1 - q) / size) + _RADIUS**2 / size
        low, guess, high = pilot.at([q - radius, q, q + radius]).tolist()
        return _Bracket(
            column,
            low if q > radius else -math.inf,
            high if q + radius < 1 else math.inf,
            pilot.mark(guess),
        )

    def summing(self, chains: Sequence[Any]) -> Summing:
        """Count the rows above each mark, and list those within each bracket."""
        add = functools.partial(_above, self._brackets)
        find = functools.partial(_within, self._brackets)
        return Summing(chains, add, len(self._brackets), find)

    def corrected(self, blocks: BlockSums) -> bool:
        """Move marks that are far off to their quantiles; tell whether any was."""
        before = list(self._brackets)
        for j, ranked in enumerate(self._all_merged(blocks)):
            mark = ranked.mark(float(ranked.at(self._levels[j])))
            exact, used = map(ranked.share_below, (mark, before[j].mark))
            if abs(used - exact) > _TAIL_TOLERANCE * min(exact, 1 - exact):
                self._brackets[j] = replace(before[j], mark=mark)
        return self._brackets != before

    def blocked(self, blocks: BlockSums) -> Blocked:
        """Return each block's share of rows above, in units of the quantile."""
        self._ranked = self._all_merged(blocks)
        pairs = list(zip(self._ranked, self._levels, strict=True))
        n = self._count
        centre = np.array(
            [r.values[r.ranks.searchsorted(count_below(q, n) + 1)] for r, q in pairs]
        )
        self._slopes = np.array([ranked.sparsity(q) for ranked, q in pairs])
        shares = blocks.sums.sum(axis=1) / n
        moves = (
            blocks.deviations(shares, n / blocks.sums.shape[1]) * self._slopes[:, None]
        )
        norm = self._slopes * np.sqrt(n * shares * (1 - shares))
        return about(self._title, self._names, blocks, centre, moves, norm)

    def _all_merged(self, blocks: BlockSums) -> list[_Ranked]:
        found = zip(*blocks.found, strict=True)
        each = zip(self._brackets, self._levels, found, strict=True)
        return [self._merged(*one) for one in each]

    def _merged(self, bracket: _Bracket, q: float, parts: Sequence[Any]) -> _Ranked:
        """Take the bracket's values as they are, and the others from the sample."""
        belows, lists, counts, slacks = zip(*parts, strict=True)
        values = np.concatenate(lists)
        below = sum(belows)
        n = self._count
        order = np.argsort(values, kind="stable")
        ranks = below + np.concatenate(counts)[order].cumsum()
        if not (len(ranks) and below <= count_below(q, n) < ranks[-1]):
            raise ObstatError(
                f"the {q:g} quantile is not where a sample of the rows put it, as when "
                "they change between passes; call persist() first, or repartition()"
            )
        pilot = self._pilots[bracket.column]
        first = pilot.values.searchsorted(bracket.low)
        stop = pilot.values.searchsorted(bracket.high, "right")
        lower = pilot.ranks[:first] * (below / pilot.ranks[first - 1])
        upper = pilot.ranks[stop:] - pilot.ranks[stop - 1]
        upper = ranks[-1] + upper * (n - ranks[-1]) / upper[-1:]
        return _Ranked(
            np.concatenate([pilot.values[:first], values[order], pilot.values[stop:]]),
            np.concatenate([lower, ranks, upper]),
            sum(slacks),
        )

    def for_limits(
        self, errors: Floats, notes: Notes
    ) -> list[tuple[Floats, Floats, float, float]]:
        """After `blocked`, return each one's values, their shares, q and its error."""
        if slack := max(ranked.slack for ranked in self._ranked):
            notes.add(
                f"The partitions are large, so the estimate may lie up to {slack:,} "
                "rows from the exact quantile. Smaller partitions would make it exact."
            )
        shares = errors / np.maximum(self._slopes, 1e-300)
        return [
            (r.values, r.ranks / self._count, q, error)
            for r, q, error in zip(
                self._ranked, self._levels, shares.tolist(), strict=True
            )
        ]


def _above(brackets: Sequence[_Bracket], columns: list[Floats], cuts: Ints) -> Floats:
    marks = (np.flatnonzero(columns[b.column] >= b.mark) for b in brackets)
    edges = np.append(cuts, len(columns[0]))
    return np.array([np.diff(rows.searchsorted(edges)) for rows in marks], np.float64)


def _within(
    brackets: Sequence[_Bracket], columns: list[Floats]
) -> list[tuple[int, Floats, Ints, int]]:
    """Return the rows below each bracket, its values and counts, and their error."""
    out = []
    for bracket in brackets:
        y = columns[bracket.column]
        above = y >= bracket.low
        values, counts = np.unique(y[above & (y <= bracket.high)], return_counts=True)
        slack = 0
        if len(values) > _MOST_LISTED:
            # A run of values is listed as its last, so ranks err by up to this.
            slack = -(-int(counts.sum()) // _MOST_LISTED)
            ranks = counts.cumsum()
            kept = np.unique(
                np.append(
                    ranks.searchsorted(np.arange(1, ranks[-1], slack)), len(ranks) - 1
                )
            )
            values = values[kept]
            counts = np.diff(ranks[kept], prepend=0)
        out.append((len(y) - int(np.count_nonzero(above)), values, counts, slack))
    return out
