"""One call beside one peer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd


class Race(NamedTuple):
    """``make(rows)`` gives the data; ``goal`` is the least ratio that we accept."""

    name: str
    rows: int
    make: Callable
    ours: Callable
    peer_name: str
    peer: Callable
    goal: float | None = None


def normal(rows: int, columns: str = "y") -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.normal(size=rows) for name in columns})


def call(function: Callable, formula: str = "y ~ 1", **options: object) -> Callable:
    return lambda data: function(formula, data, **options).conf_int()
