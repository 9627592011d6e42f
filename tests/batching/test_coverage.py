"""Coverage of simulated truths. Each bound is 3.5 Monte Carlo standard errors."""

import numpy as np
import pytest
from scipy import stats

import obstat
from tests import naive


def covered(rng, runs, rows, truth=0.0, **options):
    # Independent series go in as the columns of one frame, which is quicker.
    fits = [
        obstat.ci(rng.normal(size=(200, rows)).T, **options) for _ in range(runs // 200)
    ]
    low, high = np.concatenate([fit.conf_int() for fit in fits]).T
    return (low <= truth) & (truth <= high)


@pytest.mark.parametrize("method", ["OB-I", "OB-II", "OB-III"])
@pytest.mark.study
def test_iid_normal(rng, method):
    # Standard error 0.0015: the published OB-II values, at 0.936, miss by 9 of them.
    naive.assert_rate(covered(rng, 20_000, 1000, method=method, beta=0.25), 0.95)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "OB-II", "batch_size": 3, "offset": 7},
        {"method": "OB-II", "batches": 7, "alternative": "less"},
        {"method": "OB-I", "beta": 0.8, "offset": 3},
        {"method": "OB-III", "batch_size": 4, "weight": "quadratic"},
        {"method": "OB-III", "beta": 0.5, "prefixes": 3},
        {"method": "OB-III", "weight": np.exp, "batches": 4},
    ],
)
def test_the_law_is_exact_for_short_normal_series(rng, options):
    naive.assert_rate(
        covered(rng, 10_000, 25, **options), 0.95
    )  # standard error 0.0022


@pytest.mark.parametrize("method", ["OB-I", "OB-II", "OB-III"])
@pytest.mark.study
def test_median_and_cvar(rng, method):
    options = {"method": method, "batches": 21}
    if method == "OB-III":
        options["prefixes"] = 4
    # Standard error 0.0069.
    naive.assert_rate(covered(rng, 1000, 2000, statistic="median", **options), 0.95)
    truth = stats.norm.pdf(stats.norm.ppf(0.7)) / 0.3
    hits = covered(rng, 1000, 2000, truth, statistic="cvar", q=0.7, **options)
    naive.assert_rate(hits, 0.95)


@pytest.mark.study
def test_the_published_row_for_cvar_with_a_known_quantile(rng):
    point = stats.norm.ppf(0.7)

    def above(y):
        return (y * (y > point)).sum(axis=0) / (y > point).sum(axis=0)

    fits = [
        obstat.ci(rng.normal(size=(1000, 200)), statistic=above, method="OB-I")
        for _ in range(20)
    ]
    low, high = np.concatenate([fit.conf_int() for fit in fits]).T
    truth = stats.norm.pdf(point) / 0.3
    naive.assert_rate((low <= truth) & (truth <= high), 0.95)  # standard error 0.0034
    # Published to three decimals; the standard error of this mean is 0.0003.
    assert np.mean(high - low) / 2 == pytest.approx(0.070, abs=0.0015)


@pytest.mark.study
def test_a_slope_with_persistent_regressor_and_errors(rng):
    def covers():
        x, noise = naive.ar1(rng, 5000, 0.7), naive.ar1(rng, 5000, 0.7)
        low, high = (
            obstat.ci("y ~ x", {"x": x, "y": 2 * x + noise}, method="OB-I", batches=41)
            .conf_int()
            .loc["x"]
        )
        return low <= 2 <= high

    naive.assert_rate([covers() for _ in range(1500)], 0.95)  # standard error 0.0056
