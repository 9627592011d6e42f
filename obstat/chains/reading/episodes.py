"""The rows of a log in order of episode and of time, and the gaps among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import series
from obstat.frames.arguments import options
from obstat.frames.data import columns, grouping, ordering
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.panels import PanelIndex
from obstat.frames.data.table import Table
from obstat.frames.formula.evaluation import Scope
from obstat.frames.series import SeriesOrder
from obstat.native import Ints

_ON_PANEL = (
    "but are taken as one chain, so steps lead from each unit into the next; pass "
    "episode={units}."
)


@dataclass(frozen=True, eq=False)
class Episodes:
    """The ``order`` that puts each episode's rows together and in time, if needed.

    ``episode`` and ``rows`` are in that order, as is ``absent``, which counts the
    periods missing just before each row.
    """

    order: Ints | None
    episode: Ints
    rows: SeriesOrder
    absent: Ints

    @classmethod
    def of(
        cls,
        table: Table,
        given: dict[str, Any],
        variables: Mapping[str, Any],
        notes: Notes,
    ) -> "Episodes":
        """Arrange the rows by the options "episode" and "time"."""
        options.choice("gaps", given["gaps"], series.GAPS)
        order, episode, times = _arranged(table, given, variables, notes)
        panel = PanelIndex.of(table.index)
        if panel and given["episode"] is None:
            series.warn_of_panel(panel, _ON_PANEL, notes)
        if times is None:
            times = panel.times if panel else ordering.times_in(table.index)
        if times is not None and order is not None:
            times = times.take(order)
        starts = np.append(True, np.diff(episode) != 0)
        rows = SeriesOrder(np.arange(len(episode)), starts, times)
        if given["time"] is None and not (panel and given["episode"] is None):
            series.review_order(rows, False, table.index, notes)
        return cls(order, episode, rows, rows.absent(given["gaps"]))

    def cuts(
        self,
        gaps: str,
        state: Ints,
        logged: Ints | None,
        stops: np.ndarray,
        notes: Notes,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mark the rows that a gap cuts from the next, and those that hold no step."""
        before = np.append(self.absent[1:] > 0, False) & ~stops
        none = np.zeros(len(state), bool)
        following = np.append(state[1:], -1)
        if not before.any():
            return none, none
        said = self.rows.describe(self.absent * np.append(False, before[:-1]))
        # A next state that always matches the row after the gap was copied from it.
        if logged is not None and (logged != following)[before].any():
            notes.add(f"{said} Each row has its own next state, so none is affected.")
            return before, none
        if gaps == "cut":
            notes.add(f"{said} No step is taken across a gap.")
            return before, before
        # A log with a row for each change of state is one of events.
        if (state == following)[~stops].any():
            notes.warn(
                f"{said} A jump across a gap counts as one step, which overstates how "
                "often the state changes. Pass gaps='cut' to leave those jumps out, or "
                "gaps='ignore' to keep them."
            )
        return none, none


def _arranged(
    table: Table, given: dict[str, Any], variables: Mapping[str, Any], notes: Notes
) -> tuple[Ints | None, Ints, pd.Index | None]:
    """Return the order, the episodes in it, and the times as they were given."""
    scope = Scope(table, None, variables)
    episode = np.zeros(len(table), np.int64)
    placing = MissingRows()
    keys = []
    clock = None
    if given["time"] is not None:
        times = grouping.column("time", given["time"], scope, placing)
        clock = pd.Index(
            ordering.sortable(times, str(times.name), notes), name=times.name
        )
        keys.append(pd.factorize(clock, sort=True)[0])
    if given["episode"] is not None:
        episode = grouping.labels(
            "episode", given["episode"], scope, placing
        ).codes.astype(np.int64)
        keys.append(episode)
    if not keys:
        return None, episode, None
    unplaced = np.min(keys, axis=0) < 0
    blank = np.zeros(len(table), bool)
    blank[unplaced] = table.blank(np.flatnonzero(unplaced)) & (not unplaced.all())
    unplaced &= ~blank
    if unplaced.any():
        # Dropping such a row would join its neighbours, which is a step never taken.
        raise ObstatError(
            "`episode` or `time` is missing in "
            f"{options.plural(int(unplaced.sum()), 'row')} (first: "
            f"{columns.row_name(scope.index, int(np.argmax(unplaced)))}); fill it in, "
            "since a step cannot be placed without it"
        )
    order = np.lexsort(keys)
    if blank.any():
        order = order[~blank[order]]
        notes.add(f"Dropped {options.plural(int(blank.sum()), 'blank row')}.")
    if given["time"] is not None:
        repeats = np.append(False, ~np.diff(np.array(keys)[:, order]).any(axis=0))
        if repeats.any():
            what = "a time that its episode already has"
            raise ObstatError(
                columns.bad_rows(str(times.name), times.take(order), repeats, what)
                + "; pass `episode` to tell the episodes apart, or drop repeated rows"
            )
    moved = blank.any() or (np.diff(order) < 0).any()
    return order if moved else None, episode[order], clock
