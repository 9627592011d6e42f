"""Local polynomials against published values and the output of rdrobust."""

import warnings

import numpy as np
import pytest
import rdrobust
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatWarning

LAGS = ["demvoteshlag1", "demvoteshlag2"]
SENATE = rdrobust.rdrobust_RDsenate().eval("won = margin >= 0")


def simulated_extras():
    data, rng = (
        SENATE.dropna(subset=["vote", *LAGS]).reset_index(drop=True),
        np.random.default_rng(0),
    )
    data["seated"] = 1.0 * (rng.random(len(data)) < np.where(data.won, 0.85, 0.15))
    data["dose"] = 2 * np.maximum(data.margin, 0) + rng.normal(size=len(data))
    data["w"], data["rounded"] = rng.uniform(0.5, 2, len(data)), np.floor(data.margin)
    return data.eval("one_sided = seated * won")


DATA = simulated_extras()
CASES = {
    "sharp": {},
    "uniform": {"kernel": "uniform"},
    "epanechnikov": {"kernel": "epanechnikov"},
    "constant": {"degree": 0},
    "quadratic": {"degree": 2},
    "kink": {"kink": True},
    "weights": {"weights": "w"},
    "covariates": {"covariates": LAGS},
    "clusters": {"cluster": "state"},
    "mass points": {"running": "rounded"},
    "fuzzy": {"treatment": "seated"},
    "one-sided": {"treatment": "one_sided"},
    "fuzzy kink": {"treatment": "dose", "kink": True},
    "everything": {
        "treatment": "seated",
        "covariates": LAGS,
        "cluster": "state",
        "weights": "w",
    },
}


def both(bandwidths, treatment="won", covariates=(), running="margin", **options):
    formula = " + ".join([f"vote ~ {treatment}", *covariates])
    ours = obstat.rdd(formula, DATA, running=running, cutoff=0, **bandwidths, **options)
    h, kink = bandwidths.get("bandwidth"), options.get("kink", False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = rdrobust.rdrobust(
            DATA.vote,
            DATA[running],
            fuzzy=None if treatment == "won" else DATA[treatment],
            covs=DATA[covariates] if covariates else None,
            cluster=DATA.state.factorize()[0] if "cluster" in options else None,
            weights=DATA.w if "weights" in options else None,
            kernel=options.get("kernel", "tri")[:3],
            deriv=int(kink),
            p=options.get("degree", 1 + kink),
            bwselect="cerrd" if h == "coverage" else "mserd",
            h=None if isinstance(h, str) else h,
            b=bandwidths.get("bias_bandwidth"),
        )
    return ours, peer


@pytest.mark.parametrize(
    ("bandwidths", "tolerance"),
    [
        ({"bandwidth": 20}, 1e-6),
        ({"bandwidth": [15, 25], "bias_bandwidth": [30, 22]}, 1e-6),
        ({}, 0.005),
        ({"bandwidth": "coverage"}, 0.005),
    ],
    ids=["given", "uneven", "mse", "coverage"],
)
@pytest.mark.parametrize("case", CASES)
def test_agrees_with_rdrobust(case, bandwidths, tolerance):
    ours, peer = both(bandwidths, **CASES[case])
    rows = ours.estimates().set_index("term").loc[["conventional", "robust"]]
    expected = np.column_stack([peer.coef, peer.se, peer.ci])[[0, 2]]
    assert_allclose(
        rows[["estimate", "std_error", "conf_low", "conf_high"]], expected, tolerance
    )
    assert_allclose(np.c_[ours.bandwidth, ours.bias_bandwidth].T, peer.bws, tolerance)
    assert ours.n_window.tolist() == list(peer.N_h)


def test_the_published_senate_values():
    fit = obstat.rdd("vote ~ won", SENATE, running="margin")
    assert fit.cutoff == 0
    assert fit.n_window.tolist() == [360, 323]
    ours = [
        fit.bandwidth["above"],
        fit.bias_bandwidth["above"],
        *fit.params,
        *fit.bse,
        *fit.conf_int().loc["won"],
    ]
    assert_allclose(ours, [17.754, 28.028, 7.414, 1.741, 4.094, 10.919], atol=5e-4)
    named = obstat.rdd("vote ~ won", SENATE, running="margin", method="local")
    assert_allclose(named.bse, 1.459, atol=5e-4)
    text = " ".join(str(fit).split())
    assert text.startswith(
        "At margin = 0, won raises vote by 7.51 (95% interval 4.09 to 10.92)."
    )
    assert "conventional 7.414 1.459" in text
    assert "robust, bias-corrected 7.507 1.741 4.311" in text


def test_the_first_stage_and_the_reduced_form_are_sharp_jumps():
    options = {"running": "margin", "cutoff": 0, "bandwidth": 20}
    rows = obstat.rdd("vote ~ seated", DATA, **options).estimates().set_index("term")
    for name, outcome in [("first stage", "seated"), ("reduced form", "vote")]:
        sharp = (
            obstat.rdd(f"{outcome} ~ won", DATA, **options)
            .estimates()
            .set_index("term")
        )
        assert_allclose(rows.loc[name], sharp.loc["robust"], rtol=1e-9)


def test_a_donut_and_an_exposure_give_weighted_least_squares(rng):
    data = DATA.assign(n=rng.integers(50, 500, len(DATA)))
    data["y"] = rng.poisson(data.n * (0.1 + 0.02 * data.won))
    fit = obstat.rdd(
        "y ~ won",
        data,
        running="margin",
        method="local",
        exposure="n",
        donut=2,
        bandwidth=30,
    )
    near = data[data.margin.abs().between(2, 30)]
    peer = smf.wls(
        "I(y / n) ~ won * margin", near, weights=near.n * (30 - near.margin.abs())
    ).fit()
    assert_allclose(fit.params["won"], peer.params["won[T.True]"])


def test_a_weak_first_stage_is_a_warning(rng):
    data = DATA.assign(coin=rng.integers(2, size=len(DATA)))
    with pytest.warns(ObstatWarning, match="only weakly"):
        obstat.rdd("vote ~ coin", data, running="margin", cutoff=0)


def test_a_covariate_that_varies_only_far_away_is_dropped():
    options = {"running": "margin", "bandwidth": 20}
    fit = obstat.rdd("vote ~ won + I(margin > 60)", DATA, **options)
    assert "collinear within the window" in fit.notes[-1]
    assert_allclose(
        fit.conf_int(), obstat.rdd("vote ~ won", DATA, **options).conf_int()
    )


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_selected_bandwidths_reach_enough_coarse_values(rng):
    x = rng.integers(-5, 5, 4000)
    fit = obstat.rdd(
        "y ~ t", {"x": x, "t": x >= 0, "y": np.cos(x) + rng.normal(size=4000) / 100}
    )
    assert fit.bandwidth["below"] > 2
    assert any("mass points" in note for note in fit.notes)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_long_tail_agrees_with_rdrobust(degree, rng):
    x = rng.lognormal(0, 1.5, 20_000) - 1
    y = np.log(x + 2) + (x >= 0) + rng.normal(size=len(x))
    ours = obstat.rdd("y ~ t", {"x": x, "t": x >= 0, "y": y}, cutoff=0, degree=degree)
    peer = rdrobust.rdrobust(y, x, p=degree)
    assert_allclose(ours.conf_int().iloc[0], peer.ci.iloc[2], 0.005)
