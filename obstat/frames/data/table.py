"""The user's data, as columns that can be found by name."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, foreign, misread
from obstat.native import Floats, Ints

_HEAD_ROWS = 20
_HEAD_COLUMNS = 200


class Table:
    """The user's data, which is read and never written.

    ``notes`` is told how names and text were read.
    """

    def __init__(
        self, data: Any, notes: Notes | None = None, arrays: bool = False
    ) -> None:
        self._frame = foreign.as_frame(data, arrays)
        self.notes = notes or Notes()
        self._rows: Ints | None = None
        self._read: dict[int, pd.Series] = {}
        self.index = self._frame.index
        self.names = [str(label) for label in self._frame.labels]
        self._places: dict[str, int | None] = {}
        for place, name in enumerate(self.names):
            self._places[name] = None if name in self._places else place

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: str) -> pd.Series:
        return self.column(self.place(name))

    def column(self, place: int) -> pd.Series:
        """Return the column at a position."""
        if place not in self._read:
            self._read[place] = self._frame.column(place, self._rows)
        # A view, so that a formula's in-place method cannot reach the next term.
        values = self._read[place].copy(deep=False)
        values.name = self.names[place]
        return values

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

    def resolve(self, wanted: Iterable[Any]) -> None:
        """Give each wanted name to the one column that differs by case or spaces."""
        names = {name for name in wanted if isinstance(name, str)}
        absent = sorted(names - self._places.keys() - {*self.index.names})
        similar: dict[str, list[int]] = {}
        for place, name in enumerate(self.names if absent else ()):
            similar.setdefault(misread.key(name), []).append(place)
        for name in absent:
            found = similar.pop(misread.key(name), [])
            if len(found) == 1 and self.names[found[0]] not in names:
                label = self.names[found[0]]
                self.names[found[0]] = name
                self._places[name] = found[0]
                self.notes.add(
                    f"`{name}` is read from the column {label!r}, whose name differs "
                    f"only by {misread.difference(label, name)}."
                )

    def numeric(self) -> set[str]:
        """Return the names of the columns of plain integers or floats."""
        flags = zip(self.names, self._frame.numeric(), strict=True)
        return {name for name, is_numeric in flags if is_numeric}

    def matrix(self, names: Sequence[str]) -> Floats:
        """Return columns as numbers; those of a plain type are read as one block.

        It may be a view of the user's data, which cannot be written to.
        """
        if not names:
            return np.empty((len(self), 0))
        if self._rows is None and self.numeric().issuperset(names):
            return self._frame.matrix([self.place(name) for name in names])
        each = [columns.as_numbers(self[name], name, self.notes) for name in names]
        return np.column_stack(each)

    def to_pandas(self) -> pd.DataFrame:
        """Return every column."""
        read = dict(enumerate(map(self.column, range(len(self.names)))))
        return pd.DataFrame(read, self.index, copy=False).set_axis(self.names, axis=1)

    def noting(self, notes: Notes) -> "Table":
        """Return the same data for another call, which has its own notes."""
        other = copy.copy(self)
        other.names = list(self.names)
        other._places = dict(self._places)
        other.notes = notes
        other._read = {}
        return other

    def take(self, rows: Ints) -> "Table":
        """Return some rows, by position."""
        other = self.noting(self.notes)
        other._rows = rows if self._rows is None else self._rows[rows]
        other.index = self.index.take(rows)
        return other

    def copy(self) -> "Table":
        """Return a table that a result can keep, whatever becomes of the user's."""
        other = self.noting(Notes())
        other._frame = self._frame.copy()
        return other

    def blank(self, rows: Ints) -> Any:
        """Tell which of these rows have no value at all."""
        empty = np.arange(len(rows))
        for place in range(len(self.names)):
            if len(empty):
                empty = empty[self.take(rows[empty]).column(place).isna().to_numpy()]
        out = np.zeros(len(rows), bool)
        out[empty] = True
        return out

    def why_absent(self, name: str) -> str:
        """Return why the table lacks a column that its file had, or nothing."""
        head = self.take(np.arange(min(len(self), _HEAD_ROWS)))
        some = map(head.column, range(min(len(self.names), _HEAD_COLUMNS)))
        return misread.why_absent(name, self.names, zip(head.index, *some, strict=True))

    def unknown(self, name: str) -> ObstatError:
        """Return the error for a name that is not a column."""
        guess = options.nearest(name, self.names)
        if name in self.index.names:
            remedy = "it is in the index: call reset_index() first"
        elif cause := self.why_absent(name):
            remedy = cause
        elif guess is not None:
            remedy = f"did you mean {guess!r}?"
            if not guess.isidentifier():
                remedy += " In a formula, put such a name between backticks"
        else:
            remedy = f"its columns are {options.listing(self.names) or 'none'}"
        return ObstatError(f"the data has no column `{name}`; {remedy}")


def as_table(data: Any, notes: Notes | None = None, arrays: bool = False) -> Table:
    """Wrap the user's data, unless its one column is whole lines of a file.

    With ``arrays``, a plain vector or matrix will do too.
    """
    if isinstance(data, Table):
        return data
    table = Table(data, notes, arrays)
    if len(table.names) == 1 and len(table) and not table.names[0].isidentifier():
        first = table.take(np.zeros(1, np.int64)).column(0)
        if cause := misread.unsplit(table.names[0], first.index[0], first.iloc[0]):
            raise ObstatError(cause)
    return table
