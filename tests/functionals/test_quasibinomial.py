"""Shares, and counts that vary more than a binomial's."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import obstat

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
QUASI = {"family": "quasibinomial"}


def shares(rng, rows=200):
    x = rng.uniform(-1, 1, rows)
    mean = special.expit(-0.5 + x + 0.6 * (x >= 0))
    share = rng.beta(4 * mean, 4 * (1 - mean))
    n = rng.integers(10, 40, rows)
    data = {"x": x, "on": 1 * (x >= 0), "share": share, "n": n}
    return pd.DataFrame(data).assign(k=rng.binomial(n, share))


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_the_estimates_are_statsmodels(function, rng):
    data = shares(rng)
    family = sm.families.Binomial()
    fit = function("share ~ x", data, weights="n", rng=0, **QUASI)
    peer = smf.glm("share ~ x", data, family=family, var_weights=data.n).fit()
    assert_allclose(fit.params, peer.params, rtol=1e-7)
    assert_allclose(fit.fittedvalues, peer.fittedvalues, rtol=1e-7)
    assert fit.rate_ratios().columns[0] == "odds_ratio"
    counted, plain = (
        function("cbind(k, n - k) ~ x", data, family=name, rng=0)
        for name in ("quasibinomial", "binomial")
    )
    assert_allclose(counted.conf_int(), plain.conf_int())


def test_a_gam_estimates_the_scale(rng):
    options = {"running": "x", "exposure": "n", "method": "gam"}
    data = shares(rng, 600)
    quasi = obstat.rdd("k ~ on", data, **options, **QUASI)
    plain = obstat.rdd("k ~ on", data, family="binomial", **options)
    # A beta-binomial's variance is 1 + (n - 1) / 5 times the binomial's.
    assert quasi.dispersion == pytest.approx(1 + (data.n.mean() - 1) / 5, rel=0.15)
    assert "pass family='quasibinomial'" in " ".join(plain.notes)
    assert "times as much" not in " ".join(quasi.notes)
    assert "odds ratio" in str(quasi.summary())


@pytest.mark.study
@pytest.mark.parametrize(
    "fit",
    [
        lambda data: obstat.ci("share ~ on + x", data, **QUASI),
        lambda data: obstat.rdd("share ~ on", data, running="x", **QUASI),
    ],
)
def test_it_covers(fit, rng):
    limits = np.array([fit(shares(rng)).conf_int().loc["on"] for _ in range(400)])
    # The Monte Carlo error is 0.011.
    assert np.mean((limits[:, 0] < 0.6) & (limits[:, 1] > 0.6)) > 0.95 - 3 * 0.011
