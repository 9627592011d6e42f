"""Quantiles and standard deviations, as means of their influence."""

from collections.abc import Callable, Sequence

import numpy as np

from obstat.frames.arguments.counting import count_below
from obstat.functionals.statistics.weighted import cumulative
from obstat.longrun.variance.chains import Chain, Chains, Weights, in_groups, joined
from obstat.longrun.variance.weighted import chains_of
from obstat.native import Floats, Ints

# The slope of the quantile function is taken over this many errors of a share.
_RADIUS = 1.96
_ROUNDING = 1e-14

#: From the chains of some series to the standard errors of their means.
Errors = Callable[[Chains], Floats]


def quantiles(
    parts: Sequence[Chain], weights: Weights, columns: slice | Ints, shares: Floats
) -> Floats:
    """Return the smallest draws with these shares at or below, as (columns, shares).

    The ``shares`` are the same for each column, or have a row for each.
    """
    x = joined(parts, columns)
    shares = np.broadcast_to(shares, (len(x), shares.shape[-1]))
    if weights is None:
        x.sort(axis=1)
        places = np.ceil(shares * x.shape[1] * (1 - _ROUNDING)).astype(np.int64) - 1
        return np.take_along_axis(x, places.clip(0, x.shape[1] - 1), axis=1)
    out = np.empty(shares.shape)
    every = np.concatenate(weights)
    for row, y, own in zip(out, x, shares, strict=True):
        rising, below = cumulative(y, every)
        row[:] = rising[np.searchsorted(below, own.clip(0, 1) * (1 - _ROUNDING))]
    return out


def of_quantiles(
    parts: Sequence[Chain], weights: Weights, levels: Sequence[float], errors: Errors
) -> tuple[Floats, Chains]:
    """Return each column's quantiles, and series whose means vary as they do.

    A quantile moves as the share of draws above it does, times the slope of the
    quantile function, which sorted draws give with no density (Woodruff 1952).
    """
    total = sum(len(chain[0]) for chain in parts)

    def at(shares: Floats) -> Floats:
        each = shares.reshape(len(parts[0]), -1)
        found = in_groups(parts, lambda own: quantiles(parts, weights, own, each[own]))
        return np.concatenate(found).ravel()

    exact = np.tile(levels, len(parts[0]))
    places = np.tile([count_below(q, total) for q in levels], len(parts[0]))
    values = at((places + 0.5) / total if weights is None else exact)
    above = [np.repeat(chain, len(levels), axis=0) for chain in parts]
    for marks in above:
        np.greater(marks, values[:, None], out=marks)
    radius = np.ceil(_RADIUS * errors(chains_of(above, weights)) * total).clip(1)
    low = np.maximum(places - radius, 0)
    high = np.minimum(places + radius, total - 1)
    limits = at(np.column_stack([low + 0.5, high + 0.5]) / total).reshape(-1, 2)
    slopes = (limits[:, 1] - limits[:, 0]) * total / (high - low)
    for marks in above:
        marks *= slopes[:, None]
    return values, chains_of(above, weights)


def of_deviations(parts: Sequence[Chain], weights: Weights) -> tuple[Floats, Chains]:
    """Return each column's standard deviation, and series that vary as it does."""
    chains = chains_of(parts, weights)
    centre = chains.draws.centre[:, None]
    unit = chains.unit[:, None]
    deviations = chains.unit * chains.varying
    series = [
        np.square(np.subtract(chain, centre) / unit) * (deviations[:, None] / 2)
        for chain in parts
    ]
    return deviations, chains_of(series, weights)
