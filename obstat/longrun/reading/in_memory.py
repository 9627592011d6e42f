"""From what the user passed to chains of draws."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import arrays, columns, grouping, ordering
from obstat.frames.data.table import Table
from obstat.frames.formula.parsing import Formula
from obstat.frames.partitioned.worker import check_chain_count
from obstat.frames.reading import read_parsed, table_and_formula
from obstat.frames.sample import KeptSample, Needs, Sample, Timing
from obstat.inference.burn_in import counts, mser
from obstat.longrun.reading.parameters import WideColumns, with_elements
from obstat.longrun.reading.samplers import stacked_chains
from obstat.longrun.variance import weighted
from obstat.longrun.variance.analysis import LEAST_DRAWS
from obstat.longrun.variance.chains import Chain, Chains, Weights
from obstat.native import Floats

# As CmdStanPy and R's posterior name it.
_STAN_CHAINS = ("chain__", ".chain")
_ON_PANEL = (
    "but are taken as one chain, so the errors may be far off; pass chain={units}."
)
_TRANSPOSED = (
    "If each row is a chain, pass chain_axis=0, and if each is a parameter, transpose "
    "the array; chain_axis=None confirms this reading."
)


@dataclass(frozen=True, eq=False)
class KeptDraws:
    """Draws for later use: rows in order of chain, and those of each chain to use.

    Wide draws are a matrix of obstat's own, with a row for each column.
    """

    values: KeptSample | Floats
    spans: tuple[slice, ...]
    weights: Weights

    def parts(self) -> list[Chain]:
        """Return each chain's draws, after checking that they are as they were."""
        values = self.values
        return _parts(
            values.open().y if isinstance(values, KeptSample) else values, self.spans
        )

    def open(self) -> Chains:
        """Return the chains that were analysed."""
        return weighted.chains_of(self.parts(), self.weights)


@dataclass(frozen=True)
class DrawsRequest:
    """What the user passed, as `obstat.lrvar` names it."""

    formula: Any
    data: Any
    chain: Any
    chain_axis: Any
    time: Any
    weights: Any
    burn_in: Any
    missing: str
    eval_env: Any


@dataclass(frozen=True, eq=False)
class Draws:
    """The chains to analyse, each one's burn-in, and what a result keeps of them."""

    names: tuple[str, ...]
    chains: Chains
    dropped: tuple[int, ...]
    source: KeptDraws | Chains


def draws(asked: DrawsRequest, notes: Notes) -> Draws:
    """Read draws that are in memory."""
    sample, wide = _read(asked, notes)
    sample, whole = _in_order(sample, notes)
    names, values = (sample.y_names, sample.y) if wide is None else wide.read(sample)
    dropped = burnt(
        {label: span.stop - span.start for label, span in whole.items()},
        asked.burn_in,
        lambda: [mser(chain) for chain in _parts(values, tuple(whole.values()))],
        notes,
    )
    spans = tuple(
        slice(span.start + count, span.stop)
        for span, count in zip(whole.values(), dropped, strict=True)
    )
    if len(lengths := {span.stop - span.start for span in spans}) > 1:
        notes.add(
            "The chains differ in length, so R-hat and the bulk and tail ESS are of "
            f"the last {min(lengths):,} draws of each."
        )
    weights = None if asked.weights is None else _weights(asked, sample, spans, notes)
    kept = KeptDraws(
        sample.kept() if isinstance(values, tuple) else values, spans, weights
    )
    return Draws(
        names, weighted.chains_of(_parts(values, spans), weights), dropped, kept
    )


def _parts(values: Chain, spans: tuple[slice, ...]) -> list[Chain]:
    if isinstance(values, np.ndarray):
        return [values[:, span] for span in spans]
    return [tuple(y[span] for y in values) for span in spans]


def _weights(
    asked: DrawsRequest, sample: Sample, spans: tuple[slice, ...], notes: Notes
) -> list[Floats]:
    """Return each chain's weights, scaled to average 1 over all."""
    name = asked.weights if isinstance(asked.weights, str) else "weights"
    given = pd.Series(sample.extras["weights"], sample.rows, name=name)
    if (given < 0).any():
        raise ObstatError(
            columns.bad_rows(name, given, given.to_numpy() < 0, "a negative value")
            + "; if these are logarithms, pass numpy.exp(w - w.max())"
        )
    parts = [given.to_numpy()[span] for span in spans]
    every = np.concatenate(parts)
    if np.count_nonzero(every) < 2:
        raise ObstatError(
            f"`{name}` is above 0 for under two of the draws; give more of them a "
            "weight"
        )
    top = every.max()
    weighted.review_weights(every / top, notes)
    return [w / top / (every / top).mean() for w in parts]


def _read(asked: DrawsRequest, notes: Notes) -> tuple[Sample, WideColumns | None]:
    """Return the complete rows; of wide draws, these hold only a few columns."""
    formula = asked.formula
    data = asked.data
    chain = asked.chain
    time = asked.time
    text = formula if isinstance(formula, str) else None
    weights = asked.weights
    if text is not None and data is not None and "".join(text.split()) == ".~1":
        formula = text = None  # patsy would take minutes over a wide posterior
    given = formula if data is None and text is None else data
    wanted = None
    if text is not None and not re.search(r"(?<!\w)\.", text):
        wanted = " ".join(t for t in (text, weights, chain, time) if isinstance(t, str))
    stacked = stacked_chains(given, asked.chain_axis, wanted, notes)
    if stacked is not None:
        formula = text
        data = stacked.table
        if stacked.labels is not None and (chain is not None or time is not None):
            raise ObstatError(
                "the draws come as separate chains, in order, so they take no `chain` "
                "or `time`; drop those"
            )
        chain = chain if stacked.labels is None else stacked.labels
        weights = stacked.per_row("weights", weights)

    def parsed_with(
        chain: Any, formula: Any, data: Any
    ) -> tuple[Table, Formula, Needs]:
        needs = Needs(
            numbers={} if weights is None else {"weights": weights},
            timing=Timing(on_panel=_ON_PANEL, sorts=True),
            any_width=True,
        )
        if chain is not None:
            # Times repeat from chain to chain, so rows are sorted later, not as read.
            needs = replace(
                needs,
                groups={"chain": chain},
                raw={} if time is None else {"time": time},
                timing=Timing(clock="time", sorts=True),
            )
        order = time if chain is None else None
        found = table_and_formula(formula, data, order, needs, notes, asked.eval_env)
        return *found, needs

    table, parsed, needs = parsed_with(chain, formula, data)
    if chain is None and asked.chain_axis is not None:
        chain = next(
            (name for name in _STAN_CHAINS if table.names.count(name) == 1), None
        )
        if chain is not None:
            notes.add(f"The column `{chain}` tells the chains apart.")
            table, parsed, needs = parsed_with(chain, text, table)
    if chain is not None and time is None and _has_shuffled_draws(table, chain):
        time = table.index.get_level_values("draw")
        notes.add("The draws were sorted by the level `draw` of their index.")
        table, parsed, needs = parsed_with(chain, text, table)
    check_formula(formula, parsed)
    if chain is None:
        _review_one_chain(table, notes)
    is_bare = stacked is None and text is None and asked.chain_axis is not None
    if is_bare and len(table) >= LEAST_DRAWS:
        arrays.review_shape(table, True, _TRANSPOSED, notes)
    parsed = parsed if text is None else with_elements(parsed, text, table)
    if (wide := WideColumns.of(parsed, table)) is not None:
        numbers = {**needs.numbers, "row": np.arange(len(table), dtype=np.float64)}
        parsed = wide.pilot
        needs = replace(needs, numbers=numbers)
    order = time if chain is None else None
    alone = chain is None
    return read_parsed(table, parsed, order, asked.missing, notes, needs, alone), wide


def _in_order(sample: Sample, notes: Notes) -> tuple[Sample, dict[Any, slice]]:
    """Return the rows in order of chain and of time, and each chain's rows by label."""
    if "chain" not in sample.groups:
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


def _has_shuffled_draws(table: Table, chain: Any) -> bool:
    """Tell whether an index's level of draws goes back within a level of chains."""
    names = table.index.names
    if not (isinstance(chain, str) and chain in names and "draw" in names):
        return False
    draws = pd.Series(table.index.get_level_values("draw"))
    each = draws.groupby(table.index.get_level_values(chain))
    return not each.is_monotonic_increasing.all()


def _review_one_chain(table: Table, notes: Notes) -> None:
    """Point to a column that numbers the chains, where `chain` was not given."""
    for name in ("chain", *_STAN_CHAINS, "walker"):
        if table.names.count(name) == 1:
            codes = grouping.as_groups(table[name], False).codes
            count = int(codes.max()) + 1
            changes = np.count_nonzero(np.diff(codes))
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
