"""An orthonormal basis for regressors, however they trend or are scaled."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obstat.functionals.base import Undefined
from obstat.native import Floats, Ints

# A column is dependent if what is new in it is under these shares of its spread and of
# its size. The second is the rounding of a column that lies far from zero.
_LEAST_OF_SPREAD = 1e-9
_LEAST_OF_SIZE = 1e-14


class Basis:
    """An orthonormal ``design``, ``x @ bread``; raises if x lacks full rank.

    ``constant`` holds the coefficients that give a column of ones, or only zeros if
    no column is constant. ``out`` is room for ``design.T``.
    """

    def __init__(
        self, x: Floats, names: Sequence[str], out: Floats | None = None
    ) -> None:
        rows, k = x.shape
        if rows < k:
            raise Undefined(f"{rows} rows cannot determine {k} coefficients")
        columns = np.array(x.T, order="C")
        low = columns.min(axis=1)
        high = columns.max(axis=1)
        self.constant = np.zeros(k)
        shift = np.zeros(k)
        level = np.flatnonzero((low == high) & (low != 0))
        if level.size:
            self.constant[level[0]] = 1 / low[level[0]]
            shift = np.where(self.constant == 0, low / 2 + high / 2, 0)
        largest = np.maximum(high - shift, shift - low)
        if not largest.all():
            j = int(np.argmin(largest))
            raise Undefined(f"`{names[j]}` is always {low[j]:g}")
        columns -= shift[:, None]
        columns /= largest[:, None]

        r = _triangle(columns)
        floor = _LEAST_OF_SIZE * np.sqrt(rows) * np.maximum(high, -low) / largest
        floor = np.maximum(floor, _LEAST_OF_SPREAD * np.linalg.norm(r, axis=0))
        dependent = np.abs(np.diag(r)) <= floor
        if dependent.any():
            name = names[int(np.argmax(dependent))]
            raise Undefined(f"`{name}` is a linear combination of earlier terms")
        inverse = np.linalg.inv(r)
        self.design: Floats = np.matmul(inverse.T, columns, out=out).T
        unscaled = inverse / largest[:, None]
        self.bread: Floats = unscaled - np.outer(self.constant, shift @ unscaled)

    def resolution(self, responses: Sequence[Floats]) -> Floats:
        """Return how far rounding in each response can move its coefficients."""
        largest = np.hypot.reduce(self.bread, axis=1) * len(self.design) ** 0.5
        return np.concatenate(
            [np.spacing(max(y.max(), -y.min())) * largest for y in responses]
        )

    def fit(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the least-squares coefficients of x, and the residuals."""
        centre = y.mean() if np.ptp(y) else y[0]
        rest = y - centre if self.constant.any() else y
        # z is orthonormal only to rounding, which the small solve takes up.
        c = np.linalg.solve(self.design.T @ self.design, self.design.T @ rest)
        return self.bread @ c + centre * self.constant, rest - self.design @ c


def _triangle(columns: Floats) -> Any:
    """Return R of the QR factorisation; by Cholesky where that keeps enough digits."""
    cross = columns @ columns.T
    lengths = np.sqrt(np.diag(cross))
    if np.linalg.eigvalsh(cross / np.outer(lengths, lengths))[0] > 1e-6:
        return np.linalg.cholesky(cross).T
    return np.linalg.qr(columns.T, mode="r")


def independent(cross: Floats, least: float) -> Ints:
    """Return the columns that add more than ``least`` of a square to earlier ones."""
    left = cross.copy()
    kept = []
    size = np.diag(cross)
    for j in range(len(left)):
        if left[j, j] > max(least, 1e-11 * size[j]):
            kept.append(j)
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return np.array(kept, np.int64)
