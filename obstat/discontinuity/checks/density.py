"""How densely the rows lie along the running variable, for McCrary's test."""

import math

import numpy as np

from obstat.discontinuity.reading import cells
from obstat.native import Floats

_MOST_BINS = 2000
# Under this share of distinct values, each value is its own bin.
_MASS_POINTS = 0.2


def bin_width(x: Floats, counts: Floats | None) -> float:
    """Return McCrary's width, with a spread that outliers do not inflate."""
    low, high = cells.quantiles(x, counts, [0.25, 0.75])
    # McCrary's (2008) 2 sd / sqrt(n), with the quartiles' sd if that is less.
    spread = min(cells.deviation(x, counts), (high - low) / 1.349 or math.inf)
    return 2 * float(spread) / math.sqrt(cells.total(counts, len(x)))


def histogram(
    x: Floats, above: np.ndarray, counts: Floats | None
) -> tuple[Floats, Floats, np.ndarray]:
    """Return bins of one width that do not cross 0: middles, counts and sides."""
    values, rows = cells.tally(x, counts)
    gaps = np.diff(values)
    step = float(gaps.min())
    if (
        np.abs(gaps / step - np.rint(gaps / step)).max() > 1e-4
        or np.ptp(x) > 1e9 * step
    ):
        step = 0.0
        if len(values) <= _MASS_POINTS * rows.sum():
            return values, rows, values >= x[above].min()
    width = bin_width(x, counts)
    if step:
        # A bin must hold a whole number of the values that rounding allows.
        width = step * math.ceil(width / step)
    parts = []
    for sign, side in ((-1, ~above), (1, above)):
        distance = sign * x[side]
        own = None if counts is None else counts[side]
        nearest = distance.min()
        start = nearest - step / 2 if step or nearest > 5 * width else 0.0
        whole = min(int((distance.max() + step / 2 - start) / width + 1e-9), _MOST_BINS)
        tally = np.histogram(
            distance, whole or 1, (start, start + (whole or 1) * width), weights=own
        )[0]
        middles = start + (np.arange(len(tally)) + 0.5) * width
        parts.append(
            (
                sign * np.maximum(middles, 0),
                tally.astype(np.float64),
                np.full(len(tally), sign > 0),
            )
        )
    middles, tallies, sides = map(np.concatenate, zip(*parts, strict=True))
    return middles, tallies, sides
