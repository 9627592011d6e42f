"""Several statistics on the same resamples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.native import Floats, Ints, Scheme


@dataclass(frozen=True, eq=False)
class JoinedReduction(Reduction):
    """A resample depends on its number alone, so all the kernels see the same rows.

    Kernels give no correlations between them, so ``correlated`` errors need refits.
    """

    reductions: Sequence[Reduction]
    correlated: bool = False

    def studentizes(self) -> bool:
        """Tell whether the kernel can give each resample's own errors."""
        return not self.correlated and all(one.studentizes() for one in self.reductions)

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes them on the scheme's resamples."""
        kernels = [one.kernel(scheme, studentize) for one in self.reductions]

        def run(numbers: Ints) -> Replicates:
            parts = [kernel.run(numbers) for kernel in kernels]
            if len(parts) == 1:
                return parts[0]
            errors = [part.errors for part in parts if part.errors is not None]
            return Replicates(
                np.hstack([part.values for part in parts]),
                np.hstack(errors) if errors else None,
            )

        return Kernel(run, sum(kernel.cost for kernel in kernels))

    def of_counts(self, counts: Floats) -> Floats:
        """Return them where each row stands for so many."""
        return np.concatenate([one.of_counts(counts) for one in self.reductions])

    def influence_of_counts(self, counts: Floats) -> Floats:
        """Return how far deleting one of the rows that each stands for lowers them."""
        return np.hstack([one.influence_of_counts(counts) for one in self.reductions])

    def influence(self) -> Floats:
        """Return how far deleting each row lowers them, up to a constant."""
        return np.hstack([one.influence() for one in self.reductions])
