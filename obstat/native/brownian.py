"""Linear forms of simulated Brownian paths."""

from collections.abc import Iterator

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Ints, ffi, lib

_VALUES_PER_CALL = 1 << 16


def brownian_forms(
    seed: tuple[int, int],
    count: int,
    times: Floats,
    index: Ints,
    weight: Floats,
    group: int = 1,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield ``W(times[-1])`` and ``W(times[index]) @ weight`` for ``count`` paths.

    ``W(times[0])`` is 0. Path ``r`` depends on ``seed`` and ``r`` alone. Each chunk
    holds a multiple of ``group`` paths, if ``count`` is one.
    """
    if index.shape[1:] != weight.shape or index.min() < 0 or index.max() >= len(times):
        raise IndexError("the forms do not fit the times of the path")
    key = np.array(seed, np.uint64)
    step_sd = np.sqrt(np.diff(times))
    path = np.empty(len(times))
    forms = ffi.new(
        "obs_path_forms *",
        (
            len(times),
            core.pointer(step_sd),
            *index.shape,
            core.pointer(index),
            core.pointer(weight),
        ),
    )
    chunk = group * max(1, _VALUES_PER_CALL // (group * len(index)))
    for first in range(0, count, chunk):
        paths = min(chunk, count - first)
        ends = np.empty(paths)
        out = np.empty((paths, len(index)))
        buffers = (core.pointer(array) for array in (path, ends, out))
        lib.obs_brownian(core.pointer(key), first, paths, forms, *buffers)
        yield ends, out
