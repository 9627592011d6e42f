"""What every result of ``obstat.rdd`` has."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.discontinuity.checks.result import Checks
from obstat.discontinuity.preparation import DiscontinuityFit
from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.inference.pivot_interval import PivotInterval
from obstat.native import Floats
from obstat.report import numbers, ratios
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Discontinuity(Result):
    """The effect of a treatment at a cutoff; `obstat.rdd` makes one.

    Under a count or binomial family, ``params`` are logarithms of ratios.

    Examples
    --------
    >>> import obstat
    >>> daily = obstat.datasets.traffic_cohort()
    >>> fit = obstat.rdd("offences ~ notified", daily, exposure="drivers", donut=3,
    ...                  family="quasipoisson")
    >>> fit.running, fit.cutoff, fit.design
    ('day', 0.0, 'sharp')
    """

    _confidence: PivotInterval
    _fits: Mapping[Any, DiscontinuityFit]

    @property
    def _fit(self) -> DiscontinuityFit:
        return next(iter(self._fits.values()))

    @property
    def running(self) -> str:
        """The name of the running variable."""
        return self._fit.study.axis.name

    @property
    def cutoff(self) -> float | pd.Timestamp:
        """The cutoff, as a number or a time."""
        return self._fit.study.axis.cutoff

    @property
    def family(self) -> str:
        """The outcome's family."""
        return self._fit.settings.family

    @property
    def design(self) -> str:
        """One of "sharp", "fuzzy", "sharp kink" and "fuzzy kink"."""
        kink = " kink" if self._fit.settings.shape.derivative else ""
        return ("sharp" if self._fit.study.direction else "fuzzy") + kink

    @property
    def effect(self) -> pd.DataFrame:
        """The treatment's row of `tidy`: treated less untreated, at the cutoff."""
        return self.tidy().iloc[[self._fit.place]].reset_index(drop=True)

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
                f"this {self.method} fit estimates a difference, not a ratio; use "
                "`effect`, or fit with method='gam' and family='poisson'"
            )
        return ratios.table(self.tidy(alpha), self.family)

    def checks(
        self, alpha: float | None = None, *, progress: bool | str = "auto"
    ) -> Checks:
        """Probe the design by refitting.

        The checks are placebo cutoffs, other bandwidths, wider donuts, the balance of
        each covariate, and a test for a jump in the running variable's density.

        Parameters
        ----------
        alpha : float, optional
            The level of each check; by default the fit's own.
        progress : "auto" or bool
            Whether to show a progress bar.

        Returns
        -------
        Checks
            Print it, or use ``flagged``, ``tidy()``, ``plot()``.
        """
        grouped, work = None not in self._fits, options.work(None, progress)
        return Checks.of(self._fits, grouped, self._spec.level(alpha), work)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw binned raw rates, the adjusted trends with bands, and the donut."""
        from obstat.discontinuity.plot import plot_fit

        return plot_fit(self._fit, self._title(), self.alpha, ax)

    @property
    def _ratios(self) -> Floats:
        # Those behind the p-values, which a local fit corrects for bias.
        return self._confidence.spread.ratios(0.0)

    @property
    def _ratio(self) -> str:
        return "odds ratio" if self.family == "binomial" else "rate ratio"

    def _title(self) -> str:
        outcome = self._fit.study.y_name
        return f"{self.design.capitalize()} regression discontinuity: {outcome}"

    @abstractmethod
    def _own_facts(self) -> list[tuple[str, str]]: ...

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        study, donut = self._fit.study, self._fit.settings.donut
        facts = [("Running variable", self.running), ("Cutoff", study.axis.shown)]
        if study.direction:
            facts.append(("Treated", "above" if study.direction > 0 else "below"))
        if donut:
            facts.append(
                ("Donut", f"{donut:g}" + (" days" if study.axis.in_days else ""))
            )
        if study.exposure is not None:
            facts.append(("Exposure", study.exposure_name))
        if study.clusters is not None:
            facts.append(("Errors", "clustered"))
        return facts + self._own_facts()

    def _details(self) -> dict[str, Any]:
        names = ("design", "family", "running", "cutoff")
        shared = {name: getattr(self, name) for name in names}
        return {**shared, "donut": self._fit.settings.donut}

    def _lead(self, alpha: float) -> str:
        study, row = self._fit.study, self.tidy(alpha).iloc[self._fit.place]
        limits, subject = (row.conf_low, row.conf_high), study.y_name
        if self.family == "gaussian":
            error = 10 * row.std_error
            size, *shown = (numbers.resolved(v, error) for v in (row.estimate, *limits))
            subject += (
                f" per unit of {study.exposure_name}"
                if study.exposure is not None
                else ""
            )
            if self.design == "sharp kink":
                subject = f"the slope of {subject}"
            # A fall keeps its sign, to agree with its interval.
            detail, falls = "", "changes"
        else:
            with np.errstate(over="ignore"):
                ratio, *others = np.exp([row.estimate, *limits])
            size, shown = (
                f"{100 * abs(ratio - 1):,.1f}%",
                [ratio_text(v) for v in others],
            )
            subject = f"the {self._ratio.split()[0]} of {subject}"
            detail, falls = f"{self._ratio} {ratio_text(ratio)}, ", "lowers"
        cause = study.treatment_name
        if not study.direction:
            cause, size = (
                f"one unit of {cause}",
                f"{size} among those whom the cutoff moves",
            )
        regularisation = (
            "" if row.p_value < alpha else " The interval includes no effect."
        )
        return (
            f"At {self.running} = {study.axis.shown}, {cause} "
            f"{falls if row.estimate < 0 else 'raises'} {subject} by {size} "
            f"({detail}{numbers.percent(alpha)} interval {shown[0]} to {shown[1]})."
            f"{regularisation}"
        )

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        (rows,) = super()._tables(alpha)
        if self.family == "gaussian":
            return [rows]
        head, ratios = rows[0], self.rate_ratios(alpha)
        out = [["", self._ratio, *head[-2:], "p-value", "log ratio", "std err"]]
        for term, *values, p_value in ratios.itertuples():
            p_text = f"{p_value:.3f}" if p_value >= 0.001 else "<0.001"
            logs = self.params[term], self.bse[term]
            shown = (numbers.resolved(v, 10 * logs[1]) for v in logs)
            out.append([term, *map(ratio_text, values), p_text, *shown])
        return [out]


def ratio_text(ratio: float) -> str:
    """Format a ratio, which is mostly near 1."""
    return f"{ratio:.3f}" if 0.01 <= ratio < 1000 else f"{ratio:.3g}"
