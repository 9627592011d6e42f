"""Class labels and a wide matrix. Plain numeric columns are read as one block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import series
from obstat.frames.arguments import options
from obstat.frames.data import columns, grouping, misread
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table
from obstat.frames.formula import design_matrix
from obstat.frames.formula.design_info import DesignInfo, require_columns
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.parsing import unquote
from obstat.frames.reading import table_and_formula
from obstat.frames.sample import Needs
from obstat.native import Floats, Ints

#: Dropping more than this share of the rows earns a warning.
MANY_DROPPED = 0.1


@dataclass(frozen=True, eq=False)
class Features:
    """How to build the matrix: the ``plain`` columns, then the ``rest``, reordered.

    ``names`` and ``owners`` give each column's name and term, in the order typed.
    """

    plain: tuple[str, ...]
    rest: DesignInfo
    order: Ints
    names: tuple[str, ...]
    owners: Ints

    def matrix(self, table: Table) -> Floats:
        """Return the matrix of new rows, which must be complete."""
        require_columns(table, [*self.plain, *self.rest.inputs])
        gaps = MissingRows()
        block = _block(table, self.plain, gaps)
        rest, _ = self.rest.matrix(table, gaps)
        absent = gaps.missing(len(table))
        if absent.any():
            raise ObstatError(
                f"values are missing in {absent.sum():,} of "
                f"{options.plural(len(table), 'row')} ({gaps.by_name()}; first: "
                f"{columns.row_name(table.index, int(np.argmax(absent)))}); fill "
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
    clusters: Ints | None


def read_labelled(
    formula: Any, data: Any, cluster: Any, missing: str, notes: Notes, eval_env: Any
) -> Labelled:
    """Read ``label ~ terms``, with no intercept."""
    if not isinstance(formula, str):
        remedy = "for arrays use obstat.BlockBaggingClassifier"
        raise options.refuse("formula", "text such as 'label ~ .'", formula, remedy)
    options.choice("missing", missing, ("drop", "raise"))
    needs = Needs(groups={} if cluster is None else {"cluster": cluster})
    table, parsed = table_and_formula(formula, data, None, needs, notes, eval_env)
    terms = [term for term in parsed.terms if term]
    label = parsed.responses[0]
    if len(parsed.responses) > 1 or not terms or any(label in term for term in terms):
        raise ObstatError(
            f"the formula {options.show(formula)} must have one label on the left and "
            "other columns on the right, as in 'label ~ .'"
        )
    numeric = table.numeric()
    is_plain = np.array([len(t) == 1 and unquote(t[0]) in numeric for t in terms])
    plain = tuple(unquote(terms[place][0]) for place in np.flatnonzero(is_plain))
    others = [terms[place] for place in np.flatnonzero(~is_plain)]

    scope = Scope(table, None, parsed.environment)
    gaps = MissingRows()
    series.arrange(scope, parsed.codes, None, Needs(), False, notes)
    values = grouping.column("label", label, scope, gaps)
    groups = None
    if cluster is not None:
        grouping.review_clusters(needs.groups, scope, notes)
        groups = grouping.labels("cluster", cluster, scope, gaps).codes
    block = _block(table, plain, gaps)
    for code in dict.fromkeys(code for term in others for code in term):
        value = scope.evaluate(code)
        regressor = design_matrix.as_regressor(value)
        if isinstance(regressor, pd.Categorical):
            misread.review_labels(value.name, regressor.categories, notes)
        absent = pd.isna(regressor).reshape(len(table), -1)
        gaps.add(value.name, absent.any(axis=1), value.gaps)
    kept = gaps.rows_kept(scope, missing, notes, False, warns=False)
    rows = np.arange(len(table))[slice(None) if kept is None else kept]
    if len(rows) < (1 - MANY_DROPPED) * len(table):
        notes.warn(
            f"Only {len(rows):,} of {len(table):,} rows are complete. Fill in the "
            "gaps, or leave out the columns that have most."
        )
    design_info, rest = DesignInfo.learn(table, [(), *others], rows, parsed.environment)
    owners = np.concatenate(
        [
            np.flatnonzero(is_plain),
            np.flatnonzero(~is_plain)[np.array(design_info.owners[1:], int) - 1],
        ]
    )
    order = np.argsort(owners, kind="stable")
    names = (*plain, *design_info.names[1:])
    features = Features(
        plain, design_info, order, tuple(names[j] for j in order), owners[order]
    )
    x = np.hstack([block[rows], rest[:, 1:]]).take(order, axis=1)
    classes = _classes(values.iloc[rows])
    misread.review_labels(str(values.name), classes.categories, notes)
    clusters = None if groups is None else groups[rows].astype(np.int64)
    return Labelled(x, classes, str(values.name), features, clusters)


def _block(table: Table, names: Sequence[str], gaps: MissingRows) -> Floats:
    """Return columns of numbers at once; only a faulty one is read on its own."""
    if len(names) * len(table) > design_matrix.MAX_ENTRIES:
        raise ObstatError(
            f"the formula takes {len(names):,} columns of {len(table):,} rows, and the "
            f"limit is {design_matrix.MAX_ENTRIES:,} entries; use fewer"
        )
    x = table.matrix(names)
    for place in np.flatnonzero(~np.isfinite(x).all(axis=0)).tolist():
        columns.refuse_infinities(x[:, place], names[place], table.index)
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
    suspect = np.array(
        [getattr(dtype, "kind", "O") not in "biuf" for dtype in x.dtypes], bool
    )
    if not suspect.any():
        suspect = ~np.isfinite(x.to_numpy(np.float64, na_value=np.nan)).all(axis=0)
    for place in np.flatnonzero(suspect):
        label = x.columns[place]
        values = x.iloc[:, place]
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
