"""Sorts of long vectors, faster than NumPy's own and in steps that Ctrl-C can end."""

import numpy as np
import pandas as pd

from obstat.native import Floats, Ints

# A hash table of more different values than this is far slower than a sort.
_MOST_HASHED = 1 << 20
_HEAD = 1 << 16


def sorted_with_order(x: Floats) -> tuple[Ints, Floats]:
    """Return the order that sorts numbers, and them in it."""
    # Bits sort as numbers do once those of the negative ones are flipped, and nearly so
    # with each one's place in its last bits. Sorting those, and then mending the order,
    # is quicker than argsort.
    places = (1 << len(x).bit_length()) - 1
    bits = x.view(np.int64)
    keys = bits & ~places
    if len(x) and bits.min() < 0:
        keys ^= (bits >> 63) & (np.iinfo(np.int64).max - places)
    keys |= np.arange(len(x))
    keys.sort()
    keys &= places
    nearly = x.take(keys)
    mend = np.argsort(nearly, kind="stable")
    return keys.take(mend), nearly.take(mend)


def is_mostly_distinct(x: Floats) -> bool:
    """Tell whether a vector has so many different values that hashing is slow."""
    if len(x) < _MOST_HASHED or len(pd.unique(x[:_HEAD])) < _HEAD // 2:
        return False
    return int(np.count_nonzero(np.diff(np.sort(x)))) > max(_MOST_HASHED, len(x) // 4)


def factorize(x: Floats) -> tuple[Ints, Floats]:
    """Return each number's place among the different ones, and those in order."""
    if not is_mostly_distinct(x):
        return pd.factorize(x, sort=True)
    order, values = sorted_with_order(x)
    is_new = np.append(True, values[1:] != values[:-1])
    places = np.empty(len(x), np.int64)
    places[order] = np.cumsum(is_new) - 1
    return places, values[is_new]
