"""All that leans on parts of patsy that its manual does not promise.

tests/frames/test_patsy_internals.py checks each assumption.
"""

import itertools
import math
from typing import Any

import pandas as pd
import patsy.builtins
from patsy.parse_formula import parse_formula

from obstat.frames.formula.limits import check_terms

_CATEGORICAL = type(patsy.builtins.C([]))


def describe(text: str, widths: dict[str, int]) -> patsy.ModelDesc:
    """Parse a formula, refusing it before it is expanded if it has too many terms.

    ``widths`` are those of the words that stand for several columns.
    """
    tree = parse_formula(text)
    check_terms(_most_terms(tree, widths))
    model = patsy.ModelDesc.from_formula(tree)
    terms = [term for term in model.rhs_termlist if term != patsy.INTERCEPT]
    if _keeps_intercept(tree.args[-1], True) is not False:
        terms.insert(0, patsy.INTERCEPT)
    return patsy.ModelDesc(model.lhs_termlist, terms)


def codes(term: patsy.Term) -> tuple[str, ...]:
    """Return the code of each factor of a term."""
    return tuple(factor.code for factor in term.factors)


def categorical_parts(value: Any) -> tuple[Any, Any, Any] | None:
    """Return the data, contrast and levels given to ``C()``, if it made this value."""
    if isinstance(value, _CATEGORICAL):
        return value.data, value.contrast, value.levels
    return None


def with_contrast(values: pd.Categorical, contrast: Any) -> pd.Categorical:
    """Attach a contrast; C() would send the factor down patsy's row-by-row path."""
    factor: Any = values[:]
    factor.contrast = contrast
    return factor


def transform_class(function: Any) -> Any:
    """Return the class behind a stateful transform such as ``center``, or None."""
    return getattr(function, "__patsy_stateful_transform__", None)


def state_of(transform: Any) -> dict[str, Any]:
    """Return what a transform has learnt; unlike the transform, it can be pickled."""
    return vars(transform)


def restored(kind: type, state: dict[str, Any]) -> Any:
    """Return the transform that has learnt that."""
    transform = kind()
    vars(transform).update(state)
    return transform


def _most_terms(node: Any, widths: dict[str, int]) -> int:
    """Bound the terms of patsy's parse tree; ``widths`` are of runs of columns."""
    if not node.args:
        return widths.get(node.token.extra, 1)
    first, *others = (_most_terms(part, widths) for part in node.args)
    second = others[0] if others else 0
    match node.type:
        case "~":
            return max(first, second)
        case "**":
            power = str(node.args[1].token.extra)
            orders = range(1, min(int(power) if power.isdecimal() else 1, first) + 1)
            totals = itertools.accumulate(math.comb(first, k) for k in orders)
            return max(map(check_terms, totals), default=first)
        case ":":
            return check_terms(first * second)
        case "*":
            return check_terms(first + second + first * second)
    return first + (0 if node.type == "-" else second)


def _keeps_intercept(node: Any, added: bool) -> bool | None:
    """Return what the last 0 or 1 asks for, as in R; patsy skips those in brackets."""
    if node.type in ("ZERO", "ONE"):
        return (node.type == "ONE") == added
    parts = node.args[:1] if node.type == "**" else node.args
    for place, part in reversed(list(enumerate(parts))):
        is_removed = node.type == "-" and place == len(parts) - 1
        if (found := _keeps_intercept(part, added != is_removed)) is not None:
            return found
    return None
