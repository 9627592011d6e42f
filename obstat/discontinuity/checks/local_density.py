"""The density on each side of a cutoff, by Cattaneo, Jansson and Ma (2020).

It is the slope of a local polynomial through the empirical distribution function. The
bandwidths suit a quadratic, and the fit is a cubic, which corrects its bias.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from obstat.discontinuity.reading import cells
from obstat.errors import ObstatError
from obstat.inference.pivot_interval import Spread
from obstat.native import Floats

_ORDER = 2
# A window holds this many distinct values beyond those that determine its polynomial.
_SPARE = 20


@dataclass(frozen=True, eq=False)
class DensityJump:
    """The densities below and above the cutoff, and their bandwidths."""

    spread: Spread
    h: tuple[float, float]


@dataclass(frozen=True, eq=False)
class _Distribution:
    """Distinct values, the rows at each, and the share of other rows up to it."""

    x: Floats
    counts: Floats
    shares: Floats
    above: np.ndarray

    def fit(self, order: int, h: tuple[float, float]) -> tuple[Floats, Floats]:
        """Return each side's coefficients, and the slopes' jackknife covariance."""
        inside = (self.x >= -h[0]) & (self.x <= h[1])
        x = self.x[inside]
        counts = self.counts[inside]
        above = self.above[inside]
        coefficients = []
        slopes = np.zeros((2, len(x)))
        for j, (side, width) in enumerate(zip((~above, above), h, strict=True)):
            powers = np.vander(x[side] / width, order + 1, increasing=True)
            weighted = powers.T * (counts[side] * (1 - np.abs(x[side]) / width))
            influence = np.linalg.solve(weighted @ powers, weighted)
            coefficients.append(
                influence @ self.shares[inside][side] / width ** np.arange(order + 1)
            )
            slopes[j, side] = influence[1] / width
        # A row raises the distribution function at every other row from its value up.
        moves = slopes[:, ::-1].cumsum(axis=1)[:, ::-1] - slopes / counts
        return np.array(coefficients), (moves * counts) @ moves.T / (
            self.counts.sum() - 1
        ) ** 2

    def nearest(self, count: int) -> Floats:
        """Return the distance on each side that holds so many distinct values."""
        sides = -self.x[~self.above][::-1], self.x[self.above]
        return np.array([side[min(count, len(side)) - 1] for side in sides])


def jump(
    x: Floats, above: np.ndarray, name: str, counts: Floats | None = None
) -> DensityJump:
    """Estimate both densities; ``x`` is measured from the cutoff."""
    unit = float(np.abs(x).max())
    values, first, place = np.unique(x / unit, return_index=True, return_inverse=True)
    rows = np.bincount(place, counts).astype(np.float64)
    shares = (rows.cumsum() - 1) / (rows.sum() - 1)
    data = _Distribution(values, rows, shares, above[first])
    steps = np.diff(values)
    if min(data.above.sum(), (~data.above).sum()) < 2 * _ORDER + 4 or (
        not np.ptp(rows) and np.ptp(steps) < 0.2 * steps.min()
    ):
        raise ObstatError(
            f"`{name}` has too few distinct values, or as many rows at each by design, "
            "so it has no density to test"
        )
    h = _bandwidths(data)
    coefficients, covariance = data.fit(_ORDER + 1, h)
    return DensityJump(
        Spread.of(coefficients[:, 1] / unit, covariance, np.full(2, 1 / unit)),
        (h[0] * unit, h[1] * unit),
    )


def _bandwidths(data: _Distribution) -> tuple[float, float]:
    """Take the median of those best for a side, for the sum and for the difference."""
    p = _ORDER
    n = data.counts.sum()
    widest = np.array([-data.x[0], data.x[-1]])
    for_bias, for_variance = (
        float(
            min(
                max(
                    _normal_reference(data, order, derivative),
                    *data.nearest(_SPARE + order + 1),
                ),
                widest.max(),
            )
        )
        for order, derivative in ((p + 2, p + 1), (p, 1))
    )
    covariance = data.fit(p, (for_variance,) * 2)[1] * n * for_variance
    biases = (
        data.fit(p + 2, (for_bias,) * 2)[0][:, p + 1]
        * _constants(p, 1, True)[1]
        * [(-1) ** p, 1]
    )
    mixtures = np.array([[1, 0], [0, 1], [-1, 1], [1, 1]])
    variances = (mixtures @ covariance * mixtures).sum(axis=1)
    with np.errstate(divide="ignore"):
        best = (variances / (2 * p * n * np.square(mixtures @ biases))) ** (
            1 / (2 * p + 1)
        )
    least = data.nearest(_SPARE + p + 1)
    best = np.maximum(
        np.minimum(best, [*widest, *[widest.max()] * 2]), [*least, *[least.max()] * 2]
    )
    return float(np.median(best[[0, 2, 3]])), float(np.median(best[1:]))


def _normal_reference(data: _Distribution, order: int, derivative: int) -> float:
    """Return the best bandwidth for a derivative of a normal distribution function."""
    scale = cells.deviation(data.x, data.counts, 1)
    z = np.average(data.x, weights=data.counts) / scale
    variance, bias = _constants(order, derivative, False)
    curve = (
        hermite_e.hermeval(z, np.eye(order + 1)[order])
        * bias
        / math.factorial(order + 1)
    )
    balance = (2 * derivative - 1) / (2 * (order + 1 - derivative))
    with np.errstate(divide="ignore", over="ignore"):
        ratio = variance / (curve**2 * np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
    return float(scale * (balance * ratio / data.counts.sum()) ** (1 / (2 * order + 1)))


def _constants(order: int, derivative: int, triangular: bool) -> tuple[float, float]:
    """Return a coefficient's variance and bias constants, for a kernel on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    u = (nodes + 1) / 2
    weighted = (
        np.vander(u, order + 1, increasing=True).T * weights / 2 * (1 - u * triangular)
    )
    influence = np.linalg.solve(
        weighted @ np.vander(u, order + 1, increasing=True), weighted
    )[derivative]
    return float(influence @ np.minimum(u, u[:, None]) @ influence), float(
        influence @ u ** (order + 1)
    )
