"""The cluster jackknife of a local polynomial's jump."""

from collections.abc import Sequence

import numpy as np

from obstat.discontinuity import clustering
from obstat.discontinuity.local.windows import Side, Window
from obstat.functionals.regression.linearisation import Linearisation
from obstat.native import Floats

# A column of unit length adds nothing to the design if less than this of it is new.
_LEAST_NEW = 1e-7


def aligned_weight(sides: Sequence[Side], kernel: str, h: Sequence[float]) -> float:
    """Return the weight, from 0 to 1, that a window's clusters follow the distance."""
    parts = []
    for side, width in zip(sides, h, strict=True):
        assert side.clusters is not None
        rows = side.within(width, kernel)
        weights = np.ones(rows) if side.weights is None else side.weights[:rows]
        above = np.full(rows, side.sign > 0)
        parts.append((side.distance[:rows], above, side.clusters[:rows], weights))
    return clustering.aligned_weight(*map(np.concatenate, zip(*parts, strict=True)))


def jackknife(
    windows: Sequence[Window], order: int, influences: Sequence[Floats], mixture: Floats
) -> tuple[float, float]:
    """Return the variance and degrees of freedom of the sum that ``influences`` take.

    A bias-corrected estimate is no coefficient of either polynomial. But any weighted
    sum is a contrast in a regression that has its weights among the columns. Here the
    others are the powers up to ``order``, and the ``windows`` weigh the rows.
    """
    from scipy import linalg

    designs = []
    breads = []
    residuals = []
    clusters = []
    for window, influence in zip(windows, influences, strict=True):
        rows = np.flatnonzero(window.weights > 0)
        roots = np.sqrt(window.weights[rows])
        distance = window.side.distance[rows]
        powers = np.vander(
            (distance - distance[0]) / (np.ptp(distance) or 1), order + 1
        )
        design = np.linalg.qr(powers * roots[:, None])[0]
        direction = influence[rows] / roots
        rest = direction - design @ (direction @ design)
        if (size := np.linalg.norm(rest)) > _LEAST_NEW * np.linalg.norm(direction):
            design = np.column_stack([design, rest / size])
        series = roots * window.mixed(mixture)[rows]
        designs.append(design.T)
        breads.append(direction @ design)
        residuals.append(series - design @ (series @ design))
        clusters.append(window.clusters[rows])
    form = Linearisation(
        linalg.block_diag(*designs),
        np.concatenate(breads)[None],
        np.concatenate(residuals),
    )
    return clustering.jackknife([form], np.concatenate(clusters))
