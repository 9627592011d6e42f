"""Partitioned rows as the sums of a bounded number of nearly equal blocks."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.partitioned.passes import Partitions
from obstat.functionals.numerics.moments import Moments
from obstat.native import Floats, Ints

#: From columns of rows and the first row of each block, to (values, blocks) sums.
Add = Callable[[list[Floats], Ints], Floats]

_MOST_BLOCKS = 1 << 16
_FEWEST_BLOCKS = 1 << 9
_ENTRIES = 1 << 22
_FEWEST_IN_GROUP = 1 << 9
_FEWEST_TIMES = 1 << 5
# Rows are summarised in pieces of this many values, which bounds what is copied.
_PIECE = 1 << 19


@dataclass(frozen=True, eq=False)
class BlockSums:
    """A chain's (values, blocks) sums; block i starts at row ``edges[i]``.

    ``times`` numbers each block's stretch of time, if the chains share those. ``found``
    has what each partition gave besides its sums.
    """

    edges: Ints
    sums: Floats
    times: Ints | None = None
    found: list[Any] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence["BlockSums"]) -> "BlockSums":
        """Put chains one after another."""
        sizes = np.concatenate([np.diff(part.edges) for part in parts])
        times = [part.times for part in parts if part.times is not None]
        return cls(
            np.append(0, sizes.cumsum()),
            np.hstack([part.sums for part in parts]),
            np.concatenate(times) if times else None,
            [one for part in parts for one in part.found],
        )

    def deviations(self, mean: Floats, rows_per_block: float) -> Floats:
        """Return each sum less its share of the total, over the mean block size."""
        return (self.sums - np.outer(mean, np.diff(self.edges))) / rows_per_block


@dataclass(frozen=True, eq=False)
class Summing:
    """What to `Add` up in some chains, and what else to ``find`` in their rows."""

    chains: Sequence[Any]
    add: Add
    width: int
    find: Callable[[list[Floats]], Any] | None = None


class PartitionedRows:
    """Making one takes a pass, which finds the chains' lengths and their moments.

    ``glances`` has, for each chain, what ``glance`` made of its rows in each partition.
    """

    def __init__(
        self,
        source: Partitions,
        missing: str,
        notes: Notes,
        glance: Callable[[list[Floats]], Any] | None = None,
    ) -> None:
        self.source = source
        self.lengths = Counter[Any]()
        look = functools.partial(_first_look, source.timed, glance)
        self._before: list[dict[Any, int]] = []
        self._moments = defaultdict[Any, list[Moments]](list)
        self.glances = defaultdict[Any, list[Any]](list)
        self._span = math.inf, -math.inf
        for report in source.first_pass(look, missing, notes):
            self._before.append({c: self.lengths[c] for c in report.chains})
            for chain, (moments, (start, end), seen) in report.chains.items():
                self.lengths[chain] += int(moments.count)
                self._moments[chain].append(moments)
                self.glances[chain].append(seen)
                self._span = min(self._span[0], start), max(self._span[1], end)
        self.moments = self.moments_of(self.lengths)
        finite = np.isfinite(self.moments.centre) & np.isfinite(self.moments.norm)
        if not finite.all():
            name = (*source.y_names, *source.x_names, "weights")[int(np.argmin(finite))]
            raise ObstatError(f"the spread of `{name}` overflows a float; rescale it")

    def moments_of(self, chains: Iterable[Any]) -> Moments:
        """Return the moments of some of the chains together."""
        return Moments.pooled(m for chain in chains for m in self._moments[chain])

    def moments_after(self, dropped: Mapping[Any, int]) -> Moments:
        """Return the moments without each chain's first rows, from another pass."""
        reports = self.source.each(
            [
                functools.partial(
                    _moments, {c: dropped[c] - n for c, n in seen.items()}
                )
                for seen in self._before
            ]
        )
        return Moments.pooled(m for r in reports for m in r.chains.values() if m)

    def sums(
        self, add: Add, width: int, dropped: Mapping[Any, int] | None = None
    ) -> list[BlockSums]:
        """Return ``width`` sums for each block of each chain, from another pass."""
        return list(
            self.sums_of([Summing(list(self.lengths), add, width)], dropped).values()
        )

    def sums_of(
        self, plans: Sequence[Summing], dropped: Mapping[Any, int] | None = None
    ) -> dict[Any, BlockSums]:
        """Do the same for groups of chains, which share out the blocks."""
        first = dropped or {}
        jobs = dict[Any, tuple[Summing, Any]]()
        for plan in plans:
            most = min(max(_ENTRIES // plan.width, _FEWEST_BLOCKS), _MOST_BLOCKS)
            kept = {c: self.lengths[c] - first.get(c, 0) for c in plan.chains}
            size = math.ceil(
                sum(kept.values()) / max(most // len(plans), _FEWEST_IN_GROUP)
            )
            light = replace(plan, chains=())
            for chain, n in kept.items():
                grid: Any = (
                    self.lengths[chain] - n,
                    self.lengths[chain],
                    max(n // size, 1),
                )
                if self.source.timed:
                    grid = *self._span, max(most // len(self.lengths), _FEWEST_TIMES)
                jobs[chain] = light, grid
        reports = self.source.each(
            [
                functools.partial(
                    _sums,
                    self.source.timed,
                    {c: (n, *jobs[c]) for c, n in seen.items() if c in jobs},
                )
                for seen in self._before
            ]
        )
        parts = {chain: list[Any]() for chain in jobs}
        for report in reports:
            for chain, own in report.chains.items():
                parts.get(chain, []).extend(own)
        return {
            c: _gathered(own, first.get(c, 0), self.source.timed)
            for c, own in parts.items()
        }


def _gathered(parts: list[Any], first: int, timed: bool) -> BlockSums:
    """Add up the pieces of the blocks, which come in order."""
    numbers, sizes, sums, found = zip(*parts, strict=True)
    blocks = np.concatenate(numbers)
    cuts = np.flatnonzero(np.diff(blocks, prepend=-1))
    edges = first + np.append(0, np.add.reduceat(np.concatenate(sizes), cuts).cumsum())
    total = np.add.reduceat(np.hstack(sums), cuts, axis=1)
    return BlockSums(
        edges,
        total,
        blocks[cuts] if timed else None,
        [one for one in found if one is not None],
    )


def centred_sums(centre: Floats, columns: list[Floats], cuts: Ints) -> Floats:
    """Add up each column less its centre; this is an `Add` once given the centres."""
    pairs = zip(columns, centre, strict=True)
    return np.array([np.add.reduceat(y - c, cuts) for y, c in pairs])


def _edges(first: int, stop: int, blocks: int) -> Ints:
    size, spare = divmod(stop - first, blocks)
    places = np.arange(blocks + 1)
    return first + places * size + places * spare // blocks


def _pieces(columns: list[Floats], first: int) -> range:
    return range(max(first, 0), len(columns[0]), _PIECE // len(columns) + 1)


def _moments(skip: Mapping[Any, int], chain: Any, columns: list[Floats]) -> Any:
    starts = _pieces(columns, skip.get(chain, 0))
    chunks = (np.array([y[i : i + starts.step] for y in columns]) for i in starts)
    return Moments.of(chunks) if starts else None


def _first_look(
    timed: bool,
    glance: Callable[[list[Floats]], Any] | None,
    chain: Any,
    columns: list[Floats],
) -> tuple[Moments, tuple[float, float], Any]:
    span = (float(columns[-1][0]), float(columns[-1][-1])) if timed else (0.0, 0.0)
    columns = columns[: len(columns) - timed]
    return _moments({}, chain, columns), span, glance and glance(columns)


def _sums(
    timed: bool,
    jobs: Mapping[Any, tuple[int, Summing, Any]],
    chain: Any,
    columns: list[Floats],
) -> list[tuple[Ints, Ints, Floats, Any]]:
    """Return, for each piece, the numbers of its blocks, their rows and their sums."""
    if chain not in jobs:  # its group failed, or the partitions changed
        return []
    before, plan, (begin, end, count) = jobs[chain]
    out: list[tuple[Ints, Ints, Floats, Any]] = []
    edges: Any
    if timed:
        *columns, clock = columns
        edges = clock.searchsorted(np.linspace(begin, end, count, endpoint=False))
    else:
        edges = _edges(begin, end, count)[:-1] - before
    starts = _pieces(columns, int(edges[0]))
    for first in starts:
        piece = [y[first : first + starts.step] for y in columns]
        low, high = edges.searchsorted([first, first + len(piece[0]) - 1], "right")
        cuts = (edges[low - 1 : high] - first).clip(0)
        sizes = np.diff(cuts, append=len(piece[0]))
        used = np.flatnonzero(sizes)
        found = plan.find(columns) if plan.find and first == starts[0] else None
        out.append((used + low - 1, sizes[used], plan.add(piece, cuts[used]), found))
    return out
