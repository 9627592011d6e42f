"""The treatment: the first term typed on a formula's right side."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, misread
from obstat.frames.formula.parsing import Formula, unquote
from obstat.native import Floats

# Sorted order would put "after" before "before", and "post" before "pre".
_TREATED = {
    "after",
    "exposed",
    "on",
    "post",
    "t",
    "treat",
    "treated",
    "treatment",
    "true",
    "y",
    "yes",
}
UNTREATED = {
    "baseline",
    "before",
    "control",
    "f",
    "false",
    "n",
    "no",
    "none",
    "off",
    "placebo",
    "pre",
    "unexposed",
    "untreated",
}


def split(formula: Formula, instead: str) -> tuple[str, Formula]:
    """Return the treatment's code, and the formula of the covariates."""
    terms = [term for term in formula.terms if term]
    if len(formula.responses) > 1:
        names = [unquote(code) for code in formula.responses]
        raise ObstatError(
            f"the formula has the responses {options.listing(names)}; fit one at a time"
        )
    if not terms or len(terms[0]) > 1:
        raise ObstatError(
            "the first term on the right of the formula must be the treatment alone, "
            "as in 'y ~ treated + age'"
        )
    (code,), *others = terms
    for term in others:
        if code in term:
            raise ObstatError(
                f"the term `{':'.join(map(unquote, term))}` lets the effect of "
                f"`{unquote(code)}` vary; drop it, and {instead}"
            )
    return code, replace(formula, terms=((), *others))


def coded(values: pd.Series, treated: Any, notes: Notes) -> Floats:
    """Return 1 for the ``treated`` of two values and 0 for the other, or a dose."""
    name = values.name
    kind = columns.kind_of(values)
    if kind == "label":
        found = list(columns.as_factor(values, str(name), asked=True).categories)
        if len(found) > 2:
            twins = misread.twins(found)
            raise ObstatError(
                f"the treatment `{name}` has {len(found):,} labels "
                f"({options.listing(found)}); keep two, or compare it with one"
                + (twins and f". The labels {twins}")
                + columns.cause(values, str(name))
            )
        misread.review_labels(str(name), pd.Index(found), notes)
    else:
        numbers = columns.as_numbers(values, str(name))
        values = pd.Series(numbers, values.index, copy=False)
        columns.refuse_infinities(numbers, str(name), values.index)
        found = _values_of(numbers)
    if len(found) < 2:
        only = bool(found[0]) if kind == "boolean" else found[0]
        raise ObstatError(
            f"the treatment `{name}` never switches: it is {options.show(only)} in "
            f"all {len(values):,} rows; include treated and untreated rows"
        )
    if treated is not None and (
        len(found) > 2 or np.ndim(treated) or treated not in found
    ):
        raise options.refuse(
            "treated",
            f"one of two values of `{name}`",
            treated,
            f"it holds {options.listing(found)}",
        )
    if len(found) > 2:
        return np.asarray(values, np.float64)
    if treated is None:
        words = [str(label).strip().casefold() for label in found]
        backwards = words[0] in _TREATED or words[1] in UNTREATED
        treated = found[0 if backwards else 1]
        if found != [0, 1]:
            notes.add(
                f"`{name}` = {options.show(treated)} is taken as treated; pass "
                "`treated` to name the other."
            )
    return np.asarray(values == treated, np.float64)


def _values_of(numbers: Floats) -> list[float]:
    """Return the different values, quickly if they are one or two."""
    low = float(numbers.min())
    high = float(numbers.max())
    if ((numbers == low) | (numbers == high)).all():
        return sorted({low, high})
    return np.unique(numbers).tolist()
