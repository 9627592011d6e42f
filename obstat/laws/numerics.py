"""Root finding and interpolation for functions that are costly to evaluate."""

import functools
import math
from collections.abc import Callable

import numpy as np

from obstat.native import Floats

_DEGREE = 24


def increasing_root(
    f: Callable[[float], float], guess: float, low: float, high: float
) -> float:
    """Return where ``f`` crosses 0 in [low, high], or the nearer end.

    Steps that double from ``guess`` find a narrow bracket for Brent's method.
    """
    from scipy.optimize import brentq  # slow to import

    f = functools.cache(f)  # brentq evaluates the bracket again
    near = guess
    step = math.copysign(0.5, -f(guess))
    while f(near) * step < 0:
        far = min(max(near + step, low), high)
        if far == near:
            break
        if f(far) * step >= 0:
            return float(brentq(f, near, far, xtol=1e-14, rtol=1e-15, maxiter=500))
        near = far
        step = 2 * step
    return near


def map_smooth(f: Callable[[float], float], x: Floats) -> Floats:
    """Return ``f`` at each ``x``; many points share Chebyshev interpolants."""
    points, places = np.unique(x, return_inverse=True)
    return _map_sorted(f, points)[places]


def _map_sorted(f: Callable[[float], float], x: Floats) -> Floats:
    def each(points: Floats) -> Floats:
        return np.array([f(point) for point in points.tolist()], np.float64)

    if len(x) <= 4 * _DEGREE or x[-1] - x[0] < 1e-12:
        return each(x)
    curve = np.polynomial.Chebyshev.interpolate(each, _DEGREE, (x[0], x[-1]))
    if np.abs(curve.coef[-3:]).max() < 1e-11:
        return curve(x)
    middle = np.searchsorted(x, (x[0] + x[-1]) / 2)
    return np.concatenate([_map_sorted(f, x[:middle]), _map_sorted(f, x[middle:])])
