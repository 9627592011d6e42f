"""Each estimator against its definition, a peer and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.arima_process import arma_acovf

import obstat
from obstat import ObstatWarning, native
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.variance import estimators
from obstat.longrun.variance.chains import Chains
from obstat.longrun.variance.estimators import METHODS
from tests import naive


def simulate(rng, n):
    a, b = naive.ar1(rng, n, 0.7), naive.ar1(rng, n, -0.3)
    return np.column_stack([a, a + b + 5])


def by_definition(method, chains, b):
    n, mean = sum(map(len, chains)), np.vstack(chains).mean(axis=0)
    step = b if method == "bm" else 1
    batches = [x[s : s + b] for x in chains for s in range(0, len(x) - b + 1, step)]
    means = np.array([batch.mean(axis=0) for batch in batches])
    if method == "bm":
        return b * np.cov(means.T)
    if method == "obm":
        return n * b / (len(means) * (n - b)) * (means - mean).T @ (means - mean)
    if method == "area":
        areas = np.array(
            [(x - x.mean(axis=0)).cumsum(axis=0).sum(axis=0) for x in batches]
        )
        within = 12 * areas.T @ areas / (len(areas) * b**3)
        between = sum(len(x) * np.outer(*[x.mean(axis=0) - mean] * 2) for x in chains)
        return (n * within + b * between) / (n + b * (len(chains) - 1))
    out = 0
    for x in chains:
        lags = np.minimum(linalg.toeplitz(range(len(x))) / b, 1)
        weights = 1 - lags if method == "bartlett" else (1 + np.cos(np.pi * lags)) / 2
        out += (x - mean).T @ weights @ (x - mean) / n
    return out


@pytest.mark.parametrize("lengths", [[600], [607], [300, 31, 250]])
@pytest.mark.parametrize("method", METHODS)
def test_definitions(method, lengths, rng, monkeypatch):
    monkeypatch.setattr(estimators, "_ENTRIES", 200)
    chains = [simulate(rng, n) for n in lengths]
    for b in (2, 20):
        fit = obstat.lrvar(chains, method=method, batch_size=b)
        assert_allclose(fit.sigma2, by_definition(method, chains, b), rtol=1e-10)
        assert_allclose(fit.params, np.vstack(chains).mean(axis=0), rtol=1e-10)
    alone = obstat.lrvar([x[:, :1] for x in chains], method=method, batch_size=20)
    assert_allclose(alone.sigma2, fit.sigma2.iloc[0, 0], rtol=1e-10)
    lugsail = obstat.lrvar(chains, method=method, batch_size=20, lugsail=True)
    assert (fit.lugsail, lugsail.lugsail) == (False, True)
    assert_allclose(
        lugsail.sigma2, 2 * fit.sigma2 - by_definition(method, chains, 6), rtol=1e-10
    )


def test_bartlett_is_statsmodels_hac(rng):
    x = simulate(rng, 500)
    fit = obstat.lrvar(x, method="bartlett", batch_size=13)
    assert_allclose(fit.sigma2, S_hac_simple(x - x.mean(axis=0), 12) / 500, rtol=1e-10)
    ols = sm.OLS(x[:, 0], np.ones(500)).fit(cov_type="HAC", cov_kwds={"maxlags": 12})
    assert_allclose(fit.bse.iloc[0], ols.bse, rtol=1e-10)


@pytest.mark.parametrize("weight", ["constant", "quadratic", np.cos])
def test_the_area_is_ob_three(weight, rng):
    y = naive.ar1(rng, 400, 0.5)
    ours = obstat.lrvar(y, method="area", batch_size=40, weight=weight).sigma2
    assert_allclose(
        ours,
        obstat.ci(y, method="OB-III", batch_size=40, weight=weight).sigma2.item(),
        rtol=1e-9,
    )


def test_batch_means_give_students_interval(rng):
    y = naive.ar1(rng, 600, 0.5)
    peer = stats.ttest_1samp(y.reshape(20, 30).mean(axis=1), 0)
    fit = obstat.lrvar(y, method="bm", batch_size=30)
    assert_allclose(fit.conf_int().iloc[0], peer.confidence_interval())
    assert_allclose([fit.pvalues.item(), fit.df, fit.n_batches], [peer.pvalue, 19, 20])


def test_effective_sample_sizes(rng):
    x = simulate(rng, 3000)
    fit = obstat.lrvar(x)
    assert_allclose(fit.iact, np.diag(fit.sigma2) / x.var(axis=0, ddof=1))
    assert_allclose(fit.ess, 3000 / fit.iact)
    assert_allclose(
        fit.multi_ess,
        3000 * (np.linalg.det(np.cov(x.T)) / np.linalg.det(fit.sigma2)) ** 0.5,
    )
    # Vats, Flegal and Jones (2019) give 8,605 for five columns.
    assert round(obstat.lrvar(rng.normal(size=(500, 5))).ess_needed()) == 8605
    assert_allclose(
        obstat.lrvar(x[:, 0]).ess_needed(0.1, 0.01),
        (2 * stats.norm.ppf(0.995) / 0.1) ** 2,
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_true_value_of_an_ar1(method, rng):
    fit = obstat.lrvar(naive.ar1(rng, 1_000_000, 0.9), method=method)
    assert fit.lugsail
    assert abs(fit.sigma2.iloc[0, 0] / 19 - 1) < 3.5 * (2 / fit.df) ** 0.5 < 0.2


def test_degrees_of_freedom_and_the_ratio_of_three_halves(rng):
    """2,000 series give a variance to 4% and the ratio, on shared data, to 3%."""
    groups = [Chains.of([tuple(x)]) for x in rng.normal(size=(50, 40, 3000))]
    variances = {}
    for method in METHODS:
        estimator = LongRunSettings.checked(method, 60, None, "constant").estimator
        long, short = (
            np.array([np.diag(estimator(g, size)) * g.unit**2 for g in groups])
            for size in (60, 20)
        )
        variances[method] = long.var()
        degrees = [estimator.df([3000], 60, third) for third in (0, 20)]
        assert_allclose([2 / long.var(), 2 / np.var(2 * long - short)], degrees, 0.15)
    assert_allclose(variances["bm"] / variances["obm"], 1.5, rtol=0.1)


def test_the_autoregression_gives_the_exact_bias_constant():
    gamma = arma_acovf([1, -0.5, -0.3, 0.1], [1], 400)
    (fit,) = native.autoregressions(gamma[None, :20], 10**6, 2)
    variance = 2 * gamma.sum() - gamma[0]
    assert_allclose(fit, [variance, 2 * np.arange(400) @ gamma / variance])


@pytest.mark.parametrize(("method", "c"), [("bm", 1), ("obm", 1.5)])
def test_batch_size_rules(method, c, rng):
    y = naive.ar1(rng, 1_000_000, 0.9)
    sizes = [
        obstat.lrvar(y, method=method, batch_size=rule).batch_size
        for rule in ("auto", "sqrt", "cbrt")
    ]
    assert_allclose(sizes[0], (c * 1e6 * (1.8 / 0.19) ** 2) ** (1 / 3), rtol=0.05)
    assert sizes[1:] == [1000, 100]


@pytest.mark.parametrize(("phi", "share"), [(0.99, 1), (0.99, 0.05), (0.998, 0.02)])
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_a_slow_component_under_white_noise(phi, share, rng):
    """The median of 60 runs has an error of 3% to 5%."""
    series = (
        share**0.5 * naive.ar1(rng, 50_000, phi) + rng.normal(size=50_000)
        for _ in range(60)
    )
    estimates = [obstat.lrvar(y).sigma2.iloc[0, 0] for y in series]
    assert_allclose(np.median(estimates), 1 + share * (1 + phi) / (1 - phi), rtol=0.2)


def test_estimates_that_are_not_positive_fall_back(rng):
    y = np.diff(rng.normal(size=2001))
    fit = obstat.lrvar(y, batch_size=30, lugsail=True)
    assert not fit.lugsail
    assert "not positive definite" in fit.notes[0]
    assert_allclose(fit.sigma2, obstat.lrvar(y, batch_size=30).sigma2)
    wave = np.sin(np.arange(2000) * 2.4 * np.pi / 10)
    fit = obstat.lrvar(wave, method="tukey", batch_size=10)
    assert (fit.method, fit.notes[0][:14]) == ("bartlett", "Tukey's window")


@pytest.mark.parametrize("method", METHODS)
def test_chains_that_disagree_widen_the_interval(method, rng):
    draws = rng.normal(size=(4, 2000, 1))
    together = obstat.lrvar(draws, method=method).bse.item()
    draws[0] += 1
    with pytest.warns(ObstatWarning, match="disagrees with the others"):
        assert obstat.lrvar(draws, method=method).bse.item() > 8 * together


def test_quantiles_and_deviations_of_independent_normals(rng):
    x = rng.normal(size=(200_000, 2)) * [1, 3]
    fit, q = obstat.lrvar(x), np.array([0.05, 0.5])
    quantiles = fit.quantiles(q)
    assert list(quantiles.params.index) == ["y0: 5%", "y0: 50%", "y1: 5%", "y1: 50%"]
    assert_allclose(
        quantiles.params, np.quantile(x, q, axis=0, method="inverted_cdf").T.ravel()
    )
    error = (q * (1 - q) / 200_000) ** 0.5 / stats.norm.pdf(stats.norm.ppf(q))
    assert_allclose(quantiles.bse, np.outer([1, 3], error).ravel(), rtol=0.15)
    assert_allclose(fit.sd().params, x.std(axis=0, ddof=1))
    assert_allclose(fit.sd().bse, np.array([1, 3]) / 400_000**0.5, rtol=0.03)


def test_coverage_of_a_mean_a_quantile_a_deviation_and_an_ellipse(rng):
    """200 runs give a rate to 0.015."""
    hits = []
    for _ in range(200):
        x = simulate(rng, 8000) - [0, 5]
        fit = obstat.lrvar(x)
        rows = [(fit, 0), (fit.quantiles(0.9), stats.norm.ppf(0.9)), (fit.sd(), 1)]
        ends = [(*r.conf_int().iloc[0], truth) for r, truth in rows]
        hits.append(
            [
                *(low < truth < high for low, high, truth in ends),
                fit.wald_test().pvalue > 0.05,
            ]
        )
    for column in np.transpose(hits):
        naive.assert_rate(column, 0.95)


def test_the_ellipse_is_where_the_wald_test_turns(rng):
    fit = obstat.lrvar(
        pd.DataFrame(
            np.c_[simulate(rng, 2000), rng.normal(size=2000)], columns=list("abc")
        )
    )
    edge = fit.ellipse(["b", "a"], alpha=0.1)
    for b, a in edge.to_numpy()[::25]:
        assert_allclose(fit.wald_test((np.eye(3)[:2], [a, b])).pvalue, 0.1)
    assert fit.plot_ellipse(["b", "a"]).get_xlabel() == "b"


@pytest.mark.parametrize("factor", [1, 1e-250])
@pytest.mark.parametrize("lengths", [[4_300_001], [300_000, 2**19]])
def test_the_quick_passes_over_one_long_column(lengths, factor, rng):
    """A second, constant column sends the same draws down the general path."""
    chains = [
        factor * (naive.ar1(rng, n, 0.999) + rng.normal(size=n) + 9) for n in lengths
    ]
    quick = obstat.lrvar([y[:, None] for y in chains])
    general = obstat.lrvar([np.c_[y, 0 * y] for y in chains])
    assert quick.batch_size == general.batch_size > 1000
    for name in ("params", "bse", "ess"):
        assert_allclose(getattr(quick, name), getattr(general, name)["y0"], rtol=1e-10)


@pytest.mark.parametrize("method", ["obm", "bartlett", "tukey"])
def test_long_batches_are_taken_in_pieces(method, monkeypatch):
    y = simulate(np.random.default_rng(0), 2000)
    whole = obstat.lrvar(y, method=method, batch_size=150).tidy()
    monkeypatch.setattr(estimators, "_ENTRIES", 64)
    pieces = obstat.lrvar(y, method=method, batch_size=150).tidy()
    pd.testing.assert_frame_equal(pieces, whole, rtol=1e-9)
