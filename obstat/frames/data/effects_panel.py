"""Which of a formula's fixed effects are a panel's units, and which is its time.

The values decide, and then the formula's order, so that no renaming changes an
interval. Only lag() and diff() go by the names first, since those set the estimate.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.frames.data import ordering, panels, spacing
from obstat.frames.data.table import Table
from obstat.thresholds import ENOUGH_UNITS

_SEASON_NAMES = re.compile(
    r"weekday|dayofweek|dow|season|holiday|weekend", re.IGNORECASE
)


def read(
    table: Table,
    effects: Sequence[str],
    series: Any,
    time: Any,
    looks_back: bool,
    notes: Notes,
) -> tuple[Any, Any]:
    """Return the options ``series`` and ``time``, each as given or as found."""
    columns = dict(_columns(table, effects))
    given = dict(_columns(table, [n for n in (series, time) if isinstance(n, str)]))
    declared = series if isinstance(series, str) else None
    timed = _times(columns, declared, given.get(declared or ""))
    units = [name for name in columns if name not in timed]
    named = [name for name in columns if panels.is_named_as_time(name)]
    how = ""
    is_inferred = series is None and table.index.nlevels == 1
    if looks_back:
        if named and named != timed:
            timed = [n for n, values in columns.items() if panels.is_time(values)]
            how = ", by its name, so that lag() and diff() follow it"
        units = [n for n in columns if n not in timed and not _SEASON_NAMES.search(n)]
    if series is None and units:
        clocks = [columns[name] for name in timed[:1]]
        if time is not None:
            clocks = [given[time]] if isinstance(time, str) and time in given else []
        elif (dates := _index_of_dates(table)) is not None and not looks_back:
            clocks = [dates]
        if _are_units(columns[units[0]], clocks, looks_back):
            series = declared = units[0]
            given[series] = columns[series]
            notes.add(f"Each value of `{series}` is taken as a series.")
    is_open = time is None and len(timed) == 1 and declared in given
    if is_open and _is_grid(given[declared or ""], columns[timed[0]]):
        time = timed[0]
        notes.add(f"`{time}` is taken as the time{how}.")
        if named == [declared] and not _are_times(columns[time]):
            notes.warn(
                f"The values do not show which of `{declared}` and `{time}` is the "
                "time, so the formula's order decides. If it is the other way round, "
                f"pass series={time!r} and time={declared!r}."
            )
    elif (
        looks_back
        and time is None
        and len(timed) == 1
        and is_inferred
        and _are_times(columns[timed[0]])
    ):
        own = np.zeros(len(table)) if series is None else pd.factorize(given[series])[0]
        if _goes_back(own, columns[timed[0]]):
            within = "" if series is None else f" within `{series}`"
            notes.warn(
                f"`{timed[0]}` goes back to earlier values{within}, so lag() and "
                "diff() may read the row of another unit. Index the data by unit and "
                "time, as with set_index(['firm', 'year'])."
            )
    return series, time


def _columns(table: Table, names: Sequence[str]) -> Iterator[tuple[str, pd.Series]]:
    for name in names:
        if name in table:
            yield name, table[name].rename(name)
        elif name in table.index.names:
            yield name, pd.Series(table.index.get_level_values(name))


def _index_of_dates(table: Table) -> pd.Series | None:
    """Return a flat index of dates that never repeat, which shows one series."""
    index = table.index
    is_clock = index.nlevels == 1 and ordering.times_in(index[:1]) is not None
    return index.to_series() if is_clock and index.is_unique else None


def _times(
    columns: dict[str, pd.Series], series: str | None, units: pd.Series | None
) -> list[str]:
    """Name the effects that are times: by their values, or else as a grid's second."""
    others = {name: values for name, values in columns.items() if name != series}
    if found := [name for name, values in others.items() if _are_times(values)]:
        return found
    if units is not None:
        pairs = [(units, name) for name in others]
    elif len(columns) == 2:
        first, second = columns
        pairs = [(columns[first], second), (columns[second], first)]
    else:
        return []
    pairs = [(own, name) for own, name in pairs if _is_ordered(columns[name])]
    pairs.sort(key=lambda pair: not _is_even(columns[pair[1]]))
    grids = (name for own, name in pairs if _is_grid(own, columns[name]))
    return list(itertools.islice(grids, 1))


def _are_times(values: pd.Series) -> bool:
    """Tell whether values are dates in any coding, or years."""
    if spacing.holds_dates(values):
        return True
    distinct = pd.Index(np.asarray(values.dropna().unique())).infer_objects()
    if distinct.dtype.kind not in "iuf" or len(distinct) < 2:
        return False
    numbers = distinct.to_numpy()
    return spacing.holds_years(numbers) or bool(spacing.calendar_code(numbers))


def _is_ordered(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf" or bool(getattr(values.dtype, "ordered", False))


def _is_even(values: pd.Series) -> bool:
    if values.dtype.kind not in "iuf":
        return True
    steps = np.diff(np.sort(values.dropna().unique().astype(np.float64)))
    return bool(len(steps)) and bool(np.allclose(steps, steps[0], 1e-3))


def _is_grid(units: pd.Series, times: pd.Series) -> bool:
    """Tell whether no unit has two rows at one time."""
    return not pd.MultiIndex.from_arrays([units, times]).has_duplicates


def _goes_back(units: np.ndarray, times: pd.Series) -> bool:
    """Tell whether some unit comes back to a time that it has left."""
    order = np.argsort(units, kind="stable")
    pairs = panels.combined([units[order], pd.factorize(times)[0][order]])
    return bool(np.count_nonzero(np.diff(pairs)) > pairs.max())


def _are_units(values: pd.Series, clocks: list[pd.Series], by_name: bool) -> bool:
    """Tell whether labels mark series, and not the seasons or categories of one."""
    codes = pd.factorize(values)[0]
    count = int(codes.max()) + 1
    changes = np.count_nonzero(np.diff(codes))
    if changes <= count:
        return True
    if not any(clock.duplicated().any() for clock in clocks):
        return False
    if by_name or _is_grid(values, clocks[0]):
        return True
    # Weekdays and hours come round in turn, and holidays and seasons have few labels.
    in_turn = (
        np.mean(codes[count:] == codes[:-count]) > 0.5 and changes > len(codes) / 2
    )
    return count >= ENOUGH_UNITS and not in_turn
