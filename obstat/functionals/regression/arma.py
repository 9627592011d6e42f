"""ARMA parameters by conditional least squares."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Functional, Undefined
from obstat.functionals.reductions.models import ModelReduction
from obstat.functionals.regression.basis import Basis
from obstat.functionals.statistics.lagged import as_places
from obstat.functionals.statistics.smooth import StandardisedSeries
from obstat.native import FittedModel, Floats

MAX_ORDER = 100
# The sum of squares of a moving average is unreliable on fewer rows a parameter.
_ROWS_PER_PARAMETER = 10


@with_shared_docs
@dataclass(frozen=True)
class ARMA(Estimator):
    """The parameters of ``y[t] = c + sum(ar * y[t - j]) + sum(ma * e[t - j]) + e[t]``.

    They minimise the sum of squared ``e`` after the first ``p`` rows, with earlier
    ``e`` taken as zero. "Intercept" is ``c``, not the mean.

    Parameters
    ----------
    p, q : int
        The numbers of autoregressive and of moving-average terms.

    See Also
    --------
    Autocorrelation : Serial dependence without a model.
    Model : Any model of statsmodels.

    Notes
    -----
    This is conditional least squares, so the estimates differ a little from those of
    exact maximum likelihood in a short series.

    References
    ----------
    .. [1] %(Brockwell1991)s
    .. [2] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import sunspots
    >>> activity = sunspots.load_pandas().data["SUNACTIVITY"]
    >>> fit = obstat.ci(activity, statistic=obstat.functionals.ARMA(2, 1))
    >>> fit.params.round(2).to_dict()
    {'Intercept': 14.24, 'ar.L1': 1.47, 'ar.L2': -0.76, 'ma.L1': -0.15}
    """

    p: int
    q: int = 0
    iterative = True
    reads_order = True

    def __post_init__(self) -> None:
        for name in ("p", "q"):
            order = options.whole(name, getattr(self, name), 0)
            if order > MAX_ORDER:
                raise options.refuse(name, f"at most {MAX_ORDER}", order)
            object.__setattr__(self, name, order)

    @property
    def label(self) -> str:
        """The statistic in words."""
        return f"ARMA({self.p}, {self.q}) fit"

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Require one series."""
        self._require_one_response(sample)
        return super().prepare(sample)

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return _ROWS_PER_PARAMETER * (1 + self.p + self.q)

    def for_resampling(self, sample: Sample) -> tuple[Functional, Sample]:
        """Let each row keep its own past."""
        return _ARMAAt(self, self.prepare(sample)[1]), as_places(sample)

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Minimise the conditional sum of squares."""
        return self._fit(sample, slice(None), start)

    def _reduction_at(self, sample: Sample, whole: Estimate) -> ModelReduction:
        p = self.p
        q = self.q
        series = StandardisedSeries.of("", sample.y[0], range(1), len(sample))
        bread = np.eye(1 + p + q)
        theta = whole.value.copy()
        bread[0, : p + 1] = series.scale, *[-series.centre] * p
        theta[0] = (
            theta[0] - series.centre * (1 - theta[1 : p + 1].sum())
        ) / series.scale
        model = FittedModel("arma", series.z, start=theta, lags=p)
        equations = functools.partial(_equations, series.z, theta, p)
        return ModelReduction(model, whole.value, bread, equations)

    def _fit(self, sample: Sample, used: Any, start: Estimate | None) -> Estimate:
        """Minimise the squares of the ``used`` errors; error 0 is that of row p."""
        p = self.p
        q = self.q
        names = ("Intercept", *(f"ar.L{j + 1}" for j in range(p)))
        names += tuple(f"ma.L{j + 1}" for j in range(q))
        if len(sample) - p <= len(names):
            raise Undefined(
                f"{len(sample)} rows cannot determine {len(names)} parameters"
            )
        series = StandardisedSeries.of(
            sample.y_names[0], sample.y[0], range(1), len(sample)
        )
        centre = series.centre
        scale = series.scale
        z = series.z
        if scale == 0:
            raise Undefined(f"`{series.name}` is constant")
        x = np.column_stack([np.ones(len(z) - p), _lags(z, p)[p:]])
        theta = np.append(Basis(x[used], names).fit(z[p:][used])[0], np.zeros(q))
        if q:
            if start is not None:
                theta = np.append(0, start.value[1:])
            theta = _minimize(z[p:], x, used, theta)
        theta[0] = scale * theta[0] + centre * (1 - theta[1 : p + 1].sum())
        return Estimate(names, theta)


@dataclass(frozen=True, eq=False)
class _ARMAAt(Estimator):
    """The fit to one series that counts the errors at given places."""

    model: ARMA
    series: Sample
    iterative = True

    @property
    def label(self) -> str:
        return self.model.label

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        p = self.model.p
        q = self.model.q
        used = sample.y[0][sample.y[0] >= p].astype(np.int64) - p
        if len(used) <= 1 + p + q:
            raise Undefined(f"{len(used)} rows cannot determine {1 + p + q} parameters")
        return self.model._fit(self.series, used, start)

    def _reduction_at(self, sample: Sample, whole: Estimate) -> ModelReduction:
        places = sample.y[0].astype(np.int64)
        return replace(self.model._reduction_at(self.series, whole), places=places)


def _equations(z: Floats, theta: Floats, p: int) -> tuple[Floats, Floats, Floats]:
    """Return how fast each error falls with each parameter, the errors, and ones."""
    x = np.column_stack([np.ones(len(z)), _lags(z, p)])
    errors = z - x @ theta[: p + 1]
    x[:p] = errors[:p] = 0
    if q := len(theta) - 1 - p:
        from scipy.signal import lfilter

        polynomial = np.append(1, theta[p + 1 :])
        errors = lfilter([1.0], polynomial, errors)
        x = lfilter([1.0], polynomial, np.hstack([x, _lags(errors, q)]), axis=0)
    return x.T, errors, np.ones(len(z))


def _lags(series: Floats, count: int) -> Floats:
    """Return lags 1 to ``count`` as columns, with zeros before the start."""
    out = np.zeros((len(series), count), order="F")
    for j in range(count):
        out[j + 1 :, j] = series[: -j - 1]
    return out


def _minimize(y: Floats, x: Floats, used: Any, theta: Floats) -> Floats:
    """Minimise by Levenberg-Marquardt, over invertible moving averages.

    Each is reached from unbounded numbers by way of its partial autocorrelations.
    Outside that set the errors explode, and the sum of squares has false minima.
    """
    from scipy.optimize import least_squares
    from scipy.signal import lfilter

    k = x.shape[1]

    def errors(free: Floats) -> Floats:
        return lfilter([1.0], _polynomial(free[k:])[0], y - x @ free[:k])

    def jacobian(free: Floats) -> Floats:
        polynomial, slopes = _polynomial(free[k:])
        inputs = np.hstack([x, _lags(errors(free), len(slopes)) @ slopes])
        return -lfilter([1.0], polynomial, inputs, axis=0)

    # SciPy's first step is in proportion to its start, so start it at a fixed offset.
    offset = np.full(len(theta), 0.2)
    shift = np.append(theta[:k], _angles(theta[k:])) - offset
    found = least_squares(
        lambda u: errors(shift + u)[used],
        offset,
        lambda u: jacobian(shift + u)[used],
        method="lm",
        x_scale=1.0,
        xtol=1e-10,
        ftol=1e-13,
        gtol=1e-10,
        max_nfev=500 * len(theta),
    )
    if not found.success:
        raise Undefined("no convergence: the sum of squares is still falling")
    free = shift + found.x
    return np.append(free[:k], _polynomial(free[k:])[0][1:])


def _polynomial(angles: Floats) -> tuple[Floats, Floats]:
    """Return [1, ma...] with partial autocorrelations sin(angles), and its slopes."""
    q = len(angles)
    ma = np.zeros(q)
    slopes = np.zeros((q, q))
    for j, partial in enumerate(np.sin(angles)):
        slopes[:j] += partial * slopes[:j][::-1]
        slopes[: j + 1, j] = np.append(ma[:j][::-1], 1) * np.cos(angles[j])
        ma[: j + 1] = np.append(ma[:j] + partial * ma[:j][::-1], partial)
    return np.append(1, ma), slopes


def _angles(ma: Floats) -> Floats:
    """Invert `_polynomial`, stepping off the boundary, where its slopes vanish."""
    partials = np.zeros(len(ma))
    for j in reversed(range(len(ma))):
        partials[j] = last = np.clip(ma[j], -0.98, 0.98)
        ma = (ma[:j] - last * ma[:j][::-1]) / (1 - last**2)
    return np.arcsin(partials)
