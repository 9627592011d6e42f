"""Least squares from the cross-products of blocks of rows."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.frames.sample import Sample
from obstat.functionals.base import (
    ROWS_PER_PARAMETER,
    Estimate,
    Functional,
    Sliding,
    Undefined,
    Windows,
    per_response,
)
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.partitioned.block_sums import BlockSums, Summing
from obstat.functionals.partitioned.means import Blocked, Blockwise, block_sample
from obstat.functionals.regression.basis import independent
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.functionals.statistics.mean import Mean
from obstat.native import Floats, Ints

# Under these a column is dependent: the share of its square that is new in it, and
# the least eigenvalue of a window's cross-products, those of all rows being 1.
_LEAST_NEW = 1e-11
_LEAST_EIGENVALUE = 1e-11
_ENTRIES = 1 << 20


@dataclass(frozen=True, eq=False)
class PilotFit:
    """A rough fit, about which cross-products keep their digits.

    Columns are the responses and then the regressors. Less ``shift`` and over
    ``scale``, ``mix`` takes them to a nearly orthonormal basis and then residuals.
    ``bread`` takes coefficients in the basis to those of the regressors that are
    ``kept``, which earlier ones do not determine.
    """

    shift: Floats
    scale: Floats
    mix: Floats
    bread: Floats
    coefficients: Floats
    kept: Ints

    @classmethod
    def of(cls, moments: Moments, names: tuple[str, ...]) -> "PilotFit":
        """Fit the regressors ``names`` from the moments of all the columns."""
        r = len(moments.centre) - len(names)
        k = len(names)
        constant = np.zeros(k)
        level = np.flatnonzero((moments.norm[r:] == 0) & (moments.centre[r:] != 0))[:1]
        constant[level] = 1 / moments.centre[r:][level]
        shift = moments.centre * len(level)
        shift[r + level] = 0
        about = moments.about(shift)
        scale = np.where(about.norm > 0, about.norm, 1)
        kept = independent(about.correlation[r:, r:], _LEAST_NEW)
        if not len(kept) or k > len(kept) == moments.count:
            raise Undefined(f"{moments.count} rows cannot determine {k} coefficients")
        used = np.append(np.arange(r), r + kept)
        correlation = about.correlation[np.ix_(used, used)]
        shift = shift[used]
        scale = scale[used]
        constant = constant[kept]
        k = len(kept)
        inverse = np.linalg.inv(np.linalg.cholesky(correlation[r:, r:]))
        fit = correlation[:r, r:] @ inverse.T
        mix = np.block([[np.zeros((k, r)), inverse], [np.eye(r), -fit @ inverse]])
        unscaled = inverse.T / scale[r:, None]
        bread = unscaled - np.outer(constant, shift[r:] @ unscaled)
        coefficients = scale[:r, None] * fit @ bread.T + np.outer(shift[:r], constant)
        return cls(shift, scale, mix, bread, coefficients, kept)

    @property
    def width(self) -> int:
        """The number of sums that `add` makes for a block."""
        r, k = self.coefficients.shape
        return k * (k + 2 * r)

    @property
    def shape(self) -> Floats:
        """``bread``, less the size of each row, which could overflow."""
        return self.bread / np.abs(self.bread).max(axis=1, keepdims=True)

    def add(self, columns: list[Floats], cuts: Ints) -> Floats:
        """Sum the basis times all columns, and then the squares of the influence."""
        r, k = self.coefficients.shape
        columns = [*columns[:r], *(columns[r + j] for j in self.kept)]
        z = self.mix @ ((np.array(columns) - self.shift[:, None]) / self.scale[:, None])
        spans = itertools.pairwise([*cuts.tolist(), z.shape[1]])
        weights = np.square(self.shape @ z[:k])
        errors = np.square(z[k:])
        return np.transpose(
            [
                np.append(z[:k, a:b] @ z[:, a:b].T, errors[:, a:b] @ weights[:, a:b].T)
                for a, b in spans
            ]
        )


class PooledLeastSquares(Sliding):
    """Least squares on runs of blocks; a sample has a row for each block."""

    label = LeastSquares.label

    def __init__(self, pilot: PilotFit, sums: Floats, rows_per_block: float) -> None:
        r, k = pilot.coefficients.shape
        self._pilot = pilot
        self._rows_per_block = rows_per_block
        self._running = np.zeros((sums.shape[1] + 1, k, k + r))
        np.cumsum(sums[: -r * k].T.reshape(-1, k, k + r), axis=0, out=self._running[1:])
        self._squares = sums[-r * k :].sum(axis=1)
        self._whole = np.linalg.solve(
            self._running[-1, :, :k], self._running[-1, :, k:]
        )

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the coefficients from all the blocks."""
        pilot = self._pilot
        r = len(sample.y)
        values = pilot.coefficients.ravel() + self._in_units(self._whole[None])[:, 0]
        # The rounding of each response, carried over to its coefficients.
        sizes = (
            np.abs(pilot.shift[:r]) * math.sqrt(len(sample) * self._rows_per_block)
            + pilot.scale[:r]
        )
        resolution = np.outer(np.spacing(sizes), np.hypot.reduce(pilot.bread, axis=1))
        return Estimate(
            per_response(sample, sample.x_names), values, resolution=resolution.ravel()
        )

    def prepare(self, sample: Sample) -> tuple["PooledLeastSquares", Sample]:
        """Use the blocks as they are."""
        return self, sample

    def shortest(self, sample: Sample) -> int:
        """Return the fewest blocks that give a meaningful estimate."""
        return math.ceil(ROWS_PER_PARAMETER * len(self._whole) / self._rows_per_block)

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats]:
        """Return each block's sum of residuals times their weights."""
        blocks = np.diff(self._running, axis=0)
        k = len(self._whole)
        scores = self._pilot.shape @ (blocks[..., k:] - blocks[..., :k] @ self._whole)
        return list(scores.transpose(2, 1, 0).reshape(-1, len(blocks)).copy())

    def design_parts(self, count: int) -> tuple[list[Floats], float]:
        """Return the orthonormal cross-products in each run, and the rows in all."""
        blocks = len(self._running) - 1
        k = len(self._whole)
        edges = np.linspace(0, blocks, count + 1).round().astype(np.int64)
        root = np.linalg.inv(np.linalg.cholesky(self._running[-1, :, :k]))
        parts = root @ np.diff(self._running[edges, :, :k], axis=0) @ root.T
        return list(parts), blocks * self._rows_per_block

    def rows_over_blocks(self, sample: Sample) -> Floats:
        """Return the variance of a row's influence over that of a block's mean."""
        of_sums = np.square(self.influence(sample, self.estimate(sample))).sum(axis=1)
        return (
            self._squares
            * self._rows_per_block
            / np.where(of_sums > 0, of_sums, np.nan)
        )

    def windows(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Iterator[Floats]:
        """Yield each window's coefficients less the whole sample's."""
        k = len(self._whole)
        step = _ENTRIES // self._running[0].size + 1
        for first in range(0, len(windows.starts), step):
            starts = np.asarray(windows.starts[first : first + step])
            cross = self._running[starts + windows.size] - self._running[starts]
            singular = np.linalg.eigvalsh(cross[..., :k])[:, 0] < _LEAST_EIGENVALUE
            if singular.any():
                problem = Undefined("its regressors are linearly dependent there")
                raise problem.at(int(starts[np.argmax(singular)]), windows.size)
            yield self._in_units(
                np.linalg.solve(cross[..., :k], cross[..., k:]) - self._whole
            )

    def _in_units(self, changes: Floats) -> Floats:
        """Take (windows, basis, responses) to (parameters, windows)."""
        scaled = self._pilot.bread @ (changes * self._pilot.scale[: changes.shape[2]])
        return scaled.transpose(2, 1, 0).reshape(-1, len(changes))


@dataclass(frozen=True, eq=False)
class BlockwiseRegression(Blockwise):
    """The least-squares fit of the responses on the regressors."""

    y_names: tuple[str, ...]
    x_names: tuple[str, ...]
    moments: Moments
    pilot: PilotFit

    def summing(self, chains: Sequence[Any]) -> Summing:
        """Add up the cross-products about the pilot's fit."""
        return Summing(chains, self.pilot.add, self.pilot.width)

    def blocked(self, blocks: BlockSums) -> Blocked:
        """Return least squares on runs of blocks."""
        count = blocks.sums.shape[1]
        norm = self.moments.norm[: len(self.y_names)]
        statistic = PooledLeastSquares(
            self.pilot, blocks.sums, self.moments.count / count
        )
        # Only whether each response varies is read from these.
        varying = np.outer(norm > 0, np.arange(float(count)))
        sample = replace(
            block_sample(self.y_names, blocks, varying), x_names=self.x_names
        )
        return Blocked(statistic, sample, statistic.rows_over_blocks(sample))

    def as_rows(self, blocks: BlockSums) -> tuple[Functional, Sample]:
        """Return k rows for each block that have its normal equations."""
        pilot = self.pilot
        r, k = self.pilot.coefficients.shape
        cross = blocks.sums[: -r * k].T.reshape(-1, k, k + r)
        values, vectors = np.linalg.eigh(cross[..., :k])
        kept = values > 1e-13 * values[:, -1:]
        roots = np.sqrt(np.where(kept, values, 0))[..., None]
        errors = vectors.mT @ cross[..., k:] / np.where(kept[..., None], roots, np.inf)
        x = np.linalg.solve(pilot.bread.T, (roots * vectors.mT).reshape(-1, k).T).T
        y = pilot.coefficients @ x.T + pilot.scale[:r, None] * errors.reshape(-1, r).T
        places = np.repeat(np.arange(len(cross)), k)
        each = block_sample(self.y_names, blocks, np.zeros((r, len(cross)))).take(
            places
        )
        behind = {"behind": each.extras["behind"] / k}
        return Mean(), replace(
            each, y=tuple(y), x=x, x_names=self.x_names, extras=behind
        )
