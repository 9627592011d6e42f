"""R's reading of ``^``, ``&`` and ``|`` inside a term.

In R, ``^`` is a power, and ``&`` and ``|`` bind less tightly than comparisons. Python's
reading stands wherever it makes sense: between booleans, or bits of whole numbers.
"""

import ast
import io
import re
import tokenize
from collections.abc import Callable

#: Says whether an operand is "boolean" or "integer", or "one boolean" or "one integer"
#: if it is a single value, or something else.
KindOf = Callable[[ast.expr], str]

# These have the precedence that R gives to the symbols.
_AS_IN_R = {"^": "**", "&": " and ", "|": " or "}
# What Python cannot parse, and what to write in its place.
_REMEDIES = {
    r"% ?in ?%": (
        "write `x.isin([1, 2])` for R's `x %in% c(1, 2)`, or `a:b` for a nested term"
    ),
    r"% ?/ ?%": "write `//` for R's `%/%`",
    r"% ?%": "write `%` for R's `%%`",
    r"\bas\.(factor|character)\(": "write `factor(x)`",
    r"\bas\.(numeric|integer|double)\(": (
        "write `x.astype(float)`, or I(1 * x) for a condition"
    ),
    r"\bis\.na\(": "write `x.isna()` for R's `is.na(x)`",
    r"\w ?: ?: ?\w": "leave out the package, as in `ns(x, 3)` for `splines::ns(x, 3)`",
    r"[(,=] ?\d+ ?: ?\d+": "write `range(0, 3)` or `[0, 1, 2]` for R's `0:2`",
    r"\b\d+ ?L\b": "write `3` for R's `3L`",
    r"!(?!=)": "write `x == FALSE` for R's `!x`",
    r"\w ?\$ ?\w": "name the column alone, and pass its frame as `data`",
}


# R's names that a formula does not know, and what to write in their place.
_SPELLINGS = {
    "mean": "x.mean()",
    "median": "x.median()",
    "sd": "x.std()",
    "var": "x.var()",
    "pmax": "np.maximum(x, z)",
    "pmin": "np.minimum(x, z)",
    "xor": "np.logical_xor(a, b)",
    "ceiling": "np.ceil(x)",
    "relevel": "C(g, Treatment('b'))",
    "s": "ns(x, 4)",
    "l": "lag(x, 1)",
    "f": "lead(x, 1)",
    "d": "diff(x)",
    "i": "C(g)",
    "pi": "np.pi",
    "T": "TRUE",
    "F": "FALSE",
}


def remedy(code: str, otherwise: str) -> str:
    """Return how to respell R's syntax in code that could not be parsed."""
    found = (said for pattern, said in _REMEDIES.items() if re.search(pattern, code))
    return next(found, otherwise)


def spelling(name: str | None) -> str:
    """Return a sentence to end a message, on what to write for one of R's names."""
    known = _SPELLINGS.get(name or "")
    return f". For R's `{name}`, write `{known}`" if known else ""


def read(code: str, kind_of: KindOf) -> tuple[ast.expr, bool]:
    """Return the code's tree, and whether ``^`` in it is a power."""
    code = re.sub(r"\bBoundary\.knots(?= ?=[^=])", "Boundary_knots", code)
    tree = ast.parse(code, mode="eval").body
    power = "^" in code and not all(
        _is_exclusive_or(node, kind_of)
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
    )
    if power:
        code = _as_in_r(code, "^")
        tree = ast.parse(code, mode="eval").body
    if {*code} & {*"&|"} and _compares_a_conjunction(tree, code, kind_of):
        tree = _Elementwise().visit(ast.parse(_as_in_r(code, "&|"), mode="eval").body)
    return tree, power


def as_typed(code: str) -> str:
    """Close up the spaces that patsy puts around ``^``, so that names are R's."""
    return re.sub(r"""('[^']*'|"[^"]*")| ?(\^) ?""", lambda m: m[1] or m[2], code)


def _as_in_r(code: str, symbols: str) -> str:
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    words = (_AS_IN_R[t.string] if t.string in {*symbols} else t.string for t in tokens)
    return " ".join(words).strip()


def _is_exclusive_or(node: ast.BinOp, kind_of: KindOf) -> bool:
    def is_logical(operand: ast.expr) -> bool:
        match operand:
            case ast.Constant(value):
                return value in (0, 1)
            case ast.Call(ast.Attribute(converted, "astype")):
                return kind_of(converted) == "boolean"
        return kind_of(operand).endswith("boolean")

    sides = node.right, node.left
    if all(isinstance(side, ast.Constant) for side in sides):
        return False
    return all(map(is_logical, sides))


def _compares_a_conjunction(tree: ast.expr, code: str, kind_of: KindOf) -> bool:
    """Tell whether Python would read ``x > 0 & z > 0`` as ``x > (0 & z) > 0``."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.Compare):
            continue
        sides = [node.left, *node.comparators]
        for side in sides:
            if len(operands := _operands(side)) < 2:
                continue
            kinds = set(map(kind_of, operands))
            # `flags & 4 == 4` tests a bit, and `a & b == FALSE` tests b.
            is_mask = kinds == {"integer", "one integer"}
            are_conditions = kinds == {"boolean"} and not any(
                kind_of(other).startswith("one") for other in sides
            )
            is_bracketed = _is_bracketed(side, code)
            if not is_bracketed and (len(sides) > 2 or not (is_mask or are_conditions)):
                return True
    return False


def _operands(node: ast.expr) -> list[ast.expr]:
    """Return what ``&`` and ``|`` join, or else the node alone."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return [*_operands(node.left), *_operands(node.right)]
    return [node]


def _is_bracketed(node: ast.expr, code: str) -> bool:
    """Tell whether brackets hold just this, so that no precedence is at stake."""
    text = code.encode()
    before = text[: node.col_offset].rstrip()
    return before.endswith(b"(") and text[node.end_col_offset :].lstrip()[:1] == b")"


class _Elementwise(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        out, *others = map(self._as_boolean, map(self.visit, node.values))
        for other in others:
            out = ast.BinOp(out, operator, other)
        return out

    @staticmethod
    def _as_boolean(node: ast.expr) -> ast.expr:
        """Take any number but 0 as true, as R does."""
        return ast.Compare(node, [ast.NotEq()], [ast.Constant(0)])
