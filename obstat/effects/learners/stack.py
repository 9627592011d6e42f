"""Weighing learners by their errors out of fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from obstat.effects.learners.cross_fitting import FittedLearner
from obstat.effects.sampling import Sampling
from obstat.native import Floats, Ints

#: Variation in the effect is kept only as far as its t ratio passes this.
LEAST_T_RATIO = 2.0


def convex_weights(
    predictions: Floats, y: Floats, counts: Floats | None = None
) -> Floats:
    """Return the weights, none negative and summing to 1, of least squared error."""
    errors = predictions - y[:, None]
    errors = errors if counts is None else errors * np.sqrt(counts)[:, None]
    count = errors.shape[1]
    unit = np.abs(errors).max()
    if not unit:
        return np.eye(count)[0]
    root = np.asarray(np.linalg.qr(errors / unit, mode="r"))
    # A trace of ridge shares the weight among equal learners.
    system = np.vstack(
        [root / np.linalg.norm(root), 1e-7 * np.eye(count), np.ones(count)]
    )
    # The error is homogeneous in the weights, so any penalty on their sum gives the
    # same direction.
    weights = optimize.nnls(system, np.eye(len(system))[-1], maxiter=1000)[0]
    return weights / weights.sum()


def blended(
    own: Floats,
    other: Floats | None,
    y: Floats,
    used: Floats,
    fold: Ints,
    counts: Floats,
) -> Floats:
    """Blend out-of-fold predictions, with weights learnt on the other folds.

    The ``other`` arm's models join in, moved to this arm's level: where effects are
    alike, a small arm gains from them.
    """
    if own.shape[1] == 1:
        return own[:, 0]
    out = np.empty(len(y))
    for k in range(int(fold.max()) + 1):
        train = used & (fold != k)
        columns = own
        if other is not None:
            gaps = y[train, None] - other[train, 1:]
            moved = other[:, 1:] + np.average(gaps, axis=0, weights=counts[train])
            columns = np.column_stack([own, moved])
        weights = convex_weights(columns[train], y[train], counts[train])
        out[fold == k] = columns[fold == k] @ weights
    return out


@dataclass(frozen=True, eq=False)
class EffectStack:
    """The default model of the effect: a level, plus a share of a fitted shape.

    The shape blends the learners, less their means, and averages the folds' models.
    """

    models: Sequence[FittedLearner]
    weights: Floats
    level: float
    share: float

    @classmethod
    def of(
        cls,
        predictions: Floats,
        models: Sequence[FittedLearner],
        x: Floats,
        y: Floats,
        sampling: Sampling,
        shrink: bool,
    ) -> "EffectStack":
        """Weigh cross-fitted models, of which the first is the constant.

        The predictions for x average as y does, unless that level is to ``shrink``.
        """
        counts = sampling.totals_of(len(y))
        each = sampling.weights_of(len(y))
        weights = convex_weights(predictions, y, counts)
        mean = float(np.average(y, weights=counts))
        unit = np.abs(y - mean).max() or 1.0
        shape = (predictions - predictions[:, :1]) @ weights / unit
        rest = (y - predictions[:, 0]) / unit
        gain = counts * shape @ rest
        noise = sampling.norm(each * shape * (rest - shape))
        stack = cls(models, weights, 0, _kept(float(gain), LEAST_T_RATIO * noise))
        if shrink:
            left = rest - shape - np.average(rest - shape, weights=counts)
            error = unit * sampling.norm(each * left) / counts.sum()
            return replace(stack, level=mean * _kept(abs(mean), error))
        own = np.average(stack.predict(x)[:, 0], weights=counts) if stack.share else 0
        return replace(stack, level=mean - float(own))

    def predict(self, x: Floats) -> Floats:
        """Return the predicted effects and, beside them, scores that rank the rows."""
        each = np.mean([model.predict(x) for model in self.models], axis=0)
        shapes = each - each[:, :1]
        shape = shapes @ self.weights
        # A flat prediction ranks no one; the learners that lost still do.
        score = shape + 1e-6 * shapes.mean(axis=1)
        return np.column_stack([self.level + self.share * shape, score])


def _kept(signal: float, noise: float) -> float:
    """Return the share of a noisy estimate to keep (the non-negative garrote)."""
    return float(1 - (noise / signal) ** 2) if signal > noise else 0.0
