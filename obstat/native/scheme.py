"""How resamples are drawn, and the resamples as indices or weights."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Ints, ffi, lib

BLOCKS = ("fixed", "moving", "circular", "stationary")
MULTIPLIERS = ("rademacher", "mammen", "webb")
VECTORS = ("portable", "avx2", "avx512")
#: The number of the resample that is the sample itself.
ORIGINAL = np.array([-1])

_UNITS_PER_CALL = 1 << 16


@dataclass(frozen=True, eq=False)
class Scheme:
    """A distribution for resamples of units, which are rows or runs of rows.

    A resample depends on the scheme and its own number alone.

    Attributes
    ----------
    kind
        "draws", "dirichlet", or one of `BLOCKS` or `MULTIPLIERS`.
    strata, clusters
        The first unit of each stratum and the first row of each cluster, then their
        total. With no clusters, rows are units.
    block, batches
        The length of a block, and the parts from which a resample of blocks
        estimates its own variance.
    vectors
        The newest of `VECTORS` that may be used; all give the same results.
    """

    kind: str
    seed: tuple[int, int]
    strata: Ints
    clusters: Ints | None = None
    block: float = 1.0
    batches: int = 2
    vectors: str = VECTORS[-1]

    def __post_init__(self) -> None:
        for edges in (self.strata, self.clusters):
            if edges is not None and (edges[0] or (edges[1:] <= edges[:-1]).any()):
                raise IndexError("edges must rise from 0")
        if self.clusters is not None and len(self.clusters) != self.units + 1:
            raise IndexError("the strata do not hold the clusters")
        if self.units < 2 or not 1 <= self.block <= self.units or self.batches < 2:
            raise IndexError(f"blocks of {self.block} do not fit {self.units} units")

    @property
    def units(self) -> int:
        """The number of units."""
        return int(self.strata[-1])

    @property
    def rows(self) -> int:
        """The number of rows."""
        return self.units if self.clusters is None else int(self.clusters[-1])

    @property
    def is_blocks(self) -> bool:
        """Whether consecutive rows are drawn together."""
        return self.kind in BLOCKS

    @property
    def is_plain(self) -> bool:
        """Whether every draw is of any one row."""
        return self.kind == "draws" and len(self.strata) == 2 and self.clusters is None

    def unit_of_rows(self) -> Ints:
        """Return the unit that each row belongs to."""
        units = np.arange(self.units)
        if self.clusters is None:
            return units
        return np.repeat(units, np.diff(self.clusters))

    def by_unit(self, values: Floats) -> Floats:
        """Add up the rows of each unit."""
        if self.clusters is None:
            return values
        return np.add.reduceat(values, self.clusters[:-1])

    def centred(self, values: Floats) -> Floats:
        """Take from each unit's row of values its stratum's mean."""
        if len(self.strata) == 2:
            return values - values.mean(axis=0)
        sizes = np.diff(self.strata)
        means = np.add.reduceat(values, self.strata[:-1]) / sizes[:, None]
        return values - np.repeat(means, sizes, axis=0)

    def rows_of(self, units: Ints) -> Ints:
        """Return the rows of these units, in turn."""
        if self.clusters is None:
            return units
        starts = self.clusters[units]
        stops = self.clusters[units + 1]
        ends = np.cumsum(stops - starts)
        return np.arange(ends[-1]) + np.repeat(stops - ends, stops - starts)

    @functools.cached_property
    def _lengths(self) -> np.ndarray:
        """Tabulate the geometric quantile on each bin of (0, 1] where it is one."""
        out = np.zeros(lib.OBS_LENGTHS, np.uint16)
        if self.kind == "stationary" and self.block > 1:
            edges = np.log(np.arange(1, len(out) + 1) / len(out))
            lengths = 1 + np.floor(edges / np.log1p(-1 / self.block))
            settled = (lengths[1:] == lengths[:-1]) & (lengths[1:] < 1 << 16)
            out[1:][settled] = lengths[1:][settled]
        return out

    def described(self, numbers: Ints) -> Any:
        """Describe these resamples to C; the caller keeps ``numbers`` alive."""
        fields = {
            "seed": self.seed,
            "count": len(numbers),
            "numbers": core.pointer(numbers),
            "kind": getattr(lib, f"OBS_{self.kind.upper()}"),
            "units": self.units,
            "strata": len(self.strata) - 1,
            "stratum_edges": core.pointer(self.strata),
            "block": self.block,
            "batches": self.batches,
            "lengths": core.pointer(self._lengths),
            "vectors": VECTORS.index(self.vectors),
        }
        return ffi.new("obs_resamples *", fields)

    def drawn(self, numbers: Ints) -> Iterator[Ints]:
        """Yield the units of each resample, in bounded memory."""
        if self.kind != "draws" and not self.is_blocks:
            raise TypeError(f"{self.kind} resamples have weights, not indices")
        return self._each(lib.obs_resample_units, numbers, np.int64)

    def weights(self, numbers: Ints) -> Iterator[Floats]:
        """Yield each resample's count, weight or multiplier for every unit."""
        return self._each(lib.obs_resample_weights, numbers, np.float64)

    def all_weights(self, numbers: Ints) -> Floats:
        """Return what `weights` yields, as (resamples, units)."""
        out = np.empty((len(numbers), self.units))
        lib.obs_resample_weights(self.described(numbers), core.pointer(out))
        return out

    def _each(self, kernel: Any, numbers: Ints, dtype: type) -> Iterator[Any]:
        step = _UNITS_PER_CALL // self.units + 1
        for first in range(0, len(numbers), step):
            part = numbers[first : first + step]
            out: Any = np.empty((len(part), self.units), dtype)
            kernel(self.described(part), core.pointer(out))
            yield from out
