"""The events behind a jump, whose likelihood bounds its limits where they are few."""

import numpy as np

from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import DiscontinuityData
from obstat.errors import Notes
from obstat.frames.outcomes import BINOMIAL
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.events import EventInterval, Events
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.weighted_events import Outcome, WeightedEvents
from obstat.native import Floats

# A named interval earns a warning if the events would move a limit by this share of its
# half-width. A limit that is a quarter too near is passed over twice as often.
_MOST_MOVE = 0.25
# With this many events on each side of a window, their likelihood is not looked at.
_PLENTY = 2_000


def outcome_of(used: DiscontinuityData) -> Outcome | None:
    """Read a Gaussian outcome as events, if it is 0 or 1, mostly 0, or a rate's."""
    if used.exposure is None or used.y.min() < 0 or (used.y % 1).any():
        return Outcome.of(used.y, used.counts)
    rows = np.ones(len(used)) if used.counts is None else used.counts
    return Outcome(used.y * rows, None, rows)


def of_difference(used: DiscontinuityData, outcome: Outcome, weights: Floats) -> Events:
    """Return the events of an effect that is ``weights @`` the outcomes or rates."""
    weights = weights / outcome.rows
    if used.exposure is not None:
        weights /= used.exposure
    return WeightedEvents(outcome, weights[None], np.eye(1))


def of_log_ratio(
    used: DiscontinuityData,
    family: str,
    linear: Floats,
    weights: Floats,
    factor: float,
    dispersion: float,
    separate: bool = True,
) -> Events | None:
    """Return the likelihood of ``factor`` times the jump in the ``linear`` predictor.

    It weighs the rows by ``weights``, and refits a line on each side; their slopes are
    ``separate`` or not. The ``dispersion`` says how large an amount counts as an event.
    """
    # They import SciPy's special functions, which are slow to load.
    from obstat.functionals.regression.families import family_of
    from obstat.inference.profile_likelihood import ProfileLikelihood

    rows = np.flatnonzero(weights > 0)
    above = used.above[rows]
    size = np.ones(len(used)) if used.exposure is None else used.exposure
    events, size = (cells.times(own, used.counts)[rows] for own in (used.y, size))
    unit = dispersion if (used.y % 1).any() else 1.0
    is_binomial = family in BINOMIAL
    kinds = (events, size - events) if is_binomial else (events,)
    if min(np.bincount(above, kind).min() for kind in kinds) >= _PLENTY * unit:
        return None
    weights = weights[rows] / weights.max()
    linear = linear[rows]
    # What a negative binomial has beyond the Poisson is measured by the plain error.
    name = family if is_binomial else "poisson"
    likelihood = family_of(name, weights * events, weights * size)
    scores, information, _ = likelihood.derivatives(linear)
    roots = np.sqrt(np.maximum(information, 1e-300))
    x = used.x[rows] / np.abs(used.x[rows]).max()
    columns = [np.ones(len(x)), above, x, *([x * above] if separate else [])]
    design, triangle = np.linalg.qr(np.column_stack(columns) * roots[:, None])
    bread = factor * np.linalg.pinv(triangle)[1:2]
    form = Linearisation(design.T, bread, scores / roots, information)
    kurtosis: Floats | float = 1.0
    if is_binomial:
        shares = likelihood.rate(linear)
        kurtosis = 1 - 3 * shares * (1 - shares)
    return ProfileLikelihood(likelihood, linear, form, weights * unit, kurtosis, False)


def refined(plain: PivotInterval, known: dict[int, Events | None]) -> PivotInterval:
    """Refine the effects at some places by their events, where there are any."""
    pairs = [(np.array([place]), events) for place, events in known.items() if events]
    return EventInterval.of(plain, pairs)


def review_named(
    plain: PivotInterval, place: int, events: Events, name: str, notes: Notes
) -> None:
    """Warn of a named interval that the events of the outcome ``name`` would widen."""
    limits = np.array(plain.limits(0.025))[:, place]
    wider = np.array(refined(plain, {place: events}).limits(0.025))[:, place]
    if ((wider - limits) * [-1, 1]).max() > _MOST_MOVE * np.ptp(limits) / 2:
        notes.warn(
            f"Few events of `{name}` bear on the jump, so this interval is too narrow. "
            "Leave out `method` and `interval`, and the default allows for that."
        )
