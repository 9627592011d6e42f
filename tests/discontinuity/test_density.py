"""The density test of Cattaneo, Jansson and Ma."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rdrobust import rdrobust_RDsenate

import obstat
from obstat import ObstatError


def fitted(x, rng, **options):
    return obstat.rdd(
        "y ~ x", {"x": x, "y": rng.normal(size=len(x))}, cutoff=0, **options
    )


# The output of rddensity 3.0: both densities, the difference's error and its t ratio.
@pytest.mark.parametrize(
    ("digits", "expected"),
    [
        (10, [0.021456, 0.0180064, 0.004539, -0.7599917]),
        (0, [0.0222741, 0.0178151, 0.004312, -1.034087]),
    ],
)
def test_it_matches_rddensity(digits, expected, rng):
    margin = rdrobust_RDsenate().dropna(subset="vote").margin.round(digits)
    test = fitted(margin, rng).density_test()
    ours = [*test.params[:2], test.bse["difference"], test.tvalues["difference"]]
    assert_allclose(ours, expected, rtol=0.01)


def test_bunching_is_found_and_drawn(rng):
    x = rng.normal(size=8000)
    fit = fitted(np.where((x > -0.2) & (rng.random(8000) < 0.5), np.abs(x), x), rng)
    assert fit.density_test().tvalues["difference"] > 4
    at, counts = fit.plot_density().collections[0].get_paths()[0].vertices.T
    assert 0 in at
    assert abs(at[counts.argmax()]) < 0.25


def test_days_have_no_density(rng):
    with pytest.raises(ObstatError, match="no density to test"):
        fitted(np.arange(-50, 50), rng).density_test()
