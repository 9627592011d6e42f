"""The sentences and the tables in the summary of draws."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat.frames.arguments import options
from obstat.inference.pivot_interval import Spread
from obstat.laws.student import StudentPivot
from obstat.longrun.diagnostics.ranks import MOST_R_HAT, RankDiagnostics
from obstat.native import Floats
from obstat.report import numbers

#: A summary of more parameters than the first shows so many of the worst.
MOST_ROWS = 40
WORST_ROWS = 10
_MOST_NAMED = 3

Rows = list[list[str]]


@dataclass(frozen=True, eq=False)
class TrustedDigits:
    """A digit is trusted if the interval reaches under one unit of it each way.

    ``last`` is that digit's power of ten. All are NaN for a mean with no error.
    """

    means: Floats
    half_widths: Floats
    last: Floats
    significant: Floats
    more_draws: Floats

    @classmethod
    def of(cls, spread: Spread, df: float, alpha: float, draws: int) -> "TrustedDigits":
        """Count the digits of each mean."""
        width = StudentPivot(df).points(alpha / 2)[1] * spread.errors
        with np.errstate(all="ignore"):
            power = np.log10(np.where(width > 0, width, np.nan))
            last = np.ceil(power)
            first = np.floor(np.log10(np.abs(spread.centre)))
            significant = np.maximum(first - last + 1, 0)
        more = np.ceil(draws * (100 ** (power - last + 1) - 1))
        return cls(spread.centre, width, last, significant, more)

    def sentence(self, names: tuple[str, ...], counted: np.ndarray) -> str:
        """Say how many digits hold, and what one more would take."""
        places = np.flatnonzero(counted & np.isfinite(self.significant))
        if not len(places):
            return ""
        digits = self.significant[places].astype(int)
        if len(places) <= _MOST_NAMED:
            shown = [f"`{names[j]}`{self._rounded(j)}" for j in places.tolist()]
            parts = [
                f"{count} of {name}" for count, name in zip(digits, shown, strict=True)
            ]
            parts[0] = f"{options.plural(digits[0], 'digit')} of the mean of {shown[0]}"
            said = _listed(parts)
        else:
            said = options.plural(digits.max(), "digit")
            if digits.min() < digits.max():
                said = f"{digits.min()} to {digits.max()} digits"
            said += f" of each mean (all to within {10 ** self.last[places].max():g})"
        more = float(f"{self.more_draws[places].max():.2g}")
        each = " of each" if len(places) > 1 else ""
        return (
            f"You can trust {said}; the next digit{each} takes about "
            f"{numbers.count(more)} more draws."
        )

    def _rounded(self, j: int) -> str:
        last = int(self.last[j])
        digits = min(int(self.significant[j]), 16)
        if not digits:
            low, high = self.means[j] + np.array([-1, 1]) * self.half_widths[j]
            return f" (between {float(f'{low:.2g}'):g} and {float(f'{high:.2g}'):g})"
        if -8 <= last <= 8 and digits < 12:
            return f" ({round(float(self.means[j]), -last):,.{max(-last, 0)}f})"
        return f" ({self.means[j]:.{digits - 1}e})"


def mixing(ranks: RankDiagnostics, names: tuple[str, ...], counted: np.ndarray) -> str:
    """Say which parameters pass the published limits, if any do."""

    def those(marks: np.ndarray) -> str:
        places = np.flatnonzero(marks & counted)
        if len(places) > _MOST_NAMED:
            return f"{len(places):,} of the {np.count_nonzero(counted):,} parameters"
        return _listed([f"`{names[j]}`" for j in places])

    found = [
        f"{text} for {named}"
        for text, marks in [
            (f"R-hat is over {MOST_R_HAT}", ranks.unmixed),
            (f"the bulk or tail ESS is under {ranks.least_ess}", ranks.scarce),
        ]
        if (named := those(marks))
    ]
    said = ", and ".join(found)
    return (
        said and f"{said[0].upper()}{said[1:]}, so run longer before you rely on this."
    )


def errors(head: list[str], tidy: pd.DataFrame) -> Rows:
    """Return the table of the estimates and their Monte Carlo intervals."""
    rows = [[*head, "ESS", "IACT"]]
    for row, ess, iact in zip(
        numbers.table_rows(tidy), tidy.ess, tidy.iact, strict=True
    ):
        time = f"{iact:.3g}" if iact < 1e3 else numbers.count(iact)
        rows.append([*row[:3], *row[-2:], numbers.count(ess), time])
    return rows


def draws(described: pd.DataFrame) -> Rows:
    """Return the table of the draws' own spread, with their ESS and R-hat."""
    low, high = described.columns[[2, 4]]
    rows = [["draws", "mean", "sd", low, high, "MCSE", "bulk ESS", "tail ESS", "R-hat"]]
    for name, row in described.iterrows():
        # Down to the third digit of the draws' spread.
        spread = [
            numbers.resolved(row[c], 10 * row["sd"]) for c in ("mean", "sd", low, high)
        ]
        sizes = map(numbers.count, (row["ess_bulk"], row["ess_tail"]))
        r_hat = "-" if math.isnan(row["r_hat"]) else numbers.brief(row["r_hat"])
        rows.append(
            [str(name), *spread, f"{row['mcse']:#.2g}".removesuffix("."), *sizes, r_hat]
        )
    return rows


def joint(multi_ess: float, needed: float, precision: float) -> Rows:
    """Return the table of the multivariate ESS."""
    enough = "-" if math.isnan(multi_ess) else "yes" if multi_ess >= needed else "no"
    return [
        ["", "multivariate ESS", f"needed for {precision:.0%} precision", "enough"],
        ["all", numbers.count(multi_ess), numbers.count(needed), enough],
    ]


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
