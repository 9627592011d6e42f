"""Each distribution as a Gaussian numerator and a weighted sum of squared normals.

The batches' covariance matrix is taken in the cosine basis. Up to MAX_EXACT batches
that basis is complete, and the spectrum exact. Beyond, the leading modes are kept and
the rest become one scaled chi-square with their exact total mean and variance.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from obstat.laws.geometry import MAX_EXACT, Geometry
from obstat.native import Floats

_LEAST_MODES = 192
_MOST_MODES = 384
_MODES_PER_BATCH_LENGTH = 16
_RESOLUTION = 1 << 13


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Q = sum of ``values[k]`` times a chi-square with ``df[k]`` degrees.

    The numerator is N = sum of ``sqrt(loads[k]) z_k`` over the first modes, plus
    independent noise of variance ``free``.
    """

    values: Floats
    df: Floats
    loads: Floats
    free: float


_NO_LOADS = np.empty(0)


@functools.lru_cache(maxsize=256)
def spectrum(geometry: Geometry) -> Spectrum:
    """Return the spectrum of a method on its batches."""
    if geometry.is_normal:
        return Spectrum(np.array([1e-30]), np.array([1e30]), _NO_LOADS, 1.0)
    geometry = geometry.coarsened(_RESOLUTION, _RESOLUTION)
    if geometry.starts is None:
        blocks, rest = _cosine_blocks(geometry)
    else:
        blocks = _dense_blocks(geometry)
        rest = None

    # The first basis vector is constant, so entry (0, 0) is the mean covariance.
    beta = geometry.beta
    first = blocks[0]
    loads = _NO_LOADS
    free = 1.0
    divisor = 1.0
    if geometry.method == "OB-II":
        leading, vectors = np.linalg.eigh(first[1:, 1:])
        keep = leading > 0
        leading = leading[keep]
        divisor = 1 - first[0, 0]
        if beta > 0:
            loads = (first[0, 1:] @ vectors[:, keep]) ** 2 / (beta * leading)
            free = first[0, 0] / beta - loads.sum()
    else:
        if geometry.method == "OB-I":
            first[0, 0] -= beta
            divisor = 1 - beta
        leading = np.linalg.eigvalsh(first)
    values = np.concatenate([leading, *map(np.linalg.eigvalsh, blocks[1:])])
    values = values[values > 0]
    df = np.ones(len(values))
    if rest is not None:
        values = np.append(values, rest[0])
        df = np.append(df, rest[1])
    return Spectrum(values / divisor, df, loads, float(free))


def _dense_blocks(geometry: Geometry) -> list[Floats]:
    """Return the covariance over the count, reflected to put the constant first."""
    starts = np.array(geometry.starts)
    count = len(starts)
    matrix = geometry.profile.covariance(np.abs(starts[:, None] - starts)) / count
    mirror = np.full(count, count**-0.5)
    mirror[0] += 1
    mirror /= np.linalg.norm(mirror)
    matrix -= 2 * np.outer(mirror, mirror @ matrix)
    return [matrix - 2 * np.outer(matrix @ mirror, mirror)]


def _cosine_blocks(
    geometry: Geometry,
) -> tuple[list[Floats], tuple[float, float] | None]:
    """Return the even and odd blocks, and the value and degrees of what is left."""
    count = float(geometry.count)
    step = min(geometry.step, 1.0)
    lags = np.arange(1, min(count, math.floor(1 / step) + 2))
    covariance = geometry.profile.covariance(np.append(0, lags * step))
    variance = covariance[0]
    rho = covariance[1:]
    pairs = count - lags
    modes = _modes(geometry)
    angles = np.pi * np.arange(modes) / count
    plain, counted = _lag_sums(angles, rho, rho * pairs)
    sines = plain.imag
    cosines = counted.real

    diagonal = variance + 2 * cosines / count
    diagonal[1:] -= 2 * sines[1:] / (np.sin(angles[1:]) * count)
    norms = np.full(len(angles), math.sqrt(2 / count))
    norms[0] = math.sqrt(1 / count)

    blocks = []
    for parity in (slice(0, None, 2), slice(1, None, 2)):
        # Off the diagonal a Toeplitz matrix is Cauchy-like in this basis.
        sin = np.sin(angles[parity] / 2)
        cos = np.cos(angles[parity] / 2)
        cross = np.outer(sin, cos)
        # sin((a -+ b) / 2)
        minus = cross - cross.T
        plus = cross + cross.T
        np.fill_diagonal(minus, 1)
        np.fill_diagonal(plus, 1)
        s = sines[parity]
        block = -np.subtract.outer(s, s) / minus - np.add.outer(s, s) / plus
        block *= np.outer(norms[parity], norms[parity]) / 2
        np.fill_diagonal(block, diagonal[parity])
        blocks.append(block / count)

    mean = variance - diagonal.sum() / count
    if count == modes or mean <= 0:
        return blocks, None
    squares = (variance**2 + 2 * (rho**2 @ pairs) / count) / count
    squares -= sum(float((block**2).sum()) for block in blocks)
    # Rounding can swamp so small a difference; these are its possible limits.
    value = min(max(squares / mean, mean / (count - modes)), mean)
    return blocks, (value, mean / value)


def _modes(geometry: Geometry) -> int:
    if geometry.count <= MAX_EXACT:
        return int(geometry.count)
    wanted = max(_LEAST_MODES, _MODES_PER_BATCH_LENGTH * geometry.span)
    return int(min(wanted, _MOST_MODES, geometry.count))


def _lag_sums(angles: Floats, *series: Floats) -> list[np.ndarray]:
    """Sum ``terms[h - 1] exp(i angle h)`` over h, for each series and angle."""
    # With h = side * a + c the exponentials factor, and few need computing.
    side = math.isqrt(len(series[0])) + 1
    phases = np.outer(angles, np.arange(side))
    near = np.exp(1j * phases)
    far = np.exp(1j * side * phases)
    sums = []
    for terms in series:
        square = np.zeros(side * side)
        square[1 : len(terms) + 1] = terms
        sums.append(((near @ square.reshape(side, side).T) * far).sum(axis=1))
    return sums
