"""The size of a formula, checked before patsy expands it."""

import itertools
import math
from typing import Any

from obstat.errors import ObstatError

MAX_LENGTH, MAX_DEPTH, MAX_TERMS = 1_000_000, 50, 50_000


def check_length(text: str) -> None:
    """Refuse a formula that is too long."""
    if len(text) > MAX_LENGTH:
        raise ObstatError(
            f"the formula has {len(text):,} characters and the limit is "
            f"{MAX_LENGTH:,}; use `.` for every other column"
        )


def check_depth(code: str) -> None:
    """Refuse deep brackets in code that has no strings."""
    steps = ((char in "([{") - (char in ")]}") for char in code)
    depth = max(itertools.accumulate(steps), default=0)
    if depth > MAX_DEPTH:
        raise ObstatError(
            f"the formula has brackets {depth:,} deep and the limit is {MAX_DEPTH}; "
            "compute the inner parts as columns first"
        )


def check_terms(count: int) -> int:
    """Refuse too many terms."""
    if count > MAX_TERMS:
        raise ObstatError(
            f"the formula makes {count:,} terms or more and the limit is "
            f"{MAX_TERMS:,}; drop interactions"
        )
    return count


def most_terms(node: Any, widths: dict[str, int]) -> int:
    """Bound the terms of patsy's parse tree; ``widths`` are of runs of columns."""
    if not node.args:
        return widths.get(node.token.extra, 1)
    first, *others = (most_terms(part, widths) for part in node.args)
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
    return first + second * (node.type != "-")
