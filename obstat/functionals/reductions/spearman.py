"""Spearman's rank correlation."""

from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.functionals.numerics.sorting import factorize, sorted_with_order
from obstat.functionals.reductions import base
from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.native import Floats, Ints, Scheme

_COST_OF_SCAN = 12


def below(codes: Ints, amounts: Floats | None = None) -> Floats:
    """Add the amounts of the rows under each row; those tied with it count half."""
    totals = np.bincount(codes, amounts)
    return np.asarray((totals.cumsum() - totals / 2).take(codes), np.float64)


def centred_ranks(y: Floats) -> Floats:
    """Return the mid-ranks as shares of the rows, less a half."""
    return below(factorize(y)[0]) / len(y) - 0.5


@dataclass(frozen=True, eq=False)
class SpearmanReduction(Reduction):
    """The correlation of two series' ranks within each resample."""

    first: Floats
    second: Floats

    def studentizes(self) -> bool:
        """Tell that the kernel gives no errors."""
        return False

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""
        order, values = map(
            np.array,
            zip(*map(sorted_with_order, (self.first, self.second)), strict=True),
        )
        source = native.Sorted(scheme, values, scheme.unit_of_rows()[order])
        partner = np.argsort(order[0])[order[1]]

        def run(numbers: Ints) -> Replicates:
            return Replicates(source.spearman(numbers, partner).clip(-1, 1))

        return Kernel(run, _COST_OF_SCAN * base.cost(scheme, 1, False))

    def influence(self) -> Floats:
        """Return how far deleting each row lowers it, to first order."""
        return self.influence_of_counts(np.ones(len(self.first)))

    def _ranks(self, shares: Floats) -> tuple[list[Ints], Floats, Floats]:
        """Return each series' codes, its standardised mid-ranks, and their scale."""
        codes = [factorize(y)[0] for y in (self.first, self.second)]
        ranks = np.array([below(own, shares) - 0.5 for own in codes])
        scales = np.sqrt(np.square(ranks) @ shares)
        return codes, ranks / scales[:, None], scales

    def of_counts(self, counts: Floats) -> Floats:
        """Return it where each row stands for so many."""
        shares = counts / counts.sum()
        return np.array([self._ranks(shares)[1].prod(axis=0) @ shares])

    def influence_of_counts(self, counts: Floats) -> Floats:
        """Return how far deleting one of the rows that each stands for lowers that."""
        shares = counts / counts.sum()
        codes, (a, b), scales = self._ranks(shares)
        rho = (a * b) @ shares
        out = a * b - rho * (a * a + b * b) / 2
        # A row also raises the rank of each row above it.
        for own, slopes, scale in zip(
            codes, (b - rho * a, a - rho * b), scales, strict=True
        ):
            out -= below(own, slopes * shares) / scale
        return np.asarray(out - out @ shares)[:, None] / (counts.sum() - 1)
