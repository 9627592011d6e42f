"""The delta method: estimates as linear in independent sources of noise.

Each pair's transitions are asymptotically multinomial, and independent of the other
pairs' (Billingsley 1961, Statistical Methods in Markov Chains, theorem 3.1).
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from obstat.chains.model.bellman import TIE_TOLERANCE, TabularModels
from obstat.chains.model.graph import Graph
from obstat.chains.uncertainty.lazy_estimates import ENTRIES_PER_BLOCK, LazyEstimates
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Confidence
from obstat.laws.student import StudentPivot
from obstat.native import Floats, Ints


class DeltaMethod(LazyEstimates):
    """Estimates with a normal distribution."""

    def confidence(self, interval: str) -> Confidence:
        """Return the normal intervals."""
        return PivotInterval(self, StudentPivot())

    def part(self, places: Ints, interval: str) -> tuple[Spread, Confidence]:
        """Return the spread and the intervals of a few parameters."""
        few = self.spread(self.some(places))
        return few, PivotInterval(few, StudentPivot())


class DeltaProbabilities(DeltaMethod):
    """Transition probabilities: each pair's are multinomial."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph.probabilities(graph.counts))
        self._pair = graph.pair
        self._visits = graph.on_edges(graph.visits)

    @functools.cached_property
    def errors(self) -> Floats:
        """The binomial standard errors."""
        return np.sqrt(self.centre * (1 - self.centre) / self._visits)

    def spread(self, weights: Any) -> Spread:
        """Return the spread of ``weights @ centre``."""
        p = self.centre
        roots = np.sqrt(self._visits)
        own = weights @ sparse.diags_array(np.sqrt(p) / roots)
        shared = weights @ sparse.csr_array(
            (p / roots, (np.arange(len(p)), self._pair))
        )
        first = (own @ own.T).toarray()
        covariance = first - (shared @ shared.T).toarray()
        varies = np.diag(covariance) > 1e-12 * np.diag(first)
        return Spread.of(
            weights @ p, covariance * varies * varies[:, None], np.ones(len(first))
        )


class DeltaFunctions(DeltaMethod):
    """Functions of the chain that one policy makes.

    ``gradients`` maps weights on the parameters to their derivatives by each edge's
    probability given its state, and to their loadings on any other unit noise. An
    ``estimated`` policy makes each state's edges one multinomial, and not each pair's.
    """

    def __init__(
        self,
        centre: Floats,
        model: TabularModels,
        policy: Floats,
        estimated: bool,
        gradients: Callable[[Any], tuple[Floats, Floats]],
    ) -> None:
        super().__init__(centre)
        graph = model.graph
        edge_probabilities = model.edge_probabilities(policy)[0]
        visits = model.visits[0]
        group = graph.pair
        shares = model.probabilities[0]
        if estimated:
            group = graph.state
            shares = edge_probabilities
            visits = visits.sum(axis=1)
        self._gradients = gradients
        self._group = group
        self._means = sparse.csr_array((shares, (np.arange(len(graph)), group)))
        self._roots = edge_probabilities / np.sqrt(
            np.maximum(shares * visits.ravel()[group], 1)
        )

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard errors."""
        size = ENTRIES_PER_BLOCK // len(self._group) + 1
        every = np.arange(len(self.centre))
        blocks = (self.some(every[i : i + size]) for i in every[::size])
        return np.concatenate(
            [np.linalg.norm(self._loadings(b), axis=1) for b in blocks]
        )

    def spread(self, weights: Any) -> Spread:
        """Return the spread of ``weights @ centre``."""
        loadings = self._loadings(weights)
        units = np.ones(len(loadings))
        return Spread.of(weights @ self.centre, loadings @ loadings.T, units)

    def _loadings(self, weights: Any) -> Floats:
        gradients, others = self._gradients(weights)
        centred = gradients - (gradients @ self._means)[:, self._group]
        out = np.hstack([centred * self._roots, others])
        floor = TIE_TOLERANCE * (abs(weights) @ np.maximum(np.abs(self.centre), 1e-3))
        return np.asarray(out * (np.abs(out).max(axis=1) > floor)[:, None])


@dataclass(frozen=True, eq=False)
class EvaluatedPolicy:
    """A policy with its V and Q; ``estimated`` if it is the behaviour policy."""

    policy: Floats
    v: Floats
    q: Floats
    estimated: bool


class DeltaValues(DeltaMethod):
    """The values of one policy, or the first's less the second's.

    To first order, Q moves by ``e + discount * P dV``, and V moves by
    ``(I - discount * P_pi)^-1 (pi e + h)`` (Mannor and others 2007). Here e is each
    pair's mean temporal-difference error, and h comes from an estimated policy.
    ``selection`` maps V, or Q, to the parameters. ``n_sampled_starts`` counts the
    episodes, if their first states are a sample.
    """

    def __init__(
        self,
        centre: Floats,
        unit: float,
        model: TabularModels,
        evaluated: Sequence[EvaluatedPolicy],
        selection: Any,
        steps: tuple[Ints, Floats | float, Ints | int],
        n_sampled_starts: int,
    ) -> None:
        super().__init__(centre)
        self._unit = unit
        self._model = model
        self._evaluated = evaluated
        self._selection = selection
        self._roots = _pair_roots(model, evaluated, *steps)
        self._floor = TIE_TOLERANCE * max(np.abs(each.v).max() for each in evaluated)
        self._start_error = 0.0
        if n_sampled_starts:
            v = sum(
                sign * each.v for sign, each in zip((1, -1), evaluated, strict=False)
            )
            variance = (selection @ np.square(v - (selection @ v).item())).item()
            self._start_error = (variance / n_sampled_starts) ** 0.5

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard errors."""
        factors = self._lu_factors()
        size = max(1, ENTRIES_PER_BLOCK // (4 * self._model.visits.size))
        blocks = (
            self._selection[i : i + size] for i in range(0, len(self.centre), size)
        )
        norms = [
            np.linalg.norm(self._loadings(rows, factors), axis=1) for rows in blocks
        ]
        return np.concatenate(norms) * self._unit

    def spread(self, weights: Any) -> Spread:
        """Return the spread of ``weights @ centre``."""
        loadings = self._loadings(weights @ self._selection, self._lu_factors())
        return Spread.of(
            weights @ self.centre,
            loadings @ loadings.T,
            np.full(len(loadings), self._unit),
        )

    def _lu_factors(self) -> list[Any]:
        return [
            linalg.splu(self._model.bellman_matrix(each.policy).tocsc())
            for each in self._evaluated
        ]

    def _loadings(self, rows: Any, factors: list[Any]) -> Floats:
        """Return each row's loadings on independent noises of unit variance."""
        model = self._model
        graph = self._model.graph
        direct: Any = 0.0
        on_v = rows
        if rows.shape[1] != len(graph.terminal):
            direct = rows.toarray()
            on_v = model.discount * rows @ transition_matrix(model)
        on_v = on_v.toarray()
        steps = np.maximum(model.visits[0].sum(axis=-1), 1)
        pairs = np.zeros((len(on_v), *self._roots.shape[1:]))
        shares = np.zeros(on_v.shape)
        for sign, each, factor, roots in zip(
            (1, -1), self._evaluated, factors, self._roots, strict=False
        ):
            occupancy = factor.solve(on_v.T, "T").T
            by_pair = direct + (occupancy[..., None] * each.policy).reshape(
                len(occupancy), -1
            )
            pairs += sign * by_pair[:, None] * roots
            if each.estimated:
                advantage_variance = (
                    each.policy * (each.q - each.v[:, None]) ** 2
                ).sum(axis=-1)
                shares += (
                    sign
                    * occupancy
                    * np.sqrt(advantage_variance / steps)
                    * model.visits[0].any(axis=-1)
                )
        start = self._start_error * on_v.sum(axis=1, keepdims=True)
        out = np.hstack([pairs.reshape(len(pairs), -1), shares, start])
        return np.asarray(out * (np.abs(out).max(axis=1, keepdims=True) > self._floor))


def transition_matrix(model: TabularModels) -> Any:
    """Return the probability of each next state, with a row for each pair."""
    graph = model.graph
    states, actions = model.graph.shape
    unseen = np.flatnonzero((model.visits[0] == 0) & ~graph.terminal[:, None])
    probabilities = np.append(model.probabilities[0], np.ones(len(unseen)))
    places = np.append(graph.pair, unseen), np.append(graph.target, unseen // actions)
    return sparse.csr_array((probabilities, places), shape=(states * actions, states))


def _pair_roots(
    model: TabularModels,
    evaluated: Sequence[EvaluatedPolicy],
    edge: Ints,
    rewards: Floats | float,
    counts: Ints | int,
) -> Floats:
    """Return Cholesky roots of the covariance of e: (policies, sources, pairs)."""
    graph = model.graph
    visits = np.maximum(model.visits.ravel(), 1)
    pair = graph.pair[edge]
    target = graph.target[edge]

    def mean(values: Floats) -> Floats:
        return np.bincount(pair, values * counts, len(visits)) / visits

    roots = np.zeros((len(evaluated), len(evaluated), len(visits)))
    units = list[Floats]()
    for i, each in enumerate(evaluated):
        residuals = rewards + model.discount * each.v[target]
        residuals -= mean(residuals)[pair]
        for j, unit in enumerate(units):
            roots[i, j] = mean(residuals * unit)
            residuals -= roots[i, j][pair] * unit
        roots[i, i] = np.sqrt(mean(residuals**2))
        # Less is rounding, which would not be orthogonal to anything.
        roots[i, i] *= roots[i, i] > TIE_TOLERANCE * np.abs(each.v).max()
        units.append(residuals / np.where(roots[i, i] > 0, roots[i, i], np.inf)[pair])
    return roots / np.sqrt(visits)
