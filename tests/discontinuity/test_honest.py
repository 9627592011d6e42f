"""The honest interval: its peer, its definition, and when it is the default."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from rdrobust import rdrobust_RDsenate
from scipy import special, stats

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive

SENATE = rdrobust_RDsenate().dropna(subset="vote").eval("won = margin >= 0")
DAY = np.arange(-21, 91)
quiet = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def numbers(fit):
    return fit.effect[["estimate", "std_error", "conf_low", "conf_high"]].to_numpy()[0]


def daily(rng, weather=0.0, bend=0.15, size=1900):
    trend = bend * np.tanh(DAY / 20) - 0.0015 * DAY - 0.3 * (DAY >= 0)
    noise = weather * naive.ar1(rng, len(DAY), 0.6)
    y = rng.poisson(size * np.exp(trend + noise))
    return pd.DataFrame({"day": DAY, "on": DAY >= 0, "n": 10 * size, "y": y})


def scores(rng, n=1500):
    x, z = rng.uniform(-1, 1, n), rng.normal(size=n)
    return pd.DataFrame(
        {"x": x, "on": x > 0, "z": z, "y": x + (x > 0) + z + rng.normal(size=n)}
    )


# The output of rdhonest 0.0.1 on the same rows.
@pytest.mark.parametrize(
    ("kernel", "curvature", "bandwidth", "expected"),
    [
        ("triangular", 0.1, 8, [9.222909, 2.06641, 4.975069, 13.470748]),
        ("uniform", 0.04, 10, [6.898794, 1.721581, 3.293328, 10.504261]),
        ("epanechnikov", 0.02, 25, [6.995768, 1.230727, 3.75021, 10.241326]),
    ],
)
def test_it_matches_rdhonest(kernel, curvature, bandwidth, expected):
    options = {"kernel": kernel, "curvature": curvature, "bandwidth": bandwidth}
    fit = obstat.rdd("vote ~ won", SENATE, running="margin", **options)
    assert_allclose(numbers(fit), expected, atol=1e-6)
    assert (fit.interval, fit.curvature) == ("honest", pytest.approx(curvature))


# Its output for the shortest interval, with the margin in steps of two points.
@pytest.mark.parametrize(
    ("curvature", "bandwidth", "expected"),
    [(0.1, 7.0, [2.571052, 11.272968]), (0.04, 11.0, [4.058391, 11.220392])],
)
def test_a_uniform_kernel_gets_rdhonests_bandwidth(curvature, bandwidth, expected):
    data = SENATE.assign(points=SENATE.margin // 2 * 2 + 1)
    options = {"cutoff": 0, "curvature": curvature, "kernel": "uniform"}
    fit = obstat.rdd("vote ~ points", data, **options)
    assert fit.bandwidth.tolist() == [bandwidth, bandwidth]
    assert_allclose(numbers(fit)[2:], expected, atol=1e-5)


def test_closing_in_finds_the_best_of_many_steps(monkeypatch, rng):
    data = scores(rng)
    options = {"running": "x", "curvature": 4, "kernel": "uniform"}
    quick = obstat.rdd("y ~ on", data, **options)
    monkeypatch.setattr("obstat.discontinuity.honest.jump._MOST_STEPS", len(data))
    assert_allclose(quick.bandwidth, obstat.rdd("y ~ on", data, **options).bandwidth)


def test_the_estimated_curvature_is_a_quartics():
    fit, bends = (
        obstat.rdd("vote ~ won", SENATE, running="margin", interval="honest"),
        [],
    )
    for _, side in SENATE.groupby("won"):
        quartic = np.polynomial.Polynomial.fit(side.margin, side.vote, 4)
        bends.append(np.abs(quartic.deriv(2).linspace(1000)[1]).max())
    assert_allclose(fit.curvature, max(bends), rtol=1e-3)
    assert "(estimated)" in str(fit)


@pytest.mark.parametrize("donut", [0, 0.1])
def test_the_worst_trend_has_the_stated_bias(donut, rng):
    data = scores(rng).assign(w=rng.exponential(size=1500))
    options = {
        "running": "x",
        "curvature": 3,
        "bandwidth": (0.5, 0.7),
        "donut": donut,
        "weights": "w",
    }
    fit = obstat.rdd("y ~ on", data, **options)
    window = data.assign(k=(1 - data.x.abs() / np.where(data.on, 0.7, 0.5)).clip(0))
    window = window[window.x.abs() > donut]
    peer = smf.wls("y ~ on * x", window, weights=window.k * window.w).fit()
    estimate, error, low, high = numbers(fit)
    assert_allclose(estimate, peer.params["on[T.True]"])
    bent = obstat.rdd("I(y + 1.5 * x * abs(x)) ~ on", data, **options)
    bias = abs(numbers(bent)[0] - estimate)
    assert_allclose((high - low) / 2, stats.foldnorm(bias / error, 0, error).ppf(0.95))
    less = obstat.rdd("y ~ on", data, alternative="less", **options)
    assert_allclose(numbers(less)[3], estimate + bias + special.ndtri(0.95) * error)


def test_a_fuzzy_effect_is_the_ratio_of_its_stages(rng):
    data = scores(rng, 4000)
    data["took"] = 1 * (data.z + 2 * data.on > 1)
    options = {"running": "x", "cutoff": 0, "bandwidth": 0.4}
    fit = obstat.rdd("y ~ took", data, curvature=(2, 1), **options)
    rows = fit.estimates().set_index("term").estimate
    first, reduced = (
        numbers(obstat.rdd(f"{y} ~ on", data, curvature=m, **options))
        for y, m in (("took", 1), ("y", 2))
    )
    assert_allclose(rows[["first stage", "reduced form"]], [first[0], reduced[0]])
    ratio = reduced[0] / first[0]
    rest = obstat.rdd(
        "I(y - ratio * took) ~ on", data, curvature=2 + abs(ratio), **options
    )
    assert_allclose(numbers(fit), numbers(rest) / first[0] + [ratio, 0, ratio, ratio])
    assert len(fit.plot().figure.axes) == 2


@quiet
@pytest.mark.parametrize(
    ("running", "options", "interval"),
    [
        (DAY, {}, "honest"),
        (DAY / 12 + 2000, {}, "honest"),
        (pd.bdate_range("2020-01-01", periods=112), {}, "honest"),
        (pd.period_range("2010-01", periods=112, freq="M"), {}, "honest"),
        (np.sinh(DAY / 30), {"exposure": "n"}, "honest"),
        (np.sinh(DAY / 30), {}, "robust"),
        (np.sinh(DAY / 30), {"family": "poisson"}, "bayesian"),
        (DAY, {"method": "local"}, "robust"),
        (DAY, {"interval": "robust"}, "robust"),
        (DAY, {"kink": True}, "robust"),
        (DAY, {"method": "gam", "exposure": "n"}, "bayesian"),
    ],
)
def test_when_it_is_the_default(running, options, interval, rng):
    fit = obstat.rdd("y ~ on", daily(rng).assign(t=running), running="t", **options)
    assert fit.interval == fit.glance()["interval"].item() == interval
    assert (fit.curvature is None) == (interval != "honest")


@quiet
def test_the_gam_stays_beside_the_honest_effect():
    cohort, formula = (
        obstat.datasets.traffic_cohort(),
        "offences ~ notified + age + weekday",
    )
    options = {"running": "day", "exposure": "drivers", "donut": 3}
    fit, gam = (obstat.rdd(formula, cohort, method=m, **options) for m in (None, "gam"))
    assert_allclose(
        fit.estimates().iloc[1, 1:].astype(float), gam.effect.iloc[0, 1:].astype(float)
    )
    assert_allclose(fit.conf_int().drop("notified"), gam.conf_int().drop("notified"))
    assert (fit.edf.tolist(), fit.dispersion) == (gam.edf.tolist(), gam.dispersion)
    ratio, low, high, _ = fit.rate_ratios().loc["notified"]
    assert low < 0.75 < high
    assert abs(ratio - 0.75) < 0.03
    assert "notified, by the GAM" in str(fit)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negbin", "binomial"])
def test_large_counts_are_their_link(family, rng):
    data = daily(rng, size=10**6)
    link = special.logit if family == "binomial" else np.log
    options = {"running": "day", "bandwidth": 15, "donut": 2}
    fit = obstat.rdd("y ~ on", data, exposure="n", family=family, **options)
    plain = obstat.rdd("y ~ on", data.assign(y=link(data.y / data.n)), **options)
    assert_allclose(numbers(fit)[0], numbers(plain)[0], atol=1e-3)
    assert_allclose(fit.curvature, plain.curvature, rtol=0.1)


def test_named_methods_warn_of_correlation_and_of_a_bend(rng):
    dates = pd.date_range("2020-01-01", periods=730)
    data = {"date": dates, "on": dates.year > 2020, "y": naive.ar1(rng, 730, 0.7)}
    for method in ("local", "gam"):
        with pytest.warns(ObstatWarning) as said:
            obstat.rdd("y ~ on", data, running="date", method=method)
        assert any("`date` are correlated" in str(w.message) for w in said)
        obstat.rdd(
            "y ~ on", data | {"y": rng.normal(size=730)}, running="date", method=method
        )
    bent = scores(rng, 5000).eval("y = 0.05 * z + 8 * x * abs(x) - 6 * x ** 3")
    with pytest.warns(ObstatWarning, match="outside the honest 95% interval"):
        obstat.rdd("y ~ on", bent, running="x", method="gam", k=3)


def test_a_season_left_out_is_named(rng):
    data = {"t": DAY, "on": DAY >= 0, "y": 3 * (DAY % 7 < 2) + rng.normal(size=112)}
    with pytest.warns(ObstatWarning, match="repeat every 7 values of `t`"):
        rough = obstat.rdd("y ~ on", data, running="t")
    assert (
        numbers(obstat.rdd("y ~ on + C(t % 7)", data, running="t"))[1]
        < numbers(rough)[1]
    )


@pytest.mark.parametrize("bandwidth", [None, 90])
def test_months_that_absorb_the_treatment(bandwidth, rng):
    data = pd.DataFrame({"date": pd.date_range("2018-01-01", "2023-12-31")})
    data["on"], data["month"] = data.date >= "2021-01-01", data.date.dt.month
    data["y"] = 2 * data.on + 4 * (data.month == 1) + rng.normal(size=len(data))
    options = {"running": "date", "bandwidth": bandwidth}
    fit = obstat.rdd("y ~ on + C(month)", data, **options)
    estimate, error, *_ = numbers(fit)
    assert abs(estimate - 2) < 3 * error < 1.5
    assert_allclose(fit.covariates, -4, atol=0.5)
    assert fit.estimates().term.tolist() == ["honest"]
    with pytest.raises(ObstatError, match="absorb the effect of `on`"):
        obstat.rdd(
            "y ~ on + C(month)", data, running="date", bandwidth=90, method="local"
        )


def districts(rng, count=200):
    data = scores(rng, 1000).assign(g=rng.integers(count, size=1000))
    return data.assign(y=data.y - data.z + rng.normal(size=count)[data.g])


@pytest.mark.parametrize("count", [100, 200])
def test_many_fixed_effects(count, rng):
    data = districts(rng, count)
    assert obstat.rdd("y ~ on + C(g)", data, running="x").interval == "honest"
    with pytest.warns(ObstatWarning, match="too many for the window"):
        obstat.rdd("y ~ on + C(g)", data, running="x", method="local", bandwidth=0.8)


def test_a_local_fits_covariates(rng):
    data = scores(rng)
    fit = obstat.rdd("y ~ on + z", data, running="x", bandwidth=0.5)
    peer = smf.wls("y ~ on * x + z", data, weights=(1 - 2 * data.x.abs()).clip(0)).fit()
    assert_allclose(fit.covariates, peer.params[["z"]])
    assert "covariate" in str(fit)


def test_the_headline_lies_in_its_interval(rng):
    data = scores(rng, 50_000).eval("y = 2 * on * x**2 + z")
    fit = obstat.rdd("y ~ on", data, running="x", bandwidth=1)
    low, high = fit.conf_int().iloc[0]
    assert fit.params.item() < low
    assert low < float(str(fit).split(" by ")[1].split()[0]) < high
    fuzzy = obstat.rdd("y ~ I(z + on > 0.5)", data, running="x", cutoff=0)
    assert "first stage, bias-corrected" in str(fuzzy)


def test_the_score_alone_means_a_sharp_design(rng):
    data = (
        scores(rng)
        .sort_values("x")
        .assign(score=lambda d: 50 + 10 * d.x, id=range(1500))
    )
    expected = numbers(obstat.rdd("y ~ on", data, running="score", cutoff=50))
    for formula, options in [
        ("y ~ score", {}),
        ("y ~ score", {"running": "score"}),
        ("y ~ 1", {"running": "score"}),
    ]:
        assert_allclose(
            numbers(obstat.rdd(formula, data, cutoff=50, **options)), expected
        )


def test_cells_of_unequal_size_without_an_exposure(rng):
    data = daily(rng).assign(n=rng.integers(1000, 9000, 112))
    data["y"] = rng.poisson(data.n / 100)
    with pytest.warns(ObstatWarning, match="pass exposure='n'"):
        obstat.rdd("y ~ on", data, running="day")
    obstat.rdd("y ~ on", data.assign(y=rng.poisson(50, 112)), running="day")


def test_too_few_days_leave_the_gam_and_a_warning(rng):
    data, options = daily(rng, bend=0)[:24], {"running": "day", "exposure": "n"}
    with pytest.warns(ObstatWarning) as said:
        fit, gam = (
            obstat.rdd("y ~ on", data, method=m, **options) for m in (None, "gam")
        )
    assert any(
        "no honest interval, because `day` has 3" in str(w.message) for w in said
    )
    assert (fit.interval, *numbers(fit)) == ("bayesian", *numbers(gam))


def clustered(rng):
    g = np.repeat(np.arange(80), 10)
    x = rng.uniform(-1, 1, 80)[g]
    y = x + (x > 0) + rng.normal(size=80)[g] + rng.normal(size=800)
    return {"x": x, "on": x > 0, "g": g, "y": y}


def readings(rng):
    return {"t": DAY, "on": DAY >= 0, "y": naive.ar1(rng, 112, 0.7) * (1 + (DAY < 0))}


@pytest.mark.study
@quiet
@pytest.mark.parametrize(
    ("draw", "formula", "options", "truth"),
    [
        *(
            (
                lambda r, w=weather: daily(r, w),
                "y ~ on",
                {"running": "day", "exposure": "n", "donut": donut},
                -0.3,
            )
            for weather, donut in itertools.product((0, 0.04), (0, 3))
        ),
        (readings, "y ~ on", {"running": "t"}, 0),
        (districts, "y ~ on + C(g)", {"running": "x"}, 1),
        (
            clustered,
            "y ~ on",
            {"running": "x", "cluster": "g", "interval": "honest"},
            1,
        ),
    ],
)
def test_coverage(draw, formula, options, truth, rng):
    """200 runs give a rate to 0.016."""
    limits = np.array(
        [numbers(obstat.rdd(formula, draw(rng), **options))[2:] for _ in range(200)]
    )
    assert np.mean((limits[:, 0] < truth) & (truth < limits[:, 1])) > 0.95 - 3 * 0.016
