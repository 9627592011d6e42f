"""The shapes of draws, burn-in, awkward columns and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.longrun.variance.estimators import METHODS
from tests import naive

RNG = np.random.default_rng(0)
DRAWS = np.array(
    [[naive.ar1(RNG, 800, 0.6) for _ in "ab"] for _ in range(3)]
).transpose(0, 2, 1)
LONG = pd.DataFrame(DRAWS.reshape(-1, 2), columns=["a", "b"]).assign(
    c=np.repeat(list("xyz"), 800), t=np.tile(range(800), 3)
)
FIT = obstat.lrvar(DRAWS)


@pytest.mark.parametrize(
    ("arguments", "options", "names"),
    [
        (["a + b ~ 1", LONG], {"chain": "c"}, ["a", "b"]),
        ([LONG.drop(columns="t")], {"chain": "c"}, ["a", "b"]),
        ([LONG.sort_values("t").set_index(["c", "t"])], {"chain": "c"}, ["a", "b"]),
        (
            [LONG.sample(frac=1, random_state=0)],
            {"chain": "c", "time": "t"},
            ["a", "b"],
        ),
        ([DRAWS.reshape(-1, 2)], {"chain": LONG.c.tolist()}, ["y0", "y1"]),
        ([[part[["a", "b"]] for _, part in LONG.groupby("c")]], {}, ["a", "b"]),
        (["a + b ~ 1", {"a": DRAWS[..., 0], "b": DRAWS[..., 1]}], {}, ["a", "b"]),
        (
            [xr.Dataset({"mu": (("draw", "chain", "k"), DRAWS.swapaxes(0, 1))})],
            {},
            ["mu[0]", "mu[1]"],
        ),
    ],
)
def test_chains_in_any_shape(arguments, options, names):
    fit = obstat.lrvar(*arguments, **options)
    assert (list(fit.params.index), fit.n_chains) == (names, 3)
    assert_allclose(fit.sigma2, FIT.sigma2, rtol=1e-10)


def test_chains_padded_to_one_length():
    padded = DRAWS.copy()
    padded[1, 500:] = np.nan
    assert_allclose(
        obstat.lrvar(padded).sigma2,
        obstat.lrvar([DRAWS[0], DRAWS[1, :500], DRAWS[2]]).sigma2,
    )


@pytest.mark.parametrize("burn_in", [200, 0.25])
def test_a_given_burn_in(burn_in):
    fit = obstat.lrvar(DRAWS, burn_in=burn_in)
    assert (fit.burn_in, fit.nobs) == ((200,) * 3, 1800)
    assert fit.notes[0] == "Dropped 200 draws as burn-in from each chain."
    assert_allclose(fit.quantiles().bse, obstat.lrvar(DRAWS[:, 200:]).quantiles().bse)


def test_mser_by_its_definition():
    draws = DRAWS + np.array([30, 1e9, 0])[:, None, None] * 0.8 ** np.arange(800)[
        :, None
    ] * [0, 1]
    expected = []
    for chain in draws.reshape(3, 160, 5, 2).mean(axis=2):
        scores = [chain[d:].var(axis=0) / (160 - d) for d in range(81)]
        expected.append(5 * np.argmin(scores, axis=0).max())
    assert obstat.lrvar(draws, burn_in="mser").burn_in == tuple(expected)
    assert expected[1] >= 90
    with pytest.warns(ObstatWarning) as caught:
        obstat.lrvar(np.arange(500.0), burn_in="mser")
    assert "may not have converged" in str(caught[0].message)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1), (0, 1e-250), (0, 1e250)])
def test_any_magnitude(method, shift, factor):
    options = {"method": method, "burn_in": "mser"}
    plain, moved = (
        obstat.lrvar(x, **options) for x in (DRAWS, DRAWS * [factor, 1] + shift)
    )
    for get in (lambda r: r, lambda r: r.quantiles(0.5), lambda r: r.sd()):
        assert_allclose(get(moved).bse / [factor, 1], get(plain).bse, rtol=1e-4)
    assert_allclose(
        [moved.multi_ess, *moved.ess], [plain.multi_ess, *plain.ess], rtol=1e-5
    )
    assert_allclose(
        moved.diagnose().tidy().value, plain.diagnose().tidy().value, atol=1e-4
    )
    assert any("outside the range of a float" in note for note in moved.notes) == (
        factor != 1
    )


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_collinear_columns(method):
    options = {"chain": "c", "method": method}
    plain = obstat.lrvar("a + b ~ 1", LONG, **options)
    options |= {"batch_size": plain.batch_size, "lugsail": True}
    fit = obstat.lrvar("a + k + b + I(a - 2 * b) ~ 1", LONG.assign(k=0.1), **options)
    assert_allclose(fit.bse.iloc[[0, 2]], plain.bse)
    assert fit.conf_int().loc["k"].tolist() == [0.1, 0.1]
    assert_allclose(fit.multi_ess, plain.multi_ess)
    text = " ".join(str(fit).split())
    assert "Every draw of 'k' is the same" in text
    assert "leaves out 'I(a - 2 * b)', as collinear" in text
    assert "nan" not in text
    assert set(fit.diagnose().tidy().term) == {"a", "b", "I(a - 2 * b)"}
    # The multivariate ESS is the same for any mixture of the columns.
    near = obstat.lrvar("a + I(a + 1e-4 * b) ~ 1", LONG, **options)
    assert_allclose(near.multi_ess, plain.multi_ess, rtol=1e-5)


@pytest.mark.parametrize("method", ["bm", "obm"])
def test_more_columns_than_batches(method, rng):
    x = rng.normal(size=(400, 30))
    fit = obstat.lrvar(x, method=method, batch_size=20)
    assert np.isnan(fit.multi_ess)
    assert "30 columns need more than the 20 separate batches" in fit.notes[0]
    assert_allclose(
        fit.bse.iloc[0], obstat.lrvar(x[:, 0], method=method, batch_size=20).bse
    )
    with pytest.raises(ObstatError, match="outnumber the batches"):
        fit.wald_test()


@pytest.mark.filterwarnings("ignore:.*seems to have long memory")
def test_the_summary_the_plot_and_pickling():
    text = " ".join(str(FIT).split())
    assert f"{FIT.ess.iloc[1]:,.0f} {FIT.iact.iloc[1]:.3g}" in text
    assert f"all {FIT.multi_ess:,.0f} 7,529 no" in text
    assert max(map(len, str(FIT).splitlines())) <= 79
    assert str(pickle.loads(pickle.dumps(FIT)).diagnose()) == str(FIT.diagnose())
    ends = [line.get_ydata()[-1] for line in FIT.plot(term="y1").lines[:3]]
    assert_allclose(ends, DRAWS[..., 1].mean(axis=1))
    assert len(obstat.compare({"a": FIT, "b": obstat.ci(DRAWS[0])}).tidy()) == 4


def test_a_tail_with_few_draws_and_an_exact_cycle_are_warnings():
    with pytest.warns(
        ObstatWarning, match="Under 5 effective draws lie beyond 'y0: 0.1%'"
    ):
        FIT.quantiles(0.001)
    with pytest.warns(ObstatWarning, match="exact cycle"):
        obstat.lrvar([0, 1] * 50, batch_size=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "OBM"}, "did you mean 'obm'"),
        ({"batch_size": "sqroot"}, "did you mean 'sqrt'"),
        ({"batch_size": 0}, "at least 1"),
        ({"batch_size": 900}, r"longer than the shortest chain \(800\)"),
        (
            {"batch_size": 1300, "chain": None},
            r"longer than half of the draws \(1,200\)",
        ),
        ({"batch_size": 2, "lugsail": True}, "`batch_size`=3 or more"),
        ({"lugsail": 3}, "True or False"),
        ({"weight": "quadratic"}, "applies to area only"),
        ({"burn_in": 800}, "leaves none of the 800 draws of chain 'x'"),
        ({"burn_in": -1}, "`burn_in` must be"),
        ({"burn_in": "auto"}, "'mser'"),
        ({"formula": "a ~ b"}, "takes no regressors"),
        ({"chain_axis": 1}, "left out for a vector or a table"),
        ({"chain_axis": "first"}, "`chain_axis` must be the number of an axis"),
        ({"data": LONG[:9]}, "9 draws cannot give"),
        (
            {"formula": DRAWS[..., 0], "data": None, "chain": None},
            r"pass chain_axis=0",
        ),
        ({"formula": DRAWS, "data": None}, "take no `chain`"),
        (
            {"formula": [LONG[["a"]], LONG[["b"]]], "data": None, "chain": None},
            "chain 1 has the columns 'b'",
        ),
        ({"data": {"a": DRAWS[0], "b": DRAWS[1, :5]}, "chain": None}, "`b` has shape"),
        (
            {"data": pd.DataFrame({"a": range(10_001)}).eval("c = a")},
            "the limit is 10,000",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.lrvar(**{"formula": "a ~ 1", "data": LONG, "chain": "c", **options})
