"""The fitted values of a discontinuity's regression, on its own rows or new ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.discontinuity.preparation import DiscontinuityFit
from obstat.discontinuity.reading.running import readable
from obstat.errors import Notes, ObstatError
from obstat.execution.variables import caller_namespace
from obstat.frames.data import columns, grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.formula.evaluation import Scope
from obstat.frames.outcomes import BINOMIAL
from obstat.inference.pivot_interval import PivotInterval
from obstat.native import Floats
from obstat.report.prediction import DesignRows, Predictor


@dataclass(frozen=True, eq=False)
class DiscontinuityPredictor(Predictor):
    """That of a ``fit``. A local one predicts nothing outside its bandwidth."""

    fit: DiscontinuityFit

    @classmethod
    def of(cls, fit: DiscontinuityFit) -> "DiscontinuityPredictor":
        """Take the fit's coefficients and link."""
        return cls((fit.study.y_name,), fit.coefficients[None], fit.inverse_link, fit)

    def own_rows(self) -> DesignRows:
        """Return the rows that were read, those in the donut included."""
        study = self.fit.study
        covariates = study.covariates.table[study.covariates.index]
        size = 1.0 if study.exposure is None or self._is_share else study.exposure
        assert study.index is not None
        return self._rows(
            study.index, study.x, study.above, covariates, self._offset, size
        )

    def new_rows(self, new: Any, notes: Notes) -> DesignRows:
        """Return the rows of new data; a count with no exposure is for one unit."""
        study = self.fit.study
        table, covariates, offset, complete = study.design.rows(new, notes)
        scope = Scope(table, None, caller_namespace())
        running = grouping.column("running", study.axis.name, scope, MissingRows())
        known = running.notna().to_numpy()
        x = np.zeros(len(table))
        x[known] = study.axis.offsets_of_new(readable(running[known], notes))
        size = np.where(complete & known, 1.0, np.nan)
        if study.exposure_name in table and not self._is_share:
            name = study.exposure_name
            size *= columns.as_numbers(table[name], name, notes)
        above = x >= 0 if study.above[study.x == 0].all() else x > 0
        return self._rows(table.index, x, above, covariates[:, 1:], offset, size)

    def observed(self) -> Floats:
        """Return the response on the scale of the fitted values."""
        study = self.fit.study
        trials = study.exposure if self._is_share and study.exposure is not None else 1
        return np.asarray((study.y + self._offset) / trials)[None]

    def confidence(self) -> PivotInterval:
        """Return that of the coefficients."""
        if (found := self.fit.coefficient_confidence()) is None:
            raise ObstatError(
                "the honest interval is for the jump alone, so a prediction has no "
                "`interval`; drop it, or fit with method='local' or 'gam'"
            )
        return found

    @property
    def _is_share(self) -> bool:
        return self.fit.settings.family in BINOMIAL

    @property
    def _offset(self) -> Floats | float:
        offset = self.fit.study.offset
        return 0.0 if offset is None else offset

    def _rows(
        self,
        index: pd.Index,
        x: Floats,
        above: np.ndarray,
        covariates: Floats,
        offset: Floats | float,
        size: Floats | float,
    ) -> DesignRows:
        below, beyond = self.fit.window
        inside = (x >= -below) & (x <= beyond)
        design = self.fit.design(x, above, covariates) * inside[:, None]
        return DesignRows(index, design, offset, np.where(inside, size, np.nan))
