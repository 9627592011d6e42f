"""A jump beside a smooth trend: the additive model, on plain arrays."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.discontinuity.gam import counted, reml
from obstat.discontinuity.gam.design import Design
from obstat.discontinuity.gam.irls import inverse_root
from obstat.discontinuity.gam.splines import Spline
from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import IndexedMatrix
from obstat.frames.outcomes import QUASI
from obstat.functionals.regression.families import Family, NegativeBinomial, family_of
from obstat.native import Floats, Ints

FREE_SCALE = ("gaussian", *QUASI)


@dataclass(frozen=True, eq=False)
class Trend:
    """One spline, or a ``separate`` copy of it below the cutoff and above."""

    spline: Spline
    separate: bool

    @property
    def owners(self) -> Ints:
        """The smooth behind each column."""
        return np.repeat(range(1 + self.separate), self.spline.width)

    def __call__(self, x: Floats) -> Floats:
        """Return the columns at ``x``; at the cutoff they are all zero."""
        columns = self.spline(x)
        above = (x > 0)[:, None]
        if not self.separate:
            return columns
        out = np.empty((len(x), 2 * self.spline.width))
        for half, side in zip(np.hsplit(out, 2), (~above, above), strict=True):
            np.multiply(columns, side, out=half)
        return out

    def beside(self, x: Floats, treated: Any) -> Floats:
        """Return an intercept, the treatment and then the columns at ``x``."""
        return np.column_stack(
            [np.ones(len(x)), np.broadcast_to(treated, len(x)), self(x)]
        )


@dataclass(frozen=True, eq=False)
class GamFit:
    """The coefficients of an intercept, the treatment, the trend and the covariates.

    ``family`` is that of single rows, also where they are counted in cells.
    ``model_errors`` assume a scale of 1 and no clusters.
    ``df`` are those of the t distribution, and ``typical`` is the covariates' mean
    by information. ``dispersion`` is Fletcher's, and its standard error if it were 1.
    """

    trend: Trend
    family: Family
    beta: Floats
    covariance: Floats
    model_errors: Floats
    penalty: Floats
    edf: Floats
    df: float
    eta: Floats
    typical: Floats
    dispersion: tuple[float, float]

    @property
    def theta(self) -> float | None:
        """The negative binomial's shape."""
        return self.family.theta if isinstance(self.family, NegativeBinomial) else None


def fit(
    name: str,
    y: Floats,
    size: Floats,
    base: IndexedMatrix,
    covariates: IndexedMatrix,
    trend: Trend,
    clusters: Ints | None,
    counts: Floats | None,
) -> GamFit:
    """Fit the named family; ``base`` holds the columns of `Trend.beside`."""
    family = family_of(name, y, size)
    nobs = cells.total(counts, len(y))
    design = Design(base, covariates)
    owners = trend.owners
    members = np.zeros((1 + trend.separate, design.width))
    curves = np.flatnonzero(np.diff(owners, prepend=-1) == 0)
    members[owners[curves], 2 + curves] = 1
    freedom = nobs - design.width + len(curves) if name in FREE_SCALE else None
    best = reml.fit(
        reml.Problem(design, members, freedom, counts),
        counted.of_cells(name, y, size, counts),
    )

    point = best.point
    root = best.root
    information = best.point.information
    if isinstance(point.family, NegativeBinomial):
        family = NegativeBinomial(y, size, point.family.theta)
        information = design.gram(point.family.information(point.eta))
        root = inverse_root(information + np.diag(best.penalty))
    inverse = root.T @ root
    edf = 1 - np.diag(inverse) * best.penalty
    left = nobs - edf.sum()
    dispersion = _dispersion(family, point.eta, left, counts)
    scale, df = (dispersion[0], left) if name in FREE_SCALE else (1.0, math.inf)
    covariance = scale * inverse
    if clusters is not None:
        sums = design.sums_by(
            pd.factorize(clusters)[0], point.family.derivatives(point.eta)[0]
        )
        df = len(sums) - 1
        meat = sums.T @ sums * (len(sums) / df * (nobs - 1) / left)
        # The penalty's part of the covariance stands for smoothing bias, and stays.
        covariance = inverse @ (meat + scale * np.diag(best.penalty)) @ inverse
    return GamFit(
        trend=trend,
        family=family,
        beta=point.beta,
        covariance=covariance,
        model_errors=np.sqrt(np.diag(inverse)),
        penalty=best.penalty,
        edf=edf,
        df=df,
        eta=point.eta,
        typical=information[0, design.split :] / information[0, 0],
        dispersion=dispersion,
    )


def _dispersion(
    family: Family, eta: Floats, freedom: float, counts: Floats | None
) -> tuple[float, float]:
    """Return Pearson's estimate as Fletcher (2012) corrects it, and its error."""
    mean = family.size * family.rate(eta)
    variance, slope = family.variance(mean)
    variance = np.maximum(variance, 1e-12 * np.average(variance, weights=counts))
    residuals = family.y - mean
    skew = slope / variance
    estimate = cells.times(residuals**2 / variance, counts).sum() / freedom
    estimate /= 1 + max(float(np.average(skew * residuals, weights=counts)), -0.9)
    # The correction takes out the skewness that dominates sparse counts' squares.
    return float(estimate), math.sqrt(2 / freedom)
