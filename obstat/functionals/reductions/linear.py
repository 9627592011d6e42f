"""Least squares, on resampled rows or on resampled residuals."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from obstat import native
from obstat.functionals.reductions import base
from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.functionals.regression.linearisation import Linearisation
from obstat.native import Floats, Ints, Scheme

# A row with less freedom than this is fitted exactly, whatever its response.
_LEAST_FREEDOM = 1e-9


@dataclass(frozen=True, eq=False)
class LinearReduction(Reduction):
    """A fit to all rows; ``fixed`` keeps the regressors in every resample.

    The rows of ``columns`` are the orthonormal regressors, and then the residuals. The
    roots of any ``weights`` are already in them.
    """

    coefficients: Floats
    bread: Floats
    columns: Floats
    fixed: bool = False
    weights: Floats | None = None

    @property
    def design(self) -> Floats:
        """The regressors, as (regressors, rows)."""
        return self.columns[: len(self.bread)]

    @property
    def residuals(self) -> Floats:
        """Those of each response."""
        return self.columns[len(self.bread) :]

    @functools.cached_property
    def freedom(self) -> Floats:
        """One less each row's leverage; infinite for a row that is fitted exactly."""
        left = 1 - np.einsum("ij,ij->j", self.design, self.design)
        return np.where(left < _LEAST_FREEDOM, np.inf, left)

    def kernel(self, scheme: Scheme, studentize: bool) -> Kernel:
        """Return what computes it on the scheme's resamples."""
        coefficients = self.coefficients
        residuals = self.residuals
        k = len(self.bread)
        unit = np.array([base.binary_unit(e) for e in residuals])
        slopes = np.kron(np.diag(unit), self.bread)

        def source(e: Floats) -> native.Regression:
            own, columns = condensed(scheme, self.design, e / unit[:, None])
            return native.Regression(own, columns, k, self.fixed)

        drawn = source(self._errors(scheme) if self.fixed else residuals)

        def run(numbers: Ints) -> Replicates:
            # The sample itself is studentized by its residuals as they are.
            used = source(residuals) if numbers[0] < 0 else drawn
            changes, covariance = used.fits(numbers, studentize)
            values = coefficients + changes @ slopes.T
            return Replicates.linear(values, slopes, covariance)

        width = len(coefficients)
        cost = base.cost(
            drawn.scheme,
            width,
            False,
            skips=drawn.by_unit is not None and not studentize,
        )
        return Kernel(run, cost * (2 + width * studentize + k))

    def _errors(self, scheme: Scheme) -> Floats:
        """Widen the residuals by what the fit took from them."""
        residuals = self.residuals
        k, n = self.design.shape
        units = scheme.units
        if scheme.clusters is not None:
            return residuals * (units / (units - 1) * (n - 1) / max(n - k, 1)) ** 0.5
        errors = residuals / np.sqrt(self.freedom)
        return scheme.centred(errors.T).T if scheme.kind == "draws" else errors

    def forms(self) -> list[Linearisation]:
        """Return each series' first-order form, which here is exact."""
        design = self.design
        return [
            Linearisation(design, self.bread, e, self.weights) for e in self.residuals
        ]

    def influence(self) -> Floats:
        """Return how far deleting each row lowers the coefficients."""
        moves = self.bread @ self.design
        return np.vstack([moves * (e / self.freedom) for e in self.residuals]).T


def condensed(scheme: Scheme, design: Floats, errors: Floats) -> tuple[Scheme, Floats]:
    """Stack the columns, with as few rows a cluster as have the same cross-products.

    Least squares sees nothing else, so a resample then costs the clusters alone.
    """
    width = len(design) + len(errors)
    if scheme.clusters is None or scheme.rows < 2 * width * scheme.units:
        return scheme, np.vstack([design, errors])
    edges = itertools.pairwise(scheme.clusters.tolist())
    parts = (np.concatenate([design[:, a:b], errors[:, a:b]]) for a, b in edges)
    values, vectors = np.linalg.eigh([part @ part.T for part in parts])
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    clusters = width * np.arange(scheme.units + 1)
    return replace(scheme, clusters=clusters), np.hstack(list(roots))
