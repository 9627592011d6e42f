"""The long-run covariance matrix: whether it is definite, and the multivariate ESS."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing, plural
from obstat.functionals.regression.basis import independent
from obstat.longrun.variance.chains import NARROW, Chains
from obstat.longrun.variance.estimators import VarianceEstimator
from obstat.native import Floats, Ints

#: The most columns of a covariance matrix.
MAX_JOINT = 2_000
# A column is collinear with earlier ones if under this share of its variance is new.
_LEAST_NEW = 1e-10


@dataclass(frozen=True, eq=False)
class JointEstimate:
    """``matrix`` is the draws' long-run covariance over their standard deviations.

    ``dimension`` counts the columns behind ``multi_ess``.
    """

    matrix: Floats
    multi_ess: float
    dimension: int


class MatrixEstimates:
    """An estimator's matrices at the batch size, and perhaps at lugsail's other one."""

    def __init__(
        self,
        chains: Chains,
        estimator: VarianceEstimator,
        sizes: list[int],
        ignored: np.ndarray,
    ) -> None:
        self._chains = chains.correlated()
        self._size = sizes[0]
        self._ignored = ignored
        scale = np.outer(chains.varying, chains.varying) * chains.rows_per_block
        self._matrices = [matrix * scale for matrix in estimator.each(chains, sizes)]
        self._counted = np.flatnonzero(chains.varying & ~ignored)
        self._correlation = self._chains.draws.correlation
        among = self._correlation[np.ix_(self._counted, self._counted)]
        self._used = self._counted[_independent(among)]

    def is_negative(self) -> bool:
        """Tell whether any combination of the columns gets a negative variance."""
        long = self._matrices[0]
        return self._least(long) < -1e-9 or bool(
            (np.diag(long)[self._ignored] < 0).any()
        )

    def takes_lugsail(self) -> bool:
        """Tell whether lugsail's estimate is positive definite."""
        return self._least(2 * self._matrices[0] - self._matrices[1]) > 0

    def iact(self, corrected: bool) -> Floats:
        """Return each column's long-run variance over its variance."""
        return np.diag(self._matrix(corrected)).copy()

    def estimate(
        self, corrected: bool, names: tuple[str, ...], notes: Notes
    ) -> JointEstimate:
        """Return the matrix, with n (det cov / det Sigma)^(1 / p)."""
        matrix = self._matrix(corrected)
        used = self._used
        batches = self._chains.total / self._size
        multi = math.nan
        if len(used) > 1 and (len(used) >= batches - 1 or self._least(matrix) <= 1e-12):
            notes.add(
                f"There is no multivariate ESS: {plural(len(used), 'column')} need "
                f"more than the {batches:,.0f} separate batches that the draws hold, "
                "and none may be constant across them. Each column's own error stands."
            )
        elif len(used):
            if left_out := [names[j] for j in np.setdiff1d(self._counted, used)]:
                notes.add(
                    f"The multivariate ESS leaves out {listing(left_out)}, as "
                    "collinear with earlier columns."
                )
            among = np.ix_(used, used)
            logs = (np.linalg.slogdet(m[among])[1] for m in (self._correlation, matrix))
            ratio = np.exp((next(logs) - next(logs)) / len(used))
            multi = float(self._chains.draws.count * ratio)
        return JointEstimate(matrix, multi, len(used))

    def _matrix(self, corrected: bool) -> Floats:
        long = self._matrices[0]
        short = self._matrices[-1]
        return lugsail(long, short, self._ignored) if corrected else long

    def _least(self, matrix: Floats) -> float:
        """Return the least long-run variance of a combination with a variance of 1."""
        among = np.ix_(self._used, self._used)
        root = np.linalg.inv(np.linalg.cholesky(self._correlation[among]))
        whitened = root @ matrix[among] @ root.T
        return float(np.linalg.eigvalsh(whitened).min(initial=math.inf))


class WideEstimates:
    """The same answers from the variances, and from no more of a matrix than it takes.

    Draws too wide for a matrix are judged a column at a time.
    """

    def __init__(
        self,
        chains: Chains,
        estimator: VarianceEstimator,
        sizes: list[int],
        ignored: np.ndarray,
    ) -> None:
        self._chains = chains
        self._ignored = ignored
        self._of = functools.partial(MatrixEstimates, estimator=estimator, sizes=sizes)
        self._variances = estimator.variances(chains, sizes) * chains.varying

    def is_negative(self) -> bool:
        """Tell whether any combination of the columns gets a negative variance."""
        return bool((self._variances[0] < -1e-9).any()) or any(
            part.is_negative() for part in self._leading()
        )

    def takes_lugsail(self) -> bool:
        """Tell whether lugsail's estimate is positive definite."""
        return all(part.takes_lugsail() for part in self._leading())

    def iact(self, corrected: bool) -> Floats:
        """Return each column's long-run variance over its variance."""
        long = self._variances[0]
        short = self._variances[-1]
        plain = self._ignored | (not corrected)
        if len(long) > MAX_JOINT:
            # Among so many, a few would be corrected to next to nothing by chance.
            plain = plain | (2 * long - short < long / 2)
        return np.where(plain, long, 2 * long - short)

    def _leading(self) -> Iterator[MatrixEstimates]:
        """Yield ever more first columns: if those are not definite, all are not."""
        width = len(self._ignored)
        count = NARROW // 2
        while count < width <= MAX_JOINT:
            count *= 2
            first = slice(count)
            yield self._of(self._chains.among(first), ignored=self._ignored[first])


def lugsail(long: Floats, short: Floats, ignored: np.ndarray) -> Floats:
    """Correct the columns that count; others keep their variance and correlations."""
    corrected = 2 * long - short
    if not ignored.any():
        return corrected
    counted = ~ignored & (np.diag(long) > 0)
    scale = np.ones(len(long))
    scale[counted] = np.sqrt(np.diag(corrected)[counted] / np.diag(long)[counted])
    return np.where(
        ignored | ignored[:, None], long * np.outer(scale, scale), corrected
    )


def _independent(correlation: Floats) -> Ints:
    """Return the columns that are not collinear with earlier ones; mostly all are."""
    with contextlib.suppress(np.linalg.LinAlgError):
        if (np.diag(np.linalg.cholesky(correlation)) ** 2 > 2 * _LEAST_NEW).all():
            return np.arange(len(correlation))
    return independent(correlation, _LEAST_NEW)
