"""``obstat.bootstrap`` on Dask data: the same intervals, on buckets of rows."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments.options import listing
from obstat.frames.formula import syntax
from obstat.frames.layout import Request
from obstat.frames.partitioned.passes import Partitions
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression.aliasing import note_dropped
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.pairs import Ratio
from obstat.functionals.statistics.weighted import Weighted
from obstat.native import Ints
from obstat.report.by_group import ByGroup
from obstat.report.groups import GroupResult
from obstat.resampling.buckets import Buckets, summed
from obstat.resampling.fitting import Resampler
from obstat.resampling.result import BootstrapResult
from obstat.resampling.schemes import dependence

MAX_COLUMNS = 50
_IN_MEMORY = "pass the columns in memory, as with data[['y']].compute()"


def check(functional: Functional, scheme: str, request: Request) -> None:
    """Refuse what sums of buckets cannot give."""
    plain = functional.statistic if isinstance(functional, Weighted) else functional
    if not isinstance(plain, Mean | Ratio):
        raise ObstatError(
            f"the {functional.label} cannot be resampled from sums, which is how Dask "
            f"data is read; only means, ratios and least squares can. obstat.ci takes "
            f"quantiles, or {_IN_MEMORY}"
        )
    cluster = request.groups.get("cluster")
    signs = syntax.outline(cluster) if isinstance(cluster, str) else ""
    refused = {
        f"scheme={scheme!r}": scheme != "iid",
        "`strata`": "strata" in request.groups,
        "`series`": "series" in request.groups,
        "`time`": request.time is not None,
        "two-way clustering": {*signs} & {*"+*"},
        "a fixed effect": request.absorbed,
    }
    for name, given in refused.items():
        if given:
            raise ObstatError(
                f"{name} does not apply to Dask data, of which only independent rows "
                f"or clusters are resampled; use obstat.ci for series, or {_IN_MEMORY}"
            )


def fitted(
    source: Partitions,
    missing: str,
    resampler: Resampler,
    clustered: bool,
    by: Any,
    notes: Notes,
) -> BootstrapResult | GroupResult:
    """Sum the rows within buckets, and resample those."""
    functional = resampler.functional
    regression = source.parsed.terms != ((),)
    if regression and isinstance(functional, Ratio):
        raise ObstatError(
            "on Dask data, write a ratio as 'a + b ~ 1'; for that of two groups' "
            "means, pass `by` and call differences(relative=True)"
        )
    weighted = isinstance(functional, Weighted)
    seed = int(resampler.generator.integers(2**63))
    add = functools.partial(_summed, regression, weighted and not regression)
    reducers = [
        functools.partial(add, None if clustered else (seed, place))
        for place in range(len(source))
    ]
    first = source.first_pass(reducers, missing, notes, Buckets.merged)[0]
    groups = dict(first.chains)
    if not all(np.isfinite(own.cross).all() for own in groups.values()):
        names = listing([*source.y_names, *source.x_names])
        raise ObstatError(f"the sums of {names} overflow a float; rescale them")
    if source.options:
        groups = {
            label: groups[label,] for label in source.in_order(key for (key,) in groups)
        }
    if any(own.pooled for own in groups.values()):
        groups = {label: own.in_buckets() for label, own in groups.items()}
        most = max(len(own.keys) for own in groups.values())
        notes.add(
            f"The {'clusters' if clustered else 'independent rows'} were dealt at "
            f"random into {most:,} buckets, which are resampled as clusters."
        )
    if not (clustered or regression):
        for own in list(groups.values())[:2]:
            heads = list(zip(source.y_names, own.head, strict=True))
            dependence.note_autocorrelation(
                heads, list(own.head), "use obstat.ci", notes
            )
    if not isinstance(functional, Ratio):
        functional = Mean() if regression else Weighted(Mean(), "weights")
    kept = _estimable(source, groups, by, notes) if regression else None
    sample = _sample(source, groups, functional, clustered, weighted)
    if kept is not None and sample.x is not None:
        x_names = tuple(sample.x_names[j] for j in kept)
        sample = replace(sample, x=sample.x[:, kept], x_names=x_names)
    resampler = replace(resampler, functional=functional)
    if not (weighted or regression or isinstance(functional, Ratio)):
        resampler = replace(resampler, label="mean")
    return (
        resampler.by_group(sample, by, notes)
        if source.options
        else resampler.whole(sample, notes)
    )


def _estimable(
    source: Partitions, groups: dict[Any, Buckets], by: Any, notes: Notes
) -> Ints:
    """Return the regressors that are not aliased, and drop groups that lack any.

    Sums keep half the digits that rows do, so the fit itself would miss an alias.
    """
    first = len(source.y_names)
    whole = functools.reduce(Buckets.merged, groups.values())
    kept = whole.spanning(first)
    if not len(kept):
        raise ObstatError(f"{listing(source.x_names)} is always 0; drop it")
    names = [source.x_names[j] for j in kept]
    note_dropped(source.x_names, names, notes)

    def check(label: Any, _: Notes) -> None:
        if len(lost := np.setdiff1d(kept, groups[label].spanning(first))):
            raise ObstatError(
                f"{listing([source.x_names[j] for j in lost])} is collinear with "
                "earlier terms; drop it, or pass the rows in memory"
            )

    if source.options:
        rows = {label: own.counts for label, own in groups.items()}
        for label in groups.keys() - ByGroup(by, rows, Work(1)).each(check, notes):
            del groups[label]
    return kept


def _summed(
    regression: bool,
    weighted: bool,
    seed: tuple[int, int] | None,
    chain: Any,
    columns: list[Any],
) -> Buckets:
    if regression and (count := len(columns) - (seed is None)) > MAX_COLUMNS:
        raise ObstatError(
            f"the formula makes {count:,} columns, and the limit for a bootstrap of "
            f"Dask data is {MAX_COLUMNS}; drop interactions or pool factor levels"
        )
    return summed(regression, weighted, seed, columns)


def _sample(
    source: Partitions,
    groups: Mapping[Any, Buckets],
    functional: Functional,
    clustered: bool,
    weighted: bool,
) -> Sample:
    """Return rows that give each bucket's sums, with their buckets and groups."""
    each = list(groups.values())
    r = len(source.y_names)
    counts = np.concatenate([own.counts for own in each])
    extras = {"behind": counts}
    x = None
    size = 1
    if source.x_names:
        rows = np.concatenate([own.as_rows() for own in each])
        size = rows.shape[1]
        columns = rows.reshape(-1, rows.shape[2]).T
        extras = {"behind": counts.repeat(size) / size}
        x = columns[r:].T.copy()
    else:
        columns = np.hstack([own.means() for own in each])
        totals = np.concatenate([own.cross[:, 0, 0] for own in each])
        if isinstance(functional, Ratio):
            columns = columns * (totals / totals.mean())
        else:
            extras["weights"] = totals
    keys = (
        np.concatenate([own.keys for own in each])
        if clustered
        else np.arange(len(counts))
    )
    labels = {"cluster": pd.Categorical(pd.factorize(keys, sort=True)[0].repeat(size))}
    if source.options:
        codes = np.arange(len(each)).repeat([size * len(own.keys) for own in each])
        labels["by"] = pd.Categorical.from_codes(
            codes, pd.Index(list(groups), tupleize_cols=False)
        )
    binary = np.all([own.binary[:r] for own in each], axis=0) & (not weighted)
    return Sample(
        tuple(np.ascontiguousarray(columns[:r])),
        source.y_names,
        None,
        x,
        source.x_names,
        pd.RangeIndex(columns.shape[1]),
        extras,
        {},
        groups=labels,
        binary=tuple(binary.tolist()),
    )
