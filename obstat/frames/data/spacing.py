"""Periods that are absent from evenly spaced times.

Times that are not evenly spaced, as in a log of events, have none. Nor do the nights,
weekends and holidays on which a market or an office is closed count as absent.
"""

import numpy as np
import pandas as pd

from obstat.frames.data import ordering
from obstat.native import Floats, Ints

# Times are evenly spaced if this share of the steps are whole multiples of one step,
_ON_GRID = 0.95
# and either nearly all are that step, or many are and few periods are empty.
_NEARLY_ALL = 0.9
_MANY = 0.4
_LEAST_FILLED = 0.25
# Holidays close a market this often, and for this many working days in a row.
_HOLIDAY_SHARE = 0.1
_HOLIDAYS_IN_A_CLUSTER = 3
_LONGEST_HOLIDAY = 7
# A weekday is closed if it has under this share of the rows of the busiest.
_RARE = 0.2
# Numbers within these are taken as years.
_FIRST_YEAR = 1800
_LAST_YEAR = 2200
_PROBED = 1 << 16
# For numbers like 202401 and 20241: the factor of the year, and its parts.
_PARTS_OF_A_YEAR = {"month": (100, 12), "quarter": (10, 4)}
_DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp(0)
_SATURDAY = 2


def holds_dates(values: pd.Index | pd.Series) -> bool:
    """Tell whether a column holds dates, periods or durations, or dates as text."""
    return len(values) > 0 and ordering.times_in(pd.Index(values[:1])) is not None


def holds_years(values: np.ndarray) -> bool:
    """Tell whether numbers all lie where years do."""
    return bool(values.min() >= _FIRST_YEAR and values.max() <= _LAST_YEAR)


def share_of_single_steps(values: Floats) -> float:
    """Return the share of rows that lie one usual step after another, once sorted."""
    head = values[:_PROBED]
    if 2 * len(np.unique(head)) <= len(head):
        return len(np.unique(head)) / len(head)  # at most that
    steps = np.diff(np.sort(values))
    steps = steps[:: len(steps) // _PROBED + 1]
    if not steps.any():
        return 0.0
    step = _usual(steps[steps > 0], False)
    # Months in days vary by a tenth.
    return float(np.mean(np.abs(steps / step - 1) < 0.15))


def calendar_code(values: np.ndarray) -> str | None:
    """Return "day", "month" or "quarter" for numbers like 20240131, 202401 or 20241."""
    if not 15_000 < values.min() <= values.max() <= 25_001_231 or (values % 1).any():
        return None
    values = values.astype(np.int64)
    if values.min() >= 15_000_101:
        return None if _as_dates(np.unique(values)).hasnans else "day"
    for unit, (base, parts) in _PARTS_OF_A_YEAR.items():
        year, part = np.divmod(values, base)
        is_year = year.min() >= 1500 and year.max() < 2500
        if is_year and 1 <= part.min() <= part.max() <= parts:
            return unit
    return None


def decoded(values: np.ndarray, unit: str) -> Ints:
    """Count the days, months or quarters up to numbers in that `calendar_code`."""
    values = values.astype(np.int64)
    if unit == "day":
        return np.asarray((_as_dates(values) - _EPOCH) // _DAY)
    base, parts = _PARTS_OF_A_YEAR[unit]
    return np.asarray(parts * (values // base) + values % base)


def _as_dates(values: Ints) -> pd.DatetimeIndex:
    return pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce")


def absent_before(times: pd.Index, starts: np.ndarray, declared: bool) -> Ints | None:
    """Count the periods absent just before each row; None if the spacing is uneven.

    ``times`` rise within each series, whose first rows ``starts`` marks. If the user
    ``declared`` them evenly spaced, they may be as sparse as a log of events.
    """
    if isinstance(times.dtype, pd.ArrowDtype):
        times = pd.Index(times.astype(object).tolist())
        times = pd.DatetimeIndex(times) if times.dtype == object else times
    later = np.flatnonzero(~starts)
    out = np.zeros(len(times), np.int64)
    if not len(later):
        return out
    scale, unit = _scale(times, later)
    steps = (scale[later] - scale[later - 1]).astype(np.float64)
    if not (np.isfinite(steps) & (steps > 0)).all():
        return None
    declared = declared or unit == "period"
    step = _usual(steps, declared)
    counts = np.clip(np.rint(steps / step), 1, 2.0**32)
    on_grid = np.abs(steps / step - counts) <= np.maximum(0.05, 0.01 * counts)
    if unit == "instant":
        counts = _within_hours(times, later, step, counts)
        on_grid |= counts == 1
    elif unit == "day" and step == 1:
        counts = _on_working_days(scale, later, counts, int(starts.sum()))
    single = np.mean(counts == 1)
    dense = single >= _MANY and len(counts) >= _LEAST_FILLED * counts.sum()
    if on_grid.mean() < _ON_GRID or not (declared or dense or single >= _NEARLY_ALL):
        return None
    if unit == "instant" and np.mean(np.abs(steps / step - 1) <= 0.05) < 0.5 * single:
        return None
    out[later] = counts - 1
    return out


def _scale(times: pd.Index, later: Ints) -> tuple[np.ndarray, str]:
    """Return the times as numbers, and whether they count periods, days or instants."""
    if isinstance(times, pd.CategoricalIndex):
        return times.codes.astype(np.int64), "period"
    if isinstance(times, pd.PeriodIndex):
        return times.asi8, "day" if times.freqstr == "D" else "period"
    if times.dtype.kind == "m":
        return np.asarray(times / _DAY), ""
    if times.dtype.kind != "M":
        return _numbers(
            np.asarray(times.to_numpy().tolist() if times.dtype == object else times),
            later,
        )
    local = times.tz_localize(None)
    dates = local.normalize()
    if np.ptp(np.asarray((local - dates) / _DAY)) > 0 and (
        np.min(np.asarray((times[later] - times[later - 1]) / _DAY)) < 0.9
    ):
        return np.asarray((times - times[0]) / _DAY), "instant"
    days = np.asarray((dates - _EPOCH) // _DAY)
    steps = days[later] - days[later - 1]
    before_end = np.asarray(dates.days_in_month - dates.day)
    # The first or last working day of a month moves by a long weekend.
    monthly = min(np.ptp(np.asarray(dates.day)), np.ptp(before_end)) <= 4
    if monthly and steps.min() >= 24:
        return np.asarray(12 * dates.year + dates.month), "period"
    return days, "day"


def _numbers(values: np.ndarray, later: Ints) -> tuple[np.ndarray, str]:
    """Read 20240131, 202401 and 20241 as a date, a month and a quarter."""
    if values.dtype.kind == "f" and ((values % 1 != 0) | (abs(values) > 2**53)).any():
        return values, ""
    values = values.astype(np.int64)
    unit = calendar_code(values)
    if unit == "day":
        return _scale(_as_dates(values), later)
    return (decoded(values, unit), "period") if unit else (values, "day")


def _usual(steps: Floats, declared: bool) -> float:
    """Return the commonest step, to within the jitter of a clock."""
    if declared and (steps % steps.min() == 0).all():
        return float(steps.min())
    bins = np.rint(20 * np.log(steps / np.median(steps))).astype(np.int64)
    commonest = bins.min() + np.bincount(bins - bins.min()).argmax()
    return float(
        steps[np.abs(steps / np.median(steps[bins == commonest]) - 1) < 0.03].mean()
    )


def _on_working_days(days: Ints, later: Ints, counts: Floats, series: int) -> Floats:
    """Count each step in working days, if some weekdays are closed."""
    seen = np.bincount(np.unique(days) % 7, minlength=7)
    is_open = seen > _RARE * seen.max()
    if np.ptp(days) < 9 or not 4 <= is_open.sum() < 7:
        return counts
    working = days // 7 * is_open.sum() + np.cumsum(is_open)[days % 7]
    counts = np.maximum(working[later] - working[later - 1], 1).astype(np.float64)
    short = (counts > 1) & (counts <= 1 + _LONGEST_HOLIDAY)
    if short.sum() <= _HOLIDAY_SHARE * len(counts) + _HOLIDAYS_IN_A_CLUSTER * series:
        counts[short] = 1
    return counts


def _within_hours(times: pd.Index, later: Ints, step: float, counts: Floats) -> Floats:
    """Count each step in opening hours, if there are such; ``step`` is in days."""
    days, clock = np.divmod(np.asarray((times.tz_localize(None) - _EPOCH) / _DAY), 1)
    if np.ptp(days) < 1:
        return counts
    overnight = days[later] != days[later - 1]
    slots, rank = np.unique(np.rint((clock - clock.min()) / step), return_inverse=True)
    if len(slots) < round(1 / step) and np.ptp(days + clock) > 1:
        inside = np.maximum(rank[later] - rank[later - 1], 1)
        counts = np.where(overnight, 1, np.minimum(counts, inside))
    seen = np.bincount(days.astype(np.int64) % 7, minlength=7)
    if seen[_SATURDAY] <= _RARE * seen.max():
        saturdays = (days - _SATURDAY + clock - 0.5) // 7
        weekend = saturdays[later] != saturdays[later - 1]
        counts = np.where(weekend & (counts * step < 5), 1, counts)
    return counts
