"""What ``|`` means in a formula: fixed effects, a logical or, or a model not fitted."""

import re
from collections.abc import Callable

from obstat.errors import ObstatError
from obstat.frames.arguments.options import listing, show
from obstat.frames.formula import labels, limits, syntax

#: Says whether a name is that of a "boolean", of "binary" numbers, or neither.
KindOfName = Callable[[str], str]
_NO_INSTRUMENTS = "which obstat does not fit; use pyfixest or linearmodels"


def split_absorbed(text: str) -> tuple[str, list[str]]:
    """Part ``y ~ x | a + b`` into the formula and the terms of its fixed effects."""
    if "|" not in text:
        return text, []
    limits.check_text(text)
    start = syntax.top_level(text).find("~") + 1
    regressors, *others = _sections(text[start:])
    if not others:
        return text, []
    if any(len(syntax.split(part, "~")) > 1 for part in others):
        raise ObstatError(f"{show(text)} has instruments, {_NO_INSTRUMENTS}")
    if len(others) > 1 or {*syntax.outline(others[0])} & {*"*/-"}:
        raise _not_factors(text)
    if "[" in syntax.QUOTED.sub("", others[0]) or not others[0].strip():
        raise _not_factors(text)
    # fixest and lfe write 0 for no effects.
    terms = [] if others[0].strip() == "0" else syntax.split(others[0], "+")
    effects = [
        labels.joined(factors)
        for term in terms
        for factors in labels.groupings(term, "the fixed effect")
    ]
    return text[:start] + regressors, list(dict.fromkeys(effects))


def _sections(right: str) -> list[str]:
    """Cut a right side at each ``|`` but those between two comparisons."""
    shape = syntax.top_level(right)
    cuts = [
        bar.start()
        for bar in re.finditer(r"\|", shape)
        if not syntax.compares(re.split(r"[+|]", shape[: bar.start()])[-1])
        or not syntax.compares(re.split(r"[+|]", shape[bar.end() :])[0])
    ]
    spans = zip([-1, *cuts], [*cuts, len(right)], strict=True)
    return [right[first + 1 : stop] for first, stop in spans]


def _not_factors(text: str) -> ObstatError:
    return ObstatError(
        f"after `|`, {show(text)} must list factors, as in 'y ~ x | firm + year'; "
        "write a:b for each combination of two, and I(a | b) for a logical or"
    )


def instruments_in(text: str) -> tuple[list[str], list[str], list[str]] | None:
    """Return the exogenous terms, endogenous terms and instruments of ivreg's form.

    That form repeats the exogenous terms after the ``|``, or writes ``. - d + z``.
    """
    sections = _sections(text[syntax.top_level(text).find("~") + 1 :])
    if len(sections) != 2:
        return None
    regressors, listed = (_terms(part) for part in sections)
    if listed[:1] == ["."]:
        removed = [term.removeprefix("-") for term in listed if term.startswith("-")]
        added = [term for term in listed[1:] if not term.startswith("-")]
        listed = [term for term in regressors if term not in removed] + added
    elif not {*regressors} & {*listed}:
        return None
    endogenous = [term for term in regressors if term not in listed]
    instruments = [term for term in listed if term not in regressors]
    exogenous = [term for term in regressors if term in listed]
    return (exogenous, endogenous, instruments) if endogenous and instruments else None


def _terms(code: str) -> list[str]:
    """Return the terms of a sum less any intercept, each with its minus sign."""
    terms = []
    for part in syntax.split(syntax.unbracketed(code), "+"):
        first, *removed = syntax.split(part, "-")
        terms += [first, *(f"-{term}" for term in removed)]
    spaces = re.compile(rf"({syntax.QUOTED.pattern})|\s+")
    terms = [spaces.sub(lambda found: found[1] or "", term) for term in terms]
    return [term for term in terms if term.lstrip("-") not in ("", "0", "1")]


def ivreg_refusal(
    text: str, exogenous: list[str], endogenous: list[str], instruments: list[str]
) -> ObstatError:
    """Return the error for ivreg's form, with fixest's spelling of the same model."""
    response = syntax.split(text, "~")[0]
    sums = [" + ".join(terms) or "1" for terms in (exogenous, endogenous, instruments)]
    effects = " + ".join([*instruments, *exogenous])
    return ObstatError(
        f"{show(text)} repeats terms after the `|`, as ivreg does to make "
        f"{listing(instruments)} an instrument, but here `|` absorbs fixed effects. "
        f"fixest's spelling is '{response} ~ {sums[0]} | {sums[1]} ~ {sums[2]}', "
        f"{_NO_INSTRUMENTS}. For fixed effects, write "
        f"'{response} ~ {sums[1]} | {effects}'"
    )


def checked(text: str, kind_of: KindOfName) -> str:
    """Refuse ``|`` and ``&`` outside calls, unless they stand between conditions.

    Return the formula, in a form that patsy parses.
    """
    if not {*text} & {*"|&"}:
        return text
    formula, effects = split_absorbed(text)
    if effects:
        raise ObstatError(
            f"`|` in {show(text)} absorbs fixed effects, which only obstat.ci, "
            "obstat.bootstrap, obstat.rdd and obstat.cate do, in their formula; write "
            f"{labels.as_factor(effects[0])} for a factor, or I(a | b) for a logical or"
        )
    start = syntax.top_level(formula).find("~") + 1
    random = [
        (first - 1, stop + 1)
        for first, stop in syntax.brackets(formula)
        if first > start
        and len(sides := syntax.split(formula[first:stop], "|")) > 1
        and not all(_is_logical(side, kind_of, ("boolean",)) for side in sides)
    ]
    if random:
        raise _lme4_refusal(formula, [formula[first:stop] for first, stop in random])
    spans = [(0, start - 1), (start, len(formula)), *syntax.brackets(formula)]
    for first, stop in spans:
        for term in _logical_terms(formula[first:stop]):
            sides = syntax.split(term, "|&")
            if not all(_is_logical(s, kind_of, ("boolean", "binary")) for s in sides):
                raise ObstatError(
                    f"`{term}` joins what are not both conditions; compare each with a "
                    f"value, as in I(a > 0 | b > 0), or write I({term}) for the bits "
                    "of whole numbers"
                )
    return _with_calls(formula)


def _logical_terms(code: str) -> list[str]:
    terms = [code] if syntax.compares(code) else syntax.split(code, "+-*/:")
    return [term for term in terms if len(syntax.split(term, "|&")) > 1]


def _is_logical(code: str, kind_of: KindOfName, kinds: tuple[str, ...]) -> bool:
    code = syntax.unbracketed(code)
    parts = syntax.split(code, "&|")
    if len(parts) > 1:
        return syntax.compares(code) or all(
            _is_logical(part, kind_of, kinds) for part in parts
        )
    if syntax.compares(code):
        return True
    if len(syntax.split(code, "+-*/:")) > 1 or re.match(r"(C|factor)\s*\(|\d|$", code):
        return False
    # What a call returns is known only when it is evaluated.
    return (code.endswith(")") and not code.startswith("Q(")) or kind_of(code) in kinds


def _with_calls(formula: str) -> str:
    """Put I() around ``((a > 0) | (b > 0))``, whose brackets patsy takes as its own."""
    for first, stop in sorted(syntax.brackets(formula), key=lambda span: span[0]):
        inner = formula[first:stop]
        is_one_term = len(syntax.split(inner, "+-*/:")) == 1
        if inner.lstrip().startswith("(") and is_one_term and _logical_terms(inner):
            return _with_calls(f"{formula[: first - 1]}I{formula[first - 1 :]}")
    return formula


def _lme4_refusal(formula: str, random: list[str]) -> ObstatError:
    fixed = formula
    for term in map(re.escape, random):
        fixed = re.sub(rf"{term}\s*\+\s*|\s*\+\s*{term}", "", fixed)
        fixed = re.sub(term, "1", fixed)
    # Of nested groups, the outermost holds all the dependence.
    each = (syntax.split(term[1:-1], "|")[-1] for term in random)
    groups = dict.fromkeys(syntax.split(group, "/")[0] for group in each)
    outer = [g for g in groups if not {*groups} & {*syntax.split(g, ":")} - {g}]
    return ObstatError(
        f"`{random[0]}` is lme4's form for a random effect, which obstat does not fit. "
        f"To allow for any dependence within those groups, write {fixed.strip()!r} and "
        f"pass cluster={' + '.join(outer)!r}. For a logical or, compare each side with "
        "a value, as in I(a > 0 | b > 0)"
    )
