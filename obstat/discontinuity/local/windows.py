"""One side of a cutoff, and a polynomial fitted to its nearest rows."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from obstat import native
from obstat.discontinuity.local.neighbours import neighbour_residuals
from obstat.discontinuity.reading import cells
from obstat.functionals.regression.basis import independent
from obstat.native import Floats, Ints

KERNELS = ("triangular", "epanechnikov", "uniform")
# A covariate of unit size adds nothing if less than this of it is new.
_LEAST_NEW = 1e-7


class TooFew(Exception):
    """A window cannot determine its polynomial; ``sign`` is its side."""

    def __init__(self, sign: int, what: str, found: int, needed: int) -> None:
        super().__init__(sign, what, found, needed)
        self.sign = sign
        self.what = what
        self.found = found
        self.needed = needed


@dataclass(frozen=True, eq=False)
class Side:
    """Rows in order of ``distance`` from the cutoff; ``sign`` is -1 below it.

    ``values`` holds, as rows, the outcome, the treatment if ``fuzzy``, and then the
    covariates. ``noise`` is the outcome's standard deviation, where that is known, and
    ``origins`` are what was taken from the values to centre them. With ``jackknife``,
    each cluster's residuals are scaled up by its leverage. With ``counts`` the rows are
    cells, and their ``weights`` are those of all their rows together.
    """

    sign: int
    distance: Floats
    values: Floats
    fuzzy: bool = False
    weights: Floats | None = None
    clusters: Ints | None = None
    noise: Floats | None = None
    origins: Floats | float = 0.0
    jackknife: bool = False
    counts: Floats | None = None

    @property
    def nobs(self) -> int:
        """The number of rows, or of those that the cells stand for."""
        return cells.total(self.counts, len(self.distance))

    @functools.cached_property
    def distinct(self) -> Floats:
        """The different distances."""
        return self.distance[np.append(True, np.diff(self.distance) > 0)]

    def within(self, bandwidth: float, kernel: str) -> int:
        """Return the number of rows that get weight."""
        end: Literal["left", "right"] = "right" if kernel == "uniform" else "left"
        return int(np.searchsorted(self.distance, bandwidth, end))


class Window:
    """The weighted polynomial fit of one order to the rows within a bandwidth.

    Coefficients are of powers of the signed distance. Series have a value for each of
    ``rows`` rows, of which any past the bandwidth get no weight.
    """

    def __init__(
        self, side: Side, order: int, bandwidth: float, kernel: str, rows: int = 0
    ) -> None:
        inside = side.within(bandwidth, kernel)
        found = 0
        if inside:
            found = int(np.searchsorted(side.distinct, side.distance[inside - 1])) + 1
        if found <= order:
            raise TooFew(side.sign, "distinct values", found, order + 1)
        self.side = side
        self.order = order
        self.inside = inside
        self.rows = max(rows, inside)
        self.counts = None if side.counts is None else side.counts[: self.rows]
        distance = side.distance[: self.rows]
        self.weights = kernel_weights(distance, bandwidth, kernel)
        self.weights[inside:] = 0
        if side.weights is not None:
            self.weights *= side.weights[: self.rows]

        # Powers about the middle row keep their digits beside a donut or a long tail.
        rank = np.array(cells.total(self.counts, inside) // 2)
        middle = float(cells.at_ranks(distance, self.counts, rank))
        self._t = distance - middle
        sums = native.power_sums(self._t, self.weights, 2 * order + 2)
        j = np.arange(order + 1)
        scale = np.outer(sums[2 * j], sums[2 * j]) ** -0.5
        root = np.linalg.inv(np.linalg.cholesky(sums[j[:, None] + j] * scale))
        self._inverse = root.T @ root * scale
        shift = np.array(
            [
                [
                    math.comb(b, a) * (-middle) ** max(b - a, 0) * side.sign**a
                    for b in range(order + 2)
                ]
                for a in range(order + 1)
            ]
        )
        self._rows = shift[:, :-1] @ self._inverse
        # The bias from the next power is that from the power of t, less the lower
        # powers in it.
        bias_constants = self._rows @ sums[order + 1 :] - shift[:, -1]
        self.bias_constants: Floats = bias_constants * side.sign ** (order + 1)

    @property
    def values(self) -> Floats:
        """The side's values on these rows."""
        return self.side.values[:, : self.rows]

    def mixed(self, mixture: Floats) -> Floats:
        """Return a combination of the values."""
        return self.values[0] if mixture.tolist() == [1] else mixture @ self.values

    def coefficients(self, series: Floats) -> Floats:
        """Return the polynomial's coefficients for one series."""
        return self._rows @ self._sums(series)

    def influence(self, j: int) -> Floats:
        """Return the weights with which a series adds up to its coefficient j."""
        out = self._polynomial(self._rows[j])
        out *= self.weights
        return out

    def rest(self, series: Floats) -> Floats:
        """Return what the polynomial leaves of one series."""
        return series - self._polynomial(self._inverse @ self._sums(series))

    def _sums(self, series: Floats) -> Floats:
        return native.power_sums(self._t, self.weights * series, self.order + 1)

    def _polynomial(self, coefficients: Floats) -> Floats:
        out = np.full(self.rows, coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            out *= self._t
            out += coefficient
        return out

    def residuals(self, series: Floats) -> Floats:
        """Return residuals whose squares, or cluster sums', estimate variances."""
        side = self.side
        rows = self.rows
        if side.noise is not None:
            return side.noise[:rows]
        if side.clusters is None:
            return neighbour_residuals(side.distance[:rows], series, self.counts)
        k = self.order + 1
        groups = self.groups
        if groups < 2:
            raise TooFew(side.sign, "clusters", groups, 2)
        nobs = cells.total(self.counts, rows)
        if nobs <= k:
            raise TooFew(side.sign, "rows", nobs, k + 1)
        if side.jackknife:
            powers = np.vander(self._t, k, increasing=True)
            leverage = (powers @ self._inverse * powers).sum(axis=1) * self.weights
            kept = np.maximum(1 - np.bincount(side.clusters[:rows], leverage), 0.1)
            return self.rest(series) / kept[side.clusters[:rows]]
        return (
            self.rest(series) * ((nobs - 1) / (nobs - k) * groups / (groups - 1)) ** 0.5
        )

    @property
    def clusters(self) -> Ints:
        """The cluster of each of these rows."""
        assert self.side.clusters is not None
        return self.side.clusters[: self.rows]

    @property
    def groups(self) -> int:
        """The number of clusters among these rows."""
        return int(np.count_nonzero(np.bincount(self.clusters)))

    def covariance(self, influence: Floats, residuals: Floats) -> Floats:
        """Return the covariance of the sums that the rows of ``influence`` take."""
        scores = np.atleast_2d(influence) * residuals
        if self.side.clusters is not None:
            clusters = self.side.clusters[: self.rows]
            scores = np.array([np.bincount(clusters, row) for row in scores])
        elif self.counts is not None:
            scores /= np.sqrt(self.counts)
        return scores @ scores.T


def kernel_weights(distance: Floats, bandwidth: float, kernel: str) -> Floats:
    """Return K(distance / bandwidth) / bandwidth, up to a constant."""
    if kernel == "uniform":
        return np.full(len(distance), 1 / bandwidth)
    out = distance / bandwidth
    if kernel == "epanechnikov":
        out *= out
    out -= 1
    out /= -bandwidth
    return out


def adjusted(windows: Sequence[Window]) -> Floats:
    """Return the mixtures of values that take the covariates out of the outcomes.

    The covariates' coefficients are common to the windows. One that the polynomials
    and the earlier covariates explain gets none.
    """
    side = windows[0].side
    outcomes = 1 + side.fuzzy
    count = len(side.values)
    mixtures = np.eye(outcomes, count)
    if count > outcomes:
        parts = (
            np.array([*map(w.rest, w.values)]) * np.sqrt(w.weights) for w in windows
        )
        cross: Any = sum(part @ part.T for part in parts) / sum(
            w.weights.sum() for w in windows
        )
        used = outcomes + independent(cross[outcomes:, outcomes:], _LEAST_NEW**2)
        mixtures[:, used] = -np.linalg.solve(
            cross[np.ix_(used, used)], cross[used, :outcomes]
        ).T
    return mixtures
