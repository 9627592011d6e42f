"""The protocol of a statistic that C can compute on resamples."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from obstat.native import Floats, Ints, Scheme

# Rough nanoseconds, which set how many resamples a thread takes at a time.
_COST_OF_BLOCK = 20
_COST_OF_RESAMPLE = 50


@dataclass(frozen=True, eq=False)
class Replicates:
    """A statistic on some resamples, as (resamples, parameters); NaN where in doubt.

    For studentizing, each resample also has its own standard errors and, if the
    parameters are few, their correlation matrix.
    """

    values: Floats
    errors: Floats | None = None
    correlation: Floats | None = None

    @classmethod
    def linear(
        cls, values: Floats, slopes: Floats, covariance: Floats | None
    ) -> "Replicates":
        """Take the errors of ``slopes @ z``, where z has that covariance."""
        if covariance is None:
            return cls(values)
        # In units of each row's largest slope, so that squares stay in range.
        unit = np.abs(slopes).max(axis=-1)
        slopes = slopes / np.where(unit == 0, 1, unit)[..., None]
        matrix = slopes @ covariance @ slopes.mT
        norms = np.sqrt(np.maximum(np.diagonal(matrix, 0, -2, -1), 0))
        divisor = np.where(norms == 0, np.inf, norms)
        return cls(values, norms * unit, matrix / divisor[..., None] / divisor[:, None])

    @classmethod
    def joined(cls, parts: Sequence["Replicates"]) -> "Replicates":
        """Put resamples one after another; what any part lacks, the whole lacks."""

        def join(arrays: list[Floats | None]) -> Floats | None:
            present = [array for array in arrays if array is not None]
            return np.concatenate(present) if len(present) == len(arrays) else None

        return cls(
            np.concatenate([part.values for part in parts]),
            join([part.errors for part in parts]),
            join([part.correlation for part in parts]),
        )

    def take(self, chosen: Ints) -> "Replicates":
        """Return some of the resamples."""
        errors, correlation = (
            None if array is None else array[chosen]
            for array in (self.errors, self.correlation)
        )
        return Replicates(self.values[chosen], errors, correlation)

    def defined(self) -> np.ndarray:
        """Tell which resamples have all their numbers."""
        finite = np.isfinite(self.values)
        if self.errors is not None:
            finite &= np.isfinite(self.errors)
        return np.asarray(finite.all(axis=1))


@dataclass(frozen=True, eq=False)
class Kernel:
    """From resample numbers to replicates; ``cost`` is rough nanoseconds for each."""

    run: Callable[[Ints], Replicates]
    cost: float


class Reduction(ABC):
    """A statistic of one sample, in the form that a C kernel takes."""

    @abstractmethod
    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""

    @abstractmethod
    def influence(self) -> Floats:
        """Return how far deleting each row lowers it, up to a constant; in O(n)."""

    def of_counts(self, counts: Floats) -> Floats:
        """Return it where each row stands for so many."""
        raise NotImplementedError("a regression takes its counts as weights")

    def influence_of_counts(self, counts: Floats) -> Floats:
        """Return how far deleting one of the rows that each stands for lowers that."""
        raise NotImplementedError("a regression takes its counts as weights")

    @functools.cached_property
    def row_influence(self) -> Floats:
        """What `influence` returns, kept."""
        return self.influence()

    def studentizes(self) -> bool:
        """Tell whether the kernel can give each resample's own errors."""
        return True

    def shortcut(self, scheme: Scheme) -> Kernel | None:
        """Return a quicker kernel, equal in distribution, if there is one."""
        return None


def cost(scheme: Scheme, width: int, studentize: bool, skips: bool = False) -> float:
    """Estimate the time of a resample; one that ``skips`` does not enter blocks."""
    steps = scheme.rows
    if skips:
        blocks = _COST_OF_BLOCK * scheme.units / scheme.block
        steps = math.ceil(blocks) if scheme.is_blocks else scheme.units
    return (_COST_OF_RESAMPLE + steps) * width * (2 + width if studentize else 1)


def binary_unit(values: Floats) -> float:
    """Return a power of two near the largest size, by which division is exact."""
    return math.ldexp(1.0, math.frexp(max(values.max(), -values.min()))[1] - 1)
