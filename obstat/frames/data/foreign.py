"""The one way in: any frame or array, as pandas columns of the same types.

A column is converted when it is first read, so one that is not used costs nothing and
cannot fail.
"""

import dataclasses
import sys
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.native import Floats, Ints

#: A float64 holds every whole number up to this size.
EXACT = 2**53
_FRAME_LIBRARIES = ("cudf", "modin", "narwhals", "polars", "pyarrow")


class PandasFrame:
    """The ``labels`` of the columns, the ``index`` of the rows, and each column."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self.labels = frame.columns
        self.index = frame.index
        if _is_swapped(self.index):
            self.index = pd.Index(_native(self.index.values), name=self.index.name)
            self._frame = frame.set_axis(self.index)

    def column(self, place: int, rows: Ints | None) -> pd.Series:
        """Return a column, on some rows or on all."""
        values = self._frame.iloc[:, place]
        if _is_swapped(values):
            chosen = slice(None) if rows is None else rows
            return pd.Series(_native(values.values[chosen]), self.index[chosen])
        return _from_arrow_backed(values if rows is None else values.take(rows))

    def numeric(self) -> list[bool]:
        """Tell which columns are plain integers or floats."""
        return [getattr(dtype, "kind", "O") in "iuf" for dtype in self._frame.dtypes]

    def matrix(self, places: Sequence[int]) -> Floats:
        """Return such columns at once, with NaN where missing; never write to it."""
        dtypes = set(self._frame.dtypes)
        if any(map(_is_swapped_dtype, dtypes)):
            each = [self.column(j, None).astype(np.float64) for j in places]
            return np.column_stack(each)
        if dtypes == {np.dtype(np.float64)} and list(places) == [
            *range(len(self.labels))
        ]:
            whole = self._frame.to_numpy().view()
            whole.flags.writeable = False
            return whole
        return self._frame.iloc[:, places].to_numpy(np.float64, na_value=np.nan)

    def copy(self) -> "PandasFrame":
        """Return a frame that later changes to this one do not reach."""
        return PandasFrame(self._frame.copy())


class ForeignFrame:
    """The same for a frame that narwhals reads, such as Polars' or Arrow's."""

    def __init__(self, frame: Any, labels: Sequence[str], index: pd.Index) -> None:
        self._frame = frame
        self.labels = labels
        self.index = index

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self._frame.to_native(), self.labels, self.index)

    def column(self, place: int, rows: Ints | None) -> pd.Series:
        """Return a column, on some rows or on all."""
        values = self._frame[:, place]
        if rows is None:
            return _from_narwhals(values).set_axis(self.index)
        return _from_narwhals(values[rows]).set_axis(self.index[rows])

    def numeric(self) -> list[bool]:
        """Tell which columns are plain integers or floats."""
        return [
            dtype.is_float() or (dtype.is_integer() and "128" not in str(dtype))
            for dtype in self._frame.schema.values()
        ]

    def matrix(self, places: Sequence[int]) -> Floats:
        """Return such columns at once, with NaN where missing."""
        return np.asarray(self._frame[:, list(places)].to_numpy(), np.float64)

    def copy(self) -> "ForeignFrame":
        """Return a frame that later changes to this one do not reach."""
        return ForeignFrame(self._frame.clone(), self.labels, self.index)


def _reopened(native: Any, labels: Sequence[str], index: pd.Index) -> ForeignFrame:
    import narwhals.stable.v1 as nw

    return ForeignFrame(nw.from_native(native), labels, index)


def is_partitioned(data: Any) -> bool:
    """Tell whether it is a Dask frame, series or array, without importing Dask."""
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "npartitions")


def as_frame(data: Any, arrays: bool) -> PandasFrame | ForeignFrame:
    """Wrap a frame, a dict of columns or a record array; with ``arrays``, any array."""
    if is_partitioned(data):
        raise ObstatError(
            "only ci(), bootstrap() and lrvar() read Dask data without collecting "
            "it; pass the columns that are needed in memory, as "
            "with data[['y', 'x']].compute()"
        )
    if hasattr(type(data), "collect") and hasattr(type(data), "collect_schema"):
        raise ObstatError("the data is a Polars query; pass data.collect()")
    if (foreign := _foreign_frame(data)) is not None:
        return foreign
    try:
        frame = _named(data)
        if frame is None and arrays:
            frame = _unnamed(data)
    except (OverflowError, TypeError, ValueError) as error:
        raise ObstatError(
            f"the data cannot be read as a table ({error}); pass columns of one "
            "length, as in a pandas DataFrame"
        ) from None
    if frame is None:
        wanted = "a DataFrame or a dict of columns"
        if arrays:
            wanted = "an array, a Series, " + wanted
        remedy = "read the file first, as with pandas.read_csv"
        raise options.refuse("data", wanted, data, remedy if type(data) is str else "")
    return PandasFrame(frame)


def as_vector(values: Any) -> Any:
    """Return one column in a form that pandas takes with no loss.

    A foreign Series becomes a pandas array, which has no index to align. What is not a
    column is returned as it is.
    """
    if isinstance(values, pd.Series):
        if _is_swapped(values):
            return pd.Series(_native(values.values), values.index, name=values.name)
        return _from_arrow_backed(values)
    is_masked = isinstance(values, np.ma.MaskedArray) and values.ndim == 1
    if is_masked and values.dtype.kind in "iu":
        return pd.arrays.IntegerArray(_native(values.data), np.ma.getmaskarray(values))
    if isinstance(values, np.ndarray):
        return _native(values)
    if isinstance(values, list | tuple):
        return _from_list(values)
    if _library(values) in _FRAME_LIBRARIES:
        import narwhals.stable.v1 as nw

        if _library(values) == "pyarrow" and hasattr(values, "is_null"):
            values = sys.modules["pyarrow"].chunked_array(
                getattr(values, "chunks", [values])
            )
        wrapped = nw.from_native(values, allow_series=True, pass_through=True)
        if isinstance(wrapped, nw.Series):
            return _from_narwhals(wrapped).array
    return values


def _library(thing: Any) -> str:
    modules = (kind.__module__.partition(".")[0] for kind in type(thing).__mro__)
    return next((module for module in modules if module in _FRAME_LIBRARIES), "")


def _foreign_frame(data: Any) -> ForeignFrame | None:
    if not _library(data):
        return None
    import narwhals.stable.v1 as nw

    labels = None
    index = None
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        data, labels, index = _without_pandas_index(sys.modules["pyarrow"].table(data))
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return None
    index = pd.RangeIndex(len(frame)) if index is None else index
    return ForeignFrame(frame, labels or frame.columns, index)


def _without_pandas_index(table: Any) -> tuple[Any, list[str], pd.Index | None]:
    """Take out the index that an Arrow table keeps of the pandas frame it was."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = table.column_names
    index = None
    levels = [name for name in stored if name in names]
    if stored:
        index = table.select(levels).to_pandas().index
        index = index if len(index) == len(table) else None
    table = table.select([j for j, name in enumerate(names) if name not in levels])
    # Arrow lets names repeat, and narwhals does not.
    numbers = list(map(str, range(table.num_columns)))
    return table.rename_columns(numbers), table.column_names, index


def _from_narwhals(values: Any) -> pd.Series:
    import narwhals.stable.v1 as nw

    dtype = values.dtype
    if dtype.is_integer() and "128" not in str(dtype):
        if not values.null_count():
            return pd.Series(values.to_numpy(), copy=False)
        whole = values.fill_null(0).to_numpy()
        absent = values.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(whole, absent))
    if not values.implementation.is_polars():
        # narwhals' own to_pandas would drop Arrow's time zones.
        own = values.to_native()
        read = (own if hasattr(own, "to_pandas") else values).to_pandas()
        return read.reset_index(drop=True)
    # Polars' own to_pandas needs pyarrow, which its users may not have.
    if dtype == nw.Datetime and dtype.time_zone:
        utc = pd.Series(values.to_numpy()).dt.tz_localize("UTC")
        return utc.dt.tz_convert(dtype.time_zone)
    if dtype == nw.Enum:
        # Older versions of narwhals cannot read these from Polars 2.
        levels = values.to_native().dtype.categories.to_list()
        return pd.Series(pd.Categorical(values.to_numpy(), levels, ordered=True))
    flat = (nw.String, nw.Boolean, nw.Categorical, nw.Date, nw.Datetime, nw.Duration)
    if dtype.is_float() or dtype in flat:
        return pd.Series(values.to_numpy(), copy=False)
    return pd.Series(values.to_list(), dtype=object)


def _from_arrow_backed(values: pd.Series) -> pd.Series:
    """Give pandas' Arrow-backed times and dictionaries their usual types."""
    kind = getattr(values.dtype, "pyarrow_dtype", None)
    if kind is None:
        return values
    if hasattr(kind, "tz") or getattr(kind, "ordered", False):
        converted = values.array.__arrow_array__().to_pandas().array
        return pd.Series(converted, values.index, name=values.name)
    # The order of a dictionary is mere chance unless it was declared.
    coded = hasattr(kind, "index_type")
    return values.astype(pd.ArrowDtype(kind.value_type)) if coded else values


def _from_list(values: Sequence[Any]) -> Any:
    """Keep large whole numbers beside a None, where pandas would make floats."""
    first = next((value for value in values if value is not None), None)
    if type(first) is int and any(value is None for value in values):
        present = [value for value in values if value is not None]
        if all(type(v) is int for v in present) and max(map(abs, present)) > EXACT:
            return np.array(values, object)
    return values


def are_records(data: Any) -> bool:
    """Tell whether it is a list of rows that name their values, as dicts do."""
    if not isinstance(data, list | tuple | deque) or hasattr(data, "_fields"):
        return False
    first = _fields(data[0]) if data else None
    # Dicts of arrays are a sampler's chains.
    return first is not None and not all(
        isinstance(value, list) or getattr(value, "ndim", 0) for value in first.values()
    )


def _fields(row: Any) -> Mapping[Any, Any] | None:
    if isinstance(row, Mapping):
        return row
    if dataclasses.is_dataclass(row):
        return {
            field.name: getattr(row, field.name) for field in dataclasses.fields(row)
        }
    return row._asdict() if hasattr(row, "_asdict") else None


def _columns_of(records: Sequence[Any]) -> dict[Any, list[Any]]:
    """Return each field's values by its name, with None where a row lacks it."""
    rows = []
    for place, record in enumerate(records):
        if (fields := _fields(record)) is None:
            raise ValueError(
                f"row {place} is {options.show(record)}, which has no names"
            )
        rows.append(fields)
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _named(data: Any) -> pd.DataFrame | None:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else data.name)
    if isinstance(data, Mapping):
        columns = dict(data)
    elif are_records(data):
        columns = _columns_of(data)
    elif isinstance(data, np.ndarray) and data.dtype.names is not None:
        columns = {name: data[name] for name in data.dtype.names}
    elif hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    else:
        return None
    for name, values in columns.items():
        nested = isinstance(values, np.ndarray) and values.ndim > 1
        columns[name] = list(values) if nested else as_vector(values)
    return pd.DataFrame(columns, copy=False)


def _is_swapped_dtype(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _is_swapped(values: Any) -> bool:
    return _is_swapped_dtype(values.dtype)


def _native(values: Any) -> Any:
    """Swap foreign byte order, on which most of pandas fails."""
    if _is_swapped(values):
        return values.astype(values.dtype.newbyteorder("="))
    return values


def _unnamed(data: Any) -> pd.DataFrame | None:
    if isinstance(data, list | tuple | range):
        # Through pandas, so that one stray string does not turn all into text.
        lengths = {
            len(row) for row in data if isinstance(row, list | tuple | np.ndarray)
        }
        frame = (
            pd.Series(data).to_frame("y")
            if len(lengths) > 1
            else pd.DataFrame(list(data))
        )
    elif isinstance(vector := as_vector(data), pd.api.extensions.ExtensionArray):
        frame = pd.DataFrame({0: vector}, columns=pd.RangeIndex(1), copy=False)
    elif hasattr(data, "__array__"):
        array = data if isinstance(data, np.ndarray) else np.asarray(data)
        if array.ndim not in (1, 2):
            raise ValueError(f"it has shape {array.shape}")
        frame = pd.DataFrame(_native(array), copy=False)
    else:
        return None
    if isinstance(frame.columns, pd.RangeIndex):
        name = getattr(data, "name", None) or "y"
        width = frame.shape[1]
        frame.columns = [name] if width == 1 else [f"y{i}" for i in range(width)]
    return frame
