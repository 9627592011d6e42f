"""Clusters' labels as hashes, which agree from one partition to the next."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.frames.data import grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.formula.evaluation import Scope

_ODD = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9


def of_clusters(given: Any, scope: Scope, gaps: MissingRows) -> np.ndarray:
    """Return 64 bits for each row, whose leading ones look random."""
    out = np.zeros(len(scope.index), np.uint64)
    for part in grouping.parts(given, scope.table):
        out ^= _bits(grouping.column("cluster", part, scope, gaps))
        out *= np.uint64(_ODD[0])
        out ^= out >> np.uint64(32)
        out *= np.uint64(_ODD[1])
    return out


def _bits(labels: pd.Series) -> np.ndarray:
    if labels.dtype.kind in "iub":
        kind = np.uint64 if labels.dtype.kind == "u" else np.int64
        return labels.to_numpy(kind, na_value=0).view(np.uint64)
    if labels.dtype.kind == "f":
        # Whole numbers become floats in a partition that lacks some.
        values = labels.to_numpy(np.float64, na_value=0)
        whole = values.astype(np.int64)
        return np.where(whole == values, whole, values.view(np.int64)).view(np.uint64)
    groups = grouping.as_groups(labels, False)
    found = pd.Series(groups.categories)
    if found.dtype.kind in "iubf":
        bits = _bits(found)
    else:
        bits = pd.util.hash_array(found.astype(str).to_numpy(object), categorize=False)
    return np.append(bits, np.uint64(0)).take(groups.codes)
