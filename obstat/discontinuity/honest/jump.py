"""The honest interval of Armstrong and Kolesar (2018, 2020), on plain arrays."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.discontinuity.honest import lines, noise
from obstat.discontinuity.honest.adjustment import Adjustment
from obstat.discontinuity.honest.lines import Lines
from obstat.discontinuity.honest.noise import SerialNoise
from obstat.discontinuity.local.bias_correction import Pair
from obstat.discontinuity.reading import cells
from obstat.inference.bounded_bias import BiasedRatio
from obstat.native import Floats, Ints
from obstat.thresholds import CLUSTERED_OVER_SERIAL, LEAST_CLUSTERS_A_SIDE

# The bandwidth is chosen for this level, so that the estimate does not depend on alpha.
_ALPHA = 0.05
# A side of the window has this many rows to estimate its variance from.
_LEAST_ROWS = 15
_NEAR_SHARE = 0.25
_NEAR_ROWS = 100
# Up to this many of a uniform kernel's bandwidths are all tried,
_MOST_STEPS = 100
# and of more, so many at a time.
_TRIED = 32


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


@dataclass(frozen=True, eq=False)
class JumpProblem:
    """One response, less its covariates, with a model of its noise.

    The noise has each of the ``serial`` models with its weight. For the rest it is
    independent, but for clusters.
    """

    fit: Adjustment
    adjusted: Floats
    residuals: Floats
    curvature: float
    kernel: str
    clusters: Ints | None
    serial: list[tuple[float, SerialNoise]]

    @classmethod
    def of(
        cls,
        fit: Adjustment,
        y: Floats,
        curvature: float | None,
        kernel: str,
        clusters: Ints | None,
        time_weight: float,
        is_counted: bool,
    ) -> "JumpProblem":
        """Fit the covariates and the noise, and the bound unless it is given."""
        adjusted, residuals, found = fit.fit(y)
        serial = [
            (time_weight * weight, model)
            for weight, trend in (fit.models if time_weight else ())
            if (model := SerialNoise.of(fit, trend, residuals, is_counted))
        ]
        return cls(
            fit,
            adjusted,
            residuals,
            found if curvature is None else curvature,
            kernel,
            clusters,
            serial,
        )

    @property
    def leading(self) -> SerialNoise | None:
        """The serial model that weighs most, if there is any."""
        return max(self.serial, key=lambda pair: pair[0])[1] if self.serial else None

    @property
    def _independent_weight(self) -> float:
        return max(round(1 - sum(weight for weight, _ in self.serial), 9), 0.0)

    def lines(self, h: Pair) -> Lines:
        """Return the lines within these bandwidths."""
        return Lines.of(self.fit.x, self.fit.above, self.fit.totals, h, self.kernel)

    def bandwidth(self) -> Pair:
        """Return the bandwidth that makes the interval shortest."""
        fit = self.fit
        least = _LEAST_ROWS if self.clusters is None else LEAST_CLUSTERS_A_SIDE
        least = round(least * self._independent_weight)
        if self.kernel != "uniform":
            widths = lines.candidates(fit.x, fit.above, self._new_units(), least)
            return (float(widths[self._shortest(widths)]),) * 2
        # The length is a step function. Where its steps are many, close in on the best.
        widths = lines.steps(fit.x, fit.above, self._new_units(), least)
        first = 1
        while len(widths) > _MOST_STEPS:
            ranks = np.geomspace(first, first + len(widths) - 1, _TRIED).round()
            places = np.unique(ranks).astype(np.int64) - first
            best = self._shortest(widths[places])
            near = places[max(best - 2, 0) : best + 3]
            widths = widths[near[0] : near[-1] + 1]
            first += int(near[0])
        return (float(widths[self._shortest(widths)]),) * 2

    def _shortest(self, widths: Floats) -> int:
        """Return the place of the bandwidth whose interval is shortest."""
        each = [self.lines((width, width)) for width in widths.tolist()]
        biases = self.curvature * np.array([found.bias for found in each])
        jumps = np.array([found.jump for found in each]) if self.serial else np.empty(0)
        models = [
            (weight * model.equation.probabilities, model.variances(jumps))
            for weight, model in self.serial
        ]
        if weight := self._independent_weight:
            models.append((np.array([weight]), self._rough_variances(each)[:, None]))
        probabilities, variances = map(np.hstack, zip(*models, strict=True))
        halves = _half_widths(biases, np.sqrt(variances), probabilities)
        return int(np.argmin(halves))

    def _new_units(self) -> Ints:
        """Count the rows, or the clusters not met nearer the cutoff, at each value."""
        fit = self.fit
        if self.clusters is None:
            return fit.sizes
        outward = np.argsort(np.abs(fit.x).take(fit.place))
        keys = 2 * self.clusters[outward] + fit.above[fit.place[outward]]
        first = outward[np.unique(keys, return_index=True)[1]]
        return np.bincount(fit.place[first], minlength=len(fit.x))

    def _rough_variances(self, each: list[Lines]) -> Floats:
        """Give each side one variance, and the rows of a cluster one correlation."""
        fit = self.fit
        scaled = np.sqrt(self.fit.precision) * self.residuals
        side = fit.above.take(fit.place).astype(np.int64)
        # The spread may change along the running variable, and that nearby counts.
        near = lines.nearest(fit.above, fit.sizes, _NEAR_SHARE, _NEAR_ROWS).take(
            fit.place
        )
        rows = np.bincount(side, cells.times(near, fit.counts))
        sides = np.bincount(side, near * scaled**2) / rows
        means = sides.take(fit.above.astype(np.int64)) / fit.totals
        variances = np.array([np.square(found.jump) @ means for found in each])
        if self.clusters is None:
            return variances
        spreads = np.sqrt(sides.take(side) / cells.per_row(fit.precision, fit.counts))
        shared = [
            np.square(np.bincount(self.clusters, fit.by_row(f.jump) * spreads)).sum()
            for f in each
        ]
        correlation = noise.cluster_correlation(scaled, self.clusters, fit.counts)
        return (1 - correlation) * variances + correlation * np.array(shared)

    def solve(self, h: Pair) -> HonestJump:
        """Estimate the jump and its error."""
        found = self.lines(h)
        means = self.fit.means(self.adjusted)
        models = [one for one in self._variances(found, means) if one[0].any()]
        probabilities = np.concatenate([shares for shares, _, _ in models])
        variances = np.concatenate([values for _, values, _ in models])
        inverse_df = sum(shares.sum() / own for shares, _, own in models)
        df = 1 / inverse_df if inverse_df else math.inf
        errors = np.sqrt(np.maximum(variances, 1e-30))
        bias = self.curvature * found.bias
        error = math.exp(probabilities @ np.log(errors))
        ratio = BiasedRatio(bias / error, df, errors / error, probabilities)
        return HonestJump(
            float(found.jump @ means),
            error,
            bias,
            ratio,
            self.curvature,
            h,
            found,
            means,
        )

    def _variances(
        self, found: Lines, means: Floats
    ) -> list[tuple[Floats, Floats, float]]:
        """Return each kind of model's probabilities, variances and df."""
        fit = self.fit
        weights = fit.before_adjustment(found.jump)
        models = [
            (
                weight * model.equation.probabilities,
                model.of_rows(fit, weights),
                model.df,
            )
            for weight, model in self.serial
        ]
        rest = self._independent_weight
        if self.clusters is None:
            if rest:
                squares = noise.neighbour_squares(fit, self.adjusted, found.level != 0)
                independent = np.array(
                    [cells.per_row(weights**2, fit.counts) @ squares]
                )
                models.append((np.array([rest]), independent, math.inf))
            return models
        inside = (found.level != 0).take(fit.place)
        about_lines = self.adjusted - found.fitted(means).take(fit.place)
        residuals = np.where(inside, about_lines, self.residuals)
        variance, df = noise.clustered(fit, found, residuals, self.clusters)
        if models:
            # In time, clusters may raise the variance, and never lower it.
            in_time = sum(shares @ values for shares, values, _ in models) / (1 - rest)
            weight = float(CLUSTERED_OVER_SERIAL.weight(variance / in_time))
            models = [((1 - weight) * p, values, own) for p, values, own in models]
            raised = np.array([max(variance, in_time)])
            models.append((np.array([weight * (1 - rest)]), raised, df))
        return [*models, (np.array([rest]), np.array([variance]), df)]


def _half_widths(biases: Floats, errors: Floats, probabilities: Floats) -> Floats:
    """Return each bandwidth's, by bisection; ``errors`` has a column for each model."""
    from scipy import special

    errors = np.maximum(errors, 1e-15)
    low = biases
    high = biases + 2 * errors.max(axis=1)
    for _ in range(16):
        middle = (low + high) / 2
        tails = sum(
            special.ndtr((sign * biases - middle)[:, None] / errors) for sign in (1, -1)
        )
        short = tails @ probabilities > _ALPHA
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return high
