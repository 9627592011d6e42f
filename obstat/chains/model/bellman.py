"""Bellman's equations, for a stack of Markov decision processes on one graph.

The sections cited are of Puterman (1994), Markov Decision Processes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from obstat.chains.model.graph import Graph
from obstat.native import Floats, Ints

#: Up to this many states, the equations are solved as dense matrices.
MOST_DENSE_STATES = 100
#: Values that differ by less than this share of the largest are equal.
TIE_TOLERANCE = 1e-11
#: A probability under this stands for zero.
NEGLIGIBLE = 1e-20
# BiCGSTAB gets so many steps to reach this residual; otherwise LU factors take over.
_KRYLOV_STEPS = 60
_RELATIVE_RESIDUAL = 1e-13


@dataclass(frozen=True, eq=False)
class TabularModels:
    """Markov decision processes on one graph: the fitted one, or one for each resample.

    A pair is a state and an action. One with no visits stays where it is.

    Attributes
    ----------
    allowed
        The pairs that an optimal policy may take.
    probabilities
        P(next state | state, action), as (models, edges).
    visits, rewards
        Each pair's count and mean reward, as (models, states, actions).
    ends
        The states that nothing follows.
    """

    graph: Graph
    discount: float
    allowed: np.ndarray
    probabilities: Floats
    visits: Floats
    rewards: Floats
    ends: np.ndarray

    @classmethod
    def of(
        cls,
        graph: Graph,
        discount: float,
        allowed: np.ndarray,
        counts: Ints,
        known: Floats,
        totals: Floats | None,
        fallback: Floats | float = 0.0,
    ) -> "TabularModels":
        """Estimate from counts; a pair earns ``known`` plus its mean of ``totals``."""
        visits = graph.by_pair(counts)
        divisor = np.maximum(visits, 1)
        rewards = np.broadcast_to(known, visits.shape)
        if totals is not None:
            rewards = rewards + np.where(
                visits > 0, graph.by_pair(totals) / divisor, fallback
            )
        rewards = rewards * ~graph.terminal[:, None]
        probabilities = counts / graph.on_edges(divisor)
        return cls(
            graph, discount, allowed, probabilities, visits, rewards, graph.terminal
        )

    def resampled(
        self, counts: Ints, known: Floats, totals: Floats | None, stay: bool
    ) -> "TabularModels":
        """Return the same model, refitted to other counts.

        A pair that they miss keeps its fitted row, or its reward alone if it is to
        ``stay`` put. A state that they miss keeps its fitted shares of the actions.
        """
        own = (self.graph, self.discount, self.allowed, counts, known, totals)
        models = replace(TabularModels.of(*own, self.rewards - known), ends=self.ends)
        if stay:
            return models
        return models.with_fitted_rows(self, models.visits == 0, NEGLIGIBLE**2)

    def with_fitted_rows(
        self, fitted: "TabularModels", pairs: np.ndarray, weight: float = 1
    ) -> "TabularModels":
        """Give some pairs their fitted transitions, and visits times ``weight``."""
        edges = self.graph.on_edges(pairs)
        return replace(
            self,
            probabilities=np.where(edges, fitted.probabilities, self.probabilities),
            visits=np.where(pairs, weight * fitted.visits, self.visits),
            rewards=np.where(pairs, fitted.rewards, self.rewards),
        )

    def with_staying(self, pairs: np.ndarray) -> "TabularModels":
        """Make some pairs stay where they are, as those with no visits do."""
        return replace(
            self,
            probabilities=np.where(self.graph.on_edges(pairs), 0, self.probabilities),
            visits=self.visits * ~pairs,
        )

    def with_rewards(self, rewards: Floats) -> "TabularModels":
        """Give the pairs other rewards."""
        return replace(self, rewards=rewards)

    def some(self, chosen: np.ndarray) -> "TabularModels":
        """Return the chosen models of the stack."""
        return replace(
            self,
            probabilities=self.probabilities[chosen],
            visits=self.visits[chosen],
            rewards=self.rewards[chosen],
        )

    def behaviour_policy(self) -> Floats:
        """Return the logged policy, which is uniform in a state that was never seen."""
        visits = self.visits + ~self.visits.any(axis=-1, keepdims=True)
        return np.asarray(visits / visits.sum(axis=-1, keepdims=True))

    def edge_probabilities(self, policy: Floats) -> Floats:
        """Return P(action, next state | state) under a policy, for each edge."""
        return self.graph.on_edges(policy) * self.probabilities

    def bellman_matrix(self, policy: Floats) -> Any:
        """Return ``I - discount * P``, with a diagonal block for each model."""
        graph = self.graph
        count, states, _ = self.visits.shape
        off_diagonal, diagonal = self._entries(policy)
        shifts = np.arange(count)[:, None]
        pointers = np.append(graph.first[:-1] + len(graph) * shifts, off_diagonal.size)
        matrix = sparse.csr_array(
            (off_diagonal.ravel(), (graph.target + states * shifts).ravel(), pointers),
            shape=(count * states,) * 2,
        )
        matrix.eliminate_zeros()
        return matrix + sparse.diags_array(diagonal.ravel())

    def _entries(self, policy: Floats) -> tuple[Floats, Floats]:
        off_diagonal = (
            -self.discount
            * ~self.ends[self.graph.state]
            * self.edge_probabilities(policy)
        )
        self_loops = (policy * (self.visits == 0)).sum(axis=-1) * ~self.ends
        return off_diagonal, 1 - self.discount * self_loops

    def state_values(self, policy: Floats) -> Floats:
        """Return V, which solves ``(I - discount * P) V = r`` (section 6.1)."""
        return self.solve(policy, (policy * self.rewards).sum(axis=-1)[..., None])[
            ..., 0
        ]

    def solve(
        self, policy: Floats, right_side: Floats, transposed: bool = False
    ) -> Floats:
        """Solve `bellman_matrix`, or its transpose, for (models, states, columns)."""
        graph = self.graph
        count, states, _ = self.visits.shape
        if states > MOST_DENSE_STATES:
            system = (
                self.bellman_matrix(policy).T.tocsr()
                if transposed
                else self.bellman_matrix(policy)
            )
            return np.stack(
                [solve_sparse(system, b) for b in np.moveaxis(right_side, 2, 0)], axis=2
            )
        off_diagonal, diagonal = self._entries(policy)
        entries = (
            graph.state * states + graph.target + states**2 * np.arange(count)[:, None]
        )
        matrix: Any = np.bincount(
            entries.ravel(), off_diagonal.ravel(), count * states**2
        ).reshape(count, -1)
        matrix[:, :: states + 1] += diagonal
        matrix = matrix.reshape(count, states, states)
        return np.asarray(
            np.linalg.solve(matrix.mT if transposed else matrix, right_side)
        )

    def action_values(self, v: Floats) -> Floats:
        """Return ``Q = r + discount * P V``."""
        next_values = self.graph.by_pair(
            self.probabilities * v.take(self.graph.target, axis=-1)
        )
        return self.rewards + self.discount * (
            next_values + (self.visits == 0) * v[..., None]
        )

    def policy_iteration(self, actions: Ints) -> tuple[Ints, Floats]:
        """Return the optimal actions and V, from these actions (section 6.4)."""
        actions = np.broadcast_to(actions, self.visits.shape[:2]).copy()
        v = np.full(actions.shape, -np.inf)
        active = np.arange(len(v))
        models = self
        while len(active):
            new = models.state_values(self.deterministic_policy(actions[active]))
            best, advantage = models.advantages(new, actions[active])
            # A true improvement raises the values. One that does not was rounding.
            improved = advantage.any(axis=1) & ((new - v[active]).sum(axis=1) > 0)
            v[active] = new
            actions[active] = np.where(
                improved[:, None] & (advantage > 0), best, actions[active]
            )
            active = active[improved]
            models = models.some(improved)
        return actions, v

    def advantages(
        self, v: Floats, actions: Ints, q: Floats | None = None
    ) -> tuple[Ints, Floats]:
        """Return each state's greedy action and its advantage in Q, 0 if tied."""
        q = np.where(self.allowed, self.action_values(v) if q is None else q, -np.inf)
        chosen = np.broadcast_to(actions, v.shape)[..., None]
        advantage = q.max(axis=-1) - np.take_along_axis(q, chosen, -1)[..., 0]
        return q.argmax(axis=-1), advantage * (
            advantage > TIE_TOLERANCE * np.abs(v).max(axis=-1, keepdims=True)
        )

    def deterministic_policy(self, actions: Ints) -> Floats:
        """Return the policy that always takes the chosen actions."""
        return (actions[..., None] == np.arange(self.graph.n_actions)).astype(
            np.float64
        )


def solve_sparse(matrix: Any, right_side: Floats) -> Floats:
    """Solve a sparse system that has a block for each row of ``right_side``.

    A graph that mixes quickly fills in its factors, but needs few Krylov steps. One
    that mixes slowly, such as a line or a grid, is the other way round.
    """
    b = right_side.ravel()
    with np.errstate(all="ignore"):
        # From 0, a right side with few entries makes the method break down.
        guess = np.abs(b).max() * np.cos(np.arange(len(b)) ** 2.0)
        x = linalg.bicgstab(matrix, b, x0=guess, rtol=1e-14, maxiter=_KRYLOV_STEPS)[0]
        residuals = np.abs(b - matrix @ x).reshape(right_side.shape).max(axis=1)
    x = x.reshape(right_side.shape)
    size = right_side.shape[1]
    for i in np.flatnonzero(~(residuals <= _RELATIVE_RESIDUAL * np.abs(x).max(axis=1))):
        block = slice(i * size, (i + 1) * size)
        x[i] = (
            linalg.splu(matrix[block, block].tocsc()).solve(right_side[i])
            if right_side[i].any()
            else 0
        )
    return np.asarray(x)
