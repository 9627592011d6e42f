"""Groups, series, weights and quantiles of Dask data, against the rows in memory."""

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import signal

import obstat
from obstat import ObstatError
from obstat.functionals.partitioned import quantiles
from tests.distributed.test_partitions import split

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
EVEN = tuple(range(0, 601, 200))
CUTS = (0, 0, 1, 3, 3, 170, 171, 420, 600, 600), EVEN


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def servers(n, seed=0):
    """Three servers, interleaved, whose loads share their shocks."""
    rng = np.random.default_rng(seed)
    shared = signal.lfilter([1], [1, -0.7], rng.normal(size=n // 3)).repeat(3)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {
            "t": np.arange(n) // 3,
            "server": np.tile(["b", "a", "c"], n // 3),
            "run": np.arange(n) * 20 // n,
            "x": x,
            "y": 5 + shared + 0.3 * x + 0.3 * rng.normal(size=n),
            "w": rng.exponential(size=n),
        }
    )


OPTIONS = [
    {"by": "server"},
    {"by": "server", "method": "OB-I"},
    {"by": "server", "time": "t"},
    {"series": "run"},
    {"series": "server", "time": "t"},
    {"by": "server", "series": "run"},
    {"weights": "w"},
    {"weights": "w", "by": "server"},
    {"weights": "w", "series": "run"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
@pytest.mark.parametrize("rows", [1800, 90_000])
def test_the_answer_is_that_of_memory_however_it_is_split(rows, formula, options):
    data = servers(rows)
    ours, other = (
        obstat.ci(formula, d, **options) for d in map(split, [data] * 2, CUTS)
    )
    assert_frame_equal(ours.tidy(), other.tidy(), rtol=1e-6, atol=1e-9)
    theirs = obstat.ci(formula, data, **options)
    assert ours.params.index.equals(theirs.params.index)
    assert_allclose(
        ours.params, theirs.params, rtol=1e-9 if "method" not in options else 1e-3
    )
    if "x" in formula and not {"series", "method"} & set(options):
        # Only in memory does a slope get batches of its own.
        ours, theirs = (
            obstat.ci(formula, d, beta=0.25, **options)
            for d in (split(data, CUTS[0]), data)
        )
    assert_allclose(ours.bse, theirs.bse, rtol=0.1)
    assert ours.nobs == rows


def test_shared_times_narrow_the_differences():
    """The mean of 24 squared errors, each of 8 or more degrees, is known to 12%."""
    frames = [split(servers(9000, seed), EVEN) for seed in range(12)]
    paired = [
        obstat.ci("y ~ 1", data, by="server", time="t").differences().bse
        for data in frames
    ]
    exact = 2 * 0.18 / 3000
    assert_allclose(np.square(paired).mean(), exact, rtol=0.36)
    apart = obstat.ci("y ~ 1", frames[0], by="server").differences().bse
    assert (apart**2 > 9 * exact).all()


@pytest.mark.parametrize("rows", [900, 300_000])
@pytest.mark.parametrize("options", [{}, {"by": "server"}, {"series": "run"}], ids=str)
@pytest.mark.parametrize("shape", [np.exp, np.round])
def test_quantiles_are_exact(rows, options, shape):
    data = servers(rows).assign(y=lambda d: shape(d.y))
    options = {"statistic": "quantile", "q": [0.5, 0.99], **options}
    theirs = obstat.ci("y ~ 1", data, **options)
    for cuts in CUTS:
        ours = obstat.ci("y ~ 1", split(data, cuts), **options)
        assert ours.params.to_dict() == theirs.params.to_dict()
        limits = ours.conf_int()
        assert ((limits[0] <= ours.params) & (ours.params <= limits[1])).all()
        if shape is np.exp and rows > 1000:
            assert_allclose(np.diff(limits), np.diff(theirs.conf_int()), rtol=0.3)


def test_a_high_quantiles_error_hardly_depends_on_the_partitions():
    data, options = servers(90_000), {"statistic": "quantile", "q": 0.995}
    errors = [
        obstat.ci("y ~ 1", split(data, (0, cut, 600)), **options).bse.item()
        for cut in range(60, 600, 60)
    ]
    assert_allclose(errors, obstat.ci("y ~ 1", data, **options).bse.item(), rtol=0.1)


def test_a_quantile_that_is_not_exact_states_its_error(monkeypatch):
    monkeypatch.setattr(quantiles, "_MOST_LISTED", 100)
    data = servers(300_000)
    fit = obstat.ci("y ~ 1", split(data, EVEN), statistic="median")
    (note,) = (line for line in fit.notes if "exact quantile" in line)
    stated = int(note.split("up to ")[1].split()[0].replace(",", ""))
    assert 0 < abs((data.y < fit.params.item()).sum() - 149_999) <= stated < 1000


@pytest.mark.study
def test_a_high_quantile_covers():
    """300 runs give a Monte Carlo error of 0.013, and the limits are 3 of those."""
    hits, truth = 0, np.exp(2.3263478740408408)
    for seed in range(300):
        noise = np.random.default_rng(seed).normal(size=100_200)
        y = np.exp(signal.lfilter([0.6], [1, -0.8], noise)[200:])
        parts = split(pd.DataFrame({"y": y}), EVEN)
        low, high = obstat.ci(parts, statistic="quantile", q=0.99).conf_int().iloc[0]
        hits += low <= truth <= high
    assert 0.912 <= hits / 300 <= 0.988


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"statistic": "median"}, "quantile regression.*`by`"),
        ("y ~ 1", {"statistic": "median", "method": "OB-I"}, "leave `method` out"),
        ("y ~ 1", {"statistic": "median", "weights": "w"}, "unweighted quantiles"),
        ("y ~ x | run", {}, "fixed effects"),
        ("y ~ lag(y)", {"by": "server"}, "from one group into the next"),
        ("y ~ 1", {"weights": "x"}, "`x`.*negative"),
        ("y ~ 1", {"by": "sever"}, "sever"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci(formula, split(servers(900)), **options)
