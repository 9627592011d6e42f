"""``counts``: each row stands for that many identical rows, and is called a cell."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import plural
from obstat.frames.data import columns
from obstat.frames.sample import Needs, Sample
from obstat.frames.series import looks_back
from obstat.native import Floats, Ints

#: The name of the counts among a sample's further inputs.
COUNTS = "counts"
#: The name, among a sample's groups, of the cell from which each row was written out.
CELL = "cell"
#: The most values that cells are written out to, where a method needs single rows.
MOST_VALUES = 50_000_000
# A float holds every whole number up to this.
_MOST_ROWS = 2.0**53
# A table of two arms by twenty levels has this many cells.
_FEW_ROWS = 40
_SUMMARIES = re.compile(
    r"\b(center|scale|standardize|poly|bs|cr|cc|ns|te|qcut|mean|median|std|sd|var|sum|"
    r"quantile|percentile|rank)\("
)


def needing(needs: Needs, counts: Any) -> Needs:
    """Return the needs with the option ``counts``, if it was given."""
    if counts is None:
        return needs
    return replace(needs, numbers={**needs.numbers, COUNTS: counts})


def refuse_partitioned(counts: Any) -> None:
    """Refuse the option on Dask data, whose rows are not collected."""
    if counts is not None:
        raise ObstatError(
            "Dask data takes no `counts`; add them up over identical rows with "
            "groupby(), and pass the computed table"
        )


def check(counts: Floats, rows: pd.Index, option: Any) -> None:
    """Refuse counts that are no numbers of rows; ``option`` is as it was given."""
    name = option if isinstance(option, str) else COUNTS
    values = pd.Series(counts, rows, name=name)
    for bad, what, remedy in (
        (counts < 0, "a negative count", "correct or drop those rows"),
        (
            counts != np.floor(counts),
            "no whole count",
            "pass it as `weights` if it says how much each row matters",
        ),
    ):
        if bad.any():
            raise ObstatError(f"{columns.bad_rows(name, values, bad, what)}; {remedy}")
    if not counts.any():
        raise ObstatError(f"`{name}` is 0 in every row; give some rows a count")
    if counts.sum() > _MOST_ROWS:
        raise ObstatError(
            f"`{name}` adds up to {counts.sum():.3g}, and the limit is "
            f"{_MOST_ROWS:.3g}; check that it counts rows"
        )


def checked(sample: Sample, option: Any, notes: Notes) -> Sample:
    """Check a sample's counts, and return it without the cells that hold no row."""
    counts = sample.extras[COUNTS]
    check(counts, sample.rows, option)
    notes.add(described(counts))
    return sample if counts.all() else sample.subset(counts > 0)


def described(counts: Floats) -> str:
    """Say how many rows the cells stand for."""
    cells = np.count_nonzero(counts)
    return f"By `counts`, {cells:,} rows of the data stand for {counts.sum():,.0f}."


def places_of(counts: Floats, width: int, subject: str, remedy: str) -> Ints:
    """Return each cell's place, once for each of its rows of ``width`` values.

    If those are too many, say that ``subject`` needs them, and give the ``remedy``.
    """
    most = MOST_VALUES // max(width, 1)
    if counts.sum() > most:
        raise ObstatError(
            f"{subject} needs each of the {counts.sum():,.0f} rows that `counts` "
            f"stands for, and the limit is {most:,}; {remedy}"
        )
    return np.repeat(np.arange(len(counts)), counts.astype(np.int64))


def expanded(sample: Sample, subject: str, remedy: str) -> Sample:
    """Return the rows that the cells stand for, as `places_of` allows."""
    width = len(sample.y) + len(sample.x_names)
    places = places_of(sample.extras[COUNTS], width, subject, remedy)
    extras = {name: own for name, own in sample.extras.items() if name != COUNTS}
    rows = replace(sample, extras=extras).subset(places)
    cells = pd.Categorical.from_codes(places, pd.RangeIndex(len(sample)))
    return replace(
        rows,
        groups={**rows.groups, CELL: cells},
        raw={name: own.iloc[places] for name, own in sample.raw.items()},
    )


def is_counted(sample: Sample) -> bool:
    """Tell whether the rows are cells, or were written out from cells."""
    return COUNTS in sample.extras or CELL in sample.groups


def as_cells(sample: Sample) -> Sample:
    """Undo `expanded`, if the rows came from it."""
    if CELL not in sample.groups:
        return sample
    _, firsts, counts = np.unique(sample.groups[CELL].codes, True, return_counts=True)
    cells = sample.subset(firsts)
    return replace(cells, extras={**cells.extras, COUNTS: counts.astype(np.float64)})


def review_formula(codes: Iterable[str], notes: Notes) -> None:
    """Refuse or flag terms whose value in a cell depends on the other cells."""
    for code in codes:
        if looks_back([code]):
            raise ObstatError(
                f"`{code}` reads other rows, and with `counts` those are other "
                "cells; compute it as a column first"
            )
        if _SUMMARIES.search(code):
            notes.warn(
                f"`{code}` takes its centre, scale, knots or ranks from the rows of "
                "the table, whatever their `counts`. So its coefficients are not "
                "those of the rows written out; compute it as a column first."
            )


def review_weights(weights: Floats, name: Any, notes: Notes) -> None:
    """Warn of weights that look like counts; ``name`` is the option as it was given."""
    rows = len(weights)
    if rows <= _FEW_ROWS and weights.sum() >= 2 * rows and not (weights % 1).any():
        shown = f"`{name}`" if isinstance(name, str) else "them"
        notes.warn(
            f"The weights are whole numbers that add up to {weights.sum():,.0f}, but "
            f"the interval is that of {plural(rows, 'row')}. If each row stands for "
            f"that many identical rows, pass {shown} as `counts`."
        )
