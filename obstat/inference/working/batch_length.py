"""How short the batches of a coefficient's scores may be.

Batches of a quarter of the rows leave about six degrees of freedom. They are needed if
the coefficient's weights vary slowly, or if its scores persist, as when a slope drifts.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from obstat import thresholds
from obstat.inference.working.covariances import Covariances, batch_kernels, cosines
from obstat.laws.mixture import MixtureDistribution
from obstat.native import Floats

#: The first cosines have periods of at least the longest batch.
SLOW_COSINES = 8
_SIZES = 13


def shortest(rows: int, longest: int) -> float:
    """Return the fewest rows in a batch."""
    share = thresholds.SHORTEST_BATCH_SHARE * rows
    return min(max(share, thresholds.SHORTEST_BATCH_ROWS), longest)


def kurtosis_factor(
    scores: Floats, distribution: MixtureDistribution | None, share: float
) -> float:
    """Return how far to widen an interval whose batches are a ``share`` of the longest.

    However many they are, a few large scores leave their sum of squares few degrees of
    freedom, by Satterthwaite's (1946) rule.
    """
    from scipy import special

    squares = np.square(scores / (np.abs(scores).max() or 1))
    if distribution is None or not squares.any():
        return 1.0
    df = 2 * squares.sum() ** 2 / (squares @ squares)
    factor = max(special.stdtrit(df, 0.975) / distribution.point(0.025), 1)
    return float(factor ** thresholds.SHORTER_BATCHES.weight(share))


@dataclass(frozen=True, eq=False)
class ScoreModels:
    """The working models, weighed on a series of scores or of their block sums.

    ``biases`` has each model's log variance over its expected estimate, for batches of
    each of the ``shares`` of the series.
    """

    probabilities: Floats
    shares: Floats
    biases: Floats
    needed: Floats

    @classmethod
    def of(cls, scores: Floats) -> "ScoreModels":
        """Weigh them by Whittle's likelihood."""
        grid, shares, biases, needed = _grid(len(scores))
        probabilities = grid.whittle(np.square(cosines(scores)))
        # No series can rule out a faint slow part, so the slowest models are trimmed.
        order = np.argsort(biases[:, 0])
        running = np.minimum(
            probabilities[order].cumsum(), 1 - thresholds.TRIMMED_MODELS
        )
        probabilities[order] = np.diff(running, prepend=0) / running[-1]
        return cls(probabilities, shares, biases, needed)

    @property
    def share(self) -> float:
        """The share of the series that a batch needs, on average over the models."""
        return float(self.probabilities @ self.needed)

    def bias(self, share: float) -> float:
        """Return the log of the variance over its estimate from such batches."""
        biases = self.probabilities @ self.biases
        return float(np.interp(math.log(share), np.log(self.shares), biases))


@functools.lru_cache(maxsize=8)
def _grid(length: int) -> tuple[Covariances, Floats, Floats, Floats]:
    """Return the models, some shares of the series, the biases, and what each needs."""
    grid = Covariances.of(length)
    shares = np.geomspace(
        thresholds.SHORTEST_BATCH_SHARE, thresholds.DEFAULT_BETA, _SIZES
    )
    expected = grid.spectra[:, 1:] @ batch_kernels(length, shares)
    biases = np.log(grid.total_variance(np.eye(1, length))[:, None] / expected)
    worst = np.maximum.accumulate(biases[:, ::-1], axis=1)
    most = -math.log1p(-thresholds.MOST_BATCH_BIAS)
    needed = np.array([np.interp(most, own, shares[::-1]) for own in worst])
    return grid, shares, biases, needed
