"""From what the user passed to chains of draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import options, ordering
from obstat.frames.design import read_parsed, table_and_formula
from obstat.frames.draws import stacked_chains
from obstat.frames.sample import KeptSample, Needs, Sample
from obstat.longrun.burn_in import mser
from obstat.longrun.chains import Chains

MAX_CHAINS = 10_000


@dataclass(frozen=True, eq=False)
class Held:
    """Draws for later use: rows in order of chain, and those of each chain to use."""

    sample: KeptSample
    spans: tuple[slice, ...]

    def open(self) -> Chains:
        """Return the chains, after checking that the draws are as they were."""
        return chains_of(self.sample.open(), self.spans)


def chains_of(sample: Sample, spans: tuple[slice, ...]) -> Chains:
    """Return the chains that are these spans of rows."""
    return Chains.of([tuple(y[span] for y in sample.y) for span in spans])


def read(
    formula: Any, data: Any, chain: Any, time: Any, missing: str, notes: Notes
) -> tuple[Sample, dict[Any, slice]]:
    """Return the rows in order of chain and of time, and each chain's rows by label."""
    text = formula if isinstance(formula, str) else None
    stacked = stacked_chains(formula if data is None and text is None else data)
    if stacked is not None:
        if chain is not None or time is not None:
            raise ObstatError(
                "the draws come as separate chains, in order, so they take no `chain` "
                "or `time`; drop those"
            )
        formula, (data, chain) = text, stacked
    needs = Needs()
    if chain is not None:
        # Times repeat from chain to chain, so rows are sorted here and not as read.
        needs = Needs(
            groups={"chain": chain}, raw={} if time is None else {"time": time}
        )
        time = None
    table, parsed = table_and_formula(formula, data, time, needs)
    if parsed.terms != ((),):
        raise ObstatError(
            f"lrvar() takes no regressors, but the formula is {options.show(formula)}; "
            "write `~ 1`, or use obstat.ci"
        )
    if chain is not None and any("lag(" in code for code in parsed.responses):
        raise ObstatError(
            "lag() would reach from one chain into the next; compute that column first"
        )
    sample = read_parsed(table, parsed, time, missing, notes, needs, chain is None)
    if chain is None:
        return sample, {None: slice(0, len(sample))}

    labels = sample.groups["chain"]
    counts = np.bincount(labels.codes)
    if np.count_nonzero(counts) > MAX_CHAINS:
        raise ObstatError(
            f"`chain` has {np.count_nonzero(counts):,} values and the limit is "
            f"{MAX_CHAINS:,}; pass the column that numbers the chains, not the draws"
        )
    keys = [labels.codes]
    if "time" in sample.raw:
        times = ordering.sortable(sample.raw["time"], str(sample.raw["time"].name))
        keys.insert(0, pd.factorize(times, sort=True)[0])
    if len(keys) > 1 or (labels.codes[1:] < labels.codes[:-1]).any():
        sample = sample.take(np.lexsort(keys))
    ends = np.cumsum(counts).tolist()
    spans = zip(labels.categories, counts.tolist(), ends, strict=False)
    return sample, {label: slice(end - n, end) for label, n, end in spans if n}


def burnt(
    sample: Sample, spans: dict[Any, slice], burn_in: Any, notes: Notes
) -> tuple[slice, ...]:
    """Return the rows of each chain that follow its burn-in."""
    out, doubtful = [], False
    for label, span in spans.items():
        length = span.stop - span.start
        if isinstance(burn_in, str):
            count, at_limit = mser(tuple(y[span] for y in sample.y))
            doubtful |= at_limit
        else:
            count = int(burn_in * length * (1 + 1e-15) if burn_in < 1 else burn_in)
        if count >= length:
            which = "the chain" if label is None else f"chain {options.show(label)}"
            raise ObstatError(
                f"`burn_in`={burn_in} leaves none of the {length:,} draws of {which}; "
                "pass fewer, or a share such as 0.5"
            )
        out.append(slice(span.start + count, span.stop))
    dropped = sorted(
        {new.start - old.start for new, old in zip(out, spans.values(), strict=True)}
    )
    if burn_in:
        amount = f"{dropped[0]:,}" + f" to {dropped[-1]:,}" * (len(dropped) > 1)
        rule = ", by the MSER rule" * isinstance(burn_in, str)
        notes.add(
            f"Dropped {amount} draws as "
            f"burn-in{' from each chain' * (len(out) > 1)}{rule}."
        )
    if doubtful:
        notes.warn(
            "MSER would drop half of a chain or more, so the chain may not have "
            "settled; run it for longer."
        )
    return tuple(out)


def check_burn_in(value: Any) -> None:
    """Refuse what is not a count, a share or "mser"."""
    if isinstance(value, str):
        options.choice("burn_in", value, ("mser",), "a number")
    elif not (
        options.is_number(value)
        and 0 <= value < 2**63
        and (value < 1 or value == int(value))
    ):
        raise options.refuse(
            "burn_in", "a whole number, a share under 1 or 'mser'", value
        )
