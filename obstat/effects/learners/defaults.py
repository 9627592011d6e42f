"""The default learners. Each tunes itself on the rows that it is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

from obstat.effects.cells import scale_of
from obstat.effects.learners.trees import boosted, threads_for
from obstat.effects.sampling import Sampling
from obstat.execution.warning_capture import capture_warnings
from obstat.functionals.numerics.scale import Scale
from obstat.native import Floats

NAMES = ("constant", "dense linear", "sparse linear", "trees")
# With fewer rows, or fewer of the rarer class, a learner is left as the one before.
_LEAST_FOR_LINES = 5
_LEAST_FOR_TREES = 60


@dataclass(frozen=True, eq=False)
class BaseLearners:
    """The learners of `NAMES`, fitted to one sample.

    ``slopes`` and ``levels`` hold the first three, as logits if ``binary``.
    """

    scale: Scale
    y_scale: Scale
    levels: Floats
    slopes: Floats
    trees: Any
    binary: bool

    @classmethod
    def fit(
        cls, x: Floats, y: Floats, sampling: Sampling, binary: bool, seed: int
    ) -> "BaseLearners":
        """Fit them all; a ``binary`` y holds zeros and ones."""
        weights = sampling.sample_weight
        counts = sampling.counts_of(len(y))
        rows = float(counts.sum())
        ones = float(counts @ y)
        y_scale = (
            Scale.of(np.array([-1.0, 1.0])) if binary else scale_of(y, sampling.counts)
        )
        y = y_scale.apply(y)
        scale = scale_of(x, sampling.counts)
        mean = float(np.average(y, weights=weights))
        trees = None
        z = scale.apply(x)
        slopes = np.zeros((x.shape[1], 3))
        levels = np.full(3, special.logit(mean) if binary else mean)
        size = 2 * min(ones, rows - ones) if binary else rows
        if size < _LEAST_FOR_LINES or not np.ptp(y) or not z.any():
            return cls(scale, y_scale, levels, slopes, None, binary)
        # A fit that stops early is still a predictor, and is scored as one.
        with capture_warnings(ConvergenceWarning):
            found, slopes[:, 1:] = penalised(z, y, sampling)
            levels[1:] = levels[0] if binary else found
            if binary:
                for j, used in (1, z.any(axis=0)), (2, slopes[:, 2] != 0):
                    if used.any():
                        fit = linear_model.LogisticRegression().fit(
                            z[:, used], y, weights
                        )
                        levels[j] = fit.intercept_[0]
                        slopes[used, j] = fit.coef_[0]
        if size >= _LEAST_FOR_TREES:
            line = levels[2] + z @ slopes[:, 2]
            # Trees are poor at straight lines, so they are handed the lasso's.
            inputs, target = (
                (np.column_stack([z, line]), y) if binary else (z, y - line)
            )
            trees = boosted(inputs, target, sampling, size, binary, seed)
        return cls(scale, y_scale, levels, slopes, trees, binary)

    def predict(self, x: Floats) -> Floats:
        """Return a column of predictions for each learner."""
        z = self.scale.apply(x)
        lines = (self.levels + z @ self.slopes)[:, [0, 1, 2, 2]]
        out = special.expit(lines) if self.binary else lines
        with threads_for(len(x)):
            if self.trees is not None and self.binary:
                z = np.column_stack([z, lines[:, 2]])
                out[:, 3] = self.trees.predict_proba(z)[:, 1]
            elif self.trees is not None:
                out[:, 3] += self.trees.predict(z)
        return self.y_scale.shift + self.y_scale.unit * out


def penalised(z: Floats, y: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
    """Return the levels and the slopes of ridge and the lasso; z is centred."""
    weights = sampling.sample_weight
    rows = sampling.counts_of(len(y)).sum()
    mean = np.average(y, weights=weights)
    if weights is None:
        return np.full(2, mean), _slopes(z, y - mean, rows)
    centre = weights @ z / weights.sum()
    roots = np.sqrt(weights)
    slopes = _slopes((z - centre) * roots[:, None], (y - mean) * roots, rows)
    return mean - centre @ slopes, slopes


def _slopes(z: Floats, y: Floats, rows: float) -> Floats:
    """Return those of centred data, tuned by generalised cross-validation."""
    gram = z.T @ z
    products = z.T @ y
    top = np.abs(products).max()
    if top < 1e-12 * rows:
        return np.zeros((z.shape[1], 2))

    def best(path: Floats, degrees: Floats, spare: float) -> Floats:
        squares = y @ y - 2 * products @ path + (path * (gram @ path)).sum(axis=0)
        left = rows - 1 - degrees
        scores = np.where(left > spare, squares, np.inf) / np.maximum(left, 1) ** 2
        return path[:, np.argmin(scores)]

    values, vectors = np.linalg.eigh(gram)
    values = np.maximum(values, 0)[:, None]
    inverse = 1 / (values + rows * np.logspace(3, -7, 31))
    ridge = vectors @ (inverse * (vectors.T @ products)[:, None])
    # The checks would take longer than the path.
    lasso = linear_model.lasso_path(
        np.asfortranarray(z),
        y,
        alphas=top / len(z) * np.logspace(0, -3, 25),
        precompute=gram,
        Xy=products,
        max_iter=200,
        check_input=False,
    )[1]
    # A column that the lasso chose is charged as 1.5, for the choice.
    chosen = 1.5 * np.count_nonzero(lasso, axis=0)
    return np.column_stack(
        [best(ridge, (values * inverse).sum(axis=0), 2), best(lasso, chosen, rows / 5)]
    )
