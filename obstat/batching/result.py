"""What ``obstat.ci`` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.frames.sample import KeptSample
from obstat.inference.dependence.base import Batches, Memory
from obstat.inference.pivot_interval import PivotInterval
from obstat.report import numbers
from obstat.report.prediction import FormulaPredictor
from obstat.report.regression import RegressionMembers
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BatchResult(RegressionMembers, Result):
    """An interval from batches of a series; `obstat.ci` makes one.

    Attributes
    ----------
    beta : float
        The share of the rows in one batch, or 0 under the small-batch rule.
    family : str
        The family of a generalised linear model, and otherwise "gaussian".

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import nile
    >>> fit = obstat.ci("volume ~ 1", nile.load_pandas().data, method="OB-I")
    >>> fit.batch_size, fit.n_batches, round(fit.critical_value(), 3)
    (25, 76, 2.449)
    """

    beta: float
    family: str = "gaussian"
    _confidence: PivotInterval
    _predictor: FormulaPredictor | None = None
    _label: str
    _sample: KeptSample
    _locates: bool
    _batches: Batches
    _rows_per_block: float = 1

    @property
    def sigma2(self) -> pd.Series:
        """The long-run variance of each estimate: ``nobs * bse**2``."""
        with np.errstate(over="ignore", under="ignore"):
            return self._series(self.nobs * self._spread.errors * self._spread.errors)

    @property
    def batch_size(self) -> int:
        """The rows in one batch."""
        return round(self._batches.windows.size * self._rows_per_block)

    @property
    def n_batches(self) -> int:
        """The number of batches."""
        return len(self._batches.windows.starts)

    @property
    def offset(self) -> float:
        """The rows from the start of one batch to the next, on average."""
        starts = self._batches.windows.starts
        if isinstance(starts, range):
            return starts.step * self._rows_per_block
        return int(starts[-1]) * self._rows_per_block / (len(starts) - 1)

    def critical_value(self, alpha: float | None = None) -> float:
        """Return the number of standard errors from the centre to a finite limit.

        Under "auto" and subsampling that differs by side and by parameter; this is
        the largest.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        low, high = self._confidence.pivot.points(self._spec.tail(alpha))
        above = -float(np.min(low))
        below = float(np.max(high))
        return {"less": above, "greater": below}.get(
            self.alternative, max(above, below)
        )

    def batch_estimates(self) -> pd.DataFrame:
        """Return each batch's estimate, in a frame indexed by its first row.

        Where the batches were not refitted, these are the estimates to first order.
        """
        sample = self._sample.open()
        first_rows = sample.rows.take(np.asarray(self._batches.windows.starts))
        return pd.DataFrame(
            self._batches.values.estimates(sample).T, first_rows, list(self._names)
        )

    def plot(
        self, ax: "Axes | None" = None, *, term: str | None = None, series: bool = True
    ) -> "Axes":
        """Draw the series, the batch estimates and the interval.

        A regression whose batches were not refitted shows instead the data, the fitted
        values and, for a step, what they would be without it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw one parameter. By default a new figure has a panel for each
            of the first eight.
        term : str, optional
            The one parameter to draw.
        series : bool
            Pass False to leave out the series, whose range can dwarf the interval.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel.
        """
        from obstat.batching.plot import plot_batches

        places = self._places(term)
        sample = self._sample.open()
        if not self._batches.refitted and self._predictor and term is None:
            from obstat.batching.regression_plot import plot_fit

            title = self._label[0].upper() + self._label[1:]
            return plot_fit(self._predictor, title, series, ax)
        return plot_batches(
            self.tidy().iloc[places],
            self._batches.values.estimates(sample)[places],
            sample,
            self._batches.windows,
            self._title()
            if self.method == "auto"
            else f"{self.method} interval: {self._label}",
            self.alpha,
            series and self._locates,
            ax,
        )

    def _title(self) -> str:
        family = "Subsampling" if self.method == "subsampling" else "Overlapping-batch"
        return f"{family} interval: {self._label}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        facts = [
            ("Critical value", f"{self.critical_value(alpha):.4f}"),
            ("Beta", f"{self.beta:.4g}"),
            ("Batch size", f"{self.batch_size:,}"),
            ("Batches", f"{self.n_batches:,}"),
            ("Offset", f"{round(self.offset, 2):,}"),
        ]
        words = {True: "yes", False: "no"}
        for name, value in self._batches.settings.items():
            facts.append(
                (
                    name.capitalize(),
                    words[value] if isinstance(value, bool) else str(value),
                )
            )
        # Subsampling has no one critical value to show.
        return facts[1:] if self.method == "subsampling" else facts

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        return [*super()._tables(alpha), *self._ratio_tables(alpha)]

    def _details(self) -> dict[str, Any]:
        return {
            "statistic": self._label,
            "beta": self.beta,
            "batch_size": self.batch_size,
            "n_batches": self.n_batches,
            "offset": self.offset,
            "critical_value": self.critical_value(),
            **self._batches.settings,
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AutoResult(BatchResult):
    """A `BatchResult` of method="auto", with what that measured for each parameter."""

    _memory: Memory

    @property
    def ess(self) -> pd.Series:
        """The number of independent rows that would be as informative.

        It is a lower bound for a statistic with no formula for each row's influence.
        """
        return self._series(self._memory.ess)

    @property
    def pieces(self) -> pd.Series:
        """The series' length in autocorrelation times, which noise does not raise."""
        return self._series(np.minimum(self._memory.shape.pieces, self.nobs))

    @property
    def skewness(self) -> pd.Series:
        """The skewness of the estimate."""
        return self._series(self._memory.shape.skew)

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        size = ("over " if self._memory.is_lower_bound else "") + numbers.count(
            self.ess.min()
        )
        name = (
            "Effective sample size" if len(self._names) == 1 else "Least effective size"
        )
        return [(name, size), *super()._facts(alpha)]

    def _details(self) -> dict[str, Any]:
        return {
            **super()._details(),
            "ess": self.ess.min(),
            "pieces": self.pieces.min(),
        }
