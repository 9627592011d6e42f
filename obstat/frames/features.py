"""Class labels and a wide matrix. Plain numeric columns are read as one block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import columns, grouping, misread, options, regressors
from obstat.frames.design import table_and_formula
from obstat.frames.formula import unquote
from obstat.frames.missing import Gaps
from obstat.frames.recipe import Recipe, require_columns
from obstat.frames.sample import Needs
from obstat.frames.scope import Scope, caller_namespace
from obstat.frames.table import Table
from obstat.native import Floats, Ints

#: Dropping more than this share of the rows earns a warning.
MANY_DROPPED = 0.1


@dataclass(frozen=True, eq=False)
class Features:
    """How to build the matrix: the ``plain`` columns, then the ``rest``, reordered.

    ``names`` and ``owners`` give each column's name and term, in the order typed.
    """

    plain: tuple[str, ...]
    rest: Recipe
    order: Ints
    names: tuple[str, ...]
    owners: Ints

    def matrix(self, table: Table) -> Floats:
        """Return the matrix of new rows, which must be complete."""
        require_columns(table, [*self.plain, *self.rest.inputs])
        gaps = Gaps()
        block, (rest, _) = (
            _block(table, self.plain, gaps),
            self.rest.matrix(table, gaps),
        )
        absent = gaps.missing(len(table))
        if absent.any():
            raise ObstatError(
                f"values are missing in {absent.sum():,} of "
                f"{options.plural(len(table), 'row')} ({gaps.by_name()}; first: "
                f"{columns.row_name(table.frame.index, int(np.argmax(absent)))}); fill "
                "them in, or drop those rows"
            )
        return np.hstack([block, rest[:, 1:]]).take(self.order, axis=1)


@dataclass(frozen=True, eq=False)
class Labelled:
    """The complete rows, and the ``name`` of their labels."""

    x: Floats
    labels: pd.Categorical
    name: str
    features: Features


def read_labelled(formula: Any, data: Any, missing: str, notes: Notes) -> Labelled:
    """Read ``label ~ terms``, with no intercept."""
    if not isinstance(formula, str):
        remedy = "for arrays use obstat.BlockBaggingClassifier"
        raise options.refuse("formula", "text such as 'label ~ .'", formula, remedy)
    options.choice("missing", missing, ("drop", "raise"))
    table, parsed = table_and_formula(formula, data, None, Needs())
    terms, label = [term for term in parsed.terms if term], parsed.responses[0]
    if len(parsed.responses) > 1 or not terms or any(label in term for term in terms):
        raise ObstatError(
            f"the formula {options.show(formula)} must have one label on the left and "
            "other columns on the right, as in 'label ~ .'"
        )
    numeric = {
        name
        for name, dtype in zip(table.names, table.frame.dtypes, strict=True)
        if _is_plain(dtype)
    }
    is_plain = np.array([len(t) == 1 and unquote(t[0]) in numeric for t in terms])
    plain = tuple(unquote(terms[place][0]) for place in np.flatnonzero(is_plain))
    others = [terms[place] for place in np.flatnonzero(~is_plain)]

    scope, gaps = Scope(table, None, caller_namespace()), Gaps()
    values = grouping.column("label", label, scope, gaps)
    block = _block(table, plain, gaps)
    for code in dict.fromkeys(code for term in others for code in term):
        value = scope.evaluate(code)
        absent = pd.isna(regressors.as_regressor(value)).reshape(len(table), -1)
        gaps.add(value.name, absent.any(axis=1), value.gaps)
    kept = gaps.rows_kept(scope, missing, notes, False)
    rows = np.arange(len(table))[slice(None) if kept is None else kept]
    if len(rows) < (1 - MANY_DROPPED) * len(table):
        notes.warn(
            f"Only {len(rows):,} of {len(table):,} rows are complete. Fill in the "
            "gaps, or leave out the columns that have most."
        )
    recipe, rest = Recipe.learn(table, [(), *others], rows)
    owners = np.concatenate(
        [
            np.flatnonzero(is_plain),
            np.flatnonzero(~is_plain)[np.array(recipe.owners[1:], int) - 1],
        ]
    )
    order, names = np.argsort(owners, kind="stable"), (*plain, *recipe.names[1:])
    features = Features(
        plain, recipe, order, tuple(names[j] for j in order), owners[order]
    )
    x = np.hstack([block[rows], rest[:, 1:]]).take(order, axis=1)
    classes = _classes(values.iloc[rows])
    for name, labels in {**recipe.levels, str(values.name): classes.categories}.items():
        misread.review_labels(name, labels, notes)
    return Labelled(x, classes, str(values.name), features)


def _is_plain(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") in "iuf"


def _block(table: Table, names: Sequence[str], gaps: Gaps) -> Floats:
    """Return columns of numbers at once; only a faulty one is read on its own."""
    if len(names) * len(table) > regressors.MAX_CELLS:
        raise ObstatError(
            f"the formula takes {len(names):,} columns of {len(table):,} rows, and the "
            f"limit is {regressors.MAX_CELLS:,} cells; use fewer"
        )
    frame = table.frame.iloc[:, [table.place(name) for name in names]]
    if all(map(_is_plain, frame.dtypes)):
        x = frame.to_numpy(np.float64, na_value=np.nan)
    else:
        x = np.column_stack([columns.as_numbers(table[name], name) for name in names])
    for place in np.flatnonzero(~np.isfinite(x).all(axis=0)).tolist():
        columns.refuse_infinities(x[:, place], names[place], frame.index)
        gaps.add(names[place], np.isnan(x[:, place]))
    return x


def _classes(values: pd.Series) -> pd.Categorical:
    name = str(values.name)
    if columns.kind_of(values) == "number":
        numbers = columns.as_numbers(values, name)
        columns.refuse_infinities(numbers, name, values.index)
        if (numbers % 1).any():
            where = columns.bad_rows(name, values, numbers % 1 != 0, "a fraction")
            raise ObstatError(
                f"{where}, so it looks like a measurement; cut it into classes, or "
                "convert it to text"
            )
    return grouping.as_groups(values, True)


def check_numbers(x: Any, option: str) -> None:
    """Name the first column of a frame or a float matrix that is not finite numbers."""
    if isinstance(x, np.ndarray) and x.ndim == 2 and x.dtype.kind == "f":
        x = pd.DataFrame(x, copy=False)
    if not isinstance(x, pd.DataFrame):
        return
    doubted = np.array(
        [getattr(dtype, "kind", "O") not in "biuf" for dtype in x.dtypes], bool
    )
    if not doubted.any():
        doubted = ~np.isfinite(x.to_numpy(np.float64, na_value=np.nan)).all(axis=0)
    for place in np.flatnonzero(doubted):
        label, values = x.columns[place], x.iloc[:, place]
        name = label if isinstance(label, str) else f"{option}[:, {place}]"
        numbers = columns.as_numbers(values, name)
        if not np.isfinite(numbers).all():
            what = "a missing value (NaN) or an infinity"
            where = columns.bad_rows(name, values, ~np.isfinite(numbers), what)
            raise ObstatError(
                f"{where}; fill it in, as with SimpleImputer, or drop those rows"
            )


def check_labels(y: Any, option: str) -> None:
    """Refuse labels that are missing."""
    if isinstance(y, pd.Series | list) or (isinstance(y, np.ndarray) and y.ndim == 1):
        values = pd.Series(y)
        if values.isna().any():
            where = columns.bad_rows(
                option, values, values.isna(), "a missing label (NaN)"
            )
            raise ObstatError(f"{where}; drop those rows")
