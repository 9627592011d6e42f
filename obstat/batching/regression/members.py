"""The members that a result of ``ci`` has as a regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.batching.regression.prediction import ResponseScale
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Data
from obstat.frames.sample import KeptSample
from obstat.functionals.regression.linearisation import design_of
from obstat.native import Floats
from obstat.report import ratios
from obstat.report.result import Result

if TYPE_CHECKING:
    _Base = Result
else:
    _Base = object

MAX_INTERVALS, _AT_ONCE = 20_000, 100


class NoFittedValues(ObstatError, AttributeError):
    """The statistic is no regression, so ``hasattr`` is False for what one has."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Predictive(_Base):
    """The part of a `Result` that gives fitted values, if it is of a regression."""

    family: str = "gaussian"
    _label: str
    _sample: KeptSample
    _predictor: ResponseScale | None = None

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """Each row's fitted value; a frame if there are several responses.

        It is an expected count under a count family, and a probability under
        "binomial".
        """
        data = self._sample.open()
        return self._by_row(
            self._regression.fitted(data, self._spread.centre), data.rows
        )

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response less `fittedvalues`; under "binomial", the share less those."""
        data, predictor = self._sample.open(), self._regression
        fitted = predictor.fitted(data, self._spread.centre)
        return self._by_row(predictor.observed(data, len(fitted)) - fitted, data.rows)

    @explaining_keywords
    def predict(
        self,
        new: Data | None = None,
        *,
        interval: bool = False,
        alpha: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the response's mean, or its quantile, on each row.

        Parameters
        ----------
        new : DataFrame or dict of columns, optional
            Rows with the regressors; by default those that were fitted. lag() reads the
            rows above in it. A count is for the exposure in the column of that name or,
            if there is none, for one unit.
        interval : bool
            Give ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``. The
            interval is for the mean, and not for a new observation.
        alpha : float, optional
            One less the confidence level; by default the fit's own.

        Returns
        -------
        Series or DataFrame
            With the index of ``new``. A row with a missing value gets NaN.

        Examples
        --------
        >>> import obstat
        >>> from statsmodels.datasets import nile
        >>> fit = obstat.ci("volume ~ I(year > 1898)", nile.load_pandas().data)
        >>> fit.predict({"year": [1890, 1950]}).round().tolist()
        [1098.0, 850.0]
        """
        predictor, notes, alpha = self._regression, Notes(), self._spec.level(alpha)
        if new is None:
            data = self._sample.open()
            index, x = data.rows, design_of(data)[0]
            offset, size = (
                np.broadcast_to(v, len(x)) for v in (predictor.offset, predictor.size)
            )
        else:
            index, x, offset, size = predictor.rows(new, notes)
        notes.issue()
        linear = self._spread.centre.reshape(-1, x.shape[1]) @ x.T + offset
        with np.errstate(over="ignore"):
            estimate = size * predictor.mean(linear)
        if not options.flag("interval", interval):
            return self._by_row(estimate, index)
        if len(linear) > 1:
            raise ObstatError("`interval` takes one response; fit them one at a time")
        errors, limits = self._linear_limits(x, alpha)
        with np.errstate(all="ignore"):
            low, high = np.sort(size * predictor.mean(limits.T + offset), axis=0)
            step = 1e-4 * errors
            error = (
                size
                * np.abs(
                    predictor.mean(linear[0] + step) - predictor.mean(linear[0] - step)
                )
                / 2e-4
            )
        table = {"estimate": estimate[0], "std_error": error}
        return pd.DataFrame(table | {"conf_low": low, "conf_high": high}, index)

    def rate_ratios(self, alpha: float | None = None) -> pd.DataFrame:
        """Return each term's ratio, ``conf_low``, ``conf_high`` and ``p_value``.

        The first column is ``rate_ratio``, or ``odds_ratio`` for a binomial family.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        if self.family == "gaussian":
            raise ObstatError(
                f"the {self._label} estimates no log ratios; fit with family='poisson' "
                "or 'binomial', or use transform()"
            )
        return ratios.table(self.tidy(alpha), self.family)

    @property
    def _regression(self) -> ResponseScale:
        if self._predictor is None:
            raise NoFittedValues(
                f"this {self._label} has no fitted values; only means, quantiles and "
                "their regressions on data in memory do"
            )
        return self._predictor

    def _by_row(self, values: Floats, index: pd.Index) -> pd.Series | pd.DataFrame:
        names = list(self._sample.names[: len(values)])
        frame = pd.DataFrame(values.T, index.copy(), names)
        return frame if len(names) > 1 else frame.iloc[:, 0]

    def _linear_limits(self, x: Floats, alpha: float) -> tuple[Floats, Floats]:
        """Return the standard error and the limits of each row of ``x @ params``."""
        distinct, places = np.unique(x, axis=0, return_inverse=True)
        if len(distinct) > MAX_INTERVALS:
            raise ObstatError(
                f"{len(distinct):,} different rows pass the limit of {MAX_INTERVALS:,} "
                "intervals; pass fewer rows as `new`, or drop `interval`"
            )
        errors, limits = [], []
        for first in range(0, len(distinct), _AT_ONCE):
            spread, confidence = self._combined(distinct[first : first + _AT_ONCE])
            errors.append(spread.errors)
            limits.append(np.column_stack(confidence.limits(self._spec.tail(alpha))))
        out = np.concatenate(limits)[places.ravel()]
        if self.alternative != "two-sided":
            out[:, int(self.alternative == "greater")] = (
                np.inf if self.alternative == "greater" else -np.inf
            )
        return np.concatenate(errors)[places.ravel()], out

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        tables = super()._tables(alpha)
        if self.family != "gaussian" and len(self._names) > 1:
            tables.append(ratios.rows(self.rate_ratios(alpha), self._head(alpha)))
        return tables
