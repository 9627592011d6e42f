"""What real samplers hand over."""

from pathlib import Path

import cmdstanpy
import emcee
import numpy as np
import pytest
import xarray as xr
from joblib.externals.loky import ProcessPoolExecutor
from numpy.testing import assert_allclose
from scipy import signal

import obstat
from obstat import ObstatError
from tests import naive

# These packages warn of their own future as they load and run.
pytestmark = [
    pytest.mark.filterwarnings(f"ignore::{kind}")
    for kind in ("FutureWarning", "DeprecationWarning", "obstat.ObstatWarning")
]


@pytest.mark.parametrize("package", ["arviz", "arviz_base"])
def test_inference_data_and_the_data_tree(package):
    import arviz

    data = __import__(package).load_arviz_data("centered_eight")
    draws = xr.Dataset(data.posterior.data_vars)
    fit, expected = obstat.lrvar(data), arviz.summary(draws, round_to="none")
    assert "theta[Choate]" in fit.params
    columns = ["mean", "sd", "ess_bulk", "ess_tail", "r_hat"]
    assert_allclose(
        fit.describe().loc[expected.index, columns], expected[columns], 1e-6
    )
    picked = obstat.lrvar("tau + theta ~ 1", data)
    assert list(picked.params.index[:3]) == ["tau", "theta[Choate]", "theta[Deerfield]"]
    assert list(obstat.lrvar(". - theta ~ 1", data).params.index) == ["mu", "tau"]
    one = obstat.lrvar("theta[Choate] + `theta[St. Paul's]` + log(tau) ~ 1", data)
    assert_allclose(
        one.params.iloc[:2], fit.params[["theta[Choate]", "theta[St. Paul's]"]]
    )
    assert obstat.lrvar(data.posterior["theta"]).params.index[0] == "theta[Choate]"
    with pytest.raises(ObstatError, match="no column `sigma`"):
        obstat.lrvar("sigma ~ 1", data)
    with pytest.raises(ObstatError, match="has no posterior"):
        obstat.lrvar(type(data)())


def ensemble(seed, steps):
    """Return emcee's sampler after a run on two independent normals."""
    sampler = emcee.EnsembleSampler(
        16, 2, lambda x: -(x * x).sum(1) / 2, vectorize=True
    )
    sampler.random_state = np.random.RandomState(seed).get_state()
    if steps:
        sampler.run_mcmc(np.random.default_rng(seed).normal(size=(16, 2)), steps)
    return sampler


def test_emcee():
    sampler = ensemble(0, 4100)
    fit, draws = obstat.lrvar(sampler, burn_in=100), sampler.get_chain(discard=100)
    assert (fit.n_chains, fit.nobs) == (16, 64_000)
    for other in (
        obstat.lrvar(draws, chain_axis=1),
        obstat.lrvar(sampler.backend, burn_in=100),
    ):
        assert_allclose(fit.describe(), other.describe())
    assert_allclose(fit.iact, sampler.get_autocorr_time(discard=100), rtol=0.25)
    named = emcee.EnsembleSampler(
        8, 2, lambda p: -(p["a"] ** 2) - p["b"] ** 2, parameter_names=["a", "b"]
    )
    named.run_mcmc(draws[0, :8], 20)
    assert_allclose(
        obstat.lrvar("b ~ 1", named).params, named.get_chain()[..., 1].mean()
    )
    with pytest.raises(ObstatError, match="run the sampler first"):
        obstat.lrvar(ensemble(0, 0))


@pytest.mark.study
def test_coverage_on_emcees_walkers_which_are_not_independent():
    """100 runs of two parameters give a rate to 0.015."""
    limits = [obstat.lrvar(ensemble(seed, 1000)).conf_int() for seed in range(100)]
    naive.assert_rate(np.ravel([ends.prod(axis=1) < 0 for ends in limits]), 0.95)


def test_cmdstanpy():
    stan = cmdstanpy.from_csv(
        [str(path) for path in Path(__file__).with_name("stan").glob("*.csv")]
    )
    expected = obstat.lrvar(stan.draws()[..., 7:], chain_axis=1).describe()
    for data in (stan, stan.draws_pd(), stan.draws_xr()):
        fit = obstat.lrvar("mu + tau + z ~ 1", data)
        assert fit.n_chains == 2
        assert_allclose(fit.describe(), expected)
    whole = obstat.lrvar(stan.draws_pd())
    assert {"z[8]", "lp__"} < {*whole.params.index}
    assert "stepsize__" not in whole.diagnose().verdict
    assert obstat.lrvar(stan.draws_pd(), chain_axis=None).n_chains == 1


def test_numpyro():
    def check():
        import jax
        import numpyro
        from numpyro.infer import MCMC, NUTS

        def model():
            mu = numpyro.sample("mu", numpyro.distributions.Normal())
            numpyro.sample("beta", numpyro.distributions.Normal(mu).expand([2, 3]))

        options = {"num_chains": 2, "chain_method": "vectorized", "progress_bar": False}
        run = MCMC(NUTS(model), num_warmup=50, num_samples=100, **options)
        with pytest.raises(ObstatError, match="run the sampler first"):
            obstat.lrvar(run)
        run.run(jax.random.key(0))
        draws = run.get_samples(group_by_chain=True)
        for data in (run, draws):
            fit = obstat.lrvar(data)
            assert (fit.n_chains, len(fit.params)) == (2, 7)
            assert_allclose(
                fit.params["beta[1, 2]"], draws["beta"][..., 1, 2].mean(), 1e-4
            )
        assert obstat.lrvar("mu ~ 1", run.get_samples()).nobs == 200

    # A process that has run JAX cannot fork safely, and later tests do fork.
    with ProcessPoolExecutor(1) as apart:
        apart.submit(check).result()


@pytest.mark.parametrize("count", [8000, 4000])
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_draws_that_extract_has_shuffled_are_put_back_in_order(count, rng):
    import arviz

    x = signal.lfilter([1], [1, -0.95], rng.normal(size=(4, 2000)), axis=1)
    shuffled = arviz.extract(arviz.from_dict({"mu": x}), num_samples=count, rng=0)
    shuffled = shuffled["mu"] if hasattr(shuffled, "data_vars") else shuffled
    kept = shuffled.to_series().sort_index()
    expected = obstat.lrvar(
        [kept[chain].to_numpy() for chain in range(4)], chain_axis=0
    )
    for fit in (
        obstat.lrvar(shuffled),
        obstat.lrvar(shuffled.to_dataset()),
        obstat.lrvar(shuffled.to_series().to_frame(), chain="chain"),
    ):
        assert fit.n_chains == 4
        assert fit.ess.item() == pytest.approx(expected.ess.item())
    # That of four chains of 2,000 draws is 8,000 * 0.05 / 1.95 = 205.
    assert 120 < expected.ess.item() < 350
    with pytest.warns(obstat.ObstatWarning, match="series='chain'"):
        obstat.ci(shuffled)
