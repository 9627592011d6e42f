"""The options that say how rows are grouped: ``by``, ``series`` and fixed effects."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments import options
from obstat.frames.data import panels
from obstat.frames.data.foreign import is_partitioned
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula.parsing import ABSORBED, split_absorbed
from obstat.native import Ints

T = TypeVar("T")
_SEASONS = re.compile(r"weekday|dayofweek|dow|season|holiday|weekend", re.IGNORECASE)
_MOST_FAILURES_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Request:
    """A formula less its fixed effects, its data, and the labels to read beside it."""

    formula: Any
    data: Any
    time: Any
    groups: Mapping[str, Any]

    @classmethod
    def of(cls, formula: Any, data: Any, time: Any, **given: Any) -> "Request":
        """Take the fixed effects out of the formula, and keep the options in use."""
        groups = {name: value for name, value in given.items() if value is not None}
        if isinstance(formula, str) and "|" in formula:
            formula, absorbed = split_absorbed(formula)
            groups |= {ABSORBED + term: term for term in absorbed}
        return cls(formula, data, time, groups)

    @property
    def absorbed(self) -> list[str]:
        """The terms of the fixed effects."""
        return [term for name, term in self.groups.items() if name.startswith(ABSORBED)]

    def as_panel(self, notes: Notes) -> "Request":
        """Read ``series`` and ``time`` from the fixed effects, if that is plain."""
        if not self.absorbed or self.data is None or is_partitioned(self.data):
            return self
        table = as_table(self.data, notes)
        columns = dict(_columns(table, self.absorbed))
        timed = [name for name, values in columns.items() if panels.is_time(values)]
        units = [n for n in columns if n not in timed and not _SEASONS.search(n)]
        time, groups = self.time, dict(self.groups)
        if "series" not in groups and units:
            codes = pd.factorize(columns[units[0]])[0]
            in_runs = np.count_nonzero(np.diff(codes)) <= codes.max() + 1
            clock = dict(
                _columns(table, [time] if isinstance(time, str) else timed[:1])
            )
            if in_runs or any(values.duplicated().any() for values in clock.values()):
                groups["series"] = units[0]
                notes.add(f"Each value of `{units[0]}` is taken as a series.")
        if "series" in groups and time is None and len(timed) == 1:
            series = dict(
                _columns(
                    table,
                    [groups["series"]] if isinstance(groups["series"], str) else [],
                )
            )
            if (
                series
                and not pd.MultiIndex.from_arrays(
                    [*series.values(), columns[timed[0]]]
                ).has_duplicates
            ):
                time = timed[0]
                notes.add(f"`{time}` is taken as the time.")
        return replace(self, data=table, time=time, groups=groups)


def _columns(table: Table, names: list[str]) -> Iterator[tuple[str, pd.Series]]:
    for name in names:
        if name in table:
            yield name, table[name].rename(name)
        elif name in table.index.names:
            yield name, pd.Series(table.index.get_level_values(name))


def name_of(by: Any) -> str:
    """Return what to call the groups that an option makes."""
    if (
        isinstance(by, list | tuple)
        and len(by) <= 8
        and all(isinstance(n, str) for n in by)
    ):
        return ", ".join(by)
    return by if isinstance(by, str) else str(getattr(by, "name", None) or "group")


def rows_by_group(labels: pd.Categorical) -> dict[Any, Ints]:
    """Return the places of each group's rows, in their order."""
    order, sizes = (
        np.argsort(labels.codes, kind="stable"),
        np.bincount(labels.codes, minlength=len(labels.categories)),
    )
    ends = sizes.cumsum().tolist()
    spans = zip(labels.categories.tolist(), [0, *ends], ends, strict=False)
    return {label: order[first:stop] for label, first, stop in spans}


def fit_each(
    rows: Mapping[Any, Ints],
    by: str,
    fit: Callable[[Any, Notes], T],
    work: Work,
    notes: Notes,
) -> tuple[dict[Any, T], dict[str, Notes]]:
    """Fit each group by its label; return the fits, and what each had to say.

    A group that cannot be fitted is named in a warning, unless none can.
    """
    fits, said, failed = {}, {}, {}
    with work.counting(len(rows), " groups"):
        for label, own_rows in rows.items():
            own = Notes()
            try:
                if not len(own_rows):
                    raise ObstatError(
                        "no rows are left; check its missing values and `burn_in`"
                    )
                fits[label], said[str(label)] = fit(label, own), own
            except ObstatError as error:
                failed[label] = error
            work.advance(1)
    for label, problem in list(failed.items())[:_MOST_FAILURES_SHOWN]:
        where = f"where `{by}` is {options.show(label)}"
        if not fits:
            raise ObstatError(f"{where}: {problem}") from problem.__cause__
        notes.warn(f"There is no estimate {where}: {problem}.")
    if rest := list(failed)[_MOST_FAILURES_SHOWN:]:
        notes.warn(f"There is none either for {options.listing(rest)}.")
    return fits, said
