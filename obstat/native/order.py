"""Sliding order statistics."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from obstat.execution.cancellation import check_cancelled
from obstat.execution.threads import threaded
from obstat.native import core
from obstat.native.core import Floats, Starts, ffi, lib

# Shorter windows wander too far for a band to save anything.
_BANDED_SIZE = 1 << 11
_SHARED_SIZE = 1 << 15
_SEGMENTS_AT_ONCE = 16
# The kernel returns after about so many rows, so that Ctrl-C can stop it.
_ROWS_A_CALL = 1 << 23
_EVERYTHING = (-math.inf, math.inf)


def window_order(
    x: Floats,
    starts: Starts,
    size: int,
    k: int,
    origin: float,
    excess_weight: float = 0.0,
    sign: float = 1.0,
) -> Iterator[Floats]:
    """Yield ``v - origin + excess_weight * sum((y - v)+)`` for each window, in chunks.

    Here ``y = sign * x`` and ``v`` is its ``k``-th smallest in the window, from 0.
    """
    core.check_windows(starts, size, len(x))
    if not 0 <= k < size:
        raise IndexError(f"a window of {size} rows has no rank {k}")

    def one(segment: tuple[int, Starts]) -> Floats:
        first, part = segment
        rows = x[first : first + part[-1] + size]
        # A guessed band that misses costs time, never a wrong value.
        for band in (_guess_band(rows, size, k, sign), _EVERYTHING):
            out = _walk(rows, part, size, k, origin, excess_weight, sign, band)
            if out is not None:
                return out
        raise RuntimeError("the series changed while obstat was reading it")

    span = core.SHARED_SPAN if size >= _SHARED_SIZE else 4
    segments = core.segments(starts, size, span)
    while group := list(itertools.islice(segments, _SEGMENTS_AT_ONCE)):
        # A row costs ten times what it does in a sum.
        yield from threaded(one, group, 10 * sum(part[-1] + size for _, part in group))


def _guess_band(x: Floats, size: int, k: int, sign: float) -> tuple[float, float]:
    """Bracket every window's ``k``-th value, from the windows of a subsample."""
    if size < _BANDED_SIZE:
        return _EVERYTHING
    # Balances the subsample's sort against the band's; odd, to dodge common periods.
    stride = round(size ** (1 / 3)) | 1
    sample = x[::stride]
    few = size // stride
    share = (k + 0.5) / size
    margin = 4 * math.sqrt(few * share * (1 - share)) + 4
    views = np.lib.stride_tricks.sliding_window_view(sample, few)
    picked = np.sort(sign * views[np.linspace(0, len(views) - 1, 9).astype(int)])
    low = math.floor(share * few - margin)
    high = math.ceil(share * few + margin)
    return (
        picked[:, low].min() if low >= 0 else -math.inf,
        picked[:, high].max() if high < few else math.inf,
    )


def _walk(
    x: Floats,
    starts: Starts,
    size: int,
    k: int,
    origin: float,
    excess_weight: float,
    sign: float,
    limits: tuple[float, float],
) -> Floats | None:
    """Run the kernel on one segment; None if the band proves too narrow."""
    column = core.column(x)
    band = ffi.new("obs_band *", (sign, *limits))
    values = np.empty(len(x))
    values = values[: lib.obs_band_values(column, band, core.pointer(values))]
    check_cancelled()
    order = np.argsort(values)
    values = values[order]
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    band.count = len(values)
    band.sorted = core.pointer(values)
    band.rank = core.pointer(rank)
    work = np.zeros(lib.obs_order_words(len(values)), np.uint64)
    out = np.empty(len(starts))
    step = max(len(starts) * _ROWS_A_CALL // len(x), 1)
    for first in range(0, len(starts), step):
        check_cancelled()
        part = slice(first, first + step)
        if lib.obs_window_order(
            column,
            core.windows(starts[part], size),
            band,
            k,
            origin,
            excess_weight,
            core.pointer(work),
            core.pointer(out[part]),
        ):
            return None
    return out
