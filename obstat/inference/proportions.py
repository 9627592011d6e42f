"""Limits for a probability that hold where events are rare, or absent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimator
from obstat.functionals.custom import Custom
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.weighted import WeightedMean
from obstat.inference.inversion import tails_of
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.protocols import Limits, NullDistribution
from obstat.native import Floats

# Fewer events than this cannot show that they vary less than independent ones.
_FEW_EVENTS = 10


def is_binary(y: Floats) -> bool:
    """Tell whether every value is 0 or 1."""
    return y[0] in (0, 1) and all(((v == 0) | (v == 1)).all() for v in (y[:256], y))


def trials(statistic: Estimator, data: Sample) -> Floats:
    """Return the trials behind each mean of 0 and 1, and 0 for any other parameter."""
    is_numpys = (
        isinstance(statistic, Custom)
        and statistic.function in (np.mean, np.average)
        and len(data.y) == 1
    )
    if data.x is not None or not (
        is_numpys or isinstance(statistic, Mean | WeightedMean)
    ):
        return np.zeros(1)
    if data.binary is not None:
        return data.nobs * np.array(data.binary, np.float64)
    weights = data.extras.get("weights")
    count = (
        len(data) if weights is None else 1 / np.square(weights / weights.sum()).sum()
    )
    return count * np.array([is_binary(y) for y in data.y], np.float64)


def review_events(
    names: Sequence[str], shares: Floats, counts: Floats, notes: Notes
) -> None:
    """Warn that a limit from no events rests on independence."""
    if none := [
        n for n, p, c in zip(names, shares, counts, strict=True) if c and p in (0, 1)
    ]:
        notes.warn(
            f"There are no events in {listing(none)}, or only events, so the limit is "
            "Clopper and Pearson's for independent rows. If events come in runs or "
            "clusters, it is too near."
        )


@dataclass(frozen=True, eq=False)
class ProportionInterval(PivotInterval):
    """Clopper and Pearson's limits at an effective size (Korn and Graubard 1998).

    They replace ``plain``'s toward the nearer bound, and toward the other if they
    reach further. Parameters with no ``trials`` keep ``plain``'s.
    """

    plain: PivotInterval
    trials: Floats

    @classmethod
    def of(cls, plain: PivotInterval, trials: Floats) -> PivotInterval:
        """Return ``plain`` itself if no parameter is a proportion."""
        return cls(plain.spread, plain.pivot, plain, trials) if trials.any() else plain

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        from scipy import special

        if tail > 0.5:
            high, low = self.limits(1 - tail)
            p = np.where(self.trials > 0, self.spread.centre, np.nan)
            return np.where(p == 0, 0, low), np.where(p == 1, 1, high)
        low, high = self.plain.limits(tail)
        p, errors = np.clip(self.spread.centre, 0, 1), self.spread.errors
        rarer, flipped = np.minimum(p, 1 - p), p > 0.5
        near, far = np.where(flipped, [1 - high, 1 - low], [low, high])
        with np.errstate(all="ignore"):
            size = np.where(errors > 0, p * (1 - p) / errors**2, self.trials)
            is_few = rarer * self.trials < _FEW_EVENTS
            size = np.where(is_few, np.minimum(size, self.trials), size)
            # The size at which a normal limit would lie where the plain one does.
            less = np.fmin(
                size, p * (1 - p) * (special.ndtri(tail) / (rarer - near)) ** 2
            )
            near = np.nan_to_num(
                special.betaincinv(rarer * less, (1 - rarer) * less + 1, tail)
            )
            exact = special.betainccinv(rarer * size + 1, (1 - rarer) * size, tail)
        # Equal values in a cycle leave no error, however many events they hold.
        is_exact = (errors == 0) & ~is_few
        far = np.minimum(np.maximum(far, exact), 1)
        own = np.where(flipped, [1 - far, 1 - near], [near, far])
        low, high = np.where((self.trials > 0) & ~is_exact, own, [low, high])
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.trials))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        null = np.broadcast_to(null, self.trials.shape)
        own = np.array(tails_of(self.limits, null))
        # One event rules out a probability of 0, and none can rule out more.
        own[0] = np.where(null <= 0, 1.0 * (self.spread.centre <= null), own[0])
        own[1] = np.where(null >= 1, 1.0 * (self.spread.centre >= null), own[1])
        own[np.array([null >= 1, null <= 0])] = 1
        under, over = np.where(self.trials > 0, own, self.plain.tails(null))
        return under, over

    def combined(self, weights: Floats) -> PivotInterval:
        """Return the confidence for ``weights @ parameters``."""
        plain = self.plain.combined(weights)
        picks = (np.count_nonzero(weights, axis=1) == 1) & (weights.sum(axis=1) == 1)
        return self.of(plain, picks * (weights @ self.trials))

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self.plain.wald(null, n_sims)
