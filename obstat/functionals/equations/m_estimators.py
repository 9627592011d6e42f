"""Statistics defined by an equation or an optimum over the rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Bounds, NumericFunction
from obstat.frames.sample import Sample
from obstat.functionals import user_code
from obstat.functionals.base import ROWS_PER_PARAMETER, Estimate, Estimator, Undefined
from obstat.functionals.equations import solvers
from obstat.native import Floats


@dataclass(frozen=True)
class _Solved(Estimator):
    function: NumericFunction
    start: float | Sequence[float]
    names: Sequence[str] | None = None
    iterative = True
    takes_regressors = True

    def __post_init__(self) -> None:
        user_code.require_callable("function", self.function)
        user_code.parameter_names(self.names, "theta", len(self._first))

    @property
    def _first(self) -> Floats:
        return options.vector("start", self.start)

    @property
    def _names(self) -> tuple[str, ...]:
        return user_code.parameter_names(self.names, "theta", len(self._first))

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return ROWS_PER_PARAMETER * len(self._first)

    def _review_input(self, sample: Sample, notes: Notes) -> None:
        # At a start of zero, a product with X hides what X's shape does.
        point = np.where(self._first == 0, 0.5, self._first)
        theta = point if np.ndim(self.start) else float(point[0])
        user_code.review_broadcast(self.function, sample, notes, theta)

    def _by_row(self, sample: Sample, width: int) -> solvers.ByRow:
        """Return the function from theta to the user's values, as (rows, width)."""
        data = user_code.arguments(sample)
        is_vector = np.ndim(self.start) > 0
        for array in data:
            array.flags.writeable = False  # every evaluation must see the same rows

        def values(theta: Floats) -> Floats:
            point = theta.copy() if is_vector else float(theta[0])
            out = user_code.numbers(
                self.function, user_code.call(self.function, point, *data)
            )
            per_row = (
                out.shape[:1] == (len(sample),) and out.size == len(sample) * width
            )
            if not per_row and (out.ndim > 1 or out.size != width):
                wanted = (len(sample), width) if width > 1 else (len(sample),)
                name = user_code.name_of(self.function)
                raise Undefined(f"`{name}` returned shape {out.shape}, not {wanted}")
            return out.reshape(-1, width)

        return values


@with_shared_docs
class Root(_Solved):
    """The ``theta`` at which the mean of an estimating function is zero.

    Parameters
    ----------
    function : callable
        ``g(theta, y)``, or ``g(theta, y, X)`` with regressors. It returns a value for
        each row and, along a second axis, each equation; or else their means. With
        several equations it must be smooth in ``theta``.
    start : float or sequence of float
        Where to start the search; there are as many equations as values.
    names : sequence of str, optional
        The names of the parameters.

    See Also
    --------
    Minimizer : The minimum of a mean loss.

    Notes
    -----
    This is a Z-estimator. Its intervals assume one root, at which the slope of the mean
    is not zero.

    References
    ----------
    .. [1] %(Vaart1998)s
    .. [2] %(Su2022)s

    Examples
    --------
    >>> import numpy as np, obstat
    >>> huber = obstat.functionals.Root(lambda t, y: np.clip(y - t, -30, 30), start=0)
    >>> fit = obstat.ci([*range(99), 1e9], statistic=huber, method="OB-I")
    >>> fit.params.round(6).to_dict()
    {'theta': 49.5}
    """

    calls_out = True
    label = "root of the equation"

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Solve the equations."""
        theta = self._first if start is None else start.value
        by_row = self._by_row(sample, len(theta))
        solve = solvers.scalar_root if len(theta) == 1 else solvers.vector_root
        return Estimate(self._names, solve(by_row, theta))


@with_shared_docs
@dataclass(frozen=True)
class Minimizer(_Solved):
    """The ``theta`` that minimises a mean loss.

    Parameters
    ----------
    function : callable
        The loss ``g(theta, y)``, or ``g(theta, y, X)`` with regressors. It returns a
        value for each row, or their mean. It need not be smooth.
    start : float or sequence of float
        Where to start the search, which is local.
    names : sequence of str, optional
        The names of the parameters.
    limits : (low, high) or sequence of such pairs, optional
        The values that ``theta`` may take, with None for an open end.

    See Also
    --------
    OptimalValue : The least mean loss itself.
    Root : The solution of estimating equations.

    Notes
    -----
    This is an M-estimator. Its intervals assume one minimum, which lies inside the
    limits.

    References
    ----------
    .. [1] %(Vaart1998)s
    .. [2] %(Su2022)s

    Examples
    --------
    >>> import numpy as np, obstat
    >>> def cost(stock, demand):
    ...     return np.maximum(stock - demand, 3 * (demand - stock))
    >>> best = obstat.functionals.Minimizer(cost, start=10, names=["stock"])
    >>> obstat.ci(range(101), statistic=best, method="OB-I").params.round(4).to_dict()
    {'stock': 75.0}
    """

    limits: Bounds | Sequence[Bounds] | None = None
    label = "minimiser of the loss"

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self._box
        if ((self._first < low) | (self._first > high)).any():
            raise ObstatError(
                f"`start`={options.show(self.start)} lies outside `limits`="
                f"{options.show(self.limits)}; start within them"
            )

    @property
    def _box(self) -> Floats:
        count = len(self._first)
        limits = cast(Any, self.limits)
        nested = np.iterable(limits) and all(map(np.iterable, limits))
        pairs = list(limits) if nested else [limits] * count
        if len(pairs) != count:
            raise options.refuse("limits", f"one pair or {count} pairs", limits)
        return np.array([options.bounds(pair, "limits") for pair in pairs]).T

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Minimise the mean loss."""
        theta, _ = self._minimum(sample, start)
        return Estimate(self._names, theta, state=theta)

    def _minimum(self, sample: Sample, start: Estimate | None) -> tuple[Floats, float]:
        by_row = self._by_row(sample, 1)

        def loss(theta: Floats) -> float:
            value = float(by_row(theta).mean())
            return math.inf if math.isnan(value) else value

        theta = self._first if start is None else start.state
        if not math.isfinite(loss(theta)):
            raise Undefined(
                f"the loss is not finite at the start, {options.show(theta.tolist())}"
            )
        theta = solvers.minimize(loss, theta, self._first, self._box)
        return theta, loss(theta)


@with_shared_docs
class OptimalValue(Minimizer):
    """The least mean loss that any ``theta`` attains.

    Parameters
    ----------
    function, start, names, limits
        As for `Minimizer`.

    See Also
    --------
    Minimizer : Where the loss is least.

    Notes
    -----
    The least mean loss of a sample is biased low, because ``theta`` is fitted to the
    same rows.

    References
    ----------
    .. [1] %(Su2022)s

    Examples
    --------
    >>> import obstat
    >>> least = obstat.functionals.OptimalValue(lambda t, y: (y - t) ** 2, start=0)
    >>> obstat.ci(range(100), statistic=least).params.round(6).to_dict()
    {'optimal value': 833.25}
    """

    label = "optimal value"

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Minimise the mean loss."""
        theta, value = self._minimum(sample, start)
        return Estimate((self.label,), np.array([value]), state=theta)
