"""The options of statsmodels' models that run along the rows."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.sample import Needs
from obstat.native import Floats

_NUMBERS = (
    "exposure",
    "freq_weights",
    "var_weights",
    "weights",
    "status",
    "entry",
    "time",
)
_LABELS = ("groups", "strata")
# Design matrices. Each column travels as a further input, named "option place label".
_MATRICES = ("exog_infl", "exog_precision", "exog_re", "dep_data")


def along_rows(model: type, settings: dict[str, Any]) -> Needs:
    """Take out of the ``settings`` those that must follow their rows."""
    use = _use_of_offset(model)
    for name in ("offset", *_NUMBERS, *_LABELS, "sigma", *_MATRICES):
        is_known = use != "refuse" if name == "offset" else _takes(model, name)
        if name in settings and not is_known:
            raise ObstatError(_not_taken(model, name))
    numbers = {name: settings.pop(name) for name in _NUMBERS if name in settings}
    labels = {name: settings.pop(name) for name in _LABELS if name in settings}
    sigma = settings.get("sigma", 1.0)
    if isinstance(sigma, str) or np.ndim(sigma):
        numbers["sigma"] = _variances(settings.pop("sigma"))
    for name in _MATRICES:
        if name in settings:
            numbers |= _columns(name, settings.pop(name))
    return Needs(numbers, labels, offset=use, given_offset=settings.pop("offset", None))


def as_options(extras: Mapping[str, Floats]) -> dict[str, Any]:
    """Return a copy of a sample's further inputs, as the model takes them."""
    out: dict[str, Any] = {}
    matrices: dict[str, dict[int, pd.Series]] = {}
    for key, values in extras.items():
        if " " in key:
            option, place, label = key.split(" ", 2)
            matrices.setdefault(option, {})[int(place)] = pd.Series(values, name=label)
        else:
            out[key] = values.copy()
    for option, columns in matrices.items():
        frame = pd.concat([columns[place] for place in sorted(columns)], axis=1)
        out[option] = frame.copy() if all(frame.columns) else frame.to_numpy(copy=True)
    return out


def refuse_others(settings: Mapping[str, Any], rows: int, label: str) -> None:
    """Refuse any other setting that has a value for each row."""
    for name, value in settings.items():
        if _has_rows(value, rows):
            raise ObstatError(
                f"the option `{name}` of the {label} has a value for each row, and "
                "would stay put while the rows are resampled or cut into batches; "
                "make it a column, and fit the model in your own function with "
                "obstat.functionals.Custom(f, frame=True)"
            )


def _has_rows(value: Any, rows: int) -> bool:
    if isinstance(value, Mapping):
        return any(_has_rows(part, rows) for part in value.values())
    if isinstance(value, list | tuple):
        return len(value) == rows or any(_has_rows(part, rows) for part in value)
    return tuple(getattr(value, "shape", ()))[:1] == (rows,)


def _takes(model: type, name: str) -> bool:
    """Tell whether it is a parameter; statsmodels ignores any other keyword."""
    if not model.__module__.startswith("statsmodels."):
        return True
    if name == "freq_weights":  # whole ones are obstat's counts
        return True
    # OLS passes its keywords to WLS, and then ignores the weights.
    owners = [model] if model.__name__ == "OLS" else model.__mro__
    return _is_parameter(name, owners)


def _not_taken(model: type, name: str) -> str:
    remedy = "drop it"
    if name == "weights":
        remedy = "use sm.WLS, or sm.GLM with `var_weights`"
    return f"{model.__name__} takes no `{name}`, and would ignore it; {remedy}"


def _use_of_offset(model: type) -> Literal["refuse", "subtract", "keep"]:
    if "offset" in inspect.signature(model).parameters:
        return "keep"
    names = {kind.__name__ for kind in model.__mro__}
    if names & {"RegressionModel", "RLM", "MixedLM"}:
        return "subtract"
    is_own = not model.__module__.startswith("statsmodels.")
    return "keep" if is_own and _is_parameter("offset", model.__mro__) else "refuse"


def _is_parameter(name: str, classes: Iterable[Any]) -> bool:
    return any(name in inspect.signature(kind.__init__).parameters for kind in classes)


def _variances(sigma: Any) -> Any:
    """Return GLS's ``sigma`` as one variance a row."""
    if isinstance(sigma, str) or np.ndim(sigma) == 1:
        return sigma
    matrix = np.asarray(sigma)
    if matrix.ndim == 2 and 1 in matrix.shape:
        return matrix.ravel()
    if matrix.ndim == 2 and np.count_nonzero(matrix) == np.count_nonzero(
        matrix.diagonal()
    ):
        return matrix.diagonal().copy()
    raise ObstatError(
        f"`sigma` has shape {matrix.shape} and ties rows to each other, so it cannot "
        "follow them into resamples or batches; pass its diagonal, since obstat's "
        "interval allows for the correlation"
    )


def _columns(option: str, given: Any) -> dict[str, Any]:
    """Return each column of a matrix, a frame, or a list of the data's columns."""
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple) and all(isinstance(n, str) for n in names):
        pairs = [(name, name) for name in names]
    elif isinstance(given, pd.DataFrame | pd.Series):
        pairs = [(str(name), column) for name, column in pd.DataFrame(given).items()]
    else:
        pairs = [("", column) for column in np.atleast_2d(np.transpose(given))]
    return {f"{option} {j} {label}": values for j, (label, values) in enumerate(pairs)}
