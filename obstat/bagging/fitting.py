"""Sharing out the fits: those of cross-validation, and the final ones."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from obstat.bagging.ensemble import Ensemble, EnsemblePlan, Training
from obstat.execution.work import Work
from obstat.native import Floats, Ints

_MEMBERS_PER_TASK = 15


def _runs(plan: EnsemblePlan) -> list[range]:
    numbers = range(plan.n_resamples)
    return [numbers[i : i + _MEMBERS_PER_TASK] for i in numbers[::_MEMBERS_PER_TASK]]


def fit(
    plan: EnsemblePlan, x: Floats, labels: Ints, order: Ints, blocks: int, work: Work
) -> Ensemble:
    """Fit the members to all the rows."""
    training = Training(plan, x, labels, order)
    members = []
    for some in work.map(functools.partial(training.members, blocks), _runs(plan)):
        members += some
        work.advance(len(some))
    return Ensemble(members, len(training.given))


def held_out_votes(
    plan: EnsemblePlan,
    x: Floats,
    labels: Ints,
    fold: Ints,
    grid: Sequence[int],
    work: Work,
) -> Ints:
    """Return the other folds' votes, by number of blocks, row and class."""
    folds = range(int(fold.max()) + 1)
    runs = _runs(plan)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for k in folds:
            rest = x[fold != k], labels[fold != k]
            # The order is learnt too, so it must not see the rows that test it.
            training = Training(plan, *rest, plan.order(*rest))
            for blocks in grid:
                # Each fold has its own streams, after those of the final fit.
                for run in runs:
                    numbers = np.add(run, (k + 1) * plan.n_resamples).tolist()
                    yield training, blocks, numbers, x[fold == k]

    out = np.zeros((len(grid), len(x), int(labels.max()) + 1), np.int64)
    places = ((k, i, len(run)) for k in folds for i in range(len(grid)) for run in runs)
    for (k, i, fits), votes in zip(places, work.map(_votes, tasks()), strict=True):
        out[i, fold == k] += votes
        work.advance(fits)
    return out


def _votes(task: tuple[Any, ...]) -> Ints:
    training, blocks, numbers, x = task
    return Ensemble(training.members(blocks, numbers), len(training.given)).votes(x)
