"""The best linear projection of the pseudo-outcomes, with the jackknife's errors."""

from dataclasses import dataclass

import numpy as np

from obstat.effects.cells import scale_of
from obstat.effects.sampling import Sampling
from obstat.functionals.fit import Fit
from obstat.functionals.numerics.scale import Scale
from obstat.functionals.regression.basis import independent
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.jackknife.leverage import Leverage
from obstat.inference.pivot_interval import PivotInterval, Spread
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

    ``inverse`` makes the weighted columns orthonormal, and ``root @ root.T`` is the
    covariance of ``slopes``. ``lone`` counts the rows or clusters that alone determine
    a coefficient. With clusters, ``clustered`` has the intervals of ``slopes``.
    """

    kept: Ints
    scale: Scale
    y_scale: Scale
    slopes: Floats
    inverse: Floats
    root: Floats
    rows: int
    lone: int
    clustered: PivotInterval | None = None

    @classmethod
    def fit(cls, x: Floats, y: Floats, kept: Ints, sampling: Sampling) -> "Projection":
        """Fit to more rows than there are coefficients."""
        scale = scale_of(x[:, kept], sampling.counts)
        y_scale = Scale.of(y)
        counts = sampling.counts_of(len(y))
        rows = int(counts.sum())
        roots = np.sqrt(sampling.totals_of(len(y)))
        q, r = np.linalg.qr(_with_constant(scale.apply(x[:, kept])) * roots[:, None])
        y = y_scale.apply(y) * roots
        inverse = np.linalg.inv(r)
        errors = y - q @ (q.T @ y)
        slopes = inverse @ (q.T @ y)
        if sampling.clusters:
            # The arms' noise differs, so kurtosis limits the degrees of freedom.
            form = Linearisation(q.T, inverse, errors, is_linear=False)
            found = sampling.clustered([Fit.of_linearisations(slopes, [form])])
            values, vectors = np.linalg.eigh(found.spread.correlation)
            root = found.spread.errors[:, None] * vectors * np.sqrt(values.clip(0))
            lone = max(_lone_clusters(q, labels) for labels in sampling.clusters)
            return cls(kept, scale, y_scale, slopes, inverse, root, rows, lone, found)
        # HC3 (MacKinnon and White 1985).
        leverage = np.square(q).sum(axis=1) / counts
        full = leverage > _FULL_LEVERAGE
        errors /= np.where(full, 1, 1 - leverage) * np.sqrt(counts)
        if full.any() and not full.all():
            squares = np.square(errors[~full])
            errors[full] = np.sqrt(np.average(squares, weights=counts[~full]))
        root = np.transpose(np.linalg.qr(q * errors[:, None], mode="r"))
        return cls(
            kept, scale, y_scale, slopes, inverse, inverse @ root, rows, int(full.sum())
        )

    def coefficients(self) -> tuple[Spread, Floats]:
        """Return the intercept and the slopes in the data's units, and their df."""
        mix = self._mix
        units = self.y_scale.unit / np.append(1, self.scale.unit)
        centre = mix @ self.slopes * units
        centre[0] += self.y_scale.shift
        if self.clustered is None:
            root = mix @ self.root
            df = max(self.rows - len(mix), 1.0)
            return Spread.of(centre, root @ root.T, units), np.array([df])
        own = self.clustered.combined(mix)
        spread = Spread(centre, own.spread.errors * units, own.spread.correlation)
        return spread, np.asarray(own.df)

    @property
    def bread(self) -> Floats:
        """What takes the sums of weighted outcomes along `basis` to `coefficients`."""
        return self._mix @ self.inverse / np.append(1, self.scale.unit)[:, None]

    def basis(self, x: Floats) -> Floats:
        """Return the rows in the columns that are orthonormal on those fitted."""
        return self._rows(x) @ self.inverse

    def predict(self, x: Floats) -> Floats:
        """Return the fitted line, as one column."""
        line = self._rows(x) @ self.slopes
        return (self.y_scale.shift + self.y_scale.unit * line)[:, None]

    def errors(self, x: Floats) -> Floats:
        """Return the standard errors of `predict`."""
        return self.y_scale.unit * np.linalg.norm(self._rows(x) @ self.root, axis=1)

    @property
    def _mix(self) -> Floats:
        mix = np.eye(len(self.slopes))
        mix[0, 1:] = -self.scale.shift / self.scale.unit
        return mix

    def _rows(self, x: Floats) -> Floats:
        return _with_constant(self.scale.apply(x[:, self.kept]))


def _with_constant(z: Floats) -> Floats:
    return np.column_stack([np.ones(len(z)), z])


def _lone_clusters(q: Floats, labels: Ints) -> int:
    """Count the clusters that alone determine some combination of the coefficients."""
    leverage = Leverage.of(q.T, labels, int(labels.max()) + 1)
    return int((leverage.values > _FULL_LEVERAGE).any(axis=1).sum()) if leverage else 0
