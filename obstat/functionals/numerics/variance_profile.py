"""How the spread of a regression's errors differs from row to row.

Starting from one variance, it adds the clearest change in turn: at some time, or
between the rows that a regressor marks and the others. So errors of one spread keep a
flat profile, and cost nothing for the search.
"""

import itertools
import math

import numpy as np

from obstat.native import Floats, Ints

# What a change must gain in twice the log-likelihood: at a time that was searched for,
# and at a given split. Errors of one spread pass each about once in 25 times.
_AT_A_TIME = 10.0
_AT_A_SPLIT = 4.0
# The fewest degrees of freedom on each side of such changes.
_LEAST_STRETCH = 10
_LEAST_GROUP = 4
_MOST_CHANGES = 10
_MOST_SPLITS = 50
_TIMES = 512
_LEAST_RATIO = 1e-3


def splits_of(x: Floats, information: Floats | None) -> np.ndarray:
    """Mark the rows of each dummy, and those of more than the median weight.

    A factor's reference level has no dummy, and is marked too.
    """
    out = []
    for column in x.T:
        if len(np.unique(column[:64])) <= 2:
            marks = column != 0
            if marks.any() and not marks.all() and np.ptp(column[marks]) == 0:
                out.append(marks)
    out += _reference_levels(out)
    if information is not None and np.ptp(information):
        out.append(information > np.median(information))
    return np.array(out[:_MOST_SPLITS], bool).reshape(-1, len(x))


def _reference_levels(dummies: list[np.ndarray]) -> list[np.ndarray]:
    """Mark the rows that each run of disjoint dummies leaves out."""
    runs: list[tuple[np.ndarray, int]] = []
    for marks in dummies:
        if runs and not (runs[-1][0] & marks).any():
            runs[-1] = runs[-1][0] | marks, runs[-1][1] + 1
        else:
            runs.append((marks, 1))
    return [~taken for taken, count in runs if count > 1 and not taken.all()]


def spreads(residuals: Floats, leverage: Floats, splits: np.ndarray) -> Floats | None:
    """Return each row's relative standard deviation, or None if they are alike.

    ``splits`` has a row of marks for each way to divide the rows in two.
    """
    # Neighbouring squares would be alike merely because the errors persist.
    phi = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    new = np.append(
        residuals[0] * math.sqrt(1 - phi**2), residuals[1:] - phi * residuals[:-1]
    )
    df = np.where(leverage < 0.9, 1 - leverage, 0)
    squares = np.square(new) * (df > 0)
    variance = np.ones(len(new))
    starts = np.unique(
        np.linspace(0, len(new), _TIMES, endpoint=False).astype(np.int64)
    )
    sizes = np.add.reduceat(df, starts)
    cuts = [0, len(starts)]
    marked = np.array([df @ marks for marks in splits])
    for _ in range(_MOST_CHANGES):
        scaled = squares / variance
        gain, rows, among, cut = _best_time(
            np.add.reduceat(scaled, starts), sizes, cuts, np.append(starts, len(new))
        )
        penalty = _AT_A_TIME
        if len(splits):
            inside = np.array([scaled @ marks for marks in splits])
            gains = _gains(inside, marked, scaled.sum(), sizes.sum(), _LEAST_GROUP)
            cost = _AT_A_SPLIT + 2 * math.log(len(splits))
            if gains.max() - cost > gain - penalty:
                gain = gains.max()
                penalty = cost
                cut = None
                rows = splits[np.argmax(gains)]
                among = slice(None)
        if gain <= penalty:
            break
        changed = _rescaled(variance, scaled, df, rows, among)
        # Long tails make squares vary more than the likelihood allows for.
        ratios = (squares / changed)[df > 0]
        if gain <= penalty * (np.mean(ratios**2) / np.mean(ratios) ** 2 - 1) / 2:
            break
        variance = changed
        cuts = cuts if cut is None else sorted([*cuts, cut])
    if not np.ptp(variance):
        return None
    return np.sqrt(np.maximum(variance / variance.max(), _LEAST_RATIO**2))


def _gains(
    part: Floats, size: Floats, total: float, whole: float, least: float
) -> Floats:
    """Return twice the log-likelihood gained by giving a part its own variance."""
    with np.errstate(all="ignore"):
        mean = total / whole
        inside = np.maximum(part / size / mean, _LEAST_RATIO)
        outside = np.maximum((total - part) / (whole - size) / mean, _LEAST_RATIO)
        gains = -size * np.log(inside) - (whole - size) * np.log(outside)
    return np.where((np.minimum(size, whole - size) >= least) & (mean > 0), gains, 0)


def _best_time(
    sums: Floats, sizes: Floats, cuts: list[int], edges: Ints
) -> tuple[float, slice | np.ndarray, slice, int | None]:
    """Return the best gain, the rows before that time, their stretch, and the cut."""
    best = []
    for first, stop in itertools.pairwise(cuts):
        part = sums[first:stop].cumsum()
        size = sizes[first:stop].cumsum()
        gains = _gains(part, size, part[-1], size[-1], _LEAST_STRETCH)
        best.append((float(gains.max()), first, first + int(gains.argmax()) + 1, stop))
    gain, first, cut, stop = max(best)
    return gain, slice(edges[first], edges[cut]), slice(edges[first], edges[stop]), cut


def _rescaled(
    variance: Floats,
    scaled: Floats,
    df: Floats,
    rows: slice | np.ndarray,
    among: slice,
) -> Floats:
    """Fit one factor to these rows, and one to the others ``among`` which they lie."""
    part = scaled[rows].sum()
    size = df[rows].sum()
    total = scaled[among].sum()
    whole = df[among].sum()
    least = _LEAST_RATIO * total / whole
    changed = variance.copy()
    changed[among] *= max((total - part) / (whole - size), least)
    changed[rows] = variance[rows] * max(part / size, least)
    return changed
