"""A flexible trend and the covariates, fitted to all rows.

The trend gives the bound on curvature. Covariates are fitted to all rows because a
window may hold too few for them, or none that tell them from the treatment.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from obstat.discontinuity.gam.design import Design
from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import IndexedMatrix
from obstat.functionals.regression.basis import independent
from obstat.native import Floats, Ints
from obstat.thresholds import VALUES_FOR_A_QUARTIC

# Where along a side the second derivative is taken.
_POINTS = np.linspace(-1, 1, 101)


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Weighted least squares on each side's polynomial and the covariates.

    Attributes
    ----------
    x, place, above
        The distinct running values, each row's place among them, and their sides.
    precision, totals
        Each row's weight, and the sum of those at each running value.
    counts
        If the rows are cells, their counts, which ``precision`` includes.
    bends
        Rows that take the coefficients to second derivatives along both sides.
    models
        The weight of each model that is averaged, and the trend's columns that it has.
        A side of few values has a quadratic, and one of many a quartic.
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
    models: list[tuple[float, np.ndarray]]
    counts: Floats | None

    @classmethod
    def of(
        cls,
        x: Floats,
        place: Ints,
        above: np.ndarray,
        precision: Floats,
        covariates: IndexedMatrix,
        counts: Floats | None,
    ) -> "Adjustment":
        """Set up the fit; ``precision`` is that of one of a cell's rows."""
        from scipy import linalg

        precision = cells.times(precision, counts)
        tables = []
        bends = []
        # The weight at which each column joins; squared, as a quartic bends far more.
        joins = []
        for side in (x[~above], x[above]):
            weight = float(VALUES_FOR_A_QUARTIC.weight(len(side))) ** 2
            degree = 4 if weight else 2
            half = np.ptp(side) / 2
            joins += [1.0, 1.0, 1.0, weight, weight][: degree + 1]
            tables.append(legendre.legvander((side - side[0]) / half - 1, degree))
            bends.append(
                legendre.legval(_POINTS, legendre.legder(np.eye(degree + 1), 2)).T
                / half**2
            )
        design = Design(IndexedMatrix(linalg.block_diag(*tables), place), covariates)
        gram = design.gram(precision)
        levels = sorted({0.0, *joins})
        models = [
            (high - low, np.array(joins) >= high)
            for low, high in itertools.pairwise(levels)
        ]
        inverse = np.zeros_like(gram)
        ranks = []
        for weight, columns in models:
            own = np.append(np.flatnonzero(columns), np.arange(len(joins), len(gram)))
            kept = own[independent(gram[np.ix_(own, own)], 0)]
            inverse[np.ix_(kept, kept)] += weight * np.linalg.inv(
                gram[np.ix_(kept, kept)]
            )
            ranks.append(len(kept))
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
            max(ranks),
            models,
            counts,
        )

    @property
    def nobs(self) -> int:
        """The number of rows, or of those that the cells stand for."""
        return cells.total(self.counts, len(self.place))

    @property
    def sizes(self) -> Ints:
        """The number of those at each running value."""
        return np.bincount(self.place, self.counts).astype(np.int64)

    def fit(self, y: Floats) -> tuple[Floats, Floats, float]:
        """Return ``y`` less its covariates' part, the residuals, and the curvature."""
        beta = self.inverse @ self.design.sums(self.precision * y)
        split = self.design.split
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
