"""The draws in a Dask frame, as chains of sums of blocks."""

import functools
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.partitioned.passes import Partitions
from obstat.frames.sample import Needs
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.partitioned.block_sums import PartitionedRows, centred_sums
from obstat.inference.burn_in import mser
from obstat.longrun.reading import in_memory
from obstat.longrun.variance.chains import Chains


def draws(asked: in_memory.DrawsRequest, notes: Notes) -> in_memory.Draws:
    """Read the draws without collecting them."""
    formula = asked.formula
    chain = asked.chain
    if asked.weights is not None:
        raise ObstatError(
            "lrvar() takes no `weights` with Dask data; pass them to obstat.ci, with "
            "`series` for the chains"
        )
    if not isinstance(asked.chain_axis, str | None):
        raise ObstatError(
            "`chain_axis` does not apply to Dask data; pass a `chain` column"
        )
    needs = Needs(groups={} if chain is None else {"chain": chain})
    source = Partitions(formula, asked.data, asked.time, needs, notes, asked.eval_env)
    in_memory.check_formula(formula, source.parsed)
    rows = PartitionedRows(source, asked.missing, notes)

    def rule() -> list[tuple[int, bool]]:
        chains = _chains(rows, rows.moments, {})
        return [
            (round(n * chains.rows_per_block), far)
            for n, far in map(mser, chains.parts)
        ]

    counts = in_memory.burnt(dict(rows.lengths), asked.burn_in, rule, notes)
    dropped = dict(zip(rows.lengths, counts, strict=True))
    moments = rows.moments_after(dropped) if any(counts) else rows.moments
    chains = _chains(rows, moments, dropped)
    if chains.rows_per_block > 1:
        notes.add(
            f"The draws were summed in blocks of about {chains.rows_per_block:,.0f}, "
            "and each batch is a whole number of blocks."
        )
    return in_memory.Draws(source.y_names, chains, counts, chains)


def _chains(rows: PartitionedRows, moments: Moments, dropped: dict[Any, int]) -> Chains:
    width = len(moments.centre)
    each = rows.sums(functools.partial(centred_sums, moments.centre), width, dropped)
    everything = np.hstack([blocks.sums for blocks in each])
    rest = everything.sum(axis=1) / moments.count
    rows_per_block = moments.count / everything.shape[1]
    parts = tuple(tuple(blocks.deviations(rest, rows_per_block)) for blocks in each)
    return Chains(parts, np.zeros(width), moments)
