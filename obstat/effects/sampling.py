"""The rows' weights and clusters, and the errors of averages that allow for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from obstat.functionals.fit import Fit
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.jackknife.units import ranked
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.laws.student import IndependentPivots, WelchPivot
from obstat.native import Floats, Ints

#: A row's side in the comparison of one arm with the control.
UNTREATED = 0
TREATED = 1
OTHER = 2
# The side of a cluster that holds rows of several.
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
            tuple(ranked(labels[rows]) for labels in self.clusters),
        )

    def weights_of(self, count: int) -> Floats:
        """Return the weights, or so many ones."""
        return np.ones(count) if self.weights is None else self.weights

    def count(self, rows: np.ndarray) -> int:
        """Return the number of clusters that these rows lie in, or of rows."""
        counts = [len(np.unique(labels[rows])) for labels in self.clusters]
        return min(counts, default=len(rows) if rows.dtype != bool else int(rows.sum()))

    @property
    def cov_type(self) -> str:
        """The short name of the errors."""
        return self._dependence.cov_type

    @property
    def _dependence(self) -> Clusters:
        first, second = (*self.clusters, None, None)[:2]
        return Clusters(first, second)

    def clustered(self, fits: Sequence[Fit]) -> PivotInterval:
        """Return the intervals from deleting each cluster, with no refit of models."""
        return self._dependence.interval(fits, skewed=False)

    def norm(self, terms: Floats) -> float:
        """Return the root of the variance of a sum of centred terms."""
        if not self.clusters:
            return float((terms @ terms) ** 0.5)
        form = Linearisation.of_influence(terms, len(terms), is_linear=True)
        fit = Fit.of_linearisations(np.zeros(1), [form])
        return float(self.clustered([fit]).spread.errors[0])

    def estimate(self, ratios: Sequence[RatioOfSums]) -> PivotInterval:
        """Return the ratios' intervals, from the jackknife over clusters or rows."""
        parts = [_Influence.of(ratio, self.weights) for ratio in ratios]
        if self.clusters:
            found = self.clustered([part.as_fit() for part in parts])
            # The jackknife cannot see that an arm lies in few clusters.
            limits = [min(map(part.welch_df, self.clusters)) for part in parts]
            return welch_interval(found.spread, np.minimum(found.df, limits))
        rows = np.concatenate([part.ratio.rows for part in parts])
        owners = np.repeat(np.arange(len(parts)), [len(r.rows) for r in ratios])
        deviations = np.concatenate([part.deviations for part in parts])
        matrix = sparse.csr_array((deviations, (owners, rows)))
        centre, unit = np.array([(part.estimate, part.unit) for part in parts]).T
        spread = Spread.of(centre, (matrix @ matrix.T).toarray(), unit)
        return welch_interval(spread, np.array([part.welch_df() for part in parts]))


def welch_interval(spread: Spread, df: Floats) -> PivotInterval:
    """Return the intervals of estimates that have these degrees of freedom."""
    pivots = tuple(map(WelchPivot, df.tolist()))
    return PivotInterval(
        spread, pivots[0] if len(df) == 1 else IndependentPivots(pivots)
    )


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
        shares = own * ratio.bottom
        sizes = own * ratio.size
        return cls(
            ratio, estimate * unit, unit, own * errors, shares, sizes / sizes.max()
        )

    def as_fit(self) -> Fit:
        """Return the ratio as a weighted mean, whose rows' leverage is their share.

        Its noise differs between the arms, so kurtosis limits its degrees of freedom.
        """
        roots = np.sqrt(np.maximum(self.shares, 1e-12 / len(self.shares)))
        bread = np.array([[self.unit]])
        form = Linearisation(
            roots[None], bread, self.errors / roots, None, False, False
        )
        return Fit.of_linearisations(np.array([self.estimate]), [form], self.ratio.rows)

    @property
    def deviations(self) -> Floats:
        """How far leaving out each row moves the ratio, with the jackknife's scale."""
        left = np.maximum(1 - self.shares, 1e-8)
        return self.errors / left * (1 - 1 / len(left)) ** 0.5

    def welch_df(self, clusters: Ints | None = None) -> float:
        """Return Welch's (1947) degrees of freedom, from each arm's rows or clusters.

        Unequal clusters count for fewer, as far as their rows are correlated (Imbens
        and Kolesar 2016).
        """
        rows = self.ratio.rows
        units = np.arange(len(rows)) if clusters is None else ranked(clusters[rows])
        sums = np.bincount(units, self.errors)
        left = np.maximum(1 - np.bincount(units, self.shares), 1e-8)
        squares = np.square(sums / left)
        if not squares.any():
            return max(len(squares) - 1.0, 1.0)
        independent = np.bincount(units, np.square(self.sizes))
        identical = np.square(np.bincount(units, self.sizes))
        design_effect = sums @ sums / (self.errors @ self.errors)
        most = identical.sum() / independent.sum()
        correlation = np.clip((design_effect - 1) / max(most - 1, 1e-9), 0, 1)
        variances = independent + correlation * (identical - independent)
        side = np.empty(len(squares), np.int64)
        side[units] = self.ratio.side
        side[units[side[units] != self.ratio.side]] = _MIXED
        of_sides = np.bincount(side, squares)
        # The effective number of units in each arm (Kish 1965).
        counts = np.bincount(side, variances) ** 2
        counts /= np.maximum(np.bincount(side, variances**2), 1e-300)
        each = np.maximum(counts - 1, 1)
        return float(of_sides.sum() ** 2 / (of_sides**2 / each).sum())
