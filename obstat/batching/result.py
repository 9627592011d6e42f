"""What ``obstat.ci`` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.frames import options
from obstat.frames.sample import KeptSample, Sample
from obstat.functionals.base import Functional, Windows
from obstat.native import Floats
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BatchResult(Result):
    """An overlapping-batch interval; `obstat.ci` makes one.

    Attributes
    ----------
    beta : float
        The share of the rows in one batch, or 0 under the small-batch rule.
    weight : str or None
        OB-III's weight: "constant", "quadratic" or "custom".

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import nile
    >>> fit = obstat.ci("volume ~ 1", nile.load_pandas().data, method="OB-I")
    >>> fit.batch_size, fit.n_batches, round(fit.critical_value(), 3)
    (25, 76, 2.449)
    """

    beta: float
    weight: str | None
    _statistic: Functional
    _sample: KeptSample
    _windows: Windows
    _origin: Floats

    @property
    def sigma2(self) -> pd.Series:
        """The long-run variance of each estimate: ``nobs * bse**2``."""
        with np.errstate(over="ignore", under="ignore"):
            return self._series(self.nobs * self._errors * self._errors)

    @property
    def batch_size(self) -> int:
        """The rows in one batch."""
        return self._windows.size

    @property
    def n_batches(self) -> int:
        """The number of batches."""
        return len(self._windows.starts)

    @property
    def offset(self) -> float:
        """The rows from the start of one batch to the next, on average."""
        starts = self._windows.starts
        if isinstance(starts, range):
            return starts.step
        return int(starts[-1]) / (len(starts) - 1)

    def critical_value(self, alpha: float | None = None) -> float:
        """Return the number of standard errors from the centre to a finite end.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        return float(self._law.isf(self._question.tail(alpha)))

    def batch_estimates(self) -> pd.DataFrame:
        """Compute each batch's estimate, in a frame indexed by its first row."""
        sample = self._sample.open()
        first_rows = sample.rows.take(np.asarray(self._windows.starts))
        return pd.DataFrame(self._estimates(sample).T, first_rows, list(self._names))

    def plot(
        self, ax: "Axes | None" = None, *, term: str | None = None, series: bool = True
    ) -> "Axes":
        """Draw the series, the batch estimates and the interval.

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

        places = list(range(len(self._names)))
        if term is not None:
            places = [self._names.index(options.choice("term", term, self._names))]
        sample = self._sample.open()
        return plot_batches(
            self.tidy().iloc[places],
            self._estimates(sample)[places],
            sample,
            self._windows,
            f"{self.method} interval: {self._statistic.label}",
            self.alpha,
            series,
            ax,
        )

    def _estimates(self, sample: Sample) -> Floats:
        chunks = self._statistic.windows(sample, self._windows, self._origin)
        return np.hstack(list(chunks)) + self._origin[:, None]

    def _title(self) -> str:
        return f"Overlapping-batch interval: {self._statistic.label}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        facts = [
            ("Critical value", f"{self.critical_value(alpha):.4f}"),
            ("Beta", f"{self.beta:.4g}"),
            ("Batch size", f"{self.batch_size:,}"),
            ("Batches", f"{self.n_batches:,}"),
            ("Offset", f"{round(self.offset, 2):,}"),
        ]
        return [*facts, ("Weight", self.weight)] if self.weight else facts

    def _details(self) -> dict[str, Any]:
        return {
            "statistic": self._statistic.label,
            "beta": self.beta,
            "batch_size": self.batch_size,
            "n_batches": self.n_batches,
            "offset": self.offset,
            "critical_value": self.critical_value(),
        }
