"""The result of a joint test."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obstat.frames.arguments import options
from obstat.inference.protocols import NullDistribution
from obstat.report import numbers
from obstat.report.printable import Printable

if TYPE_CHECKING:
    from obstat.report.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class WaldTest(Printable):
    """A test that several linear constraints all hold; ``wald_test`` makes one.

    Attributes
    ----------
    statistic : float
        ``(R b - q)' (R V R')^-1 (R b - q)``, with V from ``cov_params()``. With too few
        degrees of freedom for so many constraints, it is the largest squared t ratio.
        With few clusters, the test also rejects wherever Bonferroni's rule would.
    constraints : tuple of str
        The hypothesis in words.
    """

    statistic: float
    constraints: tuple[str, ...]
    method: str
    alpha: float
    _distribution: NullDistribution

    @property
    def df(self) -> int:
        """The number of constraints."""
        return len(self.constraints)

    @property
    def pvalue(self) -> float:
        """The probability of a statistic this large if the constraints hold."""
        return self._distribution.p_value(self.statistic)

    def critical_value(self, alpha: float | None = None) -> float:
        """Return the statistic above which the test rejects at level ``alpha``."""
        level = self.alpha if alpha is None else options.probability("alpha", alpha)
        return self._distribution.critical_value(level)

    def summary(self) -> "Summary":
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV."""
        from obstat.report.summary import FactTable, Summary

        facts = [
            ("Method", self.method),
            ("Constraints", str(self.df)),
            ("Distribution from", self._distribution.source),
            ("Statistic", numbers.brief(self.statistic)),
            (f"Critical value at {self.alpha:g}", numbers.brief(self.critical_value())),
            ("p-value", f"{self.pvalue:.3g}"),
        ]
        notes = [f"The hypothesis is {', '.join(self.constraints)}."]
        if 0 < self.pvalue == self._distribution.p_value(math.inf):
            notes.append("No draw was as large, so the true p-value may be smaller.")
        return Summary([FactTable(facts, "Wald test")], notes)
