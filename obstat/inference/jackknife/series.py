"""One estimate from several series, and what estimates from several groups share."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments.options import listing
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.first_order import sparsities
from obstat.functionals.regression import fixed_effects
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import WeightedQuantile
from obstat.inference import persistence
from obstat.inference.jackknife.deletions import Deletable
from obstat.inference.jackknife.interval import JackknifeInterval
from obstat.inference.jackknife.units import Units
from obstat.inference.quantile_limits import OrderStatistics
from obstat.native import Floats, Ints

# Groups are analysed jointly if, on average, this share of a group's times recurs.
_SHARED = 0.25
# A parameter rests on one unit if this share of its variance lies there.
_LOST = 0.1
_LEAST_BLOCKS, _MOST_REVIEWED = 24, 3
# Shocks are plainly shared if they make the error along time this many times larger.
_PLAINLY_SHARED = 2.5


def codes(labels: pd.Categorical | pd.Index | Ints) -> Ints:
    """Number the values that occur, in their order."""
    values = labels.codes if isinstance(labels, pd.Categorical) else labels
    return np.asarray(pd.factorize(values, sort=True)[0], np.int64)


def refuse_order(functional: Functional) -> None:
    """Refuse a statistic that takes the rows as one series."""
    if functional.reads_order:
        raise ObstatError(
            f"the {functional.label} would reach from one series into the next; "
            "regress on lag(), which stays within each, or pass `by` in place of "
            "`series`"
        )


def of_series(units: Units, series: Ints, times: Ints | None) -> JackknifeInterval:
    """Return the confidence from replications, or from a panel if there are times."""
    if len(series) < 2 or (
        series.max() == 0 and times is not None and times.max() == 0
    ):
        raise ObstatError(
            "one row, or one time of one series, has no error to measure; add rows"
        )
    jackknife = (
        units.of_replications(series)
        if times is None
        else units.of_panel(series, times)
    )
    return with_quantiles(jackknife.interval(), units.parts)


def with_quantiles(
    interval: JackknifeInterval, parts: Sequence[Deletable]
) -> JackknifeInterval:
    """Give the parameters that are quantiles Woodruff's limits."""
    found: list[OrderStatistics | None] = []
    for part in parts:
        errors = interval.spread.errors[len(found) : len(found) + len(part.whole.names)]
        if isinstance(part.statistic, Quantile | WeightedQuantile):
            shares = errors / np.maximum(
                sparsities(part.statistic, part.sample), 1e-300
            )
            found += OrderStatistics.of_each(part.statistic, part.sample, shares)
        else:
            found += [None] * len(errors)
    return interval.with_quantiles(found) if any(found) else interval


def review_lost(shares: Floats, names: Sequence[str], noun: str, notes: Notes) -> None:
    """Warn of parameters that rest on one unit."""
    if lost := [n for n, share in zip(names, shares, strict=True) if share > _LOST]:
        notes.warn(
            f"No method can measure the error of {listing(lost)}, which rests on one "
            f"{noun}, as when there is one treated {noun}. The interval takes it to "
            "vary as the others do, and may miss often."
        )


def review(interval: JackknifeInterval, names: Sequence[str], notes: Notes) -> None:
    """Warn of parameters that rest on one series, and of series that never settle."""
    source = interval.source
    review_lost(
        interval.measures[0].lost,
        names,
        "stretch of time" if source.first.series else "series",
        notes,
    )
    way = source.second or source.first
    if (
        source.cells is not None
        and way.blocks is not None
        and len(way.blocks) < _LEAST_BLOCKS
    ):
        along = interval.measures[1]
        plain = np.hypot.reduce(along.moves) / along.widening
        shared = plain > _PLAINLY_SHARED * np.hypot.reduce(source.cells)
        if among := [
            name for name, is_shared in zip(names, shared, strict=True) if is_shared
        ]:
            notes.warn(
                f"Shocks that the series share drive {listing(among)}, and "
                f"{len(way.blocks)} periods are too few to show how long they last. If "
                "they persist, the interval may miss often."
            )
    if (
        way.series
        and way.blocks is not None
        and len(way.blocks) >= _LEAST_BLOCKS
        and len(names) <= _MOST_REVIEWED
    ):
        blocks = (way.blocks - way.blocks.mean(axis=0)).T
        blocks /= np.maximum(np.abs(blocks).max(axis=1, keepdims=True), 1e-300)
        pieces = persistence.PersistenceAndSkewness.of(blocks).pieces
        persistence.review(
            names, persistence.troubles(blocks, 1, pieces, len(names)), notes
        )


def shares_labels(
    labels: Ints, rows: Mapping[object, Ints], least: float = _SHARED
) -> bool:
    """Tell whether more than this share of the groups' labels occur in other groups."""
    own = [np.unique(labels[places]) for places in rows.values()]
    holders = np.bincount(np.concatenate(own))
    return bool(np.mean([np.mean(holders[values] > 1) for values in own]) > least)


def of_groups(
    functional: Functional, sample: Sample, rows: Mapping[object, Ints], work: Work
) -> list[Deletable]:
    """Return the estimate of each group, which is known to be defined."""
    parts = []
    for places in rows.values():
        data = fixed_effects.absorbed(functional, sample.subset(places), Notes())
        unordered, own = functional.for_resampling(data)
        statistic, own = unordered.prepare(own)
        parts += Deletable.each(
            statistic, own, statistic.estimate(own), data, work, places
        )
    return parts


def shared_times(
    parts: Sequence[Deletable],
    series: pd.Categorical | Ints | None,
    times: Ints,
    notes: Notes,
) -> JackknifeInterval:
    """Return the joint confidence of groups that share their times."""
    units = Units(parts, Notes())
    notes.add(
        "The groups share their times, so differences allow for what they have in "
        "common, as under common random numbers."
    )
    if series is not None:
        return units.of_panel(codes(series), times).interval()
    return units.of_times(times).interval()
