"""What ``stationary`` and ``absorption`` return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.chains.results.base import ChainResult
from obstat.inference.protocols import Confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StationaryDistribution(ChainResult):
    """The share of its time that the chain spends in each state, in the long run.

    Examples
    --------
    >>> import obstat
    >>> fit = obstat.markov([[90, 10], [30, 70]], states=["dry", "wet"], rng=0)
    >>> fit.stationary().params.round(2).to_dict()
    {'dry': 0.75, 'wet': 0.25}
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the shares with their intervals, above the visits to each state."""
        from obstat.chains.plot import plot_values

        return plot_values(
            self.tidy(), self.visits, self._title(), "share", self.alpha, ax
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorptionResult(ChainResult):
    """The probability of ending in each absorbing state, and the expected steps to it.

    Examples
    --------
    >>> import obstat
    >>> counts = [[50, 10, 40], [0, 0, 0], [0, 0, 0]]
    >>> fit = obstat.markov(counts, states=["browse", "buy", "leave"], rng=0)
    >>> fit.absorption().params.round(2).to_dict()
    {'P(buy | browse)': 0.2, 'P(leave | browse)': 0.8, 'steps(browse)': 2.0}
    """

    _sources: pd.Index
    _targets: pd.Index

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of each end, with a row for each first state."""
        table = self.params.to_numpy().reshape(len(self._sources), -1)
        return pd.DataFrame(table[:, :-1], self._sources.copy(), self._targets.copy())

    @property
    def steps(self) -> pd.Series:
        """The expected number of steps to any end, from each first state."""
        table = self.params.to_numpy().reshape(len(self._sources), -1)
        return pd.Series(table[:, -1], self._sources.copy(), name="steps")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the probabilities with their intervals, above the expected steps."""
        from obstat.chains.plot import plot_absorption

        return plot_absorption(
            self.tidy(), self._sources, self._targets, self._title(), self.alpha, ax
        )

    def _interval(
        self, confidence: Confidence, alpha: float | None, simultaneous: bool
    ) -> pd.DataFrame:
        limits = super()._interval(confidence, alpha, simultaneous)
        most = np.where(limits.index.str.startswith("P("), 1, np.inf)
        return limits.clip(upper=most, axis=0)
