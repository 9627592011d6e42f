"""Several series: independent replications, or a panel whose series share shocks."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat import thresholds
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import listing, plural
from obstat.functionals.fit import Fit
from obstat.inference import persistence
from obstat.inference.averaging import AveragedInterval, averaged
from obstat.inference.dependence.base import Dependence, Inference
from obstat.inference.dependence.clusters import review_lost
from obstat.inference.fit_events import with_events
from obstat.inference.influential import review_dominant
from obstat.inference.jackknife.interval import (
    ClusterDimension,
    Jackknife,
    JackknifeInterval,
)
from obstat.inference.jackknife.units import Deletions, crossed, owners
from obstat.inference.persistence import BLOCKS, PersistenceAndSkewness
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.refinements import refined
from obstat.native import Floats, Ints
from obstat.thresholds import ENOUGH_UNITS

# Where each costs a refit: the blocks that show persistence and skew, and the series.
_REFITTED_BLOCKS = 32
_REFITTED_SERIES = 64
# An estimate that spans few of the times gets its batches, up to so many in all.
_MOST_BATCHES_OF_TIMES = 64
# Fewer blocks than this cannot show how long shocks last.
_LEAST_BLOCKS = 24
# Past so many parameters, some would look unsettled by chance.
_MOST_REVIEWED = 3
# Shocks are plainly shared if they make the error along time this many times larger.
_PLAINLY_SHARED = 2.5


@dataclass(frozen=True, eq=False)
class Panel(Dependence):
    """Each row's series and, if the series may share shocks, the rank of its time.

    ``batches`` is their number, if the user chose their size.
    """

    series: Ints
    times: Ints | None = None
    batches: int | None = None

    def inference(self, fit: Fit, notes: Notes) -> Inference:
        """Take the jackknife over series, over batches of rows or times, or both."""
        if len(self.series) < 2:
            raise ObstatError("one row has no error to measure; add rows")
        interval = self.interval([fit])
        leading = interval.leading
        assert isinstance(leading, JackknifeInterval)
        _review(leading, fit.names, notes)
        df = np.where(leading.measures[0].lost > 0, np.inf, interval.df)
        if (series := fit.data.groups.get("series")) is not None:
            review_dominant(fit, df, series, "series", notes)
        cov_type = "panel" if self._time_weight else "replications"
        reason = self._reason(interval, leading.source)
        return Inference(with_events(refined(interval, fit), fit), cov_type, reason)

    def reviewed(self, fit: Fit, notes: Notes, explain: bool = True) -> Inference:
        """Return the `inference`; note its warnings and, to ``explain``, its reason."""
        found = super().reviewed(fit, notes, explain)
        rows = len(fit.data) // (1 if self.series.max() >= ENOUGH_UNITS else 2)
        fit.statistic.review(fit.sample, rows, notes)
        return found

    def interval(self, fits: Sequence[Fit]) -> PivotInterval:
        """Delete each unit from all the fits at once."""
        units = Deletions.of(fits)
        return averaged(
            lambda: self._of_replications(units),
            lambda: self._of_panel(units),
            self._time_weight,
        )

    @property
    def _time_weight(self) -> float:
        if self.times is None:
            return 0.0
        if not self.series.any():
            return 1.0
        return float(thresholds.ENOUGH_PERIODS.weight(effective_count(self.times)))

    def _of_replications(self, units: Deletions) -> PivotInterval:
        """Delete whole series and, as far as they are few and alike, their batches."""
        series = self.series
        count = int(series.max()) + 1
        wanted = _REFITTED_BLOCKS if units.refits else BLOCKS
        blocks = units.sums(cut(series, wanted)) if 2 * count <= wanted else None

        def deleting(labels: Ints, within: int = 0) -> PivotInterval:
            dimension = units.dimension(labels, blocks, within)
            return Jackknife(units.centre, dimension).interval()

        def of_batches(batches: int) -> PivotInterval:
            labels = cut(series, batches)
            if blocks is None:
                return deleting(units.pooled(labels, _REFITTED_SERIES))
            return deleting(labels, count)

        if self.batches and self.batches < count:
            return deleting(series * self.batches // count)
        whole = deleting(units.pooled(series, _REFITTED_SERIES))
        least = 0.0
        if not self.batches:
            least = float(thresholds.ENOUGH_SERIES.weight(effective_count(series)))
        cells = cut(series, self.batches or ENOUGH_UNITS)
        if least == 1 or cells.max() < count:
            return whole
        batched = self._by_memory(of_batches, blocks)
        if blocks is None and units.refits:
            return batched
        evidence = _SeriesDiffer.of(units, series, cells, least)
        return AveragedInterval.of(batched, whole, evidence)

    def _by_memory(
        self, interval: Callable[[int], PivotInterval], blocks: Floats | None
    ) -> PivotInterval:
        """Return the interval for as many batches as the blocks' memory allows."""
        if self.batches or blocks is None:
            return interval(self.batches or ENOUGH_UNITS)
        pieces = PersistenceAndSkewness.of(_centred(blocks)).cautious.min()
        count = ENOUGH_UNITS
        while count < thresholds.MOST_BATCHES:
            # Each batch needs several blocks, for their memory to be seen.
            has_room = 2 * count * ENOUGH_UNITS <= len(blocks) + ENOUGH_UNITS
            length = pieces / (2 * count) / thresholds.TIMES_IN_A_BATCH
            weight = has_room * float(thresholds.LONG_BATCHES.weight(length))
            if weight < 1:
                return averaged(
                    functools.partial(interval, count),
                    functools.partial(interval, 2 * count),
                    weight,
                )
            count *= 2
        return interval(count)

    def _of_panel(self, units: Deletions) -> PivotInterval:
        """Delete batches of consecutive times, and whole series."""
        series = self.series
        times = self.times
        assert times is not None
        periods = int(times.max()) + 1
        wanted = _REFITTED_BLOCKS if units.refits else BLOCKS
        blocks = units.sums(stretches(times, wanted))
        span = min(int(np.ptp(times[fit.rows])) + 1 for fit in units.fits)
        least = float(thresholds.ENOUGH_SERIES.weight(effective_count(series)))

        @functools.cache
        def of_series() -> ClusterDimension:
            return units.dimension(units.pooled(series, _REFITTED_SERIES))

        def of_batches(count: int) -> PivotInterval:
            # An estimate that spans only some of the times needs its batches too.
            spread_out = math.ceil(count * periods / span - 0.5)
            count = max(count, min(spread_out, _MOST_BATCHES_OF_TIMES))
            batches = stretches(times, count)
            of_times = units.dimension(batches, blocks, 1)

            def one_way() -> PivotInterval:
                return Jackknife(units.centre, of_times).interval()

            def two_way() -> PivotInterval:
                cells = units.cells(series, batches)
                return Jackknife(units.centre, of_series(), of_times, cells).interval()

            if least == 1 or not series.any():
                return two_way() if series.any() else one_way()
            evidence = _SeriesDiffer.of(units, series, crossed(series, batches), least)
            return AveragedInterval.of(one_way(), two_way(), evidence)

        many = float(thresholds.MANY_PERIODS.weight(effective_count(times)))
        if self.batches or periods > _MOST_BATCHES_OF_TIMES:
            many = 1.0
        return averaged(
            lambda: of_batches(periods),
            lambda: self._by_memory(of_batches, blocks),
            many,
        )

    def _reason(self, interval: PivotInterval, source: Jackknife) -> str:
        count = int(self.series.max()) + 1
        first = source.first
        if source.second:
            text = (
                f"The errors come from deleting each of {source.second.count} batches "
                "of times, and whole series. That allows for dependence within a "
                "series, and for shocks that they share."
            )
        elif self._time_weight >= 0.5:
            text = (
                f"The errors come from deleting each of {first.count} batches of "
                "times, which allows for shocks that the series share."
            )
        elif self.batches and self.batches < count:
            text = (
                f"The errors come from deleting each of {first.count:,} batches of "
                f"whole series, of which there are {count:,}."
            )
        elif first.count > count:
            text = (
                f"The errors come from deleting each of {first.count:,} batches, which "
                f"lie within the {count:,} series. So few series are taken to be runs "
                "of one process, as far as they show no lasting differences."
            )
        else:
            text = (
                "The errors come from deleting whole series, of which there are "
                f"{count:,}."
            )
        if self.times is not None and self._time_weight < 0.5:
            periods = plural(round(effective_count(self.times)), "period")
            text = (
                f"{periods} cannot measure shocks that the series share, so the "
                f"interval is for these periods alone. {text}"
            )
        if weight := _weight_of_differences(interval):
            text += (
                " The series differ by more than their own noise explains, so each "
                "counts as one draw. More series would narrow the interval."
                if weight == 1
                else " The series may differ in level, so counting each as one draw "
                f"has a weight of up to {max(weight, 0.01):.0%}."
            )
        return text


@dataclass(frozen=True, eq=False)
class _SeriesDiffer:
    """The one-way analysis of variance of cells' influence, between series and within.

    ``sums`` are (cells, parameters). The weight is never under ``least``.
    """

    sums: Floats
    sizes: Floats
    series: Ints
    least: float

    @classmethod
    def of(
        cls, units: Deletions, series: Ints, cells: Ints, least: float
    ) -> "_SeriesDiffer":
        sizes = np.bincount(cells).astype(np.float64)
        return cls(units.sums(cells), sizes, owners(series, cells), least)

    def evidence(self) -> Floats:
        """Return the weight that the F test alone gives to each parameter."""
        from scipy import special

        count = int(self.series.max()) + 1
        within_df = len(self.sizes) - count
        if within_df < 1:
            return np.zeros(self.sums.shape[1])
        sums = self.sums / np.maximum(np.abs(self.sums).max(axis=0), 1e-300)
        totals = np.array([np.bincount(self.series, column) for column in sums.T])
        between = np.square(totals) @ (1 / np.bincount(self.series, self.sizes))
        share = between / np.maximum((1 / self.sizes) @ np.square(sums), 1e-300)
        p_values = special.betaincc((count - 1) / 2, within_df / 2, share.clip(0, 1))
        return np.asarray(thresholds.SERIES_DIFFER.weight(-special.ndtri(p_values)))

    def weights(self) -> Floats:
        return 1 - (1 - self.least) * (1 - self.evidence())

    def combined(
        self, weights: Floats, first: PivotInterval, second: PivotInterval
    ) -> "_SeriesDiffer":
        return replace(self, sums=self.sums @ weights.T)


def _weight_of_differences(interval: PivotInterval) -> float:
    """Return the most weight that differences between the series get."""
    while isinstance(interval, AveragedInterval):
        if isinstance(interval.evidence, _SeriesDiffer):
            return float(interval.evidence.evidence().max())
        is_second = interval.pivot.weights.mean() >= 0.5
        interval = interval.second if is_second else interval.first
    return 0.0


def effective_count(labels: Ints) -> float:
    """Return the number of equal groups that these are worth (Kish 1965)."""
    sizes = np.bincount(labels).astype(np.float64)
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def cut(series: Ints, count: int) -> Ints:
    """Cut each series into consecutive parts, to make about ``count`` in all."""
    sizes = np.bincount(series)
    # Rounded up from a tenth, so that one more row gives no equal series another part.
    parts = np.clip(np.ceil(count * sizes / len(series) - 0.1), 1, sizes).astype(int)
    places = np.arange(len(series)) - np.repeat(sizes.cumsum() - sizes, sizes)
    within = places * np.repeat(parts, sizes) // np.repeat(sizes, sizes)
    out = np.empty(len(series), np.int64)
    out[np.argsort(series, kind="stable")] = within + np.repeat(
        parts.cumsum() - parts, sizes
    )
    return out


def stretches(times: Ints, count: int) -> Ints:
    """Divide the ranks of the times into at most ``count`` runs of about equal rows."""
    sizes = np.bincount(times)
    if count >= len(sizes):
        return times
    # A quarter of a period's leeway keeps one more row from moving every edge.
    starts = (sizes.cumsum() - sizes + sizes / 4) / len(times)
    runs = np.unique((starts * count).astype(np.int64), return_inverse=True)[1]
    return runs.take(times)


def _centred(blocks: Floats) -> Floats:
    """Return (blocks, parameters) as centred rows of about unit size."""
    blocks = blocks / np.maximum(np.abs(blocks).max(axis=0), 1e-300)
    return (blocks - blocks.mean(axis=0)).T


def _review(interval: JackknifeInterval, names: Sequence[str], notes: Notes) -> None:
    """Warn of parameters that rest on one series, and of series that never settle."""
    source = interval.source
    noun = "stretch of time" if source.first.series else "series"
    review_lost(interval.measures[0].lost, names, noun, notes)
    dimension = source.second or source.first
    if dimension.blocks is None:
        return
    if source.cells is not None and len(dimension.blocks) < _LEAST_BLOCKS:
        of_times = interval.measures[1]
        plain = np.hypot.reduce(of_times.deviations) / of_times.widening
        shared = plain > _PLAINLY_SHARED * np.hypot.reduce(source.cells)
        if shared.any():
            notes.warn(
                "Shocks that the series share drive "
                f"{listing(np.array(names)[shared].tolist())}, and "
                f"{len(dimension.blocks)} periods are too few to show how long they "
                "last. If they persist, the interval may miss often."
            )
    is_long = dimension.series and len(dimension.blocks) >= _LEAST_BLOCKS
    if is_long and len(names) <= _MOST_REVIEWED:
        blocks = _centred(dimension.blocks)
        pieces = PersistenceAndSkewness.of(blocks).pieces
        found = persistence.troubles(blocks, 1, pieces, len(names))
        persistence.review(names, found, notes)
