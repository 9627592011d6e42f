"""Least squares on sliding windows."""

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Starts, ffi, lib

# Multiplications in one call, after which Python can hear Ctrl-C.
_WORK_PER_CALL = 1 << 27


def window_least_squares(matrix: Floats, k: int, starts: Starts, size: int) -> Floats:
    """Regress the later columns on the first ``k``, which should be orthonormal.

    Returns (windows, responses, k) coefficients, with NaN for a window that is too
    ill-conditioned in this basis.
    """
    rows, width = matrix.shape
    core.check_windows(starts, size, rows)
    if not 0 < k < width or not matrix.flags.c_contiguous:
        raise TypeError(
            f"C needs a row-major matrix with {k} regressors and a response"
        )
    described = ffi.new("obs_matrix *", (core.pointer(matrix), rows, width))
    work = np.empty(k * (2 * width + 1))
    out = np.empty((len(starts), width - k, k))
    moved = min(size, int(starts[-1] - starts[0]) // len(starts))
    chunk = _WORK_PER_CALL // (k * width * (k + moved)) + 1
    at = -1
    for first in range(0, len(starts), chunk):
        part = starts[first : first + chunk]
        buffers = core.pointer(work), core.pointer(out[first:])
        at = lib.obs_window_least_squares(
            described, k, core.windows(part, size), at, *buffers
        )
    return out
