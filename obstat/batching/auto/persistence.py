"""The persistence and skew of centred series, and signs that they never settle.

docs/mathematics.md derives each step.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from obstat.inference.autocovariance import autocovariances
from obstat.laws.student import StudentPivot
from obstat.native import Floats

#: Fewer blocks than this show nothing of a series' shape.
LEAST_BLOCKS = 8
# The 5% point of Dickey and Fuller's n (1 - rho), with a mean (Fuller 1976, table
# 8.5.1).
_UNIT_ROOT = 14.1
# A trend raises that point to about 21, and so does a regressor that wanders.
_A_TERM = 7.0
_WALK_BLOCKS, _TREND_DEGREES = 64, 12


@dataclass(frozen=True, eq=False)
class PersistenceAndSkewness:
    """For each series, what the distribution of its t ratio depends on.

    Attributes
    ----------
    pieces, cautious
        The length in autocorrelation times; and the same after allowing for its error.
    skew
        The skewness of the series' mean.
    variance, inflation
        The long-run variance, and its ratio to the plain one.
    """

    pieces: Floats
    cautious: Floats
    skew: Floats
    variance: Floats
    inflation: Floats

    @classmethod
    def of(cls, blocks: Floats) -> "PersistenceAndSkewness":
        """Measure each row of ``blocks``."""
        return cls(*np.array([_measured(z) for z in blocks]).T)


def _measured(z: Floats) -> tuple[float, float, float, float, float]:
    count, plain = len(z), float(z @ z) / len(z)
    if count < LEAST_BLOCKS or not plain:
        return math.inf, math.inf, 0.0, plain, 1.0
    covariances = autocovariances([z], count // 4 * 2 - 1)
    # Geyer's window: the lags up to the first pair whose sum is not positive.
    positive = covariances[2::2] + covariances[3::2] > 0
    last = 2 * int(np.argmin(np.append(positive, False))) + 1
    lags, share = np.arange(1, last + 1), (2 * last + 1) / count
    # Centring takes variance / count from each lag. The floors keep it positive.
    variance = max(plain + 2 * covariances[lags].sum(), plain / 10) / max(
        1 - share, 0.3
    )
    moment = 2 * lags @ covariances[lags] + last * (last + 1) * variance / count
    pieces = count * variance / (2 * moment) if moment > 0 else math.inf
    cautious = pieces * math.exp(-2 * share)
    return (
        pieces,
        cautious,
        _skew(z, min(last + 1, count // 4)),
        variance,
        variance / plain,
    )


def _skew(z: Floats, size: int) -> float:
    """Carry the skewness of sums of ``size`` blocks over to the sum of all."""
    running = np.append(0, z.cumsum())
    sums, share = running[size:] - running[:-size], size / len(z)
    squares = sums * sums
    if squares.mean() <= 1e-20 * (z @ z):
        return 0.0
    skewness = (squares * sums).mean() / squares.mean() ** 1.5
    return float(skewness * math.sqrt(share * (1 - share)) / (1 - 2 * share))


def wanders(z: Floats, width: int, terms: int = 0) -> bool:
    """Tell whether blocks of ``width`` rows are correlated, and could be a walk.

    They may be the residuals of so many ``terms`` that trend or wander.
    """
    step = math.ceil(len(z) / _WALK_BLOCKS)
    u = z[: len(z) // step * step].reshape(-1, step).mean(axis=1)
    u -= u.mean()
    if not u[:-1] @ u[:-1] > 0:
        return False
    rho, rows = u[1:] @ u[:-1] / (u[:-1] @ u[:-1]), width * step
    # Averaging shortens a walk's steps, to two thirds of their variance.
    pull = len(u) * (1 - rho) * 3 * rows**2 / (2 * rows**2 + 1)
    return bool(pull < _UNIT_ROOT + _A_TERM * terms and rho > 2.5 / math.sqrt(len(u)))


def trend_tail(z: Floats) -> float:
    """Return the p-value of a straight line, against the next slowest polynomials."""
    degrees = min(_TREND_DEGREES, len(z) - 2) // 2 * 2
    squares = np.square(z @ _polynomials(len(z), degrees + 1))
    if not squares.sum() > 0:
        return 1.0
    with np.errstate(divide="ignore"):
        ratio = np.sqrt(squares[:1] / squares[1:].mean())
    return float(2 * StudentPivot(degrees).tails(ratio)[0][0])


@functools.lru_cache(maxsize=64)
def _polynomials(count: int, degree: int) -> Floats:
    """Return orthonormal polynomials on ``count`` points, less the constant."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree)
    return np.linalg.qr(powers)[0][:, 1:]
