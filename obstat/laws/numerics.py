"""Root finding and interpolation for functions that are costly to evaluate.

SciPy has both, but importing its solvers takes ten times as long as a critical value.
"""

from collections.abc import Callable

import numpy as np

from obstat.native import Floats

_DEGREE = 24


def increasing_root(
    f: Callable[[float], tuple[float, float]], x: float, low: float, high: float
) -> float:
    """Return where ``f`` crosses 0 in [low, high], or the nearer end.

    ``f`` returns its value and slope. Newton steps from ``x`` give way to bisection
    when they leave the bracket or stop shrinking.
    """
    moved = high - low
    for _ in range(300):
        value, slope = f(x)
        if value < 0:
            low = x
        else:
            high = x
        step = -value / slope if slope > 0 else np.inf
        if abs(step) < 1e-13 * max(1, abs(x)):
            return x + step
        if not low < x + step < high or abs(step) > 0.9 * moved:
            step = (low + high) / 2 - x
        x, moved = x + step, abs(step)
        if high - low < 1e-14 * max(1, abs(x)):
            break
    return x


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
