"""One estimate over another, less 1, by Fieller's argument.

A ratio r is in the interval if the interval of ``top - r * bottom`` holds 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.inference.rescaling import picks_of
from obstat.native import Floats

_STEPS = 40


@dataclass(frozen=True, eq=False)
class RelativeInterval(Confidence):
    """Rows of ``top`` and ``bottom`` pick from the parameters at ``centre``.

    The rows of ``bottom`` are signed to make their estimates positive.
    """

    source: Confidence
    centre: Floats
    top: Floats
    bottom: Floats

    @property
    def ratios(self) -> Floats:
        """The estimates, before 1 is taken from them."""
        return self.top @ self.centre / (self.bottom @ self.centre)

    @property
    def slopes(self) -> Floats:
        """The ratios' gradients."""
        return self._less(self.ratios) / (self.bottom @ self.centre)[:, None]

    @property
    def df(self) -> Floats | float:
        """The degrees of freedom of the linear approximation."""
        return self.source.combined(self.slopes).df

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        if tail > 0.5:
            return self.limits(1 - tail)[::-1]
        least = self.source.combined(self.bottom).limits(tail)[0]
        # An infinite limit of the top overflows into one of the ratio.
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = (
                self._limit(tail, side, np.where(least > 0, least, np.inf))
                for side in (0, 1)
            )
        return np.where(least > 0, low - 1, -np.inf), np.where(
            least > 0, high - 1, np.inf
        )

    def _limit(self, tail: float, side: int, least: Floats) -> Floats:
        """Find where that side's limit is 0, by the secant method within a bracket."""

        def excess(ratios: Floats) -> Floats:
            return np.nan_to_num(
                self.source.combined(self._less(ratios)).limits(tail)[side]
            )

        old = self.ratios
        at_old = excess(self.ratios)
        new = old + 2 * at_old / least
        at_new = excess(new)
        size = np.abs(at_old)
        for _ in range(_STEPS):
            moving = (np.abs(at_new) > 1e-9 * size) & (at_new != at_old)
            if not moving.any():
                break
            trial = new - moving * at_new * (new - old) / np.where(
                moving, at_new - at_old, 1
            )
            at_trial = excess(trial)
            kept = at_trial * at_new > 0
            old = np.where(kept, old, new)
            at_old = np.where(kept, at_old / 2, at_new)
            new = trial
            at_new = at_trial
        return new

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.top))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        tails = self.source.combined(
            self._less(1 + np.broadcast_to(null, len(self.top)))
        ).tails(0.0)
        # While the bottom could be 0, the interval leaves nothing out.
        under, over = np.maximum(tails, self.source.combined(self.bottom).tails(0.0)[0])
        return under, over

    def combined(self, weights: Floats) -> Confidence:
        """Return the confidence for ``weights @ parameters``."""
        if picks_of(weights).all():
            return replace(self, top=weights @ self.top, bottom=weights @ self.bottom)
        return _Shifted(
            self.source.combined(weights @ self.slopes), weights @ (self.ratios - 1)
        )

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self.source.combined(
            self._less(1 + np.broadcast_to(null, len(self.top)))
        ).wald(0.0, n_sims)

    def _less(self, ratios: Floats) -> Floats:
        return self.top - ratios[:, None] * self.bottom


@dataclass(frozen=True, eq=False)
class _Shifted(Confidence):
    """Confidence for parameters plus known numbers."""

    source: Confidence
    shift: Floats

    @property
    def df(self) -> Floats | float:
        return self.source.df

    def limits(self, tail: float) -> Limits:
        low, high = self.source.limits(tail)
        return low + self.shift, high + self.shift

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        low, high = self.source.joint_limits(alpha, sides)
        return low + self.shift, high + self.shift

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        return self.source.tails(null - self.shift)

    def combined(self, weights: Floats) -> "_Shifted":
        return _Shifted(self.source.combined(weights), weights @ self.shift)

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        return self.source.wald(null - self.shift, n_sims)
