"""Resamples in which each block of columns takes its own row."""

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Ints, lib


def resample_blocks(
    x: Floats,
    given: Ints,
    wanted: Ints,
    block_of: Ints,
    seed: tuple[int, int],
    number: int,
    spare: Floats | None = None,
) -> Floats:
    """Return ``wanted`` rows for each class, whose ``given`` rows of x come in turn.

    ``block_of`` numbers the block of each column. The draws depend on ``seed`` and
    ``number``, and not on the values. A ``spare`` earlier result is overwritten.
    """
    fits = x.ndim == 2 and given.sum() == len(x) and block_of.shape == x.shape[1:]
    if not (fits and given.shape == wanted.shape and x.size):
        raise IndexError(f"the classes or the blocks do not fit the shape {x.shape}")
    if given.min() < 1 or wanted.min() < 0 or block_of.min() < 0:
        raise IndexError("each class needs a row, and each column a block")
    shape = wanted.sum(), x.shape[1]
    out = spare if spare is not None and spare.shape == shape else np.empty(shape)
    starts = np.flatnonzero(np.diff(block_of, prepend=-1))
    lib.obs_resample_blocks(
        seed,
        number,
        x.shape[1],
        core.pointer(np.ascontiguousarray(x)),
        len(given),
        core.pointer(np.append(0, np.cumsum(given))),
        core.pointer(np.ascontiguousarray(wanted)),
        len(starts),
        core.pointer(np.append(starts, len(block_of))),
        core.pointer(block_of[starts]),
        core.pointer(out),
    )
    return out
