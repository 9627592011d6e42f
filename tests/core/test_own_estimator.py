"""A user's estimator with scores takes every kind of dependence."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError
from obstat.functionals import Estimate, MEstimator
from tests.core.options import DEPENDENCES, call, numbers, quietly, simulated

DATA = simulated()


class Ols(MEstimator):
    def estimate(self, sample, start=None):
        return Estimate(sample.x_names, np.linalg.lstsq(sample.x, sample.y[0])[0])

    def scores(self, sample, params):
        return sample.x * (sample.y[0] - sample.x @ params)[:, None]

    def bread(self, sample, params):
        return np.linalg.inv(sample.x.T @ sample.x / len(sample))


class LogMean(MEstimator):
    def estimate(self, sample, start=None):
        return Estimate(("log mean",), np.log([sample.y[0].mean()]))

    def scores(self, sample, params):
        return sample.y[0] - np.exp(params)

    def bread(self, sample, params):
        return np.exp(-params)


@pytest.mark.parametrize(
    "dependence", [d for d in DEPENDENCES if d != "resampled rows"]
)
def test_least_squares_by_hand_is_the_built_in(dependence):
    own = call("least squares", dependence, DATA, statistic=Ols())
    built_in = call("least squares", dependence, DATA)
    assert own.cov_type == built_in.cov_type
    assert_allclose(numbers(own), numbers(built_in), rtol=1e-6, atol=1e-9)


def test_the_sandwich_is_statsmodels_in_a_large_sample():
    data = simulated(units=600, periods=5)
    fit = obstat.ci("y ~ x", data, statistic=Ols(), cluster="unit")
    peer = smf.ols("y ~ x", data).fit(
        cov_type="cluster", cov_kwds={"groups": data.unit}
    )
    assert_allclose(fit.bse, peer.bse, rtol=0.01)


@pytest.mark.parametrize("dependence", ["clusters", "strata", "replications", "panel"])
def test_a_function_of_a_mean_gets_the_delta_method(dependence):
    mean = call("mean", dependence, DATA)
    own = call("mean", dependence, DATA, statistic=LogMean())
    assert_allclose(own.bse, mean.bse / mean.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("scores", lambda values: values.T, r"has the shape \(2, 360\)"),
        ("scores", lambda values: values + 1, "and not to 0"),
        ("bread", lambda values: values * np.nan, "not finite"),
        ("bread", lambda values: "text", "bread"),
    ],
)
def test_wrong_scores_or_bread_are_refused(method, wrong, message):
    def replaced(self, sample, params):
        return wrong(getattr(Ols, method)(self, sample, params))

    statistic = type("Wrong", (Ols,), {method: replaced})()
    with pytest.raises(ObstatError, match=message):
        quietly(obstat.ci, "y ~ x", DATA, statistic=statistic, cluster="unit")
