"""How far batches of a regression's rows differ from the whole in their design."""

import itertools
from collections.abc import Sequence

import numpy as np

from obstat.native import Floats
from obstat.thresholds import DESIGN_INFLATION

#: The rows are cut into this many even runs, and a batch is a quarter of them.
PARTS = 16
_PARTS_IN_A_BATCH = 4


def nonstationarity(design: Floats) -> float:
    """Return 0 if each quarter of the rows holds a quarter of the information, up to 1.

    ``design`` is orthonormal, as (regressors, rows).
    """
    k, n = design.shape
    if n * _PARTS_IN_A_BATCH / PARTS <= k + 1:
        return 1.0
    edges = np.linspace(0, n, PARTS + 1).round().astype(np.int64)
    runs = (design[:, a:b] for a, b in itertools.pairwise(edges))
    return nonstationarity_of_parts([run @ run.T for run in runs], n)


def nonstationarity_of_parts(parts: Sequence[Floats], n: float) -> float:
    """Return the same from the design's cross-products in `PARTS` runs of n rows.

    It is that of the worst linear combination, so no coding of the terms changes it.
    """
    k = len(parts[0])
    size = n * _PARTS_IN_A_BATCH / PARTS
    firsts = range(PARTS - _PARTS_IN_A_BATCH + 1)
    batches = [np.sum(parts[j : j + _PARTS_IN_A_BATCH], axis=0) for j in firsts]
    values, vectors = np.linalg.eigh(batches)
    if values.min() < 1e-10:
        return 1.0
    covariance = (vectors / values[:, None] @ vectors.mT).mean(axis=0)
    inflation = np.linalg.eigvalsh(covariance)[-1] * size / n
    # Independent normal regressors have this much, the mean of an inverse Wishart.
    expected = size / max(size - k - 1, 1)
    return float(DESIGN_INFLATION.weight(inflation / expected))
