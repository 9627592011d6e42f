"""The model kernels against NumPy and SciPy on the very same rows."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal, special

from obstat.native import FittedModel, Scheme
from tests.native.test_resample import NUMBERS, covariance, schemes, seeds, weights

families = st.sampled_from(["poisson", "binomial", "negative_binomial"])


def design(rng, rows, k):
    return np.vstack([np.ones(rows), rng.normal(size=(k - 1, rows))])


def units(scheme):
    return None if scheme.clusters is None else scheme.unit_of_rows()


def row_weights(scheme, number):
    return weights(scheme, number)[scheme.unit_of_rows()]


def counts(kind, rng, rows, k):
    z, size = design(rng, rows, k), rng.integers(4, 12, rows) * 1.0
    linear = 0.3 * z[-1]
    if kind == "binomial":
        y = rng.binomial(size.astype(int), special.expit(linear))
    else:
        y = rng.poisson(size * np.exp(linear) * rng.gamma(2, 0.5, rows))
    return FittedModel(kind, y, z / rows**0.5, size, linear, shape=2)


def equations(model, w, change):
    """Each row's score and slope, at the most likely shape if there is one."""
    y, linear = model.y, model.linear + change @ model.z
    if model.kind == "binomial":
        mean = model.size * special.expit(linear)
        return y - mean, mean * special.expit(-linear)
    mean = model.size * np.exp(linear)
    if model.kind == "poisson":
        return y - mean, mean

    def slope(shape):
        rising = special.digamma(y + shape) - special.digamma(shape)
        return w @ (rising - np.log1p(mean / shape) + (mean - y) / (mean + shape))

    assume(slope(100) < 0)
    shape = optimize.brentq(slope, 0.01, 100, xtol=1e-13)
    share = shape / (mean + shape)
    return (y - mean) * share, (y + shape) * share * (1 - share)


def sandwich(scheme, number, z, scores, slopes):
    bread = np.linalg.inv(z * slopes * row_weights(scheme, number) @ z.T)
    return bread @ covariance(scheme, number, scheme.by_unit((z * scores).T)) @ bread


def resampled(model, scheme):
    out = model.on_resamples(scheme, NUMBERS, units(scheme), True)
    portable = replace(model, vectors="portable")
    plain, _ = portable.on_resamples(scheme, NUMBERS, units(scheme), False)
    assert_array_equal(plain, out[0])
    return zip(NUMBERS, *out, strict=True)


@given(schemes(), families, st.integers(1, 4))
def test_a_generalised_linear_model_solves_its_equations(scheme, kind, k):
    assume(scheme.rows > 40)
    model = counts(kind, np.random.default_rng(scheme.seed), scheme.rows, k)
    for number, change, matrix in resampled(model, scheme):
        w = row_weights(scheme, number)
        assume(np.count_nonzero(w) > 15)
        scores, slopes = equations(model, w, change)
        assert_allclose(model.z @ (w * scores), 0, atol=1e-6)
        expected = sandwich(scheme, number, model.z, scores, slopes)
        assert_allclose(matrix, expected, atol=1e-5 * np.abs(expected).max() + 1e-9)


@pytest.mark.parametrize("kind", ["poisson", "binomial", "negative_binomial"])
def test_separation_and_a_lost_column_are_in_doubt(kind, rng):
    model = counts(kind, rng, 200, 2)
    z = np.array([np.ones(200), np.arange(200) % 100 > 89]) / 10
    y = np.where(np.arange(200) // 10 == 9, 0, model.y)
    found = replace(model, y=y, z=z).on_windows(np.array([0, 20, 120]), 80)
    assert np.isnan(found).all(axis=1).tolist() == [True, True, False]


def check_loss(model, w, change):
    rest = model.y - change @ model.z
    return w @ (rest * (model.level - (rest < 0)))


def least_check_loss(model, w):
    """The value of the dual program."""
    limits = np.outer(w, [model.level - 1, model.level])
    return -optimize.linprog(
        -model.y, A_eq=model.z, b_eq=[0] * model.k, bounds=limits
    ).fun


def quantiles(rng, rows, k, tied, band):
    z, y = design(rng, rows, k), rng.standard_t(3, rows)
    z, y = (np.round(z), np.round(y)) if tied else (z, y)
    level, lengths = rng.choice([0.5, 0.25, 0.9, 0.02]), np.linalg.norm(z, axis=0)
    return FittedModel("quantile", y, z, lengths, level=level, band=band, bandwidth=0.5)


bands = st.sampled_from([0, 0.02, 0.3, 100])


@given(schemes(), st.integers(1, 5), st.booleans(), bands)
def test_a_quantile_regression_is_the_linear_programs(scheme, k, tied, band):
    assume(scheme.rows < 2000)
    model = quantiles(np.random.default_rng(scheme.seed), scheme.rows, k, tied, band)
    for number, change, matrix in resampled(model, scheme):
        w = row_weights(scheme, number)
        if np.linalg.matrix_rank(model.z[:, w > 0]) < k:
            assert np.isnan(change).all()
            continue
        assert_allclose(
            check_loss(model, w, change), least_check_loss(model, w), atol=1e-7
        )
        rest = (model.y - change @ model.z).round(10)
        slopes = 4 / np.pi / (1 + 4 * rest**2) ** 2
        scores = model.level - (1 - np.sign(rest)) / 2
        if np.linalg.cond(model.z * w * slopes @ model.z.T) < 1e5:
            expected = sandwich(scheme, number, model.z, scores, slopes)
            assert_allclose(matrix, expected, atol=1e-6 * np.abs(expected).max() + 1e-6)


@given(seeds, st.integers(1, 400), bands)
def test_of_several_medians_the_lowest_is_taken(seed, size, band):
    model = quantiles(np.random.default_rng(seed), 500, 1, False, band)
    starts = range(0, 500 - size, 37)
    expected = [
        [np.quantile(model.y[i : i + size], 0.5, method="inverted_cdf")] for i in starts
    ]
    assert_allclose(
        replace(model, level=0.5).on_windows(starts, size), expected, atol=1e-12
    )


def errors(theta, y, p):
    rest = signal.lfilter(np.append(1, -theta[1 : p + 1]), 1, y)[p:] - theta[0]
    return np.append([0] * p, signal.lfilter([1], np.append(1, theta[p + 1 :]), rest))


def arma(rng, rows, p, q):
    ar, ma = [0.6, -0.3][:p], [0.5, 0.3][:q]
    y = signal.lfilter([1, *ma], [1, *np.negative(ar)], rng.normal(size=rows))
    return FittedModel("arma", y / y.std(), start=[0, *ar, *ma], lags=p)


@given(schemes(), st.integers(0, 2), st.integers(0, 2))
def test_arma_on_resamples(scheme, p, q):
    assume(scheme.rows > 500)
    model = arma(np.random.default_rng(scheme.seed), scheme.rows, p, q)
    for number, change, matrix in resampled(model, scheme):
        theta, w = model.start + change, row_weights(scheme, number)
        assume(np.count_nonzero(w) > 250)
        e = errors(theta, model.y, p)
        steps = 1e-5 * np.eye(model.k)
        z = (
            np.array(
                [
                    errors(theta - h, model.y, p) - errors(theta + h, model.y, p)
                    for h in steps
                ]
            )
            / 2e-5
        )
        assert_allclose(z @ (w * e) / len(e), 0, atol=1e-7)
        expected = sandwich(scheme, number, z, e, 1)
        assert_allclose(matrix, expected, atol=1e-5 * np.abs(expected).max() + 1e-12)


@given(seeds, st.sampled_from(["poisson", "binomial", "quantile", "arma"]))
def test_a_window_is_a_fit_to_its_rows_alone(seed, kind):
    rng = np.random.default_rng(seed)
    makers = {
        "quantile": lambda: quantiles(rng, 900, 3, False, 0.1),
        "arma": lambda: arma(rng, 900, 1, 1),
    }
    model = makers.get(kind, lambda: counts(kind, rng, 900, 3))()
    starts, scheme = (
        np.sort(rng.integers(600, size=3)),
        Scheme("draws", (0, 0), np.array([0, 301])),
    )
    for first, found in zip(starts, model.on_windows(starts, 301), strict=True):
        names = [
            n for n in ("y", "z", "size", "linear") if getattr(model, n) is not None
        ]
        own = replace(
            model, **{n: getattr(model, n)[..., first : first + 301] for n in names}
        )
        expected, _ = own.on_resamples(scheme, NUMBERS[:1], None, False)
        assert_allclose(found, expected[0], atol=1e-8, equal_nan=False)


def test_arrays_that_do_not_fit_are_refused(rng):
    model, scheme = (
        counts("poisson", rng, 9, 2),
        Scheme("draws", (0, 0), np.array([0, 8])),
    )
    for call in (
        lambda: replace(model, size=np.ones(8)),
        lambda: model.on_windows(range(2), 9),
        lambda: model.on_resamples(scheme, NUMBERS, None, False),
        lambda: model.on_resamples(scheme, NUMBERS, np.arange(9), False),
    ):
        with pytest.raises(IndexError):
            call()
