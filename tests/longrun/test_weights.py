"""Importance weights."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.longrun.variance.weighted import pareto_shape
from tests import naive

RNG = np.random.default_rng(0)
X, W = RNG.normal(size=(3, 400)), RNG.uniform(size=(3, 400))
DIMS = ("chain", "draw")


def test_the_error_is_that_of_a_ratio_of_means():
    fit = obstat.lrvar(X, chain_axis=0, weights=W * 1e-200, batch_size=20)
    both = obstat.lrvar({"top": W * X, "bottom": W}, batch_size=20)
    ratio = both.transform("top / bottom")
    assert_allclose([fit.params, fit.bse], [ratio.params, ratio.bse], rtol=1e-5)
    variance = np.cov(X.ravel(), aweights=W.ravel(), ddof=0)
    assert_allclose(fit.ess, variance / fit.bse**2, rtol=1e-3)
    assert_allclose(fit.sd().params ** 2, variance, rtol=1e-3)
    limits = np.quantile(X, [0.025, 0.5, 0.975], weights=W, method="inverted_cdf")
    assert_allclose(fit.quantiles().params, limits)
    assert_allclose(fit.describe().iloc[0, 2:5], limits)
    assert_allclose(fit.r_hat, obstat.lrvar(X, chain_axis=0).r_hat)
    assert not fit.diagnose().flagged


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X.T, {"chain_axis": 1, "weights": W.T}),
        (X[..., None], {"weights": W.ravel()}),
        (list(X[..., None]), {"weights": list(W)}),
        ({"y": X, "w": W}, {"weights": "w"}),
        (xr.Dataset({"y": (DIMS, X), "w": (DIMS, W)}), {"weights": "w"}),
        (xr.DataArray(X, dims=DIMS), {"weights": xr.DataArray(W, dims=DIMS).T}),
        (
            pd.DataFrame({"y": X.T.ravel(), "w": W.T.ravel(), "c": [0, 1, 2] * 400}),
            {"weights": "w", "chain": "c"},
        ),
    ],
)
def test_weights_in_any_layout(data, options):
    fit, expected = (
        obstat.lrvar(data, **options),
        obstat.lrvar(X, chain_axis=0, weights=W),
    )
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse])


def test_equal_weights_change_nothing():
    fit, plain = (obstat.lrvar(X, chain_axis=0, weights=w) for w in (0 * W + 3, None))
    for get in (lambda r: r, lambda r: r.sd(), lambda r: r.quantiles()):
        assert_allclose(get(fit).conf_int(), get(plain).conf_int())


def test_coverage_of_a_reweighted_chain(rng):
    """From N(0, 1) to N(0.5, 0.8^2); 400 runs give a rate to 0.011."""
    held = []
    for _ in range(400):
        y = naive.ar1(rng, 4000, 0.7)
        fit = obstat.lrvar(y, weights=stats.norm.pdf(y, 0.5, 0.8) / stats.norm.pdf(y))
        results = [(fit, 0.5), (fit.sd(), 0.8), (fit.quantiles(0.5), 0.5)]
        held.append([(r.conf_int() - t).prod(axis=1).item() < 0 for r, t in results])
    for each in np.transpose(held):
        naive.assert_rate(each, 0.95)


def test_heavy_and_few_weights_earn_warnings(rng):
    weights = rng.pareto(1.1, 4000)
    expected = array_stats.pareto_khat(weights[None], tail="right", r_eff=1)
    assert_allclose(pareto_shape(weights), expected, atol=0.02)
    with pytest.warns(ObstatWarning, match="heavy tail"):
        obstat.lrvar(rng.normal(size=4000), weights=weights)
    with pytest.warns(ObstatWarning, match="only 40 draws' worth"):
        obstat.lrvar(rng.normal(size=4000), weights=np.arange(4000) % 100 == 0)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.log(W), "negative value.*if these are logarithms"),
        (0 * W, "above 0 for under two"),
        (W[:2], r"shape \(2, 400\), but the draws are of 3 chains"),
        (W[0], "400"),
        (W + np.inf, "infinity"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ObstatError, match=message):
        obstat.lrvar(X, chain_axis=0, weights=weights)


def test_dask_data_is_sent_to_ci():
    data = dd.from_pandas(pd.DataFrame({"y": X[0], "w": W[0]}), 2)
    with pytest.raises(ObstatError, match="pass them to obstat"):
        obstat.lrvar("y ~ 1", data, weights="w")
