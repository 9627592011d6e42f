"""Clusters' labels as hashes, which agree from one partition to the next."""

import datetime
import decimal
import math
from typing import Any

import numpy as np
import pandas as pd

from obstat.frames.data import grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.formula.evaluation import Scope

_NUMBERS = (int, float, decimal.Decimal, np.integer, np.floating, np.bool_)
_ODD = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9


def of_clusters(given: Any, scope: Scope, gaps: MissingRows) -> np.ndarray:
    """Return 64 bits for each row, whose leading ones look random."""
    out = np.zeros(len(scope.index), np.uint64)
    for part in grouping.parts("cluster", given, scope.table):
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
    elif found.dtype.kind in "mM":
        bits = _of_times(pd.Index(found))
    elif pd.api.types.infer_dtype(found) == "string":
        bits = _of_texts(found.to_numpy(object))
    else:
        bits = np.array([_of_label(label) for label in found], np.uint64)
    return np.append(bits, np.uint64(0)).take(groups.codes)


def _of_times(times: pd.Index) -> np.ndarray:
    """Count nanoseconds modulo 2^64, in whatever unit and zone the times are held."""
    ticks = pd.Timedelta(1, times.unit) // pd.Timedelta(1, "ns")
    return np.asarray(times.asi8.view(np.uint64) * np.uint64(ticks))


def _of_texts(texts: Any) -> np.ndarray:
    return np.asarray(pd.util.hash_array(np.asarray(texts, object), categorize=False))


def _of_label(label: Any) -> int:
    """Hash one label as a column of its own kind would, whatever lies beside it."""
    if isinstance(label, datetime.datetime | datetime.timedelta):
        return int(_of_times(pd.Index([label]))[0])
    if isinstance(label, _NUMBERS):
        if math.isfinite(label) and label == int(label):
            label = int(label)
            if -(2**63) <= label < 2**64:
                return label % 2**64
        elif label == float(label):
            return int(np.float64(label).view(np.uint64))
        elif isinstance(label, decimal.Decimal):
            label = label.normalize()
    if isinstance(label, tuple):
        label = [_of_label(part) for part in label]
    text = label if isinstance(label, str) else f"{type(label).__name__} {label}"
    return int(_of_texts([text])[0])
