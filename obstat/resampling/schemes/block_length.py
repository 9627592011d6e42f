"""The block length of Politis and White (2004), as Patton corrected it in 2009."""

import math

import numpy as np

from obstat.inference.autocovariance import autocovariances
from obstat.native import Floats

# Most windows are short, so these lags are tried before all are computed.
_FEW_LAGS = 32


def longest(rows: int) -> int:
    """Return the cap on an automatic length."""
    return math.ceil(min(3 * math.sqrt(rows), rows / 3))


def optimal(z: Floats, stationary: bool) -> float:
    """Return the length that best estimates the long-run variance along the rows of z.

    Each row of ``z`` is one centred series of about unit size. The length is not
    rounded or capped, and is infinite if the dependence outlasts the rows.
    """
    total = z.size
    length = z.shape[1]
    # The paper's K_N, and the most lags that its authors' program tries.
    run = max(5, int(math.log10(total)))
    most = min(math.ceil(math.sqrt(total)) + run, length - 1)
    for lags in (min(_FEW_LAGS, most), most):
        covariances = autocovariances(z, lags)
        window = _window(_correlations(z, covariances), total, run)
        if lags == most or (window is not None and window <= lags):
            break
    if window is None and len(z) > 1 and most == length - 1:
        return math.inf
    window = min(window or most, most)
    k = np.arange(1, window + 1)
    flat_top = np.minimum(1, 2 * (1 - k / window)) * covariances[k]
    bias = 2 * float(k @ flat_top)
    variance = float(covariances[0] + 2 * flat_top.sum())
    if variance == 0:
        return 0.0 if bias == 0 else math.inf
    # The variance constants D are those of Patton, Politis and White (2009).
    return (2 * total * (bias / variance) ** 2 / (2 if stationary else 4 / 3)) ** (
        1 / 3
    )


def _correlations(z: Floats, covariances: Floats) -> Floats:
    """Scale lag k by the sums of squares without the first and the last k + 1."""
    count = len(covariances)
    edges = (z[:, :count], z[:, : -count - 1 : -1])
    early, late = (
        covariances[0] - np.cumsum((e * e).sum(axis=0) / z.size) for e in edges
    )
    return covariances / np.sqrt(np.maximum(early * late, np.finfo(float).tiny))


def _window(correlations: Floats, total: int, run: int) -> int | None:
    """Return twice the first lag that begins a run of negligible correlations."""
    # The threshold of Politis and White (2004), with their c = 2.
    limit = 2 * math.sqrt(math.log10(total) / total)
    large = np.append(0, np.cumsum(np.abs(correlations) >= limit))
    quiet = np.flatnonzero(large[run:] == large[:-run])
    return 2 * int(quiet[0]) if quiet.size else None
