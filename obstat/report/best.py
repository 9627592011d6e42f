"""The result of comparing each group with the best of the others."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from obstat.frames.arguments.options import listing
from obstat.report import numbers
from obstat.report.printable import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary

_MOST_SHOWN = 60


@dataclass(frozen=True, eq=False, repr=False)
class Best(Printable):
    """Each group less the best of the others; a result's ``best()`` makes one.

    All the intervals hold at once, and each reaches 0. One that ends at 0 shows that
    its group is the best, or that it is not.

    Attributes
    ----------
    term, by : str
        The parameter that is compared, and what the groups are of.
    smallest : bool
        Whether the smallest value is the best.
    notes : tuple of str
        The fit's warnings.
    """

    _table: pd.DataFrame
    term: str
    by: str
    smallest: bool
    alpha: float
    notes: tuple[str, ...]

    @property
    def candidates(self) -> tuple[Any, ...]:
        """The groups that may be best. The best is among them at the stated level."""
        return tuple(self._table.loc[self._table["may_be_best"], "group"].tolist())

    @property
    def params(self) -> pd.Series:
        """Each group's estimate less the best of the others'."""
        return pd.Series(self._table["estimate"].tolist(), self._labels)

    def conf_int(self) -> pd.DataFrame:
        """Return the intervals, with lower limits in column 0 and upper in column 1."""
        return pd.DataFrame(
            self._table[["conf_low", "conf_high"]].to_numpy(copy=True), self._labels
        )

    def tidy(self) -> pd.DataFrame:
        """Return a row for each ``group``, with its interval and ``may_be_best``."""
        return self._table.copy()

    def summary(self) -> "Summary":
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV."""
        from obstat.report.summary import Summary, SummaryTable

        rows = [["", "difference", "lower", "upper", "may be best"]]
        notes = self.notes
        ranked = self._table.sort_values(
            "estimate", ascending=self.smallest, kind="stable"
        )
        for group, *values, possible in ranked[:_MOST_SHOWN].itertuples(index=False):
            cells = (numbers.resolved(v, values[2] - values[1]) for v in values)
            rows.append([str(group), *cells, "yes" if possible else "no"])
        if len(ranked) > _MOST_SHOWN:
            notes = (f"These are the {_MOST_SHOWN} best, and tidy() has all.", *notes)
        found = self.candidates
        verdict = listing(found) if len(found) == 1 else f"one of {listing(found)}"
        lead = (
            f"With {numbers.percent(self.alpha)} confidence, the {self.by} with the "
            f"{self._word} {self.term} is {verdict}."
        )
        return Summary([SummaryTable(rows, self._title)], notes, lead)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the intervals, and mark the groups that may be best."""
        from obstat.report import plots

        table = self._table.assign(term=self.term, model=self._table["group"].map(str))
        ax = plots.forest(table, self.alpha, ax)
        kept = table[table["may_be_best"]]
        ax.plot(
            kept["estimate"], kept.index, "D", color=plots.DETAIL, label="may be best"
        )
        ax.set_xlabel(
            f"difference and simultaneous {numbers.percent(self.alpha)} interval"
        )
        ax.set_ylabel(plots.plain(self.by))
        return plots.head([ax], self._title, 1)

    @property
    def _labels(self) -> pd.Index:
        return pd.Index(self._table["group"].tolist(), tupleize_cols=False)

    @property
    def _word(self) -> str:
        return "smallest" if self.smallest else "largest"

    @property
    def _title(self) -> str:
        return f"Each {self.term} less the {self._word} of the others"
