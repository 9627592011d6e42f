"""A redundant column is dropped with a note, and the rest is the fit without it."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatWarning
from obstat.functionals.regression.basis import Basis, spanning

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "year": np.tile(range(10), 30),
        "male": RNG.integers(0, 2, 300),
        "x": 1e6 + RNG.normal(size=300),
        "y": RNG.poisson(3, 300),
        "w": RNG.random(300),
        "arm": np.repeat(["none", "a", "a", "b", "b"], 60),
        "dose": np.repeat(["zero", "low", "high", "low", "high"], 60),
    }
).eval("female = 1 - male\npost = 1 * (year > 4)")
NOTE = "Dropped 'female' as collinear with earlier terms."


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w"},
        {"family": "poisson"},
        {"statistic": "median"},
        {"statistic": sm.OLS, "cluster": "year"},
        {"cluster": "year"},
        {"by": "post"},
    ],
)
def test_the_dummy_trap(function, options):
    seed = {"rng": 0} | ({"n_resamples": 199} if function is obstat.bootstrap else {})
    fit = function("y ~ male + female + x", DATA, **options, **seed)
    expected = function("y ~ male + x", DATA, **options, **seed)
    pd.testing.assert_frame_equal(fit.conf_int(), expected.conf_int())
    assert f"{NOTE} Any effect of those is part of 'Intercept', 'male'." in fit.notes
    assert_allclose(fit.predict(DATA), expected.predict(DATA))


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
@pytest.mark.parametrize("options", [{}, {"by": "post"}])
def test_on_dask(function, options):
    frame = dd.from_pandas(DATA, 3)
    fit = function("y ~ male + female + x", frame, rng=0, **options)
    assert_allclose(fit.params, obstat.ci("y ~ male + x", DATA, **options).params, 1e-6)
    assert NOTE in fit.notes


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_a_group_of_dask_data_in_which_a_column_is_aliased_is_named(function):
    data = DATA.assign(z=DATA.male * DATA.post + DATA.w * (1 - DATA.post))
    with pytest.warns(ObstatWarning, match="where `post` is 1: 'z' is collinear"):
        fit = function("y ~ male + z", dd.from_pandas(data, 3), by="post")
    assert list(fit.groups) == [0]


def test_a_factor_drops_what_its_fixed_effect_drops():
    absorbed, dummies = (
        obstat.ci(f"y ~ male * post {rest}", DATA, cluster="arm").params
        for rest in ("| year", "+ C(year)")
    )
    assert "post" not in dummies
    assert_allclose(dummies[absorbed.index], absorbed)


def test_empty_cells_have_no_mean_and_no_prediction():
    fit = obstat.bootstrap("y ~ 0 + arm:dose", DATA, rng=0)
    assert_allclose(sorted(fit.params), sorted(DATA.groupby(["arm", "dose"]).y.mean()))
    with pytest.warns(ObstatWarning, match="no estimate for 1 row"):
        predicted = fit.predict({"arm": ["a", "a"], "dose": ["low", "zero"]})
    assert predicted.isna().tolist() == [False, True]


def test_a_group_compares_only_what_it_can_estimate():
    data = DATA.assign(male=DATA.male.where(DATA.post == 0, 1))
    with pytest.warns(ObstatWarning, match="Some terms are collinear there"):
        fit = obstat.ci("y ~ male + w + I(2 * w)", data, by="post")
    alone = obstat.ci("y ~ w", data[data.post == 1])
    assert_allclose(fit.differences().params.size, 1)
    assert_allclose(fit.groups[1].params, alone.params)
    assert_allclose(fit.predict(data)[data.post == 1], alone.fittedvalues)


def test_a_function_is_given_every_column():
    fit = obstat.ci("y ~ male + female", DATA, statistic=lambda y, x: x.shape[1] + y[0])
    assert fit.params.item() == 3 + DATA.y[0]


@given(st.integers(0, 10**6), st.integers(12, 5000), st.integers(1, 5))
def test_the_columns_kept_are_the_first_that_raise_the_rank(seed, rows, rank):
    rng = np.random.default_rng(seed)
    mixes = rng.integers(-1, 2, (rank, 7))
    x = rng.normal(size=(rows, rank)) @ mixes * 10.0 ** rng.integers(-9, 9, 7)
    ranks = [0, *(np.linalg.matrix_rank(mixes[:, : j + 1]) for j in range(7))]
    kept = spanning(x)
    assert kept.tolist() == np.flatnonzero(np.diff(ranks)).tolist()
    if len(kept):
        assert Basis(x[:, kept], "abcdefg").design.shape == (rows, len(kept))
