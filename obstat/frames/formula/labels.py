"""The terms that group rows: fixed effects, and options such as ``cluster``.

As in fixest, ``a + b`` is two groupings, and ``a^b`` or ``a:b`` is one with a group for
each combination. No operator does arithmetic on the labels.
"""

import itertools
import re
from collections.abc import Sequence

from obstat.errors import ObstatError
from obstat.frames.arguments.options import show
from obstat.frames.formula import limits, syntax

_ARITHMETIC = re.compile(r"\*\*|//|[-/%@~|&]")
_NUMBER = re.compile(r"[\d.]+(e\d+)?")


def groupings(text: str, subject: str) -> list[tuple[str, ...]]:
    """Return the code of the factors of each grouping; ``subject`` is for errors."""
    limits.check_text(text)
    code = syntax.unbracketed(text.strip().removeprefix("~"))
    if is_condition(code):
        return [(code,)]
    return list(dict.fromkeys(_sum(code, text, subject)))


def joined(factors: Sequence[str]) -> str:
    """Return the code of the grouping that has these factors."""
    if len(factors) == 1:
        return factors[0]
    return ":".join(f"({code})" if is_condition(code) else code for code in factors)


def as_factor(term: str) -> str:
    """Return the code of the factor that has a dummy for each group of a term."""
    codes = syntax.split(term, ":")
    if len(codes) > 1:
        return f"interaction({', '.join(codes)})"
    return term if re.fullmatch(r"(C|factor)_+", syntax.outline(term)) else f"C({term})"


def is_condition(code: str) -> bool:
    """Tell whether the code is a comparison, or joins such with ``&`` or ``|``."""
    code = syntax.unbracketed(code)
    parts = syntax.split(code, "&|")
    return syntax.compares(code) or (len(parts) > 1 and any(map(is_condition, parts)))


def _sum(code: str, text: str, subject: str) -> list[tuple[str, ...]]:
    if operator := _ARITHMETIC.search(syntax.top_level(code)):
        raise _refusal(f"`{operator[0]}`", text, subject)
    out = list[tuple[str, ...]]()
    for term in syntax.split(code, "+*"):
        factors = [_factor(part, text, subject) for part in syntax.split(term, ":^")]
        for chosen in itertools.product(*factors):
            out.append(tuple(dict.fromkeys(itertools.chain(*chosen))))
            limits.check_terms(len(out))
    return out


def _factor(code: str, text: str, subject: str) -> list[tuple[str, ...]]:
    inner = syntax.unbracketed(code)
    if not inner or _NUMBER.fullmatch(inner):
        raise _refusal(
            f"the number {inner}" if inner else "a stray sign", text, subject
        )
    if inner == code or is_condition(inner):
        return [(inner,)]
    return _sum(inner, text, subject)


def _refusal(what: str, text: str, subject: str) -> ObstatError:
    return ObstatError(
        f"{subject} {show(text)} holds {what}, but only `+`, `:` and `^` may join "
        "labels; write a:b for each combination of two, or compute the labels inside "
        f"I(), as in I({text.strip().removeprefix('~')})"
    )
