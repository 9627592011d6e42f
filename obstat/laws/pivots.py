"""The distribution of (estimate - truth) / standard error, for each parameter."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments.counting import count_below, count_within
from obstat.laws import joint
from obstat.laws.distributions import OBT
from obstat.laws.empirical import EmpiricalDistribution
from obstat.laws.student import matching_df
from obstat.native import Floats


@dataclass(frozen=True)
class LimitPivot:
    """One symmetric limit distribution, for all parameters and combinations."""

    distribution: OBT
    seed: int

    @property
    def df(self) -> Floats:
        """Those of the Student's t with the same 95% critical value."""
        return matching_df(self.points(0.025)[1])

    def points(self, tail: float) -> tuple[float, float]:
        """Return the quantiles with probability ``tail`` below and above them."""
        point = float(self.distribution.isf(tail))
        return -point, point

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        above, below = np.asarray(self.distribution.sf(np.stack([ratios, -ratios])))
        return above, below

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[float, float]:
        """Return `points` that hold for all parameters at once."""
        point = joint.largest_ratio(
            self.distribution, correlation, alpha, sides, self.seed
        )
        return -point, point

    def combined(self, weights: Floats) -> "LimitPivot":
        """Return the pivot of ``weights @ ratios``, which have unit variance too."""
        return self

    def wald(
        self, correlation: Floats, n_sims: int | None
    ) -> joint.Hotelling | joint.SquaredT | EmpiricalDistribution:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""
        return joint.wald_distribution(
            self.distribution, len(correlation), n_sims, self.seed
        )


@dataclass(frozen=True, eq=False)
class EmpiricalPivot:
    """The empirical distribution of ``roots``, (parameters, draws).

    A ``symmetric`` one gives each root both signs. ``linear`` says that a combination
    of roots is the root of the combination, which studentizing breaks.
    """

    roots: Floats
    symmetric: bool
    linear: bool

    df = math.inf

    def points(self, tail: float) -> tuple[Floats, Floats]:
        """Return the roots' quantiles at ``tail`` and at 1 less it."""
        if self.symmetric:
            point = _upper_point(np.abs(self.roots), 2 * tail)
            return -point, point
        low = count_below(tail, self.roots.shape[1])
        return np.partition(self.roots, low)[:, low], _upper_point(self.roots, tail)

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the levels past which `points` leave each ratio above, and below."""
        at = ratios[:, None]
        # The upper point moves when the tail reaches a share, the lower when it passes.
        if self.symmetric:
            beyond = (
                np.nextafter((np.abs(self.roots) >= np.abs(at)).mean(axis=1), 0) / 2
            )
            return np.where(ratios > 0, beyond, 1), np.where(ratios < 0, beyond, 1)
        above = (self.roots >= at).mean(axis=1)
        below = (self.roots <= at).mean(axis=1)
        return np.where(above < 1, np.nextafter(above, 0), 1), below

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[Floats, Floats]:
        """Return `points` that hold for all parameters at once."""
        if sides == 1:
            low = -_upper_point(-self.roots.min(axis=0, keepdims=True), alpha)
            high = _upper_point(self.roots.max(axis=0, keepdims=True), alpha)
        else:
            high = _upper_point(np.abs(self.roots).max(axis=0, keepdims=True), alpha)
            low = -high
        alone = self.points(alpha / sides)
        return np.minimum(low, alone[0]), np.maximum(high, alone[1])

    def combined(self, weights: Floats) -> "EmpiricalPivot":
        """Return the pivot of ``weights @ ratios``, which have unit variance too."""
        if not self.linear and (np.count_nonzero(weights, axis=1) > 1).any():
            raise ObstatError(
                "studentized subsampling cannot combine parameters; fit again with "
                "studentize=False, or make the combination the statistic"
            )
        return EmpiricalPivot(weights @ self.roots, self.symmetric, self.linear)

    def wald(self, correlation: Floats, n_sims: int | None) -> EmpiricalDistribution:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""
        values = (self.roots * np.linalg.solve(correlation, self.roots)).sum(axis=0)
        return EmpiricalDistribution(np.sort(values), f"{len(values):,} subsamples")


def _upper_point(values: Floats, tail: float) -> Floats:
    """Return each row's smallest value with at most a share ``tail`` above it."""
    count = values.shape[1]
    place = max(count - 1 - count_within(tail, count), 0)
    return np.partition(values, place)[:, place]
