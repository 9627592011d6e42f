"""Average effects: on all rows, on one arm, and where the arms overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.effects import events
from obstat.effects.pseudo_outcomes import PseudoOutcomes
from obstat.effects.reading import TreatmentData
from obstat.errors import Notes
from obstat.inference.pivot_interval import PivotInterval
from obstat.report import numbers
from obstat.report.result import Result

#: Each kind of average, with its title and how a sentence on it begins.
KINDS = {
    "ate": ("Average treatment effect", "On average"),
    "att": ("Average effect on the treated", "On average among the treated"),
    "atc": ("Average effect on the controls", "On average among the controls"),
    "ato": ("Overlap-weighted average effect", "On average where the arms overlap"),
}


def average_fields(
    kind: str, arms: Sequence[tuple[TreatmentData, PseudoOutcomes]], notes: Notes
) -> dict[str, Any]:
    """Return the fields of an `AverageEffect` with a parameter for each arm."""
    study = arms[0][0]
    ratios = [scores.average(kind, own.y, own.side) for own, scores in arms]
    confidence = events.of_ratios(study.sampling.estimate(ratios), *arms[0], ratios)
    names = tuple(own.treatment_name for own, _ in arms)
    events.review(confidence, names, study.binary, notes)
    return {
        "nobs": study.nobs,
        "_cov_type": study.sampling.cov_type,
        "_names": names,
        "_spread": confidence.spread,
        "_confidence": confidence,
        "_kind": kind,
        "_outcome": study.y_name,
        "_binary": study.binary,
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AverageEffect(Result):
    """A doubly robust average effect, named after the treatment or after each arm."""

    _confidence: PivotInterval
    _kind: str
    _outcome: str
    _binary: bool

    @property
    def df(self) -> float:  # released as one number
        """The degrees of freedom of its t ratio; with several arms, the fewest."""
        return float(np.min(self._confidence.df))

    @property
    def _bounds(self) -> tuple[float, float]:
        return events.bounds_of(self._binary)

    def _title(self) -> str:
        return f"{KINDS[self._kind][0]}: {self._outcome}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [("Degrees of freedom", numbers.count(self.df))]

    def _details(self) -> dict[str, Any]:
        return {"df": self.df}

    def _lead(self, alpha: float) -> str:
        if len(self._names) > 1:
            return ""
        row = self.tidy(alpha).iloc[0]
        size, low, high = (
            numbers.resolved(value, 10 * row.std_error)
            for value in (row.estimate, row.conf_low, row.conf_high)
        )
        subject = ("the probability of " if self._binary else "") + self._outcome
        caveat = "" if row.p_value < alpha else " The interval includes no effect."
        return (
            f"{KINDS[self._kind][1]}, {row.term} "
            f"{'changes' if row.estimate < 0 else 'raises'} {subject} by {size} "
            f"({numbers.percent(alpha)} interval {low} to {high}).{caveat}"
        )
