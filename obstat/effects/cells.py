"""What is done to rows, done to cells that stand for ``counts`` of them.

Counts of None mean that each row stands for itself.
"""

import numpy as np

from obstat.functionals.numerics.scale import Scale
from obstat.native import Floats, Ints


def drawn(counts: Floats, size: float, rng: np.random.Generator) -> Floats:
    """Return how many rows each cell gives to a simple random sample of this size.

    NumPy's multivariate hypergeometric stops at a billion rows. So each row is drawn on
    its own, and the surplus or shortfall, about the root of the last, likewise. No row
    is favoured, so every sample of the right size is as likely as any other.
    """
    taken = np.zeros(len(counts))
    while gap := size - taken.sum():
        pool = counts - taken if gap > 0 else taken
        moved = rng.binomial(pool.astype(np.int64), abs(gap) / pool.sum())
        taken += np.sign(gap) * moved
    return taken


def partitioned(counts: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
    """Cut the rows at random into parts of these sizes; return (cells, parts)."""
    table = np.empty((len(counts), len(sizes)))
    left = counts.copy()
    for k, size in enumerate(sizes):
        table[:, k] = drawn(left, size, rng)
        left -= table[:, k]
    return table


def dealt(labels: Ints, counts: Floats, folds: int, seed: int) -> Floats:
    """Deal the rows of each label to the folds in turn; return (cells, folds)."""
    rng = np.random.default_rng(seed)
    table = np.zeros((len(counts), folds))
    start = 0
    for label in np.unique(labels):
        own = labels == label
        total = int(counts[own].sum())
        turns = (np.arange(folds) - start) % folds
        sizes = total // folds + (turns < total % folds)
        table[own] = partitioned(counts[own], sizes.astype(np.float64), rng)
        start += total
    return table


def pieces(table: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the cell, the part and the count of each entry that holds any rows."""
    cell, part = np.nonzero(table)
    return cell, part, table[cell, part]


def order_statistics(values: Floats, counts: Floats, ranks: Floats) -> Floats:
    """Return the values at these places, from 0, among the sorted rows."""
    order = np.argsort(values)
    return values[order[np.cumsum(counts[order]).searchsorted(ranks, "right")]]


def quantiles(values: Floats, counts: Floats | None, shares: Floats) -> Floats:
    """Return what `numpy.quantile` does for each column."""
    if counts is None:
        return np.quantile(values, shares, axis=0)
    ranks = (counts.sum() - 1) * shares
    below, above = (
        np.apply_along_axis(order_statistics, 0, values, counts, rounded(ranks))
        for rounded in (np.floor, np.ceil)
    )
    return below + ((above - below).T * (ranks % 1)).T


def scale_of(values: Floats, counts: Floats | None) -> Scale:
    """Return the means and standard deviations of the rows."""
    plain = Scale.of(values)
    if counts is None:
        return plain
    z = plain.apply(values)
    shares = counts / counts.sum()
    mean = shares @ z
    spread = np.where(plain.varies, np.sqrt(shares @ np.square(z - mean)), 1)
    return Scale(plain.shift + plain.unit * mean, plain.unit * spread, plain.varies)


def copied(counts: Floats, copies: Floats) -> tuple[Ints, Floats]:
    """Return each cell's place once a copy, and the rows that each copy stands for."""
    places = np.repeat(np.arange(len(counts)), copies.astype(np.int64))
    return places, counts[places] / copies[places]
