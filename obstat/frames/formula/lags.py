"""Which row comes before which, where that is not simply the row above."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.native import Ints


@dataclass(frozen=True, eq=False)
class Lags:
    """Each row's series and its period, which rises by 1 from a row to the next."""

    series: Ints
    periods: Ints

    @functools.cached_property
    def _rows(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.series, self.periods])

    def places(self, k: int) -> Ints:
        """Return the row that is ``k`` periods before each in its series, or -1."""
        span = int(self.periods.max()) + 1
        earlier = self.periods - max(min(k, span), -span)
        return self._rows.get_indexer(pd.MultiIndex.from_arrays([self.series, earlier]))

    def shift(self, x: Any, k: int) -> Any:
        """Shift a Series or a DataFrame by ``k`` periods within each series."""
        if len(x) != len(self.series):
            raise ValueError("lag(), lead() and diff() take one value for each row")
        places = self.places(k)
        absent = places < 0 if x.ndim == 1 else np.tile(places[:, None] < 0, x.shape[1])
        return x.take(places).set_axis(x.index).mask(absent)
