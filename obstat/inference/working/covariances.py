"""A grid of covariances for a series of errors, weighed by restricted likelihood.

Each is an AR(1) process, alone or under white noise. In the cosine basis such a
covariance is diagonal but for two terms of rank one, which keeps every step linear in
the length of the series. docs/mathematics.md derives that.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.native import Floats

_SHORT = (-0.6, -0.3, 0.0)
# The time constants rise by this factor, up to half of the series.
_SHORTEST = 0.5
_STEP = 1.5
# The slow part's shares of the variance, where it is slow enough to tell from noise.
_SHARES = (0.6, 0.3, 0.1)
_LEAST_SLOW = 2.0
# Independent errors are common, and weigh as much as this many other points.
_INDEPENDENT = 3
# A seasonal autoregression's coefficients at lag 1, and at the season's lag.
_BESIDE_A_SEASON = (0, 0.3, 0.55, 0.75, 0.9)
_SEASONAL = (0.25, 0.45, 0.65, 0.8)
_ENTRIES = 1 << 22


def cosines(values: Floats) -> Floats:
    """Return the orthonormal cosine transform along the last axis."""
    from scipy import fft

    return fft.dct(values, norm="ortho")


def batch_kernels(length: int, shares: Floats) -> Floats:
    """Return the weight of each cosine but the first in the variance of batch sums.

    That is Fejer's kernel, with a column for batches of each share of the series.
    """
    halves = np.pi * np.arange(1, length)[:, None] / length / 2
    kernels = np.square(
        np.sin(halves * np.maximum(shares * length, 1)) / np.sin(halves)
    )
    return np.asarray(kernels / kernels.sum(axis=0))


def posterior(spectra: Floats, prior: Floats, squares: Floats) -> Floats:
    """Weigh spectra of unknown scale by Whittle's (1953) likelihood."""
    sums = np.maximum(squares @ (1 / spectra).T, 1e-300)
    logs = -(np.log(spectra).sum(axis=1) + spectra.shape[1] * np.log(sums)) / 2
    weights = prior * np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Covariances:
    """In the cosine basis, covariance g is ``diag(spectra[g])`` less two edge terms.

    Attributes
    ----------
    time_constants, shares
        Those of each AR(1) part; the time constant is 0 unless it persists.
    ends, factors
        Two vectors for each covariance, which with these factors correct its edges.
    """

    time_constants: Floats
    shares: Floats
    spectra: Floats
    ends: Floats
    factors: Floats

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(length: int) -> "Covariances":
        """Return the grid for a series of this length."""
        count = (
            max(math.ceil(math.log(length / 2 / _SHORTEST) / math.log(_STEP)), 1) + 1
        )
        times = np.geomspace(_SHORTEST, length / 2, count)
        points = [(phi, 0.0, 1.0) for phi in _SHORT]
        points += [(math.exp(-1 / t), t, 1.0) for t in times]
        points += [
            (math.exp(-1 / t), t, s)
            for t in times[times >= _LEAST_SLOW]
            for s in _SHARES
        ]
        phi, constants, shares = np.array(points).T[:, :, None]
        angles = np.pi * np.arange(length) / length
        precisions = (1 - phi) ** 2 + 4 * phi * np.sin(angles / 2) ** 2
        # The sum and the difference of the first and last rows, in the cosine basis.
        edge = np.cos(angles / 2) * np.sqrt(np.where(angles > 0, 4, 2) / length)
        edges = edge * (np.arange(length) % 2 == np.arange(2)[:, None])
        ends = edges / precisions[:, None]
        corner = phi - phi**2
        size = shares * (1 - phi**2)
        factors = size * corner / (1 + corner * (ends * edges).sum(axis=2))
        return Covariances(
            constants[:, 0], shares[:, 0], size / precisions + 1 - shares, ends, factors
        )

    def with_season(self, period: int) -> "Covariances":
        """Add AR(1) processes whose shocks follow those a period earlier.

        They are taken as diagonal in the cosine basis.
        """
        angles = np.pi * np.arange(self.spectra.shape[1]) / self.spectra.shape[1]
        first, seasonal = (
            1 / (1 + c * c - 2 * c * np.cos(lag * angles))
            for c, lag in (
                (np.array(_BESIDE_A_SEASON)[:, None], 1),
                (np.array(_SEASONAL)[:, None], period),
            )
        )
        spectra = (first[:, None] * seasonal).reshape(-1, len(angles))
        count = len(spectra)
        spectra = spectra / spectra.mean(axis=1, keepdims=True)
        more = (
            np.zeros(count),
            np.ones(count),
            spectra,
            np.zeros((count, 2, len(angles))),
            np.zeros((count, 2)),
        )
        return self.joined([self, Covariances(*more)])

    @property
    def prior(self) -> Floats:
        """The weight of each before the data: the three shares count as one model."""
        weights = np.where(self.shares < 1, 1 / len(_SHARES), 1)
        weights[_SHORT.index(0)] = _INDEPENDENT
        return weights

    @classmethod
    def joined(cls, grids: Sequence["Covariances"]) -> "Covariances":
        """Return the covariances of all the grids in turn."""
        fields = (vars(grid).values() for grid in grids)
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def take(self, places: np.ndarray) -> "Covariances":
        """Return some of the covariances."""
        return Covariances(*(values[places] for values in vars(self).values()))

    def between(self, place: int, loadings: Floats) -> Floats:
        """Return the covariance of combinations whose `cosines` are these rows."""
        ends = loadings @ self.ends[place].T
        return (loadings * self.spectra[place]) @ loadings.T - (
            ends * self.factors[place]
        ) @ ends.T

    def total_variance(self, loadings: Floats) -> Floats:
        """Return the trace of `between`, for each covariance."""
        ends = np.square(self.ends.reshape(-1, loadings.shape[1]) @ loadings.T).sum(
            axis=1
        )
        edges = (ends.reshape(-1, 2) * self.factors).sum(axis=1)
        return self.spectra @ np.square(loadings).sum(axis=0) - edges

    def draws(self, place: int, count: int, rng: np.random.Generator) -> Floats:
        """Return ``count`` series with one of the covariances."""
        from scipy import fft

        root = np.sqrt(self.spectra[place])
        noise = rng.standard_normal((count, len(root)))
        for end, factor in zip(
            self.ends[place] / root, self.factors[place], strict=True
        ):
            if size := end @ end:
                noise -= (
                    np.outer(noise @ end, end)
                    * (1 - math.sqrt(1 - factor * size))
                    / size
                )
        return fft.idct(noise * root, norm="ortho")

    def whittle(self, squares: Floats) -> Floats:
        """Return each covariance's probability, given a centred series' `cosines`.

        ``squares`` are their squares, along the last axis. The edges are ignored.
        """
        return posterior(self.spectra[:, 1:], self.prior, squares[..., 1:])

    def weighed(self, design: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """Return each covariance's log restricted likelihood, and its best scale.

        ``design`` has a row for each regressor.
        """
        rows = cosines(np.vstack([design, residuals]))
        inverse = self.ends / self.spectra[:, None]
        rest = 1 - self.factors * (inverse * self.ends).sum(axis=2)
        log_det = np.log(self.spectra).sum(axis=1) + np.log(rest).sum(axis=1)
        diagonals = []
        step = max(_ENTRIES // rows.size, 1)
        for first in range(0, len(log_det), step):
            part = slice(first, first + step)
            ends = inverse[part] @ rows.T
            cross = (rows / self.spectra[part, None]) @ rows.T
            cross += (
                ends.transpose(0, 2, 1) * (self.factors / rest)[part, None]
            ) @ ends
            diagonals.append(np.diagonal(np.linalg.cholesky(cross), 0, 1, 2))
        logs = np.log(np.concatenate(diagonals))
        df = rows.shape[1] - len(design)
        likelihood = -log_det / 2 - logs[:, :-1].sum(axis=1) - df * logs[:, -1]
        return likelihood, np.exp(2 * logs[:, -1]) / df
