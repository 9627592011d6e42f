"""Hsu's (1984) multiple comparisons with the best, for any variances."""

import numpy as np

from obstat.errors import ObstatError
from obstat.execution.cancellation import check_cancelled
from obstat.inference.groups.separate import GroupedInterval
from obstat.inference.protocols import Confidence
from obstat.native import Floats

MAX_JOINT = 200


def leads(confidence: Confidence, picks: Floats, alpha: float) -> Floats:
    """Return upper limits of each pick less each other; a row's all hold at once."""
    count = len(picks)
    tail = alpha / (count - 1)
    out = np.full((count, count), np.inf)
    if isinstance(confidence, GroupedInterval) and not confidence.joint:
        centre = picks @ confidence.spread.centre
        low, high = confidence.combined(picks).limits(tail)
        out = (
            centre[:, None] - centre + np.hypot((high - centre)[:, None], centre - low)
        )
        np.fill_diagonal(out, np.inf)
        return out
    if count > MAX_JOINT:
        raise ObstatError(
            f"best() compares at most {MAX_JOINT} groups that share their times or "
            f"clusters, not {count:,}; fit again with the most promising"
        )
    for i in range(count - 1):
        check_cancelled()
        low, high = confidence.combined(picks[i] - picks[i + 1 :]).limits(tail)
        out[i, i + 1 :] = high
        out[i + 1 :, i] = -low
    return out


def against_the_best(upper: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """Return the limits of each less the largest other, and which may be best."""
    least = upper.min(axis=1)
    possible = least >= min(least.max(), 0)
    rivals = possible[:, None] & ~np.eye(len(upper), dtype=bool)
    return (
        np.minimum(np.where(rivals, -upper, 0).min(axis=0), 0),
        np.maximum(least, 0),
        possible,
    )
