"""The centre and the variance estimate of OB-I, OB-II and OB-III.

They are those of Su, Pasupathy, Yeh and Glynn (2022). A ``multiplier`` takes the
batches' mean square to the variance of the estimate from all rows.
"""

import functools
import math

import numpy as np

from obstat.functionals.base import Estimate, Windows
from obstat.functionals.numerics.moments import Moments
from obstat.inference.spread import Spread
from obstat.laws.distributions import OBT
from obstat.laws.geometry import FLAT, Geometry
from obstat.laws.pivots import LimitPivot
from obstat.native import Floats, Starts


def _spread(centre: Floats, moments: Moments, multiplier: float) -> Spread:
    errors = moments.norm * math.sqrt(multiplier / moments.count)
    return Spread(centre, errors, moments.correlation)


def ob_one(whole: Estimate, batches: Moments, multiplier: float) -> Spread:
    """Centre on the whole-sample estimate; ``batches`` are measured from it."""
    centre = np.broadcast_to(whole.residual, whole.value.shape)
    return _spread(whole.value, batches.about(centre), multiplier)


def ob_two(whole: Estimate, batches: Moments, multiplier: float) -> Spread:
    """Centre on the mean of the batch estimates."""
    return _spread(whole.value + batches.centre, batches, multiplier)


def ob_three(whole: Estimate, areas: Moments, rows: int) -> Spread:
    """Centre on the whole-sample estimate, and average the squared areas."""
    return _spread(whole.value, areas.about(np.zeros_like(whole.value)), 1 / rows)


def ob_one_pivot(rows: int, windows: Windows, seed: int) -> LimitPivot:
    """Return OB-I's distribution on independent rows."""
    starts = windows.starts
    if isinstance(starts, range):
        return _cached_pivot(rows, windows.size, starts, seed)
    return _pivot(rows, windows.size, starts, seed)


def _pivot(rows: int, size: int, starts: Starts, seed: int) -> LimitPivot:
    return LimitPivot(OBT(Geometry.of_rows("OB-I", rows, size, starts, FLAT)), seed)


_cached_pivot = functools.lru_cache(maxsize=64)(_pivot)
