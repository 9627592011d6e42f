"""The named intervals of obstat.bootstrap, and obstat.pivot."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import obstat
from benchmarks.calibration.runs import FEWER, holds, rates
from benchmarks.pages import print_head
from obstat.datasets.studies.study import ar1

B = 999


INTERVALS = ("percentile", "basic", "normal", "studentized", "bca", "cheap")


def each_interval(
    distribution: Any, n: int, statistic: str, rng: np.random.Generator
) -> list:
    y, truth = distribution.rvs(n, random_state=rng), getattr(distribution, statistic)()
    fit = obstat.bootstrap(y, statistic=statistic, n_resamples=B, rng=rng)
    return [holds(truth, fit, interval=name)[0] for name in INTERVALS]


def bootstrap_intervals() -> None:
    print_head("data", "statistic", "n", *INTERVALS)
    for name, distribution, statistic, n in [
        ("normal", stats.norm(), "mean", 20),
        ("lognormal", stats.lognorm(1), "mean", 20),
        ("lognormal", stats.lognorm(1), "mean", 200),
        ("exponential", stats.expon(), "median", 51),
        ("exponential", stats.expon(), "var", 200),
    ]:
        rates(
            [name, statistic, str(n)],
            partial(each_interval, distribution, n, statistic),
        )


def slope(clusters: int, size: int, rng: np.random.Generator) -> list:
    """The error's spread grows with x; in clusters, both share a component."""
    firm = np.repeat(np.arange(clusters), size)
    x, e = (rng.normal(size=clusters)[firm] + rng.normal(size=len(firm)) for _ in "xe")
    data = {"x": x, "y": x + e * (1 + x * x) ** 0.5}
    fit = partial(obstat.bootstrap, "y ~ x", data, n_resamples=B, rng=rng)
    cluster = firm if size > 1 else None
    rows = fit(cluster=cluster)
    return [
        holds(1, rows, interval="bca")[0],
        holds(1, rows, interval="studentized")[0],
        holds(1, fit(scheme="wild", cluster=cluster, interval="studentized"))[0],
        holds(1, fit(scheme="residual"))[0],
    ]


def bootstrap_slopes() -> None:
    print_head("data", "iid, BCa", "iid, studentized", "wild, studentized", "residual")
    for clusters, size in [(50, 1), (500, 1), (10, 20), (40, 20)]:
        name = f"{clusters} rows" if size == 1 else f"{clusters} clusters of {size}"
        rates([name], partial(slope, clusters, size), FEWER)


def series(phi: float, n: int, case: str, scheme: str, rng: Any) -> list:
    y, options = ar1(rng, n, phi), {"scheme": scheme, "n_resamples": B, "rng": rng}
    if case == "slope":
        fit = obstat.bootstrap("y ~ x", {"y": y, "x": ar1(rng, n, phi)}, **options)
    else:
        fit = obstat.bootstrap(y, statistic=case, **options)
    truth = {"var": 1, "autocorrelation": phi}.get(case, 0)
    widths = [np.diff(fit.conf_int(interval=i))[-1, 0] for i in (None, "percentile")]
    hits = [holds(truth, fit, interval=i)[0] for i in (None, "percentile")]
    return [*hits, widths[0] / widths[1]]


def blocks() -> None:
    print_head("AR(1)", "n", "statistic", "scheme", "default", "percentile", "width")
    schemes = ("stationary", "circular", "moving", "fixed")
    others = ("median", "var", "autocorrelation", "slope")
    for row in [
        *((0.9, 1000, "mean", scheme) for scheme in schemes),
        *((0.9, 1000, case, "stationary") for case in others),
        (0.5, 200, "mean", "stationary"),
        (0.0, 1000, "mean", "stationary"),
        (0.99, 1000, "mean", "stationary"),
    ]:
        rates(list(map(str, row)), partial(series, *row), FEWER)


def with_few(options: dict[str, Any], rng: np.random.Generator) -> list:
    fit = obstat.bootstrap(rng.exponential(size=200), rng=rng, **options)
    return [fit.attained_level(), holds(1, fit)[0]]


def few_resamples() -> None:
    print_head("interval", "resamples", "side", "level attained", "coverage")
    for interval, count, side in [
        ("studentized", 19, "less"),
        ("studentized", 39, "two-sided"),
        ("studentized", 49, "two-sided"),
        ("cheap", 1, "two-sided"),
        ("cheap", 5, "two-sided"),
    ]:
        options = {"interval": interval, "n_resamples": count, "alternative": side}
        rates([interval, str(count), side], partial(with_few, options))


def pivot_and_t(draw: Callable, truth: float, n: int, rng: np.random.Generator) -> list:
    y = draw(rng, size=n)
    fit, error = obstat.pivot(y, rng=rng), y.std() / math.sqrt(n)
    g, t = (fit.params.item() - truth) / fit.bse.item(), (y.mean() - truth) / error
    sides = [g <= 1.645, t <= 1.645, g >= -1.645, t >= -1.645]
    return [*sides, abs(g) <= 1.96, abs(t) <= 1.96, fit.bse.item() / error]


def pivots() -> None:
    limits = ("lower limit", "upper limit", "two-sided")
    print_head(
        "data", "n", *(f"{s}: {p}" for s in limits for p in ("G*", "t")), "width"
    )
    draws = np.random.Generator
    for name, draw, truth, n in [
        ("Poisson(1)", draws.poisson, 1, 20),
        ("exponential", draws.exponential, 1, 20),
        ("lognormal", draws.lognormal, math.exp(0.5), 20),
        ("lognormal", draws.lognormal, math.exp(0.5), 640),
    ]:
        rates([name, str(n)], partial(pivot_and_t, draw, truth, n), 20_000)
