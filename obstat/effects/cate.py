"""``obstat.cate``: how the effect of a treatment varies with covariates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from obstat.effects import fitting, review
from obstat.effects.learners.cross_fitting import Learner
from obstat.effects.projection import free_columns
from obstat.effects.reading import TreatmentData, read
from obstat.effects.results.arms import ArmEffects
from obstat.effects.results.cate import CateResult
from obstat.errors import Notes, ObstatError
from obstat.execution.threads import run_in_thread
from obstat.frames.arguments import estimators, options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import (
    Data,
    EvalEnv,
    NameOrValues,
    NamesOrLabels,
    Seed,
    SklearnEstimator,
    Splitter,
)
from obstat.inference.spec import IntervalSpec
from obstat.native import Floats

METHODS = ("ramo", "modified")

Known = float | NameOrValues


@explaining_keywords
@with_shared_docs
def cate(
    formula: str,
    data: Data,
    *,
    propensity: Known | Mapping[Hashable, Known] | SklearnEstimator | None = None,
    method: str = "ramo",
    outcome_model: SklearnEstimator | None = None,
    effect_model: SklearnEstimator | str | None = None,
    folds: int | NameOrValues | Splitter = 5,
    modifiers: str | Sequence[str] | None = None,
    treated: Hashable | None = None,
    control: Hashable | None = None,
    cluster: NamesOrLabels | None = None,
    weights: NameOrValues | None = None,
    counts: NameOrValues | None = None,
    shrink: bool = False,
    clip: str | float | tuple[float, float] = "auto",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
    eval_env: EvalEnv = 0,
    rng: Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> CateResult | ArmEffects:
    """Estimate a treatment's average effect, and how it varies with covariates.

    The rows or their clusters must be independent, and the covariates must hold every
    common cause of treatment and outcome, and nothing that the treatment affects.

    Parameters
    ----------
    formula : str
        ``"y ~ treated + age + income"``: the outcome, the treatment, the covariates.
        Fixed effects, as in ``| school``, are adjusted for but modify no effect.
    data : DataFrame or dict of columns
        One row a unit, or with ``counts`` one for each kind of unit.
    propensity : float, str, array, Series or classifier, optional
        The known probability of treatment, as a number, a column or one value a row; or
        a scikit-learn classifier to estimate it. By default a stack estimates it.
        For several arms, a dict gives each its own number or column.
    method : {"ramo", "modified"}
        The modified outcome with regression adjustment, or the plain one.
    outcome_model : estimator, optional
        A scikit-learn regressor, fitted to each arm; for an outcome of zeros and ones
        a classifier will do too. By default a stack of linear models and trees.
    effect_model : estimator or "linear", optional
        A scikit-learn regressor of the pseudo-outcomes; by default a stack. With
        "linear" or ``LinearRegression()``, predictions have intervals.
    folds : int, str, array or splitter
        The number of folds for cross-fitting, each with its share of every arm. Or each
        row's fold, or a scikit-learn splitter; ``GroupKFold`` takes its groups from
        ``cluster``.
    modifiers : str or list of str, optional
        What the effect may depend on, as a formula's right side or a list of columns;
        by default every covariate. They are adjusted for as well.
    treated : optional
        The value of the treatment that counts as treated. Of several arms, it picks
        one.
    control : optional
        The value that the others are compared with. By default it is 0, a label such as
        "control" or "placebo", or else the first.
    cluster : str, list of str or array, optional
        Rows that may depend on each other, such as those of one village. Folds keep
        them whole, and every error and test allows for them. ``"firm + year"`` clusters
        two ways, and ``"firm:year"`` by each combination.
    weights : str or array, optional
        Each row's sampling weight, for the models and for every average.
    %(counts)s
    shrink : bool
        Let the default effect model shrink the mean of its predictions toward zero, as
        far as that is uncertain. Otherwise that mean is the average effect.
    clip : "auto", float or pair
        Estimated propensities are held within [clip, 1 - clip], or within the pair; 0
        turns that off. "auto" is 0.01, or a tenth of the smaller arm's share if less.
    %(alpha)s
    %(alternative)s
    %(missing)s
    %(eval_env)s
    rng : optional
        Anything that `numpy.random.default_rng` accepts. It draws the folds, and seeds
        each model that has no ``random_state``. By default the summary shows a new
        seed.
    n_jobs : int, optional
        The number of joblib workers among which the fits are shared.
    %(progress)s

    Returns
    -------
    CateResult or ArmEffects
        The best linear projection of the effect, with ``ate``, ``att``, ``atc``,
        ``ato``, ``predict()``, ``groups()`` and ``calibration()``. For several arms,
        each one's average effect, with such a result for each in ``arms``.

    %(raises)s

    See Also
    --------
    rdd : The effect of a treatment that a cutoff assigns.

    Notes
    -----
    Each row gets a pseudo-outcome whose mean, given the covariates, is the effect. That
    of "ramo" is the score of augmented inverse probability weighting, so it is right if
    either the propensity or the outcome model is. The models that make a row's
    pseudo-outcome are fitted without that row's fold.

    References
    ----------
    .. [1] %(Walter2019)s
    .. [2] Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression
       coefficients when some regressors are not always observed. Journal of the
       American Statistical Association 89.
    .. [3] Chernozhukov, V. and others (2018). Double/debiased machine learning for
       treatment and structural parameters. The Econometrics Journal 21.
    .. [4] Li, F., Morgan, K. L. and Zaslavsky, A. M. (2018). Balancing covariates via
       propensity score weighting. Journal of the American Statistical Association 113.

    Examples
    --------
    >>> import obstat
    >>> data = obstat.datasets.treatment_effects(4, 400, p=4)
    >>> fit = obstat.cate("y ~ treated + .", data, modifiers="x3", rng=0)
    >>> round(fit.params["x3"])
    30
    """
    notes = Notes()
    work = options.work(n_jobs, progress)
    spec = IntervalSpec.checked(alpha, alternative)
    options.choice("method", method, METHODS)
    options.refuse_unless(method, "ramo", outcome_model=outcome_model)
    generator, seed = options.seeded(rng)
    seeds = generator.integers(2**31, size=4).tolist()
    classifier = None
    if hasattr(propensity, "fit") or isinstance(propensity, type):
        wanted = "a number, a column or a classifier"
        classifier = estimators.checked(
            "propensity", propensity, wanted, "predict_proba"
        )
        propensity = None
    if propensity is not None and not (isinstance(clip, str) and clip == "auto"):
        raise ObstatError(
            f"`clip`={options.show(clip)} applies to estimated propensities, and these "
            "are known; drop it"
        )
    effect = _effect_learner(effect_model, seeds[0])
    if options.flag("shrink", shrink) and effect_model is not None:
        raise ObstatError(
            "`shrink` applies to the default `effect_model` only; drop one"
        )
    given = {
        "propensity": propensity,
        "folds": folds,
        "modifiers": modifiers,
        "treated": treated,
        "control": control,
        "cluster": cluster,
        "weights": weights,
        "counts": counts,
        "missing": missing,
        "eval_env": eval_env,
    }
    study = read(formula, data, given, seeds[1], notes)
    if effect is not None:
        effect = replace(effect, names=study.v_names)
    chooser = (
        None
        if propensity is not None
        else Learner("propensity", classifier, True, seeds[2], study.x_names)
    )
    outcome = (
        None
        if method == "modified"
        else _outcome_learner(outcome_model, study, seeds[3])
    )
    floors = _floors(clip, study)
    kept = run_in_thread(lambda: _projected(study, effect is None, notes), study.v.size)
    review.review_design(study, [chooser, outcome, effect], notes)
    shared = {
        "nobs": study.nobs,
        "method": method,
        "seed": seed,
        "_spec": spec,
        "_learners": (
            chooser.name if chooser else "known",
            outcome.name if outcome else "none",
        ),
        "_tie_seed": seeds[0],
        "_work": (n_jobs, progress),
    }
    if chooser and not outcome:
        notes.warn(
            "The plain modified outcome is right only if the propensity model is, and "
            "its errors treat the estimated propensities as known. Prefer "
            "method='ramo'."
        )
    arms = range(1, len(study.arms.labels))
    if treated is not None and len(arms) > 1:
        place = study.arms.labels.index(treated)
        arms = range(place, place + 1)
    models = fitting.Learners(chooser, outcome, effect, shrink)
    result = fitting.fitted(study, arms, models, floors, kept, shared, work, notes)
    notes.issue()
    return result


def _effect_learner(model: Any, seed: int) -> Learner | None:
    """Return None for least squares."""
    from sklearn.linear_model import LinearRegression

    if isinstance(model, str):
        options.choice("effect_model", model, ("linear",), "a scikit-learn regressor")
        return None
    if type(model) is LinearRegression and model.fit_intercept and not model.positive:
        return None
    return Learner(
        "effect_model", _regressor("effect_model", model, False), False, seed
    )


def _outcome_learner(model: Any, study: TreatmentData, seed: int) -> Learner:
    model = _regressor("outcome_model", model, study.binary)
    return Learner("outcome_model", model, study.binary, seed, study.x_names)


def _regressor(option: str, model: Any, binary: bool) -> Any:
    from sklearn.base import BaseEstimator, is_classifier

    if model is None:
        return None
    wanted = "a scikit-learn regressor"
    if not (isinstance(model, BaseEstimator) and is_classifier(model)):
        return estimators.checked(option, model, wanted)
    if not binary:
        remedy = "a classifier can only model an outcome of zeros and ones"
        raise options.refuse(option, wanted, model, remedy)
    return estimators.checked(option, model, f"{wanted} or classifier", "predict_proba")


def _floors(clip: Any, study: TreatmentData) -> Floats:
    """Return the least propensity of each arm."""
    if isinstance(clip, str) and clip == "auto":
        totals = study.sampling.totals_of(len(study.y))
        return np.minimum(0.01, np.bincount(study.arms.codes, totals) / study.nobs / 10)
    clip = 0 if clip is None else clip
    pair = (clip, 1 - clip) if options.is_number(clip) else clip
    is_pair = isinstance(pair, tuple | list) and len(pair) == 2
    if is_pair and all(map(options.is_number, pair)) and 0 <= pair[0] < pair[1] <= 1:
        return np.array([1 - pair[1], *[pair[0]] * (len(study.arms.labels) - 1)], float)
    wanted = "'auto', a number in [0, 0.5) or a rising pair within [0, 1]"
    raise options.refuse("clip", wanted, clip)


def _projected(study: TreatmentData, needed: bool, notes: Notes) -> Any:
    """Return the columns on which the effect can be projected."""
    rows = study.nobs
    kept = free_columns(study.v)
    if len(kept) + 3 > rows:
        text = (
            f"{options.plural(rows, 'row')} cannot determine a slope for each of "
            f"{options.plural(study.v.shape[1], 'column')}"
        )
        if needed:
            raise ObstatError(f"{text}; pass fewer `modifiers`, or drop `effect_model`")
        notes.warn(f"{text}, so the projection is the average alone; pass `modifiers`.")
        return kept[:0]
    dropped = np.delete(np.array(study.v_names, object), kept).tolist()
    if dropped:
        notes.add(
            f"The projection leaves out {options.listing(dropped)}: constant, or a "
            "linear combination of earlier columns."
        )
    return kept
