"""Whether a formula can be evaluated on some rows without the others."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.data.table import Table
from obstat.frames.formula import shifts
from obstat.frames.formula.functions import BUILTINS, FUNCTIONS
from obstat.frames.formula.parsing import Formula, unquote

# What a fit has learnt of these serves any row alone.
_REMEMBERED = ("bs", "center", "cr", "harmonic", "ns", "poly", "scale", "standardize")


class _Entangled(Exception):
    """A value may depend on any row."""


def is_rowwise(parsed: Formula, table: Table) -> bool:
    """Tell whether each factor is only columns, numbers, arithmetic and ufuncs."""
    lags = LagFinder(table, parsed.environment)
    return all(lags.of(code) == 0 for code in parsed.codes)


class LagFinder:
    """Finds how far back factors read, and the ``columns`` and ``variables`` used.

    Once they are ``fitted``, factors may also read ahead, or use what they learnt.
    """

    def __init__(
        self, table: Table, namespace: Mapping[str, Any], fitted: bool = False
    ) -> None:
        self._fitted = fitted
        self._table = table
        self._namespace = namespace
        self.columns: dict[str, None] = {}
        self.variables: dict[str, Any] = {}

    def of(self, code: str) -> int | None:
        """Return the rows before its own that a factor reads; None if unknown."""
        if unquote(code) != code or code in self._table:
            return self._column(unquote(code))
        try:
            return self._depth(ast.parse(code, mode="eval").body)
        except (_Entangled, SyntaxError, RecursionError):
            return None

    def _column(self, name: str) -> int:
        self._table.place(name)
        self.columns[name] = None
        return 0

    def _value(self, node: ast.AST) -> Any:
        """Return what a constant, a variable or a module's attribute stands for."""
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name in self._namespace:
                self.variables[name] = self._namespace[name]
                return self.variables[name]
            case ast.Name(name):
                if name not in FUNCTIONS and name != "abs":
                    raise self._table.unknown(name)
                return FUNCTIONS.get(name, np.abs)
            case ast.Attribute(ast.Name(name) as owner, member):
                if name not in self._table:
                    return getattr(self._value(owner), member, _Entangled)
        raise _Entangled

    def _depth(self, node: ast.AST) -> int:
        match node:
            case ast.Name() | ast.Attribute() if ast.unparse(node) in self._table:
                return self._column(ast.unparse(node))
            case ast.Call(ast.Name("Q"), [ast.Constant(name)], []):
                return self._column(str(name))
            case ast.Call():
                return self._of_call(node)
            case ast.BinOp(op=ast.MatMult()):
                raise _Entangled
            case ast.BinOp() | ast.UnaryOp() | ast.Compare():
                inner = ast.iter_child_nodes(node)
                return max(self._depth(n) for n in inner if isinstance(n, ast.expr))
        if not np.isscalar(self._value(node)):
            raise _Entangled
        return 0

    def _of_call(self, node: ast.Call) -> int:
        function = self._value(node.func)
        rest = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        if not node.args:
            raise _Entangled
        is_lead = function is shifts.lead and self._fitted
        if function is shifts.lag or function is shifts.diff or is_lead:
            given = {k.arg or "": self._value(k.value) for k in node.keywords}
            try:
                lags = shifts.reach(function, *map(self._value, node.args[1:]), **given)
            except (TypeError, ObstatError):
                raise _Entangled from None
            return abs(lags[-1]) + self._depth(node.args[0])
        if function is FUNCTIONS["C"] or function is FUNCTIONS["factor"]:
            named = {keyword.arg for keyword in node.keywords}
            if "labels" in named and "levels" not in named and len(node.args) < 2:
                raise _Entangled  # they go to whichever levels the rows hold
            for name in (n for part in rest for n in ast.walk(part)):
                if isinstance(name, ast.Name):
                    self._value(name)
            return self._depth(node.args[0])
        plain = [BUILTINS["I"], BUILTINS["log"], np.where, np.clip]
        if self._fitted:
            plain += [FUNCTIONS[name] for name in (*_REMEMBERED, "interaction")]
        if any(function is f for f in plain) or (
            isinstance(function, np.ufunc) and function.signature is None
        ):
            return max(map(self._depth, [node.args[0], *rest]))
        raise _Entangled
