"""Residuals from nearest neighbours."""

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, lib


def neighbour_residuals(x: Floats, y: Floats, least: int) -> Floats:
    """Return each y less the mean of its ``least`` or more nearest, ties included.

    ``x`` is finite and rises. A residual is scaled to have the variance of its y.
    """
    if x.shape != y.shape or x.ndim != 1 or len(x) < 2 or np.isnan(x).any():
        raise IndexError(f"neighbours need two or more pairs, not {x.shape}, {y.shape}")
    x = np.ascontiguousarray(x)
    y = np.ascontiguousarray(y)
    out = np.empty(len(x))
    lib.obs_neighbour_residuals(
        core.pointer(x), core.pointer(y), len(x), least, core.pointer(out)
    )
    return out
