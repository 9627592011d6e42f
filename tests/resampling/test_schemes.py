"""Each scheme's variance against its closed form. 9,999 replicates give it to 1.4%."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import obstat
from obstat import ObstatWarning
from tests import naive


@pytest.fixture
def data(rng):
    x, firm = rng.normal(size=600), rng.integers(120, size=600)
    noise = rng.normal(size=600) * np.abs(x) + rng.normal(size=120)[firm]
    return pd.DataFrame({"x": x, "y": 1 + x + noise, "firm": firm, "region": firm % 3})


@pytest.mark.parametrize(
    ("options", "peer"),
    [
        ({"scheme": "residual"}, "nonrobust"),
        ({"scheme": "wild"}, "HC2"),
        ({"scheme": "wild", "multipliers": "mammen"}, "HC2"),
        ({"scheme": "wild", "multipliers": "webb"}, "HC2"),
        ({"scheme": "iid"}, "HC0"),
        ({"scheme": "bayesian"}, "HC0"),
        ({"scheme": "wild", "cluster": "firm"}, "cluster"),
        ({"scheme": "iid", "cluster": "firm"}, "cluster"),
        ({"scheme": "bayesian", "cluster": "firm"}, "cluster"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ 1"])
def test_standard_errors_agree_with_statsmodels(formula, options, peer, data):
    fit = obstat.bootstrap(formula, data, interval="normal", rng=0, **options)
    settings = {"groups": data.firm} if peer == "cluster" else None
    ols = smf.ols(formula, data).fit(cov_type=peer, cov_kwds=settings)
    assert_allclose(fit.params, ols.params)
    assert_allclose(fit.bse, ols.bse, rtol=0.04)


def test_the_wild_bootstrap_t_by_hand(data):
    """With 6 clusters there are 64 sign patterns, and the extreme ones set the ends."""
    data = data.assign(firm=data.firm % 6)
    with pytest.warns(ObstatWarning, match="only 6 clusters"):
        fit = obstat.bootstrap(
            "y ~ x",
            data,
            scheme="wild",
            cluster="firm",
            multipliers="rademacher",
            interval="studentized",
            rng=0,
        )

    def ols(y):
        return smf.ols("y ~ x", data.assign(y=y)).fit(
            cov_type="cluster", cov_kwds={"groups": data.firm}
        )

    whole = ols(data.y)
    signs = 2 * (np.arange(64)[:, None] >> np.arange(6) & 1) - 1
    each = [ols(whole.fittedvalues + s[data.firm] * whole.resid) for s in signs]
    ratios = np.sort([(one.params.x - whole.params.x) / one.bse.x for one in each])
    expected = whole.params.x - ratios[[-2, 1]] * whole.bse.x
    assert_allclose(fit.conf_int().loc["x"], expected)


def test_few_clusters_get_six_multipliers(data):
    fit = obstat.bootstrap(
        "y ~ x",
        data,
        scheme="wild",
        cluster=data.firm % 10,
        interval="studentized",
        rng=0,
    )
    assert fit.glance().loc[0, ["n_clusters", "multipliers"]].tolist() == [10, "webb"]
    assert fit.replicates["x"].round(12).nunique() > 2**10


@pytest.mark.parametrize("scheme", ["iid", "bayesian", "residual"])
def test_strata_remove_the_variance_between_them(scheme, data):
    data = data.assign(g=np.where(data.index < 40, "few", "many"))
    data["y"] += 50 * (data.g == "few")
    fit = obstat.bootstrap("y ~ 1", data, strata="g", scheme=scheme, rng=0)
    within = data.y - data.groupby("g").y.transform("mean")
    assert_allclose(fit.bse, within.sem(), rtol=0.04)
    assert set(fit.notes) <= {"interval='auto' chose BCa."}


def test_draws_take_their_stratums_places_and_clusters_stay_whole(data):
    region, firm = data.region.to_numpy(), data.firm.to_numpy()
    for rows in naive.rows_drawn(600, strata=region, n_resamples=3):
        assert_array_equal(region[rows], region)
    for rows in naive.rows_drawn(600, strata=region, cluster=firm, n_resamples=3):
        times = pd.Series(np.bincount(rows, minlength=600)).groupby([region, firm])
        assert (times.nunique() == 1).all()
        assert_array_equal(
            times.first().groupby(level=0).sum(), data.groupby("region").firm.nunique()
        )


def test_groups_can_be_named_in_any_way(data):
    def replicates(frame, cluster):
        return obstat.bootstrap(
            "y ~ x", frame, cluster=cluster, n_resamples=39, rng=0
        ).replicates

    expected = replicates(data, "firm")
    for frame, cluster in [
        (data, data.firm),
        (data, data.firm.astype(str).tolist()),
        (data, data.firm.astype("category")),
        (data, ["region", "firm"]),
        (data.set_index("firm"), "firm"),
    ]:
        assert replicates(frame, cluster).equals(expected)
    fit = obstat.bootstrap(
        "y ~ .", data, cluster="firm", strata="region", n_resamples=39, rng=0
    )
    assert list(fit.params.index) == ["Intercept", "x"]


@pytest.mark.parametrize("scheme", ["circular", "stationary", "fixed"])
def test_block_variance_of_a_mean_is_a_lag_window(scheme, rng):
    n, b = 600, 12
    y = naive.ar1(rng, n, 0.7)
    z, k = y - y.mean(), np.arange(1, n)
    around = np.array([z @ np.roll(z, lag) / n for lag in k])
    variance = {
        "circular": z.var() + 2 * np.maximum(1 - k / b, 0) @ around,
        "stationary": z.var() + 2 * ((1 - k / n) * (1 - 1 / b) ** k) @ around,
        "fixed": b * z.reshape(-1, b).mean(axis=1).var(),
    }[scheme]
    fit = obstat.bootstrap(y, scheme=scheme, block_size=b, interval="normal", rng=0)
    assert_allclose(fit.bse, (variance / n) ** 0.5, rtol=0.03)


def test_block_length_follows_what_moves_the_statistic(rng):
    x = naive.ar1(rng, 3000, 0.95)
    data = {
        "x": x,
        "y": 5 * x + rng.normal(size=3000),
        "r": np.exp(x / 2) * rng.normal(size=3000),
    }

    def size(formula, statistic="mean"):
        return obstat.bootstrap(
            formula, data, statistic=statistic, scheme="circular", n_resamples=39, rng=0
        ).block_size

    assert size("y ~ x") < 6 < 50 < size("y ~ 1")
    assert size("r ~ 1") < 10 < 40 < size("r ~ 1", "var")


def test_autocorrelated_rows_earn_a_warning(rng):
    y = naive.ar1(rng, 500, 0.5)
    with pytest.warns(
        obstat.ObstatWarning, match="too narrow.*scheme='stationary'.*`cluster`"
    ):
        obstat.bootstrap(y, rng=0)
    # Sorted values may well be independent draws, so they get only a note.
    assert "pass scheme='stationary'" in obstat.bootstrap(np.sort(y), rng=0).notes[0]
    assert not obstat.bootstrap(rng.permutation(y), interval="bca", rng=0).notes
    assert not obstat.bootstrap(
        y, cluster=np.arange(500) // 10, interval="bca", rng=0
    ).notes


def test_order_matters_only_to_blocks(rng):
    y = rng.normal(size=200)
    y[50] = np.nan
    assert obstat.bootstrap(y, interval="bca", rng=0).notes == (
        "Dropped 1 of 200 rows with missing values (`y`: 1).",
    )
    with pytest.warns(ObstatWarning, match="gaps"):
        obstat.bootstrap(y, scheme="moving", rng=0)
    frame = pd.DataFrame({"y": SERIES, "t": range(300)})
    options = {"scheme": "stationary", "time": "t", "rng": 0}
    shuffled = obstat.bootstrap(
        "y ~ 1", frame.sample(frac=1, random_state=0), **options
    )
    assert shuffled.replicates.equals(
        obstat.bootstrap("y ~ 1", frame, **options).replicates
    )


SERIES = naive.ar1(np.random.default_rng(0), 300, 0.5)
ASYNCHRONOUS = {"scheme": "asynchronous", "rng": 0}


@pytest.mark.parametrize(
    ("size", "shares"),
    [(1, [0, 0, 0, 0]), (4, [0.75, 0.5, 0.25, 0]), (5, [1, 1, 1, 1])],
)
@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_columns_stay_together_as_often_as_they_share_a_block(
    statistic, size, shares, rng
):
    copies = np.tile(rng.normal(size=(201, 1)), 5)
    fit = obstat.bootstrap(copies, statistic=statistic, block_size=size, **ASYNCHRONOUS)
    assert_allclose(fit.replicates.corr().iloc[0, 1:], shares, atol=0.04)


def test_asynchronous_kernels_and_functions_see_the_same_resamples(rng):
    wide, groups = rng.normal(size=(60, 7)), rng.integers(2, size=60)
    options = {"block_size": 3, "n_resamples": 20, "strata": groups, **ASYNCHRONOUS}
    fused = obstat.bootstrap(wide, statistic="sd", **options)
    called = obstat.bootstrap(
        wide, statistic=lambda y: y.std(axis=0, ddof=1), **options
    )
    assert_allclose(fused.replicates, called.replicates)
    shares = obstat.bootstrap(wide, statistic=obstat.functionals.CDF([0, 1]), **options)
    by_hand = obstat.bootstrap(
        wide,
        statistic=lambda y: (y[..., None] <= [0, 1]).mean(axis=0).ravel(),
        **options,
    )
    assert_allclose(shares.replicates, by_hand.replicates)


def test_asynchronous_regressors_keep_classes_and_factors_whole(rng):
    label = rng.integers(2, size=90)
    data = {
        "label": label,
        "a": label * 100 + rng.random(90),
        "g": rng.choice(list("uvw"), 90),
    }
    data["b"] = data["a"]

    def faults(y, x):
        _, v, w, a, b = x.T
        return [
            np.sum(v * w),
            np.sum(y != (b > 50)),
            np.sum(y != label),
            np.mean(a == b),
        ]

    options = {"statistic": faults, "block_size": 1, "n_resamples": 20, **ASYNCHRONOUS}
    fit = obstat.bootstrap("label ~ a + g + b", data, strata="label", **options)
    assert_array_equal(fit.replicates.iloc[:, :3], 0)
    assert fit.replicates.iloc[:, 3].max() < 0.2
    with pytest.warns(ObstatWarning, match="pass it as `strata`"):
        obstat.bootstrap("label ~ a + g + b", data, **options)


def test_automatic_blocks_of_columns_grow_with_their_dependence(rng):
    def size(phi, columns=200):
        rows = np.array([naive.ar1(rng, columns, phi) for _ in range(40)])
        return obstat.bootstrap(rows, n_resamples=2, **ASYNCHRONOUS).block_size

    assert size(0) < 4 < size(0.3) < size(0.8) < 200
    assert size(0.9, columns=4) == 4
