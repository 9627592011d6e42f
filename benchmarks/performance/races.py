"""Each public call beside its fastest peer, on simulated data of any size."""

from collections.abc import Callable
from functools import partial

import arviz
import arviz_stats
import bottleneck
import numpy as np
import pandas as pd
import polars as pl
import rdrobust
import statsmodels.formula.api as smf
import tsbootstrap
import xarray as xr
from arch.bootstrap import IIDBootstrap
from scipy import signal, stats
from sklearn.ensemble import BaggingClassifier
from sklearn.naive_bayes import GaussianNB
from statsmodels.regression.rolling import RollingOLS

import obstat
from benchmarks.performance.families import FORMULA, numpy_by_table
from benchmarks.performance.race import Race, call, normal
from benchmarks.samples import ludwig_miller_sample, meta_learners
from obstat import datasets


def moving_mean(data: pd.DataFrame) -> float:
    size = len(data) // 4
    return bottleneck.move_mean(data.y.to_numpy(), size)[size - 1 :].var()


def rolling_quantile(q: float, data: pd.DataFrame) -> object:
    column = pl.Series(data.y.to_numpy())
    return column.rolling_quantile(q, "higher", window_size=len(data) // 4)


def design(data: pd.DataFrame) -> tuple:
    x = np.column_stack([np.ones(len(data)), data.to_numpy()[:, :-1]])
    return x, data.y.to_numpy()


def rolling_fits(data: pd.DataFrame) -> object:
    x, y = design(data)
    return RollingOLS(y, x, len(y) // 4).fit(params_only=True)


def newey_west(data: pd.DataFrame) -> object:
    return smf.ols("y ~ 1", data).fit("pinv", "HAC", {"maxlags": 6}).conf_int()


def compiled(method: object, data: pd.DataFrame) -> object:
    settings = {"n_bootstraps": 9999, "random_state": 0, "backend": "compiled"}
    return tsbootstrap.conf_int(data.y.to_numpy(), "mean", method=method, **settings)


def by_scipy(statistic: Callable, data: pd.DataFrame) -> object:
    y = data.y.to_numpy()
    return stats.bootstrap((y,), statistic, method="percentile", batch=200)


def by_arch(data: pd.DataFrame) -> object:
    source = IIDBootstrap(*design(data), seed=0)
    return source.conf_int(lambda x, y: np.linalg.lstsq(x, y)[0], 999, "percentile")


def spread(y: np.ndarray) -> float:
    return np.abs(y).mean()


def bagged(data: pd.DataFrame) -> object:
    options = {"classifier": GaussianNB(), "blocks": 10, "folds": None, "rng": 0}
    return obstat.bag("label ~ .", data, **options)


def by_sklearn(data: pd.DataFrame) -> object:
    model = BaggingClassifier(GaussianNB(), 60, random_state=0)
    return model.fit(data.drop(columns="label"), data.label)


ci, wide = partial(call, obstat.ci, method="OB-I"), partial(normal, columns="abcdy")
resampled = partial(call, obstat.bootstrap, interval="percentile", rng=0)
BOTTLENECK = "bottleneck", moving_mean
IID = "tsbootstrap", partial(compiled, tsbootstrap.IID())
BLOCKS = partial(compiled, tsbootstrap.StationaryBlock(avg_block_length=50))


def posterior(draws: int) -> xr.Dataset:
    noise = np.random.default_rng(0).normal(size=(4, draws, 1000))
    theta = signal.lfilter([1], [1, -0.5], noise, axis=1)
    return xr.Dataset({"theta": (("chain", "draw", "k"), theta)})


def diagnostics(draws: xr.Dataset) -> tuple:
    fit = obstat.lrvar(draws)
    return fit.r_hat, fit.ess_bulk, fit.ess_tail, fit.bse


def arviz_diagnostics(draws: xr.Dataset) -> tuple:
    tail = arviz_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    return (
        arviz_stats.rhat(draws),
        arviz_stats.ess(draws),
        tail,
        arviz_stats.mcse(draws),
    )


RACES = [
    Race("mean, OB-I", 10**7, normal, ci(), *BOTTLENECK, 4),
    Race("mean, OB-II", 10**7, normal, ci(method="OB-II"), *BOTTLENECK, 4),
    *(
        Race(f"mean, {method}", 10**7, normal, ci(method=method), *peer)
        for method, peer in [
            ("OB-I", ("numpy.sum", lambda data: np.sum(data.y.to_numpy()), 2 / 3)),
            ("OB-II", ("numpy.sum", lambda data: np.sum(data.y.to_numpy()), 2 / 3)),
            ("OB-III", ("our OB-I", ci(), 1 / 3)),
            ("auto", ("our OB-I", ci(), 1 / 2)),
        ]
    ),
    *(
        Race(
            f"{statistic} {q}, OB-I",
            10**6,
            normal,
            ci(statistic=statistic, q=q),
            "Polars",
            partial(rolling_quantile, q),
            goal,
        )
        for statistic, q, goal in [
            ("quantile", 0.5, 3),
            ("quantile", 0.95, 3),
            ("cvar", 0.95, 2),
        ]
    ),
    Race(
        "least squares, OB-I", 10**5, wide, ci("y ~ ."), "RollingOLS", rolling_fits, 60
    ),
    Race("mean, auto", 1000, normal, ci(method="auto"), "HAC", newey_west, 2),
    Race("bootstrap, mean", 10**4, normal, resampled(), *IID, 12),
    Race("the same, one thread", 10**4, normal, resampled(n_jobs=1), *IID),
    Race(
        "bootstrap, blocks of 50",
        10**4,
        normal,
        resampled(scheme="stationary", block_size=50),
        "tsbootstrap",
        BLOCKS,
        20,
    ),
    Race(
        "bootstrap, median",
        10**4,
        normal,
        resampled(statistic="median"),
        "SciPy",
        partial(by_scipy, np.median),
    ),
    Race(
        "bootstrap, least squares",
        10**4,
        wide,
        resampled("y ~ .", n_resamples=999),
        "arch",
        by_arch,
        15,
    ),
    Race(
        "bootstrap, a Python function",
        10**4,
        normal,
        resampled(statistic=spread),
        "SciPy",
        partial(by_scipy, spread),
    ),
    Race(
        "pivot",
        10**6,
        normal,
        call(obstat.pivot, rng=0),
        "SciPy's t",
        lambda data: stats.ttest_1samp(data.y.to_numpy(), 0).confidence_interval(),
    ),
    Race(
        "lrvar",
        10**7,
        partial(datasets.ar1, phi=0.9),
        call(obstat.lrvar),
        "ArviZ",
        lambda data: arviz.mcse(data.y.to_numpy()[None]),
        50,
    ),
    Race(
        "lrvar with R-hat and both ESS, 4 chains of 1,000 parameters",
        1000,
        posterior,
        diagnostics,
        "arviz-stats",
        arviz_diagnostics,
        15,
    ),
    Race(
        "rdd, local",
        10**6,
        lambda rows: ludwig_miller_sample(np.random.default_rng(0), rows),
        call(obstat.rdd, "y ~ t", running="x", cutoff=0),
        "rdrobust",
        lambda data: rdrobust.rdrobust(data["y"], data["x"]),
        5,
    ),
    Race(
        "cate, 20 covariates",
        10**4,
        partial(datasets.treatment_effects, 2, p=20),
        call(obstat.cate, "y ~ treated + .", rng=0),
        "econml",
        partial(meta_learners, which="X", n_jobs=-1),
    ),
    Race(
        "bag, 500 columns",
        500,
        datasets.correlated_classes,
        bagged,
        "scikit-learn",
        by_sklearn,
    ),
    Race(
        "markov",
        10**5,
        partial(datasets.river_swim, episode_length=None),
        call(obstat.markov, FORMULA, rng=0),
        "NumPy",
        numpy_by_table,
        10,
    ),
]
