"""One partition of a Dask frame as clean arrays; this runs on the workers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames import reading
from obstat.frames.arguments import options
from obstat.frames.data import grouping, ordering, spacing
from obstat.frames.data.missing import MissingRows, RowCounts
from obstat.frames.data.table import Table
from obstat.frames.formula import design_matrix
from obstat.frames.formula.evaluation import FactorValue, Scope
from obstat.frames.formula.parsing import Formula
from obstat.frames.sample import Needs
from obstat.native import Floats

#: From a chain's label and its rows here, as responses then regressors, to a summary.
Reduce = Callable[[Any, list[Floats]], Any]

MAX_CHAINS = 10_000


@dataclass(frozen=True, eq=False)
class PartitionSummary:
    """What comes back from a partition.

    Attributes
    ----------
    names
        Those of the responses and of the regressors.
    chains, times
        For each chain, the summary of its rows; and their first and last time, or
        None if they are out of order.
    levels
        In place of those, if the levels are not yet known: for each factor, the
        order of its levels where one was declared, and those that occur.
    """

    tally: RowCounts = field(default_factory=RowCounts)
    names: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    chains: Mapping[Any, Any] = field(default_factory=dict)
    times: Mapping[Any, tuple[Any, Any] | None] = field(default_factory=dict)
    levels: Mapping[str, tuple[list[Any], list[Any]]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class PartitionReader:
    """The formula, the names that it gives the columns, and its factors' levels."""

    parsed: Formula
    names: tuple[str, ...]
    time: Any
    chain: Any
    finds_gaps: bool
    levels: Mapping[str, list[Any]] | None = None

    def read(
        self, reduce: Reduce, lead: pd.DataFrame | None, frame: pd.DataFrame
    ) -> PartitionSummary | ObstatError:
        """Reduce the rows that follow ``lead``; an error is returned, not logged."""
        if not len(frame):
            return PartitionSummary()
        try:
            with Work(1).applied(), np.errstate(all="ignore"):
                return self._read(reduce, lead, frame)
        except ObstatError as error:
            return error

    def _read(
        self, reduce: Reduce, lead: pd.DataFrame | None, frame: pd.DataFrame
    ) -> PartitionSummary:
        skip = 0 if lead is None else len(lead)
        table = Table(
            (pd.concat([lead, frame]) if skip else frame).set_axis(self.names, axis=1)
        )
        scope, gaps = Scope(table, None, self.parsed.environment), MissingRows()
        y_names, y, _ = zip(
            *reading.responses(self.parsed, scope, gaps, Needs(offset="subtract")),
            strict=True,
        )
        values, factors = reading.right_side(self.parsed, scope, gaps)
        clock = ordering.times_in(scope.index)
        if self.time is not None:
            times = grouping.column("time", self.time, scope, gaps)
            clock = pd.Index(ordering.sortable(times, str(times.name), table.notes))
        groups = None
        if self.chain is not None:
            groups = grouping.labels("chain", self.chain, scope, gaps)

        tally, kept = gaps.after(skip).tally(Scope(Table(frame), None, {}))
        if not tally.kept:
            return PartitionSummary(tally)
        rows = (
            skip + np.flatnonzero(kept)
            if tally.kept < len(frame)
            else slice(skip, None)
        )
        factors = {name: factor[rows] for name, factor in factors.items()}
        if self.levels is None and (levels := _levels(values, factors)):
            return PartitionSummary(tally, levels=levels)
        x, x_names = self._regressors(values, factors, tally.kept)
        columns = [*(column[rows] for column in y), *x]
        every_time, clock = clock, None if clock is None else clock[rows]
        if every_time is not None and self.finds_gaps:
            _review_gaps(every_time, table.notes)
        places = _places(None if groups is None else groups[rows])
        return replace(
            PartitionSummary(tally, (y_names, x_names)),
            notes=tuple(table.notes.lines),
            chains={c: reduce(c, [v[at] for v in columns]) for c, at in places.items()},
            times={}
            if clock is None
            else {c: _ends(clock[at]) for c, at in places.items()},
        )

    def _regressors(
        self, values: Mapping[str, FactorValue], factors: dict[str, Any], rows: int
    ) -> tuple[list[Floats], tuple[str, ...]]:
        if not factors:
            return [], ()
        for name, levels in (self.levels or {}).items():
            if not isinstance(factors[name], pd.Categorical):
                raise ObstatError(
                    f"`{name}` holds numbers here and labels in other partitions; "
                    "give it one type with astype()"
                )
            factors[name] = factors[name].set_categories(levels)
        x, names, _ = design_matrix.design_matrix(
            self.parsed.terms, values, factors, rows, all_levels=True
        )
        return list(x.T), names


def _review_gaps(times: pd.Index, notes: Notes) -> None:
    times = times.dropna()
    absent = spacing.absent_before(times, np.arange(len(times)) == 0, False)
    if absent is not None and absent.any():
        notes.warn(
            "The times are evenly spaced but for some gaps, and lag() and diff() step "
            "over those. Add the absent periods as rows of NaN, or pass the data in "
            "memory with gaps='cut'."
        )


def _levels(
    values: Mapping[str, FactorValue], factors: Mapping[str, Any]
) -> dict[str, tuple[list[Any], list[Any]]]:
    out = {}
    for value in values.values():
        factor = factors[value.name]
        if isinstance(factor, pd.Categorical):
            declared = value.coding and value.coding.levels
            if declared is None:
                declared = getattr(value.parts[0].dtype, "categories", [])
            used = factor.remove_unused_categories().categories
            out[value.name] = list(declared), list(used)
    return out


def _places(groups: pd.Categorical | None) -> dict[Any, Any]:
    """Return the rows of each chain."""
    if groups is None:
        return {None: slice(None)}
    check_chain_count(len(groups.categories))
    found = pd.Series(groups.codes).groupby(groups.codes).indices
    return {groups.categories[code]: rows for code, rows in found.items()}


def _ends(times: pd.Index) -> tuple[Any, Any] | None:
    times = times.dropna()
    if isinstance(times, pd.CategoricalIndex):
        times = pd.Index(times.codes)
    return (times.min(), times.max()) if times.is_monotonic_increasing else None


def check_chain_count(count: int) -> None:
    """Refuse too many chains."""
    if count > MAX_CHAINS:
        raise ObstatError(
            f"`chain` has {options.plural(count, 'value')} and the limit is "
            f"{MAX_CHAINS:,}; pass the column that numbers the chains, not the draws"
        )
