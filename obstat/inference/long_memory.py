"""Whether a series has long memory, and how far that widens an interval for its mean.

Fractional noise, alone or under white noise, is weighed against the working models of
short memory. Its mean varies far more than batches of the series can show.
"""

import functools
import math

import numpy as np

from obstat import thresholds
from obstat.inference.working.covariances import (
    Covariances,
    batch_kernels,
    cosines,
    posterior,
)
from obstat.laws.student import matching_df
from obstat.native import Floats

# Each model's d, and its share of the variance.
_MODELS = [(d, share) for d in thresholds.FRACTIONAL_ORDERS for share in (1.0, 0.5)]
_TAIL = 0.025
# The logarithms of the factors that are tried: in doubt, and when the data favour it.
_IN_DOUBT = np.linspace(0, math.log(thresholds.MOST_WIDENING_IN_DOUBT), 2)
_FAVOURED = np.append(0, np.linspace(_IN_DOUBT[-1], math.log(4), 23))


def probabilities(blocks: Floats) -> Floats:
    """Return each model's probability, as (series, models), for rows of ``blocks``.

    The blocks enter by their normal scores, since a few spikes would hide any memory.
    """
    from scipy import special

    count = blocks.shape[1]
    prior = thresholds.LONG_MEMORY_PRIOR * thresholds.BLOCKS_FOR_MEMORY.weight(count)
    if not prior:
        return np.zeros((len(blocks), len(_MODELS)))
    ranks = np.empty(blocks.shape)
    # Rounded, so that blocks which tie but for their last digits share a rank.
    for out, row in zip(ranks, np.round(blocks / _sizes(blocks), 9), strict=True):
        rising = np.sort(row)
        out[:] = rising.searchsorted(row) + rising.searchsorted(row, "right")
    squares = np.square(cosines(special.ndtri(ranks / (2 * count))))[:, 1:]
    spectra, short = _grid(count)
    weights = np.append(short * (1 - prior), [prior / len(_MODELS)] * len(_MODELS))
    found = posterior(spectra, weights, squares)[:, len(short) :]
    return np.asarray(found * (squares.max(axis=1, keepdims=True) > 0))


def _sizes(blocks: Floats) -> Floats:
    return np.maximum(np.abs(blocks).max(axis=1, keepdims=True), 1e-300)


def stretch(
    chances: Floats,
    count: int,
    beta: float,
    plain: float,
    measured: float,
    cautious: float,
) -> float:
    """Return the factor by which long memory raises the ``cautious`` critical value.

    That is a 97.5% point for batches of the share ``beta`` of ``count`` blocks. So are
    the point on independent rows, ``plain``, and that for the ``measured`` persistence.
    """
    from scipy import special

    if not (total := float(chances.sum())):
        return 1.0
    weight = thresholds.LONG_MEMORY.weight(total)
    logs = _FAVOURED if weight else _IN_DOUBT
    points = -cautious * np.exp(logs)
    df = _df(round(plain, 3))
    scales = np.maximum(_scales(count, round(beta, 3)), measured / plain)
    tails = special.stdtr(df, points[:, None] / scales) @ chances
    tails += special.stdtr(df, points * (plain / measured)) * (1 - total)
    full = np.interp(-math.log(_TAIL), -np.log(tails), logs)
    capped = min(full, _IN_DOUBT[-1])
    return math.exp(capped + weight * (full - capped))


@functools.lru_cache(maxsize=64)
def _df(point: float) -> float:
    return float(matching_df(point))


@functools.lru_cache(maxsize=32)
def _grid(count: int) -> tuple[Floats, Floats]:
    """Return the spectra of short memory and then of long, and the former's prior."""
    short = Covariances.of(count)
    spectra = np.vstack([short.spectra[:, 1:], _fractional(count)[0]])
    return spectra, short.prior / short.prior.sum()


def _fractional(count: int) -> tuple[Floats, Floats]:
    """Return each model's spectrum, and ``count`` times the variance of its mean."""
    from scipy.special import gamma

    d, share = np.array(_MODELS).T[:, :, None]
    spectra = (2 * np.sin(np.pi * np.arange(1, count) / count / 2)) ** (-2 * d)
    # Hosking (1996), theorem 1.
    means = (
        count ** (2 * d) * gamma(1 - 2 * d) / gamma(1 + d) / gamma(1 - d) / (1 + 2 * d)
    )
    size = share / spectra.mean(axis=1, keepdims=True)
    return size * spectra + 1 - share, (size * means + 1 - share)[:, 0]


@functools.lru_cache(maxsize=256)
def _scales(count: int, beta: float) -> Floats:
    """Return each model's standard error of the mean, over what the batches show."""
    spectra, variances = _fractional(count)
    seen = spectra @ batch_kernels(count, np.array([beta]))[:, 0]
    return np.asarray(np.sqrt(variances / seen))
