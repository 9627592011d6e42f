"""``obstat.ci`` on Dask data: the same methods, on blocks in place of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.batching.fitting import CiResult, Fitter
from obstat.batching.result import AutoResult, BatchResult
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import listing
from obstat.frames.layout import Request
from obstat.frames.partitioned.passes import Partitions
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Undefined
from obstat.functionals.fit import Fit
from obstat.functionals.partitioned import quantiles
from obstat.functionals.partitioned.block_sums import BlockSums, PartitionedRows
from obstat.functionals.partitioned.least_squares import (
    BlockwiseRegression,
    PilotFit,
    PooledLeastSquares,
)
from obstat.functionals.partitioned.means import Blockwise, PlainMeans, WeightedMeans
from obstat.functionals.regression.aliasing import note_dropped
from obstat.functionals.several import Several
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import Weighted
from obstat.functionals.tail_size import review_tail
from obstat.inference.dependence.choice import joint_interval
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.quantile_limits import OrderStatistics
from obstat.inference.refinements import WoodruffInterval
from obstat.report.by_group import ByGroup
from obstat.report.groups import GroupFit, GroupResult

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
    if request.is_clustered:
        raise ObstatError(
            "on Dask data, ci() takes no `cluster` or `strata`; obstat.bootstrap takes "
            f"`cluster` there, or {_IN_MEMORY}"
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
    source: Partitions, missing: str, fitter: Fitter, by: Any, notes: Notes
) -> CiResult | GroupResult:
    """Reduce the rows to blocks, and estimate from those of each group."""
    levels = _levels(fitter.functional)
    has_series = "series" in source.options
    if levels and source.parsed.terms != ((),):
        raise ObstatError(
            "quantile regression cannot be found from sums of blocks, which is how "
            f"Dask data is read; pass a factor as `by`, or {_IN_MEMORY}"
        )
    rows = PartitionedRows(source, missing, notes, quantiles.glance if levels else None)
    statistic = None
    shared = None
    if source.x_names or "by" not in source.options:
        statistic = _blockwise(rows, list(rows.lengths), fitter.functional)
    if isinstance(statistic, BlockwiseRegression):
        shared = statistic.x_names
        note_dropped(source.x_names, shared, notes)
    if statistic and "by" not in source.options:
        (group,) = _summed(rows, [(statistic, list(rows.lengths))])
        return _one(group, has_series, fitter, notes)

    chains: dict[Any, Any] = {
        label: [] for label in source.in_order(key[0] for key in rows.lengths)
    }
    for key in rows.lengths:
        chains[key[0]].append(key)
    driver = ByGroup(by, chains, fitter.work)
    driver.check_size(len(source.y_names) * max(len(source.x_names), len(levels), 1))
    statistics = driver.each(
        lambda label, _: _blockwise(rows, chains[label], fitter.functional, shared),
        notes,
    )
    summed = _summed(rows, [(one, chains[label]) for label, one in statistics.items()])
    groups = dict(zip(statistics, summed, strict=True))
    driver = replace(driver, rows={label: chains[label] for label in groups})
    results = driver.each(
        lambda label, own: _one(groups[label], has_series, fitter, own), notes
    )
    joint = None
    if source.timed:
        joint = _joint([groups[label] for label in results], has_series, fitter, notes)
    fits = {label: GroupFit.of(result) for label, result in results.items()}
    return driver.result(fits, results, joint, fitter.spec, notes)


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
    rows: PartitionedRows,
    chains: Sequence[Any],
    functional: Functional,
    shared: tuple[str, ...] | None = None,
) -> Blockwise:
    """Return the statistic of some chains; a group's must have the ``shared`` terms."""
    names = rows.source.y_names
    x_names = rows.source.x_names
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
        pilot = PilotFit.of(moments, x_names)
    except Undefined as problem:
        raise problem.on_all_rows(PooledLeastSquares.label) from None
    kept = tuple(x_names[j] for j in pilot.kept)
    if shared is not None and kept != shared:
        lost = [name for name in shared if name not in kept]
        raise ObstatError(
            f"{listing(lost)} is collinear with earlier terms; drop it, or pass the "
            "rows in memory"
        )
    return BlockwiseRegression(names, kept, moments, pilot)


def _one(group: _Group, has_series: bool, fitter: Fitter, notes: Notes) -> CiResult:
    """Make one estimate from a group's blocks, and count in rows again."""
    blocks = group.blocks
    rows = int(blocks.edges[-1])
    count = blocks.sums.shape[1]
    if rows > count:
        notes.add(
            f"The rows were summed in {count:,} blocks of about {rows / count:,.0f}, "
            "and each batch is a whole number of blocks."
        )
    if len(group.chains) > 1 and has_series:
        functional, sample = group.as_rows(True)
        result = replace(fitter, functional=functional).whole(sample, notes)
    else:
        found = group.statistic.blocked(blocks)
        plan = replace(fitter.serial.plan, behind=rows)
        own = replace(
            fitter,
            functional=found.functional,
            serial=replace(fitter.serial, plan=plan),
            named=fitter.named and replace(fitter.named, plan=plan),
        )
        labels = {"series": pd.Categorical(np.zeros(count))} if has_series else {}
        result = own.whole(replace(found.sample, groups=labels), notes)
        if isinstance(result, AutoResult):
            memory = replace(result._memory, ess=result._memory.ess * found.ratio)
            result = replace(result, _memory=memory)
        if isinstance(result, BatchResult):
            result = replace(
                result, _rows_per_block=rows / count if rows > count else 1
            )
    if not isinstance(group.statistic, quantiles.Quantiles):
        return result
    for q in _levels(fitter.functional):
        review_tail(f"{q:.10g} quantile", min(q, 1 - q), rows, rows // 4, notes)
    plain = result._confidence
    given = group.statistic.for_limits(result._spread.errors, notes)
    ranked = [OrderStatistics.of_shares(*one) for one in given]
    assert isinstance(plain, PivotInterval)
    interval = WoodruffInterval.of(plain, ranked)
    return replace(
        result, notes=tuple(notes.lines), _spread=interval.spread, _confidence=interval
    )


def _joint(
    groups: Sequence[_Group], has_series: bool, fitter: Fitter, notes: Notes
) -> PivotInterval | None:
    """Return the groups' joint confidence, if their times overlap."""
    pairs = [group.as_rows(has_series) for group in groups]
    edges = np.cumsum([0, *(len(data) for _, data in pairs)])
    rows = dict(enumerate(map(np.arange, edges, edges[1:])))
    times = pd.Index(np.concatenate([data.rows for _, data in pairs]))
    labels = {}
    if has_series:
        each = [np.asarray(data.groups["series"], object) for _, data in pairs]
        labels["series"] = pd.Categorical(pd.factorize(np.concatenate(each))[0])

    def fits() -> list[Fit]:
        return [
            replace(Fit.of(*pair, fitter.work, Notes()), rows=places)
            for pair, places in zip(pairs, rows.values(), strict=True)
        ]

    stacked = Sample((), (), None, None, (), times, {}, {}, groups=labels)
    return joint_interval(stacked, rows, fits, True, notes)
