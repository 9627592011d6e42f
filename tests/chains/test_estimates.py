import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import obstat
from obstat.chains.uncertainty import lazy_estimates, resamples

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
FORMULA = "next_state ~ state + action"
RIVER = {"episode": "episode", "states": range(6), "actions": ["left", "right"]}
TRUTH = obstat.datasets.river_swim(1).attrs["truth"]
TASK = {"reward": TRUTH["reward"], "discount": 0.95}
METHODS = ["model", "episodic", "clt"]


def random_log(rng, states=4, actions=2, episodes=12, length=15, near=False):
    rows = []
    successors = rng.integers(
        -2 if near else 0, 3 if near else states, (states, actions, 3)
    )
    for episode in range(episodes):
        state = rng.integers(states)
        for _ in range(rng.integers(length // 2, length)):
            action = rng.integers(actions)
            target = (near * state + rng.choice(successors[state, action])) % states
            rows.append(
                (episode, state, action, target, rng.normal(target % 3 - action))
            )
            state = target
    return pd.DataFrame(
        rows, columns=["episode", "state", "action", "next_state", "reward"]
    )


def naive(log, policy, discount, weights=1.0, unvisited="fitted"):
    """Dense estimates, and value iteration."""
    s, a, t, r = (
        log[n].to_numpy() for n in ["state", "action", "next_state", "reward"]
    )
    _, (s, t) = np.unique([s, t], return_inverse=True)
    states, actions = max(s.max(), t.max()) + 1, a.max() + 1
    counts = np.zeros((states, actions, states))
    earned, logged, total = np.zeros((3, states, actions))
    np.add.at(counts, (s, a, t), weights)
    for array, values in [(earned, weights * r), (logged, 1), (total, r)]:
        np.add.at(array, (s, a), values)
    shares = counts.sum(axis=2)
    if unvisited == "fitted":
        missed = shares[s, a] == 0
        np.add.at(counts, (s[missed], a[missed], t[missed]), 1)
        np.add.at(earned, (s[missed], a[missed]), r[missed])
        shares = np.where(shares.any(axis=1, keepdims=True), shares, logged)
    visits = counts.sum(axis=2)
    unseen = visits == 0
    kernel = (counts + unseen[..., None] * np.eye(states)[:, None]) / (visits + unseen)[
        ..., None
    ]
    reward = np.where(unseen, total / np.maximum(logged, 1), earned / (visits + unseen))
    barred = np.where((logged == 0) & logged.any(axis=1, keepdims=True), np.inf, 0)
    if isinstance(policy, str) and policy == "behaviour":
        policy = shares + unseen.all(axis=1, keepdims=True)
        policy /= policy.sum(axis=1, keepdims=True)
    v = np.zeros(states)
    for _ in range(int(-30 / np.log(discount))):
        q = reward + discount * kernel @ v
        v = (
            (q - barred).max(axis=1)
            if isinstance(policy, str)
            else (policy * q).sum(axis=1)
        )
    return {"v": v, "q": q.ravel()}


def test_the_true_values_of_river_swim():
    assert_allclose(
        [TRUTH["optimal"][n] for n in ["Q(0, left)", "Q(0, right)", "V(5)"]],
        [20.4368, 20.4598, 55.9852],
        atol=5e-5,
    )
    uniform = [7.624448, 6.790921, 6.117435, 5.794453, 6.643329, 12.086867]
    assert_allclose([TRUTH["uniform"][f"V({s})"] for s in range(6)], uniform, atol=5e-7)


def test_a_log_in_the_true_proportions_gives_the_true_values():
    rows = []
    for name, probability in TRUTH["transitions"].items():
        rows += [(int(name[6]), name[9:-1], int(name[2]))] * round(10 * probability)
    log = pd.DataFrame(rows, columns=["state", "action", "next_state"])
    fit = obstat.markov(FORMULA, log, episode=range(len(log)), method="clt")
    for name, policy in [
        ("optimal", "optimal"),
        ("uniform", "uniform"),
        ("mostly right", [[0.2, 0.8]] * 6),
    ]:
        found = pd.concat(fit.value(policy, **TASK, kind=kind).params for kind in "vq")
        assert_allclose(found, pd.Series(TRUTH[name])[found.index], rtol=1e-12)


@pytest.mark.parametrize("behaviour", ["fixed", "changing"])
def test_river_swim_moves_as_its_truth_says(behaviour):
    log = obstat.datasets.river_swim(100_000, behaviour=behaviour)
    fit = obstat.markov(FORMULA, log, method="clt", **RIVER)
    assert list(fit.params.index) == list(TRUTH["transitions"])
    assert (abs(fit.params - pd.Series(TRUTH["transitions"])) <= 4 * fit.bse).all()
    right = log.action == "right"
    gained = (log.next_state > log.state).shift(fill_value=False)
    gaps = (
        right[-20_000:].mean() - right[:20_000].mean(),
        right[gained].mean() - right[~gained].mean(),
    )
    assert min(gaps) > 0.05 if behaviour == "changing" else max(np.abs(gaps)) < 0.015


@pytest.mark.parametrize(("states", "near"), [(4, False), (130, False), (130, True)])
@pytest.mark.parametrize("policy", ["behaviour", "optimal", "given"])
@pytest.mark.parametrize("unvisited", ["fitted", "stay"])
def test_values_and_episodic_replicates_match_value_iteration(
    rng, states, near, policy, unvisited
):
    log = random_log(rng, states, 3, states // 2 + 3, 40, near)
    states = len({*log.state, *log.next_state})
    policy = rng.dirichlet([1, 1, 1], states) if policy == "given" else policy
    fit = obstat.markov(
        FORMULA,
        log,
        episode="episode",
        method="episodic",
        n_resamples=39,
        rng=0,
        unvisited=unvisited,
    )
    weights = fit._resamples._episodes(range(39))[[0, 38]][:, log.episode]
    for kind in "vq":
        value = fit.value(policy, reward="reward", discount=0.9, kind=kind)
        found = [value.params, *value.replicates.to_numpy()[[0, 38]]]
        for each, w in zip(found, [1.0, *weights], strict=True):
            assert_allclose(
                each, naive(log, policy, 0.9, w, unvisited)[kind], atol=1e-9
            )


def test_a_slowly_mixing_line_with_a_discount_near_one():
    line = np.abs(np.arange(-300, 300))
    log = pd.DataFrame({"state": np.tile(line, 3)})
    fit = obstat.markov("~ state", log, n_resamples=39, rng=0)
    table = fit.transitions().pivot_table(
        "estimate", "state", "next_state", fill_value=0
    )
    exact = np.linalg.solve(np.eye(301) - 0.99999 * table, np.eye(301)[0])
    assert_allclose(fit.value(reward={0: 1}, discount=0.99999).params, exact, rtol=1e-8)


@pytest.mark.parametrize("kind", ["v", "q"])
@pytest.mark.parametrize(
    "policies",
    [["behaviour"], ["optimal"], ["given", "behaviour"], ["optimal", "given"]],
)
def test_the_delta_method_is_the_sum_of_squared_influences(rng, kind, policies):
    log = random_log(rng, 3, 2, 6, 12)
    policies = [rng.dirichlet([1, 1], 3) if p == "given" else p for p in policies]

    def estimate(weights):
        values = [naive(log, p, 0.5, weights)[kind] for p in policies]
        return values[0] - sum(values[1:])

    slopes = np.array(
        [(estimate(1 + d) - estimate(1 - d)) / 2e-5 for d in 1e-5 * np.eye(len(log))]
    )
    fit = obstat.markov(FORMULA, log, episode="episode", method="clt")
    value = (fit.value, fit.difference)[len(policies) - 1](
        *policies, reward="reward", discount=0.5, kind=kind
    )
    assert_allclose(value.cov_params(), slopes.T @ slopes, atol=1e-8)
    assert_allclose(value.bse, np.linalg.norm(slopes, axis=0), atol=1e-7)


def test_the_model_bootstrap_matches_a_naive_simulation(rng):
    log = random_log(rng, 3, 2, 5, 24)
    by_state = {s: part.index.to_numpy() for s, part in log.groupby("state")}
    plan = log.groupby("episode").state.agg(["first", "size"]).to_numpy()
    target, draws = log.next_state.to_numpy(), []
    for _ in range(400):
        weights = np.zeros(len(log))
        for state, length in plan:
            for u in rng.random(length):
                row = by_state[state][int(u * len(by_state[state]))]
                weights[row], state = weights[row] + 1, target[row]
        draws.append(naive(log, "behaviour", 0.5, weights)["v"])
    fit = obstat.markov(FORMULA, log, episode="episode", n_resamples=9999, rng=0)
    ours = fit.value(reward="reward", discount=0.5).replicates
    assert stats.ks_2samp(ours, draws).pvalue.min() > 0.001


def test_the_three_methods_agree_on_a_long_log(rng):
    log = obstat.datasets.river_swim(60_000)
    log["noisy"] = log.reward + rng.normal(log.next_state, 3)
    fits = [obstat.markov(FORMULA, log, method=m, rng=0, **RIVER) for m in METHODS]
    for ask in [
        lambda fit: fit,
        lambda fit: fit.t_test("P(1 | 1, right) - P(2 | 1, right) + P(0 | 0, right)"),
        lambda fit: fit.value("uniform", **TASK, kind="q"),
        lambda fit: fit.value(reward="noisy", discount=0.9),
        lambda fit: fit.difference(
            "optimal", reward="noisy", discount=0.9, start={0: 0.5, 4: 0.5}
        ),
    ]:
        *resampled, normal = map(ask, fits)
        # With 999 resamples, errors are good to 2.2% and ends to 0.085 of an error.
        for each in resampled:
            assert_allclose(each.bse, normal.bse, rtol=0.1)
            assert (
                abs(each.conf_int() - normal.conf_int()).max(axis=1) <= 0.4 * normal.bse
            ).all()


def test_coverage_is_the_papers():
    """The paper's rates at n = 500, within 3.5 Monte Carlo errors (0.015 near 0.95)."""
    hits, runs = [], 200
    for seed in range(runs):
        fit = obstat.markov(
            FORMULA,
            obstat.datasets.river_swim(500, rng=seed),
            n_resamples=199,
            rng=seed,
            **RIVER,
        )
        value = fit.value("optimal", **TASK, start=0)
        for kind in ("percentile", "basic"):
            low, high = value.conf_int(interval=kind).iloc[0]
            hits.append(low <= TRUTH["optimal"]["V(0)"] <= high)
    published = np.array([0.957, 0.468])
    errors = np.sqrt(published * (1 - published) * (1 / runs + 1 / 1000))
    assert (
        abs(np.reshape(hits, (runs, 2)).mean(axis=0) - published) < 3.5 * errors
    ).all()


@pytest.mark.parametrize("method", METHODS)
def test_episodes_that_end_have_the_error_of_their_mean(rng, method):
    """With one step to the end, a value is a mean over episodes."""
    log = pd.DataFrame({"state": rng.integers(2, size=400), "done": True})
    log["reward"] = rng.normal(4 * log.state)
    fit = obstat.markov("~ state", log, done="done", method=method, rng=0)
    value = fit.value(reward="reward", discount=0.9, start="observed")
    assert_allclose(value.params, log.reward.mean())
    assert_allclose(value.bse, log.reward.sem(), rtol=0.07)


@pytest.mark.parametrize("limit", [3, 1000])
def test_an_episode_that_ended_is_not_cut_at_its_length(rng, limit):
    rows = [
        (e, "on", "off" if i == n - 1 else "on")
        for e, n in enumerate(rng.geometric(0.3, 500))
        for i in range(min(n, limit))
    ]
    log = pd.DataFrame(rows, columns=["episode", "state", "next_state"])
    fit = obstat.markov(
        "next_state ~ state", log, episode="episode", terminal="off", rng=0
    )
    assert_allclose(fit._resamples.kept.sum(axis=1).mean(), len(log), rtol=0.02)


def test_intervals_are_order_statistics_of_the_replicates():
    fit = obstat.markov(FORMULA, obstat.datasets.river_swim(), rng=0, **RIVER)
    for result in (fit, fit.value("uniform", **TASK)):
        ends = np.sort(result.replicates, axis=0)[[24, -25]].T
        assert_array_equal(result.conf_int(), ends)
        basic = 2 * result.params.to_numpy()[:, None] - ends[:, ::-1]
        assert_allclose(
            result.conf_int(interval="basic"),
            np.clip(basic, 0, 1) if result is fit else basic,
            atol=1e-14,
        )
        assert_allclose(result.cov_params(), result.replicates.cov(), atol=1e-13)
        assert (result.conf_int(simultaneous=True)[1] >= ends[:, 1]).all()


def test_agreement_counts_the_replicates_and_a_difference_is_paired():
    fit = obstat.markov(FORMULA, obstat.datasets.river_swim(), rng=0, **RIVER)
    choices = fit.optimal_policy(**TASK)
    q = fit.value("optimal", **TASK, kind="q").replicates.to_numpy().reshape(-1, 6, 2)
    assert_allclose(
        choices.agreement,
        (q.argmax(axis=2) == (choices.action == "right").to_numpy()).mean(axis=0),
    )
    assert 0.5 < choices.agreement[0] < 0.95
    assert_allclose(
        fit.value(choices, **TASK).params, fit.value("optimal", **TASK).params
    )
    one, other = (fit.value(p, **TASK).replicates for p in ("right", "behaviour"))
    assert_allclose(fit.difference("right", **TASK).replicates, one - other, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_policy_differs_from_itself_by_nothing(method):
    fit = obstat.markov(FORMULA, obstat.datasets.river_swim(), method=method, **RIVER)
    same = fit.difference("behaviour", "behaviour", reward="reward", discount=0.9)
    assert not same.conf_int().to_numpy().any()
    assert (same.pvalues == 1).all()
    assert not fit.value("left", **TASK, start=0).bse.any()


@pytest.mark.parametrize("method", METHODS[:2])
def test_threads_blocks_and_replay_change_nothing(rng, monkeypatch, method):
    log = random_log(rng, 8, 2, 30)

    def tables(n_jobs):
        fit = obstat.markov(
            FORMULA,
            log,
            episode="episode",
            method=method,
            n_resamples=99,
            rng=1,
            n_jobs=n_jobs,
        )
        fit = pickle.loads(pickle.dumps(fit))
        value = fit.value("optimal", reward="reward", discount=0.9, start="observed")
        contrast = fit.t_test(np.arange(len(fit.params)))
        return pd.concat([fit.tidy(), value.tidy(), contrast.tidy()])

    plain = tables(1)
    monkeypatch.setattr(resamples, "MOST_KEPT", 0)
    monkeypatch.setattr(resamples, "_ENTRIES_PER_TASK", 500)
    monkeypatch.setattr(lazy_estimates, "ENTRIES_PER_BLOCK", 1000)
    pd.testing.assert_frame_equal(tables(2), plain, rtol=1e-12)


def test_memory_does_not_grow_with_states_squared(rng):
    state = np.cumsum(rng.integers(-1, 3, 20_000)) % 2000
    tracemalloc.start()
    fit = obstat.markov("~ state", {"state": state}, n_resamples=99, rng=0, n_jobs=1)
    fit.conf_int(), str(fit), fit.value(reward={0: 1}, discount=0.5).tidy()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.03 * 8 * 99 * 2000**2
    with pytest.raises(obstat.ObstatError, match="at most 5,000 can be taken jointly"):
        fit.cov_params()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_rewards_of_any_size(rng, method, scale):
    fit = obstat.markov(
        FORMULA, random_log(rng), episode="episode", method=method, n_resamples=99
    )
    plain = fit.value("optimal", reward="reward", discount=0.9)
    scaled = fit.value("optimal", reward="reward * scale", discount=0.9)
    assert_allclose(scaled.conf_int() / scale, plain.conf_int(), rtol=1e-9)
    assert_allclose(scaled.bse / scale, plain.bse, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_repair_seen_once_always_leads_to_state_0(method, rng):
    rows = []
    for unit in range(37):
        state = 0
        for _ in range(117):
            repair = int(rng.random() < 1 / (1 + np.exp(9 - 0.11 * state)))
            rows.append((unit, state, repair))
            state = 0 if repair else state + (rng.random() < 0.6)
    log = pd.DataFrame(rows, columns=["unit", "state", "repair"])
    options = {"episode": "unit", "method": method, "n_resamples": 199, "rng": 0}
    kept, stayed = (
        obstat.markov("~ state + repair", log, unvisited=rule, **options)
        for rule in ("fitted", "stay")
    )
    assert (kept.transitions().query("action == 1").conf_low == 1).all()
    assert stayed.transitions().query("action == 1").conf_low.min() == 0
    cost = pd.DataFrame({0: -0.002 * kept.states, 1: -10.0})
    value = kept.value(reward=cost, discount=0.9999, start=0)
    assert value.conf_int().iloc[0, 0] > 1.2 * value.params.item()
