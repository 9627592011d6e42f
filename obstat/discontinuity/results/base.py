"""What every result of ``obstat.rdd`` has."""

import functools
import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.discontinuity import few_events
from obstat.discontinuity.checks import local_density
from obstat.discontinuity.checks.result import Checks
from obstat.discontinuity.prediction import DiscontinuityPredictor
from obstat.discontinuity.preparation import DiscontinuityFit
from obstat.discontinuity.reading.arrays import SIDES
from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.outcomes import BINOMIAL
from obstat.inference.bounded_bias import BiasedPivot, BiasedRatio
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.spec import IntervalSpec
from obstat.laws.student import StudentPivot
from obstat.report import numbers, ratios
from obstat.report.regression import RegressionMembers
from obstat.report.result import Contrast, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Discontinuity(RegressionMembers, Result):
    """The effect of a treatment at a cutoff; `obstat.rdd` makes one.

    Under a count or binomial family, ``params`` are logarithms of ratios. Fitted values
    are those of the GAM or the segmented lines. A local fit has them only within its
    bandwidth, and they are NaN elsewhere.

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

    @property
    def interval(self) -> str:
        """The effect's kind of interval: "honest", or the method's own."""
        if any(fit.honest for fit in self._fits.values()):
            return "honest"
        settings = self._fit.settings
        return (
            "robust"
            if settings.method == "local"
            else "batches"
            if settings.linear
            else "bayesian"
        )

    @property
    def curvature(self) -> float | None:
        """The honest interval's bound on the trend's second derivative, or None.

        It is on the scale of ``params``, per squared unit of the running variable.
        Over subgroups it is the largest.
        """
        return max(
            (f.honest.curvature for f in self._fits.values() if f.honest), default=None
        )

    def density_test(self) -> Contrast:
        """Test whether the rows bunch on one side of the cutoff.

        Returns
        -------
        Contrast
            The density of the running variable "below" and "above" the cutoff, and the
            "difference", whose p-value is the test's.

        References
        ----------
        .. [1] Cattaneo, M. D., Jansson, M. and Ma, X. (2020). Simple local polynomial
           density estimators. Journal of the American Statistical Association 115.
        """
        studies = [fit.study for fit in self._fits.values()]
        if studies[0].exposure is not None:
            raise ObstatError(
                "the rows are cells with an exposure, so they have no density to test; "
                "checks() tests the total exposure for a jump"
            )
        x, above = (
            np.concatenate([getattr(s, n) for s in studies]) for n in ("x", "above")
        )
        counted = [study.counts for study in studies if study.counts is not None]
        counts = np.concatenate(counted) if counted else None
        found = local_density.jump(x, above, self.running, counts)
        spread = found.spread.combined(np.array([[1, 0], [0, 1], [-1, 1.0]]))[0]
        return Contrast(
            nobs=sum(study.nobs for study in studies),
            method="local polynomial",
            notes=(
                "The bandwidths are {:.5g} below the cutoff and {:.5g} above.".format(
                    *found.h
                ),
            ),
            constraints=(),
            _names=("below", "above", "difference"),
            _spread=spread,
            _confidence=PivotInterval(spread, StudentPivot()),
            _spec=IntervalSpec(self.alpha),
            _heading=f"Density of {self.running} at the cutoff",
        )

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
        grouped = None not in self._fits
        work = options.work(None, progress)
        return Checks.of(self._fits, grouped, self._spec.level(alpha), work)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw binned raw rates, the adjusted trends with bands, and the donut.

        A new figure of a fuzzy design has a second panel, for the treatment.
        """
        from obstat.discontinuity.plot import plot_fit

        return plot_fit(self._fit, self._title(), self.alpha, ax)

    def plot_density(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a histogram of the running variable, with no bin across the cutoff."""
        from obstat.discontinuity.plot import plot_density
        from obstat.report import plots

        studies = [fit.study for fit in self._fits.values()]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(study, name) for study in studies])
            for name in ("x", "y", "exposure", "counts")
            if getattr(studies[0], name) is not None
        }
        (ax,) = plots.panels(ax)
        plot_density(replace(studies[0], **joined), ax)
        ax.set_title(plots.plain(f"Density of {self.running}", 70))
        return ax

    @functools.cached_property
    def _regression(self) -> DiscontinuityPredictor:
        return DiscontinuityPredictor.of(self._fit)

    @property
    def _no_ratios(self) -> str:
        return (
            f"this {self.method} fit estimates a difference, not a ratio; use "
            "`effect`, or fit with method='gam' and family='poisson'"
        )

    @property
    def _ratio(self) -> str:
        return "odds ratio" if self.family in BINOMIAL else "rate ratio"

    def _title(self) -> str:
        outcome = self._fit.study.y_name
        return f"{self.design.capitalize()} regression discontinuity: {outcome}"

    @abstractmethod
    def _own_facts(self) -> list[tuple[str, str]]: ...

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        study = self._fit.study
        donut = self._fit.settings.donut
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
        if self.interval == "honest":
            facts.append(("Effect", "honest local linear"))
        if (honest := self._fit.honest) and None in self._fits:
            given = (
                "" if self._fit.settings.curvature[0] is not None else " (estimated)"
            )
            widths = " and ".join(dict.fromkeys(f"{h:.4g}" for h in honest.h))
            facts += [
                ("Curvature", f"{honest.curvature:.3g}{given}"),
                ("Its bandwidth", widths),
                ("Worst bias", f"{honest.ratio.bias * honest.error:.3g}"),
            ]
        return facts + self._own_facts()

    def _details(self) -> dict[str, Any]:
        names = ("design", "family", "running", "cutoff")
        shared = {name: getattr(self, name) for name in names}
        shared |= {"donut": self._fit.settings.donut, "interval": self.interval}
        if (honest := self._fit.honest) and None in self._fits:
            widths = {
                f"honest_bandwidth_{s}": h for s, h in zip(SIDES, honest.h, strict=True)
            }
            shared |= {"curvature": honest.curvature, **widths}
        return shared

    def _as_result(
        self, rows: Mapping[str, tuple[float, float, BiasedRatio]]
    ) -> Result:
        """Return separate estimates, with their errors and ratios, as a result."""
        centre, errors, each = zip(*rows.values(), strict=True)
        spread = Spread(np.array(centre), np.array(errors), np.eye(len(rows)))
        fit = self._fit
        own = "robust" if fit.settings.method == "local" else "gam"
        effect = "honest" if fit.honest else own
        confidence = few_events.refined(
            PivotInterval(spread, BiasedPivot(each, self._spec.sides)),
            {place: fit.events for place, name in enumerate(rows) if name == effect},
        )
        return Contrast(
            nobs=self.nobs,
            method=self.method,
            notes=(),
            constraints=(),
            _names=tuple(rows),
            _spread=confidence.spread,
            _confidence=confidence,
            _spec=self._spec,
        )

    def _honest_rows(self) -> dict[str, tuple[float, float, BiasedRatio]]:
        honest = self._fit.honest
        return (
            {"honest": (honest.estimate, honest.error, honest.ratio)} if honest else {}
        )

    def _lead(self, alpha: float) -> str:
        study = self._fit.study
        row = self.tidy(alpha).iloc[self._fit.place].copy()
        # A local interval is corrected for bias, so its own estimate goes with it.
        row["estimate"] = self._confidence.spread.centre[self._fit.place]
        limits = (row.conf_low, row.conf_high)
        subject = study.y_name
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
            detail = ""
            falls = "changes"
        else:
            with np.errstate(over="ignore"):
                ratio, *others = np.exp([row.estimate, *limits])
            size = f"{100 * abs(ratio - 1):,.1f}%"
            shown = [ratio_text(v) for v in others]
            subject = f"the {self._ratio.split()[0]} of {subject}"
            detail = f"{self._ratio} {ratio_text(ratio)}, "
            falls = "lowers"
        cause = study.treatment_name
        if not study.direction:
            cause = f"one unit of {cause}"
            size = f"{size} among those whom the cutoff moves"
        verdict = "" if row.p_value < alpha else " The interval includes no effect."
        return (
            f"At {self.running} = {study.axis.shown}, {cause} "
            f"{falls if row.estimate < 0 else 'raises'} {subject} by {size} "
            f"({detail}{numbers.percent(alpha)} interval {shown[0]} to {shown[1]})."
            f"{verdict}"
        )

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        tidy = self.tidy(alpha)
        if (
            self._fit.honest
            and None in self._fits
            and self._fit.settings.method == "gam"
        ):
            name = self._fit.study.treatment_name
            own = self._fit.own
            rows = {f"{name}, by the GAM": own} if own else {}
            if rows := rows | self._fit.honest.stages:
                more = self._as_result(rows).tidy(alpha)
                place = self._fit.place + 1
                stages = more["term"].isin(list(self._fit.honest.stages))
                tidy = pd.concat([tidy[:place], more[~stages], tidy[place:]])
                if stages.any():
                    return [
                        self._table(tidy, alpha),
                        [self._head(alpha), *numbers.table_rows(more[stages])],
                    ]
        return [self._table(tidy, alpha)]

    def _table(self, tidy: pd.DataFrame, alpha: float) -> list[list[str]]:
        head = self._head(alpha)
        if self.family == "gaussian":
            return [head, *numbers.table_rows(tidy)]
        out = [["", self._ratio, *head[-2:], "p-value", "log ratio", "std err"]]
        logs = tidy.set_index("term")
        for term, *values, p_value in ratios.table(tidy, self.family).itertuples():
            p_text = f"{p_value:.3f}" if p_value >= 0.001 else "<0.001"
            estimate, error = logs.loc[term, ["estimate", "std_error"]]
            shown = (numbers.resolved(v, 10 * error) for v in (estimate, error))
            out.append([term, *(ratio_text(v, error) for v in values), p_text, *shown])
        return out


def ratio_text(ratio: float, error: float = 1.0) -> str:
    """Format a ratio, which is mostly near 1, to the digits that its error allows."""
    digits = min(max(math.ceil(-math.log10(error)), 3), 8) if 0 < error < 1 else 3
    return f"{ratio:.{digits}f}" if 0.01 <= ratio < 1000 else f"{ratio:.3g}"
