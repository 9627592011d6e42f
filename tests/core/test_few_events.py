"""Limits from few events are the likelihood's, which published methods also give."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import obstat
from tests.core.options import DEPENDENCES, assert_same, quietly, simulated

each_function = pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])


def arms(events, sizes):
    y = np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)])
    return pd.DataFrame({"y": 1 * y, "w": np.repeat([0, 1], sizes)}).reset_index()


def on_rows(function, formula, data, **options):
    rows = {"cluster": data.index} if function is obstat.ci else {"n_resamples": 199}
    return function(formula, data, rng=0, **rows, **options)


def profile_limits(y, x, family, place, starts, level=1.96**2):
    """Invert the likelihood ratio test, with statsmodels' fits under each null."""
    least = sm.GLM(y, x, family).fit(tol=1e-12).deviance

    def excess(value):
        rest = sm.GLM(y, np.delete(x, place, 1), family, offset=value * x[:, place])
        return rest.fit(tol=1e-12).deviance - least - level

    return [optimize.brentq(excess, *ends) for ends in starts]


def garwood(events):
    return stats.gamma(events).ppf(0.025) if events else 0, stats.gamma(events + 1).isf(
        0.025
    )


@each_function
@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("covariates", [0, 10])
def test_events_at_like_values_get_the_profile_likelihoods_limits(
    function, family, covariates
):
    x = np.random.default_rng(0).normal(size=(400, 1 + covariates))
    y = np.zeros(400)
    y[np.abs(x[:, 0] - 0.5).argsort()[: 2 + covariates // 2]] = 1
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    fit = on_rows(function, "y ~ .", data, family=family)
    slope = fit.params["x0"]
    peer = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
    starts = (slope - 3, slope), (slope, slope + 3)
    expected = profile_limits(y, sm.add_constant(x), peer, 1, starts)
    # With many covariates, only a few directions are refitted.
    assert_allclose(
        fit.conf_int().loc["x0"], expected, atol=0.03 if covariates else 0.01
    )
    assert fit.t_test(f"x0 = {fit.conf_int()[1]['x0']}").pvalue == pytest.approx(
        0.05, 1e-3
    )
    assert 0.5 < abs(fit.tvalues["x0"] / stats.norm.isf(fit.pvalues["x0"] / 2)) < 2


@each_function
@pytest.mark.parametrize("events", [(5, 0), (40, 0), (0, 1), (6, 2)])
def test_a_difference_of_risks_is_that_of_the_groups(function, events):
    data = arms(events, (2500, 400))
    fit = quietly(on_rows, function, "y ~ w", data)
    groups = quietly(on_rows, function, "y ~ 1", data, by="w")
    assert_allclose(
        fit.conf_int().loc["w"], groups.differences().conf_int().iloc[0], 0.02
    )
    exact = stats.binomtest(events[1], 400).proportion_ci()
    assert_allclose(fit.t_test("Intercept + w").conf_int().iloc[0], exact, 0.02, 1e-12)


@each_function
def test_an_arm_with_no_events_has_firths_estimate_and_one_limit(function):
    data = arms((7, 0), (200, 100))
    with pytest.warns(obstat.ObstatWarning, match="no maximum.*Firth"):
        fit = on_rows(function, "y ~ w", data, family="binomial")
    # In a table of two by two, Firth's penalty adds a half to each cell.
    assert fit.params["w"] == pytest.approx(np.log(0.5 / 100.5 / (7.5 / 193.5)))
    x = sm.add_constant(data.w.to_numpy())
    with np.errstate(all="ignore"):
        (upper,) = profile_limits(
            data.y, x, sm.families.Binomial(), 1, [(-5, 3)], -2 * np.log(0.025)
        )
    assert fit.conf_int().loc["w"].tolist() == [-np.inf, pytest.approx(upper, abs=0.02)]
    with pytest.raises(obstat.ObstatError, match="runs off to infinity"):
        obstat.ci("y ~ w", data, family="binomial", method="OB-I")


@each_function
@pytest.mark.parametrize("events", [0, 1, 3])
def test_a_rate_has_garwoods_limits(function, events):
    data = arms((events, 0), (500, 500)).assign(years=0.7)
    fit = quietly(on_rows, function, "y + years ~ 1", data, statistic="ratio")
    assert_allclose(fit.conf_int().iloc[0] * 700, garwood(events), rtol=0.02)


@each_function
@pytest.mark.parametrize("found", [12, 11, 6, 0])
def test_a_recall_is_the_proportion_among_the_positives(function, found):
    data = pd.DataFrame({"tp": np.arange(200) < found, "pos": np.arange(200) < 12})
    fit = quietly(on_rows, function, "tp + pos ~ 1", data, statistic="ratio")
    assert_same(fit, quietly(on_rows, function, "tp ~ 1", data[data.pos]))
    assert fit.nobs == 200
    low, high = fit.conf_int().iloc[0]
    exact = stats.binomtest(found, 12).proportion_ci()
    assert 0 <= low <= exact.low + 1e-9
    assert exact.high - 1e-9 <= high <= 1


@each_function
@pytest.mark.parametrize("events", [(8, 0), (8, 3)])
def test_a_ratio_of_risks_has_the_conditional_binomials_limits(function, events):
    data = arms(events, (2000, 1000))
    fit = quietly(on_rows, function, "y ~ C(w)", data, statistic="ratio")
    shares = np.array(stats.binomtest(events[1], sum(events)).proportion_ci())
    assert_allclose(fit.conf_int().iloc[0], 2 * shares / (1 - shares), rtol=0.2)


@pytest.mark.parametrize("dependence", DEPENDENCES)
@pytest.mark.parametrize("formula", ["rare ~ step", "rare ~ step | f", "amount ~ step"])
def test_every_dependence_allows_for_an_arm_with_no_events(dependence, formula):
    data = simulated().assign(rare=lambda rows: 1 * rows.t.isin([20, 70, 130]))
    data["amount"] = data.rare * (1 + data.t / 100)
    function, declared = DEPENDENCES[dependence]
    fit = quietly(function, formula, data, rng=0, **declared)
    assert fit.conf_int().loc["step", 1] > 0
    assert fit.pvalues["step"] > 0.2
    assert fit.wald_test("step = 0").pvalue == pytest.approx(fit.pvalues["step"])
    scaled = quietly(
        function,
        formula,
        data.eval("rare = 100 * rare\namount = 100 * amount"),
        rng=0,
        **declared,
    )
    assert_allclose(scaled.conf_int(), 100 * fit.conf_int(), rtol=1e-6)


@each_function
def test_groups_that_share_clusters_allow_for_an_arm_with_no_events(function):
    data = arms((5, 0), (2500, 400)).eval("store = index % 50")
    groups = quietly(function, "y ~ 1", data, by="w", cluster="store", rng=0)
    fit = function("y ~ w", data, cluster="store", rng=0)
    assert_allclose(groups.differences().conf_int(), fit.conf_int()[1:], rtol=0.02)
    assert fit.conf_int().loc["w", 1] > 0.005


@each_function
def test_a_poisson_rate_with_no_events_has_an_upper_limit(function):
    data = arms((0, 0), (50, 50)).assign(years=2.0)
    with pytest.warns(obstat.ObstatWarning, match="no events.*Firth"):
        fit = on_rows(function, "y ~ 1", data, exposure="years")
    assert_allclose(200 * np.exp(fit.conf_int().iloc[0]), garwood(0), rtol=0.01)


def test_one_more_event_moves_a_width_smoothly_until_they_are_many():
    fits = [on_rows(obstat.ci, "y ~ w", arms((k, k), (900, 900))) for k in range(4, 22)]
    widths = np.array([np.ptp(fit.conf_int().loc["w"]) for fit in fits])
    assert (np.abs(np.diff(np.log(widths))) < 0.12).all()
    last = sm.OLS.from_formula("y ~ w", arms((21, 21), (900, 900))).fit(cov_type="HC2")
    assert widths[-1] == pytest.approx(np.ptp(last.conf_int().loc["w"]), rel=0.01)


def test_no_events_at_all_earn_a_warning_and_no_zero_width():
    with pytest.warns(obstat.ObstatWarning, match="no events behind 'Intercept', 'w'"):
        fit = on_rows(obstat.ci, "y ~ w", arms((0, 0), (100, 50)))
    limits = [stats.binomtest(0, n).proportion_ci().high for n in (100, 50)]
    assert_allclose(fit.conf_int().loc["w"], [-limits[0], limits[1]])


def test_another_scheme_warns_that_it_does_not_allow_for_few_events():
    data = arms((5, 1), (500, 100)).sample(frac=1, random_state=0, ignore_index=True)
    with pytest.warns(obstat.ObstatWarning, match="Few events bear on.*`scheme`"):
        obstat.bootstrap("y ~ w", data, scheme="wild", n_resamples=199, rng=0)
