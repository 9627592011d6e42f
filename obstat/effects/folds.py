"""The fold of each row."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.effects.learners import stratified_folds
from obstat.errors import Notes, ObstatError
from obstat.frames import options
from obstat.native import Floats, Ints

MAX_FOLDS = 100


def are_labels(folds: Any) -> bool:
    """Tell whether ``folds`` gives a label to each row."""
    return isinstance(folds, str | list | tuple | np.ndarray | pd.Series)


def assigned(given: Any, x: Floats, treated: Any, seed: int, notes: Notes) -> Ints:
    """Return folds from a count, labels or a scikit-learn splitter."""
    if isinstance(given, pd.Series):
        fold = pd.factorize(given)[0].astype(np.int64)
    elif hasattr(given, "split"):
        fold = _split(given, x, treated)
    else:
        remedy = "or pass a label for each row, or a scikit-learn splitter"
        count = options.whole("folds", given, 2, remedy)
        _limit(count)
        smaller = int(np.bincount(treated).min())
        if smaller < count:
            notes.add(
                f"The smaller arm has {smaller} rows, so there are {smaller} folds and "
                f"not {count}."
            )
        return stratified_folds(treated, min(count, smaller), seed)
    _limit(int(fold.max()) + 1)
    for name, arm in ("treated", treated), ("untreated", ~treated):
        if not np.ptp(fold[arm]):
            raise ObstatError(
                f"`folds` puts all {arm.sum():,} {name} rows in one fold, which leaves "
                "none to fit that fold's models; spread them, or pass a number of folds"
            )
    return fold


def _limit(count: int) -> None:
    if count > MAX_FOLDS:
        raise ObstatError(
            f"`folds` makes {count:,} folds and the limit is {MAX_FOLDS}; 5 or 10 do"
        )


def _split(splitter: Any, x: Floats, treated: Any) -> Ints:
    fold, held = np.zeros(len(x), np.int64), np.zeros(len(x), np.int64)
    try:
        for k, (_, test) in zip(
            range(MAX_FOLDS + 1), splitter.split(x, treated), strict=False
        ):
            fold[test] = k
            held[test] += 1
    except (ValueError, TypeError, IndexError) as error:
        raise ObstatError(
            f"`folds` cannot split the rows ({error}); pass a number of folds, or a "
            "label for each row"
        ) from None
    _limit(int(fold.max()) + 1)
    if (held != 1).any():
        remedy = "pass StratifiedKFold, or a number of folds"
        raise options.refuse(
            "folds", "a splitter that tests each row once", splitter, remedy
        )
    return fold
