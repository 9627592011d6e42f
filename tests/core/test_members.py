"""Every regression has the same members, every option acts, and `by` always copes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.datasets import grunfeld

import obstat
from obstat import ObstatError
from tests.core.options import (
    DEPENDENCES,
    assert_same,
    call,
    data_of,
    fitted,
    numbers,
    quietly,
    simulated,
)

each_dependence = pytest.mark.parametrize("dependence", DEPENDENCES)
each_function = pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
PEERS = {
    "least squares": lambda d: smf.ols("y ~ x + step", d).fit(),
    "absorbed": lambda d: smf.ols("y ~ x + C(f)", d).fit(),
    "poisson": lambda d: smf.poisson("count ~ x", d).fit(disp=0),
    "logit": lambda d: smf.logit("event ~ x", d).fit(disp=0),
}
DATA = simulated()


@each_dependence
@pytest.mark.parametrize("estimator", PEERS)
def test_predictions_are_statsmodels(estimator, dependence):
    fit = fitted(estimator, dependence)
    data = data_of(estimator, dependence)
    if dependence == "panel":  # its rows are taken in time order
        data = data.sort_values(["period", "unit"])
    peer = PEERS[estimator](data)
    assert_allclose(fit.fittedvalues, peer.predict(data), rtol=1e-6)
    assert_allclose(fit.predict(DATA[:9]), peer.predict(DATA[:9]), rtol=1e-6)
    assert_allclose(fit.resid + fit.fittedvalues, peer.model.endog, atol=1e-9)
    if estimator in ("poisson", "logit"):
        assert_allclose(
            fit.rate_ratios().iloc[:, 1:3],
            np.exp(fit.conf_int())[-len(fit.rate_ratios()) :],
        )
    else:
        with pytest.raises(ObstatError, match="no log ratios"):
            fit.rate_ratios()


@each_function
def test_several_quantiles_predict_a_column_each(function):
    def fit(q):
        return quietly(function, "y ~ x", DATA, statistic="quantile", q=q, rng=0)

    both = fit([0.25, 0.75])
    for place, q in enumerate([0.25, 0.75]):
        assert_allclose(both.predict(DATA[:5]).iloc[:, place], fit(q).predict(DATA[:5]))
        assert_allclose(both.resid.iloc[:, place], fit(q).resid, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"method": "local"}, {"method": "gam"}, {"smooth": "linear"}]
)
def test_a_discontinuitys_predictions_jump_by_its_effect(options):
    fit = quietly(obstat.rdd, "y ~ step", DATA, running="t", **options)
    near = {"t": fit.cutoff + np.array([-1e-7, 1e-7]), "step": [0, 1]}
    assert_allclose(np.diff(fit.predict(near)), fit.params["step"], atol=1e-5)
    seen = fit.fittedvalues.dropna().index
    assert len(seen) > 20
    assert_allclose((fit.resid + fit.fittedvalues)[seen], DATA.y[seen])


@each_dependence
def test_groups_predict_their_own_rows(dependence):
    data = DATA.assign(g=np.where(DATA.unit % 2, "odd", "even"))
    fit = call("weighted least squares", dependence, data, by="g")
    peer = smf.wls("y ~ x * g", data, weights=data.w).fit()
    assert_allclose(fit.predict(data), peer.fittedvalues)
    assert_allclose(np.sort(fit.fittedvalues), np.sort(peer.fittedvalues))


@pytest.mark.parametrize("dependence", [d for d in DEPENDENCES if "resampled" not in d])
@pytest.mark.parametrize("estimator", ["mean", "quantile", "poisson"])
def test_a_group_is_its_own_call(estimator, dependence):
    data = DATA.assign(g=np.where(DATA.unit % 2, "odd", "even"))
    group = call(estimator, dependence, data, by="g").groups["odd"]
    assert_same(group, call(estimator, dependence, data[data.g == "odd"]))


@each_function
class TestAwkwardGroups:
    data = DATA.assign(g=np.where(DATA.unit < 6, "a", "b"), now=0)

    def test_a_group_lacks_a_level(self, function):
        data = self.data.query("g == 'a' or f != 'p'")
        fit = quietly(function, "y ~ x + f", data, by="g", rng=0)
        peer = smf.ols("y ~ x + f", data[data.g == "b"]).fit()
        assert_allclose(fit.groups["b"].params[peer.params.index], peer.params)
        assert len(fit.groups["a"].params) == len(peer.params) + 1

    def test_units_are_nested_in_groups(self, function):
        options = {"by": "g", "series": "unit", "rng": 0}
        fit = quietly(function, "y ~ x + C(unit)", self.data, **options)
        peer = smf.ols("y ~ x + C(unit)", self.data[self.data.g == "b"]).fit()
        assert_allclose(fit.groups["b"].params["x"], peer.params["x"])

    def test_a_constant_group_is_explained(self, function):
        data = self.data.assign(y=DATA.y.where(DATA.unit < 6, 5))
        fit = quietly(function, "y ~ 1", data, by="g", rng=0)
        assert_allclose(fit.conf_int().iloc[1], 5)
        assert "constant" in " ".join(fit.notes)

    def test_the_groups_share_a_single_time(self, function):
        fit = quietly(function, "y ~ 1", self.data, by="g", time="now", rng=0)
        assert np.isfinite(numbers(fit.differences())).all()
        assert len(fit.best().candidates) >= 1


@each_function
def test_time_pairs_the_groups(function, rng):
    common = rng.normal(size=200)
    gaps = 0.1 + 0.05 * rng.normal(size=200)
    data = pd.DataFrame(
        {"y": np.r_[common, common + gaps], "t": np.tile(range(200), 2)}
    )
    data["g"] = np.repeat(["a", "b"], 200)
    fit = quietly(function, "y ~ 1", data, by="g", time="t", rng=0).differences()
    assert 0.5 < fit.bse.item() / (gaps.std() / 200**0.5) < 2


def test_beta_acts_on_replications():
    plain, pooled = (
        quietly(obstat.ci, "y ~ 1", DATA, series="unit", beta=beta)
        for beta in (None, 0.4)
    )
    assert pooled.df.item() < plain.df.item() / 2


@pytest.mark.parametrize("declared", ["cluster", "strata"])
@pytest.mark.parametrize(
    "option",
    [{"beta": 0.3}, {"method": "OB-II"}, {"batches": 5}, {"series": "third"}],
    ids=lambda option: next(iter(option)),
)
def test_independent_rows_refuse_the_options_of_a_series(declared, option):
    with pytest.raises(ObstatError, match=next(iter(option))):
        obstat.ci("y ~ 1", DATA, **{declared: "unit"}, **option)


def test_a_resample_without_a_terms_only_cluster_fails():
    data = DATA.assign(treated=1 * ((DATA.unit == 0) & (DATA.period > 14)))
    options = {"cluster": "unit", "n_resamples": 2000, "rng": 0}
    fit = quietly(obstat.bootstrap, "y ~ treated | unit + period", data, **options)
    lost = (11 / 12) ** 12
    error = (lost * (1 - lost) / 2000) ** 0.5  # of Monte Carlo
    assert abs(fit.n_failed / 2000 - lost) < 4 * error


def test_a_named_interval_keeps_the_replicates_spread():
    options = {"cluster": "unit", "n_resamples": 499, "rng": 0}
    named = quietly(obstat.bootstrap, "y ~ x", DATA, interval="percentile", **options)
    assert_allclose(named.bse, np.std(np.asarray(named.replicates), axis=0, ddof=1))
    assert named.cov_type == "bootstrap"
    assert obstat.bootstrap("y ~ x", DATA, **options).cov_type == "cluster"


def test_grunfelds_year_may_have_any_name():
    firms = grunfeld.load_pandas().data
    formula = "invest ~ value + capital | firm + {}"
    fits = [
        quietly(obstat.ci, formula.format(name), firms.rename(columns={"year": name}))
        for name in ("year", "k")
    ]
    assert_same(*fits)


def test_groups_whose_labels_print_alike_are_told_apart():
    data = DATA.assign(g=[1] * 180 + ["1"] * 180)
    tests = [
        quietly(obstat.ci, "y ~ 1", rows, by="g").difference_test()
        for rows in (data, data.assign(g=data.t // 180))
    ]
    assert_allclose(tests[0].pvalue, tests[1].pvalue)


def test_weights_that_are_all_zero_are_refused():
    with pytest.raises(ObstatError, match="`w` is 0 in every row"):
        obstat.rdd("y ~ step", DATA.assign(w=0.0), running="t", weights="w")
