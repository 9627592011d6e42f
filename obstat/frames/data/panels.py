"""What an index or a column's name says of units and of time."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.frames.data import ordering, spacing
from obstat.native import Ints

_TIME = re.compile(
    r"(.*[_. ])?(t|time|timestamp|date|datetime|year|yr|quarter|qtr|month|week|day|"
    r"hour|minute|second|period|wave|step|draw|iter|iteration)_*",
    re.IGNORECASE,
)


def is_time(values: pd.Index | pd.Series) -> bool:
    """Tell whether the type or the name of a column says that it holds times.

    A name may order the rows for lag() or prompt a warning, but sets no interval.
    """
    return is_named_as_time(values.name) or spacing.holds_dates(values)


def is_named_as_time(name: Any) -> bool:
    """Tell whether a name is one that columns of times often have."""
    return bool(_TIME.fullmatch(str(name)))


@dataclass(frozen=True, eq=False)
class PanelIndex:
    """Each row's unit and time in an index, and the names of their levels.

    ``times`` is None where several levels tell the time. The index is ``certain`` to
    be a panel's if a level is known to hold times.
    """

    units: Ints
    unit_names: list[Any]
    times: pd.Index | None
    certain: bool

    @classmethod
    def of(cls, index: pd.Index) -> "PanelIndex | None":
        """Return the panel, unless the index is flat or describes one series."""
        if not isinstance(index, pd.MultiIndex) or index.nlevels < 2:
            return None
        places = range(index.nlevels)
        timed = [j for j in places if is_time(index.levels[j]) or _are_years(index, j)]
        certain = bool(timed)
        if not certain and index.levels[-1].dtype.kind not in "iuf":
            return None
        timed = timed or [index.nlevels - 1]
        if timed == [0] and index.names[1] is None and _is_calendar(index):
            return None
        others = [j for j in places if j not in timed]
        if not others:
            return None
        units, moments = (
            combined([index.codes[j] for j in js]) for js in (others, timed)
        )
        if max(units.max(), moments.max()) + 1 == len(index) or not units.any():
            return None
        times = index.get_level_values(timed[0]) if len(timed) == 1 else None
        if times is not None and times.dtype.kind not in "iuf":
            times = ordering.times_in(times)
        names = [j if index.names[j] is None else index.names[j] for j in others]
        return cls(units, names, times, certain)

    @property
    def option(self) -> str:
        """The value of an option that names the units, as it would be typed."""
        if not all(isinstance(name, str) for name in self.unit_names):
            return f"data.index.get_level_values({self.unit_names[0]!r})"
        return repr(
            self.unit_names[0] if len(self.unit_names) == 1 else self.unit_names
        )


def combined(codes: list[Any]) -> Ints:
    """Number the combinations of several columns of codes, as they first appear."""
    out = np.zeros(len(codes[0]), np.int64)
    for column in codes:
        shifted = np.asarray(column, np.int64) + 1  # -1 stands for a missing label
        out = pd.factorize(out * (shifted.max() + 1) + shifted)[0]
    return out


def _are_years(index: pd.MultiIndex, place: int) -> bool:
    level = index.levels[place]
    unnamed = level.name is None and level.dtype.kind in "iuf"
    return unnamed and spacing.holds_years(level.to_numpy())


def _is_calendar(index: pd.MultiIndex) -> bool:
    """Tell whether unnamed levels are a year and a part of it, as from a groupby."""
    part = index.levels[1]
    return _are_years(index, 0) and part.dtype.kind in "iuf" and part.max() <= 366
