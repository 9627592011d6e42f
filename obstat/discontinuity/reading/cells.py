"""Summaries of the rows that cells stand for; with no ``counts``, each is one row."""

import numpy as np

from obstat.native import Floats


def total(counts: Floats | None, length: int) -> int:
    """Return the number of rows in the first ``length`` cells."""
    return length if counts is None else round(counts[:length].sum())


def times(values: Floats, counts: Floats | None) -> Floats:
    """Return each cell's total, from the value of one of its rows."""
    return values if counts is None else values * counts


def per_row(values: Floats, counts: Floats | None) -> Floats:
    """Undo `times`."""
    return values if counts is None else values / counts


def deviation(values: Floats, counts: Floats | None, ddof: int = 0) -> float:
    """Return the rows' standard deviation."""
    if counts is None:
        return float(values.std(ddof=ddof))
    squares = counts @ np.square(values - np.average(values, weights=counts))
    return float(np.sqrt(squares / (counts.sum() - ddof)))


def at_ranks(rising: Floats, counts: Floats | None, ranks: np.ndarray) -> Floats:
    """Return the values of the rows with these ranks, which start at 0."""
    if counts is None:
        return rising[ranks]
    return rising[np.searchsorted(counts.cumsum(), ranks, "right")]


def quantiles(values: Floats, counts: Floats | None, levels: list[float]) -> Floats:
    """Return the rows' quantiles, interpolated as NumPy's are."""
    if counts is None:
        return np.quantile(values, levels)
    order = np.argsort(values)
    places = (counts.sum() - 1) * np.array(levels)
    ranks = np.array([np.floor(places), np.ceil(places)])
    low, high = at_ranks(values[order], counts[order], ranks)
    return np.asarray(low + (places - ranks[0]) * (high - low))


def tally(values: Floats, counts: Floats | None) -> tuple[Floats, Floats]:
    """Return the distinct values in order, and the rows at each."""
    if counts is None:
        distinct, rows = np.unique(values, return_counts=True)
        return distinct, rows.astype(np.float64)
    distinct, place = np.unique(values, return_inverse=True)
    return distinct, np.bincount(place, counts).astype(np.float64)
