"""Penalised likelihood at given smoothing parameters, by Newton's method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obstat.discontinuity.families import Family
from obstat.native import Floats

# Rows at a time, so that a weighted copy stays in cache.
_CELLS = 1 << 16
_MOST_STEPS, _MOST_HALVINGS, _TOLERANCE = 200, 40, 1e-8


class NoConvergence(Exception):
    """The fit did not settle."""


def _parts(x: Floats) -> Iterator[slice]:
    step = max(_CELLS // x.shape[1], 256)
    return (slice(first, first + step) for first in range(0, len(x), step))


def gram(x: Floats, weights: Floats) -> Floats:
    """Return ``x' diag(weights) x``."""
    out, roots = np.zeros((x.shape[1],) * 2), np.sqrt(weights)[:, None]
    for rows in _parts(x):
        part = x[rows] * roots[rows]
        out += part.T @ part
    return out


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
    def at(cls, x: Floats, family: Family, beta: Floats) -> "Point":
        """Evaluate the likelihood."""
        eta = x @ beta
        scores, weights, slopes = family.derivatives(eta)
        return cls(
            family,
            beta,
            eta,
            family.deviance(eta),
            scores @ x,
            gram(x, weights),
            slopes,
        )

    def leverages(self, x: Floats, root: Floats) -> Floats:
        """Return the variance of each row's linear predictor."""
        parts = (x[rows] @ root.T for rows in _parts(x))
        return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])


def settle(
    x: Floats, point: Point, penalty: Floats, scale: float
) -> tuple[Point, Floats]:
    """Minimise ``deviance + penalty @ beta**2``; give its `inverse_root` too."""
    for _ in range(_MOST_STEPS):
        root = inverse_root(point.information + np.diag(penalty))
        half = root @ (point.score - penalty * point.beta)
        if half @ half <= _TOLERANCE * scale:
            return point, root
        step, level = root.T @ half, point.deviance + penalty @ point.beta**2
        for _ in range(_MOST_HALVINGS):
            beta = point.beta + step
            if point.family.deviance(x @ beta) + penalty @ beta**2 < level:
                break
            step /= 2
        else:
            # Rounding in the deviance hides what little is left to gain.
            if half @ half < 1e-4 * scale:
                return point, root
            break
        point = Point.at(x, point.family, beta)
    raise NoConvergence
