"""Quantiles and conditional value at risk."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.errors import Notes
from obstat.frames.arguments import options
from obstat.frames.arguments.counting import count_below
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Needs, Sample
from obstat.functionals.base import Estimate, Estimator, Sliding, Windows, side_by_side
from obstat.functionals.numerics.ranks import kth
from obstat.functionals.reductions.order import QuantileMean
from obstat.functionals.tail_size import review_tail, rows_holding
from obstat.native import Floats


@dataclass(frozen=True)
class _OrderStatistic(Sliding):
    """v + weight * sum((y - v)+), where y = sign * x and v is its q quantile."""

    q: float
    locates = True
    separable = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", options.probability("q", self.q))

    @property
    def _sign(self) -> float:
        return 1.0

    @property
    def _tail_share(self) -> float:
        return min(self.q, 1 - self.q)

    def _excess_weight(self, rows: int) -> float:
        return 0.0

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the statistic of each response."""
        weight = self._excess_weight(len(sample))
        base = self._limits(sample)
        excess = np.zeros(len(base))
        for place, (y, limit) in enumerate(zip(sample.y, base, strict=True)):
            if weight:
                beyond = y[y > limit] if self._sign > 0 else y[y < limit]
                excess[place] = weight * native.centred_sum(beyond, limit)
        return Estimate.of_sum(sample.y_names, base, excess)

    def _limits(self, sample: Sample) -> Floats:
        """Return sign * v for each response."""
        k = count_below(self.q, len(sample))
        rank = k if self._sign > 0 else len(sample) - 1 - k
        return np.array([kth(y, rank) for y in sample.y])

    def windows(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Iterator[Floats]:
        """Yield each window's statistic less the whole sample's."""
        size = windows.size
        sign = self._sign
        k = count_below(self.q, size)
        weight = self._excess_weight(size)
        for chunk in side_by_side(
            native.window_order(y, windows.starts, size, k, sign * centre, weight, sign)
            for y, centre in zip(sample.y, whole.value, strict=True)
        ):
            yield chunk if sign > 0 else -chunk

    def review(self, sample: Sample, size: int, notes: Notes) -> None:
        """Warn if a batch holds too few rows of the tail."""
        review_tail(self.label, self._tail_share, len(sample), size, notes)


@with_shared_docs
@dataclass(frozen=True)
class Quantile(_OrderStatistic):
    """The smallest value with at least a share ``q`` of the rows at or below it.

    This is NumPy's "inverted_cdf" rule, so the median of an even number of rows is
    the lower of the middle two. With regressors it is quantile regression.

    Parameters
    ----------
    q : float
        The level, strictly between 0 and 1.

    See Also
    --------
    CVaR : The mean beyond a quantile.
    CDF : Its inverse.

    Notes
    -----
    The rule is the first of Hyndman and Fan's, and R's ``type = 1``. Each batch must
    hold several rows beyond the quantile, and the result warns if they are too few.

    References
    ----------
    .. [1] Hyndman, R. J. and Fan, Y. (1996). Sample quantiles in statistical packages.
       The American Statistician 50.
    .. [2] Koenker, R. and Bassett, G. (1978). Regression quantiles. Econometrica 46.
    .. [3] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> statistic = obstat.functionals.Quantile(0.9)
    >>> obstat.ci(range(1, 1001), statistic=statistic, method="OB-I").params.item()
    900.0
    """

    _regresses = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return "median" if self.q == 0.5 else f"{self.q:.10g} quantile"

    @property
    def needs(self) -> Needs:
        """An offset is subtracted from the response."""
        return Needs(offset="subtract")

    def _label_on(self, sample: Sample) -> str:
        return self.prepare(sample)[0].label

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Become quantile regression if there are regressors."""
        if sample.x is None:
            return self, sample
        # It imports SciPy's solvers, which are slow to load.
        from obstat.functionals.regression.quantile_regression import QuantileRegression

        return QuantileRegression(self.q), sample

    def shortest(self, sample: Sample) -> int:
        """Return the rows at which the most extreme one is about this quantile."""
        return rows_holding(0.5, self._tail_share)

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats]:
        """Mark the rows above the quantile, and those at it if that is more even."""
        counts = sample.extras.get(COUNTS)

        def unevenness(marks: np.ndarray) -> float:
            if counts is None:
                return abs(int(np.count_nonzero(marks)) - len(marks) / 2)
            return float(abs(counts @ marks - counts.sum() / 2))

        out = []
        for y, value in zip(sample.y, whole.value, strict=True):
            marks = min(y > value, y >= value, key=unevenness)
            out.append(marks.astype(np.float64))
        return out

    def reduction(self, sample: Sample) -> QuantileMean:
        """Return the form in which C computes it on resamples."""
        return QuantileMean(sample.y, self.q, self.q)


@with_shared_docs
@dataclass(frozen=True)
class CVaR(_OrderStatistic):
    """Conditional value at risk (expected shortfall): the mean of the worst rows.

    It is ``v + mean((x - v)+) / (1 - q)``, with ``v`` the ``q`` quantile.

    Parameters
    ----------
    q : float
        The confidence level. With 0.95 the worst 5% are averaged, in either tail.
    tail : {"upper", "lower"}
        Whether large values are bad, as for losses, or small ones, as for returns.
        The lower CVaR of ``x`` is minus the upper CVaR of ``-x``.

    See Also
    --------
    Quantile : The value at risk.

    Notes
    -----
    Only the rows in the tail inform it, so each batch must hold several of them. The
    result warns if they are too few.

    References
    ----------
    .. [1] Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional
       value-at-risk. Journal of Risk 2.
    .. [2] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> lowest = obstat.functionals.CVaR(0.95, tail="lower")
    >>> obstat.ci(range(1, 1001), statistic=lowest).params.round(6).item()
    25.5
    """

    tail: str = "upper"

    def __post_init__(self) -> None:
        super().__post_init__()
        options.choice("tail", self.tail, ("upper", "lower"))

    @property
    def label(self) -> str:
        """The statistic in words."""
        end = "top" if self.tail == "upper" else "bottom"
        return f"CVaR, {end} {100 * (1 - self.q):.6g}%"

    @property
    def _sign(self) -> float:
        return 1.0 if self.tail == "upper" else -1.0

    @property
    def _tail_share(self) -> float:
        return 1 - self.q

    def _excess_weight(self, rows: int) -> float:
        return 1 / (rows * (1 - self.q))

    def shortest(self, sample: Sample) -> int:
        """Return the rows of which one is in the tail."""
        return rows_holding(1, self._tail_share)

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats]:
        """Return the rows, with those short of the value at risk moved up to it."""
        move = np.maximum if self._sign > 0 else np.minimum
        return list(map(move, sample.y, self._limits(sample)))

    def reduction(self, sample: Sample) -> QuantileMean:
        """Return the form in which C computes it on resamples."""
        levels = (self.q, 1.0) if self.tail == "upper" else (0.0, 1 - self.q)
        return QuantileMean(sample.y, *levels)
