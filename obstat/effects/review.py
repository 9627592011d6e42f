"""The overlap of the arms, and reasons to distrust the estimates."""

import numpy as np
import pandas as pd

from obstat.effects import cells
from obstat.effects.learners.cross_fitting import MOST_COPIES, FittedLearner, Learner
from obstat.effects.learners.stack import EffectStack
from obstat.effects.projection import Projection
from obstat.effects.pseudo_outcomes import PseudoOutcomes
from obstat.effects.reading import TreatmentData
from obstat.effects.sampling import OTHER, TREATED, UNTREATED
from obstat.errors import Notes
from obstat.frames.arguments.options import listing, plural
from obstat.frames.arguments.sample_weight import takes_weights
from obstat.native import Floats

#: An arm with fewer rows, or fewer effective rows, gives an unreliable error.
FEW = 20
#: Clipping more than this share of the propensities earns a warning.
MANY_CLIPPED = 0.02
FEW_CLUSTERS = 5
# Weighting that leaves under this share of an arm's rows shows poor overlap too.
_LEAST_LEFT = 0.25


def overlap(study: TreatmentData, scores: PseudoOutcomes) -> pd.DataFrame:
    """Describe each arm's propensities, and what weighting leaves of its rows."""
    rows = {}
    sampling = study.sampling
    weights = sampling.weights_of(len(study.y))
    counts = sampling.counts_of(len(study.y))
    for name, arm, probability in [
        ("untreated", study.side == UNTREATED, scores.control),
        ("treated", study.treated, scores.propensity),
    ]:
        raw = scores.raw[arm]
        rows[name] = {
            "rows": sampling.size(arm),
            "effective_rows": _worth(weights[arm] / probability[arm], counts[arm]),
            "min": raw.min(),
            "median": cells.quantiles(raw, counts[arm], np.array([0.5])).item(),
            "max": raw.max(),
            "clipped": sampling.size(scores.clipped & arm),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _worth(weights: Floats, counts: Floats) -> float:
    weights = weights / weights.max()
    return float((counts @ weights) ** 2 / (counts * weights @ weights))


def is_poor(study: TreatmentData, scores: PseudoOutcomes) -> bool:
    """Tell whether the arms overlap so little that other averages are far surer."""
    arms = (study.side == UNTREATED, scores.control), (study.treated, scores.propensity)
    counts = study.sampling.counts_of(len(study.y))
    return study.sampling.size(scores.clipped) > MANY_CLIPPED * study.nobs or any(
        _worth(1 / probability[arm], counts[arm]) < _LEAST_LEFT * counts[arm].sum()
        for arm, probability in arms
    )


def review_average(
    kind: str,
    study: TreatmentData,
    scores: PseudoOutcomes,
    floors: Floats,
    notes: Notes,
) -> None:
    """Report the clipping and the thin arms that bear on one kind of average."""
    side = study.side
    sampling = study.sampling
    rows = study.nobs
    size = np.where(study.treated, 1 / scores.propensity, 1 / scores.control)
    if kind != "ate":
        size[side != OTHER] = scores.average(kind, study.y, side).size
    if kind == "ate":
        clipped = sampling.size(scores.clipped)
        among = f"{rows:,} estimated propensities"
    else:
        # Only a row that has no like in the other arm needs extrapolation.
        own = side == (TREATED if kind == "att" else UNTREATED)
        marks = scores.too_high if kind == "att" else scores.too_low
        clipped = sampling.size(marks & own) * (kind != "ato")
        rows = sampling.size(own)
        whose = "treated" if kind == "att" else "untreated"
        among = f"the {rows:,} {whose} rows' propensities"
    low = floors[study.arm]
    high = 1 - floors[0]
    text = f"{clipped:,} of {among} were clipped to [{low:.4g}, {high:.4g}]"
    if clipped > MANY_CLIPPED * rows:
        others = "`att`, `atc` or `ato`" if kind == "ate" else "`ato`"
        notes.warn(
            f"{text}. The arms overlap poorly: the effect on such rows is "
            f"extrapolated, and the intervals do not allow for that. Use {others}, or "
            "drop the rows that could only have been in one arm, and any covariate "
            "that the treatment determines."
        )
    elif clipped:
        notes.add(f"{text}; `clip` sets the range.")
    words = study.arms.words
    for name, arm in (words[0], side == UNTREATED), (words[study.arm], study.treated):
        count = sampling.size(arm)
        weights = size * sampling.weights_of(len(side))
        worth = _worth(weights[arm], sampling.counts_of(len(side))[arm])
        if worth < FEW - 1e-6:
            left = f", worth {worth:.0f} after weighting" * (worth < count - 1)
            notes.warn(
                f"The {name} arm has {plural(count, 'row')}{left}. The intervals may "
                "cover too rarely."
            )
        elif sampling.clusters and sampling.count(arm) < FEW_CLUSTERS:
            notes.warn(
                f"The {name} arm lies in only {sampling.count(arm)} clusters. The "
                "intervals may cover too rarely."
            )


def review_design(
    study: TreatmentData, learners: list[Learner | None], notes: Notes
) -> None:
    """Report known propensities that the data contradicts, and unused weights."""
    sampling = study.sampling
    for k, name in enumerate(
        study.arms.words[1:] if study.known is not None else (), 1
    ):
        assert study.known is not None
        p = study.known[:, k]
        weights = sampling.weights_of(len(study.y))
        counts = sampling.counts_of(len(study.y))
        expected = counts * weights @ p
        seen = counts * weights @ (study.arms.codes == k)
        spreads = weights * np.sqrt(p * (1 - p))
        # The count varies most if whole clusters are treated together.
        sums = (np.bincount(labels, counts * spreads) for labels in sampling.clusters)
        totals = [np.sqrt(counts) * spreads, *sums]
        if abs(seen - expected) > 1 + 4.5 * max(np.linalg.norm(t) for t in totals):
            notes.warn(
                f"`propensity` expects {expected:,.0f} {name} rows, and there are "
                f"{seen:,.0f}. It must be the probability of being treated, among the "
                "rows used."
            )
    for learner in learners if sampling.weights is not None else ():
        if learner and learner.model is not None and not takes_weights(learner.model):
            notes.warn(
                f"`{learner.option}`, a {learner.name}, takes no weights and is fitted "
                "without them. That is sound only if they follow from the covariates."
            )
    is_thinned = sampling.counts is not None and study.nobs > MOST_COPIES
    for learner in learners if is_thinned else ():
        if learner and learner.needs_copies:
            notes.add(
                f"`{learner.option}`, a {learner.name}, does not take a weight as so "
                f"many rows. It gets up to about {MOST_COPIES:,} copies of the cells, "
                "weighted to stand for all."
            )
    if len(sampling.clusters) > 1:
        notes.add(
            "The errors allow for both kinds of cluster; the folds keep the first "
            "whole."
        )


def review_projection(
    study: TreatmentData, projection: Projection, notes: Notes
) -> None:
    """Name the columns whose slopes the data says little about."""
    if projection.lone and study.sampling.clusters:
        notes.warn(
            f"The projection has {plural(projection.lone, 'cluster')} that alone "
            "determine a coefficient, so its error is too small. Leave the clusters' "
            "own dummies out of the formula."
        )
    elif projection.lone:
        notes.warn(
            f"The projection has {plural(projection.lone, 'row')} that alone determine "
            "a coefficient; their variance is taken to be the others' mean."
        )
    kept = projection.kept
    side = study.side
    thin = []
    for place, column in zip(kept, study.v.T[kept], strict=True):
        ones = column == 1
        if (ones | (column == 0)).all():
            sizes = np.bincount(2 * side + ones, study.sampling.counts, 4)[:4]
            thin += [study.v_names[place]] if sizes.min() < 2 else []
    if thin:
        notes.warn(
            f"For {listing(thin)}, an arm has fewer than 2 rows on one side, so the "
            "slope rests on the outcome model and its error is too small. Pool such "
            "levels, or leave them out of `modifiers`."
        )


def review_model(model: FittedLearner, shrink: bool, notes: Notes) -> None:
    """Say if the default model predicts one effect for all."""
    if isinstance(model, EffectStack) and not model.share:
        notes.add(
            "The effect model found no variation that stands out from the noise, so "
            f"predict() gives {model.level:z.4g} for every row: the average"
            + (", shrunk toward zero as far as it is uncertain." if shrink else ".")
        )
