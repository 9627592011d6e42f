"""Time obstat.markov, and measure its coverage on simulated RiverSwim logs.

Name the tables to run (memory, paper, changing, designs), or none for all.
"""

import multiprocessing
import resource
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from studies import main, means, rates
from timing import print_head, print_row

import obstat

FORMULA, LABELS = (
    "next_state ~ state + action",
    {"states": range(6), "actions": ["left", "right"]},
)
POLICIES = {
    "uniform": "uniform",
    "mostly right": [[0.2, 0.8]] * 6,
    "optimal": "optimal",
}
KINDS = ["percentile", "basic", "episodic", "clt"]
# The paper's 95% coverage of V(0) and of V(5), in the order of KINDS, from 1,000 runs.
PUBLISHED = {
    ("uniform", 100): [0.937, 0.362, 0.948, 0.629, 0.515, 0.228, 0.929, 0.405],
    ("uniform", 500): [0.950, 0.896, 0.944, 0.874, 0.910, 0.829, 0.948, 0.822],
    ("uniform", 1000): [0.952, 0.966, 0.947, 0.927, 0.931, 0.936, 0.949, 0.922],
    ("mostly right", 100): [0.670, 0.500, 0.646, 0.558, 0.492, 0.204, 0.654, 0.566],
    ("mostly right", 500): [0.955, 0.980, 0.888, 0.879, 0.902, 0.907, 0.919, 0.911],
    ("mostly right", 1000): [0.943, 0.965, 0.898, 0.925, 0.919, 0.929, 0.919, 0.931],
    ("optimal", 100): [0.667, 0.555, 0.361, 0.466, 0.434, 0.293, 0.373, 0.500],
    ("optimal", 500): [0.957, 0.970, 0.468, 0.834, 0.886, 0.899, 0.489, 0.880],
    ("optimal", 1000): [0.938, 0.950, 0.471, 0.901, 0.905, 0.911, 0.497, 0.925],
}
RUNS = 1000


def numpy_by_table(log: pd.DataFrame, count: int = 999) -> np.ndarray:
    """Do the same by drawing a logged step out of each replicate's state."""
    keys = np.sort((log.state * 2 + log.action.cat.codes) * 6 + log.next_state)
    edges, edge_of = np.unique(keys, return_inverse=True)
    sizes = np.bincount(keys // 12)
    first, size = (np.cumsum(sizes) - sizes)[edges % 6], sizes[edges % 6].astype(float)
    rng, edge = (
        np.random.default_rng(0),
        np.full(count, np.argmax(edges % 6 == log.state[0])),
    )
    counts, rows = np.zeros(count * len(edges), int), np.arange(count) * len(edges)
    for _ in range(len(log)):
        edge = edge_of.take(
            first.take(edge) + (rng.random(count) * size.take(edge)).astype(int)
        )
        np.add.at(counts, rows + edge, 1)
    counts = counts.reshape(count, -1)
    probabilities = counts / (counts @ (edges[:, None] // 6 == edges // 6))
    return np.quantile(probabilities, [0.025, 0.975], axis=0).T


def large(reach: int, near: bool) -> None:
    """Fit 1,000 states and 4 actions, where each pair leads to ``reach`` states."""
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    rng, n = np.random.default_rng(0), 1_000_000
    if near:
        successors = (
            np.arange(1000)[:, None, None] + rng.integers(-9, 10, (1000, 4, reach))
        ) % 1000
    else:
        successors = rng.integers(1000, size=(1000, 4, reach), dtype=np.int16)
    state, action, pick = (
        np.zeros(n + 1, int),
        rng.integers(4, size=n),
        rng.integers(reach, size=n),
    )
    for i in range(n):
        state[i + 1] = successors[state[i], action[i], pick[i]]
    log = pd.DataFrame({"state": state[:-1], "action": action, "next_state": state[1:]})
    log["reward"] = rng.normal(rng.random((1000, 4))[log.state, action])
    clock = [time.perf_counter()]

    def lap(_: object) -> None:
        clock.append(time.perf_counter())

    lap(fit := obstat.markov(FORMULA, log, rng=0))
    lap(fit.conf_int())
    for policy in ("uniform", "optimal"):
        lap(fit.value(policy, reward="reward", discount=0.95).conf_int())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    name = f"{reach:,} {'nearby' if near else 'anywhere'}"
    print_row(
        [
            name,
            f"{len(fit.params):,}",
            *(f"{t:.1f} s" for t in np.diff(clock)),
            f"{peak:.0f} MB",
        ]
    )


def memory() -> None:
    print_head(
        "next states",
        "transitions",
        "fit",
        "their intervals",
        "a policy's values",
        "optimal values",
        "peak of the process",
    )
    for case in [(5, True), (5, False), (4000, False)]:
        process = multiprocessing.get_context("spawn").Process(target=large, args=case)
        process.start()
        process.join()


def holds(result: object, truth: dict, names: list[str], **kind: str) -> list[bool]:
    limits, true = (
        result.conf_int(**kind).loc[names].to_numpy(),
        [truth[n] for n in names],
    )
    return list((limits[:, 0] <= true) & (true <= limits[:, 1]))


def one_log(n: int, behaviour: str, unvisited: str, rng: np.random.Generator) -> list:
    log = obstat.datasets.river_swim(n, behaviour=behaviour, rng=rng)
    truth, out = log.attrs["truth"], []
    fit = partial(obstat.markov, FORMULA, log, episode="episode", rng=rng, **LABELS)
    fits = [
        fit(method=method, unvisited=unvisited)
        for method in ("model", "episodic", "clt")
    ]
    for name, policy in POLICIES.items():
        model, *others = (
            f.value(policy, reward=truth["reward"], discount=0.95) for f in fits
        )
        for result, kind in [
            (model, {}),
            (model, {"interval": "basic"}),
            *((o, {}) for o in others),
        ]:
            out += holds(result, truth[name], ["V(0)", "V(5)"], **kind)
    return out


def study(behaviour: str, unvisited: str = "fitted") -> dict:
    found = {
        n: means(partial(one_log, n, behaviour, unvisited), RUNS).reshape(3, 8)
        for n in (100, 500, 1000)
    }
    return {(name, n): found[n][i] for i, name in enumerate(POLICIES) for n in found}


def river() -> None:
    beside_the_paper("fitted")


def paper() -> None:
    beside_the_paper("stay")


def beside_the_paper(unvisited: str) -> None:
    print_head("policy", "n", *(f"{k}: V({s})" for k in KINDS for s in (0, 5)))
    scores = []
    for (name, n), ours in study("fixed", unvisited).items():
        theirs = np.array(PUBLISHED[name, n])
        print_row(
            [
                name,
                str(n),
                *(f"{a:.3f} ({b:.3f})" for a, b in zip(ours, theirs, strict=True)),
            ]
        )
        share = (ours * RUNS + theirs * 1000) / (RUNS + 1000)
        scores.append(
            (ours - theirs) / np.sqrt(share * (1 - share) * (1 / RUNS + 1e-3))
        )
    sizes = np.abs(scores)
    print(
        f"\nOf {sizes.size} differences, {(sizes > 2).sum()} pass 2 Monte Carlo errors "
        f"and {(sizes > 3).sum()} pass 3; the largest is {sizes.max():.1f}."
    )


def changing() -> None:
    print_head("policy", "n", *(f"{k}: V({s})" for k in KINDS for s in (0, 5)))
    for (name, n), ours in study("changing").items():
        print_row([name, str(n), *(f"{rate:.3f}" for rate in ours)])


def one_gamble(limit: int, rng: np.random.Generator) -> list:
    """Walk on 0..4 from 1 or 2, with noisy rewards, for at most ``limit`` steps."""
    rows = []
    for episode in range(200):
        state = rng.integers(1, 3)
        for _ in range(limit):
            bold = rng.random() < 0.5
            target = state + (1 if rng.random() < 0.4 + 0.2 * bold else -1)
            rows.append(
                (episode, state, bold, target, rng.normal(5 * (target == 4) - 0.1))
            )
            if (state := target) in (0, 4):
                break
    log = pd.DataFrame(
        rows, columns=["episode", "state", "action", "next_state", "reward"]
    )

    def true(up: float) -> float:
        moves = up * np.eye(3, k=1) + (1 - up) * np.eye(3, k=-1)
        return np.linalg.solve(np.eye(3) - 0.9 * moves, [-0.1, -0.1, 5 * up - 0.1])[
            :2
        ].mean()

    out, task = [], {"reward": "reward", "discount": 0.9, "start": "observed"}
    for method in ("model", "episodic", "clt"):
        fit = obstat.markov(
            FORMULA, log, episode="episode", terminal=[0, 4], method=method, rng=rng
        )
        out += holds(fit.value(**task), {"V(start)": true(0.5)}, ["V(start)"])
        out += holds(
            fit.difference(True, **task),
            {"V(start)": true(0.6) - true(0.5)},
            ["V(start)"],
        )
    return out


def designs() -> None:
    print_head(
        "episodes end",
        *(
            f"{m}: {what}"
            for m in ("model", "episodic", "clt")
            for what in ("behaviour", "gain")
        ),
    )
    for name, limit in [
        ("in a terminal state", 10_000),
        ("there, or after 4 steps", 4),
    ]:
        rates([name], partial(one_gamble, limit), RUNS)


def one_long_run(
    moves: np.ndarray, ends: int, episodes: int, length: int, rng: np.random.Generator
) -> list:
    """Tell which intervals hold; the last ``ends`` states are terminal."""
    live, rows = len(moves) - ends, []
    shares = np.linalg.matrix_power(moves, 10_000)[0]
    for episode in range(episodes):
        state = 0 if ends else rng.choice(len(moves), p=shares)
        for u in rng.random(length):
            rows.append(
                (episode, state, state := moves[state].cumsum().searchsorted(u))
            )
            if state >= live:
                break
    log = pd.DataFrame(rows, columns=["episode", "state", "next_state"])
    truth, out = shares, []
    if ends:
        visits = np.linalg.inv(np.eye(live) - moves[:live, :live])
        truth = np.column_stack(
            [visits @ moves[:live, live:], visits.sum(axis=1)]
        ).ravel()
    options = {"episode": "episode", "terminal": range(live, len(moves)), "rng": rng}
    for method in ("model", "episodic", "clt"):
        fit = obstat.markov("next_state ~ state", log, method=method, **options)
        low, high = (
            (fit.absorption() if ends else fit.stationary()).conf_int().T.to_numpy()
        )
        out += list((low <= truth) & (truth <= high))
    return out


def long_run() -> None:
    weather = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.2, 0.3, 0.5]])
    stock = 0.3 * np.eye(6, k=1) + 0.4 * np.eye(6, k=-1)
    stock += np.diag(1 - stock.sum(axis=1))
    funnel = np.array(
        [
            [0.2, 0.35, 0, 0, 0.45],
            [0.15, 0.1, 0.4, 0, 0.35],
            [0, 0.15, 0.05, 0.5, 0.3],
            *np.eye(5)[3:],
        ]
    )
    print_head("result", "log", "model", "episodic", "clt")
    for name, log, *design in [
        ("stationary()", "3 states; 40 runs of 25 steps", weather, 0, 40, 25),
        ("stationary()", "a queue of 6 states; 50 runs of 100", stock, 0, 50, 100),
        ("absorption()", "a funnel of 3 stages; 300 visitors", funnel, 2, 300, 999),
        (
            "absorption()",
            "the same; 1,000 visitors, cut at 4 steps",
            funnel,
            2,
            1000,
            4,
        ),
    ]:
        found = means(partial(one_long_run, *design), 2 * RUNS).reshape(3, -1)
        print_row(
            [f"`{name}`", log, *(f"{r.min():.3f} to {r.max():.3f}" for r in found)]
        )


if __name__ == "__main__":
    main(memory, river, paper, changing, designs, long_run)
