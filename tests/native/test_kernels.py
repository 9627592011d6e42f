import sys
import types
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from obstat import native
from obstat.native import core, order, sums


@st.composite
def windowed(draw):
    """A series of any stride, perhaps tied or sorted, and windows on it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, stride = draw(st.integers(1, 300)), draw(st.sampled_from([1, 3, -1]))
    x = rng.normal(size=n * abs(stride))
    shape = draw(st.sampled_from([np.asarray, np.round, np.sort, np.ones_like]))
    size = draw(st.integers(1, n))
    if draw(st.booleans()):
        starts = range(
            draw(st.integers(0, n - size)), n - size + 1, draw(st.integers(1, 40))
        )
    else:
        starts = np.sort(rng.integers(0, n - size + 1, draw(st.integers(1, 50))))
    return shape(x)[::stride], starts, size


def views(x, starts, size):
    return sliding_window_view(x, size)[np.asarray(starts)]


def joined(chunks):
    return np.concatenate(list(chunks))


@given(windowed())
def test_sums_and_means(case):
    x = case[0]
    assert_allclose(native.centred_sum(x, 0.3), (x - 0.3).sum(), atol=1e-11)
    expected = views(*case).mean(axis=1) - 0.3
    assert_allclose(joined(native.window_means(*case, 0.3)), expected, atol=1e-12)


@given(st.integers(1, 9000), st.integers(1, 20_000), st.sampled_from([1, -2]))
def test_stretches_walked_in_step(size, spare, stride):
    n = size + 1 + min(spare, 30 * size)
    x = np.random.default_rng(n).normal(size=n * abs(stride))[::stride]
    total = sums.windowed_sum(x, size, 0.3)
    assert total == native.centred_sum(x, 0.3)
    running = np.append(0, (x - 0.3).cumsum())
    means = (running[size:] - running[:-size]) / size
    expected = means.mean(), means.std() * len(means) ** 0.5
    assert_allclose(total.spread, expected, rtol=1e-7, atol=1e-12)


@given(st.integers(3, 300), st.integers(1, 300), st.sampled_from([1, -2]))
def test_fused_spread_of_means(count, size, stride):
    x = np.random.default_rng(count).normal(size=(count + size - 1) * abs(stride))
    x = x[::stride]
    means = views(x, range(count), size).mean(axis=1)
    run = native.window_mean_spread(x, range(count), size, 0.3)
    expected = means.mean() - 0.3, means.std() * count**0.5
    assert_allclose(run, expected, rtol=1e-9)


@given(st.integers(2, 300), st.integers(1, 50))
def test_the_vector_and_portable_paths_round_alike(count, size):
    # Only contiguous columns take the vector path.
    strided = np.random.default_rng(count).normal(size=2 * (count + size))[::2]
    polynomials = [
        partial(
            native.window_polynomial, leave=ends, enter=ends[::-1] if ends[3] else ends
        )
        for ends in ([0.3, 0.1, 0, 0], [0.3, 0.1, 0.7, 0.2])
    ]
    for kernel in (native.window_means, native.window_mean_spread, *polynomials):
        results = [
            list(kernel(x, range(count), size, 0.3)) for x in (strided, strided.copy())
        ]
        assert_array_equal(*results)


@given(windowed(), st.lists(st.integers(-3, 3), min_size=4, max_size=4))
def test_polynomial_sums(case, coefficients):
    size = case[2]
    p = np.polyval(coefficients, np.arange(-4, size))  # whole, so differences are exact
    leave = [np.diff(p[:4], k)[-1] for k in range(4)]
    enter = [np.diff(p[-4:], k)[-1] for k in range(4)]
    got = joined(native.window_polynomial(*case, 0.3, leave, enter))
    assert_allclose(got, (views(*case) - 0.3) @ p[4:], atol=1e-10 * size**4)


@given(windowed(), st.integers(1, 8), st.integers(1, 2))
def test_least_squares(case, k, responses):
    x, starts, size = case
    matrix = (
        np.random.default_rng(k).normal(size=(len(x), k + responses)) / len(x) ** 0.5
    )
    got = native.window_least_squares(matrix, k, starts, size)
    for start, coefficients in zip(starts, got, strict=True):
        z, y = np.hsplit(matrix[start : start + size], [k])
        least = np.linalg.eigvalsh(z.T @ z)[0]
        if np.isnan(coefficients).any():
            assert least < 1e-4
        else:
            assert least > 1e-12
            assert_allclose(
                coefficients.T, np.linalg.lstsq(z, y)[0], rtol=1e-5, atol=1e-8
            )


def expected_order(x, starts, size, k, weight, sign):
    ordered = np.sort(sign * views(x, starts, size))
    v = ordered[:, k]
    return v + weight * (ordered[:, k:] - v[:, None]).sum(axis=1)


@given(
    windowed(), st.floats(0, 0.999), st.sampled_from([0, 0.1]), st.sampled_from([1, -1])
)
def test_order_statistics(case, share, weight, sign):
    k = int(share * case[2])
    got = joined(native.window_order(*case, k, 0.3, weight, sign))
    assert_allclose(got + 0.3, expected_order(*case, k, weight, sign), atol=1e-11)


@given(windowed(), st.floats(0, 0.999), st.integers(1, 20))
def test_the_order_kernel_goes_on_where_it_left_off(case, share, rows):
    k = int(share * case[2])
    at_once = joined(native.window_order(*case, k, 0.3, 0.1))
    with mock.patch.object(order, "_ROWS_A_CALL", rows):
        assert_array_equal(joined(native.window_order(*case, k, 0.3, 0.1)), at_once)


@given(windowed(), st.floats(0, 0.999), st.floats(-2, 1), st.floats(0, 3))
def test_a_band_gives_the_right_values_or_says_that_it_missed(case, share, low, width):
    k = int(share * case[2])
    got = order._walk(*case, k, 0.0, 0.1, 1.0, (low, low + width))
    v = expected_order(*case, k, 0, 1)
    if ((v < low) | (v > low + width)).any():
        assert got is None
    else:
        assert_allclose(got, expected_order(*case, k, 0.1, 1), atol=1e-11)


@pytest.mark.parametrize("size", [7, 3000, 50_000])
@pytest.mark.parametrize("share", [0.0, 0.5, 0.99])
@pytest.mark.parametrize("shape", ["noise", "sorted", "tied", "two levels", "cycle"])
def test_order_statistics_of_long_series(rng, size, share, shape):
    n = 300_000  # several segments, and four levels of the tree
    x = rng.normal(size=n)
    x = {
        "noise": x,
        "sorted": np.sort(x),
        "tied": np.round(x),
        "two levels": x + 100 * (np.arange(n) % 2),
        "cycle": x + 100 * (np.arange(n) % (15 * 37) % 37 == 0),  # fools the subsample
    }[shape]
    k, count = int(share * size), n - size + 1
    got = joined(native.window_order(x, range(count), size, k, 0.0, 1 / size))
    at = np.linspace(0, count - 1, 25).astype(int)
    assert len(got) == count
    assert_allclose(got[at], expected_order(x, at, size, k, 1 / size, 1), atol=1e-9)


def test_sliding_state_survives_between_chunks(rng):
    x, size = rng.normal(size=3 * sums.CHUNK), 1000
    starts = range(len(x) - size + 1)
    expected = np.convolve(x, np.ones(size), "valid")
    assert_allclose(
        joined(native.window_means(x, starts, size, 0)) * size, expected, atol=1e-9
    )
    flat = [1, 0, 0, 0]
    got = joined(native.window_polynomial(x, starts, size, 0, flat, flat))
    assert_allclose(got, expected, atol=1e-9)


@given(st.integers(1, 100), st.sampled_from([1e-300, 1e-150, 1, 1e150, 1e300]))
def test_spread_at_any_magnitude(n, scale):
    x = np.random.default_rng(n).normal(size=n)
    expected = np.array([x.mean(), x.std() * n**0.5]) * scale
    assert_allclose(native.spread(x * scale), expected, rtol=1e-10)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [0, 9, 19])
def test_a_sum_shows_any_bad_row(bad, place):
    x = np.ones(20)
    x[place] = bad
    assert not np.isfinite(native.centred_sum(x, x[0]))


def paths(count, times, group=1, seed=(1, 2)):
    index = np.arange(len(times))[:, None]
    chunks = native.brownian_forms(seed, count, times, index, np.ones(1), group)
    return np.concatenate([values for _, values in chunks])


def test_brownian_steps_are_normal_out_to_the_tail():
    z = np.diff(paths(2000, np.arange(2001.0))).ravel()
    edges = np.concatenate([[-np.inf], np.linspace(-4.2, 4.2, 85), [np.inf]])
    expected = len(z) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(z, edges)[0], expected).pvalue > 1e-3


def test_brownian_covariance_and_independent_streams():
    times, count = np.array([0, 0.1, 0.5, 2]), 200_000
    w = paths(count, times)
    error = 2 * (2 / count) ** 0.5  # of the largest entry
    assert_allclose(np.cov(w.T), np.minimum.outer(times, times), atol=4 * error)
    for other in (np.roll(w, 1, axis=0), paths(count, times, seed=(1, 3))):
        assert abs(np.corrcoef(w[:, 1], other[:, 1])[0, 1]) < 4 / count**0.5


def test_a_path_does_not_depend_on_the_chunks():
    times = np.arange(5000.0)
    assert_array_equal(paths(70, times), paths(70, times, group=7))


@pytest.mark.parametrize(
    ("starts", "size"),
    [
        (range(9), 3),
        (range(-1, 3), 3),
        (np.array([3, 1]), 2),
        (range(0), 1),
        (range(2), 0),
    ],
)
def test_windows_outside_the_column_never_reach_c(starts, size):
    with pytest.raises(IndexError):
        joined(native.window_means(np.ones(10), starts, size, 0))
    with pytest.raises(IndexError):
        joined(native.window_order(np.ones(10), starts, size, 0, 0))


def test_other_dtypes_never_reach_c():
    with pytest.raises(TypeError, match="float32"):
        native.centred_sum(np.ones(3, np.float32), 0)


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (None, "cannot be loaded"),
        (
            types.SimpleNamespace(lib=types.SimpleNamespace(OBSTAT_INTERFACE=0)),
            "interface 0",
        ),
    ],
)
def test_a_missing_or_stale_core_says_how_to_rebuild(monkeypatch, module, message):
    monkeypatch.setitem(sys.modules, "_obstat_native", module)
    with pytest.raises(ImportError, match=f"{message}.*pip install"):
        core._load()
