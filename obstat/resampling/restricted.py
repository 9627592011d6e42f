"""The restricted wild bootstrap, with intervals by inverting its test.

Each resample is drawn about the fit under the null. Its t ratio is then a line over the
root of a quadratic in the null's distance, so one set of multipliers serves every null
(Roodman, Nielsen, MacKinnon and Webb 2019).
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import ObstatError
from obstat.execution.cancellation import check_cancelled
from obstat.execution.threads import threaded
from obstat.frames.arguments.counting import count_within
from obstat.functionals.reductions.base import binary_unit
from obstat.functionals.reductions.linear import LinearReduction, condensed
from obstat.inference.inversion import df_by_width
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.inference.spread import Spread
from obstat.laws.empirical import EmpiricalDistribution
from obstat.native import Floats, Scheme

MAX_MULTIPLIERS = 50_000_000
# The multipliers that are all alike give the sample's own ratio, which counts as a tie.
_TIE = 1 + 1e-9
_BRACKETS = (0, 2.5, 5, 20, 1e2, 1e4, 1e6)
# So many multipliers at a time keep their products in the cache.
_CACHED = 40_000


@dataclass(frozen=True, eq=False)
class _Test:
    """One combination's resampled ratios, at a null ``d`` standard errors below it.

    They are ``line @ (1, d)`` over the root of ``quadratic @ (1, d, d * d)``.
    """

    error: float
    line: Floats
    quadratic: Floats

    def sizes(self, d: float) -> Floats:
        """Return the ratios' absolute values."""
        return _TIE * np.sqrt(self._squares(d))

    def _squares(self, d: float) -> Floats:
        bottom = np.maximum(np.array([1, d, d * d]) @ self.quadratic, 1e-200)
        return np.square(np.array([1, d]) @ self.line) / bottom

    def reach(self, sign: int, allowed: int) -> float:
        """Return the distance past which at most so many ratios are as large."""
        from scipy import optimize

        place = self.line.shape[1] - 1 - allowed

        @functools.cache
        def excess(d: float) -> float:
            square = np.partition(self._squares(sign * d), place)[place]
            return d - min(_TIE * math.sqrt(square), 2 * d + 10)

        for low, high in zip(
            _BRACKETS, _BRACKETS[1:] if allowed >= 0 else (), strict=False
        ):
            if excess(high) > 0:
                return float(optimize.brentq(excess, low, high, xtol=1e-7))
        return math.inf


@dataclass(frozen=True, eq=False)
class RestrictedInterval(Confidence):
    """Confidence for estimates that are ``directions @`` orthonormal coefficients.

    Attributes
    ----------
    columns
        The orthonormal regressors and then the residuals, in the ``scheme``'s rows.
    multipliers
        A row for each resample; they are ``complete`` if they are all the signs.
    """

    centre: Floats
    directions: Floats
    scheme: Scheme
    columns: Floats
    multipliers: Floats
    complete: bool

    @classmethod
    def of(
        cls, centre: Floats, reduction: LinearReduction, scheme: Scheme, count: int
    ) -> "RestrictedInterval":
        """Draw the multipliers, or list them if all the signs are no more."""
        forms = reduction.forms()
        units = scheme.units
        if len(forms) > 1:
            raise ObstatError(
                "interval='restricted' takes one response; fit them one at a time"
            )
        if units * count > MAX_MULTIPLIERS:
            raise ObstatError(
                f"interval='restricted' holds at most {MAX_MULTIPLIERS:,} multipliers, "
                f"and {count:,} resamples of {units:,} need more; pass "
                "interval='studentized', or fewer resamples"
            )
        (form,) = forms
        complete = scheme.kind == "rademacher" and 2**units <= count
        multipliers = (
            1.0 - 2 * (np.arange(2**units)[:, None] >> np.arange(units) & 1)
            if complete
            else scheme.all_weights(np.arange(count))
        )
        unit = binary_unit(form.residuals)
        own, columns = condensed(scheme, form.design, form.residuals[None] / unit)
        return cls(centre, form.bread * unit, own, columns, multipliers, complete)

    @property
    def spread(self) -> Spread:
        """The cluster-robust covariance by which each t ratio is studentized."""
        units = np.maximum(np.abs(self.directions).max(axis=1), 1e-300)
        scores = self._sums(self.columns[-1]) @ (self.directions.T / units)
        return Spread.of(self.centre, scores.T @ scores, units)

    @property
    def df(self) -> Floats:
        """Those at which Student's t makes a 95% interval of the same width."""
        return df_by_width(self, self.spread.errors)

    def _sums(self, values: Floats) -> Floats:
        """Return each unit's sum of the regressors times these values."""
        return self.scheme.by_unit((self.columns[:-1] * values).T)

    @functools.cached_property
    def _tests(self) -> list[_Test]:
        scores = self._sums(self.columns[-1])
        signs = self.scheme.kind == "rademacher"
        pieces = self.multipliers.size // _CACHED + 1
        parts = [part.T for part in np.array_split(self.multipliers, pieces)]
        known = [(v, scores.T @ v, np.square(v[:, :1] if signs else v)) for v in parts]

        def test(direction: Floats) -> _Test:
            check_cancelled()
            size = float(np.hypot.reduce(direction))
            a = direction / (size or 1)
            pulls = self._sums(a @ self.columns[:-1])
            own = scores @ a
            error = float(np.linalg.norm(own))
            terms = np.hstack(list(_terms(known, a, pulls, own, error)))
            return _Test(error * size, terms[:2], terms[2:])

        return threaded(
            test, list(self.directions), self.multipliers.size * len(self.directions)
        )

    def _allowed(self, tail: float) -> int:
        """Return the most ratios that may be as large as the sample's, to reject."""
        extra = not self.complete
        return min(
            count_within(2 * tail, len(self.multipliers) + extra) - extra,
            len(self.multipliers) - 1,
        )

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        if tail > 0.5:
            return self.limits(1 - tail)[::-1]
        return self._limits(self._allowed(tail))

    def _limits(self, allowed: int) -> Limits:
        low, high = (
            self.centre
            - sign
            * np.array(
                [t.error and t.error * t.reach(sign, allowed) for t in self._tests]
            )
            for sign in (1, -1)
        )
        return low, high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.centre))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        gaps = self.centre - null
        extra = not self.complete
        counts = np.array(
            [
                np.sum(t.sizes(gap / t.error) >= abs(gap / t.error))
                if t.error and abs(gap) < 1e100 * t.error
                else len(self.multipliers) * (gap == 0)
                for t, gap in zip(self._tests, gaps.tolist(), strict=True)
            ]
        )
        near = np.nextafter((counts + extra) / (len(self.multipliers) + extra) / 2, 0)
        return np.where(gaps > 0, near, 1 - near), np.where(gaps > 0, 1 - near, near)

    def monte_carlo_errors(self, tail: float) -> Limits:
        """Return the standard deviation of each limit from one seed to the next."""
        allowed = self._allowed(min(tail, 0.49))
        if self.complete or allowed < 1:
            return np.zeros(len(self.centre)), np.zeros(len(self.centre))
        step = min(math.ceil(math.sqrt(allowed * (1 - 2 * min(tail, 0.49)))), allowed)
        with np.errstate(invalid="ignore"):
            low, high = (
                np.nan_to_num(
                    np.abs(
                        np.subtract(
                            self._limits(allowed + step), self._limits(allowed - step)
                        )
                    )
                )
                / 2
            )
        return low, high

    def combined(self, weights: Floats) -> "RestrictedInterval":
        """Return the confidence for ``weights @ parameters``."""
        return replace(
            self, centre=weights @ self.centre, directions=weights @ self.directions
        )

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        basis, triangle = np.linalg.qr(self.directions.T)
        if (
            basis.shape[1] < len(self.centre)
            or len(self.centre) >= self.scheme.units
            or (np.abs(np.diag(triangle)) < 1e-9 * np.abs(triangle).max(axis=0)).any()
        ):
            raise np.linalg.LinAlgError("the constraints are dependent, or too many")
        gaps = np.linalg.solve(triangle.T, self.centre - null)
        pulls = np.stack([self._sums(a @ self.columns[:-1]) for a in basis.T], axis=2)
        scores = self._sums(self.columns[-1]) + pulls @ gaps

        def statistics(v: Floats) -> Floats:
            check_cancelled()
            moves = v @ scores
            rest = v[..., None] * (scores @ basis) - np.tensordot(moves, pulls, (1, 1))
            along = moves @ basis
            return np.asarray(
                (
                    along
                    * (
                        np.linalg.pinv(rest.mT @ rest, hermitian=True)
                        @ along[..., None]
                    )[..., 0]
                ).sum(axis=1)
            )

        parts = np.array_split(
            self.multipliers, self.multipliers.size * len(gaps) // 2**21 + 1
        )
        draws = _TIE * np.sort(
            np.concatenate([statistics(part) for part in parts if len(part)])
        )
        statistic = statistics(np.ones((1, self.scheme.units))).item()
        return statistic, EmpiricalDistribution(
            draws, f"{len(draws):,} restricted resamples"
        )


def _terms(
    known: list[tuple[Floats, Floats, Floats]],
    a: Floats,
    pulls: Floats,
    own: Floats,
    error: float,
) -> Iterator[Floats]:
    """Yield the line's and the quadratic's coefficients, some resamples at a time.

    ``known`` has their multipliers, their sums of scores and the multipliers' squares.
    """
    shift = error * pulls @ a
    gram = pulls.T @ pulls / 2
    mix = np.hstack([error * pulls, pulls * own[:, None], pulls * shift[:, None]]).T
    plain = np.array([own * own, 2 * own * shift, shift * shift])
    dot = functools.partial(np.einsum, "ij,ij->j")
    for v, base, squared in known:
        moved, first, second = (mix @ v).reshape(3, len(a), -1)
        first = gram @ base - first
        second = gram @ moved - second
        middle = dot(base, second) + dot(moved, first)
        rest = np.array([dot(base, first), middle, dot(moved, second)])
        yield np.vstack([a @ base, a @ moved, plain @ squared + 2 * rest])
