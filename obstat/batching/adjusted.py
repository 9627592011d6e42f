"""The law of each t ratio under method="auto", and intervals for quantiles."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat.batching.shape import Shape
from obstat.frames.counting import count_below
from obstat.functionals.base import Windows
from obstat.functionals.ranks import between
from obstat.laws.persistent import PersistentLaw, Reach
from obstat.laws.pivots import LimitPivot
from obstat.native import Floats, Ints
from obstat.report.protocols import Ends, TestLaw
from obstat.report.scaled import Scaled

# A long column is kept at this many ranks on each side of the estimate's, and then at
# distances that grow by 0.2%. Past so many standard errors only its extremes are kept.
_EVERY_RANK, _MOST_ERRORS = 500, 40


@dataclass(frozen=True, eq=False)
class AdjustedPivot:
    """For each parameter, a cautious and a measured law, and the estimate's ``skew``.

    ``cells`` are the influence series, each of unit long-run variance, and ``plain``
    is the law on independent rows.
    """

    plain: LimitPivot
    rows: int
    windows: Windows
    cells: Floats
    laws: tuple[PersistentLaw, ...]
    measured: tuple[PersistentLaw, ...]
    skew: Floats

    @classmethod
    def of(
        cls, plain: LimitPivot, rows: int, windows: Windows, cells: Floats, shape: Shape
    ) -> "AdjustedPivot":
        """Take the laws from the ``shape`` of the cells."""
        law = functools.partial(PersistentLaw.of, rows, windows.size, windows.starts)
        laws = (tuple(map(law, p.tolist())) for p in (shape.cautious, shape.pieces))
        units = np.sqrt(np.where(shape.variance > 0, shape.variance, 1))
        return cls(
            plain,
            rows,
            windows,
            cells / units[:, None],
            next(laws),
            next(laws),
            shape.skew,
        )

    def points(self, tail: float) -> tuple[Floats, Floats]:
        """Return the values with probability ``tail`` below and above them."""
        up, down = (
            np.array([r.point(tail) for r in self._reaches(s)]) for s in (1, -1)
        )
        return -up, down

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""
        above, below = (
            np.array(list(map(Reach.tail, self._reaches(-s), (s * ratios).tolist())))
            for s in (1, -1)
        )
        return above, below

    def _reaches(self, sign: int) -> list[Reach]:
        """Return those of the upper ends, or for a negative ``sign`` the lower."""
        return list(map(Reach, self.laws, self.measured, (sign * self.skew).tolist()))

    def joint_tail(self, alpha: float, sides: int, correlation: Floats) -> float:
        """Return the tail of each interval, for all to hold at once."""
        point = self.plain.joint_points(alpha, sides, correlation)[1]
        return float(self.plain.law.sf(point))

    def joint_points(
        self, alpha: float, sides: int, correlation: Floats
    ) -> tuple[Floats, Floats]:
        """Return `points` that hold for all parameters at once."""
        return self.points(self.joint_tail(alpha, sides, correlation))

    def combined(self, weights: Floats) -> "AdjustedPivot":
        """Return the law for ``weights @ ratios``, measured on their own influence."""
        cells = weights @ self.cells
        return self.of(self.plain, self.rows, self.windows, cells, Shape.of(cells))

    def wald(self, correlation: Floats, n_sims: int | None) -> TestLaw:
        """Return the plain law, widened as far as the most persistent ratio is."""
        law = min(self.laws, key=lambda law: law.pieces)
        return _Widened(self.plain.wald(correlation, n_sims), self.plain, law)


@dataclass(frozen=True, eq=False)
class _Widened:
    """A Wald law whose root at each level grows as one t ratio's point does."""

    law: TestLaw
    plain: LimitPivot
    persistent: PersistentLaw

    @property
    def source(self) -> str:
        return self.law.source

    def critical_value(self, alpha: float) -> float:
        return self.law.critical_value(alpha) * self._factor(alpha)

    def p_value(self, x: float) -> float:
        # The factor changes slowly with the level, so this settles quickly.
        alpha = self.law.p_value(x)
        for _ in range(30):
            before, alpha = alpha, self.law.p_value(x / self._factor(alpha))
            if abs(alpha - before) <= 1e-9 * alpha:
                break
        return alpha

    def _factor(self, alpha: float) -> float:
        tail = min(max(alpha / 2, 1e-30), 0.49)
        return (self.persistent.point(tail) / self.plain.points(tail)[1]) ** 2


@dataclass(frozen=True, eq=False)
class Ladder:
    """Sorted ``values`` at some ``ranks`` from 1 to n, around the q quantile.

    ``error`` is the standard error of the share of rows below that quantile.
    """

    q: float
    error: float
    ranks: Ints
    values: Floats
    centre: float

    @classmethod
    def of(cls, y: Floats, q: float, error: float) -> "Ladder":
        """Keep every rank near the estimate's, and fewer further off."""
        n, middle = len(y), count_below(q, len(y)) + 1
        reach = math.ceil(n * min(_MOST_ERRORS * error, 1)) + 1
        below, near = between(y, max(middle - reach, 0), min(middle + reach, n - 1))
        near.sort()
        # Past the rank at which they grow by 1, rounded steps never repeat.
        count = math.log(len(near) / _EVERY_RANK) / math.log1p(1 / _EVERY_RANK)
        grown = _EVERY_RANK * (1 + 1 / _EVERY_RANK) ** np.arange(count + 1)
        steps = np.append(np.arange(1, _EVERY_RANK), grown).astype(np.int64)
        ranks = np.concatenate([middle - steps[::-1], [middle], middle + steps])
        ranks = ranks[(ranks > below + 1) & (ranks < below + len(near))]
        ends = [(below + 1, near[0]), (below + len(near), near[-1])]
        if len(near) < n:
            ends = [(1, y.min()), *ends, (n, y.max())]
        (outer, values), half = zip(*ends, strict=True), len(ends) // 2
        return cls(
            q,
            error,
            np.insert(outer, half, ranks),
            np.insert(values, half, near[ranks - below - 1]),
            float(near[middle - below - 1]),
        )

    def end(self, t: float, upper: bool) -> float:
        """Return the quantile at ``t`` errors from q, extrapolated past the data."""
        if not self.error:
            return self.centre
        level = self.q + (t if upper else -t) * self.error
        if not 0 < level <= 1:
            edge, room = (
                (self.values[-1], 1 - self.q)
                if level > 1
                else (self.values[0], -self.q)
            )
            return self.centre + (edge - self.centre) * min(
                (level - self.q) / room, 1e300
            )
        rank = math.ceil(level * self.ranks[-1])
        place = self.ranks.searchsorted(rank, "left" if upper else "right") - (
            not upper
        )
        return float(self.values[place])

    def ratio(self, null: float, upper: bool) -> float:
        """Return the t at which that `end` passes ``null``."""
        if not self.error:
            passed = null > self.centre if upper else null < self.centre
            return math.inf if passed else -math.inf
        below = int(self.values.searchsorted(null, "left" if upper else "right"))
        if 0 < below < len(self.values):
            rank = self.ranks[below - 1] if upper else self.ranks[below] - 1
            gap = rank / self.ranks[-1] - self.q
        else:
            edge, room = (
                (self.values[-1], 1 - self.q) if below else (self.values[0], -self.q)
            )
            reach = float(edge - self.centre)
            gap = room * ((null - self.centre) / reach if reach else math.inf)
        return float(gap if upper else -gap) / self.error


@dataclass(frozen=True, eq=False)
class Inverted(Scaled):
    """Quantiles' intervals, as the values whose share of rows below could be q.

    Parameter j is ``factors[j]`` times the quantile of ``ladders[j]``.
    """

    pivot: AdjustedPivot
    ladders: Sequence[Ladder]
    factors: Floats

    @classmethod
    def of(
        cls, scaled: Scaled, ladders: Sequence[Ladder], factors: Floats
    ) -> "Inverted":
        """Take over from plain intervals; the sorted rows supply the skew."""
        assert isinstance(scaled.pivot, AdjustedPivot)
        pivot = replace(scaled.pivot, skew=0 * scaled.pivot.skew)
        return cls(scaled.spread, pivot, ladders, factors)

    @property
    def varies(self) -> bool:
        """Whether the batches differ in every share."""
        return all(ladder.error for ladder in self.ladders)

    def ends(self, tail: float) -> Ends:
        """Return the ends that the truth passes with probability ``tail`` each."""
        each = zip(
            self.ladders, self.factors, self.pivot.points(tail)[1].tolist(), strict=True
        )
        low, high = np.array(
            [[f * one.end(t, side) for side in (f < 0, f > 0)] for one, f, t in each]
        ).T
        return low, high

    def joint_ends(self, alpha: float, sides: int) -> Ends:
        """Return `ends` that hold for all parameters at once."""
        varying = self.spread.errors > 0
        if varying.sum() < 2 or not varying.all():
            return self.ends(alpha / sides / len(varying))
        return self.ends(self.pivot.joint_tail(alpha, sides, self.spread.correlation))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `ends` leave ``null`` below, and above."""
        each = zip(
            self.ladders,
            self.factors.tolist(),
            (null / self.factors).tolist(),
            self.pivot.laws,
            strict=True,
        )
        under, over = np.array(
            [
                [law.tail(one.ratio(at, side)) for side in (f < 0, f > 0)]
                for one, f, at, law in each
            ]
        ).T
        return under, over

    def combined(self, weights: Floats) -> Scaled:
        """Return the confidence for ``weights @ parameters``."""
        scaled = Scaled.combined(self, weights)
        if (np.count_nonzero(weights, axis=1) != 1).any():
            return scaled
        places = np.abs(weights).argmax(axis=1)
        picked = AdjustedPivot.combined(self.pivot, np.eye(len(self.ladders))[places])
        ladders = [self.ladders[place] for place in places]
        return self.of(replace(scaled, pivot=picked), ladders, weights @ self.factors)
