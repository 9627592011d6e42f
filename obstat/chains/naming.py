"""The states, pairs and transitions of a log, in words."""

from typing import Any

import numpy as np

from obstat.chains.model.graph import Graph
from obstat.chains.reading.decisions import BEHAVIOUR, OPTIMAL
from obstat.chains.reading.transitions import TransitionLog
from obstat.frames.arguments.options import show

#: The state to which the steps marked by ``done`` lead.
END = "(end)"
_MOST_LISTED = 6


def state_labels(log: TransitionLog) -> list[Any]:
    """Return every state's label."""
    return [*log.states.places, END][: len(log.terminal)]


def end_labels(log: TransitionLog, ends: list[np.ndarray]) -> list[Any]:
    """Return the label of each absorbing state, and "{a, b}" for a closed cycle."""
    labels = state_labels(log)
    return [
        labels[states[0]]
        if len(states) == 1
        else f"{{{joined([str(labels[s]) for s in states], len(states))}}}"
        for states in ends
    ]


def pair_names(log: TransitionLog, pairs: Any) -> list[str]:
    """Return "state, action" for each pair's number, or the state alone."""
    states = list(map(str, state_labels(log)))
    width = len(log.actions)
    actions = [f", {action}" if log.names[1] else "" for action in log.actions.places]
    return [
        states[pair // width] + actions[pair % width]
        for pair in np.ravel(pairs).tolist()
    ]


def transition_names(log: TransitionLog, graph: Graph) -> tuple[str, ...]:
    """Return "P(next | state, action)" for each edge."""
    states = state_labels(log)
    pairs = pair_names(log, graph.pair)
    return tuple(
        f"P({states[t]} | {p})"
        for t, p in zip(graph.target.tolist(), pairs, strict=True)
    )


def value_names(log: TransitionLog, kind: str) -> tuple[str, ...]:
    """Return "V(state)" for each state, or "Q(state, action)" for each pair."""
    if kind == "v":
        return tuple(f"V({state})" for state in log.states.places)
    pairs = np.arange(len(log.states) * len(log.actions))
    return tuple(f"Q({pair})" for pair in pair_names(log, pairs))


def listing(
    log: TransitionLog, chosen: np.ndarray, visits: np.ndarray | None = None
) -> str:
    """List the first pairs of a mask; with ``visits``, the least seen, and counts."""
    pairs = np.flatnonzero(chosen)
    if visits is not None:
        pairs = pairs[np.argsort(visits.flat[pairs], kind="stable")]
    names = pair_names(log, pairs[:_MOST_LISTED])
    names = [f"({name})" if log.names[1] else name for name in names]
    if visits is not None:
        counts = (
            f"{count:.0f} times" if count > 1 else "once"
            for count in visits.flat[pairs[:_MOST_LISTED]]
        )
        names = [f"{name} {count}" for name, count in zip(names, counts, strict=True)]
    return joined(names, len(pairs))


def joined(first: list[str], total: int) -> str:
    """Join the first few of ``total`` items."""
    first = first[:_MOST_LISTED]
    return ", ".join(first) + (
        f" and {total - len(first):,} more" if total > len(first) else ""
    )


def subject(log: TransitionLog, policies: dict[str, Any], discount: float) -> str:
    """Return the title of a policy's values, or of a difference."""
    if not log.names[1]:
        return f"Expected {'discounted' if discount < 1 else 'total'} reward"
    return "Value of " + " less that of ".join(policy_names(log, policies))


def policy_names(log: TransitionLog, policies: dict[str, Any]) -> list[str]:
    """Return each policy in words."""
    return [
        f"always {given}"
        if given in log.actions and given not in (BEHAVIOUR, OPTIMAL)
        else f"the {given} policy"
        if isinstance(given, str)
        else f"the given {option}"
        for option, given in policies.items()
    ]


def some_states(log: TransitionLog, places: np.ndarray) -> str:
    """List the first of some states."""
    labels = state_labels(log)
    return joined([show(labels[place]) for place in places[:_MOST_LISTED]], len(places))
