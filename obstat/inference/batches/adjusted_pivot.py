"""The distribution of each t ratio under method="auto"."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat import thresholds
from obstat.functionals.base import Windows
from obstat.inference import long_memory
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.protocols import NullDistribution
from obstat.laws.persistent import CriticalValue, PersistentDistribution
from obstat.laws.pivots import LimitPivot
from obstat.laws.student import matching_df
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class AdjustedPivot:
    """Each parameter's cautious and measured distribution, and its ``skew``.

    ``blocks`` are the influence series, each of unit long-run variance, and ``plain``
    is the distribution on independent rows. ``long_memory`` is each one's probability
    of that, and ``stretches`` the factors by which it raises the critical values.
    """

    plain: LimitPivot
    rows: int
    windows: Windows
    blocks: Floats
    distributions: tuple[PersistentDistribution, ...]
    measured: tuple[PersistentDistribution, ...]
    skew: Floats
    long_memory: Floats
    stretches: Floats

    @classmethod
    def of(
        cls,
        plain: LimitPivot,
        rows: int,
        windows: Windows,
        blocks: Floats,
        shape: PersistenceAndSkewness,
        memory: Floats | None = None,
    ) -> "AdjustedPivot":
        """Take the distributions from the blocks' ``shape`` and long ``memory``."""
        distribution = functools.partial(
            PersistentDistribution.of, rows, windows.size, windows.starts
        )
        cautious, measured = (
            tuple(map(distribution, p.tolist())) for p in (shape.cautious, shape.pieces)
        )
        memory = long_memory.probabilities(blocks) if memory is None else memory
        independent = distribution(math.inf)
        stretches = [
            long_memory.stretch(
                chances,
                blocks.shape[1],
                independent.beta,
                *(one.point(0.025) for one in (independent, *pair)),
            )
            for chances, *pair in zip(memory, measured, cautious, strict=True)
        ]
        units = np.sqrt(np.where(shape.variance > 0, shape.variance, 1))
        return cls(
            plain,
            rows,
            windows,
            blocks / units[:, None],
            cautious,
            measured,
            shape.cautious_skew,
            memory.sum(axis=1),
            np.array(stretches),
        )

    @property
    def df(self) -> Floats:
        """Those of the Student's t with the same 95% critical value, before skew."""
        return matching_df(
            self.stretches * [d.point(0.025) for d in self.distributions]
        )

    def without_skew(self, marks: np.ndarray) -> "AdjustedPivot":
        """Return the same with symmetric distributions for the marked parameters."""
        return replace(self, skew=self.skew * ~marks)

    def points(self, tail: float) -> tuple[Floats, Floats]:
        """Return the quantiles with probability ``tail`` below and above them."""
        up, down = (
            np.array([r.point(tail) for r in self._critical_values(s)]) for s in (1, -1)
        )
        return -up, down

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        above, below = (
            np.array(
                list(
                    map(
                        CriticalValue.tail,
                        self._critical_values(-s),
                        (s * ratios).tolist(),
                    )
                )
            )
            for s in (1, -1)
        )
        return above, below

    def _critical_values(self, sign: int) -> list[CriticalValue]:
        """Return those of the upper limits, or for a negative ``sign`` the lower."""
        return list(
            map(
                CriticalValue,
                self.distributions,
                self.measured,
                (sign * self.skew).tolist(),
                self.stretches.tolist(),
            )
        )

    def joint_tail(self, alpha: float, sides: int, correlation: Floats) -> float:
        """Return the tail of each interval, for all to hold at once."""
        point = self.plain.joint_points(alpha, sides, correlation)[1]
        return float(self.plain.distribution.sf(point))

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[Floats, Floats]:
        """Return `points` that hold for all parameters at once."""
        return self.points(self.joint_tail(alpha, sides, correlation))

    def combined(self, weights: Floats) -> "AdjustedPivot":
        """Return the pivot of ``weights @ ratios``, measured on their own influence."""
        blocks = weights @ self.blocks
        return self.of(
            self.plain,
            self.rows,
            self.windows,
            blocks,
            PersistenceAndSkewness.of(blocks),
        )

    def explained(
        self,
        shape: PersistenceAndSkewness,
        names: Sequence[str],
        beta: float,
        tail: float,
    ) -> str:
        """Say what was chosen, and what persistence and skew did to the interval."""
        place = int(np.argmin(shape.cautious))
        widening = self.distributions[place].widening(tail)
        text = f"method='auto' chose OB-I with beta = {beta:.3g}."
        if widening > 1.02:
            pieces = shape.pieces[place]
            length = f"{pieces:,.0f}" if pieces >= 10 else f"{pieces:.2g}"
            subject = (
                "The series" if len(names) == 1 else f"For `{names[place]}`, the series"
            )
            text += (
                f" {subject} is about {length} "
                "autocorrelation times long, which widens the interval by "
                f"{widening - 1:.0%}."
            )
        place = int(np.argmax(self.stretches))
        if self.stretches[place] > 1.02:
            owner = "" if len(names) == 1 else f" of `{names[place]}`"
            text += (
                f" The chance of long memory widens the interval{owner} by "
                f"{self.stretches[place] - 1:.0%}."
            )
        place = int(np.argmax(np.abs(self.skew)))
        low, high = (abs(float(side[place])) for side in self.points(tail))
        if max(low, high) > 1.02 * min(low, high):
            owner = "" if len(names) == 1 else f" of `{names[place]}`"
            text += (
                f" Skew moves the {'upper' if low > high else 'lower'} limit{owner} "
                f"out by {max(low, high) / min(low, high) - 1:.0%}."
            )
        return text

    def wald(self, correlation: Floats, n_sims: int | None) -> NullDistribution:
        """Return OB-I's distribution, widened as for the most persistent ratio."""
        distribution = min(
            self.distributions, key=lambda distribution: distribution.pieces
        )
        own = self.plain.wald(correlation, n_sims)
        # Each ratio's chance of long memory is its own, and they do not all have it.
        return _Widened(own, self.plain, distribution, float(self.stretches.mean()))


@dataclass(frozen=True, eq=False)
class _Widened:
    """A Wald distribution whose root grows as one t ratio's critical value does."""

    distribution: NullDistribution
    plain: LimitPivot
    persistent: PersistentDistribution
    stretch: float

    @property
    def source(self) -> str:
        return self.distribution.source

    def critical_value(self, alpha: float) -> float:
        return self.distribution.critical_value(alpha) * self._factor(alpha)

    def p_value(self, x: float) -> float:
        # The factor changes slowly with the level, so this settles quickly.
        alpha = self.distribution.p_value(x)
        for _ in range(30):
            before = alpha
            alpha = self.distribution.p_value(x / self._factor(alpha))
            if abs(alpha - before) <= 1e-9 * alpha:
                break
        return alpha

    def _factor(self, alpha: float) -> float:
        tail = min(max(alpha / 2, 1e-30), 0.49)
        point = self.stretch * self.persistent.point(tail)
        return (point / self.plain.points(tail)[1]) ** 2


def shorter_beta(rows: int, shortest: int, cautious: float) -> float | None:
    """Return a share under the default whose batches are long enough, if one is."""
    least_rows = max(
        thresholds.ROWS_IN_A_BATCH, thresholds.SHORTEST_SAMPLES_IN_A_BATCH * shortest
    )
    needed = max(least_rows / rows, thresholds.TIMES_IN_A_BATCH / cautious)
    return next((beta for beta in thresholds.SMALLER_BETAS if beta >= needed), None)
