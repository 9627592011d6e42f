import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import obstat
from obstat import ObstatError
from obstat.resampling.pivots import weighted
from tests import naive

Y = np.random.default_rng(0).exponential(size=50)
SCALES = ["sample", "resample", "resample-m"]


def dense(kind, n, m, seed):
    rng = np.random.default_rng(seed)
    if kind == "dirichlet":
        return m * rng.dirichlet([m / n] * n)
    return (
        np.bincount(rng.integers(n, size=m), minlength=n)
        if m < n
        else rng.multinomial(m, [1 / n] * n)
    )


def by_definition(x, w, target, scale):
    n, m = len(x), w.sum()
    a = w / m - 1 / n
    s = x.std() if scale == "sample" else (w @ (x - w @ x / m) ** 2 / m) ** 0.5
    r = m**-0.5 if scale == "resample-m" else np.linalg.norm(a)
    if target == "sample":
        return w @ x / m, s * r
    return np.abs(a) @ x / np.abs(a).sum(), s * r / np.abs(a).sum()


@pytest.mark.parametrize("m", [20, 50, 400])
@pytest.mark.parametrize("weights", ["multinomial", "dirichlet"])
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("target", ["population", "sample"])
def test_definitions(target, scale, weights, m, monkeypatch):
    monkeypatch.setattr(weighted, "_ENTRIES", 16)
    options = {"target": target, "scale": scale, "weights": weights, "m": m, "rng": 5}
    w, z = dense(weights, 50, m, 5), stats.norm.ppf([0.025, 0.975])
    centre, error = by_definition(Y, w, target, scale)
    assert_allclose(obstat.pivot(Y, **options).conf_int().iloc[0], centre + z * error)
    shares = obstat.pivot(Y, at=[1, 0.2], **options)
    for row, point in zip(shares.conf_int().values, [1, 0.2], strict=True):
        centre, error = by_definition(1.0 * (point >= Y), w, target, scale)
        assert_allclose(row, np.clip(centre + z * error, 0, 1), atol=1e-12)


def test_one_side_contrasts_and_the_summary():
    data = pd.DataFrame({"a": Y, "b": Y**2})
    fit = obstat.pivot("a + b ~ 1", data, alternative="greater", rng=1)
    assert_allclose(fit.conf_int()[0], fit.params - stats.norm.ppf(0.95) * fit.bse)
    assert_array_equal(fit.conf_int()[1], np.inf)
    difference = obstat.pivot("I(a - b) ~ 1", data, alternative="greater", rng=1)
    assert_allclose(fit.t_test("a = b").conf_int(), difference.conf_int())
    assert (fit.conf_int(simultaneous=True)[0] < fit.conf_int()[0]).all()
    assert "depends on the seed" in str(fit)
    fresh = obstat.pivot(Y)
    assert str(obstat.pivot(Y, rng=fresh.seed)) == str(fresh)


@pytest.mark.parametrize(
    ("distribution", "n", "published"),
    [
        (stats.poisson(1), 20, 0.950),
        (stats.expon(), 20, 0.958),
        (stats.lognorm(1), 20, 0.966),
    ],
)
def test_one_sided_coverage_on_skewed_data(distribution, n, published, rng):
    """8,000 runs give a rate to 0.0023; Student's t is 0.009 to 0.021 higher."""
    hits, truth = [], distribution.mean()
    for x in distribution.rvs((8000, 1, n), random_state=rng).astype(float):
        w = weighted.Weights.drawn("multinomial", n, n, rng)
        spread = weighted.estimate(
            lambda rows, x=x: x[:, rows], 1, w, "population", "sample"
        )
        hits.append(spread.ratios(truth)[0] <= 1.645)
    naive.assert_rate(hits, published)


@pytest.mark.filterwarnings("ignore:Dropped.*of the data")
def test_the_mean_of_all_rows_is_covered_despite_missing_ones(rng):
    """600 runs give a rate to 0.009."""
    y = np.where(rng.random(50_000) < 0.3, np.nan, rng.normal(size=50_000))
    options = {"target": "sample", "scale": "resample", "m": 400, "rng": rng}
    ends = np.array([obstat.pivot(y, **options).conf_int().iloc[0] for _ in range(600)])
    naive.assert_rate((ends[:, 0] < np.nanmean(y)) & (np.nanmean(y) < ends[:, 1]), 0.95)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
@pytest.mark.parametrize("formula", [None, "y ~ 1", "I(np.log(y) > -1) ~ 1"])
def test_only_the_drawn_rows_of_a_huge_column_are_read(formula, dtype):
    huge = np.broadcast_to(np.array(1, dtype), 10**11)
    data = (
        {"formula": huge}
        if formula is None
        else {"formula": formula, "data": {"y": huge}}
    )
    tracemalloc.start()
    fit = obstat.pivot(**data, target="sample", scale="resample", m=10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (fit.nobs, fit.params.item()) == (10**11, 1)
    assert peak < 400 * 10_000


def test_a_memory_map_gives_what_the_array_does(tmp_path):
    np.save(tmp_path / "y.npy", Y)
    mapped = np.load(tmp_path / "y.npy", mmap_mode="r")
    options = {"target": "sample", "scale": "resample", "m": 30, "rng": 0}
    assert str(obstat.pivot(mapped, **options)) == str(obstat.pivot(Y, **options))


@pytest.mark.parametrize(
    "formula", ["center(y) ~ 1", "I(y - y.mean()) ~ 1", "I(y - means) ~ 1"]
)
def test_a_formula_that_needs_all_rows_gets_them(formula):
    means = np.full(50, Y.mean())
    options = {"target": "sample", "scale": "resample", "m": 20, "rng": 0}
    fit = obstat.pivot(formula, {"y": Y}, **options)
    assert_allclose(fit.conf_int(), obstat.pivot(Y - means, **options).conf_int())


@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1), (0, 1e-250), (0, 1e250)])
@pytest.mark.parametrize("scale", SCALES[:2])
def test_any_magnitude(scale, shift, factor):
    moved = obstat.pivot(Y * factor + shift, scale=scale, rng=0).conf_int()
    assert_allclose(
        (moved - shift) / factor, obstat.pivot(Y, scale=scale, rng=0).conf_int(), 1e-6
    )


def test_equal_weights_are_drawn_again_and_constants_have_zero_width():
    for seed in range(8):
        assert obstat.pivot([1, 3], rng=seed).bse.item() > 0
    fit = obstat.pivot([0.1] * 10, scale="resample")
    assert_array_equal(fit.conf_int(), [[0.1, 0.1]])
    assert "zero width" in fit.notes[-1]


def test_plots():
    fit = obstat.pivot(Y, at=[2, 0.5, 1], rng=0)
    ax = fit.plot()
    assert_allclose(
        ax.lines[0].get_xydata(), np.c_[[0.5, 1, 2], fit.params.iloc[[1, 2, 0]]]
    )
    assert ax.get_xlabel() == "y"
    assert "interval" in obstat.pivot(Y, rng=0).plot().get_xlabel()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ x"}, "takes no regressors"),
        ({"target": "pop"}, "`target` must be one of"),
        ({"scale": "resample_m"}, "did you mean 'resample-m'"),
        ({"weights": Y}, "`weights` must be one of"),
        ({"m": 1}, "`m` must be a whole number of at least 2"),
        ({"m": 10**16}, "`m` must be at most"),
        ({"at": [1, 1]}, "free of repeats"),
        ({"formula": "y + x ~ 1", "at": np.arange(1500)}, "limit of 2,000"),
        ({"data": {"y": [1.0]}}, "1 row"),
        (
            {
                "data": {"y": [1, np.inf] * 9},
                "target": "sample",
                "scale": "resample",
                "m": 15,
            },
            "an infinity",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.pivot(
            **{"formula": "y ~ 1", "data": {"y": Y, "x": Y}, "rng": 0, **options}
        )
