"""The statsmodels-like face that every result shares."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Hypothesis
from obstat.inference import constraints
from obstat.inference.joint_tests import joint_test
from obstat.inference.pivot_interval import Spread
from obstat.inference.protocols import Confidence
from obstat.inference.rescaling import combination, combined_bounds
from obstat.inference.spec import IntervalSpec
from obstat.inference.transforms import TransformedInterval
from obstat.native import Floats
from obstat.report import numbers
from obstat.report.expressions import surfaces_of
from obstat.report.printable import Printable
from obstat.report.wald import WaldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary


@functools.lru_cache(maxsize=8)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Build it once, which takes longer than a small fit; users get views of it."""
    return pd.Index(list(names))


# The words in a `cov_type` whose errors come from deleting groups of rows.
_DELETED_UNITS = ("cluster", "replications", "panel")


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
    _spread: Spread
    _confidence: Confidence
    _spec: IntervalSpec
    _null: Floats | float = 0.0
    _cov_type: str = ""
    # The spread behind the t ratios, where that is not the one of `params`.
    _tested: Spread | None = None

    @property
    def alpha(self) -> float:
        """One less the confidence level, wherever no other is given."""
        return self._spec.alpha

    @property
    def alternative(self) -> str:
        """The side of the intervals and p-values: "two-sided", "less" or "greater"."""
        return self._spec.alternative

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(np.clip(self._spread.centre, *self._bounds))

    @property
    def bse(self) -> pd.Series:
        """The standard errors. Under a default interval, they are those behind it."""
        return self._series(self._spread.errors)

    @property
    def cov_type(self) -> str:
        """A short name for how the interval was made, such as "HAC" or "cluster"."""
        return self._cov_type or self.method

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each t ratio.

        Where its distribution is not Student's, they are those of the t that has the
        same 95% critical value. They are infinite for a normal or percentile interval.
        """
        return self._series(np.full(len(self._names), self._confidence.df, np.float64))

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
        errors = self._spread.errors
        with np.errstate(over="ignore", under="ignore"):
            matrix = errors[:, None] * self._spread.correlation * errors
        return pd.DataFrame(matrix, list(self._names), list(self._names))

    @explaining_keywords
    def conf_int(
        self, alpha: float | None = None, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return the intervals, with lower limits in column 0 and upper in column 1.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        simultaneous : bool
            Widen the intervals so that all hold at once with that confidence.
        """
        return self._interval(self._confidence, alpha, simultaneous)

    def t_test(self, r_matrix: Hypothesis) -> Contrast:
        """Estimate and test linear combinations of the parameters, one at a time.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: text such as ``"a = b, c = 1"``, a matrix R with a row
            for each hypothesis ``R @ params = 0``, or a pair ``(R, q)``.

        Returns
        -------
        Contrast
            A result with a row for each combination. Its p-values test ``q``.
        """
        weights, targets = constraints.linear_constraints(r_matrix, self._names)
        names = tuple(constraints.describe(row, self._names) for row in weights)
        tested = tuple(f"{n} = {q:z.10g}" for n, q in zip(names, targets, strict=True))
        spread, confidence = self._combined(weights)
        return self._contrast(
            names,
            spread,
            confidence,
            notes=(f"The p-values test {', '.join(tested)}.", *self.notes),
            constraints=tested,
            _null=targets,
            _range=combined_bounds(self._bounds, weights),
            _tested=self._tested and self._tested.combined(weights)[0],
        )

    def transform(
        self, functions: Mapping[str, str | Callable[[pd.Series], float]] | str
    ) -> Contrast:
        """Estimate functions of the parameters, each with an interval.

        Parameters
        ----------
        functions : dict or str
            From each new name to an expression in the parameters' names, such as
            ``"x / (1 - lag(y))"``, or to a function of ``params``. An expression is
            Python code, and may call ``exp``, ``log``, ``sqrt``, ``expit`` and ``np``.

        Returns
        -------
        Contrast
            A result with a row for each function. Its p-values test 0.

        Notes
        -----
        The standard errors are the delta method's. The limits follow the function's
        curvature, so those of a ratio are Fieller's, and are infinite if its
        denominator could be zero.

        References
        ----------
        .. [1] Fieller, E. C. (1954). Some problems in interval estimation. Journal of
           the Royal Statistical Society B 16.

        Examples
        --------
        >>> import obstat
        >>> from statsmodels.datasets import macrodata
        >>> fit = obstat.ci("infl ~ lag(infl)", macrodata.load_pandas().data)
        >>> level = fit.transform({"level": "Intercept / (1 - lag(infl))"})
        >>> level.params.round(1).to_dict()
        {'level': 4.0}
        """
        names, surfaces, slopes = surfaces_of(functions, self._names, self._scales)
        linear, confidence = self._combined(slopes)
        values = np.array([surface.function(surface.centre) for surface in surfaces])
        spread = replace(linear, centre=values)
        bounds = combined_bounds(self._bounds, slopes)
        interval = TransformedInterval(
            surfaces, confidence, linear.centre, spread, bounds
        )
        tested = self._tested and self._tested.combined(slopes)[0]
        return self._contrast(
            names,
            spread,
            interval,
            _heading="Functions of the parameters",
            _range=interval.range,
            _tested=tested
            and replace(tested, centre=tested.centre - linear.centre + values),
        )

    def wald_test(
        self, r_matrix: Hypothesis | None = None, *, n_sims: int | None = None
    ) -> WaldTest:
        """Test that several linear constraints all hold.

        Parameters
        ----------
        r_matrix : str, array or tuple, optional
            As for `t_test`. By default, that every parameter but the intercept is 0.
        n_sims : int, optional
            The draws of the limit distribution, where it has no closed form. By default
            50,000, and fewer for more than four constraints.

        Returns
        -------
        WaldTest
            With ``statistic``, ``pvalue``, ``df`` and ``critical_value(alpha)``.
        """
        if r_matrix is None:
            slopes = [name.rpartition(": ")[2] != "Intercept" for name in self._names]
            r_matrix = np.eye(len(slopes))[slopes if any(slopes) else slice(None)]
        n_sims = None if n_sims is None else options.whole("n_sims", n_sims, 99)
        each = self.t_test(r_matrix)
        is_clustered = any(unit in self._cov_type for unit in _DELETED_UNITS)
        try:
            statistic, distribution = joint_test(
                each._confidence, each._spread.centre, each._null, n_sims, is_clustered
            )
        except np.linalg.LinAlgError:
            raise ObstatError(
                f"the constraints {options.listing(each.constraints)} cannot be tested "
                "together: one repeats the others or has no variance, or they "
                "outnumber the batches or resamples; drop some, or use more batches or "
                "resamples"
            ) from None
        return WaldTest(
            statistic, each.constraints, self.method, self.alpha, distribution
        )

    @explaining_keywords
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

    @explaining_keywords
    def summary(self, alpha: float | None = None) -> Summary:
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        # Importing statsmodels takes longer than most fits.
        from obstat.report.summary import FactTable, Summary, SummaryTable

        level = self._spec.level(alpha)
        facts = [
            ("Method", self.method),
            ("Observations", f"{self.nobs:,}"),
            ("Interval", f"{numbers.percent(level)}, {self.alternative}"),
            *self._facts(level),
        ]
        if np.isfinite(self._spec.bounds).any():
            facts.append(("Bounds", "{:g} to {:g}".format(*self._spec.bounds)))
        tables = [SummaryTable(part) for part in self._tables(level)]
        return Summary(
            [FactTable(facts, self._title()), *tables], self.notes, self._lead(level)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each estimate with its interval, and return the axes."""
        from obstat.report.plots import forest

        return forest(self.tidy().assign(model=self.method), self.alpha, ax)

    @abstractmethod
    def _title(self) -> str: ...

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        """Return what the summary's head shows of this kind of result."""
        return []

    def _lead(self, alpha: float) -> str:
        """Return the finding in words, if the summary opens with it."""
        return ""

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        """Return the rows of each table of the summary; the first has the estimates."""
        return [[self._head(alpha), *numbers.table_rows(self.tidy(alpha))]]

    def _head(self, alpha: float) -> list[str]:
        tail = self._spec.tail(alpha)
        low, high, test = {
            "two-sided": (tail, 1 - tail, "P>|t|"),
            "less": (0, 1 - tail, "P<t"),
            "greater": (tail, 1, "P>t"),
        }[self.alternative]
        return ["", "coef", "std err", "t", test, f"[{low:.8g}", f"{high:.8g}]"]

    def _details(self) -> dict[str, Any]:
        """Return what `glance` shows of this kind of result."""
        return {}

    def _combined(self, weights: Floats) -> tuple[Spread, Confidence]:
        """Return the spread and the intervals of ``weights @ params``."""
        confidence = combination(self._confidence, weights)
        return confidence.remeasured or self._spread.combined(weights)[0], confidence

    def _contrast(
        self, names: tuple[str, ...], spread: Spread, confidence: Confidence, **own: Any
    ) -> Contrast:
        """Return functions of the parameters as a result, with its ``own`` fields."""
        fields: dict[str, Any] = {
            "notes": self.notes,
            "constraints": tuple(f"{name} = 0" for name in names),
            "_spec": IntervalSpec(self.alpha, self.alternative),
            "_cov_type": self.cov_type,
        }
        return Contrast(
            nobs=self.nobs,
            method=self.method,
            _names=names,
            _spread=spread,
            _confidence=confidence,
            **fields | own,
        )

    @property
    def _bounds(self) -> tuple[Floats | float, Floats | float]:
        """The values that each parameter can take."""
        return self._spec.bounds

    @property
    def _scales(self) -> Spread:
        """The spread, but where an interval has width and no error, as of no events."""
        errors = self._spread.errors
        if errors.all():
            return self._spread
        low, high = self._confidence.limits(self._spec.tail(None))
        widths = np.nan_to_num(high - low, posinf=0)
        if not widths[errors == 0].any():
            return self._spread
        correlation = self._spread.correlation.copy()
        errors = np.where(errors > 0, errors, widths / 4)
        np.fill_diagonal(correlation, errors > 0)
        return Spread(self._spread.centre, errors, correlation)

    def _places(self, term: str | None) -> list[int]:
        """Return the place of one parameter, or of all."""
        if term is None:
            return list(range(len(self._names)))
        return [self._names.index(options.choice("term", term, self._names))]

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, _index(self._names).view(), copy=True)

    @property
    def _ratios(self) -> Floats:
        return (self._tested or self._spread).ratios(self._null)

    def _interval(
        self, confidence: Confidence, alpha: float | None, simultaneous: bool
    ) -> pd.DataFrame:
        spec = self._spec
        if options.flag("simultaneous", simultaneous):
            pair = confidence.joint_limits(spec.level(alpha), spec.sides)
        else:
            pair = confidence.limits(spec.tail(alpha))
        limits = np.column_stack(pair)
        if self.alternative == "less":
            limits[:, 0] = -math.inf
        if self.alternative == "greater":
            limits[:, 1] = math.inf
        return pd.DataFrame(
            np.clip(limits.T, *self._bounds).T, _index(self._names).view()
        )

    @functools.cached_property
    def _pvalues(self) -> Floats:
        low, high = self._bounds
        null = self._null
        outside = np.broadcast_to((null < low) | (null > high), len(self._names))
        out = 1.0 - outside
        if outside.all():
            return out
        under, over = self._spec.sides * np.array(self._confidence.tails(null))
        # An interval cut off at the null can leave it out on the other side only.
        if self.alternative != "less":
            out = np.where(null < high, np.minimum(out, under), out)
        if self.alternative != "greater":
            out = np.where(null > low, np.minimum(out, over), out)
        return out


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contrast(Result):
    """Functions of a result's parameters; ``t_test`` and ``transform`` make one.

    It is a result like any other, and has statsmodels' names for a contrast too.

    Attributes
    ----------
    constraints : tuple of str
        The hypotheses that the p-values test.
    """

    constraints: tuple[str, ...]
    _heading: str = "Linear contrasts"
    _range: tuple[Floats, Floats] | None = None

    @property
    def _bounds(self) -> tuple[Floats | float, Floats | float]:
        return self._spec.bounds if self._range is None else self._range

    @property
    def effect(self) -> Floats:
        """The estimates, as an array."""
        return self._spread.centre.copy()

    @property
    def sd(self) -> Floats:
        """The standard errors, as an array."""
        return self._spread.errors.copy()

    @property
    def tvalue(self) -> Floats | float:
        """The t ratios: an array, or a number if there is one."""
        return self._ratios.squeeze()[()]

    @property
    def pvalue(self) -> Floats | float:
        """The p-values: an array, or a number if there is one."""
        return self._pvalues.copy().squeeze()[()]

    def _title(self) -> str:
        return self._heading
