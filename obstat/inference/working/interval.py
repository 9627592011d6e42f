"""Intervals and tests for the coefficients of full fits, given their designs."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import ObstatError
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import NullDistribution
from obstat.inference.working.equation import Equation, ErrorEstimate
from obstat.laws.empirical import EmpiricalDistribution
from obstat.laws.mixture import MixtureDistribution
from obstat.laws.student import matching_df
from obstat.native import Floats

_MOST_CONSTRAINTS = 30
_SIMULATIONS = 10_000
_AT_ONCE = 1_000
_BINS = 128
_BINS_A_CONSTRAINT = 6


def batch_covariance(scores: Floats, size: int) -> Floats:
    """Return the cross-products of overlapping batch sums, over the batch size.

    ``scores`` has a row for each series. Partial batches at both ends count, which
    makes this Newey and West's estimate with ``size - 1`` lags.
    """
    n = scores.shape[1]
    sums = np.empty((len(scores), n + size - 1))
    np.cumsum(scores, axis=1, out=sums[:, :n])
    sums[:, n:] = sums[:, n - 1 : n]
    sums[:, size:] -= sums[:, :-size].copy()
    return sums @ sums.T / size


@dataclass(frozen=True, eq=False)
class FullFits:
    """Equations on the same rows, and the `batch_covariance` of all their scores.

    An equation whose residuals are all zero is None. The covariance is that of the
    longest batches. If the fits are to ``adapt``, a direction may take shorter ones.
    """

    equations: tuple[Equation | None, ...]
    edges: tuple[int, ...]
    covariance: Floats
    seed: int
    adapt: bool = False

    def parts(self, directions: Floats) -> list[tuple[Equation, slice]]:
        """Return each equation that the directions involve, with its columns."""
        spans = map(slice, self.edges, self.edges[1:])
        pairs = zip(self.equations, spans, strict=True)
        return [(e, span) for e, span in pairs if e and directions[..., span].any()]

    def error(self, direction: Floats) -> ErrorEstimate:
        """Return how to measure a direction's error, by the equation that leads it."""
        parts = self.parts(direction)
        if not parts:
            return ErrorEstimate(None)
        variances = [
            direction[s] @ self.covariance[s, s] @ direction[s] for _, s in parts
        ]
        equation, span = parts[int(np.argmax(variances))]
        alone = len(parts) == 1
        if not self.adapt or equation.slowness(direction[span]) == 1:
            return equation.error(direction[span], alone)
        return equation.adapted_error(direction[span], self.scores(direction), alone)

    def scores(self, directions: Floats) -> Floats:
        """Return each row's part in the error of a direction, or of several."""
        each = (
            directions[..., s] @ e.design * e.residuals
            for e, s in self.parts(directions)
        )
        return functools.reduce(np.add, each)

    @property
    def longest(self) -> int:
        """The rows in the longest batch, or 1 if every fit is exact."""
        return next((e.batch_size for e in self.equations if e), 1)


@dataclass(frozen=True, eq=False)
class ConditionalPivot:
    """Each ratio's distribution, and the ``shifts`` by which its estimate is biased.

    A shift is itself an estimate, so it moves one limit out and neither in. The rows of
    ``directions`` give each ratio's numerator from the scores, and ``factors`` correct
    the batches' standard errors; a factor is 0 where the working model's stands in.
    ``sizes`` are the rows in each one's batches, and ``extras`` the parts of the
    factors that the working models do not explain.
    """

    fits: FullFits
    directions: Floats
    factors: Floats
    distributions: tuple[MixtureDistribution | None, ...]
    shifts: Floats
    sizes: Floats
    extras: Floats

    @property
    def df(self) -> Floats:
        """Those of the Student's t with the same 95% critical value."""
        points = [d.point(0.025) if d else 0.0 for d in self.distributions]
        return matching_df(np.array(points))

    def points(self, tail: float) -> tuple[Floats, Floats]:
        """Return the quantiles with probability ``tail`` below and above them."""
        points = np.array([d.point(tail) if d else 1.0 for d in self.distributions])
        return np.minimum(self.shifts, 0) - points, np.maximum(self.shifts, 0) + points

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        above, below = (
            np.array(
                [
                    d.tail(t) if d else float(t <= 0)
                    for d, t in zip(self.distributions, values.tolist(), strict=True)
                ]
            )
            for values in (
                ratios - np.maximum(self.shifts, 0),
                np.minimum(self.shifts, 0) - ratios,
            )
        )
        return above, below

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[Floats, Floats]:
        """Return `points` that hold for all at once, by Bonferroni's rule."""
        return self.points(alpha / sides / len(correlation))

    def combined(self, weights: Floats) -> "ConditionalPivot":
        """Return the pivot of ``weights @ ratios``."""
        return ConditionalInterval.of(
            self.fits,
            np.zeros(len(weights)),
            weights @ self.directions,
            weights @ self.shifts,
        ).pivot

    def wald(self, correlation: Floats, n_sims: int | None) -> NullDistribution:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""
        if len(correlation) == 1:
            return _Squared(self)
        if not self.factors.all() and len(self.fits.parts(self.directions)) > 1:
            raise ObstatError(
                "these constraints rest on too few stretches of the series to be "
                "tested across responses; test those of one response at a time"
            )
        if self.factors.all() and len(correlation) > _MOST_CONSTRAINTS:
            raise ObstatError(
                f"batches cannot test {len(correlation):,} constraints together; test "
                f"at most {_MOST_CONSTRAINTS} at a time"
            )
        count = n_sims or _SIMULATIONS
        rng = np.random.default_rng(self.fits.seed)
        sizes = np.diff([*range(0, count, _AT_ONCE), count]).tolist()
        draws = np.concatenate(
            [self._statistics(correlation, size, rng) for size in sizes]
        )
        return EmpiricalDistribution(np.sort(draws), f"{count:,} simulations")

    def _statistics(
        self, correlation: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        parts = self.fits.parts(self.directions)
        edges = parts[0][0].edges
        # The working model's errors need no sums of bins.
        wanted = (
            max(_BINS, _BINS_A_CONSTRAINT * len(correlation))
            if self.factors.all()
            else 1
        )
        bins = np.unique(
            np.linspace(0, len(edges) - 1, wanted + 1).round().astype(np.int64)
        )
        drawn = [
            e.simulate(self.directions[:, span], bins, count, rng) for e, span in parts
        ]
        errors, sums = (sum(arrays) for arrays in zip(*drawn, strict=True))
        errors = errors + self.shifts
        if not self.factors.all():
            return (errors * np.linalg.solve(correlation, errors.T).T).sum(axis=1)
        centres = (edges[bins][1:] + edges[bins][:-1]) / 2
        gaps = np.abs(centres - centres[:, None])
        sums = sums * (self.factors / self.extras)
        common = _common(self.sizes)
        covariance = sums.mT @ (np.maximum(1 - gaps / common, 0) @ sums)
        if np.ptp(self.sizes):
            # The correlations are those of one size, and each error that of its own.
            for j, size in enumerate(self.sizes.tolist()):
                own = sums[..., j] @ np.maximum(1 - gaps / size, 0)
                errors[:, j] *= np.sqrt(
                    covariance[:, j, j] / (own * sums[..., j]).sum(1)
                )
        solved = np.linalg.solve(covariance, errors[..., None])[..., 0]
        return np.asarray((errors * solved).sum(axis=1))


def _common(sizes: Floats) -> int:
    """Return the batch size from which the correlations of several errors come."""
    return round(math.exp(np.log(sizes).mean()))


@dataclass(frozen=True, eq=False)
class _Squared:
    """The square of one t ratio, on the side where it reaches further."""

    pivot: ConditionalPivot
    source = "numerical inversion"

    def p_value(self, x: float) -> float:
        root = math.sqrt(x)
        above = self.pivot.tails(np.array([root]))[0]
        below = self.pivot.tails(np.array([-root]))[1]
        return min(2 * max(above.item(), below.item()), 1.0)

    def critical_value(self, alpha: float) -> float:
        return float(np.square(self.pivot.points(alpha / 2)).max())


@dataclass(frozen=True, eq=False)
class ConditionalInterval(PivotInterval):
    """Confidence whose ``spread`` allows for what the fit takes from the residuals."""

    pivot: ConditionalPivot
    remeasures = True

    @classmethod
    def of(
        cls, fits: FullFits, centre: Floats, directions: Floats, biases: Floats
    ) -> "ConditionalInterval":
        """Describe estimates that err by ``directions`` times the scores' sums."""
        units = np.abs(directions).max(axis=1)
        directions = directions / np.where(units > 0, units, 1)[:, None]
        raw = Spread.of(
            centre, directions @ fits.covariance @ directions.T, np.ones(len(centre))
        )
        found = list(map(fits.error, directions))
        factors, modelled = np.array([(one.factor, one.modelled) for one in found]).T
        sizes = np.array([one.size or fits.longest for one in found], np.float64)
        batched = [
            error if one.variance is None else math.sqrt(one.variance)
            for one, error in zip(found, raw.errors, strict=True)
        ]
        errors = batched * factors + modelled
        parts = fits.parts(directions)
        if modelled.any() and len(parts) == 1:
            ((equation, span),) = parts
            covariance = (
                directions[:, span] @ equation.model_covariance @ directions[:, span].T
            )
            raw = Spread.of(centre, covariance, np.ones(len(centre)))
        elif len(sizes) > 1 and _common(sizes) < fits.longest:
            covariance = batch_covariance(fits.scores(directions), _common(sizes))
            raw = Spread.of(centre, covariance, np.ones(len(centre)))
        divisor = np.where(errors > 0, errors, np.inf)
        pivot = ConditionalPivot(
            fits,
            directions / divisor[:, None],
            factors * (modelled == 0),
            tuple(one.distribution for one in found),
            biases / np.where(units > 0, units, 1) / divisor,
            sizes,
            np.array([one.extra for one in found]),
        )
        return cls(replace(raw, errors=errors * units), pivot)

    def combined(self, weights: Floats) -> "ConditionalInterval":
        """Return the confidence for ``weights @ parameters``."""
        scaled = weights * self.spread.errors
        pivot = self.pivot
        return self.of(
            pivot.fits,
            weights @ self.spread.centre,
            scaled @ pivot.directions,
            scaled @ pivot.shifts,
        )
