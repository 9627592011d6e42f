"""The text of a formula as patsy terms, with backticks and ``.`` resolved."""

import ast
import functools
import itertools
import re
import tokenize
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import patsy

from obstat.errors import ObstatError
from obstat.frames.arguments.options import show
from obstat.frames.formula import limits, patsy_internals, r_operators, syntax

# patsy's parser takes about a millisecond a term.
_MOST_PARSED = 200
#: What starts the name of a fixed effect among a sample's groups.
ABSORBED = "| "

# R's power of a sum of terms. Python's `flag ^ 1` and `a ^ b` are left as they are.
_CROSSING = re.compile(r"\^(?=\s*([2-9]|[1-9]\d+)\s*($|[-+*/:)]))")
_DOT = re.compile(r"(^|[-+*/:(])(\s*)\.(?=\s*($|[-+*/:)]))")


@dataclass(frozen=True)
class Formula:
    """The code of each response, and of each factor of each term on the right.

    ``offsets`` is the code inside each ``offset()``. As in R, a formula carries the
    ``environment`` in which its names are looked up.
    """

    responses: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]  # the intercept is ()
    offsets: tuple[str, ...] = ()
    environment: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def codes(self) -> list[str]:
        """All that is evaluated, each once."""
        every = itertools.chain(self.responses, *self.terms, self.offsets)
        return list(dict.fromkeys(every))


def quote(name: str) -> str:
    """Return the code that reads a column."""
    return name if name.isidentifier() else f"Q({name!r})"


def unquote(code: str) -> str:
    """Return the column that ``Q("...")`` names; other code is returned as it is."""
    if code.startswith("Q(") and syntax.QUOTED.fullmatch(code[2:-1]):
        return str(ast.literal_eval(code[2:-1]))
    return code


def parse(text: str, columns: Sequence[str]) -> Formula:
    """Parse ``text``; ``columns`` are those that ``.`` may stand for."""
    left, right = _sides(text)
    if _has_dot(left):
        named = names_in(right)
        left = _expand(left, [name for name in columns if name not in named], "0")
    if _has_dot(right):
        named = names_in(left)
        others = [name for name in columns if name not in named]
        outline = syntax.outline(right)
        # Where `.` may meet itself, patsy must see every column.
        if (
            len(others) > _MOST_PARSED
            and len(_DOT.findall(outline)) == 1
            and "**" not in outline
        ):
            return _parse_in_runs(left, right, others)
        right = _expand(right, others, "1")
    return _parse_sums(left, right, {})


def _parse_in_runs(left: str, right: str, names: Sequence[str]) -> Formula:
    """Let one word stand for each run of columns that the text does not name."""
    typed = names_in(right)
    words = list[str]()
    runs = dict[str, list[str]]()
    for is_typed, group in itertools.groupby(dict.fromkeys(names), typed.__contains__):
        if is_typed:
            words += group
        else:
            words.append(f"_run_of_columns_{len(runs)}")
            runs[words[-1]] = list(map(quote, group))
    return _parse_sums(left, _expand(right, words, "1"), runs)


def _parse_sums(left: str, right: str, runs: dict[str, list[str]]) -> Formula:
    """Parse sums of any length; the words in ``runs`` stand for several columns."""
    left = _shortened(left, runs)
    right = _shortened(right, runs)
    parsed = _parse(left, right, tuple((word, len(run)) for word, run in runs.items()))
    if not runs:
        return parsed
    choices = ([runs.get(code, [code]) for code in term] for term in parsed.terms)
    terms = (term for each in choices for term in itertools.product(*each))
    responses = (name for code in parsed.responses for name in runs.get(code, [code]))
    return Formula(tuple(responses), tuple(terms))


def _shortened(side: str, runs: dict[str, list[str]]) -> str:
    """Bracket a long typed sum, and add to ``runs`` its columns that occur once."""
    if side.count("+") <= _MOST_PARSED:
        return side
    outline = syntax.outline(side)
    depths = itertools.accumulate((c == "(") - (c == ")") for c in outline)
    cuts = [i for i, depth in enumerate(depths) if not depth and outline[i] == "+"]
    spans = list(itertools.pairwise([-1, *cuts, len(side)]))
    limits.check_terms(len(spans))
    counts = Counter(re.findall(rf"Q\((?:{syntax.QUOTED.pattern})\)|\w+", side))

    def kind(span: tuple[int, int]) -> str:
        code, shape = (text[span[0] + 1 : span[1]].strip() for text in (side, outline))
        if not shape or shape.isdecimal() or "-" in shape:
            return "in order"
        return "column" if counts[code] == 1 and code not in runs else "term"

    parts = []
    for which, group in itertools.groupby(spans, kind):
        codes = [side[a + 1 : b].strip() for a, b in group]
        if which == "column" and len(codes) > 1:
            parts.append(f"_run_of_columns_{len(runs)}")
            runs[parts[-1]] = codes
        else:
            parts += codes if which == "in order" else [balanced(codes)]
    ordered = any(kind(span) == "in order" for span in spans)
    return " + ".join(parts) if ordered else balanced(parts)


@functools.lru_cache(maxsize=256)
def _sides(text: str) -> tuple[str, str]:
    code = written_out(text).replace("\n", " ")
    outline = syntax.outline(code)
    left = outline.partition("~")[0]
    if outline.count("~") != 1 or not left.strip():
        raise ObstatError(
            f"the formula {show(text)} needs a response, one `~` and a right side, "
            "with every bracket closed, as in 'y ~ 1'"
        )
    # patsy would read `a - b ~ 1` as `a ~ 1`.
    operator = re.search(r"[*/:]" if _has_dot(left) else r"[-*/:]", left)
    if operator:
        raise ObstatError(
            f"the left side of {show(text)} uses `{operator[0]}`, but there only `+` "
            f"may join responses; for arithmetic write I({code[: len(left)].strip()})"
        )
    for caret in reversed(list(_CROSSING.finditer(outline, len(left)))):
        code = code[: caret.start()] + "**" + code[caret.start() + 1 :]
    return code[: len(left)], code[len(left) + 1 :]


def powers_of_one_term(text: str) -> list[str]:
    """Return each ``x^2`` outside I(), which R takes for x, and few users do."""
    right = text.rpartition("~")[2]
    found = re.finditer(r"\w[\w.]*\s*\^\s*(?:[2-9]|[1-9]\d+)\b", syntax.outline(right))
    return [right[match.start() : match.end()] for match in found]


def whole_factors(text: str) -> set[str]:
    """Return the names that stand alone in a formula, and not inside a call."""
    return names_in(syntax.outline(text))


def written_out(text: str) -> str:
    """Return code with each name between backticks as patsy would have it."""
    return syntax.QUOTED.sub(
        lambda m: quote(m[0][1:-1]) if m[0][0] == "`" else m[0], text
    )


def _has_dot(code: str) -> bool:
    return "." in code and _DOT.search(syntax.outline(code)) is not None


def names_in(code: str) -> set[str]:
    """Return every word of ``code`` that may name a column."""
    quoted = {
        unquote(call) for call in re.findall(rf"Q\((?:{syntax.QUOTED.pattern})\)", code)
    }
    # Not numbers, attributes, functions or keywords.
    words = re.findall(
        r"(?<![\w.])[^\W\d][\w.]*+(?!\s*=[^=])\s*\(?", syntax.QUOTED.sub(" ", code)
    )
    words = [word.strip() for word in words]
    return quoted | {*words} | {word.partition(".")[0] for word in words}


def _expand(code: str, names: Sequence[str], otherwise: str) -> str:
    group = balanced([quote(name) for name in names]) if names else otherwise
    for match in reversed(list(_DOT.finditer(syntax.outline(code)))):
        code = code[: match.end() - 1] + group + code[match.end() :]
    return code


def balanced(codes: Sequence[str]) -> str:
    """Join as a balanced tree, since patsy recurses once for each `+` in a row."""
    if len(codes) <= 32:
        return f"({' + '.join(codes)})"
    half = len(codes) // 2
    return f"({balanced(codes[:half])} + {balanced(codes[half:])})"


@functools.lru_cache(maxsize=256)
def _parse(left: str, right: str, widths: tuple[tuple[str, int], ...]) -> Formula:
    text = f"{left}~{right}".strip()
    try:
        model = patsy_internals.describe(text, dict(widths))
    except patsy.PatsyError as error:
        place = f"\n{error.origin.caretize(4)}" if error.origin else ""
        remedy = r_operators.remedy(text, "correct it")
        raise ObstatError(
            f"the formula cannot be read: {error.message}; {remedy} here:{place}"
        ) from None
    except RecursionError:
        raise ObstatError(
            "the formula has too many terms in one bracket or product; use `.` for "
            "every other column"
        ) from None
    except (SyntaxError, tokenize.TokenError, AssertionError):
        raise ObstatError(
            f"the formula {show(text)} cannot be read; check its brackets and quotes"
        ) from None
    if not model.lhs_termlist or patsy.INTERCEPT in model.lhs_termlist:
        raise ObstatError(
            f"the left side of {show(text)} must name columns, as in 'y ~ 1'; for "
            "arithmetic write I(y + 1)"
        )
    if not model.rhs_termlist:
        raise ObstatError(f"the right side of {show(text)} is empty; write `~ 1`")
    return Formula(
        tuple(patsy_internals.codes(term)[0] for term in model.lhs_termlist),
        tuple(map(patsy_internals.codes, model.rhs_termlist)),
    )
