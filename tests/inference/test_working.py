"""The working models against dense matrices, and their distributions against draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

from obstat.functionals.numerics import variance_profile
from obstat.inference.seasons import Seasons
from obstat.inference.working.covariances import Covariances, cosines
from obstat.inference.working.equation import Equation
from obstat.inference.working.interval import batch_covariance
from obstat.laws import ratio
from obstat.laws.mixture import MixtureDistribution
from obstat.laws.spectrum import Spectrum
from tests import naive


def dense(grid, g, n):
    tau = grid.time_constants[g]
    phi = np.exp(-1 / tau) if tau else (-0.6, -0.3, 0)[g]
    return grid.shares[g] * linalg.toeplitz(phi ** np.arange(n)) + (
        1 - grid.shares[g]
    ) * np.eye(n)


@pytest.mark.parametrize("n", [9, 50])
def test_covariances_and_likelihoods_are_the_dense_ones(n, rng):
    grid, x, y = Covariances.of(n), rng.normal(size=(2, n)), rng.normal(size=n)
    likelihood, scales = grid.weighed(x, y)
    for g in range(len(scales)):
        sigma = dense(grid, g, n)
        assert_allclose(grid.between(g, cosines(x)), x @ sigma @ x.T, atol=1e-9)
        assert_allclose(grid.total_variance(cosines(x))[g], np.trace(x @ sigma @ x.T))
        inverse = np.linalg.inv(sigma)
        cross = x @ inverse @ x.T
        e = y - np.linalg.solve(cross, x @ inverse @ y) @ x
        squares, logs = (
            e @ inverse @ e,
            [np.linalg.slogdet(m)[1] for m in (sigma, cross)],
        )
        assert_allclose(scales[g], squares / (n - 2))
        assert_allclose(
            likelihood[g], -(sum(logs) + (n - 2) * np.log(squares)) / 2, atol=1e-8
        )


def test_a_season_counts_only_if_it_drifts(rng):
    drifting = signal.lfilter([1], [1, *[0] * 11, -0.6], rng.normal(size=600))
    fixed = np.tile(3 * rng.normal(size=12), 50) + rng.normal(size=600)
    assert Seasons(drifting).drifting() == {12: 1.0}
    assert Seasons(fixed).drifting() == {}
    grid = Covariances.of(600).with_season(12)
    rows = np.eye(600)[[300, 301, 312]]
    # The last but 16 has the coefficients 0 and 0.8.
    assert_allclose(grid.between(-17, cosines(rows))[0], [1, 0, 0.8], atol=0.01)


def test_draws_have_the_covariance(rng):
    """Each entry is of 40,000 draws, with an error of at most 0.007."""
    grid = Covariances.of(12)
    for g in (0, 9, len(grid.shares) - 3):
        assert_allclose(
            np.cov(grid.draws(g, 40_000, rng).T), dense(grid, g, 12), atol=0.03
        )


def test_batch_sums_are_newey_and_wests(rng):
    scores = rng.normal(size=(3, 101))
    assert_allclose(batch_covariance(scores, 25), S_hac_simple(scores.T, 24))


@pytest.mark.parametrize("loads", [(0, 0, 0, 0), (0.5, 0.2, 0, 0.1)])
def test_the_table_agrees_with_exact_inversion(loads):
    spectrum = Spectrum(
        np.array([0.6, 0.25, 0.1, 0.05]),
        np.ones(4),
        np.array(loads, float),
        1 - sum(loads),
    )
    table = MixtureDistribution.of([spectrum], np.array([0]), np.ones(1), np.ones(1))
    for tail in (0.3, 0.1, 0.025, 1e-3, 1e-5):
        assert_allclose(
            table.point(tail), ratio.upper_point(spectrum, 2 * tail), rtol=0.01
        )
    for tail in (1e-12, 0.025, 0.499, 0.8):
        assert_allclose(table.tail(table.point(tail)), tail, rtol=1e-7)


@pytest.mark.parametrize("degrees", [3, 40, 1000])
def test_a_mixture_of_students(degrees):
    student = Spectrum(
        np.array([1 / degrees]), np.array([degrees * 1.0]), np.zeros(1), 1.0
    )
    mixed = MixtureDistribution.of(
        [student], np.array([0, 0]), np.array([1, 2.0]), np.array([0.9, 0.1])
    )
    for t in (0.5, 2, 4, 9):
        assert_allclose(
            mixed.tail(t), stats.t.sf([t, t / 2], degrees) @ [0.9, 0.1], rtol=0.02
        )


@pytest.mark.parametrize(
    ("n", "phi", "spread"),
    [(40, 0.0, 1), (200, 0.9, 1), (300, 0.5, 3), (1500, 0.95, 2)],
)
def test_the_distribution_given_a_model_matches_simulation(n, phi, spread, rng):
    """Each rate is of 6,000 draws, with a Monte Carlo error of at most 0.005."""
    t = np.arange(n)
    q, r = np.linalg.qr(np.column_stack([t**0, t >= 0.7 * n, np.sin(t)]))
    spreads, direction = np.where(t >= 0.7 * n, spread, 1.0), np.linalg.inv(r)[1]
    fitted = Equation.of(q.T, naive.ar1(rng, n, phi), np.zeros((0, n), bool), n // 4)
    length = len(fitted.edges) - 1
    grid = Covariances.of(length)
    g = (
        2
        if not phi
        else int(np.argmin(abs(grid.time_constants * n / length + 1 / np.log(phi))))
    )
    tau = grid.time_constants[g] * n / length
    known = Equation(
        q.T,
        fitted.residuals,
        spreads,
        n // 4,
        fitted.edges,
        grid.take([g]),
        np.ones(1),
        np.ones(1),
        grid.spectra[[g]].min(axis=1) * (n > length),
    )
    root = np.linalg.cholesky(linalg.toeplitz((np.exp(-1 / tau) if tau else 0) ** t))
    u = rng.normal(size=(6000, n)) @ root.T * spreads
    w, error = q @ direction, known.error(direction)
    kernel = np.maximum(1 - abs(t - t[:, None]) / (n // 4), 0)
    scores = (u - u @ q @ q.T) * w
    variances = (scores @ kernel * scores).sum(axis=1) * error.factor**2
    assert_allclose(variances.mean(), np.var(u @ w), rtol=0.08)
    for tail in (0.1, 0.025):
        naive.assert_rate(
            abs(u @ w) > error.distribution.point(tail) * variances**0.5, 2 * tail
        )


def test_the_variance_profile(rng):
    t, holiday = np.arange(600), (np.arange(600) % 50 < 4)[None]
    truth = np.where(t >= 420, 3, 1) * np.where(holiday[0], 4, 1)
    found = variance_profile.spreads(
        rng.normal(size=600) * truth, np.zeros(600), holiday
    )
    assert (
        np.quantile(abs(np.log(found / truth / np.median(found / truth))), 0.95) < 0.35
    )
    flat = [
        variance_profile.spreads(e, np.zeros(600), holiday) is None
        for _ in range(50)
        for e in (naive.ar1(rng, 600, 0.9), rng.standard_t(4, 600))
    ]
    assert np.mean(flat) > 0.8
