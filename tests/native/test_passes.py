"""The one-pass kernels behind local fits and long-run variances, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from obstat import native


@given(st.lists(st.integers(0, 25), min_size=2, max_size=30), st.integers(1, 4))
def test_against_sorting_all_distances(tenths, least):
    whole = np.sort(tenths)
    y, expected = np.random.default_rng(tenths).normal(size=len(whole)), []
    for i, x in enumerate(whole):
        distances = np.abs(np.delete(whole, i) - x)
        near = np.delete(y, i)[distances <= np.sort(distances)[:least][-1]]
        expected.append((y[i] - near.mean()) * (len(near) / (len(near) + 1)) ** 0.5)
    assert_allclose(
        native.neighbour_residuals(whole / 10, y, least), expected, atol=1e-12
    )


@given(st.integers(0, 700), st.integers(0, 9))
def test_power_sums(n, count):
    t, w = np.random.default_rng(n).normal(size=(2, n))
    expected = w @ np.vander(t, count, increasing=True)
    assert_allclose(native.power_sums(t, w, count), expected, atol=1e-8)


def spreads(blocks):
    return np.column_stack(
        [blocks.mean(axis=1), blocks.std(axis=1) * blocks.shape[1] ** 0.5]
    )


@given(
    st.integers(1, 5),
    st.integers(2, 40),
    st.lists(st.integers(1, 30), min_size=1, max_size=2),
)
def test_spreads_of_blocks_and_of_runs_of_windows(runs, length, sizes):
    x = np.random.default_rng(sizes).normal(size=runs * length + max(sizes) - 1)
    whole = x[: len(x) // length * length].reshape(-1, length)
    assert_allclose(native.block_spreads(x, length), spreads(whole), atol=1e-12)
    for size, found in zip(
        sizes, native.window_mean_runs(x, sizes, runs, length, 3.0), strict=True
    ):
        means = np.convolve(x - 3, np.ones(size) / size, "valid")[: runs * length]
        assert_allclose(found, spreads(means.reshape(runs, length)), atol=1e-10)
    strided = native.window_mean_runs(np.repeat(x, 2)[::2], sizes, runs, length, 3.0)
    assert (strided == native.window_mean_runs(x, sizes, runs, length, 3.0)).all()


@given(st.integers(0, 2500), st.integers(1, 60))
def test_lag_products(n, count):
    z = np.append(np.random.default_rng(n).normal(size=n), np.zeros(count))
    expected = [z[:n] @ z[k : n + k] for k in range(count)]
    assert_allclose(native.lag_products(z[:n], count), expected, atol=1e-9)
