"""Smoothing parameters by Laplace REML (Wood 2011).

The criterion is minimised through a stand-in: the REML of the quadratic approximation
to the likelihood, tilted to have the criterion's exact slope. The stand-in needs no
pass over the rows, so each costly evaluation of the criterion moves a long way.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from obstat.discontinuity.gam.design import Design
from obstat.discontinuity.gam.irls import NoConvergence, Point, penalised_irls
from obstat.functionals.regression.families import Family, NegativeBinomial
from obstat.native import Floats

# The range of a log smoothing parameter, about its curves' log information.
_BELOW = 26.0
_ABOVE = 12.0
_GRID = 20
_MOST_STEPS = 100
_MOST_HALVINGS = 6
_TOLERANCE = 1e-6
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Problem:
    """A design, and a row of ``members`` marking the penalised columns of each smooth.

    With an unknown scale, ``freedom`` is the rows less the unpenalised columns. If
    the rows are cells, ``counts`` has the rows in each.
    """

    x: Design
    members: Floats
    freedom: int | None = None
    counts: Floats | None = None

    def fit_term(self, penalised_deviance: Floats) -> Floats:
        """Return what the fit adds to the criterion."""
        if self.freedom is None:
            return penalised_deviance / 2
        total = np.maximum(penalised_deviance, 1e-20)
        return self.freedom / 2 * np.log(total)


@dataclass(frozen=True, eq=False)
class Solution:
    """The penalised fit at log smoothing parameters ``rho``, and its criterion."""

    point: Point
    rho: Floats
    penalty: Floats
    root: Floats
    value: float

    @classmethod
    def at(cls, problem: Problem, start: Point, rho: Floats) -> "Solution":
        """Fit, starting from a nearby point."""
        penalty = np.exp(rho) @ problem.members
        scale = 1.0
        if problem.freedom is not None:
            scale = max(start.deviance / problem.freedom, 1e-16)
        point, root = penalised_irls(problem.x, start, penalty, scale)
        value = problem.fit_term(point.deviance + penalty @ point.beta**2)
        value -= (
            np.log(np.abs(np.diag(root))).sum() + rho @ problem.members.sum(axis=1) / 2
        )
        return cls(point, rho, penalty, root, float(value))


class _StandIn:
    """The criterion of the quadratic approximation, with free columns profiled out."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem = problem
        held = problem.members.any(axis=0)
        self.members = problem.members[:, held]
        matrix = point.information
        free = matrix[np.ix_(~held, ~held)]
        scale = np.diag(free) ** -0.5
        inverse = np.linalg.pinv(free * np.outer(scale, scale), 1e-14, hermitian=True)
        inverse *= np.outer(scale, scale)
        cross = matrix[np.ix_(held, ~held)]
        score = point.score[~held]
        values, vectors = np.linalg.eigh(
            matrix[np.ix_(held, held)] - cross @ inverse @ cross.T
        )
        self.matrix = (vectors * np.maximum(values, 0)) @ vectors.T
        self.score = point.score[held] - cross @ inverse @ score
        self.beta = point.beta[held]
        self.deviance = point.deviance - score @ inverse @ score

    def __call__(self, rho: Floats) -> Floats:
        """Return the criterion at each row of ``rho``."""
        penalty = np.exp(rho) @ self.members
        hessian = self.matrix + penalty[..., None] * np.eye(len(self.beta))
        right = self.score - penalty * self.beta
        step = np.linalg.solve(hessian, right[..., None])[..., 0]
        deviance = (
            self.deviance
            - 2 * step @ self.score
            + (step @ self.matrix * step).sum(axis=-1)
        )
        deviance += (penalty * (self.beta + step) ** 2).sum(axis=-1)
        logs = np.linalg.slogdet(hessian)[1] - rho @ self.members.sum(axis=1)
        return self.problem.fit_term(deviance) + logs / 2

    def lowest(self, limits: Floats, tilt: Floats) -> Floats:
        """Return the best point of a grid, for there may be several minima."""
        grid = np.array(
            list(itertools.product(*np.linspace(limits[:, 0], limits[:, 1], _GRID).T))
        )
        parts = np.array_split(grid, len(grid) * self.matrix.size // 2**22 + 1)
        return grid[
            np.argmin(np.concatenate([self(part) + part @ tilt for part in parts]))
        ]

    def descend(
        self, rho: Floats, limits: Floats, tilt: Floats
    ) -> tuple[Floats, float]:
        """Return the nearest minimum of the tilted criterion, and the fall to it."""
        moves = _STEP * np.vstack([0 * rho, np.eye(len(rho)), -np.eye(len(rho))])
        level = float(self(rho) + rho @ tilt)

        def value_and_slope(at: Floats) -> tuple[float, Floats]:
            values = self(at + moves) + (at + moves) @ tilt - level
            up, down = values[1:].reshape(2, -1)
            return values[0], (up - down) / (2 * _STEP)

        found = optimize.minimize(
            value_and_slope,
            rho,
            jac=True,
            method="L-BFGS-B",
            bounds=limits,
            options={"gtol": 1e-6, "ftol": 1e-11},
        )
        return found.x, -found.fun


def fit(problem: Problem, family: Family) -> Solution:
    """Return the fit that minimises the criterion; column 0 is the intercept."""
    x = problem.x
    beta = np.zeros(problem.x.width)
    beta[0] = family.start()
    point = Point.at(x, family, beta)
    middle = np.log((problem.members * np.diag(point.information)).max(axis=1))
    limits = middle[:, None] + [-_BELOW, _ABOVE]
    # The first approximation is poor, so the grid is searched again from a good fit.
    best = Solution.at(problem, point, middle - _BELOW / 4)
    for _ in range(2):
        stand_in = _StandIn(problem, best.point)
        flat = 0 * middle
        rho = stand_in.descend(stand_in.lowest(limits, flat), limits, flat)[0]
        if stand_in(best.rho) - stand_in(rho) < 0.5:
            break
        best = min(best, Solution.at(problem, best.point, rho), key=lambda s: s.value)
    for _ in range(_MOST_STEPS):
        better = _improve(problem, best, limits)
        if better is None:
            return best
        best = better
    raise NoConvergence


def _improve(problem: Problem, now: Solution, limits: Floats) -> Solution | None:
    """Take one step that lowers the criterion; None at its minimum."""
    x = problem.x
    point = now.point
    inverse = now.root.T @ now.root
    family = point.family
    # The determinant also moves through the weights, as the coefficients do.
    leverages = np.zeros(x.rows)
    pull = np.zeros(len(inverse))
    if point.slopes.any():
        leverages = x.quadratic(inverse)
        pull = inverse @ x.sums(leverages * point.slopes) / 2
    tilt = -problem.members @ (now.penalty * point.beta * pull)
    near = np.clip(now.rho[:, None] + [-4, 4], limits[:, :1], limits[:, 1:])
    rho, fall = _StandIn(problem, point).descend(now.rho, near, tilt)
    move = 0.0
    if isinstance(family, NegativeBinomial):
        move, more = _theta_step(
            family, point.eta, leverages, x.times(pull), problem.counts
        )
        fall += more
    for share in 0.5 ** np.arange(_MOST_HALVINGS if fall > _TOLERANCE else 0):
        start = point
        if isinstance(family, NegativeBinomial):
            moved = replace(family, theta=family.theta * math.exp(share * move))
            start = Point.at(x, moved, point.beta)
        trial = Solution.at(problem, start, now.rho + share * (rho - now.rho))
        if trial.value < now.value:
            return trial
    return None


def _theta_step(
    family: NegativeBinomial,
    eta: Floats,
    leverages: Floats,
    pull: Floats,
    counts: Floats | None,
) -> tuple[float, float]:
    """Return a Newton step in log theta, and the fall that it promises."""

    def value(move: float) -> float:
        moved = replace(family, theta=family.theta * math.exp(move))
        scores, weights, _ = moved.derivatives(eta)
        return float((moved.deviance(eta) + leverages @ weights) / 2 + pull @ scores)

    width = 0.01
    down, here, up = map(value, (-width, 0, width))
    slope = (up - down) / (2 * width)
    bend = (up - 2 * here + down) / width**2
    move = -slope / max(bend, abs(slope) / 2, 1e-12)
    # Past this the variance is Poisson's to a hundredth of a per cent.
    most = 1e4 * max(np.average(family.y, weights=counts), 1)
    move = min(move, math.log(most / family.theta))
    return move, -slope * move / 2
