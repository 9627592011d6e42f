"""One simulated data set, fitted by each method."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError, ObstatWarning
from obstat.execution.warning_capture import capture_warnings
from obstat.frames.arguments import options

#: The columns of a record; ``problem`` is None unless the fit failed.
COLUMNS = (
    "run",
    "method",
    "term",
    "alpha",
    "truth",
    "estimate",
    "conf_low",
    "conf_high",
    "warned",
    "problem",
)
Record = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Experiment:
    """The methods, simulator and truth; no ``alphas`` keeps each fit's own."""

    fits: Mapping[str, Callable[..., Any]]
    simulate: Callable[[np.random.Generator], Any]
    truth: Any
    alphas: Sequence[float] | None
    seed: tuple[int, ...]

    def records(self, runs: range) -> list[Record]:
        """Return a record for each run, method, term and level."""
        return [record for run in runs for record in self._run(run)]

    def _run(self, run: int) -> list[Record]:
        try:
            data = self.simulate(np.random.default_rng([*self.seed, run, 0]))
            truth = self.truth(data) if callable(self.truth) else self.truth
        except Exception as error:  # both are the user's own code
            raise ObstatError(
                f"`simulate` or `truth` raised {type(error).__name__} in run {run}: "
                f"{error}; `simulate` takes a numpy Generator and returns the data"
            ) from error
        if truth is None:
            truth = getattr(data, "attrs", {}).get("truth")
        out: list[Record] = []
        for method, fit in self.fits.items():
            extra = (
                {"rng": np.random.default_rng([*self.seed, run, 1])}
                if _takes_rng(fit)
                else {}
            )
            try:
                with capture_warnings() as caught:
                    # A copy, so that no method changes what the next one sees.
                    tables = self._tables(fit(copy.deepcopy(data), **extra))
            except _Unreadable:
                raise
            except Exception as error:  # a failed fit is one of the findings
                problem: str | None = f"{type(error).__name__}: {error}"
                out.append((run, method, None, *[np.nan] * 5, False, problem))
                continue
            warned = any(isinstance(w, ObstatWarning) for w in caught)
            for alpha, names, values in tables:
                for place, true in _matched(truth, names, method):
                    limits = values[place]
                    problem = (
                        "the interval is NaN" if np.isnan(limits[1:]).any() else None
                    )
                    out.append(
                        (
                            run,
                            method,
                            names[place],
                            alpha,
                            true,
                            *limits,
                            warned,
                            problem,
                        )
                    )
        return out

    def _tables(self, result: Any) -> list[tuple[float, list[str], Any]]:
        """Return each level, the terms, and their estimates with both limits."""
        own = getattr(result, "alpha", None)
        out = []
        if not hasattr(result, "conf_int") and len(self.alphas or ()) > 1:
            raise _Unreadable(
                "several levels in `alpha` need results with conf_int(alpha); pass "
                "one level"
            )
        centre = _array(getattr(result, "params", np.nan))
        for alpha in self.alphas or [own if isinstance(own, float) else 0.05]:
            limits = result.conf_int(alpha) if hasattr(result, "conf_int") else result
            try:
                values = np.atleast_2d(_array(limits))
            except (TypeError, ValueError):
                values = np.empty(0)
            if values.shape[1:] != (2,) or (values[:, 0] > values[:, 1]).any():
                raise _Unreadable(
                    f"`fit` returned {options.show(limits)}; return a result with "
                    "conf_int(), or a pair (low, high)"
                )
            names = (
                list(map(str, limits.index))
                if isinstance(limits, pd.DataFrame)
                else [""] * len(values)
            )
            estimates = np.broadcast_to(centre, len(values))
            out.append((alpha, names, np.column_stack([estimates, values])))
        return out


class _Unreadable(ObstatError):
    """A fault in the study itself, which is no finding about a method."""


def _array(values: Any) -> Any:
    is_pandas = isinstance(values, pd.Series | pd.DataFrame)
    return np.asarray(values.to_numpy() if is_pandas else values, np.float64)


def _takes_rng(fit: Callable[..., Any]) -> bool:
    try:
        parameter = inspect.signature(fit).parameters.get("rng")
    except (TypeError, ValueError):
        return False
    return parameter is not None and (
        parameter.default is None or parameter.default is parameter.empty
    )


def _matched(truth: Any, names: list[str], method: str) -> list[tuple[int, float]]:
    """Return the place and the true value of each term; unnamed terms get names."""
    if isinstance(truth, Mapping | pd.Series):
        keys, truth = (
            zip(*((str(k), v) for k, v in truth.items()), strict=True)
            if len(truth)
            else ((), ())
        )
        if not any(names) and len(keys) == len(names):
            names[:] = keys
        absent = [key for key in keys if key not in names]
        if absent or not keys:
            raise ObstatError(
                f"`truth` names {options.listing(absent) or 'nothing'}, and the terms "
                f"of {method!r} are {options.listing(names)}; name some of those"
            )
        places = [names.index(key) for key in keys]
    else:
        places = list(range(len(names)))
        if not any(names):
            names[:] = map(str, places)
    values = options.vector("truth", truth)
    if len(values) != len(places):
        wanted = f"a dict, or a number for each term ({options.listing(names)})"
        raise options.refuse("truth", wanted, truth)
    return list(zip(places, values.tolist(), strict=True))
