"""Passes over a Dask frame that bring back summaries, and never its rows."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import reading
from obstat.frames.arguments import options
from obstat.frames.data import columns, grouping, misread
from obstat.frames.data.foreign import is_partitioned
from obstat.frames.data.missing import RowCounts
from obstat.frames.data.table import Table
from obstat.frames.formula import design_matrix
from obstat.frames.formula.rowwise import LagFinder
from obstat.frames.partitioned import row_order
from obstat.frames.partitioned.worker import (
    PartitionReader,
    PartitionSummary,
    Reduce,
    check_chain_count,
)
from obstat.frames.sample import Needs
from obstat.frames.series import GAPS

MAX_LAG = 100_000
Merge = Callable[[Any, Any], Any]
_FAN = 4


class Partitions:
    """A formula on a Dask frame; `first_pass` comes first, and names the columns.

    Unless the rows are ``ordered`` as series, their order is not checked.
    """

    def __init__(
        self,
        formula: Any,
        data: Any,
        time: Any,
        needs: Needs,
        notes: Notes,
        eval_env: Any,
        ordered: bool = True,
    ) -> None:
        if not isinstance(formula, str) and formula is not None and data is not None:
            remedy = "the formula comes first and the data second"
            raise options.refuse("formula", "text such as 'y ~ 1'", formula, remedy)
        frame = _as_frame(data if is_partitioned(data) else formula)
        index = pd.Index([], name=frame.index.name)
        empty = pd.DataFrame(index=index, columns=frame.columns)
        flags = [name for name, kind in frame.dtypes.items() if kind.kind == "b"]
        table = Table(empty.astype(dict.fromkeys(flags, bool)), notes)
        groups = dict(needs.groups)
        weights = needs.numbers.get("weights")
        named = [*_named("time", [time], table), *_named("weights", [weights], table)]
        terms = [
            term
            for option, given in groups.items()
            for text in _named(option, given, table)
            for term in _named(option, grouping.parts(option, text, table), table)
        ]
        self.parsed = reading.formula_for(formula, table, time, needs, eval_env)

        lags = LagFinder(table, self.parsed.environment)
        self._lag = 0
        for code in self.parsed.codes:
            lag = lags.of(code)
            if lag is None or lag > MAX_LAG:
                raise ObstatError(
                    f"`{code}` may depend on rows in other partitions. On Dask data a "
                    "term may use arithmetic, NumPy's ufuncs, factors, and lag() or "
                    f"diff() up to {MAX_LAG:,} rows; compute anything else as a column "
                    "first"
                )
            self._lag = max(self._lag, lag)
        for term in terms:
            if lags.of(term) != 0:
                raise ObstatError(
                    f"on Dask data, the labels `{term}` may depend on other rows; "
                    "compute them as a column first"
                )
        if self._lag and groups:
            unit = list(groups)[-1].replace("by", "group")
            raise ObstatError(
                f"on Dask data, lag() or diff() would reach from one {unit} into the "
                "next; compute that column first"
            )
        # Parquet then reads these columns alone.
        places = sorted(set(map(table.place, [*lags.columns, *named])))
        self._frame = frame[[frame.columns[place] for place in places]]
        names = tuple(table.names[place] for place in places)
        # Workers get only the variables that are used.
        self.parsed = replace(self.parsed, environment=lags.variables)
        gaps = options.choice("gaps", needs.timing.gaps or "warn", GAPS)
        if gaps == "cut":
            raise ObstatError(
                "gaps='cut' needs the rows in memory; on Dask data, add the absent "
                "periods as rows of NaN instead"
            )
        finds_gaps = self._lag > 0 and gaps == "warn"
        cluster = groups.pop("cluster", None)
        #: The options whose labels make up a chain's, and whether times are a column.
        self.options = tuple(groups)
        self.timed = ordered and time is not None and bool({*groups} - {"chain"})
        self._reader = PartitionReader(
            self.parsed, names, time, groups, finds_gaps, weights, cluster, self.timed
        )
        self._ordered = ordered
        by = groups.get("by")
        kind = frame.dtypes.get(by) if isinstance(by, str) else None
        self._declared = list(getattr(kind, "categories", []))
        self._shuffled = row_order.lost_in(frame)
        self.y_names: tuple[str, ...] = ()
        self.x_names: tuple[str, ...] = ()
        self._kept: list[int] = []

    @functools.cached_property
    def _parts(self) -> list[Any]:
        return list(self._frame.to_delayed())

    @functools.cached_property
    def _leads(self) -> list[pd.DataFrame | None]:
        """The rows just before each partition, which lag() reads."""
        leads: list[pd.DataFrame | None] = [None]
        if not self._lag:
            return leads * len(self._parts)
        last_rows = functools.partial(_last_rows, self._lag)
        for tail in self._computed([last_rows] * len(self._parts))[:-1]:
            leads.append(
                last_rows(pd.concat([leads[-1], tail])) if len(tail) else leads[-1]
            )
        return leads

    def __len__(self) -> int:
        return len(self._parts)

    def in_order(self, labels: Iterable[Any]) -> list[Any]:
        """Put the labels of ``by`` in their declared order, or else sort them."""
        found = pd.Series(list(dict.fromkeys(labels)), dtype=object, name="by")
        if {*found} <= {*self._declared}:
            return [label for label in self._declared if label in {*found}]
        return list(found.take(pd.factorize(found, sort=True)[0].argsort()))

    def first_pass(
        self,
        reduce: Reduce | Sequence[Reduce],
        missing: str,
        notes: Notes,
        merge: Merge | None = None,
    ) -> list[PartitionSummary]:
        """Make the first pass, which checks the rows and says what was dropped.

        With ``merge``, the workers join each chain's summaries into the first report.
        """
        reducers = [reduce] * len(self) if callable(reduce) else reduce
        options.choice("missing", missing, ("drop", "raise"))
        reports = self._reports(reducers, merge)
        tally = sum((report.tally for report in reports), RowCounts())
        if not tally.rows:
            raise ObstatError(reading.EMPTY)
        tally.report(missing, notes, self._ordered and not self.options)
        if any(report.levels for report in reports):
            self._reader = replace(self._reader, levels=_merged_levels(reports))
            for name, levels in (self._reader.levels or {}).items():
                misread.review_labels(name, pd.Index(levels), notes)
            reports = self._reports(reducers, merge)
        self.y_names, self.x_names = next(r.names for r in reports if r.names)
        self._kept = [report.tally.kept for report in reports]
        chains = {chain for report in reports for chain in report.chains}
        if not chains:
            raise ObstatError(
                f"`{self._reader.weights}` is 0 in every row; give some rows a weight"
            )
        check_chain_count(len(chains), ("chain", *self.options)[-1])
        for line in dict.fromkeys(line for report in reports for line in report.notes):
            text = line.removeprefix("Warning: ")
            (notes.add if text == line else notes.warn)(text)
        if self._ordered:
            self._check_order(reports, notes)
        return reports

    def each(self, reducers: Sequence[Reduce]) -> list[PartitionSummary]:
        """Make another pass, with a function for each partition."""
        reports = self._reports(reducers)
        if [report.tally.kept for report in reports] != self._kept:
            raise ObstatError(
                "the partitions changed from one pass over them to the next; seed "
                "whatever is random in them, or call persist() first"
            )
        return reports

    def _reports(
        self, reducers: Sequence[Reduce], merge: Merge | None = None
    ) -> list[PartitionSummary]:
        pairs = zip(reducers, self._leads, strict=True)
        reports = self._computed(
            [functools.partial(self._reader.read, *p) for p in pairs], merge
        )
        for place, report in enumerate(reports):
            if isinstance(report, ObstatError):
                raise ObstatError(f"in partition {place}, {report}")
        return reports

    def _computed(
        self,
        functions: Sequence[Callable[[pd.DataFrame], Any]],
        merge: Merge | None = None,
    ) -> list[Any]:
        import dask

        pairs = zip(functions, self._parts, strict=True)
        tasks = [dask.delayed(f, pure=False)(part) for f, part in pairs]
        if merge:
            join = dask.delayed(functools.partial(_merged, merge), pure=False)
            level = tasks
            while len(level) > 1 or level is tasks:
                level = [join(*level[i : i + _FAN]) for i in range(0, len(level), _FAN)]
            tasks = [*map(dask.delayed(_without_chains, pure=False), tasks), *level]
        try:
            found = list(dask.compute(*tasks))
        except Exception as error:  # the user's own graph, files or cluster
            raise ObstatError(
                f"Dask could not compute the data ({type(error).__name__}: {error}); "
                "check that len(data) works, and that the workers have obstat"
            ) from error
        if merge:
            whole = found.pop()
            if not isinstance(found[0], ObstatError):
                found[0] = replace(found[0], chains=whole.chains)
        return found

    def _check_order(self, reports: Sequence[PartitionSummary], notes: Notes) -> None:
        if self._shuffled and not any(report.times for report in reports):
            notes.warn(
                f"The data went through {self._shuffled}. Dask does not keep the rows "
                "in order through every such step, so they may no longer be a series, "
                "and the interval may be far too narrow. Call sort_values() on its "
                "time afterwards, or pass that column as `time` to have it checked."
            )
        latest: dict[Any, Any] = {}
        for place, report in enumerate(reports):
            for chain, ends in report.times.items():
                if ends is not None and not latest.get(chain, ends[0]) > ends[0]:
                    latest[chain] = ends[1]
                elif self._reader.time is None:
                    notes.warn(
                        f"The time index goes back in partition {place}, and rows were "
                        "used as given. Sort the data by it first."
                    )
                    return
                else:
                    raise ObstatError(
                        f"`{self._reader.time}` goes back in partition {place}, and "
                        "Dask data is not sorted for you; call sort_values() first"
                    )


def _merged(merge: Merge, *reports: PartitionSummary | ObstatError) -> PartitionSummary:
    chains: dict[Any, Any] = {}
    for report in reports:
        for chain, own in getattr(report, "chains", {}).items():
            chains[chain] = merge(chains[chain], own) if chain in chains else own
    return PartitionSummary(chains=chains)


def _without_chains(report: PartitionSummary | ObstatError) -> Any:
    return report if isinstance(report, ObstatError) else replace(report, chains={})


def _as_frame(data: Any) -> Any:
    if (
        hasattr(data, "to_delayed")
        and hasattr(type(data), "columns")
        and data.ndim == 2
    ):
        return data
    if hasattr(type(data), "to_frame"):
        return data.to_frame("y" if data.name is None else data.name)
    if getattr(data, "ndim", 0) not in (1, 2):
        wanted = "a Dask DataFrame, Series, vector or matrix"
        raise options.refuse("data", wanted, data, "for chains, add a `chain` column")
    from dask.dataframe import from_dask_array

    matrix = data[:, None] if data.ndim == 1 else data.rechunk({1: -1})
    width = matrix.shape[1]
    return from_dask_array(
        matrix, ["y"] if width == 1 else [f"y{i}" for i in range(width)]
    )


def _named(option: str, given: Any, table: Table) -> list[str]:
    """Return the columns that an option names, as it must on Dask data."""
    listed = given if isinstance(given, list | tuple) else [given]
    names = [name for name in listed if name is not None]
    if not all(isinstance(name, str) for name in names):
        raise options.refuse(option, "a column's name, for Dask data", names[0])
    return [n for n in names if n in table or n != table.index.name]


def _last_rows(count: int, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[-count:].copy()


def _merged_levels(reports: Sequence[PartitionSummary]) -> dict[str, list[Any]]:
    """Return each factor's levels in their declared order, or else sorted."""
    out = {}
    for name in dict.fromkeys(name for report in reports for name in report.levels):
        found = [report.levels[name] for report in reports if name in report.levels]
        declared, used = (
            list(dict.fromkeys(itertools.chain(*lists)))
            for lists in zip(*found, strict=True)
        )
        factor = columns.as_factor(pd.Series(used), name, declared or None, asked=True)
        out[name] = list(design_matrix.trimmed(name, factor).categories)
    return out
