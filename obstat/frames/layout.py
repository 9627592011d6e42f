"""The options that say how rows are grouped: ``by``, ``series`` and fixed effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.data import effects_panel, grouping
from obstat.frames.data.foreign import is_partitioned
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula import bars, labels
from obstat.frames.formula.parsing import ABSORBED, Formula, quote
from obstat.frames.series import looks_back
from obstat.native import Ints

#: The name of a second kind of cluster among a sample's groups.
SECOND_CLUSTER = "second cluster"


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
        formula, absorbed = without_effects(formula, data)
        groups |= {ABSORBED + term: term for term in absorbed}
        return cls(formula, data, time, groups)

    @property
    def absorbed(self) -> list[str]:
        """The terms of the fixed effects."""
        return [term for name, term in self.groups.items() if name.startswith(ABSORBED)]

    @property
    def is_clustered(self) -> bool:
        """Whether the rows are declared independent, but within their clusters."""
        return "cluster" in self.groups or "strata" in self.groups

    def with_two_ways(self, notes: Notes) -> "Request":
        """Part ``cluster="firm + year"`` into its two kinds of cluster."""
        cluster = self.groups.get("cluster")
        is_sum = isinstance(cluster, str) and {*cluster} & {*"+*"}
        if not is_sum or self.data is None:
            return self
        table = as_table(self.data, notes)
        each = grouping.ways(cluster, table)
        named = dict(zip(["cluster", SECOND_CLUSTER], each, strict=False))
        return replace(self, data=table, groups={**self.groups, **named})

    def check_series(self) -> None:
        """Refuse series beside clusters or strata."""
        for name in ("cluster", "strata"):
            if name in self.groups and "series" in self.groups:
                raise ObstatError(
                    f"`series` and `{name}` both say how the rows depend on each "
                    "other; pass one of them"
                )

    def as_panel(self, notes: Notes, is_counted: bool = False) -> "Request":
        """Read ``series`` and ``time`` from the fixed effects, if that is plain.

        Counted rows have no order, unless one of the two options gives them one.
        """
        if is_counted and self.time is None and "series" not in self.groups:
            return self
        if not self.absorbed or self.data is None or is_partitioned(self.data):
            return self
        table = as_table(self.data, notes)
        series, time = effects_panel.read(
            table,
            self.absorbed,
            self.groups.get("series"),
            self.time,
            looks_back([self.formula]),
            notes,
        )
        groups = self.groups if series is None else {**self.groups, "series": series}
        return replace(self, data=table, time=time, groups=groups)


def without_effects(formula: Any, data: Any) -> tuple[Any, list[str]]:
    """Return the formula less its fixed effects, and their terms."""
    if not isinstance(formula, str) or "|" not in formula:
        return formula, []
    if (found := bars.instruments_in(formula)) and not _is_panel(found, data):
        raise bars.ivreg_refusal(formula, *found)
    return bars.split_absorbed(formula)


def _is_panel(found: tuple[list[str], list[str], list[str]], data: Any) -> bool:
    """Tell ``y ~ x + year | firm + year`` from ivreg's form, which it resembles."""
    names = [*found[0], *found[2]]
    if len(names) != 2 or data is None or is_partitioned(data):
        return False
    table = as_table(data)
    if not all(name in table for name in names):
        return False
    each = [grouping.as_groups(table[name], False) for name in names]
    repeat = all(2 * len(own.categories) <= len(table) for own in each)
    return repeat and not pd.MultiIndex.from_arrays(each).has_duplicates


def effects_as_terms(parsed: Formula, effects: list[str], table: Table) -> Formula:
    """Add a factor for each fixed effect, for a method that cannot absorb them."""
    terms = []
    for effect in effects:
        parts = grouping.parts("fixed effect", effect, table)
        codes = [quote(part) if part in table else part for part in parts]
        terms.append((labels.as_factor(labels.joined(codes)),))
    return replace(parsed, terms=tuple(dict.fromkeys([*parsed.terms, *terms])))


def name_of(by: Any) -> str:
    """Return what to call the groups that an option makes."""
    if (
        isinstance(by, list | tuple)
        and len(by) <= 8
        and all(isinstance(n, str) for n in by)
    ):
        return ", ".join(by)
    return by if isinstance(by, str) else str(getattr(by, "name", None) or "group")


def rows_by_group(groups: pd.Categorical) -> dict[Any, Ints]:
    """Return the places of each group's rows, in their order."""
    order = np.argsort(groups.codes, kind="stable")
    sizes = np.bincount(groups.codes, minlength=len(groups.categories))
    ends = sizes.cumsum().tolist()
    spans = zip(groups.categories.tolist(), [0, *ends], ends, strict=False)
    return {label: order[first:stop] for label, first, stop in spans}
