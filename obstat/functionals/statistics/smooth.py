"""The base of statistics that are smooth functions of a few means, and so slide."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat import native
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Sliding, Undefined, Windows
from obstat.functionals.numerics.refinement import refined
from obstat.functionals.reductions.means import FunctionOfMeans
from obstat.native import Floats, Starts

# Running sums keep about nine digits of a result that is this share of their size.
LEAST_SHARE = 1e-5
# Past this, the series that a resample averages would dwarf the data.
_MOST_ENTRIES = 1 << 24
_MOST_PARAMETERS_A_RESPONSE = 4
_LONG = 1 << 17


@dataclass(frozen=True, eq=False)
class StandardisedSeries:
    """A series as ``centre + scale * z``, with the windows over which to average."""

    name: str
    centre: float
    scale: float
    z: Floats
    starts: Starts
    size: int

    @classmethod
    def of(
        cls, name: str, y: Floats, starts: Starts, size: int
    ) -> "StandardisedSeries":
        """Standardise ``y``; a constant gets scale 0."""
        centre, norm = native.spread(np.ascontiguousarray(y))
        scale = norm / len(y) ** 0.5
        return cls(name, centre, scale, (y - centre) / (scale or 1), starts, size)

    def counted(self, counts: Floats) -> "StandardisedSeries":
        """Standardise it anew, as the one window of the rows that these stand for."""
        mean = float(np.average(self.z, weights=counts))
        scale = float(np.average(np.square(self.z - mean), weights=counts)) ** 0.5
        return replace(
            self,
            centre=self.centre + self.scale * mean,
            scale=self.scale * scale,
            z=(self.z - mean) / (scale or 1),
            size=round(counts.sum()),
        )

    def mean(self, values: Floats, size: int | None = None) -> Floats:
        """Return the mean of ``values`` over each window, or over its first rows."""
        chunks = native.window_means(values, self.starts, size or self.size, 0.0)
        return np.concatenate(list(chunks))

    def mean_and_variance(self) -> tuple[Floats, Floats]:
        """Return those of z in each window, with NaN where the variance cancels."""
        if self.scale == 0:
            raise Undefined(f"`{self.name}` is constant")
        mean = self.mean(self.z)
        squares = self.mean(self.z * self.z)
        variance = squares - mean * mean
        trusted = variance > LEAST_SHARE * max(1, squares.max())
        return mean, np.where(trusted, variance, np.nan)


@dataclass(frozen=True, eq=False)
class _Traced(StandardisedSeries):
    """A series whose means come from ``average``, in the order they are asked for."""

    average: Callable[[Floats], Floats]

    def mean(self, values: Floats, size: int | None = None) -> Floats:
        return self.average(values)


class Smooth(Sliding):
    """One formula serves the whole sample, all its windows and its resamples."""

    separable = True

    def _names(self, sample: Sample) -> tuple[str, ...]:
        return sample.y_names

    @abstractmethod
    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        """Return each parameter on each window, with NaN where in doubt."""

    def _kernel(self, sample: Sample, starts: Starts, size: int) -> Floats:
        named = zip(sample.y_names, sample.y, strict=True)
        return np.array(
            self._values([StandardisedSeries.of(*pair, starts, size) for pair in named])
        )

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the statistic."""
        values = self._kernel(sample, range(1), len(sample))
        return Estimate(self._names(sample), values[:, 0])

    def windows(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Iterator[Floats]:
        """Yield each window's statistic less the whole sample's."""
        for chunk in refined(self._kernel, sample, windows, whole):
            yield chunk - whole.value[:, None]

    def reduction(self, sample: Sample) -> FunctionOfMeans | None:
        """Run the formula once to learn what it averages; replay it on other means."""
        n = len(sample)
        count = len(self._names(sample))
        is_wide = count > _MOST_PARAMETERS_A_RESPONSE * len(sample.y)
        if is_wide and n * count > _MOST_ENTRIES and COUNTS not in sample.extras:
            return None
        named = zip(sample.y_names, sample.y, strict=True)
        series = [StandardisedSeries.of(*pair, range(1), n) for pair in named]
        counts = sample.extras.get(COUNTS)
        if counts is not None:
            series = [one.counted(counts) for one in series]
        features = []

        def record(values: Floats) -> Floats:
            features.append(values)
            return np.average(values, weights=counts, keepdims=True)

        self._values([_Traced(**vars(one), average=record) for one in series])
        scales = [(one.name, one.centre, one.scale) for one in series]

        def formula(means: Floats, rows: Any) -> Floats:
            columns = iter(means.T.copy())
            # The series are emptied, since their means are known.
            traced: list[StandardisedSeries] = [
                _Traced(
                    *s, np.empty(0), range(len(means)), rows, lambda _: next(columns)
                )
                for s in scales
            ]
            try:
                return np.array(self._values(traced)).T
            except Undefined:
                return np.full((len(means), count), np.nan)

        return FunctionOfMeans(np.array(features or [np.zeros(n)]).T, formula)

    def influence(self, sample: Sample, whole: Estimate) -> Sequence[Floats] | None:
        """Return each row's; in a long series its linear part is as good, and quick."""
        if len(sample) < _LONG or self.reads_order:
            return super().influence(sample, whole)
        reduction = self.reduction(sample)
        return None if reduction is None else list(reduction.linear_influence())

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return 5
