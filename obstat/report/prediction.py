"""From a regression's coefficients to fitted values, on its own rows or new ones."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.variables import caller_namespace
from obstat.frames.arguments.options import plural
from obstat.frames.counts import COUNTS, as_cells
from obstat.frames.data import columns, grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table
from obstat.frames.fitted_design import FittedDesign
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.labels import as_factor
from obstat.frames.formula.parsing import ABSORBED
from obstat.frames.outcomes import BINOMIAL
from obstat.frames.sample import KeptSample, Sample
from obstat.functionals.fit import Fit
from obstat.functionals.regression import fixed_effects
from obstat.functionals.regression.linearisation import (
    design_of,
    is_linearisable,
)
from obstat.inference.pivot_interval import PivotInterval
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class DesignRows:
    """Rows whose prediction is ``size * mean(x @ coefficients + offset)``.

    A size of NaN marks a row that has none.
    """

    index: pd.Index
    x: Floats
    offset: Floats | float = 0.0
    size: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """Coefficients, as a row for each of the ``names``, and the inverse link."""

    names: tuple[str, ...]
    coefficients: Floats
    mean: Callable[[Floats], Any]

    @abstractmethod
    def own_rows(self) -> DesignRows:
        """Return the rows that were fitted."""

    @abstractmethod
    def new_rows(self, new: Any, notes: Notes) -> DesignRows:
        """Return the rows of new data."""

    @abstractmethod
    def observed(self) -> Floats:
        """Return the responses on the scale of the fitted values: (names, rows)."""

    def confidence(self) -> PivotInterval | None:
        """Return that of the coefficients, unless they are the result's parameters."""
        return None

    def linear(self, rows: DesignRows) -> Floats:
        """Return the linear predictors, as (names, rows)."""
        return self.coefficients @ rows.x.T + rows.offset

    def predicted(self, rows: DesignRows) -> Floats:
        """Return the predictions, as (names, rows)."""
        with np.errstate(over="ignore"):
            return np.asarray(rows.size * self.mean(self.linear(rows)))


@dataclass(frozen=True, eq=False)
class FormulaPredictor(Predictor):
    """That of a formula's fit to ``sample``, on the design's columns ``x_names``.

    Attributes
    ----------
    exposure
        The column of the exposure, if it has a name.
    trials
        What a binomial response is divided by, to compare it with a probability.
    """

    sample: KeptSample
    design: FittedDesign
    x_names: tuple[str, ...]
    offset: Floats
    size: Floats
    exposure: str | None
    trials: Floats

    @classmethod
    def of(
        cls, fit: Fit, values: Floats, rows: Sample | None = None
    ) -> "FormulaPredictor | None":
        """Return it for regressions, or for means or quantiles of ``~ 1``.

        ``rows`` are those that were read, if the fit is to others that stand for them.
        """
        data = as_cells(rows or fit.unabsorbed or fit.data)
        if data.design is None or (mean := _inverse_link(fit)) is None:
            return None
        offset = data.design.subtracted
        offset = np.array(data.extras.get("offset", 0.0) if offset is None else offset)
        exposure = fit.functional.needs.numbers.get("exposure")
        size = np.array(data.extras.get("exposure", 1.0))
        trials = np.ones(())
        first = fit.each()[0]
        if first.family in BINOMIAL:
            size = np.ones(())
            trials = first.statistic.prepare(data)[1].extras["exposure"].copy()
            exposure = None
        x_names = ("Intercept",) if fit.data.x is None else fit.data.x_names
        coefficients = values.reshape(-1, len(x_names))
        responses = data.y_names[: len(coefficients) // len(fit.each())]
        names = tuple(
            f"{title}: {name}" if len(responses) > 1 else title
            for title in getattr(fit.statistic, "titles", ())
            for name in responses
        )
        return cls(
            names or responses,
            coefficients,
            mean,
            replace(data, frame=None).kept(),
            data.design,
            x_names,
            offset,
            size,
            exposure if isinstance(exposure, str) else None,
            trials,
        )

    def own_rows(self) -> DesignRows:
        """Return the rows that were fitted."""
        data = self.sample.open()
        x = self._own_columns(*design_of(data))
        offset = self.offset + self._effects if self._absorbed else self.offset
        return DesignRows(data.rows, x, offset, self.size)

    def new_rows(self, new: Any, notes: Notes) -> DesignRows:
        """Return the rows of new data; a count with no exposure is for one unit."""
        table, x, offset, complete = self.design.rows(new, notes)
        size = np.where(complete, 1.0, np.nan)
        if self.exposure is not None and self.exposure in table:
            size *= columns.as_numbers(table[self.exposure], self.exposure, notes)
        if self._absorbed:
            offset = offset + self._new_effects(table, notes)
        return DesignRows(
            table.index, self._own_columns(x, self.design.names), offset, size
        )

    def observed(self) -> Floats:
        """Return the responses on the scale of the fitted values: (names, rows)."""
        y = np.array(self.sample.open().y[: len(self.names)])
        added = 0 if self.design.subtracted is None else self.design.subtracted
        with np.errstate(invalid="ignore"):
            return np.resize((y + added) / self.trials, (len(self.names), y.shape[1]))

    def confidence(self) -> None:
        """Refuse where fixed effects were absorbed, whose errors are not measured."""
        if self._absorbed:
            term = next(iter(self._absorbed))
            raise ObstatError(
                "absorbed fixed effects have no standard errors, so a prediction has "
                f"no `interval`; drop it, or write the effects as terms, like "
                f"{as_factor(term)}"
            )

    def _own_columns(self, x: Floats, names: tuple[str, ...]) -> Floats:
        if names == self.x_names:
            return x
        return x[:, [names.index(name) for name in self.x_names]]

    @functools.cached_property
    def _absorbed(self) -> dict[str, pd.Categorical]:
        return {
            name.removeprefix(ABSORBED): labels.remove_unused_categories()
            for name, labels in self.sample.open().groups.items()
            if name.startswith(ABSORBED)
        }

    @functools.cached_property
    def _effects(self) -> Floats:
        """The sum of each row's fixed effects, as (names, rows)."""
        data = self.sample.open()
        rest = data.y - self.coefficients @ self._own_columns(*design_of(data)).T
        residuals = rest - rest[:, :1]
        factors = list(fixed_effects.factors_of(data).values())
        weights = data.extras.get("weights", 1) * data.extras.get(COUNTS, 1)
        fixed_effects.demean(residuals, factors, weights * np.ones(len(data)))
        return np.asarray(rest - residuals)

    def _new_effects(self, table: Table, notes: Notes) -> Floats:
        scope = Scope(table, None, caller_namespace())
        fitted = []
        wanted = []
        for term, labels in self._absorbed.items():
            new = grouping.labels("fixed effect", term, scope, MissingRows())
            places = np.append(labels.categories.get_indexer(new.categories), -1)
            fitted.append(labels.codes.astype(np.int64))
            wanted.append(places.take(new.codes))
        effects = fixed_effects.effects_at(self._effects, fitted, wanted)
        if count := int(np.isnan(effects[0]).sum()):
            notes.warn(
                f"The fit has no fixed effects for {plural(count, 'row')}, whose "
                "levels are new, missing or never linked, so their predictions are NaN."
            )
        return effects


def _inverse_link(fit: Fit) -> Callable[[Floats], Any] | None:
    if is_linearisable(fit.statistic):
        return fit.statistic.inverse_link()
    each = (part.statistic for part in fit.each())
    is_level = fit.data.x is None and all(one.locates for one in each)
    return np.positive if is_level else None
