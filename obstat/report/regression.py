"""The members that a result has as a regression, whichever function made it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Data
from obstat.inference.rescaling import combination
from obstat.native import Floats
from obstat.report import ratios
from obstat.report.prediction import DesignRows, Predictor
from obstat.report.result import Result

if TYPE_CHECKING:
    _Base = Result
else:
    _Base = object

MAX_INTERVALS = 20_000
_AT_ONCE = 100
# The step of the delta method's difference quotient, in standard errors.
_STEP = 1e-4


class NoFittedValues(ObstatError, AttributeError):
    """The statistic is no regression, so ``hasattr`` is False for what one has."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionMembers(_Base):
    """The part of a `Result` that gives fitted values, if it is of a regression."""

    _predictor: Predictor | None = None

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """Each row's fitted value; a frame for several responses or quantiles.

        It is an expected count under a count family, and a probability under
        "binomial".
        """
        return self.predict()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response less `fittedvalues`; under "binomial", the share less those."""
        predictor = self._regression
        rows = predictor.own_rows()
        return self._by_row(
            predictor.observed() - predictor.predicted(rows), rows.index
        )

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
            With the index of ``new``. A row with a missing value gets NaN. Several
            responses or quantiles have a column each, or a level of columns each.

        Examples
        --------
        >>> import obstat
        >>> from statsmodels.datasets import nile
        >>> fit = obstat.ci("volume ~ I(year > 1898)", nile.load_pandas().data)
        >>> fit.predict({"year": [1890, 1950]}).round().tolist()
        [1098.0, 850.0]
        """
        predictor = self._regression
        alpha = self._spec.level(alpha)
        notes = Notes()
        rows = predictor.own_rows() if new is None else predictor.new_rows(new, notes)
        notes.issue()
        if not options.flag("interval", interval):
            return self._by_row(predictor.predicted(rows), rows.index)
        tables = {
            name: self._with_limits(predictor, place, rows, alpha)
            for place, name in enumerate(predictor.names)
        }
        return pd.concat(tables, axis=1) if len(tables) > 1 else tables.popitem()[1]

    def rate_ratios(self, alpha: float | None = None) -> pd.DataFrame:
        """Return each term's ratio, ``conf_low``, ``conf_high`` and ``p_value``.

        The first column is ``rate_ratio``, or ``odds_ratio`` for a binomial family.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        if self._family == "gaussian":
            raise ObstatError(self._no_ratios)
        return ratios.table(self.tidy(alpha), self._family)

    @property
    def _family(self) -> str:
        return getattr(self, "family", "gaussian")

    @property
    def _subject(self) -> str:
        return getattr(self, "_label", "fit")

    @property
    def _no_ratios(self) -> str:
        return (
            f"the {self._subject} estimates no log ratios; fit with family='poisson' "
            "or 'binomial', or use transform()"
        )

    @property
    def _regression(self) -> Predictor:
        if self._predictor is None:
            raise NoFittedValues(
                f"this {self._subject} has no fitted values; only means, quantiles and "
                "their regressions on data in memory do"
            )
        return self._predictor

    def _by_row(self, values: Floats, index: pd.Index) -> pd.Series | pd.DataFrame:
        frame = pd.DataFrame(values.T, index.copy(), list(self._regression.names))
        return frame if len(values) > 1 else frame.iloc[:, 0]

    def _with_limits(
        self, predictor: Predictor, place: int, rows: DesignRows, alpha: float
    ) -> pd.DataFrame:
        """Map the limits of one linear predictor through the inverse link."""
        errors, limits = self._linear_limits(predictor, place, rows.x, alpha)
        linear = predictor.linear(rows)[place]
        step = _STEP * errors
        with np.errstate(all="ignore"):
            low, high = np.sort(
                rows.size * predictor.mean(limits + rows.offset), axis=0
            )
            rise = predictor.mean(linear + step) - predictor.mean(linear - step)
            table = {
                "estimate": rows.size * predictor.mean(linear),
                "std_error": rows.size * np.abs(rise) / (2 * _STEP),
            }
        return pd.DataFrame(table | {"conf_low": low, "conf_high": high}, rows.index)

    def _linear_limits(
        self, predictor: Predictor, place: int, x: Floats, alpha: float
    ) -> tuple[Floats, Floats]:
        """Return the standard error, and the (2, rows) limits, of each linear part."""
        own = predictor.confidence()
        distinct, places = np.unique(x, axis=0, return_inverse=True)
        if len(distinct) > MAX_INTERVALS:
            raise ObstatError(
                f"{len(distinct):,} different rows pass the limit of {MAX_INTERVALS:,} "
                "intervals; pass fewer rows as `new`, or drop `interval`"
            )
        errors = np.zeros(len(distinct))
        limits = np.zeros((2, len(distinct)))
        used = np.flatnonzero(distinct.any(axis=1))
        for first in range(0, len(used), _AT_ONCE):
            some = used[first : first + _AT_ONCE]
            weights = np.kron(np.eye(len(predictor.names))[place], distinct[some])
            spread, confidence = (
                (own.spread.combined(weights)[0], combination(own, weights))
                if own
                else self._combined(weights)
            )
            errors[some] = spread.errors
            limits[:, some] = confidence.limits(self._spec.tail(alpha))
        if self.alternative == "less":
            limits[0] = -np.inf
        if self.alternative == "greater":
            limits[1] = np.inf
        return errors[places.ravel()], limits[:, places.ravel()]

    def _ratio_tables(self, alpha: float) -> list[list[list[str]]]:
        """Return the summary's table of rate ratios, if there are any."""
        if self._family == "gaussian" or len(self._names) < 2:
            return []
        return [ratios.rows(self.rate_ratios(alpha), self._head(alpha))]
