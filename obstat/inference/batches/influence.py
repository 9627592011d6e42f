"""A statistic's influence series, averaged over a few hundred blocks of rows."""

import math
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.functionals.base import Windows
from obstat.functionals.fit import Fit
from obstat.inference.persistence import BLOCKS, scaled
from obstat.native import Floats

# Each block of a statistic with no kernel costs one and a half refits.
_REFITTED_BLOCKS = 48
_LONG_BLOCK = 1_000


@dataclass(frozen=True, eq=False)
class Influence:
    """Centred ``blocks``, as (parameters, blocks), each of about unit size.

    ``dilution`` is the variance of a row over ``width`` times that of a block. It is
    None where the influence of single rows was not measured.
    """

    blocks: Floats
    width: int
    dilution: Floats | None


def influence(fit: Fit, beta: float) -> Influence:
    """Measure it; where batches are needed they are at least ``beta`` of the rows."""
    statistic = fit.statistic
    sample = fit.sample
    series = fit.influence
    count = (
        BLOCKS if series is not None or statistic.slides(sample) else _REFITTED_BLOCKS
    )
    width = math.ceil(len(sample) / count)
    if series is None:
        return Influence(scaled(_by_extension(fit, width, beta))[0], width, None)
    spreads = np.array([_spreads(z, width) for z in series])
    blocks, unit = scaled(spreads[..., 0])
    between = np.square(blocks).mean(axis=1)
    within = np.square(spreads[..., 1] / unit).mean(axis=1) / width
    with np.errstate(divide="ignore"):
        return Influence(blocks, width, (1 + within / between) / width)


def _spreads(z: Floats, width: int) -> Floats:
    """Return each block's mean and norm; a strided column is copied in parts."""
    step = len(z) if z.flags.contiguous or width < _LONG_BLOCK else width
    parts = (np.ascontiguousarray(z[i : i + step]) for i in range(0, len(z), step))
    return np.concatenate([native.block_spreads(part, width) for part in parts])


def _by_extension(fit: Fit, width: int, beta: float) -> Floats:
    """Find each block's influence from what it adds to a neighbouring batch.

    A short batch could not determine the statistic, and deleting a block would join
    rows that are not neighbours.
    """
    count = len(fit.sample) // width
    span = min(max(math.ceil(beta * count), 1), count // 2)

    def totals(blocks: int) -> Floats:
        starts = range(0, (count - blocks) * width + 1, width)
        return blocks * fit.deviations(Windows(starts, blocks * width))

    with fit.work.counting(2 * (count - span) + 1, " batches"):
        short = totals(span)
        long = totals(span + 1)
    return np.hstack([long[:, :span] - short[:, 1 : span + 1], long - short[:, :-1]])
