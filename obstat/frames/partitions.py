"""Passes over a Dask frame that bring back summaries, and never its rows."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import columns, design, misread, options, regressors
from obstat.frames.missing import Tally
from obstat.frames.partition import Reader, Reduce, Report, check_chain_count
from obstat.frames.rowwise import Reach
from obstat.frames.sample import Needs
from obstat.frames.scope import caller_namespace
from obstat.frames.table import Table, is_partitioned

MAX_LAG = 100_000


class Partitions:
    """A formula on a Dask frame; `survey` must come first, and names the columns."""

    def __init__(self, formula: Any, data: Any, time: Any, chain: Any) -> None:
        if not isinstance(formula, str) and formula is not None and data is not None:
            remedy = "the formula comes first and the data second"
            raise options.refuse("formula", "text such as 'y ~ 1'", formula, remedy)
        frame = _as_frame(data if is_partitioned(data) else formula)
        index = pd.Index([], name=frame.index.name)
        table = Table(pd.DataFrame(index=index, columns=frame.columns))
        needs = Needs(groups={} if chain is None else {"chain": chain})
        named = [*_named("time", [time], table), *_named("chain", chain, table)]
        self.parsed = design.formula_for(formula, table, time, needs)

        reach, self._lag = Reach(table, caller_namespace()), 0
        for code in itertools.chain(self.parsed.responses, *self.parsed.terms):
            lag = reach.of(code)
            if lag is None or lag > MAX_LAG:
                raise ObstatError(
                    f"`{code}` may depend on rows in other partitions. On Dask data a "
                    "term may use arithmetic, NumPy's ufuncs, C() and lag() up to "
                    f"{MAX_LAG:,} rows; compute anything else as a column first"
                )
            self._lag = max(self._lag, lag)
        # Parquet then reads these columns alone.
        places = sorted(set(map(table.place, [*reach.columns, *named])))
        self._frame = frame[[frame.columns[place] for place in places]]
        self._reader = Reader(self.parsed, reach.variables, time, chain)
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

    def survey(self, reduce: Reduce, missing: str, notes: Notes) -> list[Report]:
        """Make the first pass, which checks the rows and says what was dropped."""
        options.choice("missing", missing, ("drop", "raise"))
        reports = self._reports([reduce] * len(self._parts))
        tally = sum((report.tally for report in reports), Tally())
        if not tally.rows:
            raise ObstatError(design.EMPTY)
        tally.report(missing, notes, self._reader.chain is None)
        if any(report.levels for report in reports):
            self._reader = replace(self._reader, levels=_merged_levels(reports))
            for name, levels in (self._reader.levels or {}).items():
                misread.review_labels(name, pd.Index(levels), notes)
            reports = self._reports([reduce] * len(self._parts))
        self.y_names, self.x_names = next(r.names for r in reports if r.names)
        self._kept = [report.tally.kept for report in reports]
        check_chain_count(len({c for report in reports for c in report.chains}))
        self._check_order(reports, notes)
        return reports

    def each(self, reducers: Sequence[Reduce]) -> list[Report]:
        """Make another pass, with a function for each partition."""
        reports = self._reports(reducers)
        if [report.tally.kept for report in reports] != self._kept:
            raise ObstatError(
                "the partitions changed from one pass over them to the next; seed "
                "whatever is random in them, or call persist() first"
            )
        return reports

    def _reports(self, reducers: Sequence[Reduce]) -> list[Report]:
        pairs = zip(reducers, self._leads, strict=True)
        reports = self._computed(
            [functools.partial(self._reader.read, *p) for p in pairs]
        )
        for place, report in enumerate(reports):
            if isinstance(report, ObstatError):
                raise ObstatError(f"in partition {place}, {report}")
        return reports

    def _computed(
        self, functions: Sequence[Callable[[pd.DataFrame], Any]]
    ) -> list[Any]:
        import dask

        pairs = zip(functions, self._parts, strict=True)
        tasks = [dask.delayed(f, pure=False)(part) for f, part in pairs]
        try:
            return list(dask.compute(*tasks))
        except Exception as error:  # the user's own graph, files or cluster
            raise ObstatError(
                f"Dask could not compute the data ({type(error).__name__}: {error}); "
                "check that len(data) works, and that the workers have obstat"
            ) from error

    def _check_order(self, reports: Sequence[Report], notes: Notes) -> None:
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
    return [n for n in names if n in table or n != table.frame.index.name]


def _last_rows(count: int, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[-count:].copy()


def _merged_levels(reports: Sequence[Report]) -> dict[str, list[Any]]:
    """Return each factor's levels in their declared order, or else sorted."""
    out = {}
    for name in dict.fromkeys(name for report in reports for name in report.levels):
        found = [report.levels[name] for report in reports if name in report.levels]
        declared, used = (
            list(dict.fromkeys(itertools.chain(*lists)))
            for lists in zip(*found, strict=True)
        )
        factor = columns.as_factor(pd.Series(used), name, declared or None, asked=True)
        out[name] = list(regressors.trimmed(name, factor).categories)
    return out
