"""The interval that "auto" gives: for each parameter, BCa or the jackknife's."""

import functools
from dataclasses import dataclass

import numpy as np

from obstat.inference.jackknife.interval import JackknifeInterval
from obstat.inference.order_statistics import OrderStatisticInterval
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.proportions import ProportionInterval
from obstat.inference.protocols import Limits, NullDistribution
from obstat.native import Floats
from obstat.resampling.auto.choice import is_sound


@dataclass(frozen=True, eq=False)
class AutoInterval:
    """``bca`` where it is sound; elsewhere the further of ``own`` and a ``partner``.

    ``own`` is the ``jackknife``'s interval, with exact limits for proportions.
    """

    jackknife: JackknifeInterval
    own: PivotInterval
    bca: OrderStatisticInterval | None
    partner: OrderStatisticInterval | None

    @functools.cached_property
    def sound(self) -> np.ndarray:
        """Which parameters get BCa."""
        return is_sound(self.jackknife) & (self.bca is not None and ~self.bca.undefined)

    @functools.cached_property
    def partnered(self) -> np.ndarray:
        """Which parameters may get a limit from the partner."""
        exact = np.array(
            [one is not None for one in self.jackknife.quantiles] or [False]
        )
        if isinstance(self.own, ProportionInterval):
            exact = exact | (self.own.trials > 0)
        return ~self.sound & ~exact & (self.partner is not None)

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
        varying = (self.jackknife.spread.errors > 0) | isinstance(
            self.own, ProportionInterval
        )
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
        out, limits = np.zeros((2, len(self.sound))), np.array(self.limits(tail))
        for interval, used in ((self.bca, self.sound), (self.partner, self.partnered)):
            if interval and used.any():
                out = np.where(
                    used & (limits == interval.limits(tail)),
                    interval.monte_carlo_errors(tail),
                    out,
                )
        return out[0], out[1]

    def combined(self, weights: Floats) -> "AutoInterval | JackknifeInterval":
        """Return the same kind of interval for ``weights @ parameters``."""
        jackknife = self.jackknife.combined(weights)
        own = jackknife if self.own is self.jackknife else self.own.combined(weights)
        if own is jackknife and not (self.bca or self.partner):
            return jackknife
        partner = self.partner
        if (
            partner
            and partner.name == "studentized"
            and partner.boot.replicates.correlation is None
        ):
            partner = self.bca
        return AutoInterval(
            jackknife,
            own,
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
