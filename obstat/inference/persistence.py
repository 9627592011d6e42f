"""The persistence and skew of centred series, and signs that they never settle.

docs/mathematics.md derives each step.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.laws.student import StudentPivot
from obstat.native import Floats, Ints
from obstat.thresholds import LONG_MEMORY, POSITIVE_PAIR

#: Blocks this few average away the noise that would hide a slow component.
BLOCKS = 256
#: Fewer blocks than this show nothing of a series' shape.
LEAST_BLOCKS = 8
# The 5% point of Dickey and Fuller's n (1 - rho), with a mean (Fuller 1976, table
# 8.5.1).
_UNIT_ROOT = 14.1
# A trend raises that point to about 21, and so does a regressor that wanders.
_A_TERM = 7.0
_WALK_BLOCKS = 64
_TREND_DEGREES = 12
#: A series shorter than this many autocorrelation times is too short for any method.
SHORTEST_SERIES = 5
#: The probability that a stationary series is said to trend.
FALSE_TREND = 0.001
# A queue near capacity is a reflected Brownian motion. Its values have skewness 2, and
# its mean has about 3 times that over the root of the effective sample size.
_QUEUE_SKEW = 2.0
_QUEUE_FACTOR = 3.0

_TRENDS = (
    "The estimate of {} trends from the start of the series to its end, so there may "
    "be no one value to estimate, and the interval cannot be trusted. Remove the "
    "trend or a warm-up, or take differences."
)
_WANDERS = (
    "The series behind {} looks like a random walk. Either it has no level to return "
    "to, or it is too short to show one, and the interval may miss often. Take "
    "differences, or get a much longer series."
)
_SHORT = (
    f"The series behind {{}} is under {SHORTEST_SERIES} autocorrelation times long, "
    "which is too short for any method, and the interval may miss often. Get a longer "
    "series."
)
_LONG_MEMORY = (
    "The series behind {} seems to have long memory, so a stretch of it can lie far "
    "from its long-run level. The interval is widened, but may still miss often. Get a "
    "much longer series, or take the estimate to describe this period alone."
)
_TROUBLES = (_TRENDS, _WANDERS, _SHORT, _LONG_MEMORY)


@dataclass(frozen=True, eq=False)
class PersistenceAndSkewness:
    """For each series, what the distribution of its t ratio depends on.

    Attributes
    ----------
    pieces, cautious
        The length in autocorrelation times; and the same after allowing for its error.
    skew, cautious_skew
        The skewness of the series' mean; and the larger of that and a queue's.
    variance, inflation
        The long-run variance, and its ratio to the plain one.
    """

    pieces: Floats
    cautious: Floats
    skew: Floats
    cautious_skew: Floats
    variance: Floats
    inflation: Floats

    @classmethod
    def of(cls, blocks: Floats) -> "PersistenceAndSkewness":
        """Measure each row of ``blocks``."""
        count = blocks.shape[1]
        plain = np.square(blocks).mean(axis=1)
        out = np.array([[math.inf], [math.inf], [0], [0], [0], [1]]).repeat(
            len(plain), 1
        )
        out[4] = plain
        if count >= LEAST_BLOCKS and (varies := plain > 0).any():
            out[:, varies] = _measured(blocks[varies], plain[varies])
        return cls(*out)

    def take(self, places: Ints | slice) -> "PersistenceAndSkewness":
        """Return that of some of the series."""
        return PersistenceAndSkewness(*(v[places] for v in vars(self).values()))


def scaled(blocks: Floats) -> tuple[Floats, Floats]:
    """Return each row centred and of about unit size, and its unit."""
    blocks = np.nan_to_num(blocks - blocks[:, :1], posinf=0, neginf=0)
    unit = np.abs(blocks).max(axis=1, keepdims=True)
    unit[unit == 0] = 1
    blocks /= unit
    return blocks - blocks.mean(axis=1, keepdims=True), unit


def _measured(z: Floats, plain: Floats) -> list[Floats]:
    count = z.shape[1]
    size = 1 << (3 * count // 2).bit_length()
    lags = np.arange(1, count // 4 * 2)
    power = np.square(np.abs(np.fft.rfft(z, size)))
    covariances = np.fft.irfft(power, size)[:, 1 : len(lags) + 1] / count
    # Geyer's (1992) window ends at the first pair of lags whose sum is not positive.
    # A sum near zero ends it in part, so that the window's length does not jump.
    pairs = covariances[:, 1::2] + covariances[:, 2::2]
    z_scores = pairs / plain[:, None] * math.sqrt(count / 2)
    kept = np.cumprod(POSITIVE_PAIR.weight(z_scores), axis=1)
    last = 2 * kept.sum(axis=1) + 1
    covariances[:, 1:] *= kept.repeat(2, axis=1)
    share = (2 * last + 1) / count
    # Centring takes variance / count from each lag. The floors keep it positive.
    variance = np.maximum(plain + 2 * covariances.sum(axis=1), plain / 10)
    variance /= np.maximum(1 - share, 0.3)
    moment = 2 * covariances @ lags + last * (last + 1) * variance / count
    with np.errstate(divide="ignore"):
        pieces = count * variance / (2 * np.maximum(moment, 0))
    skew = _skew(z, last + 1)
    inflation = variance / plain
    queued = _queue_skew(z, plain, np.maximum(inflation, 1))
    larger = np.where(np.abs(queued) > np.abs(skew), queued, skew)
    return [pieces, pieces * np.exp(-2 * share), skew, larger, variance, inflation]


def _skew(z: Floats, sizes: Floats) -> Floats:
    """Interpolate `_skew_of_sums` between even numbers of blocks."""
    lower = 2 * np.floor(sizes / 2).astype(np.int64)
    share = (sizes - lower) / 2
    out = _skew_of_sums(z, np.minimum(lower, z.shape[1] // 4))
    if (rows := share > 0).any():
        upper = np.minimum(lower[rows] + 2, z.shape[1] // 4)
        out[rows] += share[rows] * (_skew_of_sums(z[rows], upper) - out[rows])
    return out


def _skew_of_sums(z: Floats, sizes: Ints) -> Floats:
    """Carry the skewness of sums of so many blocks over to the sum of all."""
    running = np.zeros((len(z), z.shape[1] + 1))
    out = np.zeros(len(z))
    np.cumsum(z, axis=1, out=running[:, 1:])
    for size in set(sizes.tolist()):
        rows = sizes == size
        share = size / z.shape[1]
        sums = running[rows, size:] - running[rows, :-size]
        squares = sums * sums
        second = squares.mean(axis=1)
        second[second <= 1e-20 * np.square(z[rows]).sum(axis=1)] = np.inf
        factor = math.sqrt(share * (1 - share)) / (1 - 2 * share)
        out[rows] = factor * (squares * sums).mean(axis=1) / second**1.5
    return out


def _queue_skew(z: Floats, plain: Floats, inflation: Floats) -> Floats:
    """Return the skewness of the mean, if the series persists as a queue does.

    A run that lacks a long excursion has a low mean and sums that look symmetric, but
    its single blocks are still skewed.
    """
    own = (z * z * z).mean(axis=1) / plain**1.5
    # Skew beyond a queue's comes from brief spikes, which tell nothing of excursions.
    own /= np.maximum(own * own / _QUEUE_SKEW**2, 1)
    factor = _QUEUE_FACTOR - (_QUEUE_FACTOR - 1) / inflation
    return own * factor * np.sqrt(inflation / z.shape[1])


def wanders(z: Floats, width: Any, terms: int = 0) -> Any:
    """Tell whether blocks of ``width`` rows are correlated, and could be a walk.

    They lie along the last axis, and may be the residuals of so many ``terms`` that
    trend or wander.
    """
    step = math.ceil(z.shape[-1] / _WALK_BLOCKS)
    count = z.shape[-1] // step
    u = z[..., : count * step].reshape(*z.shape[:-1], count, step).mean(axis=-1)
    u -= u.mean(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = (u[..., 1:] * u[..., :-1]).sum(axis=-1) / np.square(u[..., :-1]).sum(
            axis=-1
        )
    # Averaging shortens a walk's steps, to two thirds of their variance.
    squared = np.square(1.0 * width * step)
    pull = count * (1 - rho) * 3 * squared / (2 * squared + 1)
    return (pull < _UNIT_ROOT + _A_TERM * terms) & (rho > 2.5 / math.sqrt(count))


def trend_tail(z: Floats) -> Any:
    """Return the p-value of a straight line, against the next slowest polynomials."""
    df = min(_TREND_DEGREES, z.shape[-1] - 2) // 2 * 2
    squares = np.square(z @ _polynomials(z.shape[-1], df + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sqrt(squares[..., 0] / squares[..., 1:].mean(axis=-1))
    return 2 * StudentPivot(df).tails(np.nan_to_num(ratio, posinf=np.inf))[0]


def troubles(
    blocks: Floats, width: Any, pieces: Floats, tests: int, memory: Floats | float = 0.0
) -> list[str]:
    """Return the warning that each row earns, or ""; it has a place for the name.

    ``memory`` is each one's probability of long memory.
    """
    found = [
        trend_tail(blocks) < FALSE_TREND / tests,
        wanders(blocks, width),
        pieces < SHORTEST_SERIES,
        np.broadcast_to(memory, len(blocks)) > LONG_MEMORY.start,
    ]
    return list(np.select(found, list(_TROUBLES), "").tolist())


def review(names: Sequence[str], found: Sequence[str], notes: Notes) -> bool:
    """Issue the warnings that `troubles` found, and tell whether there are any."""
    for text in _TROUBLES:
        if among := [
            name for name, own in zip(names, found, strict=True) if own == text
        ]:
            notes.warn(
                text.format(f"`{among[0]}`" if len(among) == 1 else listing(among))
            )
    return any(found)


@functools.lru_cache(maxsize=64)
def _polynomials(count: int, degree: int) -> Floats:
    """Return orthonormal polynomials on ``count`` points, less the constant."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree)
    return np.linalg.qr(powers)[0][:, 1:]
