"""Any table or array as a pandas frame whose columns can be found by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames import misread, options


class Table:
    """The user's data, which is read and never written."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = [str(label) for label in frame.columns]
        self._places: dict[str, int | None] = {}
        for place, name in enumerate(self.names):
            self._places[name] = None if name in self._places else place

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, name: str) -> pd.Series:
        return _decoded(self.frame.iloc[:, self.place(name)])

    def place(self, name: str) -> int:
        """Return the position of the one column of this name."""
        if name not in self._places:
            raise self.unknown(name)
        place = self._places[name]
        if place is None:
            raise ObstatError(
                f"the data has {self.names.count(name)} columns named `{name}`; "
                "rename or drop all but one"
            )
        return place

    def blank(self, places: Any) -> Any:
        """Tell which of these rows have no value at all."""
        return self.frame.iloc[places].isna().all(axis=1).to_numpy()

    def unknown(self, name: str) -> ObstatError:
        """Return the error for a name that is not a column."""
        guess = options.nearest(name, self.names)
        if name in self.frame.index.names:
            remedy = "it is in the index: call reset_index() first"
        elif cause := misread.why_absent(self.frame, name):
            remedy = cause
        elif guess is not None:
            remedy = f"did you mean {guess!r}?"
            if not guess.isidentifier():
                remedy += " In a formula, put such a name between backticks"
        else:
            remedy = f"its columns are {options.listing(self.names) or 'none'}"
        return ObstatError(f"the data has no column `{name}`; {remedy}")


def _decoded(values: pd.Series) -> pd.Series:
    """Undo Arrow's dictionary coding, whose order is mere chance unless declared."""
    kind = getattr(values.dtype, "pyarrow_dtype", None)
    if kind is None or not hasattr(kind, "index_type"):
        return values
    if kind.ordered:
        factor = values.array.__arrow_array__().to_pandas().array
        return pd.Series(factor, values.index, name=values.name)
    return values.astype(pd.ArrowDtype(kind.value_type))


def is_partitioned(data: Any) -> bool:
    """Tell whether it is a Dask frame, series or array, without importing Dask."""
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "npartitions")


def as_table(data: Any, arrays: bool = False) -> Table:
    """Wrap a frame, a dict of columns, a record array or a Polars or Arrow table.

    With ``arrays``, a plain vector or matrix will do too. Nothing is copied that
    pandas can share.
    """
    if is_partitioned(data):
        raise ObstatError(
            "only ci(), for means and least squares, and lrvar() read Dask data "
            "without collecting it; pass the columns that are needed in memory, as "
            "with data[['y', 'x']].compute()"
        )
    if hasattr(type(data), "collect") and hasattr(type(data), "collect_schema"):
        raise ObstatError("the data is a Polars query; pass data.collect()")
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
        raise options.refuse("data", wanted, data, remedy * isinstance(data, str))
    if cause := misread.unsplit(frame):
        raise ObstatError(cause)
    return Table(frame)


def _named(data: Any) -> pd.DataFrame | None:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else data.name)
    if isinstance(data, Mapping):
        columns = dict(data)
    elif isinstance(data, np.ndarray):
        if data.dtype.names is None:
            return None
        columns = {name: data[name] for name in data.dtype.names}
    elif hasattr(data, "column_names"):
        return data.to_pandas()
    elif hasattr(data, "get_columns"):
        columns = {column.name: _from_polars(column) for column in data.get_columns()}
    else:
        return None
    return pd.DataFrame({k: _native(v) for k, v in columns.items()}, copy=False)


def _from_polars(column: Any) -> Any:
    # Polars' own to_pandas needs pyarrow, which its users may not have.
    if hasattr(column.dtype, "categories") and str(column.dtype).startswith("Enum"):
        return pd.Categorical(column.to_numpy(), column.dtype.categories.to_list())
    return column.to_numpy()


def _native(values: Any) -> Any:
    """Swap foreign byte order, on which most of pandas fails."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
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
