"""The order of the rows in time."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, foreign, text
from obstat.frames.data.table import Table
from obstat.native import Ints


@dataclass(frozen=True)
class Timeline:
    """The rows' times in order, with missing ones last, and the sort that gives it."""

    times: pd.Index
    order: Ints | None


def timeline(table: Table, time: Any, notes: Notes) -> Timeline:
    """Order the rows by ``time``: a column, an index level or one value a row."""
    values, name = _lookup(table, time)
    times = pd.Index(sortable(values, name, notes), name=name)
    order = None
    if not times.is_monotonic_increasing:
        ranked = pd.Series(times).sort_values(kind="stable", na_position="last")
        order = ranked.index.to_numpy(np.int64)
        times = times.take(order)
        if (np.diff(order[times.notna()]) < 0).any():
            notes.add(f"Rows were sorted by `{name}`.")
    return Timeline(times, order)


def times_in(index: pd.Index) -> pd.Index | None:
    """Return an index's first level of dates, durations or dates as text, if any."""
    if isinstance(index, pd.MultiIndex):
        levels = (times_in(index.get_level_values(i)) for i in range(index.nlevels))
        return next((level for level in levels if level is not None), None)
    if isinstance(index, pd.PeriodIndex) or index.dtype.kind in "mM":
        return index
    if index.dtype.kind in "OU" and text.is_iso(index[0]):
        return pd.to_datetime(
            index.astype(str), format="ISO8601", errors="coerce", utc=True
        )
    if index.dtype.kind in "OU" and text.looks_like_date(index[0]):
        with contextlib.suppress(ObstatError):  # it has two readings
            dates = text.read_dates(index.to_series(), "", Notes())
            return None if dates is None else pd.Index(dates, name=index.name)
    return None


def _lookup(table: Table, time: Any) -> tuple[pd.Series, str]:
    index = table.index
    if isinstance(time, str | int):
        if str(time) not in table and time in index.names:
            level = index.get_level_values(time)
            return pd.Series(level, index, level.dtype), str(time)
        return table[str(time)], str(time)
    name = getattr(time, "name", None)
    time = foreign.as_vector(time)
    is_vector = isinstance(time, list | range) or getattr(time, "ndim", 0) == 1
    if not is_vector or isinstance(time, pd.MultiIndex) or len(time) != len(index):
        wanted = f"a column name or one value for each of the {len(index):,} rows"
        raise options.refuse("time", wanted, time)
    if isinstance(time, pd.Series) and not time.index.equals(index):
        raise ObstatError(
            "the index of `time` differs from the data's; make it a column of the "
            "data and pass its name"
        )
    return pd.Series(time).set_axis(index), "time" if name in (None, "") else str(name)


def sortable(values: pd.Series, name: str, notes: Notes) -> Any:
    """Return numbers, dates, durations or ordered categories; text is read."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.dtype.ordered:
            return values
        values = values.astype(object)
    kind = columns.kind_of(values)
    if kind == "number":
        # Whole numbers stay whole: nanosecond clocks have more digits than a float.
        whole = columns.as_integers(values)
        if whole is not None and (not whole.hasnans or columns.is_large(whole)):
            return whole.array if whole.hasnans else whole.to_numpy()
        return columns.as_numbers(values, name)
    if kind == "duration":
        is_plain = isinstance(values.dtype, np.dtype)
        return pd.to_timedelta(values if is_plain else values.astype(object))
    if kind == "time" and not isinstance(values.dtype, pd.ArrowDtype):
        # Objects that share a time zone keep it.
        values = values.infer_objects() if values.dtype == object else values
        if values.dtype != object:
            return values
    read = text.read_dates(values, name, notes)
    read = text.read_numbers(values, name, notes) if read is None else read
    if read is None:
        raise ObstatError(
            columns.bad_rows(name, values, _odd(values), "neither a number nor a date")
            + "; convert it with pandas.to_datetime or pandas.to_numeric, or give "
            "its dates one spelling" + columns.cause(values, name)
        )
    return read


def as_elapsed(
    values: pd.Series, name: str, notes: Notes, local: bool = False
) -> pd.Series | None:
    """Return durations, or dates as the time since 1970; None for any other column.

    Text is read as `sortable` reads it. Zoned times count by the wall clock if
    ``local``, and otherwise in UTC.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    kind = columns.kind_of(values)
    first = values.dropna().head(1).tolist() if kind == "label" else []
    is_text = bool(first) and (text.is_iso(*first) or text.looks_like_date(*first))
    if not (is_text or kind in ("time", "duration")):
        return None
    times = pd.Index(sortable(values, name, notes))
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        if times.tz is not None:
            times = times.tz_localize(None) if local else times.tz_convert(None)
        times = times - pd.Timestamp(0).as_unit(times.unit)
    return pd.Series(times, values.index) if times.dtype.kind == "m" else None


def _odd(values: pd.Series) -> Any:
    """Mark the rows whose text is not a date in the spelling of the first."""
    present = values.notna().to_numpy()
    texts = values.astype(str)
    odd = present & text.unlike_first(texts, texts.iloc[int(np.argmax(present))])
    return odd if odd.any() else present
