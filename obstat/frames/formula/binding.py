"""A formula bound to its data and its variables, with R's special terms resolved."""

import ast
import builtins
import functools
import keyword
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from obstat.errors import ObstatError
from obstat.execution.variables import caller_namespace
from obstat.frames.arguments import options
from obstat.frames.data.columns import kind_of
from obstat.frames.data.table import Table
from obstat.frames.formula import bars, limits, parsing, syntax
from obstat.frames.formula.functions import BUILTINS, FUNCTIONS
from obstat.frames.formula.parsing import Formula

# A call of lag() or lead() in an outline, which is a factor of its own.
_SHIFT = re.compile(r"(?:^|(?<=[-+*/:(~]))\s*(lag|lead)\s*_+(?=\s*(?:$|[-+*/:)~^]))")


def environment(eval_env: Any) -> Mapping[str, Any]:
    """Return the variables that ``eval_env`` stands for."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        eval_env = eval_env.namespace
    if hasattr(eval_env, "__getitem__") and hasattr(eval_env, "get"):
        return eval_env
    is_whole = isinstance(eval_env, numbers.Integral) and options.is_number(eval_env)
    if not is_whole or eval_env < -1:
        wanted = "a depth from 0 up, a dict of variables, or -1 for none"
        raise options.refuse("eval_env", wanted, eval_env)
    return {} if eval_env == -1 else caller_namespace(int(eval_env))


def resolve_names(
    table: Table, texts: Iterable[str], variables: Mapping[str, Any]
) -> None:
    """Match the names in these texts with columns that differ by case or spaces."""
    wanted = set()
    for text in texts:
        if text in table or not (text.isidentifier() or set(text) & set("~(`")):
            wanted.add(text)
        code = parsing.written_out(text)
        for name in parsing.names_in(code) if text not in table else ():
            if name in table or not _is_taken(name, code, variables, len(table)):
                wanted.add(name)
    table.resolve(wanted)


def _is_taken(name: str, code: str, variables: Mapping[str, Any], rows: int) -> bool:
    """Tell whether a name that is not a column already means something."""
    if name.endswith("(") or keyword.iskeyword(name):
        return True
    if not (name in variables or name in BUILTINS or hasattr(builtins, name)):
        return False
    if name not in parsing.whole_factors(code):
        return True
    # Standing alone, it can only mean a variable that has a value for each row.
    value = variables.get(name)
    shape = (len(value),) if isinstance(value, list | tuple | range) else ()
    shape = getattr(value, "shape", shape)
    return isinstance(shape, tuple) and shape[:1] == (rows,)


def bind(
    text: str,
    table: Table,
    columns: Sequence[str],
    variables: Mapping[str, Any],
    offsets: bool = False,
) -> Formula:
    """Parse ``text``; ``columns`` are those that ``.`` may stand for.

    A function of the user's named ``cbind`` or ``offset`` is an ordinary one.
    """
    limits.check_text(text)
    code = bars.checked(text, functools.partial(_kind_of_name, table, variables))
    code = _with_each_lag(code, variables)
    parsed = replace(parsing.parse(code, columns), environment=variables)
    for power in parsing.powers_of_one_term(text) if "^" in text else ():
        table.notes.warn(
            f"As in R, `{power}` crosses a term with itself, which leaves it as it is. "
            f"For the power, write I({power})."
        )
    if "cbind" in text and not callable(variables.get("cbind")):
        each = (_arguments("cbind", code) or [code] for code in parsed.responses)
        parsed = replace(parsed, responses=tuple(c for codes in each for c in codes))
    if "offset" in text and not callable(variables.get("offset")):
        parsed = _with_offsets(parsed)
    if parsed.offsets and not offsets:
        raise ObstatError(
            f"`offset({parsed.offsets[0]})` has no meaning here, since no regression "
            "with a known term is fitted; drop it, or subtract it from the response, "
            "as in 'I(y - z) ~ 1'"
        )
    return parsed


def _kind_of_name(table: Table, variables: Mapping[str, Any], code: str) -> str:
    name = parsing.unquote(parsing.written_out(code))
    if name not in table and name not in variables:
        raise table.unknown(name)
    values = table[name] if name in table else pd.Series(np.ravel(variables[name]))
    if (kind := kind_of(values)) == "number":
        return "binary" if values.dropna().isin((0, 1)).all() else kind
    return kind


def _with_each_lag(text: str, variables: Mapping[str, Any]) -> str:
    """Write ``lag(x, [1, 2])`` as ``(lag(x, 1) + lag(x, 2))``, and lead() likewise."""
    if "lag" not in text and "lead" not in text:
        return text
    for found in reversed(list(_SHIFT.finditer(syntax.outline(text)))):
        name = found[1]
        call = text[found.end(1) : found.end()].strip()
        is_ours = call.startswith("(") and not callable(variables.get(name))
        arguments = syntax.split(call[1:-1], ",")
        if not is_ours or syntax.unbracketed(call) == call or len(arguments) != 2:
            continue
        if (steps := _several(arguments[1], variables)) is not None:
            each = [f"{name}({arguments[0]}, {k})" for k in steps]
            text = text[: found.start(1)] + parsing.balanced(each) + text[found.end() :]
    return text


def _several(code: str, variables: Mapping[str, Any]) -> list[Any] | None:
    """Return the values of lag()'s second argument, if it has several."""
    code = re.sub(r"^k\s*=(?!=)", "", code).strip()
    names = {
        name: variables[name] for name in re.findall(r"\w+", code) if name in variables
    }
    if "c(" in code and not callable(names.get("c")):
        names.pop("c", None)
    try:
        steps = eval(code, {"np": np, "c": FUNCTIONS["c"], **names})
    except Exception:  # the evaluation of the term says what is wrong
        return None
    if not (isinstance(steps, list | tuple | range) or getattr(steps, "ndim", 0) == 1):
        return None
    if not limits.check_terms(len(steps)) or not all(map(options.is_number, steps)):
        raise options.refuse("k", "a whole number, or a list of them", steps)
    return list(steps)


def _with_offsets(parsed: Formula) -> Formula:
    terms = []
    offsets = []
    for term in parsed.terms:
        inner = [found for code in term if (found := _arguments("offset", code))]
        if not inner:
            terms.append(term)
        elif len(term) > 1 or len(inner[0]) > 1:
            raise ObstatError(
                f"the term `{':'.join(term)}` cannot be read; add each offset on its "
                "own, as in 'y ~ x + offset(z)'"
            )
        else:
            offsets += inner[0]
    if not terms:
        raise ObstatError("the formula has only offsets on its right; add `+ 1`")
    return replace(parsed, terms=tuple(terms), offsets=tuple(offsets))


def _arguments(function: str, code: str) -> list[str]:
    """Return the code of each argument, if ``code`` plainly calls that function."""
    if code.startswith(f"{function}("):
        try:
            node = ast.parse(code, mode="eval").body
        except SyntaxError:
            return []
        match node:
            case ast.Call(ast.Name(), arguments, []):
                return [str(ast.get_source_segment(code, a)) for a in arguments]
    return []
