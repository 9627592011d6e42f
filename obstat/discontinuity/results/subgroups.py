"""The result of ``obstat.rdd`` with ``by``: one fit for each subgroup."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from obstat.discontinuity import few_events
from obstat.discontinuity.preparation import DiscontinuityFit
from obstat.discontinuity.results.base import Discontinuity, ratio_text
from obstat.inference.bounded_bias import BiasedPivot
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Pivot
from obstat.laws.student import IndependentPivots, StudentPivot
from obstat.report.comparable import Comparable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def stacked(fits: Sequence[DiscontinuityFit]) -> tuple[Spread, PivotInterval]:
    """Return the effects of independent fits as the parameters of one."""

    def effects(spreads: list[Spread]) -> Spread:
        pairs = [
            (s.centre[f.place], s.errors[f.place])
            for s, f in zip(spreads, fits, strict=True)
        ]
        centre, errors = np.transpose(pairs)
        return Spread(centre, errors, np.eye(len(fits)))

    pivot: Pivot = IndependentPivots(tuple(StudentPivot(fit.ratio.df) for fit in fits))
    if any(fit.honest for fit in fits):
        pivot = BiasedPivot(tuple(fit.ratio for fit in fits), fits[0].settings.sides)
    robust = effects([fit.confidence.spread for fit in fits])
    events = dict(enumerate(fit.events for fit in fits))
    confidence = few_events.refined(PivotInterval(robust, pivot), events)
    return effects([fit.spread for fit in fits]), confidence


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Subgroups(Comparable, Discontinuity):
    """A `Discontinuity` whose parameters are the effects in each subgroup.

    Attributes
    ----------
    by : str
        What the subgroups are of.
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot of the effects, as ratios if they are such."""
        from obstat.report import numbers, plots

        ax = self._forest(None, ax)
        measure = "effect"
        if self.family != "gaussian":
            plots.ratio_ticks(ax)
            measure = self._ratio
        ax.set_xlabel(f"{measure} and {numbers.percent(self.alpha)} interval")
        return ax

    def _own_facts(self) -> list[tuple[str, str]]:
        return [
            ("Family", self.family),
            ("Subgroups", f"{len(self._groups):,}, by {self.by}"),
        ]

    def _details(self) -> dict[str, Any]:
        more = {
            "by": self.by,
            "n_groups": len(self._groups),
            "p_difference": self.difference_test().pvalue
            if len(self._groups) > 1
            else math.nan,
        }
        return super()._details() | more

    def _lead(self, alpha: float) -> str:
        if len(self._groups) < 2:
            return ""
        study = self._fit.study
        test = self.difference_test()
        effects = self.params
        if self.family == "gaussian":
            measure = "effect"
            limits = [f"{v:.4g}" for v in (effects.min(), effects.max())]
        else:
            measure = self._ratio
            limits = [
                ratio_text(math.exp(min(v, 700)))
                for v in (effects.min(), effects.max())
            ]
        verdict = (
            "They differ"
            if test.pvalue < alpha
            else "Chance could explain their differences"
        )
        return (
            f"At {self.running} = {study.axis.shown}, the {measure}s of "
            f"{study.treatment_name} by {self.by} run from {limits[0]} to {limits[1]}. "
            f"{verdict} (Wald statistic {test.statistic:.3g} on {test.df} df, "
            f"p = {test.pvalue:.2g})."
        )
