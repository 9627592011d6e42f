"""One column of any dtype as numbers or as a factor."""

import decimal
import numbers
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import plural, show
from obstat.frames.data import misread
from obstat.frames.data import text as texts
from obstat.frames.data.foreign import EXACT
from obstat.native import Floats, Ints

MAX_LEVELS = 2_000
_MANY_LEVELS = 100

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime64", "datetime", "date", "time", "period"}
_DURATIONS = {"timedelta64", "timedelta"}


def row_name(index: pd.Index, place: int) -> str:
    """Name a row by its label."""
    label = index[place]
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        label = label.date()
    return f"row {show(label) if isinstance(label, str) else label}"


def span_name(index: pd.Index, places: range) -> str:
    """Name a run of rows by its first and last labels."""
    first, last = (
        row_name(index, place).removeprefix("row ") for place in (places[0], places[-1])
    )
    return f"rows {first} to {last}"


def bad_rows(name: str, values: pd.Series, bad: Any, what: str) -> str:
    """Say how many rows hold ``what``, and show the first."""
    first = int(np.argmax(bad))
    return (
        f"`{name}` holds {what} in {np.count_nonzero(bad):,} of "
        f"{plural(len(values), 'row')} (first: {row_name(values.index, first)}, "
        f"{show(values.iloc[first])})"
    )


def kind_of(values: pd.Series) -> str:
    """Return "number", "boolean", "time", "duration", "complex" or "label"."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "label"
    if isinstance(dtype, pd.PeriodDtype):
        return "time"
    kinds = {"b": "boolean", "M": "time", "m": "duration", "c": "complex"}
    if dtype.kind in kinds:
        return kinds[dtype.kind]
    if types.is_numeric_dtype(dtype):
        return "number"
    if not types.is_object_dtype(dtype):
        return "label"
    present = values.dropna()
    held = types.infer_dtype(present)
    if held in _TIMES | _DURATIONS:
        return "time" if held in _TIMES else "duration"
    if held == "boolean":
        return held
    mixed = held.startswith("mixed") and all(map(_is_real, present))
    return "number" if held in _NUMBERS or mixed else "label"


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal | np.bool_)


def _floats(values: pd.Series, name: str) -> Floats:
    if values.dtype == np.float64:
        return np.require(values.to_numpy(), requirements="A")
    try:
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            return values.to_numpy().astype(np.float64)
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    except OverflowError:
        raise ObstatError(
            f"`{name}` holds a number too large for a float; rescale it"
        ) from None


def for_expression(values: pd.Series, name: str) -> pd.Series:
    """Give a column a NumPy type where one holds it exactly: NaN, not pandas' NA."""
    kind = kind_of(values)
    if kind == "boolean" and values.dtype != np.bool_:
        return values.astype("boolean" if values.isna().any() else bool)
    if isinstance(values.dtype, pd.SparseDtype) and kind == "number":
        values = values.sparse.to_dense()
    if kind != "number" or values.dtype in (np.float64, np.float32, np.int64):
        return values
    whole = as_integers(values)
    if whole is not None and (not whole.hasnans or is_large(whole)):
        return whole
    floats = pd.Series(_floats(values, name), values.index, name=name, copy=False)
    own = getattr(values.dtype, "numpy_dtype", values.dtype)
    return floats.astype(own) if getattr(own, "kind", "") == "f" else floats


def as_integers(values: pd.Series) -> pd.Series | None:
    """Return whole numbers in 64 bits, or None if the column holds other things."""
    if values.dtype.kind not in "iu" and not (
        values.dtype == object and types.infer_dtype(values.dropna()) == "integer"
    ):
        return None
    present = values.dropna()
    low, high = (int(present.min()), int(present.max())) if len(present) else (0, 0)
    if low < -(2**63) or high >= (2**63 if low < 0 else 2**64):
        return None
    kind = "UInt64" if high >= 2**63 else "Int64"
    return values.astype(kind if len(present) < len(values) else kind.lower())


def is_large(whole: Any) -> bool:
    """Tell whether a float64 would round any of these whole numbers."""
    return bool(np.any(whole > EXACT) or np.any(whole < -EXACT))


def as_numbers(values: pd.Series, name: str, notes: Notes | None = None) -> Floats:
    """Return float64 values with NaN where missing; float64 is not copied.

    Text with one reading is read if there are ``notes`` in which to say so.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    kind = kind_of(values)
    if kind in ("number", "boolean"):
        return _floats(values, name)
    if kind != "label":
        raise _not_a_number(values, name, kind)
    if notes and (read := texts.read_numbers(values, name, notes)) is not None:
        return read
    present = values.notna().to_numpy()
    text = present & ~np.fromiter(map(_is_real, values), bool, len(values))
    if not text.any():
        return np.full(len(values), np.nan)
    # Point at the entry that kept the column from being read as numbers.
    unreadable = text & _unreadable(values)
    raise ObstatError(
        bad_rows(name, values, unreadable if unreadable.any() else text, "text")
        + "; convert it with pandas.to_numeric"
        + (
            cause(values, name)
            or (
                " or, for labels, compare it with one"
                if unreadable[present].all()
                else ""
            )
        )
    )


def _unreadable(values: pd.Series) -> Any:
    return pd.to_numeric(values.astype(str), errors="coerce").isna().to_numpy()


def _not_a_number(values: pd.Series, name: str, kind: str) -> ObstatError:
    what, remedy = {
        "time": (
            "dates",
            "make it a number, as in I((date - date.min()).dt.days)",
        ),
        "duration": ("durations", "make it a number with .dt.total_seconds()"),
        "complex": ("complex numbers", "take its real part or its modulus"),
    }[kind]
    return ObstatError(f"{bad_rows(name, values, values.notna(), what)}; {remedy}")


def flattened(lists: pd.Series, name: str) -> tuple[Floats, Ints]:
    """Return the numbers in a column of lists, and the place of the row of each."""
    present = lists.notna().to_numpy()
    is_list = np.fromiter(
        (isinstance(c, list | tuple | np.ndarray) for c in lists), bool
    )
    if (present & ~is_list).any():
        raise ObstatError(
            bad_rows(name, lists, present & ~is_list, "no list")
            + "; give each row one list of event times, empty where there were none"
        )
    lengths = [
        len(c) if listed else 0 for c, listed in zip(lists, is_list, strict=True)
    ]
    owners = np.repeat(np.arange(len(lists)), lengths)
    items = [item for cell in lists[is_list] for item in cell]
    inner = pd.Series(items, lists.index.take(owners), dtype=None if items else float)
    values = as_numbers(inner, name)
    if not np.isfinite(values).all():
        where = bad_rows(name, inner, ~np.isfinite(values), "no finite time")
        raise ObstatError(f"{where}; remove such entries from the lists")
    return values, owners


def refuse_infinities(values: Floats, name: str, index: pd.Index) -> None:
    """Raise if any value is infinite."""
    infinite = np.isinf(values)
    if infinite.any():
        raise ObstatError(
            bad_rows(name, pd.Series(values, index), infinite, "an infinity")
            + "; correct those rows, or set them to NaN to drop them"
        )


def used_levels(factor: pd.Categorical) -> pd.Categorical:
    """Return a new factor without unused levels; pandas sorts to find them."""
    counts = np.bincount(
        factor.codes.astype(np.intp) + 1, minlength=len(factor.categories) + 1
    )
    return factor[:] if counts[1:].all() else factor.remove_unused_categories()


def as_factor(
    values: pd.Series, name: str, levels: Any = None, asked: bool = False
) -> pd.Categorical:
    """Return the column as a categorical; ``asked`` means that the user wrote C()."""
    if kind_of(values) == "boolean":
        values = values.astype("boolean").astype(object)
    try:
        factor = used_levels(pd.Categorical(values))
    except TypeError as error:
        raise ObstatError(
            f"`{name}` cannot serve as a factor ({error}); give each row one label"
        ) from None
    if not asked:
        _refuse_stray_text(factor, values, name)
    if len(factor.categories) > MAX_LEVELS:
        raise ObstatError(
            f"`{name}` has {len(factor.categories):,} levels and the limit is "
            f"{MAX_LEVELS:,}; pool its levels, or convert it to a number"
        )
    if levels is None:
        return factor
    levels = list(dict.fromkeys(levels))
    stray = values.notna().to_numpy() & ~values.isin(levels).to_numpy()
    if stray.any():
        where = bad_rows(name, values, stray, "a value not among its `levels`")
        raise ObstatError(f"{where}; add it to them")
    return factor.set_categories(levels)


def looks_numeric(values: pd.Series) -> bool:
    """Tell whether a column of labels is most likely numbers that arrived as text."""
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    try:
        levels = pd.Index(np.asarray(values.dropna().unique()))
    except TypeError:
        return False
    if levels.dtype.kind not in "OU" or (declared and len(levels) < _MANY_LEVELS):
        return False
    return misread.is_numeric([str(level) for level in levels[:10_000]])


def _refuse_stray_text(factor: pd.Categorical, values: pd.Series, name: str) -> None:
    """Keep numbers or dates that arrived as text from becoming a dummy per value."""
    levels = factor.categories
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    if levels.dtype.kind not in "OU":
        return
    if looks_numeric(pd.Series(levels, dtype="category" if declared else object)):
        unreadable = values.notna().to_numpy() & _unreadable(values)
        bad = unreadable if unreadable.any() else values.notna().to_numpy()
        raise ObstatError(
            f"{bad_rows(name, values, bad, 'text')} but looks numeric; convert it "
            f"with pandas.to_numeric, or wrap it in C() to make it a factor"
            + cause(values, name)
        )
    if not declared and MAX_LEVELS >= len(levels) > max(
        _MANY_LEVELS, 0.6 * len(values)
    ):
        raise ObstatError(
            f"`{name}` holds {len(levels):,} different texts in "
            f"{plural(len(values), 'row')} (such as {show(levels[0])}), each of which "
            "would get a dummy; convert it to numbers or leave it out, or wrap it in "
            "C() to make it a factor"
        )


def cause(values: pd.Series, name: str) -> str:
    """Return a sentence to end a message, on why numbers arrived as text."""
    found = misread.why_text(values.astype(object), name)
    return found and f". {found}"
