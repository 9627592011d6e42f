"""Which units to delete: clusters, whole series, batches within them, or times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.frames.arguments.options import plural
from obstat.inference.jackknife.deletions import Deletable
from obstat.inference.jackknife.interval import Jackknife, Way
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.native import Floats, Ints

#: With this many units, Student's t is as narrow as batches of a quarter of a series.
ENOUGH = 8
# There are more batches than that if each lasts 25 autocorrelation times, as in `ci`.
_MORE_BATCHES, _TIMES_A_BATCH, _MOST_BATCHES = (32, 16), 25, 64
# The blocks that show persistence and skew, and the units, where each costs a refit.
_BLOCKS, _REFITTED_BLOCKS, _REFITTED_UNITS = 256, 32, 64
# So few periods are a batch each. Fewer than the least cannot measure common shocks.
_FEW_PERIODS, _LEAST_PERIODS = 12, 4
# Few series count as differing in level if a test finds that at this level.
_DIFFER = 0.05


@dataclass(frozen=True, eq=False)
class Units:
    """The estimates to delete units from, and the number of ``batches`` if given."""

    parts: Sequence[Deletable]
    notes: Notes
    batches: int | None = None
    skewed: bool = True

    @property
    def _centre(self) -> Floats:
        return np.concatenate([part.whole.value for part in self.parts])

    @property
    def _refits(self) -> bool:
        return any(part.forms is None for part in self.parts)

    def _sums(self, labels: Ints) -> Floats:
        return np.hstack(
            [part.sums(labels, int(labels.max()) + 1) for part in self.parts]
        )

    def _way(self, labels: Ints, blocks: Floats | None = None, series: int = 0) -> Way:
        runs = [
            run
            for part in self.parts
            for run in part.moves(labels, int(labels.max()) + 1)
        ]
        return Way(runs, blocks, series, self.skewed)

    def _pooled(self, labels: Ints, most: int = _REFITTED_UNITS) -> Ints:
        """Put independent units together at random, if each would cost a refit."""
        count = int(labels.max()) + 1
        if count <= most or not self._refits:
            return labels
        return (np.random.default_rng(0).permutation(count) % most).take(labels)

    def _count(self, blocks: Floats) -> int:
        """Return how many batches the memory of these blocks allows."""
        blocks = blocks / np.maximum(np.abs(blocks).max(axis=0), 1e-300)
        pieces = PersistenceAndSkewness.of(
            (blocks - blocks.mean(axis=0)).T
        ).cautious.min()
        fitting = (
            k
            for k in _MORE_BATCHES
            if _TIMES_A_BATCH * k <= pieces and ENOUGH * k <= len(blocks) + ENOUGH
        )
        return self.batches or next(fitting, ENOUGH)

    def of_clusters(self, first: Ints, second: Ints | None = None) -> Jackknife:
        """Delete independent clusters, of one kind or of two that cross."""
        if second is None:
            return Jackknife(self._centre, self._way(self._pooled(first)))
        first, second = sorted((first, second), key=lambda labels: -int(labels.max()))
        second = self._pooled(second)
        ways = self._way(self._pooled(first)), self._way(second)
        return Jackknife(self._centre, *ways, self._cells(first, second))

    def _cells(self, first: Ints, second: Ints) -> Floats:
        if self._refits:
            first, second = self._pooled(first, 16), self._pooled(second, 16)
        sums = self._sums(pd.factorize(first * (int(second.max()) + 1) + second)[0])
        # Only their cross-products matter, which a triangle holds as well.
        return (
            np.asarray(np.linalg.qr(sums, mode="r"))
            if len(sums) > sums.shape[1]
            else sums
        )

    def of_replications(self, series: Ints) -> Jackknife:
        """Delete whole series or, if they are few and alike, batches within them."""
        sizes, count = (
            np.bincount(series),
            _REFITTED_BLOCKS if self._refits else _BLOCKS,
        )
        blocks = self._sums(cut(series, count)) if 2 * len(sizes) <= count else None
        is_few = sizes.sum() ** 2 < (ENOUGH - 0.5) * (sizes @ sizes) or self.batches
        if is_few:
            labels = cut(
                series,
                self.batches or ENOUGH if blocks is None else self._count(blocks),
            )
            if len(sizes) <= labels.max() and not self._differ(
                series, labels := self._pooled(labels) if blocks is None else labels
            ):
                self.notes.add(
                    f"The errors come from deleting each of {labels.max() + 1:,} "
                    f"batches, which lie within the {len(sizes):,} series. So few "
                    "series are taken to be runs of one process, with no lasting "
                    "differences."
                )
                return Jackknife(
                    self._centre,
                    self._way(labels, blocks, len(sizes) * (blocks is not None)),
                )
        self.notes.add(
            "The errors come from deleting whole series, of which there are "
            f"{len(sizes):,}."
        )
        return Jackknife(self._centre, self._way(self._pooled(series), blocks))

    def _differ(self, series: Ints, cells: Ints) -> bool:
        """Tell whether series differ by more than the cells within them do."""
        from scipy import special

        sizes, sums = np.bincount(cells), self._sums(cells)
        sums = sums / np.maximum(np.abs(sums).max(axis=0), 1e-300)
        owners, count = np.empty(len(sizes), np.int64), int(series.max()) + 1
        owners[cells] = series
        if count < 2 or len(sizes) <= count:
            return False
        totals = np.array([np.bincount(owners, column, count) for column in sums.T])
        between = np.square(totals) @ (1 / np.bincount(series))
        share = between / np.maximum((1 / sizes) @ np.square(sums), 1e-300)
        tails = special.betaincc(
            (count - 1) / 2, (len(sizes) - count) / 2, share.clip(0, 1)
        )
        if differ := bool(tails.min() < _DIFFER / len(tails)):
            self.notes.add(
                "The series differ by more than their own noise explains, so each "
                "counts as one draw. More series would narrow the interval."
            )
        return differ

    def of_times(self, times: Ints) -> Jackknife:
        """Delete batches of consecutive times, from every estimate at once."""
        return Jackknife(self._centre, self._along(times)[0])

    def _along(self, times: Ints) -> tuple[Way, Ints]:
        periods = int(times.max()) + 1
        blocks = self._sums(
            _stretches(times, _REFITTED_BLOCKS if self._refits else _BLOCKS)
        )
        count = (
            periods
            if periods <= _FEW_PERIODS and not self.batches
            else self._count(blocks)
        )
        # An estimate that spans only some of the times needs its batches too.
        span = min(int(np.ptp(times[part.rows])) + 1 for part in self.parts)
        labels = _stretches(
            times,
            max(count, min(math.ceil(count * periods / span - 0.5), _MOST_BATCHES)),
        )
        return self._way(labels, blocks, 1), labels

    def of_panel(self, series: Ints, times: Ints) -> Jackknife:
        """Delete whole series, and batches of consecutive times."""
        count, periods = int(series.max()) + 1, int(times.max()) + 1
        if periods < _LEAST_PERIODS and count > 1:
            self.notes.add(
                f"{plural(periods, 'period')} cannot measure shocks that the series "
                "share, so the interval is for these periods alone."
            )
            return self.of_replications(series)
        way, batches = self._along(times)
        text = f"The errors come from deleting each of {way.count} batches of times"
        if count < ENOUGH and not self._differ(
            series, pd.factorize(series * way.count + batches)[0]
        ):
            self.notes.add(f"{text}, which allows for shocks that the series share.")
            return Jackknife(self._centre, way)
        self.notes.add(
            f"{text}, and whole series. That allows for dependence within a series, "
            "and for shocks that they share."
        )
        return Jackknife(
            self._centre,
            self._way(self._pooled(series)),
            way,
            self._cells(series, batches),
        )


def cut(series: Ints, count: int) -> Ints:
    """Cut each series into consecutive parts, to make about ``count`` in all."""
    sizes, order = np.bincount(series), np.argsort(series, kind="stable")
    parts = np.minimum(-(-count * sizes // len(series)), sizes)
    places, out = (
        np.arange(len(series)) - np.repeat(sizes.cumsum() - sizes, sizes),
        np.empty(len(series), np.int64),
    )
    out[order] = places * np.repeat(parts, sizes) // np.repeat(
        sizes, sizes
    ) + np.repeat(parts.cumsum() - parts, sizes)
    return out


def _stretches(times: Ints, count: int) -> Ints:
    """Divide the ranks of the times into at most ``count`` even runs."""
    periods = int(times.max()) + 1
    return times * min(count, periods) // periods
