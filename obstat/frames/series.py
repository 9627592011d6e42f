"""Which rows form one series, in what order, and where periods are absent."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import effects_panel, grouping, ordering, panels, spacing
from obstat.frames.data.missing import LAG_OR_DIFF, MissingRows
from obstat.frames.data.panels import PanelIndex
from obstat.frames.data.table import Table
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.lags import Lags
from obstat.frames.formula.parsing import ABSORBED
from obstat.frames.sample import Needs, Timing
from obstat.native import Ints

GAPS = ("warn", "cut", "ignore")
INDEPENDENT = (
    "but are taken as independent. If the rows of a unit are alike, the interval is "
    "too "
    "narrow; pass cluster={units}."
)
# Options whose groups are separate series. Others may only label the rows of one.
_SEPARATE = ("chain", "cluster", "episode")
_SERIES = ("by", "series")
_DESIGN = ("cluster", "second cluster", "strata")
_CALENDAR = ("date", "datetime", "timestamp", "year")
_HEAD = 100_000
_NAME_THEM = "name what tells them apart in `series`, `by` or `chain`."
_LAG = re.compile(r"(?<![\w.])(lag|lead|diff)\s*\(")
_PANDAS = re.compile(r"\.(shift|diff|pct_change|rolling|ewm|cumsum|cumprod|ffill)\(")


def looks_back(codes: Iterable[str]) -> bool:
    """Tell whether any of this code calls lag(), lead() or diff()."""
    return any(_LAG.search(code) for code in codes)


def shifts_in(codes: Iterable[str]) -> str:
    """Name the functions that may have used up the rows at the ends of a series."""
    names = {name for code in codes for name in _LAG.findall(code)}
    return "lag(), lead() or diff()" if "lead" in names else LAG_OR_DIFF


@dataclass(frozen=True, eq=False)
class SeriesOrder:
    """The rows in ``order`` of series and time, and which of them ``starts`` a series.

    ``times`` is in that order too, if the times are known.
    """

    order: Ints
    starts: np.ndarray
    times: pd.Index | None

    @classmethod
    def of(cls, series: Ints, times: pd.Index | None, sort: bool) -> "SeriesOrder":
        """Bring each series' rows together, and ``sort`` them by time if asked."""
        keys = [series]
        if times is not None and times.hasnans:
            # A row with no time follows none, and none follows it.
            keys = [np.where(times.isna(), -2 - np.arange(len(times)), series)]
        if sort and times is not None:
            keys.insert(0, pd.factorize(times, sort=True)[0])
        order = np.lexsort(keys)
        starts = np.append(True, np.diff(keys[-1][order]) != 0)
        return cls(order, starts, None if times is None else times.take(order))

    def steps(self) -> Ints:
        """Return the sign of the change in time from the row before; 1 at a start."""
        if self.times is None:
            return np.ones(len(self.order), np.int64)
        ranks = pd.factorize(self.times, sort=True)[0]
        return np.where(self.starts, 1, np.sign(np.diff(ranks, prepend=0)))

    def absent(self, gaps: str | None) -> Ints:
        """Count the periods absent just before each row, as ``gaps`` asks."""
        out = np.zeros(len(self.order), np.int64)
        if gaps == "cut" and self.times is None:
            raise ObstatError(
                "gaps='cut' needs each row's time to find the gaps; pass `time`"
            )
        if self.times is None or gaps == "ignore":
            return out
        known = ~np.asarray(self.times.isna())
        found = spacing.absent_before(
            self.times[known], self.starts[known], gaps == "cut"
        )
        if found is None and gaps == "cut":
            raise ObstatError(
                f"gaps='cut' needs evenly spaced times, but {_named(self.times)} has "
                "steps that are not multiples of one period; round the times to their "
                "period, or drop `gaps`"
            )
        out[known] = 0 if found is None else found
        return out

    def describe(self, absent: Ints) -> str:
        """Say how many periods are absent, and where first."""
        assert self.times is not None
        first = self.times[int(np.argmax(absent > 0)) - 1]
        if isinstance(first, pd.Timestamp) and first == first.normalize():
            first = first.date()
        return (
            f"The times in {_named(self.times)} are evenly spaced but for "
            f"{options.plural(int(np.count_nonzero(absent)), 'gap')}, of "
            f"{options.plural(int(absent.sum()), 'period')} in all (first: after "
            f"{first})."
        )

    def lags(self, absent: Ints) -> Lags:
        """Return which row precedes which, with these periods left empty."""
        series, periods = np.empty((2, len(self.order)), np.int64)
        series[self.order] = np.cumsum(self.starts)
        periods[self.order] = np.cumsum(1 + absent)
        return Lags(series, periods)


def arrange(
    scope: Scope,
    codes: list[str],
    times: pd.Index | None,
    needs: Needs,
    ordered: bool,
    notes: Notes,
) -> None:
    """Tell the scope where lag() may reach, and warn where the rows' order misleads.

    ``times`` are those that the user gave, by which the scope's rows are sorted.
    """
    timing = needs.timing
    lagged = looks_back(codes)
    if timing.gaps is not None:
        options.choice("gaps", timing.gaps, GAPS)
    shifted = next((c for c in codes if _PANDAS.search(c) and "groupby" not in c), "")
    panel = PanelIndex.of(scope.index)
    named = {n: g for n, g in needs.groups.items() if timing.sorts and n in _SERIES}
    panel = None if "series" in named else panel
    if panel and timing.on_panel and (panel.certain or ordered) and not named:
        warn_of_panel(panel, timing.on_panel, notes)
    reads_past = lagged or bool(shifted) or timing.reads_order
    if not (reads_past or ordered or times is not None):
        return
    given = times is not None
    if lagged and not panel:
        needs = _with_units_of_effects(scope, needs, times, notes)
        named |= {n: g for n, g in needs.groups.items() if n == "series"}
    if times is None and (times := _clock(scope, needs, notes)) is not None:
        given = True
    elif times is None:
        times = panel.times if panel else ordering.times_in(scope.index)
    if (
        times is None
        and ordered
        and not panel
        and all(n.startswith(ABSORBED) for n in needs.groups)
    ):
        _review_stacking(scope.table, notes)
    rising = times is None or (times.is_monotonic_increasing and times.is_unique)
    if not reads_past and (rising or panel):
        return
    groups = {n: g for n, g in needs.groups.items() if not n.startswith(ABSORBED)}
    if named and not panel:
        groups = {**named, **{n: g for n, g in groups.items() if n in _SEPARATE}}
    # Clusters and strata stand in for the series only where nothing else shows them.
    plain = {n: g for n, g in groups.items() if n not in _DESIGN}
    if len(plain) < len(groups):
        series, marker = _marked(scope, panel, times, plain, {*named}, Notes())
        is_shown = "series" in named if times is None else _has_one_row(series, times)
        if is_shown and (marker or _is_even(times)):
            groups = plain
    series, marker = _marked(
        scope, panel, times, groups, {*named}, notes if lagged else Notes()
    )
    rows = SeriesOrder.of(series, times, given)
    review_order(rows, given, scope.index if timing.sorts else None, notes)
    if shifted and marker:
        notes.warn(
            f"`{shifted}` reaches from one value of {marker} into the next. Use lag() "
            "or diff(), which stay within each, or compute the column with groupby."
        )
    if reads_past:
        absent = _review_gaps(rows, timing, lagged and not shifted, notes)
        if lagged and marker:
            names = shifts_in(codes).replace(" or ", " and ")
            notes.add(f"{names} stay within each value of {marker}.")
        if lagged and (marker or absent.any() or (np.diff(rows.order) < 0).any()):
            scope.lags = rows.lags(absent)


def _with_units_of_effects(
    scope: Scope, needs: Needs, times: pd.Index | None, notes: Notes
) -> Needs:
    """Let the fixed effects give lag() its series and times, whatever the errors."""
    absorbed = [term for n, term in needs.groups.items() if n.startswith(ABSORBED)]
    effects = [*absorbed, *needs.timing.effects]
    if not effects or "series" in needs.groups:
        return needs
    time = needs.raw.get(needs.timing.clock or "") if times is None else times.name
    said = Notes()
    series, found = effects_panel.read(scope.table, effects, None, time, True, said)
    if series is not None:
        needs = replace(needs, groups={**needs.groups, "series": series})
    if time is not None or times is not None:
        return needs
    if found is None and isinstance(cluster := needs.groups.get("cluster"), str):
        found = effects_panel.read(scope.table, effects, cluster, None, True, Notes())[
            1
        ]
    if found is None:
        for text in said.warnings:
            notes.warn(text)
        return needs
    notes.add(f"lag() and diff() follow `{found}`.")
    timing = replace(needs.timing, clock="time")
    return replace(needs, raw={**needs.raw, "time": found}, timing=timing)


def _has_one_row(series: Ints, times: pd.Index) -> bool:
    """Tell whether no series has two rows at one time."""
    return not pd.MultiIndex.from_arrays([series, times])[times.notna()].has_duplicates


def _is_even(times: pd.Index | None) -> bool:
    assert times is not None
    known = times.dropna().sort_values()
    return spacing.absent_before(known, np.arange(len(known)) == 0, False) is not None


def warn_of_panel(panel: PanelIndex, consequence: str, notes: Notes) -> None:
    """Warn that a method takes no account of the units in the index."""
    notes.warn(
        f"The rows are indexed by unit and time, with {panel.units.max() + 1:,} units, "
        + consequence.format(units=panel.option)
    )


def _review_stacking(table: Table, notes: Notes) -> None:
    """Warn if a column of dates starts again, as where series are stacked."""
    for name in table.names:
        if name.lower() not in _CALENDAR or table.names.count(name) > 1:
            continue
        values = table.take(np.arange(min(len(table), _HEAD)))[name].dropna()
        try:
            times = (
                pd.Index(ordering.sortable(values, name, Notes()))
                if len(values)
                else values
            )
        except ObstatError:
            continue
        runs = np.count_nonzero(np.asarray(times[1:]) != np.asarray(times[:-1])) + 1
        if runs > 1.5 * times.nunique() > 0:
            notes.warn(
                f"`{name}` goes back to values that it had before, so the rows may "
                "hold several series, or be out of order, but they are taken as one "
                f"series. Pass time={name!r} to sort the rows, and name what tells "
                "the series apart in `series`, `by` or `chain`."
            )
            return


def _clock(scope: Scope, needs: Needs, notes: Notes) -> pd.Index | None:
    """Return the times in a further input that the rows are not sorted by."""
    option = needs.timing.clock
    if option is None or option not in needs.raw:
        return None
    values = grouping.column(option, needs.raw[option], scope, MissingRows())
    if option != "time" and not panels.is_time(values):
        return None
    name = str(values.name)
    return pd.Index(ordering.sortable(values, name, Notes()), name=name)


def _marked(
    scope: Scope,
    panel: PanelIndex | None,
    times: pd.Index | None,
    groups: Mapping[str, Any],
    certain: set[str],
    notes: Notes,
) -> tuple[Ints, str]:
    """Return each row's series, and the names of what marks them, if anything does."""
    if panel:
        return panel.units, "the index's " + " and ".join(
            f"`{n}`" for n in panel.unit_names
        )
    marks = [np.zeros(len(scope.index), np.int64)]
    names = []
    doubtful = []
    for option, given in groups.items():
        for part in grouping.parts(option, given, scope.table):
            values = grouping.column(option, part, scope, MissingRows())
            codes = grouping.as_groups(values, False).codes
            in_runs = np.count_nonzero(np.diff(codes)) + 1 == len(pd.unique(codes))
            stacked = times is not None and not times.is_unique
            is_separate = option in _SEPARATE or in_runs or stacked
            if option in certain or (is_separate and not panels.is_time(values)):
                marks.append(codes)
                names.append(f"`{values.name}`")
            elif not in_runs:
                doubtful.append(f"`{option}`={options.show(values.name)}")
    if doubtful and not names:
        notes.warn(
            f"lag() and diff() read the row above, whatever its {doubtful[0]}. If the "
            "data holds several series, index it by unit and time, as with "
            "set_index(['firm', 'year']), to keep them within each unit."
        )
    return panels.combined(marks) if names else marks[0], " and ".join(
        dict.fromkeys(names)
    )


def review_order(
    rows: SeriesOrder, given: bool, index: pd.Index | None, notes: Notes
) -> None:
    """Warn of times that go back or repeat; they were ``given``, or are the index's.

    ``index`` is None if the method cannot sort by it.
    """
    steps = rows.steps()
    times = rows.times
    if times is not None and (steps < 0).any():
        remedy = "Sort them first."
        if index is not None:
            option = "data.index" if index.nlevels == 1 else repr(times.name)
            remedy = f"Pass time={option} to sort them."
        notes.warn(
            "The time index is not in increasing order, and rows were used as given. "
            + remedy
        )
    repeated = np.flatnonzero(steps == 0)
    # In an index, a few ties are only those of a coarse clock.
    if times is not None and len(repeated) > (0 if given else len(steps) / 3):
        notes.warn(
            f"{_named(times, 'The')} repeats in {options.plural(len(repeated), 'row')} "
            f"(first: {times[repeated[0]]}); such rows keep their given order. If the "
            "data holds several series, "
            + ("analyse each on its own." if index is None else _NAME_THEM)
        )


def _review_gaps(
    rows: SeriesOrder, timing: Timing, can_cut: bool, notes: Notes
) -> Ints:
    """Say what becomes of absent periods, and return those that lag() must respect."""
    absent = rows.absent(timing.gaps)
    if not absent.any():
        return absent
    if timing.gaps == "cut" and can_cut:
        notes.add(f"{rows.describe(absent)} lag() and diff() do not step over them.")
        if not timing.reads_order:
            return absent
    remedy = "Add the absent periods as rows of NaN, and lag() will skip those steps."
    if timing.reads_order or not can_cut:
        remedy = "A regression on lag() can leave those steps out"
        remedy += ", with gaps='cut'." if timing.gaps else "."
    elif timing.gaps:
        remedy = (
            "Pass gaps='cut' to leave those steps out, or gaps='ignore' to keep them."
        )
    notes.warn(
        f"{rows.describe(absent)} The rows on either side of a gap are treated as one "
        f"period apart, which understates their dependence. {remedy}"
    )
    return absent * (timing.gaps == "cut")


def _named(times: pd.Index, article: str = "the") -> str:
    return f"{article} time index" if times.name is None else f"`{times.name}`"
