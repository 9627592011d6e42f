"""Draws with importance or diffusion Monte Carlo weights."""

import math
from collections.abc import Sequence

import numpy as np

from obstat.errors import Notes
from obstat.functionals.numerics.moments import Moments
from obstat.longrun.variance.chains import Chain, Chains, Weights
from obstat.native import Floats

# Past this shape, the weights have no variance.
_MOST_SHAPE = 0.5
_LEAST_TAIL = 5
_FEW_DRAWS = 100


def chains_of(parts: Sequence[Chain], weights: Weights) -> Chains:
    """Return the draws, or series whose means vary as their weighted means do.

    A ratio of sums moves as the mean of w (x - ratio). The summary of the draws is
    weighted too, so that an ESS counts independent draws from the target.
    """
    if weights is None:
        return Chains.of(parts)
    total = sum(map(len, weights))
    pairs = list(zip(map(np.asarray, parts), weights, strict=True))
    # About the weightiest draw, so that those with no weight cost no digits.
    chain, its_weights = max(pairs, key=lambda pair: pair[1].max())
    origin = chain[:, np.argmax(its_weights), None]
    shift = np.sum([(x - origin) @ w for x, w in pairs], axis=0)[:, None] / total
    rooted = [(x - origin - shift) * np.sqrt(w) for x, w in pairs]
    own = Chains.of(rooted)
    draws = own.draws
    zero = np.zeros(len(origin))
    if own.is_wide:
        norm = np.hypot(draws.norm, draws.centre * math.sqrt(total))
        draws = Moments(total, zero, norm, draws.correlation)
    else:
        draws = draws.about(zero)
    for x, w in zip(rooted, weights, strict=True):
        x *= np.sqrt(w)
    moments = Moments(total, (origin + shift)[:, 0], draws.norm, draws.correlation)
    return Chains(own.parts, zero, moments, weights=weights)


def review_weights(weights: Floats, notes: Notes) -> None:
    """Say how even the weights are, and warn if a few of them set the answer."""
    size = weights.sum() ** 2 / (weights @ weights)
    shape = pareto_shape(weights)
    notes.add(
        f"The weights leave {size:,.0f} of {len(weights):,} draws' worth, by Kish's "
        "formula. R-hat and the bulk and tail ESS are of the draws without them."
    )
    if shape > _MOST_SHAPE:
        notes.warn(
            f"The weights have a heavy tail (Pareto k = {shape:.2f}, over "
            f"{_MOST_SHAPE}), so a few draws set the estimates and the errors may be "
            "far too small. Draw from a proposal with wider tails."
        )
    elif size < min(_FEW_DRAWS, len(weights) / 2):
        notes.warn(
            f"The weights leave only {size:,.0f} draws' worth, so the intervals may "
            "miss often. Take more draws, or a proposal nearer to the target."
        )


def pareto_shape(weights: Floats) -> float:
    """Return the k of Vehtari and others (2024), or NaN if the largest are tied.

    It is Zhang and Stephens' (2009) fit of a generalised Pareto tail.
    """
    count = math.ceil(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    top = np.sort(np.partition(weights, -count - 1)[-count - 1 :])
    excess = top[1:] - top[0]
    if count < _LEAST_TAIL or not excess[0] > 0:
        return math.nan
    points = 30 + math.isqrt(count)
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    thetas = 1 / excess[-1] + steps / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-thetas[:, None] * excess).mean(axis=1)
    likelihood = count * (np.log(-thetas / shapes) - shapes - 1)
    theta = np.average(thetas, weights=np.exp(likelihood - likelihood.max()))
    # Ten draws' worth of a prior at 0.5 steadies it in a short tail.
    return float((np.log1p(-theta * excess).sum() + 5) / (count + 10))
