"""The options that say how rows are grouped: ``by``, ``series`` and fixed effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import effects_panel, grouping
from obstat.frames.data.foreign import is_partitioned
from obstat.frames.data.table import as_table
from obstat.frames.formula.parsing import ABSORBED, split_absorbed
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
        if isinstance(formula, str) and "|" in formula:
            formula, absorbed = split_absorbed(formula)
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
        if len(each) > 2:
            raise options.refuse("cluster", "one kind of cluster or two", cluster)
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
    order = np.argsort(labels.codes, kind="stable")
    sizes = np.bincount(labels.codes, minlength=len(labels.categories))
    ends = sizes.cumsum().tolist()
    spans = zip(labels.categories.tolist(), [0, *ends], ends, strict=False)
    return {label: order[first:stop] for label, first, stop in spans}
