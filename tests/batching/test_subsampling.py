import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive


def standard_error(statistic, x):
    size = len(x) // 4
    starts = np.round(np.linspace(0, len(x) - size, 7)).astype(int)
    return math.sqrt(
        naive.centre_and_sigma2("OB-I", statistic, x, size, starts)[1] / len(x)
    )


@pytest.mark.parametrize("statistic", [np.mean, np.std])
@pytest.mark.parametrize("studentize", [False, True])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(("rate", "power"), [(None, 0.5), (1, 1), (np.cbrt, 1 / 3)])
def test_against_the_definition(rng, statistic, studentize, symmetric, rate, power):
    x, n, m = rng.exponential(size=419), 419, 20  # 400 windows: alpha is a whole count
    windows = [x[s : s + m] for s in range(n - m + 1)]
    roots = np.array([statistic(w) - statistic(x) for w in windows])
    unit = (m / n) ** power
    if studentize:
        roots /= [standard_error(statistic, w) for w in windows]
        unit = standard_error(statistic, x)
    if symmetric:
        points = naive.quantile(np.abs(roots), 0.9) * np.array([1, -1])
    else:
        points = np.array([naive.quantile(roots, q) for q in (0.95, 0.05)])
    fit = obstat.ci(
        x,
        statistic="mean" if statistic is np.mean else statistic,
        method="subsampling",
        studentize=studentize,
        symmetric=symmetric,
        rate=rate,
    )
    assert (fit.batch_size, fit.n_batches) == (m, 400)
    assert_allclose(fit.conf_int(0.1).iloc[0], statistic(x) - points * unit, rtol=1e-9)
    assert fit.critical_value(0.1) * fit.bse.item() == pytest.approx(
        np.abs(points).max() * unit
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"symmetric": True},
        {"studentize": True},
        {"alternative": "less"},
        {"alternative": "greater"},
    ],
)
def test_p_is_below_alpha_exactly_when_zero_is_left_out(rng, options):
    x = rng.normal(size=(419, 1)) + np.linspace(-0.15, 0.2, 30)
    fit = obstat.ci(x, method="subsampling", **options)
    for alpha in np.arange(1, 200) / 400:  # every level at which an end moves
        interval = fit.conf_int(alpha)
        assert_array_equal(fit.pvalues < alpha, (interval[0] > 0) | (interval[1] < 0))


def test_the_rate_makes_a_maximum_cover(rng):
    def covers(**options):
        fit = obstat.ci(rng.random(2500), statistic=f, method="subsampling", **options)
        return fit.conf_int().iloc[0, 1] >= 1, fit.conf_int().iloc[
            0, 1
        ] - fit.params.item()

    f = obstat.functionals.Quantile(1 - 1e-9)
    with pytest.warns(ObstatWarning, match="in the tail"):
        runs = np.array(
            [covers(rate=1, alternative="less", alpha=0.2) for _ in range(600)]
        )
    naive.assert_rate(runs[:, 0], 0.8)  # standard error 0.016
    assert np.median(runs[:, 1]) == pytest.approx(-math.log(0.2) / 2500, rel=0.1)


def test_a_constant_series(rng):
    for studentize in (False, True):
        fit = obstat.ci(np.full(400, 0.1), method="subsampling", studentize=studentize)
        assert fit.conf_int().iloc[0].tolist() == [0.1, 0.1]


def test_doubtful_windows_earn_a_warning(rng):
    x = rng.normal(size=400)
    with pytest.warns(ObstatWarning, match="far shorter"):
        obstat.ci(x, method="subsampling", beta=0.25)
    with pytest.warns(ObstatWarning, match="20 windows are too few"):
        obstat.ci(x, method="subsampling", offset=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symmetric": True, "alternative": "less"}, "needs a two-sided"),
        ({"studentize": "yes"}, "True or False"),
        ({"rate": 0}, "`rate`"),
        ({"rate": lambda n: 1 / n}, "must grow"),
        ({"rate": lambda n: None}, r"`rate\(n\)`"),
        ({"rate": lambda: 1}, "raised TypeError"),
        ({"weight": "quadratic"}, "OB-III only"),
        ({"method": "OB-I", "rate": 1}, "subsampling only"),
        ({"studentize": True}, "rows 1 to 20: .*cannot be studentized; beta=0.1 would"),
        ({"studentize": True, "batch_size": 3}, "takes 4 rows"),
        ({"n_jobs": 0}, "`n_jobs`"),
        ({"n_jobs": 10**6}, "`n_jobs`"),
        ({"progress": "yes"}, "`progress`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci(np.arange(400) % 30 == 0, **{"method": "subsampling", **options})
