"""The order of the columns, and their blocks.

A unit is a column, or columns that stay together such as one factor's dummies.
"""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import distance

from obstat.functionals.numerics.scale import Scale
from obstat.native import Floats, Ints

REMNANTS = ("random", "last", "spread", "own")
# Linkage costs the square of the units, and the best order of its leaves the cube.
_MOST_LINKED = 2_000
_MOST_TURNED = 1_000
_GRID = 7


def blocks_of(units: int, count: int, remnant: str, uniform: float) -> Ints:
    """Return the block of each place; ``uniform`` is a draw from [0, 1)."""
    places = np.arange(units)
    size, left = divmod(units, count)
    if count == 1:
        return 0 * places
    if remnant == "random":
        return (places * count + int(uniform * units)) // units
    if remnant == "spread":
        return np.repeat(np.arange(count), size + (np.arange(count) < left))
    return np.minimum(places // size, count - (remnant == "last"))


def grid(units: int) -> list[int]:
    """Return numbers of blocks from 1 to ``units``, in even ratios."""
    return np.unique(np.geomspace(1, units, _GRID).round().astype(int)).tolist()


def clustered(x: Floats, labels: Ints, unit_of: Ints) -> Ints:
    """Order the units so that those correlated within the classes are neighbours."""
    z = Scale.of(x).apply(x)
    for label in np.unique(labels):
        z[labels == label] -= z[labels == label].mean(axis=0)
    lengths = np.linalg.norm(z, axis=0)
    z /= np.where(lengths > 1e-9, lengths, np.inf)
    by_unit = np.argsort(unit_of, kind="stable")
    return _ordered(z[:, by_unit], unit_of[by_unit])


def _ordered(z: Floats, unit_of: Ints) -> Ints:
    units, starts = np.unique(unit_of, return_index=True)
    if len(units) < 3:
        return units
    if len(units) > _MOST_LINKED:
        first = np.isin(unit_of, units[_halved(z[:, starts])])
        return np.concatenate([_ordered(z[:, s], unit_of[s]) for s in (first, ~first)])
    # Two units are as close as their closest columns; a negative tie is a tie too.
    closeness = np.maximum.reduceat(np.abs(z.T @ z), starts, axis=0)
    closeness = np.maximum.reduceat(closeness, starts, axis=1)
    apart = distance.squareform(np.maximum(1 - closeness, 0), checks=False)
    tree = hierarchy.linkage(
        apart, "average", optimal_ordering=len(units) <= _MOST_TURNED
    )
    return units[hierarchy.leaves_list(tree)]


def _halved(z: Floats) -> Ints:
    """Return the half of the columns that leans most to the first principal axis."""
    from sklearn.utils.extmath import randomized_svd

    loadings = np.square(randomized_svd(z, 2, random_state=0)[0].T @ z)
    return np.argsort(loadings[-1] - loadings[0], kind="stable")[: z.shape[1] // 2]
