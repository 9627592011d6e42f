"""Bandwidths that minimise the mean squared error of a jump, or its coverage error."""

import math
from dataclasses import replace

import numpy as np

from obstat.discontinuity.local.bias_correction import LocalPolynomial, Sides
from obstat.discontinuity.local.windows import Side, Window, adjusted
from obstat.discontinuity.reading import cells
from obstat.thresholds import LEAST_CLUSTERS_A_SIDE

# Silverman's (1986) rule of thumb for each kernel K: the bandwidth that suits a normal
# density is (8 sqrt(pi) int(K^2) / (3 int(u^2 K)^2))^(1/5) sd n^(-1/5).
_PILOT = {"triangular": 2.576, "epanechnikov": 2.34, "uniform": 1.843}
# Where this share of a side's rows repeat a value, pilots span this many values.
_MASS = 0.2
_LEAST_VALUES = 10
_JUST_PAST = 1 + 1e-8


def has_mass_points(sides: Sides) -> bool:
    """Tell whether many rows on a side share their running value."""
    return any(1 - len(s.distinct) / s.nobs >= _MASS for s in sides)


def select(sides: Sides, shape: LocalPolynomial, rule: str) -> tuple[float, float]:
    """Return h, for the estimate, and b, for its bias, under "mse" or "coverage"."""
    if sides[0].fuzzy and not all(np.ptp(side.values[1]) for side in sides):
        # With no treatment to explain on a side, the outcome alone decides.
        below, above = (
            replace(s, values=np.delete(s.values, 1, axis=0), fuzzy=False)
            for s in sides
        )
        sides = below, above
    x = np.concatenate([-sides[0].distance[::-1], sides[1].distance])
    counts = None
    if sides[0].counts is not None and sides[1].counts is not None:
        counts = np.concatenate([sides[0].counts[::-1], sides[1].counts])
    nobs = cells.total(counts, len(x))
    # They are in order, so a quartile is one row or the mean of two.
    ranks = np.array([[(j * nobs - 1) // 4, j * nobs // 4] for j in (1, 3)])
    low, high = cells.at_ranks(x, counts, ranks).mean(axis=1)
    distinct = [side.distinct for side in sides]
    widest = max(values[-1] for values in distinct)
    p = shape.order

    def spanning(count: int) -> float:
        return max(v[min(count, len(v)) - 1] for v in distinct) * _JUST_PAST

    # A normal distribution's quartiles are 1.349 standard deviations apart.
    spread = min(cells.deviation(x, counts, 1), (high - low) / 1.349)
    pilot = _PILOT[shape.kernel] * spread * sum(map(len, distinct)) ** -0.2
    least = spanning(max(_LEAST_VALUES * has_mass_points(sides), p + 3))
    pilot = max(min(pilot, widest), least)

    def step(order: int, v: int, wider: tuple[float, ...], regularise: bool) -> float:
        terms = [
            _terms(s, order, v, pilot, g, shape.kernel, regularise)
            for s, g in zip(sides, wider, strict=True)
        ]
        variance, bias, regularisation = np.transpose(terms)
        squared = (
            2 * (order + 1 - v) * ((bias[1] - bias[0]) ** 2 + 3 * regularisation.sum())
        )
        if not squared > 0 or not variance.sum() > 0:
            return widest
        return min(
            ((2 * v + 1) * variance.sum() / squared) ** (1 / (2 * order + 3)), widest
        )

    ranges = tuple(values[-1] * _JUST_PAST for values in distinct)
    d = max(step(p + 2, p + 2, ranges, False), least)
    b = max(step(p + 1, p + 1, (d, d), True), spanning(p + 2))
    h = step(p, shape.derivative, (b, b), True)
    if rule == "coverage":
        count = sum(
            s.nobs if s.clusters is None else len(np.unique(s.clusters)) for s in sides
        )
        h *= count ** (-p / ((3 + p) * (3 + 2 * p)))
    return max(h, spanning(p + 1)), b


def select_for_jackknife(
    sides: Sides, shape: LocalPolynomial, rule: str
) -> tuple[float, float]:
    """Return h and b where the clusters follow the running variable.

    CR1 understates the variance, the more so the narrower the window, so it would
    choose one that holds next to no clusters.
    """
    below, above = (replace(side, jackknife=True) for side in sides)
    least = max(_reach(side, LEAST_CLUSTERS_A_SIDE) for side in sides)
    h, b = select((below, above), shape, rule)
    return max(h, least), max(b, least)


def _reach(side: Side, count: int) -> float:
    """Return the distance within which there are so many clusters, or all."""
    assert side.clusters is not None
    firsts = np.sort(np.unique(side.clusters, return_index=True)[1])
    last = firsts[count] if count < len(firsts) else -1
    return float(side.distance[last]) * (1 if last > 0 else _JUST_PAST)


def _terms(
    side: Side,
    order: int,
    v: int,
    pilot: float,
    wider: float,
    kernel: str,
    regularise: bool,
) -> tuple[float, float, float]:
    """Return the constants of coefficient v's variance, bias and bias's variance."""
    near = Window(side, order, pilot, kernel)
    mixture, *treatment = adjusted([near])
    influence = near.influence(v)
    if treatment:
        # This side's own ratio; of levels, it is of the values as they were given.
        coefficients = near.values @ influence + side.origins * (v == 0)
        top, bottom = math.factorial(v) * np.array([mixture, *treatment]) @ coefficients
        mixture = (mixture - top / bottom * treatment[0]) / bottom
    residuals = near.residuals(near.mixed(mixture))
    variance = pilot ** (2 * v + 1) * near.covariance(influence, residuals)[0, 0]
    bias_constant = near.bias_constants[v] / pilot ** (order + 1 - v)
    far = Window(side, order + 1, wider, kernel)
    series = far.mixed(mixture)
    regularisation = 0.0
    if regularise:
        regularisation = (
            bias_constant**2
            * far.covariance(far.influence(-1), far.residuals(series))[0, 0]
        )
    return variance, bias_constant * float(far.coefficients(series)[-1]), regularisation
