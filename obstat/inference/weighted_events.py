"""The likelihood of a weighted sum of events, and of the ratio of two such sums.

A sum with positive weights gets the gamma limits of Fay and Feuer (1997), or for trials
their beta counterpart. With equal weights those are the exact limits of Garwood (1936),
and of Clopper and Pearson (1934). A sum with weights of both signs is a difference of
two, whose limits combine as in Newcombe (1998).
"""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from obstat.inference.rescaling import picks_of
from obstat.native import Floats
from obstat.thresholds import SPARSE_OUTCOME

# A weight under this share of the largest is what rounding leaves of 0.
_NO_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class Outcome:
    """Each row's ``events``, in multiples of a ``unit``, and its ``trials`` if known.

    A row that stands for several has their totals, and their number as ``rows``.
    ``weight`` is 0 where the outcome is no count of rare events, and 1 where it is.
    """

    events: Floats
    trials: Floats | None
    rows: Floats
    unit: float = 1.0
    weight: float = 1.0

    @classmethod
    def of(cls, y: Floats, counts: Floats | None = None) -> "Outcome | None":
        """Read an outcome that is 0 or one other value, or else mostly 0."""
        if y.min() < 0 or (y > 0).all():
            return None
        rows = np.ones(len(y)) if counts is None else counts
        largest = float(y.max()) or 1.0
        y = y / largest
        if ((y == 0) | (y == 1)).all():
            return cls(y * rows, rows, rows, largest)
        weight = float(SPARSE_OUTCOME.weight(rows @ (y > 0) / rows.sum()))
        # Amounts of this size would have the same mean and variance.
        unit = float(rows @ np.square(y) / (rows @ y))
        return (
            cls(y * rows / unit, None, rows, largest * unit, weight) if weight else None
        )


class _Sum(NamedTuple):
    """Sums over events of their weights, squares and fourth powers.

    ``step`` is the weight of one more event, if it fell where the variance lies.
    """

    total: Floats
    variance: Floats
    fourth: Floats
    step: Floats

    def gamma(self, dispersion: Floats, more: bool) -> tuple[Floats, Floats]:
        """Return the shape and scale that have these moments, or one ``more`` event."""
        step = more * dispersion * self.step
        total = self.total + step
        variance = dispersion * self.variance + step**2
        return total**2 / variance, variance / total


def _sums(weights: Floats, rows: Floats, *amounts: Floats) -> list[list[Any]]:
    """Return the fields of `_Sum` for each of the ``amounts``."""
    squares = weights * weights
    exposed = squares * rows
    step = exposed @ weights / max(exposed.sum(), 1e-300)
    fourths = squares * squares
    return [[weights @ y, squares @ y, fourths @ y, step] for y in amounts]


def _odds(top: _Sum, bottom: _Sum, tail: float, dispersion: Floats) -> Floats:
    """Return the upper limit of the ratio of two independent sums."""
    from scipy import special

    shape, scale = top.gamma(dispersion, True)
    other_shape, other_scale = bottom.gamma(dispersion, False)
    share = special.betaincinv(other_shape, shape, tail)
    return np.where(bottom.total > 0, scale / other_scale * (1 / share - 1), np.inf)


def _distances(
    events: _Sum, others: _Sum | None, tail: float, dispersion: Floats
) -> Floats:
    """Return how far below and above a sum with positive weights its limits lie."""
    from scipy import special

    if others is None:
        shape, scale = events.gamma(dispersion, False)
        low = special.gammaincinv(shape, tail) * scale
        shape, scale = events.gamma(dispersion, True)
        high = special.gammainccinv(shape, tail) * scale
    else:
        size = events.total + others.total
        low = size / (1 + _odds(others, events, tail, dispersion))
        high = size / (1 + 1 / _odds(events, others, tail, dispersion))
    return np.nan_to_num([events.total - np.nan_to_num(low), high - events.total]).clip(
        0
    )


@dataclass(frozen=True, eq=False)
class WeightedEvents:
    """Estimates that are ``bread @ design @ y``, plus anything that does not vary.

    ``design`` is (terms, rows), and weighs one row of a cell that stands for several.
    """

    outcome: Outcome
    design: Floats
    bread: Floats
    _known: dict[bytes, tuple[float, Floats]] = field(default_factory=dict)

    def _tallied(self, direction: Floats) -> tuple[float, Floats]:
        """Return the largest weight, and the sums in that unit: (signs, kinds, 4)."""
        key = direction.tobytes()
        if key not in self._known:
            outcome = self.outcome
            weights = direction @ self.design
            unit = max(weights.max(), -weights.min())
            weights /= unit or 1
            amounts = [outcome.events]
            if outcome.trials is not None:
                amounts.append(outcome.trials - outcome.events)
            parts = (weights * (sign * weights > _NO_WEIGHT) * sign for sign in (1, -1))
            sums = [_sums(part, outcome.rows, *amounts) for part in parts]
            self._known[key] = unit * outcome.unit, np.array(sums)
        return self._known[key]

    @functools.cached_property
    def _parts(self) -> tuple[Floats, _Sum, _Sum | None]:
        """The units, the events and any other trials; sums are (signs, parameters)."""
        units, sums = map(np.array, zip(*map(self._tallied, self.bread), strict=True))
        events, *others = (_Sum(*kind) for kind in sums.transpose(2, 3, 1, 0))
        return units, events, others[0] if others else None

    @functools.cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """The variance, the sum of the rows' fourth moments, and the largest step."""
        _, events, others = self._parts
        if others is None:
            return events.variance.sum(0), events.fourth.sum(0), events.step.max(0)
        p = events.total / np.maximum(events.total + others.total, 1e-300)
        variance = (1 - p) ** 2 * events.variance + p**2 * others.variance
        fourth = (1 - p) ** 4 * events.fourth + p**4 * others.fourth
        return variance.sum(0), fourth.sum(0), events.step.max(0)

    @property
    def errors(self) -> Floats:
        """Each parameter's standard error at a dispersion of 1."""
        return np.sqrt(self._moments[0]) * self._parts[0]

    @property
    def steps(self) -> Floats:
        """How far one more event would move each."""
        return self._moments[2] * self._parts[0]

    @property
    def counts(self) -> Floats:
        """The number of equal events that each parameter's, and one more, are worth."""
        variance, fourth, step = self._moments
        counts = (variance + step**2) ** 2 / np.maximum(fourth + step**4, 1e-300)
        return counts / self.outcome.weight

    def distances(self, tail: float, dispersion: Floats, plain: Floats) -> Floats:
        """Return how far the limits lie below and above, given the ``plain`` ones'."""
        from scipy import special

        with np.errstate(all="ignore"):
            own = self._at(tail, dispersion)
            # Toward a bound, the plain limit gives way to the likelihood's, at the
            # dispersion that would make it a normal one (Korn and Graubard 1998).
            implied = np.square(plain / (special.ndtri(tail) * self.errors))
            implied = np.where(np.isfinite(implied), implied, 1).clip(1, 1e100)
            near = [self._at(tail, implied[side])[side] for side in (0, 1)]
        return np.maximum(own, np.minimum(plain, near))

    def _at(self, tail: float, dispersion: Floats) -> Floats:
        units, events, others = self._parts
        below, above = _distances(events, others, tail, dispersion)
        return units * np.hypot([below[0], above[0]], [above[1], below[1]])

    def room(self) -> Floats:
        """Return how far below and above the estimates their ranges end."""
        units, events, others = self._parts
        most = np.where(events.step > 0, np.inf, 0) if others is None else others.total
        return units * (events.total + most[::-1])

    def combined(self, weights: Floats) -> "WeightedEvents":
        """Return that of ``weights @ parameters``."""
        is_picks = picks_of(weights).all()
        known = self._known if is_picks else {}
        return replace(self, bread=weights @ self.bread, _known=known)


@dataclass(frozen=True, eq=False)
class EventRatios:
    """Each parameter is one sum of events over another, which shares no row with it.

    ``scales`` take the sums' ratios to the parameters, and ``weight`` is an outcome's.
    """

    top: _Sum
    bottom: _Sum
    scales: Floats
    weight: float

    @classmethod
    def of(cls, tops: list[Outcome], bottom: Outcome, scales: Floats) -> "EventRatios":
        """Take the ratio of each top's total to the bottom's, times the ``scales``."""

        def summed(outcomes: list[Outcome]) -> _Sum:
            totals = np.array([one.events.sum() for one in outcomes])
            return _Sum(totals, totals, totals, np.ones(len(totals)))

        units = np.array([top.unit for top in tops]) / bottom.unit
        weight = min(one.weight for one in (*tops, bottom))
        return cls(summed(tops), summed([bottom] * len(tops)), scales * units, weight)

    @property
    def _ratios(self) -> Floats:
        return self.top.total / self.bottom.total

    @property
    def errors(self) -> Floats:
        """Each parameter's standard error at a dispersion of 1."""
        ratios = self._ratios
        return self.scales * np.sqrt(ratios * (1 + ratios) / self.bottom.total)

    @property
    def steps(self) -> Floats:
        """How far one more event would move each."""
        return self.scales / self.bottom.total

    @property
    def counts(self) -> Floats:
        """The events of the rarer kind, and one more."""
        return (np.minimum(self.top.total, self.bottom.total) + 1) / self.weight

    def distances(self, tail: float, dispersion: Floats, plain: Floats) -> Floats:
        """Return how far the limits lie below and above, given the ``plain`` ones'."""
        from scipy import special

        with np.errstate(all="ignore"):
            implied = np.square(plain[0] / (special.ndtri(tail) * self.errors))
            implied = np.fmax(np.nan_to_num(implied, posinf=1), dispersion)
            low = 1 / _odds(self.bottom, self.top, tail, implied)
            high = _odds(self.top, self.bottom, tail, dispersion)
        above = np.maximum((high - self._ratios) * self.scales, plain[1])
        return np.array([np.maximum(self._ratios - low, 0) * self.scales, above])

    def room(self) -> Floats:
        """Return how far below and above the estimates their ranges end."""
        return np.array([self._ratios * self.scales, self.scales * np.inf])

    def combined(self, weights: Floats) -> "EventRatios | None":
        """Return that of some of the parameters, and None for any other combination."""
        if not picks_of(weights).all():
            return None
        places = weights.argmax(axis=1)
        top, bottom = (_Sum(*np.array(s)[:, places]) for s in (self.top, self.bottom))
        return EventRatios(top, bottom, self.scales[places], self.weight)
