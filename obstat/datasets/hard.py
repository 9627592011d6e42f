"""The problems on which the default interval is measured."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from obstat.datasets import series
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs


@dataclass(frozen=True, eq=False)
class Process:
    """A simulator, the call that estimates its parameters, and their true values.

    Attributes
    ----------
    truth : dict
        The true value of each parameter.
    formula : str
        The formula for `obstat.ci`.
    options : dict
        Its ``statistic`` and ``q``, unless the statistic is the mean.
    """

    _draw: Callable[..., pd.DataFrame]
    truth: dict[str, float]
    formula: str = "y ~ 1"
    options: Mapping[str, Any] = field(default_factory=dict)

    def simulate(self, rng: Any = 0) -> pd.DataFrame:
        """Return one data set, with `truth` in its ``attrs``."""
        out = self._draw(rng=rng)
        out.attrs["truth"] = dict(self.truth)
        return out


@with_shared_docs
def hard_processes() -> dict[str, Process]:
    """Return twelve ordinary hard series, GARCH returns and a persistent regression.

    Returns
    -------
    dict
        A `Process` for each name, with ``simulate(rng)``, ``truth``, ``formula`` and
        ``options``.

    See Also
    --------
    obstat.coverage : Count how often an interval holds the truth.

    Notes
    -----
    All the data is simulated. Each process is stationary, so an interval that misses
    too often does so because of its persistence or its tails.

    References
    ----------
    .. [1] %(Asmussen2007)s

    Examples
    --------
    >>> import obstat
    >>> process = obstat.datasets.hard_processes()["AR(1) 0.5, CVaR 0.95, n=1000"]
    >>> round(process.truth["y"], 4), process.options
    (2.0627, {'statistic': 'cvar', 'q': 0.95})
    >>> obstat.ci(process.formula, process.simulate(0), **process.options).nobs
    1000
    """
    normal = NormalDist()
    zero = {"y": 0.0}
    persistent = [(-0.7, 500), (0.5, 200), (0.9, 200), (0.9, 1000), (0.99, 2000)]
    return {
        "iid normal, n=100": Process(partial(series.ar1, 100, 0), zero),
        "iid exponential, n=200": Process(_exponential, {"y": 1.0}),
        **{
            f"AR(1) {phi}, n={n}": Process(partial(series.ar1, n, phi), dict(zero))
            for phi, n in persistent
        },
        "exp of AR(1) 0.9, n=1000": Process(_lognormal, {"y": math.exp(0.5)}),
        "M/M/1 waits, load 0.8, n=5000": Process(series.queue_waits, {"y": 4.0}),
        "flipping state plus noise, n=2000": Process(series.flipping_state, {"y": 0.5}),
        "AR(1) 0.9, quantile 0.9, n=1000": Process(
            series.ar1,
            {"y": normal.inv_cdf(0.9)},
            options={"statistic": "quantile", "q": 0.9},
        ),
        "AR(1) 0.5, CVaR 0.95, n=1000": Process(
            partial(series.ar1, 1000, 0.5),
            {"y": normal.pdf(normal.inv_cdf(0.95)) / 0.05},
            options={"statistic": "cvar", "q": 0.95},
        ),
        "GARCH returns, n=1000": Process(series.garch_returns, dict(zero)),
        "persistent regression, n=1000": Process(
            series.persistent_regression, {"Intercept": 1.0, "x": 2.0}, "y ~ x"
        ),
    }


def _exponential(rng: Any) -> pd.DataFrame:
    return pd.DataFrame({"y": options.generator(rng).exponential(size=200)})


def _lognormal(rng: Any) -> pd.DataFrame:
    return pd.DataFrame({"y": np.exp(series.ar1(rng=rng)["y"].to_numpy())})
