"""The fold of each row, and the rows of each cell that fall in each fold."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.effects import cells
from obstat.effects.arms import Arms
from obstat.effects.sampling import Sampling
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import folds, options
from obstat.frames.counts import places_of
from obstat.native import Floats, Ints

MAX_FOLDS = 100


def are_labels(given: Any) -> bool:
    """Tell whether ``folds`` gives a label to each row."""
    return isinstance(given, str | list | tuple | np.ndarray | pd.Series)


def assigned(
    given: Any, x: Floats, arms: Arms, sampling: Sampling, seed: int, notes: Notes
) -> np.ndarray:
    """Return folds from a count, labels or a splitter; they keep clusters whole.

    Where they cut cells, return the rows of each in each fold, as (cells, folds).
    """
    clusters = sampling.clusters[0] if sampling.clusters else None
    if isinstance(given, pd.Series):
        fold = pd.factorize(given)[0].astype(np.int64)
        folds.check_whole(fold, clusters)
        folds.check_count(int(fold.max()) + 1, MAX_FOLDS)
    elif hasattr(given, "split"):
        fold = _from_splitter(given, x, arms.codes, sampling.counts, clusters, seed)
    else:
        remedy = "or pass a label for each row, or a scikit-learn splitter"
        count = options.whole("folds", given, 2, remedy)
        folds.check_count(count, MAX_FOLDS)
        units = Sampling(None, sampling.clusters[:1], sampling.counts)
        least = min(units.count(arms.codes == k) for k in range(len(arms.labels)))
        if least < count:
            notes.add(
                f"The smaller arm has {least} "
                f"{'rows' if clusters is None else 'clusters'}, so there are {least} "
                f"folds and not {count}."
            )
        fold = stratified(
            arms.codes, min(count, least), seed, sampling.counts, clusters
        )
    for k, name in enumerate(arms.words):
        own = arms.codes == k
        used = fold[own] if fold.ndim == 1 else np.nonzero(fold[own])[1]
        if not np.ptp(used):
            raise ObstatError(
                f"`folds` puts all {sampling.size(own):,} {name} rows in one fold, "
                "which leaves none to fit that fold's models; spread them, or pass "
                "another number of folds"
            )
    return fold


def stratified(
    labels: Ints, count: int, seed: int, counts: Floats | None, clusters: Ints | None
) -> np.ndarray:
    """Give each fold its share of every label; return what `assigned` does."""
    if counts is None or clusters is not None:
        return folds.stratified(labels, count, seed, clusters)
    return cells.dealt(labels, counts, count, seed)


def _from_splitter(
    splitter: Any,
    x: Floats,
    codes: Ints,
    counts: Floats | None,
    clusters: Ints | None,
    seed: int,
) -> np.ndarray:
    if counts is None:
        return folds.from_splitter(splitter, x, codes, MAX_FOLDS, seed, clusters)
    subject = f"`folds`, a {type(splitter).__name__},"
    places = places_of(counts, x.shape[1] + 2, subject, "pass a number of folds")
    whole = None if clusters is None else clusters[places]
    fold = folds.from_splitter(
        splitter, x[places], codes[places], MAX_FOLDS, seed, whole
    )
    table = np.zeros((len(counts), fold.max() + 1))
    np.add.at(table, (places, fold), 1)
    return table if clusters is None else table.argmax(axis=1)
