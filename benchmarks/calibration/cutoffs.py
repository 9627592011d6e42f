"""obstat.rdd, beside the GAM and the local fit that mgcv and rdrobust would give."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, special

import obstat
from benchmarks.calibration.runs import FEWER, beside_peers, means, outcomes, rates
from benchmarks.pages import print_head, print_row
from benchmarks.samples import COVARIATES, DESIGN, ludwig_miller_sample
from obstat.datasets import coverage_studies
from obstat.datasets.studies.cutoffs import EFFECT
from obstat.datasets.studies.study import Rng, Study, ar1
from obstat.results import Discontinuity as Fit


def peer_of(name: str, study: Study) -> tuple:
    method = "gam" if "exposure" in study.options else "local"

    def named(data: pd.DataFrame) -> np.ndarray:
        fit = obstat.rdd(study.formula, data, **study.options, method=method)
        return fit.conf_int().loc[next(iter(study.truth))].to_numpy()

    return f'`method="{method}"`', named


def cutoffs() -> None:
    beside_peers(coverage_studies("cutoffs"), peer_of)


def counts(
    t: np.ndarray, log_rate: np.ndarray, rng: Rng, size: float = 1900, **options: object
) -> Fit:
    y = rng.poisson(size * np.exp(log_rate + EFFECT * (t >= 0)))
    data = {"t": t, "on": t >= 0, "n": np.full(len(t), 1e6), "y": y}
    return obstat.rdd("y ~ on", data, running="t", exposure="n", **options)


def readings(
    before: int, y: np.ndarray, formula: str = "y ~ on", **options: object
) -> Fit:
    t = np.arange(len(y)) - before
    data = {"t": t, "on": t >= 0, "y": y + EFFECT * (t >= 0)}
    return obstat.rdd(formula, data, running="t", **options)


def one_run(case: Callable[[Rng], Fit], rng: Rng) -> list[float]:
    fit = case(rng)
    row, own = fit.effect.iloc[0], np.nan
    if fit.interval == "honest":
        named = fit.estimates().query("term in ['gam', 'robust']")
        own = ((named.conf_low < EFFECT) & (named.conf_high > EFFECT)).mean()
    covered = row.conf_low < EFFECT < row.conf_high
    return [
        covered,
        (row.conf_high - row.conf_low) / 2,
        abs(row.estimate - EFFECT),
        own,
    ]


def table(cases: dict[str, Callable[[Rng], Fit]]) -> None:
    print_head("study", "obstat", "width", "the GAM or the local fit")
    for name, case in cases.items():
        covered, half, error, own = outcomes(partial(one_run, case), FEWER).T
        own, width = own[np.isfinite(own)], np.median(half) / np.quantile(error, 0.95)
        named = f"{own.mean():.3f}" if len(own) else ""
        print_row(
            [
                name,
                f"{covered.mean():.3f}",
                f"{width:.2f}",
                named,
            ]
        )


def shares(rng: Rng) -> Fit:
    t = np.arange(-45, 45)
    odds = -2 + EFFECT * (t >= 0) + 0.3 * np.cos(t / 20 + 1) + 0.1 * ar1(rng, 90, 0.7)
    data = {
        "t": t,
        "on": t >= 0,
        "n": np.full(90, 500),
        "y": rng.binomial(500, special.expit(odds)),
    }
    return obstat.rdd("y ~ on", data, running="t", exposure="n", family="binomial")


def further_cutoffs() -> None:
    t = np.arange(-60, 60)
    months = np.resize([3, 1, 0, -1, -2, -2, 0, 1, 0, 1, 2, 5], 96)
    table(
        {
            "an epidemic's peak at the cutoff, counts": lambda r: counts(
                t, 1 / np.cosh(t / 25) + 0.03 * ar1(r, 120, 0.4), r, 300
            ),
            "overdispersed counts of 5 a day": lambda r: counts(
                t, np.log(r.gamma(3, 1 / 3, 120)), r, 5
            ),
            "shares on a wave, AR 0.7": shares,
            "a decay after the cutoff, t(3) noise": lambda r: readings(
                60, 3 * np.exp(-t.clip(0) / 20) + r.standard_t(3, 120)
            ),
            "AR(2) cycle, donut": lambda r: readings(
                100,
                signal.lfilter([1], [1, -1.2, 0.5], r.normal(size=300))[100:],
                donut=2,
            ),
            "a random walk under noise": lambda r: readings(
                150, r.normal(0, 0.3, 300).cumsum() + r.normal(size=300)
            ),
            "15 readings after 300, AR 0.5": lambda r: readings(300, ar1(r, 315, 0.5)),
            "eight years with month effects": lambda r: readings(
                60, months + ar1(r, 96, 0.4), "y ~ on + C(t % 12)"
            ),
            "segmented counts, AR 0.7": lambda r: counts(
                t, 0.003 * t + 0.05 * ar1(r, 120, 0.7), r, 400, smooth="linear"
            ),
            "a ramp of 10 days, in 120 readings": lambda r: readings(
                60, np.tanh(t / 5) + 0.2 * r.normal(size=120)
            ),
        }
    )


def one_score(
    values: int, per_cluster: int, shock: float, options: dict, rng: Rng
) -> list[float]:
    x = rng.integers(-values, values, 4000)
    g = (x + values) // per_cluster
    y = shock * rng.normal(size=g.max() + 1)[g] + rng.normal(size=4000)
    fit = partial(obstat.rdd, "y ~ x", {"x": x, "y": y}, cutoff=0, cluster=g, **options)
    default = fit()
    return [covers(0, default), default.df.item(), covers(0, fit(method="local"))]


def running_clusters() -> None:
    print_head("clusters", "obstat", "median df", '`method="local"`')
    for name, case in {
        "80 values, bandwidth 22": (40, 1, 0, {"bandwidth": 22}),
        "80 values that have shocks": (40, 1, 0.3, {}),
        "24 values": (12, 1, 0.1, {}),
        "50 bins of 4 values": (100, 4, 0.2, {}),
        "400 values that have shocks": (200, 1, 0.5, {}),
    }.items():
        covered, df, named = outcomes(partial(one_score, *case), FEWER).T
        cells = f"{covered.mean():.3f}", f"{np.median(df):.1f}", f"{named.mean():.3f}"
        print_row([name, *cells])


def is_flagged(rng: Rng) -> list[bool]:
    g = np.repeat(np.arange(400), 10)
    x = rng.normal(0.3, 1, 400)[g]
    data = {
        "x": x,
        "on": x >= 0,
        "g": g,
        "y": (x >= 0) + 0.3 * x + rng.normal(size=4000),
    }
    return [
        "placebo"
        in obstat.rdd("y ~ on", data, running="x", cluster="g").checks().flagged
    ]


def placebos() -> None:
    print_head("design", "flagged by the placebo check")
    print_row(
        ["a sound one, with 400 clusters", f"{means(is_flagged, 500).item():.0%}"]
    )


def covers(truth: float, fit: object) -> bool:
    row = fit.effect.iloc[0]
    return row.conf_low <= truth <= row.conf_high


def one_cohort(rng: np.random.Generator) -> list:
    daily = obstat.datasets.traffic_cohort(rng=rng)
    offences = obstat.rdd(f"offences ~ notified + {COVARIATES}", daily, **DESIGN)
    crashes = obstat.rdd("crashes ~ notified + age", daily, **DESIGN)
    ratios = [math.exp(fit.params["notified"]) for fit in (offences, crashes)]
    return [
        ratios[0],
        covers(math.log(0.75), offences),
        ratios[1],
        covers(math.log(0.94), crashes),
    ]


def cohort() -> None:
    print_head(
        "study", "offences: mean ratio", "coverage", "crashes: mean ratio", "coverage"
    )
    rates(["traffic cohort"], one_cohort, 300)


def one_bend(n: int, rng: np.random.Generator) -> list:
    fit = partial(
        obstat.rdd, "y ~ t", ludwig_miller_sample(rng, n), running="x", cutoff=0
    )
    choices = ({}, {"bandwidth": "coverage"}, {"method": "gam"}, {"interval": "honest"})
    return [covers(-3.45, fit(**options)) for options in choices]


def ludwig_miller() -> None:
    print_head(
        "n", "local, MSE-optimal", "local, coverage-optimal", "gam, separate", "honest"
    )
    for n in (500, 5000):
        rates([str(n)], partial(one_bend, n), 1000)
