"""The core's intervals cover simulated truths, through each function that uses them."""

import numpy as np
import pandas as pd
import pytest

import obstat
from tests import naive
from tests.core.options import quietly

pytestmark = pytest.mark.study


def rate(draw, fit, term, runs):
    """Return the share of intervals that hold 0, and its Monte Carlo error at 0.95."""
    rng = np.random.default_rng(0)
    limits = np.array([fit(draw(rng)).conf_int().loc[term] for _ in range(runs)])
    return np.mean(limits.prod(axis=1) < 0), (0.95 * 0.05 / runs) ** 0.5


def test_a_segmented_discontinuity_on_twelve_unequal_clusters():
    labels = np.repeat(np.arange(12), [120, 80, 40, 30, *[10] * 8])

    def draw(rng):
        x = rng.normal(size=12)[labels] + rng.normal(size=len(labels))
        slopes = rng.normal(size=12)[labels]
        y = slopes * (x >= 0) + rng.normal(size=12)[labels] + rng.normal(size=len(x))
        return pd.DataFrame({"x": x, "on": 1 * (x >= 0), "y": y, "g": labels})

    def fit(data):
        options = {"running": "x", "cutoff": 0, "smooth": "linear", "cluster": "g"}
        return quietly(obstat.rdd, "y ~ on", data, **options)

    covered, error = rate(draw, fit, "on", 1000)
    assert abs(covered - 0.95) < 3 * error


def test_three_replications_whose_levels_differ_a_little():
    """So few cannot reach 0.95. Switching on an F test at 5% gives under 0.88."""

    def draw(rng):
        return naive.stacked(
            [
                0.2 * rng.normal() + obstat.datasets.ar1(300, 0.7, rng=rng).y
                for _ in "abc"
            ]
        )

    def fit(data):
        return quietly(obstat.ci, "y ~ 1", data, series="id")

    covered, error = rate(draw, fit, "y", 2000)
    assert covered > 0.88 + 3 * error


def two_events(rng):
    return {"y": 1 * (rng.permutation(200) < 2), "x": rng.normal(size=200)}


def rare_outcome(rng):
    return {"y": 1 * (rng.random(1500) < 0.004), "x": 1 * (np.arange(1500) < 200)}


def noisy_shocks(rng):
    x = (rng.permutation(200) < 12) * rng.exponential(size=200)
    return {"x": x, "y": rng.normal(0, 1 + x)}


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (two_events, {"family": "poisson", "cluster": np.arange(200)}),
        (rare_outcome, {"cluster": np.arange(1500) % 100}),
        (noisy_shocks, {}),
    ],
)
def test_a_slope_that_rests_on_few_events_or_rows(draw, options):
    def fit(data):
        return quietly(obstat.ci, "y ~ x", data, **options)

    covered, error = rate(draw, fit, "x", 500)
    assert covered > 0.95 - 3 * error
