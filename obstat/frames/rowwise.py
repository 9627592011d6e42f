"""Whether a formula can be evaluated on some rows without the others."""

import ast

import numpy as np

from obstat.frames.formula import Formula, unquote
from obstat.frames.scope import caller_namespace
from obstat.frames.table import Table


def is_rowwise(formula: Formula, table: Table) -> bool:
    """Tell whether each response is only columns, numbers, arithmetic and ufuncs."""
    namespace = caller_namespace()

    def plain(node: ast.AST) -> bool:
        match node:
            case ast.Name(name):
                return name in table or np.isscalar(namespace.get(name))
            case ast.Call(ast.Name("I" | "Q" | "abs"), arguments, []):
                return all(map(plain, arguments))
            case ast.Call(ast.Attribute(ast.Name(module), name), arguments, []):
                function = getattr(namespace.get(module, np), name, None)
                by_value = isinstance(function, np.ufunc) and function.signature is None
                return by_value and module not in table and all(map(plain, arguments))
            case ast.BinOp(op=ast.MatMult()):
                return False
            case ast.BinOp() | ast.UnaryOp() | ast.Compare():
                inner = ast.iter_child_nodes(node)
                return all(plain(part) for part in inner if isinstance(part, ast.expr))
        return isinstance(node, ast.Constant)

    try:
        return all(
            unquote(code) in table or plain(ast.parse(code, mode="eval").body)
            for code in formula.responses
        )
    except (SyntaxError, RecursionError):
        return False
