"""The default for a pair that a resample misses: it stays put, within a bound.

Such a pair was seen only a few times, so its fitted row understates the doubt about it.
The paper makes it stay put, which restores the coverage. But then its reward is earned
for ever, and the interval grows as 1 / (1 - discount), however good the rest of the log
is. So does a pair whose only steps in a resample happen to stay. The bound keeps the
direction of those moves and limits their size.
"""

from collections.abc import Callable

import numpy as np

from obstat.chains.model.bellman import TabularModels
from obstat.chains.model.graph import Graph
from obstat.native import Floats
from obstat.thresholds import Ramp

#: The weight of staying put, by the share of an action's steps that did so. An action
#: that resets or advances the state all but never does.
ACTION_STAYS = Ramp(0.05, 0.15)
#: Staying put may move a value by as much as this many steps that go wholly wrong. At
#: 2 the coverage is the paper's (table "river"); at 1 the optimal V(5) falls short.
WRONG_STEPS = 2

#: From some models to the policy on each, and its V.
Evaluation = Callable[[TabularModels], tuple[Floats, Floats]]


def staying_weights(graph: Graph) -> Floats:
    """Return how credible it is, from 0 to 1, that each pair stays where it is."""
    counts = graph.counts * ~graph.absorbing[graph.state]
    steps = np.bincount(graph.action, counts, graph.n_actions)
    stays = np.bincount(
        graph.action, counts * (graph.state == graph.target), graph.n_actions
    )
    # A reward for ending the task cannot be earned again.
    may_end = graph.by_pair(graph.terminal[graph.target]) > 0
    weights = ACTION_STAYS.weight(stays / np.maximum(steps, 1))
    return np.asarray(weights * ((graph.visits > 0) & ~may_end))


class BoundedStay:
    """Resamples of the ``fitted`` model, in which some pairs may stay put.

    In ``models`` each missed pair has its fitted row, and less than one visit.
    """

    def __init__(
        self, fitted: TabularModels, models: TabularModels, weights: Floats
    ) -> None:
        self._fitted = fitted
        missed = models.visits < 1
        could_leave = _leaves(fitted)
        leaves = _leaves(models) & ~missed
        stuck_states = ~missed.all(axis=-1) & ~leaves.any(axis=-1)
        stuck = could_leave & ~leaves & ~missed
        # Under the log's own policy, a missed pair is no way out of a state.
        no_exit = could_leave & stuck_states[..., None]
        self._staying = missed & (weights > 0)
        self._restored = stuck | no_exit
        self._weights = np.where(stuck, 1, weights * missed)
        self._stuck_states = no_exit.any(axis=-1, keepdims=True)
        self._models = models

    def solved(
        self, evaluate: Evaluation, v: Floats, q: Floats, own_policy: bool
    ) -> tuple[Floats, Floats]:
        """Return V and Q on each resample, given the estimates ``v`` and ``q``.

        ``own_policy`` says that the policy is the log's, which each resample estimates.
        """
        fitted = self._fitted
        kept = self._models.with_fitted_rows(fitted, self._restored)
        policy, out_v = evaluate(kept)
        out_q = kept.action_values(out_v)
        weights = np.maximum(self._weights, self._stuck_states * own_policy)
        chosen = weights.any(axis=(1, 2))
        if not chosen.any():
            return out_v, out_q
        stayed = self._models.some(chosen).with_staying(self._staying[chosen])
        if own_policy:
            # A pair that stays has no visits, so take the actions' shares from before.
            stayed_policy = self._models.some(chosen).behaviour_policy()
            stayed_v = stayed.state_values(stayed_policy)
        else:
            stayed_policy, stayed_v = evaluate(stayed)
        policies = [policy[chosen] if policy.ndim == 3 else policy]
        if not own_policy and not np.array_equal(policies[0], stayed_policy):
            policies.append(stayed_policy)
        of_v, of_q = _reliance(kept.some(chosen), policies, weights[chosen])
        reach = WRONG_STEPS * _step_range(fitted, v)
        stayed_q = stayed.action_values(stayed_v)
        out_v[chosen] = _bounded(stayed_v, out_v[chosen], v, reach * of_v)
        out_q[chosen] = _bounded(stayed_q, out_q[chosen], q, reach * of_q)
        return out_v, out_q


def _leaves(models: TabularModels) -> np.ndarray:
    """Tell which pairs may lead to another state."""
    graph = models.graph
    return graph.by_pair(models.probabilities * (graph.state != graph.target)) > 0


def _step_range(fitted: TabularModels, v: Floats) -> float:
    """Return the range of ``reward + discount * V(next state)`` that a step can have.

    A state with no step seen is left out, since its value is only a guess.
    """
    graph = fitted.graph
    known = graph.visits.any(axis=1) | graph.terminal
    rewards = fitted.rewards[0][fitted.allowed & ~graph.terminal[:, None]]
    return float(np.ptp(rewards) + fitted.discount * np.ptp(v[known]))


def _reliance(
    models: TabularModels, policies: list[Floats], weights: Floats
) -> tuple[Floats, Floats]:
    """Return the expected discounted visits to weighted pairs, from states and pairs.

    Each is the greatest over the policies, and at most 1: a path gets stuck only once.
    """
    counting = models.with_rewards(weights)
    from_states = [counting.state_values(policy) for policy in policies]
    from_pairs = [counting.action_values(visits) for visits in from_states]
    return (
        np.clip(np.max(from_states, axis=0), 0, 1),
        np.clip(np.max(from_pairs, axis=0), 0, 1),
    )


def _bounded(stayed: Floats, kept: Floats, estimate: Floats, reach: Floats) -> Floats:
    """Keep the values within reach of the estimate, unless fitted rows go further."""
    low = np.minimum(kept, estimate - reach)
    high = np.maximum(kept, estimate + reach)
    return np.asarray(np.clip(stayed, low, high))
