"""Each group's own intervals side by side, and sums over groups.

A limit of a sum of independent estimates lies at the root of the squared distances to
their own limits (Zou and Donner 2008). So each keeps its own persistence and skew.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obstat.inference.groups import wald
from obstat.inference.inversion import tails_of
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class Member:
    """One group's estimates, their intervals and the values that they can take."""

    spread: Spread
    confidence: Confidence
    bounds: tuple[float, float] = (-math.inf, math.inf)
    _known: dict[float, Floats] = field(default_factory=dict)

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
class GroupedInterval:
    """The members' parameters in turn; a ``joint`` interval has what they share."""

    members: Sequence[Member]
    joint: PivotInterval | None = None

    @property
    def width(self) -> int:
        """The number of each member's parameters."""
        return len(self.members[0].spread.centre)

    @functools.cached_property
    def spread(self) -> Spread:
        """The estimates and their covariance."""
        centre = np.concatenate([m.spread.centre for m in self.members])
        errors = np.concatenate([m.spread.errors for m in self.members])
        if self.joint:
            return Spread(centre, errors, self.joint.spread.correlation)
        k, correlation = self.width, np.zeros((len(centre), len(centre)))
        for first, member in zip(range(0, len(centre), k), self.members, strict=True):
            correlation[first : first + k, first : first + k] = (
                member.spread.correlation
            )
        return Spread(centre, errors, correlation)

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        return _joined([m.confidence.limits(tail) for m in self.members])

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        each = alpha / len(self.members)
        return _joined([m.confidence.joint_limits(each, sides) for m in self.members])

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        nulls = np.broadcast_to(null, len(self.spread.centre)).reshape(-1, self.width)
        return _joined(
            [m.confidence.tails(x) for m, x in zip(self.members, nulls, strict=True)]
        )

    def combined(self, weights: Floats) -> Confidence:
        """Return the confidence for ``weights @ parameters``."""
        touched = weights.reshape(len(weights), -1, self.width).any(axis=2)
        if self.joint and touched.sum(axis=1).max() > 1:
            return self.joint.combined(weights)
        return Sums(self, weights)

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self.combined(np.eye(len(self.spread.centre))).wald(null, n_sims)


def _joined(pairs: Sequence[Limits]) -> Limits:
    first, second = zip(*pairs, strict=True)
    return np.concatenate(first), np.concatenate(second)


@dataclass(frozen=True, eq=False)
class Sums:
    """Confidence for ``weights @`` the parameters of independent groups."""

    groups: GroupedInterval
    weights: Floats

    @functools.cached_property
    def _terms(self) -> list[tuple[np.ndarray, Member, Floats]]:
        """For each group: the sums that it enters, a member, and weights on that."""
        parts, out = self.weights.reshape(len(self.weights), -1, self.groups.width), []
        touched = np.asarray(parts.any(axis=2))
        for g in np.flatnonzero(touched.any(axis=0)).tolist():
            rows, member = np.flatnonzero(touched[:, g]), self.groups.members[g]
            own = parts[rows, g]
            if np.count_nonzero(own, axis=1).max() > 1:
                member, own = (
                    Member(
                        member.spread.combined(own)[0], member.confidence.combined(own)
                    ),
                    np.eye(len(own)),
                )
            out.append((rows, member, own))
        return out

    @functools.cached_property
    def _centre(self) -> Floats:
        return self.weights @ self.groups.spread.centre

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        if tail > 0.5:
            return self.limits(1 - tail)[::-1]
        total = np.zeros((2, len(self.weights)))
        for rows, member, own in self._terms if tail < 0.5 else ():
            factors, each = (
                own.sum(axis=1),
                member.distances(tail)[:, np.abs(own).argmax(axis=1)],
            )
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
        halves = np.array(
            [m.distances(wald.TAIL).mean(axis=0) for m in self.groups.members]
        )
        return wald.test(self.groups.spread, halves, self.weights, null, n_sims)
