"""Estimates with their covariance, held so that no square overflows."""

from dataclasses import dataclass

import numpy as np

from obstat.native import Floats, Ints


@dataclass(frozen=True, eq=False)
class Spread:
    """Estimates, and their covariance as standard errors and a correlation matrix."""

    centre: Floats
    errors: Floats
    correlation: Floats

    @classmethod
    def of(cls, centre: Floats, covariance: Floats, units: Floats) -> "Spread":
        """Take a covariance that is measured in the given units."""
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        divisor = np.where(errors == 0, np.inf, errors)
        return cls(centre, errors * units, covariance / divisor / divisor[:, None])

    def ratios(self, null: Floats | float) -> Floats:
        """Return the t ratios; 0 / 0 is NaN."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return (self.centre - null) / self.errors

    def take(self, places: Ints | slice) -> "Spread":
        """Return that of some of the parameters."""
        correlation = self.correlation[places][:, places]
        return Spread(self.centre[places], self.errors[places], correlation)

    def combined(self, weights: Floats) -> tuple["Spread", Floats]:
        """Return the spread of ``weights @ centre``, and its ratios' weights."""
        errors, parts = standardized(weights * self.errors, self.correlation)
        correlation = parts @ self.correlation @ parts.T
        return Spread(weights @ self.centre, errors, correlation), parts

    def distance(self, null: Floats | float) -> float:
        """Return the Wald statistic."""
        if not self.errors.all() or np.linalg.eigvalsh(self.correlation)[0] < 1e-12:
            raise np.linalg.LinAlgError("the correlation matrix is singular")
        ratios = self.ratios(null)
        return float(ratios @ np.linalg.solve(self.correlation, ratios))

    def largest(self, null: Floats | float) -> float:
        """Return the largest squared t ratio."""
        if not self.errors.all():
            raise np.linalg.LinAlgError("a constraint has no variance")
        return float(np.square(self.ratios(null)).max())


def standardized(parts: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Return the standard errors of ``parts @ ratios``, and the parts over them.

    Both arguments may be stacks of matrices.
    """
    # In units of each row's largest part, so that no square leaves a float's range.
    unit = np.abs(parts).max(axis=-1)
    parts = parts / np.where(unit == 0, 1, unit)[..., None]
    norms = np.sqrt(np.maximum((parts @ correlation * parts).sum(axis=-1), 0))
    norms[norms < 1e-7] = 0  # nothing but rounding is left
    return norms * unit, parts / np.where(norms == 0, np.inf, norms)[..., None]
