"""The size of a formula, checked before patsy expands it."""

import itertools

from obstat.errors import ObstatError

MAX_LENGTH = 1_000_000
MAX_DEPTH = 50
MAX_TERMS = 50_000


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
