"""Models that C refits, from their fit to all rows, on resamples and on windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.native import FittedModel, Floats, Ints, Scheme, Starts

# Rough nanoseconds for each row of a fit, and for each of its products.
_COST_OF_ROW = 15
_COST_OF_PRODUCT = 0.7


@dataclass(frozen=True, eq=False)
class ModelReduction(Reduction):
    """The estimates are ``centre + bread @`` the change in the ``model``'s own terms.

    Attributes
    ----------
    equations
        Returns the design as (coefficients, rows), each row's score, and its slope.
    places
        The model's row behind each of the sample's, unless they are in one order.
    """

    model: FittedModel
    centre: Floats
    bread: Floats
    equations: Callable[[], tuple[Floats, Floats, Floats]]
    places: Ints | None = None

    def cost(self, rows: int) -> float:
        """Estimate the nanoseconds of a fit to so many rows."""
        return rows * (_COST_OF_ROW + _COST_OF_PRODUCT * (self.model.k + 2) ** 2)

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""
        unit = None if scheme.clusters is None else scheme.unit_of_rows()
        if self.places is not None:
            unit = scheme.unit_of_rows()[np.argsort(self.places)]

        def run(numbers: Ints) -> Replicates:
            changes, covariance = self.model.on_resamples(
                scheme, numbers, unit, studentize
            )
            return Replicates.linear(
                self.centre + changes @ self.bread.T, self.bread, covariance
            )

        return Kernel(run, self.cost(scheme.rows))

    def windows(self, size: int, starts: Starts) -> Floats:
        """Return each window's estimates less the centre; NaN where in doubt."""
        return self.model.on_windows(starts, size) @ self.bread.T

    def influence(self) -> Floats:
        """Return how far deleting each row lowers it, by one step of Newton's."""
        design, scores, slopes = self.equations()
        moves = np.linalg.pinv((design * slopes) @ design.T, hermitian=True) @ design
        if self.model.kind != "quantile":  # its slopes are smoothed, and no row's own
            freedom = 1 - np.einsum("ij,ij,j->j", moves, design, slopes)
            scores = scores / np.where(freedom < 1e-9, np.inf, freedom)
        out = (self.bread @ (moves * scores)).T
        return out if self.places is None else out[self.places]
