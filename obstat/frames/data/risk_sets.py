"""The number at risk on each day, from each person's first and last day."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.data.grouping import as_groups
from obstat.native import Floats, Ints

MAX_ENTRIES = 50_000_000


def risk_table(
    groups: Mapping[str, pd.Series],
    first: Floats,
    last: Floats,
    events: Mapping[str, Floats],
    people: Floats | None,
    names: tuple[str, str],
) -> pd.DataFrame:
    """Count those at risk and their first events, by day and group.

    An event's day is NaN if there was none. ``people`` is the number that each row
    stands for, and ``names`` are those of the columns of days and of people at risk.
    """
    for days in events.values():
        last = np.fmin(last, days)
    member, example = _combinations(groups.values(), len(first))
    start = first.min()
    span = last.max() - first.min() + 2
    if span * len(example) > MAX_ENTRIES:
        raise ObstatError(
            f"{span - 1:,.0f} days in {options.plural(len(example), 'group')} pass the "
            f"limit of {MAX_ENTRIES:,} entries; band the columns in `by`, or check "
            "that times are in days"
        )

    def count(days: Floats, who: Any = slice(None)) -> Ints:
        places = (days[who] - start).astype(np.int64) * len(example) + member[who]
        each = None if people is None else people[who]
        totals = np.bincount(places, each, int(span) * len(example))
        return totals.astype(np.int64).reshape(-1, len(example))

    risk = np.cumsum(count(first) - count(last + 1), axis=0)
    day, group = np.nonzero(risk)
    out = {names[0]: day + int(start)}
    out |= {name: values.array.take(example[group]) for name, values in groups.items()}
    out[names[1]] = risk[day, group]
    out |= {n: count(days, days == last)[day, group] for n, days in events.items()}
    return pd.DataFrame(out)


def _combinations(columns: Iterable[pd.Series], rows: int) -> tuple[Ints, Ints]:
    """Number each row's combination of values, in sorted order; give a row of each."""
    member = np.zeros(rows, np.int64)
    count = 1
    for values in columns:
        labels = as_groups(values, True)
        width = len(labels.categories) + 1  # a missing value is a group too
        codes = labels.codes.astype(np.int64) % width
        member, used = pd.factorize(member * width + codes, sort=True)
        count = len(used)
    example = np.empty(count, np.int64)
    example[member] = np.arange(rows)
    return member, example
