"""Calling the user's functions, and reading what they return."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.warning_capture import capture_warnings
from obstat.frames.arguments import options
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Undefined
from obstat.native import Floats

MAX_PARAMETERS = 2_000
_PROBED_ROWS = 200


def require_callable(option: str, value: Any) -> None:
    """Refuse what cannot be called."""
    if not callable(value):
        raise options.refuse(option, "a function", value)


def arguments(sample: Sample) -> tuple[Floats, ...]:
    """Return ``(y,)`` or ``(y, X)``, as copies that the user's code may change."""
    y = sample.y[0].copy() if len(sample.y) == 1 else np.column_stack(sample.y)
    return (y,) if sample.x is None else (y, np.array(sample.x, order="C"))


def call(function: Callable[..., Any], *values: Any, **named: Any) -> Any:
    """Call the user's function; what it raises makes the statistic undefined."""
    try:
        return function(*values, **named)
    except Undefined:
        raise
    except Exception as error:
        name = type(error).__name__
        raise Undefined(f"`{name_of(function)}` raised {name}: {error}") from error


def numbers(function: Callable[..., Any], returned: Any) -> Floats:
    """Return what the user's function returned as an array of floats."""
    try:
        return options.floats(
            "",
            np.ma.filled(returned, np.nan) if np.ma.is_masked(returned) else returned,
        )
    except ObstatError:
        what = options.show(returned)
        raise Undefined(f"`{name_of(function)}` returned {what}, not numbers") from None


def name_of(function: Callable[..., Any]) -> str:
    """Return a function's name, or "f" if it has none."""
    name = getattr(getattr(function, "func", function), "__name__", "")
    return name if name.isidentifier() else "f"


def parameter_names(
    names: Sequence[str] | None, stem: str, count: int
) -> tuple[str, ...]:
    """Check the names that the user gave, or number the parameters."""
    if names is None:
        return (stem,) if count == 1 else tuple(f"{stem}[{i}]" for i in range(count))
    listed = [names] if isinstance(names, str) or not np.iterable(names) else names
    given = tuple(map(str, listed))
    if len(given) != count or len(set(given)) != count:
        raise options.refuse("names", options.plural(count, "different name"), names)
    return given


def as_estimate(
    function: Callable[..., Any],
    returned: Any,
    names: Sequence[str] | None,
    usual: Sequence[str],
) -> Estimate:
    """Return the answer under ``names``, its own labels, or else the ``usual`` ones."""
    labels = None
    if hasattr(returned, "_asdict"):
        fields = getattr(returned, "_fields", ())
        returned = returned._asdict()
        # SciPy's results carry their inputs and options beside their fields.
        if any(isinstance(value, str) for value in returned.values()) and fields:
            returned = {name: returned[name] for name in fields}
    if isinstance(returned, Mapping | pd.Series):
        labels = list(returned.keys())
        returned = [v for _, v in returned.items()]
    values = numbers(function, returned)
    if not 1 <= values.size <= MAX_PARAMETERS or np.squeeze(values).ndim > 1:
        raise Undefined(
            f"`{name_of(function)}` returned shape {values.shape}, not a "
            f"number or a vector of up to {MAX_PARAMETERS:,}"
        )
    values = values.ravel()
    given = labels if names is None else names
    if given is None and len(values) == len(usual):
        given = usual
    try:
        return Estimate(parameter_names(given, name_of(function), len(values)), values)
    except ObstatError:
        count = options.plural(len(values), "value")
        raise Undefined(f"it has {count} for the names {options.show(given)}") from None


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Return a function's parameters, or none if it does not tell."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def review_broadcast(
    function: Callable[..., Any], sample: Sample, notes: Notes, *first: Any
) -> None:
    """Warn if a lone regressor gives another answer as a vector than as a column.

    ``first`` are the function's arguments before ``y`` and ``X``.
    """
    if sample.x is None or sample.x.shape[1] != 1 or len(sample.y) != 1:
        return
    # Few rows, since broadcasting takes their square in memory.
    some = sample.take(slice(None, None, len(sample) // _PROBED_ROWS + 1))

    def answer(flat: bool) -> Floats:
        y, x = arguments(some)
        with np.errstate(all="ignore"), capture_warnings():
            returned = call(function, *copy.deepcopy(first), y, x[:, 0] if flat else x)
        named = isinstance(returned, Mapping)
        return numbers(function, list(returned.values()) if named else returned).ravel()

    def agree(a: Floats, b: Floats) -> bool:
        return a.shape == b.shape and np.allclose(
            a, b, 1e-6, 1e-12 * np.abs(a).max(initial=0), True
        )

    try:
        as_vector = answer(True)
        as_column = answer(False)
        # A function with random numbers of its own never agrees with itself.
        if agree(as_vector, as_column) or not agree(as_column, answer(False)):
            return
    except Undefined:
        return
    notes.warn(
        f"`{name_of(function)}` gets y with shape (n,) and X with shape (n, 1), and "
        "gives another answer if X is a vector, so it most likely broadcasts them to n "
        "by n. Use X[:, 0] in it or, for a function of two samples, call "
        "obstat.bootstrap((a, b), statistic=f, paired=True)."
    )
    notes.issue()  # now, since the fit may fail or run out of memory
