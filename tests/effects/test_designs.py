"""Clusters, weights, several arms, and averages over part of the rows."""

import causaldata
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, softmax
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.stats.oneway import anova_oneway

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive

LINEAR = {"outcome_model": LinearRegression(), "effect_model": "linear", "rng": 0}
LOGISTIC = {"propensity": LogisticRegression(), **LINEAR}


def selected(rng, n=1000):
    x = rng.normal(size=n)
    w = rng.random(n) < expit(0.7 * x - 0.5)
    return pd.DataFrame({"x": x, "w": w, "y": x + w * (1 + 2 * x) + rng.normal(size=n)})


def villages(rng, count=40):
    g = np.repeat(np.arange(count), rng.integers(5, 40, count))
    x = rng.normal(size=len(g)) + rng.normal(size=count)[g]
    y = x + 0.5 * rng.normal(size=count)[g] + rng.normal(size=len(g))
    w = (rng.permutation(count) < count // 2)[g]
    return pd.DataFrame(
        {"g": g, "w": w, "x": x, "y": y, "h": rng.integers(15, size=len(g))}
    )


def arms(rng, n=1500):
    x = rng.normal(size=n)
    p = softmax(np.outer(x, [0, 0.5, -0.5]), axis=1)
    k = (rng.random((n, 1)) > p.cumsum(axis=1)).sum(axis=1)
    y = x + k * (1 + x) + rng.normal(size=n)
    table = pd.DataFrame({"arm": np.take(["placebo", "a", "b"], k), "x": x, "y": y})
    return table, pd.DataFrame(p, columns=["placebo", "a", "b"])


def by_hand(data, folds, arm, weights=None):
    """Return each arm's probability and predicted outcome, out of fold."""
    x, weights = (
        data[["x"]].to_numpy(),
        np.ones(len(data)) if weights is None else weights,
    )
    p, m = np.empty((2, arm.max() + 1, len(data)))
    for test in (folds.to_numpy() == k for k in range(5)):
        counts = weights[~test] / weights[~test].mean()
        model = LogisticRegression().fit(x[~test], arm[~test], counts)
        p[:, test] = model.predict_proba(x[test]).T
        for k in range(len(m)):
            rows = ~test & (arm == k)
            m[k, test] = (
                LinearRegression()
                .fit(x[rows], data.y[rows], weights[rows])
                .predict(x[test])
            )
    return p, m


@pytest.mark.parametrize("weighted", [False, True])
def test_each_average_is_its_hand_written_aipw(weighted, rng):
    data, counts = selected(rng), rng.uniform(0.5, 3, 1000) ** weighted
    fit = obstat.cate(
        "y ~ w + x", data, weights=counts if weighted else None, **LOGISTIC
    )
    w, y = data.w.to_numpy() * 1, data.y.to_numpy()
    (q, p), (m0, m1) = by_hand(data, fit.folds, w, counts)
    for found, top, bottom in [
        (fit.ate, m1 - m0 + w * (y - m1) / p - (1 - w) * (y - m0) / q, 1 + 0 * w),
        (fit.att, w * (y - m0) - (1 - w) * p / q * (y - m0), w),
        (fit.atc, (1 - w) * (m1 - y) + w * q / p * (y - m1), 1 - w),
        (fit.ato, (w - p) * (y - p * m1 - q * m0), (w - p) ** 2),
    ]:
        estimate = counts @ top / (counts @ bottom)
        error = np.linalg.norm(counts * (top - estimate * bottom)) / (counts @ bottom)
        assert_allclose(found.params, estimate, rtol=1e-6)
        assert_allclose(found.bse, error, rtol=0.01)  # the jackknife adds a little
    line = sm.WLS(fit.pseudo_outcomes, sm.add_constant(data.x), counts).fit()
    assert_allclose(fit.params, line.params)


def test_lalondes_treated_with_controls_from_a_survey():
    trial = causaldata.nsw_mixtape.load_pandas().data
    data = pd.concat(
        [trial[trial.treat == 1], causaldata.cps_mixtape.load_pandas().data]
    )
    formula = "re78 ~ treat + age + educ + black + hisp + marr + nodegree + re74 + re75"
    with pytest.warns(ObstatWarning, match="overlap poorly.*`att`|worth"):
        fit = obstat.cate(formula, data, effect_model="linear", rng=0)
    low, high = fit.att.conf_int().iloc[0]
    assert -500 < low < 1794 < high < 4000
    assert not [note for note in fit.att.notes if note.startswith("Warning")]
    assert "effects on the treated (att)" in " ".join(str(fit).split())


def test_predictions_average_to_the_effect_and_constant_ones_rank_nothing(rng):
    data = causaldata.nsw_mixtape.load_pandas().data
    options = {"propensity": data.treat.mean(), "rng": 0}
    fit = obstat.cate("re78 ~ treat + age + educ + re75", data, **options)
    assert_allclose(fit.predict(), fit.ate.params.item())
    for ax in (fit.plot(kind="groups"), fit.groups().plot(), fit.plot()):
        assert "constant" in ax.get_title()
    assert len(fit.plot(kind="groups").get_xticks()) == 1
    shrunk = obstat.cate(
        "re78 ~ treat + age + educ + re75", data, shrink=True, **options
    )
    kept = 1 - fit.ate.tvalues.item() ** -2
    assert_allclose(shrunk.predict(), kept * fit.ate.params.item(), rtol=0.01)
    weights = rng.uniform(size=1000)
    varied = obstat.cate("y ~ w + x", selected(rng), weights=weights, rng=0)
    assert varied.predict().std() > 1
    assert_allclose(np.average(varied.predict(), weights=weights), varied.ate.params)


def test_clustered_errors_are_the_jackknifes(rng):
    data = villages(rng).assign(n=lambda d: 1 + d.h)
    fit = obstat.cate(
        "y ~ w + x", data, cluster="g", weights="n", propensity=0.5, **LINEAR
    )
    assert (fit.folds.groupby(data.g).nunique() == 1).all()
    high = 1.0 * (data.x > 0)
    for found, x in [
        (fit, sm.add_constant(data.x)),
        (fit.ate, 1 + 0 * high),
        (fit.groups("x > 0"), pd.concat([1 - high, high], axis=1)),
    ]:
        peer = sm.WLS(fit.pseudo_outcomes, x, data.n)
        assert_allclose(found.params, peer.fit().params)
        expected = [
            naive.jackknife(peer.wexog, peer.wendog, data.g.to_numpy(), j)[0]
            for j in range(len(found.params))
        ]
        assert_allclose(found.bse, expected, rtol=1e-6)
    assert 15 < fit.ate.df < 38


def test_groups_of_whole_clusters_are_tested_as_by_welch(rng):
    g = np.repeat(np.arange(90), 10)
    data = pd.DataFrame({"g": g, "w": g % 2 == 1, "x": rng.normal(size=900)})
    data["h"] = np.take([*"abc"], np.digitize(g, [14, 44]))
    data["y"] = rng.normal(size=90)[g] + rng.normal(size=900) + data.w * (data.h == "a")
    fit = obstat.cate("y ~ w + x", data, cluster="g", propensity=0.5, **LINEAR)
    means = fit.pseudo_outcomes.groupby(g).mean()
    welch = anova_oneway(means, data.h[::10].to_numpy(), use_var="unequal")
    ours = fit.groups("h").difference_test()
    # Welch's ratio is Wald's over the constraints, less a small correction.
    scale = ours.statistic / welch.statistic
    assert 2 < scale < 2.1
    point = scale * stats.f.isf(0.05, *welch.df)
    assert_allclose(ours.critical_value(), point, rtol=0.03)


@pytest.mark.filterwarnings("ignore:.*may cover too rarely")
def test_a_joint_test_with_too_few_degrees_takes_the_largest_ratio(rng):
    data = villages(rng, 6)
    data["h"] = (data.h % 5).astype(str)
    fit = obstat.cate("y ~ w + x", data, cluster="g", propensity=0.5, **LINEAR)
    groups = fit.groups("h")
    each, together = groups.t_test(np.eye(5)), groups.wald_test()
    assert_allclose(together.statistic, np.square(each.tvalues).max())
    assert_allclose(together.pvalue, min(5 * each.pvalues.min(), 1))
    assert "the largest t ratio" in str(together.summary())


def test_two_kinds_of_cluster(rng):
    data = villages(rng).assign(w=lambda d: rng.random(len(d)) < 0.5)
    data["y"] += data.w * (rng.normal(size=40)[data.g] + rng.normal(size=15)[data.h])
    fit = obstat.cate("y ~ w + x", data, cluster="g + h", propensity=0.5, **LINEAR)
    peer = sm.OLS(fit.pseudo_outcomes, np.ones(len(data)))
    peer = peer.fit(
        cov_type="cluster", cov_kwds={"groups": data[["g", "h"]].to_numpy()}
    )
    assert_allclose(fit.ate.bse, peer.bse, rtol=0.05)
    own = obstat.ci("psi ~ 1", data.assign(psi=fit.pseudo_outcomes), cluster="g + h")
    assert_allclose(fit.ate.bse, own.bse)
    assert fit.ate.df <= own.df.item() + 1e-9 < 39
    assert "40 and 15" in str(fit)


@pytest.mark.parametrize("splitter", [GroupKFold(4), StratifiedGroupKFold(4)])
def test_splitters_of_groups(splitter, rng):
    data = villages(rng)
    fit = obstat.cate(
        "y ~ w + .", data, cluster="g", folds=splitter, propensity=0.5, rng=0
    )
    for k, (_, test) in enumerate(splitter.split(data, data.w, data.g)):
        assert (fit.folds.iloc[test] == k).all()
    assert fit.exog_names == ["x", "h"]
    assert fit.calibration().pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": GroupKFold()}, "pass that column as `cluster`"),
        ({"folds": KFold(shuffle=True), "cluster": "g"}, "`folds` cuts 40 clusters"),
        ({"folds": "h", "cluster": "g"}, "`folds` cuts"),
        ({"cluster": "w"}, "lie in one `cluster`"),
        ({"cluster": "g + h + w"}, "one kind of cluster or two"),
        ({"weights": "x"}, "`x` holds a negative value"),
        ({"weights": "0 * h"}, "is 0 in every row"),
        ({"control": 7}, "`control` must be a value of `w`"),
        ({"control": 1, "treated": 1}, "another arm"),
        ({"shrink": True}, "default `effect_model` only"),
        ({"propensity": {"a": 0.5}}, "keyed by the arms"),
    ],
)
def test_bad_options(options, message, rng):
    with pytest.raises(ObstatError, match=message):
        obstat.cate(
            "y ~ w + x", villages(rng), **{"propensity": 0.5, **LINEAR, **options}
        )


def test_weights_reach_the_models(rng):
    """Rows are kept by their outcome, so models without the weights would be wrong."""
    data = selected(rng, 12_000)
    data["n"] = np.where((data.y > 1) & data.w, 5.0, 1)
    data = data[rng.random(len(data)) < 1 / data.n]
    piped = make_pipeline(StandardScaler(), LinearRegression())
    for options in ({}, LOGISTIC | {"outcome_model": piped}):
        fit = obstat.cate("y ~ w + x", data, weights="n", **{"rng": 0} | options)
        assert_allclose(fit.params, [1, 2], atol=3 * fit.bse.max())
        assert fit.bse.max() < 0.06
    with pytest.warns(ObstatWarning, match="KNeighborsRegressor, takes no weights"):
        obstat.cate(
            "y ~ w + x",
            data,
            weights="n",
            **LOGISTIC | {"outcome_model": KNeighborsRegressor()},
        )
    some = obstat.cate("y ~ w + x", data, weights=1e200 * (data.x > -1), **LOGISTIC)
    assert_allclose(
        some.params, obstat.cate("y ~ w + x", data[data.x > -1], **LOGISTIC).params
    )


def test_several_arms_share_one_propensity_model(rng):
    data, _ = arms(rng)
    fit = obstat.cate("y ~ arm + x", data, **LOGISTIC)
    k = data.arm.map({"placebo": 0, "a": 1, "b": 2}).to_numpy()
    p, m = by_hand(data, fit.folds, k)
    each = m + (k == np.arange(3)[:, None]) * (data.y.to_numpy() - m) / p
    assert (fit.control, list(fit.params.index)) == ("placebo", ["arm[a]", "arm[b]"])
    assert_allclose(fit.propensities, p.T)
    assert_allclose(fit.pseudo_outcomes.T, each[1:] - each[0], atol=1e-9)
    assert_allclose(fit.cov_params(), np.cov(each[1:] - each[0]) / len(k))
    assert_allclose(fit.t_test("arm[b] - arm[a]").params, (each[2] - each[1]).mean())
    own = (k == 2) * (data.y - m[0]) - (k == 0) * p[2] / p[0] * (data.y - m[0])
    assert_allclose(fit.att.params["arm[b]"], own.sum() / (k == 2).sum())
    alone = obstat.cate("y ~ arm + x", data, treated="b", **LOGISTIC)
    assert_allclose(alone.conf_int(), fit.arms["b"].conf_int())
    assert_allclose(fit.predict({"x": [1]}), [[2, 4]], atol=0.4)
    assert (
        fit.calibration()["b"].pvalue
        < 0.001
        > fit.groups("x")["a"].difference_test().pvalue
    )
    other = obstat.cate("y ~ arm + x", data, control="a", **LOGISTIC)
    assert_allclose(other.params["arm[placebo]"], -fit.params["arm[a]"], atol=0.03)
    assert max(map(len, str(fit).splitlines())) <= 79
    fit.arms["a"].plot(kind="overlap"), fit.arms["a"].plot(), fit.plot()


def test_several_arms_by_default_and_with_known_propensities(rng):
    data, known = arms(rng)
    fit = obstat.cate("y ~ arm + x", data, rng=0)
    assert_allclose(fit.propensities.sum(axis=1), 1, atol=0.01)
    assert (fit.propensities - known).abs().mean(axis=None) < 0.04
    assert_allclose(fit.params, [1, 2], atol=3 * fit.bse.max())
    for given in (known, {"a": known.a, "b": "pb"}):
        fit = obstat.cate(
            "y ~ arm + x", data.assign(pb=known.b), propensity=given, **LINEAR
        )
        assert_allclose(fit.propensities, known)
    with pytest.raises(ObstatError, match="a number or a column for each arm"):
        obstat.cate("y ~ arm + x", data, propensity=known.a, **LINEAR)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_coverage_by_village_and_on_the_treated(rng):
    """400 runs give each rate to 0.011."""
    x, weight = np.polynomial.hermite_e.hermegauss(60)
    p, held = expit(0.7 * x - 0.5), []
    truths = [
        np.average(1 + 2 * x, weights=weight * w) for w in (p, 1 - p, p * (1 - p))
    ]
    for _ in range(400):
        fit = obstat.cate("y ~ w + x", selected(rng), **LOGISTIC)
        trial = obstat.cate(
            "y ~ w + x", villages(rng), cluster="g", propensity=0.5, **LINEAR
        )
        limits = [
            r.conf_int() - t
            for r, t in zip((fit.att, fit.atc, fit.ato), truths, strict=True)
        ]
        limits += [
            trial.ate.conf_int(),
            trial.conf_int()[1:],
            trial.groups("x").conf_int()[:1],
        ]
        held.append(
            [
                *(e.prod(axis=1).item() < 0 for e in limits),
                trial.calibration().pvalue > 0.05,
            ]
        )
    for each in np.transpose(held):
        naive.assert_rate(each, 0.95)
