"""Draws in the shapes that samplers give them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive


def chains(rng, shape, phi=0.8):
    """Return stationary AR(1) chains by draws by the rest."""
    noise = rng.normal(size=shape)
    noise[:, 0] /= (1 - phi**2) ** 0.5
    return lfilter([1], [1, -phi], noise, axis=1)


X = chains(np.random.default_rng(1), (4, 600, 2))


def assert_as_expected(fit, columns=slice(None)):
    expected = obstat.lrvar(X[..., columns])
    assert fit.n_chains == 4
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse])


@pytest.mark.parametrize(
    ("order", "axis"), [((0, 1, 2), 0), ((1, 0, 2), 1), ((1, 2, 0), 2), ((1, 2, 0), -1)]
)
def test_chain_axis_and_named_dimensions(order, axis):
    moved = X.transpose(order)
    assert_as_expected(obstat.lrvar(moved, chain_axis=axis))
    assert_as_expected(obstat.lrvar({"theta": moved}, chain_axis=axis))
    named = xr.DataArray(
        moved, dims=np.array(["chain", "draw", "k"])[[*order]].tolist()
    )
    for data in (named, {"a": named}, named.to_dataset(name="a")):
        assert_as_expected(obstat.lrvar(data))
    with pytest.raises(ObstatError, match="their names tell"):
        obstat.lrvar(named, chain_axis=(axis + 1) % 3)


def test_one_parameter():
    y, first = X[..., 0], slice(1)
    named = xr.DataArray(y.T, dims=["step", "walker"])
    joined = xr.DataArray(y, dims=["chain", "draw"]).stack(sample=("draw", "chain"))
    for data, axis in [
        (y, 0),
        (y.T, 1),
        (list(y), 0),
        (y.T.tolist(), 1),
        (named, "auto"),
        (joined, "auto"),
    ]:
        assert_as_expected(obstat.lrvar(data, chain_axis=axis), first)
    ragged = obstat.lrvar([y[0], y[1, :500]])
    assert (ragged.n_chains, ragged.nobs) == (2, 1100)


def test_draws_first_are_noticed():
    for data in (X.swapaxes(0, 1), list(X.swapaxes(0, 1))):
        with pytest.warns(ObstatWarning, match="600 draws of 4 chains.*chain_axis=1"):
            assert_as_expected(obstat.lrvar(data))


def test_draws_first_are_noticed_through_a_burn_in_or_under_noise(rng):
    start = 50 * 0.98 ** np.arange(2000)[:, None]
    slow = 0.15 * chains(rng, (8, 2000, 1), 0.97) + rng.normal(size=(8, 2000, 1))
    for x in (chains(rng, (8, 2000, 1)) + start, slow):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert obstat.lrvar(x.swapaxes(0, 1)).n_chains == 8
        assert "chain_axis=1" in str(caught[0].message)


def test_stuck_chains_on_the_second_axis_earn_a_warning(rng):
    with pytest.warns(ObstatWarning) as caught:
        obstat.lrvar(rng.normal(size=(1000, 4, 1)) + np.arange(4)[:, None])
    assert "chain_axis=1" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:The draws remember")
def test_many_short_chains_keep_their_reading(rng):
    for phi in (0, 0.5, -0.5, 0.9):
        for _ in range(2):
            x = chains(rng, (300, 20, 3), phi)
            assert obstat.lrvar(x).n_chains == 300
        if phi:
            assert obstat.lrvar({"a": x[..., 0]}).n_chains == 300


@pytest.mark.study
def test_coverage_of_an_ensemble_samplers_array(rng):
    """300 runs give a rate to 0.013."""
    with pytest.warns(ObstatWarning, match="chain_axis=1"):
        fits = [
            obstat.lrvar(chains(rng, (32, 2000, 1), 0.95).swapaxes(0, 1))
            for _ in range(300)
        ]
    naive.assert_rate([fit.conf_int().prod(axis=1).item() < 0 for fit in fits], 0.95)


def test_a_dict_of_draws_by_k_is_not_pooled(rng):
    theta = rng.normal(size=(1000, 8)) + np.arange(8)
    with pytest.warns(ObstatWarning, match="8 separate parameters"):
        fit = obstat.lrvar({"theta": theta})
    assert_allclose(fit.params, theta.mean(axis=0))
    assert_allclose(obstat.lrvar({"theta": theta}, chain_axis=None).bse, fit.bse)
    merged = obstat.lrvar({"mu": theta[:, 0], "theta": theta[:, 1:].reshape(-1, 7, 1)})
    assert merged.params.index[[0, -1]].tolist() == ["mu", "theta[6, 0]"]
    with pytest.warns(ObstatWarning, match="pools the second axis"):
        obstat.lrvar({"theta": theta - np.arange(8)})


def test_a_matrix_with_time_along_its_rows_earns_a_warning(rng):
    x = chains(rng, (20, 200))
    with pytest.warns(ObstatWarning) as caught:
        obstat.lrvar(x)
    assert "chain_axis=0" in str(caught[0].message)
    with pytest.warns(ObstatWarning, match="correlated along each row"):
        obstat.ci(x, method="OB-I")
    named = xr.DataArray(x[:2], dims=["site", "time"])
    assert_allclose(obstat.ci(named, method="OB-I").params, x[:2].mean(axis=1))


def test_too_many_chains_name_the_axis():
    with pytest.raises(ObstatError, match="pass chain_axis=1"):
        obstat.lrvar(np.zeros((10_001, 2, 1)))


def test_a_column_or_a_level_of_chains_is_pointed_out():
    index = pd.MultiIndex.from_product([range(600), range(4)], names=["draw", "chain"])
    long = pd.DataFrame(X.swapaxes(0, 1).reshape(-1, 2), index, ["a", "b"])
    for data in (long, long.reset_index()):
        with pytest.warns(ObstatWarning, match="chain='chain'"):
            obstat.lrvar("a + b ~ 1", data)
        assert_as_expected(obstat.lrvar("a + b ~ 1", data, chain="chain"))


@pytest.mark.parametrize("method", ["obm", "bm", "tukey"])
def test_sampler_and_time_columns_have_no_say(method, rng):
    frames = [
        pd.DataFrame(x, columns=["a", "lp__"]).assign(
            stepsize__=size,
            divergent__=0,
            clock=rng.exponential(size=600).cumsum(),
            t=np.arange(600) // 7,
        )
        for x, size in zip(X, (0.7, 0.8, 0.9, 0.85), strict=True)
    ]
    fit = obstat.lrvar(frames, method=method)
    plain = obstat.lrvar("a + lp__ ~ 1", frames, method=method)
    assert len(fit.params) == 6
    assert fit.diagnose().verdict == plain.diagnose().verdict
    assert {*fit.diagnose().tidy()["term"]} > {"stepsize__", "clock"}
    assert_allclose([*fit.bse[:2], fit.multi_ess], [*plain.bse, plain.multi_ess])
    assert_allclose(fit.quantiles().bse[:6], plain.quantiles().bse)
    assert_allclose(fit.sd().bse[:2], plain.sd().bse)
    assert np.isfinite(fit.bse).all()


def test_a_drifting_parameter_still_counts(rng):
    data = {
        "a": rng.normal(size=2000),
        "b": np.linspace(0, 3, 2000) + rng.normal(size=2000),
    }
    with pytest.warns(ObstatWarning, match="drifts"):
        assert "drift" in obstat.lrvar(data).diagnose().flagged
