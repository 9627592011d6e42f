"""Cells with `counts` give the answer of the rows that they stand for."""

import functools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat import functionals
from tests.core import options
from tests.core.options import assert_same, each_pair, numbers, quietly

CALLS = {
    "mean": ("y + z ~ 1", {}),
    "proportion": ("event ~ 1", {}),
    "weighted mean": ("y ~ 1", {"weights": "w"}),
    "weighted proportion": ("event ~ 1", {"weights": "w"}),
    "quantile": ("y ~ 1", {"statistic": "quantile", "q": 0.9}),
    "several": ("y ~ 1", {"statistic": ["mean", "quantile", "sd"], "q": [0.2, 0.5]}),
    "cvar": ("y ~ 1", {"statistic": "cvar", "q": 0.9}),
    "trimmed mean": ("y ~ 1", {"statistic": "trimmed_mean"}),
    "variance": ("y ~ 1", {"statistic": "var"}),
    "skewness": ("y ~ 1", {"statistic": "skewness"}),
    "kurtosis": ("y ~ 1", {"statistic": "kurtosis"}),
    "sharpe": ("y ~ 1", {"statistic": "sharpe"}),
    "cdf": ("y ~ 1", {"statistic": functionals.CDF([1.0, 2.0])}),
    "ratio": ("y + w ~ 1", {"statistic": "ratio"}),
    "ratio of groups": ("y ~ f", {"statistic": "ratio"}),
    "correlation": ("y + z ~ 1", {"statistic": "correlation"}),
    "spearman": ("y + z ~ 1", {"statistic": "spearman"}),
    "auc": ("event ~ z", {"statistic": "auc"}),
    "mann_whitney": ("y ~ event", {"statistic": "mann_whitney"}),
    "two series": ("y + z ~ 1", {"statistic": "mann_whitney"}),
    "least squares": ("y ~ z + f", {}),
    "weighted least squares": ("y ~ z", {"weights": "w"}),
    "absorbed": ("y ~ z | f", {}),
    "few events": ("rare ~ event", {}),
    "poisson": ("count ~ z", {"exposure": "w"}),
    "logit": ("event ~ z", {"family": "binomial"}),
    "logit of few events": ("rare ~ z", {"family": "binomial"}),
}
each_call = pytest.mark.parametrize("name", CALLS)


@functools.cache
def table():
    """Return simulated cells for more rows than are ever written out unasked."""
    rng = np.random.default_rng(0)
    size = 300
    z = rng.normal(size=size).round(1)
    cells = pd.DataFrame(
        {
            "y": (rng.lognormal(size=size) + z / 2 + 1).round(1),
            "z": z,
            "w": rng.uniform(0.5, 2, size),
            "event": 1 * (z + rng.normal(size=size) > 0.5),
            "count": rng.poisson(np.exp(z / 2)),
            "rare": 1 * (np.arange(size) < 4),
            "f": rng.choice(list("pqr"), size),
            "unit": rng.integers(25, size=size),
            "n": rng.integers(0, 150, size),
        }
    )
    cells.loc[:3, "n"] = [1, 2, 1, 3]
    assert cells.n.sum() > 20_000
    return cells.assign(stratum=cells.unit % 3)


def written_out(cells):
    return cells.loc[cells.index.repeat(cells.n)].reset_index(drop=True)


@each_pair
def test_few_counted_rows_are_exactly_the_rows_written_out(estimator, dependence):
    cells = options.data_of(estimator, dependence)
    cells = cells.assign(n=np.random.default_rng(0).integers(1, 3, len(cells)))
    counted = options.call(estimator, dependence, cells, counts="n")
    rows = options.call(estimator, dependence, written_out(cells))
    assert_same(counted, rows)
    assert counted.nobs == rows.nobs


@each_call
@pytest.mark.parametrize("design", ["rows", "cluster", "strata", "both"])
def test_cells_give_the_jackknife_of_their_rows(name, design):
    formula, own = CALLS[name]
    declared = {"cluster": "unit", "strata": "stratum"}
    declared = {k: v for k, v in declared.items() if design in (k, "both")}
    counted = quietly(obstat.ci, formula, table(), counts="n", **own, **declared)
    rows = written_out(table())
    declared = declared or {"cluster": rows.index}
    expected = quietly(obstat.ci, formula, rows, **own, **declared)
    assert_same(counted, expected, rtol=1e-4)
    assert counted.nobs == len(rows)


@pytest.mark.parametrize("name", ["mean", "ratio", "least squares", "logit", "cvar"])
@pytest.mark.parametrize("interval", ["auto", "percentile", "studentized"])
def test_clusters_of_cells_are_drawn_as_those_of_their_rows(name, interval):
    formula, own = CALLS[name]
    count = 39 if name == "cvar" else 199
    own = own | {
        "cluster": "unit",
        "interval": interval,
        "n_resamples": count,
        "rng": 0,
    }
    counted = quietly(obstat.bootstrap, formula, table(), counts="n", **own)
    rows = quietly(obstat.bootstrap, formula, written_out(table()), **own)
    assert_allclose(counted.replicates, rows.replicates, rtol=1e-6)
    # A tail mean of cells is studentized by inner resamples, and of rows by a kernel.
    if name != "cvar":
        assert_allclose(counted.conf_int(), rows.conf_int(), rtol=1e-3)


@pytest.mark.parametrize(
    "name", ["mean", "several", "spearman", "least squares", "poisson"]
)
@pytest.mark.parametrize(
    "way",
    [
        {},
        {"interval": "bca"},
        {"interval": "studentized", "strata": "f"},
        {"scheme": "bayesian"},
    ],
    ids=str,
)
def test_resamples_of_cells_spread_as_those_of_their_rows(name, way):
    formula, own = CALLS[name]
    if name == "several":
        own = {"statistic": ["mean", "sd"]}
    own = own | {"counts": "n", "rng": 0}
    counted = quietly(obstat.bootstrap, formula, table(), n_resamples=399, **own, **way)
    strata = {"strata": way["strata"]} if "strata" in way else {}
    expected = quietly(obstat.ci, formula, table(), **own, **strata)
    # With 399 resamples, the Monte Carlo error of a width is 5%, and of a spread 3.5%.
    assert_allclose(counted.bse, expected.bse, rtol=0.12)
    widths = (np.ptp(fit.conf_int(), axis=1) for fit in (counted, expected))
    assert_allclose(*widths, rtol=0.17)


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_a_billion_rows_take_the_memory_of_their_histogram(function):
    y = np.arange(1000.0)
    n = np.round(1e9 * stats.gamma(3, scale=60).pdf(y))
    mean = np.average(y, weights=n)
    error = np.sqrt(np.average((y - mean) ** 2, weights=n) / n.sum())
    function("y ~ 1", {"y": y[:9], "n": n[:9]}, counts="n")
    tracemalloc.start()
    fit = function("y ~ 1", {"y": y, "n": n}, counts="n")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    assert fit.nobs == n.sum()
    assert_allclose(fit.conf_int().iloc[0] - mean, [-1.96 * error, 1.96 * error], 1e-3)
    high = function("y ~ 1", {"y": y, "n": n}, counts="n", statistic="quantile", q=0.99)
    expected = np.quantile(y, 0.99, weights=n, method="inverted_cdf")
    assert high.conf_int().iloc[0].tolist() == [expected, expected]


RETENTION = pd.DataFrame(
    {"arm": list("aabb"), "kept": [1, 0, 1, 0], "n": [8502, 36198, 8279, 37210]}
)
TRIALS = pd.DataFrame({"arm": ["a", "b"], "kept": [8502, 8279], "n": [44700, 45489]})


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_four_cells_or_a_row_an_arm_give_newcombes_difference(function):
    from statsmodels.stats.proportion import confint_proportions_2indep

    expected = confint_proportions_2indep(8279, 45489, 8502, 44700)
    for fit in (
        function("kept ~ 1", RETENTION, by="arm", counts="n").differences(),
        function("kept ~ arm", RETENTION, counts="n"),
        function("kept + n ~ 1", TRIALS, statistic="ratio", by="arm").differences(),
    ):
        assert_allclose(fit.conf_int().iloc[-1], expected, atol=3e-5)


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_one_row_an_arm_has_the_errors_of_its_family(function, family):
    fit = function("kept ~ arm", TRIALS, family=family, exposure="n")
    x = [[1, 0], [1, 1]]
    if family == "binomial":
        y = np.column_stack([TRIALS.kept, TRIALS.n - TRIALS.kept])
        peer = sm.GLM(y, x, sm.families.Binomial())
    else:
        peer = sm.GLM(TRIALS.kept, x, sm.families.Poisson(), exposure=TRIALS.n)
    with np.errstate(all="ignore"), pytest.warns(Warning, match="separation"):
        peer = peer.fit()
    assert_allclose(fit.params, peer.params, rtol=1e-8)
    assert_allclose(fit.conf_int(), peer.conf_int(), rtol=1e-3)
    assert fit.nobs == len(fit.fittedvalues) == 2


def test_statsmodels_frequency_weights_are_counts():
    cells = table()[:40].assign(n=lambda cells: cells.n // 10)
    binomial = sm.families.Binomial()
    weighted = functionals.Model(sm.GLM, family=binomial, freq_weights="n")
    plain = functionals.Model(sm.GLM, family=binomial)
    fit = functools.partial(obstat.bootstrap, "event ~ z", n_resamples=99, rng=0)
    rows = quietly(fit, written_out(cells), statistic=plain)
    assert_same(fit(cells, statistic=weighted), rows)


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("formula", ["y ~ z", "y ~ z | f"])
def test_fitted_values_are_those_of_the_cells(formula, scale):
    cells = table().assign(n=lambda cells: (1 + cells.n // 50) * scale)
    fit = obstat.ci(formula, cells, counts="n")
    peer = sm.WLS.from_formula(formula.replace("|", "+"), cells, weights=cells.n).fit()
    pd.testing.assert_series_equal(fit.resid, peer.resid, check_names=False)


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_a_group_of_one_cell_has_exact_limits(function):
    cells = {"arm": list("aab"), "y": [1, 0, 0], "n": [30, 29_970, 30_000]}
    with pytest.warns(obstat.ObstatWarning, match="no events"):
        fit = function("y ~ 1", cells, by="arm", counts="n")
    expected = stats.binomtest(0, 30_000).proportion_ci()
    assert_allclose(fit.conf_int().iloc[1], expected, rtol=1e-6)


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_whole_weights_on_few_rows_point_to_counts(function):
    with pytest.warns(obstat.ObstatWarning, match="180,378.*pass `n` as `counts`"):
        function("kept ~ 1", pd.concat([RETENTION] * 2), weights="n", rng=0)
    with pytest.raises(TypeError, match="obstat calls it `counts`"):
        function("kept ~ 1", RETENTION, freq_weights="n")


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
@pytest.mark.parametrize(
    ("n", "more", "message"),
    [
        ([1, -2, 3], {}, "`n` holds a negative count.*-2"),
        ([1, 2.5, 3], {}, "`n` holds no whole count.*2.5.*`weights`"),
        ([0, 0, 0], {}, "`n` is 0 in every row"),
        ([1, 1e17, 3], {}, "the limit is"),
        ([1, 1e9, 3], {"statistic": np.mean}, "1,000,000,004 rows.*built-in mean"),
        ([1, 1e9, 3], {"series": [1, 1, 2]}, "a series needs.*`cluster`"),
        ([1, 2, 3], {"formula": "y ~ lag(y)"}, "other cells"),
    ],
)
def test_bad_counts_are_refused(function, n, more, message):
    more = {"formula": "y ~ 1"} | more
    with pytest.raises(obstat.ObstatError, match=message):
        function(data={"y": [1.0, 2, 4], "n": n}, counts="n", **more)


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_sorted_cells_under_absorbed_effects_are_no_panel(function):
    fit = function("y ~ z | f", table().sort_values("f"), counts="n")
    assert_same(fit, obstat.ci("y ~ z | f", table(), counts="n"))


def test_a_term_that_summarises_the_cells_earns_a_warning():
    with pytest.warns(obstat.ObstatWarning, match=r"`center\(z\)` takes its centre"):
        obstat.ci("y ~ center(z)", table(), counts="n")


def test_the_share_of_missing_rows_is_counted_too():
    cells = table().assign(y=lambda cells: cells.y.mask(cells.index == 9))
    assert np.isfinite(numbers(obstat.ci("y ~ 1", cells, counts="n"))).all()
    cells.loc[9, "n"] = cells.n.drop(9).sum()
    with pytest.warns(obstat.ObstatWarning, match="50% of the data"):
        obstat.ci("y ~ 1", cells, counts="n")
