"""The best linear projection of the pseudo-outcomes, with the jackknife's errors."""

from dataclasses import dataclass

import numpy as np

from obstat.effects.sampling import Sampling
from obstat.functionals.numerics.scale import Scale
from obstat.functionals.regression.basis import independent
from obstat.inference.pivot_interval import Spread
from obstat.native import Floats, Ints

# A row with more leverage than this fits itself, and its residual says nothing.
_FULL_LEVERAGE = 1 - 1e-8


def free_columns(x: Floats) -> Ints:
    """Return the columns that add something to a constant and to earlier ones."""
    z = Scale.of(x).apply(x)
    return independent(z.T @ z, 1e-10 * len(x))


@dataclass(frozen=True, eq=False)
class Projection:
    """Least squares on a constant and the ``kept`` columns, in standard units.

    ``root @ root.T`` is the covariance of ``slopes``. ``lone`` counts the rows or
    clusters that alone determine a coefficient.
    """

    kept: Ints
    scale: Scale
    y_scale: Scale
    slopes: Floats
    root: Floats
    lone: int

    @classmethod
    def fit(cls, x: Floats, y: Floats, kept: Ints, sampling: Sampling) -> "Projection":
        """Fit to more rows than there are coefficients."""
        scale, y_scale = Scale.of(x[:, kept]), Scale.of(y)
        roots = np.sqrt(sampling.weights_of(len(y)))
        q, r = np.linalg.qr(_with_constant(scale.apply(x[:, kept])) * roots[:, None])
        y, inverse = y_scale.apply(y) * roots, np.linalg.inv(r)
        errors, lone = y - q @ (q.T @ y), [0]
        if sampling.clusters:

            def one_way(labels: Ints | None) -> Floats:
                assert labels is not None
                moves, count = _cluster_moves(q, errors, labels)
                lone.append(count)
                return moves.T @ moves

            values, vectors = np.linalg.eigh(sampling.covariance(one_way))
            root = vectors * np.sqrt(np.maximum(values, 0))
        else:
            leverage = np.square(q).sum(axis=1)
            full = leverage > _FULL_LEVERAGE
            errors /= np.where(full, 1, 1 - leverage)
            if full.any() and not full.all():
                errors[full] = np.sqrt(np.square(errors[~full]).mean())
            root = np.transpose(np.linalg.qr(q * errors[:, None], mode="r"))
            lone.append(int(full.sum()))
        return cls(kept, scale, y_scale, inverse @ (q.T @ y), inverse @ root, max(lone))

    def spread(self) -> Spread:
        """Return the intercept and the slopes in the data's own units."""
        mix = np.eye(len(self.slopes))
        mix[0, 1:] = -self.scale.shift / self.scale.unit
        units = self.y_scale.unit / np.append(1, self.scale.unit)
        centre, root = mix @ self.slopes * units, mix @ self.root
        centre[0] += self.y_scale.shift
        return Spread.of(centre, root @ root.T, units)

    def predict(self, x: Floats) -> Floats:
        """Return the fitted line, as one column."""
        line = self._rows(x) @ self.slopes
        return (self.y_scale.shift + self.y_scale.unit * line)[:, None]

    def errors(self, x: Floats) -> Floats:
        """Return the standard errors of `predict`."""
        return self.y_scale.unit * np.linalg.norm(self._rows(x) @ self.root, axis=1)

    def _rows(self, x: Floats) -> Floats:
        return _with_constant(self.scale.apply(x[:, self.kept]))


def _with_constant(z: Floats) -> Floats:
    return np.column_stack([np.ones(len(z)), z])


def _cluster_moves(q: Floats, errors: Floats, labels: Ints) -> tuple[Floats, int]:
    """Return how leaving out each cluster moves the coefficients of the basis q.

    Also count the clusters that alone determine some combination of them.
    """
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    starts, moves, lone = np.cumsum(sizes) - sizes, [], 0
    for size in np.unique(sizes).tolist():
        rows = order[starts[sizes == size, None] + np.arange(size)]
        left, values, right = np.linalg.svd(q[rows], full_matrices=False)
        full = values**2 > _FULL_LEVERAGE
        along = (errors[rows][:, None] @ left)[:, 0] * values
        along /= np.where(full, np.inf, 1 - values**2)
        moves.append((along[:, None] @ right)[:, 0])
        lone += int(full.any(axis=1).sum())
    return np.concatenate(moves) * (1 - 1 / len(sizes)) ** 0.5, lone
