"""Which rows are dropped, and what the user is told of it."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.columns import row_name
from obstat.frames.options import plural
from obstat.frames.scope import BEFORE_START, MISSING

_MOST_NAMES_SHOWN = 5


class Gaps:
    """Collects, variable by variable, the rows that have no value."""

    def __init__(self) -> None:
        self._missing: dict[str, Any] = {}
        self._before_start: Any = np.False_

    def add(self, name: str, absent: Any, input_gaps: Any = 0) -> None:
        """Record where a variable is NaN and why its inputs are absent."""
        lagged = np.equal(input_gaps, BEFORE_START)
        missing = np.equal(input_gaps, MISSING) | (absent & ~lagged)
        self._before_start = self._before_start | lagged
        if missing.any():
            self._missing[name] = missing

    @property
    def lagged(self) -> bool:
        """Whether the formula looks back in time."""
        return bool(self._before_start.any())

    def missing(self, rows: int) -> Any:
        """Return a mask of the rows in which any variable is missing."""
        out = np.zeros(rows, bool)
        for mask in self._missing.values():
            out |= mask
        return out

    def rows_kept(
        self, index: pd.Index, policy: str, notes: Notes, ordered: bool
    ) -> Any:
        """Return a slice or mask of the complete rows, or None if all are."""
        if not self._missing and not self.lagged:
            return None
        rows = len(index)
        missing = self.missing(rows)
        lagged = self._before_start & ~missing
        count = f"{np.count_nonzero(missing):,} of {plural(rows, 'row')}"
        if policy == "raise" and self._missing:
            raise ObstatError(
                f"values are missing in {count} ({self.by_name()}; first: "
                f"{row_name(index, int(np.argmax(missing)))}); fill them in, or pass "
                "missing='drop'"
            )
        kept = ~(missing | lagged)
        if not kept.any():
            cause = self.by_name() or "lag() reaches before the first row"
            raise ObstatError(
                f"none of the {plural(rows, 'row')} is complete ({cause}); fill in "
                "or leave out what is missing"
            )
        if lagged.any():
            notes.add(f"Dropped {plural(int(lagged.sum()), 'row')} that lag() needs.")
        if self._missing:
            notes.add(f"Dropped {count} with missing values ({self.by_name()}).")

        first, stop = int(np.argmax(kept)), rows - int(np.argmax(kept[::-1]))
        inside = np.flatnonzero(~kept[first:stop])
        if inside.size == 0:
            return slice(first, stop)
        if ordered:
            notes.warn(
                f"The series has gaps: {plural(inside.size, 'dropped row')} inside it "
                f"(first: {row_name(index, first + int(inside[0]))}). The rows on "
                "either side of a gap are treated as neighbours."
            )
        return kept

    def by_name(self) -> str:
        """Return the count of missing values in the first few variables."""
        counts = [
            f"`{name}`: {np.count_nonzero(mask):,}"
            for name, mask in self._missing.items()
        ]
        more = ["..."] if len(counts) > _MOST_NAMES_SHOWN else []
        return ", ".join(counts[:_MOST_NAMES_SHOWN] + more)
