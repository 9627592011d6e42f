"""Centred sums: of a column, of its windows and of squares."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from obstat.execution.cancellation import check_cancelled
from obstat.execution.threads import threaded
from obstat.native import core
from obstat.native.core import Floats, Ints, Starts, ffi, lib

# Windows per call: the output stays in cache, and Ctrl-C is heard between calls.
CHUNK = 1 << 15
RUN: int = lib.OBS_RUN
_ROWS_PER_SUM = 1 << 24
_ROWS_PER_TASK = 1 << 19
_TILE = 1 << 14


def centred_sum(x: Floats, origin: float) -> float:
    """Return the sum of ``x - origin``; it is not finite if any row is not."""

    def some(part: slice) -> float:
        return lib.obs_sum(core.column(x[part]), origin)

    return sum(threaded(some, _slices(len(x), _ROWS_PER_TASK), len(x)))


def _slices(count: int, most: int) -> list[slice]:
    return [slice(first, first + most) for first in range(0, count, most)]


def window_means(
    x: Floats, starts: Starts, size: int, origin: float
) -> Iterator[Floats]:
    """Yield the mean of ``x - origin`` in each window, a chunk at a time."""
    state = ffi.new("obs_mean_state *", {"start": -1})
    return _slide(lib.obs_window_means, state, x, starts, size, origin)


def window_mean_spread(
    x: Floats, starts: range, size: int, origin: float
) -> tuple[float, float] | None:
    """Return the `spread` of `window_means`, storing no mean.

    Returns None unless the windows are one row apart and of everyday magnitude.
    """
    if starts.step != 1 or len(starts) < 2:
        return None
    core.check_windows(starts, size, len(x))
    x = x[starts.start :]
    steps = len(starts) - 1
    # Tiles a window apart are taken together: the rows that enter one leave the next,
    # and are still in the cache.
    period = size if size > _TILE else steps
    tiles = np.arange(0, period, _TILE)
    firsts = np.add.outer(tiles, np.arange(0, steps, period))
    lengths = np.minimum(np.minimum(period - tiles, _TILE)[:, None], steps - firsts)
    firsts = firsts[lengths > 0]
    lengths = lengths[lengths > 0]
    out = np.empty((len(firsts), 3))

    def some(part: slice) -> None:
        buffers = core.pointer(lengths[part]), core.pointer(out[part])
        lib.obs_window_slides(
            core.column(x), core.windows(firsts[part], size), *buffers
        )

    threaded(some, _slices(len(firsts), _ROWS_PER_TASK // _TILE), steps)
    order = np.argsort(firsts)
    return _spread_of_slides(
        out[order], lengths[order], centred_sum(x[:size], origin), size
    )


def _spread_of_slides(
    slides: Floats, lengths: Ints, first: float, size: int
) -> tuple[float, float] | None:
    """Join runs of so many steps each, from a window whose sum is ``first``."""
    moves, sums, squares = slides.T
    if not 1e-200 < squares.max() < 1e200:
        return None
    # Each tile's mean and all means, as sums less that of the first window.
    means = np.cumsum(moves) - moves + sums / lengths
    mean = float(means @ lengths) / (int(lengths.sum()) + 1)
    within = (squares - sums * sums / lengths).sum()
    norm = math.sqrt(max(within, 0) + np.square(means - mean) @ lengths + mean * mean)
    return (first + mean) / size, norm / size


class WindowedSum(float):
    """A `centred_sum` that also has the `window_mean_spread` for one ``size``."""

    size: int
    spread: tuple[float, float] | None


def windowed_sum(x: Floats, size: int, origin: float) -> WindowedSum:
    """Return that from one reading of ``x``, for all its windows one row apart."""
    core.check_windows(range(2), size, len(x))
    block = lib.OBS_BLOCK
    stretches = -(-len(x) // size)
    tiles = -(-size // block)
    per_task = _ROWS_PER_TASK // block
    slides = np.empty((stretches - 1, tiles, 3))
    blocks = np.zeros((-(-len(x) // _ROWS_PER_TASK), per_task))
    column = core.column(x)
    buffers = (core.pointer(slides), core.pointer(blocks))

    def some(part: slice) -> None:
        lib.obs_walk_in_step(
            column, size, part.start, min(part.stop, tiles), origin, *buffers
        )

    threaded(some, _slices(tiles, 2 * per_task // stretches + 1), len(x))
    # Added in the order of `centred_sum`, so that the two agree to the bit.
    total = WindowedSum(sum(blocks.cumsum(axis=1)[:, -1].tolist()))
    firsts = np.add.outer(np.arange(stretches - 1) * size, np.arange(tiles) * block)
    lengths = np.minimum(np.minimum(size - firsts[0], block), len(x) - size - firsts)
    whole = size // block
    used = lengths > 0
    first = blocks.ravel()[:whole].sum() + centred_sum(x[whole * block : size], origin)
    total.size = size
    total.spread = None
    if math.isfinite(total):
        total.spread = _spread_of_slides(
            slides[used], lengths[used], float(first), size
        )
    return total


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
    state = _polynomial_state(leave, enter)
    return _slide(lib.obs_window_polynomial, state, x, starts, size, origin)


def window_polynomial_runs(
    x: Floats,
    count: int,
    size: int,
    origin: float,
    leave: Sequence[float],
    enter: Sequence[float],
) -> Floats:
    """Return the `spread` of runs of `window_polynomial`, for windows one row apart.

    A run is `RUN` of the first ``count`` windows; the last may be shorter.
    """
    core.check_windows(range(count), size, len(x))
    runs = -(-count // RUN)
    out = np.empty((runs, 2))
    step = _ROWS_PER_TASK // RUN

    def some(part: slice) -> None:
        state = _polynomial_state(leave, enter)
        places = range(runs)[part]
        for first in places[::step]:
            check_cancelled()
            stop = min(min(first + step, places.stop) * RUN, count)
            span = (first * RUN, stop - first * RUN)
            buffer = core.pointer(out[first:])
            lib.obs_window_polynomial_runs(
                core.column(x), *span, size, origin, state, buffer
            )

    # Each task starts by summing one window, so it must hold more than that.
    threaded(
        some, _slices(runs, max(int(core.SHARED_SPAN * size) // RUN + 1, step)), len(x)
    )
    return out


def _polynomial_state(leave: Sequence[float], enter: Sequence[float]) -> Any:
    fields = {"leave": list(leave), "enter": list(enter), "start": -1}
    return ffi.new("obs_polynomial_state *", fields)


def _slide(
    kernel: Any, state: Any, x: Floats, starts: Starts, size: int, origin: float
) -> Iterator[Floats]:
    core.check_windows(starts, size, len(x))
    column = core.column(x)
    for first in range(0, len(starts), CHUNK):
        check_cancelled()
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

    def some(part: slice) -> None:
        rows = core.pointer(values[part.start * size :])
        own = out[part]
        lib.obs_block_spreads(rows, len(own), size, core.pointer(own))

    threaded(some, _slices(len(out), _ROWS_PER_TASK // size + 1), len(values))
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
    listed = np.array(sizes, np.int64)
    step = _ROWS_PER_SUM // length + 1
    parts = []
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
