"""``obstat.at_risk``: from one row a person to a daily table of those at risk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.discontinuity.reading import running
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Data
from obstat.frames.data import columns, misread
from obstat.frames.data.risk_sets import risk_table
from obstat.frames.data.table import Table, as_table
from obstat.native import Floats, Ints

_EPOCH = pd.Timestamp(0)
# A status has at most this many codes, such as censored, relapsed and died.
_FEW_CODES = 4


@explaining_keywords
@with_shared_docs
def at_risk(
    data: Data,
    *,
    entry: str,
    exit: str,
    event: str | Sequence[str] | Mapping[str, str],
    by: str | Sequence[str] = (),
    origin: str | None = None,
    weights: str | None = None,
    time_name: str = "day",
    exposure_name: str = "at_risk",
) -> pd.DataFrame:
    """Count, for each day and group, the people at risk and their events.

    A person is at risk from the day of entry to the day of exit or of the first event,
    both included. Time and memory grow with people and with the table, never with
    person-days.

    Parameters
    ----------
    data : DataFrame or dict of columns
        One row a person. Times are whole numbers of days, or dates.
    entry, exit : str
        The columns of the first and the last day under observation.
    event : str, list of str or dict
        The column of the event's day, missing if there was none; or a status, True or
        1 if the event happened on the day of exit. Its counts are named "events". Of
        several, the first to happen ends the risk; counts are named after their
        columns, or by the keys of a dict. An event after the exit is not counted.
    by : str or list of str
        The covariates that split the table. A missing value is a group of its own.
    origin : str, optional
        The column of each person's day 0, such as the date of a notification.
    weights : str, optional
        The column of the number of people that each row stands for.
    time_name, exposure_name : str
        The names of the table's columns of days and of people at risk.

    Returns
    -------
    DataFrame
        A row for each day and group with anyone at risk, ready for `obstat.rdd`.
        If text or names had to be read, ``attrs["notes"]`` says how.

    Raises
    ------
    ObstatError
        For bad input, such as an exit or an event before the entry.

    See Also
    --------
    rdd : Estimate a jump in the rate of events from this table.

    Notes
    -----
    A Poisson model of the table, with the people at risk as exposure, has the
    likelihood of a survival model whose hazard is constant within each day and group.

    References
    ----------
    .. [1] %(Walter2019)s

    Examples
    --------
    >>> import obstat
    >>> people = {"first": [-1, 0, -1], "last": [2, 2, 1], "crash": [0, None, 2]}
    >>> obstat.at_risk(people, entry="first", exit="last", event="crash")
       day  at_risk  events
    0   -1        2       0
    1    0        3       1
    2    1        2       0
    3    2        1       0
    """
    notes = Notes()
    table = as_table(data, notes)
    if (blank := table.blank(np.arange(len(table)))).any():
        table = table.take(np.flatnonzero(~blank))
        notes.warn(f"Dropped {options.plural(int(blank.sum()), 'blank row')}.")
    if isinstance(event, Mapping):
        events = dict(zip(_names("event", list(event)), event.values(), strict=True))
    else:
        events = (
            {"events": event}
            if isinstance(event, str)
            else {e: e for e in _names("event", event)}
        )
    groups = _names("by", by)
    names = _names("time_name", [time_name, *groups, exposure_name, *events])
    if not events or len(table) == 0 or len(set(names)) < len(names):
        raise ObstatError(
            f"the data has {options.plural(len(table), 'row')} and the table would "
            f"have the columns {options.listing(names)}; it takes rows, an event, and "
            "names that differ"
        )
    named = (entry, exit, origin, weights, *groups, *events.values())
    table.resolve(name for name in named if isinstance(name, str))
    clock = _Clock(table, entry, origin)
    first = clock.days("entry", entry, True)
    last = clock.days("exit", exit, True)
    clock.refuse(exit, last < first, f"a day before `{entry}`", "correct those rows")
    happened = [_event_days(clock, column, exit, last) for column in events.values()]
    for column, days in zip(events.values(), happened, strict=True):
        remedy = "drop those people, who were never at risk, or blank the event"
        clock.refuse(column, days < first, f"a day before `{entry}`", remedy)
    people = None if weights is None else _weights(table, weights)
    out = risk_table(
        {name: table[name] for name in groups},
        first,
        last,
        dict(zip(events, happened, strict=True)),
        people,
        (time_name, exposure_name),
    )
    out[time_name] = clock.labels(out[time_name].to_numpy())
    for name in groups:
        misread.review_labels(name, pd.Index(out[name].unique()), notes)
    notes.issue()
    if notes.lines:
        out.attrs["notes"] = tuple(notes.lines)
    return out


def _names(option: str, given: Any) -> list[str]:
    listed = [given] if isinstance(given, str) else given
    if not (
        isinstance(listed, list | tuple | pd.Index)
        and all(isinstance(n, str) for n in listed)
    ):
        raise options.refuse(option, "a column's name or a list of names", given)
    return list(listed)


class _Clock:
    """Reads columns as days: all dates or all numbers, as the ``entry`` is."""

    def __init__(self, table: Table, entry: str, origin: str | None) -> None:
        self.table = table
        self.entry = entry
        self.dated = isinstance(self._read("entry", entry), pd.DatetimeIndex)
        self.zero: Floats | None = None
        if origin is not None:
            self.zero = self.days("origin", origin, True)

    def _read(self, option: str, name: Any) -> pd.Index:
        if not isinstance(name, str):
            raise options.refuse(option, "a column's name", name)
        return running.readable(self.table[name].rename(name), self.table.notes)

    def days(self, option: str, name: str, required: bool) -> Floats:
        values = self._read(option, name)
        absent = np.asarray(values.isna())
        self.refuse(
            name, absent & required, "no value", "fill it in, or drop those rows"
        )
        if absent.all():
            return np.full(len(values), np.nan)
        dated = isinstance(values, pd.DatetimeIndex)
        if dated != self.dated or not (dated or values.dtype.kind == "f"):
            raise ObstatError(
                f"`{name}` holds {self.table[name].dtype} values; make every time a "
                "date, or every time a whole number of days"
            )
        if dated:
            days = np.floor(running.RunningAxis(name, _EPOCH).offsets(values))
        else:
            days = values.to_numpy()
            bad = ~absent & ((days != np.floor(days)) | (np.abs(days) > 2.0**52))
            self.refuse(name, bad, "no whole number", "round it to days")
        return days if self.zero is None else days - self.zero

    def refuse(self, name: str, bad: Any, what: str, remedy: str) -> None:
        if bad.any():
            raise ObstatError(
                f"{columns.bad_rows(name, self.table[name], bad, what)}; {remedy}"
            )

    def labels(self, days: Ints) -> Any:
        if self.dated and self.zero is None:
            return days.astype("datetime64[D]").astype("datetime64[s]")
        return days


def _event_days(clock: _Clock, name: str, exit: str, last: Floats) -> Floats:
    """Return each event's day, from a column of days or from a status at exit."""
    if not isinstance(name, str):
        raise options.refuse("event", "a column's name", name)
    column = clock.table[name]
    notes = clock.table.notes
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = columns.kind_of(column)
    if kind == "label" and {*column.dropna().astype(str).str.strip()} == {"0", "1"}:
        column = pd.to_numeric(column)
        kind = "number"
    if kind not in ("boolean", "number"):
        return clock.days("event", name, False)
    values = columns.as_numbers(column, name, notes)
    absent = np.isnan(values)
    seen = np.unique(values[~np.isnan(values)])
    # A day is missing for whoever had no event, and a status is not.
    is_status = kind == "boolean" or (not absent.any() and {*seen} <= {0, 1})
    if is_status:
        clock.refuse(name, absent, "no status", "fill it in, or drop those rows")
        notes.add(
            f"`{name}` is read as a status: the event happened on the day in `{exit}`."
        )
        return np.where(values == 1, last, np.nan)
    ends = last if clock.zero is None else last + clock.zero
    if (
        0 < len(seen) <= _FEW_CODES
        and seen[0] >= 0
        and seen[-1] < min(10, np.median(ends) / 2)
    ):
        said = (
            f"`{name}` holds only {options.listing([int(v) for v in seen])}, which "
            "looks like a status"
        )
        remedy = (
            f"pass a column of True and False, such as data[{name!r}] == {seen[-1]:g}"
        )
        if clock.dated:
            raise ObstatError(f"{said}; {remedy}")
        notes.warn(
            f"{said}, but is read as the day of the event. For a status, {remedy}."
        )
    return clock.days("event", name, False)


def _weights(table: Table, name: Any) -> Floats:
    if not isinstance(name, str):
        raise options.refuse("weights", "a column's name", name)
    values = columns.as_numbers(table[name], name, table.notes)
    bad = ~(
        (values >= 0) & (values == np.floor(values)) & (values < 2.0**53 / len(values))
    )
    if bad.any():
        where = columns.bad_rows(name, table[name], bad, "no count")
        raise ObstatError(f"{where}; give each row a whole number of people")
    return values
