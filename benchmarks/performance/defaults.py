"""What the default intervals cost, beside plainer ones."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import obstat
from benchmarks.pages import print_head, print_row
from benchmarks.performance.timing import duration, race
from obstat import datasets
from obstat.datasets.studies.cutoffs import BEND, DAY
from obstat.datasets.studies.designs import calendar
from obstat.datasets.studies.study import ar1, stacked
from obstat.discontinuity import methods


def default_interval() -> None:
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    print_head("statistic", "rows", "auto", "OB-I", "ratio")
    for name, n, formula, options in [
        ("mean", 10**7, "y ~ 1", {}),
        ("median", 10**7, "y ~ 1", {"statistic": "median"}),
        ("CVaR 0.95", 10**7, "y ~ 1", {"statistic": "cvar", "q": 0.95}),
        ("variance", 10**7, "y ~ 1", {"statistic": "var"}),
        ("least squares", 10**6, "y ~ x", {}),
        ("numpy.std", 10**6, "y ~ 1", {"statistic": np.std}),
        ("mean", 1000, "y ~ 1", {}),
    ]:
        # Short series are each new, so that no distribution comes from the cache by
        # repetition.
        count = 200 if n == 1000 else 1
        frames = [datasets.persistent_regression(n, rng=seed) for seed in range(count)]

        def call(
            method: str,
            frames: list = frames,
            formula: str = formula,
            options: dict = options,
        ) -> None:
            obstat.laws.persistent._spectrum.cache_clear()
            obstat.laws.persistent._point.cache_clear()
            for data in frames:
                obstat.ci(formula, data, method=method, **options).conf_int()

        obstat.ci(frames[0][:99])
        auto, plain = (
            t / count
            for t in race(partial(call, "auto"), partial(call, "OB-I"), rounds=3)
        )
        print_row(
            [
                name,
                f"{n:,}",
                f"{1e3 * auto:,.1f} ms",
                f"{1e3 * plain:,.1f} ms",
                f"{auto / plain:.1f}",
            ]
        )


def regressions() -> None:
    print_head(
        "rows", "obstat", "HAC from the formula", "ratio", "HAC from arrays", "ratio"
    )
    formula, robust = (
        "y ~ post + t + x + np.sin(angle)",
        {"cov_type": "HAC", "cov_kwds": {"maxlags": None}},
    )
    for rows, rounds in ((1000, 41), (1_000_000, 5)):
        rng = np.random.default_rng(0)
        data = calendar(ar1(rng, rows, 0.6)).assign(x=rng.normal(size=rows))
        model = smf.ols(formula, data)
        ours, *peers = race(
            lambda d=data: obstat.ci(formula, d).conf_int(),
            lambda d=data: smf.ols(formula, d).fit(**robust).conf_int(),
            lambda m=model: sm.OLS(m.endog, m.exog).fit(**robust).conf_int(),
            rounds=rounds,
        )
        cells = [
            text for peer in peers for text in (duration(peer), f"{ours / peer:.2g}")
        ]
        print_row([f"{rows:,}", duration(ours), *cells])


def groups() -> None:
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    rng = np.random.default_rng(0)
    print_head("job", "obstat", "peer", "its time", "times faster")
    for name, sizes in (
        ("1,000", [1000] * 1000),
        ("500 to 1,500", rng.integers(500, 1500, 1000)),
    ):
        data = stacked([ar1(rng, n, 0.5) for n in sizes])
        ours, peer = race(
            lambda d=data: obstat.ci("y ~ 1", d, by="id").conf_int(),
            lambda d=data: [
                obstat.ci("y ~ 1", rows).conf_int() for _, rows in d.groupby("id")
            ],
            rounds=3,
        )
        print_row(
            [
                f"1,000 groups of {name} rows",
                duration(ours),
                "a groupby over `ci`",
                duration(peer),
                f"{peer / ours:.1f}",
            ]
        )
    data = pd.DataFrame(rng.normal(size=(10**6, 3)), columns=[*"yxz"])
    data["firm"], data["year"] = np.divmod(np.arange(10**6), 10)
    (ours,) = race(
        lambda: obstat.ci("y ~ x + z | firm + year", data).conf_int(), rounds=3
    )
    job = "a million rows, with 100,000 firm effects and 10 year effects"
    print_row([job, duration(ours), "", "", ""])


def clusters() -> None:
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
    jobs.append(
        (
            "50 clusters, 100,000 rows, by `ci`",
            lambda: obstat.ci(formula, data, cluster="g").conf_int(),
            *next(iter(peers.items())),
        )
    )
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


def cutoffs() -> None:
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
