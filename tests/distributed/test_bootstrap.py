"""The bootstrap of Dask data, against that of the rows in memory."""

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError, ObstatWarning
from tests.distributed.test_groups import CUTS, EVEN
from tests.distributed.test_partitions import split


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def visits(n, users, seed=0):
    """Each user's visits are spread over all the partitions."""
    rng = np.random.default_rng(seed)
    user, x = rng.integers(users, size=n), rng.normal(size=n)
    taste = rng.normal(size=users)[user]
    return pd.DataFrame(
        {
            "user": user,
            "name": pd.Series(user).astype(str),
            "arm": np.where(user % 2, "new", "old"),
            "x": x,
            "spend": 10 + taste + x * (1 + taste / 2) + rng.normal(size=n),
            "pages": 1.0 + rng.poisson(3, n),
        }
    )


CALLS = [
    ("spend ~ 1", {}),
    ("spend ~ 1", {"weights": "pages"}),
    ("spend + pages ~ 1", {"statistic": "ratio"}),
    ("spend ~ x + arm", {}),
    ("spend ~ x", {"weights": "pages"}),
    ("spend ~ 1", {"by": "arm"}),
    ("spend ~ x", {"by": "arm"}),
]


@pytest.mark.parametrize(("formula", "options"), CALLS, ids=str)
@pytest.mark.parametrize(
    ("cluster", "users"), [(None, 9000), ("user", 200), ("user", 9000), ("name", 9000)]
)
def test_the_answer_is_that_of_memory(formula, options, cluster, users):
    """Buckets add 1.1% of noise to a standard error, and 1,999 resamples 1.6%."""
    data = visits(30_000, users)
    options = {**options, "cluster": cluster, "n_resamples": 1999, "rng": 0}
    theirs = obstat.bootstrap(formula, data, **options)
    ours = obstat.bootstrap(formula, split(data), **options)
    assert ours.params.index.equals(theirs.params.index)
    assert_allclose(ours.params, theirs.params, rtol=1e-8)
    assert_allclose(ours.bse, theirs.bse, rtol=0.1)
    assert_allclose(np.diff(ours.conf_int()), np.diff(theirs.conf_int()), rtol=0.15)
    assert ours.nobs == len(data)


@pytest.mark.parametrize("users", [200, 9000])
@pytest.mark.parametrize("formula", ["spend ~ 1", "spend ~ x"])
def test_clusters_give_one_answer_on_any_partitions(formula, users):
    data = visits(30_000, users)
    one, other = (
        obstat.bootstrap(formula, split(data, cuts), cluster="user", rng=0).conf_int()
        for cuts in CUTS
    )
    assert_allclose(one, other, rtol=1e-7)


def test_an_ab_test():
    data, options = visits(30_000, 9000), {"by": "arm", "cluster": "user", "rng": 0}
    ours, theirs = (
        obstat.bootstrap("spend ~ 1", d, **options).differences(relative=True)
        for d in (split(data), data)
    )
    assert_allclose(ours.params, theirs.params)
    assert_allclose(ours.bse, theirs.bse, rtol=0.1)


def test_no_events_give_an_upper_limit():
    data = pd.DataFrame({"y": np.zeros(30_000, bool)})
    with pytest.warns(ObstatWarning, match="no events"):
        fit = obstat.bootstrap("y ~ 1", split(data), rng=0)
    assert_allclose(fit.conf_int().iloc[0], [0, 1 - 0.025 ** (1 / 30_000)], rtol=0.25)


def test_a_series_earns_a_warning():
    with pytest.warns(obstat.ObstatWarning, match="too narrow.*use obstat.ci"):
        obstat.bootstrap("y ~ 1", split(obstat.datasets.ar1(30_000, rng=0), EVEN))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("spend ~ 1", {"statistic": "median"}, "only means, ratios and least squares"),
        ("spend ~ 1", {"scheme": "stationary"}, "does not apply to Dask"),
        ("spend ~ 1", {"cluster": "user + arm"}, "two-way"),
        ("spend ~ x | user", {}, "fixed effect"),
        ("spend ~ arm", {"statistic": "ratio"}, r"differences\(relative=True\)"),
        ("spend ~ C(user)", {}, "limit"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.bootstrap(formula, split(visits(900, 100)), **options)
