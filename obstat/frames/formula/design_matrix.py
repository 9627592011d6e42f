"""The design matrix, coded by patsy from factors that are already clean."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from obstat.errors import ObstatError
from obstat.frames.arguments.options import show
from obstat.frames.data import columns, text
from obstat.frames.formula import patsy_internals
from obstat.frames.formula.evaluation import FactorValue
from obstat.native import Floats

MAX_COLUMNS = 50_000
MAX_ENTRIES = 2_000_000_000

Design: TypeAlias = tuple[Floats, tuple[str, ...], tuple[int, ...]]


def as_regressor(value: FactorValue) -> Floats | pd.Categorical:
    """Return a factor's value as a matrix of numbers or as a categorical."""
    first = value.parts[0]
    name = value.name
    if value.coding is not None:
        factor = columns.as_factor(first, name, value.coding.levels, asked=True)
        levels = factor.categories
        if (
            levels.dtype.kind == "f"
            and (levels % 1 == 0).all()
            and not columns.is_large(levels)
        ):
            # A missing value makes floats of whole numbers; labels read better whole.
            factor = factor.rename_categories(levels.astype(np.int64))
        return factor
    if len(value.parts) == 1 and columns.kind_of(first) in ("label", "boolean"):
        if value.notes and columns.looks_numeric(first):
            read = text.read_numbers(first, name, value.notes, codes=False)
            if read is not None:
                return as_matrix(replace(value, parts=[pd.Series(read, first.index)]))
        return columns.as_factor(first, name)
    return as_matrix(value)


def as_matrix(value: FactorValue) -> Floats:
    """Return a factor's value as numbers, which may be missing but not infinite."""
    numbers = [
        columns.as_numbers(part, value.name, value.notes) for part in value.parts
    ]
    for column in numbers:
        columns.refuse_infinities(column, value.name, value.parts[0].index)
    return numbers[0][:, None] if len(numbers) == 1 else np.column_stack(numbers)


def design_matrix(
    codes: Sequence[Sequence[str]],
    evaluated: Mapping[str, FactorValue],
    factors: Mapping[str, Floats | pd.Categorical],
    rows: int,
    all_levels: bool = False,
) -> Design:
    """Return the matrix, its columns' names and the term of each column.

    Each term is the ``codes`` of its factors, whose values name them in ``factors``.
    Unused levels get a column only on request.
    """
    terms = [[evaluated[code].name for code in term] for term in codes]
    contrasts = {v.name: v.coding.contrast for v in evaluated.values() if v.coding}
    data = {
        name: _coded(
            values if all_levels else trimmed(name, values), contrasts.get(name)
        )
        for name, values in factors.items()
    }
    _check_size(terms, data, rows)
    plain = all(isinstance(v, np.ndarray) and v.shape[1] == 1 for v in data.values())
    with np.errstate(over="ignore", invalid="ignore"):
        matrix, names, owners = (
            _products(terms, data, rows) if plain else _by_kind(terms, data, rows)
        )
    overflowed = ~np.isfinite(matrix).all(axis=0)
    if overflowed.any():
        name = names[int(np.argmax(overflowed))]
        raise ObstatError(f"`{name}` is too large for a float; rescale its columns")
    return matrix, names, owners


def _products(
    terms: Sequence[Sequence[str]], data: Mapping[str, Floats], rows: int
) -> Design:
    """Multiply plain numeric columns, which need no coding and so no patsy."""
    matrix = np.ones((rows, len(terms)), order="F")
    for place, term in enumerate(terms):
        for name in term:
            matrix[:, place] *= data[name][:, 0]
    names = tuple(":".join(term) or "Intercept" for term in terms)
    return matrix, names, tuple(range(len(terms)))


def _by_kind(
    terms: Sequence[Sequence[str]], data: Mapping[str, Any], rows: int
) -> Design:
    """Let patsy code each combination of levels once, if there are only factors."""
    sizes = [
        len(v.categories) if isinstance(v, pd.Categorical) else rows
        for v in data.values()
    ]
    if 4 * math.prod(sizes) > rows:
        return _by_patsy(terms, data)
    keys = np.zeros(rows, np.int64)
    for size, factor in zip(sizes, data.values(), strict=True):
        keys = keys * size + factor.codes
    index, kinds = pd.factorize(keys)
    example = np.empty(len(kinds), np.int64)
    example[index] = np.arange(rows)
    few = {name: _coded(v[example], v.contrast) for name, v in data.items()}
    matrix, names, owners = _by_patsy(terms, few)
    return matrix.take(index, axis=0), names, owners


def _by_patsy(terms: Sequence[Sequence[str]], data: Mapping[str, Any]) -> Design:
    right = [patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms]
    nothing_missing = patsy.NAAction(NA_types=[])
    try:
        matrix = patsy.dmatrix(
            patsy.ModelDesc([], right), data, patsy.EvalEnvironment([]), nothing_missing
        )
    except (patsy.PatsyError, AttributeError, TypeError, ValueError) as error:
        raise ObstatError(
            f"the right side of the formula cannot be coded "
            f"({getattr(error, 'message', error)}); check the options given to C()"
        ) from None
    typed = {term: place for place, term in enumerate(right)}
    spans = matrix.design_info.term_slices.items()
    owners = tuple(typed[t] for t, span in spans for _ in range(span.start, span.stop))
    return np.asarray(matrix), tuple(matrix.design_info.column_names), owners


def trimmed(name: str, values: Floats | pd.Categorical) -> Any:
    """Drop a factor's unused levels, and refuse it if only one is left."""
    if not isinstance(values, pd.Categorical):
        return values
    factor = columns.used_levels(values)
    if len(factor.categories) < 2:
        raise ObstatError(
            f"`{name}` has the one value {show(factor[0])} in the rows used; remove "
            "it from the formula"
        )
    return factor


def _coded(values: Floats | pd.Categorical, contrast: Any) -> Any:
    if not isinstance(values, pd.Categorical):
        return values
    return patsy_internals.with_contrast(values, contrast)


def _check_size(
    terms: Sequence[Sequence[str]], data: Mapping[str, Any], rows: int
) -> None:
    widths = {
        name: len(v.categories) if isinstance(v, pd.Categorical) else v.shape[1]
        for name, v in data.items()
    }
    width = sum(math.prod(widths[name] for name in term) for term in terms)
    if width > MAX_COLUMNS or width * rows > MAX_ENTRIES:
        raise ObstatError(
            f"the formula makes up to {width:,} columns of {rows:,} rows, and the "
            f"limits are {MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries; drop "
            "interactions or pool factor levels"
        )
