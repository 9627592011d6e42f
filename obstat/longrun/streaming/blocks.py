"""A series of any length, as a bounded number of sums of consecutive draws."""

from dataclasses import dataclass, replace

import numpy as np

from obstat.functionals.numerics.moments import Moments
from obstat.longrun.variance.chains import Chains
from obstat.native import Floats, Ints

_MOST_BLOCKS = 1 << 16
_FEWEST_BLOCKS = 1 << 11
_ENTRIES = 1 << 20
_PIECE = 1 << 17


def capacity(width: int) -> int:
    """Return the most blocks that are held for this many columns."""
    return min(max(_ENTRIES // width, _FEWEST_BLOCKS), _MOST_BLOCKS)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Sums of ``draws - origin``, as (columns, blocks), and the draws' moments.

    There is at most one block for each interval of ``step`` draws, a power of two: the
    one that starts in it. So the blocks depend on the count of draws, not on their
    chunks.
    """

    origin: Floats
    draws: Moments
    step: int
    starts: Ints
    sums: Floats

    @classmethod
    def of(cls, values: Floats, first: int, origin: Floats, step: int) -> "Blocks":
        """Sum (columns, draws) that follow ``first`` others, at ``step`` or coarser."""
        stop = first + values.shape[1]
        step = _coarse_enough(step, stop, len(values))
        starts = np.arange(first - first % step, stop, step)
        starts[0] = first
        sums = np.zeros((len(values), len(starts)))
        moments = []
        length = _PIECE // len(values) + 1
        for begin in range(0, values.shape[1], length):
            piece = values[:, begin : begin + length]
            moments.append(Moments.of([piece]))
            at = first + begin
            cuts = np.arange(-(at % step), piece.shape[1], step).clip(0)
            place = at // step - first // step
            sums[:, place : place + len(cuts)] += np.add.reduceat(
                piece - origin[:, None], cuts, axis=1
            )
        return cls(origin, Moments.pooled(moments), step, starts, sums)

    @classmethod
    def joined(cls, parts: list["Blocks"]) -> "Blocks":
        """Join parts that follow each other and share an origin."""
        draws = Moments.pooled(part.draws for part in parts)
        step = _coarse_enough(
            max(part.step for part in parts), int(draws.count), len(parts[0].origin)
        )
        starts = np.concatenate([part.starts for part in parts])
        heads = np.flatnonzero(np.diff(starts // step, prepend=-1))
        sums = np.add.reduceat(np.hstack([part.sums for part in parts]), heads, axis=1)
        return cls(parts[0].origin, draws, step, starts[heads], sums)

    @property
    def count(self) -> int:
        """The number of draws."""
        return int(self.draws.count)

    @property
    def sizes(self) -> Ints:
        """The draws in each block."""
        return np.diff(self.starts, append=self.starts[0] + self.count)

    def moved(self, first: int, origin: Floats) -> "Blocks":
        """Return the draws as they follow ``first`` others, about another origin."""
        sums = self.sums + np.outer(self.origin - origin, self.sizes)
        return replace(self, origin=origin, starts=self.starts + first, sums=sums)

    def finite(self) -> np.ndarray:
        """Tell which columns have not overflowed."""
        return np.isfinite(self.draws.norm) & np.isfinite(np.abs(self.sums).sum(axis=1))

    def chains(self) -> Chains:
        """Return each block's sum less its share of the total, over the mean size.

        These have the draws' long-run variance over that size, even if sizes differ.
        """
        means = self.sums.sum(axis=1) / self.count
        values = (self.sums - np.outer(means, self.sizes)) * (
            len(self.starts) / self.count
        )
        return Chains((tuple(values),), np.zeros(len(means)), self.draws)


def _coarse_enough(step: int, count: int, width: int) -> int:
    while count > step * capacity(width):
        step *= 2
    return step
