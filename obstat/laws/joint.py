"""The distributions of the Wald statistic and of the largest t ratio.

In the limit, parameters are linear mixtures of independent copies of one problem, so
one simulation of those copies serves every test and every correlation.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.laws.distributions import OBT
from obstat.laws.empirical import EmpiricalDistribution
from obstat.laws.geometry import Geometry
from obstat.laws.simulation import simulate
from obstat.laws.spectrum import spectrum
from obstat.native import Floats

MAX_DIMENSION = 30
MAX_SIMULATED_VALUES = 100_000_000
_PATHS = 200_000
_MOST_DRAWS = 50_000
# Fewer draws than this beyond a quantile leave it too rough to use.
_ENOUGH_BEYOND = 20


@dataclass(frozen=True)
class Hotelling:
    """``scale`` times N' S^-1 N, for a sample covariance S with ``df``."""

    dimension: int
    df: float
    scale: float = 1.0
    source = "closed form"

    def p_value(self, x: float) -> float:
        """Return the probability of a value above ``x``."""
        from scipy import special

        p = self.dimension
        nu = self.df
        if nu == math.inf:
            return float(special.chdtrc(p, x))
        return float(
            special.betainc((nu - p + 1) / 2, p / 2, nu / (nu + x / self.scale))
        )

    def critical_value(self, alpha: float) -> float:
        """Return the value with probability ``alpha`` above it."""
        from scipy import special

        p = self.dimension
        nu = self.df
        if nu == math.inf:
            return float(special.chdtri(p, alpha))
        share = float(special.betaincinv((nu - p + 1) / 2, p / 2, alpha))
        return self.scale * nu * (1 / share - 1)


@dataclass(frozen=True)
class LargestRatio:
    """Bonferroni's bound for the largest of ``count`` squared Student's ratios."""

    count: int
    df: float
    source = "the largest t ratio"

    def p_value(self, x: float) -> float:
        """Return the probability of a value above ``x``."""
        return min(self.count * Hotelling(1, self.df).p_value(x), 1.0)

    def critical_value(self, alpha: float) -> float:
        """Return the value with probability ``alpha`` above it."""
        return Hotelling(1, self.df).critical_value(alpha / self.count)


@dataclass(frozen=True)
class SquaredT:
    """The square of a t ratio."""

    distribution: OBT
    source = "numerical inversion"

    def p_value(self, x: float) -> float:
        """Return the probability of a value above ``x``."""
        return float(2 * self.distribution.sf(math.sqrt(x)))

    def critical_value(self, alpha: float) -> float:
        """Return the value with probability ``alpha`` above it."""
        return float(self.distribution.isf(alpha / 2)) ** 2


def wald_distribution(
    distribution: OBT, dimension: int, n_sims: int | None, seed: int
) -> Hotelling | SquaredT | EmpiricalDistribution:
    """Return the distribution of N' Q^-1 N for ``dimension`` constraints."""
    geometry = distribution.geometry
    if geometry.is_normal:
        return Hotelling(dimension, math.inf)
    if dimension == 1:
        return SquaredT(distribution)
    modes = spectrum(geometry)
    used = modes.values > 1e-12 * modes.values.max()
    values = modes.values[used]
    rank = float(modes.df[used].sum())
    if dimension > rank:
        raise ObstatError(
            f"{options.plural(int(geometry.count), 'batch')} can test at most "
            f"{rank:.0f} constraints at once, not {dimension}; use more batches, or "
            "test fewer"
        )
    if np.ptp(values) < 1e-9 * values.max() and modes.loads.sum() < 1e-12:
        return Hotelling(dimension, rank, modes.free / (rank * float(values.mean())))
    if dimension > MAX_DIMENSION:
        raise ObstatError(
            f"the test has {dimension} constraints and the limit is {MAX_DIMENSION}; "
            "test fewer, or use batches that tile the series"
        )
    if n_sims is not None and n_sims * dimension**2 > MAX_SIMULATED_VALUES:
        most = MAX_SIMULATED_VALUES // dimension**2
        raise options.refuse("n_sims", f"at most {most:,} for this test", n_sims)
    return _wald_draws(geometry, dimension, n_sims, seed)


@functools.lru_cache(maxsize=32)
def _wald_draws(
    geometry: Geometry, dimension: int, n_sims: int | None, seed: int
) -> EmpiricalDistribution:
    n, q = _simulated(geometry, dimension, n_sims, seed)
    values = (n * np.linalg.solve(q, n[..., None])[..., 0]).sum(axis=1)
    return EmpiricalDistribution(np.sort(values), f"{len(values):,} simulations")


def largest_ratio(
    distribution: OBT, correlation: Floats, alpha: float, sides: int, seed: int
) -> float:
    """Return the point that the largest t ratio exceeds with probability ``alpha``."""
    geometry = distribution.geometry
    dimension = len(correlation)
    single, bonferroni = map(
        distribution.isf, (alpha / sides, alpha / (sides * dimension))
    )
    if not 1 < dimension <= MAX_DIMENSION:
        return float(bonferroni)
    n, q = _simulated(geometry, dimension, None, seed)
    if alpha * len(n) < _ENOUGH_BEYOND:
        return float(bonferroni)
    if not geometry.is_normal:
        # Large batches estimate correlations with lasting error, and errors either way
        # would narrow the intervals. Cubes shrink them and stay a correlation matrix.
        correlation = correlation**3
    values, vectors = np.linalg.eigh(correlation)
    mix = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    ratios = n @ mix / np.sqrt(((mix @ q) * mix).sum(axis=-1))
    largest = (np.abs(ratios) if sides == 2 else ratios).max(axis=1)
    return float(np.clip(np.quantile(largest, 1 - alpha), single, bonferroni))


@functools.lru_cache(maxsize=4)
def _simulated(
    geometry: Geometry, dimension: int, count: int | None, seed: int
) -> tuple[Floats, Floats]:
    count = count or min(_MOST_DRAWS, _PATHS // dimension)
    return simulate(geometry, count, np.random.default_rng(seed), dimension)
