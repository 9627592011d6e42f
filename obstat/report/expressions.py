"""What ``transform()`` takes, as functions of the vector of parameters."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.inference.pivot_interval import Spread
from obstat.inference.transforms import Function, Surface, gradient
from obstat.native import Floats

MAX_PARAMETERS = 100
_NAMES = {
    "np": np,
    "abs": np.abs,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "logit": lambda p: np.log(p / (1 - p)),
    **{
        name: getattr(np, name)
        for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "pi")
    },
}


@dataclass(frozen=True, eq=False)
class _Expression:
    """Code in which ``_[j]`` is parameter j."""

    code: str

    @property
    def places(self) -> list[int]:
        return [int(j) for j in re.findall(r"_\[(\d+)\]", self.code)]

    def __call__(self, values: Floats) -> Any:
        return eval(self.code, {"__builtins__": {}, **_NAMES, "_": values})


@dataclass(frozen=True, eq=False)
class _OfSeries:
    function: Callable[[pd.Series], Any]
    index: pd.Index

    def __call__(self, values: Floats) -> Any:
        return self.function(pd.Series(values, self.index))


@dataclass(frozen=True, eq=False)
class _Guarded:
    """A function that gives NaN outside its domain."""

    function: Callable[[Floats], Any]

    def __call__(self, values: Floats) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(self.function(values))
        except (ArithmeticError, ValueError):
            return np.nan


def surfaces_of(
    given: Any, names: tuple[str, ...], spread: Spread
) -> tuple[tuple[str, ...], list[Surface], Floats]:
    """Return the new names, their functions, and the gradient of each."""
    if isinstance(given, str):
        given = {given: given}
    if not isinstance(given, Mapping) or not 0 < len(given) <= options.MAX_POINTS:
        raise options.refuse(
            "functions", "a dict from new names to expressions or functions", given
        )
    centre = spread.centre
    functions = [
        _function(str(name), value, names, centre) for name, value in given.items()
    ]
    errors = np.where(np.isfinite(spread.errors), spread.errors, 1)
    slopes = np.array([_slopes(f, centre, errors) for f in functions])
    for name, row in zip(given, slopes, strict=True):
        if not np.isfinite(row).all() or not (row.any() or not errors.all()):
            raise ObstatError(
                f"`{name}` has no slope at the estimates, or an infinite one, so its "
                "error cannot be found; use a smooth function of the parameters"
            )
    used = np.flatnonzero(slopes.any(axis=0))
    if len(used) > MAX_PARAMETERS:
        raise ObstatError(
            f"the functions involve {len(used):,} parameters and the limit is "
            f"{MAX_PARAMETERS}; combine some with t_test() first"
        )
    picks = np.zeros((len(used), len(names)))
    picks[np.arange(len(used)), used] = 1
    values, vectors = np.linalg.eigh(
        np.nan_to_num(spread.combined(picks)[0].correlation)
    )
    moves = (vectors * np.sqrt(np.maximum(values, 0))).T * errors[used] @ picks
    return (
        tuple(map(str, given)),
        [Surface(f, centre, moves) for f in functions],
        slopes,
    )


def _slopes(function: Function, centre: Floats, errors: Floats) -> Floats:
    """Return the gradient; a parameter that is known exactly has no bearing on it."""
    out = np.zeros(len(centre))
    move = np.zeros((1, len(centre)))
    places = np.flatnonzero(errors)
    if isinstance(code := getattr(function, "function", None), _Expression):
        # The other parameters of a wide posterior would take minutes to try.
        places = places[np.isin(places, code.places)]
    for j in places:
        move[0, j] = max(errors[j], 1e-6 * abs(centre[j]))
        out[j] = gradient(function, centre, move)[0] / move[0, j]
        move[0, j] = 0
    return out


def _function(
    name: str, given: Any, names: tuple[str, ...], centre: Floats
) -> Function:
    function: Callable[[Floats], Any]
    if isinstance(given, str):
        function = _Expression(_code(given, names))
    elif callable(given):
        function = _OfSeries(given, pd.Index(names))
    else:
        raise options.refuse(name, "an expression or a function of `params`", given)
    try:
        with np.errstate(all="ignore"):
            value = options.floats(name, function(centre.copy()))
    except ObstatError:
        raise
    except Exception as error:  # the user's own code
        raise ObstatError(
            f"`{name}` cannot be evaluated ({type(error).__name__}: {error}); write it "
            f"with the parameters {options.listing(names)}"
        ) from None
    if value.shape or not np.isfinite(value):
        raise ObstatError(
            f"`{name}` is {options.show(value.tolist())} at the estimates; make it one "
            "finite number"
        )
    return _Guarded(function)


def _code(text: str, names: tuple[str, ...]) -> str:
    """Put a place for each parameter's name, and Python's power for R's."""
    places = {name: place for place, name in enumerate(names) if name in text}
    longest = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    pattern = rf"`({longest})`|(?<![\w.])({longest})(?![\w(])"
    code = (
        re.sub(pattern, lambda m: f"_[{places[m[1] or m[2]]}]", text)
        if places
        else text
    )
    return code.replace("^", "**").strip()
