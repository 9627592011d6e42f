"""The leverage of each cluster in a regression, and what it does to the jackknife.

Each deletion is linear in the errors. If those are independent and homoskedastic, the
sum of the squared deviations has a known mean and Satterthwaite's degrees of freedom
(Bell and McCaffrey 2002; Hansen 2025). docs/mathematics.md derives them.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.functionals.regression import fixed_effects
from obstat.functionals.regression.linearisation import Linearisation
from obstat.native import Floats, Ints

# A unit that holds this much of a direction's information holds all of it.
_ALL = 1 - 1e-9
# Leverages all under this change no variance by 1%.
_NEGLIGIBLE = 0.005
# Past so many entries in the units' cross-products, leverage is left out.
_MOST_ENTRIES = 3e7
# Past so many units, one pass for each pair of columns is quicker than one a unit.
_FEW_UNITS = 2_000
# Units of so many rows are quicker to take as slices.
_LONG_RUN = 300
# Absorbed effects leave a lone treated unit at least about half of its leverage.
_LARGE = 0.45


@dataclass(frozen=True, eq=False)
class Leverage:
    """The eigenvalues and eigenvectors of each unit's part of the information.

    They are (units, rank) and (units, rank, regressors). Each unit may stand for its
    ``counts`` of identical ones.
    """

    values: Floats
    vectors: Floats
    counts: Floats | None = None

    @classmethod
    def of_shares(cls, shares: Floats) -> "Leverage":
        """Return that of a mean, whose units hold these shares of the rows."""
        return cls(shares[:, None], np.ones((len(shares), 1, 1)))

    @classmethod
    def of(cls, design: Floats, labels: Ints, count: int) -> "Leverage | None":
        """Return that of an orthonormal design, unless it is too small to matter."""
        if (
            1 < len(design) <= _LONG_RUN
            and count * len(design) ** 2 <= _MOST_ENTRIES
            and (runs := runs_of(labels, count))
        ):
            cross = np.array([design[:, run] @ design[:, run].T for run in runs])
            small = np.trace(cross, axis1=1, axis2=2).max() < _NEGLIGIBLE
            return None if small else cls._of_products(cross)
        k = len(design)
        totals = np.bincount(labels, np.einsum("ij,ij->j", design, design), count)
        if k == 1:
            return cls.of_shares(totals.astype(np.float64))
        if totals.max() < _NEGLIGIBLE:
            return None
        if np.bincount(labels).max() == 1:
            vectors = np.zeros((count, 1, k))
            vectors[labels, 0] = (
                design.T / np.sqrt(np.maximum(totals[labels], 1e-300))[:, None]
            )
            return cls(totals[:, None].astype(np.float64), vectors)
        sizes = np.bincount(labels, minlength=count)
        rank = min(k, int(sizes.max()))
        if count * k * rank > _MOST_ENTRIES:
            return None
        if count > _FEW_UNITS and rank == k:
            cross = np.empty((count, k, k))
            for i, j in itertools.combinations_with_replacement(range(k), 2):
                cross[:, i, j] = cross[:, j, i] = np.bincount(
                    labels, design[i] * design[j], count
                )
        else:
            order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")
            if rank < k:
                rows = np.zeros((count, rank, k))
                places = np.arange(len(labels)) - np.repeat(
                    sizes.cumsum() - sizes, sizes
                )
                rows[labels[order], places] = design.T[order]
                _, roots, vectors = np.linalg.svd(rows, full_matrices=False)
                return cls(roots**2, vectors)
            parts = np.split(design.take(order, axis=1), sizes.cumsum()[:-1], axis=1)
            cross = np.array([part @ part.T for part in parts])
        return cls._of_products(cross)

    @classmethod
    def _of_products(cls, cross: Floats) -> "Leverage":
        values, vectors = np.linalg.eigh(cross)
        return cls(np.maximum(values, 0), vectors.mT)

    def beyond_effects(
        self, form: Linearisation, labels: Ints, absorbed: Sequence[Ints]
    ) -> "Leverage":
        """Give a unit all of a direction that the fixed effects absorb without it.

        Taking out year effects spreads one treated state's dummy over the others.
        """
        values = self.values.copy()
        for unit in np.flatnonzero(values.max(axis=1) > _LARGE if absorbed else []):
            left, vectors = np.linalg.eigh(
                fixed_effects.products_within(
                    form.design, absorbed, form.information, labels != unit
                )
            )
            for direction in vectors.T[left < 1 - _ALL]:
                values[unit, np.abs(self.vectors[unit] @ direction).argmax()] = 1
        return Leverage(values, self.vectors)

    @functools.cached_property
    def _gains(self) -> Floats:
        return np.where(self.values < _ALL, 1 / np.maximum(1 - self.values, 1e-300), 0)

    def deviations(self, sums: Floats) -> Floats:
        """Return ``(I - H_g)^-1 s_g``: how far deleting unit g moves the estimate."""
        along = (self.vectors @ sums[..., None])[..., 0] * self._gains
        return (along[:, None] @ self.vectors)[:, 0]

    def _form(self, direction: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the parts of M, the covariance of a combination's deviations.

        That is ``diag(own) - shared @ shared.T``. The direction in each unit's
        eigenvectors comes third.
        """
        along = self.vectors @ (direction / np.linalg.norm(direction))
        scaled = along * self._gains
        own = (self.values * scaled**2).sum(axis=1)
        shared = ((self.values * scaled)[:, None] @ self.vectors)[:, 0]
        return own, shared, along

    def _repeated(self, own: Floats, shared: Floats) -> tuple[Floats, Floats]:
        if self.counts is None:
            return own, shared
        return own * self.counts, shared * self.counts[:, None]

    def moments(self, direction: Floats) -> tuple[float, float, float]:
        """Describe the sum of a combination's squared deviations.

        Return its mean over the variance, tr(M); its degrees of freedom,
        tr(M)^2 / tr(M^2); and the share of the variance that lies with units that
        cannot be deleted.
        """
        own, shared, along = self._form(direction)
        lengths = np.square(shared).sum(axis=1)
        all_own, all_shared = self._repeated(own, shared)
        mean = float(all_own.sum() - (all_shared * shared).sum())
        square = float(
            all_own @ (own - 2 * lengths) + np.square(all_shared.T @ shared).sum()
        )
        if min(mean, square) <= 1e-12:
            return 1.0, 1.0, 1.0
        lost = float(np.square(along[self.values >= _ALL]).sum())
        return mean, max(mean**2 / square, 1), lost

    def kept_by_centring(self, direction: Floats, strata: Ints) -> Floats:
        """Return the share of each stratum's part of tr(M) that centring leaves."""
        own, shared, _ = self._form(direction)
        all_own, all_shared = self._repeated(own, shared)
        trace = np.bincount(strata, all_own - (all_shared * shared).sum(axis=1))
        totals = np.array([np.bincount(strata, column) for column in all_shared.T])
        of_sum = np.bincount(strata, all_own) - np.square(totals).sum(axis=0)
        sizes = np.bincount(strata, self.counts)
        return 1 - of_sum / sizes / np.where(trace > 1e-14, trace, np.inf)


def runs_of(labels: Ints, count: int) -> list[slice]:
    """Return each unit's rows if they are many and in order, which is quicker."""
    if len(labels) < _LONG_RUN * count or (labels[1:] < labels[:-1]).any():
        return []
    edges = np.searchsorted(labels, np.arange(count + 1)).tolist()
    return [slice(*pair) for pair in itertools.pairwise(edges)]
