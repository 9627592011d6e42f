"""Limits from the profile likelihood of a generalised linear model."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from obstat.functionals.regression.families import Family
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.rescaling import picks_of
from obstat.native import Floats

# The profile is traced in steps that raise the deviance's root by about this, and in
# proportion once it has passed the second.
_RISE = 0.7
_BODY = 2.0
_MOST_POINTS = 80
# A move of the linear predictor past this has run off to infinity.
_FURTHEST = 500.0
_MOST_STEPS = 50
_MOST_HALVINGS = 30
_TOLERANCE = 1e-9
# With more coefficients, only those directions are refitted in which the profile bends.
_MOST_REFITTED = 8


def _minimised(
    family: Family, linear: Floats, directions: Floats
) -> tuple[Floats, float]:
    """Return the linear predictor of least deviance along some directions, and that."""
    deviance = family.deviance(linear)
    for _ in range(_MOST_STEPS if len(directions) else 0):
        scores, information, _ = family.derivatives(linear)
        cross = (directions * information) @ directions.T
        if not np.isfinite(cross).all():
            break
        gradient = directions @ scores
        step = np.linalg.lstsq(cross, gradient, rcond=1e-14)[0]
        if step @ gradient < _TOLERANCE:
            break
        move = step @ directions
        for _ in range(_MOST_HALVINGS):
            if (trial := family.deviance(linear + move)) < deviance:
                break
            move = move / 2
        else:
            break
        linear = linear + move
        deviance = trial
    return linear, deviance


class _Profile:
    """The signed root of the deviance along one side of one parameter, as far as asked.

    A unit along ``path`` moves the parameter by one standard error, and the
    ``nuisance`` directions leave it where it is.
    """

    def __init__(
        self,
        family: Family,
        linear: Floats,
        least: float,
        path: Floats,
        nuisance: Floats,
    ) -> None:
        self._family = family
        self._least = least
        self._path = path
        self._nuisance = nuisance
        self._linear = linear
        self._bend = np.zeros(len(path))
        self._points: list[tuple[float, float, float]] = []
        self._visit(0.0)

    def _visit(self, step: float) -> None:
        family = self._family
        straight = self._linear + step * self._path
        start = min(straight + step * self._bend, straight, key=family.deviance)
        self._linear, deviance = _minimised(family, start, self._nuisance)
        if step:
            self._bend = (self._linear - straight) / step
        slope = -float(self._path @ family.derivatives(self._linear)[0])
        root = math.copysign(math.sqrt(max(deviance - self._least, 0)), slope)
        place = step + (self._points[-1][0] if self._points else 0.0)
        self._points.append((place, root, slope / root if abs(root) > 1e-3 else 1.0))

    def place(self, root: float) -> float:
        """Return the standard errors at which the signed root reaches this value."""
        points = self._points
        furthest = _FURTHEST / np.abs(self._path).max()
        while not points[-1][1] >= root:
            place, last, slope = points[-1]
            if place > furthest or len(points) > _MOST_POINTS or math.isnan(last):
                return math.inf
            most = max(place, _RISE, 0.01 * furthest * (last < 0))
            rise = _RISE * max(last / _BODY, 1)
            self._visit(min(rise / slope if slope > 0 < last else most, most))
        after = next(j for j, point in enumerate(points) if point[1] >= root)
        if not after:
            return 0.0
        (a, at_a, slope_a), (b, at_b, slope_b) = points[after - 1 : after + 1]
        t = (root - at_a) / (at_b - at_a)
        # Hermite's cubic, with slopes that keep it monotone (Fritsch and Carlson 1980).
        secant = (at_b - at_a) / (b - a)
        first, second = secant / np.maximum([slope_a, slope_b], secant / 3)
        share = t * (t * (3 - 2 * t) + (1 - t) * (first * (1 - t) - second * t))
        return float(a + (b - a) * np.nan_to_num(share))


@dataclass(frozen=True, eq=False)
class ProfileLikelihood:
    """The likelihood of a ``family`` about the ``linear`` predictor and its ``form``.

    Attributes
    ----------
    units
        Each row's variance over its information, as from its weight or overdispersion.
    kurtosis
        Each row's fourth moment over its variance, for one trial or unit of exposure.
    is_maximum
        Whether the linear predictor is the most likely one. If not, none is.
    """

    family: Family
    linear: Floats
    form: Linearisation
    units: Floats | float = 1.0
    kurtosis: Floats | float = 1.0
    is_maximum: bool = True
    _known: dict[tuple[bytes, int], _Profile] = field(default_factory=dict)
    _measured: dict[bytes, tuple[float, float]] = field(default_factory=dict)

    @functools.cached_property
    def _norms(self) -> Floats:
        return np.hypot.reduce(self.form.bread, axis=1)

    @functools.cached_property
    def _directions(self) -> Floats:
        return self.form.bread / np.maximum(self._norms, 1e-300)[:, None]

    @functools.cached_property
    def _information(self) -> Floats:
        assert self.form.information is not None
        return np.maximum(self.form.information, 1e-300)

    @functools.cached_property
    def _moments(self) -> Floats:
        """Each variance over the inverse information, and the events it is worth."""
        for direction in self._directions:
            if (key := direction.tobytes()) not in self._measured:
                shares = np.square(direction @ self.form.design) * self.units
                variance = float(shares.sum())
                fourth = shares @ (
                    shares * self.units * self.kurtosis / self._information
                )
                self._measured[key] = variance, variance**2 / max(fourth, 1e-300)
        return np.array([self._measured[row.tobytes()] for row in self._directions]).T

    @property
    def errors(self) -> Floats:
        """Each parameter's standard error at a dispersion of 1."""
        return self._norms * np.sqrt(self._moments[0])

    @property
    def steps(self) -> Floats:
        """Zeros, since the fitted model expects events wherever they could fall."""
        return 0 * self._norms

    @property
    def counts(self) -> Floats:
        """The number of equal events that each parameter's are worth."""
        return self._moments[1]

    def distances(self, tail: float, dispersion: Floats, plain: Floats) -> Floats:
        """Return how far the limits lie below and above, given the ``plain`` ones'."""
        from scipy import special

        scales = np.sqrt(dispersion * self._moments[0])
        with np.errstate(all="ignore"):
            own = self._places(-special.ndtri(tail) * scales)
            if not self.is_maximum and np.isinf(own).any() and tail < 0.5:
                # No events have the chance exp(-deviance / 2), which is the exact test.
                exact = self._places(math.sqrt(-2 * math.log(tail)) * scales)
                own = np.where(np.isinf(own[::-1]), exact, own)
        return np.maximum(own * self._norms, plain)

    def _places(self, roots: Floats) -> Floats:
        pairs = list(zip(self._directions, roots.tolist(), strict=True))
        return np.array(
            [
                [
                    self._profile(direction, sign).place(root)
                    for direction, root in pairs
                ]
                for sign in (-1, 1)
            ]
        )

    def _profile(self, direction: Floats, sign: int) -> _Profile:
        key = direction.tobytes(), sign
        if key not in self._known:
            nuisance = self._nuisance(direction) @ self._regressors
            path = sign * direction @ self._regressors
            self._known[key] = _Profile(
                self.family, self.linear, self._least, path, nuisance
            )
        return self._known[key]

    @functools.cached_property
    def _regressors(self) -> Floats:
        """How each orthonormal coefficient moves the linear predictor."""
        return self.form.design / np.sqrt(self._information)

    @functools.cached_property
    def _least(self) -> float:
        free = self._regressors[: 0 if self.is_maximum else None]
        return _minimised(self.family, self.linear, free)[1]

    def _nuisance(self, direction: Floats) -> Floats:
        """Return orthonormal coefficients that leave the parameter where it is."""
        candidates = np.eye(len(direction))
        if len(direction) > _MOST_REFITTED and self.is_maximum:
            # The profile's expansion in the parameter has the powers of its path.
            path = direction @ self._regressors
            powers = (path / np.abs(path).max()) ** np.array([[0], [2], [3], [4]])
            candidates = powers * np.sqrt(self._information) @ self.form.design.T
            candidates /= np.linalg.norm(candidates, axis=1).clip(1e-300)[:, None]
        candidates -= np.outer(candidates @ direction, direction)
        _, values, vectors = np.linalg.svd(candidates, full_matrices=False)
        return np.asarray(vectors[values > 1e-7])

    def room(self) -> Floats:
        """Return infinities, since a coefficient has no bounds."""
        return np.full((2, len(self._norms)), np.inf)

    def combined(self, weights: Floats) -> "ProfileLikelihood":
        """Return that of ``weights @ parameters``."""
        form = replace(self.form, bread=weights @ self.form.bread)
        if picks_of(weights).all():
            return replace(self, form=form)
        return replace(self, form=form, _known={}, _measured={})
