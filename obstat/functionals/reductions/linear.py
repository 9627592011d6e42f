"""Least squares, on resampled rows or on resampled residuals."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from obstat import native
from obstat.functionals.reductions import base
from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.linearisation import Linearisation
from obstat.native import Floats, Ints, Scheme

# A row with less freedom than this is fitted exactly, whatever its response.
_LEAST_FREEDOM = 1e-9


@dataclass(frozen=True, eq=False)
class LinearReduction(Reduction):
    """The coefficients of each series on a basis; ``fixed`` keeps the regressors."""

    basis: Basis
    series: tuple[Floats, ...]
    fixed: bool = False

    @functools.cached_property
    def _fit(self) -> tuple[Floats, Floats]:
        coefficients, residuals = zip(*map(self.basis.fit, self.series), strict=True)
        return np.concatenate(coefficients), np.array(residuals)

    @functools.cached_property
    def freedom(self) -> Floats:
        """One less each row's leverage; infinite for a row that is fitted exactly."""
        left = 1 - np.einsum("ij,ij->i", self.basis.z, self.basis.z)
        return np.where(left < _LEAST_FREEDOM, np.inf, left)

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""
        (coefficients, residuals), k = self._fit, len(self.basis.to_x)
        unit = np.array([base.binary_unit(e) for e in residuals])
        slopes = np.kron(np.diag(unit), self.basis.to_x)

        def source(e: Floats) -> native.Regression:
            own, columns = condensed(
                scheme, np.vstack([self.basis.z.T, e / unit[:, None]])
            )
            return native.Regression(own, columns, k, self.fixed)

        drawn = source(self._errors(scheme) if self.fixed else residuals)

        def run(numbers: Ints) -> Replicates:
            # The sample itself is studentized by its residuals as they are.
            used = source(residuals) if numbers[0] < 0 else drawn
            changes, covariance = used.fits(numbers, studentize)
            values = coefficients + changes @ slopes.T
            return Replicates.linear(values, slopes, covariance)

        width = len(coefficients)
        return Kernel(
            run, base.cost(drawn.scheme, width, False) * (2 + width * studentize + k)
        )

    def _errors(self, scheme: Scheme) -> Floats:
        """Widen the residuals by what the fit took from them."""
        residuals, (n, k), units = self._fit[1], self.basis.z.shape, scheme.units
        if scheme.clusters is not None:
            return residuals * (units / (units - 1) * (n - 1) / max(n - k, 1)) ** 0.5
        errors = residuals / np.sqrt(self.freedom)
        return scheme.centred(errors.T).T if scheme.kind == "draws" else errors

    def forms(self) -> list[Linearisation]:
        """Return each series' first-order form, which here is exact."""
        z = self.basis.z.T
        return [Linearisation(z, self.basis.to_x, e) for e in self._fit[1]]

    def influence(self) -> Floats:
        """Return how far deleting each row lowers the coefficients."""
        moves = self.basis.z @ self.basis.to_x.T
        return np.hstack([moves * (e / self.freedom)[:, None] for e in self._fit[1]])


def condensed(scheme: Scheme, columns: Floats) -> tuple[Scheme, Floats]:
    """Replace each cluster's rows by as few as have the same cross-products.

    Least squares sees nothing else, so a resample then costs the clusters alone.
    """
    width = len(columns)
    if scheme.clusters is None or scheme.rows < 2 * width * scheme.units:
        return scheme, columns
    parts = [columns[:, a:b] for a, b in itertools.pairwise(scheme.clusters.tolist())]
    values, vectors = np.linalg.eigh([part @ part.T for part in parts])
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    return replace(scheme, clusters=width * np.arange(scheme.units + 1)), np.hstack(
        list(roots)
    )
