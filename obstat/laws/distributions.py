"""``ob_t`` and ``ob_chi2``: the distributions as SciPy-like frozen distributions."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Seed, WeightFunction
from obstat.laws import quadratic, ratio
from obstat.laws.geometry import FLAT, METHODS, Geometry
from obstat.laws.numerics import map_smooth
from obstat.laws.simulation import simulate
from obstat.laws.spectrum import spectrum
from obstat.laws.weights import weight_for
from obstat.native import Floats

MAX_DRAWS = 1_000_000_000


@dataclass(frozen=True, repr=False)
class _FrozenDistribution(ABC):
    """The SciPy-like face of a distribution; arguments may be numbers or arrays."""

    geometry: Geometry

    def __repr__(self) -> str:
        g = self.geometry
        return (
            f"{type(self).__name__}({g.method!r}, beta={g.beta:g}, batches={g.count})"
        )

    def cdf(self, x: ArrayLike) -> Floats | float:
        """Return the probability of a value at most ``x``."""
        return self._at(x, "cdf")

    def sf(self, x: ArrayLike) -> Floats | float:
        """Return the probability of a value above ``x``."""
        return self._at(x, "sf")

    def pdf(self, x: ArrayLike) -> Floats | float:
        """Return the density at ``x``."""
        return self._at(x, "pdf")

    def ppf(self, q: ArrayLike) -> Floats | float:
        """Return the value with probability ``q`` below it."""
        return self._points(q, upper=False)

    def isf(self, q: ArrayLike) -> Floats | float:
        """Return the value with probability ``q`` above it."""
        return self._points(q, upper=True)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, rng: Seed | None = None
    ) -> Floats | float:
        """Draw values by simulating Brownian paths.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the output; one number by default.
        rng : optional
            Anything that `numpy.random.default_rng` accepts.
        """
        sizes = (
            size
            if isinstance(size, tuple | list)
            else ((size,) if size is not None else ())
        )
        shape = tuple(options.whole("size", length, 0) for length in sizes)
        if math.prod(shape) > MAX_DRAWS:
            raise options.refuse("size", f"at most {MAX_DRAWS:,} draws", size)
        n, q = simulate(self.geometry, math.prod(shape), options.generator(rng))
        return self._draws(n[:, 0], q[:, 0, 0]).reshape(shape)[()]

    def _at(self, x: Any, kind: str) -> Any:
        points = options.floats("x", x)
        out = np.full(points.shape, np.nan)
        known = ~np.isnan(points)
        out[known] = self._evaluate(points[known], kind)
        return out[()]

    def _points(self, q: Any, upper: bool) -> Any:
        levels = options.floats("q", q)
        bad = ~((levels >= 0) & (levels <= 1))
        if bad.any():
            raise options.refuse("q", "a probability from 0 to 1", levels[bad][0])
        # Solve in the nearer tail, where a probability has all its digits.
        points = [
            self._point(level, upper)
            if level <= 0.5
            else self._point(1 - level, not upper)
            for level in levels.ravel().tolist()
        ]
        return np.reshape(points, levels.shape)[()]

    @abstractmethod
    def _evaluate(self, x: Floats, kind: str) -> Floats: ...

    @abstractmethod
    def _point(self, tail: float, upper: bool) -> float: ...

    @abstractmethod
    def _draws(self, numerator: Floats, variance: Floats) -> Floats: ...


class OBT(_FrozenDistribution):
    """The distribution of an overlapping-batch t ratio; `ob_t` makes one."""

    def _evaluate(self, x: Floats, kind: str) -> Floats:
        distribution = spectrum(self.geometry)
        low, high = ratio.LOG_T_RANGE
        log_t = np.log(np.maximum(np.abs(x), math.exp(low)))
        inside = log_t <= high
        half = np.zeros(len(x))
        logs = map_smooth(
            lambda t: ratio.log_tail(distribution, t)[kind == "pdf"], log_t[inside]
        )
        half[inside] = np.exp(logs) / 2
        if kind == "pdf":
            return half
        half[x == 0] = 0.5
        return np.where((x > 0) == (kind == "sf"), half, 1 - half)

    def _point(self, tail: float, upper: bool) -> float:
        if tail == 0.5:
            return 0.0
        t = _critical_value(self.geometry, tail) if tail else math.inf
        return t if upper else -t

    def _draws(self, numerator: Floats, variance: Floats) -> Floats:
        return numerator / np.sqrt(variance)


@functools.lru_cache(maxsize=4096)
def _critical_value(geometry: Geometry, tail: float) -> float:
    return ratio.upper_point(spectrum(geometry), 2 * tail)


class OBChi2(_FrozenDistribution):
    """The distribution of ``sigma2`` over its true value; `ob_chi2` makes one."""

    def mean(self) -> float:
        """Return the mean, which is 1: each estimator is unbiased in the limit."""
        distribution = spectrum(self.geometry)
        return float(distribution.df @ distribution.values)

    def var(self) -> float:
        """Return the variance."""
        distribution = spectrum(self.geometry)
        return (
            0.0
            if self.geometry.is_normal
            else float(2 * distribution.df @ distribution.values**2)
        )

    def _evaluate(self, x: Floats, kind: str) -> Floats:
        distribution = spectrum(self.geometry)
        low, high = np.exp(quadratic.LOG_X_RANGE)
        inside = (x >= low) & (x <= high) & (not self.geometry.is_normal)
        above = (x >= 1).astype(np.float64)
        out = {"cdf": above, "sf": 1 - above, "pdf": np.where(x == 1, np.inf, 0)}[kind]
        place = ("cdf", "sf", "pdf").index(kind)
        logs = map_smooth(
            lambda at: quadratic.log_distribution(distribution, at)[place],
            np.log(x[inside]),
        )
        out[inside] = np.exp(logs if kind == "pdf" else np.minimum(logs, 0))
        return out

    def _point(self, tail: float, upper: bool) -> float:
        if self.geometry.is_normal:
            return 1.0
        if tail == 0:
            return math.inf if upper else 0.0
        return _variance_point(self.geometry, tail, upper)

    def _draws(self, numerator: Floats, variance: Floats) -> Floats:
        return variance.copy()


@functools.lru_cache(maxsize=4096)
def _variance_point(geometry: Geometry, tail: float, upper: bool) -> float:
    return quadratic.quantile(spectrum(geometry), tail, upper)


@with_shared_docs
def ob_t(
    method: str,
    beta: float,
    batches: float = math.inf,
    weight: WeightFunction = "constant",
) -> OBT:
    """Return the limit distribution of (estimate - truth) / standard error.

    It plays the part of Student's t for overlapping batches.

    Parameters
    ----------
    method : {"OB-I", "OB-II", "OB-III"}
        The interval method.
    beta : float
        The share of the series in one batch, in [0, 1). With 0 and infinitely many
        batches the distribution is the standard normal.
    batches : int or math.inf
        The number of batches, spread evenly over the series; at least 2.
    %(weight)s

    Returns
    -------
    OBT
        A frozen distribution with ``cdf``, ``sf``, ``pdf``, ``ppf``, ``isf`` and
        ``rvs(size, rng)``.

    See Also
    --------
    ob_chi2 : The distribution of the variance estimate.
    ci : The intervals that use it.

    Notes
    -----
    It is the distribution of a normal variable over the root of a quadratic form in
    Brownian motion. Its probabilities are computed by numerical integration, and only
    ``rvs`` simulates.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> print(f"{obstat.ob_t('OB-I', 0.25).ppf(0.975):.4f}")
    2.4500

    Five batches that tile the series give Student's t with 4 degrees of freedom:

    >>> print(f"{obstat.ob_t('OB-II', 0.2, batches=5).ppf(0.975):.4f}")
    2.7764
    """
    geometry = _geometry(method, beta, batches, weight)
    if method == "OB-II" and geometry.beta < 1e-100 and batches != math.inf:
        raise ObstatError(
            f"OB-II has no limit distribution for beta={beta} with {batches} batches, "
            "which then hold none of the series; pass beta > 0, or leave out `batches`"
        )
    return OBT(geometry)


@with_shared_docs
def ob_chi2(
    method: str,
    beta: float,
    batches: float = math.inf,
    weight: WeightFunction = "constant",
) -> OBChi2:
    """Return the limit distribution of the variance estimate over the true variance.

    It plays the part of a chi-square divided by its degrees of freedom.

    Parameters
    ----------
    method, beta, batches, weight
        As for `ob_t`. With ``beta=0`` and infinitely many batches all the mass is
        at 1.

    Returns
    -------
    OBChi2
        A frozen distribution with the methods of `ob_t`, ``mean()`` and ``var()``.

    See Also
    --------
    ob_t : The distribution of the studentized estimate.

    Notes
    -----
    It is a weighted sum of independent chi-square variables, whose weights are the
    eigenvalues of the variance estimator's quadratic form.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> chi2 = obstat.ob_chi2("OB-I", 0.2, batches=5)
    >>> print(f"{chi2.mean():.3f} {chi2.var():.3f} {4 * chi2.ppf(0.95):.3f}")
    1.000 0.500 9.488
    """
    return OBChi2(_geometry(method, beta, batches, weight))


def _geometry(method: str, beta: float, batches: float, weight: Any) -> Geometry:
    options.choice("method", method, METHODS)
    if not (options.is_number(batches) and batches == math.inf):
        batches = options.whole("batches", batches, 2, "or pass math.inf")
    beta = options.batch_share(beta)
    if beta > 1 - 1e-9:
        remedy = "closer to 1, rounding hides how the batches differ"
        raise options.refuse("beta", "at most 0.999999999", beta, remedy)
    area = weight_for(method, weight)
    profile = FLAT if area is None else area.profile
    return Geometry.even(method, beta, batches, profile)
