"""Intervals for functions of the parameters.

A limit is the function's extreme over an ellipse about the estimates, whose radius is
the critical value of the function's linear approximation. So the limits of a monotone
function are that function of the limits, and those of a ratio are Fieller's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat.inference.pivot_interval import Spread
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.inference.rescaling import combination, combined_bounds
from obstat.native import Floats

Function = Callable[[Floats], float]

_STEP = 1e-4
_POINTS = 16
_TURNS = 8
_HALVINGS = 40
# A peak this many standard errors high is a pole.
_POLE = 1e6


def gradient(function: Function, at: Floats, moves: Floats) -> Floats:
    """Return the function's slope along each row of ``moves``."""
    return np.array(
        [function(at + _STEP * m) - function(at - _STEP * m) for m in moves]
    ) / (2 * _STEP)


@dataclass(frozen=True, eq=False)
class Surface:
    """A function of the parameters, and the ``moves`` that are their errors' axes."""

    function: Function
    centre: Floats
    moves: Floats

    @property
    def size(self) -> float:
        """The standard error of its linear approximation."""
        with np.errstate(all="ignore"):
            return float(
                np.linalg.norm(gradient(self.function, self.centre, self.moves))
            )

    def extreme(self, radius: float) -> float:
        """Return the largest value within the radius, or the least if that is < 0."""
        sign = math.copysign(1, radius)
        start = self.function(self.centre)
        slopes = gradient(self.function, self.centre, self.moves)
        size = float(np.linalg.norm(slopes))
        if not radius or not size or math.isinf(radius):
            return start + (radius if size else 0)
        best = -math.inf
        for _ in range(_TURNS if len(slopes) > 1 else 1):
            end = radius * slopes / np.linalg.norm(slopes) @ self.moves
            value = self._along(end, sign, sign * start + _POLE * size * abs(radius))
            gained = value - best
            best = max(best, value)
            slopes = gradient(self.function, self.centre + end, self.moves)
            if not (
                math.inf > best
                and gained > 1e-9 * size
                and 0 < np.linalg.norm(slopes) < math.inf
            ):
                break
        return sign * best

    def _along(self, end: Floats, sign: float, pole: float) -> float:
        """Return the largest of ``sign`` times the function on the way to ``end``."""
        low = 0.0
        high = 1.0
        for _ in range(12):
            shares = np.linspace(low, high, _POINTS + 1)
            values = sign * np.array(
                [self.function(self.centre + s * end) for s in shares]
            )
            # Where the function is undefined, as a logarithm below 0, nothing bounds
            # it.
            if np.isnan(values).any():
                return math.inf
            falls = np.flatnonzero(np.diff(values) < 0)
            if not len(falls):
                return float(values[-1])
            low = shares[max(falls[0] - 1, 0)]
            high = shares[falls[0] + 1]
        return math.inf if values.max() > pole else float(values.max())

    def radius(self, value: float) -> float:
        """Return the radius at which `extreme` first reaches a value."""
        sign = math.copysign(1, value - self.function(self.centre))
        low = 0.0
        high = 1.0
        while sign * self.extreme(sign * high) < sign * value:
            if high > 1e6:
                return sign * math.inf
            low = high
            high = 4 * high
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            if sign * self.extreme(sign * middle) < sign * value:
                low = middle
            else:
                high = middle
        return sign * high


@dataclass(frozen=True, eq=False)
class TransformedInterval(Confidence):
    """Confidence for functions, from that for their ``linear`` approximations.

    ``origin`` holds those approximations at the estimates, and ``spread`` the
    functions' own values and standard errors. ``bounds`` are those of the
    approximations, for a function of one parameter that has them.
    """

    surfaces: Sequence[Surface]
    linear: Confidence
    origin: Floats
    spread: Spread
    bounds: tuple[Floats | float, Floats | float] = (-math.inf, math.inf)

    @property
    def df(self) -> Floats | float:
        """The degrees of freedom of the linear approximations."""
        return self.linear.df

    @property
    def remeasured(self) -> Spread:
        """The spread behind the limits."""
        return self.spread

    @property
    def range(self) -> Limits:
        """The values that the functions can take."""
        endless = np.full(len(self.origin), math.inf)
        return self._mapped((-endless, endless))

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        return self._mapped(self.linear.limits(tail))

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self._mapped(self.linear.joint_limits(alpha, sides))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        nulls = np.broadcast_to(null, len(self.origin))
        errors = self._sizes
        with np.errstate(all="ignore"):
            radii = np.array(list(map(Surface.radius, self.surfaces, nulls.tolist())))
            moves = np.where(errors > 0, radii * errors, nulls - self.spread.centre)
        return self.linear.tails(self.origin + moves)

    def combined(self, weights: Floats) -> "TransformedInterval":
        """Return the confidence for ``weights @ parameters``."""
        surfaces = [
            replace(self.surfaces[0], function=Combination(self.surfaces, row))
            for row in weights
        ]
        linear = combination(self.linear, weights)
        spread = self.spread.combined(weights)[0]
        spread = replace(linear.remeasured or spread, centre=spread.centre)
        bounds = combined_bounds(self.bounds, weights)
        return TransformedInterval(
            surfaces, linear, weights @ self.origin, spread, bounds
        )

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self.linear.wald(self.origin + (null - self.spread.centre), n_sims)

    @property
    def _sizes(self) -> Floats:
        return np.array([surface.size for surface in self.surfaces])

    def _mapped(self, limits: Limits) -> Limits:
        sizes = self._sizes
        low, high = np.clip(limits, *self.bounds)
        with np.errstate(all="ignore"):
            radii = (
                np.where(sizes > 0, (side - self.origin) / sizes, 0)
                for side in (low, high)
            )
            low, high = (
                np.array(list(map(Surface.extreme, self.surfaces, r.tolist())))
                for r in radii
            )
        # A bound that maps to 0 must not miss it by the rounding of a slope.
        low, high = (np.where(np.abs(v) < 1e-9 * sizes, 0, v) for v in (low, high))
        return low, high


@dataclass(frozen=True, eq=False)
class Combination:
    """A weighted sum of functions."""

    surfaces: Sequence[Surface]
    weights: Floats

    def __call__(self, values: Floats) -> float:
        """Return the sum at these parameters."""
        pairs = zip(self.surfaces, self.weights.tolist(), strict=True)
        return sum(
            weight * surface.function(values) for surface, weight in pairs if weight
        )
