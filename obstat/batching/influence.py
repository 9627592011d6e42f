"""A statistic's influence series, averaged over a few hundred cells of rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.functionals.base import Windows
from obstat.functionals.evaluation import Evaluation
from obstat.native import Floats

#: Cells this few average away the noise that would hide a slow component.
CELLS = 256
# Each cell of a statistic with no kernel costs one and a half refits.
_REFITTED_CELLS = 48
_LONG_CELL = 1_000


@dataclass(frozen=True, eq=False)
class Influence:
    """Centred ``cells``, as (parameters, cells), each of about unit size.

    ``dilution`` is the variance of a row over ``width`` times that of a cell. It is
    None where the ``series`` of single rows was not measured.
    """

    cells: Floats
    width: int
    dilution: Floats | None
    series: Sequence[Floats] = ()


def influence(evaluation: Evaluation, beta: float) -> Influence:
    """Measure it; where batches are needed they are at least ``beta`` of the rows."""
    statistic, sample = evaluation.statistic, evaluation.sample
    series = statistic.influence(sample, evaluation.whole)
    count = CELLS if series is not None or statistic.slides(sample) else _REFITTED_CELLS
    width = math.ceil(len(sample) / count)
    if series is None:
        return Influence(
            _scaled(_by_extension(evaluation, width, beta))[0], width, None
        )
    spreads = np.array([_spreads(z, width) for z in series])
    cells, unit = _scaled(spreads[..., 0])
    between = np.square(cells).mean(axis=1)
    within = np.square(spreads[..., 1] / unit).mean(axis=1) / width
    with np.errstate(divide="ignore"):
        return Influence(cells, width, (1 + within / between) / width, series)


def _spreads(z: Floats, width: int) -> Floats:
    """Return each cell's mean and norm; a strided column is copied a cell at a time."""
    step = len(z) if z.flags.contiguous or width < _LONG_CELL else width
    parts = (np.ascontiguousarray(z[i : i + step]) for i in range(0, len(z), step))
    return np.concatenate([native.block_spreads(part, width) for part in parts])


def _by_extension(evaluation: Evaluation, width: int, beta: float) -> Floats:
    """Find each cell's influence from what it adds to a neighbouring batch.

    A short batch could not determine the statistic, and deleting a cell would join
    rows that are not neighbours.
    """
    count = len(evaluation.sample) // width
    span = min(max(math.ceil(beta * count), 1), count // 2)

    def totals(cells: int) -> Floats:
        starts = range(0, (count - cells) * width + 1, width)
        return cells * evaluation.deviations(Windows(starts, cells * width))

    with evaluation.work.counting(2 * (count - span) + 1, " batches"):
        short, long = totals(span), totals(span + 1)
    return np.hstack([long[:, :span] - short[:, 1 : span + 1], long - short[:, :-1]])


def _scaled(cells: Floats) -> tuple[Floats, Floats]:
    cells = np.nan_to_num(cells - cells[:, :1], posinf=0, neginf=0)
    unit = np.abs(cells).max(axis=1, keepdims=True)
    unit[unit == 0] = 1
    cells /= unit
    return cells - cells.mean(axis=1, keepdims=True), unit
