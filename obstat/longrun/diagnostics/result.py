"""The table and the verdict of ``diagnose()``."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.longrun.diagnostics.checks import ColumnChecks
from obstat.longrun.variance.analysis import Analysis
from obstat.longrun.variance.autoregression import AutoregressiveFit
from obstat.longrun.variance.chains import Chains
from obstat.report.printable import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary

# The probability that any test flags well-mixed chains is shared among these tests.
_FALSE_ALARMS, _TESTS = 0.05, 5
_SHORT = (
    "The batches are too short for the memory of {}, so the error is too small; run "
    "longer, or raise `batch_size` if you set it."
)
_VERDICTS = {
    "chains": "The chains disagree on {}; they have not all converged.",
    "drift": "The mean of {} drifts; drop a longer burn-in, or run longer.",
    **dict.fromkeys(("plateau", "batch correlation", "HAC", "IACT"), _SHORT),
}
_MEANINGS = {
    "plateau": "the estimate from batches up to four times as long, over the reported",
    "batch correlation": "that of each batch's mean with the next",
    "HAC": "an autoregressive estimate, over the reported",
    "IACT": "the IACT less 1, over the batch size",
    "drift": "the F ratio of the chains' slopes",
    "chains": "the F ratio of their means",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Printable):
    """Whether a long-run variance can be trusted; ``diagnose()`` makes one."""

    _table: pd.DataFrame
    _columns: dict[str, ColumnChecks]
    _ignored: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, chains: Chains, analysis: Analysis, names: tuple[str, ...]
    ) -> "Diagnosis":
        """Check each column that varies."""
        columns = {}
        for j in np.flatnonzero(chains.varying).tolist():
            one = chains.column(j)
            columns[names[j]] = ColumnChecks(
                one, analysis, analysis.matrix[j, j], AutoregressiveFit.of(one)
            )
        if not columns:
            raise ObstatError(
                f"every draw of {options.listing(names)} is the same, so there is "
                "nothing to diagnose; check that the sampler is not stuck"
            )
        ignored = tuple(np.compress(analysis.ignored, names).tolist())
        level = _FALSE_ALARMS / (_TESTS * max(len(columns.keys() - {*ignored}), 1))
        table = pd.DataFrame(
            {"term": name, **asdict(finding)}
            for name, column in columns.items()
            for finding in column.findings(level)
        )
        flags = (table["value"] > table["limit"]) & ~table["term"].isin(ignored)
        return cls(table.assign(flag=flags), columns, ignored)

    @property
    def flagged(self) -> tuple[str, ...]:
        """The checks that found trouble."""
        return tuple(self._table.loc[self._table["flag"], "check"].unique())

    @property
    def verdict(self) -> str:
        """The finding in plain words."""
        flags, terms = self._table[self._table["flag"]], dict[str, dict[str, None]]()
        for check, text in _VERDICTS.items():
            for term in flags.loc[flags["check"] == check, "term"]:
                terms.setdefault(text, {})[term] = None
        said = [
            text.format(options.listing(list(names))) for text, names in terms.items()
        ]
        return " ".join(said) or (
            "No check found trouble. None can tell if every chain has missed a mode."
        )

    def tidy(self) -> pd.DataFrame:
        """Return a row for each ``term`` and ``check``, with its ``flag``."""
        return self._table.copy()

    def summary(self) -> "Summary":
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV."""
        from obstat.report.summary import Summary, SummaryTable

        rows = [["", "value", "limit", "flag"]]
        for term, part in self._table.groupby("term", sort=False):
            rows.append([term, "", "", ""])
            for row in part.itertuples():
                rows.append(
                    [
                        f"  {row.check}",
                        f"{row.value:.3g}",
                        f"{row.limit:.3g}",
                        ("!" if row.flag else ""),
                    ]
                )
        notes = [
            f"{check}: {_MEANINGS[check]}." for check in self._table["check"].unique()
        ]
        if self._ignored:
            notes.append(
                f"{options.listing(self._ignored)}: never flagged, as a record of the "
                "sampler's state or of the time."
            )
        return Summary(
            [SummaryTable(rows, "Checks of the long-run variance")], notes, self.verdict
        )

    def plot(self, *, term: str | None = None) -> "Axes":
        """Draw the four checks of batch size, and return the first panel.

        Parameters
        ----------
        term : str, optional
            The column to draw; by default the one with the longest IACT.
        """
        from obstat.longrun.plot import plot_checks

        if term is None:
            term = max(
                self._columns,
                key=lambda name: (
                    name not in self._ignored,
                    self._columns[name].reported,
                ),
            )
        return plot_checks(
            self._columns[options.choice("term", term, tuple(self._columns))], term
        )
