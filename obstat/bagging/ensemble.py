"""Classifiers fitted to block resamples, and their votes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import discriminant_analysis, linear_model, svm

from obstat import native
from obstat.bagging import column_blocks
from obstat.bagging.logistic import LinearClassifier, sparse_logistic, winners
from obstat.errors import ObstatError
from obstat.frames.arguments import estimators
from obstat.functionals.numerics.scale import Scale
from obstat.native import Floats, Ints

# These predict by the largest of x @ coef_.T + intercept_. A subclass may not, and a
# linear SVC, which sets its classes against each other in pairs, does not.
_LINEAR = (
    LinearClassifier,
    discriminant_analysis.LinearDiscriminantAnalysis,
    linear_model.LogisticRegression,
    linear_model.LogisticRegressionCV,
    linear_model.Perceptron,
    linear_model.RidgeClassifier,
    linear_model.RidgeClassifierCV,
    linear_model.SGDClassifier,
    svm.LinearSVC,
)
_SCORES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class EnsemblePlan:
    """All that the members share.

    ``unit_of`` numbers each column's unit, and ``priors`` is None to keep the
    classes' sizes. ``names`` are the columns', if they have any.
    """

    classifier: Any
    n_resamples: int
    remnant: str
    cluster: bool
    unit_of: Ints
    priors: Floats | None
    seed: tuple[int, int]
    names: Sequence[str] = ()

    @property
    def units(self) -> int:
        """The number of units."""
        return int(self.unit_of.max()) + 1

    def order(self, x: Floats, labels: Ints) -> Ints:
        """Return the units in the order in which they are cut into blocks."""
        if self.cluster:
            return column_blocks.clustered(x, labels, self.unit_of)
        return np.arange(self.units)


class Training:
    """Rows sorted by class, from which members are drawn and fitted."""

    def __init__(
        self, plan: EnsemblePlan, x: Floats, labels: Ints, order: Ints
    ) -> None:
        self.plan = plan
        self.x = x[np.argsort(labels, kind="stable")]
        self.scale = Scale.of(x) if plan.classifier is None else None
        if self.scale is not None:
            self.x = self.scale.apply(self.x)
        self.given = self.wanted = np.bincount(labels)
        if plan.priors is not None:
            self.wanted = np.maximum(np.round(plan.priors * len(x)), 2).astype(np.int64)
        self.labels = np.repeat(np.arange(len(self.wanted)), self.wanted)
        self.place_of = np.argsort(order)[plan.unit_of]

    def resample(
        self, blocks: int, number: int, spare: Floats | None = None
    ) -> tuple[Floats, int]:
        """Return one resample, whose classes are ``labels``, and a seed for its fit."""
        plan = self.plan
        uniform, seed = np.random.default_rng([*plan.seed, number]).random(2)
        block_of = column_blocks.blocks_of(plan.units, blocks, plan.remnant, uniform)[
            self.place_of
        ]
        x = native.resample_blocks(
            self.x, self.given, self.wanted, block_of, plan.seed, number, spare
        )
        return x, int(seed * 2**31)

    def members(self, blocks: int, numbers: Sequence[int]) -> list[Any]:
        """Fit a classifier to each resample; they take rows in the data's own units."""
        out = list[Any]()
        x = None
        classifier = self.plan.classifier
        names = self.plan.names
        for number in numbers:
            x, seed = self.resample(blocks, number, x)
            if self.scale is not None:
                fit = sparse_logistic(x, self.labels, seed)
                slopes = fit.coef_ / self.scale.unit
                out.append(
                    LinearClassifier(slopes, fit.intercept_ - slopes @ self.scale.shift)
                )
                continue
            with estimators.blamed("classifier", classifier, len(x)):
                model = estimators.seeded(classifier, seed, override=True)
            out.append(estimators.fitted("classifier", model, x, self.labels, names))
        return out


class Ensemble:
    """Fitted members. Linear ones are stacked, to vote through one matrix product."""

    def __init__(self, members: Sequence[Any], classes: int) -> None:
        self.members = list(members)
        self.classes = classes
        self.slopes = self.levels = None
        if all(type(member) in _LINEAR for member in members):
            slopes = [np.atleast_2d(member.coef_) for member in members]
            self.slopes = np.concatenate(slopes)
            self.levels = np.concatenate(
                [np.broadcast_to(m.intercept_, len(slopes[0])) for m in members]
            )

    def votes(self, x: Floats) -> Ints:
        """Return, for each row, the number of members that pick each class."""
        step = _SCORES_AT_ONCE // (len(self.members) * self.classes) + 1
        out = np.empty((len(x), self.classes), np.int64)
        for first in range(0, len(x), step):
            picks = self._picks(x[first : first + step])
            entries = picks + self.classes * np.arange(len(picks))[:, None]
            counts = np.bincount(entries.ravel(), minlength=len(picks) * self.classes)
            out[first : first + step] = counts.reshape(len(picks), -1)
        return out

    def _picks(self, x: Floats) -> Ints:
        if self.slopes is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                scores = x @ self.slopes.T + self.levels
            if np.isnan(scores).any():
                raise ObstatError(
                    "the rows to classify are too large for a float; rescale them"
                )
            return winners(scores.reshape(len(x), len(self.members), -1))
        with estimators.blamed("classifier", self.members[0], len(x)):
            # Copies, since a member may transform its input in place.
            picks = np.array(
                [np.reshape(m.predict(x.copy()), len(x)) for m in self.members]
            )
        if not np.isin(picks, np.arange(self.classes)).all():
            kind = type(estimators.unwrapped(self.members[0])).__name__
            raise ObstatError(
                f"`classifier`, a {kind}, predicted values "
                "that are not classes; pass a classifier, not a regressor"
            )
        return picks.T.astype(np.int64)
