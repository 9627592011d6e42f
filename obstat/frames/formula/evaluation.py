"""Evaluate the Python code of a formula's factors on the data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, foreign, ordering, text
from obstat.frames.data.table import Table
from obstat.frames.formula import binding, patsy_internals, r_operators
from obstat.frames.formula.expression import Expression
from obstat.frames.formula.lags import Lags
from obstat.frames.formula.parsing import names_in, unquote
from obstat.native import Ints


class Coding(NamedTuple):
    """The options of ``C()`` or ``factor()``."""

    contrast: Any
    levels: Any


@dataclass(frozen=True)
class FactorValue:
    """A factor's value on every row.

    ``gaps`` marks rows whose inputs are absent, which the value may hide:
    ``y > 0`` is False where ``y`` is NaN. ``coding`` is set if it was made a factor.
    Text in a plain column may be read as numbers, which ``notes`` is then told.
    """

    name: str
    parts: list[pd.Series]
    gaps: Any = 0
    coding: Coding | None = None
    notes: Notes | None = None


class Scope:
    """The names that a formula sees: columns, the caller's variables, built-ins.

    It records the ``columns`` and ``variables`` read, and each term's ``states``.
    Where the rows are not one unbroken series, ``lags`` says which comes before which.
    """

    def __init__(
        self, table: Table, order: Ints | None, namespace: Mapping[str, Any]
    ) -> None:
        self.table = table
        self.order = order
        self.namespace = namespace
        self.columns: dict[str, None] = {}
        self.variables: dict[str, Any] = {}
        self.states: dict[str, list[dict[str, Any]]] = {}
        self.lags: Lags | None = None
        self.dates = False
        #: Whether the rows are those of a fit, and not new ones.
        self.fitting = True
        index = table.index
        self.index = index if order is None else index.take(order)

    def column(self, name: str) -> pd.Series:
        """Return a column in time order."""
        values = self.table[name]
        self.columns[name] = None
        return values if self.order is None else values.take(self.order)

    def variable(self, name: str, value: Any) -> Any:
        """Put a caller's variable in time order, if it runs along the rows."""
        if not isinstance(value, list | tuple):
            value = foreign.as_vector(value)
        if isinstance(value, ExtensionArray) and len(value) == len(self.table):
            value = pd.Series(value, self.table.index)
        is_array = isinstance(value, pd.Series | pd.DataFrame | np.ndarray)
        if not is_array or value.shape[:1] != (len(self.table),):
            return value
        if not isinstance(value, np.ndarray):
            _check_index(name, value, self.table.index)
        elif value.ndim == 1:
            value = pd.Series(value, self.table.index, copy=False)
        return value if self.order is None else value.take(self.order, axis=0)

    def given(self, name: str, values: Any) -> FactorValue:
        """Return an option that holds one value a row, in time order."""
        values = foreign.as_vector(values)
        if not isinstance(values, pd.Series | ExtensionArray):
            values = np.asarray(values)
        parts = self._parts(f"{name}=", self.variable(name, values))
        return FactorValue(name, parts, notes=self.table.notes)

    def resolve(self, code: str) -> None:
        """Let the names in ``code`` stand for columns that differ by case or spaces."""
        binding.resolve_names(self.table, [code], self.namespace)

    def evaluate(self, code: str) -> FactorValue:
        """Return the value of one factor."""
        name = unquote(code)
        if name in self.table or name != code:
            return FactorValue(name, [self.column(name)], notes=self.table.notes)
        try:
            with np.errstate(all="ignore"):
                return self._evaluated(code)
        except ObstatError:
            raise
        except NameError as error:
            raise ObstatError(
                f"{self.table.unknown(error.name or code)}. If it is a variable that "
                "is not in view where obstat is called, pass it in `eval_env`"
                + r_operators.spelling(error.name)
            ) from None
        except Exception as error:  # the formula is the user's own Python code
            is_syntax = isinstance(error, SyntaxError)
            remedy = r_operators.remedy(code, "") if is_syntax else ""
            if is_syntax and not remedy and options.nearest(code, self.table.names):
                raise self.table.unknown(code) from None
            remedy = remedy or "correct that term, or compute it as a column first"
            raise ObstatError(
                f"`{code}` cannot be evaluated ({type(error).__name__}: {error}); "
                f"{remedy}"
            ) from None

    def regressor(self, code: str) -> FactorValue:
        """Return a factor's value, with dates and durations in days if ``dates``."""
        value = self.evaluate(code)
        if not self.dates or value.coding is not None or len(value.parts) > 1:
            return value
        key = f"origin of {code}"
        name = value.name
        times = _as_times(value.parts[0], name, key in self.states, self.table.notes)
        if times is None:
            return value
        if times.dtype.kind == "m":
            self.table.notes.add(
                f"`{name}` counts in days, so its coefficient is a change per day."
            )
        else:
            origin = self.states.setdefault(key, [{"first": times.min()}])[0]["first"]
            if times.dt.tz is None and getattr(origin, "tz", None) is not None:
                times = times.dt.tz_localize(origin.tz)
            elif times.dt.tz is not None and origin.tz is None:
                times = times.dt.tz_localize(None)
            shown = str(origin).removesuffix(" 00:00:00")
            self.table.notes.add(
                f"`{name}` counts days from {shown}, so its coefficient is a trend per "
                "day."
            )
            times = times - origin
        return replace(value, parts=[times / pd.Timedelta(days=1)])

    def _evaluated(self, code: str) -> FactorValue:
        """Evaluate on the columns as they are, or else with their text read."""
        try:
            value = self._value(Expression(code, self))
        # Arrow raises the last for arithmetic on text.
        except (TypeError, AttributeError, ValueError, NotImplementedError):
            if (retried := self._with_text_read(code, True)) is None:
                raise
            return retried
        is_text = value.coding is None and columns.kind_of(value.parts[0]) == "label"
        return (self._with_text_read(code, False) if is_text else None) or value

    def _with_text_read(self, code: str, codes: bool) -> FactorValue | None:
        notes = Notes()
        read = {}
        for name in sorted(names_in(code) & {*self.table.names}):
            values = self.column(name)
            if columns.kind_of(values) == "label":
                found = text.read_numbers(values, name, notes, codes)
                if found is None and codes:
                    found = text.read_dates(values, name, notes)
                if found is not None:
                    read[name] = pd.Series(found, self.index, name=name)
        try:
            value = self._value(Expression(code, self, read)) if read else None
        except Exception:  # the first fault is the one to report
            return None
        if value is None or (not codes and columns.kind_of(value.parts[0]) == "label"):
            return None
        for line in notes.lines:
            self.table.notes.add(line)
        return value

    def _value(self, expression: Expression) -> FactorValue:
        value = expression.run(expression.tree)
        coding = None
        if (made := patsy_internals.categorical_parts(value)) is not None:
            value = made[0]
            coding = Coding(*made[1:])
        parts = self._parts(expression.name, value)
        gaps = expression.gaps(expression.tree)
        return FactorValue(expression.name, parts, gaps, coding)

    def _parts(self, code: str, value: Any) -> list[pd.Series]:
        value = value if hasattr(value, "shape") else np.asarray(value)
        shape = value.shape
        if not shape and code.isidentifier():
            raise self.table.unknown(code)
        if len(shape) not in (1, 2) or shape[0] != len(self.index) or 0 in shape[1:]:
            raise ObstatError(
                f"`{code}` has shape {shape}, but the data has "
                f"{options.plural(len(self.index), 'row')}; give one value a row"
            )
        if isinstance(value, pd.Series | pd.DataFrame):
            _check_index(code, value, self.index)
        frame = pd.DataFrame(value).set_axis(self.index)
        return [frame.iloc[:, place] for place in range(frame.shape[1])]


def _as_times(
    values: pd.Series, name: str, fitted: bool, notes: Notes
) -> pd.Series | None:
    """Return dates or durations; text is read if ``fitted`` so, or if no factor."""
    kind = columns.kind_of(values)
    if kind in ("number", "boolean"):
        return None
    present = values.dropna()
    if (
        kind == "label"
        and len(present)
        and not isinstance(values.dtype, pd.CategoricalDtype)
    ):
        first = present.iloc[0]
        dated = isinstance(first, str) and text.looks_like_date(first)
        if dated and (fitted or present.nunique() > 0.6 * len(present)):
            read = text.read_dates(values, name, notes)
            return None if read is None else pd.Series(pd.Index(read), values.index)
    if kind not in ("time", "duration") or present.empty:
        return None
    times = pd.Index(ordering.sortable(values, name, notes))
    return pd.Series(
        times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times,
        values.index,
    )


def _check_index(name: str, value: pd.Series | pd.DataFrame, index: pd.Index) -> None:
    if not value.index.equals(index):
        raise ObstatError(
            f"the index of `{name}` differs from the data's; make it a column of the "
            "data, so that its rows line up"
        )
