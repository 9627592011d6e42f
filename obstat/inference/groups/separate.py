"""Each group's own intervals side by side, and sums over groups.

A limit of a sum of independent estimates lies at the root of the squared distances to
their own limits (Zou and Donner 2008). So each keeps its own persistence and skew.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obstat.inference.groups import wald
from obstat.inference.inversion import df_by_width, tails_of
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.inference.rescaling import combination
from obstat.native import Floats, Ints


@dataclass(frozen=True, eq=False)
class Member:
    """One group's estimates, their intervals and the values that they can take."""

    spread: Spread
    confidence: Confidence
    bounds: tuple[float, float] = (-math.inf, math.inf)
    _known: dict[float, Floats] = field(default_factory=dict)

    def combined(self, weights: Floats) -> "Member":
        """Return that of ``weights @ parameters``, which has no bounds."""
        confidence = combination(self.confidence, weights)
        spread = confidence.remeasured or self.spread.combined(weights)[0]
        return Member(spread, confidence)

    def distances(self, tail: float) -> Floats:
        """Return how far the lower limits, and the upper, lie from the estimates."""
        if tail not in self._known:
            if len(self._known) > 8:
                self._known.clear()
            limits = np.clip(self.confidence.limits(tail), *self.bounds)
            self._known[tail] = np.maximum(
                (limits - self.spread.centre) * [[-1], [1]], 0
            )
        return self._known[tail]


@dataclass(frozen=True, eq=False)
class GroupedInterval(Confidence):
    """The members' parameters in turn; a ``joint`` interval has what they share."""

    members: Sequence[Member]
    joint: PivotInterval | None = None

    @functools.cached_property
    def spans(self) -> list[slice]:
        """The places of each member's parameters."""
        edges = np.cumsum([0, *(len(m.spread.centre) for m in self.members)]).tolist()
        return list(map(slice, edges, edges[1:]))

    @functools.cached_property
    def spread(self) -> Spread:
        """The estimates and their covariance."""
        centre = np.concatenate([m.spread.centre for m in self.members])
        errors = np.concatenate([m.spread.errors for m in self.members])
        if self.joint:
            return Spread(centre, errors, self.joint.spread.correlation)
        correlation = np.zeros((len(centre), len(centre)))
        for span, member in zip(self.spans, self.members, strict=True):
            correlation[span, span] = member.spread.correlation
        return Spread(centre, errors, correlation)

    @property
    def df(self) -> Floats:
        """The degrees of freedom of each t ratio."""
        each = (np.full(len(m.spread.centre), m.confidence.df) for m in self.members)
        return np.concatenate(list(each))

    @property
    def bounds(self) -> Limits:
        """The values that each parameter can take."""
        sizes = [len(member.spread.centre) for member in self.members]
        low, high = np.repeat([m.bounds for m in self.members], sizes, axis=0).T
        return low, high

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        return _joined([m.confidence.limits(tail) for m in self.members])

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        each = alpha / len(self.members)
        return _joined([m.confidence.joint_limits(each, sides) for m in self.members])

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        nulls = np.broadcast_to(null, len(self.spread.centre))
        pairs = zip(self.members, self.spans, strict=True)
        return _joined([m.confidence.tails(nulls[span]) for m, span in pairs])

    def touched(self, weights: Floats) -> np.ndarray:
        """Tell which members each combination involves."""
        starts = [span.start for span in self.spans]
        return np.logical_or.reduceat(weights != 0, starts, axis=1)

    def combined(self, weights: Floats) -> Confidence:
        """Return the confidence for ``weights @ parameters``.

        A combination within one group has that group's own limits.
        """
        touched = self.touched(weights)
        spans = touched.sum(axis=1) > 1
        shared = self.joint if spans.any() else None
        together = shared.combined(weights) if shared else Sums(self, weights)
        if spans.all():
            return together
        parts: list[tuple[Ints, Member]] = []
        for g in np.flatnonzero(touched[~spans].any(axis=0)).tolist():
            rows = np.flatnonzero(touched[:, g] & ~spans)
            parts.append((rows, self.members[g].combined(weights[rows, self.spans[g]])))
        return _WithinGroups(self, weights, together, parts, spans.any())

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self.combined(np.eye(len(self.spread.centre))).wald(null, n_sims)


def _joined(pairs: Sequence[Limits]) -> Limits:
    first, second = zip(*pairs, strict=True)
    return np.concatenate(first), np.concatenate(second)


@dataclass(frozen=True, eq=False)
class _WithinGroups(Confidence):
    """Combinations of which some, or all, lie within one group each.

    ``parts`` has the rows of those, and their confidence. ``together`` serves the rows
    that span groups, if there are any, and joint tests.
    """

    groups: GroupedInterval
    weights: Floats
    together: Confidence
    parts: Sequence[tuple[Ints, Member]]
    some_span: bool

    def _gathered(self, of: Callable[[Confidence, Ints | slice], Any]) -> Floats:
        """Return two rows of values, each column from the confidence that owns it."""
        out = np.zeros((2, len(self.weights)))
        if self.some_span:
            out[:] = of(self.together, slice(None))
        for rows, member in self.parts:
            out[:, rows] = of(member.confidence, rows)
        return out

    @property
    def df(self) -> Floats:
        return self._gathered(lambda confidence, _: confidence.df)[0]

    @property
    def remeasured(self) -> Spread:
        spread = (
            self.together.remeasured or self.groups.spread.combined(self.weights)[0]
        )
        errors = spread.errors.copy()
        for rows, member in self.parts:
            errors[rows] = member.spread.errors
        return replace(spread, errors=errors)

    def limits(self, tail: float) -> Limits:
        low, high = self._gathered(lambda confidence, _: confidence.limits(tail))
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        return self.limits(alpha / sides / len(self.weights))

    def tails(self, null: Floats | float) -> Limits:
        nulls = np.broadcast_to(null, len(self.weights))
        under, over = self._gathered(lambda own, rows: own.tails(nulls[rows]))
        return under, over

    def combined(self, weights: Floats) -> Confidence:
        return combination(self.groups, weights @ self.weights)

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        if len(self.parts) == 1 and not self.some_span:
            return self.parts[0][1].confidence.wald(null, n_sims)
        joint = self.groups.joint
        together = joint.combined(self.weights) if joint else self.together
        return together.wald(null, n_sims)


@dataclass(frozen=True, eq=False)
class Sums(Confidence):
    """Confidence for ``weights @`` the parameters of independent groups."""

    groups: GroupedInterval
    weights: Floats

    @functools.cached_property
    def _terms(self) -> list[tuple[Ints, Member, Floats]]:
        """For each group: the sums that it enters, a member, and weights on that."""
        touched = self.groups.touched(self.weights)
        out = []
        for g in np.flatnonzero(touched.any(axis=0)).tolist():
            rows = np.flatnonzero(touched[:, g])
            member = self.groups.members[g]
            own = self.weights[rows, self.groups.spans[g]]
            if np.count_nonzero(own, axis=1).max() > 1:
                member = member.combined(own)
                own = np.eye(len(own))
            out.append((rows, member, own))
        return out

    @functools.cached_property
    def _centre(self) -> Floats:
        return self.weights @ self.groups.spread.centre

    @property
    def df(self) -> Floats:
        """Those at which Student's t makes a 95% interval of the same width."""
        return df_by_width(self, self.groups.spread.combined(self.weights)[0].errors)

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        if tail > 0.5:
            return self.limits(1 - tail)[::-1]
        total = np.zeros((2, len(self.weights)))
        for rows, member, own in self._terms if tail < 0.5 else ():
            factors = own.sum(axis=1)
            each = member.distances(tail)[:, np.abs(own).argmax(axis=1)]
            total[:, rows] = np.hypot(
                total[:, rows], factors * np.where(factors > 0, each, each[::-1])
            )
        return self._centre - total[0], self._centre + total[1]

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.weights))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        return tails_of(
            self.limits,
            np.broadcast_to(null, len(self.weights)),
            lambda j: replace(self, weights=self.weights[j : j + 1]).limits,
        )

    def combined(self, weights: Floats) -> "Sums":
        """Return the confidence for ``weights @ parameters``."""
        return replace(self, weights=weights @ self.weights)

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        halves = [m.distances(wald.TAIL).mean(axis=0) for m in self.groups.members]
        return wald.test(self.groups.spread, halves, self.weights, null, n_sims)
