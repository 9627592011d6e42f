"""Evaluate the Python code of a formula's factors on the data."""

import ast
import builtins
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError, user_frame
from obstat.frames import columns, options, transforms
from obstat.frames.formula import unquote
from obstat.frames.table import Table
from obstat.native import Ints

# Why a row has no value: lag() reaches before the series, or an input is missing.
BEFORE_START, MISSING = 1, 2

# Calls that deal with missing values themselves.
_TESTS = {"isfinite", "isna", "isnan", "isnull", "notna", "notnull"}
_FILLERS = {"bfill", "combine_first", "ffill", "fillna", "interpolate", "nan_to_num"}
_FactorBox = type(transforms.BUILTINS["C"]([]))


@dataclass(frozen=True)
class Value:
    """A factor's value on every row.

    ``gaps`` marks rows whose inputs are absent, which the value may hide:
    ``y > 0`` is False where ``y`` is NaN. ``coding`` holds the options of ``C()``.
    """

    name: str
    parts: list[pd.Series]
    gaps: Any = 0
    coding: Any = None


def caller_namespace() -> Mapping[str, Any]:
    """Return the variables of the first caller outside obstat."""
    frame = user_frame()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class Scope:
    """The names that a formula sees: columns, the caller's variables, built-ins.

    It records the ``columns`` and ``variables`` read, and each term's ``states``.
    """

    def __init__(
        self, table: Table, order: Ints | None, namespace: Mapping[str, Any]
    ) -> None:
        self.table, self.order, self.namespace = table, order, namespace
        self.columns: dict[str, None] = {}
        self.variables: dict[str, Any] = {}
        self.states: dict[str, list[dict[str, Any]]] = {}
        index = table.frame.index
        self.index = index if order is None else index.take(order)

    def column(self, name: str) -> pd.Series:
        """Return a column in time order."""
        values, self.columns[name] = self.table[name], None
        return values if self.order is None else values.take(self.order)

    def variable(self, name: str, value: Any) -> Any:
        """Put a caller's variable in time order, if it runs along the rows."""
        is_array = isinstance(value, pd.Series | pd.DataFrame | np.ndarray)
        if not is_array or value.shape[:1] != (len(self.table),):
            return value
        if not isinstance(value, np.ndarray):
            _check_index(name, value, self.table.frame.index)
        elif value.ndim == 1:
            value = pd.Series(value, self.table.frame.index, copy=False)
        return value if self.order is None else value.take(self.order, axis=0)

    def given(self, name: str, values: Any) -> Value:
        """Return an option that holds one value a row, in time order."""
        values = values if isinstance(values, pd.Series) else np.asarray(values)
        return Value(name, self._parts(f"{name}=", self.variable(name, values)))

    def evaluate(self, code: str) -> Value:
        """Return the value of one factor."""
        name = unquote(code)
        if name in self.table or name != code:
            return Value(name, [self.column(name)])
        try:
            expression = _Expression(code, self)
            with np.errstate(all="ignore"):
                value = expression.run(expression.tree)
                gaps = expression.gaps(expression.tree)
            coding = value if isinstance(value, _FactorBox) else None
            parts = self._parts(code, value if coding is None else coding.data)
        except ObstatError:
            raise
        except NameError as error:
            raise self.table.unknown(error.name or code) from None
        except Exception as error:  # the formula is the user's own Python code
            if isinstance(error, SyntaxError) and options.nearest(
                code, self.table.names
            ):
                raise self.table.unknown(code) from None
            raise ObstatError(
                f"`{code}` cannot be evaluated ({type(error).__name__}: {error}); "
                "correct that term, or compute it as a column first"
            ) from None
        return Value(name, parts, gaps, coding)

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


def _check_index(name: str, value: pd.Series | pd.DataFrame, index: pd.Index) -> None:
    if not value.index.equals(index):
        raise ObstatError(
            f"the index of `{name}` differs from the data's; make it a column of the "
            "data, so that its rows line up"
        )


class _Expression(ast.NodeTransformer):
    """A factor's code, with each name bound to what it stands for.

    A name that is called never means a column, so `lag(lag)` works.
    """

    def __init__(self, code: str, scope: Scope) -> None:
        self.scope = scope
        self.bound: dict[str, Any] = {}
        self._lessons = transforms.Lessons(scope.states.setdefault(code, []))
        self.tree = self.visit(ast.parse(code, mode="eval").body)

    def run(self, node: ast.expr) -> Any:
        tree = ast.fix_missing_locations(ast.Expression(node))
        return eval(compile(tree, "<formula>", "eval"), self.bound)

    def _bind(self, key: str, value: Any) -> ast.Name:
        if isinstance(value, pd.Series):
            value = columns.for_expression(value, str(value.name))
        elif hasattr(value, "__patsy_stateful_transform__"):
            kind = value.__patsy_stateful_transform__
            value = transforms.skipping_missing(kind, self._lessons)
        self.bound[key] = value
        return ast.Name(key, ast.Load())

    def _read(self, name: str, names: Mapping[str, Any]) -> Any:
        if names is self.scope.namespace:
            self.scope.variables[name] = names[name]
        return names[name]

    def _column(self, name: str) -> ast.Name:
        key = name if name.isidentifier() else f"column {name}"
        return self._bind(key, self.scope.column(name))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if not isinstance(node.ctx, ast.Load):
            return node
        if node.id in self.scope.table:
            return self._column(node.id)
        for names in (self.scope.namespace, transforms.BUILTINS):
            if node.id in names:
                value = self.scope.variable(node.id, self._read(node.id, names))
                return self._bind(node.id, value)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.scope.table:
            return self._column(dotted)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        name = node.func.id
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name == "Q":
            return self._column(str(self.run(node.args[0])))
        for names in (self.scope.namespace, transforms.BUILTINS, vars(builtins)):
            if callable(names.get(name)):
                node.func = self._bind(f"call {name}", self._read(name, names))
                return node
        raise ObstatError(
            f"the formula calls `{name}`, which is not defined; import or define it "
            "where obstat is called"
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
            if self.bound.get(ast.unparse(node.func)) is transforms.lag:
                return self._lagged_gaps(node)
        out = 0
        for child in ast.iter_child_nodes(node):
            out = np.maximum(out, self.gaps(child))
        return out

    def _lagged_gaps(self, node: ast.Call) -> Any:
        given = dict(zip(("x", "k"), node.args, strict=False))
        given |= {keyword.arg or "": keyword.value for keyword in node.keywords}
        rows = len(self.scope.index)
        k = min(rows, int(self.run(given["k"])) if "k" in given else 1)
        out = np.full(rows, BEFORE_START, np.int8)
        out[k:] = np.broadcast_to(self.gaps(given["x"]), rows)[: rows - k]
        return out


def _called(node: ast.AST) -> str | None:
    """Return the last name of what a node calls, if it is a call."""
    if not isinstance(node, ast.Call):
        return None
    return ast.unparse(node.func).rpartition(".")[2].removeprefix("call ")
