"""Answers that rest on few rows or on hidden shocks, or answer another question."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import grunfeld

import obstat
from tests import naive
from tests.core.options import DEPENDENCES, assert_same, quietly, simulated

each_function = pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])


@each_function
@pytest.mark.parametrize(("q", "side"), [(0.99, 1), (0.01, 0)])
def test_rows_that_cannot_bound_a_quantile_give_an_infinite_limit(function, q, side):
    y = np.random.default_rng(0).lognormal(size=71)
    assert stats.binom(368, 0.01).pmf(0) < 0.025 < stats.binom(367, 0.01).pmf(0)
    with pytest.warns(obstat.ObstatWarning) as said:
        fit = function(y, statistic="quantile", q=q, rng=0)
    assert any("It takes 368 rows" in str(one.message) for one in said)
    assert np.isinf(fit.conf_int().iloc[0]).tolist() == [side == 0, side == 1]
    far = 1e6 if side else -1e6
    assert fit.t_test(([[1]], [far])).pvalue == pytest.approx(2 * 0.99**71)


def test_the_median_of_five_rows_says_how_many_would_do():
    with pytest.warns(obstat.ObstatWarning) as said:
        fit = obstat.bootstrap([3.0, 1, 4, 1.5, 9], statistic="median", rng=0)
    assert all("It takes 6 rows" in str(one.message) for one in said)
    assert np.isfinite(fit.conf_int()).all(axis=None)


def test_only_the_limit_that_is_asked_for_earns_a_warning():
    y = np.random.default_rng(0).lognormal(size=71)
    fit = obstat.bootstrap(y, statistic="quantile", q=0.99, alternative="greater")
    assert fit.conf_int().iloc[0, 0] < y.max()


def test_fifty_rows_in_the_tail_bound_it_within_the_data():
    returns = sp500.load()["Adj Close"].pct_change().dropna()
    with pytest.warns(obstat.ObstatWarning, match="long memory"):  # as volatility has
        fit = obstat.ci(returns, statistic="quantile", q=0.01)
    low, high = fit.conf_int().iloc[0]
    assert returns.min() < low < fit.params.item() < high
    assert fit.t_test(([[1]], [low - 1e-9])).pvalue < 0.05
    assert fit.t_test(([[1]], [low + 1e-9])).pvalue > 0.05


def test_a_slope_on_noisy_shocks_is_about_as_wide_as_deleting_each_row():
    ratios = []
    for rng in map(np.random.default_rng, range(8)):
        x = np.zeros(300)
        x[rng.choice(300, 8, replace=False)] = rng.exponential(size=8) + 0.5
        data = {"x": x, "y": rng.normal(0, 1 + 3 * x)}
        fit = obstat.ci("y ~ x", data)
        rows = obstat.ci("y ~ x", data, cluster=np.arange(300))
        assert_allclose(fit.t_test("x").conf_int().iloc[0], fit.conf_int().loc["x"])
        # The jackknife fades where three rows hold over nine tenths of the variance.
        squares = np.sort((x - x.mean()) ** 2)
        if squares[-3:].sum() <= 0.9 * squares.sum():
            ratios.append(
                np.ptp(fit.conf_int().loc["x"]) / np.ptp(rows.conf_int().loc["x"])
            )
    assert len(ratios) > 5
    assert min(ratios) > 0.85


def test_months_under_slow_errors_keep_their_narrow_intervals():
    rng = np.random.default_rng(0)
    data = {"y": naive.ar1(rng, 96, 0.8), "month": np.arange(96) % 12}
    fit = quietly(obstat.ci, "y ~ C(month)", data)
    rows = obstat.ci("y ~ C(month)", data, cluster=np.arange(96))
    widths = [np.ptp(one.conf_int().loc["C(month)[T.1]"]) for one in (fit, rows)]
    assert widths[0] < 0.7 * widths[1]


@each_function
@pytest.mark.parametrize(
    ("option", "effects"), [("cluster", "firm + year"), ("series", "firm")]
)
def test_the_firm_that_dominates_a_coefficient_is_named(function, option, effects):
    data = grunfeld.load_pandas().data
    fit = function(f"invest ~ value + capital | {effects}", data, **{option: "firm"})
    assert re.search(
        "'capital'.* rests mostly on.*'General Motors'", " ".join(fit.notes)
    )


@pytest.mark.parametrize("dependence", DEPENDENCES)
def test_singletons_change_nothing_but_the_rows_that_are_fitted(dependence):
    data = simulated()
    # The first of these is a singleton only once the second is gone.
    more = simulated(1)[:40].assign(
        f=["a", "a", *map(str, range(38))],
        t=lambda rows: rows.t + 1000,
        unit=[0, *range(100, 139)],
        third=0,
    )
    function, declared = DEPENDENCES[dependence]
    formula = "y ~ x | f + unit"
    plain = quietly(function, formula, data, rng=0, **declared)
    both = pd.concat([data, more], ignore_index=True)
    fit = quietly(function, formula, both, rng=0, **declared)
    assert_same(fit, plain)
    details = [one.glance().drop(columns="nobs") for one in (fit, plain)]
    pd.testing.assert_frame_equal(*details)
    assert fit.nobs == len(fit.resid) == len(both)
    assert np.sum(np.abs(fit.resid) < 1e-8) == 40


def test_singletons_keep_their_fitted_values_where_series_absorb_a_factor():
    data = simulated().assign(
        f=lambda rows: rows.f.mask(rows.index < 3, rows.t.astype(str))
    )
    fit = obstat.bootstrap("y ~ x + C(unit) | f", data, series="unit", rng=0)
    assert_allclose(
        fit.resid, smf.ols("y ~ x + C(unit) + f", data).fit().resid, atol=1e-8
    )


@each_function
@pytest.mark.parametrize("strata", [15, 300])
def test_strata_of_two_clusters_have_the_textbook_error(function, strata):
    rng = np.random.default_rng(0)
    g = np.arange(16 * strata) // 8
    data = pd.DataFrame({"g": g, "h": g // 2, "w": rng.uniform(1, 3, len(g))})
    data["y"] = rng.normal(rng.normal(size=2 * strata)[g] + data.h)
    fit = function("y ~ 1", data, strata="h", cluster="g", weights="w", rng=0)
    # Cochran (1977), section 5A.12: the squared differences within the strata.
    scores = data.w * (data.y - fit.params.item()) / data.w.sum()
    error = np.linalg.norm(np.diff(np.bincount(g, scores).reshape(-1, 2)))
    assert fit.bse.item() == pytest.approx(error, rel=0.02)
    assert strata / 3 < fit.df.item() <= strata
    half = np.ptp(fit.conf_int().iloc[0]) / 2
    assert half == pytest.approx(stats.t(fit.df.item()).isf(0.025) * error, rel=0.05)


@each_function
@pytest.mark.parametrize("pairs", [20, 400])
def test_a_trial_in_pairs_has_the_error_of_the_paired_differences(function, pairs):
    rng = np.random.default_rng(0)
    g = np.arange(2 * pairs * 60) // 60
    y = rng.normal(rng.normal(size=2 * pairs)[g] + g // 2)
    data = {"y": y, "w": g % 2, "g": g, "pair": g // 2}
    fit = function("y ~ w | pair", data, cluster="g", rng=0)
    expected = stats.ttest_rel(*y.reshape(pairs, 2, 60).mean(axis=2).T[::-1])
    assert_allclose(fit.conf_int().iloc[0], expected.confidence_interval(), atol=1e-3)


def sites(shared):
    rng = np.random.default_rng(0)
    g, t = np.divmod(np.arange(1800), 60)
    own = np.concatenate([naive.ar1(rng, 60, 0.5) for _ in range(30)])
    y = own + shared * naive.ar1(rng, 60, 0.6)[t]
    return pd.DataFrame({"g": g, "t": t, "post": 1 * (t >= 40), "y": y, "w": g % 2})


@each_function
@pytest.mark.parametrize("formula", ["y ~ post", "y ~ post + t | g", "y ~ t + w"])
def test_shocks_that_sites_share_earn_a_warning(function, formula):
    data = sites(0.5)
    if "+ t" in formula:
        data = data.sample(frac=0.9, random_state=0)
    with pytest.warns(obstat.ObstatWarning, match="same in most clusters.*`series`"):
        function(formula, data, cluster="g", rng=0)


@pytest.mark.parametrize(
    ("formula", "shared"),
    [("y ~ post + t", 0), ("y ~ post:w | g + t", 0.5), ("y ~ w", 0.5)],
)
def test_shocks_that_are_absent_or_cancel_earn_none(formula, shared):
    fit = obstat.ci(formula, sites(shared), cluster="g")
    assert not any(note.startswith("Warning") for note in fit.notes)


def test_rows_sorted_by_their_response_are_no_periods():
    data = sites(0).sort_values(["g", "y"])
    fit = obstat.ci("y ~ post", data, cluster="g")
    assert not any(note.startswith("Warning") for note in fit.notes)


def drawdown(returns):
    wealth = np.exp(returns.cumsum())
    return (1 - wealth / np.maximum.accumulate(wealth)).max()


def returns():
    return np.random.default_rng(0).standard_t(5, 2000) / 100


@pytest.mark.parametrize("statistic", [np.sum, drawdown, np.ptp, len, np.linalg.norm])
def test_a_function_that_grows_with_the_rows_earns_a_warning(statistic):
    with pytest.warns(obstat.ObstatWarning) as said:
        obstat.ci(returns(), statistic=statistic, method="OB-I")
    assert any("grows with the number of rows" in str(one.message) for one in said)


@pytest.mark.parametrize(
    "statistic", [np.mean, np.std, np.median, stats.iqr, stats.skew]
)
@pytest.mark.parametrize("trend", [0, 1])
def test_a_function_of_the_distribution_earns_none(statistic, trend):
    y = returns() + trend * np.linspace(0, 1, 2000)
    fit = quietly(obstat.ci, y, statistic=statistic, method="OB-I")
    assert not any("grows" in note for note in fit.notes)


@each_function
@pytest.mark.parametrize(("base", "message"), [(-5, "is negative"), (0, "told from 0")])
def test_a_base_that_is_negative_or_near_zero_earns_a_warning(function, base, message):
    y = np.random.default_rng(0).normal(size=(2, 200))
    y += np.array([[base + 0.02], [3]]) - y.mean(axis=1, keepdims=True)
    data = pd.DataFrame({"y": y.ravel(), "arm": np.repeat(["a", "b"], 200)})
    groups = function("y ~ 1", data, by="arm", rng=0)
    with pytest.warns(obstat.ObstatWarning, match=rf"`y\[a\]`, .*{message}"):
        lift = groups.differences(relative=True)
    assert message in lift.notes[-1]
    assert message not in groups.differences("b", relative=True).notes[-1]
    ratio = quietly(function, "b + a ~ 1", {"a": y[0], "b": y[1]}, statistic="ratio")
    assert any(message in note for note in ratio.notes)


@each_function
@pytest.mark.filterwarnings("ignore:.*The rows are taken as independent")
def test_a_large_share_of_dropped_rows_earns_a_warning(function):
    data = simulated()[["y", "x"]]
    few = function("y ~ x", data.assign(x=data.x.mask(data.index < 36)))
    assert "Dropped 36 of 360 rows" in few.notes[0]
    with pytest.warns(obstat.ObstatWarning, match="`x`: 120.*33% of the data"):
        function("y ~ x", data.assign(x=data.x.mask(data.index < 120)))
    assert function("y ~ x", data.reindex(range(900))).nobs == 360
