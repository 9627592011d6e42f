"""The bootstrapped pivots of Csorgo and Nasari, on plain arrays.

With weights w that sum to m, a = w / m - 1 / n and r = sqrt(sum(a**2)). Rows that are
not drawn all have a = -1 / n, so only the drawn ones are listed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from obstat.functionals.numerics.moments import Moments
from obstat.inference.pivot_interval import Spread
from obstat.native import Floats, Ints

#: Gives the values to average, as (parameters, rows), for a slice or some places.
Reader = Callable[[slice | Ints], Floats]

_ENTRIES = 1 << 20
_MANY = 10_000


@dataclass(frozen=True, eq=False)
class Weights:
    """The ``rows`` of ``n`` that were drawn in ``m`` draws, and the share of each."""

    n: float
    m: float
    rows: Ints
    shares: Floats

    @classmethod
    def drawn(cls, kind: str, n: int, m: int, rng: np.random.Generator) -> "Weights":
        """Draw weights; again if they are all equal, which gives no pivot."""
        counts: np.ndarray
        while True:
            if kind == "multinomial" and m < n:
                rows, counts = np.unique(rng.integers(n, size=m), return_counts=True)
            else:
                if kind == "dirichlet":
                    dense = rng.dirichlet(np.full(n, m / n))
                elif m == n > _MANY:  # a binomial for each row takes thrice as long
                    dense = _counts(n, rng)
                else:
                    dense = rng.multinomial(m, np.full(n, 1 / n)).astype(np.float64)
                rows = np.flatnonzero(dense > 0)
                counts = dense[rows]
            if len(rows) < n or np.ptp(counts):
                return cls(n, m, rows, counts / counts.sum())


def _counts(n: int, rng: np.random.Generator) -> Floats:
    """Count n draws from n rows, in steps short enough for Ctrl-C to stop."""
    counts = np.zeros(n)
    for first in range(0, n, _ENTRIES):
        np.add.at(counts, rng.integers(n, size=min(_ENTRIES, n - first)), 1.0)
    return counts


def estimate(read: Reader, width: int, w: Weights, target: str, scale: str) -> Spread:
    """Return the centres and standard errors of ``width`` means."""
    a = w.shares - 1 / w.n
    unseen = max(w.n - len(w.rows), 0)
    step = _ENTRIES // width + 1

    def parts(total: int) -> Iterator[slice]:
        return (slice(first, first + step) for first in range(0, total, step))

    if target == "population" or scale == "sample":
        everything = Moments.of(map(read, parts(int(w.n))))
    if target == "sample" or scale != "sample":
        drawn = Moments.pooled(
            Moments.weighted(read(w.rows[part]), w.shares[part])
            for part in parts(len(a))
        )
    moments = everything if scale == "sample" else drawn
    r = w.m**-0.5 if scale == "resample-m" else math.sqrt(a @ a + unseen / w.n**2)
    errors = moments.norm / math.sqrt(moments.count) * r
    if target == "sample":
        return Spread(drawn.centre, errors, moments.correlation)

    total = np.abs(a).sum() + unseen / w.n
    extra = np.abs(a) - 1 / w.n
    mean = everything.centre
    shift = sum(
        (read(w.rows[part]) - mean[:, None]) @ extra[part] for part in parts(len(a))
    )
    return Spread(mean + shift / total, errors / total, moments.correlation)
