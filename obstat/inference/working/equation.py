"""One regression's errors, and the distribution of a t ratio given its design.

The error of a combination of coefficients is ``sum(w * u)``. Its variance is estimated
from overlapping batch sums of ``w * e``, with ``e`` the residuals. Under a normal
working model of ``u``, the t ratio is a normal over the root of a quadratic form.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from obstat import thresholds
from obstat.functionals.numerics import variance_profile
from obstat.inference.seasons import Seasons
from obstat.inference.working import batch_length
from obstat.inference.working.batch_length import SLOW_COSINES, ScoreModels
from obstat.inference.working.covariances import Covariances, cosines
from obstat.inference.working.quadratic_forms import (
    Terms,
    alike,
    bins_of,
    scaled_t,
    spectrum_of,
    student_t,
)
from obstat.laws.mixture import MixtureDistribution
from obstat.native import Floats, Ints
from obstat.thresholds import MOST_MODELLED_BIAS

# A longer series is modelled through the means of blocks of rows.
_MOST_ROWS = 1024
_BLOCKS = 512
# Covariances less probable than this are dropped.
_NEGLIGIBLE = 1e-4
# From so many degrees of freedom, Satterthwaite's rule is within 1% of the exact point.
_MANY_DF = 12


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The ``distribution`` of a t ratio, and the standard error in it.

    That is ``factor`` times the HAC error, plus the part that is ``modelled``. Batches
    shorter than the longest have a ``size`` and a ``variance`` of their own. The factor
    then includes ``extra``, for persistence and kurtosis that only the scores show.
    """

    distribution: MixtureDistribution | None
    factor: float = 1.0
    modelled: float = 0.0
    size: float | None = None
    variance: float | None = None
    extra: float = 1.0


@dataclass(frozen=True, eq=False)
class Equation:
    """A fit's orthonormal ``design``, as (regressors, rows), and its errors' model.

    Attributes
    ----------
    residuals, spreads
        The residuals, and each row's relative standard deviation unless all are alike.
    batch_size
        The rows in the longest batch.
    edges
        The first row of each block, and then the number of rows.
    covariances, probabilities, scales
        The probable covariances of the blocks, and the best scale of each.
    within
        For each of those, the variance of rows about their block's mean.
    """

    design: Floats
    residuals: Floats
    spreads: Floats | None
    batch_size: int
    edges: Ints
    covariances: Covariances
    probabilities: Floats
    scales: Floats
    within: Floats

    @classmethod
    def of(
        cls, z: Floats, residuals: Floats, splits: np.ndarray, batch_size: int
    ) -> "Equation":
        """Fit the working model; ``splits`` mark rows whose spread may differ."""
        n = len(residuals)
        spreads = variance_profile.spreads(
            residuals, np.einsum("ij,ij->j", z, z), splits
        )
        edges = (
            np.linspace(0, n, (n if n <= _MOST_ROWS else _BLOCKS) + 1)
            .round()
            .astype(np.int64)
        )
        design, errors = (
            (z, residuals) if spreads is None else (z / spreads, residuals / spreads)
        )
        means = _block_sums(errors, edges)
        inside = 0.0
        if n > _MOST_ROWS:
            inside = float(errors @ errors - means @ means) / (n - _BLOCKS)
            design = _slow_part(design, edges)
        # A trace of noise keeps the likelihood finite where blocks fit exactly.
        trace = (
            1e-6 * np.sqrt(errors @ errors / n) * np.cos(np.arange(len(means)) ** 2.0)
        )
        seasons = Seasons(means).drifting() if n <= _MOST_ROWS else {}
        grid, probabilities, scales = _posterior(design, means + trace, seasons)
        within = np.maximum(grid.spectra.min(axis=1), inside / scales)
        return cls(
            z,
            residuals,
            spreads,
            batch_size,
            edges,
            grid,
            probabilities,
            scales,
            within * (n > _MOST_ROWS),
        )

    @functools.cached_property
    def _scaled_design(self) -> tuple[Floats, Floats]:
        """The block sums of the design times the spreads, and its cross-products."""
        scaled = self.design if self.spreads is None else self.design * self.spreads
        return _block_sums(scaled, self.edges), scaled @ scaled.T

    @functools.cached_property
    def model_covariance(self) -> Floats:
        """The covariance of ``design @ u`` that the working models give, on average."""
        blocks, cross = self._scaled_design
        weights = self.probabilities * self.scales
        loadings = cosines(blocks)
        between = sum(
            w * self.covariances.between(g, loadings) for g, w in enumerate(weights)
        )
        return between + weights @ self.within * (cross - blocks @ blocks.T)

    def variances(self, weights: Floats) -> Floats:
        """Return the variance of each row of ``weights @ u``, under each covariance."""
        scaled = weights if self.spreads is None else weights * self.spreads
        blocks = _block_sums(scaled, self.edges)
        between = np.array(
            [self.covariances.total_variance(row[None]) for row in cosines(blocks)]
        )
        rest = np.square(scaled).sum(axis=1) - np.square(blocks).sum(axis=1)
        return (between + np.outer(rest, self.within)) * self.scales

    def slowness(self, direction: Floats) -> float:
        """Return, from 0 to 1, how far a direction's weights call for long batches."""
        share = np.square(direction @ self._slow_design).sum() / (direction @ direction)
        return float(thresholds.SLOW_WEIGHTS.weight(share))

    @functools.cached_property
    def _slow_design(self) -> Floats:
        return cosines(_block_sums(self.design, self.edges))[:, :SLOW_COSINES]

    def error(self, direction: Floats, alone: bool = True) -> ErrorEstimate:
        """Return how to measure the error of ``direction @ design @ u``.

        The model's own error may serve only if this equation is ``alone`` in it.
        """
        w = direction @ self.design
        return self._error(self._loadings(w, self.batch_size), alone)

    def adapted_error(
        self, direction: Floats, scores: Floats, alone: bool = True
    ) -> ErrorEstimate:
        """Do the same, with batches as short as the direction and ``scores`` allow."""
        n = len(scores)
        longest = self.batch_size
        slowness = self.slowness(direction)
        w = direction @ self.design
        models = ScoreModels.of(_block_sums(scores, self.edges))
        size = max(models.share * n, batch_length.shortest(n, longest))
        size = size ** (1 - slowness) * longest**slowness
        if size >= longest:
            return self.error(direction, alone)
        terms = self._loadings(w, size)
        # The bias of Bartlett's kernel falls as one over the batch size.
        excess = terms.bias(self.probabilities) / -math.log1p(-MOST_MODELLED_BIAS)
        if excess > 1:
            size = min(size * excess, longest)
            terms = self._loadings(w, size)
        found = self._error(terms, alone)
        unexplained = models.bias(size / n) - max(terms.bias(self.probabilities), 0)
        extra = math.exp((1 - slowness) * max(unexplained, 0) / 2)
        extra *= batch_length.kurtosis_factor(
            scores, found.distribution, size / longest
        )
        variance = float(
            np.square(terms.root @ np.add.reduceat(scores, terms.starts)).sum()
        )
        return replace(
            found,
            factor=found.factor * extra,
            size=size,
            variance=variance,
            extra=extra,
        )

    def _error(self, terms: Terms, alone: bool) -> ErrorEstimate:
        model = self.covariances
        p = self.probabilities
        variance = terms.variance
        # The design alone decides, as it would leave independent errors.
        plain = terms.plain
        seen = np.trace(plain[1:, 1:])
        df = seen**2 / max(np.square(plain[1:, 1:]).sum(), 1e-300)
        weight = float(
            thresholds.HAC_DF.weight(df)
            * thresholds.HAC_VARIANCE_SEEN.weight(seen / plain[0, 0])
        )
        weight = (weight if alone else 1.0) * (terms.expected > 1e-20 * variance).all()
        if not weight:
            return self._modelled_error(variance)
        log_scales = np.log(variance / terms.expected) / 2
        shapes, examples = alike(log_scales, p)
        describe = scaled_t if terms.is_short and df > _MANY_DF else spectrum_of
        spectra = [
            describe(model.between(g, terms.loadings) + self.within[g] * terms.rest)
            for g in examples
        ]
        bias = float(p @ log_scales)
        own = MixtureDistribution.of(spectra, shapes, np.exp(log_scales - bias), p)
        if weight == 1:
            return ErrorEstimate(own, math.exp(bias))
        other = self._modelled_error(variance)
        assert other.distribution is not None
        log_z = weight * own.log_z + (1 - weight) * other.distribution.log_z
        return ErrorEstimate(
            MixtureDistribution(own.log_t, log_z),
            weight * math.exp(bias),
            (1 - weight) * other.modelled,
        )

    def _modelled_error(self, variance: Floats) -> ErrorEstimate:
        """Take the error from the working models, which give it these variances."""
        p = self.probabilities
        errors = np.sqrt(variance * self.scales)
        error = math.exp(p @ np.log(errors))
        df = max(
            len(self.edges) - 1.0 - len(self.design),
            _BLOCKS / 2 * bool(self.within.any()),
        )
        student = student_t(df)
        shapes = np.zeros(len(p), np.int64)
        return ErrorEstimate(
            MixtureDistribution.of([student], shapes, errors / error, p), 0.0, error
        )

    def _loadings(self, w: Floats, size: float) -> Terms:
        """Write the error, and terms whose squares add up to its variance estimate."""
        n = len(w)
        scaled = w if self.spreads is None else w * self.spreads
        squares = scaled * scaled
        bins, centres = bins_of(squares, size, size < self.batch_size)
        spans = [slice(*pair) for pair in itertools.pairwise(bins.tolist())]
        # A bin's sum of w * e is its sum of w * u, less what the fit takes from it.
        taken = np.array([self.design[:, span] @ w[span] for span in spans])
        block_design, cross = self._scaled_design
        pieces = np.union1d(bins, self.edges)[:-1]
        own = np.zeros((len(spans), len(self.edges) - 1))
        at = (
            np.searchsorted(edges, pieces, "right") - 1 for edges in (bins, self.edges)
        )
        own[*at] = np.add.reduceat(scaled, pieces)
        own /= np.sqrt(np.diff(self.edges))

        kernel = np.maximum(1 - np.abs(centres - centres[:, None]) / size, 0)
        root = np.linalg.cholesky(kernel + 1e-10 * np.eye(len(spans))).T
        mix = np.vstack([np.ones(len(spans)), root])
        fitted = np.vstack([np.zeros(len(self.design)), root @ taken])
        blocks = mix @ own - fitted @ block_design
        rest = np.zeros((len(mix), len(mix)))
        if n > _MOST_ROWS:
            if self.spreads is not None:
                twice = scaled * self.spreads
                taken = np.array([self.design[:, span] @ twice[span] for span in spans])
            shared = mix @ taken @ fitted.T
            rest = (
                (mix * np.add.reduceat(squares, bins[:-1])) @ mix.T - shared - shared.T
            )
            rest += fitted @ cross @ fitted.T - blocks @ blocks.T
        loadings = cosines(blocks)
        model = self.covariances
        return Terms(
            loadings,
            rest,
            loadings @ loadings.T + rest,
            model.total_variance(loadings[:1]) + self.within * rest[0, 0],
            model.total_variance(loadings[1:]) + self.within * np.trace(rest[1:, 1:]),
            bins[:-1],
            np.asarray(root, np.float64),
            size < self.batch_size,
        )

    def simulate(
        self, directions: Floats, bins: Ints, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw errors from the working model; ``bins`` are places among the blocks.

        Return the error of each direction, as (draws, directions), and each bin's sum
        of ``w * e``, as (draws, bins, directions).
        """
        block_design = self._scaled_design[0]
        rows = self.edges[bins]
        places = np.sort(
            rng.choice(len(self.probabilities), count, p=self.probabilities)
        )
        found, counts = np.unique(places, return_counts=True)
        noise = np.vstack(
            [
                self.covariances.draws(g, c, rng)
                for g, c in zip(found, counts, strict=True)
            ]
        )
        scale = np.sqrt(self.scales[places])[:, None]
        inside = np.sqrt(self.within[places])[:, None]
        total = np.zeros((count, len(self.design)))
        sums = []
        taken = []
        for (a, b), (first, stop) in zip(
            itertools.pairwise(bins), itertools.pairwise(rows), strict=True
        ):
            z = self.design[:, first:stop]
            slow = block_design[:, a:b]
            part = noise[:, a:b] @ slow.T
            if self.within.any():
                scaled = z if self.spreads is None else z * self.spreads[first:stop]
                values, vectors = np.linalg.eigh(scaled @ scaled.T - slow @ slow.T)
                root = vectors * np.sqrt(np.maximum(values, 0))
                part += inside * rng.standard_normal(part.shape) @ root.T
            total += part * scale
            sums.append((part * scale) @ directions.T)
            taken.append(z @ (directions @ z).T)
        fitted = np.stack([total @ part for part in taken], axis=1)
        return total @ directions.T, np.stack(sums, axis=1) - fitted


def _posterior(
    design: Floats, errors: Floats, seasons: dict[int, float]
) -> tuple[Covariances, Floats, Floats]:
    """Return the probable covariances, their probabilities and their best scales.

    Each of the ``seasons`` has a grid of its own, which gets that weight.
    """
    plain = Covariances.of(len(errors))
    found = []
    for period, share in {0: 1 - sum(seasons.values()), **seasons}.items():
        if share < _NEGLIGIBLE:
            continue
        grid = plain.with_season(period) if period else plain
        # The part of the pattern that stays would pass for a long memory.
        columns = _with_dummies(design, period) if period else design
        likelihood, scales = grid.weighed(columns, errors)
        weights = grid.prior * np.exp(likelihood - likelihood.max())
        kept = np.flatnonzero(weights > _NEGLIGIBLE * weights.sum())
        probabilities = share * weights[kept] / weights[kept].sum()
        found.append((grid.take(kept), probabilities, scales[kept]))
    grids, shares, best_scales = zip(*found, strict=True)
    probabilities = np.concatenate(shares)
    probabilities /= probabilities.sum()
    return Covariances.joined(grids), probabilities, np.concatenate(best_scales)


def _block_sums(values: Floats, edges: Ints) -> Floats:
    """Return each block's sum over the root of its size, along the last axis."""
    if len(edges) > values.shape[-1]:
        return values
    return np.add.reduceat(values, edges[:-1], axis=-1) / np.sqrt(np.diff(edges))


def _with_dummies(design: Floats, period: int) -> Floats:
    """Return a basis for the design and a dummy for each place in the period."""
    dummies = np.arange(design.shape[1]) % period == np.arange(period)[:, None]
    rows = np.vstack([design, dummies])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    _, values, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[values > 1e-8][: design.shape[1] - 2]


def _slow_part(design: Floats, edges: Ints) -> Floats:
    """Return the directions of the design that the blocks' means mostly hold."""
    root = np.linalg.cholesky(design @ design.T)
    _, held, directions = np.linalg.svd(
        np.linalg.solve(root, _block_sums(design, edges)), full_matrices=False
    )
    return directions[held**2 > 0.1][: _BLOCKS // 2]
