"""One chunk of a stream's draws, as a clean array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns
from obstat.frames.data.foreign import are_records
from obstat.frames.data.table import Table, as_table
from obstat.native import Floats

MAX_COLUMNS = 2_000


def check_names(names: Any) -> tuple[str, ...]:
    """Return the names of a stream's columns."""
    listed = [names] if isinstance(names, str) else names
    if (
        isinstance(listed, list | tuple | pd.Index | np.ndarray)
        and np.ndim(np.array(listed, object)) == 1
    ):
        strings = all(isinstance(name, str) for name in listed)
        if (
            strings
            and 1 <= len(listed) <= MAX_COLUMNS
            and len(set(listed)) == len(listed)
        ):
            return tuple(map(str, listed))
    raise options.refuse(
        "names", f"a name, or a list of up to {MAX_COLUMNS:,} different ones", names
    )


def table_of(chunk: Any, names: tuple[str, ...] = ()) -> tuple[Table, bool]:
    """Return a chunk as a table, and whether its columns are named.

    Named tuples go by their places if their fields are not the stream's ``names``.
    """
    if are_records([chunk]) and not isinstance(chunk, Mapping):
        chunk = [chunk]
    if are_records(chunk):
        table = as_table(chunk)
        by_place = isinstance(chunk[0], tuple) and not {*names} <= {*table.names}
        return table, not by_place
    if (
        isinstance(chunk, pd.Series)
        and len(chunk)
        and all(isinstance(n, str) for n in chunk.index)
    ):
        chunk = chunk.to_dict()
    if isinstance(chunk, Mapping) and all(map(np.isscalar, chunk.values())):
        chunk = {name: [value] for name, value in chunk.items()}
    if np.isscalar(chunk) and not isinstance(chunk, str):
        chunk = [chunk]
    bare = isinstance(chunk, list | tuple | range | pd.Series | np.ndarray)
    if isinstance(chunk, np.ndarray):
        bare = chunk.dtype.names is None
        chunk = np.atleast_1d(chunk)
    if isinstance(chunk, pd.DataFrame):
        bare = isinstance(chunk.columns, pd.RangeIndex)
    return as_table(chunk, arrays=True), not bare


def read_chunk(chunk: Any, names: tuple[str, ...]) -> Floats:
    """Return finite values as (columns, draws), which may be a view of the chunk."""
    if isinstance(chunk, float) or (
        type(chunk) is np.ndarray and chunk.dtype.kind in "biuf"
    ):
        values = np.asarray(chunk, np.float64)
        if values.ndim < 2 and (len(names) == 1 or values.size == len(names)):
            values = values.reshape(-1, len(names))
        if values.shape[1:] == (len(names),) and _all_finite(values):
            return values.T
    table, named = table_of(chunk, names)
    if len(table) == 0:
        return np.empty((len(names), 0))
    if named:
        table.resolve(names)
        series = [table[name] for name in names]
    else:
        frame = table.to_pandas()
        if frame.shape == (len(names), 1) and getattr(chunk, "ndim", 1) == 1:
            frame = frame.T.set_axis([0])
        if frame.shape[1] != len(names):
            raise ObstatError(
                f"the chunk has shape {frame.shape}, but the stream has "
                f"{options.plural(len(names), 'column')} ({options.listing(names)}); "
                "give it a row for each draw"
            )
        series = [frame.iloc[:, j] for j in range(len(names))]
    out = np.empty((len(names), len(series[0])))
    for j, (name, column) in enumerate(zip(names, series, strict=True)):
        out[j] = columns.as_numbers(column, name, table.notes)
        if not _all_finite(out[j]):
            where = columns.bad_rows(
                name, column, ~np.isfinite(out[j]), "no finite number"
            )
            raise ObstatError(
                f"{where}; the chunk was not added, so correct or drop those rows and "
                "send it again"
            )
    return out


def _all_finite(values: Floats) -> bool:
    """Tell without a mask the size of the values."""
    return bool(np.isfinite([values.min(initial=0), values.max(initial=0)]).all())
