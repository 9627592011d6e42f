"""The mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.sample import Needs, Sample
from obstat.functionals.base import Estimate, Estimator, Sliding, Windows, side_by_side
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.reductions.means import FunctionOfMeans
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.native import Floats


@with_shared_docs
@dataclass(frozen=True)
class Mean(Sliding):
    """The mean of each response or, with regressors, its least-squares fit.

    See Also
    --------
    TrimmedMean : A mean that resists outliers.
    Quantile : Medians, and quantile regression.

    Notes
    -----
    The intervals of a fit are for the best linear approximation, and do not assume
    errors of equal variance.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> fit = obstat.ci(range(100), statistic=obstat.functionals.Mean(), method="OB-I")
    >>> fit.params.item()
    49.5
    """

    locates = True
    separable = True
    _regresses = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return "mean"

    @property
    def needs(self) -> Needs:
        """An offset is subtracted from the response."""
        return Needs(offset="subtract")

    def _label_on(self, sample: Sample) -> str:
        return self.label if sample.x is None else LeastSquares.label

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Become least squares if there are regressors."""
        return self if sample.x is None else LeastSquares(), sample

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the mean of each response."""
        first = np.array([y[0] for y in sample.y])
        return Estimate.of_sum(
            sample.y_names, first, np.array(sample.sums()) / len(sample)
        )

    def windows(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Iterator[Floats]:
        """Yield each window's mean less the whole sample's, in O(n)."""
        return side_by_side(
            native.window_means(y, windows.starts, windows.size, centre)
            for y, centre in zip(sample.y, whole.value, strict=True)
        )

    def moments(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Moments | None:
        """Summarise the means of one response without storing any."""
        if len(sample.y) > 1 or not isinstance(windows.starts, range):
            return None
        (y,) = sample.y
        (centre,) = whole.value
        (total,) = sample.sums()
        every = range(len(y) - windows.size + 1)
        if isinstance(total, native.WindowedSum) and (total.size, every) == (
            windows.size,
            windows.starts,
        ):
            spread = total.spread and (
                total.spread[0] - (centre - y[0]),
                total.spread[1],
            )
        else:
            spread = native.window_mean_spread(y, windows.starts, windows.size, centre)
        return spread and Moments.of_series(len(windows.starts), *spread)

    def reduction(self, sample: Sample) -> FunctionOfMeans:
        """Return the form in which C computes it on resamples."""
        return FunctionOfMeans.plain(sample.y)

    def averaged(self, sample: Sample) -> tuple[Floats, ...]:
        """Return the responses."""
        return sample.y
