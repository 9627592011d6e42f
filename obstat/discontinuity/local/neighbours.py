"""Residuals from nearest neighbours, which need no fitted curve."""

import numpy as np

from obstat import native
from obstat.native import Floats

# As Calonico, Cattaneo and Titiunik (2014) take for the variance of a row.
NEIGHBOURS = 3
# Distances this close are equal, as in the kernel.
_TIE = 1.5e-8


def neighbour_residuals(x: Floats, y: Floats, counts: Floats | None) -> Floats:
    """Return each row's, or that of each of a cell's rows; ``x`` rises."""
    if counts is None:
        return native.neighbour_residuals(x, y, NEIGHBOURS)
    values, first, place = np.unique(x, return_index=True, return_inverse=True)
    # About one y of each running value, so that equal rows leave exactly nothing.
    base = y[first]
    offsets = y - base.take(place)
    own_rows = np.bincount(place, counts)
    own_sums = np.bincount(place, counts * offsets)
    rows = own_rows.copy()
    sums = own_sums.copy()
    # The next value on each hand that is no neighbour yet.
    ends = np.arange(len(values)) + np.array([[-1], [1]])
    padded = np.append(values, np.inf)
    for _ in range(NEIGHBOURS):
        gaps = np.abs(padded[ends] - values)
        joins = (gaps <= gaps.min(axis=0) * (1 + _TIE)) & np.isfinite(gaps)
        joins &= rows <= NEIGHBOURS
        for end, join, step in zip(ends, joins, (-1, 1), strict=True):
            new = end[join]
            rows[join] += own_rows[new]
            sums[join] += own_sums[new] + own_rows[new] * (base[new] - base[join])
            end[join] += step
    others = rows.take(place) - 1
    residuals = offsets - (sums.take(place) - offsets) / others
    return np.asarray(np.sqrt(others / (others + 1)) * residuals)
