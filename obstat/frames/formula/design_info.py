"""What a fit keeps of its formula, to build the same columns from new rows."""

import importlib
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.variables import caller_namespace
from obstat.frames import series
from obstat.frames.arguments import options
from obstat.frames.data import columns, misread
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table
from obstat.frames.formula import design_matrix
from obstat.frames.formula.evaluation import FactorValue, Scope
from obstat.frames.formula.parsing import names_in, unquote
from obstat.frames.formula.rowwise import LagFinder
from obstat.frames.sample import Needs
from obstat.native import Floats, Ints

Terms = Sequence[tuple[str, ...]]


class _Variables(dict[str, Any]):
    """The caller's variables in the formula, less those ``lost`` in a pickle."""

    lost: frozenset[str] = frozenset()

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {n: v.__name__ for n, v in self.items() if isinstance(v, ModuleType)}
        others = {name: value for name, value in self.items() if _pickles(value)}
        lost = self.lost | {*self} - {*modules, *others}
        return _reopened, (modules, others), {"lost": lost}


def _reopened(modules: Mapping[str, str], others: Mapping[str, Any]) -> _Variables:
    imported = {name: importlib.import_module(m) for name, m in modules.items()}
    return _Variables({**imported, **others})


def _pickles(value: Any) -> bool:
    """Tell whether a variable can travel; a lambda is looked up again on arrival."""
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


@dataclass(frozen=True, eq=False)
class DesignInfo:
    """The terms, and what was learnt in evaluating them.

    Attributes
    ----------
    names, owners
        The name of each column of the matrix, and the number of its term.
    inputs
        The columns of the data that the terms read.
    levels
        Those of each factor, in the rows that were fitted.
    entangled
        The terms whose value on a row depends on other rows.
    dates
        Whether dates count as days.
    """

    terms: Terms
    names: tuple[str, ...]
    owners: tuple[int, ...]
    inputs: tuple[str, ...]
    levels: Mapping[str, pd.Index]
    variables: _Variables
    states: Mapping[str, list[dict[str, Any]]]
    entangled: tuple[str, ...] = ()
    dates: bool = False

    @classmethod
    def learn(
        cls, table: Table, terms: Terms, rows: Ints, environment: Mapping[str, Any]
    ) -> tuple["DesignInfo", Floats]:
        """Return the design info, and the matrix of some rows that are complete."""
        scope = Scope(table, None, environment)
        series.arrange(scope, list(_codes(terms)), None, Needs(), False, Notes())
        values = {code: scope.evaluate(code) for code in _codes(terms)}
        factors = {
            v.name: design_matrix.trimmed(v.name, design_matrix.as_regressor(v)[rows])
            for v in values.values()
        }
        x, names, owners = design_matrix.design_matrix(
            terms, values, factors, len(rows), all_levels=True
        )
        design_info = cls.of(scope, terms, values, factors, (names, owners), rows)
        return design_info, x

    @classmethod
    def of(
        cls,
        scope: Scope,
        terms: Terms,
        values: Mapping[str, FactorValue],
        factors: Mapping[str, Any],
        labels: tuple[tuple[str, ...], tuple[int, ...]],
        rows: Ints,
        lags: bool = False,
    ) -> "DesignInfo":
        """Take what a scope learnt; with ``lags``, new rows may use lag()."""
        table = scope.table
        # A variable with one value a row belongs to these rows: new ones need a column.
        along = {
            name: np.asarray(value)
            for name, value in scope.variables.items()
            if isinstance(value, pd.Series | pd.DataFrame | np.ndarray)
            and value.shape[:1] == (len(table),)
        }
        design_info = cls(
            terms,
            *labels,
            (*scope.columns, *along),
            {n: f.categories for n, f in factors.items() if hasattr(f, "categories")},
            _Variables({n: v for n, v in scope.variables.items() if n not in along}),
            scope.states,
            dates=scope.dates,
        )
        finder = LagFinder(table, scope.namespace, fitted=True)
        entangled = tuple(
            code
            for code, value in values.items()
            if unquote(code) not in scope.columns
            and code not in along
            and not (lags and _is_plain(finder, code))
            and not design_info._is_rowwise(code, value, scope, along, rows)
        )
        return replace(design_info, entangled=entangled)

    def matrix(self, table: Table, gaps: MissingRows) -> tuple[Floats, Any]:
        """Return the matrix of the complete rows of new data, and a mask of those."""
        if self.entangled:
            raise ObstatError(
                f"`{self.entangled[0]}` depends on rows other than its own, so it "
                "would mean something else on new data; compute it as a column "
                "first, or use center() or standardize(), which remember"
            )
        require_columns(table, self.inputs)
        read = {name: table[name] for name in self.inputs}
        scope = self._scope(pd.DataFrame(read, table.index, copy=False))
        series.arrange(scope, _codes(self.terms), None, Needs(), False, Notes())
        values = {code: scope.regressor(code) for code in _codes(self.terms)}
        factors: dict[str, Any] = {}
        for value in values.values():
            factor = factors[value.name] = self._as_fitted(value)
            absent = pd.isna(factor).reshape(len(table), -1).any(axis=1)
            gaps.add(value.name, absent, value.gaps)
        complete = ~gaps.unusable(len(table))
        if not complete.any():
            return np.empty((0, len(self.names))), complete
        kept = {name: factor[complete] for name, factor in factors.items()}
        x, names, _ = design_matrix.design_matrix(
            self.terms, values, kept, int(complete.sum()), all_levels=True
        )
        if names != self.names:
            raise ObstatError(
                f"the new data gives the columns {options.listing(names)}, and the fit "
                f"has {options.listing(self.names)}; give it the types that it had then"
            )
        return x, complete

    def inputs_of(self, code: str) -> list[str]:
        """Return the columns of the data that one factor reads."""
        words = names_in(code)
        return [name for name in self.inputs if name in words]

    def _scope(self, frame: pd.DataFrame) -> Scope:
        here = caller_namespace()
        lost = {name: here[name] for name in self.variables.lost if name in here}
        scope = Scope(Table(frame), None, lost | self.variables)
        scope.states = {code: list(states) for code, states in self.states.items()}
        scope.dates = self.dates
        scope.fitting = False
        return scope

    def _as_fitted(self, value: FactorValue) -> Floats | pd.Categorical:
        first = value.parts[0]
        name = value.name
        if name not in self.levels:
            return design_matrix.as_matrix(value)
        levels = self.levels[name]
        # By Python's equality, so that 1, 1.0 and True are one level.
        place_of = {level: place for place, level in enumerate(levels)}
        factor = columns.as_factor(first, name, asked=True)
        places = np.array([*(place_of.get(v, -2) for v in factor.categories), -1])
        codes = places[factor.codes]
        if (codes == -2).any():
            where = columns.bad_rows(name, first, codes == -2, "a level not fitted")
            twins = misread.twins(dict.fromkeys([*levels, *factor.categories]))
            raise ObstatError(
                f"{where}; recode it as one of {options.listing(list(levels))}, or "
                "drop those rows" + (twins and f". The labels {twins}")
            )
        return pd.Categorical.from_codes(codes, levels)

    def _is_rowwise(
        self,
        code: str,
        value: FactorValue,
        scope: Scope,
        along: Mapping[str, Any],
        rows: Ints,
    ) -> bool:
        """Evaluate a few rows alone, among them the ends and gaps of each input."""
        read = {
            name: pd.Series(list(scope.variable(name, along[name])))
            if name in along
            else scope.column(name)
            for name in self.inputs_of(code)
        }
        probes = {0, len(rows) // 2, len(rows) - 1}
        for column in read.values():
            probes.add(int(np.argmax(column.isna().to_numpy()[rows])))
            if columns.kind_of(column) == "number":
                numbers = columns.as_numbers(column, "")[rows]
                probes |= {int(np.argmin(numbers)), int(np.argmax(numbers))}
        for place in rows[sorted(probes)]:
            row = {n: c.iloc[[place]].reset_index(drop=True) for n, c in read.items()}
            try:
                alone = self._scope(pd.DataFrame(row, [0])).regressor(code).parts
            except ObstatError:
                return False
            among = [part.iloc[place] for part in value.parts]
            if len(alone) != len(among) or not all(
                map(_same, [part.iloc[0] for part in alone], among)
            ):
                return False
        return True


def require_columns(table: Table, names: Sequence[str]) -> None:
    """Refuse new data that lacks a column, or has no rows."""
    table.resolve(names)
    absent = [name for name in names if name not in table]
    if absent:
        guess = options.nearest(absent[0], {*table.names} - {*names})
        remedy = "add them" if guess is None else f"is {guess!r} one of them?"
        remedy = table.why_absent(absent[0]) or remedy
        raise ObstatError(
            f"the new data lacks {options.plural(len(absent), 'column')} that the fit "
            f"used ({options.listing(absent)}); {remedy}"
        )
    if not len(table):
        raise ObstatError("the new data has no rows; check how it was made")


def _is_plain(finder: LagFinder, code: str) -> bool:
    """Tell whether the code is known to read only its own row, or lags of it."""
    try:
        return finder.of(code) is not None
    except ObstatError:  # a name that only the evaluation knows
        return False


def _codes(terms: Terms) -> list[str]:
    return list(dict.fromkeys(code for term in terms for code in term))


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, float | np.floating) and isinstance(b, float | np.floating):
        return bool(np.isclose(a, b, rtol=1e-7, atol=1e-12))
    return not pd.isna(a) and bool(a == b)
