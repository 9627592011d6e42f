"""The text of a formula as patsy terms, with backticks and ``.`` resolved."""

import ast
import functools
import itertools
import re
import tokenize
from collections.abc import Sequence
from dataclasses import dataclass

import patsy

from obstat.errors import ObstatError
from obstat.frames.options import show

MAX_LENGTH = 100_000
# patsy's parser takes about a millisecond a term.
_MOST_PARSED = 200

_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`""")
_DOT = re.compile(r"(^|[-+*/:(])(\s*)\.(?=\s*($|[-+*/:)]))")


@dataclass(frozen=True)
class Formula:
    """The code of each response, and of each factor of each term on the right."""

    responses: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]  # the intercept is ()


def quote(name: str) -> str:
    """Return the code that reads a column."""
    return name if name.isidentifier() else f"Q({name!r})"


def unquote(code: str) -> str:
    """Return the column that ``Q("...")`` names; other code is returned as it is."""
    if code.startswith("Q(") and _QUOTED.fullmatch(code[2:-1]):
        return str(ast.literal_eval(code[2:-1]))
    return code


def parse(text: str, columns: Sequence[str]) -> Formula:
    """Parse ``text``; ``columns`` are those that ``.`` may stand for."""
    if len(text) > MAX_LENGTH:
        raise ObstatError(
            f"the formula has {len(text):,} characters and the limit is "
            f"{MAX_LENGTH:,}; use `.` for every other column"
        )
    left, right = _sides(text)
    if _has_dot(left):
        named = names_in(right)
        left = _expand(left, [name for name in columns if name not in named], "0")
    if _has_dot(right):
        named = names_in(left)
        others = [name for name in columns if name not in named]
        outline = _outline(right)
        # Where `.` may meet itself, patsy must see every column.
        if (
            len(others) > _MOST_PARSED
            and len(_DOT.findall(outline)) == 1
            and "**" not in outline
        ):
            return _parse_in_runs(left, right, others)
        right = _expand(right, others, "1")
    return _parse(left, right)


def _parse_in_runs(left: str, right: str, names: Sequence[str]) -> Formula:
    """Let one word stand for each run of columns that the text does not name."""
    typed, words, runs = names_in(right), list[str](), dict[str, list[str]]()
    for is_typed, group in itertools.groupby(dict.fromkeys(names), typed.__contains__):
        if is_typed:
            words += group
        else:
            words.append(f"_run_of_columns_{len(runs)}")
            runs[words[-1]] = list(map(quote, group))
    parsed = _parse(left, _expand(right, words, "1"))
    choices = ([runs.get(code, [code]) for code in term] for term in parsed.terms)
    terms = (term for each in choices for term in itertools.product(*each))
    return Formula(parsed.responses, tuple(terms))


@functools.lru_cache(maxsize=256)
def _sides(text: str) -> tuple[str, str]:
    code = _QUOTED.sub(lambda m: quote(m[0][1:-1]) if m[0][0] == "`" else m[0], text)
    code = code.replace("\n", " ")
    outline = _outline(code)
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
    return code[: len(left)], code[len(left) + 1 :]


def _outline(code: str) -> str:
    """Blank out strings and what lies inside calls: Python, not formula syntax."""
    out, depth, last = [], 0, ""
    for char in _QUOTED.sub(lambda m: "_" * len(m[0]), code):
        is_call = char == "(" and (last.isalnum() or last == "_")
        inside = depth > 0 or is_call or char in "[{"
        if inside:
            depth += (char in "([{") - (char in ")]}")
        out.append("_" if inside else char)
        last = last if char.isspace() else out[-1]
    return "".join(out)


def _has_dot(code: str) -> bool:
    return "." in code and _DOT.search(_outline(code)) is not None


def names_in(code: str) -> set[str]:
    """Return every word of ``code`` that may name a column."""
    quoted = {
        unquote(call) for call in re.findall(rf"Q\((?:{_QUOTED.pattern})\)", code)
    }
    # Not numbers, attributes, functions or keywords.
    words = re.findall(
        r"(?<![\w.])[^\W\d][\w.]*+(?!\s*=[^=])\s*\(?", _QUOTED.sub(" ", code)
    )
    words = [word.strip() for word in words]
    return quoted | {*words} | {word.partition(".")[0] for word in words}


def _expand(code: str, names: Sequence[str], otherwise: str) -> str:
    group = _balanced([quote(name) for name in names]) if names else otherwise
    for match in reversed(list(_DOT.finditer(_outline(code)))):
        code = code[: match.end() - 1] + group + code[match.end() :]
    return code


def _balanced(codes: Sequence[str]) -> str:
    """Join as a balanced tree, since patsy recurses once for each `+` in a row."""
    if len(codes) <= 32:
        return f"({' + '.join(codes)})"
    half = len(codes) // 2
    return f"({_balanced(codes[:half])} + {_balanced(codes[half:])})"


@functools.lru_cache(maxsize=256)
def _parse(left: str, right: str) -> Formula:
    text = f"{left}~{right}".strip()
    try:
        model = patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        place = f"\n{error.origin.caretize(4)}" if error.origin else ""
        raise ObstatError(
            f"the formula cannot be read: {error.message}; correct it here:{place}"
        ) from None
    except RecursionError:
        raise ObstatError(
            "the formula has too many terms or brackets in a row; use `.` for every "
            "other column"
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
        tuple(term.factors[0].code for term in model.lhs_termlist),
        tuple(tuple(f.code for f in term.factors) for term in model.rhs_termlist),
    )
