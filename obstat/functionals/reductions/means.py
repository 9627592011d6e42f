"""Smooth functions of the means of a few series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.functionals.reductions import base
from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.native import Floats, Ints, Scheme, Summands

_STEP = 2.0**-20
_ENTRIES = 1 << 18
# Past so many rows, the slopes give a deletion more digits than a difference does.
_MOST_DELETED = 1e8


@dataclass(frozen=True, eq=False)
class FunctionOfMeans(Reduction):
    """``origin + formula(means, rows)``, for means of the columns of ``features``.

    The features are of about unit size. The formula takes (samples, features) means
    and the rows of each sample, and gives (samples, parameters), NaN where in doubt.
    Where whole clusters are drawn, each row may stand for its ``counts``.
    """

    features: Floats
    formula: Callable[[Floats, Any], Floats]
    origin: Floats | float = 0.0
    counts: Floats | None = None

    @classmethod
    def plain(cls, series: Sequence[Floats]) -> "FunctionOfMeans":
        """Return the means themselves."""
        features = np.empty((len(series[0]), len(series)))
        origin, unit = np.empty((2, len(series)))
        for j, y in enumerate(series):
            # Taken about one of its values, counts and tied data add up exactly.
            probe = np.sort(y[:: len(y) // 256 + 1])
            origin[j] = probe[len(probe) // 2]
            np.subtract(y, origin[j], out=features[:, j])
            unit[j] = base.binary_unit(features[:, j])
        features /= unit
        return cls(features, lambda means, rows: means * unit, origin)

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""
        n, width = self.features.shape
        table = self.features
        if self.counts is not None:
            cells = np.column_stack([table, np.ones(n)]) * self.counts[:, None]
            table = scheme.by_unit(cells)
        elif scheme.clusters is not None:
            table = np.column_stack([scheme.by_unit(table), np.diff(scheme.clusters)])
        summands = Summands.of(scheme, table)

        def run(numbers: Ints) -> Replicates:
            sums, covariance = summands.sums(numbers, studentize)
            rows = n if scheme.clusters is None else sums[:, -1]
            means = sums[:, :width] / np.reshape(rows, (-1, 1))
            values = self.origin + self.formula(means, rows)
            if covariance is None:
                return Replicates(values)
            slopes = self._slopes(means, rows) / np.reshape(rows, (-1, 1, 1))
            if scheme.clusters is not None:
                slopes = np.concatenate([slopes, -slopes @ means[..., None]], axis=2)
            return Replicates.linear(values, slopes, covariance)

        return Kernel(run, base.cost(scheme, width, studentize, skips=True))

    def of_counts(self, counts: Floats) -> Floats:
        """Return it where each row stands for so many."""
        total = counts.sum()
        means = (counts @ self.features / total)[None]
        return np.asarray(self.origin + self.formula(means, total)[0])

    def influence_of_counts(self, counts: Floats) -> Floats:
        """Return how far deleting one of the rows that each stands for lowers that."""
        total = counts.sum()
        means = (counts @ self.features / total)[None]
        moves = (means - self.features) / (total - 1)
        out = -moves @ self._slopes(means, total)[0].T
        if total < _MOST_DELETED:
            exact = self.formula(means, total) - self.formula(means + moves, total - 1)
            out = np.where(np.isfinite(exact).all(axis=0), exact, out)
        return np.asarray(out - counts @ out / total)

    def influence(self) -> Floats:
        """Return how far deleting each row lowers it, up to a constant."""
        if self.counts is not None:
            return self.influence_of_counts(self.counts) * self.counts[:, None]
        n, width = self.features.shape
        means = self.features.mean(axis=0, keepdims=True)
        whole = self.formula(means, n)
        step = _ENTRIES // width + 1
        out = np.empty((n, whole.shape[1]))
        for first in range(0, n, step):
            moves = (means - self.features[first : first + step]) / (n - 1)
            out[first : first + step] = whole - self.formula(means + moves, n - 1)
        # A row that holds nearly all of a variance leaves too few digits without it.
        lost = ~np.isfinite(out).all(axis=0)
        if lost.any():
            linear = self.linear_influence()[lost].T
            out[:, lost] = (linear - linear.mean(axis=0)) / (n - 1)
        return out

    def linear_influence(self) -> Floats:
        """Return the delta method's series for each parameter, up to a constant."""
        means = self.features.mean(axis=0, keepdims=True)
        return self._slopes(means, len(self.features))[0] @ self.features.T

    def _slopes(self, means: Floats, rows: Any) -> Floats:
        """Differentiate the formula: (samples, parameters, features)."""
        moves = _STEP * np.eye(means.shape[1])
        rises = [
            self.formula(means + move, rows) - self.formula(means - move, rows)
            for move in moves
        ]
        return np.stack(rises, axis=-1) / (2 * _STEP)
