"""``lag()``, ``lead()`` and ``diff()``, which read other rows of a series."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns
from obstat.frames.formula.lags import Lags


def lag(x: Any, k: int = 1) -> Any:
    """Return ``x`` as it was ``k`` rows earlier."""
    return lag_within(None, x, k)


def lead(x: Any, k: int = 1) -> Any:
    """Return ``x`` as it will be ``k`` rows later."""
    return lead_within(None, x, k)


def diff(x: Any, lag: int = 1, differences: int = 1) -> Any:
    """Return ``x`` less its value ``lag`` rows earlier, ``differences`` times over."""
    return diff_within(None, x, lag, differences)


def lag_within(lags: Lags | None, x: Any, k: int = 1) -> Any:
    """Do as `lag` does, within each series."""
    return _shifted(lags, x, _rows(k, "lag", "lead"))


def lead_within(lags: Lags | None, x: Any, k: int = 1) -> Any:
    """Do as `lead` does, within each series."""
    return _shifted(lags, x, -_rows(k, "lead", "lag"))


def diff_within(lags: Lags | None, x: Any, lag: int = 1, differences: int = 1) -> Any:
    """Do as `diff` does, within each series."""
    k = options.whole("lag", lag, 1, "diff(x, lag) looks that many rows back")
    if isinstance(x, pd.Series) and x.dtype.kind in "biuf":
        exact = x.dtype.kind == "i" and columns.is_large(x)
        x = x if exact else x.astype(np.float64)
    for _ in range(min(options.whole("differences", differences, 1), len(x))):
        x = x - _shifted(lags, x, k)
    return x


#: Each function's form that stays within the series of a `Lags`.
WITHIN: dict[Any, Any] = {lag: lag_within, lead: lead_within, diff: diff_within}


def reach(function: Any, *args: Any, **named: Any) -> range:
    """Return the lags that a function reads, given its arguments after ``x``."""
    bound = inspect.signature(function).bind(None, *args, **named)
    bound.apply_defaults()
    k, *differences = (
        options.whole(n, v, 0) for n, v in [*bound.arguments.items()][1:]
    )
    if differences:
        return range(0, k * differences[0] + 1, k or 1)
    return range(-k, 1 - k) if function is lead else range(k, k + 1)


def _rows(k: Any, name: str, opposite: str) -> int:
    if isinstance(k, list | tuple | range) or np.ndim(k):
        raise ObstatError(
            f"{name}() takes several `k` only as a term of its own; put any function "
            f"inside it, as in {name}(log(x), [1, 2])"
        )
    remedy = f"{name}(x, k) looks k rows {'back' if name == 'lag' else 'ahead'}"
    if options.is_number(k) and k < 0:
        remedy = f"write {opposite}(x, {-k})"
    return options.whole("k", k, 0, remedy)


def _shifted(lags: Lags | None, x: Any, k: int) -> Any:
    if not isinstance(x, pd.Series | pd.DataFrame):
        labelled = pd.Series(x) if np.ndim(x) == 1 else pd.DataFrame(x)
        return _shifted(lags, labelled, k).values
    if isinstance(x, pd.Series) and x.dtype == np.bool_:
        x = x.astype("boolean")
    elif isinstance(x, pd.Series) and x.dtype.kind in "iu" and columns.is_large(x):
        x = x.convert_dtypes()  # a NaN would make floats of them
    return x.shift(max(min(k, len(x)), -len(x))) if lags is None else lags.shift(x, k)
