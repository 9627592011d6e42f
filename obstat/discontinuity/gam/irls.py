"""Penalised likelihood at given smoothing parameters, by penalised IRLS."""

from dataclasses import dataclass

import numpy as np

from obstat.discontinuity.gam.design import Design
from obstat.functionals.regression.families import Family
from obstat.native import Floats

_MOST_STEPS = 200
_MOST_HALVINGS = 40
_TOLERANCE = 1e-8


class NoConvergence(Exception):
    """The fit did not converge."""


def inverse_root(matrix: Floats) -> Floats:
    """Return the triangular R with ``R' R`` the inverse of a positive matrix."""
    scale = 1 / np.sqrt(np.diag(matrix))
    # The nudge keeps a level with no events from making the matrix singular.
    unit = matrix * np.outer(scale, scale) + 1e-14 * len(matrix) * np.eye(len(matrix))
    try:
        return np.linalg.inv(np.linalg.cholesky(unit)) * scale
    except np.linalg.LinAlgError:
        raise NoConvergence from None


@dataclass(frozen=True, eq=False)
class Point:
    """Coefficients, with the likelihood and its derivatives there."""

    family: Family
    beta: Floats
    eta: Floats
    deviance: float
    score: Floats
    information: Floats
    slopes: Floats

    @classmethod
    def at(cls, x: Design, family: Family, beta: Floats) -> "Point":
        """Evaluate the likelihood."""
        eta = x.times(beta)
        scores, weights, slopes = family.derivatives(eta)
        return cls(
            family,
            beta,
            eta,
            family.deviance(eta),
            x.sums(scores),
            x.gram(weights),
            slopes,
        )


def penalised_irls(
    x: Design, point: Point, penalty: Floats, scale: float
) -> tuple[Point, Floats]:
    """Minimise ``deviance + penalty @ beta**2``; give its `inverse_root` too."""
    for _ in range(_MOST_STEPS):
        root = inverse_root(point.information + np.diag(penalty))
        half = root @ (point.score - penalty * point.beta)
        if half @ half <= _TOLERANCE * scale:
            return point, root
        step = root.T @ half
        level = point.deviance + penalty @ point.beta**2
        for _ in range(_MOST_HALVINGS):
            beta = point.beta + step
            if point.family.deviance(x.times(beta)) + penalty @ beta**2 < level:
                break
            step /= 2
        else:
            # Rounding in the deviance hides what little is left to gain.
            if half @ half < 1e-4 * scale:
                return point, root
            break
        point = Point.at(x, point.family, beta)
    raise NoConvergence
