"""The result of an interrupted time series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.discontinuity.results.base import Discontinuity
from obstat.report import numbers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SegmentedResult(Discontinuity):
    """A `Discontinuity` from smooth="linear".

    The parameters are the untreated level at the cutoff, the change in level, the
    untreated slope, the change in slope, and then the covariates.
    """

    def _title(self) -> str:
        return f"Interrupted time series: {self._fit.study.y_name}"

    def _own_facts(self) -> list[tuple[str, str]]:
        return [("Family", self.family), ("Smooth", "linear")]

    def _details(self) -> dict[str, Any]:
        return super()._details() | self._fit.details()

    def _lead(self, alpha: float) -> str:
        row = self.tidy(alpha).iloc[3]
        axis = self._fit.study.axis
        values = np.array([row.estimate, row.conf_low, row.conf_high])
        error = 10 * row.std_error
        sign = ""
        if self.family != "gaussian":
            values = 100 * np.expm1(np.minimum(values, 700))
            error = 100 * error
            sign = "%"
        size, low, high = (numbers.resolved(v, error) + sign for v in values)
        unit = "a day" if axis.in_days else f"per unit of {axis.name}"
        return (
            f"{super()._lead(alpha)} It changes the slope by {size} {unit} "
            f"({numbers.percent(alpha)} interval {low} to {high})."
        )
