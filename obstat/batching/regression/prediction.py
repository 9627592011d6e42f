"""A regression's fitted values, and its predictions for new rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.frames.data import columns
from obstat.frames.fitted_design import FittedDesign
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimator, Functional
from obstat.functionals.regression.linearisation import Linearisable, design_of
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class ResponseScale:
    """From coefficients to the responses' scale: ``size * mean(x @ b + offset)``.

    Attributes
    ----------
    exposure
        The column of the exposure, if it has a name.
    trials
        What the response is divided by to compare it with a probability.
    """

    design: FittedDesign
    mean: Callable[[Floats], Any]
    offset: Floats | float
    size: Floats | float
    exposure: str | None
    trials: Floats | float

    @classmethod
    def of(
        cls, functional: Functional, statistic: Estimator, data: Sample, sample: Sample
    ) -> "ResponseScale | None":
        """Return it for a regression, or for a mean or a quantile of ``~ 1``."""
        if data.design is None:
            return None
        mean: Callable[[Floats], Any] | None = (
            np.positive if statistic.locates else None
        )
        if isinstance(statistic, Linearisable):
            mean = statistic.inverse_link()
        if mean is None:
            return None
        offset = data.design.subtracted
        offset = np.array(data.extras.get("offset", 0.0) if offset is None else offset)
        name = functional.needs.numbers.get("exposure")
        size, trials = np.array(data.extras.get("exposure", 1.0)), np.ones(())
        if getattr(statistic, "family", None) == "binomial":
            size, trials, name = trials, sample.extras["exposure"].copy(), None
        return cls(
            data.design,
            mean,
            offset,
            size,
            name if isinstance(name, str) else None,
            trials,
        )

    def fitted(self, data: Sample, values: Floats) -> Floats:
        """Return the fitted values of each response, as (responses, rows)."""
        x = design_of(data)[0]
        return self.size * self.mean(values.reshape(-1, x.shape[1]) @ x.T + self.offset)

    def observed(self, data: Sample, count: int) -> Floats:
        """Return the first ``count`` responses on the scale of the fitted values."""
        added = 0 if self.design.subtracted is None else self.design.subtracted
        with np.errstate(invalid="ignore"):
            return (np.array(data.y[:count]) + added) / self.trials

    def rows(self, new: Any, notes: Notes) -> tuple[Any, Floats, Floats, Floats]:
        """Return the index, design matrix, offsets and sizes; NaN sizes mark gaps."""
        table, x, offset, complete = self.design.rows(new, notes)
        size = np.where(complete, 1.0, np.nan)
        if self.exposure is not None and self.exposure in table:
            size *= columns.as_numbers(table[self.exposure], self.exposure, notes)
        return table.index, x, offset, size
