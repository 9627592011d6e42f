"""One side of a cutoff, and a polynomial fitted to its nearest rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from obstat import native
from obstat.native import Floats, Ints

KERNELS = ("triangular", "epanechnikov", "uniform")
NEIGHBOURS = 3
# A covariate of unit size adds nothing if less than this of it is new.
_LEAST_NEW = 1e-7


class TooFew(Exception):
    """A window cannot determine its polynomial; ``sign`` is its side."""

    def __init__(self, sign: int, what: str, found: int, needed: int) -> None:
        super().__init__(sign, what, found, needed)
        self.sign, self.what, self.found, self.needed = sign, what, found, needed


@dataclass(frozen=True, eq=False)
class Side:
    """Rows in order of ``distance`` from the cutoff; ``sign`` is -1 below it.

    ``values`` holds, as rows, the outcome, the treatment if ``fuzzy``, and then the
    covariates. ``noise`` is the outcome's standard deviation, where that is known, and
    ``origins`` are what was taken from the values to centre them.
    """

    sign: int
    distance: Floats
    values: Floats
    fuzzy: bool = False
    weights: Floats | None = None
    clusters: Ints | None = None
    noise: Floats | None = None
    origins: Floats | float = 0.0

    def distinct(self) -> Floats:
        """Return the different distances."""
        return self.distance[np.append(True, np.diff(self.distance) > 0)]

    def within(self, bandwidth: float, kernel: str) -> int:
        """Return the number of rows that get weight."""
        end: Literal["left", "right"] = "right" if kernel == "uniform" else "left"
        return int(np.searchsorted(self.distance, bandwidth, end))


class Window:
    """The weighted polynomial fit of one order to the rows within a bandwidth.

    Coefficients are of powers of the signed distance. Row j of ``influence`` times a
    series gives its coefficient j; it is padded with zeros to ``rows`` rows.
    """

    def __init__(
        self, side: Side, order: int, bandwidth: float, kernel: str, rows: int = 0
    ) -> None:
        inside = side.within(bandwidth, kernel)
        found = int(np.count_nonzero(np.diff(side.distance[:inside]))) + (inside > 0)
        if found <= order:
            raise TooFew(side.sign, "distinct values", found, order + 1)
        self.side, self.inside, self.rows = side, inside, max(rows, inside)
        # In units of the farthest row, which a huge bandwidth need not be near.
        reach = side.distance[inside - 1] or 1.0
        u = side.distance[:inside] / bandwidth
        self.weights = np.zeros(self.rows)
        shapes = {"triangular": lambda: 1 - u, "epanechnikov": lambda: 1 - u * u}
        self.weights[:inside] = shapes.get(kernel, lambda: 1)() / bandwidth
        if side.weights is not None:
            self.weights *= side.weights[: self.rows]
        self._powers = np.ones((order + 1, self.rows))
        for j in range(order):
            self._powers[j + 1] = self._powers[j] * (side.distance[: self.rows] / reach)
        self._units = (side.sign * reach) ** np.arange(order + 1)
        root = self._powers * np.sqrt(self.weights)
        # A second pass of Cholesky restores the digits that a donut costs the first.
        to_basis = np.eye(order + 1)
        for _ in range(2):
            step = np.linalg.inv(np.linalg.cholesky(root @ root.T))
            root, to_basis = step @ root, step @ to_basis
        self.influence = (
            (to_basis.T / self._units[:, None]) @ root * np.sqrt(self.weights)
        )

    @property
    def values(self) -> Floats:
        """The side's values on these rows."""
        return self.side.values[:, : self.rows]

    def rest(self, series: Floats) -> Floats:
        """Return what the polynomial leaves of each series."""
        return series - (series @ self.influence.T * self._units) @ self._powers

    def leak(self, j: int) -> float:
        """Return coefficient j of the fit to the first power that it leaves out."""
        signed = self.side.sign * self.side.distance[: self.rows]
        return float(self.influence[j] @ (self._powers[-1] * signed)) * self._units[-1]

    def residuals(self, series: Floats) -> Floats:
        """Return residuals whose squares, or cluster sums', estimate variances."""
        side, rows = self.side, self.rows
        if side.noise is not None:
            return side.noise[:rows]
        if side.clusters is None:
            return native.neighbour_residuals(side.distance[:rows], series, NEIGHBOURS)
        k, groups = len(self._units), self.groups
        if groups < 2:
            raise TooFew(side.sign, "clusters", groups, 2)
        if rows <= k:
            raise TooFew(side.sign, "rows", rows, k + 1)
        return (
            self.rest(series) * ((rows - 1) / (rows - k) * groups / (groups - 1)) ** 0.5
        )

    @property
    def groups(self) -> int:
        """The number of clusters among these rows."""
        assert self.side.clusters is not None
        return int(np.count_nonzero(np.bincount(self.side.clusters[: self.rows])))

    def covariance(self, influence: Floats, residuals: Floats) -> Floats:
        """Return the covariance of the sums that the rows of ``influence`` take."""
        scores = np.atleast_2d(influence) * residuals
        if self.side.clusters is not None:
            clusters = self.side.clusters[: self.rows]
            scores = np.array([np.bincount(clusters, row) for row in scores])
        return scores @ scores.T


def adjusted(windows: Sequence[Window]) -> Floats:
    """Return the mixtures of values that take the covariates out of the outcomes.

    The covariates' coefficients are common to the windows. One that the polynomials
    and the earlier covariates explain gets none.
    """
    side = windows[0].side
    outcomes, count = 1 + side.fuzzy, len(side.values)
    mixtures = np.eye(outcomes, count)
    if count > outcomes:
        parts = (w.rest(w.values) * np.sqrt(w.weights) for w in windows)
        cross: Any = sum(part @ part.T for part in parts) / sum(
            w.weights.sum() for w in windows
        )
        used = outcomes + independent(cross[outcomes:, outcomes:], _LEAST_NEW**2)
        mixtures[:, used] = -np.linalg.solve(
            cross[np.ix_(used, used)], cross[used, :outcomes]
        ).T
    return mixtures


def independent(cross: Floats, least: float) -> Ints:
    """Return the columns that add more than ``least`` of a square to earlier ones."""
    left, kept, size = cross.copy(), [], np.diag(cross)
    for j in range(len(left)):
        if left[j, j] > max(least, 1e-11 * size[j]):
            kept.append(j)
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return np.array(kept, np.int64)
