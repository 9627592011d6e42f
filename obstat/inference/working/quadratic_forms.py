"""A t ratio as a normal over the root of a quadratic form in batch sums."""

from dataclasses import dataclass

import numpy as np

from obstat.laws.spectrum import Spectrum
from obstat.native import Floats, Ints

# The batch sums are taken over bins of rows: so many a batch, within these limits.
_BINS_A_BATCH = 8
_LEAST_BINS = 32
_MOST_BINS = 256
# Shorter batches have so many bins, which is two for the shortest.
_SHORT_BINS = 64
# The probable covariances share so many shapes.
_SHAPES = 3


@dataclass(frozen=True, eq=False)
class Terms:
    """An error, and then the terms whose squares add up to its variance estimate.

    Attributes
    ----------
    loadings, rest
        Their loadings on the blocks' cosines, and their cross-products within blocks.
    plain
        Their covariance if the rows are independent.
    variance, expected
        The error's variance and its expected estimate, under each working model.
    starts, root
        The first row of each bin, and what takes the bins' sums to the terms.
    """

    loadings: Floats
    rest: Floats
    plain: Floats
    variance: Floats
    expected: Floats
    starts: Ints
    root: Floats
    is_short: bool

    def bias(self, probabilities: Floats) -> float:
        """Return the log variance over its estimate, less that on independent rows."""
        seen = np.trace(self.plain[1:, 1:]) / self.plain[0, 0]
        ratios = np.maximum(seen, 1e-20) * self.variance
        return float(
            probabilities @ np.log(ratios / self.expected.clip(1e-20 * self.variance))
        )


def alike(log_scales: Floats, p: Floats) -> tuple[Ints, list[int]]:
    """Group covariances by scale; return each one's group, and each group's median."""
    span = max(np.ptp(log_scales) * (1 + 1e-9), 0.3)
    groups = ((log_scales - log_scales.min()) * _SHAPES / span).astype(np.int64)
    groups = np.unique(groups, return_inverse=True)[1]
    rising = np.argsort(log_scales)
    medians = []
    for group in range(groups.max() + 1):
        members = rising[groups[rising] == group]
        running = p[members].cumsum()
        medians.append(int(members[np.searchsorted(running, running[-1] / 2)]))
    return groups, medians


def bins_of(squares: Floats, batch_size: float, is_short: bool) -> tuple[Ints, Floats]:
    """Return the edges and centres of bins that are narrow where the weight lies."""
    n = len(squares)
    count = min(max(int(_BINS_A_BATCH * n // batch_size), _LEAST_BINS), _MOST_BINS)
    count = _SHORT_BINS if is_short else count
    if n <= count:
        return np.arange(n + 1), np.arange(n, dtype=np.float64)
    mass = squares + squares.sum() / n
    running = mass.cumsum()
    cuts = np.searchsorted(running, running[-1] * (np.arange(1, count) / count + 1e-9))
    # A row that holds much of the weight gets a bin of its own.
    heavy = cuts[mass[cuts] > running[-1] / count]
    edges = np.unique(np.concatenate([[0, n], cuts, heavy + 1]))
    mass = squares + 1e-6 * running[-1] / n
    return edges, np.add.reduceat(mass * np.arange(n), edges[:-1]) / np.add.reduceat(
        mass, edges[:-1]
    )


def spectrum_of(covariance: Floats) -> Spectrum:
    """Describe the first variable over the root of the others' sum of squares."""
    values, vectors = np.linalg.eigh(covariance[1:, 1:])
    used = values > 1e-9 * values[-1]
    loads = (
        (covariance[0, 1:] @ vectors[:, used]) ** 2 / values[used] / covariance[0, 0]
    )
    loads *= min(1, (1 - 1e-6) / max(loads.sum(), 1e-300))
    return Spectrum(
        values[used] / values[used].sum(),
        np.ones(used.sum()),
        loads,
        float(1 - loads.sum()),
    )


def scaled_t(covariance: Floats) -> Spectrum:
    """Describe the same as Student's t, by Satterthwaite's (1946) rule."""
    terms = covariance[1:, 1:] / np.trace(covariance[1:, 1:])
    return student_t(1 / np.square(terms).sum())


def student_t(df: float) -> Spectrum:
    """Describe Student's t."""
    return Spectrum(np.array([1 / df]), np.array([df]), np.zeros(1), 1.0)
