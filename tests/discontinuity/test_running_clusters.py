"""Clusters that are values or stretches of the running variable."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatWarning


def scores(rng, values=40, rows=3000):
    x = rng.integers(-values, values, rows)
    data = pd.DataFrame({"x": x, "y": rng.normal(size=rows)})
    return data.assign(name=[f"s{v * 37 % 1001}" for v in x], band=x // 2)


def fitted(data, **options):
    return obstat.rdd("y ~ x", data, cutoff=0, **options)


def test_it_is_the_jackknife_of_a_quadratic_on_each_side(rng):
    data = scores(rng)
    fit = fitted(data, cluster="x", bandwidth=22, kernel="uniform")
    formula = "y ~ on * (x + I(x ** 2))"
    window = data[data.x.abs() <= 22].eval("on = 1 * (x >= 0)")
    same = obstat.ci(formula, window, cluster="x")
    assert_allclose(fit.conf_int().iloc[0], same.conf_int().loc["on"])
    assert_allclose(fit.df, same.df["on"])
    assert fit.cov_type == "cluster"
    robust = fit.estimates().set_index("term").loc["robust"]
    assert_allclose(robust[["conf_low", "conf_high"]], fit.conf_int().iloc[0])


def test_the_clusters_name_and_coding_do_not_matter(rng):
    data = scores(rng)
    first, second = (fitted(data, cluster=name).tidy() for name in ("x", "name"))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("cluster", ["name", "band"])
@pytest.mark.parametrize(
    ("options", "remedy", "said"),
    [
        ({"method": "local"}, {}, "leave out `method`"),
        ({"method": "gam", "k": 4}, {"interval": "honest"}, "interval='honest'"),
    ],
)
def test_named_methods_warn_and_their_remedy_works(cluster, options, remedy, said, rng):
    data = scores(rng, 20)
    with pytest.warns(ObstatWarning) as warned:
        assert fitted(data, cluster=cluster, **options).cov_type == "CR1"
    assert any(said in str(w.message) for w in warned)
    assert fitted(data, cluster=cluster, **remedy).df.item() < 10


def test_sound_clusters_keep_their_errors_and_earn_no_warning(rng):
    data = scores(rng, 2000, 8000).assign(site=rng.integers(60, size=8000))
    for cluster in ("site", "x"):
        default, named = (
            fitted(data, cluster=cluster, bandwidth=1500, method=method)
            for method in (None, "local")
        )
        assert_allclose(default.conf_int(), named.conf_int())
        fitted(data, cluster=cluster, method="gam", k=4)


def test_a_window_of_four_clusters_warns(rng):
    with pytest.warns(ObstatWarning, match="Only 4 clusters"):
        fitted(scores(rng), cluster="band", bandwidth=7.5)


@pytest.mark.study
@pytest.mark.parametrize(
    ("shock", "options"),
    [(0, {"cluster": "x", "bandwidth": 22}), (0.2, {"cluster": "band"})],
)
@pytest.mark.filterwarnings("ignore:This 95% interval leaves out zero")
def test_coverage(shock, options, rng):
    """200 runs give a rate to 0.016."""
    covered = []
    for _ in range(200):
        x = rng.integers(-40, 40, 2000)
        y = shock * rng.normal(size=40)[x // 2] + rng.normal(size=2000)
        covered.append(
            fitted({"x": x, "band": x // 2, "y": y}, **options).pvalues > 0.05
        )
    assert np.mean(covered) > 0.95 - 3 * 0.016
