"""What ``obstat.lrvar`` returns."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.threads import run_in_thread
from obstat.frames.arguments import options
from obstat.frames.arguments.types import Hypothesis
from obstat.longrun import summary
from obstat.longrun.diagnostics import ranks
from obstat.longrun.diagnostics import superchains as nesting
from obstat.longrun.diagnostics.ranks import RankDiagnostics
from obstat.longrun.fitting import check_joint, fitted, spread_of
from obstat.longrun.reading.in_memory import KeptDraws
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.variance import quantiles_and_sd
from obstat.longrun.variance.analysis import Analysis, analyse
from obstat.longrun.variance.chains import Chains, in_groups
from obstat.longrun.variance.joint import MAX_JOINT, JointEstimate
from obstat.native import Floats, Ints
from obstat.report.plots import MOST_PANELS
from obstat.report.result import Result
from obstat.report.wald import WaldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.longrun.diagnostics.result import Diagnosis

PRECISION = 0.05
MAX_DERIVED_ENTRIES = 500_000_000
# A summary ranks no more draws of a parameter than this unasked, since it takes
# seconds.
_MOST_RANKED = 2_000_000

Superchains = int | Sequence[int | str] | np.ndarray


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
    >>> bool((fit.r_hat < 1.01).all() and (fit.ess_bulk > 400).all())
    True
    """

    n_chains: int
    burn_in: tuple[int, ...]
    _subject: str
    _settings: LongRunSettings
    _analysis: Analysis
    _deviations: Floats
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
        return self._joint.multi_ess

    @property
    def r_hat(self) -> pd.Series:
        """The rank-normalised, split and folded R-hat, which should be under 1.01."""
        return self._series(self._ranks.r_hat)

    @property
    def ess_bulk(self) -> pd.Series:
        """The effective sample size of the ranks, for the centre of the posterior."""
        return self._series(self._ranks.ess_bulk)

    @property
    def ess_tail(self) -> pd.Series:
        """The smaller effective sample size of the 5% and the 95% quantile."""
        return self._series(self._ranks.ess_tail)

    def nested_r_hat(self, superchains: Superchains) -> pd.Series:
        """Return Margossian and others' (2024) R-hat for many short chains.

        Parameters
        ----------
        superchains : int or sequence
            A label for each chain; those that started at one point share one. A number
            cuts the chains, in order, into that many groups.
        """
        labels = nesting.labels_of(superchains, self.n_chains, self.nobs)
        return self._series(ranks.nested_r_hat(self._kept("R-hat").parts(), labels))

    def describe(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the draws' mean, sd and quantiles, with the errors, ESS and R-hat.

        ``digits`` counts the significant digits of the mean that can be trusted, and
        ``more_draws`` is what the next digit would take.

        Parameters
        ----------
        alpha : float, optional
            The share of the draws outside the quantiles; by default the fit's own.
        """
        level = self._spec.level(alpha)
        every = np.arange(len(self._names))
        digits = summary.TrustedDigits.of(self._spread, self.df, level, self.nobs)
        return self._described(every, level).assign(
            digits=digits.significant, more_draws=digits.more_draws
        )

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
    def df(self) -> float:  # released as one number
        """The degrees of freedom of the intervals' t distribution."""
        return self._analysis.df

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

        counted = np.count_nonzero(self._deviations[~self._analysis.ignored])
        p = max(self._joint.dimension if len(self._names) <= MAX_JOINT else counted, 1)
        level = self._spec.level(alpha)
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
        kept = self._draws(len(names))
        notes = Notes()
        ignored = np.repeat(self._analysis.ignored, len(levels))

        def errors(shares: Chains) -> Floats:
            return spread_of(
                shares, analyse(shares, names, self._settings, Notes(), ignored)
            ).errors

        values, series = quantiles_and_sd.of_quantiles(
            kept.parts(), kept.weights, levels, errors
        )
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
        kept = self._draws(len(self._names))
        values, series = quantiles_and_sd.of_deviations(kept.parts(), kept.weights)
        notes = Notes()
        fit = self._derived("standard deviations", self._names, values, series, notes)
        notes.issue()
        return replace(fit, _spec=replace(fit._spec, bounds=(0, math.inf)))

    def diagnose(self, superchains: Superchains | None = None) -> "Diagnosis":
        """Check that the chains have mixed, and that the batches are long enough.

        Parameters
        ----------
        superchains : int or sequence, optional
            As for `nested_r_hat`, which then takes the place of every other check.

        Returns
        -------
        Diagnosis
            Print it, or use ``verdict``, ``flagged``, ``tidy()``, ``plot()``.
        """
        from obstat.longrun.diagnostics.result import Diagnosis

        if superchains is not None:
            labels = nesting.labels_of(superchains, self.n_chains, self.nobs)
            parts = self._kept("R-hat").parts()
            return Diagnosis.of_nested(parts, labels, self._analysis, self._names)
        found = self._ranks if isinstance(self._source, KeptDraws) else None
        return Diagnosis.of(self._chains(), self._analysis, self._names, found)

    def wald_test(
        self, r_matrix: Hypothesis | None = None, *, n_sims: int | None = None
    ) -> WaldTest:
        """Test that several linear constraints all hold, as `Result.wald_test` does."""
        if r_matrix is None:
            check_joint(len(self._names), "the test")
        return super().wald_test(r_matrix, n_sims=n_sims)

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
        picks = 1.0 * np.equal.outer(places, np.arange(len(self._names)))
        radius = self.wald_test(picks).critical_value(alpha) ** 0.5
        spread = self._spread.combined(picks)[0]
        turn = np.linspace(0, 2 * math.pi, 201)
        unit = np.cos([turn, turn + math.acos(spread.correlation[0, 1])]).T
        return pd.DataFrame(
            spread.centre + radius * unit * spread.errors,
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

    def plot_trace(
        self, ax: "Axes | None" = None, *, term: str | None = None
    ) -> "Axes":
        """Draw each chain's draws in order; chains that have mixed overlap.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw one parameter. By default a new figure has a panel for each,
            or for the eight that mix worst.
        term : str, optional
            The one parameter to draw.
        """
        from obstat.longrun.plot import plot_trace

        return plot_trace(self._to_plot(term, ax), len(self._places(term)), ax)

    def plot_rank(self, ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
        """Draw histograms of each chain's ranks, which are flat if the chains mix.

        The arguments are those of `plot_trace`.
        """
        from obstat.longrun.plot import plot_rank

        return plot_rank(self._to_plot(term, ax), len(self._places(term)), ax)

    @functools.cached_property
    def _ranks(self) -> RankDiagnostics:
        parts = self._kept("R-hat and the bulk and tail ESS").parts()
        entries = self.nobs * len(self._names)
        return run_in_thread(lambda: RankDiagnostics.of(parts), entries)

    @functools.cached_property
    def _joint(self) -> JointEstimate:
        if self._analysis.joint is not None:
            return self._analysis.joint
        check_joint(len(self._names), "the multivariate ESS")
        with np.errstate(all="ignore"):
            return self._analysis.joint_of(self._chains(), self._names)

    @property
    def _is_ranked(self) -> bool:
        """Whether the summary shows the ranks' diagnostics."""
        is_quick = self.nobs <= _MOST_RANKED or "_ranks" in vars(self)
        return isinstance(self._source, KeptDraws) and is_quick

    def _worst(self, count: int) -> Ints:
        """Return the places of all parameters, or of so many that mix worst."""
        if len(self._names) <= count:
            return np.arange(len(self._names))
        badness = self._ranks.badness if self._is_ranked else self._analysis.iact
        return np.argsort(
            -np.where(self._analysis.ignored, -1, badness), kind="stable"
        )[:count]

    def _to_plot(self, term: str | None, ax: "Axes | None") -> dict[str, list[Floats]]:
        parts = self._kept("this plot").parts()
        count = MOST_PANELS if ax is None else 1
        places = self._worst(count) if term is None else self._places(term)
        return {self._names[j]: [chain[j] for chain in parts] for j in places}

    def _described(self, places: Ints, alpha: float) -> pd.DataFrame:
        kept = self._kept("describe()")
        found = self._ranks
        parts = kept.parts()
        shares = np.array([alpha / 2, 0.5, 1 - alpha / 2])

        def quantiles(columns: slice | Ints) -> Floats:
            return quantiles_and_sd.quantiles(parts, kept.weights, columns, shares)

        every = len(places) == len(self._names)
        limits = np.vstack(in_groups(parts, quantiles)) if every else quantiles(places)
        columns = {
            "mean": self._spread.centre[places],
            "sd": self._deviations[places],
            **{f"{100 * q:.10g}%": y for q, y in zip(shares, limits.T, strict=True)},
            "mcse": self._spread.errors[places],
            "ess": self.ess.to_numpy()[places],
            "ess_bulk": found.ess_bulk[places],
            "ess_tail": found.ess_tail[places],
            "r_hat": found.r_hat[places],
        }
        return pd.DataFrame(columns, [self._names[j] for j in places])

    def _chains(self) -> Chains:
        return (
            self._source.open() if isinstance(self._source, KeptDraws) else self._source
        )

    def _kept(self, what: str) -> KeptDraws:
        if not isinstance(self._source, KeptDraws):
            raise ObstatError(
                f"this result does not hold the draws themselves, which {what} would "
                "take; pass them to obstat.lrvar in memory, and ask its result"
            )
        return self._source

    def _draws(self, columns: int) -> KeptDraws:
        kept = self._kept("quantiles and deviations")
        if columns * self.nobs > MAX_DERIVED_ENTRIES:
            raise ObstatError(
                f"{columns:,} statistics of {self.nobs:,} draws pass the limit of "
                f"{MAX_DERIVED_ENTRIES:,} entries; ask for fewer, or use describe()"
            )
        return kept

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

    def _lead(self, alpha: float) -> str:
        if self._subject != "means":
            return ""
        counted = ~self._analysis.ignored
        digits = summary.TrustedDigits.of(self._spread, self.df, alpha, self.nobs)
        said = [digits.sentence(self._names, counted)]
        if self._is_ranked:
            said.insert(0, summary.mixing(self._ranks, self._names, counted))
        return " ".join(filter(None, said))

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        width = len(self._names)
        places = self._worst(
            width if width <= summary.MOST_ROWS else summary.WORST_ROWS
        )
        head = ["", "mean" if self._subject == "means" else "estimate", "MC std err"]
        tidy = self.tidy(alpha).assign(
            ess=self.ess.to_numpy(), iact=self.iact.to_numpy()
        )
        tables = [summary.errors([*head, *self._head(alpha)[-2:]], tidy.iloc[places])]
        if len(places) < width:
            tables[0][0][0] = f"worst {len(places)} of {width:,}"
        if self._is_ranked:
            tables.append(summary.draws(self._described(places, alpha)))
        if self._analysis.joint is not None:
            needed = self.ess_needed(alpha=alpha)
            tables.append(summary.joint(self.multi_ess, needed, PRECISION))
        return tables

    def _details(self) -> dict[str, Any]:
        names = ("n_chains", "batch_size", "n_batches", "lugsail", "df")
        return {name: getattr(self, name) for name in names} | {
            "multi_ess": self.multi_ess if len(self._names) <= MAX_JOINT else math.nan,
            "ess_needed": self.ess_needed(),
        }
