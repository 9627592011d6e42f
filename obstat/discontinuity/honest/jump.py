"""The honest interval of Armstrong and Kolesar (2018, 2020), on plain arrays."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.discontinuity.honest import lines, noise
from obstat.discontinuity.honest.adjustment import Adjustment
from obstat.discontinuity.honest.lines import Lines
from obstat.discontinuity.honest.noise import SerialNoise
from obstat.discontinuity.local.bias_correction import Pair
from obstat.inference.bounded_bias import BiasedRatio
from obstat.native import Floats, Ints

# The bandwidth is chosen for this level, so that the estimate does not depend on alpha.
_ALPHA = 0.05
# A side of the window has this many rows, or clusters, to estimate its variance from.
_LEAST_ROWS, _LEAST_CLUSTERS = 15, 10
_NEAR_SHARE, _NEAR_ROWS = 0.25, 100


@dataclass(frozen=True, eq=False)
class HonestJump:
    """The level above the cutoff less that below; ``ratio`` has its worst bias."""

    estimate: float
    error: float
    bias: float
    ratio: BiasedRatio
    curvature: float
    h: Pair
    lines: Lines
    means: Floats
    is_correlated: bool


@dataclass(frozen=True, eq=False)
class JumpProblem:
    """One response, less its covariates, with a model of its noise.

    The noise is ``serial`` along a time, and otherwise independent but for clusters.
    """

    fit: Adjustment
    adjusted: Floats
    residuals: Floats
    curvature: float
    kernel: str
    clusters: Ints | None
    serial: SerialNoise | None

    @classmethod
    def of(
        cls,
        fit: Adjustment,
        y: Floats,
        curvature: float | None,
        kernel: str,
        clusters: Ints | None,
        in_time: bool,
        is_counted: bool,
    ) -> "JumpProblem":
        """Fit the covariates and the noise, and the bound unless it is given."""
        adjusted, residuals, found = fit.fit(y)
        serial = SerialNoise.of(fit, residuals, is_counted) if in_time else None
        return cls(
            fit,
            adjusted,
            residuals,
            found if curvature is None else curvature,
            kernel,
            clusters,
            serial,
        )

    def lines(self, h: Pair) -> Lines:
        """Return the lines within these bandwidths."""
        return Lines.of(self.fit.x, self.fit.above, self.fit.totals, h, self.kernel)

    def bandwidth(self) -> Pair:
        """Return the bandwidth that makes the interval shortest."""
        fit, least = self.fit, _LEAST_ROWS if self.clusters is None else _LEAST_CLUSTERS
        widths = lines.candidates(
            fit.x, fit.above, self._new_units(), 0 if self.serial else least
        )
        each = [self.lines((width, width)) for width in widths.tolist()]
        biases = self.curvature * np.array([found.bias for found in each])
        if self.serial:
            variances = np.vstack([self.serial.variances(f.jump[None]) for f in each])
            probabilities = self.serial.equation.probabilities
        else:
            variances, probabilities = self._rough_variances(each)[:, None], np.ones(1)
        halves = _half_widths(biases, np.sqrt(variances), probabilities)
        return (float(widths[np.argmin(halves)]),) * 2

    def _new_units(self) -> Ints:
        """Count the rows, or the clusters not met nearer the cutoff, at each value."""
        fit = self.fit
        if self.clusters is None:
            return np.bincount(fit.place)
        outward = np.argsort(np.abs(fit.x).take(fit.place))
        keys = 2 * self.clusters[outward] + fit.above[fit.place[outward]]
        first = outward[np.unique(keys, return_index=True)[1]]
        return np.bincount(fit.place[first], minlength=len(fit.x))

    def _rough_variances(self, each: list[Lines]) -> Floats:
        """Give each side one variance, and the rows of a cluster one correlation."""
        fit, scaled = self.fit, np.sqrt(self.fit.precision) * self.residuals
        side = fit.above.take(fit.place).astype(np.int64)
        counts = np.bincount(fit.place)
        # The spread may change along the running variable, and that nearby counts.
        near = lines.nearest(fit.above, counts, _NEAR_SHARE, _NEAR_ROWS).take(fit.place)
        sides = np.bincount(side, near * scaled**2) / np.bincount(side, near)
        means = sides.take(fit.above.astype(np.int64)) / fit.totals
        variances = np.array([np.square(found.jump) @ means for found in each])
        if self.clusters is None:
            return variances
        spreads = np.sqrt(sides.take(side) / fit.precision)
        shared = [
            np.square(np.bincount(self.clusters, fit.by_row(f.jump) * spreads)).sum()
            for f in each
        ]
        correlation = noise.cluster_correlation(scaled, self.clusters)
        return (1 - correlation) * variances + correlation * np.array(shared)

    def solve(self, h: Pair) -> HonestJump:
        """Estimate the jump and its error."""
        fit, found, means = self.fit, self.lines(h), self.fit.means(self.adjusted)
        weights, df, probabilities = (
            fit.before_adjustment(found.jump),
            math.inf,
            np.ones(1),
        )
        if self.serial:
            variances, df = self.serial.of_rows(fit, weights), self.serial.df
            probabilities = self.serial.equation.probabilities
        else:
            variances = np.array(
                [
                    np.square(weights)
                    @ noise.neighbour_squares(fit, self.adjusted, found.level != 0)
                ]
            )
        if self.clusters is not None:
            inside = (found.level != 0).take(fit.place)
            residuals = np.where(
                inside,
                self.adjusted - found.fitted(means).take(fit.place),
                self.residuals,
            )
            variance, count = noise.clustered(
                weights, residuals, fit.by_row(found.leverage), self.clusters
            )
            if not self.serial or variance > probabilities @ variances:
                variances, df, probabilities = (
                    np.array([variance]),
                    count,
                    np.ones(1),
                )
        errors, bias = (
            np.sqrt(np.maximum(variances, 1e-30)),
            self.curvature * found.bias,
        )
        error = math.exp(probabilities @ np.log(errors))
        ratio = BiasedRatio(bias / error, df, errors / error, probabilities)
        correlated = bool(self.serial and self.serial.is_correlated)
        return HonestJump(
            float(found.jump @ means),
            error,
            bias,
            ratio,
            self.curvature,
            h,
            found,
            means,
            correlated,
        )


def _half_widths(biases: Floats, errors: Floats, probabilities: Floats) -> Floats:
    """Return each bandwidth's, by bisection; ``errors`` has a column for each model."""
    from scipy import special

    errors = np.maximum(errors, 1e-15)
    low, high = biases, biases + 2 * errors.max(axis=1)
    for _ in range(16):
        middle = (low + high) / 2
        tails = sum(
            special.ndtr((sign * biases - middle)[:, None] / errors) for sign in (1, -1)
        )
        short = tails @ probabilities > _ALPHA
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high
