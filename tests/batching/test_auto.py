import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import nile

import obstat
from obstat import ObstatWarning, datasets
from obstat.inference import persistence
from obstat.inference.quantile_limits import OrderStatistics
from obstat.laws.persistent import CriticalValue, PersistentDistribution
from tests import naive

PROCESSES = datasets.hard_processes()
quiet = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


@quiet
@pytest.mark.parametrize(
    "name",
    ["AR(1) 0.99, n=2000", "exp of AR(1) 0.9, n=1000", "M/M/1 waits, load 0.8, n=5000"],
)
def test_the_hardest_processes_are_covered(rng, name):
    """OB-I covers about 0.90 of each. The errors are 0.006, and 0.04 for the width."""
    process, ends, errors = PROCESSES[name], [], []
    for _ in range(30):  # series go in as the columns of one frame, which is quicker
        fit = obstat.ci(
            np.array([process.simulate(rng).y.to_numpy() for _ in range(50)]).T
        )
        ends.append(fit.conf_int() - process.truth["y"])
        errors.append(abs(fit.params - process.truth["y"]))
    low, high = np.concatenate(ends).T
    assert 0.935 - 2 * 0.006 < np.mean((low < 0) & (high > 0)) < 0.975
    assert np.median(high - low) / 2 / np.quantile(errors, 0.95) < 1.4 + 2 * 0.04


@quiet
@pytest.mark.parametrize("name", PROCESSES)
def test_every_process_is_centred_on_its_truth(name):
    """Over 100 runs, under 0.87 is 3.5 Monte Carlo errors from the level."""
    process = PROCESSES[name]
    fit = partial(obstat.ci, process.formula, **process.options)
    assert (
        obstat.coverage(fit, process.simulate, n_sims=100, rng=0).coverage.min() > 0.87
    )


@pytest.mark.parametrize("pieces", [2, 12])
def test_the_law_matches_simulation(rng, pieces):
    """Each rate is of 20,000 runs, with a Monte Carlo error of at most 0.003."""
    n, size = 200, 50
    lags = abs(np.subtract.outer(range(n), range(n)))
    x = (
        rng.normal(size=(20_000, n))
        @ np.linalg.cholesky(np.exp(-2 * pieces * lags / n)).T
    )
    sums = np.cumsum(np.pad(x, [(0, 0), (1, 0)]), axis=1)
    gaps = (sums[:, size:] - sums[:, :-size]) / size - x.mean(axis=1, keepdims=True)
    t = x.mean(axis=1) / np.sqrt((gaps**2).mean(axis=1) * size / (n - size))
    distribution = PersistentDistribution.of(n, size, range(n - size + 1), pieces)
    for tail in (0.1, 0.025):
        naive.assert_rate(abs(t) > distribution.point(tail), 2 * tail)


def test_with_no_memory_the_law_is_ob_ones():
    tiles, sliding = (
        PersistentDistribution.of(1000, 250, starts, np.inf)
        for starts in (range(0, 751, 250), range(751))
    )
    assert tiles.point(0.025) == pytest.approx(stats.t.isf(0.025, 3), rel=1e-5)
    assert sliding.point(0.025) == pytest.approx(
        obstat.ob_t("OB-I", 0.25).isf(0.025), rel=2e-3
    )


@pytest.mark.parametrize("skew", [-1, 0, 1e-300, 0.2, 3])
def test_a_reach_inverts(skew):
    reach = CriticalValue(
        *(PersistentDistribution.of(100, 25, range(76), e) for e in (8, 12)), skew
    )
    for tail in (1e-9, 0.025, 0.4, 0.7):
        assert reach.tail(reach.point(tail)) == pytest.approx(tail, rel=1e-7)


def test_what_is_measured_is_near_the_truth(rng):
    fits = [
        obstat.ci(naive.ar1(rng, 20_000, 0.99) + 3 * rng.normal(size=20_000))
        for _ in range(30)
    ]
    assert np.median([fit.pieces for fit in fits]) == pytest.approx(100, rel=0.3)
    assert np.median([fit.ess for fit in fits]) == pytest.approx(
        20_000 * 10 / 208, rel=0.2
    )
    skews = obstat.ci(rng.exponential(size=(2500, 30))).skewness
    assert skews.mean() == pytest.approx(2 / 50, abs=3 * skews.sem())


def test_the_trend_test_is_students(rng):
    z, time = rng.normal(size=90), np.linspace(-1, 1, 90)
    parts = z @ np.linalg.qr(np.vander(time, 14, increasing=True))[0]
    t = parts[1] / np.sqrt(np.mean(parts[2:] ** 2))
    assert persistence.trend_tail(z) == pytest.approx(2 * stats.t.sf(abs(t), 12))


def test_it_keeps_ob_ones_estimate_and_says_what_it_did():
    waits = datasets.queue_waits(rng=1)
    auto, plain = obstat.ci(waits), obstat.ci(waits, method="OB-I")
    assert auto.params.equals(plain.params)
    assert auto.bse.equals(plain.bse)
    below, above = abs(auto.conf_int() - auto.params.item()).iloc[0]
    assert above > 1.2 * below > 1.2 * plain.critical_value() * plain.bse.item()
    text = " ".join(str(pickle.loads(pickle.dumps(auto))).split())
    for words in (
        "Effective sample size: 76",
        "beta = 0.25",
        "autocorrelation times long",
        "upper limit",
    ):
        assert words in text
    assert_allclose(obstat.ci(-waits).conf_int(), -auto.conf_int().iloc[:, ::-1])


def test_batches_shrink_only_when_they_safely_can(rng):
    noise = rng.normal(size=20_000)
    assert obstat.ci(noise).beta == 1 / 16
    assert obstat.ci(noise, beta=0.25).beta == obstat.ci(noise, batches=9).beta == 0.25
    assert obstat.ci(noise + 0.3 * naive.ar1(rng, 20_000, 0.995)).beta == 0.25
    assert obstat.ci(noise, statistic="cvar", q=0.99).beta == 0.25
    rare = np.arange(20_000) % 3000 < 40  # absent from some shorter batches
    assert obstat.ci("y ~ rare", {"y": noise, "rare": rare}).beta == 0.25


def test_a_callable_gets_what_the_built_in_gets():
    waits = datasets.queue_waits(4800, 0.9, rng=2)
    cells = waits.y.to_numpy().reshape(48, 100).mean(axis=1)
    fit, expected = (
        obstat.ci(waits, statistic=np.mean),
        persistence.PersistenceAndSkewness.of(cells[None] - cells.mean()),
    )
    assert_allclose([fit.pieces, fit.skewness], [expected.pieces, expected.skew])
    assert fit.critical_value() == pytest.approx(
        obstat.ci(cells).critical_value(), rel=0.02
    )
    assert "over" in str(fit)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (lambda z: z + np.linspace(0, 3, 1000), "trends from the start"),
        (lambda z: np.sin(np.linspace(-1.6, 4.7, 1000)) + z / 10, "random walk"),
        (lambda z: nile.load_pandas().data.volume, "under 5 autocorrelation times"),
    ],
)
def test_warnings(rng, series, message):
    with pytest.warns(ObstatWarning, match=message):
        obstat.ci(series(rng.normal(size=1000)))


@quiet
def test_most_walks_are_flagged_and_few_short_memories(rng):
    def flagged(y):
        return any(note.startswith("Warning") for note in obstat.ci(y).notes)

    assert np.mean([flagged(rng.normal(size=500).cumsum()) for _ in range(100)]) > 0.85
    assert np.mean([flagged(naive.ar1(rng, 500, 0.7)) for _ in range(100)]) < 0.04


@quiet
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize(
    "options", [{}, {"statistic": "quantile", "q": 0.9}, {"statistic": "median"}]
)
def test_a_p_value_is_below_alpha_exactly_when_the_interval_leaves_zero_out(
    alternative, options
):
    y = datasets.queue_waits(600, 0.6).y.round(1)
    fit = obstat.ci(y, alternative=alternative, **options)
    for sign, null in [
        (s, x) for s in (1, -2) for x in (-1, 0, 0.5, 0.9, 1.25, 2, 4, 9, 40)
    ]:
        test = fit.t_test(([sign], [sign * null]))
        for alpha in (0.3, 0.05, 1e-4):
            low, high = test.conf_int(alpha).iloc[0]
            assert (test.pvalue < alpha) == (not low <= sign * null <= high)
    assert_allclose(fit.t_test([1]).conf_int(), fit.conf_int())


def test_a_quantile_inverts_the_interval_for_its_share(rng):
    y = naive.ar1(rng, 800, 0.5)
    fit = obstat.ci(y, statistic="quantile", q=0.7)
    reach = (
        fit.critical_value()
        * obstat.ci(y >= fit.params.item(), method="OB-I").bse.item()
    )
    assert_allclose(
        fit.conf_int().iloc[0],
        np.quantile(y, [0.7 - reach, 0.7 + reach], method="inverted_cdf"),
    )


def test_a_long_column_is_thinned_outward():
    order_statistics = OrderStatistics.of(np.arange(1.0, 1_000_001), 0.5, 0.1)
    assert len(order_statistics.ranks) < 10_000
    assert 0 <= order_statistics.limit(2, True) - 700_000 < 500
    assert 0 <= 300_000 - order_statistics.limit(2, False) < 500


@quiet
def test_a_tied_median_is_covered(rng):
    """The median of Poisson(2.6) is 2, yet 3 in many samples. The error is 0.01."""
    fit = obstat.ci(rng.poisson(2.6, (400, 400)), statistic="median")
    low, high = fit.conf_int().to_numpy().T
    assert (fit.params == 3).mean() > 0.1
    assert np.mean((low <= 2) & (high >= 2)) > 0.93


def test_contrasts_and_joint_tests_allow_for_persistence(rng):
    slow = naive.ar1(rng, 2000, 0.98)
    data = {"a": slow + rng.normal(size=2000) / 3, "b": slow}
    auto, plain = (obstat.ci(data, method=m, beta=0.25) for m in ("auto", "OB-I"))
    widths = [np.diff(f.t_test("a = b").conf_int()).item() for f in (auto, plain)]
    assert widths[0] == pytest.approx(widths[1], rel=0.06)  # the memory cancels
    test = auto.wald_test()
    assert test.critical_value() > 1.1 * plain.wald_test().critical_value()
    assert test.critical_value(test.pvalue) == pytest.approx(test.statistic, rel=0.01)
    assert (np.diff(auto.conf_int(simultaneous=True)) >= np.diff(auto.conf_int())).all()


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1), (0, 1e-150), (0, 1e150)])
@pytest.mark.parametrize(
    "options", [{}, {"statistic": "median"}, {"statistic": "cvar", "q": 0.9}]
)
def test_units_do_not_matter(shift, unit, options):
    y = datasets.queue_waits(2000, 0.6).y
    moved = obstat.ci(y * unit + shift, **options).conf_int()
    assert_allclose(
        (moved - shift) / unit, obstat.ci(y, **options).conf_int(), atol=1e-4
    )


@quiet
@pytest.mark.parametrize("statistic", ["mean", "median", np.max])
@pytest.mark.parametrize("y", [[1.0] * 30, [0, 1] * 20, [0] * 39 + [1], [3, 1, 4]])
def test_degenerate_series_give_ordered_finite_ends(y, statistic):
    fit = obstat.ci(y, statistic=statistic, batch_size=max(len(y) // 4, 1))
    low, high = fit.conf_int().iloc[0]
    assert -np.inf < low <= fit.params.item() <= high < np.inf
    assert (fit.pvalues.item() < 0.05) == (not low <= 0 <= high)
    assert "auto" in str(fit)
