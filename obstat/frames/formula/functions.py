"""The functions that a formula may call without the caller importing them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from obstat.errors import Notes
from obstat.frames.data import ordering
from obstat.frames.formula import patsy_internals, r_functions, splines
from obstat.frames.formula.seasons import harmonic
from obstat.frames.formula.shifts import diff, lag, lead

_DAY = pd.Timedelta(days=1)
# The settings of splines that are values of the variable, and so may be dates.
_KNOTS = ("knots", "Boundary_knots", "lower_bound", "upper_bound")


class TransformState:
    """What the stateful transforms of one term learnt, in the order of their calls."""

    def __init__(self, states: list[dict[str, Any]]) -> None:
        self._states = states
        self._calls = 0

    def apply(self, kind: type, *inputs: Any, **settings: Any) -> Any:
        """Transform the columns; learn from them only if this call is the first."""
        if self._calls == len(self._states):
            learner = kind()
            learner.memorize_chunk(*inputs, **settings)
            learner.memorize_finish()
            self._states.append(patsy_internals.state_of(learner))
        transform = patsy_internals.restored(kind, self._states[self._calls])
        self._calls += 1
        return transform.transform(*inputs, **settings)


def transform_class(function: Any) -> type | None:
    """Return the class behind a stateful transform, with our own for patsy's bs()."""
    kind = patsy_internals.transform_class(function)
    is_patsys = kind is patsy_internals.transform_class(patsy.builtins.bs)
    return splines.BSplines if is_patsys else kind


def _as_numbers(values: Any, notes: Notes) -> Any:
    """Return a vector or a matrix of floats, in which dates count days from 1970."""
    if np.ndim(values) == 1:
        column = pd.Series(values)
        elapsed = ordering.as_elapsed(column, str(column.name or "x"), notes)
        values = values if elapsed is None else elapsed / _DAY
    return pd.DataFrame(values).to_numpy(np.float64, na_value=np.nan)


def _knots_as_numbers(knots: Any) -> Any:
    if np.asarray(knots).dtype.kind not in "OUM" or knots is None:
        return knots
    return _as_numbers(np.ravel(knots), Notes()).reshape(np.shape(knots)).tolist()


def skipping_missing(
    kind: type, state: TransformState, notes: Notes
) -> Callable[..., Any]:
    """Make a stateful transform read dates, and pass over missing rows.

    Left alone, one NaN makes all of ``center(x)`` NaN.
    """

    def apply(*inputs: Any, **settings: Any) -> Any:
        rows = len(inputs[0])
        arrays = {
            place: _as_numbers(column, notes)
            for place, column in enumerate(inputs)
            if place == 0 or (np.ndim(column) and len(column) == rows)
        }
        settings |= {n: _knots_as_numbers(settings[n]) for n in _KNOTS if n in settings}
        stacked = np.hstack(list(arrays.values()))
        usable = np.isfinite(stacked).all(axis=1)
        arguments = list(inputs)
        for place, array in arrays.items():
            flat = np.ndim(inputs[place]) == 1
            arguments[place] = array[usable, 0] if flat else array[usable]
        values = np.asarray(state.apply(kind, *arguments, **settings))
        out = np.full((rows, *values.shape[1:]), np.nan)
        out[usable] = values
        # An infinity must reach the check that refuses it, not pass as missing.
        out[np.isinf(stacked).any(axis=1)] = np.inf
        if out.ndim == 1 and isinstance(inputs[0], pd.Series):
            return pd.Series(out, inputs[0].index)
        return out

    return apply


BUILTINS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "lag": lag,
    "np": np,
    "pd": pd,
    "log": r_functions.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "TRUE": True,
    "FALSE": False,
}
_AS_IN_NUMPY = ("log2", "log10", "log1p", "expm1", "sin", "cos", "floor", "sign")
#: These are known only where they are called, since columns have such names too.
FUNCTIONS: dict[str, Any] = {
    **BUILTINS,
    **{name: getattr(np, name) for name in _AS_IN_NUMPY},
    "c": r_functions.c,
    "cbind": r_functions.cbind,
    "diff": diff,
    "factor": r_functions.factor,
    "harmonic": harmonic,
    "ifelse": np.where,
    "interaction": r_functions.interaction,
    "lead": lead,
    "ns": patsy.stateful_transform(splines.NaturalSplines),
    "poly": patsy.stateful_transform(r_functions.Polynomials),
}
#: These take columns in their own types.
TYPED = tuple(
    FUNCTIONS[name]
    for name in ("C", "I", "diff", "factor", "harmonic", "interaction", "lag", "lead")
)
