"""Draws of the numerator and the variance estimate, from Brownian paths.

Nothing here uses the spectrum, so simulation and inversion check each other.
"""

import math

import numpy as np

from obstat import native
from obstat.errors import ObstatError
from obstat.laws.geometry import Geometry, centring_factor
from obstat.native import Floats

MAX_PATH_VALUES = 1 << 24
_STARTS_PER_BATCH = 32
_LEAST_STARTS = 256
_BINS = 48


def simulate(
    geometry: Geometry, count: int, rng: np.random.Generator, dimension: int = 1
) -> tuple[Floats, Floats]:
    """Return N (count, dimension) and Q (count, dimension, dimension)."""
    if geometry.is_normal:
        shape = (count, dimension, dimension)
        return rng.standard_normal(shape[:2]), np.broadcast_to(np.eye(dimension), shape)
    if geometry.starts is None:
        # The inverse of Q rests on as many modes as it has dimensions.
        least = max(_LEAST_STARTS, _STARTS_PER_BATCH * dimension)
        geometry = geometry.coarsened(_STARTS_PER_BATCH, least)
    # Gaps between batches can go to the end of the path without changing the
    # distribution.
    step = min(geometry.step, 1.0)
    beta = max(geometry.beta, 1e-30)
    cuts, jumps = _cuts(geometry, step)
    if geometry.count * len(cuts) > MAX_PATH_VALUES:
        raise ObstatError(
            f"simulating beta={geometry.beta:g} needs more than {MAX_PATH_VALUES:,} "
            "values a path; so small a beta is all but normal, so pass beta=0"
        )
    starts = np.array(geometry.starts or step * np.arange(geometry.count))
    unit = step * 1e-7  # times this close are one time
    ticks, index = np.unique(
        np.round(np.add.outer(starts, cuts) / unit), return_inverse=True
    )
    times = np.append(ticks * unit, max(1 / beta, ticks[-1] * unit))
    index = index.reshape(len(starts), len(cuts)).astype(np.int64)

    divisor = (
        len(starts)
        * {
            "OB-I": 1 - beta,
            "OB-II": centring_factor(starts, 1),
            "OB-III": 1.0,
        }[geometry.method]
    )
    low, high = rng.integers(2**64, size=2, dtype=np.uint64).tolist()
    numerators = np.empty((count, dimension))
    variances = np.empty((count, dimension, dimension))
    done = 0
    for ends, batches in native.brownian_forms(
        (low, high), count * dimension, times, index, jumps, group=dimension
    ):
        top = ends * math.sqrt(beta)
        if geometry.method == "OB-I":
            batches -= beta * ends[:, None]
        elif geometry.method == "OB-II":
            centre = batches.mean(axis=1)
            batches -= centre[:, None]
            top = centre / math.sqrt(beta)
        batches = batches.reshape(-1, dimension, len(starts))
        part = slice(done, done + len(batches))
        numerators[part] = top.reshape(-1, dimension)
        variances[part] = batches @ batches.transpose(0, 2, 1) / divisor
        done = part.stop
    return numerators, variances


def _cuts(geometry: Geometry, step: float) -> tuple[Floats, Floats]:
    """Return times within a batch, and the weight its statistic puts on W there."""
    weights = geometry.profile.weights
    cuts = np.linspace(0, 1, len(weights) + 1)
    if len(weights) > 2 * _BINS:
        # Bins in step with the starts let overlapping batches share their times.
        ratio = step * _BINS
        width = step / round(ratio) if ratio >= 1 else step * round(1 / ratio)
        fine = cuts
        variance = np.mean(weights**2)
        cuts = np.append(np.arange(0, 1 - width / 2, width), 1)
        integral = np.interp(cuts, fine, np.append(0, np.cumsum(weights)))
        weights = np.diff(integral) / np.diff(cuts)
        weights *= math.sqrt(variance / (weights**2 @ np.diff(cuts)))
    return cuts, -np.diff(weights, prepend=0, append=0)
