"""The trimmed mean."""

from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator
from obstat.functionals.reductions.order import QuantileMean


@with_shared_docs
@dataclass(frozen=True)
class TrimmedMean(Estimator):
    """The mean without the smallest and largest rows, as SciPy's ``trim_mean``.

    Parameters
    ----------
    proportion : float
        The share cut from each end, rounded down to whole rows; in [0, 0.5).

    See Also
    --------
    Mean : The mean of all rows.
    Quantile : The median, which is its limit.

    Notes
    -----
    Its interval is for the trimmed mean of the distribution, which is not the mean if
    that is skewed.

    References
    ----------
    .. [1] %(Vaart1998)s

    Examples
    --------
    >>> import obstat
    >>> statistic = obstat.functionals.TrimmedMean(0.2)
    >>> obstat.ci([*range(99), 1e9], statistic=statistic, method="OB-I").params.item()
    49.5
    """

    proportion: float = 0.1
    locates = True
    separable = True

    def __post_init__(self) -> None:
        if not (options.is_number(self.proportion) and 0 <= self.proportion < 0.5):
            raise options.refuse("proportion", "a number in [0, 0.5)", self.proportion)

    @property
    def label(self) -> str:
        """The statistic in words."""
        return f"{100 * self.proportion:g}% trimmed mean"

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the trimmed mean of each response."""
        cut = int(self.proportion * len(sample))
        last = len(sample) - cut - 1
        base, rest = np.zeros((2, len(sample.y)))
        for place, y in enumerate(sample.y):
            kept = np.partition(y, (cut, last))[cut : last + 1]
            base[place] = kept[0]
            rest[place] = native.centred_sum(kept, kept[0]) / len(kept)
        return Estimate.of_sum(sample.y_names, base, rest)

    def reduction(self, sample: Sample) -> QuantileMean:
        """Return the form in which C computes it on resamples."""
        return QuantileMean(sample.y, self.proportion, 1 - self.proportion, whole=True)
