"""Several estimates from which the same units are deleted at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from obstat.functionals.fit import Fit
from obstat.inference.jackknife.deviations import (
    deviations_of,
    influence_sums,
    linearisations_of,
)
from obstat.inference.jackknife.interval import ClusterDimension
from obstat.native import Floats, Ints

# Where each unit costs a refit: the most along each side of two dimensions' cells,
_REFITTED_CELLS = 16
# and the fewest in a stratum.
_LEAST_IN_A_STRATUM = 3


@dataclass(frozen=True, eq=False)
class Deletions:
    """The ``fits``, each of one statistic, whose parameters follow one another."""

    fits: Sequence[Fit]
    skewed: bool = True

    @classmethod
    def of(cls, fits: Sequence[Fit], skewed: bool = True) -> "Deletions":
        """Take each statistic of each fit."""
        return cls([part for fit in fits for part in fit.each()], skewed)

    @property
    def centre(self) -> Floats:
        """The estimates."""
        return np.concatenate([fit.whole.value for fit in self.fits])

    @property
    def refits(self) -> bool:
        """Whether a deletion costs a refit."""
        return any(linearisations_of(fit) is None for fit in self.fits)

    def sums(self, labels: Ints) -> Floats:
        """Return the sum of each unit's influence, as (units, parameters)."""
        return np.hstack([influence_sums(fit, labels) for fit in self.fits])

    def dimension(
        self,
        labels: Ints | None,
        blocks: Floats | None = None,
        series: int = 0,
        strata: Ints | None = None,
    ) -> ClusterDimension:
        """Delete each unit, or with no ``labels`` each row; ``strata`` is by row."""
        runs = [run for fit in self.fits for run in deviations_of(fit, labels)]
        if strata is not None:
            of_units = strata if labels is None else owners(strata, labels)
            runs = [replace(run, strata=of_units) for run in runs]
        return ClusterDimension(runs, blocks, series, self.skewed)

    def pooled(self, labels: Ints, most: int, strata: Ints | None = None) -> Ints:
        """Put independent units together at random, if each would cost a refit."""
        count = int(labels.max()) + 1
        if count <= most or not self.refits:
            return labels
        rng = np.random.default_rng(0)
        if strata is None:
            return (rng.permutation(count) % most).take(labels)
        pools = np.empty(count, np.int64)
        first = 0
        of_units = pd.Series(owners(strata, labels))
        for units in of_units.groupby(of_units).indices.values():
            share = math.ceil(most * len(units) / count)
            own = min(len(units), max(_LEAST_IN_A_STRATUM, share))
            pools[units] = first + rng.permutation(len(units)) % own
            first += own
        return pools.take(labels)

    def cells(self, first: Ints, second: Ints) -> Floats:
        """Return a root of the cross-products of two dimensions' intersections."""
        first = self.pooled(first, _REFITTED_CELLS)
        second = self.pooled(second, _REFITTED_CELLS)
        sums = self.sums(crossed(first, second))
        if len(sums) <= sums.shape[1]:
            return sums
        return np.asarray(np.linalg.qr(sums, mode="r"))


def crossed(first: Ints, second: Ints) -> Ints:
    """Number the combinations of two sets of labels."""
    return pd.factorize(first * (int(second.max()) + 1) + second)[0]


def owners(outer: Ints, inner: Ints) -> Ints:
    """Return the outer label of each inner one, which lies within it."""
    out = np.empty(int(inner.max()) + 1, np.int64)
    out[inner] = outer
    return out


def numbered(labels: pd.Categorical | Ints) -> Ints:
    """Number the labels as they first occur, so that no renaming changes them."""
    values = labels.codes if isinstance(labels, pd.Categorical) else labels
    return np.asarray(pd.factorize(values)[0], np.int64)


def ranked(times: pd.Categorical | pd.Index | Ints) -> Ints:
    """Number the values that occur, in their sorted order."""
    values = times.codes if isinstance(times, pd.Categorical) else times
    return np.asarray(pd.factorize(values, sort=True)[0], np.int64)
