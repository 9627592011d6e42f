"""What ``obstat.markov`` returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.chains import naming, review
from obstat.chains.model import influence
from obstat.chains.model.long_run import Absorption, LongRun, Stationary
from obstat.chains.model.valuation import Valuation
from obstat.chains.reading import decisions
from obstat.chains.results.base import ChainResult
from obstat.chains.results.long_run import AbsorptionResult, StationaryDistribution
from obstat.chains.results.values import ValueResult
from obstat.chains.uncertainty.dispersion import (
    CheckedSteps,
    Excess,
    StepInfluence,
    comparable,
)
from obstat.chains.uncertainty.lazy_estimates import LazyEstimates
from obstat.chains.uncertainty.resamples import Resamples
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import ByState
from obstat.inference.order_statistics import resample_count
from obstat.inference.spec import IntervalSpec
from obstat.native import Floats, Ints
from obstat.report import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The delta method factorises a matrix of states, which may fill in.
MOST_CLT_STATES = 5_000
MOST_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarkovResult(ChainResult):
    """The probability of each transition that was seen; `obstat.markov` makes one.

    Examples
    --------
    >>> import obstat
    >>> fit = obstat.markov("~ sky", {"sky": list("sssrrsssrs" * 20)}, rng=0)
    >>> fit.params.round(2).to_dict()
    {'P(r | r)': 0.33, 'P(s | r)': 0.67, 'P(r | s)': 0.29, 'P(s | s)': 0.71}
    """

    _edge: Ints
    _resamples: Resamples | None
    _inherited: tuple[str, ...]
    # The probability in which the episodes most clearly differ, if any.
    _unlike: Excess | None

    @property
    def behaviour(self) -> pd.DataFrame:
        """The share of each state's steps that took each action; NaN if it has none."""
        visits = self.visits
        return visits.div(visits.sum(axis=1), axis=0)

    def transitions(self, alpha: float | None = None) -> pd.DataFrame:
        """Return each transition's labels, ``count``, ``visits`` and interval.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        graph = self._graph
        log = self._log
        states = pd.Index(naming.state_labels(log), tupleize_cols=False)
        labels = {"state": self.states[graph.state], "next_state": states[graph.target]}
        counts = {
            "count": graph.counts,
            "visits": graph.on_edges(graph.visits).astype(np.int64),
        }
        out = pd.DataFrame(labels | counts)
        if log.names[1]:
            out.insert(1, "action", self.actions[graph.action])
        limits = self.conf_int(alpha).to_numpy()
        return out.assign(
            estimate=self._spread.centre,
            std_error=self._spread.errors,
            conf_low=limits[:, 0],
            conf_high=limits[:, 1],
        )

    @explaining_keywords
    def value(
        self,
        policy: ByState = "behaviour",
        *,
        reward: ByState,
        discount: float,
        kind: str = "v",
        start: ByState | None = None,
    ) -> ValueResult:
        """Estimate the expected discounted reward of a policy, with intervals.

        Parameters
        ----------
        policy : str, DataFrame, dict, Series or array
            "behaviour" (the log's own), "optimal", "uniform", or an action to take
            everywhere. Otherwise an action for each state, or the probability of each
            action in each state.
        reward : str, DataFrame, dict, Series or array
            A column of the log, whose noise then counts in the intervals. Or known
            rewards by state, by state and action, or by state, action and next
            state; those left out are 0. A terminal state's is paid on arrival.
        discount : float
            In [0, 1]: a reward k steps ahead counts ``discount ** k``. It may be 1 if
            every path ends.
        kind : {"v", "q"}
            The value of each state, or of each first action in each state.
        start : label, dict, Series, array or "observed", optional
            Give one value, for this first state or these probabilities of each.
            "observed" takes the episodes' first states as a sample.

        Returns
        -------
        ValueResult
            Print it, or use ``params``, ``conf_int()``, ``policy``, ``plot()``.
        """
        return self._valued({"policy": policy}, reward, discount, kind, start)

    def difference(
        self,
        policy: ByState,
        baseline: ByState = "behaviour",
        *,
        reward: ByState,
        discount: float,
        kind: str = "v",
        start: ByState | None = None,
    ) -> ValueResult:
        """Estimate the value of ``policy`` less that of ``baseline``.

        Both are solved on the same resamples, so the noise that they share cancels.
        The arguments are those of `value`.
        """
        policies = {"policy": policy, "baseline": baseline}
        return self._valued(policies, reward, discount, kind, start)

    @explaining_keywords
    def optimal_policy(self, *, reward: ByState, discount: float) -> pd.DataFrame:
        """Return the best ``action`` in each state, and the resamples' ``agreement``.

        It is ``value("optimal", ...).choices``, and serves as a ``policy``.
        """
        return self.value("optimal", reward=reward, discount=discount).choices

    def stationary(self, policy: ByState = "behaviour") -> StationaryDistribution:
        """Estimate the share of its time that the chain spends in each state.

        Parameters
        ----------
        policy : str, DataFrame, dict, Series or array
            As for `value`, but not "optimal"; pass what `optimal_policy` returns.

        Returns
        -------
        StationaryDistribution
            A result with a parameter for each state.
        """
        log = self._log
        notes = Notes()
        found = Stationary(log, self._graph, self._given(policy))
        review.review_stationary(log, found, notes)
        names = tuple(map(str, log.states.places))
        fields = self._long_run(found, names, "Stationary distribution", policy, notes)
        return StationaryDistribution(**fields, _spec=self._spec)

    def absorption(
        self, policy: ByState = "behaviour", *, start: ByState | None = None
    ) -> AbsorptionResult:
        """Estimate where the chain ends, and the expected steps until it does.

        The ends are the ``terminal`` states, and any that no step was seen to leave.
        A set of states that is never left, such as a cycle, is one end: ``{a, b}``.

        Parameters
        ----------
        policy : str, DataFrame, dict, Series or array
            As for `stationary`.
        start : label, dict, Series, array or "observed", optional
            As for `value`. By default every state that is no end is a start.

        Returns
        -------
        AbsorptionResult
            With the parameters ``P(end | state)`` and ``steps(state)``, which
            ``probabilities`` and ``steps`` lay out by state.
        """
        log = self._log
        notes = Notes()
        first = decisions.start(start, log)
        found = Absorption(log, self._graph, self._given(policy), first)
        review.review_absorption(log, found, notes)
        labels = pd.Index(
            naming.state_labels(log), name=log.names[0], tupleize_cols=False
        )
        sources = labels[found.sources] if start is None else pd.Index(["start"])
        targets = pd.Index(
            naming.end_labels(log, found.targets), name="end", tupleize_cols=False
        )
        resample_count(
            self.n_resamples or 1, len(labels) * (len(targets) + 1), "values"
        )
        names = tuple(
            name
            for state in sources
            for name in (*(f"P({end} | {state})" for end in targets), f"steps({state})")
        )
        return AbsorptionResult(
            **self._long_run(found, names, "Absorption", policy, notes),
            _spec=replace(self._spec, bounds=(0, np.inf)),
            _sources=sources,
            _targets=targets,
        )

    def transition_matrix(self) -> pd.DataFrame:
        """Return the probabilities with a row for each state and a column for the next.

        With actions, the rows are indexed by action and state, so ``.loc[action]`` is
        square. A terminal state, or one with no step seen, stays where it is.
        """
        graph = self._graph
        log = self._log
        states, actions = graph.shape
        if actions * states**2 > MOST_ENTRIES:
            raise ObstatError(
                f"the matrix would have {actions * states**2:,} entries and the limit "
                f"is {MOST_ENTRIES:,}; use transitions(), which lists those that were "
                "seen"
            )
        out = np.zeros((actions, states, states))
        out[graph.action, graph.state, graph.target] = self._spread.centre
        state, action = np.nonzero(graph.visits == 0)
        out[action, state, state] = 1
        labels = pd.Index(
            naming.state_labels(log), name=log.names[0], tupleize_cols=False
        )
        rows = (
            pd.MultiIndex.from_product([self.actions, labels])
            if log.names[1]
            else labels
        )
        return pd.DataFrame(out.reshape(-1, states), rows, labels.rename(log.names[2]))

    def plot(self, ax: Axes | None = None, *, kind: str = "auto") -> Axes:
        """Draw the probabilities with their intervals, or as a heat map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw the probabilities alone. A heat map there mixes the actions
            as the log did; by default each action has a panel.
        kind : {"auto", "intervals", "matrix"}
            "intervals" shows the first 40 transitions, above the visits. "auto" draws
            the matrix if there are more.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel.
        """
        from obstat.chains import plot

        if options.choice("kind", kind, ("auto", "intervals", "matrix")) == "auto":
            kind = "intervals" if len(self._shown) == len(self._names) else "matrix"
        if kind == "matrix":
            return plot.plot_matrix(self._log, self._graph, ax)
        tidy = self._tidy_of(self._shown, None)
        return plot.plot_probabilities(
            tidy, len(self._names), self.visits, self.alpha, ax
        )

    def _given(self, policy: Any) -> Floats | None:
        """Return each action's probability, or None for the log's own policy."""
        read = decisions.policy("policy", policy, self._log)
        if isinstance(read, str) and read == decisions.OPTIMAL:
            raise ObstatError(
                "`policy`='optimal' needs rewards; pass what optimal_policy() returns"
            )
        return None if isinstance(read, str) else read

    def _long_run(
        self,
        found: LongRun,
        names: tuple[str, ...],
        title: str,
        policy: Any,
        notes: Notes,
    ) -> dict[str, Any]:
        if self._log.names[1]:
            title += f" under {naming.policy_names(self._log, {'policy': policy})[0]}"
        self._check_size(names)
        source = found.estimated(self._resamples)
        review.review_pairs(self._log, self._graph, found.relied_on(), "", notes)
        influences = partial(influence.on_long_run, found, source.centre)
        # The share of its time that the log spent in a state needs no model.
        plain = found.requested is None and (
            isinstance(found, Stationary) or self._is_mean(found.n_sampled_starts)
        )
        self._review_episodes(influences, names, plain, notes)
        return self._fields(names, source, title, notes)

    def _is_mean(self, n_sampled_starts: int) -> bool:
        """Tell whether a total under the log's policy is the episodes' mean total."""
        log = self._log
        lasts = log.target[log.runs[1:] - 1]
        return bool(n_sampled_starts and self._graph.absorbing[lasts].all())

    def _review_episodes(
        self,
        influences: Callable[[CheckedSteps], Iterable[StepInfluence]],
        names: tuple[str, ...],
        plain: bool,
        notes: Notes,
    ) -> None:
        """Warn of unlike episodes; pooling them leaves a ``plain`` mean unbiased."""
        log = self._log
        if self.method != "episodic" and comparable(log):
            steps = CheckedSteps(log, self._graph, self._edge)
            review.review_dispersion(log, steps.excess(influences(steps)), names, notes)
        # The fit has warned on less. A bias from pooling needs a large difference.
        if self._unlike is not None and self._unlike.strong and not plain:
            review.review_pooling(self._names[self._unlike.place], notes)

    def _check_size(self, names: tuple[str, ...]) -> None:
        states = len(self._log.states)
        if self._resamples is not None:
            resample_count(self._resamples.count, len(names), "values")
        elif states > MOST_CLT_STATES:
            raise ObstatError(
                f"under method='clt' values are limited to {MOST_CLT_STATES:,} states, "
                f"and the log has {states:,}; fit again with method='model'"
            )

    def _fields(
        self, names: tuple[str, ...], source: LazyEstimates, title: str, notes: Notes
    ) -> dict[str, Any]:
        """Issue the warnings, and return what every result that follows has."""
        review.review_length(len(names), notes)
        notes.issue()
        shared = ("nobs", "method", "interval", "n_resamples", "seed", "_log", "_graph")
        return {name: getattr(self, name) for name in shared} | {
            "notes": (*self._inherited, *notes.lines),
            "_names": names,
            "_spread": source,
            "_confidence": source.confidence(self.interval),
            "_subject": title,
        }

    def _valued(
        self,
        policies: dict[str, Any],
        reward: Any,
        discount: Any,
        kind: Any,
        start: Any,
    ) -> ValueResult:
        log = self._log
        notes = Notes()
        if options.choice("kind", kind, ("v", "q")) == "q" and (
            start is not None or not log.names[1]
        ):
            raise ObstatError(
                "kind='q' gives a value for each state and action, so it needs actions "
                "and takes no `start`; pass kind='v'"
            )
        discount = options.discount(discount)
        start = decisions.start(start, log)
        names = ("V(start)",) if start is not None else naming.value_names(log, kind)
        self._check_size(names)
        read = [decisions.policy(name, given, log) for name, given in policies.items()]
        rewards = decisions.reward(reward, log, notes)
        valuation = Valuation(
            log, self._graph, self._edge, read, rewards, discount, kind, start
        )
        if self._resamples is None:
            source, choices = valuation.linearised()
        else:
            source, choices = valuation.resampled(self._resamples)
        review.review_values(valuation, choices, notes)
        plain = discount == 0 or (
            discount == 1
            and all(each.estimated for each in valuation.evaluated)
            and self._is_mean(valuation.n_sampled_starts)
        )
        influences = partial(influence.on_values, valuation)
        self._review_episodes(influences, names, plain, notes)
        return ValueResult(
            **self._fields(
                names, source, naming.subject(log, policies, discount), notes
            ),
            kind=kind,
            discount=discount,
            _spec=IntervalSpec(self.alpha, self.alternative),
            _policy=valuation.evaluated[0].policy,
            _choices=choices,
            _at_start=start is not None,
        )

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        # A test of zero says nothing about a transition that was seen.
        graph = self._graph
        head = self._head(alpha)
        rows = numbers.table_rows(self._tidy_of(self._shown, alpha))
        visits = graph.on_edges(graph.visits)
        for place, row in enumerate(rows):
            row[3:5] = f"{graph.counts[place]:,}", f"{visits[place]:,.0f}"
        return [[[*head[:3], "count", "of", *head[5:]], *rows]]
