"""Statistics that are the mean of something computed from each row."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import NumericFunction
from obstat.frames.data import columns
from obstat.frames.sample import Needs, Sample
from obstat.functionals import user_code
from obstat.functionals.base import Estimator, Functional, Undefined, per_response
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.tail_size import review_tail
from obstat.native import Floats


@dataclass(frozen=True)
class _Averaged(Mean):
    """The mean of derived series; ``counts`` marks them as counts of rare events."""

    title: str
    limits: tuple[float, float] = (-math.inf, math.inf)
    counts: bool = False
    locates = False

    @property
    def label(self) -> str:
        return self.title

    @property
    def bounds(self) -> tuple[float, float]:
        return self.limits

    def review(self, sample: Sample, size: int, notes: Notes) -> None:
        shares = [float(np.mean(y > 0)) for y in sample.y if self.counts]
        rarest = [min(s, 1 - s) if self.limits[1] == 1 else s for s in shares]
        if any(rarest):
            review_tail(self.title, min(filter(None, rarest)), len(sample), size, notes)


@with_shared_docs
@dataclass(frozen=True)
class CDF(Functional):
    """The distribution function: the share of rows at or below given points.

    Parameters
    ----------
    at : float or sequence of float
        The points.

    See Also
    --------
    Quantile : Its inverse.
    obstat.pivot : The same estimate by a bootstrapped pivot, with ``at``.

    Notes
    -----
    Each value is the mean of an indicator. A point with few rows on one side of it has
    an unreliable interval.

    References
    ----------
    .. [1] %(Vaart1998)s

    Examples
    --------
    >>> import numpy as np, obstat
    >>> y = np.random.default_rng(1).normal(size=2000)  # simulated
    >>> obstat.ci(y, statistic=obstat.functionals.CDF([0, 1])).params.round(2).to_dict()
    {'F(0)': 0.51, 'F(1)': 0.85}
    """

    at: float | Sequence[float]
    label = "distribution function"

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", options.points("at", self.at))

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Turn each response into indicators."""
        self._refuse_regressors(sample)
        points = np.ravel(self.at)
        below = [(y <= point).astype(np.float64) for y in sample.y for point in points]
        names = per_response(sample, [f"F({_short(point)})" for point in points])
        return _Averaged(self.label, (0, 1), True), sample.with_responses(below, names)


def _short(point: float) -> str:
    """Return the shortest text that tells ``point`` from every other float."""
    return repr(float(point)).removesuffix(".0")


@with_shared_docs
@dataclass(frozen=True)
class PoissonRate(Functional):
    """The rate of a Poisson process at given times, from replications of it.

    Each row is one replication, and its response is the list of its event times. The
    estimate is the mean number of events in ``(t, t + delta]``, over ``delta``.

    Parameters
    ----------
    at : float or sequence of float
        The times.
    delta : float
        The length of the counting window. The interval is for the average rate over
        it, so keep it short enough for the rate to be steady.

    See Also
    --------
    Mean : The mean of a series of counts.

    Notes
    -----
    The replications may depend on each other, as long as they form a stationary series.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> import numpy as np, obstat
    >>> rng = np.random.default_rng(1)  # simulated, with rate 6
    >>> days = {"arrivals": [rng.random(rng.poisson(6)) for _ in range(1000)]}
    >>> rate = obstat.functionals.PoissonRate(at=[0.25, 0.75], delta=0.1)
    >>> obstat.ci("arrivals ~ 1", days, statistic=rate).params.round(1).to_dict()
    {'rate(0.25)': 6.2, 'rate(0.75)': 6.1}
    """

    at: float | Sequence[float]
    delta: float
    label = "Poisson rate"

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", options.points("at", self.at))
        options.positive("delta", self.delta)

    @property
    def needs(self) -> Needs:
        """Responses are lists, which become a rate for each time."""
        return Needs(expand=self._rates)

    def _rates(self, lists: pd.Series, name: str) -> list[pd.Series]:
        times, owners = columns.flattened(lists, name)
        rates = []
        for t in np.ravel(self.at):
            inside = (times > t) & (times <= t + self.delta)
            counts = np.bincount(owners[inside], minlength=len(lists))
            rates.append(pd.Series(counts / self.delta, lists.index).mask(lists.isna()))
        return rates

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Name the rates."""
        self._refuse_regressors(sample)
        names = tuple(f"rate({_short(t)})" for t in np.ravel(self.at))
        if len(sample.y) != len(names):
            raise ObstatError(
                f"the {self.label} takes one response; fit each on its own"
            )
        for name, y in zip(names, sample.y, strict=True):
            if not y.any():
                raise ObstatError(
                    f"no replication has an event within `delta`={self.delta:g} for "
                    f"{name}; raise `delta`, or check the units of `at`"
                )
        return _Averaged(self.label, (0, math.inf), True), replace(
            sample, y_names=names
        )


@with_shared_docs
@dataclass(frozen=True)
class Gradient(Functional):
    """The finite-difference gradient of an expected value, on common rows.

    Parameters
    ----------
    function : callable
        ``g(theta, y)``, or ``g(theta, y, X)`` with regressors. It returns one number
        for each row, computed from that row alone.
    at : float or sequence of float
        The point ``theta``.
    step : float
        The step in each coordinate. The interval is for the difference quotient, so
        it does not allow for the error of a large step.
    scheme : {"central", "forward"}
        Whether to step both ways from ``at``.
    direction : sequence of float, optional
        Take only the derivative along this vector.
    names : sequence of str, optional
        The names of the parameters.

    See Also
    --------
    Minimizer : Where the expected value is least.

    Notes
    -----
    Both sides of each difference use the same rows (common random numbers), so most of
    their noise cancels.

    References
    ----------
    .. [1] %(Asmussen2007)s
    .. [2] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> slope = obstat.functionals.Gradient(lambda t, y: (y - t) ** 2, at=0, step=0.01)
    >>> obstat.ci(range(100), statistic=slope, method="OB-I").params.round(6).to_dict()
    {'gradient': -99.0}
    """

    calls_out = True

    function: NumericFunction
    at: float | Sequence[float]
    step: float = 1e-4
    scheme: str = "central"
    direction: Sequence[float] | None = None
    names: Sequence[str] | None = None
    label = "finite-difference gradient"

    def __post_init__(self) -> None:
        user_code.require_callable("function", self.function)
        options.positive("step", self.step)
        options.choice("scheme", self.scheme, ("central", "forward"))
        point = options.vector("at", self.at)
        along = point if self.direction is None else self.direction
        if options.vector("direction", along).shape != point.shape:
            raise options.refuse("direction", "as long as `at`", self.direction)

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Take the difference quotient of each row."""
        point = options.vector("at", self.at)
        moves = (
            np.eye(len(point)) if self.direction is None else [np.ravel(self.direction)]
        )
        back = float(self.scheme == "central")
        quotients = []
        for move in moves:
            high = point + self.step * move
            low = point - back * self.step * move
            if (np.abs(high - low) < 1e-11 * np.abs(point))[move != 0].any():
                raise ObstatError(
                    f"`step`={self.step:g} is lost in rounding beside `at`="
                    f"{options.show(self.at)}; pass a larger one"
                )
            change = self._rows(high, sample) - self._rows(low, sample)
            quotients.append(change / ((1 + back) * self.step))
        names = user_code.parameter_names(self.names, "gradient", len(quotients))
        derived = replace(sample.with_responses(quotients, names), x=None, x_names=())
        return _Averaged(self.label), derived

    def _rows(self, point: Floats, sample: Sample) -> Floats:
        theta = point if np.ndim(self.at) else float(point[0])
        returned = user_code.call(self.function, theta, *user_code.arguments(sample))
        values = user_code.numbers(self.function, returned)
        name = user_code.name_of(self.function)
        if values.shape != (len(sample),):
            raise Undefined(
                f"`{name}` returned shape {values.shape}, not one number a row"
            )
        if not np.isfinite(values).all():
            rows = pd.Series(values, sample.rows)
            raise Undefined(
                columns.bad_rows(name, rows, ~np.isfinite(values), "no finite value")
            )
        return values
