"""Stationary distributions, absorption, undiscounted values and counted steps."""

import pickle
from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
METHODS = ["model", "episodic", "clt"]
FORMULA = "next ~ state + action"


def walk(rng, kernel, episodes, length, ends=()):
    """Simulate from ``kernel[state, action]``, starting in state 0 or 1."""
    rows, running = [], kernel.cumsum(axis=2)
    for episode in range(episodes):
        state = int(rng.integers(2))
        for action, u in zip(
            rng.integers(2, size=length), rng.random(length), strict=True
        ):
            rows.append(
                (
                    episode,
                    state,
                    action,
                    state := int(running[state, action].searchsorted(u)),
                )
            )
            if state in ends:
                break
    return pd.DataFrame(rows, columns=["episode", "state", "action", "next"])


def chain(log, policy, weights=1.0):
    counts = np.zeros((size := log.next.max() + 1, 2, size))
    np.add.at(counts, (log.state, log.action, log.next), weights)
    if policy is not None:
        counts *= (policy / np.maximum(counts.sum(axis=2), 1e-9))[..., None]
    return counts.sum(axis=1) / np.maximum(counts.sum(axis=(1, 2)), 1e-9)[:, None]


def eigenvector(moves):
    values, vectors = np.linalg.eig(moves.T)
    return (top := vectors[:, np.argmax(values.real)].real) / top.sum()


def fundamental(moves):
    """Return the probabilities of ending in the last two states, and the steps."""
    visits = np.linalg.inv(np.eye(len(moves) - 2) - moves[:-2, :-2])
    return np.column_stack([visits @ moves[:-2, -2:], visits.sum(axis=1)])


KERNEL = np.random.default_rng(0).dirichlet(np.full(5, 2), (5, 2))


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("ends", [(), (3, 4)])
def test_estimates_and_the_delta_method_by_their_definitions(given, ends, rng):
    log = walk(rng, KERNEL, 40 if ends else 4, 40, ends)
    policy = rng.dirichlet([1, 1], 5) if given else None

    def estimate(weights=1.0):
        return (fundamental if ends else eigenvector)(
            chain(log, policy, weights)
        ).ravel()

    steps = 1e-5 * np.eye(len(log))
    slopes = np.array([(estimate(1 + d) - estimate(1 - d)) / 2e-5 for d in steps])
    fit = obstat.markov(FORMULA, log, episode="episode", terminal=[*ends], method="clt")
    found = (fit.absorption if ends else fit.stationary)(
        policy if given else "behaviour"
    )
    assert_allclose(found.params, estimate())
    assert_allclose(found.cov_params(), slopes.T @ slopes, atol=1e-8)
    assert_allclose(found.bse, np.linalg.norm(slopes, axis=0), atol=1e-7)


@pytest.mark.parametrize("size", [6, 120])
def test_episodic_replicates_by_their_definitions(size, rng):
    kernel = rng.dirichlet(np.ones(size), (size, 2))
    options = {"episode": "episode", "method": "episodic", "n_resamples": 39, "rng": 0}
    for ends, definition in [((), eigenvector), ((size - 2, size - 1), fundamental)]:
        log = walk(rng, kernel, 150, 60, ends)
        fit = obstat.markov(FORMULA, log, terminal=[*ends], **options)
        found = fit.absorption() if ends else fit.stationary()
        weights = fit._resamples._episodes(range(1))[0, log.episode]
        expected = definition(chain(log, None, weights)).ravel()
        assert_allclose(found.replicates.iloc[0], expected, rtol=1e-7)


def test_the_three_methods_agree_and_so_does_an_undiscounted_value(rng):
    log = walk(rng, KERNEL, 4000, 50, (3, 4))
    options = {"episode": "episode", "terminal": [3, 4], "rng": 0}
    fits = [obstat.markov(FORMULA, log, method=m, **options) for m in METHODS]
    for start in (None, "observed", {0: 0.5, 4: 0.5}):
        *resampled, normal = (fit.absorption("uniform", start=start) for fit in fits)
        for each in resampled:  # 999 resamples give an error to 2.2%
            assert_allclose(each.bse, normal.bse, rtol=0.1)
    for fit in fits:
        ends = pickle.loads(pickle.dumps(fit.absorption(start="observed"))).tidy()
        for reward, row in ({3: 1}, 0), (1, 2):
            value = fit.value(reward=reward, discount=1, start="observed").tidy()
            assert_allclose(
                value.iloc[0, 1:].astype(float), ends.iloc[row, 1:].astype(float)
            )
        best = fit.value("optimal", reward={3: 1}, discount=1)
        assert_allclose(best.params[:3], fit.absorption(best.choices).probabilities[3])


@pytest.mark.parametrize("method", METHODS)
def test_the_probability_of_buying(method):
    steps = np.ravel([["ad", "buy" if i < 25 else "lost"] for i in range(100)])
    log = {"user": np.repeat(range(100), 2), "s": steps}
    fit = obstat.markov(
        "~ s", log, episode="user", terminal=["buy", "lost"], method=method, rng=0
    )
    value = fit.value(reward={"buy": 1}, discount=1)
    assert_allclose(value.params, [0.25, 0, 0])
    assert_allclose(value.bse["V(ad)"], (0.25 * 0.75 / 100) ** 0.5, rtol=0.07)
    ends = fit.absorption()
    assert ends.probabilities.to_dict("index") == {"ad": {"buy": 0.25, "lost": 0.75}}
    assert ends.conf_int().loc["steps(ad)"].tolist() == [1, 1] == [ends.steps["ad"]] * 2
    assert "nan" not in str(ends)
    with pytest.raises(ObstatError, match=r"call absorption\(\)"):
        fit.stationary()


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_resample_that_traps_a_state_still_ends(method):
    paths = [[*"aab"], [*"accb"], [*"acc"], [*"ab"], [*"aacc"]]
    log = (
        pd.Series(paths)
        .explode()
        .rename("s")
        .rename_axis("e")
        .reset_index()
        .assign(u=0)
    )
    fit = obstat.markov("~ s + u", log, episode="e", terminal="b", method=method, rng=0)
    ends = fit.absorption().replicates
    assert (ends.filter(like="P(") == 1).all(axis=None)
    assert ends["steps(c)"].between(1, 50).all()
    for policy in ("behaviour", "optimal"):
        value = fit.value(policy, reward=1, discount=1).replicates
        assert_allclose(value["V(c)"], ends["steps(c)"])


def test_chains_with_no_one_long_run():
    with pytest.raises(ObstatError, match=r"2 sets of states.*\{0, 1\} and \{2\}"):
        obstat.markov([[1, 1, 0], [1, 1, 0], [0, 0, 3]]).stationary()
    with pytest.raises(ObstatError, match="no state is ever returned to"):
        obstat.markov("~ s", {"s": [1, 2, 3]}).stationary()
    with pytest.raises(ObstatError, match="no path seen leads to an end from 0, 1"):
        obstat.markov([[1, 1], [1, 1]]).absorption()
    loop = {"s": [*"aab"], "u": [0, 1, 1]}
    fit = obstat.markov("~ s + u", loop, terminal="b")
    with pytest.raises(ObstatError, match="some policy never reaches an end from 'a'"):
        fit.value("optimal", reward=1, discount=1)
    with pytest.raises(ObstatError, match="what optimal_policy"):
        fit.absorption("optimal")
    # The last state is no trap, though no step leaves it.
    found = obstat.markov("~ s", {"s": [*"ab" * 20, "y", "z"]}).stationary()
    assert found.params.to_dict() == {"a": 0.5, "b": 0.5, "y": 0, "z": 0}
    with pytest.warns(ObstatWarning, match="never returns to 'a', 'b'"):
        obstat.markov("~ s", {"s": [*"ab" * 20, "z", "z"]}).stationary()


CYCLE = pd.DataFrame(
    {
        "s": ["start", "start", "start", "a", "b"],
        "to": ["start", "a", "out", "b", "a"],
        "n": [100, 70, 30, 50, 50],
    }
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["model", "clt"])
def test_a_closed_cycle_is_one_end(method):
    fit = obstat.markov(
        "to ~ s", CYCLE, weights="n", terminal="out", method=method, rng=0
    )
    ends = fit.absorption()
    assert list(ends.params.index) == [
        "P({a, b} | start)",
        "P(out | start)",
        "steps(start)",
    ]
    assert_allclose(ends.params, [0.7, 0.3, 2])
    assert_allclose(ends.bse, [0.0021**0.5, 0.0021**0.5, 0.02**0.5], rtol=0.08)
    assert "was seen to leave {'a', 'b'}" in ends.notes[-1]
    assert_allclose(fit.absorption(start="b").params, [1, 0, 0])
    assert ends.plot().get_legend_handles_labels()[1] == ["{a, b}", "out"]
    value = fit.value(reward={"out": 1}, discount=1, start="start")
    assert_allclose(value.conf_int(), ends.conf_int().iloc[[1]])
    with pytest.raises(ObstatError, match="pass a discount under 1"):
        fit.value(reward={"a": 1}, discount=1)


@pytest.mark.filterwarnings("error")
def test_a_cycle_that_was_barely_seen_earns_a_warning():
    fit = obstat.markov("to ~ s", CYCLE.assign(n=[100, 70, 30, 2, 1]), weights="n")
    with pytest.warns(ObstatWarning, match="Fewer than 10 steps were seen from a, b"):
        fit.absorption()


def test_a_set_that_only_the_policy_never_leaves():
    steps = pd.concat([CYCLE.assign(u=0), CYCLE.assign(u=1, to="out")])
    fit = obstat.markov("to ~ s + u", steps, weights="n", method="clt")
    assert list(fit.absorption().probabilities.columns) == ["out"]
    assert_allclose(fit.absorption(0).params, [0.7, 0.3, 2])


def test_no_refusal_of_the_long_run_names_a_call_that_is_refused(rng):
    refused = 0
    for _ in range(60):
        counts = 20 * (rng.random((2, 4, 4)) < 0.2)
        counts[:, 3] *= rng.integers(2)
        counts[0, 0, rng.integers(4)] = 20
        action, state, target = np.nonzero(counts)
        log = {"state": state, "action": action, "next": target, "n": 0 * state + 20}
        terminal = [3] if 3 in target and 3 not in state else None
        fit = obstat.markov(FORMULA, log, weights="n", terminal=terminal, method="clt")
        for policy in ("behaviour", 0):
            advised = {}
            for name, other in permutations(["stationary", "absorption"]):
                try:
                    getattr(fit, name)(policy)
                except ObstatError as error:
                    advised[name] = (
                        f"call {other}()" in str(error).split("alone and")[0]
                    )
            refused += len(advised)
            assert len(advised) < 2 or not any(advised.values()), (log, policy)
    assert refused > 30


@pytest.mark.parametrize("method", METHODS)
def test_counted_steps_are_their_rows(method, rng):
    log = walk(rng, KERNEL, 30, 100)
    log = log.assign(pay=rng.integers(3, size=len(log)) + log.next)
    counted = (
        log.groupby(["next", "action", "state", "pay"]).size().reset_index(name="n")
    )
    counted.loc[len(counted)] = [0, 0, 0, 99, 0]
    before = counted.copy()
    fit = obstat.markov(FORMULA, counted, weights="n", method=method, rng=0)
    whole = obstat.markov(FORMULA, log, episode="episode", method="clt")
    assert fit.nobs == len(log)
    for ask in [
        lambda f: f,
        lambda f: f.stationary("uniform"),
        lambda f: f.value(reward="pay", discount=0.9),
    ]:
        assert_allclose(ask(fit).params, ask(whole).params)
        assert_allclose(ask(fit).bse, ask(whole).bse, 1e-9 if method == "clt" else 0.1)
    pd.testing.assert_frame_equal(counted, before)
    with pytest.raises(ObstatError, match="do not show where episodes begin"):
        fit.value(reward="pay", discount=0.9, start="observed")


@pytest.mark.parametrize("method", METHODS)
def test_counted_paths_are_their_episodes(method):
    paths = pd.DataFrame(
        {"s": [[*"abW"], [*"aL"], [*"bbaL"], [*"bW"]], "n": [30, 200, 70, 9]}
    )
    options = {"episode": "index", "terminal": ["W", "L"], "method": method, "rng": 0}
    each = paths.loc[paths.index.repeat(paths.n)].reset_index(drop=True)
    fit = obstat.markov("~ s", paths.explode("s").reset_index(), weights="n", **options)
    whole = obstat.markov("~ s", each.explode("s").reset_index(), **options)
    assert fit.n_episodes == 309
    ours, expected = (f.absorption(start="observed") for f in (fit, whole))
    assert_allclose(ours.params, expected.params)
    assert_allclose(ours.bse, expected.bse, rtol=1e-9 if method == "clt" else 0.12)


TABLE = pd.DataFrame([[80, 15, 5], [10, 70, 20], [0, 0, 0]], [*"BAD"], [*"BAD"])


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ([TABLE], {}),
        ([], {"data": TABLE.iloc[:2, ::-1]}),
        ([TABLE.to_numpy()], {"states": [*"BAD"]}),
        ([TABLE.reset_index(names="from")], {}),
        ([TABLE.where(TABLE > 0)], {}),
        (["to ~ was", TABLE.rename_axis(index="was", columns="to")], {}),
    ],
)
def test_a_square_table_of_counts(arguments, options):
    fit = obstat.markov(*arguments, **options, method="clt")
    expected = [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0, 0, 1]]
    assert list(fit.transition_matrix().columns) == [*"BAD"]
    assert_allclose(fit.transition_matrix(), expected)
    assert_allclose(fit.bse["P(D | A)"], 0.04)
    assert_allclose(fit.absorption().steps, [10, 20 / 3])


def test_a_trillion_counted_steps():
    fit = obstat.markov(TABLE * 10**10, rng=0)
    assert_allclose(fit.bse["P(D | A)"], 0.04e-5, rtol=0.1)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE / 100, {}, "not a count.*'B to B', 0.8.*multiply"),
        (-TABLE, {}, "not a count"),
        (0 * TABLE, {}, "every count in the table is 0"),
        (TABLE * 1e15, {}, "add up to"),
        (TABLE.assign(All=1), {}, "totals"),
        (TABLE.reset_index(drop=True), {}, "named by the states"),
        (np.ones((2, 3)), {}, "square table"),
        (None, {}, "square table"),
        (np.ones((2, 2)), {"states": [1]}, "each of the 2 rows"),
        (TABLE, {"weights": "n"}, "takes no `weights`"),
        (TABLE, {"terminal": "A"}, "terminal state that is left"),
        (TABLE, {"unvisited": "loop"}, "'fitted', 'stay'"),
    ],
)
def test_bad_tables(table, options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.markov(table, **options)


def test_the_matrix_and_the_plots(rng):
    log = walk(rng, KERNEL, 30, 100)
    fit = obstat.markov(FORMULA, log, episode="episode", method="clt")
    assert_allclose(fit.transition_matrix().loc[1], chain(log, np.eye(2)[[1] * 5]))
    ax = fit.plot()
    assert ax.get_title() == "action = 0"
    assert_allclose(ax.images[0].get_array().filled(0), fit.transition_matrix().loc[0])
    mixed = fit.plot(plt.subplots()[1], kind="matrix").images[0].get_array()
    assert_allclose(mixed.filled(0), chain(log, None))
    assert "first 40 of" in fit.plot(kind="intervals").get_title()
    assert_allclose(
        fit.stationary().plot().lines[0].get_ydata(), fit.stationary().params
    )
    ends = obstat.markov(TABLE, method="clt").absorption()
    assert_allclose(ends.plot().figure.axes[1].lines[0].get_ydata(), ends.steps)


@pytest.mark.study
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ends", [(), (3, 4)])
def test_coverage(method, ends, rng):
    """400 runs give each rate to 0.011."""
    moves, held = KERNEL.mean(axis=1), []
    truth = (fundamental if ends else eigenvector)(moves).ravel()
    options = {"episode": "episode", "terminal": [*ends], "method": method, "rng": rng}
    for _ in range(400):
        log = walk(rng, KERNEL, 300 if ends else 60, 20, ends)
        fit = obstat.markov(FORMULA, log, n_resamples=199, **options)
        low, high = (
            (fit.absorption() if ends else fit.stationary()).conf_int().T.to_numpy()
        )
        held.append((low <= truth) & (truth <= high))
    for each in np.transpose(held):
        naive.assert_rate(each, 0.95)
