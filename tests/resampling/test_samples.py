"""Tuples of samples, functions of frames, factors, and copies of clusters."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.functionals import Custom, Minimizer, Model

RNG = np.random.default_rng(0)
A, B, LONGER = RNG.normal(3, 1, 50), RNG.normal(5, 2, 50), RNG.normal(5, 2, 80)
USERS = pd.DataFrame({"user": np.repeat(np.arange(40), 5) + 1})
USERS = USERS.assign(
    name="u" + USERS["user"].astype(str),
    score=RNG.normal(size=41)[USERS["user"]] + RNG.normal(size=200),
)


def boot(*data, **options):
    return obstat.bootstrap(*data, **{"n_resamples": 99, "rng": 0, **options})


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


@pytest.mark.parametrize(
    ("samples", "ours", "theirs", "paired"),
    [
        ((A,), None, lambda x, axis: x.std(axis), False),
        ((A, LONGER), None, lambda x, y, axis=-1: x.mean(axis) - y.mean(axis), False),
        ((A, B), None, lambda x, y, axis=-1: np.abs(x - y).mean(axis), True),
        (
            (A, LONGER),
            "mean",
            lambda x, y, axis: np.array([x.mean(axis), y.mean(axis)]),
            False,
        ),
        (
            (A, LONGER),
            "sd",
            lambda x, y, axis: np.array([x.std(axis, ddof=1), y.std(axis, ddof=1)]),
            False,
        ),
        ((A, LONGER), "ratio", lambda x, y, axis: x.mean(axis) / y.mean(axis), False),
        ((A, B), "ratio", lambda x, y, axis: x.mean(axis) / y.mean(axis), True),
        (
            (A, LONGER),
            "mann_whitney",
            lambda x, y, axis: (x[..., None] > y[..., None, :]).mean((-1, -2)),
            False,
        ),
    ],
)
def test_tuples_agree_with_scipy(samples, ours, theirs, paired):
    """With 1,999 resamples a limit varies by 0.06 to 0.1 standard errors."""
    fit = boot(
        samples,
        statistic=ours or theirs,
        paired=paired or None,
        interval="bca",
        n_resamples=1999,
    )
    peer = stats.bootstrap(samples, theirs, paired=paired, random_state=0)
    assert_allclose(fit.params, theirs(*samples, axis=-1))
    assert_allclose(fit.bse, peer.standard_error, rtol=0.07)
    difference = fit.conf_int().T - np.reshape(peer.confidence_interval, (2, -1))
    assert (difference.abs() < 0.4 * fit.bse).all(axis=None)


def test_samples_keep_their_types_shapes_and_names():
    labels, x = np.where(A > 3, "yes", "no"), np.column_stack([A, B])
    fit = boot(
        (labels, x), paired=True, statistic=lambda g, x: x[g == "yes"].mean(axis=0)
    )
    assert_allclose(fit.params, x[A > 3].mean(axis=0))
    named = pd.Series(A, name="old"), pd.Series([*LONGER, None], name="new")
    fit = boot(named, statistic="median")
    assert (fit.params.index.tolist(), fit.nobs) == (["old", "new"], 130)
    assert_allclose(boot(named, statistic=lambda a, b: b.mean()).params, LONGER.mean())
    pearson = boot((A, B), paired=True, statistic=stats.pearsonr).params["statistic"]
    assert_allclose(pearson, np.corrcoef(A, B)[0, 1])
    for call in (obstat.ci, obstat.lrvar):
        assert_allclose(call((A, B)).params, [A.mean(), B.mean()])


def test_what_may_be_rows_earns_a_warning():
    with pytest.warns(ObstatWarning, match="read as 50 rows"):
        assert boot(tuple(zip(A, B, strict=True))).nobs == 50
    for call in (lambda rows: boot(rows, interval="bca"), obstat.pivot):
        with pytest.warns(ObstatWarning, match="2 rows of 50 variables"):
            call([A, B])
    with pytest.warns(ObstatWarning, match="pools them"):
        boot(np.column_stack([A, B]), statistic=np.mean)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([(A, LONGER)], {"paired": True}, "lengths 50, 80"),
        ([A], {"paired": True}, "applies to a tuple"),
        ([(A, B)], {"statistic": "correlation"}, "pass paired=True"),
        ([(A, B)], {"scheme": "circular"}, "pass paired=True"),
        ([(A, B)], {"cluster": A > 3}, "`cluster` needs one set of rows"),
        ([(A, B, A)], {"statistic": "ratio"}, "two samples, not 3"),
        ([(A, B)], {"statistic": np.mean}, "2 arrays, one for each sample"),
        ([(A,), np.mean], {}, "statistic=f"),
        ([USERS], {"statistic": lambda d: d.score.mean()}, "frame=True"),
        (["score ~ 1", USERS], {"statistic": lambda d: d.score.mean()}, "frame=True"),
    ],
)
def test_bad_samples(data, options, message):
    with pytest.raises(ObstatError, match=message):
        boot(*data, **options)


def test_broadcasting_earns_a_warning():
    data = {"a": A, "b": B}
    loss = Minimizer(lambda t, y, X: np.mean((y - t * X) ** 2), start=0)
    for call, statistic in [(boot, rmse), (obstat.ci, rmse), (obstat.ci, loss)]:
        with pytest.warns(ObstatWarning, match="broadcasts them to n by n"):
            call("a ~ b - 1", data, statistic=statistic)
    for sound in (
        lambda y, X: rmse(y, X[:, 0]),
        lambda y, X: rmse(y, X.ravel()),
        lambda y, X: np.linalg.lstsq(X, y)[0],
        lambda y, X: y @ X / np.sum(X**2),
        lambda y, X: y.mean() + X.mean() + RNG.normal(0, 1e-3),
    ):
        assert "broadcasts" not in " ".join(
            boot("a ~ b - 1", data, statistic=sound).notes
        )


@pytest.mark.filterwarnings("ignore:.*The rows are taken as independent")
def test_a_function_of_the_frame_sees_the_same_rows():
    data = USERS.assign(t=RNG.permutation(200), note=None)
    data.loc[7, "score"] = np.nan
    before = data.copy()

    def of_frame(rows):
        assert rows.index.is_unique
        assert rows.dtypes.equals(data.dtypes)
        rows["score"] *= 2
        return rows["score"].std(ddof=0) / 2

    for call, options in [
        (boot, {}),
        (boot, {"scheme": "moving", "time": "t"}),
        (obstat.ci, {"time": "t"}),
    ]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The series has gaps")
            ours, plain = (
                call("score ~ 1", data, statistic=s, **options)
                for s in (Custom(of_frame, frame=True), np.std)
            )
        assert_allclose(ours.conf_int(), plain.conf_int())
    pd.testing.assert_frame_equal(data, before)
    text = boot(
        data[["name", "note"]],
        statistic=Custom(lambda d: (d["name"] < "u2").mean(), frame=True),
    )
    assert_allclose([text.nobs, text.params.item()], [200, 0.275])


def mean_of_means(y, X):
    labels = X[:, 0].astype(int) - 1
    return np.mean(np.bincount(labels, y) / np.bincount(labels))


@pytest.mark.parametrize("scheme", ["iid", "bayesian"])
def test_copies_of_a_cluster_stay_apart(scheme):
    options = {
        "cluster": "user",
        "scheme": scheme,
        "n_resamples": 39,
        "interval": "normal",
    }
    # The clusters are of one size, so the mean of their means is the mean.
    expected = boot("score ~ 1", USERS, statistic=np.mean, **options).replicates

    def grouped(key):
        return Custom(
            lambda d: d.groupby(key, observed=True)["score"].mean().mean(), frame=True
        )

    for formula, data, statistic in [
        ("score ~ user - 1", USERS, mean_of_means),
        (
            "score + user ~ 1",
            USERS,
            lambda y: pd.Series(y[:, 0]).groupby(y[:, 1]).mean().mean(),
        ),
        ("score ~ 1", USERS, grouped("user")),
        ("score ~ 1", USERS.astype({"name": "category"}), grouped("name")),
        ("score ~ 1", USERS.set_index("user"), grouped("user")),
    ]:
        assert_allclose(
            boot(formula, data, statistic=statistic, **options).replicates, expected
        )


def test_a_cluster_whose_value_is_used_keeps_it():
    options = {"cluster": "user", "interval": "normal"}
    fit = boot(
        "score ~ user",
        USERS,
        statistic=lambda y, X: np.linalg.lstsq(X, y)[0],
        **options,
    )
    assert_allclose(fit.replicates, boot("score ~ user", USERS, **options).replicates)
    assert "keeps its value" in " ".join(fit.notes)
    assert_allclose(
        boot("user ~ 1", USERS, statistic=np.mean, **options).bse,
        boot("user ~ 1", USERS, **options).bse,
    )


@pytest.mark.filterwarnings("ignore:.*The rows are taken as independent")
def test_a_grouped_model_gets_a_group_for_each_copy():
    sizes = set()

    class Spy(sm.GEE):
        def __init__(self, y, x, groups):
            sizes.update(np.unique(groups, return_counts=True)[1])
            super().__init__(y, x, groups=groups)

    data, options = (
        USERS.assign(pair=USERS["user"] // 2 * 2 + 0.5),
        {"n_resamples": 3, "interval": "cheap"},
    )
    boot(
        "score ~ 1",
        data,
        statistic=Model(Spy, groups="name"),
        cluster="user",
        **options,
    )
    assert sizes == {5}
    with pytest.warns(ObstatWarning, match="only 21 clusters"):
        boot(
            "score ~ 1",
            data,
            statistic=Model(Spy, groups="name"),
            cluster="pair",
            **options,
        )
    assert sizes == {5}
    with pytest.warns(ObstatWarning, match="pass the same column as `cluster`"):
        boot("score ~ 1", data, statistic=Model(Spy, groups="name"), **options)


def test_lists_of_clusters():
    data = USERS.assign(visit=np.tile(range(5), 40), team=USERS["user"] // 4)
    with pytest.warns(ObstatWarning, match=r"'user:visit'.*'user \+ visit'"):
        crossed = boot("score ~ 1", data, cluster=["user", "visit"])
    assert_allclose(boot("score ~ 1", data, cluster="user:visit").bse, crossed.bse)
    for same in (["team", "user"], "~user"):
        assert_allclose(
            boot("score ~ 1", data, cluster=same).bse,
            boot("score ~ 1", data, cluster="user").bse,
        )
    with pytest.raises(ObstatError, match="two-way clustering"):
        boot("score ~ 1", data, cluster="user + visit", interval="bca")
    halves = data.assign(a=data["user"] % 2, b=data["visit"] % 2)
    assert boot("score ~ 1", halves, strata="a + b").glance()["n_strata"].item() == 4


def test_the_ratio_of_groups(rng):
    data = pd.DataFrame(
        {"arm": rng.choice([*"abc"], 900), "y": rng.exponential(size=900)}
    )
    means = data.groupby("arm")["y"].mean()

    def by_hand(y, X):
        return [y[X[:, j] == 1].mean() / y[X[:, 0] == 1].mean() for j in (1, 2)]

    for call, options in [
        (boot, {"interval": "percentile"}),
        (obstat.ci, {"method": "OB-I", "offset": 5}),
    ]:
        expected = call("y ~ 0 + arm", data, statistic=by_hand, **options)
        for formula in ("y ~ arm", "y ~ 0 + arm", "y ~ C(arm, Sum)"):
            fit = call(formula, data, statistic="ratio", **options)
            assert fit.params.index.tolist() == ["y[b] / y[a]", "y[c] / y[a]"]
            assert_allclose(fit.params, means[1:] / means["a"])
            assert_allclose(fit.conf_int(), expected.conf_int())
    data["test"] = data["arm"] == "c"
    low, high = data.groupby("test")["y"].mean()
    assert_allclose(boot("y ~ test", data, statistic="ratio").params, high / low)
    with pytest.warns(ObstatWarning, match=r"write C\(test\)"):
        boot("y ~ test", data.astype({"test": int}), statistic="ratio")
    with pytest.warns(ObstatWarning, match="correlations are with its dummies"):
        boot("y ~ arm", data, statistic="correlation")
    with pytest.raises(
        ObstatError, match=r"rows\[.\]` adds up to zero|y\[a\]` adds up"
    ):
        obstat.ci("y ~ arm", data.sort_values("arm"), statistic="ratio", method="OB-I")


@pytest.mark.parametrize(
    "statistic",
    ["trimmed_mean", "var", "sd", "skewness", "kurtosis", "sharpe", "autocorrelation"],
)
def test_statistics_of_one_series_refuse_a_factor(statistic):
    with pytest.raises(ObstatError, match="rows of each group alone"):
        boot("score ~ I(user > 20)", USERS, statistic=statistic)
