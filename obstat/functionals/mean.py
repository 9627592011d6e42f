"""The mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Functional, Windows, side_by_side
from obstat.functionals.moments import Moments
from obstat.native import Floats


@dataclass(frozen=True)
class Mean(Functional):
    """The mean of each response; the same as ``statistic="mean"``.

    Examples
    --------
    >>> import obstat
    >>> obstat.ci(range(100), statistic=obstat.functionals.Mean()).params.item()
    49.5
    """

    label = "mean"

    def estimate(self, sample: Sample) -> Estimate:
        """Return the statistic on all rows."""
        first = np.array([y[0] for y in sample.y])
        rest = np.array(sample.y_sums) / len(sample)
        value = first + rest
        return Estimate(value, (first - value) + rest)

    def windows(
        self, sample: Sample, windows: Windows, origin: Floats
    ) -> Iterator[Floats]:
        """Yield each window's mean less ``origin``, in O(n)."""
        return side_by_side(
            native.window_means(y, windows.starts, windows.size, centre)
            for y, centre in zip(sample.y, origin, strict=True)
        )

    def moments(self, sample: Sample, windows: Windows, origin: Floats) -> Moments:
        """Summarise the windows' means; in the commonest case none is stored."""
        if len(sample.y) == 1 and isinstance(windows.starts, range):
            (y,), (centre,) = sample.y, origin
            runs = native.window_mean_spreads(y, windows.starts, windows.size, centre)
            if runs is not None:
                return Moments.pooled(
                    Moments(count, np.array([mean]), np.array([norm]), np.ones((1, 1)))
                    for count, mean, norm in runs
                )
        return super().moments(sample, windows, origin)

    def averaged(self, sample: Sample) -> tuple[Floats, ...]:
        """Return the responses."""
        return sample.y
