"""Linear hypotheses about parameters, as statsmodels writes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.native import Floats


def linear_constraints(given: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return R and q of the hypothesis ``R @ params = q``."""
    if isinstance(given, pd.Series):
        given = given.to_frame().T
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        for column in given.columns:
            options.choice("r_matrix", column, names)
        given = given.reindex(columns=list(names), fill_value=0)
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(given)
        weights = parsed.coefs
        targets = parsed.constants.ravel()
        if not (np.isfinite(weights).all() and np.isfinite(targets).all()):
            raise ValueError("it is not finite")
        if not weights.any(axis=1).all():
            raise ValueError("a constraint involves no parameter")
    except (
        patsy.PatsyError,
        ArithmeticError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise ObstatError(
            f"the hypothesis {options.show(given)} cannot be read "
            f"({getattr(error, 'message', error)}); write it like '{names[-1]} = 0', "
            f"or as a matrix with a column for each of {options.listing(names)}"
        ) from None
    return weights, targets


def describe(weights: Floats, names: Sequence[str]) -> str:
    """Return a combination of parameters as text, such as "a - 2 * b"."""
    terms = [
        ("- " if weight < 0 else "+ ")
        + (f"{abs(weight):g} * " if abs(weight) != 1 else "")
        + name
        for weight, name in zip(weights.tolist(), names, strict=True)
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")
