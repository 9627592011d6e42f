"""The events that an effect rests on, where the outcome is rare.

A pseudo-outcome is its own row's outcome times a known factor, plus predictions from
other folds. So each estimate is a weighted sum of events, as `EventInterval` needs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from obstat.effects.projection import Projection
from obstat.effects.pseudo_outcomes import PseudoOutcomes
from obstat.effects.reading import TreatmentData
from obstat.effects.sampling import RatioOfSums
from obstat.errors import Notes, ObstatError
from obstat.inference.events import EventInterval
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.weighted_events import Outcome, WeightedEvents
from obstat.laws.student import StudentPivot
from obstat.native import Floats

# Each prediction's limits take a pass over the rows; so many values take a minute.
_MOST_VALUES = 2_000_000_000
_CHUNK = 256


def outcome_of(study: TreatmentData, scores: PseudoOutcomes) -> Outcome | None:
    """Return the outcome as events, unless it is no count of them."""
    counts = study.sampling.counts
    if study.binary:
        rows = study.sampling.counts_of(len(study.y))
        outcome: Outcome | None = Outcome(study.y * rows, rows, rows)
    else:
        outcome = Outcome.of(study.y, counts)
    if outcome is None or scores.is_adjusted:
        return outcome
    # With nothing subtracted, the arms' sizes add to the noise, as in a Poisson count.
    return replace(outcome, trials=None)


def refined(
    plain: PivotInterval, outcome: Outcome | None, design: Any, bread: Floats
) -> PivotInterval:
    """Allow for few events in estimates that move as ``bread @ design @ y``."""
    if outcome is None:
        return plain
    events = WeightedEvents(outcome, design, bread)
    return EventInterval.of(plain, [(np.arange(len(bread)), events)])


def of_ratios(
    plain: PivotInterval,
    study: TreatmentData,
    scores: PseudoOutcomes,
    ratios: Sequence[RatioOfSums],
) -> PivotInterval:
    """Allow for few events in these averages."""
    if (outcome := outcome_of(study, scores)) is None:
        return plain
    weights = study.sampling.weights_of(len(study.y))
    totals = study.sampling.totals_of(len(study.y))
    shares = [weights[r.rows] * r.factor / (totals[r.rows] @ r.bottom) for r in ratios]
    starts = np.cumsum([0, *map(len, shares)])
    design = sparse.csr_array(
        (np.concatenate(shares), np.concatenate([r.rows for r in ratios]), starts),
        (len(ratios), len(study.y)),
    )
    return refined(plain, outcome, design, np.eye(len(ratios)))


def of_projection(
    plain: PivotInterval, study: TreatmentData, scores: PseudoOutcomes, line: Projection
) -> PivotInterval:
    """Allow for few events in the projection's coefficients."""
    if (outcome := outcome_of(study, scores)) is None:
        return plain
    return refined(plain, outcome, _design(study, scores, line), line.bread)


def predicted(
    v: Floats,
    study: TreatmentData,
    scores: PseudoOutcomes,
    line: Projection,
    pivot: StudentPivot,
    tail: float,
) -> Floats:
    """Return the projection's error and limits at some rows, as three columns."""
    distinct, places = np.unique(v, axis=0, return_inverse=True)
    most = max(_MOST_VALUES // len(study.y), 1)
    if len(distinct) > most:
        raise ObstatError(
            f"few events bear on the projection, so `interval` is limited to {most:,} "
            f"different rows, and there are {len(distinct):,}; pass fewer as `new`"
        )
    outcome = outcome_of(study, scores)
    design = _design(study, scores, line)
    found = []
    for rows in np.array_split(distinct, len(distinct) // _CHUNK + 1):
        spread = Spread(line.predict(rows)[:, 0], line.errors(rows), np.eye(len(rows)))
        own = refined(PivotInterval(spread, pivot), outcome, design, line.basis(rows))
        found.append(np.column_stack([own.spread.errors, *own.limits(tail)]))
    return np.concatenate(found)[places.ravel()]


def _design(study: TreatmentData, scores: PseudoOutcomes, line: Projection) -> Floats:
    weights = study.sampling.weights_of(len(study.y))
    return np.ascontiguousarray(line.basis(study.v).T * (weights * scores.factor))


def unrefined(interval: PivotInterval) -> PivotInterval:
    """Return the jackknife's own interval."""
    return interval.plain if isinstance(interval, EventInterval) else interval


def bounds_of(binary: bool) -> tuple[float, float]:
    """Return the values that an average effect can take."""
    return (-1.0, 1.0) if binary else (-np.inf, np.inf)


def review(
    interval: PivotInterval, names: Sequence[str], bounded: bool, notes: Notes
) -> None:
    """Say which limits the events set, and which risk differences are impossible."""
    if isinstance(interval, EventInterval):
        interval.review(names, notes)
    for name, estimate in zip(names, interval.spread.centre, strict=True):
        if bounded and abs(estimate) > 1 + 1e-9:
            notes.warn(
                f"The estimate for `{name}`, {estimate:.3g}, is no possible difference "
                "in risk, and is reported at the nearer bound. A few rows weigh too "
                "much, or a model predicts risks outside 0 to 1."
            )
