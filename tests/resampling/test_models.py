"""Models that C refits, against their own refits in Python and against statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import signal, special

import obstat
from obstat import ObstatWarning
from obstat.execution.work import Work
from obstat.functionals import ARMA, Estimator, Model
from obstat.functionals.regression.arma import _ARMAAt
from obstat.functionals.regression.glm import GeneralisedLinear
from obstat.functionals.regression.quantile_regression import QuantileRegression

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
MODELS = {
    "logistic": ("won ~ x + z", {"family": "binomial"}),
    "weighted": ("won ~ x", {"family": "binomial", "weights": "size"}),
    "poisson": ("count ~ x + z", {"exposure": "size"}),
    "negbin": ("count ~ x", {"family": "negbin"}),
    "Logit": ("won ~ x + z", {"statistic": sm.Logit}),
    "Poisson": ("count ~ x", {"statistic": Model(sm.Poisson, exposure="size")}),
    "GLM": (
        "won ~ x + offset(z / 9)",
        {"statistic": Model(sm.GLM, family=sm.families.Binomial())},
    ),
    "median": ("y ~ x + z", {"statistic": "median"}),
    "two responses": ("y + z ~ x", {"statistic": "quantile", "q": 0.8}),
    "two levels": (
        "y ~ x",
        {"statistic": "quantile", "q": [0.3, 0.6], "weights": "size"},
    ),
    "ARMA": ("y ~ 1", {"statistic": ARMA(1, 1)}),
}


def simulated(rng, n=600):
    x, noise = signal.lfilter([1, 0.5], [1, -0.5], rng.normal(size=(2, n))) * 0.65
    size = rng.uniform(1, 3, n)
    return pd.DataFrame(
        {
            "x": x + 100,
            "z": rng.normal(size=n),
            "y": 5 + x + noise,
            "size": size,
            "won": 1
            * (special.logit(special.ndtr(noise / (0.65 * (7 / 3) ** 0.5))) < x),
            "count": rng.poisson(size * np.exp(0.5 * x + 0.6 * noise)),
            "g": rng.integers(40, size=n),
        }
    )


def in_python(monkeypatch):
    for kind in (ARMA, _ARMAAt, GeneralisedLinear, Model, QuantileRegression):
        monkeypatch.setattr(kind, "_reduction_at", Estimator._reduction_at)


def no_refits(monkeypatch):
    monkeypatch.setattr(Work, "map", lambda *_: pytest.fail("refitted in Python"))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "design",
    [{}, {"cluster": "g"}, {"strata": "g"}, {"scheme": "stationary", "block_size": 9}],
)
def test_replicates_are_those_of_refits(name, design, rng, monkeypatch):
    (formula, options), data = MODELS[name], simulated(rng)
    options = {**options, **design, "n_resamples": 5, "interval": "cheap", "rng": 1}
    with monkeypatch.context() as patch:
        no_refits(patch)
        quick = obstat.bootstrap(formula, data, **options).replicates
    in_python(monkeypatch)
    slow = obstat.bootstrap(formula, data, **options).replicates
    assert_allclose(
        quick, slow, rtol=1e-6 if name in ("negbin", "ARMA", "GLM") else 1e-7, atol=1e-7
    )


@pytest.mark.parametrize("name", MODELS)
def test_batches_are_those_of_refits(name, rng, monkeypatch):
    (formula, options), data = MODELS[name], simulated(rng)
    options = {**options, "method": "OB-I", "batches": 9}
    with monkeypatch.context() as patch:
        no_refits(patch)
        quick = obstat.ci(formula, data, **options).batch_estimates()
    in_python(monkeypatch)
    assert_allclose(
        quick,
        obstat.ci(formula, data, **options).batch_estimates(),
        rtol=1e-6,
        atol=1e-6,
    )


@pytest.mark.parametrize("name", ["logistic", "negbin", "Poisson", "median", "ARMA"])
def test_no_interval_needs_a_refit(name, rng, monkeypatch):
    (formula, options), data = MODELS[name], simulated(rng)
    no_refits(monkeypatch)
    for more in (
        {},
        {"interval": "bca"},
        {"scheme": "circular"},
        {"scheme": "bayesian"},
    ):
        fit = obstat.bootstrap(formula, data, n_resamples=199, rng=0, **options, **more)
        widths = fit.conf_int().diff(axis=1)[1] / fit.bse
        assert widths.between(3, 6).all()
    assert (obstat.ci(formula, data, **options).bse > 0).all()


def test_a_resample_is_statsmodels_fit_to_its_rows(rng):
    data, options = simulated(rng), {"n_resamples": 3, "interval": "cheap", "rng": 0}
    rows = obstat.bootstrap(np.arange(len(data)), statistic=lambda v: v, **options)
    fit = obstat.bootstrap("won ~ x + z", data, family="binomial", **options)
    for places, found in zip(
        rows.replicates.to_numpy(int), fit.replicates.to_numpy(), strict=True
    ):
        assert_allclose(
            found,
            smf.logit("won ~ x + z", data.iloc[places]).fit(disp=0).params,
            atol=1e-7,
        )


@pytest.mark.parametrize("name", ["logistic", "negbin", "ARMA"])
def test_the_influence_gives_the_jackknifes_acceleration(name, rng, monkeypatch):
    (formula, options), data = MODELS[name], simulated(rng, 200)
    options = {**options, "n_resamples": 39, "interval": "bca", "rng": 0}
    quick = obstat.bootstrap(formula, data, **options)._confidence.boot.influence
    in_python(monkeypatch)
    slow = obstat.bootstrap(formula, data, **options)._confidence.boot.influence
    quick, slow = np.sort(quick, axis=0), np.sort(slow, axis=0)
    assert (
        np.linalg.norm(quick - slow, axis=0) < 0.15 * np.linalg.norm(slow, axis=0)
    ).all()


@pytest.mark.parametrize("options", [{"family": "binomial"}, {"statistic": sm.Logit}])
def test_separation_is_counted_as_by_refits(options, rng, monkeypatch):
    data = {"x": np.arange(24.0), "won": np.r_[[0] * 10, 1, 0, 1, 0, [1] * 10]}
    options = {
        **options,
        "n_resamples": 39,
        "interval": "percentile",
        "max_failed": 0.9,
        "rng": 0,
        "alpha": 0.4,
    }
    with pytest.warns(ObstatWarning, match="is undefined on"):
        quick = obstat.bootstrap("won ~ x", data, **options)
    in_python(monkeypatch)
    slow = obstat.bootstrap("won ~ x", data, **options)
    assert quick.n_failed == slow.n_failed > 5
    assert quick.notes[0] == slow.notes[0]


@pytest.mark.study
@pytest.mark.parametrize("name", ["logistic", "median", "ARMA"])
def test_the_default_block_bootstrap_covers(name):
    """With 400 runs the Monte Carlo error is 0.011."""
    warnings.simplefilter("ignore")
    (formula, options), hits = MODELS[name], []
    term, truth = ("ar.L1", 0.5) if name == "ARMA" else ("x", 1)
    for rng in np.random.default_rng(0).spawn(400):
        fit = obstat.bootstrap(
            formula,
            simulated(rng),
            scheme="stationary",
            n_resamples=199,
            rng=rng,
            **options,
        )
        low, high = fit.conf_int().loc[term]
        hits.append(low <= truth <= high)
    assert abs(np.mean(hits) - 0.95) < 3 * 0.011
