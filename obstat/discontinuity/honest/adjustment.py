"""A flexible trend and the covariates, fitted to all rows.

The trend gives the bound on curvature. Covariates are fitted to all rows because a
window may hold too few for them, or none that tell them from the treatment.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from obstat.discontinuity.gam.design import Design
from obstat.discontinuity.reading.arrays import IndexedMatrix
from obstat.functionals.regression.basis import independent
from obstat.native import Floats, Ints

# A side with this many running values gets a quartic, and otherwise a quadratic.
_VALUES_FOR_A_QUARTIC, _POINTS = 40, np.linspace(-1, 1, 101)


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Weighted least squares on each side's polynomial and the covariates.

    Attributes
    ----------
    x, place, above
        The distinct running values, each row's place among them, and their sides.
    precision, totals
        Each row's weight, and the sum of those at each running value.
    bends
        Rows that take the coefficients to second derivatives along both sides.
    """

    x: Floats
    place: Ints
    above: np.ndarray
    precision: Floats
    totals: Floats
    design: Design
    inverse: Floats
    bends: Floats
    rank: int

    @classmethod
    def of(
        cls,
        x: Floats,
        place: Ints,
        above: np.ndarray,
        precision: Floats,
        covariates: IndexedMatrix,
    ) -> "Adjustment":
        """Set up the fit."""
        from scipy import linalg

        tables, bends = [], []
        for side in (x[~above], x[above]):
            degree, half = (
                4 if len(side) >= _VALUES_FOR_A_QUARTIC else 2,
                np.ptp(side) / 2,
            )
            tables.append(legendre.legvander((side - side[0]) / half - 1, degree))
            bends.append(
                legendre.legval(_POINTS, legendre.legder(np.eye(degree + 1), 2)).T
                / half**2
            )
        design = Design(IndexedMatrix(linalg.block_diag(*tables), place), covariates)
        gram = design.gram(precision)
        kept = independent(gram, 0)
        inverse = np.zeros_like(gram)
        inverse[np.ix_(kept, kept)] = np.linalg.inv(gram[np.ix_(kept, kept)])
        totals = np.bincount(place, precision).astype(np.float64)
        return cls(
            x,
            place,
            above,
            precision,
            totals,
            design,
            inverse,
            linalg.block_diag(*bends),
            len(kept),
        )

    def fit(self, y: Floats) -> tuple[Floats, Floats, float]:
        """Return ``y`` less its covariates' part, the residuals, and the curvature."""
        beta, split = (
            self.inverse @ self.design.sums(self.precision * y),
            self.design.split,
        )
        covariates = self.design.right
        adjusted = y - (covariates.table @ beta[split:]).take(covariates.index)
        curvature = float(np.abs(self.bends @ beta[:split]).max())
        return adjusted, y - self.design.times(beta), curvature

    def slopes(self, y: Floats) -> Floats:
        """Return the covariates' coefficients."""
        return self.inverse[self.design.split :] @ self.design.sums(self.precision * y)

    def means(self, values: Floats) -> Floats:
        """Return the weighted mean at each running value."""
        return np.bincount(self.place, self.precision * values) / self.totals

    def by_row(self, weights: Floats) -> Floats:
        """Share each running value's weight among its rows."""
        return (weights / self.totals).take(self.place) * self.precision

    def before_adjustment(self, weights: Floats) -> Floats:
        """Return the rows' weights on ``y`` that these are on the adjusted ``y``."""
        rows = self.by_row(weights)
        if self.design.width == self.design.split:
            return rows
        imbalance = self.design.sums(rows)
        imbalance[: self.design.split] = 0
        return rows - self.precision * self.design.times(self.inverse @ imbalance)
