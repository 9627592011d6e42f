"""Centred sums: of a column, of its windows and of squares."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Starts, ffi, lib

# Windows per call: the output stays in cache, and Ctrl-C is heard between calls.
CHUNK = 1 << 15
_ROWS_PER_SUM = 1 << 24
_WINDOWS_PER_RUN = 1 << 20


def centred_sum(x: Floats, origin: float) -> float:
    """Return the sum of ``x - origin``; it is not finite if any row is not."""
    return sum(
        lib.obs_sum(core.column(x[first : first + _ROWS_PER_SUM]), origin)
        for first in range(0, len(x), _ROWS_PER_SUM)
    )


def window_means(
    x: Floats, starts: Starts, size: int, origin: float
) -> Iterator[Floats]:
    """Yield the mean of ``x - origin`` in each window, a chunk at a time."""
    state = ffi.new("obs_mean_state *", {"start": -1})
    return _slide(lib.obs_window_means, state, x, starts, size, origin)


def window_mean_spreads(
    x: Floats, starts: range, size: int, origin: float
) -> list[tuple[int, float, float]] | None:
    """Return the count and `spread` of each run of `window_means`, storing no mean.

    Returns None unless the windows are one row apart and of everyday magnitude.
    """
    if starts.step != 1:
        return None
    core.check_windows(starts, size, len(x))
    column, state = core.column(x), ffi.new("obs_mean_state *", {"start": -1})
    runs = []
    for first in range(starts.start, starts.stop, _WINDOWS_PER_RUN):
        count = min(_WINDOWS_PER_RUN, starts.stop - first)
        out = lib.obs_window_mean_spread(column, first, count, size, origin, state)
        if math.isnan(out.norm):
            return None
        runs.append((count, out.mean, out.norm))
    return runs


def window_polynomial(
    x: Floats,
    starts: Starts,
    size: int,
    origin: float,
    leave: Sequence[float],
    enter: Sequence[float],
) -> Iterator[Floats]:
    """Yield each window's sum of ``p(l) * (x[start + l] - origin)``, in chunks.

    ``p`` has degree at most 3. ``leave`` and ``enter`` hold its backward differences
    of order 0 to 3 at ``l = -1`` and at ``l = size - 1``.
    """
    state = ffi.new(
        "obs_polynomial_state *",
        {"leave": list(leave), "enter": list(enter), "start": -1},
    )
    return _slide(lib.obs_window_polynomial, state, x, starts, size, origin)


def _slide(
    kernel: Any, state: Any, x: Floats, starts: Starts, size: int, origin: float
) -> Iterator[Floats]:
    core.check_windows(starts, size, len(x))
    column = core.column(x)
    for first in range(0, len(starts), CHUNK):
        part = starts[first : first + CHUNK]
        out = np.empty(len(part))
        kernel(column, core.windows(part, size), origin, state, core.pointer(out))
        yield out


def spread(values: Floats) -> tuple[float, float]:
    """Return the mean and the root of the centred sum of squares, at any magnitude."""
    if values.size == 0:
        raise IndexError("the spread of no values is undefined")
    out = lib.obs_spread_of(core.pointer(values), values.size)
    return out.mean, out.norm


def power_sums(t: Floats, weights: Floats, count: int) -> Floats:
    """Return the sums of ``weights * t**j``, for j below ``count``."""
    if t.shape != weights.shape:
        raise IndexError(f"{t.shape} values cannot take {weights.shape} weights")
    out = np.empty(count)
    lib.obs_power_sums(
        core.pointer(t), core.pointer(weights), t.size, count, core.pointer(out)
    )
    return out


def block_spreads(values: Floats, size: int) -> Floats:
    """Return the `spread` of each whole block of ``size`` values, as (blocks, 2)."""
    out = np.empty((len(values) // size, 2))
    lib.obs_block_spreads(core.pointer(values), len(out), size, core.pointer(out))
    return out


def window_mean_runs(
    x: Floats, sizes: Sequence[int], runs: int, length: int, origin: float
) -> Floats:
    """Return the `spread` of the first runs of `window_means`, one row apart.

    It is (sizes, runs, 2), from one pass. A norm is NaN outside everyday magnitudes.
    """
    if len(sizes) > 2:
        raise IndexError(f"one pass takes one size or two, not {len(sizes)}")
    for size in sizes:
        core.check_windows(range(runs * length), size, len(x))
    states = ffi.new("obs_mean_state[]", [{"start": -1}] * len(sizes))
    listed, step, parts = np.array(sizes, np.int64), _ROWS_PER_SUM // length + 1, []
    for first in range(0, runs, step):
        out = np.empty((len(sizes), min(step, runs - first), 2))
        lib.obs_window_mean_runs(
            *(core.column(x), first * length, out.shape[1], length),
            *(core.pointer(listed), len(sizes), origin, states, core.pointer(out)),
        )
        parts.append(out)
    return np.concatenate(parts, axis=1)


def lag_products(z: Floats, count: int) -> Floats:
    """Return the sums of ``z[i] * z[i + k]``, for k below ``count``."""
    out = np.empty(count)
    lib.obs_lag_products(core.pointer(z), z.size, count, core.pointer(out))
    return out
