"""The scikit-learn estimators that users pass: checked, copied and seeded."""

import contextlib
from collections.abc import Iterator
from typing import Any

from obstat.errors import ObstatError
from obstat.frames import options


def checked(option: str, model: Any, wanted: str, method: str = "predict") -> Any:
    """Return an unfitted copy of a model that has ``fit`` and ``method``."""
    from sklearn.base import clone

    if isinstance(model, type):
        remedy = f"pass an instance, as in {model.__name__}()"
        raise options.refuse(option, wanted, model, remedy)
    if not (hasattr(model, "fit") and hasattr(model, method)):
        remedy = f"it has no {method}()" * hasattr(model, "fit")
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


@contextlib.contextmanager
def blamed(option: str, model: Any, rows: int | None = None) -> Iterator[None]:
    """Turn what the user's model raises into an error that names it."""
    try:
        yield
    except Exception as error:  # the model is of the user's choosing
        where = "" if rows is None else f" on {options.plural(rows, 'row')}"
        reason = " ".join(str(error).split()).rstrip(".")
        raise ObstatError(
            f"`{option}`, a {type(model).__name__}, failed{where} "
            f"({type(error).__name__}: {reason}); change its settings, or leave it out "
            "for the default"
        ) from error
