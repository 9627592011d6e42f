"""The functions that a formula may call without the caller importing them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from obstat.frames import options


def lag(x: Any, k: int = 1) -> Any:
    """Return ``x`` as it was ``k`` rows earlier."""
    k = options.whole("k", k, 0, "lag(x, k) looks k rows back")
    if not isinstance(x, pd.Series | pd.DataFrame):
        return lag(pd.Series(x) if np.ndim(x) == 1 else pd.DataFrame(x), k).values
    if isinstance(x, pd.Series) and x.dtype == np.bool_:
        x = x.astype("boolean")
    return x.shift(min(k, len(x)))


def skipping_missing(transform: Callable[..., Any]) -> Callable[..., Any]:
    """Make one of patsy's stateful transforms pass over missing rows.

    Left alone, one NaN makes all of ``center(x)`` NaN.
    """

    def apply(*columns: Any, **settings: Any) -> Any:
        rows = len(columns[0])
        arrays = {
            place: pd.DataFrame(column).to_numpy(np.float64, na_value=np.nan)
            for place, column in enumerate(columns)
            if place == 0 or (np.ndim(column) and len(column) == rows)
        }
        stacked = np.hstack(list(arrays.values()))
        usable = np.isfinite(stacked).all(axis=1)
        arguments = list(columns)
        for place, array in arrays.items():
            flat = np.ndim(columns[place]) == 1
            arguments[place] = array[usable, 0] if flat else array[usable]
        values = np.asarray(transform(*arguments, **settings))
        out = np.full((rows, *values.shape[1:]), np.nan)
        out[usable] = values
        # An infinity must reach the check that refuses it, not pass as missing.
        out[np.isinf(stacked).any(axis=1)] = np.inf
        if out.ndim == 1 and isinstance(columns[0], pd.Series):
            return pd.Series(out, columns[0].index)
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
}
