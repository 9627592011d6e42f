"""The table and the verdict of ``diagnose()``."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.longrun.diagnostics.checks import ColumnChecks
from obstat.longrun.diagnostics.ranks import (
    MOST_R_HAT,
    RankDiagnostics,
    most_nested_r_hat,
    nested_r_hat,
)
from obstat.longrun.summary import WORST_ROWS
from obstat.longrun.variance.analysis import Analysis
from obstat.longrun.variance.autoregression import AutoregressiveFit
from obstat.longrun.variance.chains import Chain, Chains
from obstat.longrun.variance.joint import MAX_JOINT
from obstat.native import Floats, Ints
from obstat.report import numbers
from obstat.report.printable import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary

# The probability that any test flags well-mixed chains is shared among these tests.
_FALSE_ALARMS = 0.05
_TESTS = 5
_SHORT = (
    "The batches are too short for the memory of {}, so the error is too small; run "
    "longer, or raise `batch_size` if you set it."
)
_FEW = "There are too few effective draws of {} to judge by; run longer."
# Of draws too wide for a matrix, the batches are checked on so many of the worst.
_MOST_CHECKED = 200
_VERDICTS = {
    "chains": "The chains disagree on {}; they have not all converged.",
    "drift": "The mean of {} drifts; drop a longer burn-in, or run longer.",
    "R-hat": "R-hat is too high for {}, so the draws have not mixed; run longer.",
    "nested R-hat": "The superchains disagree on {}; warm up for longer.",
    **dict.fromkeys(("bulk ESS", "tail ESS"), _FEW),
    **dict.fromkeys(("plateau", "batch correlation", "HAC", "IACT"), _SHORT),
}
_MEANINGS = {
    "plateau": "the estimate from batches up to four times as long, over the reported",
    "batch correlation": "that of each batch's mean with the next",
    "HAC": "an autoregressive estimate, over the reported",
    "IACT": "the IACT less 1, over the batch size",
    "drift": "the F ratio of the chains' slopes",
    "chains": "the F ratio of their means",
    "R-hat": "the spread of all draws over that within half a chain, on ranks",
    "nested R-hat": "the spread of all draws over that within a superchain",
    "bulk ESS": "the effective sample size of the ranks, flagged below the limit",
    "tail ESS": "that of the 5% and 95% quantiles, flagged below the limit",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Printable):
    """Whether the draws have mixed and their errors hold; ``diagnose()`` makes one."""

    _table: pd.DataFrame
    _columns: dict[str, ColumnChecks]
    _ignored: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        chains: Chains,
        analysis: Analysis,
        names: tuple[str, ...],
        ranks: RankDiagnostics | None = None,
    ) -> "Diagnosis":
        """Check each column that varies; sums of draws have no ``ranks``."""
        checked = varying = np.flatnonzero(chains.varying)
        if not len(varying):
            raise ObstatError(
                f"every draw of {options.listing(names)} is the same, so there is "
                "nothing to diagnose; check that the sampler is not stuck"
            )
        if len(names) > MAX_JOINT:
            badness = analysis.iact if ranks is None else ranks.badness
            checked = varying[np.argsort(-badness[varying])[:_MOST_CHECKED]]
        columns = {}
        for j in checked.tolist():
            one = chains.column(j)
            columns[names[j]] = ColumnChecks(
                one, analysis, analysis.iact[j], AutoregressiveFit.of(one)
            )
        counted = np.count_nonzero(~analysis.ignored[varying])
        level = _FALSE_ALARMS / (_TESTS * max(int(counted), 1))
        table = pd.DataFrame(
            {"place": j, **asdict(finding)}
            for j, column in zip(checked, columns.values(), strict=True)
            for finding in column.findings(level)
        )
        tables = [table.assign(flag=table["value"] > table["limit"])]
        if ranks is not None:
            least = ranks.least_ess
            tables += [
                _rows("R-hat", ranks.r_hat, MOST_R_HAT),
                _rows("bulk ESS", ranks.ess_bulk, least, below=True),
                _rows("tail ESS", ranks.ess_tail, least, below=True),
            ]
        return cls._of_tables(tables, columns, analysis, names)

    @classmethod
    def of_nested(
        cls,
        parts: list[Chain],
        labels: Ints,
        analysis: Analysis,
        names: tuple[str, ...],
    ) -> "Diagnosis":
        """Check many short chains, for which the other checks are too strict."""
        length = min(len(chain[0]) for chain in parts)
        limit = most_nested_r_hat(int(np.count_nonzero(labels == 0)), length)
        table = _rows("nested R-hat", nested_r_hat(parts, labels), limit)
        return cls._of_tables([table], {}, analysis, names)

    @classmethod
    def _of_tables(
        cls,
        tables: list[pd.DataFrame],
        columns: dict[str, ColumnChecks],
        analysis: Analysis,
        names: tuple[str, ...],
    ) -> "Diagnosis":
        table = pd.concat(tables).sort_values("place", kind="stable", ignore_index=True)
        places = table.pop("place").to_numpy()
        table.insert(0, "term", [names[j] for j in places])
        table["flag"] &= ~analysis.ignored[places]
        return cls(
            table, columns, tuple(names[j] for j in np.flatnonzero(analysis.ignored))
        )

    @property
    def flagged(self) -> tuple[str, ...]:
        """The checks that found trouble."""
        return tuple(self._table.loc[self._table["flag"], "check"].unique())

    @property
    def verdict(self) -> str:
        """The finding in plain words."""
        flags = self._table[self._table["flag"]]
        terms = dict[str, dict[str, None]]()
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
        table = self._table
        count = self._table["term"].nunique()
        if count > WORST_ROWS:
            flags = table.groupby("term", sort=False)["flag"].sum()
            table = table[table["term"].isin(flags.nlargest(WORST_ROWS).index)]
            rows[0][0] = (
                f"{WORST_ROWS} of {count:,}; {np.count_nonzero(flags):,} flagged"
            )
        for term, part in table.groupby("term", sort=False):
            rows.append([term, "", "", ""])
            for row in part.itertuples():
                rows.append(
                    [
                        f"  {row.check}",
                        _shown(row.check, row.value),
                        _shown(row.check, row.limit),
                        ("!" if row.flag else ""),
                    ]
                )
        notes = [
            f"{check}: {_MEANINGS[check]}." for check in self._table["check"].unique()
        ]
        if 0 < len(self._columns) < count:
            notes.append(
                f"The batches were checked for the {len(self._columns)} parameters "
                "that mix worst."
            )
        if self._ignored:
            notes.append(
                f"{options.listing(self._ignored)}: never flagged, as a record of the "
                "sampler's state or of the time."
            )
        return Summary(
            [SummaryTable(rows, "Checks of the draws and their errors")],
            notes,
            self.verdict,
        )

    def plot(self, *, term: str | None = None) -> "Axes":
        """Draw the four checks of batch size, and return the first panel.

        Parameters
        ----------
        term : str, optional
            The column to draw; by default the one with the longest IACT.
        """
        from obstat.longrun.plot import plot_checks

        if not self._columns:
            raise ObstatError(
                "nested R-hat has no plot; call diagnose() without `superchains`, or "
                "the fit's plot_rank()"
            )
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


def _rows(
    check: str, values: Floats, limit: float, below: bool = False
) -> pd.DataFrame:
    flags = values < limit if below else values > limit
    columns = {"check": check, "value": values, "limit": float(limit), "flag": flags}
    return pd.DataFrame({"place": np.arange(len(values)), **columns}).dropna()


def _shown(check: str, value: float) -> str:
    if check.endswith("ESS"):
        return numbers.count(value)
    return numbers.brief(value) if check.endswith("R-hat") else f"{value:.3g}"
