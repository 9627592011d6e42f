"""A jump beside a smooth trend: the additive model, on plain arrays."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from obstat.discontinuity import reml
from obstat.discontinuity.families import Family, NegativeBinomial, family_of
from obstat.discontinuity.penalised import gram, inverse_root
from obstat.discontinuity.splines import Spline
from obstat.native import Floats, Ints

_ADDITIVE = ("poisson", "quasipoisson", "binomial")
FREE_SCALE = ("gaussian", "quasipoisson")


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
        place, distinct = pd.factorize(x)
        columns, above = self.spline(distinct), (distinct > 0)[:, None]
        if self.separate:
            columns = np.hstack([columns * ~above, columns * above])
        return columns[place]


@dataclass(frozen=True, eq=False)
class GamFit:
    """The coefficients of an intercept, the treatment, the covariates and the trend.

    ``model_errors`` assume a scale of 1 and no clusters.
    ``degrees`` are those of the t law, and ``typical`` is the covariates' mean by
    information. ``dispersion`` is Fletcher's, and its standard error if it were 1.
    """

    trend: Trend
    family: Family
    beta: Floats
    covariance: Floats
    model_errors: Floats
    edf: Floats
    degrees: float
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
    x: Floats,
    linear: Floats,
    trend: Trend,
    clusters: Ints | None,
) -> GamFit:
    """Fit the named family; ``linear`` holds the treatment and then the covariates."""
    family, rows = family_of(name, y, size), len(y)
    fitted, extra, place = family, 0.0, None
    if name in _ADDITIVE and (found := _repeats(x, linear)) is not None:
        first, place = found
        x, linear = x[first], linear[first]
        fitted = family_of(
            name, *(np.bincount(place, v).astype(np.float64) for v in (y, size))
        )
        start = family.start()
        extra = family.deviance(np.full(rows, start)) - fitted.deviance(
            np.full(len(x), start)
        )

    fixed, owners = 1 + linear.shape[1], trend.owners
    design = np.empty((len(x), fixed + len(owners)))
    design[:, 0], design[:, 1:fixed], design[:, fixed:] = 1, linear, trend(x)
    members = np.zeros((1 + trend.separate, design.shape[1]))
    curves = np.flatnonzero(np.diff(owners, prepend=-1) == 0)
    members[owners[curves], fixed + curves] = 1
    freedom = rows - design.shape[1] + len(curves) if name in FREE_SCALE else None
    best = reml.fit(reml.Problem(design, members, freedom, extra), fitted)

    point, root, information = best.point, best.root, best.point.information
    if name == "negbin":
        family = point.family
        information = gram(design, family.information(point.eta))
        root = inverse_root(information + np.diag(best.penalty))
    inverse = root.T @ root
    edf, eta = (
        1 - np.diag(inverse) * best.penalty,
        point.eta if place is None else point.eta[place],
    )
    left = rows - edf.sum()
    dispersion = _dispersion(family, eta, left)
    scale, degrees = (dispersion[0], left) if name in FREE_SCALE else (1.0, math.inf)
    covariance = scale * inverse
    if clusters is not None:
        sums = _cluster_sums(design, place, family.derivatives(eta)[0], clusters)
        degrees = len(sums) - 1
        meat = sums.T @ sums * (len(sums) / degrees * (rows - 1) / left)
        # The penalty's part of the covariance stands for smoothing bias, and stays.
        covariance = inverse @ (meat + scale * np.diag(best.penalty)) @ inverse
    typical = information[0, 2:fixed] / information[0, 0]
    return GamFit(
        trend,
        family,
        point.beta,
        covariance,
        np.sqrt(np.diag(inverse)),
        edf,
        degrees,
        eta,
        typical,
        dispersion,
    )


def _repeats(x: Floats, linear: Floats) -> tuple[Ints, Ints] | None:
    """Return a row of each kind and the kind of each row, if many rows repeat."""
    keys = np.random.default_rng(0).random(linear.shape[1])
    place, kinds = pd.factorize(x / np.abs(x).max() + linear @ keys)
    if 2 * len(kinds) > len(x):
        return None
    first = np.empty(len(kinds), np.int64)
    first[place] = np.arange(len(x))
    same = first[place]
    exact = all((column[same] == column).all() for column in (x, *linear.T))
    return (first, place) if exact else None


def _dispersion(family: Family, eta: Floats, freedom: float) -> tuple[float, float]:
    """Return Pearson's estimate as Fletcher (2012) corrects it, and its error."""
    mean = family.size * family.rate(eta)
    variance, slope = family.variance(mean)
    variance, residuals = np.maximum(variance, 1e-12 * variance.mean()), family.y - mean
    skew = slope / variance
    estimate = (residuals**2 / variance).sum() / freedom
    estimate /= 1 + max(float(np.mean(skew * residuals)), -0.9)
    # The correction takes out the skewness that dominates sparse counts' squares.
    return float(estimate), math.sqrt(2 / freedom)


def _cluster_sums(
    design: Floats, place: Ints | None, scores: Floats, clusters: Ints
) -> Floats:
    rows = np.arange(len(scores)) if place is None else place
    return np.asarray(
        sparse.csr_array((scores, (pd.factorize(clusters)[0], rows))) @ design
    )
