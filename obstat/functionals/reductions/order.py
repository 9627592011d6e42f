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

    def of_counts(self, counts: Floats) -> Floats:
        """Return it where each row stands for so many."""
        low, high = self._places(round(counts.sum()))
        out = []
        for order, values in map(sorted_with_order, self.series):
            ends = np.clip(counts[order].cumsum(), low, high)
            shares = np.diff(ends, prepend=low) / (high - low)
            origin = values[shares.argmax()]
            out.append(origin + shares @ (values - origin))
        return np.array(out)

    def influence_of_counts(self, counts: Floats) -> Floats:
        """Return how far deleting one of the rows that each stands for lowers that."""
        rows = round(counts.sum())
        out = []
        for y in self.series:
            order, values = sorted_with_order(y)
            ends = counts[order].cumsum()
            places = self._straddled(rows - 1)
            found = values[ends.searchsorted(places, "right")]
            out.append(self._rise(y, rows - 1, dict(zip(places, found, strict=True))))
        return np.column_stack(out)

    def _places(self, rows: int) -> tuple[float, float]:
        """Return the two levels, as places among so many sorted rows."""
        if self.whole:
            return int(self.low * rows), rows - int(self.low * rows)
        if self.low == self.high:
            return count_below(self.low, rows), count_below(self.low, rows) + 1
        return self.low * rows, self.high * rows

    def _straddled(self, rows: int) -> list[int]:
        """Return the whole places on either side of each of those."""
        low, high = self._places(rows)
        first = min(int(low), rows - 1)
        return [first, first + 1, math.ceil(high) - 1, math.ceil(high)]

    def influence(self) -> Floats:
        """Return how far deleting each row lowers it, up to a constant."""
        return np.column_stack([self._influence(y) for y in self.series])

    def _influence(self, y: Floats) -> Floats:
        rows = len(y) - 1
        return self._rise(y, rows, np.partition(y, self._straddled(rows)))

    def _rise(self, y: Floats, rows: int, x: Floats | dict[int, float]) -> Floats:
        # Deleting y leaves x[j] + x[j + 1] - clip(y, x[j], x[j + 1]) at place j.
        low, high = self._places(rows)
        first, _, _, stop = self._straddled(rows)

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
