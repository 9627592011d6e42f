"""Each statistic against SciPy or statsmodels, on all rows and on each window."""

import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats
from statsmodels.tsa.stattools import acf

import obstat
from obstat import functionals as f
from tests import naive

N, M = 600, 150


def simulate():
    rng = np.random.default_rng(0)
    x, noise = naive.ar1(rng, N, 0.5), rng.normal(size=N)
    data = pd.DataFrame(
        {"x": x, "y": 2 + x + noise, "g": rng.choice(["a", "b", "c"], N)}
    )
    data["tied"] = np.round(3 + 2 * noise)
    data["arma"] = signal.lfilter([1, 0.4], [1, -0.6], 1 + noise)
    data["hit"] = (rng.random(N) < special.expit(x)).astype(int)
    data["hours"] = rng.uniform(1, 3, N)
    data["count"] = rng.poisson(data.hours * np.exp(0.3 * x))
    data["events"] = [rng.random(k) for k in rng.poisson(6, N)]
    return data


DATA = simulate()


def mann_whitney(a, b):
    return stats.mannwhitneyu(a, b).statistic / (len(a) * len(b))


def arma(y, p, q):
    def errors(theta):
        e = np.zeros(len(y) + q)
        for t in range(p, len(y)):
            past = (
                theta[1 : p + 1] @ y[t - p : t][::-1]
                + theta[p + 1 :] @ e[t : t + q][::-1]
            )
            e[t + q] = y[t] - theta[0] - past
        return e

    start = np.array([1, 0.5, 0][: p + 1] + [0.1] * q)
    return optimize.least_squares(errors, start, xtol=1e-13, ftol=1e-15, gtol=1e-13).x


def quantile_regression(y, x, q):
    """The primal linear program, where obstat solves a reduced dual."""
    n, k = x.shape
    costs = np.concatenate([np.zeros(k), np.full(n, q), np.full(n, 1 - q)])
    equations = np.hstack([x, np.eye(n), -np.eye(n)])
    limits = [(None, None)] * k + [(0, None)] * 2 * n
    return optimize.linprog(costs, A_eq=equations, b_eq=y, bounds=limits).x[:k]


def newsvendor(stock, demand):
    return np.maximum(0.293 * (stock - demand), 0.707 * (demand - stock))


def logit_score(theta, y, x):
    return x * (y - special.expit(x @ theta))[:, None]


def logit_loss(theta, y, x):
    return np.logaddexp(0, x @ theta) - y * (x @ theta)


def logit(d):
    return smf.logit("hit ~ x", d).fit(disp=0).params


def poisson(d):
    return (
        smf.glm("count ~ x", d, family=sm.families.Poisson(), exposure=d.hours)
        .fit()
        .params
    )


def rates(d):
    times = np.concatenate(list(d.events))
    return [np.sum((t < times) & (times <= t + 0.2)) / 0.2 / len(d) for t in (0.1, 0.5)]


# name: formula, statistic, the same from a peer, tolerance
CASES = {
    "least squares": (
        "y ~ x * g",
        "mean",
        lambda d: smf.ols("y ~ x * g", d).fit().params,
        1e-9,
    ),
    "no intercept": (
        "y ~ 0 + x + x:hours",
        "mean",
        lambda d: smf.ols("y ~ 0 + x + x:hours", d).fit().params,
        1e-9,
    ),
    "two regressions": (
        "y + tied ~ x",
        "mean",
        lambda d: np.polyfit(d.x, d[["y", "tied"]], 1)[::-1].T,
        1e-9,
    ),
    "quantile regression": (
        "y ~ x + hours",
        f.Quantile(0.7),
        lambda d: quantile_regression(
            d.y, sm.add_constant(d[["x", "hours"]].values), 0.7
        ),
        1e-8,
    ),
    "var": ("y + tied ~ 1", "var", lambda d: d[["y", "tied"]].var(), 1e-9),
    "sd": ("y ~ 1", f.SD(ddof=0), lambda d: np.std(d.y), 1e-9),
    "skewness": ("tied ~ 1", "skewness", lambda d: stats.skew(d.tied), 1e-9),
    "kurtosis": ("y ~ 1", "kurtosis", lambda d: stats.kurtosis(d.y), 1e-9),
    "trimmed": (
        "tied ~ 1",
        f.TrimmedMean(0.15),
        lambda d: stats.trim_mean(d.tied, 0.15),
        1e-9,
    ),
    "ratio": ("y + hours ~ 1", "ratio", lambda d: d.y.mean() / d.hours.mean(), 1e-9),
    "sharpe": (
        "y ~ 1",
        f.Sharpe(0.5, 12),
        lambda d: (d.y.mean() - 0.5) / d.y.std() * 12**0.5,
        1e-9,
    ),
    "correlation": (
        "y ~ x",
        "correlation",
        lambda d: stats.pearsonr(d.y, d.x)[0],
        1e-9,
    ),
    "correlations": (
        "y + x + tied ~ 1",
        "correlation",
        lambda d: d[["y", "x", "tied"]].corr().values[np.triu_indices(3, 1)],
        1e-9,
    ),
    "autocorrelation": (
        "x ~ 1",
        f.Autocorrelation([1, 4]),
        lambda d: acf(d.x, nlags=4)[[1, 4]],
        1e-9,
    ),
    "cdf": (
        "tied ~ 1",
        f.CDF([2, 3.5]),
        lambda d: stats.ecdf(d.tied).cdf.evaluate([2, 3.5]),
        1e-9,
    ),
    "mann-whitney": (
        "tied + count ~ 1",
        "mann_whitney",
        lambda d: mann_whitney(d.tied, d["count"]),
        1e-9,
    ),
    "two groups": (
        "y ~ hit",
        "mann_whitney",
        lambda d: mann_whitney(d.y[d.hit == 1], d.y[d.hit == 0]),
        1e-9,
    ),
    "arma": ("arma ~ 1", f.ARMA(1, 1), lambda d: arma(d.arma.values, 1, 1), 1e-5),
    "ma": ("arma ~ 1", f.ARMA(0, 2), lambda d: arma(d.arma.values, 0, 2), 1e-5),
    "ar": (
        "arma ~ 1",
        f.ARMA(2),
        lambda d: sm.tsa.AutoReg(d.arma.values, 2).fit().params,
        1e-9,
    ),
    "root": (
        "hours ~ 1",
        f.Root(lambda t, y: np.log(y) - math.log(t), 0.001),
        lambda d: stats.gmean(d.hours),
        1e-9,
    ),
    "roots": ("hit ~ x", f.Root(logit_score, [0, 0]), logit, 1e-7),
    "minimizer": (
        "y ~ 1",
        f.Minimizer(newsvendor, 0),
        lambda d: naive.quantile(d.y, 0.707),
        1e-7,
    ),
    "minimizers": ("hit ~ x", f.Minimizer(logit_loss, [0, 0]), logit, 1e-5),
    "kinked": (
        "y ~ x",
        f.Minimizer(lambda t, y, x: newsvendor(x @ t, y), [0, 0]),
        lambda d: quantile_regression(d.y, sm.add_constant(d.x.values), 0.707),
        1e-5,
    ),
    "optimal value": (
        "y ~ 1",
        f.OptimalValue(lambda v, y: v + np.maximum(y - v, 0) / 0.2, 0),
        lambda d: naive.cvar(d.y, 0.8),
        1e-7,
    ),
    "limited": (
        "y ~ 1",
        f.OptimalValue(lambda t, y: (y - t) ** 2, 0, limits=(None, 2)),
        lambda d: np.mean((d.y - min(2, d.y.mean())) ** 2),
        1e-7,
    ),
    "gradient": (
        "x ~ 1",
        f.Gradient(lambda t, y: t[1] * np.exp(t[0] * y), [0.5, 2]),
        lambda d: [np.mean(2 * d.x * np.exp(d.x / 2)), np.exp(d.x / 2).mean()],
        1e-7,
    ),
    "forward": (
        "x ~ 1",
        f.Gradient(lambda t, y: np.abs(y - t), 0, 0.5, "forward", [-1]),
        lambda d: 2 * np.mean(abs(d.x + 0.5) - abs(d.x)),
        1e-9,
    ),
    "rate": ("events ~ 1", f.PoissonRate([0.1, 0.5], 0.2), rates, 1e-9),
    "logit": ("hit ~ x", smf.logit, logit, 1e-7),
    "glm": (
        "count ~ x",
        partial(smf.glm, family=sm.families.Poisson(), exposure="hours"),
        poisson,
        1e-5,
    ),
    "scalar": ("y ~ 1", stats.iqr, lambda d: stats.iqr(d.y), 1e-9),
    "vector": (
        "y ~ x",
        lambda y, x: np.linalg.lstsq(x, y)[0],
        lambda d: np.polyfit(d.x, d.y, 1)[::-1],
        1e-9,
    ),
    "columns": ("y + x ~ 1", lambda y: np.cov(y.T)[0, 1], lambda d: d.y.cov(d.x), 1e-9),
}
each_case = pytest.mark.parametrize("case", CASES)


def on_rows(case):
    """Return the peer as a function of row numbers, which the naive loops slice."""
    return lambda rows: np.ravel(CASES[case][2](DATA.iloc[rows])).astype(float)


@each_case
def test_against_a_naive_refit_of_each_window(case):
    formula, statistic, _, tolerance = CASES[case]
    peer, rows, starts = on_rows(case), np.arange(N), range(0, N - M + 1, 50)
    each = np.array([peer(rows[s : s + M]) for s in starts])
    for method in ("OB-I", "OB-II"):
        fit = obstat.ci(formula, DATA, statistic=statistic, method=method, offset=50)
        centre, sigma2 = naive.from_batches(method, peer(rows), each, N, M, starts)
        assert_allclose(fit.params, centre, rtol=tolerance, atol=tolerance)
        assert_allclose(
            fit.sigma2, sigma2, rtol=100 * tolerance if tolerance > 1e-9 else 1e-9
        )
    again = pickle.loads(pickle.dumps(fit))
    assert_allclose(again.batch_estimates(), each, rtol=tolerance, atol=tolerance)
    assert max(map(len, str(again).splitlines())) <= 79


@each_case
def test_ob_three_against_naive_prefixes(case):
    formula, statistic, _, tolerance = CASES[case]
    options = {"method": "OB-III", "beta": 0.5, "batches": 3, "prefixes": 3}
    fit = obstat.ci(formula, DATA, statistic=statistic, **options)
    lengths = [100, 200, 300]
    expected = naive.grid_sigma2(
        on_rows(case), np.arange(N), 300, [0, 150, 300], lengths, [100] * 3
    )
    assert_allclose(
        fit.sigma2, expected, rtol=100 * tolerance if tolerance > 1e-9 else 1e-9
    )


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.study] * (c == "kinked")) for c in CASES],
)
@pytest.mark.parametrize("method", ["OB-III", "subsampling"])
def test_the_default_prefixes_and_subsamples_work(case, method):
    formula, statistic, peer, tolerance = CASES[case]
    options = (
        {"batches": 5} if method == "OB-III" else {"batches": 41, "batch_size": 60}
    )
    fit = obstat.ci(formula, DATA, statistic=statistic, method=method, **options)
    assert_allclose(fit.params, np.ravel(peer(DATA)), rtol=tolerance, atol=tolerance)
    assert (fit.conf_int()[0] < fit.conf_int()[1]).all()


@pytest.mark.parametrize(
    ("case", "names", "batches"),
    [
        (
            "two regressions",
            ["y: Intercept", "y: x", "tied: Intercept", "tied: x"],
            451,
        ),
        ("quantile regression", ["Intercept", "x", "hours"], 101),
        ("var", ["y", "tied"], 451),
        ("trimmed", ["tied"], 101),
        ("cdf", ["F(2)", "F(3.5)"], 451),
        ("arma", ["Intercept", "ar.L1", "ma.L1"], 101),
        ("roots", ["theta[0]", "theta[1]"], 101),
        ("logit", ["Intercept", "x"], 101),
        ("scalar", ["y"], 101),
        ("vector", ["Intercept", "x"], 101),
    ],
)
def test_names_default_batches_and_plots(case, names, batches):
    fit = obstat.ci(CASES[case][0], DATA, statistic=CASES[case][1])
    assert (list(fit.params.index), fit.n_batches) == (names, batches)
    panels = fit.plot().figure.axes
    assert [panel.get_ylabel() for panel in panels] == names
    assert ("series" in [line.get_label() for line in panels[0].lines]) == (
        case == "trimmed"
    )


def test_a_callable_may_name_its_values_and_change_its_input():
    def levels(y):
        y.sort()
        return {"tenth": y[len(y) // 10], "middle": y[len(y) // 2]}

    before = DATA.y.copy()
    assert list(obstat.ci(DATA.y, statistic=levels).params.index) == [
        "tenth",
        "middle",
    ]
    assert DATA.y.equals(before)


def test_a_lag_makes_an_autoregression():
    fit = obstat.ci("x ~ lag(x) + lag(x, 2)", DATA)
    assert_allclose(fit.params, sm.tsa.AutoReg(DATA.x.values, 2).fit().params)


def test_point_estimates_near_statsmodels_other_algorithms():
    fit = obstat.ci("y ~ x + g", DATA, statistic="median", batches=5)
    theirs = smf.quantreg("y ~ x + g", DATA).fit(0.5)
    residuals = DATA.y - theirs.model.exog @ fit.params
    assert residuals.abs().sum() <= theirs.resid.abs().sum()
    assert_allclose(fit.params, theirs.params, atol=0.01)
    # Maximum likelihood differs from conditional least squares by O(1 / n).
    likelihood = sm.tsa.ARIMA(DATA.arma.values, order=(1, 0, 1)).fit().params
    fit = obstat.ci(DATA.arma, statistic=f.ARMA(1, 1), batches=5)
    assert_allclose(fit.params[1:], likelihood[1:3], atol=10 / N)


@pytest.mark.parametrize(
    ("formula", "model", "settings"),
    [
        ("y ~ x", sm.WLS, {"weights": "hours"}),
        ("y ~ x", sm.RLM, {}),
        ("y ~ 1", sm.OLS, {}),
        ("hit ~ x", sm.Probit, {}),
        ("hit ~ x", sm.GEE, {"groups": "g", "family": sm.families.Binomial()}),
        ("I(hit + (y > 2)) ~ x", sm.MNLogit, {}),
        ("I(count * hit * 3) ~ x", sm.NegativeBinomial, {}),
    ],
)
def test_other_models(formula, model, settings):
    fit = obstat.ci(formula, DATA, statistic=f.Model(model, **settings), batches=4)
    last = DATA[-M:]
    settings = {k: last[v] if isinstance(v, str) else v for k, v in settings.items()}
    theirs = model.from_formula(formula, data=last, **settings)
    theirs = theirs.fit()
    assert_allclose(
        fit.batch_estimates().iloc[-1], np.ravel(theirs.params, "F"), atol=1e-3
    )


def test_a_solver_that_never_moves_earns_a_warning():
    # There are no extra zeros, and the likelihood flattens as their share falls.
    counts = np.random.default_rng(0).binomial(6, 0.3, N)
    with pytest.warns(obstat.ObstatWarning, match="inflate_const"):
        obstat.ci(counts, statistic=sm.ZeroInflatedPoisson, batches=4)


def test_row_options_follow_sorting_and_dropping():
    data = DATA.assign(t=range(N), x=DATA.x.mask(DATA.index < 3)).sample(
        frac=1, random_state=0
    )
    model = f.Model(
        sm.GLM, family=sm.families.Poisson(), exposure=data.hours.to_numpy()
    )
    fit = obstat.ci("count ~ x", data, statistic=model, time="t", batches=3)
    assert_allclose(fit.batch_estimates().iloc[0], poisson(DATA[3:152]), atol=1e-5)
