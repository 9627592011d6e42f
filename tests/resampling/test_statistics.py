"""Each statistic on resamples, against its peer on the same rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import obstat
from obstat import functionals as f
from obstat.errors import Notes
from obstat.frames.reading import read_series
from obstat.functionals.lookup import resolve
from tests import naive
from tests.functionals.test_statistics import CASES as ALL
from tests.functionals.test_statistics import DATA, N
from tests.naive import INTERVALS

# The data are a series, whose rows are resampled here only to check the arithmetic.
pytestmark = pytest.mark.filterwarnings("ignore:The rows are taken as independent")

KEEP_NEIGHBOURS = ("autocorrelation", "arma", "ma", "ar")
SLOW = ("minimizers", "kinked")
CASES = {name: case for name, case in ALL.items() if name not in KEEP_NEIGHBOURS} | {
    "mean": ("y + tied ~ 1", "mean", lambda d: d[["y", "tied"]].mean(), 1e-9),
    "medians": (
        "y + tied ~ 1",
        "median",
        lambda d: [naive.quantile(d[c].values, 0.5) for c in ("y", "tied")],
        0,
    ),
    "cvar": ("y ~ 1", f.CVaR(0.913), lambda d: naive.cvar(d.y.values, 0.913), 1e-9),
    "low cvar": (
        "tied ~ 1",
        f.CVaR(0.9, "lower"),
        lambda d: -naive.cvar(-d.tied.values, 0.9),
        1e-9,
    ),
}
DESIGNS = {
    "iid": {},
    "strata": {"strata": DATA.g},
    "clusters": {"cluster": np.random.default_rng(0).integers(90, size=N)},
    "blocks": {"scheme": "stationary", "block_size": 7.5},
}


def prepared(case):
    formula, statistic, *_ = CASES[case]
    functional = resolve(statistic, None)
    options = {"time": None, "missing": "raise", "notes": Notes()}
    return functional.prepare(
        read_series(formula, DATA, needs=functional.needs, **options)
    )


FUSED = [case for case in CASES if (p := prepared(case))[0].reduction(p[1])]


def test_every_closed_form_statistic_has_a_kernel():
    solved = {
        "quantile regression",
        "root",
        "roots",
        "minimizer",
        "optimal value",
        "limited",
    }
    foreign = {"logit", "glm", "scalar", "vector", "columns"}
    assert set(CASES) - set(FUSED) == solved | foreign | set(SLOW)


@pytest.mark.parametrize(
    ("case", "design"),
    [(c, d) for c in CASES for d in DESIGNS if c in FUSED or d == "clusters"],
)
def test_replicates_are_the_peer_on_the_rows_drawn(case, design):
    formula, statistic, peer, tolerance = CASES[case]
    options = {"n_resamples": 3, "rng": 1, **DESIGNS[design]}
    fit = obstat.bootstrap(
        formula, DATA, statistic=statistic, interval="cheap", **options
    )
    expected = [
        np.ravel(peer(DATA.iloc[rows])) for rows in naive.rows_drawn(N, **options)
    ]
    assert_allclose(fit.replicates, np.array(expected, float), tolerance, tolerance)
    assert_allclose(
        fit.params, np.ravel(peer(DATA)).astype(float), tolerance, tolerance
    )


@pytest.mark.parametrize("case", FUSED)
def test_influence_is_the_jackknife(case):
    statistic, sample = prepared(case)
    rows = np.arange(0, N, 13)
    left_out = np.array(
        [statistic.estimate(sample.take(np.arange(N) != i)).value for i in rows]
    )
    influence = statistic.reduction(sample).influence()[rows]
    # Two series in one row are paired with each other too, which is of second order.
    tolerance = 3e-2 if case == "mann-whitney" else 1e-7
    assert_allclose(
        influence[0] - influence,
        left_out - left_out[0],
        atol=tolerance * np.ptp(left_out) + 1e-14,
    )


# At a tie a quantile or a tail mean has no derivative, and so no such error.
@pytest.mark.parametrize("case", [c for c in FUSED if c not in ("medians", "low cvar")])
def test_the_studentizing_error_agrees_with_the_replicates(case):
    formula, statistic, *_ = CASES[case]
    fit = obstat.bootstrap(
        formula,
        DATA,
        statistic=statistic,
        interval="studentized",
        n_resamples=999,
        rng=0,
    )
    # 999 replicates give their spread to 2.2%.
    assert_allclose(fit._intervals.boot.original.errors, fit.bse, rtol=0.12)


@pytest.mark.parametrize("scheme", ["iid", "bayesian", "circular"])
@pytest.mark.parametrize(
    "case", ["mean", "cvar", "least squares", "two groups", "scalar", "vector"]
)
def test_every_interval_under_every_kind_of_scheme(case, scheme):
    formula, statistic, *_ = CASES[case]
    statistic = np.std if case == "scalar" else statistic
    fit = obstat.bootstrap(
        formula,
        DATA[:200],
        statistic=statistic,
        scheme=scheme,
        n_resamples=39,
        alpha=0.2,
        rng=0,
    )
    for interval in INTERVALS:
        width = fit.conf_int(interval=interval) @ [-1, 1]
        # The distance between the 4th and 36th of 39 normal draws is 2.56 +/- 0.39.
        assert (width / fit.bse).between(1.2, 5).all(), interval


def test_bayesian_weights_agree_between_kernels_and_copies():
    options = {"scheme": "bayesian", "n_resamples": 39, "rng": 0, "strata": "g"}
    for formula, name, function in [
        ("y ~ 1", "mean", np.mean),
        ("y ~ 1", "trimmed_mean", lambda y: stats.trim_mean(y, 0.1)),
        ("y ~ x", "mean", lambda y, x: np.linalg.lstsq(x, y)[0]),
    ]:
        exact = obstat.bootstrap(formula, DATA, statistic=name, **options)
        copied = obstat.bootstrap(formula, DATA, statistic=function, **options)
        # Rounding to eighths adds noise of 1 / sqrt(6 * 64) = 0.05 standard errors.
        assert ((exact.replicates - copied.replicates).std() < 0.08 * exact.bse).all()


def test_autocorrelation_keeps_each_row_with_its_neighbours():
    options = {"n_resamples": 3, "rng": 1}
    fit = obstat.bootstrap(
        "x ~ 1", DATA, statistic=f.Autocorrelation([1, 4]), interval="cheap", **options
    )
    assert_allclose(fit.params, sm.tsa.acf(DATA.x, nlags=4)[[1, 4]])
    x = np.append(DATA.x, [DATA.x.mean()] * 4)
    for replicate, rows in zip(
        fit.replicates.values, naive.rows_drawn(N, **options), strict=True
    ):
        assert_allclose(
            replicate, [np.polyfit(x[rows], x[rows + k], 1)[0] for k in (1, 4)]
        )


def test_arma_counts_the_errors_of_the_rows_drawn():
    options = {"n_resamples": 2, "rng": 1, "scheme": "moving", "block_size": 5}
    fit = obstat.bootstrap(
        "arma ~ 1", DATA, statistic=f.ARMA(1, 1), interval="cheap", **options
    )
    assert_allclose(fit.params, ALL["arma"][2](DATA), rtol=1e-5)
    y = DATA.arma.values

    def errors(theta, rows):
        return signal.lfilter([1], [1, theta[2]], y[1:] - theta[0] - theta[1] * y[:-1])[
            rows
        ]

    for replicate, rows in zip(
        fit.replicates.values, naive.rows_drawn(N, **options), strict=True
    ):
        best = optimize.least_squares(
            errors, [1, 0.5, 0.1], args=[rows[rows > 0] - 1], ftol=1e-14
        )
        assert_allclose(replicate, best.x, rtol=1e-5)


def test_the_quick_quantile_has_the_law_of_the_slow_one(rng):
    y = rng.exponential(size=41)
    options = {"statistic": "quantile", "q": 0.7, "interval": "percentile", "rng": 0}
    quick = obstat.bootstrap(y, **options).replicates["y"]
    slow = obstat.bootstrap(np.c_[y, y], **options).replicates["y0"]
    assert not quick.equals(slow)
    assert stats.ks_2samp(quick, slow, method="asymp").pvalue > 1e-3


def test_a_doubtful_resample_is_refitted(rng):
    """Without the outlier, the kernels' sums keep no digits of the rest."""
    data = {"x": np.append(rng.normal(size=39), 1e9), "y": rng.normal(size=40)}
    options = {"n_resamples": 20, "rng": 0}
    rows = naive.rows_drawn(40, **options)
    assert 3 < sum(39 not in r for r in rows) < 17
    fit = obstat.bootstrap("x ~ 1", data, statistic="sd", interval="cheap", **options)
    assert_allclose(fit.replicates["x"], [data["x"][r].std(ddof=1) for r in rows], 1e-9)
    fit = obstat.bootstrap("y ~ x", data, interval="cheap", **options)
    slopes = [stats.linregress(data["x"][r], data["y"][r]).slope for r in rows]
    assert_allclose(fit.replicates["x"], slopes, 1e-6)


@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1), (0, 1e-250), (0, 1e250)])
@pytest.mark.parametrize("interval", ["bca", "studentized", "cheap"])
@pytest.mark.parametrize(
    ("formula", "statistic"),
    [("y ~ 1", "mean"), ("y ~ 1", f.CVaR(0.8)), ("y ~ x", "mean"), ("y ~ 1", "sd")],
)
def test_any_magnitude(formula, statistic, interval, shift, factor):
    def ends(y):
        fit = obstat.bootstrap(
            formula,
            DATA.assign(y=y),
            statistic=statistic,
            scheme="circular",
            interval=interval,
            n_resamples=199,
            rng=0,
        )
        return fit.conf_int().sub(fit.params, axis=0)

    assert_allclose(ends(DATA.y * factor + shift) / factor, ends(DATA.y), rtol=1e-5)
