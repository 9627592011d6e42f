"""Transitions that come with their counts, in a column or as a square table."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.chains.reading import labels
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.parsing import names_in, quote, written_out
from obstat.native import Ints

MAX_STEPS = 10**15
_WANTED = "text such as 'next_state ~ state + action', or a square table of counts"
_MARGINS = ("All", "Total", "Sum", "total")


def of_column(given: Any, scope: Scope) -> Ints:
    """Return each row's count."""
    column = grouping.column("weights", given, scope, MissingRows())
    name = str(column.name)
    values = columns.as_numbers(column, name, scope.table.notes)
    with np.errstate(invalid="ignore"):
        wrong = ~((values >= 0) & (values % 1 == 0))
    if wrong.any():
        raise ObstatError(
            columns.bad_rows(name, column, wrong, "what is not a count")
            + "; give how often each step was taken, as the intervals rest on that. "
            "For shares, multiply by each state's total"
        )
    if not 0 < values.sum() <= MAX_STEPS:
        raise ObstatError(
            f"the counts in `{name}` add up to {values.sum():,.0f}; they must come to "
            f"between 1 and {MAX_STEPS:,}"
        )
    return values.astype(np.int64)


def repeats(counts: Ints, begins: np.ndarray) -> Ints | None:
    """Return how often each episode occurred, if all its steps have that count."""
    return counts[begins] if not np.diff(counts)[~begins[1:]].any() else None


def is_table(formula: Any, data: Any) -> bool:
    """Tell whether the input is a table of counts, with or without a formula."""
    if not isinstance(formula, str):
        return formula is None or data is None
    if not isinstance(data, pd.DataFrame) or data.index.nlevels > 1:
        return False
    named = names_in(written_out(formula))
    return data.columns.name in named - {*data.columns} and data.index.name in named


def as_rows(table: Any, given: Any, notes: Notes) -> tuple[str, pd.DataFrame, str, Any]:
    """Return a formula, a row for each cell with a count, its name, and the states."""
    table = _framed(table, given)
    # A table that was read from a file has text for its columns' labels.
    rows = {str(label): label for label in table.index}
    states = [*table.index, *(c for c in table.columns if str(c) not in rows)]
    after = pd.Index([rows.get(str(c), c) for c in table.columns], tupleize_cols=False)
    if len(states) == sum(table.shape) and table.columns.name is None:
        raise options.refuse(
            "formula",
            _WANTED,
            table,
            "a table's rows and columns are named by the states",
        )
    if not (table.index.is_unique and after.is_unique):
        raise ObstatError("the table of counts names a state twice; add up those rows")
    each = [columns.as_numbers(values, str(name)) for name, values in table.items()]
    counts = np.nan_to_num(np.column_stack(each), nan=0, posinf=np.inf, neginf=-np.inf)
    if table.index[-1] in _MARGINS or after[-1] in _MARGINS:
        raise ObstatError(
            "the table of counts ends in a row or a column of totals; drop those"
        )
    if empty := int(table.isna().to_numpy().sum()):
        notes.add(f"Took {options.plural(empty, 'empty cell')} of the table for 0.")
    names = [str(table.index.name or "state"), str(table.columns.name or "next_state")]
    names = names if len({*names, "count"}) == 3 else ["state", "next_state"]
    i, j = np.nonzero(counts)
    if not len(i):
        raise ObstatError("every count in the table is 0; check how it was made")
    cells = {names[0]: table.index[i], names[1]: after[j], "count": counts[i, j]}
    index = [f"{a} to {b}" for a, b in zip(table.index[i], after[j], strict=True)]
    frame = pd.DataFrame({n: np.asarray(v) for n, v in cells.items()}, index)
    return (
        f"{quote(names[1])} ~ {quote(names[0])}",
        frame,
        "count",
        states if given is None else given,
    )


def _framed(table: Any, states: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame) and table.size and table.index.nlevels == 1:
        first = table.iloc[:, 0]
        if table.shape[1] > 1 and columns.kind_of(first) == "label":
            return table.iloc[:, 1:].set_axis(pd.Index(first))
        return table
    array = (
        np.asarray(table, object)
        if isinstance(table, np.ndarray | list | tuple)
        else None
    )
    if array is None or array.ndim != 2 or not 0 < len(array) == array.shape[1]:
        raise options.refuse("formula", _WANTED, table)
    order = (
        list(range(len(array))) if states is None else labels.listed("states", states)
    )
    if len(order) != len(array):
        raise options.refuse(
            "states", f"a label for each of the {len(array)} rows", states
        )
    index = pd.Index(order, tupleize_cols=False)
    return pd.DataFrame(array, index, index).infer_objects()
