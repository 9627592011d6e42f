"""Which rows are dropped, and what the user is told of it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import plural
from obstat.frames.data.columns import row_name
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.expression import BEFORE_START, MISSING
from obstat.native import Floats

LAG_OR_DIFF = "lag() or diff()"
_MOST_NAMES_SHOWN = 5
# Past this share, a loss of rows is a serious threat (Schulz and Grimes 2002).
_MOST_DROPPED = 0.2


@dataclass(frozen=True)
class RowCounts:
    """The counts of some rows; those neither kept nor missing were used up by lag().

    ``before`` and ``after`` count the dropped rows at each end. Where it is known,
    ``first_gap`` names the first dropped row between them, and ``blank`` counts the
    rows with no value in any column. Where rows stand for several, ``counted`` is the
    share of those that are missing. ``shifts`` names the functions that use up rows.
    """

    rows: int = 0
    kept: int = 0
    missing: int = 0
    counts: Mapping[str, int] = field(default_factory=dict)
    first_missing: str = ""
    before: int = 0
    after: int = 0
    first_gap: str = ""
    blank: int = 0
    counted: float | None = None
    shifts: str = LAG_OR_DIFF

    @property
    def inside(self) -> int:
        """The dropped rows between the first and the last that are kept."""
        return self.rows - self.kept - self.before - self.after if self.kept else 0

    def __add__(self, later: "RowCounts") -> "RowCounts":
        return RowCounts(
            self.rows + later.rows,
            self.kept + later.kept,
            self.missing + later.missing,
            Counter(self.counts) + Counter(later.counts),
            self.first_missing or later.first_missing,
            self.before + later.before * (not self.kept),
            later.after + self.after * (not later.kept),
        )

    def report(
        self, policy: str, notes: Notes, ordered: bool, warns: bool = True
    ) -> None:
        """Say what was dropped, or refuse to; it ``warns`` of a large share."""
        count = f"{self.missing:,} of {plural(self.rows, 'row')}"
        names = by_name(self.counts)
        if policy == "raise" and self.missing:
            raise ObstatError(
                f"values are missing in {count} ({names}; first: "
                f"{self.first_missing}); fill them in, or pass missing='drop'"
            )
        if not self.kept:
            end = "before the first" if self.shifts == LAG_OR_DIFF else "past every"
            cause = names or f"{self.shifts} reaches {end} row"
            raise ObstatError(
                f"none of the {plural(self.rows, 'row')} is complete ({cause}); fill "
                "in or leave out what is missing"
            )
        if lagged := self.rows - self.kept - self.missing:
            notes.add(f"Dropped {plural(lagged, 'row')} that {self.shifts} needs.")
        if self.missing:
            blank = f", of which {self.blank:,} wholly blank" if self.blank else ""
            text = f"Dropped {count} with missing values ({names}){blank}."
            share = (self.missing - self.blank) / (self.rows - self.blank)
            share = share if self.counted is None else self.counted
            if warns and share > _MOST_DROPPED:
                notes.warn(
                    f"{text} That is {share:.0%} of the data. The estimate is for the "
                    "complete rows, which may differ from the others; leave out the "
                    "terms that are often missing, or fill them in."
                )
            else:
                notes.add(text)
        if ordered and self.inside:
            where = self.first_gap and f" (first: {self.first_gap})"
            notes.warn(
                f"The series has gaps: {plural(self.inside, 'dropped row')} inside it"
                f"{where}. The rows on either side of a gap are treated as neighbours."
            )


class MissingRows:
    """Collects, variable by variable, the rows that have no value."""

    def __init__(self, shifts: str = LAG_OR_DIFF) -> None:
        self._shifts = shifts
        self._missing: dict[str, Any] = {}
        self._before_start: Any = np.False_

    def add(self, name: str, absent: Any, input_gaps: Any = 0) -> None:
        """Record where a variable is NaN and why its inputs are absent."""
        if not np.any(absent) and not np.any(input_gaps):
            return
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

    def unusable(self, rows: int) -> Any:
        """Return a mask of those rows, and of the rows that lag() uses up."""
        return self.missing(rows) | self._before_start

    def rows_kept(
        self,
        scope: Scope,
        policy: str,
        notes: Notes,
        ordered: bool,
        counts: Floats | None = None,
        warns: bool = True,
    ) -> Any:
        """Return a slice or mask of the complete rows, or None if all are."""
        if not self._missing and not self.lagged:
            return None
        tally, kept = self.tally(scope)
        if counts is not None and (total := np.nansum(counts)) > 0:
            lost = np.nansum(counts[self.missing(tally.rows)])
            tally = replace(tally, counted=float(lost / total))
        # The rows that lag() uses up at the start of each series leave no gap.
        inside = self.missing(tally.rows)[tally.before : tally.rows - tally.after]
        tally.report(policy, notes, ordered and bool(inside.any()), warns)
        if tally.inside:
            return kept
        return slice(tally.before, tally.rows - tally.after)

    def after(self, skip: int) -> "MissingRows":
        """Return the gaps without the first rows."""
        later = MissingRows()
        later._before_start = self._before_start[skip:] if self.lagged else np.False_
        later._missing = {
            n: m[skip:] for n, m in self._missing.items() if m[skip:].any()
        }
        return later

    def tally(self, scope: Scope) -> "tuple[RowCounts, Any]":
        """Count the incomplete rows, and return a mask of the others too."""
        index = scope.index
        rows = len(scope.index)
        missing = self.missing(rows)
        places = (
            np.flatnonzero(missing) if scope.order is None else scope.order[missing]
        )
        kept = ~(missing | self._before_start)
        count = int(np.count_nonzero(kept))
        before = int(np.argmax(kept)) if count else rows
        after = int(np.argmax(kept[::-1])) if count else rows
        first_gap = before + int(np.argmin(kept[before:])) if count else 0
        tally = RowCounts(
            rows,
            count,
            int(np.count_nonzero(missing)),
            self.counts(),
            row_name(index, int(np.argmax(missing))) if missing.any() else "",
            before,
            after,
            row_name(index, first_gap),
            int(scope.table.blank(places).sum()) if len(scope.table.names) > 1 else 0,
            shifts=self._shifts,
        )
        return tally, kept

    def by_name(self) -> str:
        """Return the count of missing values in the first few variables."""
        return by_name(self.counts())

    def counts(self) -> dict[str, int]:
        """Return the count of missing values in each variable that has any."""
        return {name: int(np.count_nonzero(m)) for name, m in self._missing.items()}


def by_name(counts: Mapping[str, int]) -> str:
    """List the first few variables with their counts."""
    parts = [f"`{name}`: {count:,}" for name, count in counts.items()]
    more = ["..."] if len(parts) > _MOST_NAMES_SHOWN else []
    return ", ".join(parts[:_MOST_NAMES_SHOWN] + more)
