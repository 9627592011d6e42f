"""R-hat and the bulk and tail ESS, and what the summary and the plots make of them."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import obstat
from obstat import ObstatError

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


def chains(rng, shape, phi=0.5):
    return lfilter([1], [1, -phi], rng.normal(size=shape), axis=1)


def words(report):
    return " ".join(str(report).split())


KINDS = {
    "plain": lambda x: x,
    "ties": np.rint,
    "binary": lambda x: 1.0 * (x > 0.7),
    "heavy": lambda x: np.sinh(4 * x),
    "apart": lambda x: x + np.arange(len(x))[:, None, None],
    "unequal spread": lambda x: x * (1 + np.arange(len(x)))[:, None, None],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("shape", "phi"),
    [
        ((4, 1000, 3), 0.5),
        ((4, 251, 70), -0.6),
        ((1, 333, 2), 0.8),
        ((3, 5, 4), 0),
        ((30, 4, 2), 0),
        ((2, 6000, 2), 0.999),
    ],
)
def test_they_equal_arvizs(shape, phi, kind, rng):
    x = KINDS[kind](chains(rng, shape, phi))
    x = x[..., np.ptp(x, axis=(0, 1)) > 0]
    fit, axes = obstat.lrvar(x, chain_axis=0), {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        assert_allclose(fit.ess_bulk, array_stats.ess(x, **axes, method="bulk"), 1e-9)
        tail = array_stats.ess(x, **axes, method="tail", prob=(0.05, 0.95))
        assert_allclose(fit.ess_tail, tail, 1e-9)
        if len(x) > 1:
            expected = array_stats.rhat(x, **axes)
            # Where every half of a chain is constant, ArviZ divides by its rounding.
            assert_allclose(fit.r_hat.clip(upper=1e9), expected.clip(max=1e9), 1e-9)


@pytest.mark.parametrize(
    "case", list(pd.read_csv(Path(__file__).with_name("posterior.csv")).itertuples())
)
def test_they_equal_those_of_rs_posterior(case):
    t = np.arange(1, case.n * case.chains + 1)
    y = lfilter([1], [1, -0.6], t * t * 7919 % 1009 / 1009)
    y = np.floor(y * case.levels) if case.levels else y
    fit = obstat.lrvar(y.reshape(case.chains, -1), chain_axis=0)
    assert_allclose(np.ravel([fit.r_hat, fit.ess_bulk, fit.ess_tail]), case[-3:], 1e-6)


def test_constant_stuck_short_and_unequal_chains(rng):
    x = chains(rng, (4, 200, 3))
    x[..., 1], x[..., 2] = 0.1, np.arange(4)[:, None] / 10
    fit = obstat.lrvar(x)
    assert fit.describe().loc["y1", "ess":"r_hat"].isna().all()
    assert fit.r_hat["y2"] == np.inf
    assert "nan" not in str(fit)
    assert obstat.lrvar(x[:, :3], chain_axis=0).r_hat.isna().all()
    uneven = obstat.lrvar([x[0], x[1, 50:], x[2]])
    assert_allclose(uneven.r_hat, obstat.lrvar(x[:3, 50:]).r_hat)
    assert "the last 150 draws of each" in words(uneven)
    assert_allclose(obstat.lrvar(x, burn_in=50).r_hat, obstat.lrvar(x[:, 50:]).r_hat)


def test_sums_of_draws_have_no_ranks(rng):
    stream = obstat.Stream()
    stream.update(rng.normal(size=500))
    fit = stream.lrvar()
    for ask in (lambda: fit.r_hat, fit.describe, fit.plot_trace, fit.plot_rank):
        with pytest.raises(ObstatError, match="does not hold the draws"):
            ask()
    assert "R-hat" not in str(fit) + str(fit.diagnose())


def test_nested_r_hat_equals_arvizs(rng):
    x, labels = chains(rng, (24, 7, 3)), rng.permutation(np.arange(24) % 4)
    x += labels[:, None, None] * [0, 0.3, 3]
    expected = array_stats.rhat_nested(x, labels, "identity", chain_axis=0, draw_axis=1)
    fit = obstat.lrvar(x, chain_axis=0)
    assert_allclose(fit.nested_r_hat(np.array(list("abcd"))[labels]), expected)
    assert_allclose(fit.nested_r_hat(4), fit.nested_r_hat(np.arange(24) // 6))
    for bad in (1, 5, 48, [0, 1], "a", np.arange(24) > 3, np.zeros(24)):
        with pytest.raises(ObstatError, match="`superchains`"):
            fit.nested_r_hat(bad)


def test_nested_r_hat_judges_chains_of_one_draw(rng):
    x = rng.normal(size=(2048, 1, 2))
    x[..., 1] += np.repeat(rng.normal(size=16), 128)[:, None] / 2
    found = obstat.lrvar(x, chain_axis=0).diagnose(superchains=16)
    assert found.tidy().flag.tolist() == [False, True]
    assert found.verdict.startswith("The superchains disagree on 'y1'")


def test_the_published_limits_enter_the_diagnosis_and_the_summary(rng):
    x = np.concatenate([chains(rng, (4, 1000, 2)), chains(rng, (4, 1000, 1), 0.97)], 2)
    x[0, :, 1] *= 2  # which no check of the means can see
    fit = obstat.lrvar(x)
    table = fit.diagnose().tidy().set_index(["check", "term"]).sort_index()
    assert table.loc["R-hat"].flag.tolist()[:2] == [False, True]
    assert table.loc["bulk ESS"].flag.tolist() == [False, False, True]
    assert table.loc[["R-hat", "tail ESS"]].limit.unique().tolist() == [1.01, 400]
    assert words(fit).startswith("R-hat is over 1.01 for `y1`")
    assert words(obstat.lrvar(x[..., :1])).startswith("You can trust")


def test_the_fuller_table_and_the_printed_one(rng):
    x = 100 + chains(rng, (4, 1000, 2))
    fit, flat = obstat.lrvar(x), x.reshape(-1, 2)
    table = fit.describe(alpha=0.1)
    limits = np.quantile(flat, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
    assert_allclose(table[["5%", "50%", "95%"]].T, limits)
    assert_allclose(table[["mean", "sd"]].T, [flat.mean(0), flat.std(0, ddof=1)])
    assert_allclose(table[["mcse", "r_hat"]].T, [fit.bse, fit.r_hat])
    row = fit.describe().loc["y1"]
    cells = (
        f"{row['97.5%']:.2f} {row.mcse:#.2g} {row.ess_bulk:,.0f} {row.ess_tail:,.0f}"
    )
    assert f"{cells} {row.r_hat:.3f}" in words(fit)
    assert max(map(len, str(fit).splitlines())) <= 79
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_the_trusted_digits_are_right_and_the_next_takes_what_is_said(rng):
    """400 runs give a rate to 0.011."""
    fits = [obstat.lrvar(3.14159 + rng.normal(size=500)) for _ in range(400)]
    digits = np.array([fit.describe().digits.item() for fit in fits])
    errors = np.abs([fit.params.item() - 3.14159 for fit in fits])
    assert np.median(digits) == 2
    assert np.mean(errors < 10 ** (1 - digits)) > 0.95 - 0.011
    fit = obstat.lrvar(31.4 + rng.normal(size=200))
    assert "You can trust 2 digits of the mean of `y` (31); the next" in words(fit)
    more = int(re.search(r"about ([\d,]+) more", words(fit))[1].replace(",", ""))
    assert_allclose(200 + more, (1.96 / 0.1) ** 2, rtol=0.3)


def test_a_mean_with_no_trusted_digit_is_given_by_its_interval(rng):
    fit = obstat.lrvar(4 + 20 * rng.normal(size=200))
    said = re.search(r"0 digits .* \(between (\S+) and (\S+)\);", words(fit))
    assert_allclose([*map(float, said.groups())], fit.conf_int().iloc[0], rtol=0.05)


def test_the_trace_and_the_rank_plot(rng):
    x = chains(rng, (3, 400, 12))
    x[2, :, 10] += 3
    fit = obstat.lrvar(x)
    ax = fit.plot_trace()
    assert (len(ax.figure.axes), ax.get_ylabel()) == (8, "y10")
    assert_allclose([line.get_ydata() for line in ax.lines], x[..., 10])
    ax = fit.plot_rank(term="y10")
    heights = np.array(
        [p.get_data().values - p.get_data().baseline for p in ax.patches]
    )
    ranks = x[..., 10].ravel().argsort().argsort().reshape(3, -1)
    counts = np.array([np.bincount(r // 60, minlength=20) for r in ranks])
    assert_allclose(heights / heights.max(), counts / counts.max(), atol=1e-12)
    spike = np.append(rng.normal(size=50_001), [99, 0, 0])
    assert obstat.lrvar(spike).plot_trace().lines[0].get_ydata().max() == 99
    assert len(obstat.lrvar(spike).plot_rank().patches) == 2
