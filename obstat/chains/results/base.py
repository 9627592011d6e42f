"""What the transition probabilities and the values of a chain both have."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.chains.model.graph import Graph
from obstat.chains.reading.transitions import TransitionLog
from obstat.chains.uncertainty.lazy_estimates import LazyEstimates, Resampled
from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.types import Hypothesis
from obstat.inference.order_statistics import resample_count
from obstat.native import Ints
from obstat.report import numbers
from obstat.report.result import Result
from obstat.report.wald import WaldTest

INTERVALS = ("percentile", "basic")
MOST_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainResult(Result):
    """Estimates from a log of steps; ``nobs`` counts the steps.

    Attributes
    ----------
    interval : str
        "percentile" or "basic"; "normal" under "clt".
    n_resamples, seed : int or None
        The resamples drawn, and the ``rng`` that repeats them.
    """

    interval: str
    n_resamples: int | None
    seed: int | None
    _spread: LazyEstimates
    _log: TransitionLog
    _graph: Graph
    _subject: str

    @property
    def cov_type(self) -> str:
        """How the intervals were made: "bootstrap", or by the "delta" method."""
        return "bootstrap" if isinstance(self._spread, Resampled) else "delta"

    @property
    def states(self) -> pd.Index:
        """The states, in the order that arrays follow."""
        return self._log.states.index(self._log.names[0])

    @property
    def actions(self) -> pd.Index:
        """The actions, in the order that arrays follow; empty if there are none."""
        name = self._log.names[1]
        return self._log.actions.index(name)[: None if name else 0]

    @property
    def n_episodes(self) -> int:
        """The number of episodes."""
        return self._log.n_episodes

    @property
    def visits(self) -> pd.DataFrame:
        """The steps taken from each state, with a column for each action."""
        return self._by_pair(self._graph.visits.astype(np.int64), "visits")

    @property
    def replicates(self) -> pd.DataFrame:
        """The estimates on each resample, with a column for each parameter."""
        source = self._resampled("`replicates`")
        resample_count(source.count, len(self._names))
        values = source.columns(np.arange(len(self._names)))
        return pd.DataFrame(values, columns=list(self._names), copy=False)

    def conf_int(
        self,
        alpha: float | None = None,
        *,
        interval: str | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Return the intervals, with lower limits in column 0 and upper in column 1.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        interval : {"percentile", "basic"}, optional
            Another kind than the fit's own.
        simultaneous : bool
            Widen the intervals so that all hold at once with that confidence.
        """
        chosen = self._confidence
        if interval is not None and interval != self.interval:
            name = options.choice("interval", interval, INTERVALS)
            chosen = self._resampled(f"interval={name!r}").confidence(name)
        return self._interval(chosen, alpha, simultaneous)

    def wald_test(
        self, r_matrix: Hypothesis | None = None, *, n_sims: int | None = None
    ) -> WaldTest:
        """Test that several linear constraints all hold, as any result does."""
        if r_matrix is None:
            self._spread.check_joint()
        return super().wald_test(r_matrix, n_sims=n_sims)

    def _resampled(self, what: str) -> Resampled:
        if not isinstance(self._spread, Resampled):
            raise ObstatError(
                f"{what} needs resamples, and method='clt' draws none; fit again with "
                "method='model'"
            )
        return self._spread

    def _by_pair(self, values: np.ndarray, alone: str) -> pd.DataFrame:
        columns = self.actions if len(self.actions) else [alone]
        return pd.DataFrame(
            values[: len(self._log.states)], self.states, columns, copy=True
        )

    def _tidy_of(self, places: Ints, alpha: float | None) -> pd.DataFrame:
        """Return some rows of `tidy`, without the cost of the others."""
        spread, confidence = self._spread.part(places, self.interval)
        names = tuple(self._names[place] for place in places)
        few: Any = {"_names": names, "_spread": spread, "_confidence": confidence}
        return replace(self, **few).tidy(alpha)

    @property
    def _shown(self) -> Ints:
        return np.arange(min(len(self._names), MOST_SHOWN))

    def _title(self) -> str:
        return self._subject

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        # A test of zero says nothing about a state that was reached.
        rows = numbers.table_rows(self._tidy_of(self._shown, alpha))
        return [[[*row[:3], *row[5:]] for row in (self._head(alpha), *rows)]]

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        details = ChainResult._details(self)
        return [("Interval type", self.interval)] + [
            (
                name.removeprefix("n_").capitalize(),
                f"{value:,}" if name != "seed" else str(value),
            )
            for name, value in details.items()
            if name != "interval" and value is not None
        ]

    def _details(self) -> dict[str, Any]:
        return {
            "n_episodes": self.n_episodes if self._log.ordered else None,
            "n_states": len(self._log.states),
            "n_actions": len(self._log.actions) if self._log.names[1] else None,
            "interval": self.interval,
            "n_resamples": self.n_resamples,
            "seed": self.seed,
        }
