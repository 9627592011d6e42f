"""Folds for cross-fitting and cross-validation."""

import contextlib
import copy
import itertools
from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.execution.warning_capture import capture_warnings
from obstat.frames.arguments import options
from obstat.native import Floats, Ints


def stratified(
    labels: Any, count: int, seed: int, clusters: Ints | None = None
) -> Ints:
    """Deal the rows of each label, in a random order, to the folds in turn.

    ``clusters``, numbered from 0, are dealt whole, each under its rarest label.
    """
    if clusters is not None:
        labels = np.asarray(labels, np.int64)
        pairs = np.unique([labels, clusters], axis=1)
        rarity = np.argsort(np.argsort(np.bincount(pairs[0])))
        rarest = np.full(clusters.max() + 1, len(rarity))
        np.minimum.at(rarest, pairs[1], rarity[pairs[0]])
        return stratified(rarest, count, seed)[clusters]
    order = np.random.default_rng(seed).permutation(len(labels))
    fold = np.empty(len(labels), np.int64)
    fold[order[np.argsort(labels[order], kind="stable")]] = (
        np.arange(len(labels)) % count
    )
    return fold


def check_count(count: int, most: int) -> None:
    """Refuse too many folds."""
    if count > most:
        raise ObstatError(
            f"`folds` makes {count:,} folds or more and the limit is {most:,}; 5 or 10 "
            "do"
        )


def check_whole(fold: Ints, clusters: Ints | None) -> None:
    """Refuse folds that cut a cluster."""
    if clusters is not None:
        cut = np.count_nonzero(np.bincount(np.unique([clusters, fold], axis=1)[0]) > 1)
        if cut:
            raise ObstatError(
                f"`folds` cuts {options.plural(int(cut), 'cluster')}, so models would "
                "be tested on rows like those they learnt from; pass a number of "
                "folds, or GroupKFold"
            )


def from_splitter(
    splitter: Any,
    x: Floats,
    labels: Any,
    most: int,
    seed: int,
    clusters: Ints | None = None,
) -> Ints:
    """Return the folds of a scikit-learn splitter that tests each row once."""
    if clusters is None and "Group" in type(splitter).__name__:
        raise ObstatError(
            f"`folds`, a {type(splitter).__name__}, needs each row's group; pass that "
            "column as `cluster`, or as `groups` to a classifier's fit()"
        )
    unseeded = getattr(splitter, "random_state", 0) is None
    if unseeded and getattr(splitter, "shuffle", True):
        splitter = copy.copy(splitter)
        splitter.random_state = seed % 2**32
    fold, held = np.zeros((2, len(x)), np.int64)
    whole = True
    try:
        groups = () if clusters is None else (clusters,)
        # A splitter warns if it ignores the groups, which the check below refuses.
        with capture_warnings(UserWarning) if groups else contextlib.nullcontext():
            splits = splitter.split(x, labels, *groups)
        for k, (train, test) in enumerate(itertools.islice(splits, most + 1)):
            fold[test] = k
            held[test] += 1
            whole &= len(train) + len(test) == len(x)
    except (ValueError, TypeError, IndexError) as error:
        raise ObstatError(
            f"`folds` cannot split the rows ({error}); pass a number of folds"
        ) from None
    check_count(int(fold.max()) + 1, most)
    if not whole or (held != 1).any():
        wanted = "a splitter that tests each row once, and trains on all others"
        raise options.refuse(
            "folds", wanted, splitter, "pass StratifiedKFold, or a number"
        )
    check_whole(fold, clusters)
    return fold
