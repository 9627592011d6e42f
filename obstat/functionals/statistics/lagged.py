"""Statistics of a series' memory, on resampled rows that keep their own neighbours.

Joining resampled rows would break the very dependence that they measure. So each
response is replaced by its rows' places, and the statistic holds the series.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.reductions.means import FunctionOfMeans
from obstat.functionals.statistics.smooth import LEAST_SHARE
from obstat.native import Floats


def as_places(sample: Sample) -> Sample:
    """Return the sample with each response replaced by the places of its rows."""
    places = np.arange(len(sample), dtype=np.float64)
    return sample.with_responses([places] * len(sample.y), sample.y_names)


@dataclass(frozen=True, eq=False)
class AutocorrelationAt(Estimator):
    """Autocorrelations from the products that begin at given places.

    ``series`` are standardised, so a product that runs past the end counts as zero.
    """

    series: Mapping[str, Floats]
    lags: Sequence[int]
    names: tuple[str, ...]
    title: str
    bounds = (-1.0, 1.0)
    separable = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return self.title

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the autocorrelations."""
        means = self._features(sample).mean(axis=0, keepdims=True)
        values = self._formula(means, len(sample))[0]
        if np.isnan(values).any():
            raise Undefined("the rows drawn are all but constant")
        return Estimate(self.names, values)

    def reduction(self, sample: Sample) -> FunctionOfMeans:
        """Return them as a function of means."""
        return FunctionOfMeans(self._features(sample), self._formula)

    def _features(self, sample: Sample) -> Floats:
        columns = []
        for name, places in zip(sample.y_names, sample.y, strict=True):
            z = np.append(self.series[name], 0)
            at = places.astype(np.int64)
            now = z[at]
            columns += [now, now * now]
            for later in (z.take(at + k, mode="clip") for k in self.lags):
                columns += [later, now * later]
        return np.column_stack(columns)

    def _formula(self, means: Floats, rows: Any) -> Floats:
        pairs = means.reshape(len(means), -1, 1 + len(self.lags), 2)
        covariances = pairs[..., 1] - pairs[:, :, :1, 0] * pairs[..., 0]
        variance = covariances[..., :1]
        trusted = np.where(variance > LEAST_SHARE**2, variance, np.nan)
        return (covariances[..., 1:] / trusted).reshape(len(means), -1)
