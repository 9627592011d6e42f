"""The table of checks of a discontinuity design."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from obstat.discontinuity.checks import refits
from obstat.discontinuity.preparation import DiscontinuityFit
from obstat.errors import ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments.options import listing
from obstat.frames.outcomes import BINOMIAL
from obstat.report import numbers
from obstat.report.printable import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary

_COLUMNS = ["group", "check", "case", "estimate", "conf_low", "conf_high", "p_value"]
_TROUBLES = {
    "placebo": "the outcome also jumps where nothing changes",
    "bandwidth": "the effect depends on how the trend is fitted",
    "donut": "the effect rests on the rows nearest the cutoff",
    "balance": "a covariate jumps at the cutoff",
    "density": "the rows bunch on one side of the cutoff",
}
_RULES = (
    "A placebo, balance or density row is flagged if its p-value is under {alpha:g} "
    "over the number of rows in its check. A balance row, in standard deviations, must "
    "also pass {imbalance:g}, and the density's relative jump {density:g}.",
    "A bandwidth or donut row is flagged if its interval moves by more than half the "
    "width of the wider of it and the fit's own.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Printable):
    """Refits that probe a discontinuity design; a result's ``checks()`` makes one.

    Attributes
    ----------
    notes : tuple of str
        The rules for flags, and any check that could not be run.
    """

    _table: pd.DataFrame
    alpha: float
    notes: tuple[str, ...]
    _main: refits.Refit | None = None
    _ratio: str = ""

    @classmethod
    def of(
        cls,
        fits: Mapping[Any, DiscontinuityFit],
        grouped: bool,
        alpha: float,
        work: Work,
    ) -> "Checks":
        """Run the probes of each group's fit."""
        pending = [
            (group, probe)
            for group, fit in fits.items()
            for probe in refits.probes(fit, alpha)
        ]
        rows = []
        skipped = dict[tuple[str, str], list[str]]()
        with work.counting(len(pending), " refits"):
            for group, probe in pending:
                try:
                    rows.append(
                        {
                            "group": group,
                            "check": probe.check,
                            "case": probe.case,
                            **asdict(probe.run()),
                        }
                    )
                except ObstatError as error:
                    reason = probe.check, str(error).partition(";")[0]
                    case = (f"{group}: " if grouped else "") + probe.case
                    skipped.setdefault(reason, []).append(case)
                work.advance(1)
        table = pd.DataFrame(rows, columns=[*_COLUMNS, "matters"])
        tests = table["check"].map(table["check"].value_counts())
        significant = (table["p_value"] < alpha / tests) | table["check"].isin(
            ["bandwidth", "donut"]
        )
        table["flag"] = table.pop("matters").astype(bool) & significant
        limits = {
            "imbalance": refits.LEAST_IMBALANCE,
            "density": refits.LEAST_DENSITY_JUMP,
        }
        notes = [rule.format(alpha=alpha, **limits) for rule in _RULES]
        middle = table["conf_low"] / 2 + table["conf_high"] / 2
        width = table["conf_high"] - table["conf_low"]
        if ((table["estimate"] - middle).abs() > 1e-6 * width).any():
            notes.append(
                "Local estimates are shown corrected for bias, like their intervals. "
                "tidy() has the conventional ones."
            )
        for (check, why), cases in skipped.items():
            notes.append(f"No {check} check for {listing(cases)}: {why}.")
        first = next(iter(fits.values()))
        main = None if grouped else refits.Refit.of(refits.two_sided(first), alpha)
        ratio = {"gaussian": "", **dict.fromkeys(BINOMIAL, "odds ratio")}.get(
            first.settings.family, "rate ratio"
        )
        if ratio:
            notes.append(f"Placebo, bandwidth and donut rows are logs of the {ratio}.")
        return cls(
            table if grouped else table.drop(columns="group"),
            alpha,
            tuple(notes),
            main,
            ratio,
        )

    @property
    def flagged(self) -> tuple[str, ...]:
        """The checks that found trouble."""
        return tuple(self._table.loc[self._table["flag"], "check"].unique())

    def tidy(self) -> pd.DataFrame:
        """Return a row for each refit, with its ``check``, ``case`` and ``flag``."""
        return self._table.copy()

    def summary(self) -> "Summary":
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV."""
        from obstat.report.summary import Summary, SummaryTable

        rows = [["", "estimate", "lower", "upper", "p-value", "flag"]]
        for check, part in self._labelled().groupby("check", sort=False):
            rows.append([check, *[""] * 5])
            width = (part["conf_high"] - part["conf_low"]).median()
            for row in part.itertuples():
                cells = (
                    numbers.resolved(v, 3 * width)
                    for v in (row.estimate, row.conf_low, row.conf_high)
                )
                rows.append(
                    [
                        f"  {row.case}",
                        *cells,
                        f"{row.p_value:.3f}",
                        ("!" if row.flag else ""),
                    ]
                )
        troubles = "; ".join(_TROUBLES[check] for check in self.flagged)
        lead = (
            f"Look closer: {troubles}."
            if troubles
            else "No check that was run found trouble."
        )
        title = f"Checks of the design, with {numbers.percent(self.alpha)} intervals"
        return Summary([SummaryTable(rows, title)], self.notes, lead)

    def plot(self) -> "Axes":
        """Draw a panel of intervals for each check, and return the first."""
        from obstat.discontinuity.plot import plot_checks

        return plot_checks(self._labelled(), self.alpha, self._main, self._ratio)

    def _labelled(self) -> pd.DataFrame:
        table = self.tidy()
        table["estimate"] = table["conf_low"] / 2 + table["conf_high"] / 2
        if "group" in table:
            table["case"] = table["group"].map(str) + ": " + table["case"]
        return table
