"""Seeded calls, on simulated data, of each named method of the first release.

They use released names alone, so `record.py` can run them on the released commit.
Defaults that may be improved, such as method="auto", are recorded only for their
members.
"""

import inspect
import itertools
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.naive_bayes import GaussianNB

import obstat
from obstat import datasets, functionals

MODULES = {
    "obstat": obstat,
    "datasets": datasets,
    "functionals": functionals,
    "results": obstat.results,
}
FORMULAS = [
    "y ~ x + g + x:g",
    "y ~ 0 + g * on",
    "y ~ (x + z + n) ** 2",
    "y ~ g / x",
    "y ~ . - g - unit - t",
    "y ~ C(n) + C(g, Treatment('north'))",
    "y ~ C(n, Sum) + C(g, levels=['south', 'north', 'east'])",
    "y ~ C(n + 1) + C(n > 0):x",
    "y ~ I(x ** 2) + I(n / 2) + I(t // 7) + I(t % 7) + I((n + 1) ** -1)",
    "y ~ I(t ** 9 / 1e21) + I(small * small * 100) + I(small - 3) + I(-small * t)",
    "y ~ I(on ^ (x > 0)) + I(on & (z > 0)) + I(~on | (n == 1))",
    "y ~ I((x > 0) ^ (z > 0)) + I(on ^ (x > 0) & (z > 0))",
    "y ~ np.log(small + 1) + np.exp(small) + sqrt(n) + np.square(small * 9)",
    "y ~ lag(y) + lag(x, 3) + lag(on)",
    "y ~ center(x) + standardize(z) + bs(t, df=4)",
    "y ~ x.clip(-1, 1) + n.cumsum() + `odd name` + Q('odd name'):z",
    "I(y - lag(y)) + log(n + 1) ~ x",
]


@cache
def table():
    rng, t = np.random.default_rng(0), np.arange(240)
    noise = np.convolve(rng.normal(size=243), [1, 0.6, 0.3, 0.1], "valid")
    x, z = rng.normal(size=(2, 240))
    return pd.DataFrame(
        {
            "y": 1 + x / 2 + noise,
            "x": x,
            "z": z,
            "n": rng.integers(0, 3, 240),
            "small": rng.integers(0, 5, 240).astype(np.uint8),
            "on": rng.random(240) < 0.5,
            "g": rng.choice(["north", "east", "south"], 240),
            "unit": t // 6,
            "t": t,
            "odd name": rng.normal(size=240),
        }
    )


@cache
def jumps():
    rng = np.random.default_rng(1)
    x, age = rng.uniform(-1, 1, 900), rng.normal(size=900)
    on, mean = x >= 0, 1 + x + 0.5 * (x >= 0) + age / 5
    data = {"x": x, "age": age, "on": on, "y": mean + rng.normal(size=900) / 2}
    data["took"] = rng.random(900) < 0.15 + 0.7 * on
    data["count"] = rng.poisson(np.exp(mean) * rng.gamma(8, 1 / 8, 900))
    data["share"] = rng.binomial(10, 1 / (1 + np.exp(1 - mean)))
    return pd.DataFrame(data).assign(trials=10, site=np.arange(900) % 30, g=age > 0)


def stream():
    out = obstat.Stream(["a", "b"])
    out.update(np.random.default_rng(2).normal(size=(200, 2)).cumsum(axis=0) % 3)
    return out


def _intervals():
    ci = partial(obstat.ci, data=table())
    for method in ("OB-I", "OB-II", "OB-III", "subsampling"):
        yield f"ci {method}", partial(ci, "y ~ 1", method=method)
        yield f"ci {method} regression", partial(ci, "y ~ x", method=method)
    for name, options in {
        "quadratic": {"method": "OB-III", "weight": "quadratic"},
        "small batches": {"method": "OB-I", "beta": 0},
        "few batches": {"method": "OB-II", "batches": 7, "alternative": "less"},
        "studentized": {"method": "subsampling", "studentize": True},
    }.items():
        yield f"ci {name}", partial(ci, "y ~ 1", **options)
    ci = partial(ci, method="OB-I", beta=0.4)
    for statistic in [
        *("median", "trimmed_mean", "var", "sd", "skewness", "kurtosis", "sharpe"),
        *("autocorrelation", functionals.Quantile(0.8), functionals.CVaR(0.8)),
        *(functionals.CDF([0, 1]), functionals.ARMA(1, 0)),
        functionals.Custom(np.ptp),
        functionals.Root(lambda t, y: np.tanh(y - t), start=0),
        functionals.Gradient(lambda t, y: (y - t) ** 2, at=0),
    ]:
        name = getattr(statistic, "label", statistic)
        yield f"ci {name}", partial(ci, "y ~ 1", statistic=statistic, batches=9)
    for statistic in ("ratio", "correlation", "mann_whitney"):
        yield f"ci {statistic}", partial(ci, "y + n ~ 1", statistic=statistic)
    yield "ci median regression", partial(ci, "y ~ x", statistic="median", batches=9)
    yield "ci Poisson", partial(ci, "n ~ x", statistic=sm.Poisson, batches=9)
    for formula in FORMULAS:
        yield f"ci {formula}", partial(ci, formula, beta=0.9)


def _resamples():
    bootstrap = partial(obstat.bootstrap, data=table(), n_resamples=199, rng=0)
    for interval in ("percentile", "basic", "normal", "studentized", "bca", "cheap"):
        yield f"bootstrap {interval}", partial(bootstrap, "y ~ x", interval=interval)
    studentized = partial(bootstrap, "y + x ~ 1", interval="studentized")
    for scheme in (
        *("bayesian", "residual", "wild", "stationary", "circular", "moving"),
        *("fixed", "asynchronous"),
    ):
        yield f"bootstrap {scheme}", partial(studentized, scheme=scheme)
    bca = partial(bootstrap, "y ~ 1", interval="bca")
    yield "bootstrap clusters", partial(bca, cluster="unit")
    yield "bootstrap strata", partial(bca, strata="g", statistic="median")
    yield "bootstrap function", partial(bca, statistic=np.std)
    for target, scale in itertools.product(
        ("population", "sample"), ("sample", "resample", "resample-m")
    ):
        options = {"target": target, "scale": scale, "m": 100, "rng": 0}
        yield f"pivot {target} {scale}", partial(obstat.pivot, table().y, **options)


def _long_run():
    lrvar = partial(obstat.lrvar, "y + x ~ 1", table())
    for method in ("obm", "bm", "area", "bartlett", "tukey"):
        yield f"lrvar {method}", partial(lrvar, method=method)
    yield "lrvar chains", partial(lrvar, method="obm", chain="g", burn_in="mser")
    yield "lrvar quantiles", lambda: lrvar(method="obm").quantiles([0.3, 0.5])
    yield "lrvar sd", lambda: lrvar(method="obm").sd()
    yield "Stream.lrvar", lambda: stream().lrvar(method="obm")
    yield "Stream.ci", lambda: stream().ci()
    draw = partial(obstat.run_until, lambda n, rng: rng.normal(size=n), rng=0)
    yield "run_until", partial(draw, half_width=0.03)


def _discontinuities():
    rdd = partial(obstat.rdd, data=jumps(), running="x", cutoff=0)
    local, gam = partial(rdd, method="local"), partial(rdd, method="gam", k=5)
    yield "rdd local", partial(local, "y ~ on + age")
    yield "rdd fuzzy", partial(local, "y ~ took", cluster="site")
    yield "rdd kink", partial(local, "y ~ on", kink=True, bandwidth="coverage")
    yield "rdd by", partial(local, "y ~ on", by="g", donut=0.02)
    yield "rdd gam", partial(gam, "y ~ on + age", smooth="common")
    for family in ("poisson", "quasipoisson", "negbin"):
        yield f"rdd {family}", partial(gam, "count ~ on + age", family=family)
    binomial = {"family": "binomial", "exposure": "trials"}
    yield "rdd binomial", partial(gam, "share ~ on", **binomial)


def _cate(method="ramo"):
    return obstat.cate(
        "y ~ on + x + g",
        table(),
        method=method,
        propensity=LogisticRegression(tol=1e-10),
        outcome_model=Ridge() if method == "ramo" else None,
        effect_model="linear",
        rng=0,
    )


def _bag():
    options = {"classifier": GaussianNB(), "blocks": [2, 3], "n_resamples": 5}
    return obstat.bag("on ~ x + z + y + g", table(), folds=3, rng=0, **options)


def _markov(method="model"):
    options = {"episode": "unit", "n_resamples": 199, "rng": 0}
    return obstat.markov("~ g + on", table(), method=method, **options)


def _models():
    for method in ("ramo", "modified"):
        yield f"cate {method}", partial(_cate, method)
    yield "cate ate", lambda: _cate().ate
    yield "cate groups", lambda: _cate().groups("g")
    yield "cate calibration", lambda: _cate().calibration()
    yield "bag", _bag
    values = {"reward": "y", "discount": 0.8}
    for method in ("model", "episodic", "clt"):
        yield f"markov {method}", partial(_markov, method)
        yield f"value {method}", lambda m=method: _markov(m).value("optimal", **values)


def _regression():
    return obstat.ci("y ~ x + z", table(), method="OB-I")


FITS = dict(
    itertools.chain(
        _intervals(), _resamples(), _long_run(), _discontinuities(), _models()
    )
) | {"t_test": lambda: _regression().t_test("x = z")}

_LEVELS = [0.001, 0.05, 0.6, 0.975]
ARRAYS = {
    f"{make.__name__} {method}": lambda make=make, method=method: [
        *make(method, 0.2).ppf(_LEVELS),
        *make(method, 0.3, batches=6).sf([0.3, 1, 4]),
        *make(method, 0.25).rvs(3, rng=0),
    ]
    for make in (obstat.ob_t, obstat.ob_chi2)
    for method in ("OB-I", "OB-II", "OB-III")
} | {
    "wald_test": lambda: [(w := _regression().wald_test()).statistic, w.pvalue],
    "simultaneous": lambda: _regression().conf_int(simultaneous=True),
    "at_risk": lambda: obstat.at_risk(
        table().assign(end=table().t % 9 + 4), entry="n", exit="end", event="end"
    ),
}

_SIMULATED = [
    partial(datasets.ar1, 50),
    partial(datasets.correlated_classes, 20, p=6),
    partial(datasets.flipping_state, 50),
    partial(datasets.garch_returns, 50),
    partial(datasets.persistent_regression, 50),
    partial(datasets.queue_waits, 50),
    partial(datasets.river_swim, 200),
    partial(datasets.treatment_effects, 4, 50, p=4),
]
ARRAYS |= {
    make.func.__name__: lambda make=make: make().select_dtypes("number").mean()
    for make in _SIMULATED
}

#: One of each kind of thing that a released call returns.
OBJECTS = {
    name: FITS[name]
    for name in (
        *("ci OB-I", "bootstrap bca", "pivot sample sample", "lrvar obm", "Stream.ci"),
        *("run_until", "rdd local", "rdd by", "rdd poisson", "cate ramo", "cate ate"),
        *("cate groups", "cate calibration", "bag", "markov model", "value model"),
        "t_test",
    )
} | {
    "ci auto": lambda: obstat.ci("y ~ 1", table()),
    "wald_test": lambda: _regression().wald_test(),
    "diagnose": lambda: FITS["lrvar obm"]().diagnose(),
    "checks": lambda: FITS["rdd local"]().checks(),
    "compare": lambda: obstat.compare({"a": _regression()}),
    "coverage": lambda: obstat.coverage(
        lambda y: (y.min(), y.max()), lambda rng: rng.normal(size=5), 0, n_sims=9, rng=0
    ),
    "ob_t": lambda: obstat.ob_t("OB-I", 0.25),
    "ob_chi2": lambda: obstat.ob_chi2("OB-I", 0.25),
    "classifier": lambda: _bag().estimator,
    "process": lambda: next(iter(datasets.hard_processes().values())),
}


def quietly(call):
    with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
        return call()


def numbers(call):
    """Return the names and the numbers of the result or the array of a call."""
    found = quietly(call)
    if not hasattr(found, "tidy"):
        return {"values": np.asarray(found, float).ravel().tolist()}
    tidy = found.tidy()
    values = tidy[["estimate", "std_error", "p_value", "conf_low", "conf_high"]]
    return {"terms": tidy["term"].tolist(), "values": values.values.ravel().tolist()}


def parameters(function):
    """Return each parameter's name, kind and default, the last as text."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """Return obstat's public attributes of a class or object; methods' parameters."""
    kind = thing if isinstance(thing, type) else type(thing)
    ours = [c for c in kind.__mro__ if c.__module__.startswith("obstat")]
    names = {name for c in ours for name in vars(c)}
    names |= set() if thing is kind else set(vars(thing))
    found = {n: getattr(kind, n, None) for n in sorted(names) if n[0] != "_"}
    return {
        name: parameters(value)
        if inspect.isfunction(value) or inspect.ismethod(value)
        else None
        for name, value in found.items()
        if not name.startswith("set_")  # scikit-learn adds these
    }


def interface(path):
    """Describe a public name, such as "functionals.ARMA"."""
    module, name = path.split(".")
    public = getattr(MODULES[module], name)
    if not isinstance(public, type):
        return {"": parameters(public)}
    if module == "results":  # users never make these themselves
        return members(public)
    return {"": parameters(public.__init__)} | members(public)


def limits(call):
    """Return a result's estimates, and its limits at two levels."""
    fit = quietly(call)
    return np.column_stack([fit.params, fit.conf_int(), fit.conf_int(0.2)]).tolist()


def contents(call):
    """Describe what a call returns: its members, and the columns of its tables."""
    thing = quietly(call)
    tables = [method for method in ("tidy", "glance") if hasattr(thing, method)]
    columns = {method: list(getattr(thing, method)().columns) for method in tables}
    return {"members": members(thing), "columns": columns}
