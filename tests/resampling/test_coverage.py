"""Simulated coverage. `assert_rate` allows 3.5 Monte Carlo standard errors."""

import numpy as np
import pytest

import obstat
from tests import naive

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def holds(ends, truth=0.0):
    low, high = ends.to_numpy()[-1]
    return low <= truth <= high


@pytest.mark.study
def test_the_default_block_interval_covers_where_the_percentile_does_not(rng):
    """AR(1) 0.9 with 1,000 rows; 1,500 runs give a rate to 0.006, and 0.008."""
    default, percentile = [], []
    for _ in range(1500):
        fit = obstat.bootstrap(
            naive.ar1(rng, 1000, 0.9), scheme="stationary", n_resamples=199, rng=rng
        )
        default.append(holds(fit.conf_int()))
        percentile.append(holds(fit.conf_int(interval="percentile")))
    assert np.mean(default) >= 0.92 > np.mean(percentile)


@pytest.mark.parametrize(
    ("options", "level"),
    [
        (
            {
                "interval": "studentized",
                "n_resamples": 9,
                "alpha": 0.15,
                "alternative": "less",
            },
            0.9,
        ),
        ({"interval": "cheap", "n_resamples": 1, "alpha": 0.2}, 0.8),
    ],
)
def test_a_few_resamples_attain_their_level(options, level, rng):
    """1,200 runs give a rate to 0.009, and 0.012."""
    fits = (
        obstat.bootstrap(rng.normal(size=80), rng=rng, **options) for _ in range(1200)
    )
    naive.assert_rate([holds(fit.conf_int()) for fit in fits], level)
