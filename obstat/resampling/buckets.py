"""Partitioned rows or clusters, summed in one pass within a few thousand buckets.

Units go to buckets at random, so the buckets are independent and alike if the units
are. Resampling them is then a bootstrap of the same statistic.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.functionals.fit import is_binary
from obstat.functionals.regression.basis import independent
from obstat.native import Floats, Ints

_MOST_BITS = 12
_FEWEST_BITS = 9
_ENTRIES = 1 << 21
_PIECE = 1 << 16
_HEAD = 2_000


@dataclass(frozen=True, eq=False)
class Buckets:
    """Cross-products of a column of ones and the others, less their ``shift``.

    Attributes
    ----------
    keys, pooled
        Each bucket's number if they are pooled, and otherwise its one cluster's hash.
    counts, cross
        Each one's rows, and its (products, 1 + columns) sums. Means have one product.
    binary, head
        Whether each column is all 0 or 1, and the first few values of each.
    """

    keys: np.ndarray
    pooled: bool
    counts: Floats
    cross: Floats
    shift: Floats
    binary: np.ndarray
    head: Floats

    def in_buckets(self) -> "Buckets":
        """Return the same with its clusters pooled."""
        if self.pooled:
            return self
        keys = self.keys >> np.uint64(64 - _bits(*self.cross.shape[1:]))
        return replace(self, keys=keys, pooled=True)._summed()

    def _summed(self) -> "Buckets":
        order = np.argsort(self.keys, kind="stable")
        keys, cuts = np.unique(self.keys[order], return_index=True)
        counts, cross = (
            np.add.reduceat(v[order], cuts) for v in (self.counts, self.cross)
        )
        own = replace(self, keys=keys, counts=counts, cross=cross)
        return own.in_buckets() if len(keys) > 1 << _bits(*cross.shape[1:]) else own

    def merged(self, other: "Buckets") -> "Buckets":
        """Add other rows' sums, after moving them to this shift."""
        first, second = (
            (self.in_buckets(), other.in_buckets())
            if self.pooled or other.pooled
            else (self, other)
        )
        move = np.eye(len(self.shift) + 1)
        move[1:, 0] = other.shift - self.shift
        products = second.cross.shape[1]
        return replace(
            first,
            keys=np.append(first.keys, second.keys),
            counts=np.append(first.counts, second.counts),
            cross=np.concatenate(
                [first.cross, move[:products, :products] @ second.cross @ move.T]
            ),
            binary=self.binary & other.binary,
        )._summed()

    def means(self) -> Floats:
        """Return each bucket's means, as (columns, buckets)."""
        return (self.cross[:, 0, 1:] / self.cross[:, 0, :1] + self.shift).T

    def spanning(self, first: int) -> Ints:
        """Return the columns from ``first`` on that earlier ones do not determine."""
        used = [0, *range(first + 1, len(self.shift) + 1)]
        cross = self.cross.sum(axis=0)[np.ix_(used, used)]
        shift = self.shift[first:]
        back = np.column_stack([shift, np.eye(len(shift))])
        if shift[0] and not cross[1, 1]:
            back[1:, 0] = 0  # beside an intercept, the shifts change no span
        return independent(back @ cross @ back.T, 0)

    def as_rows(self) -> Floats:
        """Return (buckets, rows, columns) that have each bucket's cross-products."""
        unit = np.sqrt(np.diagonal(self.cross.sum(axis=0)))
        unit = np.where(unit > 0, unit, np.inf)
        values, vectors = np.linalg.eigh(self.cross / unit / unit[:, None])
        roots = np.sqrt(np.maximum(values, 0))[..., None] * vectors.mT
        roots *= np.nan_to_num(unit, posinf=0)
        return np.asarray(roots[..., 1:] + roots[..., :1] * self.shift)


def _bits(products: int, width: int) -> int:
    return min(
        max((_ENTRIES // (products * width)).bit_length() - 1, _FEWEST_BITS), _MOST_BITS
    )


def summed(
    regression: bool, weighted: bool, seed: tuple[int, int] | None, columns: list[Any]
) -> Buckets:
    """Sum one partition's rows: at random by the ``seed``, or else by their hashes."""
    hashes = columns.pop() if seed is None else None
    weights = columns.pop() if weighted else None
    n = len(columns[0])
    width = len(columns) + 1
    products = width if regression else 1
    bits = _bits(products, width)
    places, keys = _places(hashes, seed, n, bits)
    count = 1 << bits if keys is None else len(keys)
    shift = np.array([np.median(y[:: n // 64 + 1]) for y in columns])
    cross = np.zeros((count, products, width))
    counts = np.zeros(count)
    for first in range(0, n, _PIECE):
        rows = slice(first, first + _PIECE)
        own = places[rows].astype(np.intp)
        moved = [y[rows] - centre for y, centre in zip(columns, shift, strict=True)]
        counts += np.bincount(own, minlength=count)
        if weights is not None:
            cross[:, 0, 0] += np.bincount(own, weights[rows], count)
            moved = [y * weights[rows] for y in moved]
        varying = [(j, y) for j, y in enumerate(moved, 1) if not regression or y.any()]
        for j, y in varying:
            cross[:, 0, j] += np.bincount(own, y, count)
        for (i, x), (j, y) in itertools.combinations_with_replacement(
            varying * regression, 2
        ):
            cross[:, i, j] += np.bincount(own, x * y, count)
    if weights is None:
        cross[:, 0, 0] = counts
    if regression:
        cross += np.triu(cross, 1).mT
    used = counts > 0
    binary = np.array([is_binary(y) for y in columns])
    numbers = np.arange(count, dtype=np.uint64) if keys is None else keys
    head = np.array([y[:_HEAD] for y in columns])
    return Buckets(
        numbers[used], keys is None, counts[used], cross[used], shift, binary, head
    )._summed()


def _places(
    hashes: Any, seed: tuple[int, int] | None, n: int, bits: int
) -> tuple[Ints, np.ndarray | None]:
    """Return each row's bucket; or, with few clusters, its cluster and their keys."""
    places: Any
    if hashes is None:
        places = np.random.default_rng(seed).integers(
            1 << bits, size=n, dtype=np.uint16
        )
        return places, None
    if len(pd.unique(hashes[:: n // _PIECE + 1])) <= 1 << bits:
        places, keys = pd.factorize(hashes)
        if len(keys) <= 1 << bits:
            return places, keys
    return (hashes >> np.uint64(64 - bits)).view(np.int64), None
