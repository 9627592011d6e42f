"""Operators and calls on columns that keep their own types.

A column's own type is the right one for telling values apart: 64-bit ids must not
merge, and a float32 0.2 is not above 0.2. For arithmetic it is the wrong one, since
integers overflow and short floats lose digits. So each step is done in float64, and
again in the columns' types where those could be more exact.
"""

import ast
import copy
import functools
import operator
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.frames.arguments.options import plural
from obstat.frames.data import columns, text

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_SIGNS = {ast.USub: operator.neg, ast.UAdd: operator.pos}
# NumPy's functions that take conditions as such. In any other, they count as 0 and 1.
_LOGICAL = ("logical_", "bitwise_", "invert", "is", "maximum", "minimum")
_BITWISE = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_}
_ORDER = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
# An integer that overflows is off by a multiple of 2^64, and rounding by far less.
_OVERFLOW = 2.0**62


def evaluate(
    tree: ast.expr, names: dict[str, Any], typed: Collection[str], notes: Notes
) -> Any:
    """Evaluate a tree; the functions named in ``typed`` take columns as they are."""
    if not isinstance(tree, ast.Name):
        tree = _Steps(names, typed, notes).visit(copy.deepcopy(tree))
    code = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
    return eval(code, names)


class _Steps(ast.NodeTransformer):
    """Sends each operator and call through the functions below."""

    def __init__(
        self, names: dict[str, Any], typed: Collection[str], notes: Notes
    ) -> None:
        self._names = names
        self._typed = typed
        self._notes = notes
        self._comparing = False

    def _named(self, function: Callable[..., Any], *first: Any) -> ast.Name:
        key = f"step {len(self._names)}"
        self._names[key] = functools.partial(function, *first)
        return ast.Name(key, ast.Load())

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        kind = type(node.op)
        operands = [node.left, node.right]
        if kind in _BITWISE:
            return ast.Call(self._named(_bitwise, _BITWISE[kind]), operands, [])
        if kind not in _ARITHMETIC:
            return node
        step = self._named(_apply, self._comparing, _ARITHMETIC[kind])
        return ast.Call(step, operands, [])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if type(node.op) not in _SIGNS:
            return node
        step = self._named(_apply, self._comparing, _SIGNS[type(node.op)])
        return ast.Call(step, [node.operand], [])

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        outer = self._comparing
        self._comparing = True
        self.generic_visit(node)
        self._comparing = outer
        if len(node.ops) > 1 or type(node.ops[0]) not in _ORDER:
            return node
        step = self._named(_ordered, self._notes, _ORDER[type(node.ops[0])])
        return ast.Call(step, [node.left, *node.comparators], [])

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match node.func:
            case ast.Name(name) if name in self._typed:
                return node
            case ast.Attribute(owner, method):
                bound = functools.partial(_method, method)
                step = self._named(_apply, self._comparing, bound)
                first = owner
            case function:
                step = self._named(_apply, self._comparing)
                first = function
        return ast.Call(step, [first, *node.args], node.keywords)


def _method(name: str, owner: Any, /, *args: Any, **options: Any) -> Any:
    return getattr(owner, name)(*args, **options)


def _apply(comparing: bool, function: Any, /, *args: Any, **options: Any) -> Any:
    """Call in float64, or in the arguments' own types where that is more exact.

    Inside a comparison short floats stay short, as they would in pandas.
    """
    if function is operator.mul and any(map(_is_text, args)):
        raise TypeError("text cannot be multiplied")
    if isinstance(function, np.ufunc) and len(args) > function.nin:
        # NumPy would write the result into the next argument, which may be the data.
        raise TypeError(f"{function.__name__}() takes {plural(function.nin, 'column')}")
    if _is_arithmetic(function):
        args = tuple(map(_counted, args))
    given = [*args, *options.values()]
    integers = [value for value in given if _kind(value) in "iu"]
    short = not comparing and any(map(_is_short, given))
    own = functools.partial(function, *args, **options)
    if not (integers or short):
        return own()
    widen = functools.partial(_widened, floats=not comparing)
    try:
        wide = function(*map(widen, args), **{k: widen(v) for k, v in options.items()})
    except Exception:  # it needs whole numbers, or will fail again
        return own()
    is_float = _dtype_kind(wide) == "f"
    large = any(map(columns.is_large, integers))
    if is_float and not integers:
        return wide
    try:
        exact = own()
    except Exception:  # such as a whole number to a negative power
        return wide
    if not is_float:
        # It sorts the rows into classes, or names them.
        return exact if short or large or _dtype_kind(wide) in "OU" else wide
    if _dtype_kind(exact) not in "iu" or np.shape(exact) != np.shape(wide):
        return wide
    whole = np.asarray(_widened(exact), np.float64)
    tolerance = _OVERFLOW if large or columns.is_large(wide) else 0
    agree = (np.abs(whole - wide) <= tolerance) | (np.isnan(whole) & np.isnan(wide))
    return exact if np.all(agree) else wide


def _is_arithmetic(function: Any) -> bool:
    if isinstance(function, np.ufunc):
        return not function.__name__.startswith(_LOGICAL)
    known = (*_ARITHMETIC.values(), *_SIGNS.values(), abs, round)
    return any(function is own for own in known)


def _counted(value: Any) -> Any:
    """Take conditions as 0 and 1, as R does; NumPy's sum of two is their logical or."""
    if _dtype_kind(value) != "b":
        return value
    return value.astype(np.float64 if np.any(pd.isna(value)) else np.int64)


def _dtype_kind(value: Any) -> str:
    return str(getattr(getattr(value, "dtype", None), "kind", "?"))


def _kind(value: Any) -> str:
    """Return the dtype's kind of a column or a NumPy number, and "?" for the rest."""
    return _dtype_kind(value) if isinstance(value, pd.Series | np.number) else "?"


def _is_short(value: Any) -> bool:
    return _kind(value) == "f" and getattr(value.dtype, "itemsize", 8) < 8


def _is_text(value: Any) -> bool:
    return _kind(value) in "OU" and columns.kind_of(value) == "label"


def _widened(value: Any, floats: bool = True) -> Any:
    if _kind(value) in "iu" or (floats and _is_short(value)):
        return value.astype(np.float64)
    return value


def _bitwise(function: Any, left: Any, right: Any) -> Any:
    """Take the bits of whole numbers, which a missing value may have made floats."""

    def whole(value: Any) -> Any:
        if isinstance(value, pd.Series) and _kind(value) == "f" and value.hasnans:
            return value.astype("Int64")
        return value

    if "b" in (_dtype_kind(left), _dtype_kind(right)):
        # Beside a condition any number but 0 is true, as in R.
        sides = (s != 0 if _kind(s) in "iuf" else s for s in (left, right))
        return function(*sides)
    return function(whole(left), whole(right))


def _ordered(notes: Notes, function: Any, *sides: Any) -> Any:
    """Compare dates as dates, though they be text that sorts in another order."""
    if any(_kind(side) == "M" for side in sides):
        return function(*map(_one_date, sides))
    if function in (operator.eq, operator.ne):
        return function(*sides)
    found = [side for side in sides if _is_text(side) and side.notna().any()]
    if not (found and text.looks_like_date(first := found[0].dropna().iloc[0])):
        return function(*sides)
    dates = {id(side): text.read_dates(side, str(side.name), notes) for side in found}
    if text.is_iso(first) or any(read is None for read in dates.values()):
        return function(*sides)
    return function(*(dates.get(id(s), text.date_like(found[0], s)) for s in sides))


def _one_date(side: Any) -> Any:
    """Read a date such as "13.02.2024" as a column of it would be read."""
    if not text.looks_like_date(side) or text.is_iso(side):
        return side
    read = text.read_dates(pd.Series([side]), side, Notes())
    return side if read is None else str(read.iloc[0])
