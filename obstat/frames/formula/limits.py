"""The size of a formula, checked before patsy expands it."""

import itertools

from obstat.errors import ObstatError
from obstat.frames.formula.syntax import QUOTED

MAX_LENGTH = 1_000_000
MAX_DEPTH = 50
MAX_TERMS = 50_000
MAX_SPLINE_COLUMNS = 2_000


def check_text(text: str) -> None:
    """Refuse a formula that is too long, or whose brackets are too deep."""
    if len(text) > MAX_LENGTH:
        raise ObstatError(
            f"the formula has {len(text):,} characters and the limit is "
            f"{MAX_LENGTH:,}; use `.` for every other column"
        )
    code = QUOTED.sub("", text)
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
