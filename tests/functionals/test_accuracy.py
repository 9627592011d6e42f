"""Sliding kernels on data that defeats plain running sums."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import obstat
from obstat import functionals as f
from obstat.functionals.regression.quantile_regression import _solve
from obstat.functionals.statistics.smooth import StandardisedSeries


def exact_least_squares(x, y):
    rows = np.vectorize(Fraction)(np.column_stack([x, y]))
    a = rows[:, :-1].T @ rows
    for i in range(len(a)):
        a[i] = a[i] / a[i, i]
        for j in set(range(len(a))) - {i}:
            a[j] = a[j] - a[j, i] * a[i]
    return a[:, -1].astype(float)


@pytest.mark.parametrize("size", [40, 500])
@pytest.mark.parametrize(
    "kind", ["cubic", "timestamps", "scales", "collinear", "regimes"]
)
def test_least_squares_against_exact_arithmetic(rng, kind, size):
    t, (a, b, noise) = np.arange(2000.0), rng.normal(size=(3, 2000))
    columns = {
        "cubic": [t, t**2, t**3],
        "timestamps": [1.7e9 + t, 1e9 + a],
        "scales": [1e-150 * a, 1e150 * b],
        "collinear": [a, a + 1e-5 * b],
        "regimes": [a * np.where(t < 700, 1e7, 1), b + 1e6 * (t > 1500)],
    }[kind]
    y = 1e9 + noise + (0 if kind == "scales" else columns[0] / columns[0].std())
    data = pd.DataFrame(np.transpose(columns)).assign(y=y)
    got = (
        obstat.ci("y ~ .", data, method="OB-I", batch_size=size)
        .batch_estimates()
        .to_numpy()
    )
    x = np.column_stack([np.ones(2000), *columns])
    at = np.linspace(0, 2000 - size, 9).astype(int)
    expected = np.array(
        [exact_least_squares(x[s : s + size], y[s : s + size]) for s in at]
    )
    # Errors are measured against the spread of the batches, which is what sigma2 sees.
    spread = np.ptp(expected, axis=0)
    assert (
        np.abs(got[at] - expected) <= 1e-7 * spread + 1e-15 * np.abs(expected)
    ).all()


PEERS = {
    "sd": lambda a, b: a.std(ddof=1),
    "skewness": lambda a, b: stats.skew(a - a[0]),
    "kurtosis": lambda a, b: stats.kurtosis(a - a[0]),
    "sharpe": lambda a, b: a.mean() / a.std(ddof=1),
    "correlation": lambda a, b: np.corrcoef(a, b)[0, 1],
    "ratio": lambda a, b: a.mean() / b.mean(),
}


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("kind", ["outlier", "shift", "trend", "long"])
def test_moments_in_windows_unlike_the_rest(rng, name, kind):
    n = 60_000 if kind == "long" else 3000
    a, b = rng.normal(3, size=(2, n))
    t = np.arange(n)
    change = {
        "outlier": 1e12 * (t == 1000),
        "shift": 1e7 * (t > 1500),
        "trend": t,
        "long": 0,
    }
    a, b = a + change[kind], b + 2 * change[kind]
    formula = "a + b ~ 1" if name in ("correlation", "ratio") else "a ~ 1"
    fit = obstat.ci(
        formula, {"a": a, "b": b}, statistic=name, batch_size=100, method="OB-I"
    )
    at = np.arange(0, n - 99, n // 100)
    expected = [PEERS[name](a[s : s + 100], b[s : s + 100]) for s in at]
    # A batch is held as its distance from the whole, which rounds at the whole's size.
    rounding = np.spacing(abs(fit.params.item()))
    assert_allclose(
        fit.batch_estimates().iloc[at, 0], expected, rtol=1e-7, atol=1e-7 + rounding
    )


def test_a_huge_kurtosis_is_not_taken_for_cancellation(rng, monkeypatch):
    y, calls, standardise = rng.normal(size=800_000), [], StandardisedSeries.of
    y[300_000] = 1e6

    def counted(*arguments):
        calls.append(1)
        assert len(calls) < 20  # not one pass over the rows for each window
        return standardise(*arguments)

    monkeypatch.setattr(StandardisedSeries, "of", counted)
    got = obstat.ci(y, statistic="kurtosis", method="OB-I").batch_estimates()["y"]
    assert got[200_000] == pytest.approx(stats.kurtosis(y[200_000:400_000]))


def test_constant_stretches_have_exactly_zero_variance(rng):
    y = np.concatenate([rng.normal(size=100), np.full(200, 0.1), rng.normal(size=100)])
    got = obstat.ci(y, statistic="var", batch_size=50).batch_estimates()["y"]
    assert_allclose(
        got,
        np.lib.stride_tricks.sliding_window_view(y, 50).var(axis=1, ddof=1),
        atol=1e-14,
    )


@pytest.mark.parametrize(
    ("formula", "statistic"),
    [
        ("y ~ 1", "sd"),
        ("y ~ 1", "trimmed_mean"),
        ("y ~ x", "mean"),
        ("y ~ x", "median"),
    ],
)
def test_shift_and_scale_keep_the_standard_error(rng, formula, statistic):
    x, y = np.round(rng.normal(size=(2, 401)) * 2**20) / 2**20

    def errors(y):
        return obstat.ci(
            formula, {"x": x, "y": y}, statistic=statistic, batch_size=101, batches=7
        ).bse

    assert_allclose(errors(y + 1e9), errors(y), rtol=1e-5)
    assert_allclose(errors(y * 1e-150) * 1e150, errors(y), rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-20, 1e-9, 1e9])
@pytest.mark.parametrize("kind", [f.Root, f.Minimizer])
def test_solvers_do_not_depend_on_units(rng, kind, scale):
    y, power = scale * rng.normal(3, size=200), 1 if kind is f.Root else 2
    solved = obstat.ci(
        y, statistic=kind(lambda t, y: (y - t) ** power, 0), batches=11, method="OB-I"
    )
    assert_allclose(
        solved.conf_int(), obstat.ci(y, batches=11, method="OB-I").conf_int(), rtol=1e-6
    )


@pytest.mark.parametrize("tied", [False, True])
def test_the_reduced_quantile_program_is_optimal_on_many_rows(rng, tied):
    z = np.column_stack(
        [np.ones(30_000), rng.normal(size=30_000), rng.random(30_000) < 0.01]
    )
    y = z @ [1, 2, 3] + rng.standard_cauchy(30_000)
    z, y = (np.round(z), np.round(y)) if tied else (z, y)

    def loss(c):
        r = y - z @ c
        return np.sum(r * (0.9 - (r < 0)))

    best = _solve(z, y, 0.9, cold=True)
    assert (
        min(loss(best + step) for step in 1e-4 * rng.normal(size=(200, 3)))
        >= loss(best) - 1e-7
    )
