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
