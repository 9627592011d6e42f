"""A seeded call, on simulated data, for each way in which a default finds its limits.

`record.py` pinned them in commit 89812a1. A default may be corrected, so these are no
promise to users; they show that a change moves only the numbers that it means to.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

import obstat
from tests.released.calls import jumps, stream


@cache
def rows(n=480):
    rng, t = np.random.default_rng(4), np.arange(n)
    noise = lfilter([1], [1, -0.5], rng.normal(size=n))
    x, unit = rng.normal(size=n), t // 24
    data = {
        "y": 1 + x / 2 + noise,
        "x": x,
        "slow": lfilter([1], [1, -0.97], rng.normal(size=n)),
        "skewed": rng.lognormal(size=n),
        "rare": rng.random(n) < 0.01,
        "count": rng.poisson(np.exp(x / 2)),
        "w": rng.uniform(0.5, 2, n),
        "f": rng.choice(list("pqr"), n),
        "t": t,
        "post": t >= 0.6 * n,
        "unit": unit,
        "year": 2000 + t % 24,
        "half": t // (n // 2),
        "turn": t % (n // 2),
        "treated": unit % 4 == 0,
    }
    return pd.DataFrame(data).assign(apart=lambda d: d.y + 5 * d.half)


def _one_series():
    ci = partial(obstat.ci, data=rows())
    yield "mean", partial(ci, "y + skewed ~ 1")
    yield "long mean", partial(obstat.ci, "x ~ 1", rows(48_000))
    yield "proportion", partial(ci, "rare ~ 1")
    yield "quantiles", partial(ci, "y ~ 1", statistic="quantile", q=[0.5, 0.9])
    yield "weighted median", partial(ci, "y ~ 1", statistic="median", weights="w")
    yield "variance", partial(ci, "y ~ 1", statistic="var")
    yield "function", partial(ci, "y ~ 1", statistic=np.std)
    yield "autocorrelation", partial(ci, "y ~ 1", statistic="autocorrelation")
    yield "autocorrelation near 1", partial(ci, "slow ~ 1", statistic="autocorrelation")
    yield "stationary design", partial(ci, "y ~ x")
    yield "step and trend", partial(ci, "y ~ post + t")
    yield "long step", partial(obstat.ci, "y ~ post", rows(4800))
    yield "one row's dummy", partial(ci, "y ~ I(t == 100)")
    yield "lag near 1", partial(ci, "slow ~ lag(slow)")
    yield "poisson", partial(ci, "count ~ x", family="poisson")
    yield "median regression", partial(ci, "y ~ post", statistic="median")
    yield "absorbed", partial(ci, "y ~ x | f")
    yield "stream", lambda: stream().ci(method="auto")


def _several_series():
    ci = partial(obstat.ci, data=rows())
    yield "many replications", partial(ci, "y ~ x", series="unit")
    yield "few replications", partial(ci, "y ~ 1", series="half")
    yield "few replications that differ", partial(ci, "apart ~ 1", series="half")
    yield (
        "replications' median",
        partial(ci, "y ~ 1", series="unit", statistic="median"),
    )
    yield (
        "replications' function",
        partial(ci, "y ~ 1", series="unit", statistic=np.std),
    )
    yield "panel", partial(ci, "y ~ x", series="unit", time="year")
    yield "panel with effects", partial(ci, "y ~ x | unit + year")
    yield "panel of two", partial(ci, "y ~ x", series="half", time="turn")
    short = rows().query("year < 2003")
    yield "short panel", partial(obstat.ci, "y ~ x", short, series="unit", time="year")
    yield "groups", lambda: ci("y ~ 1", by="half").differences()
    yield "groups in time", lambda: ci("y ~ 1", by="half", time="turn").differences()


def _resamples():
    bootstrap = partial(obstat.bootstrap, data=rows(), n_resamples=999, rng=0)
    few = partial(bootstrap, data=rows()[:25])
    clustered = partial(bootstrap, cluster="unit")
    yield "bca", partial(bootstrap, "y ~ x")
    yield "bca median", partial(bootstrap, "y ~ 1", statistic="median")
    yield "small mean", partial(few, "skewed ~ 1")
    yield "small variance", partial(few, "y ~ 1", statistic="var")
    yield "small median", partial(few, "y ~ 1", statistic="median")
    yield "small regression", partial(few, "y ~ skewed")
    yield "small function", partial(few, "y ~ 1", statistic=np.std)
    yield "rare events", partial(bootstrap, "rare ~ 1")
    yield "strata", partial(few, "skewed ~ 1", strata="f")
    yield "clusters", partial(clustered, "y ~ treated + x")
    yield "clustered mean", partial(clustered, "y ~ 1")
    yield "clustered poisson", partial(clustered, "count ~ x", family="poisson")
    yield "clusters in strata", partial(clustered, "y ~ x", strata="half")
    yield "nested effects", partial(clustered, "y ~ x | unit")
    yield "crossed effects", partial(clustered, "y ~ x | unit + year")
    yield "two-way clusters", partial(bootstrap, "y ~ x", cluster="unit + year")
    yield "restricted", partial(clustered, "y ~ treated", scheme="wild")
    yield "blocks", partial(bootstrap, "y ~ 1", scheme="stationary")
    yield "blocks, rare events", partial(bootstrap, "rare ~ 1", scheme="circular")
    yield "resampled panel", partial(bootstrap, "y ~ x", series="unit", time="year")
    yield "clusters across groups", lambda: clustered("y ~ 1", by="f").differences()


def _designs():
    in_time = partial(obstat.rdd, data=rows(), running="t")
    on_a_score = partial(obstat.rdd, data=jumps(), running="x")
    yield "honest in time", partial(in_time, "y ~ post + x")
    yield "honest counts", partial(in_time, "count ~ post", exposure="w")
    yield "robust", partial(on_a_score, "y ~ on")
    yield (
        "honest clusters",
        partial(on_a_score, "y ~ on", interval="honest", cluster="site"),
    )
    yield "segmented", partial(in_time, "y ~ post", smooth="linear")
    yield (
        "segmented clusters",
        partial(in_time, "y ~ post", smooth="linear", cluster="unit"),
    )
    models = {"outcome_model": Ridge(), "effect_model": "linear", "rng": 0}
    cate = partial(obstat.cate, "y ~ treated + x", rows(), propensity=0.25, **models)
    yield "clustered projection", partial(cate, cluster="unit")
    yield "clustered average", lambda: cate(cluster="unit").ate


ROUTES = dict([*_one_series(), *_several_series(), *_resamples(), *_designs()])

_WINDOW = "Geyer's window ends in part at a pair of lags whose sum is near zero."
_DUMMIES = "Absorbed effects get the interval that their dummies get."
_CLUSTERS = "Clusters get the one adjusted jackknife."
_STRATA = "Satterthwaite's rule for the strata no longer understates the degrees."
_MEMORY = "The interval allows for the chance of long memory."
_SHORTER = "A slope's scores choose the length of its batches."
#: The routes whose limits differ from the release's, and why.
CORRECTED = {
    "long mean": _MEMORY,
    "variance": _MEMORY,
    "function": _MEMORY,
    "autocorrelation": _MEMORY,
    "groups": _MEMORY,
    "lag near 1": _SHORTER,
    "poisson": _SHORTER,
    "mean": f"{_WINDOW} {_MEMORY}",
    "proportion": f"{_WINDOW} {_MEMORY}",
    "quantiles": f"{_WINDOW} {_MEMORY}",
    "weighted median": f"{_WINDOW} {_MEMORY}",
    "stationary design": f"{_WINDOW} {_SHORTER}",
    "stream": f"{_WINDOW} {_MEMORY}",
    "few replications": _WINDOW,
    "few replications that differ": _WINDOW,
    "panel": _WINDOW,
    "resampled panel": _WINDOW,
    "groups in time": _WINDOW,
    "absorbed": f"{_DUMMIES} {_SHORTER}",
    "panel with effects": _DUMMIES,
    "crossed effects": _DUMMIES,
    "small function": "The jackknife of a function is that of `ci`.",
    "strata": _STRATA,
    "clusters in strata": f"Centring within strata allows for leverage. {_STRATA}",
    "two-way clusters": "Skewness gains its weight between 20 and 25 degrees.",
    "honest counts": "Few events bear on the jump, so a limit is the likelihood's.",
    "honest clusters": _CLUSTERS,
    "segmented clusters": _CLUSTERS,
    "clustered projection": _CLUSTERS,
}
