"""The spread, shape and memory of one series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Undefined, per_response
from obstat.functionals.statistics.lagged import AutocorrelationAt, as_places
from obstat.functionals.statistics.smooth import LEAST_SHARE, Smooth, StandardisedSeries
from obstat.native import Floats


def _deviation(series: StandardisedSeries, ddof: int) -> Floats:
    if np.min(series.size) <= ddof:
        raise Undefined(f"it takes more than {options.plural(ddof, 'row')}")
    if series.scale == 0:
        return np.zeros(len(series.starts))
    variance = series.mean_and_variance()[1] * (series.size / (series.size - ddof))
    return series.scale * np.sqrt(variance)


@with_shared_docs
@dataclass(frozen=True)
class SD(Smooth):
    """The standard deviation; the same as ``statistic="sd"``.

    Parameters
    ----------
    ddof : int
        The divisor is the number of rows less this.

    See Also
    --------
    Variance : Its square.

    Notes
    -----
    Its interval needs a finite fourth moment, and is too narrow in short series with
    heavy tails.

    References
    ----------
    .. [1] %(Vaart1998)s

    Examples
    --------
    >>> import obstat
    >>> fit = obstat.ci(range(100), statistic=obstat.functionals.SD(), method="OB-I")
    >>> fit.params.round(2).item()
    29.01
    """

    ddof: int = 1
    label = "standard deviation"
    bounds = (0.0, math.inf)

    def __post_init__(self) -> None:
        options.whole("ddof", self.ddof, 0)

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        return [_deviation(one, self.ddof) for one in series]


@with_shared_docs
class Variance(SD):
    """The variance; the same as ``statistic="var"``.

    Parameters
    ----------
    ddof : int
        The divisor is the number of rows less this.

    See Also
    --------
    SD : Its square root.
    obstat.lrvar : The long-run variance, which governs the error of a mean.

    Notes
    -----
    Its interval needs a finite fourth moment, and is too narrow in short series with
    heavy tails.

    References
    ----------
    .. [1] %(Vaart1998)s

    Examples
    --------
    >>> import obstat
    >>> statistic = obstat.functionals.Variance(ddof=0)
    >>> obstat.ci(range(100), statistic=statistic, method="OB-I").params.round(2).item()
    833.25
    """

    label = "variance"

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        for one in series:
            if one.scale and not 1e-154 < one.scale < 1e154:
                raise Undefined(
                    f"`{one.name}` has a square outside the range of a float"
                )
        return [sd * sd for sd in super()._values(series)]


def _skewness_and_kurtosis(series: StandardisedSeries) -> tuple[Floats, Floats]:
    m, variance = series.mean_and_variance()
    squares = series.z * series.z
    third = series.mean(squares * series.z)
    raw = series.mean(squares * squares)
    third -= m * (3 * variance + m * m)
    fourth = raw - m * (4 * third + m * (6 * variance + m * m))
    variance[fourth < LEAST_SHARE * raw.max()] = np.nan
    return third / (variance * np.sqrt(variance)), fourth / variance**2 - 3


@with_shared_docs
@dataclass(frozen=True)
class Skewness(Smooth):
    """The third central moment over the variance to the power 1.5, as in SciPy.

    See Also
    --------
    Kurtosis : The fourth standardised moment.

    Notes
    -----
    It is not corrected for bias. Its interval needs a finite sixth moment.

    References
    ----------
    .. [1] %(Joanes1998)s

    Examples
    --------
    >>> import obstat
    >>> squares = [i**2 for i in range(100)]
    >>> obstat.ci(squares, statistic="skewness", method="OB-I").params.round(3).item()
    0.644
    """

    label = "skewness"

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        return [_skewness_and_kurtosis(one)[0] for one in series]


@with_shared_docs
@dataclass(frozen=True)
class Kurtosis(Smooth):
    """The fourth central moment over the squared variance, less 3, as in SciPy.

    See Also
    --------
    Skewness : The third standardised moment.

    Notes
    -----
    It is not corrected for bias, and is 0 for a normal distribution. Its interval needs
    a finite eighth moment.

    References
    ----------
    .. [1] %(Joanes1998)s

    Examples
    --------
    >>> import obstat
    >>> fit = obstat.ci(range(100), statistic="kurtosis", method="OB-I")
    >>> fit.params.round(3).item()
    -1.2
    """

    label = "excess kurtosis"
    bounds = (-2.0, math.inf)

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        return [_skewness_and_kurtosis(one)[1] for one in series]


@dataclass(frozen=True)
class Sharpe(Smooth):
    """The Sharpe ratio: the mean excess return over its standard deviation.

    Parameters
    ----------
    risk_free : float
        The risk-free return of one row.
    periods : float
        The rows in a year. The ratio is multiplied by its square root.

    See Also
    --------
    CVaR : The risk in a tail of the returns.

    Notes
    -----
    The square root of ``periods`` gives the ratio of a year's return only if the
    returns are uncorrelated.

    References
    ----------
    .. [1] Lo, A. W. (2002). The statistics of Sharpe ratios. Financial Analysts Journal
       58.

    Examples
    --------
    >>> import numpy as np, obstat
    >>> returns = np.random.default_rng(1).normal(0.01, 0.04, 600)  # simulated
    >>> yearly = obstat.functionals.Sharpe(periods=12)
    >>> obstat.ci(returns, statistic=yearly).params.round(2).item()
    0.75
    """

    risk_free: float = 0.0
    periods: float = 1.0
    label = "Sharpe ratio"

    def __post_init__(self) -> None:
        options.finite("risk_free", self.risk_free)
        options.positive("periods", self.periods)

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        return [self._ratio(one) for one in series]

    def _ratio(self, series: StandardisedSeries) -> Floats:
        mean, variance = series.mean_and_variance()
        excess = (series.centre - self.risk_free) / series.scale + mean
        return excess * np.sqrt(self.periods * (1 - 1 / series.size) / variance)


@with_shared_docs
@dataclass(frozen=True)
class Autocorrelation(Smooth):
    """The correlation of a series with its past, as statsmodels' ``acf`` defines it.

    Parameters
    ----------
    lags : int or sequence of int
        One lag, or several for a parameter each.

    See Also
    --------
    ARMA : A model of serial dependence.
    Correlation : The correlation of two series.

    Notes
    -----
    The sum of lagged products is divided by the sum of squares of all rows, so the
    estimate is biased towards zero in a short series.

    References
    ----------
    .. [1] %(Brockwell1991)s

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import sunspots
    >>> activity = sunspots.load_pandas().data["SUNACTIVITY"]
    >>> statistic = obstat.functionals.Autocorrelation([1, 5, 11])
    >>> obstat.ci(activity, statistic=statistic).params.round(2).to_dict()
    {'lag 1': 0.82, 'lag 5': -0.43, 'lag 11': 0.65}
    """

    lags: int | Sequence[int] = 1
    bounds = (-1.0, 1.0)
    reads_order = True

    def __post_init__(self) -> None:
        lags = [options.whole("lags", k, 1) for k in options.points("lags", self.lags)]
        object.__setattr__(self, "lags", tuple(lags) if np.ndim(self.lags) else lags[0])

    @property
    def _each(self) -> Sequence[int]:
        return (self.lags,) if isinstance(self.lags, int) else self.lags

    @property
    def label(self) -> str:
        """The statistic in words."""
        return "autocorrelation" + (
            f" at lag {self.lags}" if isinstance(self.lags, int) else ""
        )

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return max(self._each) + super().shortest(sample)

    def for_resampling(self, sample: Sample) -> tuple[Functional, Sample]:
        """Let each row keep its products with later ones."""
        self._refuse_regressors(sample)
        names = self.estimate(sample).names
        series = {
            name: StandardisedSeries.of(name, y, range(1), len(sample)).z
            for name, y in zip(sample.y_names, sample.y, strict=True)
        }
        return AutocorrelationAt(series, self._each, names, self.label), as_places(
            sample
        )

    def _names(self, sample: Sample) -> tuple[str, ...]:
        if isinstance(self.lags, int):
            return sample.y_names
        return per_response(sample, [f"lag {k}" for k in self.lags])

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        out = []
        for one in series:
            m, variance = one.mean_and_variance()
            for k in self._each:
                pairs = one.size - k
                if pairs < 1:
                    raise Undefined(f"{one.size:,} rows hold no pair {k:,} apart")
                early = one.z[:-k]
                late = one.z[k:]
                products = one.mean(early * late, pairs)
                sums = one.mean(early + late, pairs)
                out.append((products - m * (sums - m)) * (pairs / one.size) / variance)
        return out
