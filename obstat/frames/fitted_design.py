"""What a regression keeps of its formula, to describe its own rows and new ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.frames.arguments import options
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula import design_matrix
from obstat.frames.formula.design_info import DesignInfo
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.parsing import Formula
from obstat.native import Floats, Ints


@dataclass(frozen=True, eq=False)
class FittedDesign:
    """The terms and the offsets of a formula.

    Attributes
    ----------
    subtracted
        The offset, if it was taken from the responses.
    clock
        A column of the formula that rises from row to row, if there is one.
    aliased
        For each time that columns were dropped: those that were kept, and the others'
        coefficients on those.
    """

    terms: DesignInfo | None
    offsets: DesignInfo | None
    subtracted: Floats | None
    clock: pd.Index | None
    aliased: tuple[tuple[Ints, Floats], ...] = ()

    @classmethod
    def of(
        cls,
        scope: Scope,
        parsed: Formula,
        terms: DesignInfo | None,
        kept: Any,
        subtracted: bool,
    ) -> "FittedDesign":
        """Describe the ``kept`` rows of the scope in which the terms were evaluated."""
        clock = _clock(scope, terms.inputs if terms else (), kept)
        if not parsed.offsets:
            return cls(terms, None, None, clock)
        own = Scope(scope.table.noting(Notes()), scope.order, scope.namespace)
        own.lags = scope.lags
        values = {code: own.evaluate(code) for code in parsed.offsets}
        labels = tuple(v.name for v in values.values()), tuple(range(len(values)))
        rows = np.arange(len(own.index))[kept]
        offsets = DesignInfo.of(
            own, [(code,) for code in values], values, {}, labels, rows, True
        )
        total = sum(
            design_matrix.as_matrix(value)[kept, 0] for value in values.values()
        )
        return cls(terms, offsets, np.asarray(total) if subtracted else None, clock)

    def take(self, rows: Any) -> "FittedDesign":
        """Describe some of the fitted rows."""
        subtracted, clock = (
            None if v is None else v[rows] for v in (self.subtracted, self.clock)
        )
        return replace(self, subtracted=subtracted, clock=clock)

    def rows(self, new: Any, notes: Notes) -> tuple[Table, Floats, Floats, Any]:
        """Return new data, its design matrix and offsets, and its complete rows."""
        table = as_table(new, notes)
        gaps = MissingRows()
        x = np.full((len(table), len(self.terms.names) if self.terms else 1), 1.0)
        offset = np.zeros(len(table))
        if self.terms:
            matrix, complete = self.terms.matrix(table, gaps)
            x[complete] = matrix
        if self.offsets:
            matrix, complete = self.offsets.matrix(table, gaps)
            offset[complete] = matrix.sum(axis=1)
        if count := int(gaps.missing(len(table)).sum()):
            notes.warn(
                f"Values are missing in {count:,} of "
                f"{options.plural(len(table), 'row')} ({gaps.by_name()}), so their "
                "predictions are NaN."
            )
        usable = ~gaps.unusable(len(table))
        estimable = usable.copy()
        for kept, aliases in self.aliased:
            others = np.delete(x, kept, axis=1)
            x = x[:, kept]
            rounding = 1e-9 * np.abs(x) @ np.abs(aliases)
            estimable &= (np.abs(x @ aliases - others) <= rounding + 1e-9).all(axis=1)
        if count := int(np.sum(usable & ~estimable)):
            notes.warn(
                f"The fit has no estimate for {options.plural(count, 'row')}, with a "
                "level or a combination of terms that its own rows lack, so those "
                "predictions are NaN."
            )
        return table, x, offset, estimable

    def with_columns(self, kept: Ints, aliases: Floats) -> "FittedDesign":
        """Describe a fit to the ``kept`` columns, whose ``aliases`` give the rest."""
        return replace(self, aliased=(*self.aliased, (kept, aliases)))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns that `rows` gives."""
        names = self.terms.names if self.terms else ("Intercept",)
        for kept, _ in self.aliased:
            names = tuple(names[j] for j in kept)
        return names


def _clock(scope: Scope, names: tuple[str, ...], kept: Any) -> pd.Index | None:
    for name in names:
        values = scope.column(name).array if name in scope.table else None
        if values is not None and values.dtype.kind in "iufM":
            times = pd.Index(values[kept], name=name, copy=False)
            if times.is_monotonic_increasing and times.is_unique:
                return times.copy(deep=True)
    return None
