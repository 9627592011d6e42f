"""Draws as the estimators take them: chains of columns, about one centre."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from obstat import native
from obstat.execution.threads import threaded
from obstat.functionals.numerics.moments import Moments
from obstat.native import Floats, Ints

#: Its columns, or a matrix that has them as rows.
Chain = tuple[Floats, ...] | Floats
#: Each chain's weights, which average 1 over all chains, if there are any.
Weights = Sequence[Floats] | None
T = TypeVar("T")

COARSE = 512
#: Past this many columns, draws are matrices, and correlations wait until needed.
NARROW = 64

_ENTRIES = 1 << 18
# A group of columns has about so many entries in one chain, and at most so many in all.
_IN_A_CHAIN = 1 << 15
_IN_A_GROUP = 1 << 23
_UNMEASURED = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Chains:
    """``parts`` holds each chain's columns, whose grand means are ``centre``.

    ``draws`` summarises the draws themselves. The values may be means of blocks of
    draws, as in a stream, and then need not be on the draws' origin. ``coarse`` holds
    each chain's means of `COARSE` values, if they came as a by-product. If there are
    ``weights``, the values are the draws' deviations times those.
    """

    parts: tuple[Chain, ...]
    centre: Floats
    draws: Moments
    coarse: tuple[Floats, ...] = ()
    weights: Weights = None

    @classmethod
    def of(cls, parts: Sequence[Chain]) -> "Chains":
        """Summarise draws."""
        if len(parts[0]) > NARROW and isinstance(parts[0], np.ndarray):
            return cls._of_wide(parts)
        parts = [tuple(chain) for chain in parts]
        if all(
            len(c) == 1 and len(c[0]) > _ENTRIES and c[0].flags.c_contiguous
            for c in parts
        ):
            # A long series is read at the speed of memory, so read it once.
            blocks = [native.block_spreads(y, COARSE) for (y,) in parts]
            ends = [y[None, len(y) // COARSE * COARSE :] for (y,) in parts]
            pieces = [Moments.of_blocks(np.vstack(blocks), COARSE)]
            moments = Moments.pooled(
                pieces + [Moments.of([end]) for end in ends if end.size]
            )
            return cls(
                tuple(parts), moments.centre, moments, tuple(b[:, 0] for b in blocks)
            )
        moments = Moments.of(chunk for chain in parts for chunk in _chunks(chain))
        return cls(tuple(parts), moments.centre, moments)

    @classmethod
    def _of_wide(cls, parts: Sequence[Chain]) -> "Chains":
        total = sum(len(chain[0]) for chain in parts)
        spreads = in_groups(
            parts, lambda own: native.block_spreads(joined(parts, own).ravel(), total)
        )
        centre, norm = np.concatenate(spreads).T.copy()
        return cls(tuple(parts), centre, Moments(total, centre, norm, _UNMEASURED))

    @property
    def is_wide(self) -> bool:
        """Whether the columns' correlations are left out."""
        return not self.draws.correlation.size

    @property
    def lengths(self) -> list[int]:
        """The values in each chain."""
        return [len(chain[0]) for chain in self.parts]

    @property
    def total(self) -> int:
        """The values in all chains."""
        return sum(self.lengths)

    @property
    def rows_per_block(self) -> float:
        """The draws that one value stands for."""
        return self.draws.count / self.total

    @property
    def varying(self) -> np.ndarray:
        """Which columns are not constant."""
        return self.draws.norm > 0

    @property
    def unit(self) -> Floats:
        """The draws' standard deviations, or 1 for a constant."""
        return np.where(
            self.varying, self.draws.norm / (self.draws.count - 1) ** 0.5, 1
        )

    def standard(self, values: Floats, j: int) -> Floats:
        """Return values of column j about its centre, in its unit."""
        return (values - self.centre[j]) / self.unit[j]

    def standard_rows(self, chain: Chain, rows: slice) -> Floats:
        """Return some rows of one chain as a matrix, each column in its unit."""
        is_matrix = isinstance(chain, np.ndarray)
        values = np.asarray(chain)[:, rows] if is_matrix else [y[rows] for y in chain]
        z = np.subtract(values, self.centre[:, None])
        z /= self.unit[:, None]
        return z

    def among(self, columns: slice | Ints) -> "Chains":
        """Return some columns of wide draws."""
        centre = self.draws.centre[columns]
        norm = self.draws.norm[columns]
        return Chains(
            tuple(np.asarray(chain)[columns] for chain in self.parts),
            self.centre[columns],
            Moments(self.draws.count, centre, norm, _UNMEASURED),
            weights=self.weights,
        )

    def correlated(self) -> "Chains":
        """Return the draws with their correlations."""
        if not self.is_wide:
            return self
        out = np.zeros((len(self.centre),) * 2)
        step = _IN_A_GROUP // len(self.centre)
        for place, chain in enumerate(self.parts):
            for first in range(0, len(chain[0]), step):
                z = self.standard_rows(chain, rows := slice(first, first + step))
                if self.weights is not None:
                    z /= np.sqrt(self.weights[place][rows].clip(1e-300))
                out += z @ z.T
        correlation = out / (self.draws.count - 1)
        return replace(self, draws=replace(self.draws, correlation=correlation))

    def column(self, j: int) -> "Chains":
        """Return one column."""
        one = slice(j, j + 1)
        draws = self.draws
        moments = Moments(
            draws.count, draws.centre[one], draws.norm[one], np.ones((1, 1))
        )
        return Chains(
            tuple((chain[j],) for chain in self.parts),
            self.centre[one],
            moments,
            self.coarse,
        )


def in_groups(parts: Sequence[Chain], job: Callable[[slice], T]) -> list[T]:
    """Do a job on threads, for groups of columns that fit the cache."""
    width = len(parts[0])
    lengths = [len(chain[0]) for chain in parts]
    step = max(min(_IN_A_CHAIN // max(lengths), _IN_A_GROUP // sum(lengths)), 1)
    groups = [slice(first, first + step) for first in range(0, width, step)]
    return threaded(job, groups, 8 * width * sum(lengths))


def joined(parts: Sequence[Chain], columns: slice | Ints) -> Floats:
    """Return a new matrix with a row for each of these columns, chain after chain."""
    if isinstance(parts[0], np.ndarray):
        return np.hstack([np.asarray(chain)[columns] for chain in parts])
    places = np.arange(len(parts[0]))[columns].tolist()
    out = np.empty((len(places), sum(len(chain[0]) for chain in parts)))
    for row, j in zip(out, places, strict=True):
        np.concatenate([chain[j] for chain in parts], out=row)
    return out


def _chunks(chain: Chain) -> Iterator[Floats]:
    step = _ENTRIES // len(chain) + 1
    for first in range(0, len(chain[0]), step):
        pieces = [y[first : first + step] for y in chain]
        yield pieces[0][None] if len(pieces) == 1 else np.array(pieces)


def block_means(y: Floats, size: int, origin: float) -> Floats:
    """Return the means of ``y - origin`` over the whole blocks of ``size`` values."""
    starts = range(0, len(y) - size + 1, size)
    if not starts:
        return np.empty(0)
    return np.concatenate(list(native.window_means(y, starts, size, origin)))
