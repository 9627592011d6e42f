"""What ``obstat.coverage`` returns."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.report import numbers
from obstat.report.printable import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary

KEYS = ["method", "term", "alpha"]
#: A rate this many Monte Carlo errors from its level is marked.
_FAR = 3


@dataclass(frozen=True, eq=False, repr=False)
class CoverageResult(Printable):
    """A simulation study of intervals; `obstat.coverage` makes one.

    Attributes
    ----------
    n_sims : int
        The number of simulated data sets.
    seed : int or None
        The ``rng`` that repeats the study, if it was a whole number.
    notes : tuple of str
        Which fits failed, and why.
    """

    n_sims: int
    seed: int | None
    notes: tuple[str, ...]
    _records: pd.DataFrame

    @property
    def intervals(self) -> pd.DataFrame:
        """Every interval of every run, or the ``problem`` that its fit met."""
        return self._records.copy()

    @property
    def coverage(self) -> pd.Series:
        """The share of the intervals that hold the truth, by method, term and level."""
        return self._table.set_index(KEYS)["coverage"]

    @property
    def mc_error(self) -> pd.Series:
        """The Monte Carlo standard error of `coverage`."""
        return self._table.set_index(KEYS)["mc_error"]

    def tidy(self) -> pd.DataFrame:
        """Return one row for each method, term and level.

        ``truth_below`` and ``truth_above`` are the shares of misses on each side.
        ``oracle_width`` is that of the narrowest fixed interval about the estimate
        that would have attained the level, if the intervals are two-sided. ``warned``
        is the share of fits with an `ObstatWarning`, and ``failed`` is a count.
        """
        return self._table.copy()

    def glance(self) -> pd.DataFrame:
        """Return one row that describes the study."""
        table = self._table
        failed = self._records.dropna(subset="problem")
        row = {
            "n_sims": self.n_sims,
            "n_methods": table["method"].nunique(),
            "least_coverage": table["coverage"].min(),
            "failed": len(failed.drop_duplicates(["run", "method"])),
        }
        return pd.DataFrame([row])

    def summary(self) -> "Summary":
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV."""
        from obstat.report.summary import FactTable, Summary, SummaryTable

        rows = [
            [
                "",
                "level",
                "covers",
                "MC err",
                "below",
                "above",
                "width",
                "warned",
                "failed",
            ]
        ]
        far = []
        for label, row in zip(
            self._labels(False), self._table.itertuples(), strict=True
        ):
            error = np.sqrt(row.alpha * (1 - row.alpha) / (self.n_sims - row.failed))
            far.append(abs(row.coverage - 1 + row.alpha) > _FAR * error)
            shares = (
                f"{share:.3f}"
                for share in (row.mc_error, row.truth_below, row.truth_above)
            )
            covers = ("*" if far[-1] else "") + f"{row.coverage:.3f}"
            rest = f"{row.median_width:.4g}", f"{row.warned:.0%}", f"{row.failed:,}"
            rows.append([label, numbers.percent(row.alpha), covers, *shares, *rest])
        notes = [
            "Below and above are where the truth lay in a miss. Width is the median."
        ]
        notes += (
            ([f"* is more than {_FAR} Monte Carlo errors from the level."])
            if (any(far))
            else []
        )
        facts = [("Simulations", f"{self.n_sims:,}")] + (
            [("Seed", str(self.seed))] if self.seed is not None else []
        )
        return Summary(
            [FactTable(facts, "Coverage study"), SummaryTable(rows)],
            [*notes, *self.notes],
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each coverage with its Monte Carlo error, against its level."""
        from obstat.report import plots

        table = self._table
        places = np.arange(len(self._table))
        (ax,) = plots.panels(ax, height=min(1.6 + 0.35 * len(table), 40))
        ax.vlines(
            1 - table["alpha"],
            places - 0.5,
            places + 0.5,
            color=plots.DETAIL,
            label="nominal",
        )
        limits = np.clip(
            [table["coverage"] + k * table["mc_error"] for k in (-2, 2)], 0, 1
        )
        ax.hlines(places, limits[0], limits[1], color=plots.ESTIMATE, linewidth=2)
        ax.plot(
            table["coverage"],
            places,
            "o",
            color=plots.ESTIMATE,
            label="measured, with 2 Monte Carlo errors",
        )
        ax.set_yticks(places, [plots.plain(label) for label in self._labels(True)])
        ax.set(
            ylim=(len(table) - 0.5, -0.5),
            xlabel="share of intervals that hold the truth",
        )
        return plots.head([ax], f"Coverage in {self.n_sims:,} simulations", 1)

    def _labels(self, with_levels: bool) -> list[str]:
        table = self._table.assign(alpha=self._table["alpha"].map(numbers.percent))
        varying = [key for key in KEYS[: 2 + with_levels] if table[key].nunique() > 1]
        return [": ".join(row) for row in table[varying or ["term"]].to_numpy()]

    @functools.cached_property
    def _table(self) -> pd.DataFrame:
        rows = []
        records = self._records
        for (method, term, alpha), own in records[records["problem"].isna()].groupby(
            KEYS, sort=False
        ):
            below = own["truth"] < own["conf_low"]
            above = own["truth"] > own["conf_high"]
            share = 1 - (below | above).mean()
            widths = own["conf_high"] - own["conf_low"]
            errors = (own["estimate"] - own["truth"]).abs()
            rows.append(
                {
                    "method": method,
                    "term": term,
                    "alpha": alpha,
                    "coverage": share,
                    # Half a miss stands in for none, which would show no error.
                    "mc_error": np.sqrt(
                        max(share * (1 - share), 0.5 / (len(own) + 1)) / len(own)
                    ),
                    "truth_below": below.mean(),
                    "truth_above": above.mean(),
                    "median_width": widths.median(),
                    "oracle_width": 2 * errors.quantile(1 - alpha),
                    "warned": own["warned"].mean(),
                    "failed": self.n_sims - len(own),
                }
            )
        return pd.DataFrame(rows)
