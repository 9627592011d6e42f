"""Bellman's equations, for a stack of models on one graph."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from obstat.chains.model.graph import Graph
from obstat.native import Floats, Ints

#: Up to this many states, the equations are solved as dense matrices.
MOST_DENSE = 100
#: Values that differ by less than this share of the largest are equal.
TIE = 1e-11
#: A share under this stands for none.
NEGLIGIBLE = 1e-20
_KRYLOV_STEPS = 60
_RESIDUAL = 1e-13


@dataclass(frozen=True, eq=False)
class Models:
    """A stack of models: probabilities by edge, and visits and mean rewards by pair.

    A pair with no visits stays where it is. The optimum may take ``allowed`` pairs.
    Nothing follows the states that are ``ends``.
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
    ) -> "Models":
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
    ) -> "Models":
        """Return this fitted model's like for other counts.

        A pair that they miss keeps its fitted row, or its reward alone if it is to
        ``stay`` put. A state that they miss keeps its fitted shares of the actions.
        """
        own = (self.graph, self.discount, self.allowed, counts, known, totals)
        models = replace(Models.of(*own, self.rewards - known), ends=self.ends)
        if stay:
            return models
        return models.with_rows(self, models.visits == 0, NEGLIGIBLE**2)

    def with_rows(
        self, fitted: "Models", pairs: np.ndarray, weight: float = 1
    ) -> "Models":
        """Give some pairs their fitted rows, and their fitted visits by a weight."""
        edges = self.graph.on_edges(pairs)
        return replace(
            self,
            probabilities=np.where(edges, fitted.probabilities, self.probabilities),
            visits=np.where(pairs, weight * fitted.visits, self.visits),
            rewards=np.where(pairs, fitted.rewards, self.rewards),
        )

    def behaviour(self) -> Floats:
        """Return each action's share of a state's steps, or equal shares of none."""
        visits = self.visits + ~self.visits.any(axis=-1, keepdims=True)
        return np.asarray(visits / visits.sum(axis=-1, keepdims=True))

    def moves(self, policy: Floats) -> Floats:
        """Return the probability of each edge, given its state."""
        return self.graph.on_edges(policy) * self.probabilities

    def system(self, policy: Floats) -> Any:
        """Return ``I - discount * P``, with a diagonal block for each model."""
        graph = self.graph
        count, states, _ = self.visits.shape
        moves, diagonal = self._entries(policy)
        shifts = np.arange(count)[:, None]
        pointers = np.append(graph.first[:-1] + len(graph) * shifts, moves.size)
        matrix = sparse.csr_array(
            (moves.ravel(), (graph.target + states * shifts).ravel(), pointers),
            shape=(count * states,) * 2,
        )
        matrix.eliminate_zeros()
        return matrix + sparse.diags_array(diagonal.ravel())

    def _entries(self, policy: Floats) -> tuple[Floats, Floats]:
        moves = -self.discount * ~self.ends[self.graph.state] * self.moves(policy)
        stays = (policy * (self.visits == 0)).sum(axis=-1) * ~self.ends
        return moves, 1 - self.discount * stays

    def v(self, policy: Floats) -> Floats:
        """Return the value of each state under a policy."""
        return self.solved(policy, (policy * self.rewards).sum(axis=-1)[..., None])[
            ..., 0
        ]

    def solved(self, policy: Floats, right: Floats, transposed: bool = False) -> Floats:
        """Solve the `system`, or its transpose, for (models, states, columns)."""
        graph = self.graph
        count, states, _ = self.visits.shape
        if states > MOST_DENSE:
            system = (
                self.system(policy).T.tocsr() if transposed else self.system(policy)
            )
            return np.stack(
                [solve(system, b) for b in np.moveaxis(right, 2, 0)], axis=2
            )
        moves, diagonal = self._entries(policy)
        entries = (
            graph.state * states + graph.target + states**2 * np.arange(count)[:, None]
        )
        matrix: Any = np.bincount(
            entries.ravel(), moves.ravel(), count * states**2
        ).reshape(count, -1)
        matrix[:, :: states + 1] += diagonal
        matrix = matrix.reshape(count, states, states)
        return np.asarray(np.linalg.solve(matrix.mT if transposed else matrix, right))

    def q(self, v: Floats) -> Floats:
        """Return the value of each action, given that of the states it leads to."""
        ahead = self.graph.by_pair(
            self.probabilities * v.take(self.graph.target, axis=-1)
        )
        return self.rewards + self.discount * (
            ahead + (self.visits == 0) * v[..., None]
        )

    def optimum(self, choices: Ints) -> tuple[Ints, Floats]:
        """Return the best actions and their values, by policy iteration."""
        choices = np.broadcast_to(choices, self.visits.shape[:2]).copy()
        v = np.full(choices.shape, -np.inf)
        active = np.arange(len(v))
        models = self
        while len(active):
            new = models.v(self.certain(choices[active]))
            best, regret = models.regrets(new, choices[active])
            # A true improvement raises the values. One that does not was rounding.
            going = regret.any(axis=1) & ((new - v[active]).sum(axis=1) > 0)
            v[active] = new
            choices[active] = np.where(
                going[:, None] & (regret > 0), best, choices[active]
            )
            active = active[going]
            models = replace(
                models,
                probabilities=models.probabilities[going],
                visits=models.visits[going],
                rewards=models.rewards[going],
            )
        return choices, v

    def regrets(self, v: Floats, choices: Ints) -> tuple[Ints, Floats]:
        """Return each state's best action and its lead over the chosen, 0 if tied."""
        q = np.where(self.allowed, self.q(v), -np.inf)
        chosen = np.broadcast_to(choices, v.shape)[..., None]
        lead = q.max(axis=-1) - np.take_along_axis(q, chosen, -1)[..., 0]
        return q.argmax(axis=-1), lead * (
            lead > TIE * np.abs(v).max(axis=-1, keepdims=True)
        )

    def certain(self, choices: Ints) -> Floats:
        """Return the policy that always takes the chosen actions."""
        return (choices[..., None] == np.arange(self.graph.n_actions)).astype(
            np.float64
        )


def solve(matrix: Any, right: Floats) -> Floats:
    """Solve a sparse system that has a block for each row of ``right``.

    A graph that mixes quickly fills in its factors, but needs few Krylov steps. One
    that mixes slowly, such as a line or a grid, is the other way round.
    """
    b = right.ravel()
    with np.errstate(all="ignore"):
        # From 0, a right side with few entries makes the method break down.
        guess = np.abs(b).max() * np.cos(np.arange(len(b)) ** 2.0)
        x = linalg.bicgstab(matrix, b, x0=guess, rtol=1e-14, maxiter=_KRYLOV_STEPS)[0]
        residuals = np.abs(b - matrix @ x).reshape(right.shape).max(axis=1)
    x = x.reshape(right.shape)
    size = right.shape[1]
    for i in np.flatnonzero(~(residuals <= _RESIDUAL * np.abs(x).max(axis=1))):
        block = slice(i * size, (i + 1) * size)
        x[i] = (
            linalg.splu(matrix[block, block].tocsc()).solve(right[i])
            if right[i].any()
            else 0
        )
    return np.asarray(x)
