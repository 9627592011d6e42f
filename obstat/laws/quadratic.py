"""The distribution of Q, by inverting its moment generating function.

The contour crosses the real axis at the saddle point and bends right along a
hyperbola, so the integrand barely oscillates and both tails keep their digits.
"""

import math

import numpy as np

from obstat.laws.numerics import increasing_root
from obstat.laws.spectrum import Spectrum
from obstat.native import Floats

LOG_X_RANGE = (-600.0, 20.0)
# A bend under 1 keeps the integrand falling where Q is nearly normal.
_BEND = 0.6
_STEP = 0.05
_NODES = np.arange(40)


def log_distribution(
    distribution: Spectrum, log_x: float
) -> tuple[float, float, float]:
    """Return the logs of P(Q <= x), of P(Q > x) and of the density at x."""
    # In units of x, the question is whether Q exceeds 1.
    values = distribution.values * math.exp(-log_x)
    upper = bool(distribution.df @ values <= 1)
    saddle, log_gaps = _saddle(values, distribution.df, upper)
    tilted = values * np.exp(-log_gaps)
    width = 1 / math.sqrt(2 * distribution.df @ tilted**2 + saddle**-2)

    tail = density = 0.0
    for first in range(0, 400, len(_NODES)):
        u = (first + _NODES) * _STEP
        move = width * (_BEND * (np.cosh(u) - 1) + 1j * np.sinh(u))
        re = -2 * np.outer(move.real, tilted)
        im = -2 * np.outer(move.imag, tilted)
        # log(1 + re + i im), which NumPy's complex log1p rounds away when small.
        logs = np.log1p(re * (2 + re) + im**2) @ distribution.df / 2
        logs = logs + 1j * (np.arctan2(im, 1 + re) @ distribution.df)
        terms = np.exp(-logs / 2 - move) * (_BEND * np.sinh(u) + 1j * np.cosh(u))
        if first == 0:
            terms[0] /= 2
        density += terms.imag.sum()
        tail += (terms / (saddle + move)).imag.sum()
        if abs(terms[-1]) < 1e-17:
            break
    log_scale = (
        -(distribution.df @ log_gaps) / 2 - saddle + math.log(width * _STEP / math.pi)
    )
    near = float(log_scale + math.log(abs(tail)))
    far = math.log1p(-math.exp(near))
    log_density = float(log_scale + math.log(density) - log_x)
    return (far, near, log_density) if upper else (near, far, log_density)


def _saddle(values: Floats, df: Floats, upper: bool) -> tuple[float, Floats]:
    """Return the c with K'(c) = 1 + 1 / c on the side asked, and log(1 - 2 c lam)."""
    top = values.max()

    def point(y: float) -> tuple[float, Floats]:
        """Map the line onto (0, 1 / (2 top)) or onto the negative numbers."""
        if not upper:
            c = -math.exp(-y)
            return c, np.log1p(-2 * c * values)
        share = 1 / (1 + math.exp(-y))
        rest = 1 / (1 + math.exp(y))
        used = share * values / top
        close = np.log(rest + share * (1 - values / top))
        log_gaps = np.where(used < 0.5, np.log1p(-np.minimum(used, 0.5)), close)
        return share / (2 * top), log_gaps

    def excess(y: float) -> float:
        c, log_gaps = point(y)
        # asinh has the same root, and tames the poles.
        return math.asinh(float(df @ (values * np.exp(-log_gaps))) - 1 / c - 1)

    c, log_gaps = point(increasing_root(excess, 0.0, -80.0, 80.0))
    return c, log_gaps


def quantile(distribution: Spectrum, level: float, upper: bool) -> float:
    """Return the x that leaves ``level`` below it, or above it if ``upper``."""
    sign = -1 if upper else 1

    def excess(log_x: float) -> float:
        return sign * (log_distribution(distribution, log_x)[upper] - math.log(level))

    low, high = LOG_X_RANGE
    log_x = increasing_root(excess, 0.0, low, high)
    return math.exp(log_x) if log_x > low + 1e-6 else 0.0
