"""The Mann-Whitney probability."""

from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.functionals.numerics.sorting import factorize, sorted_with_order
from obstat.functionals.reductions import base
from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.functionals.reductions.spearman import below
from obstat.native import Floats, Ints, Scheme

_COST_OF_SCAN = 8


@dataclass(frozen=True, eq=False)
class MannWhitneyReduction(Reduction):
    """The probability that a value with side 1 exceeds one with side 0.

    Value i belongs to row ``rows[i]``.
    """

    values: Floats
    side: Ints
    rows: Ints

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""
        order, values = sorted_with_order(self.values)
        unit = scheme.unit_of_rows()[self.rows[order]]
        side = self.side[order]
        source = native.Sorted(scheme, values[None], unit[None])

        def run(numbers: Ints) -> Replicates:
            probabilities, covariance = source.wins(numbers, side, studentize)
            return Replicates.linear(probabilities, np.eye(1), covariance)

        return Kernel(run, _COST_OF_SCAN * base.cost(scheme, 1, studentize))

    def _placements(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return each side's counts, and the share of a value's pairs that 1 wins."""
        codes = factorize(self.values)[0]
        sides = np.array([1 - self.side, self.side]) * counts[self.rows]
        first, second = (below(codes, own) / own.sum() for own in sides)
        return sides, np.where(self.side == 1, first, 1 - second)

    def of_counts(self, counts: Floats) -> Floats:
        """Return it where each row stands for so many."""
        sides, shares = self._placements(counts)
        return np.array([sides[1] @ shares / sides[1].sum()])

    def influence_of_counts(self, counts: Floats) -> Floats:
        """Return how far deleting one of the rows that each stands for lowers that."""
        sides, shares = self._placements(counts)
        sizes = np.maximum(sides.sum(axis=1) - 1, 1)
        out = (shares - sides[1] @ shares / sides[1].sum()) / sizes[self.side]
        return np.bincount(self.rows, out)[:, None].astype(np.float64)

    def influence(self) -> Floats:
        """Return how far deleting each row lowers it, to first order."""
        order, values = sorted_with_order(self.values)
        sides = self.side[order]
        out = np.empty(len(order))
        for side, sign in ((1, 1), (0, -1)):
            own = values[sides == side]
            other = values[sides != side]
            below = sum(other.searchsorted(own, end) for end in ("left", "right"))
            share = sign * below / (2 * len(other))
            out[sides == side] = (share - np.mean(share)) / max(len(own) - 1, 1)
        return np.bincount(self.rows[order], out)[:, None].astype(np.float64)
