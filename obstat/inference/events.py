"""Limits that hold where an estimate rests on few events, around any interval.

A sandwich error collapses when the scores rest on a few events. So no limit may lie
inside the one that the events' own likelihood gives, at the effective number of trials.
`weighted_events.py` and `profile_likelihood.py` have the two kinds of likelihood.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.inference.inversion import tails_of
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.protocols import Limits, NullDistribution
from obstat.inference.refinements import RefinedInterval
from obstat.laws.joint import LargestRatio
from obstat.native import Floats, Ints
from obstat.thresholds import THIN_EVENTS


class Events(Protocol):
    """The likelihood of some parameters, if their events were independent.

    A ``dispersion`` divides the log-likelihood, for events that are not.
    """

    @property
    def errors(self) -> Floats:
        """Each parameter's standard error at a dispersion of 1."""

    @property
    def steps(self) -> Floats:
        """How far one more event would move each, where ``errors`` may lack that."""

    @property
    def counts(self) -> Floats:
        """The number of equal events that each parameter's are worth."""

    def distances(self, tail: float, dispersion: Floats, plain: Floats) -> Floats:
        """Return how far the limits lie below and above, given the ``plain`` ones'."""

    def room(self) -> Floats:
        """Return how far below and above the estimates their ranges end."""

    def combined(self, weights: Floats) -> "Events | None":
        """Return that of ``weights @ parameters``, if it is known."""


@dataclass(frozen=True, eq=False)
class _Block:
    """The ``events`` behind the parameters at these ``places``."""

    places: Ints
    events: Events
    dispersion: Floats
    weights: Floats

    @classmethod
    def of(cls, places: Ints, events: Events, errors: Floats) -> "_Block":
        # One more event on both sides keeps next to no events from setting the ratio.
        model = np.hypot(events.errors, events.steps)
        measured = np.hypot(errors[places], events.steps)
        ratio = np.divide(measured, model, out=np.ones(len(model)), where=model > 0)
        dispersion = np.square(np.clip(ratio, 1, 1e100))
        weights = THIN_EVENTS.weight(events.counts / dispersion) * (model > 0)
        return cls(places, events, dispersion, weights)


@dataclass(frozen=True, eq=False)
class EventInterval(RefinedInterval):
    """The limits of ``plain``, moved toward the likelihood's as events grow few."""

    blocks: Sequence[_Block]

    @classmethod
    def of(
        cls, plain: PivotInterval, known: Sequence[tuple[Ints, Events]]
    ) -> PivotInterval:
        """Refine the parameters at some places by their events, if those are few."""
        spread = plain.spread
        blocks = [_Block.of(*pair, spread.errors) for pair in known]
        if not any(block.weights.any() for block in blocks):
            return plain
        errors = spread.errors.copy()
        for block in blocks:
            own = errors[block.places]
            least = np.maximum(block.events.errors, block.events.steps)
            errors[block.places] += block.weights * np.maximum(least - own, 0)
        # What was added to a variance is taken to be independent of the others.
        kept = np.divide(spread.errors, errors, out=0 * errors, where=errors > 0)
        correlation = spread.correlation * kept * kept[:, None]
        np.fill_diagonal(correlation, errors > 0)
        spread = replace(spread, errors=errors, correlation=correlation)
        return cls(spread, plain.pivot, plain, blocks)

    @functools.cached_property
    def thin(self) -> Floats:
        """The weight of the likelihood's limits, for each parameter."""
        weights = np.zeros(len(self.spread.centre))
        for block in self.blocks:
            weights[block.places] = block.weights
        return weights

    @property
    def exact(self) -> np.ndarray:
        """Which parameters have limits of their own kind, apart from their events."""
        return self.plain.exact

    @property
    def df(self) -> Floats | float:
        """Those of the plain interval; the likelihood allows for any kurtosis."""
        if not (self.thin == 1).any():
            return self.plain.df
        return np.where(self.thin == 1, self.plain.if_normal.df, self.plain.df)

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        if tail > 0.5:
            return self.limits(1 - tail)[::-1]
        limits = np.array(self.plain.limits(tail))
        # The likelihood has the skew and the kurtosis of few events in it already.
        normal = (
            np.array(self.plain.if_normal.limits(tail)) if self.thin.any() else limits
        )
        signs = np.array([[-1.0], [1.0]])
        for block in self.blocks:
            is_thin = block.weights > 0
            places = block.places[is_thin]
            if not len(places):
                continue
            events = _picked(block.events, is_thin)
            centre = self.spread.centre[places]
            plain = np.maximum(signs * (limits[:, places] - centre), 0)
            least = np.maximum(signs * (normal[:, places] - centre), 0)
            own = events.distances(tail, block.dispersion[is_thin], least)
            weights = block.weights[is_thin]
            with np.errstate(invalid="ignore"):
                mixed = np.where(
                    weights < 1, (1 - weights) * plain + weights * own, own
                )
            limits[:, places] = centre + signs * np.minimum(mixed, events.room())
        return limits[0], limits[1]

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.thin))

    def tails(self, null: Floats | float) -> Limits:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        nulls = np.broadcast_to(null, self.thin.shape)
        out = np.array(self.plain.tails(nulls))
        places = np.flatnonzero(self.thin)

        def limits(tail: float) -> Limits:
            low, high = self.limits(tail)
            return low[places], high[places]

        out[:, places] = tails_of(functools.cache(limits), nulls[places])
        for block in self.blocks:
            # Any event rules out the end of the range, which rounding could miss.
            room = block.events.room()
            gaps = (nulls - self.spread.centre)[block.places] * [[-1], [1]]
            is_out = (block.weights == 1) & (room > 0) & (gaps >= room * (1 - 1e-9))
            out[:, block.places] = np.where(is_out, 0, out[:, block.places])
        return out[0], out[1]

    def combined(self, weights: Floats) -> PivotInterval:
        """Return the confidence for ``weights @ parameters``."""
        plain = self.plain.combined(weights)
        used = np.count_nonzero(weights, axis=1)
        known = []
        for block in self.blocks:
            own = weights[:, block.places]
            rows = np.flatnonzero((np.count_nonzero(own, axis=1) == used) & (used > 0))
            if len(rows) and (events := block.events.combined(own[rows])):
                known.append((rows, events))
        refined = self.of(plain, known)
        if isinstance(refined, EventInterval):
            return refined
        return EventInterval(plain.spread, plain.pivot, plain, ())

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        from scipy import special

        count = len(self.thin)
        if not self.thin.any() or (count > 1 and self.thin.max() < 0.5):
            return self.plain.wald(null, n_sims)
        # So few events cannot give the correlations, and Bonferroni's rule needs none.
        score = special.ndtri(np.clip(np.min(self.tails(null)), 1e-300, 0.5))
        return float(score**2), LargestRatio(count, np.inf)

    def review(self, names: Sequence[str], notes: Notes) -> None:
        """Say which limits the events set, and warn where there are none."""
        named = np.array(names, object)
        empty = np.zeros(len(names), bool)
        for block in self.blocks:
            empty[block.places] = (block.events.errors == 0) & (block.weights > 0)
        if empty.any():
            notes.warn(
                f"There are no events behind {listing(named[empty].tolist())}, or only "
                "events, so the limits are those of independent rows. If events come "
                "in runs or clusters, they are too near."
            )
        if (few := (self.thin >= 0.5) & ~empty).any():
            notes.add(
                f"Few events bear on {listing(named[few].tolist())}, so the limits "
                "allow for the events' own likelihood."
            )


def _picked(events: Events, marks: np.ndarray) -> Events:
    if marks.all():
        return events
    picked = events.combined(np.eye(len(marks))[marks])
    assert picked is not None
    return picked
