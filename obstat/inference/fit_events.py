"""Which events a fit's parameters rest on, if its outcome has any."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from obstat.frames.outcomes import BINOMIAL
from obstat.functionals.fit import Fit
from obstat.functionals.statistics.pairs import GroupRatio, Ratio
from obstat.inference.events import EventInterval, Events
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.weighted_events import EventRatios, Outcome, WeightedEvents
from obstat.native import Floats, Ints
from obstat.thresholds import SPARSE_OUTCOME

# A long series is read in runs of this many rows, until it has shown this many events.
_RUN = 1 << 14
_PLENTY = 2_000
_MOST_GROUPS = 1_000


def with_events(plain: PivotInterval, fit: Fit) -> PivotInterval:
    """Refine the limits of those parameters that rest on few events."""
    known: list[tuple[Ints, Events]] = []
    first = 0
    for part in fit.each():
        known += [(first + places, events) for places, events in _events_of(part)]
        first += len(part.names)
    return EventInterval.of(plain, known)


def with_groups_events(joint: PivotInterval, fits: Sequence[Fit]) -> PivotInterval:
    """Refine the joint interval of several groups, if each has one proportion."""
    trials = np.concatenate([fit.trials for fit in fits])
    if len(trials) > min(len(fits), _MOST_GROUPS) or not trials.all():
        return joint
    outcome = Outcome(joint.spread.centre.clip(0, 1) * trials, trials, trials)
    events = WeightedEvents(outcome, np.diag(1 / trials), np.eye(len(fits)))
    return EventInterval.of(joint, [(np.arange(len(fits)), events)])


def _events_of(fit: Fit) -> Iterator[tuple[Ints, Events]]:
    if fit.data.binary is not None:  # the rows are sums of others
        return
    events: Events | None = None
    if fit.family != "gaussian":
        events = _likelihood(fit)
    elif fit.is_least_squares:
        yield from _of_least_squares(fit)
    elif fit.is_mean:
        yield from _of_means(fit)
    elif isinstance(fit.statistic, Ratio) and not fit.trials.all():
        events = _of_ratio(fit.sample.y[0], fit.sample.y[1], fit.counts)
    elif isinstance(fit.statistic, GroupRatio):
        events = _of_group_ratios(fit)
    if events:
        yield np.arange(len(fit.names)), events


def _likelihood(fit: Fit) -> Events | None:
    # They import SciPy's special functions, which are slow to load.
    from obstat.functionals.regression.glm import GeneralisedLinear
    from obstat.inference.profile_likelihood import ProfileLikelihood

    model = fit.statistic
    if not isinstance(model, GeneralisedLinear) or not fit.linearisations:
        return None
    (form,) = fit.linearisations
    sample = fit.sample
    family, linear = model.fitted_family(sample, fit.whole)
    counts = np.ones(len(sample)) if fit.counts is None else fit.counts
    weights = sample.extras.get("weights", counts) / counts
    kurtosis: Floats | float = 1.0
    if model.family in BINOMIAL:
        shares = family.rate(linear)
        kurtosis = 1 - 3 * shares * (1 - shares)
    # Events that come several to a row count for fewer; amounts have no other scale.
    assert form.information is not None
    squares = np.square(form.residuals) @ (form.information / counts)
    dispersion = float(squares / (form.information @ weights))
    y = sample.extras.get("observed", sample.y[0])
    if not (y % 1).any():
        dispersion = 1.0 if y.max() <= 1 else max(dispersion, 1.0)
    observed = model.observed_family(sample, fit.whole)
    units = weights * dispersion
    return ProfileLikelihood(
        observed, linear, form, units, kurtosis, not model.penalised
    )


def _of_least_squares(fit: Fit) -> Iterator[tuple[Ints, Events]]:
    size = len(fit.data.x_names)
    for place, y in enumerate((fit.unabsorbed or fit.data).y):
        if y[0] >= 0 and (outcome := Outcome.of(y, fit.counts)) and fit.linearisations:
            form = fit.linearisations[place]
            design = form.design
            if form.information is not None:
                design = design * (np.sqrt(form.information) / outcome.rows)
            places = place * size + np.arange(size)
            yield places, WeightedEvents(outcome, design, form.bread)


def _of_means(fit: Fit) -> Iterator[tuple[Ints, Events]]:
    weights = fit.data.extras.get("weights")
    for place, y in enumerate(fit.data.y):
        if fit.trials[place] or _has_plenty(y):
            continue
        if outcome := Outcome.of(y, fit.counts):
            own = outcome.rows * (1 if weights is None else weights)
            design = own / own.sum() / outcome.rows
            # Amounts of one size so far may yet be larger, so they have no trials.
            outcome = replace(outcome, trials=None, weight=_sparse(y, outcome.rows))
            if outcome.weight:
                yield (
                    np.array([place]),
                    WeightedEvents(outcome, design[None], np.eye(1)),
                )


def _of_ratio(top: Floats, bottom: Floats, counts: Floats | None) -> Events | None:
    if min(top.min(), bottom.min()) < 0:
        return None
    rows = np.ones(len(top)) if counts is None else counts
    total = float(rows @ bottom)
    design = np.full((1, len(top)), 1 / total)
    if (top <= bottom).all() and not ((top % 1).any() or (bottom % 1).any()):
        return WeightedEvents(
            Outcome(top * rows, bottom * rows, rows), design, np.eye(1)
        )
    if not (above := Outcome.of(top, counts)):
        return None
    if top.any() and not bottom[top > 0].any():
        below = Outcome.of(bottom, counts)
        return EventRatios.of([above], below, np.ones(1)) if below else None
    weight = _sparse(top, rows * (bottom > 0))
    outcome = replace(above, trials=None, weight=weight)
    return WeightedEvents(outcome, design, np.eye(1)) if weight else None


def _of_group_ratios(fit: Fit) -> Events | None:
    rows = np.ones(len(fit.sample)) if fit.counts is None else fit.counts
    sizes = np.array(fit.sample.y[1::2]) @ rows
    y = np.sum(fit.sample.y[::2], axis=0)
    if not (pooled := Outcome.of(y, fit.counts)) or not (weight := _sparse(y, rows)):
        return None
    first, *others = (
        replace(pooled, events=pooled.events * inside, weight=weight)
        for inside in fit.sample.y[1::2]
    )
    return EventRatios.of(others, first, sizes[0] / sizes[1:])


def _sparse(y: Floats, rows: Floats) -> float:
    return float(SPARSE_OUTCOME.weight(rows @ (y > 0) / rows.sum()))


def _has_plenty(y: Floats) -> bool:
    """Tell, with no copy of a long series, whether many rows are not 0."""
    found = 0
    for first in range(0, len(y), _RUN):
        found += int(np.count_nonzero(y[first : first + _RUN]))
        if found >= _PLENTY:
            return True
    return False
