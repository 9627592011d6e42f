"""Boosted trees that stop when rows held out from them gain no more."""

import functools
import math
from typing import Any

import numpy as np
from scipy import special
from sklearn import ensemble
from threadpoolctl import ThreadpoolController

from obstat.effects import cells
from obstat.effects.sampling import Sampling
from obstat.native import Floats

# On fewer rows, threads cost the trees more than they save.
_LEAST_FOR_THREADS = 20_000
# So few rows are quicker to write out than to keep as cells.
_MOST_WRITTEN_OUT = 10_000

_controller = functools.cache(ThreadpoolController)


def threads_for(rows: int) -> Any:
    """Return a context that gives trees on so many rows their threads."""
    return _controller().limit(
        limits=1 if rows < _LEAST_FOR_THREADS else None, user_api="openmp"
    )


def boosted(
    x: Floats, y: Floats, sampling: Sampling, size: float, binary: bool, seed: int
) -> Any:
    """Fit trees whose depth and pace suit so many informative rows as ``size``."""
    kind = "Classifier" if binary else "Regressor"
    small = size < 5_000
    trees = getattr(ensemble, f"HistGradientBoosting{kind}")(
        learning_rate=0.2 if small else 0.1,
        max_iter=100 if small else 500,
        max_leaf_nodes=int(np.clip(math.sqrt(size) / 5, 4, 31)),
        min_samples_leaf=10 if size < 500 else 20,
        max_bins=63 if small else 255,
        early_stopping=True,
        validation_fraction=0.2 if small else 0.1,
        n_iter_no_change=5 if small else 10,
        random_state=seed,
    )
    weights = sampling.weights
    counts = sampling.counts
    if counts is not None:
        if counts.sum() > max(_MOST_WRITTEN_OUT, 2 * len(counts)):
            return _on_cells(trees, x, y, sampling.weights_of(len(y)), counts, binary)
        places = cells.copied(counts, counts)[0]
        x = x[places]
        y = y[places]
        weights = None if weights is None else weights[places]
    with threads_for(len(y)):
        return trees.fit(x, y, sample_weight=weights)


def _on_cells(
    trees: Any, x: Floats, y: Floats, weights: Floats, counts: Floats, binary: bool
) -> Any:
    """Hold out rows, where scikit-learn would hold out whole cells."""
    rng = np.random.default_rng(trees.random_state)
    held = np.zeros(len(y))
    for own in (y == 0, y == 1) if binary else (np.ones(len(y), bool),):
        size = round(trees.validation_fraction * counts[own].sum())
        held[own] = cells.drawn(counts[own], size, rng)
    training = _merged(x, y, weights, counts - held, binary, trees.min_samples_leaf)
    step = trees.n_iter_no_change
    least = np.inf
    trees.set_params(early_stopping=False, warm_start=True)
    with threads_for(len(training[0])):
        for rounds in range(step, trees.max_iter + 1, step):
            trees.set_params(max_iter=rounds).fit(*training)
            if binary:
                losses = -special.log_expit((2 * y - 1) * trees.decision_function(x))
            else:
                losses = np.square(y - trees.predict(x)) / 2
            loss = np.average(losses, weights=weights * held)
            if loss > least - trees.tol:
                break
            least = loss
    return trees


def _merged(
    x: Floats, y: Floats, weights: Floats, counts: Floats, binary: bool, leaf: int
) -> tuple[Floats, Floats, Floats]:
    """Return the fewest weighted rows on which trees grow as they do on all."""
    # A squared error needs only the mean of the rows that share their inputs.
    keys = np.column_stack([x, y]) if binary else x
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rows, totals, sums = (
        np.bincount(kind.ravel(), counts * own) for own in (1, weights, weights * y)
    )
    # A leaf counts its rows without their weights, so a large cell must fill one.
    places, behind = cells.copied(np.asarray(totals, float), np.minimum(rows, leaf))
    return x[first[places]], sums[places] / totals[places], behind
