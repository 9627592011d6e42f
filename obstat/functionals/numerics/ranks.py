"""The values at some ranks of a long series, without copying or sorting all of it."""

import math

import numpy as np

from obstat.execution.threads import threaded
from obstat.native import Floats

_LONG = 1 << 17
_PIECE = 1 << 16
_PROBES = 1 << 13


def between(y: Floats, first: int, last: int) -> tuple[int, Floats]:
    """Return a count of the smallest values, and in any order those that come next.

    They are a new array that holds the ranks ``first`` to ``last``, counted from 0.
    """
    n = len(y)
    if n < _LONG or last - first > n // 4:
        return 0, y.copy()
    probes = np.sort(y[:: n // _PROBES | 1])
    padded = np.concatenate([[-math.inf], probes, [math.inf]])
    # Four standard errors of a share among the probes, at the most.
    margin = 2 * math.sqrt(len(probes))
    places = np.array([first, last]) * (len(probes) / n) + [-margin, margin + 2]
    low, high = padded[places.astype(int).clip(0, len(padded) - 1)]

    def some(start: int) -> tuple[int, Floats]:
        piece = y[start : start + _PIECE]
        above = piece >= low
        return int(len(piece) - np.count_nonzero(above)), piece[above & (piece <= high)]

    counts, parts = zip(*threaded(some, range(0, n, _PIECE), n), strict=True)
    below = sum(counts)
    values = np.concatenate(parts)
    # Probes that mislead, as in a cycle, cost time and never a wrong value.
    if below <= first and last < below + len(values):
        return below, values
    return 0, y.copy()


def kth(y: Floats, k: int) -> float:
    """Return the k-th smallest value, counted from 0."""
    below, values = between(y, k, k)
    values.partition(k - below)
    return float(values[k - below])
