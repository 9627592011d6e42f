"""Where a chain settles: its stationary distribution, or the states that absorb it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import linalg

from obstat.chains import naming
from obstat.chains.model.bellman import MOST_DENSE, TIE, Models
from obstat.chains.model.graph import Graph
from obstat.chains.model.reach import closed_classes, freed
from obstat.chains.model.valuation import check_ends
from obstat.chains.reading.transitions import TransitionLog
from obstat.chains.uncertainty.delta import DeltaFunctions
from obstat.chains.uncertainty.lazy_estimates import LazyEstimates, StoredReplicates
from obstat.chains.uncertainty.resamples import Resamples
from obstat.errors import ObstatError
from obstat.native import Floats


class LongRun(ABC):
    """Parameters of the chain under a ``policy``; None is the log's own.

    Only the edges that are ``kept`` count.
    """

    model: Models
    sampled = 0

    def __init__(self, graph: Graph, policy: Floats | None, kept: np.ndarray) -> None:
        self.given = policy
        self.kept = kept
        self._none = np.zeros(graph.shape)
        counts = (graph.counts * kept)[None]
        allowed = np.ones(graph.shape, bool)
        self.model = Models.of(graph, 1, allowed, counts, self._none, None)

    def policy(self, models: Models) -> Floats:
        """Return each action's probability in each state."""
        return models.behaviour() if self.given is None else self.given

    @abstractmethod
    def values(self, models: Models, start: Floats | None = None) -> Floats:
        """Return a row of the parameters for each model."""

    @abstractmethod
    def slopes(self, weights: Any) -> tuple[Floats, Floats]:
        """Return what `DeltaFunctions` takes."""

    def estimated(self, resamples: Resamples | None) -> LazyEstimates:
        """Solve every resample, or apply the delta method if there are none."""
        model = self.model
        estimate = self.values(self.model)[0]
        if resamples is None:
            own = self.policy(model).reshape(model.graph.shape)
            return DeltaFunctions(estimate, model, own, self.given is None, self.slopes)

        def run(numbers: range) -> Floats:
            counts = resamples.counts(numbers) * self.kept
            models = model.resampled(counts, self._none, None, resamples.stay)
            models = freed(models, model, self.policy(models))
            return self.values(
                models, resamples.starts(numbers) if self.sampled else None
            )

        states, actions = model.graph.shape
        sizes = [len(model.graph), states * actions, states**2 * (states <= MOST_DENSE)]
        sizes += [states * int(model.ends.sum()), len(resamples.log.first_states)]
        values = np.empty((resamples.count, len(estimate)))
        for rows, part in resamples.each(run, resamples.per_task(max(sizes))):
            tied = np.abs(part - estimate) <= TIE * np.abs(estimate)
            values[rows] = np.where(tied, estimate, part)
        return StoredReplicates(estimate, values)

    def relied_on(self) -> np.ndarray:
        """Tell which pairs the parameters depend on."""
        return self._passed()[:, None] & (self.policy(self.model) > 0).reshape(
            self._none.shape
        )

    @abstractmethod
    def _passed(self) -> np.ndarray:
        """Tell which states the chain may pass through."""

    def _factor(self) -> Any:
        return linalg.splu(self.model.system(self.policy(self.model)).tocsc())


class Stationary(LongRun):
    """The share of its time that the chain spends in each state.

    That is the expected visits between two returns to one state, over their sum. Steps
    into states from which none was seen are left out: those are ``dead_ends``.
    """

    def __init__(self, log: TransitionLog, graph: Graph, policy: Floats | None) -> None:
        if graph.terminal[graph.target].any():
            raise ObstatError(
                "episodes end in a terminal state, where all of the long run is spent; "
                "call absorption() for where they end and when"
            )
        kept = np.ones(len(graph), bool)
        while not (live := np.bincount(graph.state, kept, len(graph.terminal)) > 0)[
            graph.target[kept]
        ].all():
            kept &= live[graph.target]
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
            raise ObstatError(
                f"the chain has {len(classes):,} sets of states that it never leaves, "
                f"such as {' and '.join(sets)}, so the long run depends on the start; "
                "fit each set alone, or call absorption()"
            )
        (self.recurrent,) = classes
        visits = self.model.visits[0].sum(axis=1)
        self._home = self.recurrent[np.argmax(visits[self.recurrent])]
        # States outside the recurrent set have no share, and may have no way home.
        ends = ~self._passed()
        ends[self._home] = True
        self.model = replace(self.model, ends=ends)
        self._count = len(log.states)

    def values(self, models: Models, start: Floats | None = None) -> Floats:
        """Return the distribution under each model."""
        graph = models.graph
        policy = self.policy(models)
        edges = graph.edges(range(self._home, self._home + 1))
        first = np.zeros(models.visits.shape[:2])
        np.add.at(first.T, graph.target[edges], models.moves(policy)[:, edges].T)
        visits = np.zeros(first.shape)
        found = models.solved(policy, first[..., None], transposed=True)[..., 0]
        visits[:, self.recurrent] = np.maximum(found[:, self.recurrent], 0)
        visits[:, self._home] = 1
        return (visits / visits.sum(axis=1, keepdims=True))[:, : self._count]

    def _passed(self) -> np.ndarray:
        return np.isin(np.arange(len(self.model.ends)), self.recurrent)

    def slopes(self, weights: Any) -> tuple[Floats, Floats]:
        """Solve Poisson's equation for each combination of the shares."""
        graph = self.model.graph
        shares = self.values(self.model)[0]
        excess = np.zeros((len(graph.terminal), weights.shape[0]))
        excess[: self._count] = weights.toarray().T - weights @ shares
        ahead = self._factor().solve(excess * ~self.model.ends[:, None])
        return shares[graph.state] * ahead[graph.target].T, np.zeros(
            (excess.shape[1], 0)
        )


class Absorption(LongRun):
    """From each other state, or from a ``start``: where the chain ends, and when.

    A state that no step was seen to leave is an end, as a terminal one is.
    """

    def __init__(
        self,
        log: TransitionLog,
        graph: Graph,
        policy: Floats | None,
        start: Floats | str | None,
    ) -> None:
        super().__init__(graph, policy, np.ones(len(graph), bool))
        ends = graph.terminal | graph.absorbing
        self.model = replace(self.model, ends=ends)
        check_ends(log, self.model, self.policy(self.model), ("absorption()", ""))
        self.sampled = log.n_episodes if isinstance(start, str) else 0
        self.start = log.first_shares() if isinstance(start, str) else start
        reached = np.isin(np.arange(len(ends)), graph.target)
        reached |= (
            graph.terminal if self.start is None else graph.terminal | (self.start > 0)
        )
        self.targets = np.flatnonzero(ends & reached)
        self.sources = np.flatnonzero(~ends)
        if not len(self.sources):
            raise ObstatError("no step leaves any state, so there is no path to follow")

    def values(self, models: Models, start: Floats | None = None) -> Floats:
        """Return each source's probability of each target, and then its steps."""
        found = self._solutions(models)
        start = self.start if start is None else start
        if start is not None:
            return np.asarray((found * start[..., None]).sum(axis=1))
        return found[:, self.sources].reshape(len(found), -1)

    def slopes(self, weights: Any) -> tuple[Floats, Floats]:
        """Weigh what lies ahead of each edge by the expected visits to its state."""
        graph = self.model.graph
        (ahead,) = self._solutions(self.model)
        factor = self._factor()
        count = weights.shape[0]
        width = ahead.shape[1]
        slopes = np.zeros((count, len(graph)))
        at_start = np.zeros((count, len(ahead)))
        for k in np.unique(weights.indices % width).tolist():
            own = weights[:, k::width].toarray()
            first = np.zeros(at_start.shape)
            if self.start is None:
                first[:, self.sources] = own
            else:
                first = own * self.start
                at_start += (
                    own * np.sqrt(self.start) * (ahead[:, k] - self.start @ ahead[:, k])
                )
            visits = factor.solve(first.T, "T").T * ~self.model.ends
            slopes += visits[:, graph.state] * ahead[graph.target, k]
        return slopes, at_start * (self.sampled and self.sampled**-0.5)

    def _passed(self) -> np.ndarray:
        if self.start is None:
            return ~self.model.ends
        first = self.start[None, :, None]
        visits = self.model.solved(self.policy(self.model), first, True)[0, :, 0]
        return np.asarray(~self.model.ends & (visits > 1e-9 * visits.sum()))

    def _solutions(self, models: Models) -> Floats:
        right = np.zeros((*models.visits.shape[:2], len(self.targets) + 1))
        right[:, self.targets, np.arange(len(self.targets))] = 1
        right[:, self.sources, -1] = 1
        found = models.solved(self.policy(models), right)
        # So that a certain or an impossible end has no noise from rounding.
        shares = found[..., :-1]
        shares[shares < 1e-13] = 0
        shares[shares > 1 - 1e-13] = 1
        return found
