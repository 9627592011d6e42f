"""The default rule for a pair that a resample misses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstat
from tests.chains.test_estimates import FORMULA, RIVER, TASK, TRUTH

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
RULES = ("fitted", None, "stay")


def fits(formula, log, **options):
    return [
        obstat.markov(formula, log, unvisited=rule, n_resamples=199, rng=0, **options)
        for rule in RULES
    ]


def engines(rng):
    """Simulate buses whose mileage rises until a repair sets it to 0."""
    rows = []
    for unit in range(37):
        state = 0
        for _ in range(117):
            repair = int(rng.random() < 1 / (1 + np.exp(9 - 0.11 * state)))
            rows.append((unit, state, repair))
            state = 0 if repair else state + (rng.random() < 0.6)
    return pd.DataFrame(rows, columns=["unit", "state", "repair"])


def jackpot(steps_there):
    """A chain that mostly idles, and was in "win" twice; ``steps_there`` in all."""
    calm = [*"aabba" * 20]
    paths = [calm] * 28 + [[*calm, *["win"] * n, "a"] for n in (1, steps_there - 1)]
    return pd.Series(paths).explode().rename("s").rename_axis("e").reset_index()


@pytest.mark.parametrize("method", ["model", "episodic"])
def test_rare_repairs_leave_a_patient_value_narrow(method):
    log = engines(np.random.default_rng(1))
    found = fits("~ state + repair", log, episode="unit", method=method)
    cost = pd.DataFrame({0: -0.01 * found[0].states, 1: -10.0})
    _, bounded, stayed = (
        fit.value(reward=cost, discount=0.9999, start=0) for fit in found
    )
    normal = obstat.markov("~ state + repair", log, episode="unit", method="clt")
    normal = normal.value(reward=cost, discount=0.9999, start=0)
    width = np.ptp(normal.conf_int().to_numpy())
    assert 0.7 * width < np.ptp(bounded.conf_int().to_numpy()) < 1.4 * width
    assert np.ptp(stayed.conf_int().to_numpy()) > 10 * width


@pytest.mark.parametrize("discount", [0.95, 0.9999])
def test_a_missed_jackpot_is_not_earned_for_ever(discount):
    kept, bounded, stayed = (
        fit.value(reward={"win": 100}, discount=discount)
        for fit in fits("~ s", jackpot(2), episode="e")
    )
    assert_allclose(stayed.conf_int().loc["V(win)", 1], 100 / (1 - discount))
    # A step's reward has a range of 100, and so has the value of its next state.
    step = 100 + discount * np.ptp(kept.params)
    missed = np.isclose(stayed.replicates["V(win)"], 100 / (1 - discount))
    expected = np.maximum(kept.params["V(win)"] + 2 * step, kept.replicates["V(win)"])
    assert 0.05 < missed.mean() < 0.3
    assert_allclose(bounded.replicates["V(win)"][missed], expected[missed])
    # Where a resample never leads there, no other value moves.
    apart = kept.replicates["V(a)"].abs() < 1e-6
    assert apart.sum() > 10
    assert_allclose(bounded.replicates["V(a)"][apart], 0, atol=1e-6)


def test_a_resample_that_is_stuck_by_chance_is_bounded_too():
    log = jackpot(3)
    log = log.drop(log.index[-1])  # the last episode stops while it is winning
    kept, bounded, _ = (
        fit.value(reward={"win": 100}, discount=0.9999, start="a")
        for fit in fits("~ s", log, episode="e", method="episodic")
    )
    assert kept.conf_int().iloc[0, 1] > 100 * kept.params.item()
    assert bounded.conf_int().iloc[0, 1] < 5 * kept.params.item()


def test_a_discounted_probability_of_buying_stays_under_one():
    paths = [["home", "home", "lost"]] * 50 + [["home", "cart", "buy"]] * 2
    log = pd.Series(paths).explode().rename("s").rename_axis("e").reset_index()
    _, bounded, stayed = (
        fit.value(reward={"buy": 1}, discount=0.99).replicates["V(cart)"]
        for fit in fits("~ s", log, episode="e", terminal=["buy", "lost"])
    )
    assert bounded.max() == 1 < stayed.max()


def test_only_discounted_values_differ_from_fitted_rows():
    kept, bounded, _ = fits(FORMULA, obstat.datasets.river_swim(300), **RIVER)
    assert_array_equal(bounded.replicates, kept.replicates)
    assert_array_equal(bounded.stationary().replicates, kept.stationary().replicates)
    widths = [np.diff(f.value("uniform", **TASK).conf_int()) for f in (kept, bounded)]
    assert widths[1][5] > 1.5 * widths[0][5]


def test_every_spelling_of_a_value_has_the_same_replicates():
    _, fit, _ = fits(FORMULA, obstat.datasets.river_swim(300), **RIVER)
    right, own = (fit.value(p, **TASK).replicates for p in ("right", "behaviour"))
    assert_allclose(fit.difference("right", **TASK).replicates, right - own, atol=1e-9)
    assert_allclose(fit.value("right", **TASK, start=5).replicates, right[["V(5)"]])
    q = fit.value("right", **TASK, kind="q").replicates
    assert_allclose(q.filter(like="right"), right, atol=1e-9)


@pytest.mark.study
def test_the_default_covers_where_the_papers_rule_does():
    """On the same logs, so the rules' difference has an error of about 0.01."""
    held = []
    for seed in range(150):
        log = obstat.datasets.river_swim(500, rng=seed)
        for fit in fits(FORMULA, log, **RIVER):
            for name in ("uniform", "optimal"):
                low, high = fit.value(name, **TASK, start=5).conf_int().iloc[0]
                held.append(low <= TRUTH[name]["V(5)"] <= high)
    kept, bounded, stayed = np.reshape(held, (-1, 3, 2)).mean(axis=0)
    assert (bounded >= stayed - 0.01).all()
    assert bounded.mean() > kept.mean() + 0.02
