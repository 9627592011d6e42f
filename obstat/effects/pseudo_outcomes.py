"""Cross-fitted propensities and outcome models, and the pseudo-outcomes."""

from dataclasses import dataclass, replace

import numpy as np

from obstat.effects.learners.cross_fitting import CrossFitTask, Learner, cross_fit
from obstat.effects.learners.stack import blended
from obstat.effects.reading import TreatmentData
from obstat.effects.sampling import OTHER, TREATED, RatioOfSums
from obstat.errors import ObstatError
from obstat.execution.work import Work
from obstat.native import Floats, Ints


@dataclass(frozen=True, eq=False)
class PseudoOutcomes:
    """What compares one arm with the control, for each row.

    ``raw`` is the arm's propensity before clipping, and ``control`` is the control's
    after it. ``m0`` and ``m1`` are the predicted outcomes in both, if it
    ``is_adjusted``. ``factor`` multiplies the row's own outcome in ``pseudo``.
    """

    pseudo: Floats
    raw: Floats
    propensity: Floats
    control: Floats
    m0: Floats
    m1: Floats
    too_low: np.ndarray
    too_high: np.ndarray
    factor: Floats
    is_adjusted: bool

    @property
    def clipped(self) -> np.ndarray:
        """Which rows' propensities were clipped."""
        return self.too_low | self.too_high

    def take(self, entries: Ints) -> "PseudoOutcomes":
        """Return those of some entries."""
        arrays = {name: own for name, own in vars(self).items() if np.ndim(own)}
        return replace(self, **{name: own[entries] for name, own in arrays.items()})

    def mean(self, side: Ints, rows: Ints) -> RatioOfSums:
        """Return the mean pseudo-outcome of some rows."""
        ones = np.ones(len(rows))
        return RatioOfSums(
            rows, self.pseudo[rows], ones, side[rows], ones, self.factor[rows]
        )

    def average(self, kind: str, y: Floats, side: Ints) -> RatioOfSums:
        """Return the efficient score of "ate", "att", "atc" or "ato"."""
        if kind == "ate":
            return self.mean(side, np.arange(len(side)))
        rows = np.flatnonzero(side != OTHER)
        w = side[rows] == TREATED
        y = y[rows]
        m0 = self.m0[rows]
        m1 = self.m1[rows]
        p = self.propensity[rows]
        q = self.control[rows]
        if kind == "att":
            factor = np.where(w, 1, -p / q)
            top = factor * (y - m0)
            bottom = 1.0 * w
        elif kind == "atc":
            factor = np.where(w, q / p, -1)
            top = factor * (y - m1)
            bottom = 1.0 * ~w
        else:
            factor = w - (share := p / (p + q))
            top = factor * (y - m0 - share * (m1 - m0))
            bottom = factor**2
        return RatioOfSums(rows, top, bottom, side[rows], np.abs(factor), factor)


def scores(
    study: TreatmentData,
    propensity: Learner | None,
    outcome: Learner | None,
    floors: Floats,
    work: Work,
) -> list[PseudoOutcomes]:
    """Return those of each treated arm; ``floors`` are the arms' least propensities.

    What is not known is cross-fitted. With no ``outcome``, nothing is adjusted for.
    """
    y = study.y
    codes = study.arms.codes
    arms = range(len(study.arms.labels))
    raw = used = study.known
    if raw is None:
        assert propensity is not None
        raw = _propensities(study, propensity, work)
        used = np.maximum(raw, floors)
        if len(arms) == 2:
            used[:, 1] = np.clip(raw[:, 1], floors[1], 1 - floors[0])
            used[:, 0] = 1 - used[:, 1]
        if (certain := (used <= 0).any(axis=1)).any():
            raise ObstatError(
                "the estimated propensity is 0 or 1 in "
                f"{study.sampling.size(certain):,} of {study.nobs:,} rows, and `clip` "
                "is off; pass clip=0.01, or drop the rows that could only have been in "
                "one arm"
            )
    assert used is not None
    m = (
        np.zeros((len(arms), len(y)))
        if outcome is None
        else _outcomes(study, outcome, work)
    )
    out = []
    clipped = (raw < floors) & (study.known is None)
    with np.errstate(over="ignore", invalid="ignore"):
        chance = used[np.arange(len(y)), codes]
        weighted = (y - m[codes, np.arange(len(y))]) / chance
        for k in arms[1:]:
            sign = 1.0 * (codes == k) - (codes == 0)
            pseudo = m[k] - m[0] + weighted * sign
            if not np.abs(pseudo).max() < 1e300:
                raise ObstatError(
                    f"`{study.y_name}` over the propensity is too large for a float; "
                    "rescale it, or drop the rows whose propensity is nearest 0 or 1"
                )
            fitted = raw[:, k], used[:, k], used[:, 0], m[0], m[k]
            marks = clipped[:, k], clipped[:, 0]
            out.append(
                PseudoOutcomes(
                    pseudo, *fitted, *marks, sign / chance, outcome is not None
                )
            )
    return out


def propensity_fits(learner: Learner, arms: int) -> int:
    """Return the models in each fold: the default learners take one arm at a time."""
    return arms if learner.model is None and arms > 2 else 1


def _propensities(study: TreatmentData, learner: Learner, work: Work) -> Floats:
    """Return each row's probability of each arm, out of fold."""
    codes = study.arms.codes
    every = np.ones(len(study.y), bool)
    count = propensity_fits(learner, len(study.arms.labels))
    sampling = study.sampling
    targets = [codes] if count == 1 else [codes == k for k in range(count)]
    jobs = [CrossFitTask(learner, y.astype(float), every, sampling) for y in targets]
    found = [values for values, _ in cross_fit(jobs, study.x, study.fold, work)]
    if learner.model is None:
        weights = sampling.totals_of(len(codes))
        pairs = zip(found, jobs, strict=True)
        found = [
            blended(f, None, job.y, every, study.fold, weights) for f, job in pairs
        ]
    table = np.column_stack(found)
    if count > 1:
        return np.asarray(table / table.sum(axis=1, keepdims=True))
    return np.column_stack([1 - table.sum(axis=1), table])


def _outcomes(study: TreatmentData, learner: Learner, work: Work) -> Floats:
    """Return each arm's prediction for every row, out of fold."""
    y = study.y
    codes = study.arms.codes
    sampling = study.sampling
    sizes = np.bincount(codes, sampling.counts)
    jobs = [CrossFitTask(learner, y, codes == k, sampling) for k in range(len(sizes))]
    fits = [values for values, _ in cross_fit(jobs, study.x, study.fold, work)]
    # An arm may borrow the control's shape, and the control that of the largest arm.
    others = [fits[1 + np.argmax(sizes[1:])], *[fits[0]] * (len(sizes) - 1)]
    weights = sampling.totals_of(len(y))
    out = np.array(
        [
            blended(own, other, y, job.used, study.fold, weights)
            for own, other, job in zip(fits, others, jobs, strict=True)
        ]
    )
    return np.clip(out, 0, 1) if learner.binary and learner.model is None else out
