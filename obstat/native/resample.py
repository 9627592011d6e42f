"""Kernels that draw resamples and reduce them in one pass.

With ``covariance``, each also returns every resample's own estimate of the covariance
of its results; otherwise None.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Ints, ffi, lib
from obstat.native.scheme import MULTIPLIERS, Scheme

Reduced: TypeAlias = tuple[Floats, Floats | None]

_MOST_PRODUCTS = 1 << 22


class KernelCall:
    """The buffers of one call to a kernel with ``width`` results."""

    def __init__(
        self, scheme: Scheme, numbers: Ints, width: int, covariance: bool
    ) -> None:
        self.resamples = scheme.described(numbers)
        self.out = np.empty((len(numbers), width))
        self.covariance = np.empty((len(numbers), width, width)) if covariance else None
        size = lib.obs_resample_work(self.resamples, width, covariance)
        self.buffers = (
            core.pointer(np.empty(size)),
            core.pointer(self.out),
            ffi.NULL if self.covariance is None else core.pointer(self.covariance),
        )

    def run(self, kernel: Any, *inputs: Any) -> Reduced:
        """Call the kernel, with these inputs before the buffers."""
        kernel(self.resamples, *inputs, *self.buffers)
        return self.out, self.covariance


def refuse_multipliers(scheme: Scheme) -> None:
    """Refuse a scheme whose weights may be negative."""
    if scheme.kind in MULTIPLIERS:
        raise TypeError("multipliers apply to the residuals of a fixed design only")


@dataclass(frozen=True, eq=False)
class Summands:
    """Values laid out for summing under one scheme."""

    scheme: Scheme
    table: Floats

    @classmethod
    def of(cls, scheme: Scheme, values: Floats) -> "Summands":
        """Take a matrix with a row for each unit."""
        refuse_multipliers(scheme)
        if len(values) != scheme.units:
            raise IndexError(f"{len(values)} rows are not {scheme.units} units")
        if not scheme.is_blocks:
            return cls(scheme, np.ascontiguousarray(values))
        running = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, out=running[1:])
        return cls(scheme, running)

    def sums(self, numbers: Ints, covariance: bool) -> Reduced:
        """Return the sum of each column over each resample."""
        matrix = ffi.new("obs_matrix *", (core.pointer(self.table), *self.table.shape))
        call = KernelCall(self.scheme, numbers, self.table.shape[1], covariance)
        return call.run(lib.obs_resample_sums, matrix)


@dataclass(frozen=True, eq=False)
class Sorted:
    """Series in rising order, as (series, length), with the unit of each value."""

    scheme: Scheme
    values: Floats
    unit: Ints

    def __post_init__(self) -> None:
        refuse_multipliers(self.scheme)
        inside = self.unit.min() >= 0 and self.unit.max() < self.scheme.units
        if self.values.shape != self.unit.shape or not inside:
            raise IndexError("the values do not belong to the scheme's units")

    def _described(self) -> Any:
        arrays = core.pointer(self.values), core.pointer(self.unit)
        return ffi.new("obs_sorted *", (*self.values.shape, *arrays))

    def means_between(
        self,
        numbers: Ints,
        levels: tuple[float, float],
        whole: bool,
        wide: tuple[float, float] | None,
    ) -> Reduced:
        """Return the mean of each quantile function between two levels.

        With ``whole``, whole rows are cut from both ends. ``wide`` asks for the
        covariance of the means between those levels.
        """
        band = ffi.new("obs_levels *", (*levels, *(wide or levels), whole))
        call = KernelCall(self.scheme, numbers, len(self.values), wide is not None)
        return call.run(lib.obs_resample_order, self._described(), band)

    def wins(self, numbers: Ints, side: Ints, covariance: bool) -> Reduced:
        """Return the probability that a value with side 1 exceeds one with side 0."""
        if self.values.shape != (1, len(side)) or (side >> 1).any():
            raise IndexError("each value of one series needs a side, 0 or 1")
        call = KernelCall(self.scheme, numbers, 1, covariance)
        return call.run(lib.obs_resample_wins, self._described(), core.pointer(side))

    def spearman(self, numbers: Ints, partner: Ints) -> Floats:
        """Return the rank correlation; the second's value i pairs ``partner[i]``."""
        n = len(partner)
        if self.values.shape != (2, n) or not 0 <= partner.min() <= partner.max() < n:
            raise IndexError("each value of the second series needs one of the first")
        call = KernelCall(self.scheme, numbers, 1, False)
        ranks = np.empty(n)
        lib.obs_resample_spearman(
            call.resamples,
            self._described(),
            core.pointer(partner),
            core.pointer(ranks),
            *call.buffers[:2],
        )
        return call.out


def resample_ranks(scheme: Scheme, numbers: Ints, k: int) -> Ints:
    """Return the place in the sorted sample of each resample's k-th smallest."""
    if not (scheme.is_plain and 0 <= k < scheme.units):
        raise IndexError(
            f"no distribution for rank {k} of {scheme.units} under this scheme"
        )
    out = np.empty(len(numbers), np.int64)
    lib.obs_resample_ranks(scheme.described(numbers), k, core.pointer(out))
    return out


class Regression:
    """``k`` orthonormal regressors and then residuals, as the rows of ``columns``.

    With ``fixed``, the regressors stay and the residuals are drawn or multiplied.
    """

    def __init__(self, scheme: Scheme, columns: Floats, k: int, fixed: bool) -> None:
        if not fixed:
            refuse_multipliers(scheme)
        elif scheme.kind not in MULTIPLIERS and (
            scheme.kind != "draws" or scheme.clusters is not None
        ):
            raise TypeError("residuals are drawn one at a time, or multiplied")
        width, rows = columns.shape
        if rows != scheme.rows or not 0 < k < width:
            raise IndexError(f"{columns.shape} is not {k} regressors and a response")
        self.scheme = scheme
        self.k = k
        self.fixed = fixed
        self.columns = np.ascontiguousarray(columns)
        self.unit = None if scheme.clusters is None else scheme.unit_of_rows()
        self.by_unit = None
        if 2 * scheme.units < rows and scheme.units * k * width <= _MOST_PRODUCTS:
            parts = [scheme.by_unit((row * columns).T).T for row in columns[:k]]
            self.by_unit = np.ascontiguousarray(parts)

    def fits(self, numbers: Ints, covariance: bool) -> Reduced:
        """Return coefficients, response by response; NaN where ill-conditioned."""
        k = self.k
        width, rows = self.columns.shape
        responses = width - k
        unit, table = (
            ffi.NULL if a is None else core.pointer(a)
            for a in (self.unit, self.by_unit)
        )
        fields = core.pointer(self.columns), rows, k, responses, unit, self.fixed, table
        scratch = np.empty((rows + k) * (responses + 1) + k * k)
        cross = np.empty((len(numbers), k, width))
        out, meat = KernelCall(self.scheme, numbers, k * responses, covariance).run(
            lib.obs_resample_least_squares,
            ffi.new("obs_regression *", fields),
            *map(core.pointer, (scratch, np.empty(rows, np.int64), cross)),
        )
        if meat is None:
            return out, None
        gram = cross[..., :k] + np.triu(cross[..., :k], 1).mT
        gram[np.isnan(out[:, 0])] = np.eye(k)
        bread = np.kron(np.eye(responses), np.linalg.inv(gram))
        return out, bread @ meat @ bread
