"""The protocol between statistics and interval methods.

A `Functional` is what the user passes. Shown the sample, it gives an `Estimator`, whose
one duty is to estimate from any rows. A `Sliding` one can also do many windows at once,
and one with a `Reduction` many resamples.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.options import listing
from obstat.frames.sample import Needs, Sample
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.reductions.base import Reduction
from obstat.native import Floats, Starts

# A fit from fewer rows than this a coefficient has tails too heavy to average.
ROWS_PER_PARAMETER = 4


@dataclass(frozen=True, eq=False)
class Windows:
    """Runs of ``size`` consecutive rows, one from each start."""

    starts: Starts
    size: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic on one sample.

    Parameters
    ----------
    names : tuple of str
        The names of the parameters.
    value : ndarray
        One number a parameter.
    residual : ndarray or float
        What rounding ``value`` to a double lost. It matters for data far from zero.
    state : optional
        Whatever else a fit to similar rows can start from.
    resolution : ndarray or float
        The least standard error that is more than numerical noise.

    See Also
    --------
    Estimator : What returns it.

    Notes
    -----
    Only ``names`` and ``value`` are needed. Every sample must give the same names, in
    the same order.

    References
    ----------
    .. [1] The manual's page on architecture, "Adding a statistic".

    Examples
    --------
    >>> import numpy as np
    >>> from obstat.functionals import Estimate
    >>> Estimate(("low", "high"), np.array([1.0, 9.0])).names
    ('low', 'high')
    """

    names: tuple[str, ...]
    value: Floats
    residual: Floats | float = 0.0
    state: Any = None
    resolution: Floats | float = 0.0

    @classmethod
    def of_sum(cls, names: tuple[str, ...], base: Floats, rest: Floats) -> "Estimate":
        """Return ``base + rest``, keeping what the addition rounds away."""
        value = base + rest
        return cls(names, value, (base - value) + rest)


class Undefined(Exception):
    """Raised by an estimator for rows that do not determine its value.

    The interval method turns it into an error that names those rows.

    Parameters
    ----------
    reason : str
        Why, as a clause.
    rows : range, optional
        The places of the rows, which the interval method fills in.

    See Also
    --------
    Estimator : What raises it.

    Notes
    -----
    `obstat.bootstrap` leaves out and reports such resamples, up to its ``max_failed``.

    References
    ----------
    .. [1] The manual's page on architecture, "Adding a statistic".

    Examples
    --------
    >>> from obstat.functionals import Undefined
    >>> Undefined("every value is zero").reason
    'every value is zero'
    """

    def __init__(self, reason: str, rows: range | None = None) -> None:
        super().__init__(reason, rows)
        self.reason = reason
        self.rows = rows

    def at(self, first: int, size: int) -> "Undefined":
        """Return the same complaint about the window that starts at ``first``."""
        located = Undefined(self.reason, range(first, first + size))
        located.__cause__ = self.__cause__
        return located

    def on_all_rows(self, label: str) -> ObstatError:
        """Return the error for a statistic that fails on the sample itself."""
        return ObstatError(
            f"the {label} is undefined on the whole sample: {self.reason}; correct "
            "the data, the formula or the statistic"
        )


class Separated(Undefined):
    """The likelihood has no maximum, since some rows have no events or only events."""


@with_shared_docs
class Functional(ABC):
    """The base of all statistics.

    See Also
    --------
    Estimator : The subclass from which to derive a new statistic.

    Notes
    -----
    A statistical functional is a function of a distribution, such as its mean or a
    quantile. Its estimate is its value on the distribution of the rows.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> from obstat import functionals
    >>> isinstance(functionals.CVaR(0.95), functionals.Functional)
    True
    """

    #: Whether it measures how each row depends on those before it.
    reads_order = False
    #: Whether it calls code of the user's, which stays on the caller's thread.
    calls_out = False
    # Whether regressors make it a regression on them.
    _regresses = False

    @property
    def label(self) -> str:
        """The statistic in words, for summaries."""
        return type(self).__name__

    def _label_on(self, sample: Sample) -> str:
        """Return the statistic in words, as the sample's regressors make it."""
        return self.label

    @property
    def needs(self) -> Needs:
        """What the statistic reads from the data beside the formula's numbers."""
        return Needs()

    @abstractmethod
    def prepare(self, sample: Sample) -> tuple["Estimator", Sample]:
        """Check the formula's shape; return the estimator and the rows for it."""

    def for_resampling(self, sample: Sample) -> tuple["Functional", Sample]:
        """Return a form of the statistic that rows in any order determine."""
        return self, sample

    def _review_input(self, sample: Sample, notes: Notes) -> None:  # noqa: B027
        """Warn where the statistic may read the formula otherwise than was meant."""

    def _refuse_regressors(self, sample: Sample) -> None:
        if sample.x is not None:
            alone = ", and fit the rows of each group alone, as `by` does"
            groups = alone if sample.factors else ""
            raise ObstatError(
                f"the {self.label} takes no regressors, but the formula has "
                f"{listing(sample.x_names)}; write `~ 1`{groups}"
            )

    def _require_one_response(self, sample: Sample) -> None:
        if len(sample.y) != 1:
            raise ObstatError(
                f"the {self.label} takes one response, not {listing(sample.y_names)}; "
                "fit them one at a time"
            )


@with_shared_docs
class Estimator(Functional):
    """A statistic that can be computed from any rows; subclass it to add one.

    See Also
    --------
    Custom : A plain function as a statistic.
    MEstimator : The same, for an estimator whose scores are known.
    Estimate : What `estimate` returns.
    Undefined : What it raises for rows that determine no value.

    Notes
    -----
    Only `estimate` must be written. The other members tell the interval methods what
    they may assume, and have safe defaults.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> import numpy as np, obstat
    >>> from obstat.functionals import Estimate, Estimator
    >>> class GeometricMean(Estimator):
    ...     def estimate(self, sample, start=None):
    ...         return Estimate(sample.y_names, np.exp(np.log(sample.y).mean(axis=1)))
    >>> fit = obstat.ci(range(1, 101), statistic=GeometricMean(), method="OB-I")
    >>> fit.params.round(2).item()
    37.99
    """

    #: Whether a fit gains by starting from the previous one.
    iterative = False
    #: Whether the estimates are on the scale of the responses, and plot with them.
    locates = False
    #: Whether the formula may have a right side other than 1.
    takes_regressors = False
    #: Whether each response has parameters of its own, which no other affects.
    separable = False

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that the parameters can take."""
        return -math.inf, math.inf

    def prepare(self, sample: Sample) -> tuple["Estimator", Sample]:
        """Use the rows as they are."""
        if not self.takes_regressors:
            self._refuse_regressors(sample)
        return self, sample

    @abstractmethod
    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the statistic, or raise `Undefined`; ``start`` is a nearby fit."""

    def averaged(self, sample: Sample) -> tuple[Floats, ...] | None:
        """Return the series whose means this statistic is, if there are such."""
        return None

    def influence(self, sample: Sample, whole: Estimate) -> Sequence[Floats] | None:
        """Return series whose means move as the parameters do, if that is cheap."""
        series = self.averaged(sample)
        if series is not None or (self.reads_order and not self.iterative):
            return series
        reduction = self._reduction_at(sample, whole)
        return None if reduction is None else list(reduction.influence().T)

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return max(1, ROWS_PER_PARAMETER * len(sample.x_names))

    def slides(self, sample: Sample) -> bool:
        """Tell whether a window at every row is cheap."""
        return False

    def reduction(self, sample: Sample) -> Reduction | None:
        """Return the form in which C computes it on resamples, if there is one."""
        return None

    def _reduction_at(self, sample: Sample, whole: Estimate) -> Reduction | None:
        """Do the same, given the estimate from these rows in any order."""
        return self.reduction(sample)

    def review(self, sample: Sample, size: int, notes: Notes) -> None:
        """Note any reason to distrust estimates from ``size`` rows."""


class Sliding(Estimator):
    """An estimator with a kernel for overlapping windows."""

    def slides(self, sample: Sample) -> bool:
        """Tell whether a window at every row is cheap."""
        return True

    @abstractmethod
    def windows(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Iterator[Floats]:
        """Yield each window's statistic less ``whole.value``: (parameters, windows)."""

    def moments(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Moments | None:
        """Summarise what `windows` yields, if that can be done without storing it."""
        return None


def side_by_side(columns: Iterable[Iterator[Floats]]) -> Iterator[Floats]:
    """Stack one stream of chunks a parameter into chunks of (parameters, windows)."""
    for chunks in zip(*columns, strict=True):
        yield chunks[0][None] if len(chunks) == 1 else np.stack(chunks)


def per_response(sample: Sample, parts: Sequence[str]) -> tuple[str, ...]:
    """Name parameters that each response has; one response needs no prefix."""
    if len(sample.y) == 1:
        return tuple(parts)
    return tuple(f"{name}: {part}" for name in sample.y_names for part in parts)
