"""A jump that rests on few events."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError, ObstatWarning

DAY = np.arange(-60, 60)
quiet = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def rare(rng, rows=4000):
    x = rng.uniform(-1, 1, rows)
    return pd.DataFrame({"x": x, "y": rng.random(rows) < np.where(x < 0, 0.002, 0.01)})


def days(*events):
    return pd.DataFrame({"x": DAY, "n": 1000, "y": 1 * np.isin(DAY, events)})


def fitted(data, **options):
    return obstat.rdd("y ~ x", data, cutoff=0, **options)


@quiet
def test_two_lines_get_about_the_limits_of_ci():
    data = days(3, 5, 20)
    fit = fitted(data, bandwidth=60, kernel="uniform", curvature=0)
    on = data.eval("on = 1 * (x >= 0)")
    same = obstat.ci("y ~ on * x", on, cluster=np.arange(120))
    assert_allclose(fit.params, same.params["on"])
    assert_allclose(fit.conf_int().iloc[0], same.conf_int().loc["on"], rtol=0.1)


def test_a_window_with_no_events_has_wide_limits_and_a_warning(rng):
    data = rare(rng).eval("y = y & (abs(x) > 0.3)")
    with pytest.warns(ObstatWarning, match="no events behind"):
        low, high = fitted(data, bandwidth=0.3).conf_int().iloc[0]
    # The rule of three, for the rows on one side of the window.
    assert min(-low, high) > 3 / 600


@pytest.mark.parametrize("options", [{"method": "local"}, {"interval": "honest"}])
def test_named_intervals_warn_only_of_few_events(options, rng):
    data = rare(rng)
    with pytest.warns(ObstatWarning, match="Few events of `y`"):
        fitted(data, **options)
    fitted(data.assign(y=rng.random(4000) < 0.2), **options)


def test_every_table_has_the_same_limits(rng):
    data = pd.concat([rare(rng).assign(g=g) for g in "ab"])
    groups = fitted(data, by="g")
    fit = groups.groups["a"]
    limits = fit.conf_int().iloc[0]
    assert_allclose(groups.conf_int().iloc[0], limits)
    assert_allclose(fit.estimates()[["conf_low", "conf_high"]].iloc[1], limits)
    assert any("Few events bear on" in note for note in fit.notes)


@quiet
def test_counted_rows_have_their_events(rng):
    rows = rare(rng).round(2)
    table = rows.value_counts().reset_index(name="n")
    for options in ({}, {"curvature": 0.01}, {"family": "binomial", "k": 3}):
        counted = fitted(table, counts="n", **options)
        assert_allclose(counted.conf_int(), fitted(rows, **options).conf_int(), 1e-4)


@quiet
def test_a_log_ratio_reaches_the_profile_likelihoods_limit():
    data = days(-55, -41, -30, -22, -13, -9, -4, -2, 25, 48)
    options = {"exposure": "n", "bandwidth": 60, "kernel": "uniform", "curvature": 0}
    low = fitted(data, k=3, **options).conf_int().iloc[1, 0]
    on = 1.0 * (DAY >= 0)
    lines = np.column_stack([np.ones(120), DAY, on * DAY])
    poisson = sm.families.Poisson()
    best = sm.GLM(data.y, np.column_stack([lines, on]), poisson).fit()
    held = sm.GLM(data.y, lines, poisson, offset=low * on).fit()
    assert low < best.conf_int().iloc[3, 0]
    assert held.deviance - best.deviance > 3.8


def test_no_events_on_a_side_has_two_remedies():
    data = days(*range(-58, 0, 4))
    with pytest.raises(ObstatError, match=r"smooth='linear'.*family='gaussian'"):
        fitted(data, exposure="n")
    with pytest.warns(ObstatWarning):
        ratio = fitted(data, exposure="n", smooth="linear").effect.iloc[0]
    assert ratio.conf_low == -np.inf
    assert np.isfinite(ratio.estimate)
    with pytest.warns(ObstatWarning, match="repeat every 4"):
        rate = fitted(data, exposure="n", family="gaussian").effect.iloc[0]
    assert rate.conf_low < -0.25 / 1000 < rate.conf_high


@pytest.mark.study
@quiet
def test_coverage(rng):
    """200 runs give a rate to 0.016."""
    low, high = np.transpose([fitted(rare(rng)).conf_int().iloc[0] for _ in range(200)])
    assert np.mean((low < 0.008) & (high > 0.008)) > 0.95 - 3 * 0.016
