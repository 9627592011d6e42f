"""The estimators and the kinds of dependence whose every pair the properties cover.

A new estimator or dependence needs one line here to inherit them all.
"""

import functools
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstat
from tests import naive

ESTIMATORS = {
    "mean": ("y ~ 1", {}),
    "proportion": ("event ~ 1", {}),
    "weighted mean": ("y ~ 1", {"weights": "w"}),
    "quantile": ("y ~ 1", {"statistic": "quantile", "q": 0.75}),
    "variance": ("y ~ 1", {"statistic": "var"}),
    "function": ("y ~ 1", {"statistic": np.std}),
    "least squares": ("y ~ x + step", {}),
    "weighted least squares": ("y ~ x", {"weights": "w"}),
    "absorbed": ("y ~ x | f", {}),
    "poisson": ("count ~ x", {"family": "poisson"}),
    "logit": ("event ~ x", {"family": "binomial"}),
    "median regression": ("y ~ x", {"statistic": "median"}),
}
DEPENDENCES = {
    "series": (obstat.ci, {"time": "t"}),
    "few replications": (obstat.ci, {"series": "third"}),
    "replications": (obstat.ci, {"series": "unit"}),
    "panel": (obstat.ci, {"series": "unit", "time": "period"}),
    "clusters": (obstat.ci, {"cluster": "unit"}),
    "two-way clusters": (obstat.ci, {"cluster": "unit + period"}),
    "strata": (obstat.ci, {"strata": "third"}),
    "clusters in strata": (obstat.ci, {"cluster": "unit", "strata": "third"}),
    "resampled rows": (obstat.bootstrap, {"n_resamples": 199}),
    "resampled clusters": (obstat.bootstrap, {"n_resamples": 199, "cluster": "unit"}),
}
PAIRS = list(itertools.product(ESTIMATORS, DEPENDENCES))
each_pair = pytest.mark.parametrize(("estimator", "dependence"), PAIRS)
LABELS = ("unit", "third", "f")


def simulated(seed=0, units=12, periods=30):
    """Return a panel with shocks to each unit and each period, as one long series."""
    rng = np.random.default_rng(seed)
    n = units * periods
    t = np.arange(n)
    x = rng.normal(size=n)
    shocks = (
        rng.normal(size=units)[t // periods] + rng.normal(size=periods)[t % periods]
    )
    noise = naive.ar1(rng, n, 0.4) + 0.3 * shocks
    return pd.DataFrame(
        {
            "y": 1 + x / 2 + noise + rng.exponential(size=n) / 2,
            "event": 1 * (x / 2 + noise > 1),
            "count": rng.poisson(np.exp(x / 3 + noise / 4)),
            "x": x,
            "step": 1 * (t >= 0.55 * n),
            "w": rng.uniform(0.5, 2, n),
            "f": rng.choice(list("pqr"), n),
            "t": t,
            "unit": t // periods,
            "period": t % periods,
            "third": 3 * t // n,
        }
    )


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", obstat.ObstatWarning)
        return function(*arguments, **options)


def call(estimator, dependence, data=None, formula=None, **more):
    """Fit a pair; each has data of its own unless some is given."""
    own, options = ESTIMATORS[estimator]
    function, declared = DEPENDENCES[dependence]
    data = data_of(estimator, dependence) if data is None else data
    return quietly(function, formula or own, data, rng=0, **options | declared | more)


fitted = functools.cache(call)


def data_of(estimator, dependence):
    return simulated(PAIRS.index((estimator, dependence)))


def numbers(fit):
    """Return what a paper would print, as (parameters, numbers)."""
    return np.column_stack([fit.params, fit.bse, fit.conf_int(), fit.pvalues])


def assert_same(first, second, rtol=1e-6):
    assert_allclose(numbers(first), numbers(second), rtol=rtol, atol=1e-9)
