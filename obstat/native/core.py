"""Load the extension and describe arrays to it.

The checks here guard C against a mistake in obstat; users' input is checked in
``obstat.frames``.
"""

import bisect
import importlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Starts: TypeAlias = range | Ints

INTERFACE = 13

#: The `segments` of this span are two at the default batch size, for two threads.
SHARED_SPAN = 1.5

_SEGMENT_ROWS = 1 << 14
_REBUILD = "rebuild it with `python -m pip install .` in the obstat source folder"
_POINTERS = {
    np.dtype(np.float64): "double[]",
    np.dtype(np.int64): "int64_t[]",
    np.dtype(np.uint16): "uint16_t[]",
    np.dtype(np.uint64): "uint64_t[]",
}


def _load() -> tuple[Any, Any]:
    try:
        module = importlib.import_module("_obstat_native")
    except ImportError as error:
        raise ImportError(
            f"obstat's C core cannot be loaded ({error}); {_REBUILD}"
        ) from None
    if module.lib.OBSTAT_INTERFACE != INTERFACE:
        raise ImportError(
            f"obstat's C core has interface {module.lib.OBSTAT_INTERFACE}, but this "
            f"Python code needs interface {INTERFACE}; {_REBUILD}"
        )
    return module.ffi, module.lib


ffi, lib = _load()


def pointer(array: NDArray[Any]) -> Any:
    """Point at a contiguous array; cffi refuses to pass it as another type."""
    return ffi.from_buffer(_POINTERS[array.dtype], array)


def column(x: Floats) -> Any:
    """Describe a float64 vector of any stride, which the caller keeps alive."""
    if x.dtype != np.float64 or x.ndim != 1 or not x.flags.aligned:
        raise TypeError(f"C needs an aligned float64 vector, not {x.dtype}{x.shape}")
    data = ffi.cast("double *", x.ctypes.data)
    return ffi.new("obs_column *", (data, len(x), x.strides[0] // x.itemsize))


def check_windows(starts: Starts, size: int, rows: int) -> None:
    """Refuse windows that would take C outside a column of ``rows`` rows."""
    if isinstance(starts, range):
        ordered = starts.step > 0
    else:
        ordered = bool((starts[1:] >= starts[:-1]).all())
    inside = len(starts) > 0 and starts[0] >= 0 and int(starts[-1]) + size <= rows
    if not (ordered and inside and size >= 1):
        raise IndexError(f"windows of {size} rows do not fit in order in {rows} rows")


def windows(starts: Starts, size: int) -> Any:
    """Describe windows that passed `check_windows`; the caller keeps them alive."""
    if isinstance(starts, range):
        fields = (starts.start, starts.step, ffi.NULL)
    else:
        fields = (0, 0, pointer(starts))
    return ffi.new("obs_windows *", (size, len(starts), *fields))


def segments(
    starts: Starts, size: int, span: float = 4
) -> Iterator[tuple[int, Starts]]:
    """Group windows that start within ``span`` sizes, so that small ones stay in cache.

    Yields each group's first row, and its starts counted from there.
    """
    extent = max(_SEGMENT_ROWS, int(span * size) + 4)
    done = 0
    while done < len(starts):
        first = int(starts[done])
        part = starts[done : bisect.bisect_left(starts, first + extent, done)]
        if isinstance(part, range):
            yield first, range(0, part.stop - first, part.step)
        else:
            yield first, part - first
        done += len(part)
