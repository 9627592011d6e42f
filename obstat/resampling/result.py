"""What ``obstat.bootstrap`` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.inference.order_statistics import OrderStatisticInterval
from obstat.report import numbers
from obstat.report.regression import RegressionMembers
from obstat.report.result import Result
from obstat.resampling import review
from obstat.resampling.intervals import Intervals
from obstat.resampling.settings import INTERVALS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapResult(RegressionMembers, Result):
    """An interval from resamples; `obstat.bootstrap` makes one.

    Under the default interval, ``bse`` is the standard error behind it. Under a named
    one it is the standard deviation of the replicates. The p-values invert the
    interval, so they need not follow from ``tvalues``.

    Attributes
    ----------
    scheme, interval : str
        How rows were resampled, and the kind of interval. Under "auto", the notes say
        what was chosen for each parameter.
    block_size : float or None
        The rows in a block, or their mean number; columns under "asynchronous".
    n_resamples, n_failed : int
        The resamples drawn, and those left out because the statistic was undefined.
    seed : int or None
        The ``rng`` that repeats this result; None if a generator was passed.
    family : str
        The family of a generalised linear model, and otherwise "gaussian".

    Examples
    --------
    >>> import obstat
    >>> fit = obstat.bootstrap(range(20), n_resamples=99, interval="basic", rng=0)
    >>> fit.replicates.shape, fit.attained_level()
    ((99, 1), 0.96)
    """

    scheme: str
    interval: str
    block_size: float | None
    n_resamples: int
    n_failed: int
    seed: int | None
    family: str = "gaussian"
    _label: str
    _settings: tuple[tuple[str, Any], ...]
    _intervals: Intervals

    @property
    def replicates(self) -> pd.DataFrame:
        """The statistic on each resample, with a column for each parameter."""
        values = self._intervals.boot.replicates.values
        return pd.DataFrame(values, columns=list(self._names), copy=True)

    @property
    def bias(self) -> pd.Series:
        """The mean of the replicates less the estimate."""
        return self._series(self._intervals.boot.deviations.centre)

    @explaining_keywords
    def conf_int(
        self,
        alpha: float | None = None,
        *,
        interval: str | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Return the intervals, with lower limits in column 0 and upper in column 1.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        interval : str, optional
            Another kind than the fit's own. "bca" then runs its jackknife, and
            "studentized" runs the resamples again with their standard errors.
        simultaneous : bool
            Widen the intervals so that all hold at once with that confidence.
        """
        name = options.choice(
            "interval", self.interval if interval is None else interval, INTERVALS
        )
        self._intervals.check_count(name, self._spec.tail(alpha))
        with np.errstate(all="ignore"):
            chosen = self._intervals[name]
            limits = self._interval(chosen, alpha, simultaneous)
        # The summary's notes are not about this interval, so they cannot say it.
        text = None if name == self.interval else review.fallback(chosen, self._names)
        if text:
            notes = Notes()
            notes.warn(text)
            notes.issue()
        return limits

    def attained_level(self, alpha: float | None = None) -> float:
        """Return the confidence level that so many replicates give: at least as asked.

        Parameters
        ----------
        alpha : float, optional
            One less the level asked for; by default the fit's own.
        """
        tail = self._spec.tail(alpha)
        chosen = self._intervals[self.interval]
        attained = (
            chosen.attained(tail)
            if isinstance(chosen, OrderStatisticInterval)
            else tail
        )
        return 1 - self._spec.sides * attained

    def monte_carlo_error(self, alpha: float | None = None) -> pd.DataFrame:
        """Return how much each limit of `conf_int` varies from one seed to the next.

        It is a standard deviation, and halves when the resamples are quadrupled.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        limits = self.conf_int(alpha)
        tail = self._spec.tail(alpha)
        errors = self._intervals[self.interval].monte_carlo_errors(tail)
        pinned = limits.isin(self._spec.bounds)
        return pd.DataFrame(np.where(pinned, 0, np.column_stack(errors)), limits.index)

    def plot(self, ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
        """Draw a histogram of the replicates, with the estimate and the interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw one parameter. By default a new figure has a panel for each
            of the first eight.
        term : str, optional
            The one parameter to draw.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel.
        """
        from obstat.resampling.plot import plot_replicates

        places = self._places(term)
        values = self._intervals.boot.replicates.values.T[places]
        return plot_replicates(
            self.tidy().iloc[places], values, self._title(), self.alpha, ax
        )

    def _title(self) -> str:
        if self.interval == "auto":
            return f"Bootstrap interval: {self._label}"
        kind = "BCa" if self.interval == "bca" else self.interval.capitalize()
        return f"{kind} bootstrap interval: {self._label}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        facts = [("Scheme", self.scheme), ("Resamples", f"{self.n_resamples:,}")]
        if self.interval in ("percentile", "basic", "studentized"):
            facts.insert(
                0, ("Level attained", f"{100 * self.attained_level(alpha):.6g}%")
            )
        if self.n_failed:
            facts.append(("Left out", f"{self.n_failed:,}"))
        if self.block_size is not None:
            facts.append(("Block size", f"{round(self.block_size, 2):,.10g}"))
        for name, value in self._settings:
            text = f"{value:,}" if isinstance(value, int) else value
            facts.append((name.removeprefix("n_").replace("_", " ").capitalize(), text))
        return facts + ([("Seed", str(self.seed))] if self.seed is not None else [])

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        rows = [["", "bias", "MC err, lower limit", "MC err, upper limit"]]
        errors = self.monte_carlo_error(alpha).to_numpy()
        for name, bias, bse, pair in zip(
            self._names, self.bias, self.bse, errors, strict=True
        ):
            rows.append([name, *(numbers.resolved(x, bse) for x in (bias, *pair))])
        return [*super()._tables(alpha), *self._ratio_tables(alpha), rows]

    def _details(self) -> dict[str, Any]:
        return {
            "statistic": self._label,
            "scheme": self.scheme,
            "interval": self.interval,
            "n_resamples": self.n_resamples,
            "n_failed": self.n_failed,
            "block_size": self.block_size,
            **dict(self._settings),
            "attained_level": self.attained_level(),
            "seed": self.seed,
        }
