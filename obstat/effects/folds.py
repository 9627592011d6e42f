"""The fold of each row."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.effects.arms import Arms
from obstat.effects.sampling import Sampling
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import folds, options
from obstat.native import Floats, Ints

MAX_FOLDS = 100


def are_labels(given: Any) -> bool:
    """Tell whether ``folds`` gives a label to each row."""
    return isinstance(given, str | list | tuple | np.ndarray | pd.Series)


def assigned(
    given: Any, x: Floats, arms: Arms, sampling: Sampling, seed: int, notes: Notes
) -> Ints:
    """Return folds from a count, labels or a splitter; they keep clusters whole."""
    clusters = sampling.clusters[0] if sampling.clusters else None
    if isinstance(given, pd.Series):
        fold = pd.factorize(given)[0].astype(np.int64)
        folds.check_whole(fold, clusters)
    elif hasattr(given, "split"):
        fold = folds.from_splitter(given, x, arms.codes, MAX_FOLDS, seed, clusters)
    else:
        remedy = "or pass a label for each row, or a scikit-learn splitter"
        count = options.whole("folds", given, 2, remedy)
        folds.check_count(count, MAX_FOLDS)
        units = Sampling(None, sampling.clusters[:1])
        least = min(units.count(arms.codes == k) for k in range(len(arms.labels)))
        if least < count:
            notes.add(
                f"The smaller arm has {least} "
                f"{'rows' if clusters is None else 'clusters'}, so there are {least} "
                f"folds and not {count}."
            )
        fold = folds.stratified(arms.codes, min(count, least), seed, clusters)
    folds.check_count(int(fold.max()) + 1, MAX_FOLDS)
    for k, name in enumerate(arms.words):
        if not np.ptp(own := fold[arms.codes == k]):
            raise ObstatError(
                f"`folds` puts all {len(own):,} {name} rows in one fold, which leaves "
                "none to fit that fold's models; spread them, or pass another number "
                "of folds"
            )
    return fold
