"""The functions that a formula may call without the caller importing them."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from obstat.frames.arguments import options
from obstat.frames.data import columns
from obstat.frames.formula import patsy_internals, r_functions
from obstat.frames.formula.lags import Lags


def lag(x: Any, k: int = 1) -> Any:
    """Return ``x`` as it was ``k`` rows earlier."""
    return lag_within(None, x, k)


def diff(x: Any, lag: int = 1, differences: int = 1) -> Any:
    """Return ``x`` less its value ``lag`` rows earlier, ``differences`` times over."""
    return diff_within(None, x, lag, differences)


def lag_within(lags: Lags | None, x: Any, k: int = 1) -> Any:
    """Do as `lag` does, within each series."""
    k = options.whole("k", k, 0, "lag(x, k) looks k rows back")
    if not isinstance(x, pd.Series | pd.DataFrame):
        labelled = pd.Series(x) if np.ndim(x) == 1 else pd.DataFrame(x)
        return lag_within(lags, labelled, k).values
    if isinstance(x, pd.Series) and x.dtype == np.bool_:
        x = x.astype("boolean")
    elif isinstance(x, pd.Series) and x.dtype.kind in "iu" and columns.is_large(x):
        x = x.convert_dtypes()  # a NaN would make floats of them
    return x.shift(min(k, len(x))) if lags is None else lags.shift(x, k)


def diff_within(lags: Lags | None, x: Any, lag: int = 1, differences: int = 1) -> Any:
    """Do as `diff` does, within each series."""
    k = options.whole("lag", lag, 1, "diff(x, lag) looks that many rows back")
    if isinstance(x, pd.Series) and x.dtype.kind in "biuf":
        exact = x.dtype.kind == "i" and columns.is_large(x)
        x = x if exact else x.astype(np.float64)
    for _ in range(min(options.whole("differences", differences, 1), len(x))):
        x = x - lag_within(lags, x, k)
    return x


def harmonic(x: Any, count: int, period: float) -> Any:
    """Return ``count`` sines and then cosines of ``x``, as R's tsModel does.

    The slowest pair repeats every ``period``. Dates count days from 1970.
    """
    count = options.whole("count", count, 1, "write harmonic(x, count, period)")
    if 2 * count > min(options.positive("period", period), 1000):
        raise options.refuse("count", "at most half of the period, and 500", count)
    values = pd.Series(x)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.Series(values.array.asi8).where(values.notna().to_numpy())
    elif columns.kind_of(values) in ("time", "label"):
        values = (
            pd.to_datetime(values).dt.tz_localize(None) - pd.Timestamp(0)
        ) / pd.Timedelta(days=1)
    angles = (
        2
        * np.pi
        / period
        * np.outer(columns.as_numbers(values, "x") % period, np.arange(1, count + 1))
    )
    return np.hstack([np.sin(angles), np.cos(angles)])


def look_back(function: Any, *args: Any, **named: Any) -> range:
    """Return the lags that lag() or diff() reads, given its arguments after ``x``."""
    bound = inspect.signature(function).bind(None, *args, **named)
    bound.apply_defaults()
    k, *differences = (
        options.whole(n, v, 0) for n, v in [*bound.arguments.items()][1:]
    )
    return range(0, k * differences[0] + 1, k or 1) if differences else range(k, k + 1)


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


def skipping_missing(kind: type, state: TransformState) -> Callable[..., Any]:
    """Make one of patsy's stateful transforms pass over missing rows.

    Left alone, one NaN makes all of ``center(x)`` NaN.
    """

    def apply(*inputs: Any, **settings: Any) -> Any:
        rows = len(inputs[0])
        arrays = {
            place: pd.DataFrame(column).to_numpy(np.float64, na_value=np.nan)
            for place, column in enumerate(inputs)
            if place == 0 or (np.ndim(column) and len(column) == rows)
        }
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
    "log": np.log,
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
    "poly": patsy.stateful_transform(r_functions.Polynomials),
}
#: These take columns in their own types.
TYPED = tuple(
    FUNCTIONS[name] for name in ("C", "I", "diff", "factor", "harmonic", "lag")
)
