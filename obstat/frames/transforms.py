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


class Lessons:
    """What the stateful transforms of one term learnt, in the order of their calls."""

    def __init__(self, states: list[dict[str, Any]]) -> None:
        self._states, self._calls = states, 0

    def apply(self, kind: type, *columns: Any, **settings: Any) -> Any:
        """Transform the columns; learn from them only if this call is the first."""
        transform = kind()
        if self._calls == len(self._states):
            transform.memorize_chunk(*columns, **settings)
            transform.memorize_finish()
            # patsy's objects refuse to be pickled, and their attributes do not.
            self._states.append(vars(transform))
        else:
            vars(transform).update(self._states[self._calls])
        self._calls += 1
        return transform.transform(*columns, **settings)


def skipping_missing(kind: type, lessons: Lessons) -> Callable[..., Any]:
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
        values = np.asarray(lessons.apply(kind, *arguments, **settings))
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
