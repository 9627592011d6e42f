"""Checks of keyword options, with one message shape."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.execution.work import Work

ALTERNATIVES = ("two-sided", "less", "greater")
MAX_JOBS = 1_024
MAX_POINTS = 2_000
_MOST_NAMES_SHOWN = 8
# Nearer to 1, Bellman's equations lose too many digits.
_MOST_DISCOUNT = 1 - 1e-9


def show(value: Any) -> str:
    """Return a short ``repr`` for a message."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    short = reprlib.Repr()
    short.maxstring = short.maxother = 60
    return short.repr(value)


def listing(names: Sequence[Any]) -> str:
    """Return the first few names, for a message."""
    more = len(names) - _MOST_NAMES_SHOWN
    shown = ", ".join(show(name) for name in names[:_MOST_NAMES_SHOWN])
    return f"{shown} and {more:,} more" if more > 0 else shown


def plural(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    ending = "" if count == 1 else "es" if noun.endswith(("ch", "x")) else "s"
    return f"{count:,} {noun}{ending}"


def nearest(name: Any, known: Iterable[str]) -> str | None:
    """Return the known name that ``name`` most likely misspells, if any."""
    if not isinstance(name, str):
        return None
    by_key = {_key(candidate): candidate for candidate in known}
    close = difflib.get_close_matches(_key(name), by_key, n=1, cutoff=0.6)
    return by_key[close[0]] if close else None


def _key(name: str) -> str:
    key = "".join(filter(str.isalnum, name.casefold()))
    return {"ob1": "obi", "ob2": "obii", "ob3": "obiii"}.get(key, key)


def refuse(option: str, wanted: str, value: Any, remedy: str = "") -> ObstatError:
    """Return the error for an option that got a wrong value."""
    message = f"`{option}` must be {wanted}, not {show(value)}"
    return ObstatError(f"{message}; {remedy}" if remedy else message)


def refuse_unless(method: str, owner: str, **given: Any) -> None:
    """Refuse options that were given, unless the method is their owner."""
    for name, value in given.items():
        if method != owner and value is not None and value is not False:
            raise ObstatError(
                f"`{name}`={show(value)} applies to {owner} only, not to "
                f"{method}; drop it, or pass method={owner!r}"
            )


def choice(option: str, value: Any, allowed: Sequence[str], other: str = "") -> str:
    """Return ``value`` if it is allowed; ``other`` names what else the caller takes."""
    if isinstance(value, str) and value in allowed:
        return value
    wanted = "one of " + ", ".join(map(repr, allowed)) + (other and f" or {other}")
    guess = nearest(value, allowed)
    raise refuse(option, wanted, value, f"did you mean {guess!r}?" if guess else "")


def is_number(value: Any) -> bool:
    """Tell whether ``value`` is a real number other than a boolean or NaN."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    try:
        return not math.isnan(value)
    except OverflowError:
        return False


def whole(option: str, value: Any, least: int, remedy: str = "") -> int:
    """Return ``value`` as an int, if it is a whole number from ``least`` up."""
    if is_number(value) and least <= value < 2**63 and value == int(value):
        return int(value)
    raise refuse(option, f"a whole number of at least {least}", value, remedy)


def probability(option: str, value: Any) -> float:
    """Return ``value`` if it lies strictly between 0 and 1."""
    if is_number(value) and 0 < value < 1:
        return float(value)
    percent = is_number(value) and 1 < value < 100
    remedy = f"for {float(value):g}% pass {value / 100:g}" if percent else ""
    raise refuse(option, "a number strictly between 0 and 1", value, remedy)


def correlation(option: str, value: Any) -> float:
    """Return ``value`` if it lies strictly between -1 and 1."""
    if is_number(value) and -1 < value < 1:
        return float(value)
    raise refuse(option, "a number strictly between -1 and 1", value)


def finite(option: str, value: Any) -> float:
    """Return ``value`` if it is a finite number."""
    if is_number(value) and math.isfinite(value):
        return float(value)
    raise refuse(option, "a finite number", value)


def positive(option: str, value: Any) -> float:
    """Return ``value`` if it is a finite number above 0."""
    if is_number(value) and 0 < value < math.inf:
        return float(value)
    raise refuse(option, "a number above 0", value)


def flag(option: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise refuse(option, "True or False", value)


def work(n_jobs: Any, progress: Any) -> Work:
    """Check how a call is to run."""
    if n_jobs is not None:
        is_count = is_number(n_jobs) and isinstance(n_jobs, numbers.Integral)
        if not (is_count and 0 < abs(n_jobs) <= MAX_JOBS):
            wanted = f"None, 1 to {MAX_JOBS:,} workers, or -1 for every core"
            raise refuse("n_jobs", wanted, n_jobs)
    if not isinstance(progress, bool):
        choice("progress", progress, ("auto",), "True or False")
    return Work(n_jobs, progress)


def batch_share(value: Any) -> float:
    """Return ``beta`` if it lies in [0, 1)."""
    if is_number(value) and 0 <= value < 1:
        return float(value)
    remedy = "it is the share of the rows that one batch holds, such as 0.25"
    raise refuse("beta", "a number in [0, 1)", value, remedy)


def discount(value: Any) -> float:
    """Return the discount, if it lies in [0, 1]."""
    if is_number(value) and (0 <= value <= _MOST_DISCOUNT or value == 1):
        return float(value)
    remedy = "so near to 1 the values lose their digits: pass 1, or at most 1 - 1e-9"
    near = is_number(value) and _MOST_DISCOUNT < value < 1
    raise refuse("discount", "a number in [0, 1]", value, remedy if near else "")


def bounds(value: Any, option: str = "bounds") -> tuple[float, float]:
    """Return ``(low, high)``, with infinities for None."""
    if value is None:
        return -math.inf, math.inf
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, tuple | list) and len(value) == 2:
        low = -math.inf if value[0] is None else value[0]
        high = math.inf if value[1] is None else value[1]
        if is_number(low) and is_number(high) and low < high:
            return float(low), float(high)
    remedy = "use None for an open end, as in (0, None)"
    raise refuse(option, "a pair (low, high) with low < high", value, remedy)


def floats(option: str, value: Any) -> np.ndarray:
    """Return a number or an array of numbers as a float64 array."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise refuse(option, "a number or an array of numbers", value)


def vector(option: str, value: Any) -> np.ndarray:
    """Return a finite number, or a list of them, as a vector."""
    array = floats(option, value)
    if (
        array.ndim > 1
        or not 0 < array.size <= MAX_POINTS
        or not np.isfinite(array).all()
    ):
        raise refuse(
            option, f"a finite number or a list of up to {MAX_POINTS:,}", value
        )
    return array.ravel()


def points(option: str, value: Any) -> tuple[float, ...]:
    """Return the different numbers at which something is to be evaluated."""
    values = tuple(vector(option, value).tolist())
    if len(set(values)) < len(values):
        raise refuse(option, "free of repeats", value)
    return values


def generator(rng: Any, option: str = "rng") -> np.random.Generator:
    """Return the generator that ``rng`` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        wanted = "None, a whole number from 0 up or a numpy.random.Generator"
        raise refuse(option, wanted, rng) from None


def seeded(rng: Any) -> tuple[np.random.Generator, int | None]:
    """Return that generator, and the whole number that repeats it if there is one."""
    if rng is None:
        rng = int(np.random.default_rng().integers(2**32))
    return generator(rng), int(rng) if isinstance(rng, numbers.Integral) else None
