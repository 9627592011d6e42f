"""The values of policies, on the log and on each resample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from obstat.chains import naming
from obstat.chains.model.bellman import (
    MOST_DENSE_STATES,
    TIE_TOLERANCE,
    TabularModels,
    solve_sparse,
)
from obstat.chains.model.graph import Graph
from obstat.chains.model.missed_pairs import BoundedStay, staying_weights
from obstat.chains.model.reach import closed_classes, trapped, without_traps
from obstat.chains.reading.decisions import BEHAVIOUR, OPTIMAL, Reward
from obstat.chains.reading.transitions import TransitionLog
from obstat.chains.uncertainty.delta import DeltaValues, EvaluatedPolicy
from obstat.chains.uncertainty.lazy_estimates import LazyEstimates, StoredReplicates
from obstat.chains.uncertainty.resamples import Resamples
from obstat.errors import ObstatError
from obstat.functionals.reductions.base import binary_unit
from obstat.native import Floats, Ints

_UNDISCOUNTED = "`discount`=1", ", or pass a discount under 1"


@dataclass(frozen=True, eq=False)
class OptimalActions:
    """Each state's two best actions, their gap in Q, and how often the best is best."""

    best: Ints
    second: Ints
    gap: Floats
    agreement: Floats


def check_ends(
    log: TransitionLog,
    model: TabularModels,
    policy: Floats | None,
    words: tuple[str, str],
) -> None:
    """Refuse a chain that may never be absorbed; the ``words`` name the request."""
    if (trapped_states := np.flatnonzero(trapped(model, policy)[0])).size:
        who = "some policy never reaches" if policy is None else "no path seen leads to"
        raise ObstatError(
            f"{words[0]} needs every path to end, but {who} an end from "
            f"{naming.some_states(log, trapped_states)}; name the states that end a "
            f"path in `terminal`{words[1]}"
        )


class Valuation:
    """One policy's values, or the first's less the second's.

    The parameters are V or Q of the labelled states, or the mean of V at the ``start``.
    """

    def __init__(
        self,
        log: TransitionLog,
        graph: Graph,
        edge: Ints,
        policies: Sequence[Floats | str],
        reward: Reward,
        discount: float,
        kind: str,
        start: Floats | str | None,
    ) -> None:
        self.log = log
        self.graph = graph
        self.edge = edge
        self.policies = policies
        self.kind = kind
        self.start = start
        # The number of episodes, if their first states are a sample.
        self.n_sampled_starts = log.n_episodes if isinstance(start, str) else 0
        if isinstance(start, str):
            self.start = log.first_shares()
        # In units of the largest reward, so that squares stay in range.
        by_step = np.zeros(1) if reward.by_step is None else reward.by_step
        self.unit = (
            max(
                binary_unit(part) if part.any() else 0
                for part in (reward.by_pair, by_step)
            )
            or 1.0
        )
        if not np.isfinite(8 * self.unit / max(1 - discount, 1e-9)):
            raise ObstatError("the values would overflow a float; rescale `reward`")
        self.known_rewards = reward.by_pair / self.unit
        self.by_step = None if reward.by_step is None else by_step / self.unit
        # An action with no reward on record cannot be recommended, unless none has one.
        allowed = (graph.visits > 0) | (reward.by_step is None and discount < 1)
        allowed |= ~allowed.any(axis=1, keepdims=True)
        totals: Any = None
        if self.by_step is not None:
            totals = np.bincount(edge, self.by_step * log.step_counts)[None]
        self.model = TabularModels.of(
            graph, discount, allowed, graph.counts[None], self.known_rewards, totals
        )
        if discount == 1:
            # Nothing more is earned in a closed class that has no rewards.
            earning = self.model.rewards[0].any(axis=1)
            idle = graph.absorbing & ~earning
            for states in closed_classes(self.model, np.ones(graph.shape)):
                idle[states] = not earning[states].any()
            self.model = replace(self.model, ends=graph.terminal | idle)
            for requested in policies:
                check_ends(
                    log, self.model, self._policy(self.model, requested), _UNDISCOUNTED
                )
        self.best = np.where(allowed, self.model.rewards[0], -np.inf).argmax(axis=1)
        self.optimal = any(isinstance(p, str) and p == OPTIMAL for p in policies)
        if self.optimal:
            self.best = self.model.policy_iteration(self.best)[0][0]
        self.evaluated = []
        for requested in policies:
            policy, v = self._evaluate(self.model, requested)
            estimated = isinstance(requested, str) and requested == BEHAVIOUR
            self.evaluated.append(
                EvaluatedPolicy(
                    policy.reshape(graph.shape),
                    v[0],
                    self.model.action_values(v)[0],
                    estimated,
                )
            )
        self.rounding = TIE_TOLERANCE * max(
            np.abs(each.q).max() for each in self.evaluated
        )
        estimate = self._parameters(
            [(each.v[None], each.q[None]) for each in self.evaluated], self.start
        )[0]
        self.estimate = estimate * (np.abs(estimate) > 1e-3 * self.rounding)

    @staticmethod
    def _policy(models: TabularModels, requested: Floats | str) -> Floats | None:
        """Return each action's probability, or None for the optimum."""
        if not isinstance(requested, str):
            return requested
        return None if requested == OPTIMAL else models.behaviour_policy()

    def _evaluate(
        self, models: TabularModels, requested: Floats | str
    ) -> tuple[Floats, Floats]:
        if models.discount == 1 and models is not self.model:
            models = without_traps(models, self.model, self._policy(models, requested))
        if (policy := self._policy(models, requested)) is None:
            choices, v = models.policy_iteration(self.best)
            return models.deterministic_policy(choices), v
        return policy, models.state_values(policy)

    def _solved(
        self, models: TabularModels, staying: Floats | None
    ) -> list[tuple[Floats, Any]]:
        """Return each policy's V on some resamples, and its Q if that is needed.

        ``staying`` weighs the missed pairs that stay put within a bound.
        """
        if staying is None:
            needs_q = self.kind == "q" or self.optimal
            values = (self._evaluate(models, policy)[1] for policy in self.policies)
            return [(v, models.action_values(v) if needs_q else None) for v in values]
        rule = BoundedStay(self.model, models, staying)
        return [
            rule.solved(
                partial(self._evaluate, requested=requested),
                each.v,
                each.q,
                each.estimated,
            )
            for requested, each in zip(self.policies, self.evaluated, strict=True)
        ]

    def _parameters(self, solved: list[tuple[Floats, Any]], start: Any) -> Floats:
        values = [q if self.kind == "q" else v for v, q in solved]
        out = values[0] - values[1] if len(values) > 1 else values[0]
        if start is not None:
            return np.asarray((out * start).sum(axis=1, keepdims=True))
        return out[:, : len(self.log.states)].reshape(len(out), -1)

    def resampled(
        self, resamples: Resamples
    ) -> tuple[LazyEstimates, OptimalActions | None]:
        """Solve every resample."""
        graph = self.graph
        model = self.model
        totals = None if self.by_step is None else resamples.totals(self.by_step)
        # With no discount, a pair that stayed put would never reach an end.
        bounded = resamples.unvisited is None and model.discount < 1
        staying = staying_weights(graph) if bounded else None

        def run(numbers: range) -> tuple[Floats, Any]:
            counts = resamples.counts(numbers)
            sums = None if totals is None else totals(numbers, counts)
            models = model.resampled(counts, self.known_rewards, sums, resamples.stay)
            solved = self._solved(models, staying)
            start = resamples.starts(numbers) if self.n_sampled_starts else self.start
            agree = 0
            if self.optimal:
                v, q = solved[self._optimum]
                agree = (models.advantages(v, self.best, q)[1] == 0).sum(axis=0)
            return self._parameters(solved, start), agree

        states, actions = graph.shape
        entries = max(
            len(graph), states * actions, states**2 * (states <= MOST_DENSE_STATES)
        )
        entries = max(entries, len(self.log.first_states) * bool(self.n_sampled_starts))
        values = np.empty((resamples.count, len(self.estimate)))
        agreed = np.zeros(states)
        for rows, (part, agree) in resamples.each(run, resamples.per_task(entries)):
            tied = np.abs(part - self.estimate) <= self.rounding
            values[rows] = np.where(tied, self.estimate, part) * self.unit
            agreed += agree
        choices = self._choices(agreed / resamples.count) if self.optimal else None
        return StoredReplicates(self.estimate * self.unit, values), choices

    def selection(self) -> Any:
        """Return the sparse matrix that maps V, or Q, to the parameters."""
        if self.start is not None:
            return sparse.csr_array(np.atleast_2d(self.start))
        states, actions = self.graph.shape
        width = states * (actions if self.kind == "q" else 1)
        return sparse.eye_array(len(self.estimate), width, format="csr")

    def linearised(self) -> tuple[LazyEstimates, OptimalActions | None]:
        """Apply the delta method; the optimal actions are taken as known."""
        states, actions = self.graph.shape
        source = self._delta_method(
            self.estimate * self.unit,
            self.evaluated,
            self.selection(),
            self.n_sampled_starts,
        )
        if not self.optimal:
            return source, None
        choices = self._choices(np.ones(states))
        if actions > 1:
            pick = sparse.eye_array(states * actions, format="csr")
            pairs = actions * np.arange(states)
            gaps = pick[pairs + choices.best] - pick[pairs + choices.second]
            errors = self._delta_method(
                choices.gap, [self.evaluated[self._optimum]], gaps, 0
            ).errors
            unsure = (errors > 0) & np.isfinite(choices.gap)
            choices.agreement[unsure] = special.ndtr(
                choices.gap[unsure] / errors[unsure]
            )
        return source, choices

    def _delta_method(
        self,
        centre: Floats,
        evaluated: list[EvaluatedPolicy],
        selection: Any,
        n_sampled_starts: int,
    ) -> LazyEstimates:
        rewards = 0.0 if self.by_step is None else self.by_step
        steps = self.edge, rewards, self.log.step_counts
        return DeltaValues(
            centre, self.unit, self.model, evaluated, selection, steps, n_sampled_starts
        )

    @property
    def _optimum(self) -> int:
        return [p if isinstance(p, str) else "" for p in self.policies].index(OPTIMAL)

    def _choices(self, agreement: Floats) -> OptimalActions:
        q = self.evaluated[self._optimum].q
        states = np.arange(len(self.best))
        rivals = np.where(self.model.allowed, q, -np.inf)
        rivals[states, self.best] = -np.inf
        gap = q[states, self.best] - rivals.max(axis=1)
        return OptimalActions(
            self.best,
            rivals.argmax(axis=1),
            gap * (gap > self.rounding) * self.unit,
            agreement,
        )

    def relied_on(self) -> np.ndarray:
        """Tell which pairs the parameters depend on."""
        graph = self.graph
        out = np.full(self.graph.shape, self.kind == "q")
        for requested, each in zip(self.policies, self.evaluated, strict=True):
            reached = np.ones(len(graph.terminal), bool)
            if isinstance(requested, str) and requested == OPTIMAL:
                out |= self.model.allowed
            elif self.start is not None:
                system = self.model.bellman_matrix(each.policy).T.tocsr()
                occupancy = solve_sparse(system, np.atleast_2d(self.start))[0]
                reached = occupancy > 1e-9 * occupancy.sum()
            out |= reached[:, None] & (each.policy > 0)
        return out & ~graph.terminal[:, None]
