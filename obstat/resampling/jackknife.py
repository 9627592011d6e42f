"""Each unit's influence, for BCa's acceleration."""

import math

import numpy as np

from obstat.native import Floats, Ints, Scheme
from obstat.resampling.job import BootstrapJob
from obstat.resampling.refits import Refitter

# A statistic with no kernel is refitted about this often, and thrice in any stratum.
GROUPS = 200
_LEAST_GROUPS = 3


def of_rows(influence: Floats, scheme: Scheme) -> Floats:
    """Add the rows' influence within each cluster or block, and centre it."""
    if scheme.is_blocks or scheme.clusters is not None:
        influence = influence - influence.mean(axis=0)
    if scheme.is_blocks:
        starts = np.arange(0, scheme.units, math.ceil(scheme.block))
        return np.add.reduceat(influence, starts)
    return scheme.centred(scheme.by_unit(influence))


def of_cells(refitter: Refitter) -> Floats:
    """Return the influence of one row of each cell, centred within its stratum."""
    counts = refitter.redrawn
    assert counts is not None
    influence = refitter.influence(refitter.sample, refitter.whole)
    edges = refitter.scheme.strata
    for cells in np.split(refitter.order, edges[1:-1]):
        influence[cells] -= np.average(influence[cells], 0, counts[cells])
    return influence


def by_refitting(job: BootstrapJob) -> Floats:
    """Return the centred influence of groups of units."""
    refitter = job.refitter
    work = job.work
    strata = _groups(refitter.scheme)
    groups = [group for stratum in strata for group in stratum]
    values = []
    with work.counting(len(groups), " deletions"):
        for value in work.map(refitter.without, groups, lambda _: False):
            values.append(value)
            work.advance(1)
    parts = []
    for part in np.split(np.array(values), np.cumsum([len(s) for s in strata])[:-1]):
        part = part[~np.isnan(part[:, 0])]
        part = part - part[:1]
        if len(part):
            parts.append((part.mean(axis=0) - part) * (1 - 1 / len(part)))
    parts = parts or [np.zeros((1, len(refitter.whole.names)))]
    return np.concatenate(parts)


def _groups(scheme: Scheme) -> list[list[Ints]]:
    """Return, for each stratum, the groups of units to delete."""
    if scheme.is_blocks:
        count = min(scheme.units // math.ceil(scheme.block), GROUPS)
        return [np.array_split(np.arange(scheme.units), max(count, 2))]
    # At random, since the rows may be sorted.
    rng = np.random.default_rng(scheme.seed)
    strata = []
    for first, size in zip(scheme.strata, np.diff(scheme.strata), strict=False):
        count = min(size, max(_LEAST_GROUPS, math.ceil(GROUPS * size / scheme.units)))
        if size > 1:
            strata.append(np.array_split(first + rng.permutation(size), count))
    return strata
