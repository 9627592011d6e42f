"""``harmonic()``: the sines and cosines of a season."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, ordering, spacing
from obstat.native import Floats

MAX_HARMONICS = 500
_DAY = pd.Timedelta(days=1)
# A sine this near 0 is 0, as that of half a turn is but for rounding.
_ROUNDING = 1e-9
_CALENDAR_FORMATS = {"day": "%Y%m%d", "month": "%Y%m"}


def harmonic(x: Any, count: int, period: Any) -> Floats:
    """Return ``count`` sines and then cosines of ``x``, as R's tsModel does.

    The slowest pair repeats every ``period``. Dates count days from 1970.
    """
    return harmonic_of(Notes(), True, x, count, period)


def harmonic_of(notes: Notes, fitting: bool, x: Any, count: int, period: Any) -> Floats:
    """Do as `harmonic` does; rows that are not for ``fitting`` may be few."""
    count = options.whole("count", count, 1, "write harmonic(x, count, period)")
    if count > MAX_HARMONICS:
        raise options.refuse("count", f"at most {MAX_HARMONICS}", count)
    values = pd.Series(x)
    name = str(values.name or "x")
    phases = _phases(values, name, period, notes)
    if fitting:
        _check_resolution(phases, name, count, period)
        _review_coding(values, name, notes)
    angles = 2 * np.pi * np.outer(phases, np.arange(1, count + 1))
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    waves[np.abs(waves) < _ROUNDING] = 0
    return waves


def _phases(values: pd.Series, name: str, period: Any, notes: Notes) -> Floats:
    """Return how far each row is through its period, from 0 to 1."""
    duration = _duration(period)
    if duration is None:
        period = options.positive("period", period)
    if isinstance(values.dtype, pd.PeriodDtype) and duration is None:
        values = pd.Series(values.array.asi8).where(values.notna().to_numpy())
    times = ordering.as_elapsed(values, name, notes, local=True)
    if times is None and duration is not None:
        raise ObstatError(
            f"the period {options.show(period)} is a duration, but `{name}` holds no "
            "dates; give the period as a number, in the units of that column"
        )
    if times is None:
        return columns.as_numbers(values, name, notes) % period / period
    if duration is None and not 1e-12 < period < pd.Timedelta.max / _DAY:
        return np.asarray(times / _DAY % period / period, np.float64)
    # In whole nanoseconds, so that a short period keeps its phase over decades.
    duration = duration or pd.Timedelta(round(period * _DAY.value))
    return np.asarray(times % duration / duration, np.float64)


def _duration(period: Any) -> pd.Timedelta | None:
    if not isinstance(period, str | datetime.timedelta | np.timedelta64):
        return None
    wanted = "a number, or a duration such as '12h', '1D' or '7D'"
    remedy = "months and years vary in length, so write '365.25D' for a year"
    # pandas would take a bare number as nanoseconds.
    if isinstance(period, str) and not re.search("[A-Za-z:]", period):
        raise options.refuse("period", wanted, period, "give it a unit")
    try:
        duration = pd.Timedelta(period)
    except (ValueError, OverflowError):
        raise options.refuse("period", wanted, period, remedy) from None
    if not duration > pd.Timedelta(0):
        raise options.refuse("period", "above 0", period)
    return duration


def _check_resolution(phases: Floats, name: str, count: int, period: Any) -> None:
    """Refuse harmonics past the Nyquist frequency, which repeat slower ones."""
    known = phases[np.isfinite(phases)]
    points = len(pd.unique(np.round(known, 7) % 1))
    if len(known) and points < 2 * count:
        remedy = f"lower it to {points // 2}" if points > 1 else "pass a longer period"
        raise ObstatError(
            f"`count` must be at most half of the {options.plural(points, 'point')} "
            f"that `{name}` has in a period of {options.show(period)}, not {count}; "
            + remedy
        )


def _review_coding(values: pd.Series, name: str, notes: Notes) -> None:
    """Warn of numbers such as 202401, which jump at the end of each year."""
    if columns.kind_of(values) != "number" or not values.notna().any():
        return
    unit = spacing.calendar_code(columns.as_numbers(values.dropna(), name))
    if unit in _CALENDAR_FORMATS:
        notes.warn(
            f"`{name}` looks like dates written as numbers, but harmonic() takes it as "
            f"a count. If so, convert it with pandas.to_datetime and "
            f"format={_CALENDAR_FORMATS[unit]!r}, and give the period in days."
        )
