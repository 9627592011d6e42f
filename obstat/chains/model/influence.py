"""Each step's part in the error of a value, or of a long-run parameter.

These are the terms whose variance the delta method adds up.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from obstat.chains.model.bellman import TIE_TOLERANCE
from obstat.chains.model.long_run import Absorption, LongRun
from obstat.chains.model.valuation import Valuation
from obstat.chains.uncertainty.delta import transition_matrix
from obstat.chains.uncertainty.dispersion import CheckedSteps, StepInfluence
from obstat.native import Floats


def on_values(valuation: Valuation, steps: CheckedSteps) -> Iterator[StepInfluence]:
    """Weigh each temporal-difference error by its pair's expected visits."""
    model = valuation.model
    graph = valuation.graph
    places = steps.places(len(valuation.estimate))
    picked = valuation.selection()[places]
    direct = np.zeros((len(places), 1))
    if valuation.kind == "q":
        direct = picked.toarray()
        picked = model.discount * picked @ transition_matrix(model)
    first = picked.toarray().T[None]
    rewards = (valuation.known_rewards * np.ones(graph.shape)).ravel()[steps.pair]
    if valuation.by_step is not None:
        rewards = rewards + valuation.by_step[steps.rows]
    pair_visits = graph.visits.ravel()[steps.pair]
    state_visits = graph.visits.sum(axis=1)[steps.state]
    policies = []
    difference = np.zeros(len(graph.terminal))
    for sign, each in zip((1, -1), valuation.evaluated, strict=False):
        q = each.q.ravel()[steps.pair]
        errors = rewards + model.discount * each.v[graph.target[steps.edge]] - q
        errors = sign * _beyond(errors, valuation.rounding) / pair_visits
        advantages = q - each.v[steps.state]
        advantages = sign * _beyond(advantages, valuation.rounding) / state_visits
        occupancy = model.solve(each.policy, first, transposed=True)[0].T
        policies.append((each, _beyond(occupancy, TIE_TOLERANCE), errors, advantages))
        difference += sign * each.v
    at_start = None
    if valuation.n_sampled_starts:
        at_start = _beyond(difference - valuation.estimate, valuation.rounding)
        at_start /= valuation.n_sampled_starts
    estimated = any(each.estimated for each in valuation.evaluated)
    for j, place in enumerate(places.tolist()):
        by_pair = np.zeros(len(rewards))
        by_state = np.zeros(len(rewards))
        for each, occupancy, errors, advantages in policies:
            visits = direct[j] + (occupancy[j, :, None] * each.policy).ravel()
            by_pair += visits[steps.pair] * errors
            if each.estimated:
                by_state += occupancy[j, steps.state] * advantages
        # Two policies may cancel, and leave only rounding.
        if np.abs(by_pair + by_state).sum() > valuation.rounding:
            yield StepInfluence(
                place, by_pair, by_state if estimated else None, at_start
            )


def on_long_run(
    found: LongRun, estimate: Floats, steps: CheckedSteps
) -> Iterator[StepInfluence]:
    """Centre each edge's gradient within its state, or its pair given a policy."""
    model = found.model
    graph = model.graph
    places = steps.places(len(estimate))
    picked = sparse.eye_array(len(estimate), format="csr")[places]
    gradients, loadings = found.gradients(picked)
    policy = found.policy(model)
    edge_probabilities = model.edge_probabilities(policy)[0]
    estimated = found.requested is None
    group = graph.state if estimated else graph.pair
    shares = edge_probabilities if estimated else model.probabilities[0]
    visits = np.maximum(np.bincount(group, graph.counts * found.kept), 1)[group]
    weights = found.kept / visits * (1 if estimated else graph.on_edges(policy))
    for j, place in enumerate(places.tolist()):
        centred = gradients[j] - np.bincount(group, shares * gradients[j])[group]
        rounding = TIE_TOLERANCE * max(np.abs(gradients[j]).max(), estimate[place], 1)
        terms = (_beyond(centred, rounding) * weights)[steps.edge]
        at_start = None
        if isinstance(found, Absorption) and found.n_sampled_starts:
            # A loading is the root of the variance from all that start in a state.
            starts = found.n_sampled_starts * np.asarray(found.start)
            at_start = _beyond(loadings[j], rounding) / np.sqrt(np.maximum(starts, 1))
        if estimated:
            yield StepInfluence(place, None, terms, at_start)
        else:
            yield StepInfluence(place, terms, None, at_start)


def _beyond(values: Floats, rounding: float) -> Floats:
    """Return the values, with 0 for those that are only rounding."""
    return np.asarray(values * (np.abs(values) > rounding))
