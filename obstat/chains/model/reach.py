"""Which states can reach an absorbing state, and the closed communicating classes."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from obstat.chains.model.bellman import NEGLIGIBLE, TabularModels
from obstat.native import Floats, Ints


def trapped(models: TabularModels, policy: Floats | None) -> np.ndarray:
    """Mark each model's states that never end under a policy, or under some policy."""
    graph = models.graph
    count, states, _ = models.visits.shape
    if policy is None:
        out = np.tile(~models.ends, (count, 1))
        taken = models.probabilities > 0
        while True:
            leaves = graph.by_pair(taken & ~out[:, graph.target]) > 0
            before = out
            out = out & (models.allowed & ~leaves).any(axis=-1)
            if (out == before).all():
                return np.asarray(out)
    # One search, backwards from a node that stands for all the ends.
    root = count * states
    shifts = states * np.arange(count)[:, None]
    taken = models.edge_probabilities(policy) > NEGLIGIBLE
    ends = (np.flatnonzero(models.ends) + shifts).ravel()
    heads = np.append((graph.target + shifts)[taken], np.full(len(ends), root))
    tails = np.append((graph.state + shifts)[taken], ends)
    back = sparse.csr_matrix((np.ones(len(heads)), (heads, tails)), (root + 1,) * 2)
    out = np.ones(root + 1, bool)
    out[csgraph.breadth_first_order(back, root, return_predecessors=False)] = False
    return out[:root].reshape(count, states)


def without_traps(
    models: TabularModels, fitted: TabularModels, policy: Floats | None
) -> TabularModels:
    """Give the states that a resample has trapped their fitted transitions."""
    is_trapped = trapped(models, policy)
    while is_trapped.any():
        pairs = np.broadcast_to(is_trapped[..., None], models.visits.shape)
        models = models.with_fitted_rows(fitted, pairs)
        # One policy is free at once. Among all, the new rows may close another loop.
        more = trapped(models, None) if policy is None else is_trapped
        if not (more & ~is_trapped).any():
            break
        is_trapped |= more
    return models


def closed_classes(model: TabularModels, policy: Floats) -> list[Ints]:
    """Return one model's closed communicating classes."""
    graph = model.graph
    taken = model.edge_probabilities(policy)[0] > 0
    heads = graph.state[taken]
    tails = graph.target[taken]
    states = len(graph.terminal)
    links = sparse.csr_matrix((np.ones(len(heads)), (heads, tails)), (states, states))
    links.sum_duplicates()  # SciPy 1.13.0 keeps them, and they mislead the search
    labels = csgraph.connected_components(links, connection="strong")[1]
    left = labels[heads[labels[heads] != labels[tails]]]
    places = np.flatnonzero(~np.isin(labels, left) & model.visits[0].any(axis=1))
    if not len(places):
        return []
    places = places[np.argsort(labels[places], kind="stable")]
    return np.split(places, np.flatnonzero(np.diff(labels[places])) + 1)
