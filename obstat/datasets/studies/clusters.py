"""Few clusters, small samples and high leverage, for the bootstrap."""

import math
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from obstat.datasets.studies.study import Rng, Study
from obstat.resampling.bootstrap import bootstrap

_RESAMPLES = {"n_resamples": 999}


def trial(clusters: int, treated: int, rng: Rng) -> dict[str, Any]:
    """Assign a treatment ``w`` with no effect to clusters ``g`` of 11 to 81 rows."""
    sizes = (30 * np.exp(np.linspace(-1, 1, clusters))).astype(int)
    g = np.repeat(np.arange(clusters), sizes)
    y = 0.5 * rng.normal(size=clusters)[g] + rng.normal(size=len(g))
    return {"g": g, "w": 1 * (rng.permutation(clusters) < treated)[g], "y": y}


def firms(rng: Rng, count: int = 30, years: int = 20) -> dict[str, Any]:
    """Return unrelated x and y, each with a level for each firm and each year."""
    firm, year = np.divmod(np.arange(count * years), years)
    x, y = (
        rng.normal(size=count)[firm]
        + rng.normal(size=years)[year]
        + rng.normal(size=len(firm))
        for _ in "xy"
    )
    return {"firm": firm, "year": year, "x": x, "y": y}


def visits(rng: Rng) -> dict[str, Any]:
    """Return the skewed spending of 400 users, in two arms that do not differ."""
    user = np.repeat(np.arange(400), rng.geometric(0.2, 400))
    spend = rng.lognormal(size=400)[user] * rng.exponential(size=len(user))
    return {"user": user, "arm": np.where(user % 2, "test", "control"), "spend": spend}


def _leverage(rng: Rng) -> dict[str, Any]:
    x = rng.lognormal(size=50)
    return {"x": x, "y": x * rng.normal(size=50)}


def _slope(draw: Callable[[Rng], Any], formula: str, **options: Any) -> Study:
    return Study(
        draw, bootstrap, formula, {formula.split()[2]: 0.0}, options | _RESAMPLES
    )


def _mean(draw: Callable[[Rng], Any], truth: float) -> Study:
    return Study(
        lambda rng: {"y": draw(rng)}, bootstrap, "y ~ 1", {"y": truth}, _RESAMPLES
    )


def studies() -> dict[str, Study]:
    """Return them by name."""
    return {
        **{
            f"{count} clusters, {treated} treated": _slope(
                partial(trial, count, treated), "y ~ w", cluster="g"
            )
            for count, treated in [(10, 5), (20, 3), (50, 5)]
        },
        "firms and years": _slope(firms, "y ~ x", cluster="firm + year"),
        "firm and year effects": _slope(firms, "y ~ x | firm + year", cluster="firm"),
        "high leverage, 50": _slope(_leverage, "y ~ x"),
        "lognormal mean, 30": _mean(lambda rng: rng.lognormal(size=30), math.exp(0.5)),
        "normal mean, 5": _mean(lambda rng: rng.normal(size=5), 0),
        "a probability of 0.01, 200": _mean(lambda rng: rng.random(200) < 0.01, 0.01),
        "relative lift, users as clusters": Study(
            visits,
            bootstrap,
            "spend ~ 1",
            {"spend[test] / spend[control] - 1": 0.0},
            {"by": "arm", "cluster": "user", **_RESAMPLES},
            methodcaller("differences", relative=True),
        ),
    }
