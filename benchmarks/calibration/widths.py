"""Slopes whose batches may be short, and joint tests of several."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import obstat
from benchmarks.calibration.runs import FEWER, Case, means
from benchmarks.calibration.thin import ci, persistent, with_warnings
from benchmarks.pages import print_head, print_row
from obstat.datasets.studies.study import Rng

Draw = Callable[[Rng], dict]
SLOPE = ci("y ~ x")


def pair(of_x: float, of_y: float, rows: int = 200) -> Draw:
    return lambda rng: {
        "x": persistent(rng, rows, of_x),
        "y": persistent(rng, rows, of_y),
    }


def spread_follows(rng: Rng) -> dict:
    data = pair(0.5, 0.5)(rng)
    return data | {"y": np.abs(data["x"]) * data["y"]}


def drifting(rows: int, phi: float, size: float) -> Draw:
    def draw(rng: Rng) -> dict:
        x, noise = rng.normal(size=(2, rows))
        return {"x": x, "y": size * persistent(rng, rows, phi) * x + noise}

    return draw


def skewed(rng: Rng) -> dict:
    x, errors = rng.exponential(size=(2, 200))
    return {"x": x, "y": x * (errors - 1)}


def counts(rng: Rng) -> dict:
    data = pair(0.3, 0.8)(rng)
    return data | {"y": rng.poisson(np.exp(0.5 + 0.5 * data["y"]))}


def events(rng: Rng) -> dict:
    data = pair(0.3, 0.8, 300)(rng)
    return data | {"y": 1 * (data["y"] > 0)}


def seasonal(rng: Rng) -> dict:
    months = rng.normal(size=(2, 12))[:, np.arange(120) % 12]
    return dict(zip("xy", months + rng.normal(size=months.shape), strict=True))


def walks(rng: Rng) -> dict:
    return dict(zip("xy", rng.normal(size=(2, 200)).cumsum(axis=1), strict=True))


def with_a_step(rng: Rng) -> dict:
    return spread_follows(rng) | {"post": 1 * (np.arange(200) > 120)}


def slopes() -> None:
    cases = {
        "white regressor, AR 0.9 errors": Case(pair(0, 0.9), SLOPE),
        "both AR 0.5": Case(pair(0.5, 0.5), SLOPE),
        "both AR 0.7": Case(pair(0.7, 0.7), SLOPE),
        "both AR 0.9": Case(pair(0.9, 0.9), SLOPE),
        "both AR 0.9, 2,000": Case(pair(0.9, 0.9, 2000), SLOPE),
        "a spread that follows the regressor": Case(spread_follows, SLOPE),
        "the same for the median, beside a step": Case(
            with_a_step, ci("y ~ post + x", statistic="median")
        ),
        "skewed errors whose spread follows a skewed regressor": Case(skewed, SLOPE),
        "a slope that drifts as AR 0.9": Case(drifting(200, 0.9, 1), SLOPE),
        "a slope that drifts faintly as AR 0.98, 1,000": Case(
            drifting(1000, 0.98, 0.5), SLOPE
        ),
        "one of 13 lags": Case(pair(0, 0.3), ci("y ~ lag(x, range(1, 13)) + x")),
        "counts, AR 0.8": Case(counts, ci("y ~ x", family="poisson")),
        "events, AR 0.8, 300": Case(events, ci("y ~ x", family="binomial")),
        "a season in both, 120": Case(seasonal, SLOPE),
        "two random walks": Case(walks, SLOPE),
    }
    with_warnings(cases, FEWER)


def lags(effect: float, rng: Rng) -> list[bool]:
    x = pd.Series(rng.normal(size=212))
    data = pd.DataFrame({f"x{k}": x.shift(k) for k in range(13)}).dropna()
    formula = "y ~ " + " + ".join(data)
    data["y"] = effect * (data.x0 + data.x1) + persistent(rng, 200, 0.3)
    ours = obstat.ci(formula, data).wald_test(n_sims=999).pvalue
    return [ours < 0.05, smf.ols(formula, data).fit().f_pvalue < 0.05]


def clustered(effect: float, rng: Rng) -> list[bool]:
    group = np.repeat(np.arange(12), 30)
    x = rng.normal(size=(360, 5)) + rng.normal(size=(12, 5))[group]
    data = pd.DataFrame(x).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    data["y"] = effect * data.x0 + rng.normal(size=360) + rng.normal(size=12)[group]
    ours = obstat.ci(formula, data, cluster=group).wald_test(n_sims=999).pvalue
    return [ours < 0.05, smf.ols(formula, data).fit().f_pvalue < 0.05]


def joint_tests() -> None:
    print_head("test", "obstat", "F test")
    for name, run in {
        "13 lags of white noise with AR 0.3 errors, 200 rows": partial(lags, 0),
        "the same when two lags are 0.3": partial(lags, 0.3),
        "5 slopes in 12 clusters": partial(clustered, 0),
        "the same when one is 0.6": partial(clustered, 0.6),
    }.items():
        print_row([name, *(f"{rate:.3f}" for rate in means(run, 500))])
