"""The statsmodels-like face that every result shares."""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from obstat.frames import options
from obstat.native import Floats
from obstat.report import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary


class Law(Protocol):
    """A symmetric law of (estimate - truth) / standard error."""

    def sf(self, x: Any) -> Any:
        """Return the probability of a value above ``x``."""

    def isf(self, q: Any) -> Any:
        """Return the value with probability ``q`` above it."""


@dataclass(frozen=True)
class Question:
    """What the user asked of the interval."""

    alpha: float = 0.05
    alternative: str = "two-sided"
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def checked(cls, alpha: Any, alternative: Any, bounds: Any = None) -> "Question":
        """Check the options."""
        return cls(
            options.probability("alpha", alpha),
            options.choice("alternative", alternative, options.ALTERNATIVES),
            options.bounds(bounds),
        )

    def level(self, alpha: float | None) -> float:
        """Return ``alpha``, or the one asked for at first."""
        return self.alpha if alpha is None else options.probability("alpha", alpha)

    def tail(self, alpha: float | None) -> float:
        """Return the probability beyond one finite end of the interval."""
        return self.level(alpha) / (2 if self.alternative == "two-sided" else 1)


class Printable(ABC):
    """Shows its summary in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> "Summary":
        """Return the tables and notes."""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Printable):
    """Estimates with their uncertainty. It never changes: each Series is a copy.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    method : str
        The interval method.
    notes : tuple of str
        What was chosen automatically, rows dropped, and reasons for distrust.
    """

    nobs: int
    method: str
    notes: tuple[str, ...]
    _names: tuple[str, ...]
    _centre: Floats
    _errors: Floats
    _correlation: Floats
    _law: Law
    _question: Question

    @property
    def alpha(self) -> float:
        """One less the confidence level, wherever no other is given."""
        return self._question.alpha

    @property
    def alternative(self) -> str:
        """The side of the intervals and p-values: "two-sided", "less" or "greater"."""
        return self._question.alternative

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(np.clip(self._centre, *self._question.bounds))

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._series(self._ratios)

    @property
    def pvalues(self) -> pd.Series:
        """For each parameter, the smallest alpha whose interval leaves out zero."""
        return self._series(self._pvalues)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimates."""
        with np.errstate(over="ignore", under="ignore"):
            matrix = self._errors[:, None] * self._correlation * self._errors
        return pd.DataFrame(matrix, list(self._names), list(self._names))

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the intervals, with lower ends in column 0 and upper in column 1.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        return self._interval(*self._ends(self._question.tail(alpha)))

    def tidy(self, alpha: float | None = None) -> pd.DataFrame:
        """Return one row a parameter, with the column names of R's broom.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        interval = self.conf_int(alpha)
        columns = {
            "estimate": self.params,
            "std_error": self.bse,
            "statistic": self.tvalues,
            "p_value": self.pvalues,
            "conf_low": interval[0],
            "conf_high": interval[1],
        }
        values = {name: column.to_numpy() for name, column in columns.items()}
        return pd.DataFrame({"term": list(self._names), **values})

    def glance(self) -> pd.DataFrame:
        """Return one row that describes the fit."""
        shared = {"alpha": self.alpha, "alternative": self.alternative}
        row = {"method": self.method, "nobs": self.nobs, **self._details(), **shared}
        return pd.DataFrame([row])

    def summary(self, alpha: float | None = None) -> "Summary":
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        # Importing statsmodels takes longer than most fits.
        from obstat.report.summary import FactTable, Summary, Table

        level, tail = self._question.level(alpha), self._question.tail(alpha)
        low, high, test = {
            "two-sided": (tail, 1 - tail, "P>|t|"),
            "less": (0, 1 - tail, "P<t"),
            "greater": (tail, 1, "P>t"),
        }[self.alternative]
        rows = [["", "coef", "std err", "t", test, f"[{low:.8g}", f"{high:.8g}]"]]
        for row in self.tidy(alpha).itertuples():
            ends = row.estimate, row.std_error, row.conf_low, row.conf_high
            cells = [numbers.resolved(end, row.std_error) for end in ends]
            cells[2:2] = numbers.brief(row.statistic), f"{row.p_value:.3f}"
            rows.append([row.term, *cells])
        facts = [
            ("Method", self.method),
            ("Observations", f"{self.nobs:,}"),
            ("Interval", f"{numbers.percent(level)}, {self.alternative}"),
            *self._facts(level),
        ]
        return Summary([FactTable(facts, self._title()), Table(rows)], self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each estimate with its interval, and return the axes."""
        from obstat.report.plots import forest

        return forest(self.tidy().assign(model=self.method), self.alpha, ax)

    @abstractmethod
    def _title(self) -> str: ...

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        """Return what the summary's head shows of this kind of result."""
        return []

    def _details(self) -> dict[str, Any]:
        """Return what `glance` shows of this kind of result."""
        return {}

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, list(self._names), copy=True)

    @property
    def _ratios(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self._centre / self._errors

    def _ends(self, tail: float) -> tuple[Floats, Floats]:
        """Return lower and upper limits that each miss with probability ``tail``."""
        reach = self._law.isf(tail) * self._errors
        return self._centre - reach, self._centre + reach

    def _tails_at_zero(self) -> tuple[Floats, Floats]:
        """Return the tails beyond which zero lies under, and over, those limits."""
        under, over = self._law.sf(np.stack([self._ratios, -self._ratios]))
        # 0 / 0 is a zero-width interval at zero, which never leaves it out.
        return np.nan_to_num(under, nan=1), np.nan_to_num(over, nan=1)

    def _interval(self, low: Floats, high: Floats) -> pd.DataFrame:
        ends = np.column_stack([low, high])
        if self.alternative == "less":
            ends[:, 0] = -math.inf
        if self.alternative == "greater":
            ends[:, 1] = math.inf
        return pd.DataFrame(np.clip(ends, *self._question.bounds), list(self._names))

    @functools.cached_property
    def _pvalues(self) -> Floats:
        low, high = self._question.bounds
        out = np.ones(len(self._names))
        if not low <= 0 <= high:
            return 0 * out
        under, over = self._tails_at_zero()
        sides = 2 if self.alternative == "two-sided" else 1
        # An interval cut off at zero can leave it out on the other side only.
        if self.alternative != "less" and high > 0:
            out = np.minimum(out, sides * under)
        if self.alternative != "greater" and low < 0:
            out = np.minimum(out, sides * over)
        return out
