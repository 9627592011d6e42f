"""One estimate from replications or a panel, and absorbed fixed effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import grunfeld

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.inference.jackknife.interval import batch_widening
from tests import naive

FIRMS = grunfeld.load_pandas().data
quiet = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def panel(rng, units=20, periods=60, common=1.0):
    def column():
        shock = common * naive.ar1(rng, periods, 0.7)
        return [shock + rng.normal() + rng.normal(size=periods) for _ in range(units)]

    return naive.stacked(column()).assign(x=np.concatenate(column()))


def test_many_replications_give_students_error(rng):
    data = panel(rng, 30, 5, 0)
    fit, means = obstat.ci("y ~ 1", data, series="id"), data.groupby("id").y.mean()
    assert_allclose(
        [fit.params, fit.bse, fit.df], [[means.mean()], [means.sem()], [29]]
    )
    low, high = stats.t(29, means.mean(), means.sem()).interval(0.95)
    assert np.isclose(fit.conf_int().iloc[0], [low, high]).any()
    assert (
        fit.conf_int().iloc[0, 0]
        <= low + 1e-9
        < high
        <= fit.conf_int().iloc[0, 1] + 2e-9
    )


@pytest.mark.parametrize("length", [1, 2, 9])
def test_a_regression_is_the_adjusted_jackknife(length, rng):
    data = panel(rng, 25, length, 0).eval("w = id < 4").sample(frac=0.9, random_state=0)
    fit = obstat.ci("y ~ x + w", data, series="id")
    x, labels = np.c_[np.ones(len(data)), data.w, data.x], pd.factorize(data.id)[0]
    expected = [naive.jackknife(x, data.y.to_numpy(), labels, j) for j in range(3)]
    assert_allclose(np.c_[fit.bse, fit.df], expected, rtol=1e-7)
    assert_allclose(fit.resid, smf.ols("y ~ x + w", data).fit().resid)


def test_a_function_gets_what_the_built_in_gets(rng):
    data = panel(rng, 12, 30, 0)[:-11]
    own, built_in = (
        obstat.ci("y ~ 1", data, series="id", statistic=s) for s in (np.mean, "mean")
    )
    assert_allclose(own.bse, built_in.bse)


@pytest.mark.parametrize("statistic", ["mean", "median", "sd", np.mean])
@pytest.mark.parametrize("count", [2, 40])
def test_the_order_of_the_series_does_not_matter(count, statistic, rng):
    data = naive.stacked(
        [naive.ar1(rng, n, 0.5) for n in rng.integers(200, 400, count)]
    )
    fits = [
        obstat.ci("y ~ 1", rows, series="id", statistic=statistic).conf_int()
        for rows in (data, data.sort_values(["t", "id"], ascending=[True, False]))
    ]
    assert_allclose(*fits)


def test_few_series_that_differ_count_as_one_draw_each(rng):
    data = naive.stacked([naive.ar1(rng, 500, 0.5) for _ in range(3)])
    data["y"] -= data.groupby("id").y.transform("mean")
    assert obstat.ci("y ~ 1", data, series="id").df.item() > 6
    fit = obstat.ci("I(y + id) ~ 1", data, series="id")
    assert_allclose(fit.df, 2)
    assert "differ by more than their own noise" in " ".join(fit.notes)


def test_the_widening_undoes_the_bias_of_batches():
    phi, n = np.exp(-2 * 10 / 2 / 400), 400
    covariance = np.kron(
        np.eye(2), phi ** np.abs(np.subtract.outer(range(n), range(n)))
    )
    batches = np.kron(np.eye(8), np.ones(100)) / 100
    centred = batches - batches.mean(axis=0)
    expected = np.trace(centred @ covariance @ centred.T) / 56
    assert_allclose(
        batch_widening(np.array([10.0]), 8, 2) ** 2,
        covariance.mean() / expected,
        rtol=1e-3,
    )


def test_lags_stay_within_each_series(rng):
    data = panel(rng).sort_values("t", kind="stable")
    peer = smf.ols("y ~ before", data.assign(before=data.groupby("id").y.shift())).fit()
    for time in (None, "t"):
        assert_allclose(
            obstat.ci("y ~ lag(y)", data, series="id", time=time).params, peer.params
        )


@quiet
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "effects", [["id"], ["id", "t"], ["id", "t", "k"], ["k:half", "id"]]
)
def test_absorbed_effects_are_dummies(effects, weights, rng):
    data = panel(rng, 30, 12).sample(frac=0.6, random_state=0)
    data = data.assign(
        k=rng.integers(5, size=216),
        half=data.t < 6,
        w=rng.exponential(size=216),
        z=1e6 + rng.normal(size=216),
    )
    fit = obstat.ci(
        f"y ~ x + z | {' + '.join(effects)}", data, weights=weights, series="id"
    )
    dummies = " + ".join("C(" + name.replace(":", "):C(") + ")" for name in effects)
    peer = smf.wls(
        f"y ~ x + I(z - 1e6) + {dummies}", data, weights=data.w if weights else 1
    ).fit()
    assert_allclose(fit.params, peer.params[-2:], rtol=1e-8)


@quiet
def test_a_chain_of_weakly_linked_levels_converges(rng):
    worker = np.repeat(np.arange(3000), 4)
    firm, x = (worker + np.tile([0, 0, 1, 1], 3000)) // 2, rng.normal(size=12_000)
    data = {
        "worker": worker,
        "firm": firm,
        "x": x,
        "y": 2 * x + worker + np.sqrt(firm) * 50,
    }
    assert_allclose(obstat.ci("y ~ x | worker + firm", data).params, 2, rtol=1e-7)


@quiet
def test_fixed_effects_name_the_panel():
    fit = obstat.ci("invest ~ value + capital + I(year**2) | firm + year", FIRMS)
    given = obstat.ci(
        "invest ~ value + capital | firm + year", FIRMS, series="firm", time="year"
    )
    assert_allclose(fit.conf_int(), given.conf_int())
    assert_allclose(fit.params, [0.1166811321, 0.3514356942])  # pyfixest 0.60's
    assert (fit.n_series, fit.n_periods) == (11, 20)
    assert "Dropped 'I(year ** 2)' as collinear" in " ".join(fit.notes)
    months = pd.DataFrame(
        {"y": np.arange(240) % 7, "x": np.arange(240) % 5, "month": np.arange(240) % 12}
    )
    assert isinstance(obstat.ci("y ~ x | month", months), obstat.results.BatchResult)


def test_by_and_series_combine(rng):
    data = panel(rng, 24, 30, 0).eval("system = id % 2")
    fit = obstat.ci("y ~ 1", data, by="system", series="id")
    assert_allclose(
        fit.conf_int().iloc[1],
        obstat.ci("y ~ 1", data.query("system == 1"), series="id").conf_int().iloc[0],
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("invest ~ 1", {"method": "OB-I"}, "method='OB-I' is for one series"),
        ("invest ~ 1", {"statistic": "autocorrelation"}, "regress on lag"),
        ("invest ~ 1 | firm", {}, "leave nothing to estimate"),
        ("invest ~ year | year", {}, "absorb 'year'"),
        ("invest ~ value | firm", {"statistic": "median"}, r"as in C\(firm\)"),
        ("invest ~ value | firm | year", {}, "must list factors"),
        ("invest ~ value | firms", {}, "did you mean 'firm'"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci(formula, FIRMS, series="firm", **options)


def test_one_treated_series_is_named():
    with pytest.warns(ObstatWarning, match="rests on one series"):
        obstat.ci("invest ~ I(firm == 'IBM')", FIRMS, series="firm")


@pytest.mark.study
@quiet
@pytest.mark.parametrize(
    ("draw", "formula", "options"),
    [
        (panel, "y ~ x", {"time": "t"}),
        (lambda r: panel(r, 200, 4, 0), "y ~ x", {"time": "t"}),
        (lambda r: panel(r, 30, 12), "y ~ x | id + t", {}),
        (lambda r: naive.stacked([naive.ar1(r, 300, 0.8) for _ in "ab"]), "y ~ 1", {}),
        (lambda r: panel(r, 15, 20, 0), "y ~ 1", {"statistic": "median"}),
    ],
)
def test_coverage(draw, formula, options, rng):
    """300 runs give a rate to 0.013."""
    fits = (obstat.ci(formula, draw(rng), series="id", **options) for _ in range(300))
    assert (
        np.mean([fit.conf_int().iloc[-1].prod() < 0 for fit in fits]) > 0.95 - 3 * 0.013
    )
