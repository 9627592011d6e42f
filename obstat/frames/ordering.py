"""The order of the rows in time."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import columns, options
from obstat.frames.table import Table
from obstat.native import Ints

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Timeline:
    """The rows' times in order, with missing ones last, and the sort that gives it."""

    times: pd.Index
    order: Ints | None


def timeline(table: Table, time: Any, notes: Notes) -> Timeline:
    """Order the rows by ``time``: a column, an index level or one value a row."""
    values, name = _lookup(table, time)
    times = pd.Index(sortable(values, name), name=name)
    order = None
    if not times.is_monotonic_increasing:
        ranked = pd.Series(times).sort_values(kind="stable", na_position="last")
        order = ranked.index.to_numpy(np.int64)
        times = times.take(order)
        if (np.diff(order[times.notna()]) < 0).any():
            notes.add(f"Rows were sorted by `{name}`.")
    repeated = np.flatnonzero(np.asarray(times[1:] == times[:-1], bool))
    if repeated.size:
        notes.warn(
            f"`{name}` repeats in {options.plural(repeated.size, 'row')} (first: "
            f"{times[repeated[0]]}); such rows keep their given order. If the data "
            "holds several series, analyse each on its own."
        )
    return Timeline(times, order)


def times_in(index: pd.Index) -> pd.Index | None:
    """Return an index's first level of dates, durations or ISO date text, if any."""
    if isinstance(index, pd.MultiIndex):
        levels = (times_in(index.get_level_values(i)) for i in range(index.nlevels))
        return next((level for level in levels if level is not None), None)
    if isinstance(index, pd.PeriodIndex) or index.dtype.kind in "mM":
        return index
    if index.dtype.kind in "OU" and _ISO_DATE.match(str(index[0])):
        return pd.to_datetime(
            index.astype(str), format="ISO8601", errors="coerce", utc=True
        )
    return None


def check_index_order(table: Table, notes: Notes) -> None:
    """Warn if a time index shows that the rows are not in time order."""
    index = table.frame.index
    times = times_in(index)
    if times is not None and not times.dropna().is_monotonic_increasing:
        given = "data.index" if index.nlevels == 1 else repr(times.name)
        notes.warn(
            "The time index is not in increasing order, and rows were used as given. "
            f"Pass time={given} to sort them."
        )


def _lookup(table: Table, time: Any) -> tuple[pd.Series, str]:
    index = table.frame.index
    if isinstance(time, str | int):
        if str(time) not in table and time in index.names:
            level = index.get_level_values(time)
            return pd.Series(level, index, level.dtype), str(time)
        return table[str(time)], str(time)
    is_vector = isinstance(time, list | range) or getattr(time, "ndim", 0) == 1
    if not is_vector or isinstance(time, pd.MultiIndex) or len(time) != len(index):
        wanted = f"a column name or one value for each of the {len(index):,} rows"
        raise options.refuse("time", wanted, time)
    if isinstance(time, pd.Series) and not time.index.equals(index):
        raise ObstatError(
            "the index of `time` differs from the data's; make it a column of the "
            "data and pass its name"
        )
    name = getattr(time, "name", None)
    return pd.Series(time).set_axis(index), "time" if name is None else str(name)


def sortable(values: pd.Series, name: str) -> Any:
    """Return numbers, dates, durations or ordered categories; ISO text is read."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.dtype.ordered:
            return values
        values = values.astype(object)
    kind = columns.kind_of(values)
    if kind == "number":
        # Whole numbers stay whole: nanosecond clocks have more digits than a float.
        is_whole = values.dtype.kind in "iu" and not values.hasnans
        return values.to_numpy() if is_whole else columns.as_numbers(values, name)
    if kind in ("time", "duration") and not isinstance(values.dtype, pd.ArrowDtype):
        if values.dtype != object:
            return values
        if kind == "duration":
            return pd.to_timedelta(values)
    elif kind == "duration":
        return pd.to_timedelta(values.astype(object))
    # Only ISO dates are read from text: 01/02/2024 has two meanings.
    text = values.astype(str).where(values.notna())
    parsed = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    bad = (parsed.isna() & values.notna()).to_numpy()
    if bad.any():
        raise ObstatError(
            columns.bad_rows(name, values, bad, "neither a number nor an ISO date")
            + "; convert it with pandas.to_datetime or pandas.to_numeric"
            + columns.cause(values, name)
        )
    return parsed.dt.tz_localize(None)
