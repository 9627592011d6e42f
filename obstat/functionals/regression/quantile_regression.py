"""Quantile regression: what a quantile becomes when the formula has regressors.

It is solved exactly, as a linear program. statsmodels' QuantReg is an approximation
whose tolerance depends on the data's units, and it cannot start from a previous fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from scipy.optimize import linprog

from obstat import thresholds
from obstat.errors import Notes
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined, per_response
from obstat.functionals.numerics import variance_profile
from obstat.functionals.reductions.base import Reduction, binary_unit
from obstat.functionals.reductions.joined import JoinedReduction
from obstat.functionals.reductions.models import ModelReduction
from obstat.functionals.reductions.order import around
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.linearisation import Linearisation
from obstat.functionals.tail_size import review_tail, rows_holding
from obstat.native import FittedModel, Floats

_FEW_ROWS = 2000
_THINNING = 7
_STRAYS = 2.5
# A fitted spread is at least this share of the mean one.
_LEAST_SCALE = 0.2


@dataclass(frozen=True)
class QuantileRegression(Estimator):
    """The coefficients that minimise the check loss at level ``q``."""

    q: float
    iterative = True
    takes_regressors = True
    rests_on_a_density = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return f"{self.q:.10g} quantile regression"

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the coefficients."""
        assert sample.x is not None
        basis = Basis(sample.x, sample.x_names)
        z = basis.design * len(sample) ** 0.5
        bread = basis.bread * len(sample) ** 0.5
        values = []
        for place, y in enumerate(sample.y):
            if start is None:
                guess, residuals = basis.fit(y)
            else:
                guess = start.value.reshape(len(sample.y), -1)[place]
                residuals = y - sample.x @ guess
            values.append(guess + bread @ _solve(z, residuals, self.q, start is None))
        return Estimate(
            per_response(sample, sample.x_names),
            np.concatenate(values),
            resolution=basis.resolution(sample.y),
        )

    def linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation]:
        """Return each response's first-order form, from its residuals' density."""
        assert sample.x is not None
        rows = zip(sample.y, whole.value.reshape(len(sample.y), -1), strict=True)
        return [
            _linearised(sample, y - sample.x @ values, self.q) for y, values in rows
        ]

    def inverse_link(self) -> Callable[[Floats], Floats]:
        """Return the function from the linear predictor to the fitted value."""
        return np.positive

    def _reduction_at(self, sample: Sample, whole: Estimate) -> Reduction:
        assert sample.x is not None
        basis = Basis(sample.x, sample.x_names)
        root = len(sample) ** 0.5
        z = np.ascontiguousarray(basis.design.T) * root
        bread = basis.bread * root
        rows = zip(sample.y, whole.value.reshape(len(sample.y), -1), strict=True)
        each = [_reduction(z, bread, y - sample.x @ c, c, self.q) for y, c in rows]
        return each[0] if len(each) == 1 else JoinedReduction(each, correlated=True)

    def shortest(self, sample: Sample) -> int:
        """Return the rows that put about one in the tail for each coefficient."""
        rows = rows_holding(len(sample.x_names), min(self.q, 1 - self.q))
        return max(rows, super().shortest(sample))

    def review(self, sample: Sample, size: int, notes: Notes) -> None:
        """Warn if a batch holds too few rows of the tail."""
        review_tail(self.label, min(self.q, 1 - self.q), len(sample), size, notes)


def _reduction(
    z: Floats, bread: Floats, residuals: Floats, centre: Floats, q: float
) -> ModelReduction:
    """Return the form in which C refits it; ``z`` is orthogonal, of unit size."""
    n = len(residuals)
    unit = binary_unit(residuals)
    residuals = residuals / unit
    lengths = np.sqrt(np.einsum("ij,ij->j", z, z))
    sizes = np.sort(np.abs(residuals))
    # Tied rows say nothing of the scale, and their residuals are mere rounding.
    sizes = sizes[sizes > 1e-10 * sizes[-1 - n // 100]]
    low, high = around(q, n)
    bandwidth = (
        float(sizes[int((high - low) * (len(sizes) - 1))]) if len(sizes) else 1.0
    )
    # A refit strays by about the error of a quantile, times each row's length.
    band = _STRAYS * math.sqrt(q * (1 - q) / n) * 2 * bandwidth / (high - low)
    model = FittedModel(
        "quantile", residuals, z, lengths, level=q, band=band, bandwidth=bandwidth
    )

    def equations() -> tuple[Floats, Floats, Floats]:
        u = residuals / bandwidth
        scores = q - np.where(np.abs(u) < 1e-8, 0.5, u < 0)
        return z, scores, 2 / (math.pi * bandwidth) / np.square(1 + u * u)

    return ModelReduction(model, centre, bread * unit, equations)


def _linearised(sample: Sample, residuals: Floats, q: float) -> Linearisation:
    """Take the errors as of one shape, with a spread that may differ between rows."""
    assert sample.x is not None
    z = Basis(sample.x, sample.x_names).design
    n = len(residuals)
    weights = sample.extras.get("weights", np.ones(n))
    # The fit passes through some rows, whose scores make the others' add up to zero.
    through = np.argsort(np.abs(residuals), kind="stable")[: z.shape[1]]
    errors = residuals / weights
    scores = q - (residuals < 0)
    scores[np.abs(errors) <= 1e-9 * np.abs(errors).max()] = scores[through] = 0
    scores[through] = np.clip(np.linalg.lstsq(z[through].T, -z.T @ scores)[0], q - 1, q)
    if not errors.any():
        return Linearisation.of(sample, np.zeros(n), np.ones(n))
    splits = variance_profile.splits_of(sample.x, None)
    spreads = variance_profile.spreads(
        errors - errors.mean(), np.square(z).sum(axis=1), splits
    )
    spreads = np.ones(n) if spreads is None else spreads
    spreads = spreads * _linear_scale(z / weights[:, None], errors / spreads)
    # Hall and Sheather's bandwidth, for a difference quotient of the quantiles.
    normal = NormalDist()
    point = normal.inv_cdf(q)
    width = (1.5 * 1.96**2 * normal.pdf(point) ** 2 / (2 * point**2 + 1) / n) ** (1 / 3)
    levels = max(q - width, 0), min(q + width, 1)
    low, high = np.quantile(np.delete(errors / spreads, through[: n - 2]), levels)
    if high - low <= 1e-9 * np.abs(errors / spreads).max():
        raise Undefined(
            "so many residuals are tied at the quantile that they have no density"
        )
    density = (levels[1] - levels[0]) / (high - low) / spreads
    form = Linearisation.of(sample, scores.astype(np.float64), density / weights)
    nearness = 1 / np.square(1 + np.square(2 * errors / spreads / (high - low)))
    nearness[through] = np.delete(nearness, through[: n - 2]).mean()
    return replace(form, bread=form.bread @ _sandwich(form.design, nearness))


def _linear_scale(x: Floats, errors: Floats) -> Floats:
    """Return each row's relative spread, as far as it is plainly linear in ``x``.

    The evidence is Glejser's (1969) regression of the errors' sizes.
    """
    from scipy import special

    n, k = x.shape
    sizes = np.abs(errors) / np.abs(errors).max()
    sizes /= sizes.mean()
    basis = np.linalg.qr(x)[0]
    fitted = 1 + basis @ (basis.T @ (sizes - 1))
    if n < 2 * k + 2 or k < 2 or not sizes.std():
        return np.ones(n)
    share = min(fitted.var() / sizes.var(), 1)
    p_value = special.betaincc((k - 1) / 2, (n - k) / 2, share)
    weight = thresholds.LINEAR_SCALE.weight(-special.ndtri(p_value))
    return np.asarray(np.maximum(fitted, _LEAST_SCALE) ** weight)


def _sandwich(design: Floats, nearness: Floats) -> Floats:
    """Return the factor on the bread where the density is plainly lower than assumed.

    It is Powell's (1991) kernel estimate, from each residual's ``nearness`` to zero.
    That is noisy, so only a direction that stands out from all the others takes it.
    """
    relative = nearness / nearness.mean()
    values, vectors = np.linalg.eigh(design * relative @ design.T)
    squares = np.square(vectors.T @ design)
    errors = relative.std() * np.sqrt(np.square(squares).sum(axis=1))
    z_scores = (1 - values) / np.maximum(errors, 1e-12) - math.sqrt(len(design))
    factors = np.maximum(values, 1e-3) ** -thresholds.LOW_DENSITY.weight(z_scores)
    return np.asarray(vectors * factors @ vectors.T)


def _solve(z: Floats, y: Floats, q: float, cold: bool) -> Floats:
    """Minimise the check loss of ``y - z @ c``; unless ``cold``, c is near 0.

    The dual has a variable in [0, 1] for each row, which is 1 above the fit and 0
    below. Rows far from the fit are fixed so, and checked afterwards (Portnoy and
    Koenker 1997), which leaves a small program.
    """
    rows, k = z.shape
    c = np.zeros(k)
    if cold and rows > _FEW_ROWS:
        c = _solve(z[::_THINNING], y[::_THINNING], q, cold)
    free = math.ceil(4 * math.sqrt(rows * k))
    while True:
        r = y - z @ c
        near = np.argpartition(np.abs(r), min(free, rows) - 1)[:free]
        above = r > 0
        below = r <= 0
        above[near] = below[near] = False
        unit = np.median(np.abs(r[near])) or np.abs(r).max() or 1.0
        program = linprog(
            -r[near] / unit,
            A_eq=z[near].T,
            b_eq=z.T @ (1 - q - above),
            bounds=(0, 1),
            method="highs-ds",
            options={"presolve": False},
        )
        if program.success:
            step = -unit * program.eqlin.marginals
            c = c + step
            moved = (r - z @ step) / unit
            if (moved[above] > -1e-9).all() and (moved[below] < 1e-9).all():
                return c
        elif free >= rows:
            raise Undefined(f"its linear program was not solved ({program.message})")
        free *= 2
