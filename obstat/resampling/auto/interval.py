"""The interval that "auto" gives: for each parameter, BCa or the jackknife's."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import ObstatError
from obstat.inference.order_statistics import OrderStatisticInterval
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.native import Floats
from obstat.resampling.auto.choice import is_sound


@dataclass(frozen=True, eq=False)
class AutoInterval(Confidence):
    """``bca`` where it is sound; elsewhere the further of ``own`` and a ``partner``.

    ``own`` is the dependence's analytic interval.
    """

    own: PivotInterval
    bca: OrderStatisticInterval | None
    partner: OrderStatisticInterval | None

    @functools.cached_property
    def sound(self) -> np.ndarray:
        """Which parameters get BCa."""
        is_defined = self.bca is not None and ~self.bca.undefined
        return is_sound(self.own) & is_defined

    @functools.cached_property
    def partnered(self) -> np.ndarray:
        """Which parameters may get a limit from the partner."""
        is_exact = self.own.exact | (self.own.thin == 1)
        return ~self.sound & ~is_exact & (self.partner is not None)

    @property
    def is_idle(self) -> bool:
        """Whether no limit comes from the resamples."""
        return not (self.sound | self.partnered).any()

    @functools.cached_property
    def by_bca(self) -> np.ndarray:
        """Which parameters have BCa's interval, or a wider one than their own."""
        if not (self.partner and self.partner.name == "bca" and self.partnered.any()):
            return self.sound
        try:
            width = np.ptp(self.partner.limits(0.025), axis=0)
        except ObstatError:  # too few resamples for that level
            return self.sound
        is_wider = width > np.ptp(self.own.limits(0.025), axis=0)
        return self.sound | (self.partnered & is_wider)

    @property
    def remeasured(self) -> Spread:
        """The spread behind the limits: the replicates' for BCa, or else ``own``'s."""
        own = self.own.spread
        resampled = self.bca or self.partner
        if resampled is None or not self.by_bca.any():
            return own
        other = resampled.boot.spread
        errors = np.where(self.by_bca, other.errors, own.errors)
        return replace(other, errors=errors)

    @property
    def df(self) -> Floats:
        """The degrees of freedom of each t ratio; BCa counts none."""
        return np.where(self.by_bca, np.inf, self.own.df)

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        if self.bca and self.sound.all():
            return self.bca.limits(tail)
        out = np.array(self.own.limits(tail))
        if self.partner and self.partnered.any():
            low, high = self.partner.limits(tail)
            out = np.where(
                self.partnered, [np.minimum(out[0], low), np.maximum(out[1], high)], out
            )
        low, high = (
            np.where(self.sound, self.bca.limits(tail), out)
            if self.bca and self.sound.any()
            else out
        )
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        if self.bca and self.sound.all():
            return self.bca.joint_limits(alpha, sides)
        varying = (self.own.spread.errors > 0) | self.own.exact
        return self.limits(alpha / sides / max(int(varying.sum()), 1))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        if self.bca and self.sound.all():
            return self.bca.tails(null)
        out = np.array(self.own.tails(null))
        if self.partner and self.partnered.any():
            out = np.where(
                self.partnered, np.maximum(out, self.partner.tails(null)), out
            )
        under, over = (
            np.where(self.sound, self.bca.tails(null), out)
            if self.bca and self.sound.any()
            else out
        )
        return under, over

    def monte_carlo_errors(self, tail: float) -> Limits:
        """Return the standard deviation of each limit from one seed to the next."""
        out = np.zeros((2, len(self.sound)))
        limits = np.array(self.limits(tail))
        for interval, used in ((self.bca, self.sound), (self.partner, self.partnered)):
            if interval and used.any():
                out = np.where(
                    used & (limits == interval.limits(tail)),
                    interval.monte_carlo_errors(tail),
                    out,
                )
        return out[0], out[1]

    def combined(self, weights: Floats) -> "AutoInterval":
        """Return the same kind of interval for ``weights @ parameters``."""
        partner = self.partner
        if (
            partner
            and partner.name == "studentized"
            and partner.boot.replicates.correlation is None
        ):
            partner = self.bca
        return AutoInterval(
            self.own.combined(weights),
            self.bca and self.bca.combined(weights),
            partner and partner.combined(weights),
        )

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return (self.bca if self.bca and self.sound.all() else self.own).wald(
            null, n_sims
        )
