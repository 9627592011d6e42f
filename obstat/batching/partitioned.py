"""``obstat.ci`` on Dask data: the same methods, on blocks in place of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.batching import fitting
from obstat.batching.auto.woodruff import WoodruffInterval
from obstat.batching.groups.each import Fitter
from obstat.batching.groups.series import SeriesResult
from obstat.batching.result import AutoResult, BatchResult
from obstat.errors import Notes, ObstatError
from obstat.frames.layout import Request, fit_each
from obstat.frames.partitioned.passes import Partitions
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Undefined
from obstat.functionals.partitioned import quantiles
from obstat.functionals.partitioned.block_sums import BlockSums, PartitionedRows
from obstat.functionals.partitioned.least_squares import (
    BlockwiseRegression,
    PilotFit,
    PooledLeastSquares,
)
from obstat.functionals.partitioned.means import Blockwise, PlainMeans, WeightedMeans
from obstat.functionals.several import Several
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import Weighted
from obstat.functionals.tail_size import review_tail
from obstat.inference.jackknife import series as jackknife
from obstat.inference.jackknife.deletions import Deletable
from obstat.inference.jackknife.interval import JackknifeInterval
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.quantile_limits import OrderStatistics
from obstat.report.groups import GroupFit, GroupResult, check_size

MAX_COLUMNS = 200
_IN_MEMORY = "pass its columns in memory, as with data[['y']].compute()"


def check(functional: Functional, method: str, request: Request, burn_in: Any) -> None:
    """Refuse what sums of blocks cannot give."""
    plain = functional.statistic if isinstance(functional, Weighted) else functional
    if not (isinstance(plain, Mean) or _levels(functional)):
        raise ObstatError(
            f"the {functional.label} cannot be found from sums of blocks, which is how "
            "Dask data is read; only means, least squares and unweighted quantiles "
            f"can. Write it as a mean, as in 'I(y > 3) ~ 1', or {_IN_MEMORY}"
        )
    if method == "subsampling":
        raise ObstatError(
            "subsampling needs batches shorter than the blocks in which Dask data is "
            "read; use another `method`, or pass data.compute()"
        )
    if method != "auto" and _levels(functional):
        raise ObstatError(
            f"method={method!r} needs each batch's own quantile, which Dask data does "
            f"not give; leave `method` out, or {_IN_MEMORY}"
        )
    if request.absorbed or burn_in:
        raise ObstatError(
            "`burn_in` and fixed effects need the rows in memory; filter the rows "
            "first, write the effects as C() terms, or call .compute()"
        )


def _levels(functional: Functional) -> list[float]:
    """Return the levels, if the statistics are all quantiles."""
    each = functional.statistics if isinstance(functional, Several) else [functional]
    levels = [one.q for one in each if isinstance(one, Quantile)]
    return levels if len(levels) == len(each) else []


@dataclass(frozen=True, eq=False)
class _Group:
    """A statistic, and the sums of the chains from which it makes one estimate."""

    statistic: Blockwise
    chains: Mapping[Any, BlockSums]

    @property
    def blocks(self) -> BlockSums:
        return BlockSums.joined(list(self.chains.values()))

    def as_rows(self, has_series: bool) -> tuple[Functional, Sample]:
        """Return an ordinary statistic, on rows that know their series and times."""
        blocks = self.blocks
        functional, sample = self.statistic.as_rows(blocks)
        each = len(sample) // blocks.sums.shape[1]
        if blocks.times is not None:
            sample = replace(sample, rows=pd.Index(blocks.times.repeat(each)))
        if has_series:
            labels = pd.Index([key[-1] for key in self.chains], tupleize_cols=False)
            sizes = [each * own.sums.shape[1] for own in self.chains.values()]
            codes = np.arange(len(sizes)).repeat(sizes)
            sample = replace(
                sample, groups={"series": pd.Categorical.from_codes(codes, labels)}
            )
        return functional, sample


def fitted(
    source: Partitions, missing: str, fitter: Fitter, by: str, notes: Notes
) -> BatchResult | SeriesResult | GroupResult:
    """Reduce the rows to blocks, and estimate from those of each group."""
    levels, has_series = _levels(fitter.functional), "series" in source.options
    if levels and source.parsed.terms != ((),):
        raise ObstatError(
            "quantile regression cannot be found from sums of blocks, which is how "
            f"Dask data is read; pass a factor as `by`, or {_IN_MEMORY}"
        )
    rows = PartitionedRows(source, missing, notes, quantiles.glance if levels else None)
    if "by" not in source.options:
        statistic = _blockwise(rows, list(rows.lengths), fitter.functional)
        (group,) = _summed(rows, [(statistic, list(rows.lengths))])
        return _one(group, has_series, fitter, notes)

    chains: dict[Any, Any] = {
        label: [] for label in source.in_order(key[0] for key in rows.lengths)
    }
    for key in rows.lengths:
        chains[key[0]].append(key)
    check_size(
        by, len(chains), len(source.y_names) * max(len(source.x_names), len(levels), 1)
    )
    statistics, _ = fit_each(
        chains,
        by,
        lambda label, _: _blockwise(rows, chains[label], fitter.functional),
        fitter.work,
        notes,
    )
    summed = _summed(rows, [(one, chains[label]) for label, one in statistics.items()])
    groups = dict(zip(statistics, summed, strict=True))
    results, said = fit_each(
        {label: chains[label] for label in groups},
        by,
        lambda label, own: _one(groups[label], has_series, fitter, own),
        fitter.work,
        notes,
    )
    notes.gather(said, brief=True)
    notes.add(
        "Each group has its own interval, and its result in `groups` says what was "
        "chosen."
    )
    joint = None
    if source.timed:
        joint = _joint([groups[label] for label in results], has_series, fitter, notes)
    fits = {label: GroupFit.of(result) for label, result in results.items()}
    return GroupResult.of(fits, results, by, fitter.spec, joint, notes)


def _summed(
    rows: PartitionedRows, parts: Sequence[tuple[Blockwise, Sequence[Any]]]
) -> list[_Group]:
    """Sum the blocks of each statistic's chains, and again if any asks for it."""

    def once() -> list[_Group]:
        sums = rows.sums_of([one.summing(chains) for one, chains in parts])
        return [_Group(one, {key: sums[key] for key in own}) for one, own in parts]

    groups = once()
    again = [group.statistic.corrected(group.blocks) for group in groups]
    return once() if any(again) else groups


def _blockwise(
    rows: PartitionedRows, chains: Sequence[Any], functional: Functional
) -> Blockwise:
    names, x_names = rows.source.y_names, rows.source.x_names
    if levels := _levels(functional):
        one = Sample(
            (np.zeros(1),) * len(names), names, None, None, (), pd.RangeIndex(1), {}, {}
        )
        statistic, one = functional.prepare(one)
        glances = [seen for chain in chains for seen in rows.glances[chain]]
        return quantiles.Quantiles(
            statistic.label, statistic.estimate(one).names, levels, glances
        )
    moments = rows.moments_of(chains)
    if not x_names:
        return (WeightedMeans if isinstance(functional, Weighted) else PlainMeans)(
            names, moments
        )
    if len(moments.centre) > MAX_COLUMNS:
        raise ObstatError(
            f"the formula makes {len(moments.centre):,} columns, and the limit on Dask "
            f"data is {MAX_COLUMNS}; drop interactions or pool factor levels"
        )
    try:
        return BlockwiseRegression(
            names, x_names, moments, PilotFit.of(moments, x_names)
        )
    except Undefined as problem:
        raise problem.on_all_rows(PooledLeastSquares.label) from None


def _one(
    group: _Group, has_series: bool, fitter: Fitter, notes: Notes
) -> BatchResult | SeriesResult:
    """Make one estimate from a group's blocks, and count in rows again."""
    blocks = group.blocks
    rows, count = int(blocks.edges[-1]), blocks.sums.shape[1]
    if rows > count:
        notes.add(
            f"The rows were summed in {count:,} blocks of about {rows / count:,.0f}, "
            "and each batch is a whole number of blocks."
        )
    result: BatchResult | SeriesResult
    if has_series:
        functional, sample = group.as_rows(True)
        result = replace(fitter, functional=functional).whole(sample, notes)
    else:
        found, plan = group.statistic.blocked(blocks), replace(fitter.plan, behind=rows)
        result = fitting.fitted(
            fitter.method,
            fitter.runner,
            fitter.spec,
            fitter.work,
            notes,
            found.functional,
            found.sample,
            plan,
        )
        if isinstance(result, AutoResult):
            result = replace(result, _ess=result._ess * found.ratio)
        result = replace(
            result, nobs=rows, _rows_per_block=rows / count if rows > count else 1
        )
    if not isinstance(group.statistic, quantiles.Quantiles):
        return result
    for q in _levels(fitter.functional):
        review_tail(f"{q:.10g} quantile", min(q, 1 - q), rows, rows // 4, notes)
    plain = result._confidence
    given = group.statistic.for_limits(result._spread.errors, notes)
    ranked = [OrderStatistics.of_shares(*one) for one in given]
    assert isinstance(plain, PivotInterval)
    return replace(
        result,
        notes=tuple(notes.lines),
        # The mean of the blocks may differ from the quantile by rounding.
        _spread=replace(
            result._spread, centre=np.array([one.centre for one in ranked])
        ),
        _confidence=plain.with_quantiles(ranked)
        if isinstance(plain, JackknifeInterval)
        else WoodruffInterval.of(plain, ranked, np.ones(len(ranked))),
    )


def _joint(
    groups: Sequence[_Group], has_series: bool, fitter: Fitter, notes: Notes
) -> PivotInterval | None:
    """Return the groups' joint confidence, if their times overlap."""
    parts, samples, rows, first = [], [], dict[object, Any](), 0
    for group in groups:
        functional, data = group.as_rows(has_series)
        statistic, sample = functional.prepare(data)
        rows[first] = places = np.arange(first, first + len(data))
        parts += Deletable.each(
            statistic, sample, statistic.estimate(sample), data, fitter.work, places
        )
        samples.append(data)
        first += len(data)
    times = jackknife.codes(pd.Index(np.concatenate([data.rows for data in samples])))
    if not jackknife.shares_labels(times, rows):
        return None
    series = None
    if has_series:
        labels = [np.asarray(data.groups["series"], object) for data in samples]
        series = pd.factorize(np.concatenate(labels))[0]
    return jackknife.shared_times(parts, series, times, notes)
