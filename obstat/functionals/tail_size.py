"""Whether there are rows enough in the tail on which a statistic rests."""

import math
from collections.abc import Sequence

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.native import Floats
from obstat.thresholds import HEAVY_TAIL_NOTE, HEAVY_TAIL_WARNING

ENOUGH_TAIL_ROWS = 5
_LEAST_FOR_HILL = 50
_MOST_FOR_HILL = 1 << 14
_MOST_COLUMNS = 50


def rows_holding(count: float, share: float) -> int:
    """Return the fewest rows of which ``share`` is ``count``, forgiving rounding."""
    return math.ceil(min(count / share, 1e18) * (1 - 1e-9))


def review_tail(label: str, share: float, rows: int, size: int, notes: Notes) -> None:
    """Warn if ``size`` rows hold too few of a tail with probability ``share``."""
    needed = rows_holding(ENOUGH_TAIL_ROWS, share)
    if size < needed:
        beta = math.ceil(100 * needed / rows) / 100
        remedy = f"beta={beta:g} would do" if beta <= 0.5 else "that takes more data"
        notes.warn(
            f"A batch of {size:,} rows holds only about {size * share:.2g} in the tail "
            f"of the {label}, so the interval may miss too often. It needs "
            f"{ENOUGH_TAIL_ROWS} or more, from {needed:,} rows; {remedy}."
        )


def has_heavy_tail(y: Floats, errors: float = HEAVY_TAIL_NOTE) -> bool:
    """Tell whether Hill's tail index is so many standard ``errors`` under 2."""
    y = y[:: len(y) // _MOST_FOR_HILL + 1]
    if len(y) < _LEAST_FOR_HILL:
        return False
    count = math.isqrt(len(y))
    y = np.sort(y)
    ends = np.abs(np.concatenate([y[: count + 1], y[-count - 1 :]]) - y[len(y) // 2])
    ends.sort()
    top = ends[-count - 1 :]
    # Ties in the tail are those of counts or of rounding, which it does not describe.
    if not 0 < top[0] < top[1] < top[2] or top[-1] > 1e300 * float(top[0]):
        return False
    total = np.log(top[1:] / top[0]).sum()
    return bool(total > (count + errors * math.sqrt(count)) / 2)


def review_heavy_tails(
    series: Sequence[Floats], names: Sequence[str], notes: Notes
) -> None:
    """Warn of means of series that may have no variance."""
    pairs = zip(series[:_MOST_COLUMNS], names, strict=False)
    long = [(name, y) for y, name in pairs if has_heavy_tail(y)]
    heavy = [name for name, y in long if has_heavy_tail(y, HEAVY_TAIL_WARNING)]
    if heavy:
        notes.warn(
            f"The tail of {listing(heavy)} looks too heavy for a finite variance, so a "
            "few rows set the mean and its interval may miss often. Estimate the "
            "median or a trimmed mean, or take logarithms."
        )
    if others := [name for name, _ in long if name not in heavy]:
        notes.add(
            f"The tail of {listing(others)} is long, so a few rows weigh much in the "
            "mean. The median or a trimmed mean would be steadier."
        )
