"""The kernel for Spearman's correlation, against ranks found by NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from obstat import native


@given(
    st.integers(0, 2**32),
    st.integers(2, 60),
    st.integers(0, 2),
    st.sampled_from(["draws", "dirichlet", "circular"]),
)
def test_it_is_the_weighted_correlation_of_mid_ranks(seed, n, digits, kind):
    rng = np.random.default_rng(seed)
    values, scheme = (
        rng.normal(size=(2, n)).round(digits),
        native.Scheme(kind, (seed, 1), np.array([0, n])),
    )
    order, numbers = np.argsort(values, axis=1), np.arange(5)
    source = native.Sorted(scheme, np.sort(values, axis=1), order)
    found = source.spearman(numbers, np.argsort(order[0])[order[1]])[:, 0]
    for value, weights in zip(found, scheme.weights(numbers), strict=True):
        ranks = np.sign(values[:, :, None] - values[:, None]) @ weights
        cross = ranks * weights @ ranks.T
        with np.errstate(invalid="ignore"):
            assert_allclose(
                value, cross[0, 1] / np.sqrt(cross[0, 0] * cross[1, 1]), atol=1e-10
            )


def test_a_partner_outside_the_series_is_refused():
    scheme = native.Scheme("draws", (0, 0), np.array([0, 2]))
    source = native.Sorted(scheme, np.zeros((2, 2)), np.array([[0, 1], [0, 1]]))
    with pytest.raises(IndexError):
        source.spearman(np.arange(1), np.array([0, 2]))
