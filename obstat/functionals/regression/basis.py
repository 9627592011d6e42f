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
# Under this size, well-conditioned columns are far from the second of those.
_PLAIN_SIZE = 1e9
_PROBED_ROWS = 2_000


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
        columns, shift, largest, self.constant, sizes = _standardised(x)
        if not largest.all():
            j = int(np.argmin(largest))
            raise Undefined(f"`{names[j]}` is always {x[0, j]:g}")
        r = _triangle(columns)
        dependent = np.abs(np.diag(r)) <= _floors(r, sizes)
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


def _standardised(x: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the columns in [-1, 1], as rows, with each one's shift and unit.

    Then come the coefficients that give a column of ones, and the norm that each column
    would have if all its values were as far from zero as the farthest.
    """
    columns = np.array(x.T, order="C")
    low = columns.min(axis=1)
    high = columns.max(axis=1)
    constant = np.zeros(len(columns))
    shift = np.zeros(len(columns))
    level = np.flatnonzero((low == high) & (low != 0))
    if level.size:
        constant[level[0]] = 1 / low[level[0]]
        shift = np.where(constant == 0, low / 2 + high / 2, 0)
    largest = np.maximum(high - shift, shift - low)
    units = np.where(largest > 0, largest, 1)
    columns -= shift[:, None]
    columns /= units[:, None]
    sizes = np.sqrt(len(x)) * (np.maximum(high, -low) / units)
    return columns, shift, largest, constant, sizes


def _floors(r: Floats, sizes: Floats) -> Floats:
    """Return the least that must be new in each column of a triangle."""
    spreads = np.linalg.norm(r, axis=0)
    return np.maximum(_LEAST_OF_SIZE * sizes, _LEAST_OF_SPREAD * spreads)


def spanning(x: Floats) -> Ints:
    """Return the columns that a `Basis` can keep, taking each in its turn."""
    every = np.arange(x.shape[1])
    # Full rank on some of the rows is full rank on all.
    step = len(x) // max(_PROBED_ROWS, 8 * len(every))
    for rows in (x[::step], x) if step > 1 else (x,):
        columns, _, largest, _, sizes = _standardised(rows)
        cross = columns @ columns.T
        if largest.all() and sizes.max() < _PLAIN_SIZE and _is_well_conditioned(cross):
            return every
    r: Any = np.linalg.qr(columns.T, mode="r")
    basis = np.zeros((len(r), len(r)))
    kept = list[int]()
    for j, floor in enumerate(_floors(r, sizes)):
        earlier = basis[: len(kept)]
        new = r[:, j] - earlier.T @ (earlier @ r[:, j])
        new -= earlier.T @ (earlier @ new)  # once more takes up the rounding
        if len(kept) < len(r) and (norm := np.linalg.norm(new)) > floor:
            basis[len(kept)] = new / norm
            kept.append(j)
    return np.array(kept, np.int64)


def _is_well_conditioned(cross: Floats) -> bool:
    lengths = np.sqrt(np.diag(cross))
    return bool(np.linalg.eigvalsh(cross / np.outer(lengths, lengths))[0] > 1e-6)


def _triangle(columns: Floats) -> Any:
    """Return R of the QR factorisation; by Cholesky where that keeps enough digits."""
    cross = columns @ columns.T
    if _is_well_conditioned(cross):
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
