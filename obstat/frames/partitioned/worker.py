"""One partition of a Dask frame as clean arrays; this runs on the workers."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames import outcomes, reading
from obstat.frames.arguments import options
from obstat.frames.data import grouping, ordering, spacing
from obstat.frames.data.missing import MissingRows, RowCounts
from obstat.frames.data.table import Table
from obstat.frames.formula import design_matrix
from obstat.frames.formula.evaluation import FactorValue, Scope
from obstat.frames.formula.parsing import Formula
from obstat.frames.partitioned import hashing
from obstat.frames.sample import Needs
from obstat.native import Floats

#: From a chain's label and its rows here to a summary. The columns are the responses
#: and the regressors, and then any weights of a mean, clusters' hashes and times.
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
    """The formula, the names that it gives the columns, and its factors' levels.

    Each combination of the ``groups`` is a chain. With ``timed``, times are a column.
    """

    parsed: Formula
    names: tuple[str, ...]
    time: Any
    groups: Mapping[str, Any]
    finds_gaps: bool
    weights: str | None = None
    cluster: Any = None
    timed: bool = False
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
        scope = Scope(table, None, self.parsed.environment)
        gaps = MissingRows()
        y_names, y, _ = zip(
            *reading.responses(self.parsed, scope, gaps, Needs(offset="subtract")),
            strict=True,
        )
        values, factors = reading.right_side(self.parsed, scope, gaps)
        clock = ordering.times_in(scope.index)
        if self.time is not None:
            times = grouping.column("time", self.time, scope, gaps)
            clock = pd.Index(ordering.sortable(times, str(times.name), table.notes))
        groups = [grouping.labels(*pair, scope, gaps) for pair in self.groups.items()]
        needs = Needs({} if self.weights is None else {"weights": self.weights})
        extras = [column for _, column in reading.extras_of(needs, scope, gaps)]
        if self.cluster is not None:
            extras.append(hashing.of_clusters(self.cluster, scope, gaps))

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
        extras = [column[rows] for column in extras]
        every_time = clock
        clock = None if clock is None else clock[rows]
        if every_time is not None and self.finds_gaps:
            _review_gaps(every_time, table.notes)
        groups = [group[rows] for group in groups]
        used = None
        if self.weights is not None:
            outcomes.refuse_negative(
                pd.Series(extras[0], scope.index[rows], name=self.weights)
            )
            used = None if extras[0].all() else extras[0] > 0
            if x:  # as in memory, a row's weight goes into the row
                root = np.sqrt(extras.pop(0))
                columns = [column * root for column in columns]
        if self.timed and clock is not None:
            extras.append(as_floats(clock))
        columns = columns + extras
        places = _places(self.groups, groups, used)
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


def _places(
    options: Mapping[str, Any], groups: list[pd.Categorical], used: Any
) -> dict[Any, Any]:
    """Return the rows of each chain, by its label under `lrvar` and else a tuple."""
    if not groups:
        return (
            {None: slice(None) if used is None else used}
            if used is None or used.any()
            else {}
        )
    for option, group in zip(options, groups, strict=True):
        check_chain_count(len(group.categories), option)
    codes = groups[0].codes
    for group in groups[1:]:
        codes = codes.astype(np.int32) * len(group.categories) + group.codes
    codes = codes if used is None else np.where(used, codes, -1)
    order = (
        None if (codes[1:] >= codes[:-1]).all() else np.argsort(codes, kind="stable")
    )
    rising = codes if order is None else codes.take(order)
    edges = [0, *(np.flatnonzero(rising[1:] != rising[:-1]) + 1).tolist(), len(codes)]
    check_chain_count(len(edges) - 1, list(options)[-1])
    out = {}
    names = [group.categories.tolist() for group in groups]
    for first, stop in itertools.pairwise(edges):
        if rising[first] >= 0:
            row = first if order is None else order[first]
            key = tuple(n[g.codes[row]] for n, g in zip(names, groups, strict=True))
            rows = slice(first, stop) if order is None else order[first:stop]
            out[key[0] if "chain" in options else key] = rows
    return out


def as_floats(times: pd.Index) -> Floats:
    """Return times as numbers that rise as they do."""
    if isinstance(times, pd.CategoricalIndex):
        return times.codes.astype(np.float64)
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        times = times.as_unit("us")
    return np.asarray(getattr(times, "asi8", times), np.float64)


def _ends(times: pd.Index) -> tuple[Any, Any] | None:
    times = times.dropna()
    if isinstance(times, pd.CategoricalIndex):
        times = pd.Index(times.codes)
    return (times.min(), times.max()) if times.is_monotonic_increasing else None


def check_chain_count(count: int, option: str = "chain") -> None:
    """Refuse too many chains."""
    if count > MAX_CHAINS:
        remedy = (
            "pass the column that numbers the chains, not the draws"
            if option == "chain"
            else "pool some, or pass independent units to obstat.bootstrap as `cluster`"
        )
        raise ObstatError(
            f"`{option}` has {options.plural(count, 'value')} and the limit is "
            f"{MAX_CHAINS:,}; {remedy}"
        )
