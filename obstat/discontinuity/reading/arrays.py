"""The clean arrays of a discontinuity design."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.running import RunningAxis
from obstat.functionals.numerics.sorting import is_mostly_distinct
from obstat.native import Floats, Ints

_ENTRIES = 1 << 16
SIDES = ("below", "above")
_BY_ROW = (
    "y",
    "x",
    "above",
    "treatment",
    "exposure",
    "weights",
    "clusters",
    "index",
    "offset",
    "counts",
)


@dataclass(frozen=True, eq=False)
class IndexedMatrix:
    """The matrix ``table[index]``, with its repeated rows held once."""

    table: Floats
    index: Ints

    @classmethod
    def of(cls, matrix: Floats) -> "IndexedMatrix":
        """Find the repeated rows of a matrix."""
        # Equal rows get equal keys; that others do not is checked.
        keys = matrix @ np.random.default_rng(0).random(matrix.shape[1])
        if is_mostly_distinct(keys):
            return cls(matrix.copy(), np.arange(len(matrix)))
        index, kinds = pd.factorize(keys, use_na_sentinel=False)
        example = np.empty(len(kinds), np.int64)
        example[index] = np.arange(len(index))
        table = matrix[example]
        step = _ENTRIES // matrix.shape[1] + 1
        parts = (slice(first, first + step) for first in range(0, len(index), step))
        if all(np.array_equal(table[index[rows]], matrix[rows]) for rows in parts):
            return cls(table, index)
        return cls(matrix, np.arange(len(matrix)))

    @classmethod
    def empty(cls, rows: int) -> "IndexedMatrix":
        """Return a matrix with no columns."""
        return cls(np.empty((1, 0)), np.broadcast_to(np.int64(0), rows))

    def totals(self, values: Floats | None = None) -> Floats:
        """Add up the values, or count the rows, of each row of the table."""
        return np.bincount(self.index, values, len(self.table)).astype(
            np.float64, copy=False
        )

    def columns(self) -> Iterator[Floats]:
        """Yield the matrix's columns."""
        return (column.take(self.index) for column in self.table.T)


@dataclass(frozen=True, eq=False)
class DiscontinuityData:
    """Rows with ``x`` measured from the cutoff, those in the donut included.

    ``direction`` is 1 if the rows above the cutoff are the treated ones, -1 if those
    below are, and 0 in a fuzzy design. Predictions take the rows' ``index``, the
    ``offset`` that was taken from ``y``, and the covariates' `FittedDesign`. With
    ``counts``, each row is a cell that stands for so many identical ones.
    """

    y: Floats
    x: Floats
    above: np.ndarray
    treatment: Floats
    covariates: IndexedMatrix
    exposure: Floats | None
    weights: Floats | None
    clusters: Ints | None
    direction: int
    axis: RunningAxis
    y_name: str
    treatment_name: str
    covariate_names: tuple[str, ...] = ()
    exposure_name: str = ""
    index: pd.Index | None = None
    offset: Floats | None = None
    design: Any = None
    counts: Floats | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def nobs(self) -> int:
        """The number of rows, or of those that the cells stand for."""
        return cells.total(self.counts, len(self))

    def count(self, marks: np.ndarray) -> int:
        """Return the number of those rows that a mask picks."""
        return round(cells.times(marks, self.counts).sum())

    def take(self, rows: np.ndarray) -> "DiscontinuityData":
        """Return the rows that a mask picks."""
        if rows.all():
            return self
        arrays = {name: getattr(self, name) for name in _BY_ROW}
        taken: dict[str, Any] = {n: a[rows] for n, a in arrays.items() if a is not None}
        covariates = replace(self.covariates, index=self.covariates.index[rows])
        return replace(self, covariates=covariates, **taken)

    def among(self, covariates: Floats, names: Iterable[str]) -> Floats:
        """Return the named columns of a matrix that has all the covariates."""
        return covariates[:, [self.covariate_names.index(name) for name in names]]

    def in_donut(self, donut: float) -> np.ndarray:
        """Tell which rows lie within ``donut`` of the cutoff; none do if it is 0."""
        return in_donut(self.x, donut)

    def sharp(self, x: Floats, above: np.ndarray) -> "DiscontinuityData":
        """Return the same outcome in a sharp design about another cutoff."""
        return replace(
            self, x=x, above=above, treatment=above.astype(np.float64), direction=1
        )

    def of(self, y: Floats, name: str) -> "DiscontinuityData":
        """Return the plain jump, above less below, in another variable."""
        bare = replace(
            self,
            y=y,
            y_name=name,
            covariates=IndexedMatrix.empty(len(y)),
            covariate_names=(),
        )
        return bare.sharp(self.x, self.above)


def in_donut(x: Floats, donut: float) -> np.ndarray:
    """Tell which offsets lie within ``donut``, forgiving the rounding of 0.8 - 0.5."""
    return np.abs(x) <= donut * (1 + 1e-9) if donut else np.zeros(len(x), bool)
