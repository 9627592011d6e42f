"""The rows' weights and clusters, and the errors of averages that allow for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from obstat.inference.pivot_interval import Spread
from obstat.native import Floats, Ints

#: A row's side in the comparison of one arm with the control.
UNTREATED, TREATED, OTHER = 0, 1, 2
_MIXED = 3


@dataclass(frozen=True, eq=False)
class RatioOfSums:
    """The sum of ``top`` over that of ``bottom``, on some ``rows``.

    ``side`` is each one's arm, and ``size`` the scale of its noise.
    """

    rows: Ints
    top: Floats
    bottom: Floats
    side: Ints
    size: Floats

    @classmethod
    def mean(
        cls, values: Floats, side: Ints, rows: Ints | None = None
    ) -> "RatioOfSums":
        """Return the mean of some rows, or of all."""
        rows = np.arange(len(values)) if rows is None else rows
        return cls(
            rows, values[rows], np.ones(len(rows)), side[rows], np.ones(len(rows))
        )


@dataclass(frozen=True, eq=False)
class Sampling:
    """Weights that average 1, if there are any, and up to two kinds of cluster."""

    weights: Floats | None = None
    clusters: tuple[Ints, ...] = ()

    def take(self, rows: Any) -> "Sampling":
        """Return that of some rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Sampling(
            None if weights is None else weights / weights.mean(),
            tuple(_numbered(labels[rows]) for labels in self.clusters),
        )

    def weights_of(self, count: int) -> Floats:
        """Return the weights, or so many ones."""
        return np.ones(count) if self.weights is None else self.weights

    def count(self, rows: np.ndarray) -> int:
        """Return the number of clusters that these rows lie in, or of rows."""
        counts = [len(np.unique(labels[rows])) for labels in self.clusters]
        return min(counts, default=len(rows) if rows.dtype != bool else int(rows.sum()))

    def norm(self, terms: Floats) -> float:
        """Return the root of the variance of a sum of centred terms."""

        def squares(labels: Ints | None) -> Floats:
            totals = terms if labels is None else np.bincount(labels, terms)
            count = len(totals)
            more = 1 if labels is None else count / max(count - 1, 1)
            return np.array([[totals @ totals * more]])

        return float(self.covariance(squares)[0, 0] ** 0.5)

    def covariance(self, one_way: Callable[[Ints | None], Floats]) -> Floats:
        """Join covariances by each kind of cluster; None stands for single rows.

        Two kinds give Cameron, Gelbach and Miller's sum, in which neither may lower
        the variance that the combinations of both leave.
        """
        if len(self.clusters) < 2:
            return one_way(self.clusters[0] if self.clusters else None)
        first, second = self.clusters
        both = one_way(_numbered(first * (second.max() + 1) + second))
        return (
            both + _positive(one_way(first) - both) + _positive(one_way(second) - both)
        )

    def estimate(self, ratios: Sequence[RatioOfSums]) -> tuple[Spread, Floats]:
        """Return the ratios with the jackknife's errors, and degrees of freedom."""
        parts = [_Influence.of(ratio, self.weights) for ratio in ratios]

        def one_way(labels: Ints | None) -> Floats:
            units, moves = zip(*(part.moves(labels) for part in parts), strict=True)
            places = np.repeat(np.arange(len(parts)), [len(own) for own in units])
            matrix = sparse.csr_array(
                (np.concatenate(moves), (places, np.concatenate(units)))
            )
            return np.asarray((matrix @ matrix.T).toarray())

        centre, unit = np.array([(part.estimate, part.unit) for part in parts]).T
        ways: Sequence[Ints | None] = self.clusters or [None]
        df = [min(part.df(labels) for labels in ways) for part in parts]
        return Spread.of(centre, self.covariance(one_way), unit), np.array(df)


@dataclass(frozen=True, eq=False)
class _Influence:
    """Each row's part in a ratio's error, in its ``unit``, and in its denominator."""

    ratio: RatioOfSums
    estimate: float
    unit: float
    errors: Floats
    shares: Floats
    sizes: Floats

    @classmethod
    def of(cls, ratio: RatioOfSums, weights: Floats | None) -> "_Influence":
        own = np.ones(len(ratio.rows)) if weights is None else weights[ratio.rows]
        own = own / (own @ ratio.bottom)
        unit = float(np.abs(ratio.top).max()) or 1.0
        top = ratio.top / unit
        estimate = float(own @ top)
        errors = top - estimate * ratio.bottom
        errors *= np.abs(errors).max() > 1e-14  # or nothing but rounding is left
        shares, sizes = own * ratio.bottom, own * ratio.size
        return cls(
            ratio, estimate * unit, unit, own * errors, shares, sizes / sizes.max()
        )

    def moves(self, labels: Ints | None) -> tuple[Ints, Floats]:
        """Return the clusters, and how far leaving out each one moves the ratio."""
        units, own = self._units(labels)
        left = np.maximum(1 - np.bincount(own, self.shares), 1e-8)
        return units, np.bincount(own, self.errors) / left * (1 - 1 / len(units)) ** 0.5

    def df(self, labels: Ints | None) -> float:
        """Return Welch's, from the clusters in each arm and those that are in several.

        Unequal clusters count for fewer, as far as their rows are correlated.
        """
        own, squares = self._units(labels)[1], np.square(self.moves(labels)[1])
        if not squares.any():
            return max(len(squares) - 1.0, 1.0)
        apart, together = (
            np.bincount(own, self.sizes**2),
            np.bincount(own, self.sizes) ** 2,
        )
        excess = np.square(np.bincount(own, self.errors)).sum() / (
            self.errors @ self.errors
        )
        room = together.sum() / apart.sum() - 1
        correlation = np.clip((excess - 1) / room, 0, 1) if room > 1e-9 else 0
        variances = apart + correlation * (together - apart)
        side = np.empty(len(squares), np.int64)
        side[own] = self.ratio.side
        side[own[side[own] != self.ratio.side]] = _MIXED
        sums, spread = np.bincount(side, squares), np.bincount(side, variances**2)
        counts = np.bincount(side, variances) ** 2 / np.maximum(spread, 1e-300)
        return float(sums.sum() ** 2 / (sums**2 / np.maximum(counts - 1, 1)).sum())

    def _units(self, labels: Ints | None) -> tuple[Ints, Ints]:
        rows = self.ratio.rows
        if labels is None:
            return rows, np.arange(len(rows))
        return np.unique(labels[rows], return_inverse=True)


def _numbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _positive(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)
