"""Measure the default interval of obstat.rdd where the running variable is time.

Name the tables to run (development, further, placebos, default_speed), or none for all.
A number sets the runs. The method was chosen on the first table's cases, and the
second's were written afterwards. All data are simulated.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from calibration import ar1
from scipy import signal, special
from studies import main, means, outcomes
from timing import duration, print_head, print_row, race

import obstat
from obstat.discontinuity import methods
from obstat.results import Discontinuity as Fit

RUNS = next((int(word) for word in sys.argv if word.isdigit()), 2000)
DAY, EFFECT = np.arange(-21, 91), -0.3
STRAIGHT = 0.002 * np.minimum(DAY, 0) - 0.001 * np.maximum(DAY, 0)
BEND = 0.15 * np.tanh(DAY / 20) - 0.0015 * DAY
Rng = np.random.Generator
Case = Callable[[Rng], Fit]


def counts(
    t: np.ndarray, log_rate: np.ndarray, rng: Rng, size: float = 1900, **options: object
) -> Fit:
    y = rng.poisson(size * np.exp(log_rate + EFFECT * (t >= 0)))
    data = {"t": t, "on": t >= 0, "n": np.full(len(t), 1e6), "y": y}
    return obstat.rdd("y ~ on", data, running="t", exposure="n", **options)


def daily(trend: np.ndarray, weather: float, donut: int) -> Case:
    return lambda r: counts(
        DAY, trend + weather * ar1(r, len(DAY), 0.6), r, donut=donut
    )


def readings(
    before: int, y: np.ndarray, formula: str = "y ~ on", **options: object
) -> Fit:
    t = np.arange(len(y)) - before
    data = {"t": t, "on": t >= 0, "y": y + EFFECT * (t >= 0)}
    return obstat.rdd(formula, data, running="t", **options)


def districts(rng: Rng) -> Fit:
    x, g = rng.uniform(-1, 1, 1000), rng.integers(200, size=1000)
    y = x + EFFECT * (x > 0) + rng.normal(size=200)[g] + rng.normal(size=1000)
    return obstat.rdd(
        "y ~ on + C(g)", {"x": x, "on": x > 0, "g": g, "y": y}, running="x"
    )


def one_run(case: Case, rng: Rng) -> list[float]:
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


def table(cases: dict[str, Case]) -> None:
    print_head("case", "default", "half-width", "over the oracle's", "GAM or local")
    for name, case in cases.items():
        covered, half, error, own = outcomes(partial(one_run, case), RUNS).T
        own, width = own[np.isfinite(own)], np.median(half) / np.quantile(error, 0.95)
        named = f"{own.mean():.3f}" if len(own) else ""
        print_row(
            [
                name,
                f"{covered.mean():.3f}",
                f"{np.median(half):.3f}",
                f"{width:.2f}",
                named,
            ]
        )


def development() -> None:
    table(
        {
            "straight": daily(STRAIGHT, 0, 0),
            "straight, donut": daily(STRAIGHT, 0, 3),
            "bend": daily(BEND, 0, 0),
            "bend, donut": daily(BEND, 0, 3),
            "straight, weather": daily(STRAIGHT, 0.04, 0),
            "straight, weather, donut": daily(STRAIGHT, 0.04, 3),
            "bend, weather, donut": daily(BEND, 0.04, 3),
            "730 readings, AR 0.7": lambda r: readings(365, ar1(r, 730, 0.7)),
            "200 district effects in 1,000 rows": districts,
        }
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


def further() -> None:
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
    print(f"The placebo check flags {means(is_flagged, RUNS // 4).item():.3f}.")


def default_speed() -> None:
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    y = np.random.default_rng(0).poisson(1900 * np.exp(BEND))
    series = pd.DataFrame(
        {"day": DAY, "notified": DAY >= 0, "drivers": 1e6, "crashes": y}
    )
    print_head("rows", "default", "the GAM alone", "ratio")
    for formula, data in (
        ("crashes ~ notified", series),
        ("crashes ~ notified + age", obstat.datasets.traffic_cohort()),
    ):
        fit = partial(
            obstat.rdd, formula, data, running="day", exposure="drivers", donut=3
        )
        # A named GAM makes the honest fit too, for its warnings, which would flatter.
        alone = mock.patch.object(methods, "_honest", side_effect=obstat.ObstatError)
        times = race(
            lambda f=fit: f().conf_int(),
            alone(lambda _, f=fit: f(method="gam").conf_int()),
            rounds=15,
        )
        print_row(
            [f"{len(data):,}", *map(duration, times), f"{times[0] / times[1]:.1f}"]
        )


if __name__ == "__main__":
    main(development, further, placebos, default_speed)
