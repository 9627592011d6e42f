"""The model of the effect: on all rows, out of fold, and fold after fold."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.effects import cells, folds
from obstat.effects.learners.cross_fitting import (
    CrossFitTask,
    FittedLearner,
    Learner,
    cross_fit,
)
from obstat.effects.learners.stack import EffectStack
from obstat.effects.projection import Projection, free_columns
from obstat.effects.sampling import Sampling
from obstat.execution.work import Work
from obstat.native import Floats, Ints

#: The folds by which the default model weighs its learners.
INNER_FOLDS = 5


@dataclass(frozen=True, eq=False)
class EffectModel:
    """Regresses ``pseudo`` on ``v``; by least squares if there is no ``learner``.

    A model's first column is its prediction, and its last ranks the rows.
    """

    learner: Learner | None
    v: Floats
    pseudo: Floats
    side: Ints
    fold: Ints
    sampling: Sampling
    shrink: bool

    @property
    def name(self) -> str:
        """The model in a word."""
        return "linear" if self.learner is None else self.learner.name

    def fit(self, rows: Any, work: Work) -> FittedLearner:
        """Fit the model to some rows."""
        v = self.v[rows]
        y = self.pseudo[rows]
        learner = self.learner
        sampling = self.sampling.take(rows)
        if learner is None or sampling.counts_of(len(y)).sum() < 2:
            return Projection.fit(v, y, free_columns(v), sampling.unclustered)
        if learner.model is not None:
            return learner.fit(v, y, sampling)
        # One cluster cannot be cut into folds, though its rows can.
        whole = next((labels for labels in sampling.clusters[:1] if labels.any()), None)
        inner = folds.stratified(
            self.side[rows], INNER_FOLDS, learner.seed, sampling.counts, whole
        )
        if inner.ndim == 2:
            entries, inner, counts = cells.pieces(inner)
            v = v[entries]
            y = y[entries]
            sampling = sampling.take(entries, counts)
        job = CrossFitTask(learner, y, np.ones(len(y), bool), sampling)
        fits = cross_fit([job], v, inner, work)[0]
        return EffectStack.of(*fits, v, y, sampling, self.shrink)

    def held_out(self, in_turn: bool, work: Work) -> Floats:
        """Return each row's prediction and score from a model of other folds.

        ``in_turn``, a fold's model sees the earlier folds only, and the first has none.
        """
        tested = range(int(in_turn), int(self.fold.max()) + 1)
        out = np.full((len(self.fold), 2), np.nan)
        with work.counting(len(tested), " folds"):
            fit = functools.partial(self._one_fold, in_turn)
            for k, values in zip(tested, work.map(fit, tested), strict=True):
                out[self.fold == k] = values[:, [0, -1]]
                work.advance(1)
        return out

    def _one_fold(self, in_turn: bool, k: int) -> Floats:
        model = self.fit(self.fold < k if in_turn else self.fold != k, Work(1))
        v = self.v[self.fold == k]
        if self.sampling.counts is None:
            return model.predict(v)
        # Cells that differ in their outcome alone must tie, to the last digit.
        distinct, places = np.unique(v, axis=0, return_inverse=True)
        return model.predict(distinct)[places.ravel()]
