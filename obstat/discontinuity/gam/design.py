"""A design matrix held as two small tables, of which each row picks a row apiece.

Cohort tables repeat their days and their covariates, so products then cost a few
operations a row. With no repeats the tables are the matrix itself.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from obstat.discontinuity.reading.arrays import IndexedMatrix
from obstat.native import Floats, Ints

# Entries at a time, so that a weighted or gathered copy stays in cache.
_ENTRIES = 1 << 16


def _parts(rows: int, width: int) -> Iterator[slice]:
    step = max(_ENTRIES // max(width, 1), 256)
    return (slice(first, first + step) for first in range(0, rows, step))


class Design:
    """The columns of ``left``, and then those of ``right``."""

    def __init__(self, left: IndexedMatrix, right: IndexedMatrix) -> None:
        self.left = left
        self.right = right
        self.rows = len(left.index)
        self.split = left.table.shape[1]
        self.width = self.split + right.table.shape[1]

    def times(self, beta: Floats) -> Floats:
        """Return ``X @ beta``."""
        pairs = zip((self.left, self.right), np.split(beta, [self.split]), strict=True)
        first, second = ((part.table @ b).take(part.index) for part, b in pairs)
        return first + second

    def sums(self, values: Floats) -> Floats:
        """Return ``values @ X``."""
        return np.concatenate(
            [p.totals(values) @ p.table for p in (self.left, self.right)]
        )

    def sums_by(self, groups: Ints, values: Floats) -> Floats:
        """Return `sums` over each group's rows."""
        return np.hstack(
            [
                _grouped(groups, p, values, groups.max() + 1)
                for p in (self.left, self.right)
            ]
        )

    def gram(self, weights: Floats) -> Floats:
        """Return ``X' diag(weights) X``."""
        left = self.left
        right = self.right
        cross = np.zeros((self.width - self.split, self.split))
        if cross.size:
            cross = right.table.T @ _grouped(
                right.index, left, weights, len(right.table)
            )
        return np.block(
            [[_gram(left, weights), cross.T], [cross, _gram(right, weights)]]
        )

    def quadratic(self, matrix: Floats) -> Floats:
        """Return the diagonal of ``X @ matrix @ X'``."""
        left = self.left
        right = self.right
        k = self.split
        own = ((left, matrix[:k, :k]), (right, matrix[k:, k:]))
        first, second = (
            np.einsum("ij,ij->i", p.table @ m, p.table).take(p.index) for p, m in own
        )
        out = first + second
        across = 2 * right.table @ matrix[k:, :k]
        for rows in _parts(self.rows if self.width > k else 0, k):
            out[rows] += np.einsum(
                "ij,ij->i", across[right.index[rows]], left.table[left.index[rows]]
            )
        return out


def _grouped(groups: Ints, part: IndexedMatrix, values: Floats, count: int) -> Floats:
    """Add up ``values`` times the part's rows within each group."""
    shape = count, len(part.table)
    return np.asarray(
        sparse.coo_array((values, (groups, part.index)), shape) @ part.table
    )


def _gram(part: IndexedMatrix, weights: Floats) -> Floats:
    table = part.table
    roots = np.sqrt(part.totals(weights))[:, None]
    out = np.zeros((table.shape[1],) * 2)
    for rows in _parts(*table.shape):
        weighted = table[rows] * roots[rows]
        out += weighted.T @ weighted
    return out
