"""Where the batches lie and what each measures: all that a distribution depends on."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from obstat.native import Floats, Starts

METHODS = ("OB-I", "OB-II", "OB-III")
# Up to this many batches a distribution is computed from the whole covariance matrix.
MAX_EXACT = 400


@dataclass(frozen=True)
class Profile:
    """The weight that a batch's statistic gives to noise, on equal bins of a batch.

    A batch estimate weighs all its rows alike; an area weighs early against late.
    """

    bins: bytes  # immutable and hashable, so that distributions can be cached

    @classmethod
    def of(cls, weights: Floats) -> "Profile":
        """Wrap the weight of each bin."""
        return cls(weights.tobytes())

    @property
    def weights(self) -> Floats:
        """The weight of each bin."""
        return np.frombuffer(self.bins)

    def covariance(self, lags: Floats) -> Floats:
        """Return the covariance of two batches ``lags`` batch lengths apart."""
        weights = self.weights
        count = len(weights)
        power = np.abs(np.fft.rfft(weights, 2 * count)) ** 2
        knots = np.append(np.fft.irfft(power)[:count] / count, 0)
        return np.interp(lags, np.linspace(0, 1, count + 1), knots)


FLAT = Profile.of(np.ones(1))


@dataclass(frozen=True)
class Geometry:
    """A method and its batches. Lengths are in batches, so the series is 1 / beta.

    ``span`` is the count times the distance between starts, which stays finite for
    infinitely many batches. ``starts`` is set only where they are uneven and few.
    """

    method: str
    beta: float
    count: float
    span: float
    profile: Profile = FLAT
    starts: tuple[float, ...] | None = None

    @classmethod
    def even(
        cls, method: str, beta: float, count: float, profile: Profile
    ) -> "Geometry":
        """Spread ``count`` batches from the start of the series to its end."""
        last_start = (1 - beta) / beta if beta else math.inf
        return cls(method, beta, count, last_start / (1 - 1 / count), profile)

    @classmethod
    def of_rows(
        cls, method: str, rows: int, size: int, starts: Starts, profile: Profile
    ) -> "Geometry":
        """Describe the batches really used on a series of ``rows`` rows."""
        count = len(starts)
        span = count * int(starts[-1] - starts[0]) / ((count - 1) * size)
        uneven = not isinstance(starts, range) and count <= MAX_EXACT
        places = tuple(int(start) / size for start in starts) if uneven else None
        return cls(method, size / rows, count, span, profile, places)

    @property
    def step(self) -> float:
        """The distance between starts."""
        return self.span / self.count

    @property
    def is_normal(self) -> bool:
        """Whether the variance estimate has no error that a double could show."""
        return self.count == math.inf and self.span > 1e16

    def coarsened(self, resolution: int, least: int) -> "Geometry":
        """Keep about ``resolution`` starts a batch length, and ``least`` in all.

        With the span held, each start stands for the bin around it, so the distribution
        changes only by the order of 1 / resolution^2.
        """
        count = max(least, math.ceil(resolution * min(self.span, 1e18)))
        return replace(self, count=count, starts=None) if count < self.count else self


def centring_factor(starts: Starts | Floats, size: int) -> float:
    """Return OB-II's k2: one less the mean overlap of two batches."""
    count = len(starts)
    if isinstance(starts, range):
        # The sum over lags h of (1 - h d / m)(1 - h / b), exact and in closed form.
        step = Fraction(starts.step, size)
        last = min(count - 1, size // starts.step)
        first = last * (last + 1) // 2
        second = last * (last + 1) * (2 * last + 1) // 6
        total = last - (step + Fraction(1, count)) * first + step * second / count
        return float(1 - (1 + 2 * total) / count)
    at = np.asarray(starts, np.float64)
    before = np.concatenate([[0], np.cumsum(at)])
    place = np.arange(count)
    apart = np.searchsorted(at, at - size, "right")  # earlier batches with no overlap
    distance = (place - apart) * at - (before[place] - before[apart])
    return float(2 * (apart + distance / size).sum() / count**2)
