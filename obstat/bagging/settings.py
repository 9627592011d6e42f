"""The options of block bagging, checked against the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.bagging import column_blocks
from obstat.errors import ObstatError
from obstat.frames.arguments import estimators, folds, options
from obstat.native import Floats, Ints

MAX_CLASSES = 1_000
MAX_RESAMPLES = 100_000
MAX_FITS = 10_000_000
#: The members' coefficients, or the votes of cross-validation, may be this many.
MAX_KEPT = 500_000_000


def classifier(model: Any) -> Any:
    """Return an unfitted copy of the user's classifier, or None for the default."""
    from sklearn.base import BaseEstimator, is_regressor

    wanted = "a scikit-learn classifier"
    if isinstance(model, BaseEstimator) and is_regressor(model):
        raise options.refuse("classifier", wanted, model, "that is a regressor")
    return None if model is None else estimators.checked("classifier", model, wanted)


def resamples(value: Any) -> int:
    """Return the number of members."""
    count = options.whole("n_resamples", value, 1)
    if count > MAX_RESAMPLES:
        raise options.refuse("n_resamples", f"at most {MAX_RESAMPLES:,}", value)
    return count


def check_classes(classes: Sequence[Any], name: str, rows: int) -> None:
    """Refuse a single class, or too many."""
    if len(classes) < 2:
        raise ObstatError(
            f"`{name}` has the one class {options.show(classes[0])} in "
            f"{options.plural(rows, 'row')}; include rows of two or more classes"
        )
    if len(classes) > MAX_CLASSES:
        raise ObstatError(
            f"`{name}` has {len(classes):,} classes and the limit is {MAX_CLASSES:,}; "
            "pool them"
        )


def units(groups: Any, width: int) -> Ints:
    """Return the unit of each column, numbered as they first appear."""
    if groups is None:
        return np.arange(width)
    codes = pd.factorize(pd.Series(list(groups)))[0] if np.iterable(groups) else None
    if codes is None or len(codes) != width or codes.min() < 0:
        wanted = f"a label for each of the {width:,} columns"
        raise options.refuse("feature_groups", wanted, groups)
    return codes.astype(np.int64)


def clusters(groups: Any, rows: int) -> Ints | None:
    """Return the number of each row's cluster, if there are any."""
    if groups is None:
        return None
    codes = pd.factorize(pd.Series(list(groups)))[0] if np.ndim(groups) == 1 else None
    if codes is None or len(codes) != rows or codes.min() < 0:
        raise options.refuse("groups", f"a label for each of the {rows:,} rows", groups)
    return codes.astype(np.int64)


def candidates(blocks: Any, unit_of: Ints) -> list[int]:
    """Return the numbers of blocks among which to choose."""
    count = int(unit_of.max()) + 1
    width = len(unit_of)
    if isinstance(blocks, str):
        options.choice(
            "blocks", blocks, ("cv",), "a number of blocks, or a list of them"
        )
        return column_blocks.grid(count)
    listed = list(blocks) if np.iterable(blocks) else [blocks]
    found = sorted({options.whole("blocks", value, 1) for value in listed or [blocks]})
    if found[-1] > count:
        tied = f" in {count:,} groups that stay together" if count < width else ""
        raise ObstatError(
            f"`blocks`={found[-1]:,} is more than there are columns "
            f"(n_features={width}{tied}); pass at most {count:,}, or 'cv'"
        )
    return found


def priors(given: Any, classes: Sequence[Any]) -> Floats | None:
    """Return the probability of each class, or None to take them as observed."""
    if given is None:
        return None
    if isinstance(given, str):
        options.choice("priors", given, ("uniform",), "the probability of each class")
        return np.full(len(classes), 1 / len(classes))
    listed = options.listing(classes)
    wanted = f"a probability above 0 for each class ({listed}), summing to 1"
    values = given
    if isinstance(given, Mapping | pd.Series):
        known = dict(given.items())
        if {*known} != {*classes}:
            raise options.refuse("priors", wanted, known)
        values = [known[label] for label in classes]
    values = options.floats("priors", values)
    if values.shape != (len(classes),) or not (
        values.min() > 0 and abs(values.sum() - 1) < 1e-6
    ):
        raise options.refuse("priors", wanted, given)
    return values / values.sum()


def fold_of(
    given: Any,
    x: Floats,
    labels: Ints,
    classes: Sequence[Any],
    seed: int,
    clusters: Ints | None,
) -> Ints:
    """Return the folds of a count, "loo" or a splitter; clusters stay whole."""
    sizes = np.bincount(labels)
    least = 2
    if isinstance(given, str):
        options.choice("folds", given, ("loo",), "a number or a splitter")
        fold = np.arange(len(x)) if clusters is None else clusters
    elif hasattr(given, "split"):
        fold = folds.from_splitter(given, x, labels, len(x), seed, clusters)
    else:
        least = options.whole("folds", given, 2, "or pass 'loo' to leave one out")
        fold = folds.stratified(labels, least, seed, clusters)
    small = int(np.argmin(sizes))
    if sizes[small] < least:
        remedy = f"folds={sizes[small]}, folds='loo' or " if sizes[small] > 1 else ""
        raise ObstatError(
            f"the class {options.show(classes[small])} has "
            f"{options.plural(int(sizes[small]), 'row')}, too few for `folds`="
            f"{options.show(given)}; pass {remedy}a number of `blocks`, or drop that "
            "class"
        )
    for place, label in enumerate(classes):
        if not np.ptp(fold[labels == place]):
            raise ObstatError(
                f"`folds` puts all of the class {options.show(label)} in one fold, "
                "which leaves none of it to learn from; pass a number of folds"
            )
    return fold


def check_cost(fits: int, kept: int) -> None:
    """Refuse work that could not finish, or would not fit in memory."""
    if fits > MAX_FITS or kept > MAX_KEPT:
        raise ObstatError(
            f"the call needs {fits:,} fits and keeps {kept:,} numbers, and the limits "
            f"are {MAX_FITS:,} and {MAX_KEPT:,}; lower `n_resamples` or `folds`"
        )
