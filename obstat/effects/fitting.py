"""From a study and its learners to the result of ``obstat.cate``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.effects import events, review
from obstat.effects.learners.cross_fitting import FittedLearner, Learner
from obstat.effects.learners.effect_model import INNER_FOLDS, EffectModel
from obstat.effects.projection import Projection
from obstat.effects.pseudo_outcomes import PseudoOutcomes, propensity_fits, scores
from obstat.effects.reading import TreatmentData
from obstat.effects.results.arms import ArmEffects
from obstat.effects.results.average import average_fields
from obstat.effects.results.cate import CateResult
from obstat.effects.sampling import welch_interval
from obstat.errors import Notes
from obstat.execution.threads import run_in_thread
from obstat.execution.work import Work
from obstat.native import Floats, Ints


@dataclass(frozen=True)
class Learners:
    """None stands for known propensities, no adjustment, and least squares."""

    propensity: Learner | None
    outcome: Learner | None
    effect: Learner | None
    shrink: bool


@dataclass(frozen=True, eq=False)
class _Arm:
    study: TreatmentData
    scores: PseudoOutcomes
    projection: Projection
    modelling: EffectModel
    model: FittedLearner


def fitted(
    study: TreatmentData,
    wanted: range,
    learners: Learners,
    floors: Floats,
    kept: Ints,
    fields: dict[str, Any],
    work: Work,
    notes: Notes,
) -> CateResult | ArmEffects:
    """Compare the ``wanted`` arms with the control; each result gets the ``fields``."""
    chooser = learners.propensity
    outcome = learners.outcome
    effect = learners.effect

    def fit() -> list[_Arm]:
        found = scores(study, chooser, outcome, floors, work)
        out = []
        for k in wanted:
            own = replace(study, arm=k)
            pseudo = found[k - 1].pseudo
            sampling = study.sampling
            line = Projection.fit(study.v, pseudo, kept, sampling)
            modelling = EffectModel(
                effect, study.v, pseudo, own.side, study.fold, sampling, learners.shrink
            )
            model = line if effect is None else modelling.fit(slice(None), work)
            out.append(_Arm(own, found[k - 1], line, modelling, model))
        return out

    count = len(study.arms.labels)
    stacked = effect is not None and effect.model is None
    each = count * bool(outcome) + (propensity_fits(chooser, count) if chooser else 0)
    # The user's models stay on the user's thread.
    ours = all(
        part is None or part.model is None for part in (chooser, outcome, effect)
    )
    with work.counting(
        study.n_folds * each + INNER_FOLDS * stacked * len(wanted), " fits"
    ):
        arms = run_in_thread(fit, study.x.size * ours)
    fields = fields | {"_floors": floors, "_on_design": tuple(notes.lines)}
    parts = {arm.study.treatment_name: Notes() for arm in arms}
    results = [
        _result(*pair, fields) for pair in zip(arms, parts.values(), strict=True)
    ]
    notes.gather(parts)
    if len(results) == 1:
        return results[0]
    return ArmEffects(
        method=fields["method"],
        notes=tuple(notes.lines),
        control=study.arms.labels[0],
        seed=fields["seed"],
        _spec=fields["_spec"],
        _arms=dict(zip(study.arms.labels[1:], results, strict=True)),
        **average_fields("ate", [(arm.study, arm.scores) for arm in arms], Notes()),
    )


def _result(arm: _Arm, notes: Notes, fields: dict[str, Any]) -> CateResult:
    study = arm.study
    kept = arm.projection.kept
    review.review_average("ate", study, arm.scores, fields["_floors"], notes)
    inherited = (*fields["_on_design"], *notes.lines)
    review.review_projection(study, arm.projection, notes)
    review.review_model(arm.model, arm.modelling.shrink, notes)
    spread, df = arm.projection.coefficients()
    average = average_fields("ate", [(study, arm.scores)], notes)["_confidence"]
    plain = welch_interval(spread, np.minimum(df, events.unrefined(average).df))
    confidence = events.of_projection(plain, study, arm.scores, arm.projection)
    names = ("Intercept", *(study.v_names[j] for j in kept))
    if len(kept):  # or else it is the average
        events.review(confidence, names, False, notes)
    return CateResult(
        **fields,
        notes=(*fields["_on_design"], *notes.lines),
        _names=names,
        _spread=confidence.spread,
        _confidence=confidence,
        _cov_type=study.sampling.cov_type,
        _study=study,
        _scores=arm.scores,
        _modelling=arm.modelling,
        _model=arm.model,
        _inherited=inherited,
    )
