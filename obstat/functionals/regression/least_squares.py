"""Least squares: what the mean becomes when the formula has regressors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Sliding, Windows, per_response
from obstat.functionals.numerics.refinement import refined
from obstat.functionals.reductions.linear import LinearReduction
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.linearisation import Linearisation
from obstat.native import Floats, Starts

# Each window costs the cube of this.
_MOST_SLIDING_COLUMNS = 30


@dataclass(frozen=True, eq=False)
class _Fit:
    """A fit to some rows; ``matrix`` holds the basis, then the residuals."""

    coefficients: Floats
    resolution: Floats
    to_x: Floats
    matrix: Floats

    @classmethod
    def of(cls, sample: Sample) -> "_Fit":
        assert sample.x is not None
        basis = Basis(sample.x, sample.x_names)
        coefficients, residuals = zip(*map(basis.fit, sample.y), strict=True)
        k = len(sample.x_names)
        matrix = np.empty((len(sample), k + len(sample.y)))
        matrix[:, :k], matrix[:, k:] = basis.z, np.transpose(residuals)
        return cls(
            np.concatenate(coefficients), basis.resolution(sample.y), basis.to_x, matrix
        )


class LeastSquares(Sliding):
    """The coefficients of each response on the regressors."""

    label = "least squares fit"
    takes_regressors = True

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the coefficients."""
        fit = _Fit.of(sample)
        return Estimate(
            per_response(sample, sample.x_names),
            fit.coefficients,
            state=fit,
            resolution=fit.resolution,
        )

    def reduction(self, sample: Sample) -> LinearReduction:
        """Return the form in which C computes it on resamples."""
        assert sample.x is not None
        return LinearReduction(Basis(sample.x, sample.x_names), sample.y)

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats]:
        """Return each row's residual, times its weight in each coefficient."""
        fit, k = whole.state or _Fit.of(sample), len(sample.x_names)
        # Only the shape matters, so the weights drop a size that could overflow.
        mix = fit.to_x / np.abs(fit.to_x).max(axis=1, keepdims=True)
        weights = mix @ fit.matrix[:, :k].T
        return [row for e in fit.matrix[:, k:].T for row in weights * e.copy()]

    def linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation]:
        """Return each response's first-order form, which here is exact."""
        fit, k = whole.state or _Fit.of(sample), len(sample.x_names)
        z, weights = (
            fit.matrix[:, :k].T,
            sample.extras.get("weights"),
        )
        return [Linearisation(z, fit.to_x, e, weights) for e in fit.matrix[:, k:].T]

    def residuals(self, sample: Sample, whole: Estimate) -> Floats:
        """Return those of each response."""
        return (whole.state or _Fit.of(sample)).matrix[:, len(sample.x_names) :].T

    def inverse_link(self) -> Callable[[Floats], Floats]:
        """Return the function from the linear predictor to the fitted value."""
        return np.positive

    def slides(self, sample: Sample) -> bool:
        """Tell whether a window at every row is cheap."""
        return len(sample.x_names) <= _MOST_SLIDING_COLUMNS

    def windows(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Iterator[Floats]:
        """Yield each window's coefficients less the whole sample's."""

        def kernel(rows: Sample, starts: Starts, size: int) -> Floats:
            known = whole.state is not None and len(rows) == len(sample)
            fit = whole.state if known else _Fit.of(rows)
            # Regressing the residuals gives the change in the coefficients directly.
            changes = native.window_least_squares(
                fit.matrix, len(fit.to_x), starts, size
            )
            out = (fit.to_x @ changes.transpose(1, 2, 0)).reshape(-1, len(starts))
            out += (fit.coefficients - whole.value)[:, None]
            return out

        return refined(kernel, sample, windows, whole)
