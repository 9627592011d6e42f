"""How well chains mix: autoregressions, and R-hat and sample sizes of ranks."""

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Ints, ffi, lib


def row_lag_products(z: Floats, count: int) -> Floats:
    """Return each row's sums of ``z[i] * z[i + k]``, for k below ``count``."""
    z = np.ascontiguousarray(z)
    out = np.empty((len(z), count))
    lib.obs_row_lag_products(core.pointer(z), *z.shape, count, core.pointer(out))
    return out


def autoregressions(covariances: Floats, count: int, penalty: float) -> Floats:
    """Return a long-run variance and a mean lag for each row of autocovariances."""
    gamma = np.ascontiguousarray(covariances)
    rows, length = covariances.shape
    if not length:
        raise IndexError("an autoregression needs the variance")
    buffers = np.empty(2 * length), np.empty((rows, 2))
    lib.obs_autoregressions(
        core.pointer(gamma),
        rows,
        length - 1,
        count,
        penalty,
        *map(core.pointer, buffers),
    )
    return buffers[1]


def rank_series(x: Floats, kept: np.ndarray, scores: Floats) -> Floats:
    """Return four series for each row of x, on the draws that are ``kept``.

    They are the ``scores`` of the ranks, which rise in steps of a half; those of the
    distances from the median; and 1 up to the 5%, and the 95%, quantile.
    """
    count = int(np.count_nonzero(kept))
    if x.shape[1:] != kept.shape or count % 2 or len(scores) != 2 * count - 1:
        raise IndexError(f"the scores or the kept draws do not fit the shape {x.shape}")
    x = np.ascontiguousarray(x)
    place = np.where(kept, np.cumsum(kept) - 1, -1)
    order: Ints = np.argsort(x, axis=1)
    values = np.empty(2 * count)
    places = np.empty(2 * count, np.int64)
    out = np.empty((4, len(x), count))
    lib.obs_rank_series(
        core.pointer(x),
        core.pointer(order),
        *x.shape,
        core.pointer(place),
        count,
        *map(core.pointer, (scores, values, places, out)),
    )
    return out


def mixing(
    z: Floats, lags: int, covariances: Floats | None = None, portable: bool = False
) -> Floats:
    """Return R-hat and the ESS for each chains-by-draws matrix of z, which is centred.

    An ESS that takes more than ``lags`` lags is NaN. ``covariances`` are the chains'
    mean autocovariances at every lag, if those are known.
    """
    rows, chains, n = z.shape
    if min(chains, n) < 2 or (
        covariances is not None and covariances.shape != (rows, n)
    ):
        raise IndexError(f"the chains or their covariances do not fit {z.shape}")
    means = np.empty(chains)
    out = np.empty((rows, 2))
    given = ffi.NULL if covariances is None else core.pointer(covariances)
    buffers = core.pointer(means), core.pointer(out)
    lib.obs_mixing(core.pointer(z), rows, chains, n, given, lags, portable, *buffers)
    return out
