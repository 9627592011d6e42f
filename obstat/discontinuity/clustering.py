"""Clusters that are values or stretches of the running variable.

The few of them beside the cutoff carry the jump, and pull the trend towards themselves.
Their residuals are then too small, and so is the sandwich variance CR1, however many
clusters there are (Kolesar and Rothe 2018).
"""

from collections.abc import Sequence

import numpy as np

from obstat.functionals.fit import Fit
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.jackknife.units import numbered
from obstat.native import Floats, Ints
from obstat.thresholds import ALIGNED_CLUSTERS


def aligned_weight(
    x: Floats, above: np.ndarray, clusters: Ints, weights: Floats
) -> float:
    """Return the weight, from 0 to 1, that the clusters follow ``x``."""

    def within(labels: Ints) -> float:
        totals = np.maximum(np.bincount(labels, weights), 1e-300)
        means = np.bincount(labels, weights * x) / totals
        return float(weights @ np.square(x - means.take(labels)))

    total = within(above.astype(np.int64))
    share = 1 - within(2 * clusters + above) / total if total else 1.0
    return float(ALIGNED_CLUSTERS.weight(share))


def jackknife(forms: Sequence[Linearisation], clusters: Ints) -> tuple[float, float]:
    """Return the variance and degrees of freedom of the sum of these estimates."""
    parts = Fit.of_linearisations(np.zeros(len(forms)), list(forms))
    interval = Clusters(numbered(clusters)).interval([parts], skewed=False)
    total = interval.combined(np.ones((1, len(forms))))
    return float(total.spread.errors[0] ** 2), float(total.pivot.df[0])


def too_narrow(name: str, df: float, remedy: str) -> str:
    """Return the warning for CR1 errors; ``name`` is the running variable's."""
    return (
        f"The clusters are values or stretches of `{name}`, so the few beside the "
        f"cutoff carry the jump, and its variance has only {df:.1f} degrees of "
        f"freedom. This interval ignores that, and is too narrow; {remedy}."
    )
