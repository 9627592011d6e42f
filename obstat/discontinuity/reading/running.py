"""A running variable of numbers or dates, measured from a cutoff."""

import datetime
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, ordering, spacing
from obstat.frames.data.table import Table
from obstat.native import Floats

_DAY = pd.Timedelta(days=1)
_DURATIONS = datetime.timedelta | np.timedelta64


def readable(values: pd.Series, notes: Notes) -> pd.Index:
    """Return the values as floats, dates, periods or durations."""
    name = str(values.name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if columns.kind_of(values) in ("number", "boolean", "complex"):
        numbers = columns.as_numbers(values, name)
        columns.refuse_infinities(numbers, name, values.index)
        return pd.Index(numbers, name=name)
    return pd.Index(ordering.sortable(values, name, notes), name=name)


@dataclass(frozen=True)
class RunningAxis:
    """The running variable's name and cutoff. Dates and durations count in days.

    Numbers such as 202401 count in the days, months or quarters of their ``code``, in
    which the cutoff is ``origin``.
    """

    name: str
    cutoff: Any
    code: str | None = None
    origin: float = 0.0

    @classmethod
    def checked(cls, values: pd.Index, cutoff: Any) -> "RunningAxis":
        """Read the cutoff as a value of the running variable's own kind."""
        name = str(values.name)
        if values.dtype.kind == "f":
            if not (options.is_number(cutoff) and math.isfinite(cutoff)):
                raise options.refuse(
                    "cutoff", f"a finite number, as `{name}` is", cutoff
                )
            return cls._of_numbers(values, float(cutoff))
        try:
            read = None if options.is_number(cutoff) else _time_like(values, cutoff)
        except (TypeError, ValueError):
            read = None
        if read is None or pd.isna(read):
            example = cls(name, values[len(values) // 2]).shown
            raise options.refuse(
                "cutoff", f"a time like those of `{name}`, such as {example!r}", cutoff
            )
        return cls(name, read)

    @classmethod
    def _of_numbers(cls, values: pd.Index, cutoff: float) -> "RunningAxis":
        code = spacing.calendar_code(values.to_numpy())
        if code is None:
            return cls(str(values.name), cutoff)
        known = np.unique(values)
        if spacing.calendar_code(np.array([cutoff])) == code:
            known = np.union1d(known, [cutoff])
        origin = float(np.interp(cutoff, known, spacing.decoded(known, code)))
        return cls(str(values.name), cutoff, code, origin)

    @classmethod
    def between(cls, values: pd.Index, low: Any, high: Any) -> "RunningAxis":
        """Put the cutoff in a gap: at 0, else the roundest number, else ``high``."""
        name = str(values.name)
        if not isinstance(high, float):
            return cls(name, high)
        if (coded := cls._of_numbers(values, float(high))).code:
            return coded
        if low <= 0 <= high:
            return cls(name, 0.0)
        digits = -math.ceil(math.log10(max(abs(low), abs(high))))
        while round(high, digits) != high:
            middle = round(low / 2 + high / 2, digits)
            if low < middle < high:
                return cls(name, float(middle))
            digits += 1
        return cls(name, float(high))

    @property
    def shown(self) -> str:
        """The cutoff as text."""
        if isinstance(self.cutoff, float):
            return f"{self.cutoff:z.10g}"
        at_midnight = (
            isinstance(self.cutoff, pd.Timestamp)
            and self.cutoff == self.cutoff.normalize()
        )
        return str(self.cutoff.date() if at_midnight else self.cutoff)

    @property
    def is_number(self) -> bool:
        """Whether the values are plain numbers, and no dates in any coding."""
        return isinstance(self.cutoff, float) and self.code is None

    @property
    def unit(self) -> str:
        """The plural noun for the distances of dates."""
        return "days" if self.in_days else f"{self.code or 'period'}s"

    @property
    def in_days(self) -> bool:
        """Whether distances are in days."""
        return self.code == "day" or isinstance(
            self.cutoff, pd.Timestamp | pd.Timedelta
        )

    def offsets(self, values: pd.Index) -> Floats:
        """Return how far each value lies above the cutoff."""
        if self.code:
            return np.asarray(
                spacing.decoded(values.to_numpy(), self.code) - self.origin
            )
        if isinstance(self.cutoff, pd.Period):
            return np.asarray(values.asi8 - self.cutoff.ordinal, np.float64)
        if isinstance(self.cutoff, pd.Timestamp):
            # By the wall clock, so that a change to summer time shortens no day.
            return np.asarray(
                (values.tz_localize(None) - self.cutoff.tz_localize(None)) / _DAY
            )
        return np.asarray((values - self.cutoff) / (_DAY if self.in_days else 1))

    def offsets_of_new(self, values: pd.Index) -> Floats:
        """Return the `offsets` of new values, unless they are of another kind."""
        try:
            is_coded = (
                not self.code or spacing.calendar_code(values.to_numpy()) == self.code
            )
            if is_coded and (values.dtype.kind == "f") == isinstance(
                self.cutoff, float
            ):
                return self.offsets(values)
        except (AttributeError, TypeError, ValueError):
            pass
        wanted = f"like its values in the fit, such as {self.shown}"
        raise options.refuse(self.name, wanted, values[:3].tolist())

    def distance(self, option: str, value: Any) -> float:
        """Return an option that is a distance of at least 0."""
        length = value
        if self.in_days and isinstance(value, _DURATIONS):
            length = pd.Timedelta(value) / _DAY
        if isinstance(length, _DURATIONS) or not (
            options.is_number(length) and 0 <= length < math.inf
        ):
            unit = (
                "days, or a Timedelta"
                if self.in_days
                else f"the units of `{self.name}`"
            )
            raise options.refuse(option, f"a distance of at least 0 in {unit}", value)
        return float(length)

    def places(self, offsets: Floats) -> Any:
        """Return values to draw, at these offsets from the cutoff."""
        if isinstance(self.cutoff, pd.Timestamp):
            return self.cutoff.tz_localize(None) + pd.to_timedelta(offsets, "D")
        return offsets + (self.cutoff if self.is_number else 0)

    @property
    def label(self) -> str:
        """What `places` measures."""
        if self.is_number or isinstance(self.cutoff, pd.Timestamp):
            return self.name
        return f"{self.name}: {self.unit} from {self.shown}"


def _time_like(values: pd.Index, cutoff: Any) -> Any:
    if isinstance(values, pd.PeriodIndex):
        return pd.Period(cutoff, values.freq)
    if isinstance(values, pd.TimedeltaIndex):
        return pd.Timedelta(cutoff)
    stamp = pd.Timestamp(cutoff)
    if stamp.tz is not None and values.tz is not None:
        return stamp.tz_convert(values.tz)
    return stamp.tz_localize(values.tz)


def switch(values: pd.Index, treated: np.ndarray) -> tuple[Any, Any] | None:
    """Return the values on either side of the treatment's one switch, if it has one."""
    first = values[treated]
    second = values[~treated]
    for below, above in ((first, second), (second, first)):
        if len(below) and len(above) and below.max() < above.min():
            return below.max(), above.min()
    return None


def find(
    table: Table, treatment: pd.Series, treated: np.ndarray, taken: Collection[str]
) -> str:
    """Return the one column that orders ``treated``, the treatment's known rows."""
    known = treatment.notna().to_numpy()
    index = table.index
    named = {name: table.column(place) for place, name in enumerate(table.names)}
    named |= {
        n: index.get_level_values(n).to_series()
        for n in index.names
        if isinstance(n, str) and n not in named
    }
    numeric = []
    ordering_it = []
    for name, column in named.items():
        if name in taken or columns.kind_of(column) not in (
            "number",
            "time",
            "duration",
        ):
            continue
        try:
            values = readable(column.rename(name), Notes())[known]
        except ObstatError:
            continue
        if values.nunique() > 2:
            numeric.append(name)
            if switch(values[values.notna()], treated[values.notna()]):
                ordering_it.append(name)
    if len(ordering_it) == 1:
        return ordering_it[0]
    if ordering_it:
        raise ObstatError(
            f"several columns order `{treatment.name}` perfectly "
            f"({options.listing(ordering_it)}); pass one as `running`"
        )
    raise ObstatError(
        f"no column orders `{treatment.name}` perfectly (tried "
        f"{options.listing(numeric) or 'none'}); pass `running`, and for a fuzzy "
        "design `cutoff` too"
    )
