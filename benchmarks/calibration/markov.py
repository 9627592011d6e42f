"""obstat.markov, on RiverSwim and on chains that end."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import obstat
from benchmarks.calibration.runs import FEWER, holds, means, rates
from benchmarks.pages import print_head, print_row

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


def covered(result: object, truth: dict, names: list[str], **kind: str) -> list[bool]:
    limits, true = (
        result.conf_int(**kind).loc[names].to_numpy(),
        [truth[n] for n in names],
    )
    return list((limits[:, 0] <= true) & (true <= limits[:, 1]))


def one_log(n: int, unvisited: str | None, rng: np.random.Generator) -> list:
    log = obstat.datasets.river_swim(n, rng=rng)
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
            out += covered(result, truth[name], ["V(0)", "V(5)"], **kind)
    return out


def study(unvisited: str | None) -> dict:
    found = {
        n: means(partial(one_log, n, unvisited), FEWER).reshape(3, 8)
        for n in (100, 500, 1000)
    }
    return {(name, n): found[n][i] for i, name in enumerate(POLICIES) for n in found}


def river() -> None:
    beside_the_paper(None)


def river_as_published() -> None:
    beside_the_paper("stay")


def beside_the_paper(unvisited: str | None) -> None:
    print_head("policy", "n", *(f"{k}: V({s})" for k in KINDS for s in (0, 5)))
    for (name, n), ours in study(unvisited).items():
        theirs = np.array(PUBLISHED[name, n])
        print_row(
            [
                name,
                str(n),
                *(f"{a:.3f} ({b:.3f})" for a, b in zip(ours, theirs, strict=True)),
            ]
        )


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
        out += covered(fit.value(**task), {"V(start)": true(0.5)}, ["V(start)"])
        out += covered(
            fit.difference(True, **task),
            {"V(start)": true(0.6) - true(0.5)},
            ["V(start)"],
        )
    return out


def episodes() -> None:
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
        rates([name], partial(one_gamble, limit), FEWER)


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


def chain_ends() -> None:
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
        found = means(partial(one_long_run, *design), FEWER).reshape(3, -1)
        print_row(
            [f"`{name}`", log, *(f"{r.min():.3f} to {r.max():.3f}" for r in found)]
        )


# A log, the options of its fit, the result to ask for, and its last true value.
Design = tuple[dict, dict, Callable, float]


def as_log(states: np.ndarray, **columns: np.ndarray) -> dict:
    """Lay out arrays that have a row for each episode."""
    episode = np.indices(states[:, 1:].shape)[0]
    columns |= {"episode": episode, "state": states[:, :-1], "to": states[:, 1:]}
    return {name: values.ravel() for name, values in columns.items()}


def machines(count: int, spread: float, rng: np.random.Generator) -> Design:
    """Each machine's output has its own level, on top of a noise of 1."""
    states = rng.integers(2, size=(count, 31))
    output = rng.normal(states[:, :-1] + spread * rng.normal(size=(count, 1)))
    log = as_log(states, output=output)
    return log, {}, lambda fit: fit.value(reward="output", discount=0.8), 3.0


def patients(count: int, spread: float, rng: np.random.Generator) -> Design:
    """The effect of a drug is 1 on average, and each patient has their own."""
    drug = rng.integers(2, size=(count, 20))
    relief = rng.normal(drug * rng.normal(1, spread, (count, 1)))
    log = as_log(rng.integers(2, size=(count, 21)), action=drug, relief=relief)
    task = {"reward": "relief", "discount": 0.5, "start": 0}
    return log, {}, lambda fit: fit.difference(1, 0, **task), 2.0


def workers(count: int, spread: float, rng: np.random.Generator) -> Design:
    """Each worker keeps a state or draws it anew, with their own odds of a job."""
    employed = 0.6 + spread * rng.uniform(-1, 1, (count, 1))
    states = 1 * (rng.random((count, 25)) < employed)
    for t in range(1, 25):
        states[:, t] = np.where(rng.random(count) < 0.5, states[:, t - 1], states[:, t])
    return as_log(states), {}, lambda fit: fit.stationary(), 0.6


def subscribers(count: int, spread: float, rng: np.random.Generator) -> Design:
    """Half of them leave at a rate of 0.25 less the spread, and half at more."""
    rates = 0.25 + spread * np.array([-1, 1])
    lengths = rng.geometric(rng.choice(rates, count))
    to = np.zeros(lengths.sum(), int)
    to[lengths.cumsum() - 1] = 1
    log = {"episode": np.arange(count).repeat(lengths), "state": 0 * to, "to": to}
    return log, {"terminal": 1}, lambda fit: fit.absorption(), np.mean(1 / rates)


def one_population(design: Callable, rng: np.random.Generator) -> list:
    log, options, ask, truth = design(rng)
    formula = "to ~ state" + " + action" * ("action" in log)
    options |= {"episode": "episode", "n_resamples": 199, "rng": rng, "n_jobs": 1}
    fit = obstat.markov(formula, log, **options)
    model = ask(fit)
    episodic = ask(obstat.markov(formula, log, method="episodic", **options))
    warned = any(note.startswith("Warning") for note in fit.notes + model.notes)
    held = holds(truth, model).item()
    return [held, warned, not (held or warned), holds(truth, episodic).item()]


def unlike_episodes() -> None:
    print_head("episodes", "differ", "covers", "warns", "misses in silence", "episodic")
    for design, count, spreads in [
        (machines, 10, (0, 0.2)),
        (machines, 60, (0, 0.12, 0.5)),
        (patients, 100, (0, 0.7)),
        (workers, 80, (0, 0.35)),
        (subscribers, 300, (0, 0.18)),
    ]:
        for spread in spreads:
            run = partial(one_population, partial(design, count, spread))
            names = [f"{count} {design.__name__}", f"by {spread}" if spread else "no"]
            rates(names, run, 400)
