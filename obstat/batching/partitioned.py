"""``obstat.ci`` on Dask data: the same methods, on blocks in place of rows."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.batching.plan import Plan
from obstat.batching.result import AutoResult, BatchResult
from obstat.errors import Notes, ObstatError
from obstat.frames.partitions import Partitions
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Undefined
from obstat.functionals.blockwise import Blockwise, Sums, centred_sums
from obstat.functionals.mean import Mean
from obstat.functionals.pooled import Pilot, PooledLeastSquares
from obstat.native import Floats

MAX_COLUMNS = 200


def check(functional: Functional, method: str) -> None:
    """Refuse what sums of blocks cannot give."""
    if not isinstance(functional, Mean):
        raise ObstatError(
            f"the {functional.label} cannot be found from sums of blocks, which is how "
            "Dask data is read; only means and least squares can. Write it as a mean, "
            "as in 'I(y > 3) ~ 1', or pass its columns in memory, as with "
            "data[['y']].compute()"
        )
    if method == "subsampling":
        raise ObstatError(
            "subsampling needs batches shorter than the blocks in which Dask data is "
            "read; use another `method`, or pass data.compute()"
        )


def fitted(
    formula: Any,
    data: Any,
    time: Any,
    missing: str,
    plan: Plan,
    notes: Notes,
    fit: Callable[[Functional, Sample, Plan], BatchResult],
) -> BatchResult:
    """Reduce the rows to blocks, ``fit`` those, and count in rows again."""
    rows = Blockwise(Partitions(formula, data, time, None), missing, notes)
    count = rows.lengths.total()
    functional, sample, ratio = (_regression if rows.source.x_names else _means)(rows)
    grain = count / len(sample)
    if grain > 1:
        notes.add(
            f"The rows were summed in {len(sample):,} blocks of about {grain:,.0f}, "
            "and each batch is a whole number of blocks."
        )
    result = fit(functional, sample, replace(plan, behind=count))
    if isinstance(result, AutoResult):
        result = replace(result, _ess=result._ess * ratio)
    return replace(result, nobs=count, _grain=grain if grain > 1 else 1)


def _means(rows: Blockwise) -> tuple[Functional, Sample, Floats]:
    """Return the blocks' means, and the variance of a row over theirs."""
    moments = rows.moments
    add = functools.partial(centred_sums, moments.centre)
    (blocks,) = rows.sums(add, len(moments.centre))
    count, rest = blocks.sums.shape[1], blocks.sums.sum(axis=1) / moments.count
    values = blocks.deviations(rest, moments.count / count)
    norm = np.hypot.reduce(values, axis=1)
    ratio = np.square(moments.norm / np.where(norm > 0, norm, np.nan))
    values += (moments.centre + rest)[:, None]
    return Mean(), _sample(rows, blocks, values), ratio * count / moments.count


def _regression(rows: Blockwise) -> tuple[Functional, Sample, Floats]:
    moments, responses = rows.moments, len(rows.source.y_names)
    if len(moments.centre) > MAX_COLUMNS:
        raise ObstatError(
            f"the formula makes {len(moments.centre):,} columns, and the limit on Dask "
            f"data is {MAX_COLUMNS}; drop interactions or pool factor levels"
        )
    try:
        pilot = Pilot.of(moments, rows.source.x_names)
    except Undefined as problem:
        raise problem.on_all_rows(PooledLeastSquares.label) from None
    (blocks,) = rows.sums(pilot.add, pilot.width)
    count = blocks.sums.shape[1]
    statistic = PooledLeastSquares(pilot, blocks.sums, moments.count / count)
    # Only whether each response varies is read from these.
    varying = np.outer(moments.norm[:responses] > 0, np.arange(float(count)))
    sample = _sample(rows, blocks, varying)
    return statistic, sample, statistic.rows_over_blocks(sample)


def _sample(rows: Blockwise, blocks: Sums, values: Floats) -> Sample:
    y_names, x_names = rows.source.y_names, rows.source.x_names
    labels = pd.Index(blocks.edges[:-1])
    return Sample(tuple(values), y_names, None, None, x_names, labels, {}, {})
