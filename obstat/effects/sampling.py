"""The rows' weights, clusters and counts, and the errors of averages under them."""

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

    ``side`` is each one's arm, ``size`` the scale of its noise, and ``factor`` what its
    own outcome is multiplied by in ``top``.
    """

    rows: Ints
    top: Floats
    bottom: Floats
    side: Ints
    size: Floats
    factor: Floats


@dataclass(frozen=True, eq=False)
class Sampling:
    """Weights that average 1, if there are any, and up to two kinds of cluster.

    With ``counts``, each entry of an array stands for that many identical rows.
    """

    weights: Floats | None = None
    clusters: tuple[Ints, ...] = ()
    counts: Floats | None = None

    def take(self, rows: Any, counts: Floats | None = None) -> "Sampling":
        """Return that of some entries, which may get other ``counts``."""
        if counts is None and self.counts is not None:
            counts = self.counts[rows]
        weights = None if self.weights is None else self.weights[rows]
        return Sampling(
            None if weights is None else weights / np.average(weights, weights=counts),
            tuple(ranked(labels[rows]) for labels in self.clusters),
            counts,
        )

    def weights_of(self, length: int) -> Floats:
        """Return the weight of one row of each entry."""
        return np.ones(length) if self.weights is None else self.weights

    def counts_of(self, length: int) -> Floats:
        """Return the number of rows in each entry."""
        return np.ones(length) if self.counts is None else self.counts

    def totals_of(self, length: int) -> Floats:
        """Return the weight of all the rows of each entry."""
        return self.weights_of(length) * self.counts_of(length)

    @property
    def sample_weight(self) -> Floats | None:
        """The same, unless each entry is one row of weight 1."""
        if self.counts is None:
            return self.weights
        return self.totals_of(len(self.counts))

    @property
    def unclustered(self) -> "Sampling":
        """The weights and the counts alone."""
        return Sampling(self.weights, (), self.counts)

    def size(self, rows: Any) -> int:
        """Return the number of rows in the entries that a mask or places pick."""
        if self.counts is not None:
            return int(self.counts[rows].sum())
        return int(rows.sum()) if rows.dtype == bool else len(rows)

    def count(self, rows: np.ndarray) -> int:
        """Return the number of clusters that these rows lie in, or of rows."""
        counts = [len(np.unique(labels[rows])) for labels in self.clusters]
        return min(counts, default=self.size(rows))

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
        """Return the root of the variance of a sum of centred terms, one a row."""
        counts = self.counts_of(len(terms))
        if not self.clusters:
            return float((counts * terms @ terms) ** 0.5)
        form = Linearisation.of_influence(terms, counts.sum(), True, self.counts)
        fit = Fit.of_linearisations(np.zeros(1), [form])
        return float(self.clustered([fit]).spread.errors[0])

    def estimate(self, ratios: Sequence[RatioOfSums]) -> PivotInterval:
        """Return the ratios' intervals, from the jackknife over clusters or rows."""
        parts = [_Influence.of(ratio, self) for ratio in ratios]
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
    """Each row's part in a ratio's error, in its ``unit``, and in its denominator.

    Each entry stands for ``counts`` such rows.
    """

    ratio: RatioOfSums
    estimate: float
    unit: float
    errors: Floats
    shares: Floats
    sizes: Floats
    counts: Floats

    @classmethod
    def of(cls, ratio: RatioOfSums, sampling: Sampling) -> "_Influence":
        own, counts = (
            np.ones(len(ratio.rows)) if values is None else values[ratio.rows]
            for values in (sampling.weights, sampling.counts)
        )
        own = own / (counts * own @ ratio.bottom)
        unit = float(np.abs(ratio.top).max()) or 1.0
        top = ratio.top / unit
        estimate = float(counts * own @ top)
        errors = top - estimate * ratio.bottom
        errors *= np.abs(errors).max() > 1e-14  # or nothing but rounding is left
        shares = own * ratio.bottom
        sizes = own * ratio.size / (own * ratio.size).max()
        return cls(ratio, estimate * unit, unit, own * errors, shares, sizes, counts)

    def as_fit(self) -> Fit:
        """Return the ratio as a weighted mean, whose rows' leverage is their share.

        Its noise differs between the arms, so kurtosis limits its degrees of freedom.
        """
        counts = self.counts
        roots = np.sqrt(counts * np.maximum(self.shares, 1e-12 / counts.sum()))
        bread = np.array([[self.unit]])
        form = Linearisation(
            roots[None], bread, counts * self.errors / roots, None, False, False
        )
        return Fit.of_linearisations(np.array([self.estimate]), [form], self.ratio.rows)

    @property
    def deviations(self) -> Floats:
        """How far leaving out a row moves the ratio, times the root of its count."""
        left = np.maximum(1 - self.shares, 1e-8)
        return self.errors / left * np.sqrt(self.counts * (1 - 1 / self.counts.sum()))

    def welch_df(self, clusters: Ints | None = None) -> float:
        """Return Welch's (1947) degrees of freedom, from each arm's rows or clusters.

        Unequal clusters count for fewer, as far as their rows are correlated (Imbens
        and Kolesar 2016).
        """
        if clusters is None:
            units = np.arange(len(self.counts))
            within = np.ones(len(units))
            repeats = self.counts
        else:
            units = ranked(clusters[self.ratio.rows])
            within = self.counts
            repeats = np.ones(units.max() + 1)
        sums = np.bincount(units, within * self.errors)
        left = np.maximum(1 - np.bincount(units, within * self.shares), 1e-8)
        squares = repeats * np.square(sums / left)
        if not squares.any():
            return max(float(repeats.sum()) - 1, 1.0)
        independent = np.bincount(units, within * np.square(self.sizes))
        identical = np.square(np.bincount(units, within * self.sizes))
        design_effect = sums @ sums / (within * self.errors @ self.errors)
        most = identical.sum() / independent.sum()
        correlation = np.clip((design_effect - 1) / max(most - 1, 1e-9), 0, 1)
        variances = independent + correlation * (identical - independent)
        side = np.empty(len(squares), np.int64)
        side[units] = self.ratio.side
        side[units[side[units] != self.ratio.side]] = _MIXED
        of_sides = np.bincount(side, squares)
        # The effective number of units in each arm (Kish 1965).
        fourth = np.maximum(np.bincount(side, repeats * variances**2), 1e-300)
        counts = np.bincount(side, repeats * variances) ** 2 / fourth
        each = np.maximum(counts - 1, 1)
        return float(of_sides.sum() ** 2 / (of_sides**2 / each).sum())
