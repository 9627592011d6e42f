"""R's ``factor``, ``poly``, ``cbind`` and others, written from their documentation."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns
from obstat.native import Floats

MAX_DEGREE = 100
MAX_POLYNOMIALS = 2_000


def c(*values: Any) -> list[Any]:
    """Return the values as a list."""
    return list(values)


def cbind(*vectors: Any, **named: Any) -> Floats:
    """Return the vectors as the columns of a matrix."""
    parts = [pd.DataFrame(v) for v in (*vectors, *named.values())]
    return np.hstack([part.to_numpy(np.float64, na_value=np.nan) for part in parts])


def log(x: Any, base: Any = None) -> Any:
    """Return the logarithm; NumPy's would write its result into a second argument."""
    x = x.astype(np.float64) if getattr(x, "dtype", None) in (bool, "boolean") else x
    return np.log(x) if base is None else np.log(x) / np.log(base)


def interaction(*factors: Any) -> Any:
    """Return a factor with a level for each combination that occurs, such as "a.1"."""
    each = [
        columns.as_factor(pd.Series(x), "interaction()", asked=True) for x in factors
    ]
    # R varies the first factor fastest.
    codes = np.array([factor.codes for factor in reversed(each)])
    complete = (codes >= 0).all(axis=0)
    found, places = np.unique(codes[:, complete], axis=1, return_inverse=True)
    pairs = zip(each, found[::-1], strict=True)
    labels = [list(map(_as_text, factor.categories.take(own))) for factor, own in pairs]
    levels = [".".join(parts) for parts in zip(*labels, strict=True)]
    if len({*levels}) < len(levels):  # 1.5 with 2, and 1 with 5.2
        levels = [", ".join(map(repr, parts)) for parts in zip(*labels, strict=True)]
    combined = np.full(codes.shape[1], -1)
    combined[complete] = places.ravel()
    return patsy.builtins.C(pd.Categorical.from_codes(combined, levels))


def _as_text(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label % 1 == 0 else label)


def factor(
    x: Any, levels: Any = None, labels: Any = None, *, ordered: bool = False
) -> Any:
    """Return ``x`` as a factor, in which a value outside ``levels`` is missing.

    An ``ordered`` one has polynomial contrasts.
    """
    values = x if isinstance(x, pd.Series) else pd.Series(x).array
    if levels is not None or labels is not None:
        found = columns.as_factor(pd.Series(values), "factor()", asked=True)
        levels = found.categories if levels is None else levels
        levels = list(levels) if np.ndim(levels) else [levels]
        labels = levels if labels is None else list(labels)
        if len(labels) != len(levels):
            wanted = f"one for each of the {len(levels)} levels"
            raise options.refuse("labels", wanted, labels)
        label_of = dict(zip(levels, labels, strict=True))
        renamed = np.array([*map(label_of.get, found.categories), None], object)
        values = renamed[found.codes]
    contrast = patsy.builtins.Poly if options.flag("ordered", ordered) else None
    return patsy.builtins.C(values, contrast, labels)


class Polynomials:
    """``poly(x, degree)``: orthonormal polynomials, or with ``raw`` plain powers.

    Of several variables it gives the products whose degrees sum to at most ``degree``.
    The three-term recurrence is learnt once, and serves new rows too.
    """

    def memorize_chunk(self, *given: Any, degree: int = 1, raw: bool = False) -> None:
        """Learn the recurrence of each variable."""
        variables, degree = _variables_and_degree(given, degree)
        if not options.flag("raw", raw):
            self.recurrences = [_recurrence(x, degree) for x in variables]

    def memorize_finish(self) -> None:
        """Do nothing, since all the rows come at once."""

    def transform(self, *given: Any, degree: int = 1, raw: bool = False) -> Floats:
        """Return a column for each polynomial but the constant."""
        variables, degree = _variables_and_degree(given, degree)
        if raw:
            bases = [np.vander(x, degree + 1, increasing=True) for x in variables]
        else:
            bases = list(map(_orthonormal, variables, self.recurrences))
        # R varies the degree of the first variable fastest.
        powers = itertools.product(range(degree + 1), repeat=len(bases))
        return np.column_stack(
            [
                math.prod(b[:, k] for b, k in zip(bases, each[::-1], strict=True))
                for each in powers
                if 0 < sum(each) <= degree
            ]
        )


def _variables_and_degree(given: Any, degree: Any) -> tuple[list[Floats], int]:
    if len(given) > 1 and np.ndim(given[-1]) == 0:
        *given, degree = given
    variables = list(np.column_stack(given).T)
    degree = options.whole("degree", degree, 1)
    if degree > MAX_DEGREE or (degree + 1) ** len(variables) > MAX_POLYNOMIALS:
        raise ObstatError(
            f"poly() of degree {degree:,} in "
            f"{options.plural(len(variables), 'column')} is past its limit; lower the "
            "degree, or use a spline such as bs()"
        )
    return variables, degree


def _recurrence(x: Floats, degree: int) -> tuple[float, float, int, Floats]:
    """Return x's middle, half range and length, and each step's shift and norm."""
    if (count := len(np.unique(x))) <= degree:
        raise ObstatError(
            f"poly() of degree {degree} needs more than {count} different values; "
            "lower the degree"
        )
    middle = x.max() / 2 + x.min() / 2
    unit = x.max() / 2 - x.min() / 2
    z = (x - middle) / unit
    steps = np.zeros((degree, 2))
    before = np.zeros(len(x))
    last = np.full(len(x), len(x) ** -0.5)
    norm = 0.0
    for step in steps:
        shift = z @ last**2
        following = (z - shift) * last - norm * before
        norm = float(np.linalg.norm(following))
        step[:] = (shift, norm)
        before = last
        last = following / norm
    return middle, unit, len(x), steps


def _orthonormal(x: Floats, recurrence: tuple[float, float, int, Floats]) -> Floats:
    """Return ones, and then each polynomial."""
    middle, unit, rows, steps = recurrence
    z = (x - middle) / unit
    out = [np.ones(len(x))]
    before = np.zeros(len(x))
    last = np.full(len(x), rows**-0.5)
    previous = 0.0
    for shift, norm in steps:
        before, last = last, ((z - shift) * last - previous * before) / norm
        previous = norm
        out.append(last)
    return np.column_stack(out)
