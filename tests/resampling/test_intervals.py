"""The six intervals against their definitions, SciPy and arch."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arch import bootstrap as arch
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive
from tests.naive import INTERVALS

SKEWED = np.random.default_rng(0).lognormal(size=60)
SERIES = naive.ar1(np.random.default_rng(1), 400, 0.6)


def regression(n=200):
    rng = np.random.default_rng(2)
    a = rng.normal(size=n)
    b = 0.8 * a + 0.6 * rng.normal(size=n)
    return pd.DataFrame(
        {"a": a, "b": b, "y": 0.2 * a + rng.normal(size=n) * (1 + a * a) ** 0.5}
    )


def test_definitions():
    options = {"n_resamples": 199, "rng": 3}
    fit = obstat.bootstrap(SKEWED, **options)
    resamples = SKEWED[np.array(naive.rows_drawn(60, **options))]
    means, t, z = resamples.mean(axis=1), SKEWED.mean(), stats.norm.ppf([0.025, 0.975])
    ordered = np.sort(means)
    ratios = np.sort((means - t) / stats.sem(resamples, axis=1))
    z0, a = stats.norm.ppf(np.mean(means < t)), stats.skew(SKEWED) / (6 * 60**0.5)
    low, high = stats.norm.cdf(z0 + (z0 + z) / (1 - a * (z0 + z)))
    expected = {
        "percentile": ordered[[4, -5]],
        "basic": 2 * t - ordered[[-5, 4]],
        "normal": t + z * means.std(ddof=1),
        "cheap": t
        + stats.t.ppf([0.025, 0.975], 199) * np.mean((means - t) ** 2) ** 0.5,
        "studentized": t - ratios[[-5, 4]] * stats.sem(SKEWED),
        "bca": ordered[[int(200 * low) - 1, -int(200 * (1 - high))]],
    }
    for interval, ends in expected.items():
        assert_allclose(fit.conf_int(interval=interval).iloc[0], ends, rtol=1e-8)
        alone = obstat.bootstrap(SKEWED, interval=interval, **options)
        assert_allclose(alone.conf_int().iloc[0], ends, rtol=1e-8)
    assert_allclose(fit.bias.item(), means.mean() - t)
    assert_allclose(alone.bse.item(), means.std(ddof=1))
    assert_allclose(fit.bse.item(), stats.sem(SKEWED))
    assert fit.interval == "auto"


def test_blocks_are_studentized_by_batch_means():
    options = {"n_resamples": 39, "rng": 3, "scheme": "moving", "block_size": 13}

    def error(y):
        return stats.sem(y.reshape(10, 40).mean(axis=1))

    t = SERIES.mean()
    ratios = [
        (SERIES[r].mean() - t) / error(SERIES[r])
        for r in naive.rows_drawn(400, **options)
    ]
    expected = t - np.array([max(ratios), min(ratios)]) * error(SERIES)
    for statistic in ("mean", np.mean):
        fit = obstat.bootstrap(SERIES, statistic=statistic, **options)
        assert fit.interval == "studentized"
        assert_allclose(fit.conf_int().iloc[0], expected, rtol=1e-8)


def assert_within_monte_carlo_error(fit, ends):
    """Both sides have that error, and 4 of their difference's is the limit."""
    gaps = np.abs(fit.conf_int().to_numpy() - np.transpose(ends))
    assert (gaps < 4 * 2**0.5 * fit.monte_carlo_error().to_numpy()).all(), gaps


@pytest.mark.parametrize("interval", ["percentile", "basic", "bca"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("mean", np.mean), ("skewness", stats.skew), (np.std, np.std)],
)
def test_agrees_with_scipy(ours, theirs, interval):
    fit = obstat.bootstrap(SKEWED, statistic=ours, interval=interval, rng=0)
    peer = stats.bootstrap((SKEWED,), theirs, method=interval, random_state=0)
    assert_within_monte_carlo_error(fit, peer.confidence_interval)
    assert_allclose(fit.bse, peer.standard_error, rtol=0.04)


@pytest.mark.parametrize("statistic", ["mean", lambda y, x: np.linalg.lstsq(x, y)[0]])
def test_unequal_strata_agree_with_scipy_on_two_samples(statistic):
    first, second = SKEWED[:15], 3 * SKEWED[15:]
    data = pd.DataFrame({"y": [*first, *second], "g": ["a"] * 15 + ["b"] * 45})
    fit = obstat.bootstrap(
        "y ~ g",
        data.sample(frac=1, random_state=0),
        statistic=statistic,
        strata="g",
        interval="bca",
        rng=0,
    )

    def both(a, b, axis):
        return np.array([a.mean(axis), b.mean(axis) - a.mean(axis)])

    peer = stats.bootstrap((first, second), both, random_state=0)
    assert_within_monte_carlo_error(fit, peer.confidence_interval)


@pytest.mark.parametrize(
    ("scheme", "peer"),
    [
        ("moving", arch.MovingBlockBootstrap),
        ("circular", arch.CircularBlockBootstrap),
        ("stationary", arch.StationaryBootstrap),
    ],
)
def test_blocks_agree_with_arch(scheme, peer):
    source = peer(12, SERIES, seed=0)
    for interval, method in [
        ("percentile", "percentile"),
        ("basic", "basic"),
        ("normal", "norm"),
    ]:
        fit = obstat.bootstrap(
            SERIES,
            scheme=scheme,
            block_size=12,
            interval=interval,
            n_resamples=3999,
            rng=0,
        )
        assert_within_monte_carlo_error(
            fit, source.conf_int(np.mean, 3999, method, reuse=interval != "percentile")
        )


def test_studentized_agrees_with_arch():
    fit = obstat.bootstrap(SKEWED, interval="studentized", rng=0)
    ends = arch.IIDBootstrap(SKEWED, seed=0).conf_int(
        np.mean, 9999, "studentized", std_err_func=lambda _, y: y.std() / 60**0.5
    )
    assert_within_monte_carlo_error(fit, ends)


@pytest.mark.parametrize("n", [60, 1000, 20_000])
@pytest.mark.parametrize("phi", [-0.5, 0, 0.6, 0.9, 0.99])
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_block_length_is_archs(n, phi, rng):
    for _ in range(5):
        y = naive.ar1(rng, n, phi)
        stationary, circular = arch.optimal_block_length(y).iloc[0]
        for scheme, size in [
            ("stationary", max(stationary, 1)),
            ("circular", np.ceil(circular)),
        ]:
            fit = obstat.bootstrap(y, scheme=scheme, interval="cheap", n_resamples=1)
            assert_allclose(fit.block_size, size, rtol=1e-8)


@pytest.mark.parametrize("interval", INTERVALS)
def test_monte_carlo_error_is_the_spread_over_seeds(interval):
    fits = [
        obstat.bootstrap(SKEWED, interval=interval, n_resamples=1999, rng=s)
        for s in range(200)
    ]
    spread = np.std([fit.conf_int().iloc[0] for fit in fits], axis=0)
    reported = np.mean([fit.monte_carlo_error().iloc[0] for fit in fits], axis=0)
    assert_allclose(reported, spread, rtol=0.2)  # 200 seeds give the spread to 5%


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("interval", [*INTERVALS, "auto"])
@pytest.mark.filterwarnings("ignore:`alpha` is one less")
def test_p_value_is_below_alpha_exactly_when_zero_is_left_out(interval, alternative):
    rng = np.random.default_rng(0)
    # Whole numbers put many replicates at exactly zero.
    data = np.c_[
        rng.poisson(1, (30, 8)) - 1, rng.exponential(size=(30, 8)) - 1, np.zeros(30)
    ]
    fit = obstat.bootstrap(
        data, interval=interval, alternative=alternative, n_resamples=199, rng=0
    )
    p = fit.pvalues.to_numpy()
    edges = (
        [*p, *np.nextafter(p, 1)] if interval not in ("normal", "cheap", "auto") else []
    )
    for alpha in [*edges, *np.arange(1, 100, 3) / 100]:
        if 0.01 <= alpha < 1:
            low, high = fit.conf_int(alpha).to_numpy().T
            assert_array_equal((low > 0) | (high < 0), p < alpha)


def test_level_attained_and_too_few_resamples():
    options = {"interval": "studentized", "rng": 0}
    fit = obstat.bootstrap(
        SKEWED, n_resamples=9, alpha=0.15, alternative="less", **options
    )
    assert fit.attained_level() == 0.9
    assert "Level attained:                    90%" in str(fit)
    with pytest.raises(ObstatError, match=r"9 resamples .*`n_resamples`=19 or more"):
        fit.conf_int(0.05)
    with pytest.raises(ObstatError, match=r"38 resamples .*=39 or more"):
        obstat.bootstrap(SKEWED, n_resamples=38, **options)
    one = obstat.bootstrap(SKEWED, n_resamples=1, interval="cheap", rng=0)
    half = stats.t.ppf(0.975, 1) * abs(one.bias.item())
    assert_allclose(one.conf_int().iloc[0], SKEWED.mean() + np.array([-half, half]))
    assert "nan" not in str(one)


@pytest.mark.parametrize("interval", INTERVALS)
def test_a_contrast_is_the_bootstrap_of_that_combination(interval):
    data = regression()
    options = {"interval": interval, "n_resamples": 499, "rng": 0}
    contrast = obstat.bootstrap("y ~ a + b", data, **options).t_test("a + b = 0")
    direct = obstat.bootstrap("y ~ a + I(b - a)", data, **options).tidy().iloc[1]
    assert_allclose(
        contrast.tidy().iloc[0, 1:].astype(float), direct[1:].astype(float), rtol=1e-7
    )


@pytest.mark.parametrize("interval", [*INTERVALS, "auto"])
def test_wald_test_agrees_with_the_sandwich(interval):
    data = regression(2000).eval("y = y - 0.15 * a")
    ours = obstat.bootstrap(
        "y ~ a + b", data, interval=interval, n_resamples=2999, rng=0
    ).wald_test()
    peer = smf.ols("y ~ a + b", data).fit(cov_type="HC1").wald_test("a, b", scalar=True)
    assert_allclose(ours.statistic, peer.statistic, rtol=0.1)
    assert_allclose(ours.critical_value(), stats.chi2.isf(0.05, 2), rtol=0.1)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_simultaneous_intervals_hold_that_share_of_the_replicates(alternative):
    fit = obstat.bootstrap(
        "y ~ a + b", regression(), interval="percentile", alternative=alternative, rng=0
    )
    ends = fit.conf_int(simultaneous=True)
    inside = ((fit.replicates > ends[0]) & (fit.replicates < ends[1])).all(axis=1)
    assert 0.95 <= inside.mean() < 0.9505


def test_many_studentized_parameters(rng):
    wide = rng.normal(size=(40, 20))
    options = {"interval": "studentized", "n_resamples": 99, "rng": 0}
    fit = obstat.bootstrap(wide, **options)
    assert_allclose(
        fit.conf_int()[:3], obstat.bootstrap(wide[:, :3], **options).conf_int()
    )
    assert_allclose(fit.t_test("2 * y1").conf_int(), 2 * fit.conf_int()[1:2])
    with pytest.raises(ObstatError, match="another `interval`"):
        fit.t_test("y0 = y1")


@pytest.mark.parametrize(
    "options",
    [
        {"n_resamples": 2999},
        {"statistic": "median", "scheme": "stationary", "n_resamples": 399},
        {"scheme": "wild", "n_resamples": 999},
        {"statistic": lambda y: y.std(), "n_resamples": 99},
    ],
)
def test_any_n_jobs_gives_one_answer(options, rng):
    y = rng.normal(size=5000)
    fits = [
        obstat.bootstrap(y, rng=7, n_jobs=n_jobs, **options) for n_jobs in (1, 2, None)
    ]
    for one, other in itertools.pairwise(fits):
        assert_frame_equal(one.replicates, other.replicates, check_exact=True)
        assert str(one) == str(other)


def test_the_seed_shown_repeats_the_result():
    fit = obstat.bootstrap(SKEWED)
    assert str(obstat.bootstrap(SKEWED, rng=fit.seed)) == str(fit)
    assert not obstat.bootstrap(SKEWED).replicates.equals(fit.replicates)
    assert obstat.bootstrap(SKEWED, rng=np.random.default_rng(0)).seed is None


def test_results_pickle_and_outlive_their_data():
    y = SKEWED.copy()
    fit = obstat.bootstrap(y, interval="basic", rng=0)
    y[:] = 0
    expected = obstat.bootstrap(SKEWED, interval="studentized", rng=0).conf_int()
    for copy in (pickle.loads(pickle.dumps(fit)), fit):
        assert_frame_equal(copy.conf_int(interval="studentized"), expected)
    fit = obstat.bootstrap(SKEWED, statistic=lambda y: y.std(), n_resamples=99, rng=0)
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    with pytest.raises(ObstatError, match="pickled; fit again"):
        copy.conf_int(interval="studentized")


def test_a_fallback_outside_the_summary_is_a_warning():
    fit = obstat.bootstrap(
        [1, 2, 2, 2, 2, 3, 3, 3] * 3, statistic="median", interval="basic", rng=0
    )
    with pytest.warns(ObstatWarning, match="BCa is undefined"):
        ends = fit.conf_int(interval="bca")
    assert_frame_equal(ends, fit.conf_int(interval="percentile"))


def test_plot_shows_the_replicates_and_the_interval():
    fit = obstat.bootstrap("y ~ a", regression(), n_resamples=999, rng=0)
    assert len(fit.plot().figure.axes) == 2
    ax = fit.plot(term="a")
    assert sum(bar.get_height() for bar in ax.containers[0]) == 999
    assert_allclose(
        [line.get_xdata()[0] for line in ax.lines],
        [fit.params["a"], *fit.conf_int().loc["a"]],
    )
    assert obstat.bootstrap([5] * 10).plot().get_xlabel() == "y"
