"""Rows in the order that the kernels need: by stratum, then by cluster."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments.options import plural, show
from obstat.native import Ints


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows in their new order, and the edges that a `Scheme` takes."""

    order: Ints
    strata: Ints
    clusters: Ints | None

    @classmethod
    def of(cls, rows: int, groups: Mapping[str, pd.Categorical]) -> "Layout":
        """Arrange the rows by the "strata" and "cluster" that are given."""
        if rows < 2:
            raise ObstatError(
                f"the data has {plural(rows, 'row')} to resample; it takes at least 2"
            )
        if not {"strata", "cluster"} & {*groups}:
            return cls(np.arange(rows), np.array([0, rows]), None)
        stratum, cluster = (
            groups[name].codes if name in groups else np.zeros(rows, np.int8)
            for name in ("strata", "cluster")
        )
        order = np.lexsort((cluster, stratum))
        strata, clusters = _edges(stratum[order]), None
        if "cluster" in groups:
            clusters = np.union1d(strata, _edges(cluster[order]))
            _check_clusters(groups["cluster"][order[clusters[:-1]]])
            strata = np.searchsorted(clusters, strata)
        if len(strata) - 1 == strata[-1]:
            unit = "row" if clusters is None else "cluster"
            raise ObstatError(
                f"each of the {len(strata) - 1:,} `strata` holds one {unit}, so no "
                "resample can differ from the data; pool the strata, or drop them"
            )
        return cls(order, strata, clusters)


def _edges(codes: np.ndarray) -> Ints:
    changes = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    return np.concatenate([[0], changes, [len(codes)]])


def _check_clusters(labels: pd.Categorical) -> None:
    """Take the label of each run of rows that share a stratum and a cluster."""
    repeated = pd.Series(labels.codes).duplicated().to_numpy()
    if repeated.any():
        raise ObstatError(
            f"`cluster` {show(labels[int(np.argmax(repeated))])} lies in more than one "
            "of the `strata`; if its labels start again in each stratum, pass both "
            "columns, as in cluster='stratum:cluster'"
        )
    if len(labels) < 2:
        raise ObstatError(
            f"`cluster` has the one value {show(labels[0])}, so no resample can differ "
            "from the data; pass the column that tells independent groups apart"
        )
