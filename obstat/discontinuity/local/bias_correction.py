"""Local polynomials, with the bias correction of Calonico, Cattaneo and Titiunik."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from obstat.discontinuity.local import deletion
from obstat.discontinuity.local.windows import Side, Window, adjusted
from obstat.discontinuity.reading import cells
from obstat.native import Floats
from obstat.thresholds import DF_FOR_CR1

Pair: TypeAlias = tuple[float, float]
Sides: TypeAlias = tuple[Side, Side]


@dataclass(frozen=True)
class LocalPolynomial:
    """The polynomial's order, the derivative that jumps, and the kernel."""

    order: int = 1
    derivative: int = 0
    kernel: str = "triangular"


@dataclass(frozen=True)
class Jump:
    """Above the cutoff less below: the conventional and the bias-corrected estimate."""

    estimate: float
    error: float
    corrected: float
    robust_error: float
    df: float = math.inf
    robust_df: float = math.inf

    def times(self, factor: float) -> "Jump":
        """Return the jump in other units."""
        size = abs(factor)
        return replace(
            self,
            estimate=self.estimate * factor,
            error=self.error * size,
            corrected=self.corrected * factor,
            robust_error=self.robust_error * size,
        )


@dataclass(frozen=True, eq=False)
class LocalFit:
    """A jump, with the outcome's polynomial and its covariance on each side.

    In a fuzzy design it is the ratio of the ``outcome``'s jump to the ``treatment``'s.
    ``inflation`` is the factor by which fitting covariates raises the true variance
    over the estimated one. ``influence`` has each side's nearest rows' weights in the
    bias-corrected jump. Where the clusters follow the running variable, their
    jackknife has ``jackknife_df``, and ``jackknife_weight`` in the errors.
    """

    jump: Jump
    outcome: Jump
    treatment: Jump | None
    mixture: Floats
    polynomials: tuple[tuple[Floats, Floats], ...]
    rows: tuple[int, ...]
    clusters: tuple[int, ...]
    inflation: float
    influence: tuple[Floats, ...]
    jackknife_df: float
    jackknife_weight: float


class _Corrected:
    """One side's two fits, and the weights of its two estimates."""

    def __init__(self, side: Side, shape: LocalPolynomial, h: float, b: float) -> None:
        p = shape.order
        v = shape.derivative
        rows = side.within(max(h, b), shape.kernel)
        self.main = Window(side, p, h, shape.kernel, rows)
        self.pilot = Window(side, p + 1, b, shape.kernel, rows)
        self.wider = self.pilot if b >= h else self.main
        plain = self.main.influence(v)
        corrected = plain - self.main.bias_constants[v] * self.pilot.influence(p + 1)
        self.weights = side.sign * math.factorial(v) * np.array([plain, corrected])

    def variances(self, mixture: Floats) -> Floats:
        series = self.main.mixed(mixture)
        fits = zip((self.main, self.pilot), self.weights, strict=True)
        return np.array([f.covariance(w, f.residuals(series))[0, 0] for f, w in fits])

    def polynomial(self, mixture: Floats) -> tuple[Floats, Floats]:
        main = self.main
        series = self.main.mixed(mixture)
        influence = np.array([main.influence(j) for j in range(main.order + 1)])
        return influence @ series, main.covariance(influence, main.residuals(series))


def fit(
    sides: Sides, shape: LocalPolynomial, h: Pair, b: Pair, may_jackknife: bool
) -> LocalFit:
    """Estimate the jump at bandwidths ``h``, and its bias at bandwidths ``b``."""
    parts = [
        _Corrected(side, shape, *pair) for side, *pair in zip(sides, h, b, strict=True)
    ]
    mixtures = adjusted([part.main for part in parts])
    jumps = sum(part.weights @ part.main.values.T for part in parts)

    def deleted(mixture: Floats, robust: bool) -> tuple[float, float]:
        windows = [part.wider if robust else part.main for part in parts]
        influences = [part.weights[int(robust)] for part in parts]
        return deletion.jackknife(windows, shape.order + robust, influences, mixture)

    df = math.inf
    weight = 0.0
    if sides[0].clusters is not None:
        if weight := deletion.aligned_weight(sides, shape.kernel, h):
            df = deleted(mixtures[0], True)[1]
        weight *= may_jackknife * float(DF_FOR_CR1.weight(df))

    def jump(mixture: Floats, offset: float = 0.0) -> Jump:
        plain, corrected = (offset + jumps @ mixture).tolist()
        errors = np.sqrt(sum(part.variances(mixture) for part in parts)).tolist()
        dfs = [math.inf, math.inf]
        for j in range(2 if weight else 0):
            variance, own = deleted(mixture, bool(j))
            errors[j] = errors[j] ** (1 - weight) * variance ** (weight / 2)
            dfs[j] = own / weight
        return Jump(plain, errors[0], corrected, errors[1], *dfs)

    effect = outcome = jump(mixtures[0])
    treatment = jump(mixtures[1]) if sides[0].fuzzy else None
    if treatment is not None:
        # The ratio, and about it a straight line, for its bias and its variance.
        ratio = np.divide(outcome.estimate, treatment.estimate)
        effect = jump((mixtures[0] - ratio * mixtures[1]) / treatment.estimate, ratio)
    return LocalFit(
        effect,
        outcome,
        treatment,
        mixtures[0],
        tuple(part.polynomial(mixtures[0]) for part in parts),
        tuple(cells.total(part.main.counts, part.main.inside) for part in parts),
        tuple(part.main.groups for part in parts if sides[0].clusters is not None),
        _inflation(parts, mixtures[0]),
        tuple(part.weights[1] for part in parts),
        df,
        weight,
    )


def _inflation(parts: list[_Corrected], mixture: Floats) -> float:
    """Return the variance inflation from the covariates, under homoskedastic errors.

    It has two parts: their own jumps at the cutoff, and the residuals that they absorb.
    """
    first = 1 + parts[0].main.side.fuzzy
    if len(mixture) == first:
        return 1.0
    rests = [np.array([*map(p.main.rest, p.main.values[first:])]) for p in parts]
    weights = np.concatenate([p.main.weights for p in parts])
    rest = np.hstack(rests)
    own = np.concatenate([p.weights[0] for p in parts])
    jumps = sum(p.main.values[first:] @ p.weights[0] for p in parts)
    values, vectors = np.linalg.eigh((rest * weights) @ rest.T / weights.sum())
    along = jumps @ vectors
    new = values > 1e-13
    # A combination that is flat about the lines, yet jumps, is the treatment itself.
    if np.abs(along[~new]).max(initial=0) > 1e-6 * np.abs(own).sum():
        return math.inf
    moved = (
        (vectors[:, new] @ (along[new] / values[new])) @ rest * weights / weights.sum()
    )
    counted = [p.main.counts for p in parts if p.main.counts is not None]
    counts = np.concatenate(counted) if counted else None

    def squares(totals: Floats) -> float:
        return float(cells.per_row(totals, counts) @ totals)

    rows = weights.sum() ** 2 / squares(weights)
    return float(squares(own - moved) / squares(own) / max(1 - new.sum() / rows, 0.05))
