"""Estimates that rest on few events, rows or shocks, and the designs of surveys."""

import io
import subprocess
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.linear_model import LinearRegression

import obstat
from benchmarks.calibration.runs import FEWER, RUNS, Case, outcomes
from benchmarks.pages import print_head, print_row
from obstat.datasets.studies.study import Rng

SURVEYS = """
suppressMessages(library(survey)); data(nhanes); data(api)
people <- svydesign(id=~SDMVPSU, strata=~SDMVSTRA, weights=~WTMEC2YR, nest=TRUE,
                    data=nhanes)
schools <- svydesign(id=~1, strata=~stype, weights=~pw, data=apistrat)
fits <- list(svyglm(HI_CHOL ~ 1, people),
             svyglm(HI_CHOL ~ RIAGENDR, people, family=quasibinomial()),
             svyglm(api00 ~ 1, schools), svyglm(api00 ~ ell + meals, schools))
last <- function(f) tail(cbind(coef(f), SE(f), confint(f)), 1)
write.csv(do.call(rbind, lapply(fits, last)), row.names=FALSE); cat("---\n")
write.csv(nhanes); cat("---\n"); write.csv(apistrat)
"""


def ci(formula: str, **options: Any) -> Callable:
    return lambda data, rng: obstat.ci(formula, data, **options)


def boot(formula: str, **options: Any) -> Callable:
    return lambda data, rng: obstat.bootstrap(
        formula, data, n_resamples=499, rng=rng, n_jobs=1, **options
    )


def one_run(case: Case, rng: Rng) -> list[float]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", obstat.ObstatWarning)
        try:
            fit = case.call(pd.DataFrame(case.draw(rng)), rng)
        except obstat.ObstatError:  # a refusal is a miss, but no silent one
            return [np.nan, np.nan, np.nan, True]
        low, high = fit.conf_int().iloc[-1]
    warned = any(issubclass(one.category, obstat.ObstatWarning) for one in said)
    return [fit.params.iloc[-1], low, high, warned]


def with_warnings(cases: dict[str, Case], runs: int) -> None:
    print_head("study", "covers", "warns", "misses in silence", "width")
    for name, case in cases.items():
        estimate, low, high, warned = outcomes(partial(one_run, case), runs).T
        covered = (low <= case.value) & (case.value <= high)
        oracle = 2 * np.nanquantile(np.abs(estimate - case.value), 0.95)
        shares = covered.mean(), warned.mean(), np.mean(~covered & (warned == 0))
        width = np.nanmedian(high - low) / oracle
        print_row([name, *(f"{share:.3f}" for share in shares), f"{width:.2f}"])


def persistent(rng: Rng, rows: int, phi: float) -> np.ndarray:
    """Return an AR(1) series of unit variance."""
    return obstat.datasets.ar1(rows, phi, rng=rng).y.to_numpy()


def placed(count: int, rng: Rng) -> dict:
    y = np.zeros(320)
    y[rng.choice(320, count, replace=False)] = 1
    return {"y": y, "x": rng.normal(size=320)}


def rare(rng: Rng) -> dict:
    treated, y = rng.random((2, 3000)) < [[0.15], [0.002]]
    return {"y": 1 * y, "w": 1 * treated, "x": rng.normal(size=3000)}


def recall(rng: Rng) -> dict:
    positive = np.arange(200) < 12
    return {"found": positive & (rng.random(200) < 0.9), "positive": positive}


def shocks(rng: Rng) -> dict:
    x = np.where(rng.random(300) < 0.04, rng.exponential(size=300), 0)
    x[[5, 150]] = 1
    return {"x": x, "y": rng.normal(0, 1 + x)}


def two_a_stratum(rng: Rng) -> dict:
    g = np.arange(4800) // 8
    return {"g": g, "h": g // 2, "y": rng.normal(rng.normal(size=600)[g])}


def paired_schools(pairs: int, pupils: int, rng: Rng) -> dict:
    g = np.arange(2 * pairs * pupils) // pupils
    y = rng.normal(0, 2, pairs)[g // 2] + rng.normal(0, 0.5, 2 * pairs)[g]
    return {"g": g, "pair": g // 2, "w": g % 2, "y": rng.normal(y)}


def sites(rng: Rng) -> dict:
    g, t = np.divmod(np.arange(1800), 60)
    own = np.concatenate([persistent(rng, 60, 0.5) for _ in range(30)])
    y = own + 0.5 * persistent(rng, 60, 0.6)[t]
    return {"g": g, "t": t, "post": 1 * (t >= 40), "y": y}


def four_cells(rng: Rng) -> dict:
    bought = rng.binomial(10_000, [0.10, 0.12])
    return {"w": [0, 1, 0, 1], "y": [1, 1, 0, 0], "n": [*bought, *(10_000 - bought)]}


def spenders(rng: Rng) -> dict:
    states = rng.integers(3, size=(200, 41))
    action = rng.integers(2, size=(200, 40))
    spend = rng.poisson(rng.gamma(2, 0.5, (200, 1)) * (1 + action / 5))
    columns = {"s": states[:, :-1], "to": states[:, 1:], "a": action, "spend": spend}
    return {"user": np.arange(8000) // 40} | {n: v.ravel() for n, v in columns.items()}


def average_effect(data: pd.DataFrame, rng: Rng) -> Any:
    models = {"outcome_model": LinearRegression(), "effect_model": "linear"}
    return obstat.cate("y ~ w + x", data, propensity=0.15, rng=rng, **models).ate


def value(data: pd.DataFrame, rng: Rng) -> Any:
    chain = obstat.markov("to ~ s + a", data, episode="user", n_resamples=399, rng=rng)
    return chain.value(1, reward="spend", discount=0.9, start="observed")


def thin() -> None:
    two = partial(placed, 2)
    cases = {
        "Poisson slope, 2 events, `ci`": Case(two, ci("y ~ x", family="poisson")),
        "the same, `bootstrap`": Case(two, boot("y ~ x", family="poisson")),
        "logistic slope, 6 events": Case(
            partial(placed, 6), boot("y ~ x", family="binomial")
        ),
        "0.2% outcome, regression": Case(rare, boot("y ~ w")),
        "0.2% outcome, `cate`": Case(rare, average_effect),
        "recall from 12 positives": Case(
            recall, boot("found + positive ~ 1", statistic="ratio"), 0.9
        ),
        "0.99 quantile of 71 rows": Case(
            lambda r: {"y": r.lognormal(size=71)},
            boot("y ~ 1", statistic="quantile", q=0.99),
            np.exp(special.ndtri(0.99)),
        ),
        "slope on a dozen shocks": Case(shocks, ci("y ~ x")),
        "300 strata of two clusters": Case(
            two_a_stratum, boot("y ~ 1", strata="h", cluster="g")
        ),
        "trial randomised in 20 pairs": Case(
            partial(paired_schools, 20, 20), boot("y ~ w | pair", cluster="g")
        ),
        "one date at 30 sites": Case(sites, boot("y ~ t + post | g", cluster="g")),
        "`rdd` clustered on its running variable": Case(
            lambda r: {"x": r.integers(-40, 40, 8000), "y": r.normal(size=8000)},
            lambda d, r: obstat.rdd("y ~ x", d, cutoff=0, cluster="x", bandwidth=22),
        ),
        "20,000 visits in four rows": Case(four_cells, boot("y ~ w", counts="n"), 0.02),
        "`markov`, users who differ in spending": Case(spenders, value, 12),
    }
    with_warnings(cases, RUNS)


def arms(rates: tuple[float, float], sizes: tuple[int, int], rng: Rng) -> dict:
    w = np.repeat([0, 1], sizes)
    years = rng.uniform(0.5, 1.5, len(w))
    y = rng.poisson(years * np.take(rates, w))
    return {"w": w, "y": y, "years": years, "any": 1 * (y > 0)}


def purchases(rng: Rng) -> dict:
    w = np.arange(2000) % 4 == 0
    return {"w": 1 * w, "y": (rng.random(2000) < 0.005) * rng.gamma(2, 20, 2000)}


def wards(rng: Rng) -> dict:
    g = np.arange(2400) // 60
    risk = rng.gamma(1, 0.004, 40)[g]
    return {"g": g, "w": 1 * (g < 10), "y": 1 * (rng.random(2400) < risk)}


def outages(rng: Rng) -> dict:
    y = persistent(rng, 1000, 0.5) > special.ndtri(0.992)
    return {"y": 1 * y, "post": 1 * (np.arange(1000) >= 750)}


def dose(rng: Rng) -> dict:
    x, z = rng.normal(size=(2, 150))
    return {"x": x, "z": z, "y": 1 * (rng.random(150) < special.expit(x + z / 2 - 4))}


def errors(rng: Rng) -> dict:
    requests = rng.poisson(rng.gamma(1, 10, 100))
    return {"requests": requests, "y": rng.binomial(requests, 0.002)}


def storms(rng: Rng) -> dict:
    x = np.zeros(500)
    x[rng.choice(500, 8, replace=False)] = rng.uniform(1, 3, 8)
    return {"x": x, "y": persistent(rng, 500, 0.5) + x * rng.standard_t(5, 500)}


def blocks(rng: Rng) -> dict:
    g = np.repeat(np.arange(900), rng.integers(2, 9, 900))
    y = rng.normal(size=300)[g // 3] + rng.normal(size=900)[g]
    return {"g": g, "block": g // 3, "w": 1 * (g % 3 == 0), "y": rng.normal(y)}


def unequal_strata(rng: Rng) -> dict:
    g = np.repeat(np.arange(30), rng.integers(10, 30, 30))
    spreads = np.repeat(np.geomspace(0.5, 2, 15), 2)
    return {"g": g, "h": g // 2, "y": rng.normal(rng.normal(0, spreads)[g])}


def crossover(rng: Rng) -> dict:
    g, t = np.divmod(np.arange(480), 12)
    own = np.concatenate([persistent(rng, 12, 0.7) for _ in range(40)])
    return {"g": g, "t": t, "y": own + rng.normal(0, 0.1, 40)[g] * t}


def further_thin() -> None:
    rates = partial(arms, (0.01, 0.005), (600, 400))
    cases = {
        "rate ratio, 6 and 2 events expected": Case(
            rates, boot("y ~ w", exposure="years"), np.log(0.5)
        ),
        "risk ratio, 12 and 2 events expected": Case(
            partial(arms, (0.02, 0.005), (600, 400)),
            boot("y ~ C(w)", statistic="ratio"),
            0.25,
        ),
        "one rate, 2 events expected": Case(
            partial(arms, (0.01, 0.01), (100, 100)),
            boot("y + years ~ 1", statistic="ratio"),
            0.01,
        ),
        "errors a request, 2 expected": Case(
            errors, boot("y + requests ~ 1", statistic="ratio"), 0.002
        ),
        "revenue from 10 purchases, two arms": Case(purchases, boot("y ~ w")),
        "10 infections in 40 wards": Case(wards, ci("y ~ w", cluster="g")),
        "8 outages that come in runs, a step": Case(outages, ci("y ~ post")),
        "logistic slope of 1, 5 events, a covariate": Case(
            dose, boot("y ~ z + x", family="binomial"), 1
        ),
        "0.99 quantile, 1,000 rows of AR 0.5": Case(
            lambda r: {"y": persistent(r, 1000, 0.5)},
            ci("y ~ 1", statistic="quantile", q=0.99),
            special.ndtri(0.99),
        ),
        "0.95 quantile of 100 rows": Case(
            lambda r: {"y": r.standard_t(3, 100)},
            boot("y ~ 1", statistic="quantile", q=0.95),
            stats.t(3).ppf(0.95),
        ),
        "8 storms with heavy tails, AR 0.5": Case(storms, ci("y ~ x")),
        "trial in 300 blocks of three": Case(blocks, ci("y ~ w | block", cluster="g")),
        "15 unequal strata of two clusters": Case(
            unequal_strata, ci("y ~ 1", strata="h", cluster="g")
        ),
        "one course in 40 subjects, no shared shocks": Case(
            crossover, ci("y ~ t", cluster="g")
        ),
        "one date at 30 sites, with `series` and `time`": Case(
            sites, ci("y ~ t + post | g", series="g", time="t")
        ),
    }
    with_warnings(cases, FEWER)


def surveys() -> None:
    """Set the last term of four fits beside that of R's survey package."""
    said = subprocess.check_output(["Rscript", "-e", SURVEYS], text=True)
    peer, nhanes, schools = (pd.read_csv(io.StringIO(p)) for p in said.split("---\n"))
    people = {
        "strata": "SDMVSTRA",
        "cluster": "SDMVSTRA:SDMVPSU",
        "weights": "WTMEC2YR",
    }
    of_people = partial(obstat.ci, data=nhanes, **people)
    of_schools = partial(obstat.ci, data=schools, strata="stype", weights="pw")
    fits = {
        "NHANES, share with high cholesterol": of_people("HI_CHOL ~ 1"),
        "its log odds ratio by sex": of_people("HI_CHOL ~ RIAGENDR", family="binomial"),
        "apistrat, mean score": of_schools("api00 ~ 1"),
        "its slope on `meals`, given `ell`": of_schools("api00 ~ ell + meals"),
    }
    print_head("estimate", "obstat: error", "interval", "survey: error", "interval")
    for (name, fit), theirs in zip(fits.items(), peer.to_numpy(), strict=True):
        ours = fit.tidy().iloc[-1][["estimate", "std_error", "conf_low", "conf_high"]]
        assert np.isclose(ours.iloc[0], theirs[0], rtol=1e-5)
        cells = [
            cell
            for _, error, low, high in (ours, theirs)
            for cell in (f"{error:.4g}", f"{low:.4g} to {high:.4g}")
        ]
        print_row([name, *cells])
