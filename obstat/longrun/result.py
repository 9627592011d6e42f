"""What ``obstat.lrvar`` returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.spec import IntervalSpec
from obstat.laws.student import StudentPivot
from obstat.longrun.reading.in_memory import KeptDraws
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.variance import quantiles_and_sd
from obstat.longrun.variance.analysis import Analysis, analyse
from obstat.longrun.variance.chains import Chains
from obstat.native import Floats
from obstat.report import numbers
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.longrun.diagnostics.result import Diagnosis

PRECISION, MAX_DERIVED_ENTRIES = 0.05, 500_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongRunResult(Result):
    """Means with Monte Carlo standard errors, in ``bse``; `obstat.lrvar` makes one.

    Attributes
    ----------
    n_chains : int
        The number of chains.
    burn_in : tuple of int
        The draws dropped from the start of each chain.

    Examples
    --------
    >>> import numpy as np, obstat
    >>> draws = np.random.default_rng(0).normal(size=(4, 1000, 2))  # simulated
    >>> fit = obstat.lrvar(draws)
    >>> fit.n_chains, fit.sigma2.shape, round(fit.ess_needed())
    (4, (2, 2), 7529)
    """

    n_chains: int
    burn_in: tuple[int, ...]
    _subject: str
    _settings: LongRunSettings
    _analysis: Analysis
    _rows_per_block: float
    _source: KeptDraws | Chains

    @property
    def sigma2(self) -> pd.DataFrame:
        """The long-run covariance matrix: ``nobs * cov_params()``."""
        with np.errstate(over="ignore"):
            return self.nobs * self.cov_params()

    @property
    def iact(self) -> pd.Series:
        """Each column's integrated autocorrelation time: sigma2 over its variance."""
        iact = self._analysis.iact
        return self._series(np.where(iact > 0, iact, np.nan))

    @property
    def ess(self) -> pd.Series:
        """Each column's effective sample size: ``nobs / iact``."""
        return self.nobs / self.iact

    @property
    def multi_ess(self) -> float:
        """The multivariate ESS of Vats, Flegal and Jones (2019); NaN with a note."""
        return self._analysis.multi_ess

    @property
    def batch_size(self) -> int:
        """The draws in one batch, or the lag at which a window ends."""
        return round(self._analysis.size * self._rows_per_block)

    @property
    def n_batches(self) -> int:
        """The number of batches."""
        return self._analysis.batches

    @property
    def lugsail(self) -> bool:
        """Whether lugsail's correction was made."""
        return bool(self._analysis.short)

    @property
    def df(self) -> float:
        """The degrees of freedom of the intervals' t distribution."""
        return self._analysis.degrees

    def ess_needed(
        self, precision: float = PRECISION, alpha: float | None = None
    ) -> float:
        """Return the multivariate ESS that gives a relative precision.

        Parameters
        ----------
        precision : float
            The size of the confidence region, as a share of the draws' spread.
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        from scipy import special

        p, level = max(self._analysis.dimension, 1), self._spec.level(alpha)
        volume = math.exp(2 / p * (math.log(2 / p) - math.lgamma(p / 2))) * math.pi
        eps = options.positive("precision", precision)
        return float(volume * special.chdtri(p, level)) / eps / eps

    def quantiles(
        self, q: float | Sequence[float] = (0.025, 0.5, 0.975)
    ) -> "LongRunResult":
        """Return each column's quantiles, with their own errors and ESS.

        Parameters
        ----------
        q : float or sequence of float
            The levels. A quantile is the smallest draw with that share at or below it.
        """
        levels = [options.probability("q", level) for level in options.points("q", q)]
        names = tuple(
            f"{name}: {100 * level:.10g}%" for name in self._names for level in levels
        )
        chains, notes = self._draws(len(names)), Notes()

        ignored = np.repeat(self._analysis.ignored, len(levels))

        def errors(shares: Chains) -> Floats:
            return _spread(
                shares, analyse(shares, names, self._settings, Notes(), ignored)
            ).errors

        values, series = quantiles_and_sd.of_quantiles(chains, levels, errors)
        fit = self._derived("quantiles", names, values, series, notes)
        tails = np.tile([min(level, 1 - level) for level in levels], len(self._names))
        rare = [
            n
            for n, count in zip(names, (fit.ess * tails).mask(ignored), strict=True)
            if count < 5
        ]
        tied = [n for n, error in zip(names, fit.bse, strict=True) if error == 0]
        if rare:
            notes.warn(
                f"Under 5 effective draws lie beyond {options.listing(rare)}, so the "
                "interval may miss too often."
            )
        if tied:
            notes.add(
                f"For {options.listing(tied)}, the draws around the quantile are tied, "
                "or none is above it."
            )
        notes.issue()
        return replace(fit, notes=tuple(notes.lines))

    def sd(self) -> "LongRunResult":
        """Return each column's standard deviation, with its own error and ESS."""
        values, series = quantiles_and_sd.of_deviations(self._draws(len(self._names)))
        notes = Notes()
        fit = self._derived("standard deviations", self._names, values, series, notes)
        notes.issue()
        return replace(fit, _spec=replace(fit._spec, bounds=(0, math.inf)))

    def diagnose(self) -> "Diagnosis":
        """Check that the batches are long enough, and the chains steady and alike.

        Returns
        -------
        Diagnosis
            Print it, or use ``verdict``, ``flagged``, ``tidy()``, ``plot()``.
        """
        from obstat.longrun.diagnostics.result import Diagnosis

        return Diagnosis.of(self._chains(), self._analysis, self._names)

    def ellipse(
        self, terms: Sequence[str] | None = None, alpha: float | None = None
    ) -> pd.DataFrame:
        """Return points around the joint confidence region of two parameters.

        Parameters
        ----------
        terms : pair of str, optional
            Their names; by default the first two.
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        pair = self._names[:2] if terms is None else terms
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise options.refuse("terms", "the names of two parameters", pair)
        places = [self._places(term)[0] for term in pair]
        radius = (
            self.wald_test(np.eye(len(self._names))[places]).critical_value(alpha)
            ** 0.5
        )
        spread, turn = self._spread, np.linspace(0, 2 * math.pi, 201)
        unit = np.cos([turn, turn + math.acos(spread.correlation[*places])]).T
        return pd.DataFrame(
            spread.centre[places] + radius * unit * spread.errors[places],
            columns=list(pair),
        )

    def plot_ellipse(
        self,
        terms: Sequence[str] | None = None,
        alpha: float | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw what `ellipse` returns, and return the axes."""
        from obstat.longrun.plot import plot_ellipse

        edge = self.ellipse(terms, alpha)
        return plot_ellipse(
            edge, self.params[edge.columns], self._spec.level(alpha), ax
        )

    def plot(self, ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
        """Draw each chain's running mean, with the estimate and its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw one parameter. By default a new figure has a panel for each
            of the first eight.
        term : str, optional
            The one parameter to draw.
        """
        from obstat.longrun.plot import plot_running

        if self._subject != "means":
            return super().plot(ax)
        return plot_running(
            self.tidy(),
            self._places(term),
            self._chains(),
            self._title(),
            self.alpha,
            ax,
        )

    def _chains(self) -> Chains:
        return (
            self._source.open() if isinstance(self._source, KeptDraws) else self._source
        )

    def _draws(self, columns: int) -> Chains:
        if not isinstance(self._source, KeptDraws):
            raise ObstatError(
                "this result does not hold the draws themselves; pass them to "
                "obstat.lrvar in memory, and ask its result"
            )
        if columns > options.MAX_POINTS or columns * self.nobs > MAX_DERIVED_ENTRIES:
            raise ObstatError(
                f"{columns:,} statistics of {self.nobs:,} draws pass the limits of "
                f"{options.MAX_POINTS:,} and of {MAX_DERIVED_ENTRIES:,} entries; ask "
                "for fewer"
            )
        return self._source.open()

    def _derived(
        self,
        subject: str,
        names: tuple[str, ...],
        values: Floats,
        series: Chains,
        notes: Notes,
    ) -> "LongRunResult":
        ignored = np.repeat(self._analysis.ignored, len(names) // len(self._names))
        fields = fitted(
            series, names, self._settings, self._spec, notes, values, ignored
        )
        fields |= {"_subject": subject, "burn_in": self.burn_in}
        return LongRunResult(**fields)

    def _title(self) -> str:
        return f"Monte Carlo standard errors: {self._subject}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [
            ("Chains", f"{self.n_chains:,}"),
            ("Batch size", f"{self.batch_size:,}"),
            ("Lugsail", "yes" if self.lugsail else "no"),
            ("Degrees of freedom", f"{self.df:,.0f}"),
        ]

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        ((head, *entries),) = super()._tables(alpha)
        rows = [
            [
                "",
                "mean" if self._subject == "means" else "estimate",
                "MC std err",
                *head[-2:],
                "ESS",
                "IACT",
            ]
        ]
        for row, ess, iact in zip(entries, self.ess, self.iact, strict=True):
            rows.append(
                [
                    *row[:3],
                    *row[-2:],
                    numbers.count(ess),
                    f"{iact:.3g}" if iact < 1e3 else numbers.count(iact),
                ]
            )
        needed = self.ess_needed(alpha=alpha)
        enough = (
            "-"
            if math.isnan(self.multi_ess)
            else "yes"
            if self.multi_ess >= needed
            else "no"
        )
        joint = [
            ["", "multivariate ESS", f"needed for {PRECISION:.0%} precision", "enough"],
            ["all", numbers.count(self.multi_ess), numbers.count(needed), enough],
        ]
        return [rows, joint]

    def _details(self) -> dict[str, Any]:
        names = ("n_chains", "batch_size", "n_batches", "lugsail", "df", "multi_ess")
        return {name: getattr(self, name) for name in names} | {
            "ess_needed": self.ess_needed()
        }


def _spread(chains: Chains, analysis: Analysis) -> Spread:
    return Spread.of(
        chains.draws.centre, analysis.matrix / chains.draws.count, chains.unit
    )


def fitted(
    chains: Chains,
    names: tuple[str, ...],
    settings: LongRunSettings,
    spec: IntervalSpec,
    notes: Notes,
    centre: Floats | None = None,
    ignored: np.ndarray | None = None,
) -> dict[str, Any]:
    """Analyse the chains, and return the fields of their `LongRunResult`."""
    with np.errstate(all="ignore"):
        analysis = analyse(chains, names, settings, notes, ignored)
        spread = _spread(chains, analysis)
    if centre is not None:
        spread = replace(spread, centre=centre)
    sigma = spread.errors * chains.draws.count**0.5
    beyond = [
        n for n, s in zip(names, sigma, strict=True) if s and not 1e-154 < s < 1e154
    ]
    if beyond:
        notes.add(
            f"The variance of {options.listing(beyond)} is outside the range of a "
            "float, so use bse, not sigma2 or cov_params()."
        )
    return {
        "nobs": int(chains.draws.count),
        "method": analysis.estimator.method,
        "notes": tuple(notes.lines),
        "n_chains": len(chains.parts),
        "burn_in": (0,) * len(chains.parts),
        "_names": names,
        "_spread": spread,
        "_confidence": PivotInterval(spread, StudentPivot(analysis.degrees)),
        "_spec": spec,
        "_subject": "means",
        "_settings": settings,
        "_analysis": analysis,
        "_rows_per_block": chains.rows_per_block,
        "_source": chains,
    }
