"""One factor's code: its names bound, and the rows on which its inputs are absent."""

import ast
import builtins
import copy
import functools
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.data import columns
from obstat.frames.data.table import Table
from obstat.frames.formula import arithmetic, functions, r_operators, seasons, shifts
from obstat.frames.formula.lags import Lags

# Why a row has no value: a shift reaches past the series, or an input is missing.
BEFORE_START = 1
MISSING = 2

# Calls that deal with missing values themselves.
_TESTS = {"isfinite", "isna", "isnan", "isnull", "notna", "notnull"}
_FILLERS = {"bfill", "combine_first", "ffill", "fillna", "interpolate", "nan_to_num"}


class Names(Protocol):
    """Where an expression finds its columns and variables, and records their use."""

    table: Table
    index: pd.Index
    namespace: Mapping[str, Any]
    variables: dict[str, Any]
    states: dict[str, list[dict[str, Any]]]
    lags: Lags | None
    fitting: bool

    def column(self, name: str) -> pd.Series:
        """Return a column in time order."""

    def variable(self, name: str, value: Any) -> Any:
        """Put a caller's variable in time order, if it runs along the rows."""


class Expression(ast.NodeTransformer):
    """A factor's code, with each name bound to what it stands for.

    A name that is called never means a column, so `lag(lag)` works. ``read`` stands in
    for columns of text.
    """

    def __init__(
        self, code: str, scope: Names, read: Mapping[str, pd.Series] | None = None
    ) -> None:
        self.scope = scope
        self._read_text = read or {}
        self.bound: dict[str, Any] = {}
        self._typed: set[str] = set()
        self._looks_back: dict[str, Any] = {}
        self._state = functions.TransformState([])
        tree, is_power = r_operators.read(code, self._kind_of)
        self.name = r_operators.as_typed(code) if is_power else code
        self._state = functions.TransformState(scope.states.setdefault(code, []))
        self.tree = self.visit(tree)

    def run(self, node: ast.expr) -> Any:
        """Return the value of the tree, or of a part of it."""
        return arithmetic.evaluate(
            node, self.bound, self._typed, self.scope.table.notes
        )

    def _kind_of(self, node: ast.expr) -> str:
        try:
            value = self.run(self.visit(copy.deepcopy(node)))
        except Exception:  # it may make sense only as R reads it
            return ""
        dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
        kind = {"b": "boolean", "i": "integer", "u": "integer"}.get(dtype.kind, "")
        return f"one {kind}" if kind and not np.ndim(value) else kind

    def _bind(self, key: str, value: Any) -> ast.Name:
        if isinstance(value, pd.Series):
            value = columns.for_expression(value, str(value.name))
        elif callable(value):
            value = self._function(key, value)
        self.bound[key] = value
        return ast.Name(key, ast.Load())

    def _function(self, key: str, function: Any) -> Any:
        """Give a formula's own functions what they need of the scope."""
        notes = self.scope.table.notes
        if kind := functions.transform_class(function):
            self._typed.add(key)
            return functions.skipping_missing(kind, self._state, notes)
        if not any(function is own for own in functions.TYPED):
            return function
        self._typed.add(key)
        if function is seasons.harmonic:
            return functools.partial(seasons.harmonic_of, notes, self.scope.fitting)
        if function in shifts.WITHIN:
            self._looks_back[key] = function
            return functools.partial(shifts.WITHIN[function], self.scope.lags)
        return function

    def _read(self, name: str, names: Mapping[str, Any]) -> Any:
        if names is self.scope.namespace:
            self.scope.variables[name] = names[name]
        return names[name]

    def _column(self, name: str) -> ast.Name:
        key = name if name.isidentifier() else f"column {name}"
        return self._bind(key, self._read_text.get(name, self.scope.column(name)))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Bind a column, else a variable, else a built-in."""
        if not isinstance(node.ctx, ast.Load):
            return node
        if node.id in self.scope.table:
            return self._column(node.id)
        for names in (self.scope.namespace, functions.BUILTINS):
            if node.id in names:
                value = self.scope.variable(node.id, self._read(node.id, names))
                return self._bind(node.id, value)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Bind a column with a dot in its name, such as R's ``Sepal.Width``."""
        dotted = ast.unparse(node)
        if dotted in self.scope.table:
            return self._column(dotted)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Bind a function, or the column that ``Q()`` names."""
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        name = node.func.id
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name == "Q":
            return self._column(str(self.run(node.args[0])))
        for names in (self.scope.namespace, functions.FUNCTIONS, vars(builtins)):
            if callable(names.get(name)):
                node.func = self._bind(f"call {name}", self._read(name, names))
                return node
        if name == "offset":
            raise ObstatError(
                "offset() must be a term of its own, as in 'y ~ offset(z)'"
            )
        raise ObstatError(
            f"the formula calls `{name}`, which is not defined; import or define it "
            "where obstat is called, or pass it in `eval_env`"
            + r_operators.spelling(name)
        )

    def gaps(self, node: ast.AST) -> Any:
        """Return, for each row, why an input of ``node`` is absent, or 0."""
        if isinstance(node, ast.Name):
            value = self.bound.get(node.id)
            if isinstance(value, pd.Series) and len(value) == len(self.scope.index):
                return value.isna().to_numpy() * np.int8(MISSING)
        if isinstance(node, ast.Call):
            # np.where(y.isna(), 0, y) fills as surely as y.fillna(0).
            tested = any(_called(argument) in _TESTS for argument in node.args)
            if tested or _called(node) in _TESTS | _FILLERS:
                return 0
            if function := self._looks_back.get(ast.unparse(node.func)):
                return self._lagged_gaps(function, node)
        out = 0
        for child in ast.iter_child_nodes(node):
            out = np.maximum(out, self.gaps(child))
        return out

    def _lagged_gaps(self, function: Any, node: ast.Call) -> Any:
        named = {keyword.arg or "": keyword.value for keyword in node.keywords}
        x, *rest = node.args or [named.pop("x")]
        lags = shifts.reach(
            function, *map(self.run, rest), **{n: self.run(v) for n, v in named.items()}
        )
        rows = len(self.scope.index)
        inner = np.broadcast_to(self.gaps(x), rows)
        out = np.zeros(rows, np.int8)
        for k in lags[:rows]:
            if self.scope.lags is not None:
                places = self.scope.lags.places(k)
                shifted = np.where(places < 0, BEFORE_START, inner[places])
            else:
                k = max(min(k, rows), -rows)
                shifted = np.roll(inner, k)
                shifted[slice(0, k) if k >= 0 else slice(k, None)] = BEFORE_START
            np.maximum(out, shifted, out=out, casting="unsafe")
        return out


def _called(node: ast.AST) -> str | None:
    """Return the last name of what a node calls, if it is a call."""
    if not isinstance(node, ast.Call):
        return None
    return ast.unparse(node.func).rpartition(".")[2].removeprefix("call ")
