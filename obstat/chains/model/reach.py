"""Which states can reach an end, and which sets of states are never left."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from obstat.chains.model.bellman import NEGLIGIBLE, Models
from obstat.native import Floats, Ints


def trapped(models: Models, policy: Floats | None) -> np.ndarray:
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
    taken = models.moves(policy) > NEGLIGIBLE
    ends = (np.flatnonzero(models.ends) + shifts).ravel()
    heads = np.append((graph.target + shifts)[taken], np.full(len(ends), root))
    tails = np.append((graph.state + shifts)[taken], ends)
    back = sparse.csr_matrix((np.ones(len(heads)), (heads, tails)), (root + 1,) * 2)
    out = np.ones(root + 1, bool)
    out[csgraph.breadth_first_order(back, root, return_predecessors=False)] = False
    return out[:root].reshape(count, states)


def freed(models: Models, fitted: Models, policy: Floats | None) -> Models:
    """Give the states that a resample has trapped their fitted rows, which lead out."""
    stuck = trapped(models, policy)
    while stuck.any():
        pairs = np.broadcast_to(stuck[..., None], models.visits.shape)
        models = models.with_rows(fitted, pairs)
        # One policy is free at once. Among all, the new rows may close another loop.
        more = trapped(models, None) if policy is None else stuck
        if not (more & ~stuck).any():
            break
        stuck |= more
    return models


def closed_classes(model: Models, policy: Floats) -> list[Ints]:
    """Return the sets of states that one model moves within and never leaves."""
    graph = model.graph
    taken = model.moves(policy)[0] > 0
    heads = graph.state[taken]
    tails = graph.target[taken]
    states = len(graph.terminal)
    links = sparse.csr_matrix((np.ones(len(heads)), (heads, tails)), (states, states))
    links.sum_duplicates()  # SciPy 1.13.0 keeps them, and they mislead the search
    labels = csgraph.connected_components(links, connection="strong")[1]
    left = labels[heads[labels[heads] != labels[tails]]]
    places = np.flatnonzero(~np.isin(labels, left) & model.visits[0].any(axis=1))
    places = places[np.argsort(labels[places], kind="stable")]
    return np.split(places, np.flatnonzero(np.diff(labels[places])) + 1)
