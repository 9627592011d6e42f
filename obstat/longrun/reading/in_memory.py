"""From what the user passed to chains of draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import arrays, grouping, ordering
from obstat.frames.data.table import Table
from obstat.frames.formula.parsing import Formula
from obstat.frames.partitioned.worker import check_chain_count
from obstat.frames.reading import read_parsed, table_and_formula
from obstat.frames.sample import KeptSample, Needs, Sample, Timing
from obstat.inference.burn_in import counts, mser
from obstat.longrun.reading.samplers import stacked_chains
from obstat.longrun.variance.analysis import LEAST_DRAWS
from obstat.longrun.variance.chains import Chains

_ON_PANEL = (
    "but are taken as one chain, so the errors may be far off; pass chain={units}."
)
_TRANSPOSED = (
    "If each row is a chain, pass chain_axis=0, and if each is a parameter, transpose "
    "the array; chain_axis=None confirms this reading."
)


@dataclass(frozen=True, eq=False)
class KeptDraws:
    """Draws for later use: rows in order of chain, and those of each chain to use."""

    sample: KeptSample
    spans: tuple[slice, ...]

    def open(self) -> Chains:
        """Return the chains, after checking that the draws are as they were."""
        return chains_of(self.sample.open(), self.spans)


@dataclass(frozen=True, eq=False)
class Draws:
    """The chains to analyse, each one's burn-in, and what a result keeps of them."""

    names: tuple[str, ...]
    chains: Chains
    dropped: tuple[int, ...]
    source: KeptDraws | Chains


def draws(
    formula: Any,
    data: Any,
    chain: Any,
    chain_axis: Any,
    time: Any,
    missing: str,
    burn_in: Any,
    notes: Notes,
    eval_env: Any,
) -> Draws:
    """Read draws that are in memory."""
    sample, whole = _read(
        formula, data, chain, chain_axis, time, missing, notes, eval_env
    )
    dropped = burnt(
        {label: span.stop - span.start for label, span in whole.items()},
        burn_in,
        lambda: [mser(tuple(y[span] for y in sample.y)) for span in whole.values()],
        notes,
    )
    spans = tuple(
        slice(span.start + count, span.stop)
        for span, count in zip(whole.values(), dropped, strict=True)
    )
    return Draws(
        sample.y_names,
        chains_of(sample, spans),
        dropped,
        KeptDraws(sample.kept(), spans),
    )


def chains_of(sample: Sample, spans: tuple[slice, ...]) -> Chains:
    """Return the chains that are these spans of rows."""
    return Chains.of([tuple(y[span] for y in sample.y) for span in spans])


def _read(
    formula: Any,
    data: Any,
    chain: Any,
    chain_axis: Any,
    time: Any,
    missing: str,
    notes: Notes,
    eval_env: Any,
) -> tuple[Sample, dict[Any, slice]]:
    """Return the rows in order of chain and of time, and each chain's rows by label."""
    text = formula if isinstance(formula, str) else None
    given = formula if data is None and text is None else data
    stacked = stacked_chains(given, chain_axis, notes)
    if stacked is not None:
        formula, (data, labelled) = text, stacked
        if labelled is not None and (chain is not None or time is not None):
            raise ObstatError(
                "the draws come as separate chains, in order, so they take no `chain` "
                "or `time`; drop those"
            )
        chain = chain if labelled is None else labelled
    needs = Needs(timing=Timing(on_panel=_ON_PANEL, sorts=True))
    if chain is not None:
        # Times repeat from chain to chain, so rows are sorted here and not as read.
        raw = {} if time is None else {"time": time}
        needs = Needs(
            groups={"chain": chain}, raw=raw, timing=Timing(clock="time", sorts=True)
        )
        time = None
    table, parsed = table_and_formula(formula, data, time, needs, notes, eval_env)
    check_formula(formula, parsed)
    if chain is None:
        _review_one_chain(table, notes)
    if (
        stacked is None
        and text is None
        and chain_axis is not None
        and len(table) >= LEAST_DRAWS
    ):
        arrays.review_shape(table, True, _TRANSPOSED, notes)
    sample = read_parsed(table, parsed, time, missing, notes, needs, chain is None)
    if chain is None:
        return sample, {None: slice(0, len(sample))}

    labels = sample.groups["chain"]
    counts = np.bincount(labels.codes)
    check_chain_count(int(np.count_nonzero(counts)))
    keys = [labels.codes]
    if "time" in sample.raw:
        times = ordering.sortable(
            sample.raw["time"], str(sample.raw["time"].name), notes
        )
        keys.insert(0, pd.factorize(times, sort=True)[0])
    if len(keys) > 1 or (labels.codes[1:] < labels.codes[:-1]).any():
        sample = sample.take(np.lexsort(keys))
    ends = np.cumsum(counts).tolist()
    spans = zip(labels.categories, counts.tolist(), ends, strict=False)
    return sample, {label: slice(end - n, end) for label, n, end in spans if n}


def _review_one_chain(table: Table, notes: Notes) -> None:
    """Point to a column that numbers the chains, where `chain` was not given."""
    for name in ("chain", "chain__", ".chain", "walker"):
        if table.names.count(name) == 1:
            codes = grouping.as_groups(table[name], False).codes
            count, changes = int(codes.max()) + 1, np.count_nonzero(np.diff(codes))
            if count > 1:
                (notes.warn if changes >= count else notes.add)(
                    f"`{name}` has {count:,} values, but the rows are taken as one "
                    f"chain in their given order; pass chain={name!r} to tell the "
                    "chains apart."
                )


def check_formula(formula: Any, parsed: Formula) -> None:
    """Refuse regressors."""
    if parsed.terms != ((),):
        raise ObstatError(
            f"lrvar() takes no regressors, but the formula is {options.show(formula)}; "
            "write `~ 1`, or use obstat.ci"
        )


def burnt(
    lengths: dict[Any, int],
    burn_in: Any,
    rule: Callable[[], list[tuple[int, bool]]],
    notes: Notes,
) -> tuple[int, ...]:
    """Return the draws to drop from each chain; ``rule`` applies `mser` to all."""
    out = counts(list(lengths.values()), burn_in, rule, ("draws", "chain"), notes)
    for (label, length), count in zip(lengths.items(), out, strict=True):
        if count >= length:
            which = "the chain" if label is None else f"chain {options.show(label)}"
            raise ObstatError(
                f"`burn_in`={burn_in} leaves none of the {length:,} draws of {which}; "
                "pass fewer, or a share such as 0.5"
            )
    return out
