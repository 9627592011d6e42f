"""The default interval on regressions in time, beside Newey and West's."""

import functools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from scipy import signal
from scipy.special import expit

import obstat
from benchmarks.calibration import peers
from benchmarks.calibration.runs import (
    FEWER,
    Case,
    beside_peers,
)
from benchmarks.pages import print_head, print_row
from obstat.datasets import coverage_studies
from obstat.datasets.studies.designs import SEGMENTED, STEP, ar, calendar, design
from obstat.datasets.studies.study import Rng, Study, ar1


def newey_west(study: Study, data: pd.DataFrame) -> np.ndarray:
    """Return statsmodels' limits, with its default number of lags."""
    y, (term,) = data.y.to_numpy(float), study.truth
    if "lag(y)" in study.formula:
        x = np.column_stack([data.t[1:], y[:-1]])
        return peers.hac(y[1:], x if "+ t" in study.formula else x[:, 1])
    x = columns_of(study.formula, len(y), int(-data.t[0]))
    kind = {"poisson": sm.families.Poisson, "binomial": sm.families.Binomial}.get(
        study.options.get("family")
    )
    model = sm.WLS(y, np.asarray(x), np.asarray(data.get("w", 1.0)))
    model = sm.GLM(y, np.asarray(x), kind()) if kind else model
    limits = model.fit(cov_type="HAC", cov_kwds={"maxlags": None}).conf_int()
    return limits[x.design_info.column_names.index(term)]


@functools.cache
def columns_of(formula: str, rows: int, before: int) -> patsy.DesignMatrix:
    return patsy.dmatrix(formula[3:], calendar(np.zeros(rows), (before + 0.5) / rows))


def peer_of(name: str, study: Study | Case) -> tuple | None:
    if isinstance(study, Study) and "statistic" not in study.options:
        return "Newey-West", partial(newey_west, study)
    return None


def designs() -> None:
    beside_peers(coverage_studies("designs"), peer_of)


def arma(n: int, ar: list[float], ma: list[float]) -> Callable[[Rng], np.ndarray]:
    return lambda rng: signal.lfilter(
        [1, *ma], [1, *np.negative(ar)], rng.normal(size=n + 300)
    )[300:]


def shocks(
    n: int, draw: Callable[[Rng, int], np.ndarray]
) -> Callable[[Rng], np.ndarray]:
    return lambda rng: signal.lfilter([1], [1, -0.5], draw(rng, n + 50))[50:]


def garch(rng: Rng, n: int) -> np.ndarray:
    out, variance = rng.normal(size=n), 1.0
    for t in range(n):
        out[t] *= math.sqrt(variance)
        variance = 0.05 + 0.15 * out[t] ** 2 + 0.8 * variance
    return out


def distributed_lag(rng: Rng) -> dict[str, np.ndarray]:
    x = ar1(rng, 250, 0.7)
    y = signal.lfilter([1], [1, -0.8], x + rng.normal(size=250))
    return {"y": y[50:], "x": x[50:]}


def further_designs() -> None:
    step, months = partial(design, STEP, "post"), "C((t + 365) % 365 * 12 // 365)"
    studies = {
        "segmented, seasonal AR 0.6, 144": design(
            SEGMENTED, "post:t", arma(144, [0.3, *[0] * 10, 0.6, -0.18], [])
        ),
        "step, AR(2) cycle, 150": step(arma(150, [1.2, -0.6], [])),
        "step, MA(1) -0.6, 150": step(arma(150, [], [-0.6])),
        "step, weekly AR 0.5, 280": step(arma(280, [*[0] * 6, 0.5], []), 0.7),
        "step, t(3) shocks, 120": step(shocks(120, lambda r, n: r.standard_t(3, n))),
        "late step, exponential shocks, 120": step(
            shocks(120, lambda r, n: r.exponential(size=n)), 0.85
        ),
        "step, GARCH shocks, 400": step(shocks(400, garch), 0.75),
        "trend, spread growing fourfold, 200": design(
            "y ~ t", "t", lambda r: ar1(r, 200, 0.5) * np.linspace(1, 4, 200)
        ),
        "last 5 of 200 rows, AR 0.6": step(ar(200, 0.6), 0.975),
        "holiday of twice the spread, 730": design(
            "y ~ holiday",
            "holiday",
            lambda r: ar1(r, 730, 0.6) * np.where(np.arange(730) % 365 > 353, 2, 1),
        ),
        "months of two years, AR 0.7": design(
            f"y ~ {months}", f"{months}[T.6]", ar(730, 0.7)
        ),
        "late step, AR 0.95, 5,000": step(ar(5000, 0.95), 0.9),
        "step, rare counts, 300": step(
            lambda r: r.poisson(0.3 * np.exp(0.5 * ar1(r, 300, 0.8))), family="poisson"
        ),
        "trend, binary events, 400": design(
            "y ~ t",
            "t",
            lambda r: (r.random(400) < expit(ar1(r, 400, 0.9) - 1)) * 1,
            family="binomial",
        ),
        "step, median, AR 0.6, 200": step(ar(200, 0.6), statistic="median"),
        "step, random weights, 200": Study(
            lambda r: calendar(ar1(r, 200, 0.6)).assign(w=r.exponential(size=200)),
            obstat.ci,
            STEP,
            {"post": 0.0},
            {"weights": "w"},
        ),
        "AR coefficient 0.9 and a trend, 150": design(
            "y ~ lag(y) + t", "lag(y)", ar(150, 0.9), truth=0.9
        ),
        "AR coefficient 0.99, 300": design(
            "y ~ lag(y)", "lag(y)", ar(300, 0.99), truth=0.99
        ),
        "autocorrelation 0.95, 100": design(
            "y ~ 1", "y", ar(100, 0.95), truth=0.95, statistic="autocorrelation"
        ),
        "long-run multiplier, by `transform()`": Case(
            distributed_lag,
            lambda d, _: obstat.ci("y ~ x + lag(y)", d).transform("x / (1 - lag(y))"),
            5,
        ),
    }
    beside_peers(studies, peer_of, FEWER)


def regression_alarms() -> None:
    def walks(rng: Rng) -> dict[str, np.ndarray]:
        return {name: rng.normal(size=200).cumsum() for name in "yx"}

    print_head("regression", "warned")
    for name, study in {
        "a modelled trend, AR 0.5, 140": design("y ~ t", "t", ar(140, 0.5)),
        "a modelled trend, AR 0.9, 200": design("y ~ t", "t", ar(200, 0.9)),
        "a step fitted to a trend, 140": design(
            STEP, "post", lambda r: np.linspace(0, 5, 140) + r.normal(size=140)
        ),
        "two random walks, 200": Study(walks, obstat.ci, "y ~ x", {"x": 0.0}),
    }.items():
        found = obstat.coverage(study.fit, study.simulate, n_sims=500, rng=0, n_jobs=-1)
        print_row([name, f"{found.tidy().warned.item():.0%}"])
