"""Models for the propensity, the outcomes and the effect, behind one face."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from obstat.effects import cells
from obstat.effects.learners.defaults import BaseLearners
from obstat.effects.learners.linear_spline import LinearSplineLearner
from obstat.effects.sampling import Sampling
from obstat.errors import ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments import estimators
from obstat.frames.arguments.sample_weight import takes_weights
from obstat.frames.counts import places_of
from obstat.native import Floats, Ints

#: A model to which a weight is not so many rows gets about this many at most.
MOST_COPIES = 100_000
# The settings of models that draw, hold out, count or standardise rows, unweighted.
_BY_ROWS = frozenset(
    [
        "bootstrap",
        "cv",
        "early_stopping",
        "gamma",
        "min_samples_leaf",
        "n_estimators",
        "shuffle",
        "steps",
        "subsample",
    ]
)


class FittedLearner(Protocol):
    """A model after its fit."""

    def predict(self, x: Floats) -> Floats:
        """Return a column of predictions for each learner that it holds."""


@dataclass(frozen=True, eq=False)
class Learner:
    """The user's ``model``, or the default learners if it is None.

    ``binary`` says that the target holds zeros and ones, or the numbers of several
    arms. ``names`` are those of the columns.
    """

    option: str
    model: Any
    binary: bool
    seed: int
    names: Sequence[str] = ()

    @property
    def name(self) -> str:
        """The model in a word."""
        return "stack" if self.model is None else type(self.model).__name__

    @property
    def needs_copies(self) -> bool:
        """Whether the user's model takes weights, but not as so many equal rows."""
        model = self.model
        if not hasattr(model, "get_params") or not takes_weights(model):
            return False
        return any(name.rpartition("__")[2] in _BY_ROWS for name in model.get_params())

    def fit(
        self, x: Floats, y: Floats, sampling: Sampling | None = None
    ) -> FittedLearner:
        """Fit a fresh copy."""
        sampling = sampling or Sampling()
        if self.model is None:
            members = BaseLearners.fit(x, y, sampling, self.binary, self.seed)
            return (
                members
                if self.option == "effect_model"
                else LinearSplineLearner.fit(members, x, y, sampling)
            )
        if not x.shape[1] or not np.ptp(y):
            several = self.binary and y.max() > 1
            marks = y[:, None] == np.arange(1, y.max() + 1) if several else y[:, None]
            return _Constant(np.average(marks, axis=0, weights=sampling.sample_weight))
        places, weights = self._rows(sampling, x.shape[1] + 1)
        x = x[places]
        y = y[places]
        probabilities = self.binary and hasattr(self.model, "predict_proba")
        with estimators.blamed(self.option, self.model, len(y)):
            model = estimators.seeded(self.model, self.seed)
        y = y.astype(np.int64 if probabilities else np.float64)
        model = estimators.fitted(self.option, model, x, y, self.names, weights)
        return _Given(self.option, model, probabilities)

    def _rows(
        self, sampling: Sampling, width: int
    ) -> tuple[Ints | slice, Floats | None]:
        """Return the entries that the user's model is given, and their weights."""
        counts = sampling.counts
        if counts is not None and not takes_weights(self.model):
            subject = f"`{self.option}`, a {self.name}, takes no `sample_weight`, so it"
            remedy = "pass a model that takes them, or leave it out for the default"
            return places_of(counts, width, subject, remedy), None
        if counts is None or not self.needs_copies:
            return slice(None), sampling.sample_weight
        copies = np.ceil(counts * min(MOST_COPIES / counts.sum(), 1))
        places, behind = cells.copied(counts, copies)
        if sampling.weights is None and (copies == counts).all():
            return places, None
        return places, sampling.weights_of(len(counts))[places] * behind


@dataclass(frozen=True)
class _Constant:
    values: Floats

    def predict(self, x: Floats) -> Floats:
        return np.tile(self.values, (len(x), 1))


@dataclass(frozen=True, eq=False)
class _Given:
    option: str
    model: Any
    probabilities: bool

    def predict(self, x: Floats) -> Floats:
        with estimators.blamed(self.option, self.model, len(x)):
            if self.probabilities:
                values = np.asarray(self.model.predict_proba(x.copy()))[:, 1:]
            else:
                values = np.reshape(self.model.predict(x.copy()), (len(x), 1))
            out = np.asarray(values, np.float64).reshape(len(x), -1)
        if not np.isfinite(out).all():
            kind = type(estimators.unwrapped(self.model)).__name__
            raise ObstatError(
                f"`{self.option}`, a {kind}, predicted "
                f"{out[~np.isfinite(out)][0]} for {np.sum(~np.isfinite(out)):,} of "
                f"{len(x):,} rows; change its settings, or leave it out for the default"
            )
        return out


@dataclass(frozen=True, eq=False)
class CrossFitTask:
    """A target ``y``, to be learnt from the rows that are ``used``."""

    learner: Learner
    y: Floats
    used: Any
    sampling: Sampling


def cross_fit(
    jobs: Sequence[CrossFitTask], x: Floats, fold: Ints, work: Work
) -> list[tuple[Floats, list[FittedLearner]]]:
    """Return, for each job, every row's predictions from the other folds' model."""
    count = int(fold.max()) + 1
    tasks = [(job, k) for job in jobs for k in range(count)]
    done = []
    for result in work.map(functools.partial(_one_fold, x, fold), tasks):
        done.append(result)
        work.advance(1)
    order = np.argsort(fold, kind="stable")
    out = []
    for first in range(0, len(tasks), count):
        parts, models = zip(*done[first : first + count], strict=True)
        values = np.empty((len(x), parts[0].shape[1]))
        values[order] = np.concatenate(parts)
        out.append((values, list(models)))
    return out


def _one_fold(
    x: Floats, fold: Ints, task: tuple[CrossFitTask, int]
) -> tuple[Floats, FittedLearner]:
    job, k = task
    train = job.used & (fold != k)
    sampling = job.sampling.unclustered.take(train)
    model = job.learner.fit(x[train], job.y[train], sampling)
    return model.predict(x[fold == k]), model
