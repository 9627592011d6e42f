"""The draws in a Dask frame, as chains of sums of blocks."""

import functools
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.frames.partitions import Partitions
from obstat.functionals.blockwise import Blockwise, centred_sums
from obstat.functionals.moments import Moments
from obstat.longrun import reading
from obstat.longrun.burn_in import mser
from obstat.longrun.chains import Chains


def draws(
    formula: Any,
    data: Any,
    chain: Any,
    time: Any,
    missing: str,
    burn_in: Any,
    notes: Notes,
) -> reading.Draws:
    """Read the draws without collecting them."""
    source = Partitions(formula, data, time, chain)
    reading.check_formula(formula, source.parsed, chain)
    rows = Blockwise(source, missing, notes)

    def rule() -> list[tuple[int, bool]]:
        chains = _chains(rows, rows.moments, {})
        return [(round(n * chains.grain), far) for n, far in map(mser, chains.parts)]

    counts = reading.burnt(dict(rows.lengths), burn_in, rule, notes)
    dropped = dict(zip(rows.lengths, counts, strict=True))
    moments = rows.moments_after(dropped) if any(counts) else rows.moments
    chains = _chains(rows, moments, dropped)
    if chains.grain > 1:
        notes.add(
            f"The draws were summed in blocks of about {chains.grain:,.0f}, and each "
            "batch is a whole number of blocks."
        )
    return reading.Draws(source.y_names, chains, counts, chains)


def _chains(rows: Blockwise, moments: Moments, dropped: dict[Any, int]) -> Chains:
    width = len(moments.centre)
    each = rows.sums(functools.partial(centred_sums, moments.centre), width, dropped)
    everything = np.hstack([blocks.sums for blocks in each])
    rest, grain = (
        everything.sum(axis=1) / moments.count,
        moments.count / everything.shape[1],
    )
    parts = tuple(tuple(blocks.deviations(rest, grain)) for blocks in each)
    return Chains(parts, np.zeros(width), moments)
