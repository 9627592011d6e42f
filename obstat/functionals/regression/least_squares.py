"""Least squares: what the mean becomes when the formula has regressors."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Sliding, Windows, per_response
from obstat.functionals.numerics.refinement import refined
from obstat.functionals.reductions.linear import LinearReduction
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.linearisation import Linearisation, design_of
from obstat.native import Floats, Ints, Starts

# Each window costs the cube of this.
_MOST_SLIDING_COLUMNS = 30


@dataclass(frozen=True, eq=False)
class _Fit:
    """A fit to some rows; those of ``columns`` are the basis, then the residuals."""

    coefficients: Floats
    resolution: Floats
    bread: Floats
    columns: Floats

    @classmethod
    def of(cls, sample: Sample) -> "_Fit":
        x, names = design_of(sample)
        columns = np.empty((len(names) + len(sample.y), len(sample)))
        basis = Basis(x, names, out=columns[: len(names)])
        coefficients = []
        for place, y in enumerate(sample.y, len(names)):
            values, columns[place] = basis.fit(y)
            coefficients.append(values)
        resolution = basis.resolution(sample.y)
        return cls(np.concatenate(coefficients), resolution, basis.bread, columns)

    @functools.cached_property
    def matrix(self) -> Floats:
        """The same row by row, as a sliding window reads them."""
        return np.ascontiguousarray(self.columns.T)


def linear_reduction(
    sample: Sample, whole: Estimate | None, order: Ints | None, fixed: bool
) -> LinearReduction:
    """Return least squares with the rows in ``order``, reusing the fit in ``whole``."""
    fit = whole.state if whole and isinstance(whole.state, _Fit) else _Fit.of(sample)
    columns = fit.columns
    weights = sample.extras.get("weights")
    if order is not None:
        columns = columns.take(order, axis=1)
        weights = None if weights is None else weights[order]
    return LinearReduction(fit.coefficients, fit.bread, columns, fixed, weights)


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
        return linear_reduction(sample, None, None, False)

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats]:
        """Return each row's residual, times its weight in each coefficient."""
        fit = whole.state or _Fit.of(sample)
        k = len(sample.x_names)
        # Only the shape matters, so the weights drop a size that could overflow.
        mix = fit.bread / np.abs(fit.bread).max(axis=1, keepdims=True)
        weights = mix @ fit.columns[:k]
        return [row for e in fit.columns[k:] for row in weights * e]

    def linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation]:
        """Return each response's first-order form, which here is exact."""
        fit = whole.state or _Fit.of(sample)
        k = len(sample.x_names)
        design = fit.columns[:k]
        weights = sample.extras.get("weights")
        return [Linearisation(design, fit.bread, e, weights) for e in fit.columns[k:]]

    def residuals(self, sample: Sample, whole: Estimate) -> Floats:
        """Return those of each response."""
        return (whole.state or _Fit.of(sample)).columns[len(sample.x_names) :]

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
                fit.matrix, len(fit.bread), starts, size
            )
            out = (fit.bread @ changes.transpose(1, 2, 0)).reshape(-1, len(starts))
            out += (fit.coefficients - whole.value)[:, None]
            return out

        return refined(kernel, sample, windows, whole)
