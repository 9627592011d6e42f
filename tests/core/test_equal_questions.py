"""Equal questions get equal answers, for every pair of estimator and dependence."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from tests.core import options
from tests.core.options import (
    DEPENDENCES,
    ESTIMATORS,
    assert_same,
    call,
    data_of,
    each_pair,
    fitted,
    numbers,
    quietly,
    simulated,
)

each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)
each_dependence = pytest.mark.parametrize("dependence", DEPENDENCES)
ANALYTIC = [name for name, (call, _) in DEPENDENCES.items() if call is obstat.ci]
# Each of these once told obstat something, or could be mistaken for a keyword.
NAMES = {"t": "score", "period": "firm", "unit": "year", "third": "date", "f": "month"}


@each_pair
def test_a_row_is_its_own_test(estimator, dependence):
    fit = fitted(estimator, dependence)
    for row, own in zip(np.eye(len(fit.params)), numbers(fit), strict=True):
        test = fit.t_test(row)
        assert_allclose(numbers(test)[0], own, rtol=1e-6, atol=1e-9)
        assert test.cov_type == fit.cov_type


@each_pair
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (100, 0), (-2, 5)])
def test_a_rescaling_rescales_the_limits(estimator, dependence, scale, shift):
    fit = fitted(estimator, dependence)
    moved = fit.transform({"moved": lambda p: scale * p.iloc[-1] + shift})
    expected = np.sort(scale * fit.conf_int().iloc[-1].to_numpy() + shift)
    assert_allclose(moved.conf_int().iloc[0], expected, rtol=1e-6)
    assert_allclose(moved.bse.item(), abs(scale) * fit.bse.iloc[-1], rtol=1e-6)


@each_pair
def test_the_printed_numbers_belong_together(estimator, dependence):
    fit = fitted(estimator, dependence)
    assert_allclose(fit.tvalues, fit.params / fit.bse)
    assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    assert fit.df.index.equals(fit.params.index)
    for alpha in (0.05, 0.3):
        low, high = fit.conf_int(alpha).to_numpy().T
        assert ((fit.pvalues < alpha) == ((low > 0) | (high < 0))).all()
    # Skewness, and limits read from 199 resamples, account for the rest.
    students = 2 * stats.t.ppf(0.975, fit.df) * fit.bse
    ratios = np.diff(fit.conf_int()).ravel() / students
    assert ratios.between(0.75, 1.5).all()


@each_pair
def test_renaming_the_columns_changes_nothing(estimator, dependence):
    def renamed(text):
        return re.sub(r"\w+", lambda word: NAMES.get(word[0], word[0]), text)

    declared = DEPENDENCES[dependence][1]
    again = call(
        estimator,
        dependence,
        data_of(estimator, dependence).rename(columns=NAMES),
        renamed(ESTIMATORS[estimator][0]),
        **{k: renamed(v) for k, v in declared.items() if isinstance(v, str)},
    )
    assert_same(again, fitted(estimator, dependence))


@each_pair
def test_relabelling_changes_nothing(estimator, dependence, rng):
    data = data_of(estimator, dependence)
    for name in options.LABELS:
        codes, levels = pd.factorize(data[name])
        data[name] = [f"no. {k}" for k in rng.permutation(len(levels))[codes]]
    assert_same(call(estimator, dependence, data), fitted(estimator, dependence))


@each_estimator
def test_one_series_needs_no_label(estimator):
    data = data_of(estimator, "series").assign(only="a")
    labelled = call(estimator, "series", data, series="only")
    assert_same(labelled, fitted(estimator, "series"))


@each_dependence
@pytest.mark.parametrize("estimator", ["absorbed", "weighted least squares"])
def test_absorbed_effects_are_their_dummies(estimator, dependence):
    absorbed = call(estimator, dependence, formula="y ~ x | f")
    dummies = call(estimator, dependence, formula="y ~ x + C(f)")
    if absorbed.cov_type == "bootstrap":
        # BCa's resamples do not refit absorbed effects, so allow the Monte Carlo error.
        gaps = absorbed.conf_int().loc["x"] - dummies.conf_int().loc["x"]
        assert (gaps.abs() < absorbed.monte_carlo_error().loc["x"].to_numpy()).all()
    else:
        assert_allclose(numbers(absorbed)[0], numbers(dummies)[-1], 1e-6, 1e-9)
    assert_allclose(absorbed.fittedvalues, dummies.fittedvalues)
    new = {"x": [0.0, 1.0], "f": ["r", "p"]}
    assert_allclose(absorbed.predict(new), dummies.predict(new))


@pytest.mark.parametrize("dependence", [d for d in ANALYTIC if d != "series"])
@pytest.mark.parametrize(
    "estimator", ["least squares", "weighted least squares", "absorbed", "poisson"]
)
def test_the_bootstraps_jackknife_is_cis(estimator, dependence):
    formula, own = ESTIMATORS[estimator]
    declared = DEPENDENCES[dependence][1]
    data = simulated(periods=8 if "strata" in declared else 30)
    fits = [
        quietly(function, formula, data, rng=0, **own, **declared)
        for function in (obstat.ci, obstat.bootstrap)
    ]
    assert fits[0].cov_type == fits[1].cov_type
    assert_same(*fits)
    assert_allclose(fits[0].df, fits[1].df)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("declared", [{"cluster": "unit"}, {}])
def test_a_segmented_discontinuity_is_a_regression(family, declared):
    data = simulated().assign(unit=lambda d: d.period % 12, t=lambda d: d.t - 198)
    options = {"family": family, **declared}
    jump = quietly(
        obstat.rdd, "count ~ step", data, running="t", smooth="linear", **options
    )
    fit = quietly(obstat.ci, "count ~ step * t", data, **options)
    assert jump.cov_type == fit.cov_type
    assert_same(jump, fit)


def test_a_stream_is_a_series(rng):
    y = options.naive.ar1(rng, 400, 0.5)
    stream = obstat.Stream()
    stream.update(y)
    assert stream.ci(method="auto").cov_type == obstat.ci(y).cov_type
    assert_same(stream.ci(method="auto"), obstat.ci(y))


def test_strata_give_the_textbook_variance():
    data = simulated(periods=7)
    fit = obstat.ci("y ~ 1", data, strata="third")
    each = data.groupby("third").y
    parts = (each.size() / len(data)) ** 2 * each.var() / each.size()
    assert_allclose(fit.bse.item() ** 2, parts.sum())
    # Satterthwaite's rule, with an unbiased estimate of each squared variance.
    assert_allclose(fit.df.item(), parts.sum() ** 2 / (parts**2 / 29).sum() - 2)


MONTHS = pd.period_range("2001-01", periods=120, freq="M")
CODINGS = {
    "periods": MONTHS,
    "dates": MONTHS.to_timestamp(),
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyymmdd": MONTHS.year * 10_000 + MONTHS.month * 100 + 1,
    "fractions": MONTHS.year + (MONTHS.month - 1) / 12,
}


@pytest.mark.parametrize("coding", CODINGS)
def test_every_coding_of_time_gives_one_answer(coding):
    data = simulated(units=4)
    coded = data.assign(t=CODINGS[coding]).sample(frac=1, random_state=0)
    fits = [quietly(obstat.ci, "y ~ step", rows, time="t") for rows in (data, coded)]
    assert_same(*fits)
    jumps = [quietly(obstat.rdd, "y ~ step", d, running="t") for d in (data, coded)]
    # Months of unequal length bend the trend a little.
    assert_allclose(*(numbers(jump)[:, :4] for jump in jumps), rtol=0.02, atol=0.01)
