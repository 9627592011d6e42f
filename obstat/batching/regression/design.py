"""Whether batches of a regression's rows resemble the whole, as refitting needs."""

import itertools
from collections.abc import Sequence

import numpy as np

from obstat.native import Floats

# Past this, a batch's estimate varies so much more than a stationary design's that
# refitting would widen the interval by over 40%.
_MOST_INFLATION = 2.0
PARTS, _PARTS_A_BATCH = 16, 4


def is_stationary(z: Floats, bread: Floats) -> bool:
    """Tell whether each quarter of the rows holds a quarter of the information.

    ``z`` is the orthonormal design, as (regressors, rows).
    """
    k, n = z.shape
    if n * _PARTS_A_BATCH / PARTS <= k + 1:
        return False
    edges = np.linspace(0, n, PARTS + 1).round().astype(np.int64)
    return are_alike(
        [z[:, a:b] @ z[:, a:b].T for a, b in itertools.pairwise(edges)], bread, n
    )


def are_alike(parts: Sequence[Floats], bread: Floats, n: float) -> bool:
    """Tell the same from the design's cross-products in `PARTS` even runs of n rows."""
    k, size = len(parts[0]), n * _PARTS_A_BATCH / PARTS
    mix = bread / np.abs(bread).max(axis=1, keepdims=True)
    variances = []
    for first in range(PARTS - _PARTS_A_BATCH + 1):
        values, vectors = np.linalg.eigh(sum(parts[first : first + _PARTS_A_BATCH]))
        if values[0] < 1e-10:
            return False
        variances.append(np.square(mix @ vectors) @ (1 / values))
    inflation = np.mean(variances, axis=0) / np.square(mix).sum(axis=1) * size / n
    # Independent normal regressors have the second factor.
    return bool(inflation.max() <= _MOST_INFLATION * size / max(size - k - 1, 1))
