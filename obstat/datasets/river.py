"""RiverSwim (Strehl and Littman 2004): a small reward near, a large one upstream."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Seed
from obstat.native import Floats

MAX_STEPS = 10_000_000
ACTIONS = ("left", "right")
# The probability of swimming right under the policies whose values are given.
_POLICIES = {"uniform": 0.5, "mostly right": 0.8, "mostly left": 0.2}
_STATES = 6


@with_shared_docs
def river_swim(
    n_steps: int = 1000,
    *,
    episode_length: int | None = 50,
    behaviour: str = "fixed",
    discount: float = 0.95,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Simulate a swimmer in a river of six states, who starts each episode in state 0.

    Left always moves one state down, and earns 1 in state 0. Right fights the current,
    and earns 10 in state 5.

    Parameters
    ----------
    n_steps : int
        The rows of the log.
    episode_length : int or None
        The steps in each episode; None for one long chain.
    behaviour : {"fixed", "changing"}
        The swimmer goes right with probability 0.8; or with a probability that rises
        from 0.65 to 0.95 over the log, and is 0.15 lower after two steps in a row
        without gaining ground.
    discount : float
        The discount of the true values.
    %(rng)s

    Returns
    -------
    DataFrame
        With ``episode``, ``step``, ``state``, ``action``, ``reward`` and
        ``next_state``. ``attrs["truth"]`` holds the ``"transitions"`` that can occur,
        the ``"reward"`` table, and the values of the ``"optimal"``, ``"uniform"``,
        ``"mostly right"`` (0.8) and ``"mostly left"`` (0.2) policies. They are named as
        `obstat.markov` names its estimates.

    See Also
    --------
    obstat.markov : Estimate its transitions and values.

    Notes
    -----
    The far states are seldom reached, so the values that depend on them are the hardest
    to estimate.

    References
    ----------
    .. [1] Strehl, A. L. and Littman, M. L. (2008). An analysis of model-based interval
       estimation for Markov decision processes. Journal of Computer and System Sciences
       74.
    .. [2] Model-based bootstrap of controlled Markov chains. Preprint.

    Examples
    --------
    >>> import obstat
    >>> round(obstat.datasets.river_swim().attrs["truth"]["optimal"]["V(5)"], 4)
    55.9852
    """
    n = options.whole("n_steps", n_steps, 1)
    if n > MAX_STEPS:
        raise options.refuse("n_steps", f"at most {MAX_STEPS:,}", n_steps)
    length = (
        n
        if episode_length is None
        else options.whole("episode_length", episode_length, 1)
    )
    changing = (
        options.choice("behaviour", behaviour, ("fixed", "changing")) == "changing"
    )
    kernel, rewards = _river()
    truth = _truth(kernel, rewards, options.discount(discount))
    choosing, moving = options.generator(rng).random((2, n))
    probability = np.linspace(0.65, 0.95, n) if changing else 0.8
    edges = kernel[:, 1].cumsum(axis=1)[:, :-1]
    # Where swimming right would lead from each state, at each step.
    reached = np.array(
        [row.searchsorted(moving, "right") for row in edges], np.int8
    ).T.tobytes()
    steps = list[int]()
    state = 0
    stalled = 0
    for i, margin in enumerate((probability - choosing).tolist()):
        if i % length == 0:
            state = stalled = 0
        right = margin > 0.15 * (changing and stalled >= 2)
        target = reached[_STATES * i + state] if right else max(state - 1, 0)
        steps += state, right, target
        stalled = 0 if target > state else stalled + 1
        state = target
    states, actions, targets = np.reshape(steps, (n, 3)).T
    out = pd.DataFrame(
        {
            "episode": np.arange(n) // length,
            "step": np.arange(n) % length,
            "state": states,
            "action": pd.Categorical.from_codes(actions, ACTIONS),
            "reward": rewards[states, actions],
            "next_state": targets,
        }
    )
    out.attrs["truth"] = truth
    return out


def _river() -> tuple[Floats, Floats]:
    """Return the transition probabilities, and the rewards by state and action."""
    kernel = np.zeros((_STATES, 2, _STATES))
    rewards = np.zeros((_STATES, 2))
    kernel[np.arange(_STATES), 0, [0, 0, 1, 2, 3, 4]] = 1
    kernel[0, 1, :2] = (0.7, 0.3)
    kernel[-1, 1, -2:] = (0.7, 0.3)
    for state in range(1, _STATES - 1):
        kernel[state, 1, state - 1 : state + 2] = 0.1, 0.6, 0.3
    rewards[0, 0] = 1
    rewards[-1, 1] = 10
    return kernel, rewards


def _truth(kernel: Floats, rewards: Floats, discount: float) -> dict[str, Any]:
    def v(right: Any) -> Floats:
        policy = np.stack([1 - right, right], axis=-1) * np.ones((_STATES, 1))
        moves = (policy[..., None] * kernel).sum(axis=-2)
        earned = (policy * rewards).sum(axis=-1, keepdims=True)
        return np.linalg.solve(np.eye(_STATES) - discount * moves, earned)[..., 0]

    # The optimum is the best of the 64 policies that never randomise.
    every = np.arange(2**_STATES)[:, None] >> np.arange(_STATES) & 1
    values = {"optimal": v(every).max(axis=0)} | {
        name: v(p) for name, p in _POLICIES.items()
    }
    out: dict[str, Any] = {
        "transitions": {
            f"P({t} | {s}, {ACTIONS[a]})": float(kernel[s, a, t])
            for s, a, t in np.argwhere(kernel)
        },
        "reward": {
            s: dict(zip(ACTIONS, row, strict=True))
            for s, row in enumerate(rewards.tolist())
        },
    }
    for name, each in values.items():
        q = rewards + discount * kernel @ each
        out[name] = {f"V({s})": value for s, value in enumerate(each.tolist())} | {
            f"Q({s}, {ACTIONS[a]})": float(value) for (s, a), value in np.ndenumerate(q)
        }
    return out
