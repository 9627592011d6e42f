"""Rows in the order that the kernels need: by stratum, then by cluster."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments.options import plural
from obstat.native import Ints


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows in their new order, and the edges that a `Scheme` takes."""

    order: Ints
    strata: Ints
    clusters: Ints | None

    @classmethod
    def of(cls, rows: int, groups: Mapping[str, pd.Categorical]) -> "Layout":
        """Arrange the rows by the "strata" and "cluster" that `Clusters` accepted."""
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
        strata = _edges(stratum[order])
        clusters = None
        if "cluster" in groups:
            clusters = np.union1d(strata, _edges(cluster[order]))
            strata = np.searchsorted(clusters, strata)
        return cls(order, strata, clusters)


def _edges(codes: np.ndarray) -> Ints:
    changes = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    return np.concatenate([[0], changes, [len(codes)]])
