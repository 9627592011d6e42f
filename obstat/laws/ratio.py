"""The tail of |T| = |N| / sqrt(Q), by inverting a characteristic function.

N^2 - t^2 Q has one positive eigenvalue, a. Wrapping the inversion contour round that
one branch cut leaves a real, positive integrand (Craig's form), so a far tail keeps
all its digits. Everything is explicit in r = t^2 / a; docs/mathematics.md derives it.
"""

import math
from statistics import NormalDist

import numpy as np

from obstat.laws.numerics import increasing_root
from obstat.laws.spectrum import Spectrum

# Beyond these, t^2 times an eigenvalue leaves the range of a double.
LOG_T_RANGE = (-40.0, 250.0)
_NODES = np.arange(32)


def log_tail(distribution: Spectrum, log_t: float) -> tuple[float, float]:
    """Return log P(|T| > t) and the log of the density of |T| at t."""
    log_r = 2 * log_t - math.log(distribution.free)
    if distribution.loads.size:
        lowest = 2 * log_t - math.log(distribution.free + distribution.loads.sum())
        log_r = increasing_root(
            lambda at: _log_t(distribution, at)[0] - log_t, lowest, lowest, log_r
        )
    value, slope = _log_tail(distribution, log_r)
    return value, value + math.log(-slope / _log_t(distribution, log_r)[1]) - log_t


def upper_point(distribution: Spectrum, tail: float) -> float:
    """Return the t with P(|T| > t) = ``tail``, for 0 < tail < 1."""

    def excess(log_r: float) -> float:
        return math.log(tail) - _log_tail(distribution, log_r)[0]

    low, high = (2 * end for end in LOG_T_RANGE)
    normal = max(-NormalDist().inv_cdf(max(tail / 2, 1e-300)), 1e-16)
    log_r = increasing_root(excess, 2 * math.log(normal), low, high)
    return math.exp(_log_t(distribution, log_r)[0]) if log_r < high - 1e-6 else math.inf


def _log_t(distribution: Spectrum, log_r: float) -> tuple[float, float]:
    """Return log t and its slope in log r, where t^2 = r a."""
    damping = 1 / (1 + math.exp(log_r) * distribution.values[: distribution.loads.size])
    a = distribution.free + distribution.loads @ damping
    slope = (distribution.free + distribution.loads @ damping**2) / a
    return (log_r + math.log(a)) / 2, float(slope) / 2


def _log_tail(distribution: Spectrum, log_r: float) -> tuple[float, float]:
    """Return log P(|T| > t) and its slope in log r.

    P = (2 / pi) * integral over v > 0 of (R prod(1 + r lam cosh(v)^2))^(-1/2) / cosh v.
    The integrand is even and analytic, so the trapezoid rule converges geometrically.
    """
    scaled = math.exp(log_r) * distribution.values
    loaded = slice(distribution.loads.size)
    damping = 1 / (1 + scaled)
    shares = distribution.loads * damping[loaded]
    fading = (scaled * damping)[loaded]
    a = distribution.free + shares.sum()
    peak_top = distribution.free + shares @ damping[loaded]  # R is r_top / a
    log_peak = -(distribution.df @ np.log1p(scaled)) / 2
    step = min(0.15, 0.7 / math.sqrt(1 + distribution.df @ (scaled * damping)))

    total = change = 0.0
    for first in range(0, 1 << 12, len(_NODES)):
        v = (first + _NODES) * step
        # 1 + r lam cosh^2 = (1 + r lam)(1 + growth), which keeps the peak apart.
        growth = np.outer(np.sinh(v) ** 2, scaled * damping)
        inverse = damping / (1 + growth)
        rising = (scaled * damping + growth) / (1 + growth)  # 1 - inverse
        parts = inverse[:, loaded] * shares
        r_top = distribution.free + parts.sum(axis=1)
        log_terms = -(np.log1p(growth) @ distribution.df + np.log(r_top / peak_top)) / 2
        terms = np.exp(log_terms) / np.cosh(v)
        if first == 0:
            terms[0] /= 2
        r_slope = shares @ fading / a
        r_slope -= (parts * (rising[:, loaded] + fading)).sum(axis=1) / r_top
        changes = terms * (rising @ distribution.df + r_slope)
        total = total + terms.sum()
        change = change + changes.sum()
        if terms[-1] < 1e-17 * total and abs(changes[-1]) < 1e-17 * change:
            break
    log_peak -= math.log(peak_top / a) / 2
    value = log_peak + math.log(2 / math.pi * step * total)
    return min(float(value), 0.0), float(-change / total / 2)
