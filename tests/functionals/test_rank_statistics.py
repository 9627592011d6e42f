"""The area under the ROC curve and Spearman's correlation, beside their peers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score

import obstat
from obstat import ObstatError
from obstat.functionals.reductions.spearman import SpearmanReduction
from tests import naive

OPTIONS = {"n_resamples": 39, "rng": 0}


@pytest.fixture
def data(rng):
    y = rng.random(200) < 0.3
    a = y + rng.normal(size=200)
    return pd.DataFrame({"y": y, "a": a, "b": np.round(a + rng.normal(size=200))})


def test_each_resample_has_the_peers_value(data):
    resamples = [data, *(data.iloc[rows] for rows in naive.rows_drawn(200, **OPTIONS))]
    for formula, statistic, peer in [
        ("y ~ a + b", "auc", lambda d: [roc_auc_score(d.y, d[name]) for name in "ab"]),
        ("b ~ y", "auc", lambda d: [roc_auc_score(d.y, d.b)]),
        ("a ~ b", "spearman", lambda d: [stats.spearmanr(d.a, d.b).statistic]),
    ]:
        fit = obstat.bootstrap(formula, data, statistic=statistic, **OPTIONS)
        assert_allclose(
            np.vstack([fit.params, fit.replicates]), [*map(peer, resamples)]
        )


def test_the_difference_of_two_areas_has_delongs_error(data):
    wins = [
        np.sign(np.subtract.outer(data[n][data.y].values, data[n][~data.y].values)) / 2
        for n in "ab"
    ]
    error = np.hypot(*(stats.sem((wins[0] - wins[1]).mean(axis)) for axis in (0, 1)))
    gap = obstat.bootstrap("y ~ a + b", data, statistic="auc", rng=0).t_test("a - b")
    assert_allclose(gap.bse, error, rtol=0.04)


def test_spearmans_influence_is_near_the_jackknifes(data):
    a, b = data.a.to_numpy(), data.b.to_numpy()
    each = np.array(
        [
            stats.spearmanr(np.delete(a, i), np.delete(b, i)).statistic
            for i in range(200)
        ]
    )
    assert_allclose(
        SpearmanReduction(a, b).influence()[:, 0],
        each.mean() - each,
        atol=0.1 * each.std(),
    )


def test_tuples_and_series(data):
    for statistic in ("auc", "spearman"):
        fit = obstat.bootstrap(
            (data.y, data.a), statistic=statistic, paired=True, **OPTIONS
        )
        assert_allclose(
            fit.params, obstat.ci("y ~ a", data, statistic=statistic).params
        )
        with pytest.raises(ObstatError, match="paired=True"):
            obstat.bootstrap((data.y, data.a), statistic=statistic)
    with pytest.raises(ObstatError, match="`b` must be 0 and 1"):
        obstat.bootstrap("b ~ a", data, statistic="auc")
