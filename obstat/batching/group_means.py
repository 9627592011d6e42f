"""method="auto" for the means of many groups at once.

It gives each group the numbers of its own call, without that call's fixed cost.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from obstat.execution.cancellation import check_cancelled
from obstat.frames.arguments.counting import count_within
from obstat.frames.sample import Sample
from obstat.functionals.base import Windows
from obstat.functionals.fit import is_binary
from obstat.functionals.tail_size import has_heavy_tail
from obstat.inference import long_memory, persistence
from obstat.inference.batches.adjusted import COV_TYPE, adjusted_interval
from obstat.inference.batches.adjusted_pivot import shorter_beta
from obstat.inference.groups.separate import Member
from obstat.inference.persistence import BLOCKS, PersistenceAndSkewness, scaled
from obstat.inference.pivot_interval import Spread
from obstat.inference.refinements import ProportionInterval
from obstat.native import Floats, Ints
from obstat.report.groups import GroupFit
from obstat.thresholds import DEFAULT_BETA

# A longer group's own call costs little beside its rows. So many rows go in one matrix.
_SHORTEST = 16
_LONGEST = 20_000
_ENTRIES = 1 << 18
_TITLE = "Overlapping-batch interval: mean"
_ONE = np.ones((1, 1))


def of_plain_groups(
    sample: Sample, rows: Mapping[Any, Ints], seed: int
) -> dict[Any, GroupFit]:
    """Return the intervals of the groups that call for no warning."""
    (y,) = sample.y
    alike: dict[tuple[int, int], list[Any]] = {}
    for label, own in rows.items():
        if _SHORTEST <= len(own) <= _LONGEST:
            width = math.ceil(len(own) / BLOCKS)
            alike.setdefault((width, len(own) // width), []).append(label)
    out: dict[Any, Member] = {}
    for (width, count), labels in alike.items():
        step = _ENTRIES // (width * count)
        for first in range(0, len(labels), step):
            check_cancelled()
            some = labels[first : first + step]
            found = _of_alike(
                [y.take(rows[label]) for label in some], width, count, seed
            )
            out |= {label: one for label, one in zip(some, found, strict=True) if one}
    return {
        label: GroupFit(sample.y_names, len(rows[label]), "auto", _TITLE, COV_TYPE, one)
        for label, one in out.items()
    }


def _of_alike(
    series: list[Floats], width: int, count: int, seed: int
) -> list[Member | None]:
    """Take series that have ``count`` blocks of ``width`` rows, and perhaps a rest."""
    lengths = np.array([*map(len, series)])
    firsts = np.array([y[0] for y in series])
    table = np.zeros((len(series), lengths.max() + 1))
    for row, y in zip(table, series, strict=True):
        np.subtract(y, y[0], out=row[1 : len(y) + 1])
    np.cumsum(table, axis=1, out=table)
    blocks = scaled(np.diff(table[:, : width * count + 1 : width]))[0]
    shape = PersistenceAndSkewness.of(blocks)
    means = table[:, -1] / lengths
    memory = long_memory.probabilities(blocks)
    troubles = persistence.troubles(blocks, width, shape.pieces, 1, memory.sum(axis=1))
    out = list[Member | None]()
    for j, (y, n) in enumerate(zip(series, lengths.tolist(), strict=True)):
        size = count_within(shorter_beta(n, 1, shape.cautious[j]) or DEFAULT_BETA, n)
        moves = (table[j, size : n + 1] - table[j, : n - size + 1]) / size - means[j]
        error = math.sqrt(moves @ moves / len(moves) * size / (n - size))
        centre = firsts[j] + means[j]
        # Sums of squares lose their digits outside this range.
        if (
            troubles[j]
            or not max(1e-9 * abs(centre), 1e-100) < error < 1e100
            or has_heavy_tail(y)
        ):
            out.append(None)
            continue
        interval = adjusted_interval(
            Spread(np.array([centre]), np.array([error]), _ONE),
            n,
            Windows(range(n - size + 1), size),
            blocks[j : j + 1],
            shape.take(slice(j, j + 1)),
            seed,
            memory[j : j + 1],
        )
        if is_binary(y):
            exact = ProportionInterval.of(interval, np.array([1.0 * n]))
            out.append(Member(interval.spread, exact, (0, 1)))
        else:
            out.append(Member(interval.spread, interval))
    return out
