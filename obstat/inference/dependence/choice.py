"""The one place where a call's arguments become a dependence."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.layout import SECOND_CLUSTER
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.fit import Fit
from obstat.inference.dependence.base import Dependence
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.dependence.panel import Panel
from obstat.inference.dependence.serial import Serial
from obstat.inference.fit_events import with_groups_events
from obstat.inference.jackknife.units import numbered, ranked
from obstat.inference.persistence import BLOCKS
from obstat.inference.pivot_interval import PivotInterval
from obstat.native import Ints
from obstat.thresholds import SHARED_TIMES


def dependence_of(
    sample: Sample,
    timed: bool,
    otherwise: Dependence,
    serial: Serial = Serial(),  # noqa: B008
) -> Dependence:
    """Return what the sample's groups declare, or else ``otherwise``.

    The rows are ``timed`` if the call has ``time``. One series gets ``serial``.
    """
    groups = sample.groups
    if "series" in groups:
        series = numbered(groups["series"])
        if not series.any():
            return serial
        times = ranked(sample.rows) if timed else None
        batches = serial.plan.per_series(sample.nobs)
        return Panel(series if batches else _in_order(series, sample), times, batches)
    if "cluster" in groups or "strata" in groups:
        return Clusters.of(sample)
    return otherwise


def _in_order(series: Ints, sample: Sample) -> Ints:
    """Number few series by their spread, which no label or order of rows changes.

    Their blocks are read end to end, so the order has a slight effect.
    """
    if 2 * series.max() >= BLOCKS or not len(sample.y):
        return series
    y = sample.y[0] / (np.abs(sample.y[0]).max() or 1)
    spreads = np.bincount(series, np.abs(y - y.mean())).round(9)
    return spreads.argsort(kind="stable").argsort().take(series)


def refuse_order(functional: Functional, option: str = "series") -> None:
    """Refuse a statistic that takes the rows as one series."""
    if functional.reads_order:
        unit = "series" if option == "series" else "cluster or stratum"
        raise ObstatError(
            f"the {functional.label} would reach from one {unit} into the next; "
            "regress on lag(), which stays within each, or pass `by` in place of "
            f"`{option}`"
        )


def joint_interval(
    sample: Sample,
    rows: Mapping[Any, Ints],
    fits: Callable[[], Sequence[Fit]],
    timed: bool,
    notes: Notes,
) -> PivotInterval | None:
    """Return the groups' joint confidence, if they share clusters or times.

    ``fits`` gives each group's, which knows its ``rows`` among the sample's.
    """
    groups = sample.groups
    if "cluster" in groups:
        each = [numbered(groups[n]) for n in ("cluster", SECOND_CLUSTER) if n in groups]
        if not any(_shared(labels, rows) for labels in each):
            return None
        notes.add(
            "Some clusters span groups, so differences come from deleting each cluster "
            "from all groups at once."
        )
        each_fit = fits()
        return with_groups_events(Clusters.of(sample).interval(each_fit), each_fit)
    if not timed or _shared(times := ranked(sample.rows), rows) <= SHARED_TIMES:
        return None
    if not all(np.ptp(times[places]) for places in rows.values()):
        notes.add(
            "A group with one time cannot be compared time by time, so the groups are "
            "taken as independent."
        )
        return None
    notes.add(
        "The groups share their times, so differences allow for what they have in "
        "common, as under common random numbers."
    )
    series = numbered(groups["series"]) if "series" in groups else 0 * times
    each_fit = fits()
    return with_groups_events(Panel(series, times).interval(each_fit), each_fit)


def _shared(labels: Ints, rows: Mapping[Any, Ints]) -> float:
    """Return the mean share of a group's labels that occur in another group too."""
    own = [np.unique(labels[places]) for places in rows.values()]
    holders = np.bincount(np.concatenate(own))
    return float(np.mean([np.mean(holders[values] > 1) for values in own]))
