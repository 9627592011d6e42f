"""The scikit-learn estimators that users pass: checked, copied, seeded and fitted."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.sample_weight import fit_weighted, takes_weights
from obstat.native import Floats


def checked(option: str, model: Any, wanted: str, method: str = "predict") -> Any:
    """Return an unfitted copy of a model that has ``fit`` and ``method``."""
    from sklearn.base import clone

    if isinstance(model, type):
        remedy = f"pass an instance, as in {model.__name__}()"
        raise options.refuse(option, wanted, model, remedy)
    if not (hasattr(model, "fit") and hasattr(model, method)):
        remedy = f"it has no {method}()" if hasattr(model, "fit") else ""
        raise options.refuse(option, wanted, model, remedy)
    with blamed(option, model):
        return clone(model, safe=False)


def seeded(model: Any, seed: int, override: bool = False) -> Any:
    """Return an unfitted copy, with each ``random_state`` set unless it was given."""
    from sklearn.base import clone

    model = clone(model, safe=False)
    if hasattr(model, "get_params") and hasattr(model, "set_params"):
        free = {
            name: seed
            for name, value in model.get_params().items()
            if name.rpartition("__")[2] == "random_state"
            and (override or value is None)
        }
        model.set_params(**free)
    return model


@dataclass(frozen=True, eq=False)
class ByName:
    """A model that was fitted to a frame of these columns, and predicts from one."""

    model: Any
    names: Sequence[str]

    def predict(self, x: Floats) -> Any:
        """Return the model's predictions."""
        return self.model.predict(pd.DataFrame(x, columns=self.names))

    def predict_proba(self, x: Floats) -> Any:
        """Return the model's probabilities."""
        return self.model.predict_proba(pd.DataFrame(x, columns=self.names))


def unwrapped(model: Any) -> Any:
    """Return the user's own kind of model, from what `fitted` returned."""
    return model.model if isinstance(model, ByName) else model


def fitted(
    option: str,
    model: Any,
    x: Floats,
    y: Any,
    names: Sequence[str],
    weights: Floats | None = None,
) -> Any:
    """Fit a copy to an array, or to a frame of ``names`` if the model needs those.

    Arrays come first, since a model may index its input as one, or refuse a name.
    """
    from sklearn.base import clone

    def fit(data: Any) -> Any:
        fresh = clone(model, safe=False)
        if weights is not None and takes_weights(model):
            fit_weighted(fresh, data.copy(), y.copy(), weights.copy())
        else:
            fresh.fit(data.copy(), y.copy())
        return fresh

    selected = _selected_names(model)
    failure = None
    if not (selected & {*names}):
        try:
            return fit(x)
        except Exception as error:  # the model is of the user's choosing
            failure = error
    try:
        if names:
            return ByName(fit(pd.DataFrame(x, columns=names, copy=False)), names)
    except Exception as error:
        failure = error if selected or failure is None else failure
    assert failure is not None
    remedy = ""
    if names and selected - {*names}:
        remedy = f"select among its columns, {options.listing(names)}"
    raise _failure(option, model, len(x), failure, remedy) from failure


def _selected_names(model: Any) -> set[str]:
    """Return the columns that a ColumnTransformer anywhere in the model names."""
    parts = model.get_params().values() if hasattr(model, "get_params") else ()
    return {
        column
        for part in parts
        for *_, columns in getattr(part, "transformers", ())
        for column in (columns if np.ndim(columns) else [columns])
        if isinstance(column, str)
    }


@contextlib.contextmanager
def blamed(option: str, model: Any, rows: int | None = None) -> Iterator[None]:
    """Turn what the user's model raises into an error that names it."""
    try:
        yield
    except Exception as error:  # the model is of the user's choosing
        raise _failure(option, unwrapped(model), rows, error) from error


def _failure(
    option: str, model: Any, rows: int | None, error: Exception, remedy: str = ""
) -> ObstatError:
    where = "" if rows is None else f" on {options.plural(rows, 'row')}"
    reason = " ".join(str(error).split()).rstrip(".")
    return ObstatError(
        f"`{option}`, a {type(model).__name__}, failed{where} "
        f"({type(error).__name__}: {reason}); {remedy or 'change its settings'}, or "
        "leave it out for the default"
    )
