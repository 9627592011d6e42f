"""OB-I's distribution on a series that is persistent and skewed."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from obstat.laws import ratio
from obstat.laws.spectrum import Spectrum
from obstat.native import Floats, Starts

# More batches than this change a critical value by about 0.1%.
_MOST_STARTS = 65
# The length is rounded to steps of 3%, so that distributions can be cached. Past the
# limit the distribution is that of independent rows.
_STEPS_PER_E = 32
_MOST_PIECES = 1e7
# In a long series, steps in the inverse root move a critical value by under 0.3%.
_LONG = 25
_ROOT_STEP = 0.005
# Keeps the stretch of a far tail within the range of a float.
_MOST_EXPONENT = 100.0


@dataclass(frozen=True)
class PersistentDistribution:
    """The t ratio of an Ornstein-Uhlenbeck process, the limit of an AR(1) series.

    The series is ``pieces`` autocorrelation times long. With that length as 1, its
    correlation is exp(-2 ``pieces`` lag).
    """

    beta: float
    starts: tuple[float, ...]
    pieces: float

    @classmethod
    def of(
        cls, rows: int, size: int, starts: Starts, pieces: float
    ) -> "PersistentDistribution":
        """Describe the batches really used."""
        beta = size / rows
        pieces = _rounded(pieces)
        power = 2.0 ** (round(4 * math.log2(beta)) / 4)
        slides = (
            isinstance(starts, range)
            and starts.step == 1
            and len(starts) > _MOST_STARTS
        )
        if slides and 1 > power >= beta > 0.99 * power:
            # Series of any length then share their distributions.
            return cls(power, _even_places(power), pieces)
        places = _places(
            rows, starts if isinstance(starts, range) else tuple(starts.tolist())
        )
        return cls(beta, places, pieces)

    def widening(self, tail: float) -> float:
        """Return a critical value over that for independent rows."""
        return self.point(tail) / replace(self, pieces=_MOST_PIECES).point(tail)

    def point(self, tail: float) -> float:
        """Return the value with probability ``tail`` above it."""
        if tail >= 0.5:
            return -self.point(1 - tail) if tail > 0.5 else 0.0
        return _point(self, tail) if tail else math.inf

    def tail(self, t: float) -> float:
        """Return the probability of a value above ``t``."""
        if math.isnan(t) or t == 0:
            return 0.5 + t
        low, high = ratio.LOG_T_RANGE
        log_t = max(math.log(abs(t)), low)
        beyond = 0.0
        if log_t <= high:
            beyond = math.exp(ratio.log_tail(_spectrum(self), log_t)[0]) / 2
        return beyond if t > 0 else 1 - beyond


def _rounded(pieces: float) -> float:
    if pieces < _LONG:
        return math.exp(round(_STEPS_PER_E * math.log(max(pieces, 1))) / _STEPS_PER_E)
    steps = round(pieces**-0.5 / _ROOT_STEP)
    return (steps * _ROOT_STEP) ** -2 if steps else _MOST_PIECES


@functools.lru_cache(maxsize=16)
def _even_places(beta: float) -> tuple[float, ...]:
    return tuple(np.linspace(0, 1 - beta, _MOST_STARTS).tolist())


@functools.lru_cache(maxsize=16)
def _places(rows: int, starts: range | tuple[int, ...]) -> tuple[float, ...]:
    kept = np.linspace(0, len(starts) - 1, min(len(starts), _MOST_STARTS)).round()
    return tuple(starts[i] / rows for i in kept.astype(np.int64).tolist())


@functools.lru_cache(maxsize=4096)
def _point(distribution: PersistentDistribution, tail: float) -> float:
    return ratio.upper_point(_spectrum(distribution), 2 * tail)


@functools.lru_cache(maxsize=1024)
def _spectrum(distribution: PersistentDistribution) -> Spectrum:
    """Diagonalise the covariance of the batch means about the grand mean."""
    c = 2 * distribution.pieces
    beta = distribution.beta
    starts = np.array(distribution.starts)

    def twice_integrated(lag: Floats | float) -> Floats:
        return np.expm1(-c * lag) + c * lag

    # Covariances, times c^2: of two batch means, of one with the grand mean, of that.
    gaps = np.abs(starts[:, None] - starts)
    fade = -math.expm1(-c * beta)
    near = np.minimum(gaps, beta)
    within = twice_integrated(beta + near) + twice_integrated(beta - near)
    apart = np.exp(-c * (gaps - near)) * fade**2
    pairs = np.where(gaps < beta, within - 2 * twice_integrated(near), apart) / beta**2
    edges = np.exp(-c * starts) + np.exp(-c * np.maximum(1 - beta - starts, 0))
    cross = 2 * c - edges * fade / beta
    whole = 2 * twice_integrated(1.0)

    weight = beta / (1 - beta) / len(starts)
    centred = (pairs - cross - cross[:, None] + whole) / whole
    values, vectors = np.linalg.eigh(centred * weight)
    used = values > 1e-10 * values.max()
    loads = weight * ((cross / whole - 1) @ vectors[:, used]) ** 2 / values[used]
    return Spectrum(values[used], np.ones(used.sum()), loads, float(1 - loads.sum()))


@dataclass(frozen=True)
class CriticalValue:
    """How many standard errors one limit of an interval lies from the estimate.

    It is the larger of two: the point of the ``cautious`` distribution, and that of the
    ``measured`` distribution once stretched for ``skew`` to this side. The measured
    skew is partly noise, which is a caution of its own, so the two are not compounded.
    Long memory may ``stretch`` the cautious one.
    """

    cautious: PersistentDistribution
    measured: PersistentDistribution
    skew: float
    stretch: float = 1.0

    def point(self, tail: float) -> float:
        """Return the critical value that the truth passes with probability ``tail``."""
        point = self.stretch * self.cautious.point(tail)
        if point <= 0 or self.skew <= 0:
            return point
        t = self.measured.point(tail)
        return max(
            point, t * math.exp(min(self._rate * t, _MOST_EXPONENT)) + self.skew / 6
        )

    def tail(self, critical: float) -> float:
        """Invert `point`."""
        tail = self.cautious.tail(critical / self.stretch)
        if not 0 < critical < math.inf or self.skew <= 0:
            return tail
        return max(
            tail, self.measured.tail(_lambert(critical - self.skew / 6, self._rate))
        )

    @property
    def _rate(self) -> float:
        # Persistence raises t by shrinking the standard error, which adds no skew.
        return self.skew / 3 / self.measured.widening(0.025)


def _lambert(goal: float, rate: float) -> float:
    """Solve t exp(rate t) = goal, or return 0 if the goal is not positive."""
    from scipy.special import lambertw

    if goal <= 0:
        return 0.0
    t = float(lambertw(rate * goal).real) / rate or goal
    return t if rate * t <= _MOST_EXPONENT else goal * math.exp(-_MOST_EXPONENT)
