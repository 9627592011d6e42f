"""Each estimator against a plain loop over its definition."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat.functionals import CVaR
from tests import naive

METHODS = ["OB-I", "OB-II", "OB-III"]
STATISTICS = {
    "mean": ({}, np.mean),
    "median": ({"statistic": "median"}, partial(naive.quantile, q=0.5)),
    "quantile": ({"statistic": "quantile", "q": 0.7}, partial(naive.quantile, q=0.7)),
    "cvar": ({"statistic": "cvar", "q": 0.8}, partial(naive.cvar, q=0.8)),
    "lower": ({"statistic": CVaR(0.8, "lower")}, lambda x: -naive.cvar(-x, 0.8)),
}
SHORTEST = {"quantile": 2, "cvar": 5, "lower": 5}
each_method = pytest.mark.parametrize("method", METHODS)
each_statistic = pytest.mark.parametrize("name", STATISTICS)


@each_method
@each_statistic
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    ("spacing", "starts"),
    [
        ({}, range(94)),
        ({"offset": 7}, range(0, 94, 7)),
        ({"offset": 30}, range(0, 94, 30)),
        ({"offset": 41}, range(0, 94, 41)),
        ({"batches": 4}, [0, 31, 62, 93]),
        ({"batches": 6}, [0, 19, 37, 56, 74, 93]),
    ],
)
def test_sigma2(rng, method, name, tied, spacing, starts):
    x = naive.ar1(rng, 123, 0.6)
    x = np.round(3 * x) if tied else x
    options, statistic = STATISTICS[name]
    fit = obstat.ci(x, method=method, **options, **spacing)
    centre, sigma2 = naive.centre_and_sigma2(method, statistic, x, 30, starts)
    if method == "OB-III" and name in SHORTEST:
        lengths = range(SHORTEST[name], 31)
        sigma2 = naive.grid_sigma2(
            statistic, x, 30, starts, lengths, [1] * len(lengths)
        )
    assert (fit.batch_size, fit.n_batches) == (30, len(starts))
    assert fit.params.item() == pytest.approx(centre, rel=1e-9)
    assert fit.sigma2.item() == pytest.approx(sigma2, rel=1e-9)
    assert fit.bse.item() == pytest.approx(math.sqrt(sigma2 / 123), rel=1e-9)
    each = [statistic(x[s : s + 30]) for s in starts]
    assert_allclose(fit.batch_estimates()["y"], each, atol=1e-12)


@pytest.mark.parametrize("name", ["mean", "median"])
@pytest.mark.parametrize(
    ("weight", "scaled"),
    [
        ("quadratic", "quadratic"),
        (lambda t: 3, "constant"),
        (lambda t: t, lambda t: math.sqrt(45) * t),
        (
            lambda t: math.cos(2 * math.pi * t),
            lambda t: math.sqrt(8) * math.pi * math.cos(2 * math.pi * t),
        ),
    ],
)
def test_weights(rng, name, weight, scaled):
    x = naive.ar1(rng, 120, 0.6)
    options, statistic = STATISTICS[name]
    fit = obstat.ci(x, method="OB-III", weight=weight, offset=3, **options)
    _, sigma2 = naive.centre_and_sigma2(
        "OB-III", statistic, x, 30, range(0, 91, 3), scaled
    )
    assert fit.sigma2.item() == pytest.approx(sigma2, rel=1e-9)


@pytest.mark.parametrize("weight", ["constant", "quadratic"])
def test_a_grid_of_prefixes(rng, weight):
    x = naive.ar1(rng, 2560, 0.6)
    fit = obstat.ci(
        x, statistic="cvar", q=0.98, method="OB-III", weight=weight, batches=5
    )
    lengths = range(80, 641, 40)  # 40 rows hold none of the tail
    expected = naive.grid_sigma2(
        partial(naive.cvar, q=0.98),
        x,
        640,
        range(0, 1921, 480),
        lengths,
        [40] * 15,
        weight,
    )
    assert fit.sigma2.item() == pytest.approx(expected, rel=1e-9)
    assert "15 of its 640 prefixes" in fit.notes[0]


@pytest.mark.parametrize("size", [50, 150_000])
def test_long_series_keep_their_digits(rng, size):
    x = naive.ar1(rng, 600_000, 0.9) + np.linspace(0, 3, 600_000)
    total = np.append(0, np.cumsum(x.astype(np.longdouble)))
    means = (total[size:] - total[:-size]) / size
    expected = size * np.mean((means - x.mean()) ** 2) / (1 - size / len(x))
    fit = obstat.ci(x, method="OB-I", batch_size=size)
    assert fit.sigma2.item() == pytest.approx(float(expected), rel=1e-9)
    # The same weight as a callable goes by FFT, not by the sliding recursion.
    areas = [
        obstat.ci(x, method="OB-III", batch_size=size, weight=weight).sigma2.item()
        for weight in ("quadratic", lambda t: 6 * t * t - 6 * t + 1)
    ]
    assert areas[0] == pytest.approx(areas[1], rel=1e-9)


@each_method
@each_statistic
def test_shift_and_scale_keep_the_standard_error(rng, method, name):
    x = np.round(naive.ar1(rng, 500, 0.5) * 1024) / 1024  # so that x + 1e9 is exact
    fit = partial(obstat.ci, method=method, **STATISTICS[name][0])
    error = fit(x).bse.item()
    assert fit(x + 1e9).bse.item() == pytest.approx(error, rel=1e-9)
    for scale in (1e-150, 1e-250, 1e200):
        assert fit(x * scale).bse.item() / scale == pytest.approx(error, rel=1e-9)


@each_method
def test_small_batch_rule(rng, method):
    x = rng.normal(size=130)
    fit = obstat.ci(x, method=method, beta=0)
    means = np.convolve(x, np.ones(11) / 11, "valid")
    expected = {
        "OB-I": 11 * np.mean((means - x.mean()) ** 2),
        "OB-II": 11 * means.var(),
        "OB-III": naive.centre_and_sigma2("OB-III", np.mean, x, 11, range(120))[1],
    }
    assert fit.batch_size == 11
    assert fit.sigma2.item() == pytest.approx(expected[method], rel=1e-9)
    assert fit.critical_value() == pytest.approx(stats.norm.ppf(0.975), rel=1e-12)


@pytest.mark.parametrize("method", ["OB-I", "OB-II"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("size", [1, 25])
def test_tiling_is_a_t_test_of_the_batch_means(rng, method, alternative, size):
    x = rng.normal(0.1, size=200)
    fit = obstat.ci(
        x, method=method, batch_size=size, offset=size, alternative=alternative
    )
    test = stats.ttest_1samp(
        x.reshape(-1, size).mean(axis=1), 0, alternative=alternative
    )
    assert_allclose(fit.conf_int(0.1).iloc[0], test.confidence_interval(0.9), rtol=1e-9)
    assert_allclose([fit.tvalues.item(), fit.pvalues.item()], test[:2], rtol=1e-9)


@each_method
def test_the_critical_value_is_that_of_the_batches_used(rng, method):
    fit = obstat.ci(rng.normal(size=1000), method=method, batches=11)
    assert fit.critical_value(0.1) == pytest.approx(
        obstat.ob_t(method, 0.25, 11).ppf(0.95)
    )


@each_method
@pytest.mark.parametrize("n", [200, 100_000])
def test_covariance_of_several_responses(rng, method, n):
    a, noise = rng.normal(size=(2, n))
    data = {"a": a, "b": 1e3 * (noise - a)}
    fit = obstat.ci("a + b ~ 1", data, method=method)
    alone = obstat.ci("b ~ 1", data, method=method)
    total = obstat.ci("I(1e3 * a + b) ~ 1", data, method=method)
    assert_allclose(fit.conf_int().loc["b"], alone.conf_int().loc["b"], rtol=1e-9)
    weights = np.array([1e3, 1])
    assert weights @ fit.cov_params() @ weights == pytest.approx(
        total.bse.item() ** 2, rel=1e-9
    )


def test_shares_of_rows_are_not_spoilt_by_rounding():
    x = np.arange(1.0, 101)
    assert obstat.ci(x, method="OB-I", beta=0.29).batch_size == 29
    assert obstat.ci(x, method="OB-I", statistic="quantile", q=0.55).params.item() == 55
