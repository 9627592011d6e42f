"""Measure the default interval of obstat.bootstrap. All data are simulated.

Name the tables to run (development, further, cluster_speed), or none for all. A number
sets the runs. The second table was written after the method was fixed. The timings need
pyfixest.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import Case, Rng, table
from scipy import special, stats
from studies import main
from timing import duration, print_head, print_row, race

import obstat


def boot(formula: str = "y ~ 1", **options: Any) -> Callable:
    return lambda data, rng: obstat.bootstrap(
        formula, data, n_resamples=999, rng=rng, **options
    )


def lift(**options: Any) -> Callable:
    fit = boot(by="arm", cluster="user", **options)
    return lambda data, rng: fit(data, rng).differences(relative=True)


def scipy_bca(samples: tuple, statistic: Callable) -> Any:
    with warnings.catch_warnings(action="ignore"):
        found = stats.bootstrap(
            samples, statistic, paired=len(samples) > 1, n_resamples=999, random_state=0
        )
    return np.nan_to_num(found.confidence_interval)


def bca_of_mean(data: Any) -> Any:
    return scipy_bca((1.0 * data["y"],), np.mean)


def bca_of_slope(data: Any) -> Any:
    """Draw rows, or clusters, as their sums."""
    x, y = 1.0 * np.asarray(data["x"]), np.asarray(data["y"])
    labels = data["g"] if "g" in data else np.arange(len(y))

    def slope(*sums: np.ndarray, axis: int) -> np.ndarray:
        n, a, b, aa, ab = (values.sum(axis) for values in sums)
        # A resample with no treated cluster counts as a slope of 0.
        return np.nan_to_num((n * ab - a * b) / (n * aa - a * a), posinf=0, neginf=0)

    return scipy_bca(
        tuple(np.bincount(labels, v) for v in (x**0, x, y, x * x, x * y)), slope
    )


def sandwich(data: Any, *columns: str) -> Any:
    model = sm.OLS(np.asarray(data["y"]), sm.add_constant(1.0 * np.asarray(data["x"])))
    if not columns:
        return model.fit(cov_type="HC1").conf_int()[-1]
    groups = np.column_stack([data[name] for name in columns]).squeeze()
    with np.errstate(invalid="ignore"):
        return model.fit(
            cov_type="cluster", cov_kwds={"groups": groups}, use_t=True
        ).conf_int()[-1]


def trial(clusters: int, treated: int, rng: Rng) -> pd.DataFrame:
    g = np.repeat(
        np.arange(clusters), (30 * np.exp(np.linspace(-1, 1, clusters))).astype(int)
    )
    y = 0.5 * rng.normal(size=clusters)[g] + rng.normal(size=len(g))
    return pd.DataFrame(
        {"g": g, "x": (rng.permutation(clusters) < treated)[g] * 1, "y": y}
    )


def firms(rng: Rng, count: int = 30, years: int = 20) -> pd.DataFrame:
    firm, year = np.divmod(np.arange(count * years), years)
    x, y = (
        rng.normal(size=count)[firm]
        + rng.normal(size=years)[year]
        + rng.normal(size=len(firm))
        for _ in "xy"
    )
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "y": y})


def leverage(rng: Rng) -> dict[str, np.ndarray]:
    x = rng.lognormal(size=50)
    return {"x": x, "y": x * rng.normal(size=50)}


def visits(rng: Rng) -> pd.DataFrame:
    user = np.repeat(np.arange(400), rng.geometric(0.2, 400))
    y = rng.lognormal(size=400)[user] * rng.exponential(size=len(user))
    return pd.DataFrame({"user": user, "arm": user % 2, "y": y})


def development() -> None:
    slope, peers = (
        boot("y ~ x", cluster="g"),
        (bca_of_slope, lambda d: sandwich(d, "g")),
    )
    cases = {
        "10 clusters, 5 treated": Case(partial(trial, 10, 5), slope, 0, 1.5, peers),
        "20 clusters, 3 treated": Case(partial(trial, 20, 3), slope, 0, 1.8, peers),
        "50 clusters, 5 treated": Case(partial(trial, 50, 5), slope, 0, 1.5, peers),
        "firms and years": Case(
            firms,
            boot("y ~ x", cluster="firm + year"),
            0,
            1.5,
            (None, lambda d: sandwich(d, "firm", "year")),
        ),
        "firm and year effects": Case(
            firms, boot("y ~ x | firm + year", cluster="firm"), 0, 1.5
        ),
        "high leverage, 50": Case(
            leverage, boot("y ~ x"), 0, 1.5, (bca_of_slope, sandwich)
        ),
        "lognormal mean, 30": Case(
            lambda r: {"y": r.lognormal(size=30)},
            boot(),
            np.exp(0.5),
            1.5,
            (bca_of_mean,),
        ),
        "normal mean, 5": Case(
            lambda r: {"y": r.normal(size=5)}, boot(), 0, 2, (bca_of_mean,)
        ),
        "a probability of 0.01, 200": Case(
            lambda r: {"y": r.random(200) < 0.01}, boot(), 0.01, 2, (bca_of_mean,)
        ),
        "relative lift, users as clusters": Case(visits, lift(), 0, 1.5),
    }
    table(cases, "SciPy's BCa", "statsmodels")


def one_large(rng: Rng) -> pd.DataFrame:
    g = np.repeat(np.arange(25), [400, *[25] * 24])
    x = rng.normal(size=25)[g] + rng.normal(size=1000)
    return pd.DataFrame(
        {"g": g, "x": x, "y": rng.standard_t(5, 25)[g] + rng.normal(size=1000)}
    )


def conversions(rng: Rng) -> dict[str, np.ndarray]:
    g = np.repeat(np.arange(30), 40)
    return {"g": g, "y": rng.random(1200) < rng.beta(0.5, 15.5, 30)[g]}


def ranked(rng: Rng) -> dict[str, np.ndarray]:
    x = rng.normal(size=25)
    return {"x": np.exp(x), "y": 0.7 * x + np.sqrt(0.51) * rng.normal(size=25)}


def two_models(rng: Rng) -> dict[str, np.ndarray]:
    y, shared = np.arange(150) < 20, rng.normal(size=150)
    scores = (d * y + (shared + rng.normal(size=150)) / 2**0.5 for d in (1.5, 1))
    return {"y": y, **dict(zip("ab", scores, strict=True))}


def further() -> None:
    areas = boot("y ~ a + b", statistic="auc")
    cases = {
        "one cluster of 25 holds 40% of the rows": Case(
            one_large, boot("y ~ x", cluster="g")
        ),
        "14 clusters, 4 treated, wild": Case(
            partial(trial, 14, 4), boot("y ~ x", cluster="g", scheme="wild")
        ),
        "100 firms and 6 years": Case(
            lambda r: firms(r, 100, 6), boot("y ~ x", cluster="firm + year")
        ),
        "rare events in 30 clusters": Case(conversions, boot(cluster="g"), 1 / 32),
        "gamma(0.5) mean, 12": Case(
            lambda r: {"y": r.gamma(0.5, size=12)}, boot(), 0.5
        ),
        "0.9 quantile, 40 exponential": Case(
            lambda r: {"y": r.exponential(size=40)},
            boot(statistic="quantile", q=0.9),
            np.log(10),
        ),
        "Spearman's correlation, 25": Case(
            ranked, boot("y ~ x", statistic="spearman"), 6 / np.pi * np.arcsin(0.35)
        ),
        "difference of two AUCs, 20 events": Case(
            two_models,
            lambda d, r: areas(d, r).t_test("a - b"),
            special.ndtr(1.5 / 2**0.5) - special.ndtr(2**-0.5),
        ),
        "relative lift of a median, by user": Case(visits, lift(statistic="median")),
    }
    table(cases)


def cluster_speed() -> None:
    import pyfixest
    from sklearn.metrics import roc_auc_score

    warnings.simplefilter("ignore")
    rng, formula = np.random.default_rng(0), "y ~ a + b + c + d + e"
    data = pd.DataFrame(rng.normal(size=(100_000, 6)), columns=[*"yabcde"])
    data["g"], scores = (
        rng.integers(50, size=len(data)),
        data[:10_000].eval("won = y + a > 0"),
    )

    def ours(text: str, rows: pd.DataFrame, **options: Any) -> Callable:
        return lambda: obstat.bootstrap(text, rows, **options).conf_int()

    peers = {
        "statsmodels' clustered fit": lambda: (
            smf.ols(formula, data)
            .fit(cov_type="cluster", cov_kwds={"groups": data.g})
            .conf_int()
        ),
        "pyfixest's test of one": lambda: pyfixest.feols(
            formula, data, vcov={"CRV1": "g"}
        ).wildboottest(param="a", reps=9999),
    }
    jobs = [
        (
            f"50 clusters, 100,000 rows, {scheme}",
            ours(formula, data, cluster="g", scheme=scheme),
            name,
            peer,
        )
        for scheme in ("iid", "wild")
        for name, peer in peers.items()
    ]
    for text, rows, statistic in (
        ("y ~ 1", 30, "mean"),
        ("y ~ 1", 10_000, "mean"),
        ("y ~ 1", 100_000, "median"),
        (formula, 200, "mean"),
    ):
        call = partial(ours, text, data[:rows].eval("y = exp(y)"), statistic=statistic)
        jobs.append(
            (
                f"{'least squares' if text == formula else statistic}, {rows:,} rows",
                call(),
                "its own BCa",
                call(interval="bca"),
            )
        )
    print_head("job", "obstat", "peer", "its time", "times faster")
    for job, own, name, peer in jobs:
        times = race(own, peer, rounds=7)
        print_row(
            [
                job,
                duration(times[0]),
                name,
                duration(times[1]),
                f"{times[1] / times[0]:.1f}",
            ]
        )
    # SciPy's percentile interval spares it a jackknife of 10,000 more calls.
    times = race(
        ours("won ~ a", scores, statistic="auc", n_resamples=999),
        lambda: stats.bootstrap(
            (scores.won, scores.a),
            roc_auc_score,
            paired=True,
            vectorized=False,
            n_resamples=999,
            method="percentile",
        ),
        rounds=1,
    )
    print_row(
        [
            "AUC, 10,000 rows, 999 resamples",
            duration(times[0]),
            "SciPy over scikit-learn",
            duration(times[1]),
            f"{times[1] / times[0]:.0f}",
        ]
    )


if __name__ == "__main__":
    main(development, further, cluster_speed)
