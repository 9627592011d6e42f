"""A statsmodels option that runs along the rows follows them, or is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.othermod.betareg import BetaModel

import obstat
from obstat import ObstatError
from obstat.functionals import Custom, Model

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=300), "z": RNG.random(300), "one": 1.0})
DATA["v"] = np.exp(2 * RNG.normal(size=300))
DATA["y"] = DATA.x + np.sqrt(DATA.v) * RNG.normal(size=300)
DATA["n"] = RNG.poisson(np.exp(1 + 0.3 * DATA.x + DATA.z))
DATA["some"] = DATA.n * (RNG.random(300) > DATA.z * 0.7)
DATA["share"] = RNG.beta(2 + 8 * DATA.z, 2 + 8 * DATA.z)
DATA["t"] = RNG.permutation(300)
DRAWS = {"interval": "percentile", "n_resamples": 49, "rng": 0, "alpha": 0.2}


@pytest.mark.parametrize("sigma", ["v", DATA.v, DATA.v.to_numpy(), np.diag(DATA.v)])
def test_variances_follow_their_rows(sigma):
    data = DATA.assign(x=DATA.x.mask(DATA.index == 7), w=1 / DATA.v)
    gls, wls = (
        obstat.bootstrap("y ~ x", data, statistic=model, time="t", **DRAWS)
        for model in (Model(sm.GLS, sigma=sigma), Model(sm.WLS, weights="w"))
    )
    assert_allclose(gls.replicates, wls.replicates)


@pytest.mark.parametrize(
    ("model", "y", "option"),
    [
        (sm.ZeroInflatedPoisson, "some", "exog_infl"),
        (BetaModel, "share", "exog_precision"),
    ],
)
@pytest.mark.parametrize("form", [list, pd.DataFrame, np.array])
def test_so_does_a_second_design_matrix(model, y, option, form):
    def by_hand(rows):
        own = model(rows[y], rows[["one", "x"]], **{option: rows[["one", "z"]]})
        return own.fit(disp=False, method="newton").params.to_numpy()

    given = Model(
        model,
        fit_options={"method": "newton"},
        **{option: form(DATA[["one", "z"]])},
    )
    options = {"method": "OB-I", "beta": 0.6, "batches": 4}
    fit = obstat.ci(f"{y} ~ x", DATA, statistic=given, **options)
    expected = obstat.ci(DATA, statistic=Custom(by_hand, frame=True), **options)
    assert_allclose(fit.conf_int(), expected.conf_int(), rtol=1e-4)


class Tilted(sm.OLS):
    def __init__(self, endog, exog, tilt):
        super().__init__(endog + tilt, exog)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: Model(Tilted, tilt=DATA.z.to_numpy()), "`tilt` .* would stay put"),
        (lambda: Model(sm.GLS, sigma=np.eye(300) + 0.1), "pass its diagonal"),
        (lambda: Model(sm.OLS, weights="v"), "OLS takes no `weights`"),
        (lambda: Model(sm.OLS, exposure="v"), "OLS takes no `exposure`"),
        (lambda: Model(sm.GLM, weights="v"), "GLM takes no `weights`"),
        (lambda: Model(sm.Logit, exposure="v"), "Logit takes no `exposure`"),
        (lambda: Model(sm.MNLogit, offset="z"), "MNLogit takes no `offset`"),
    ],
)
def test_any_other_is_refused(model, message):
    with pytest.raises(ObstatError, match=message):
        obstat.bootstrap("y ~ x", DATA, statistic=model(), **DRAWS)


@pytest.mark.parametrize("model", [sm.Poisson, sm.OLS, sm.WLS, sm.RLM])
@pytest.mark.parametrize("offset", ["z", "2 * z / 2", DATA.z, DATA.z.tolist()])
def test_an_offset_is_the_formulas(model, offset):
    options = {"time": "t", "method": "OB-I", "batches": 3}
    fit = obstat.ci("n ~ x", DATA, statistic=Model(model, offset=offset), **options)
    expected = obstat.ci("n ~ x + offset(z)", DATA, statistic=model, **options)
    assert_allclose(fit.conf_int(), expected.conf_int())
    if model is not sm.RLM:
        new = DATA.assign(offset=DATA.z)
        assert_allclose(fit.predict(new)[DATA.t.argsort()], fit.fittedvalues)
        with pytest.raises(ObstatError, match="lacks 1 column"):
            fit.predict(DATA[["x"]])


def test_least_squares_subtracts_it():
    fit = obstat.ci("n ~ x", DATA, statistic=Model(sm.OLS, offset="z"))
    assert_allclose(fit.params, np.polyfit(DATA.x, DATA.n - DATA.z, 1)[::-1])
