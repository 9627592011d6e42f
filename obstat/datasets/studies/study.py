"""One simulated study: its data, its call and its true value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from obstat.datasets.series import ar1_values
from obstat.frames.arguments import options
from obstat.frames.arguments.types import Data, Seed
from obstat.native import Floats
from obstat.report.result import Result

Rng = np.random.Generator


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A simulator, the call that a user would make on its data, and the true value.

    Attributes
    ----------
    formula : str
        The call's formula.
    truth : dict
        The true value of the parameter of interest, under its name in the result.
    options : dict
        The call's other arguments.
    """

    _draw: Callable[[Rng], Any]
    _function: Callable[..., Any]
    formula: str
    truth: dict[str, float]
    options: Mapping[str, Any] = field(default_factory=dict)
    _then: Callable[[Any], Result] | None = None

    def __repr__(self) -> str:
        given = "".join(f", {name}={value!r}" for name, value in self.options.items())
        call = f"obstat.{self._function.__name__}({self.formula!r}, data{given})"
        return f"<Study of {', '.join(self.truth)}, from {call}>"

    def simulate(self, rng: Seed = 0) -> pd.DataFrame:
        """Return one data set, with ``truth`` in its ``attrs``."""
        out = pd.DataFrame(self._draw(options.generator(rng)))
        out.attrs["truth"] = dict(self.truth)
        return out

    def fit(self, data: Data, rng: Seed | None = None) -> Result:
        """Return the result that holds the parameter; ``rng`` seeds any resampling."""
        is_random = self._function.__name__ in ("bootstrap", "cate")
        seed = {"rng": rng} if is_random else {}
        result: Result = self._function(self.formula, data, **self.options, **seed)
        return result if self._then is None else self._then(result)


def ar1(rng: Rng, n: int, phi: float) -> Floats:
    """Return a stationary AR(1) series of unit variance."""
    return ar1_values(n, phi, rng)


def stacked(parts: Sequence[np.ndarray], **more: Any) -> pd.DataFrame:
    """Put series one under another, as ``y`` with their ``id`` and their time ``t``."""
    sizes = [len(y) for y in parts]
    labels = np.repeat(np.arange(len(sizes)), sizes)
    times = np.concatenate([np.arange(n) for n in sizes])
    return pd.DataFrame({"y": np.concatenate(parts), "id": labels, "t": times, **more})
