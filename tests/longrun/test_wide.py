"""Posteriors of many parameters."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import obstat
from obstat import ObstatError
from obstat.longrun.reading import parameters
from obstat.longrun.variance import chains
from obstat.longrun.variance.estimators import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def draws(rng, shape, phi=0.5):
    return lfilter([1], [1, -phi], rng.normal(size=shape), axis=1)


@pytest.fixture
def by_column(monkeypatch):
    """Return lrvar as it is for a few columns, with the whole matrix."""

    def lrvar(*arguments, **options):
        with monkeypatch.context() as patch:
            for module in (chains, parameters):
                patch.setattr(module, "NARROW", 10**9)
            return obstat.lrvar(*arguments, **options)

    return lrvar


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("length", "options"),
    [(300, {}), (9000, {"batch_size": 40, "lugsail": True}), (301, {"weights": True})],
)
def test_the_numbers_are_those_of_the_whole_matrix(
    length, options, method, by_column, rng
):
    x = draws(rng, (3, length, 140 if length < 9000 else 120))
    x[..., 3], x[..., 4], x[..., 5] = 7, x[..., 0] - x[..., 1], np.arange(length)
    x[..., 6] = 1e9 + x[..., 6]
    if "weights" in options:
        options = {"weights": rng.integers(4, size=x.shape[:2])}
    fit, whole = (f(x, method=method, **options) for f in (obstat.lrvar, by_column))
    assert (fit.method, fit.lugsail, fit.df) == (whole.method, whole.lugsail, whole.df)
    for get in (
        lambda r: r.conf_int(simultaneous=True),
        lambda r: r.ess,
        lambda r: r.t_test("y0 - 2 * y100, y3 + y7").cov_params(),
        lambda r: r.transform("y0 / y6").conf_int(),
        lambda r: r.ellipse(["y9", "y2"]),
        lambda r: [r.multi_ess, r.ess_needed()],
    ):
        assert_allclose(get(fit), get(whole), rtol=1e-5)
    assert_allclose(fit.sigma2, whole.sigma2, rtol=1e-5, atol=1e-5)


def test_a_slow_component_sets_the_batch_size_of_long_chains(by_column, rng):
    x = rng.normal(size=(1, 70_000, 65))
    x[..., 9] += draws(rng, (1, 70_000), 0.995) / 40
    assert obstat.lrvar(x).batch_size == by_column(x).batch_size > 500


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_tables_are_read_as_narrow_ones_are(library, by_column, rng):
    data = pd.DataFrame(rng.normal(size=(400, 80))).add_prefix("x ")
    data = data.assign(c=np.arange(400) % 2, t=rng.permutation(400), k=data["x 0"] > 0)
    data.iloc[[5, 9], 30], data.iloc[[9, 200], 70] = np.nan, np.nan
    data["last"], options = 1.5, {"chain": "c", "time": "t", "burn_in": 0.1}
    before = data.copy()
    fit, whole = (f(library(data), **options) for f in (obstat.lrvar, by_column))
    pd.testing.assert_frame_equal(fit.describe(), whole.describe())
    pd.testing.assert_frame_equal(data, before)
    assert "Dropped 3 of 400 rows" in fit.notes[0]
    assert_allclose(obstat.lrvar(". ~ 1", data, **options).bse, fit.bse)
    data.iloc[7, 50] = np.inf
    with pytest.raises(ObstatError, match=r"`x 50` holds an infinity"):
        obstat.lrvar(library(data), **options)


def test_a_hundred_thousand_parameters(rng):
    x = rng.normal(size=(2, 50, 100_000))
    x[0, :, 77_777] += 5
    tracemalloc.start()
    fit = obstat.lrvar({"theta": x}, batch_size=5)
    text, peak = str(fit), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * x.nbytes
    assert len(text.splitlines()) < 60
    assert "worst 10 of 100,000" in text
    assert text.index("theta[77777]") == text.index("theta[")
    few = obstat.lrvar("`theta[5]` + theta[99999] ~ 1", {"theta": x}, batch_size=5)
    assert_allclose(fit.describe().loc[few.params.index], few.describe())
    assert_allclose(*(r.transform("theta[5] - theta[99999]").bse for r in (fit, few)))
    assert np.isnan(fit.glance().multi_ess.item())
    for ask in (
        fit.cov_params,
        fit.wald_test,
        lambda: fit.sigma2,
        lambda: fit.multi_ess,
    ):
        with pytest.raises(
            ObstatError, match="100,000 parameters, and the limit is 2,000"
        ):
            ask()
    found = fit.diagnose()
    assert "theta[77777]" in found.verdict
    assert len(str(found).splitlines()) < 150


def test_wide_intervals_cover_and_so_do_their_contrasts(rng):
    """The 4,000 independent columns give a rate to 0.004."""
    x = draws(rng, (4, 600, 4000), 0.8)[:, 100:]
    fit = pickle.loads(pickle.dumps(obstat.lrvar(x)))
    assert fit.lugsail
    for result, truth in [(fit, 0), (fit.sd(), 0.36**-0.5), (fit.quantiles(0.5), 0)]:
        assert 0.935 < ((result.conf_int() - truth).prod(axis=1) < 0).mean() < 0.97
    assert_allclose(fit.t_test("y5").bse, fit.bse["y5"])
