"""Rare outcomes, dropped rows, and ratios whose base is near zero."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge

import obstat
from obstat import ObstatWarning

LINEAR = {"outcome_model": LinearRegression(), "effect_model": "linear", "rng": 0}


def arms(untreated, treated, sizes=(2550, 450)):
    """Return a trial with so many events in each arm."""
    events = np.concatenate(
        [np.arange(n) < k for k, n in zip((untreated, treated), sizes, strict=True)]
    )
    x = np.random.default_rng(0).normal(size=len(events))
    return pd.DataFrame({"y": 1 * events, "w": np.repeat([0, 1], sizes), "x": x})


def exact_difference(events, sizes):
    """Combine Clopper and Pearson's limits as Newcombe (1998) does Wilson's."""
    p = np.divide(events, sizes)
    pairs = zip(events, sizes, strict=True)
    low, high = np.transpose([stats.binomtest(*pair).proportion_ci() for pair in pairs])
    return (
        p[1] - p[0] - np.hypot(p[1] - low[1], high[0] - p[0]),
        p[1] - p[0] + np.hypot(high[1] - p[1], p[0] - low[0]),
    )


@pytest.mark.parametrize("kind", ["ate", "att", "atc", "ato"])
@pytest.mark.parametrize("events", [(5, 0), (0, 2), (4, 1)])
def test_averages_of_few_events_get_the_binomial_limits(kind, events):
    fit = obstat.cate("y ~ w", arms(*events), propensity=0.15, **LINEAR)
    limits = getattr(fit, kind).conf_int().iloc[0]
    assert_allclose(limits, exact_difference(events, (2550, 450)), rtol=0.02, atol=2e-5)


@pytest.mark.parametrize("value", [0, 1])
def test_no_events_give_limits_and_a_warning(value):
    data = arms(0, 0).assign(y=value)
    with pytest.warns(ObstatWarning, match="no events behind 'w'"):
        fit = obstat.cate("y ~ w", data, propensity=0.15, **LINEAR)
    limits = exact_difference((2550 * value, 450 * value), (2550, 450))
    assert_allclose(fit.ate.conf_int().iloc[0], limits, rtol=1e-6)
    assert_allclose(fit.conf_int().iloc[0], limits, rtol=1e-6)


def test_a_group_and_a_dummy_in_the_projection_get_the_same_limits():
    data = pd.concat([arms(6, 0).assign(g=0), arms(3, 2).assign(g=1)])
    data = data.reset_index(drop=True)
    fit = obstat.cate("y ~ w + g", data, propensity=0.15, **LINEAR)
    groups = fit.groups("g")
    expected = [exact_difference(events, (2550, 450)) for events in ((6, 0), (3, 2))]
    # To 1% of the narrower interval's width, since one limit is near zero.
    assert_allclose(groups.conf_int(), expected, atol=1e-4)
    assert_allclose(fit.conf_int().iloc[0], groups.conf_int().iloc[0], rtol=0.01)
    difference = groups.t_test([[-1, 1]])
    assert_allclose(fit.conf_int().iloc[1], difference.conf_int().iloc[0], rtol=0.01)
    assert groups.difference_test().pvalue == pytest.approx(difference.pvalue, 0.01)
    predicted = fit.predict({"g": [0, 1, 0]}, interval=True)
    limits = groups.conf_int().iloc[[0, 1, 0]]
    assert_allclose(predicted[["conf_low", "conf_high"]], limits, rtol=0.01)


def test_the_p_value_is_the_level_at_which_a_limit_reaches_zero():
    ate = obstat.cate("y ~ w + x", arms(1, 3), propensity=0.15, **LINEAR).ate
    assert ate.conf_int(ate.pvalues.item()).iloc[0, 0] == pytest.approx(0, abs=1e-7)
    assert any("Few events bear on 'w'" in note for note in ate.notes)


def test_rare_amounts_and_the_modified_outcome_get_poisson_limits():
    data = arms(0, 3)
    poisson = stats.gamma.ppf([0.025, 0.975], [3, 4]) / 450
    options = {"propensity": 0.15, "effect_model": "linear", "rng": 0}
    plain = obstat.cate("y ~ w", data, method="modified", **options)
    assert plain.ate.conf_int().iloc[0, 1] == pytest.approx(poisson[1], rel=1e-3)
    data.loc[data["y"] > 0, "y"] = [40, 41, 39]
    amounts = obstat.cate("y ~ w", data, propensity=0.15, **LINEAR)
    assert amounts.ate.conf_int().iloc[0, 1] == pytest.approx(40 * poisson[1], rel=0.02)


@pytest.mark.parametrize("options", [{}, {"cluster": "g"}, {"weights": "weight"}])
def test_counted_events_are_those_of_the_rows(options):
    rows = arms(5, 1).assign(x=lambda d: (d["x"] > 0) * 1, g=np.arange(3000) % 40)
    rows = rows.assign(fold=rows["g"] % 3, weight=1 + rows["g"] % 7 / 3)
    cells = rows.value_counts(sort=False).reset_index()
    options = options | LINEAR | {"propensity": 0.15, "folds": "fold"}
    counted = obstat.cate("y ~ w + x", cells, counts="count", **options)
    plain = obstat.cate("y ~ w + x", rows, **options)
    assert_allclose(counted.conf_int(), plain.conf_int(), rtol=1e-6)
    assert_allclose(counted.att.conf_int(), plain.att.conf_int(), rtol=1e-6)
    assert_allclose(*(f.groups("x").conf_int() for f in (counted, plain)), rtol=1e-6)


def test_each_of_several_arms_has_its_own_events():
    data = pd.concat([arms(2, 0, (500, 500)), arms(0, 4, (0, 500)).assign(w=2)])
    fit = obstat.cate("y ~ w", data, propensity=1 / 3, **LINEAR)
    expected = [exact_difference(events, (500, 500)) for events in ((2, 0), (2, 4))]
    assert_allclose(fit.conf_int(), expected, rtol=0.02)
    between = fit.t_test([[-1, 1]]).conf_int().iloc[0]
    assert_allclose(between, exact_difference((0, 4), (500, 500)), rtol=0.02, atol=1e-4)


@pytest.mark.filterwarnings("ignore:There are no events")
def test_a_difference_in_risk_stays_within_one():
    data = arms(1, 29, (30, 30))
    fit = obstat.cate("y ~ w + x", data, propensity=0.5, **LINEAR)
    for result in fit.ate, fit.att, fit.ato:
        assert 0.6 < result.conf_int().iloc[0, 0] < result.conf_int().iloc[0, 1] <= 1
    assert obstat.cate(
        "y ~ w", data, propensity=0.5, alternative="less", **LINEAR
    ).conf_int().iloc[0, 0] == pytest.approx(-1)
    options = {"method": "modified", "effect_model": "linear", "propensity": 0.4}
    with pytest.warns(ObstatWarning, match="1.18, is no possible difference in risk"):
        plain = obstat.cate("y ~ w + x", data, **options)
    assert plain.ate.params.item() == plain.ate.conf_int().iloc[0, 1] == 1


def test_many_events_leave_the_jackknife_alone():
    data = arms(600, 150)
    fit = obstat.cate("y ~ w + x", data, propensity=0.15, **LINEAR)
    moved = obstat.cate("I(y - 5) ~ w + x", data, propensity=0.15, **LINEAR)
    assert_allclose(fit.conf_int(), moved.conf_int())
    assert_allclose(fit.ate.conf_int(), moved.ate.conf_int())


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_a_rare_outcome_is_covered():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(150):
        x = rng.normal(size=1500)
        w = rng.random(1500) < 0.2
        data = {"y": rng.random(1500) < 0.003, "w": w, "x": x}
        fit = obstat.cate("y ~ w + x", data, propensity=0.2, folds=2, **LINEAR)
        limits = np.vstack([fit.ate.conf_int(), fit.conf_int().iloc[1:]])
        covered.append((limits[:, 0] <= 0) & (limits[:, 1] >= 0))
    # The Monte Carlo error is 0.018 at 0.95.
    assert np.mean(covered, axis=0).min() > 0.95 - 2 * 0.018


def test_every_result_says_that_half_the_rows_were_dropped():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(900, 3)), columns=["y", "x", "c"])
    data = data.assign(w=rng.integers(3, size=900), c=data["c"].where(data["x"] < 0))
    with pytest.warns(ObstatWarning, match="of the data. The estimate is for the"):
        fit = obstat.cate("y ~ w + x + c", data, propensity=1 / 3, **LINEAR)
    one = fit.arms[1]
    results = [fit, fit.ate, fit.att, one, one.ate, one.att, one.atc, one.ato]
    results += [one.groups(), one.groups("x"), one.calibration(), one.t_test("x = 0")]
    for result in results:
        assert any(note.startswith("Warning: Dropped") for note in result.notes)


def test_the_share_dropped_is_that_of_the_counted_rows():
    data = {
        "y": [0, 1, 0, 1, 0, 1, np.nan],
        "w": [0, 0, 1, 1, 0, 1, 1],
        "n": [90, 80, 70, 60, 50, 50, 400],
    }
    with pytest.warns(ObstatWarning, match="50% of the data"):
        obstat.cate("y ~ w", data, counts="n", **LINEAR)


def test_whole_weights_on_a_few_rows_point_to_counts():
    data = {"y": [0, 1, 0, 1], "w": [0, 0, 1, 1], "n": [36198, 8502, 37210, 8279]}
    with pytest.warns(ObstatWarning) as said:
        obstat.cate("y ~ w", data, weights="n", propensity=0.5, **LINEAR)
    assert any("pass `n` as `counts`" in str(one.message) for one in said)


def test_the_calibration_slope_warns_of_a_predicted_gain_near_zero():
    rng = np.random.default_rng(0)
    x = rng.normal(size=800)
    w = rng.random(800) < 0.5
    data = {"y": w * x + rng.normal(size=800), "w": w, "x": x}
    options = {"propensity": 0.5, **LINEAR}
    assert 0.7 < obstat.cate("y ~ w + x", data, **options).calibration().slope < 1.3
    options["effect_model"] = Ridge(1e6)
    test = obstat.cate("y ~ w + x", data, **options).calibration()
    with pytest.warns(ObstatWarning, match="`slope` divides by a predicted gain"):
        assert test.slope > 100
