"""``counts``: a table of cells gives what its rows give when they are written out."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, StratifiedKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import obstat
from obstat import ObstatError
from obstat.effects import cells, groups

LINEAR = {"outcome_model": LinearRegression(), "effect_model": "linear", "rng": 0}
LOGISTIC = {"propensity": LogisticRegression(tol=1e-12), **LINEAR}
FORMULA = "y ~ w + x + kind"


def table(arms=2, binary=False, size=240):
    """Simulate cells of 0 to 11 rows; one level is only in cells that hold none."""
    rng = np.random.default_rng(arms)
    x = rng.normal(size=size)
    w = np.where(rng.random(size) < expit(x), rng.integers(1, arms, size), 0)
    y = np.abs(x) + w * (1 + x) + rng.normal(size=size)
    n = rng.integers(12, size=size)
    village = rng.integers(30, size=size)
    return pd.DataFrame(
        {
            "y": 1.0 * (y > 1) if binary else y,
            "w": w,
            "x": x,
            "kind": np.where(n > 0, rng.choice(["b", "c", "d"], size), "a"),
            "n": n,
            "village": village,
            "year": rng.integers(12, size=size),
            "fold": village % 4,
            "weight": rng.uniform(0.5, 3, size),
        },
        index=np.arange(size) * 2 + 7,
    )


def written_out(data):
    return data.loc[data.index.repeat(data["n"])]


def assert_same(counted, plain, rtol=1e-6):
    assert counted.nobs == plain.nobs
    assert_frame_equal(counted.tidy(), plain.tidy(), rtol=rtol, atol=1e-9)
    assert_allclose(counted.df, plain.df, rtol)
    assert_allclose(counted.cov_params(), plain.cov_params(), rtol, 1e-9)
    assert [n for n in counted.notes if "`counts`" not in n] == list(plain.notes)


def assert_same_members(counted, plain):
    assert_same(counted, plain)
    for kind in "ate", "att", "atc", "ato":
        assert_same(getattr(counted, kind), getattr(plain, kind))
    for by in "kind", "x":
        assert_same(counted.groups(by), plain.groups(by))
        assert_frame_equal(counted.groups(by).effect, plain.groups(by).effect)
        tests = [fit.groups(by).difference_test().pvalue for fit in (counted, plain)]
        assert tests[0] == pytest.approx(tests[1], rel=1e-4)
    assert_same(counted.calibration(), plain.calibration())
    assert counted.calibration().slope == pytest.approx(plain.calibration().slope)
    assert_frame_equal(counted.overlap, plain.overlap)
    assert_frame_equal(counted.glance(), plain.glance())
    assert counted.exog_names == plain.exog_names
    for name in "pseudo_outcomes", "propensities", "out_of_fold":
        means = getattr(plain, name).groupby(level=0).mean()
        pd.testing.assert_series_equal(getattr(counted, name), means, atol=1e-6)
    limits = plain.predict(interval=True).groupby(level=0).first()
    assert_frame_equal(counted.predict(interval=True), limits, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "weight", "clip": 0.06},
        {"cluster": "village", "weights": "weight"},
        {"cluster": "village + year"},
        {"cluster": "village", "folds": GroupKFold(3)},
        {"outcome_model": Ridge(50)},
        {"outcome_model": KNeighborsRegressor(25)},
        {"outcome_model": make_pipeline(StandardScaler(), Ridge(50))},
        {"outcome_model": RandomForestRegressor(3, min_samples_leaf=20)},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_every_member_is_that_of_the_rows(options):
    data = table()
    options = LOGISTIC | {"folds": "fold"} | options
    counted = obstat.cate(FORMULA, data, counts="n", **options)
    assert_same_members(counted, obstat.cate(FORMULA, written_out(data), **options))


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_clusters_are_dealt_whole_as_those_of_the_rows_are():
    data = table().query("n > 0")
    counted = obstat.cate(FORMULA, data, counts="n", cluster="village", **LOGISTIC)
    plain = obstat.cate(FORMULA, written_out(data), cluster="village", **LOGISTIC)
    assert_same_members(counted, plain)


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_several_arms():
    data = table(arms=3, binary=True)
    options = {"folds": "fold", **LOGISTIC}
    counted = obstat.cate(FORMULA, data, counts="n", **options)
    plain = obstat.cate(FORMULA, written_out(data), **options)
    assert_same(counted, plain)
    assert_same(counted.att, plain.att)
    assert_same_members(counted.arms[2], plain.arms[2])
    dealt = obstat.cate(FORMULA, data, counts="n", clip=0, **LOGISTIC)
    assert_allclose(dealt.propensities.sum(axis=1), 1)
    assert dealt.predict().index.equals(data.index[data["n"] > 0])


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_the_default_models_are_those_of_the_rows(binary):
    data = table(binary=binary)
    options = {"folds": data["fold"] % 2, "weights": "weight", "rng": 0}
    counted = obstat.cate(FORMULA, data, counts="n", effect_model="linear", **options)
    rows = written_out(data)
    options["folds"] = rows["fold"] % 2
    plain = obstat.cate(FORMULA, rows, effect_model="linear", **options)
    assert_same(counted.ate, plain.ate, 1e-3)


@pytest.mark.parametrize("folds", [5, StratifiedKFold(5, shuffle=True)])
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_cut_cells_give_what_rows_in_the_same_folds_do(folds):
    data = table()
    counted = obstat.cate(FORMULA, data, counts="n", folds=folds, **LOGISTIC)
    tally = counted.folds
    assert tally.sum(axis=1).equals(data["n"][data["n"] > 0])
    assert (np.ptp(tally.groupby(data["w"]).sum().to_numpy(), axis=1) <= 1).all()
    each = tally.T.stack()  # fold by fold, since calibration() takes them in turn
    rows = data.loc[each.index.get_level_values(1).repeat(each)]
    rows = rows.assign(fold=each.index.get_level_values(0).repeat(each))
    assert_same_members(counted, obstat.cate(FORMULA, rows, folds="fold", **LOGISTIC))
    ranked = counted.groups()
    assert ranked.labels.sum(axis=1).equals(tally.sum(axis=1))
    assert ranked.labels.sum().tolist() == ranked.effect["rows"].tolist()


def test_rows_are_drawn_from_cells_as_the_hypergeometric_law_says():
    rng = np.random.default_rng(0)
    counts = np.array([7.0, 1, 12, 5])
    draws = np.array([cells.drawn(counts, 9, rng) for _ in range(3000)])
    assert (draws.sum(axis=1) == 9).all()
    seen = np.bincount(draws[:, 0].astype(int).clip(0, 5))
    law = stats.hypergeom(25, 7, 9)
    expected = 3000 * np.append(law.pmf(range(5)), law.sf(4))
    assert stats.chisquare(seen, expected).pvalue > 0.001
    large = np.array([cells.drawn(counts * 1e12, 9e12, rng)[0] for _ in range(1000)])
    error = np.sqrt(9e12 * 7 / 25 * 18 / 25 * 16 / 25)
    assert stats.kstest((large - 9e12 * 7 / 25) / error, "norm").pvalue > 0.001


@pytest.mark.parametrize("count", [2, 4, 7])
def test_cells_are_ranked_as_rows_are(count):
    rng = np.random.default_rng(0)
    scores = rng.integers(9, size=60) / 1
    fold = rng.integers(3, size=60)
    counts = rng.integers(1, 9, size=60)
    entries, labels, sizes = groups.cells_by_rank(scores, fold, counts / 1, count, 0)
    assert (np.bincount(entries, sizes) == counts).all()
    rows = np.repeat(np.arange(60), counts)
    plain = groups.by_rank(scores[rows], fold[rows], count, 0)
    key = fold * 9 + scores
    found = pd.Series(sizes).groupby([key[entries], labels.codes]).sum()
    assert (
        found.to_dict()
        == pd.Series(rows).groupby([key[rows], plain.codes]).size().to_dict()
    )


def drawn(axes):
    lines = [line.get_xydata().ravel() for line in axes.lines]
    bars = [[patch.get_height() for patch in axes.patches]]
    spans = [np.ravel(part.get_segments()) for part in axes.collections]
    return np.concatenate([*lines, *bars, *spans])


@pytest.mark.parametrize("how", [{}, {"by": "kind"}, {"kind": "overlap"}])
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_plots_are_those_of_the_rows(how):
    from matplotlib.figure import Figure

    data = table()
    options = {"folds": "fold", **LOGISTIC}
    fits = [
        obstat.cate(FORMULA, data, counts="n", **options),
        obstat.cate(FORMULA, written_out(data), **options),
    ]
    counted, plain = (drawn(fit.plot(Figure().subplots(), **how)) for fit in fits)
    assert_allclose(counted, plain, atol=1e-6)


def visits(rng, total):
    """Simulate visits by age and device; the effect is 0.001 a year past 20."""
    age, phone = np.mgrid[20:60, :2].reshape(2, -1)
    p = expit((age > 40) * phone - 0.5)
    risk = 0.1 + 0.1 * (age > 40) * phone
    risks = np.array([risk, risk + 0.001 * (age - 20)])
    shares = np.array([1 - p, p]) * np.array([1 - risks, risks]) / len(age)
    y, w, place = np.indices(shares.shape).reshape(3, -1)
    n = rng.multinomial(total, shares.ravel())
    return pd.DataFrame(
        {"y": y, "w": w, "age": age[place], "phone": phone[place], "n": n}
    )


def test_a_billion_rows_take_the_memory_of_their_cells():
    data = visits(np.random.default_rng(0), 10**9)
    formula = "y ~ w + age + I((age > 40) * phone)"
    tracemalloc.start()
    fit = obstat.cate(formula, data, counts="n", **LOGISTIC)
    ranked = fit.groups()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert fit.nobs == ranked.nobs == 10**9
    assert abs(fit.ate.params.item() - 0.0195) < 4 * fit.ate.bse.item() < 1e-4
    errors = ranked.params - [0.0045, 0.0145, 0.0245, 0.0345]
    assert (errors.abs() < 4 * ranked.bse).all()
    assert fit.calibration().slope == pytest.approx(1, abs=0.01)


def test_the_default_trees_learn_from_many_rows_in_few_cells():
    data = visits(np.random.default_rng(0), 10**7)
    options = {"counts": "n", "folds": 2, "effect_model": "linear", "rng": 0}
    fit = obstat.cate("y ~ w + age + phone", data, **options)
    truth = expit((data["age"] > 40) * data["phone"] - 0.5)
    assert (fit.propensities - truth).abs().max() < 0.01
    assert abs(fit.ate.params.item() - 0.0195) < 4 * fit.ate.bse.item()


def test_a_model_that_counts_rows_gets_copies_of_large_cells():
    data = visits(np.random.default_rng(0), 10**9)
    options = LINEAR | {"outcome_model": make_pipeline(StandardScaler(), Ridge())}
    options |= {"propensity": LogisticRegression(), "counts": "n", "folds": 2}
    fit = obstat.cate("y ~ w + age + I((age > 40) * phone)", data, **options)
    assert any("100,000 copies" in note for note in fit.notes)
    assert abs(fit.ate.params.item() - 0.0195) < 4 * fit.ate.bse.item()


def test_four_cells_give_the_difference_of_two_proportions():
    data = {"y": [0, 1, 0, 1], "w": [0, 0, 1, 1], "n": [36198, 8502, 37210, 8279]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ate = obstat.cate("y ~ w", data, counts="n", rng=0).ate
    p = np.array([8502 / 44700, 8279 / 45489])
    assert ate.params.item() == pytest.approx(p[1] - p[0], rel=1e-3)
    variance = p * (1 - p) @ [1 / 44700, 1 / 45489]
    assert ate.bse.item() == pytest.approx(variance**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda n: -n, {}, "`n`.*a negative count"),
        (lambda n: n / 7, {}, "`n`.*no whole count"),
        (lambda n: n * 0, {}, "`n` is 0 in every row"),
        (
            lambda n: n * 10**6,
            {"outcome_model": KNeighborsRegressor()},
            "`outcome_model`, a KNeighborsRegressor, takes no `sample_weight`.*limit",
        ),
        (lambda n: n * 10**6, {"folds": StratifiedKFold()}, "pass a number of folds"),
    ],
)
def test_refusals(change, options, message):
    data = table()
    with pytest.raises(ObstatError, match=message):
        obstat.cate(
            FORMULA, data.assign(n=change(data["n"])), counts="n", **LOGISTIC | options
        )
