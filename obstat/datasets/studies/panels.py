"""Replications, pairs of systems and panels, and three awkward single series."""

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from obstat.batching.ci import ci
from obstat.datasets.series import queue_waits
from obstat.datasets.studies.study import Rng, Study, ar1, stacked
from obstat.native import Floats


def queue(rng: Rng, n: int, load: float) -> Floats:
    """Return stationary M/M/1 waits, whose mean is load / (1 - load)."""
    return np.asarray(queue_waits(n, load, rng=rng)["y"])


def panel(units: int, periods: int, common: float, rng: Rng) -> pd.DataFrame:
    """Return unrelated x and y, with a level for each unit and ``common`` shocks."""

    def column() -> list[Floats]:
        shock = common * ar1(rng, periods, 0.7)
        return [shock + rng.normal() + rng.normal(size=periods) for _ in range(units)]

    return stacked(column(), x=np.concatenate(column()))


def on_common_numbers(count: int, rng: Rng) -> pd.DataFrame:
    """Return systems that share most of their noise."""
    common = ar1(rng, 1000, 0.9)
    return stacked([common + 0.2 * ar1(rng, 1000, 0.5) for _ in range(count)])


def _spells(rng: Rng) -> dict[str, Any]:
    busy = (np.cumsum(rng.random(2000) < 0.05) + rng.integers(2)) % 2
    return {"y": busy, "duration": rng.exponential(1 + 3 * busy)}


def _mean(draw: Callable[[Rng], Any], truth: float, **options: Any) -> Study:
    return Study(draw, ci, "y ~ 1", {"y": truth}, options)


def _difference(draw: Callable[[Rng], Any], **options: Any) -> Study:
    truth = {"y[1] - y[0]": 0.0}
    options = {"by": "id", **options}
    return Study(draw, ci, "y ~ 1", truth, options, methodcaller("differences"))


def _slope(draw: Callable[[Rng], Any]) -> Study:
    return Study(draw, ci, "y ~ x", {"x": 0.0}, {"series": "id", "time": "t"})


def studies() -> dict[str, Study]:
    """Return them by name."""
    return {
        "five replications of a queue": _mean(
            lambda rng: stacked([queue(rng, 2000, 0.8) for _ in range(5)]),
            4,
            series="id",
        ),
        "two systems, unlike in length and memory": _difference(
            lambda rng: stacked([ar1(rng, 2000, 0.5), 2 * ar1(rng, 600, 0.9)])
        ),
        "two systems, their 0.95 quantiles": _difference(
            lambda rng: stacked([ar1(rng, 3000, 0.8), ar1(rng, 2000, 0.8)]),
            statistic="quantile",
            q=0.95,
        ),
        "two systems on common random numbers": _difference(
            partial(on_common_numbers, 2), time="t"
        ),
        "panel, 20 by 60, common shocks": _slope(partial(panel, 20, 60, 1)),
        "panel, 300 by 4": _slope(partial(panel, 300, 4, 0)),
        "time-weighted mean": _mean(_spells, 0.8, weights="duration"),
        "queue at load 0.9, 10,000": _mean(
            lambda rng: {"y": queue(rng, 10_000, 0.9)}, 9
        ),
        "a probability of 0.01, 200": _mean(
            lambda rng: {"y": rng.random(200) < 0.01}, 0.01
        ),
    }
