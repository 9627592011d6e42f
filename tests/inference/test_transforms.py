import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError

DATA = dict(
    zip("ab", np.random.default_rng(0).normal([[2], [1]], 2, (2, 200)), strict=True)
)
DATA["a"] = DATA["a"] + 0.5 * DATA["b"]
FITS = {
    "OB-I": lambda **k: obstat.ci(DATA, method="OB-I", **k),
    "auto": lambda **k: obstat.ci(DATA, **k),
    "lrvar": lambda **k: obstat.lrvar(DATA, **k),
    "bootstrap": lambda **k: obstat.bootstrap(DATA, n_resamples=499, rng=0, **k),
    "trend": lambda **k: obstat.ci(
        "y ~ 0 + a + b",
        {"y": DATA["a"] + np.arange(200) / 9, "a": np.ones(200), "b": np.arange(200)},
        **k,
    ),
}


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("name", FITS)
def test_linear_and_monotone_functions_keep_the_limits(name, alternative):
    fit = FITS[name](alternative=alternative)
    new = fit.transform({"d": "a - 2 * b", "e": lambda p: np.exp(p["b"])})
    contrast, limits = fit.t_test("a - 2 * b"), new.conf_int().to_numpy()
    assert_allclose(limits[0], contrast.conf_int().iloc[0], rtol=1e-6)
    assert_allclose(
        [new.bse["d"], new.pvalues["d"]],
        [contrast.bse.item(), contrast.pvalue],
        rtol=1e-5,
    )
    assert_allclose(limits[1, 1], np.exp(fit.conf_int().loc["b", 1]), rtol=1e-6)
    assert_allclose(new.bse["e"], new.params["e"] * fit.bse["b"], rtol=1e-6)


def test_a_ratio_has_fiellers_limits():
    fit = FITS["OB-I"]()
    (a, b), v, c = fit.params, fit.cov_params().to_numpy(), fit.critical_value() ** 2
    roots = np.roots(
        [b * b - c * v[1, 1], -2 * (a * b - c * v[0, 1]), a * a - c * v[0, 0]]
    )
    ratio = fit.transform("a / `b`")
    assert_allclose(ratio.conf_int().iloc[0], np.sort(roots), rtol=1e-5)
    for limit in roots:
        assert_allclose(ratio.t_test(([1], [limit])).pvalue, 0.05, rtol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(ratio)).conf_int(), ratio.conf_int())
    near_zero = fit.transform(f"a / (b - {b - fit.bse['b']})").conf_int().iloc[0]
    assert np.isfinite(near_zero).tolist() == [True, False]


def test_a_function_that_turns():
    fit = FITS["OB-I"]()
    (low, high), shift = fit.conf_int().loc["b"], fit.params["b"] - fit.bse["b"]
    assert_allclose(
        fit.transform(f"(b - {shift})^2").conf_int().iloc[0],
        [0, (high - shift) ** 2],
        atol=1e-8,
    )
    assert low < shift


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["a"], "must be a dict"),
        ({"r": "a / c"}, "`r` cannot be evaluated.*'a', 'b'"),
        ({"r": "log(-a)"}, "`r` is nan"),
        ({"r": "3"}, "no slope"),
        ({"r": 3}, "an expression or a function"),
        ({"r": lambda p: p}, "one finite number"),
    ],
)
def test_bad_functions(given, message):
    with pytest.raises(ObstatError, match=message):
        FITS["OB-I"]().transform(given)
