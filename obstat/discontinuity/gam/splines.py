"""Thin-plate regression splines in one dimension (Wood 2003)."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import eigsh

from obstat.native import Floats

# Past the first count of distinct values, the second count of them serve as knots.
_MOST_KNOTS = 2000
_THINNED_KNOTS = 1000
_DENSE_KNOTS = 300
# Rows at a time, so that they stay in cache and Ctrl-C can stop the loop.
_ROWS = 1 << 13


@dataclass(frozen=True, eq=False)
class Spline:
    """A straight line and ``k - 2`` curves, all zero at 0.

    The penalty on curvature is the sum of the curves' squared coefficients. Curve j
    is the sum over knots of ``weights[:, j] * |x - knot|^3``, in standard units.
    """

    centre: float
    unit: float
    knots: Floats
    weights: Floats

    @classmethod
    def of(cls, distinct: Floats, k: int) -> "Spline":
        """Build the basis of rank ``k`` for these rising values."""
        if len(distinct) > _MOST_KNOTS:
            places = np.linspace(0, len(distinct) - 1, _THINNED_KNOTS)
            distinct = distinct[np.rint(places).astype(np.int64)]
        centre = (distinct[0] + distinct[-1]) / 2
        unit = np.ptp(distinct) / 2
        knots = (distinct - centre) / unit
        gaps = np.abs(knots[:, None] - knots)
        cubes = gaps * gaps * gaps
        if len(knots) <= _DENSE_KNOTS:
            values, vectors = np.linalg.eigh(cubes)
        else:
            values, vectors = eigsh(cubes, k, v0=np.exp(knots))
        leading = np.argsort(-np.abs(values))[:k]
        values = values[leading]
        vectors = vectors[:, leading]
        # The weights must be orthogonal to straight lines, which are not penalised.
        lines = vectors.T @ np.column_stack([np.ones(len(knots)), knots])
        free = np.linalg.qr(lines, mode="complete")[0][:, 2:]
        penalties, turn = np.linalg.eigh((free.T * values) @ free)
        # Knots that all but coincide give curves that rounding has swamped.
        sound = penalties > 1e-13 * penalties[-1]
        weights = vectors @ free @ (turn[:, sound] / np.sqrt(penalties[sound]))
        return cls(centre, unit, knots, weights)

    @property
    def width(self) -> int:
        """The number of columns."""
        return 1 + self.weights.shape[1]

    def __call__(self, x: Floats) -> Floats:
        """Return the columns at ``x``; the first is the straight line."""
        # Between knots each curve is a cubic, whose coefficients are running sums.
        cubics = []
        for power, count in enumerate((1, -3, 3, -1)):
            terms = count * self.weights * self.knots[:, None] ** power
            sums = np.vstack([np.zeros(terms.shape[1]), np.cumsum(terms, axis=0)])
            cubics.append(2 * sums - sums[-1])

        def curves(at: Floats) -> Floats:
            t = (at - self.centre) / self.unit
            below = np.searchsorted(self.knots, t)
            values = cubics[0][below]
            for coefficients in cubics[1:]:
                values *= t[:, None]
                values += coefficients[below]
            return values

        out = np.empty((len(x), self.width))
        at_cutoff = curves(np.zeros(1))
        out[:, 0] = x / self.unit
        for first in range(0, len(x), _ROWS):
            out[first : first + _ROWS, 1:] = (
                curves(x[first : first + _ROWS]) - at_cutoff
            )
        return out
