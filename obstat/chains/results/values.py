"""What ``value`` and ``difference`` return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.chains.model.valuation import OptimalActions
from obstat.chains.results.base import MOST_SHOWN, ChainResult
from obstat.errors import ObstatError
from obstat.native import Floats
from obstat.report import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ValueResult(ChainResult):
    """Expected sums of rewards, or their difference between two policies.

    Attributes
    ----------
    kind : str
        "v" or "q".
    discount : float
        What a reward loses with each step of delay.

    Examples
    --------
    >>> import obstat
    >>> log = obstat.datasets.river_swim(50_000)
    >>> fit = obstat.markov("~ state + action", log, episode="episode", rng=0)
    >>> fit.value("right", reward="reward", discount=0.9, start=0).params.round(1)
    V(start)    4.8
    dtype: float64
    """

    kind: str
    discount: float
    _policy: Floats
    _choices: OptimalActions | None
    _at_start: bool

    @property
    def policy(self) -> pd.DataFrame:
        """The probability of each action in each state, under the first policy."""
        return self._by_pair(self._policy, "chance")

    @property
    def choices(self) -> pd.DataFrame:
        """The optimal ``action`` in each state that is not terminal, and its support.

        ``agreement`` is the share of resamples in which that action is optimal, and
        ``gap`` is its lead in Q over the ``runner_up``. Under "clt", the agreement is
        the normal probability that the gap is positive.
        """
        if self._choices is None:
            raise ObstatError(
                "`choices` describes the optimal policy; call value('optimal', ...), "
                "or read `policy` for the one evaluated here"
            )
        choices = self._choices
        live = np.flatnonzero(~self._graph.terminal)
        actions = self.actions
        rivalled = np.isfinite(choices.gap[live])
        out = pd.DataFrame(
            {
                "action": actions[choices.best[live]],
                "agreement": choices.agreement[live],
                "runner_up": actions[choices.second[live]],
                "gap": choices.gap[live],
                "visits": self._graph.visits[live, choices.best[live]].astype(np.int64),
            },
            self.states[live],
        )
        for name in ("runner_up", "gap"):
            out[name] = out[name].where(rivalled)
        return out

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the values with their intervals, above the visits to each state.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw the values alone.

        Returns
        -------
        matplotlib.axes.Axes
            The values' panel.
        """
        from obstat.chains.plot import plot_values

        if self._at_start:
            first = super().plot(ax)
            first.set_title(self._title().replace("$", r"\$"))
            return first
        return plot_values(
            self.tidy(), self.visits, self._title(), self.kind.upper(), self.alpha, ax
        )

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [("Discount", f"{self.discount:.10g}"), *super()._facts(alpha)]

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        tables = [
            [self._head(alpha), *numbers.table_rows(self._tidy_of(self._shown, alpha))]
        ]
        if self._choices is not None:
            rows = [
                [
                    str(self._log.names[0]),
                    "best action",
                    "agreement",
                    "runner-up",
                    "gap in Q",
                    "visits",
                ]
            ]
            for state, row in self.choices.head(MOST_SHOWN).iterrows():
                rival = (
                    [str(row.runner_up), f"{row.gap:.4g}"]
                    if row.gap >= 0
                    else ["-", "-"]
                )
                rows.append(
                    [
                        str(state),
                        str(row.action),
                        f"{row.agreement:.3f}",
                        *rival,
                        f"{row.visits:,}",
                    ]
                )
            tables.append(rows)
        return tables

    def _details(self) -> dict[str, Any]:
        return {"kind": self.kind, "discount": self.discount, **super()._details()}
