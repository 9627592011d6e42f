"""From series, two-way clusters and nested effects to units that can be drawn."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.formula.parsing import ABSORBED
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression import fixed_effects
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.weighted import Weighted
from obstat.inference.jackknife.series import codes
from obstat.inference.jackknife.units import ENOUGH
from obstat.native import BLOCKS, Ints
from obstat.resampling.auto.choice import Structure
from obstat.resampling.schemes import dependence
from obstat.resampling.settings import BootstrapSettings

#: The name of a second kind of cluster among a sample's groups.
SECOND = "second cluster"


def arranged(
    functional: Functional,
    sample: Sample,
    settings: BootstrapSettings,
    timed: bool,
    notes: Notes,
) -> tuple[Sample, BootstrapSettings, Structure]:
    """Return the rows with their clusters, how to draw those, and all the rest."""
    structure, is_auto = (
        Structure(),
        settings.interval == "auto" and settings.scheme == "iid",
    )
    if SECOND in sample.groups:
        if not is_auto or "strata" in sample.groups:
            raise ObstatError(
                "no resample keeps two kinds of cluster whole, so two-way clustering "
                "takes no `scheme`, `interval` or `strata`; leave them out"
            )
        structure = Structure(second=(second := codes(sample.groups[SECOND])))
        if not second.any():
            raise ObstatError(
                "the second column of `cluster` has one value, which gives no "
                "variance; leave it out"
            )
    if "series" in sample.groups:
        series, times = (
            codes(sample.groups["series"]),
            codes(sample.rows) if timed else None,
        )
        if settings.scheme in BLOCKS:
            sample, settings = _in_blocks(sample, settings, series, times, notes)
        elif is_auto and (timed or series.max() + 1 < ENOUGH):
            structure = Structure(series=series, times=times)
        else:
            sample = _with_clusters(sample, series)
            notes.add("Whole series are drawn.")
            if timed:
                notes.warn(
                    "Drawing whole series takes no account of shocks that they share. "
                    "Leave out `scheme` and `interval` to allow for those."
                )
    if "cluster" in sample.groups and (
        settings.scheme == "iid" or settings.interval in ("auto", "restricted")
    ):
        sample = _without_nested(functional, sample)
    sample = fixed_effects.absorbed(functional, sample, notes)
    absorbed = list(fixed_effects.factors_of(sample).values())
    if absorbed and not is_auto:
        units = (
            codes(sample.groups["cluster"])
            if "cluster" in sample.groups
            else np.arange(len(sample))
        )
        if (share := fixed_effects.crossing(absorbed, units) / len(sample)) > 0.1:
            notes.warn(
                f"The fixed effects take about {share:.0%} of the variance from the "
                "rows that are drawn, so the interval is too narrow; leave out "
                "`scheme` and `interval`."
            )
    return sample, settings, replace(structure, absorbed=absorbed)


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
        order, sizes = np.argsort(series, kind="stable"), np.bincount(series)
        each, places = [y[order] for y in sample.y], np.empty(len(series), np.int64)
        places[order] = np.arange(len(series)) - np.repeat(
            sizes.cumsum() - sizes, sizes
        )
    else:
        each, places, series = (
            [np.bincount(times, y) / np.bincount(times) for y in sample.y],
            times,
            0 * series,
        )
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


def _without_nested(functional: Functional, sample: Sample) -> Sample:
    """Turn a factor whose levels each lie in one cluster into a fixed effect.

    No resample has all its levels, and clusters cannot give its coefficients an error.
    """
    plain = functional.statistic if isinstance(functional, Weighted) else functional
    if not isinstance(plain, Mean) or sample.x is None:
        return sample
    clusters = sample.groups["cluster"].codes
    nested = {
        name: factor
        for name, factor in sample.factors.items()
        if not fixed_effects.crossing([codes(factor)], clusters)
    }
    dummies = tuple(f"{name}[" for name in nested)
    kept = [
        j
        for j, name in enumerate(sample.x_names)
        if not name.startswith(dummies) or "]:" in name
    ]
    if len(kept) == len(sample.x_names) or all(
        sample.x_names[j] == "Intercept" for j in kept
    ):
        return sample
    return replace(
        sample,
        x=sample.x[:, kept],
        x_names=tuple(sample.x_names[j] for j in kept),
        groups={
            **sample.groups,
            **{ABSORBED + name: factor for name, factor in nested.items()},
        },
    )
