"""Where a chain settles: its stationary distribution, or the states that absorb it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import linalg

from obstat.chains import naming
from obstat.chains.model.bellman import MOST_DENSE_STATES, TIE_TOLERANCE, TabularModels
from obstat.chains.model.graph import Graph
from obstat.chains.model.reach import closed_classes, without_traps
from obstat.chains.model.valuation import check_ends
from obstat.chains.reading.transitions import TransitionLog
from obstat.chains.uncertainty.delta import DeltaFunctions
from obstat.chains.uncertainty.lazy_estimates import LazyEstimates, StoredReplicates
from obstat.chains.uncertainty.resamples import Resamples
from obstat.errors import ObstatError
from obstat.native import Floats, Ints

# Factors of a large chain may fill in, which only many right sides make worthwhile.
_MOST_UNFACTORED = 16


class LongRun(ABC):
    """Parameters of the chain under a ``policy``; None is the log's own.

    Only the edges that are ``kept`` count.
    """

    model: TabularModels
    #: The number of episodes, if their first states are a sample.
    n_sampled_starts = 0

    def __init__(self, graph: Graph, policy: Floats | None, kept: np.ndarray) -> None:
        self.requested = policy
        self.kept = kept
        self._no_rewards = np.zeros(graph.shape)
        counts = (graph.counts * kept)[None]
        allowed = np.ones(graph.shape, bool)
        self.model = TabularModels.of(graph, 1, allowed, counts, self._no_rewards, None)

    def policy(self, models: TabularModels) -> Floats:
        """Return each action's probability in each state."""
        return models.behaviour_policy() if self.requested is None else self.requested

    @abstractmethod
    def values(self, models: TabularModels, start: Floats | None = None) -> Floats:
        """Return a row of the parameters for each model."""

    @abstractmethod
    def gradients(self, weights: Any) -> tuple[Floats, Floats]:
        """Return the gradients of ``weights @ parameters``, for `DeltaFunctions`."""

    def estimated(self, resamples: Resamples | None) -> LazyEstimates:
        """Solve every resample, or apply the delta method if there are none."""
        model = self.model
        estimate = self.values(self.model)[0]
        if resamples is None:
            own = self.policy(model).reshape(model.graph.shape)
            return DeltaFunctions(
                estimate, model, own, self.requested is None, self.gradients
            )

        def run(numbers: range) -> Floats:
            counts = resamples.counts(numbers) * self.kept
            models = model.resampled(counts, self._no_rewards, None, resamples.stay)
            models = without_traps(models, model, self.policy(models))
            return self.values(
                models, resamples.starts(numbers) if self.n_sampled_starts else None
            )

        states, actions = model.graph.shape
        sizes = [
            len(model.graph),
            states * actions,
            states**2 * (states <= MOST_DENSE_STATES),
        ]
        sizes += [states * int(model.ends.sum()), len(resamples.log.first_states)]
        values = np.empty((resamples.count, len(estimate)))
        for rows, part in resamples.each(run, resamples.per_task(max(sizes))):
            tied = np.abs(part - estimate) <= TIE_TOLERANCE * np.abs(estimate)
            values[rows] = np.where(tied, estimate, part)
        return StoredReplicates(estimate, values)

    def relied_on(self) -> np.ndarray:
        """Tell which pairs the parameters depend on."""
        return self._visited()[:, None] & (self.policy(self.model) > 0).reshape(
            self._no_rewards.shape
        )

    @abstractmethod
    def _visited(self) -> np.ndarray:
        """Tell which states the chain may pass through."""

    def _solver(self, columns: int, transposed: bool) -> Callable[[Floats], Floats]:
        """Return what solves the fitted chain's equations for so many columns."""
        model = self.model
        policy = self.policy(model)
        if columns <= _MOST_UNFACTORED:
            return lambda right: model.solve(policy, right[None], transposed)[0]
        factor = linalg.splu(model.bellman_matrix(policy).tocsc())
        return lambda right: factor.solve(right, "T" if transposed else "N")


class Stationary(LongRun):
    """The stationary distribution.

    A state's probability is proportional to its expected visits between two returns to
    a regeneration state (Norris 1997, Markov Chains, theorems 1.7.5 and 1.7.6). Steps
    into states from which none was seen are left out: those are ``dead_ends``.
    """

    def __init__(self, log: TransitionLog, graph: Graph, policy: Floats | None) -> None:
        taken = True if policy is None else graph.on_edges(policy) > 0
        if (graph.terminal[graph.target] & taken).any():
            raise ObstatError(
                "episodes end in a terminal state, where all of the long run is spent; "
                "call absorption() for where they end and when"
            )
        kept = np.ones(len(graph), bool)
        while True:
            has_exit = np.bincount(graph.state, kept, len(graph.terminal)) > 0
            if has_exit[graph.target[kept]].all():
                break
            kept &= has_exit[graph.target]
        if not kept.any():
            raise ObstatError(
                "no state is ever returned to, so there is no stationary distribution; "
                "call absorption() for where the paths end"
            )
        super().__init__(graph, policy, kept)
        self.dead_ends = np.unique(graph.target[~kept])
        classes = closed_classes(self.model, self.policy(self.model))
        if len(classes) > 1:
            sets = (f"{{{naming.some_states(log, places)}}}" for places in classes[:3])
            transient = sum(map(len, classes)) < int(has_exit.sum())
            raise ObstatError(
                f"the chain has {len(classes):,} sets of states that it never leaves, "
                f"such as {' and '.join(sets)}, so the long run depends on the start; "
                "fit each set alone"
                + ", or call absorption() for the probability of each"
                * transient
            )
        (self.recurrent,) = classes
        visits = self.model.visits[0].sum(axis=1)
        self._regeneration_state = self.recurrent[np.argmax(visits[self.recurrent])]
        # States outside the recurrent set have no probability, and may never reach it.
        ends = ~self._visited()
        ends[self._regeneration_state] = True
        self.model = replace(self.model, ends=ends)
        self._count = len(log.states)

    def values(self, models: TabularModels, start: Floats | None = None) -> Floats:
        """Return the distribution under each model."""
        graph = models.graph
        policy = self.policy(models)
        edges = graph.edges(
            range(self._regeneration_state, self._regeneration_state + 1)
        )
        first = np.zeros(models.visits.shape[:2])
        np.add.at(
            first.T, graph.target[edges], models.edge_probabilities(policy)[:, edges].T
        )
        visits = np.zeros(first.shape)
        found = models.solve(policy, first[..., None], transposed=True)[..., 0]
        visits[:, self.recurrent] = np.maximum(found[:, self.recurrent], 0)
        visits[:, self._regeneration_state] = 1
        return (visits / visits.sum(axis=1, keepdims=True))[:, : self._count]

    def _visited(self) -> np.ndarray:
        return np.isin(np.arange(len(self.model.ends)), self.recurrent)

    def gradients(self, weights: Any) -> tuple[Floats, Floats]:
        """Solve Poisson's equation for each combination (Schweitzer 1968)."""
        graph = self.model.graph
        shares = self.values(self.model)[0]
        centred_rewards = np.zeros((len(graph.terminal), weights.shape[0]))
        centred_rewards[: self._count] = weights.toarray().T - weights @ shares
        next_values = self._solver(weights.shape[0], transposed=False)(
            centred_rewards * ~self.model.ends[:, None]
        )
        return shares[graph.state] * next_values[graph.target].T, np.zeros(
            (centred_rewards.shape[1], 0)
        )


class Absorption(LongRun):
    """Absorption probabilities and times, from each transient state or a ``start``.

    Both come from the fundamental matrix (Kemeny and Snell 1960, section 3.3). The
    ``targets`` are the ends, each as its states. Beside the terminal states, they are
    the closed communicating classes: single states or cycles that the policy was never
    seen to leave.
    """

    def __init__(
        self,
        log: TransitionLog,
        graph: Graph,
        policy: Floats | None,
        start: Floats | str | None,
    ) -> None:
        super().__init__(graph, policy, np.ones(len(graph), bool))
        classes = closed_classes(self.model, self.policy(self.model))
        ends = graph.terminal | graph.absorbing
        cycles = [states for states in classes if not ends[states[0]]]
        singles = ends.copy()
        for states in cycles:
            ends[states] = True
        if ends.all():
            raise _nothing_transient(log, classes, bool(cycles))
        self.model = replace(self.model, ends=ends)
        check_ends(log, self.model, self.policy(self.model), ("absorption()", ""))
        self.n_sampled_starts = log.n_episodes if isinstance(start, str) else 0
        self.start = log.first_shares() if isinstance(start, str) else start
        reached = np.isin(np.arange(len(ends)), graph.target)
        reached |= (
            graph.terminal if self.start is None else graph.terminal | (self.start > 0)
        )
        self.targets = sorted(
            [*np.flatnonzero(singles & reached)[:, None], *cycles], key=min
        )
        self.sources = np.flatnonzero(~ends)

    def values(self, models: TabularModels, start: Floats | None = None) -> Floats:
        """Return each state's absorption probabilities, and then its expected steps."""
        found = self._solutions(models)
        start = self.start if start is None else start
        if start is not None:
            return np.asarray((found * start[..., None]).sum(axis=1))
        return found[:, self.sources].reshape(len(found), -1)

    def gradients(self, weights: Any) -> tuple[Floats, Floats]:
        """Weigh the value of each edge's target by the expected visits to its state."""
        graph = self.model.graph
        (next_values,) = self._solutions(self.model)
        count = weights.shape[0]
        solve = self._solver(count, transposed=True)
        width = next_values.shape[1]
        gradients = np.zeros((count, len(graph)))
        at_start = np.zeros((count, len(next_values)))
        for k in np.unique(weights.indices % width).tolist():
            own = weights[:, k::width].toarray()
            first = np.zeros(at_start.shape)
            if self.start is None:
                first[:, self.sources] = own
            else:
                first = own * self.start
                at_start += (
                    own
                    * np.sqrt(self.start)
                    * (next_values[:, k] - self.start @ next_values[:, k])
                )
            visits = solve(first.T).T * ~self.model.ends
            gradients += visits[:, graph.state] * next_values[graph.target, k]
        return gradients, at_start * (
            self.n_sampled_starts and self.n_sampled_starts**-0.5
        )

    def _visited(self) -> np.ndarray:
        if self.start is None:
            return ~self.model.ends
        first = self.start[None, :, None]
        visits = self.model.solve(self.policy(self.model), first, True)[0, :, 0]
        return np.asarray(~self.model.ends & (visits > 1e-9 * visits.sum()))

    def _solutions(self, models: TabularModels) -> Floats:
        right_side = np.zeros((*models.visits.shape[:2], len(self.targets) + 1))
        for column, states in enumerate(self.targets):
            right_side[:, states, column] = 1
        right_side[:, self.sources, -1] = 1
        found = models.solve(self.policy(models), right_side)
        # So that a certain or an impossible end has no noise from rounding.
        shares = found[..., :-1]
        shares[shares < 1e-13] = 0
        shares[shares > 1 - 1e-13] = 1
        return found


def _nothing_transient(
    log: TransitionLog, classes: list[Ints], moves: bool
) -> ObstatError:
    """Say why no path leads to an end, and name a call that does work."""
    if not moves:
        return ObstatError("no step leaves any state, so there is no path to follow")
    remedy = "call stationary() for the share of its time that it spends in each"
    if len(classes) > 1:
        remedy = (
            f"the chain has {len(classes):,} sets of states that it never leaves, so "
            "fit each set alone and call stationary()"
        )
    return ObstatError(
        "absorption() needs a state that is left for good, but no path seen leads to "
        f"an end from {naming.some_states(log, np.sort(np.concatenate(classes)))}; "
        f"{remedy}"
    )
