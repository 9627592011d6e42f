"""Estimates by group, and comparisons between the groups."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive

quiet = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def systems(rng, means=(10, 11, 12), n=400, common=0.0):
    shared = common * naive.ar1(rng, n, 0.8)
    y = [mean + shared + naive.ar1(rng, n, 0.5) for mean in means]
    return naive.stacked(y).assign(x=rng.normal(size=n * len(y)))


@quiet
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1", {}),
        ("I(y > 12.5) ~ 1", {}),
        ("y ~ 1", {"method": "OB-II"}),
        ("y ~ 1", {"statistic": "quantile", "q": [0.5, 0.9]}),
        ("y ~ 1", {"statistic": np.std, "burn_in": 0.1}),
        ("y ~ x + lag(y)", {"time": "t"}),
        ("y ~ I(t > 100)", {}),
    ],
)
def test_each_group_is_its_own_call(formula, options, rng):
    data = systems(rng)[:-77].sort_values("t", kind="stable")
    fit = pickle.loads(pickle.dumps(obstat.ci(formula, data, by="id", **options)))
    for label, rows in data.groupby("id"):
        alone = obstat.ci(formula, rows, **options).tidy().drop(columns="term")
        assert_allclose(
            fit.effect.query("group == @label").iloc[:, 2:], alone, 1e-7, 1e-12
        )
        assert_allclose(fit.groups[label].tidy().iloc[:, 1:], alone)


@quiet
def test_many_means_at_once_are_their_own_calls(rng):
    sizes = [*rng.integers(8, 3000, 30), 9000]
    draws = [
        rng.exponential,
        rng.standard_cauchy,
        lambda size: naive.ar1(rng, size, 0.97),
        lambda size: np.full(size, 3.0),
    ]
    data = naive.stacked(
        [1e3 + draws[j % 4](size=n) for j, n in enumerate(sizes)]
        + [rng.normal(size=9000)]
    )
    fit = obstat.ci("y ~ 1", data, by="id")
    each = [obstat.ci(rows.y) for _, rows in data.groupby("id")]
    assert_allclose(fit.conf_int(), np.vstack([one.conf_int() for one in each]), 1e-9)
    for words in ("too heavy", "random walk"):
        assert any(words in " ".join(one.notes) for one in each)
        assert words in " ".join(fit.notes)


def test_differences_add_the_squares_of_each_groups_reach(rng):
    fit = obstat.ci("y ~ 1", systems(rng).eval("y = exp(y / 2)"), by="id")
    gap, (low, high), centre = (
        fit.differences(1),
        fit.conf_int().to_numpy().T,
        fit.params.to_numpy(),
    )
    assert gap.params.index.tolist() == ["y[0] - y[1]", "y[2] - y[1]"]
    down, up = centre - low, high - centre
    expected = (
        centre[2]
        - centre[1]
        + np.array([-np.hypot(down[2], up[1]), np.hypot(up[2], down[1])])
    )
    assert_allclose(gap.conf_int().iloc[1], expected)
    assert_allclose(gap.bse.iloc[1], np.hypot(*fit.bse[1:]))
    assert (gap.conf_int(simultaneous=True)[1] > gap.conf_int()[1]).all()


@pytest.mark.parametrize("time", [None, "t"])
@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_p_values_invert_the_intervals_of_differences(sign, relative, time, rng):
    data = systems(rng, sign * np.array([10, 10.3, 9.8]), common=0.3)
    fit = obstat.ci("y ~ 1", data, by="id", time=time)
    is_negative = relative and sign < 0
    with (
        pytest.warns(ObstatWarning, match="negative") if is_negative else nullcontext()
    ):
        gap = fit.differences(relative=relative)
    for j, p in enumerate(gap.pvalues):
        assert (
            gap.conf_int(1.01 * p).iloc[j].prod()
            > 0
            > gap.conf_int(0.99 * p).iloc[j].prod()
        )
    assert_allclose(gap.t_test([1, -1]).params, -np.diff(gap.params))
    assert gap.t_test([1, -1]).conf_int().iloc[0, 0] < -np.diff(gap.params)


def test_a_relative_difference_is_fiellers(rng):
    fit = obstat.ci("y ~ 1", systems(rng, (1, 2)), by="id", method="OB-I")
    (b, a), (vb, va) = fit.params, (fit.bse * fit.groups[0].critical_value()) ** 2
    roots = np.sort(np.roots([b * b - vb, -2 * a * b, a * a - va]))
    assert_allclose(fit.differences(relative=True).conf_int().iloc[0], roots - 1)
    near_zero = systems(rng, (0, 2))
    near_zero["y"] -= near_zero.y[:400].mean() - 0.01
    with pytest.warns(ObstatWarning, match="cannot be told from 0"):
        lift = obstat.ci("y ~ 1", near_zero, by="id").differences(relative=True)
    assert np.isinf(lift.conf_int()).all(axis=None)


def test_many_p_values_are_interpolated_closely(rng):
    gap = obstat.ci(
        "y ~ 1", systems(rng, np.linspace(0, 0.5, 40)), by="id", method="OB-I"
    ).differences()
    alone = [gap.t_test(row).pvalues.item() for row in np.eye(39)[::9]]
    assert_allclose(gap.pvalues[::9], alone, rtol=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"statistic": "median"}, {"statistic": np.std}]
)
@quiet
def test_common_random_numbers_narrow_the_differences(options, rng):
    data = systems(rng, (0, 0), 2000, common=10)
    paired, apart = (
        obstat.ci("y ~ 1", data, by="id", time=t, **options) for t in ("t", None)
    )
    assert_allclose(paired.conf_int(), apart.conf_int())
    assert paired.differences().bse.item() < apart.differences().bse.item() / 3
    assert paired.cov_params().iloc[0, 1] > 0 == apart.cov_params().iloc[0, 1]


@pytest.mark.parametrize("smallest", [False, True])
def test_hsus_intervals(smallest, rng):
    sign = -1 if smallest else 1
    fit = obstat.ci(
        "y ~ 1", systems(rng, sign * np.array([0, 3, 3.02, 2])), by="id", method="OB-I"
    )
    best, values = fit.best(smallest), sign * fit.params.to_numpy()
    reach = fit.groups[0].critical_value(2 * 0.05 / 3) * np.hypot(
        *np.meshgrid(fit.bse, fit.bse)
    )
    upper = values[:, None] - values + reach + np.diag([np.inf] * 4)
    assert best.candidates == (1, 2)
    assert_allclose(
        sign * best.conf_int()[int(not smallest)], upper.min(axis=1).clip(0)
    )
    assert_allclose(sign * best.conf_int()[int(smallest)][0], -upper[1:3, 0].max())
    assert_allclose(sign * best.params[0], values[0] - values.max())
    assert "is one of 1, 2" in str(best)
    assert [t.get_text() for t in best.plot().get_yticklabels()] == list("0123")


def test_a_small_group_does_not_sink_the_rest(rng):
    data = systems(rng)[:803]
    with pytest.warns(ObstatWarning, match="no estimate where `id` is 2: too few rows"):
        fit = obstat.ci("y ~ 1", data, by="id")
    assert (list(fit.groups), fit.nobs) == ([0, 1], 800)
    with pytest.raises(ObstatError, match="where `t` is 0: too few rows"):
        obstat.ci("y ~ 1", data, by="t")


def test_labels_of_several_columns_and_the_plot(rng):
    data = systems(rng).assign(half=lambda d: np.where(d.t < 200, "a", "b"))
    fit = obstat.ci("y ~ x", data, by=["id", "half"])
    assert fit.params.index[1] == "x[0, a]"
    assert len(fit.differences((1, "b"), term="x").params) == 5
    assert (
        fit.difference_test("Intercept").pvalue < 0.01 < fit.difference_test("x").pvalue
    )
    assert len(fit.plot().figure.axes) == 2
    assert max(map(len, str(fit).splitlines())) <= 79


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda d: obstat.ci("y ~ x", d, by="id").best(),
            "pass one of 'Intercept', 'x' as `term`",
        ),
        (
            lambda d: obstat.ci("y ~ 1", d, by="id").differences("a"),
            "one of the groups 0, 1, 2",
        ),
        (
            lambda d: obstat.ci("y ~ 1", d[:400], by="id").differences(),
            "only one group",
        ),
        (
            lambda d: obstat.ci("I(y * id) ~ 1", d, by="id").differences(relative=True),
            "is 0, so nothing",
        ),
        (lambda d: obstat.ci(range(6000), by=range(6000)), "the limit is 5,000"),
        (lambda d: obstat.ci("y ~ 1", d, by="id", burn_in=400), "leaves no rows"),
        (lambda d: obstat.ci("y ~ 1", d, burn_in=-1), "`burn_in` must be"),
    ],
)
@quiet
def test_bad_input(call, message, rng):
    with pytest.raises(ObstatError, match=message):
        call(systems(rng))


@pytest.mark.parametrize("burn_in", [30, 0.25, "mser"])
def test_burn_in_is_lrvars(burn_in, rng):
    data = systems(rng, (0, 0, 0))
    data["y"] += 30 * np.exp(-data.t / 5)
    peer = obstat.lrvar("y ~ 1", data, chain="id", burn_in=burn_in)
    fit = obstat.ci(
        "y ~ 1", data.sort_values("t", kind="stable"), series="id", burn_in=burn_in
    )
    assert fit.nobs == peer.nobs < 1200
    assert_allclose(fit.params, peer.params)


def test_the_joint_test_is_near_welchs(rng):
    """Eleven batches that tile a series make its ratio Student's t with 10 degrees."""
    data = naive.stacked([rng.normal(m, s, 110) for m, s in ((0, 1), (1, 3), (0.7, 1))])
    fit = obstat.ci("y ~ 1", data, by="id", method="OB-I", batch_size=10, offset=10)
    weights = 1 / fit.bse**2
    statistic = weights @ (fit.params - np.average(fit.params, weights=weights)) ** 2
    spread = ((1 - weights / weights.sum()) ** 2 / 10).sum()
    test = fit.difference_test()
    assert_allclose(test.statistic, statistic)
    assert_allclose(
        test.critical_value(),
        2 * (1 + spread / 4) * stats.f.isf(0.05, 2, 8 / (3 * spread)),
        rtol=0.05,
    )


@pytest.mark.study
@quiet
@pytest.mark.parametrize("time", [None, "t"])
def test_ties_keep_the_best_and_the_level(time, rng):
    """200 runs give a rate to 0.016."""
    kept, rejected, covered = [], [], []
    for _ in range(200):
        fit = obstat.ci(
            "y ~ 1", systems(rng, [5] * 4, common=bool(time)), by="id", time=time
        )
        kept.append(0 in fit.best().candidates)
        rejected.append(
            fit.wald_test(np.eye(4)[1:] - np.eye(4)[0], n_sims=499).pvalue < 0.05
        )
        covered.append(fit.differences(relative=True).conf_int().iloc[0].prod() < 0)
    assert (
        min(np.mean(kept), 1 - np.mean(rejected), np.mean(covered)) > 0.95 - 3 * 0.016
    )
