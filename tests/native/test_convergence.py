import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

from obstat import native

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, 3), st.integers(1, 40), st.sampled_from([2, 5, 10**9]))
def test_rank_series_are_scipys_ranks(seed, rows, half, levels):
    rng, skipped = np.random.default_rng(seed), seed % 3
    x = rng.integers(levels, size=(rows, 2 * half + skipped)) / 1
    kept = rng.permutation(x.shape[1]) >= skipped
    found = native.rank_series(x, kept, 1 + np.arange(4 * half - 1) / 2)
    own = x[:, kept]
    folded = np.abs(own - np.median(x if skipped == 1 else own, axis=1, keepdims=True))
    assert_array_equal(found[:2], stats.rankdata([own, folded], axis=2))
    for marks, twentieths in zip(found[2:], (1, 19), strict=True):
        limit = np.sort(x)[:, twentieths * (x.shape[1] - 1) // 20, None]
        assert_array_equal(marks, own <= limit)


def by_definition(z):
    """Return R-hat, the ESS, and the autocovariances."""
    n, centred = z.shape[1], z - z.mean(axis=1, keepdims=True)
    gamma = np.mean([np.correlate(c, c, "full")[n - 1 :] / n for c in centred], axis=0)
    within = z.var(axis=1, ddof=1).mean()
    total = within * (n - 1) / n + z.mean(axis=1).var(ddof=1)
    rho = np.append(1, 1 - (within - gamma[1:]) / total)
    pairs = rho[: max((n - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    last = np.argmax(np.append(pairs[:-1] <= 0, True))
    rest = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0)
    tau = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + rest
    return (total / within) ** 0.5, z.size / max(tau, 1 / np.log10(z.size)), gamma


@given(seeds, st.integers(2, 5), st.integers(2, 90), st.floats(-0.9, 0.99))
def test_mixing_by_its_definition(seed, chains, n, phi):
    noise = np.random.default_rng(seed).normal(size=(2, chains, n))
    z = signal.lfilter([1], [1, -phi], noise)
    r_hat, ess, gamma = map(np.array, zip(*map(by_definition, z), strict=True))
    found = native.mixing(z.copy(), n)
    assert_allclose(found.T, [r_hat, ess], rtol=1e-9)
    assert_array_equal(found, native.mixing(z.copy(), n, portable=True))
    assert_allclose(native.mixing(z.copy(), n, gamma), found, rtol=1e-9)
    short = native.mixing(z.copy(), 3)[:, 1]
    assert (np.isnan(short) | (short == found[:, 1])).all()


@given(seeds, st.integers(0, 12), st.integers(0, 70), st.integers(1, 3))
def test_row_lag_products(seed, lags, n, rows):
    z = np.random.default_rng(seed).normal(size=(rows, n))
    expected = [[y[k:] @ y[: max(n - k, 0)] for k in range(lags + 1)] for y in z]
    assert_allclose(native.row_lag_products(z, lags + 1), expected, atol=1e-12)


@given(seeds, st.integers(0, 12), st.floats(-0.9, 0.9), st.sampled_from([2, 6]))
def test_autoregressions_solve_yule_and_walkers_equations(seed, lags, phi, penalty):
    z = signal.lfilter(
        [1, 0.5], [1, -phi], np.random.default_rng(seed).normal(size=200)
    )
    gamma = np.correlate(z, z, "full")[199 : 200 + lags] / 200
    fits = [np.zeros(0)]
    fits += [
        linalg.solve_toeplitz(gamma[:k], gamma[1 : k + 1]) for k in range(1, lags + 1)
    ]
    noise = np.array([gamma[0] - a @ gamma[1 : len(a) + 1] for a in fits])
    order = np.argmin(200 * np.log(noise) + penalty * np.arange(lags + 1))
    polynomial = np.append(1, -fits[order])
    spectrum = noise[order] / np.abs(np.fft.rfft(polynomial, 1 << 14)) ** 2
    moment = 2 * np.arange(1 << 13) @ np.fft.irfft(spectrum)[: 1 << 13]
    found = native.autoregressions(np.array([0 * gamma, gamma]), 200, penalty)
    assert_allclose(found, [[0, 0], [spectrum[0], moment / spectrum[0]]], 1e-6, 1e-8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: native.rank_series(np.zeros((1, 4)), np.ones(4, bool), np.zeros(6)),
        lambda: native.rank_series(np.zeros((1, 3)), np.ones(3, bool), np.zeros(5)),
        lambda: native.rank_series(np.zeros((1, 3)), np.ones(4, bool), np.zeros(7)),
        lambda: native.mixing(np.zeros((1, 2, 1)), 5),
        lambda: native.mixing(np.zeros((1, 2, 4)), 5, np.zeros((1, 3))),
        lambda: native.autoregressions(np.zeros((1, 0)), 5, 2),
    ],
)
def test_shapes_that_do_not_fit_never_reach_c(call):
    with pytest.raises(IndexError):
        call()
