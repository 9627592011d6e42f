"""The remedy that an error about a formula offers is one that works.

Each case has the call that fails, the words of its remedy, and that remedy applied.
"""

import re

import numpy as np
import pandas as pd
import pytest

import obstat
from obstat import ObstatError

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "firm": np.repeat(range(20), 12),
        "year": np.tile(range(2001, 2013), 20),
        "date": pd.date_range("2020-01-01", periods=240),
        **{name: RNG.normal(size=240) for name in "xyz"},
        **{name: RNG.integers(0, 4, 240) for name in "abn"},
        "g": RNG.choice(["a", "b", "c"], 240),
        "share": RNG.random(240),
        "dose": RNG.normal(size=240).clip(0),
    }
)
CASES = [
    (
        "y ~ x + (1 | firm)",
        {},
        "'y ~ x' and pass cluster='firm'",
        "y ~ x",
        {"cluster": "firm"},
    ),
    (
        "y ~ (1 | firm)",
        {},
        "'y ~ 1' and pass cluster='firm'",
        "y ~ 1",
        {"cluster": "firm"},
    ),
    ("y ~ (a | b)", {}, "I(a > 0 | b > 0)", "y ~ I(a > 0 | b > 0)", {}),
    ("y ~ a & b", {}, "I(a & b)", "y ~ I(a & b)", {}),
    ("y ~ x + a | b + a", {}, "'y ~ x | b + a'", "y ~ x | b + a", {}),
    ("y ~ x | a * b", {}, "write a:b", "y ~ x | a:b", {}),
    ("y ~ x | a | b", {}, "I(a | b)", "y ~ x + I(a | b)", {}),
    ("y ~ x | a % b", {}, "I(a % b)", "y ~ x | I(a % (b + 1))", {}),
    ("y ~ 1 | firm", {}, "pass `by`", "y ~ 1", {"by": "firm"}),
    ("y ~ year | year", {}, "drop that fixed effect", "y ~ year", {}),
    (
        "y ~ x | a^b",
        {"statistic": "median"},
        "interaction(a, b)",
        "y ~ x + interaction(a, b)",
        {"statistic": "median"},
    ),
    ("n ~ x | g", {"family": "negbin"}, "C(g)", "n ~ x + C(g)", {"family": "negbin"}),
    (
        "y ~ x",
        {"cluster": "firm // 2"},
        "I(firm // 2)",
        "y ~ x",
        {"cluster": "I(firm // 2)"},
    ),
    ("y ~ x", {"by": "a - b"}, "write a:b", "y ~ x", {"by": "a:b"}),
    (
        "y ~ x",
        {"series": "firm + year"},
        "series='firm' and time='year'",
        "y ~ x",
        {"series": "firm", "time": "year"},
    ),
    ("y - x ~ 1", {}, "I(y - x)", "I(y - x) ~ 1", {}),
    ("y + 1 ~ x", {}, "I(y + 1)", "I(y + 1) ~ x", {}),
    ("y ~ y + x", {}, "write lag() around it", "y ~ lag(y) + x", {}),
    ("y ~ 0", {}, "`~ 1`", "y ~ 1", {}),
    ("y ~ 0 + offset(z)", {}, "add `+ 1`", "y ~ 0 + offset(z) + 1", {}),
    ("y ~ x:offset(z)", {}, "'y ~ x + offset(z)'", "y ~ x + offset(z)", {}),
    (
        "y ~ offset(z)",
        {"statistic": "sd"},
        "'I(y - z) ~ 1'",
        "I(y - z) ~ 1",
        {"statistic": "sd"},
    ),
    ("y ~ lag(x, -2)", {}, "lead(x, 2)", "y ~ lead(x, 2)", {}),
    ("y ~ lead(x, -1)", {}, "lag(x, 1)", "y ~ lag(x, 1)", {}),
    ("y ~ lag(x, 0:2)", {}, "`range(0, 3)`", "y ~ lag(x, range(0, 3))", {}),
    (
        "y ~ exp(lag(x, [1, 2]))",
        {},
        "lag(log(x), [1, 2])",
        "y ~ lag(exp(x), [1, 2])",
        {},
    ),
    ("y ~ splines::ns(x, 3)", {}, "`ns(x, 3)`", "y ~ ns(x, 3)", {}),
    (
        "y ~ ns(dose, 3)",
        {},
        "pass `knots` that lie inside",
        "y ~ ns(dose, knots=[0.5, 1])",
        {},
    ),
    (
        "y ~ bs(x, 4, upper_bound=1)",
        {},
        "fit with ns()",
        "y ~ ns(x, 4, Boundary.knots=c(-2, 1))",
        {},
    ),
    (
        "y ~ bs(x, 4, upper_bound=1)",
        {},
        "`upper_bound`",
        "y ~ bs(x, 4, upper_bound=9)",
        {},
    ),
    ("y ~ poly(a, 4)", {}, "lower the degree", "y ~ poly(a, 3)", {}),
    ("y ~ harmonic(date, 4, 7)", {}, "lower it to 3", "y ~ harmonic(date, 3, 7)", {}),
    (
        "y ~ harmonic(date, 1, '1Y')",
        {},
        "'365.25D'",
        "y ~ harmonic(date, 1, '365.25D')",
        {},
    ),
    ("y ~ harmonic(year, 1, '4D')", {}, "as a number", "y ~ harmonic(year, 1, 4)", {}),
    ("y ~ I(3L * x)", {}, "write `3`", "y ~ I(3 * x)", {}),
    ("y ~ x %in% g", {}, "`a:b`", "y ~ x:g", {}),
    ("y ~ as.factor(a)", {}, "`factor(x)`", "y ~ factor(a)", {}),
    ("y ~ as.numeric(a > 1)", {}, "I(1 * x)", "y ~ I(1 * (a > 1))", {}),
    ("y ~ I(!(a > 1))", {}, "`x == FALSE`", "y ~ I((a > 1) == FALSE)", {}),
    ("y ~ I(a %% 2) + a", {}, "write `%`", "y ~ I(a % 2) + a", {}),
    (
        "date ~ 1",
        {},
        "I((date - date.min()).dt.days)",
        "I((date - date.min()).dt.days) ~ 1",
        {},
    ),
    (
        "diff(date) ~ 1",
        {},
        ".dt.total_seconds()",
        "diff(date).dt.total_seconds() ~ 1",
        {},
    ),
    ("g ~ 1", {}, "compare it with one", "I(g == 'a') ~ 1", {}),
    (
        "y ~ g",
        {"statistic": "sd"},
        "as `by` does",
        "y ~ 1",
        {"statistic": "sd", "by": "g"},
    ),
    (
        "share ~ x",
        {"family": "binomial"},
        "family='quasibinomial'",
        "share ~ x",
        {"family": "quasibinomial"},
    ),
    (
        "share ~ x",
        {"family": "poisson"},
        "family='quasipoisson'",
        "share ~ x",
        {"family": "quasipoisson"},
    ),
    (
        "n ~ x",
        {"family": "binomial"},
        "trials as `exposure`",
        "n ~ x",
        {"family": "binomial", "exposure": "0 * n + 3"},
    ),
    (
        "n ~ x + offset(z)",
        {"family": "binomial"},
        "cbind(successes, failures)",
        "cbind(n, 3 - n) ~ x",
        {"family": "binomial"},
    ),
]


@pytest.mark.parametrize(("formula", "options", "remedy", "mended", "given"), CASES)
def test_the_remedy_works(formula, options, remedy, mended, given):
    with pytest.raises(ObstatError, match=re.escape(remedy)):
        obstat.ci(formula, DATA, eval_env=-1, **options)
    fit = obstat.ci(mended, DATA, eval_env=-1, **given)
    assert np.isfinite(fit.params).all()


@pytest.mark.parametrize(
    "term",
    [
        *(f"I(x - {name}(x))" for name in ("mean", "median", "sd", "var")),
        *("pmax(x, z)", "pmin(x, z)", "xor(a, b)", "ceiling(x)", "relevel(g, 'b')"),
        *("s(x)", "l(x, 1)", "f(x, 1)", "d(x)", "i(g)", "I(x * pi)", "I(x * T)"),
        "I(x + F)",
    ],
)
def test_the_spelling_for_one_of_rs_names_works(term):
    with pytest.raises(ObstatError, match="For R's") as caught:
        obstat.ci(f"y ~ {term}", DATA, eval_env=-1)
    spelling = str(caught.value).split("`")[-2]
    is_one_value = re.fullmatch(r"x\.\w+\(\)|np\.pi|TRUE|FALSE", spelling)
    term = f"I(x - {spelling})" if is_one_value else spelling
    assert len(obstat.ci(f"y ~ {term}", DATA, eval_env=-1).params) > 1


def test_the_remedy_for_effects_elsewhere_works():
    with pytest.raises(ObstatError, match=r"write C\(firm\)"):
        obstat.bag("g ~ x | firm", DATA)
    fit = obstat.bag("g ~ x + C(firm)", DATA, blocks=2, n_resamples=3, folds=2, rng=0)
    assert fit.nobs == 240


@pytest.mark.parametrize(
    ("formula", "options", "label"),
    [
        ("y ~ C(firm) * C(year) + x", {}, "least squares fit"),
        ("y ~ 0 + I(0 * x)", {}, "least squares fit"),
        ("y ~ 0 + I(0 * x)", {"weights": "share"}, "least squares fit"),
        ("y ~ 0 + I(0 * x)", {"statistic": "median"}, "quantile regression"),
        ("y ~ x | g", {"statistic": "median"}, "quantile regression"),
    ],
)
@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
def test_errors_call_a_regression_a_regression(function, formula, options, label):
    with pytest.raises(ObstatError, match=label):
        function(formula, DATA, **options)
