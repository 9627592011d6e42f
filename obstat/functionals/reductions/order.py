"""Quantiles, tail means and trimmed means: means of the quantile function."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from obstat import native
from obstat.frames.arguments.counting import count_below
from obstat.functionals.numerics.sorting import sorted_with_order
from obstat.functionals.reductions import base
from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.native import Floats, Ints, Scheme

_COST_OF_RANK = 300
_COST_OF_SCAN = 3


@dataclass(frozen=True, eq=False)
class QuantileMean(Reduction):
    """The mean of each series' quantile function from ``low`` to ``high``.

    Equal levels give the quantile. With ``whole``, as many whole rows as fit below
    ``low`` are cut from each end.
    """

    series: tuple[Floats, ...]
    low: float
    high: float
    whole: bool = False

    def shortcut(self, scheme: Scheme) -> Kernel | None:
        """Draw the rank of one series' quantile from its distribution, in O(1)."""
        if self.low < self.high or len(self.series) > 1 or not scheme.is_plain:
            return None
        ordered = np.sort(self.series[0])
        k = count_below(self.low, scheme.units)

        def run(numbers: Ints) -> Replicates:
            return Replicates(ordered[native.resample_ranks(scheme, numbers, k), None])

        return Kernel(run, _COST_OF_RANK)

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""
        unit = np.array([base.binary_unit(y) for y in self.series])
        order, values = map(
            np.array, zip(*map(sorted_with_order, self.series), strict=True)
        )
        values /= unit[:, None]
        source = native.Sorted(scheme, values, scheme.unit_of_rows()[order])

        levels = (self.low, self.high)
        whole = self.whole
        if whole and scheme.kind == "dirichlet":
            cut = int(self.low * scheme.rows) / scheme.rows
            levels = (cut, 1 - cut)
            whole = False
        wide = levels if self.low < self.high else around(self.low, scheme.rows)

        def run(numbers: Ints) -> Replicates:
            means, covariance = source.means_between(
                numbers, levels, whole, wide if studentize else None
            )
            return Replicates.linear(means * unit, np.diag(unit), covariance)

        return Kernel(run, _COST_OF_SCAN * base.cost(scheme, len(unit), studentize))

    def influence(self) -> Floats:
        """Return how far deleting each row lowers it, up to a constant."""
        return np.column_stack([self._influence(y) for y in self.series])

    def _influence(self, y: Floats) -> Floats:
        # Deleting y leaves x[j] + x[j + 1] - clip(y, x[j], x[j + 1]) at place j.
        rows = len(y) - 1
        low = self.low * rows
        high = self.high * rows
        if self.whole:
            low, high = int(low), rows - int(low)
        elif self.low == self.high:
            low = count_below(self.low, rows)
            high = low + 1
        first = min(int(low), rows - 1)
        stop = math.ceil(high)
        x = np.partition(y, [first, first + 1, stop - 1, stop])

        def rise(start: int, end: int) -> Floats:
            return np.clip(y, x[start], x[end]) - x[start]

        out = rise(first, stop)
        if low > first:
            out -= (low - first) * rise(first, first + 1)
        if high < stop:
            out -= (stop - high) * rise(stop - 1, stop)
        return out / (high - low)


def around(q: float, rows: int) -> tuple[float, float]:
    """Return levels whose mean is a smooth stand-in for the q quantile.

    They are Hall and Sheather's (1988) bandwidth from it, and at least a row.
    """
    normal = NormalDist()
    z = normal.inv_cdf(q)
    cube = 1.5 * (normal.inv_cdf(0.975) * normal.pdf(z)) ** 2 / (2 * z * z + 1) / rows
    bandwidth = max(cube ** (1 / 3), 1.5 / rows)
    return max(q - bandwidth, 0.0), min(q + bandwidth, 1.0)
