"""From series, two-way clusters and nested effects to units that can be drawn."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.counts import COUNTS
from obstat.frames.layout import SECOND_CLUSTER
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression import fixed_effects
from obstat.inference.jackknife.units import numbered, ranked
from obstat.native import BLOCKS, Ints
from obstat.resampling.schemes import dependence
from obstat.resampling.settings import BootstrapSettings
from obstat.thresholds import ENOUGH_UNITS

# Fixed effects that take more of the variance earn a named interval a warning.
_MOST_VARIANCE_ABSORBED = 0.1


def arranged(
    sample: Sample, settings: BootstrapSettings, timed: bool, notes: Notes
) -> tuple[Sample, BootstrapSettings, bool]:
    """Return the rows with their clusters, and how to draw those.

    Also tell whether drawing them keeps all the dependence that the default allows for.
    """
    is_auto = settings.interval == "auto" and settings.scheme == "iid"
    is_drawn = SECOND_CLUSTER not in sample.groups
    if not is_drawn and (not is_auto or "strata" in sample.groups):
        raise ObstatError(
            "no resample keeps two kinds of cluster whole, so two-way clustering "
            "takes no `scheme`, `interval` or `strata`; leave them out"
        )
    if "series" in sample.groups:
        series = ranked(sample.groups["series"])
        if settings.scheme in BLOCKS:
            times = ranked(sample.rows) if timed else None
            sample, settings = _in_blocks(sample, settings, series, times, notes)
        elif is_auto and (timed or series.max() + 1 < ENOUGH_UNITS):
            is_drawn = False
        else:
            sample = _with_clusters(sample, series)
            notes.add("Whole series are drawn.")
            if timed:
                notes.warn(
                    "Drawing whole series takes no account of shocks that they share. "
                    "Leave out `scheme` and `interval` to allow for those."
                )
    if is_auto and COUNTS in sample.extras and "cluster" not in sample.groups:
        is_drawn = False  # among so many rows, resamples would add only their noise
    if not is_auto:
        _review_effects(sample, notes)
    return sample, settings, is_drawn


def without_nested(
    functional: Functional, sample: Sample, settings: BootstrapSettings
) -> Sample:
    """Absorb the factors that lie within clusters, where a resample would lack them."""
    draws = settings.scheme == "iid" or settings.interval in ("auto", "restricted")
    if "cluster" in sample.groups and draws:
        return fixed_effects.nested_as_absorbed(functional, sample)
    return sample


def _review_effects(sample: Sample, notes: Notes) -> None:
    absorbed = list(fixed_effects.factors_of(sample).values())
    if not absorbed:
        return
    clusters = sample.groups.get("cluster")
    units = np.arange(len(sample)) if clusters is None else numbered(clusters)
    share = fixed_effects.share_absorbed(absorbed, units)
    if share > _MOST_VARIANCE_ABSORBED:
        notes.warn(
            f"The fixed effects take about {share:.0%} of the variance from the rows "
            "that are drawn, so the interval is too narrow; leave out `scheme` and "
            "`interval`."
        )


def _with_clusters(sample: Sample, labels: Ints) -> Sample:
    clusters = pd.Categorical.from_codes(labels, pd.RangeIndex(labels.max() + 1))
    return replace(sample, groups={**sample.groups, "cluster": clusters})


def _in_blocks(
    sample: Sample,
    settings: BootstrapSettings,
    series: Ints,
    times: Ints | None,
    notes: Notes,
) -> tuple[Sample, BootstrapSettings]:
    """Cut each series, or a panel's times, into blocks that are drawn as clusters."""
    if times is None:
        order = np.argsort(series, kind="stable")
        sizes = np.bincount(series)
        each = [y[order] for y in sample.y]
        places = np.empty(len(series), np.int64)
        places[order] = np.arange(len(series)) - np.repeat(
            sizes.cumsum() - sizes, sizes
        )
    else:
        each = [np.bincount(times, y) / np.bincount(times) for y in sample.y]
        places = times
        series = 0 * series
    named = list(zip(sample.y_names, each, strict=True))
    size = math.ceil(
        dependence.block_size(settings.block_size, "fixed", named, len(each[0]), notes)
    )
    labels = pd.factorize(series * len(series) + places // size)[0]
    if times is None:
        notes.add(
            f"Each series is cut into fixed blocks of {size:,} rows, so that no block "
            "spans two."
        )
    else:
        notes.warn(
            f"Fixed blocks of {size:,} times are drawn, which takes no account of "
            "lasting differences between the series. Leave out `scheme` to allow for "
            "those."
        )
    interval = "studentized" if settings.interval == "auto" else settings.interval
    return _with_clusters(sample, labels), replace(
        settings, scheme="iid", interval=interval, block_size=size
    )
