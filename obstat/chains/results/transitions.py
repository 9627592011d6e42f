"""What ``obstat.markov`` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.chains import naming, review
from obstat.chains.model.valuation import Valuation
from obstat.chains.reading import decisions
from obstat.chains.results.base import ChainResult
from obstat.chains.results.values import ValueResult
from obstat.chains.uncertainty.resamples import Resamples
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import ByState
from obstat.inference.order_statistics import resample_count
from obstat.inference.spec import IntervalSpec
from obstat.native import Ints
from obstat.report import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The delta method factorises a matrix of states, which may fill in.
MOST_CLT_STATES = 5_000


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
        graph, log = self._graph, self._log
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
            state; those left out are 0.
        discount : float
            In [0, 1): a reward k steps ahead counts ``discount ** k``.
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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the first 40 probabilities with their intervals, and the visits.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw the probabilities alone.

        Returns
        -------
        matplotlib.axes.Axes
            The probabilities' panel.
        """
        from obstat.chains.plot import plot_probabilities

        tidy = self._tidy_of(self._shown, None)
        return plot_probabilities(tidy, len(self._names), self.visits, self.alpha, ax)

    def _valued(
        self,
        policies: dict[str, Any],
        reward: Any,
        discount: Any,
        kind: Any,
        start: Any,
    ) -> ValueResult:
        log, notes = self._log, Notes()
        if options.choice("kind", kind, ("v", "q")) == "q" and (
            start is not None or not log.names[1]
        ):
            raise ObstatError(
                "kind='q' gives a value for each state and action, so it needs actions "
                "and takes no `start`; pass kind='v'"
            )
        discount, start = options.discount(discount), decisions.start(start, log)
        names = ("V(start)",) if start is not None else naming.value_names(log, kind)
        if self._resamples is not None:
            resample_count(self._resamples.count, len(names), "values")
        elif len(log.states) > MOST_CLT_STATES:
            raise ObstatError(
                f"under method='clt' values are limited to {MOST_CLT_STATES:,} states, "
                f"and the log has {len(log.states):,}; fit again with method='model'"
            )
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
        review.review_length(len(names), notes)
        notes.issue()
        return ValueResult(
            nobs=self.nobs,
            method=self.method,
            notes=(*self._inherited, *notes.lines),
            interval=self.interval,
            n_resamples=self.n_resamples,
            seed=self.seed,
            kind=kind,
            discount=discount,
            _names=names,
            _spread=source,
            _confidence=source.confidence(self.interval),
            _spec=IntervalSpec(self.alpha, self.alternative),
            _log=log,
            _graph=self._graph,
            _subject=naming.subject(log, policies),
            _policy=valuation.solved[0].policy,
            _choices=choices,
            _at_start=start is not None,
        )

    def _title(self) -> str:
        return "Transition probabilities"

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        # A test of zero says nothing about a transition that was seen.
        graph, head = self._graph, self._head(alpha)
        rows = numbers.table_rows(self._tidy_of(self._shown, alpha))
        visits = graph.on_edges(graph.visits)
        for place, row in enumerate(rows):
            row[3:5] = f"{graph.counts[place]:,}", f"{visits[place]:,.0f}"
        return [[[*head[:3], "count", "of", *head[5:]], *rows]]
