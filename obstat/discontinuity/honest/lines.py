"""A line on each side of the cutoff, as weights on the distinct running values."""

from dataclasses import dataclass

import numpy as np

from obstat.discontinuity.local.bias_correction import Pair
from obstat.discontinuity.local.windows import TooFew, kernel_weights
from obstat.native import Floats, Ints

_CANDIDATES = 24
_LEAST_VALUES = 3
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Lines:
    """Weights that give each side's ``level`` and ``slope`` at the cutoff.

    ``kernel`` has each value's own weight in the fit.
    """

    x: Floats
    above: np.ndarray
    level: Floats
    slope: Floats
    kernel: Floats

    @classmethod
    def of(
        cls, x: Floats, above: np.ndarray, totals: Floats, h: Pair, kernel: str
    ) -> "Lines":
        """Fit by weighted least squares; ``totals`` are the values' own weights."""
        level = np.zeros(len(x))
        slope = np.zeros(len(x))
        below = int(np.sum(~above))
        own = np.zeros(len(x))
        ends = np.searchsorted(x, -h[0], "left"), np.searchsorted(x, h[1], "right")
        for sign, rows, width in (
            (-1, slice(ends[0], below), h[0]),
            (1, slice(below, ends[1]), h[1]),
        ):
            own[rows] = kernel_weights(np.abs(x[rows]), width, kernel)
            weights = own[rows] * totals[rows]
            if (found := int(np.sum(weights > 0))) < 2:
                raise TooFew(sign, "distinct values", found, 2)
            weights /= weights.sum()
            centre = weights @ x[rows]
            slope[rows] = (
                weights * (x[rows] - centre) / (weights @ np.square(x[rows] - centre))
            )
            level[rows] = weights - centre * slope[rows]
        return cls(x, above, level, slope, own)

    @property
    def jump(self) -> Floats:
        """The weights of the level above less the level below."""
        return np.where(self.above, self.level, -self.level)

    @property
    def bias(self) -> float:
        """The jump's worst bias if the second derivative is at most 1 in size."""
        return float(abs(self.level @ np.square(self.x))) / 2

    def fitted(self, means: Floats) -> Floats:
        """Return the lines through these means, at each running value."""
        out = np.empty(len(self.x))
        for side in (~self.above, self.above):
            out[side] = (
                self.level[side] @ means[side]
                + self.slope[side] @ means[side] * self.x[side]
            )
        return out


def nearest(above: np.ndarray, counts: Ints, share: float, least: int) -> np.ndarray:
    """Mark the values that hold each side's nearest ``share`` of rows, or ``least``."""
    sides = []
    for rows in (counts[~above][::-1], counts[above]):
        sides.append(rows.cumsum() - rows < max(share * rows.sum(), least))
    return np.concatenate([sides[0][::-1], sides[1]])


def steps(x: Floats, above: np.ndarray, counts: Ints, least: int) -> Floats:
    """Return each bandwidth at which a uniform kernel's window gains a value.

    The narrowest has a line's two values, and ``least`` counts, on each side.
    """
    narrowest = 0.0
    for distance, rows in _outward(x, above, counts):
        place = max(int(np.searchsorted(rows.cumsum(), least)), 1)
        narrowest = max(narrowest, distance[min(place, len(distance) - 1)])
    widths = np.unique(np.abs(x))
    # Rounding must not part the two sides' values that are equally far.
    is_last = np.append(widths[1:] > widths[:-1] * (1 + _TIE), True)
    return widths[is_last & (widths >= narrowest)]


def _outward(x: Floats, above: np.ndarray, counts: Ints) -> list[tuple[Floats, Ints]]:
    return [(-x[~above][::-1], counts[~above][::-1]), (x[above], counts[above])]


def candidates(x: Floats, above: np.ndarray, counts: Ints, least: int) -> Floats:
    """Return the bandwidths to choose from, each with ``least`` counts on a side."""
    narrowest = 0.0
    for distance, rows in _outward(x, above, counts):
        place = max(int(np.searchsorted(rows.cumsum(), least)), _LEAST_VALUES)
        narrowest = max(
            narrowest, distance[place] if place < len(distance) else 1.01 * distance[-1]
        )
    return np.geomspace(narrowest, max(1.5 * np.abs(x).max(), narrowest), _CANDIDATES)
