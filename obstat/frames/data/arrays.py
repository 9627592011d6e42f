"""What the shape of data without names says: samples, rows, or time along columns."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data.foreign import are_records
from obstat.frames.data.table import Table

# The names that xarray's users give to the axis along which a series runs.
DRAW_DIMENSIONS = (
    "draw",
    "draws",
    "step",
    "steps",
    "iteration",
    "iter",
    "sample",
    "time",
)

_FEW_ROWS = 10
_MOST_ENTRIES = 1 << 20
# Neighbours are plainly correlated past this many standard errors.
PLAIN = 5.0


def lengths_of_parts(data: Any) -> list[int] | None:
    """Return the length of each array in a list or a tuple, if it holds only such."""
    if not isinstance(data, list | tuple) or not data or are_records(data):
        return None
    lengths = []
    for part in data:
        if not isinstance(part, list | tuple | range) and not len(
            getattr(part, "shape", ())
        ):
            return None
        lengths.append(len(part))
    return lengths


def are_samples(data: Any, notes: Notes) -> bool:
    """Tell whether it is a tuple of samples, as SciPy takes, and not one of rows."""
    lengths = lengths_of_parts(data) if isinstance(data, tuple) else None
    if lengths is None:
        return False
    if len(set(lengths)) > 1 or len(lengths) <= lengths[0]:
        return True
    notes.warn(
        f"The tuple is read as {options.plural(len(lengths), 'row')}, since that is "
        "more than each holds. Pass rows as a list or an array; for samples, pass "
        "`paired` to obstat.bootstrap."
    )
    return False


def sample_names(samples: Any) -> list[str]:
    """Return the samples' own names if they differ, and otherwise y0, y1 and so on."""
    names = getattr(samples, "_fields", [getattr(s, "name", None) for s in samples])
    if all(isinstance(name, str) and name for name in names) and len({*names}) == len(
        names
    ):
        return list(names)
    return ["y"] if len(samples) == 1 else [f"y{j}" for j in range(len(samples))]


def side_by_side(samples: Any) -> Any:
    """Return samples of one length as the columns of a table."""
    if len(samples) == 1:
        return samples[0]
    lengths = [len(sample) for sample in samples]
    if len(set(lengths)) > 1:
        raise ObstatError(
            f"the samples have the lengths {options.listing(lengths)}, so their rows "
            "cannot be paired; for independent samples, use obstat.bootstrap with "
            "paired=False, or fit each alone"
        )
    columns = {}
    for name, sample in zip(sample_names(samples), samples, strict=True):
        table = Table(sample, arrays=True)
        for j, own in enumerate(table.names):
            key = (
                name
                if len(table.names) == 1
                else f"{name}[{own if hasattr(sample, 'columns') else j}]"
            )
            columns[key] = table.column(j).array
    indexes = [s.index for s in samples if isinstance(s, pd.Series | pd.DataFrame)]
    alike = indexes and all(index.equals(indexes[0]) for index in indexes)
    return pd.DataFrame(columns, indexes[0] if alike else None, copy=False)


def oriented(data: Any, notes: Notes) -> Any:
    """Return the data with a row for each observation, as far as its form tells."""
    if are_samples(data, notes):
        return side_by_side(data)
    dims = getattr(data, "dims", None)
    if isinstance(dims, tuple) and len(dims) == 1 and hasattr(data, "to_series"):
        index = data.indexes.get(dims[0])
        if isinstance(index, pd.MultiIndex):  # it may show chains, and their order
            return data.to_series()
    if isinstance(dims, tuple) and [d in DRAW_DIMENSIONS for d in dims] == [
        False,
        True,
    ]:
        notes.add(f"The rows run along the dimension `{dims[1]}`.")
        return data.transpose()
    return data


def review_shape(table: Table, in_time: bool, remedy: str, notes: Notes) -> None:
    """Warn if an array that is wider than it is long seems to be transposed."""
    rows = len(table)
    width = len(table.names)
    if not 1 < rows < width or table.names[-1] != f"y{width - 1}":
        return
    said = f"The array is read as {rows:,} rows of {width:,} variables"
    if rows < _FEW_ROWS:
        notes.warn(f"{said}. {remedy}")
    elif in_time and len(table.numeric()) == width:
        values = table.matrix(table.names)
        if neighbours(values.T) > PLAIN > neighbours(values):
            notes.warn(
                f"{said}, but neighbours are correlated along each row and not down "
                f"the columns. {remedy}"
            )


def neighbours(values: np.ndarray) -> float:
    """Return the z ratio of the correlation of each row of a matrix with the next.

    It holds however the columns depend on each other, since each pair of rows counts
    as one observation, or each pair of means of rows if that shows more.
    """
    z = values[: max(_MOST_ENTRIES // values.shape[1], 256), : _MOST_ENTRIES // 256]
    with np.errstate(all="ignore"):
        z = np.nan_to_num(z - z[:1], posinf=0, neginf=0)
        z = np.nan_to_num((z - z.mean(axis=0)) / np.abs(z).max(axis=0))
        ratios = [0.0]
        while len(z) > PLAIN**2:
            # Centring leaves each product this far below zero, on average.
            products = (z[1:] * z[:-1]).sum(axis=1) + np.square(z).sum() / len(z) / (
                len(z) - 1
            )
            ratios.append(
                float(np.nan_to_num(products.sum() / np.linalg.norm(products)))
            )
            z = z[: len(z) // 8 * 8].reshape(-1, 8, z.shape[1]).mean(axis=1)
    return max(ratios, key=abs)
