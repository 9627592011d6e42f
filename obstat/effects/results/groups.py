"""The average effect in each group, as a result."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.effects import events
from obstat.errors import ObstatError
from obstat.inference.events import EventInterval
from obstat.inference.pivot_interval import PivotInterval
from obstat.laws.student import WelchPivot
from obstat.report import numbers
from obstat.report.result import Result
from obstat.report.wald import WaldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupEffects(Result):
    """The average effect in each group; ``groups()`` makes one.

    Attributes
    ----------
    by : str
        What the groups are of.
    """

    by: str
    _confidence: PivotInterval
    _outcome: str
    _binary: bool
    _about: pd.DataFrame
    _labels: pd.Series | pd.DataFrame
    _average: Result | None
    _joint_df: float

    @property
    def effect(self) -> pd.DataFrame:
        """The rows of `tidy`, after each ``group``, its ``rows`` and its ``treated``.

        Groups of predicted effect also have their mean ``predicted`` effect.
        """
        return pd.concat([self._about, self.tidy()], axis=1)

    @property
    def labels(self) -> pd.Series | pd.DataFrame:
        """The group of each row; or if ranks cut cells, each one's rows in each."""
        return self._labels.copy()

    def difference_test(self) -> WaldTest:
        """Test that the effect is the same in every group."""
        count = len(self._names)
        if count < 2:
            raise ObstatError(
                f"`{self.by}` makes one group, and a difference needs two"
            )
        each = self._confidence
        pivot = WelchPivot(self._joint_df)
        together = PivotInterval(events.unrefined(each).spread, pivot)
        if isinstance(each, EventInterval):
            together = replace(each, pivot=pivot, plain=together)
        return replace(self, _confidence=together).wald_test(
            np.eye(count)[1:] - np.eye(count)[0]
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's effect, or the average if the predictions are constant."""
        from obstat.effects.plot import plot_flat, plot_groups

        if self._average is not None:
            return plot_flat(self._average, self._outcome, ax)
        return plot_groups(self.effect, self.by, self._outcome, self.alpha, ax)

    @property
    def _bounds(self) -> tuple[float, float]:
        return events.bounds_of(self._binary)

    def _title(self) -> str:
        return f"Effects on {self._outcome}, by {self.by}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [("Groups", f"{len(self._names):,}")]

    def _details(self) -> dict[str, Any]:
        return {"by": self.by, "n_groups": len(self._names)}

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        about = self._about.drop(columns="group")
        rows = [["", *about.columns]]
        error = self._spread.errors.max()
        for name, row in zip(self._names, about.itertuples(index=False), strict=True):
            more = [numbers.resolved(value, error) for value in row[2:]]
            rows.append([name, f"{row.rows:,}", f"{row.treated:,}", *more])
        return [*super()._tables(alpha), rows]
