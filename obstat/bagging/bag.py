"""``obstat.bag``: block bagging from a formula."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.bagging import settings
from obstat.bagging.classifier import BlockBaggingClassifier
from obstat.bagging.reading import read_labelled
from obstat.bagging.result import BagResult, shown_rates
from obstat.errors import Notes
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import (
    Data,
    EvalEnv,
    NamesOrLabels,
    Priors,
    Seed,
    SklearnEstimator,
    Splitter,
)
from obstat.inference.spec import IntervalSpec

#: A class with fewer rows than this has an error rate that is little known.
FEW = 10


@explaining_keywords
@with_shared_docs
def bag(
    formula: str,
    data: Data,
    *,
    classifier: SklearnEstimator | None = None,
    blocks: int | str | Sequence[int] = "cv",
    n_resamples: int = 60,
    order: str | None = None,
    remnant: str = "random",
    priors: Priors | None = None,
    folds: int | str | Splitter | None = 5,
    cluster: NamesOrLabels | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
    eval_env: EvalEnv = 0,
    rng: Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> BagResult:
    """Classify rows of many columns, by bagging over resampled blocks of columns.

    Parameters
    ----------
    formula : str
        ``"label ~ ."``, or any right side. The columns of one term, such as a factor's
        dummies, stay in one block.
    data : DataFrame or dict of columns
        One row a case.
    classifier, blocks, n_resamples, order, remnant, priors
        As for `obstat.BlockBaggingClassifier`.
    folds : int, "loo", splitter or None
        Stratified K-fold or leave-one-out cross-validation, or a scikit-learn splitter.
        With a number of ``blocks``, None skips the estimate of the error.
    cluster : str, list of str or array, optional
        Rows that are alike, such as those of one patient. Folds keep them whole, as the
        groups of ``GroupKFold``, and the intervals allow for them.
    %(alpha)s
    %(alternative)s
    %(missing)s
    %(eval_env)s
    %(rng_shown)s
    n_jobs : int, optional
        The number of joblib workers; -1 is one a core.
    %(progress)s

    Returns
    -------
    BagResult
        Cross-validated error rates, with ``predict()`` and ``predict_proba()``.

    %(raises)s

    See Also
    --------
    BlockBaggingClassifier : The same, as a scikit-learn classifier.

    Notes
    -----
    Drawing rows separately for each block of columns keeps the correlations within a
    block and removes those between blocks. With few rows, that trades the noise of
    estimated correlations for some bias.

    References
    ----------
    .. [1] %(Walter2019)s
    .. [2] %(Breiman1996)s

    Examples
    --------
    >>> import obstat
    >>> data = obstat.datasets.correlated_classes(110, p=200)
    >>> fit = obstat.bag("label ~ .", data[:100], blocks=[5, 20], n_resamples=5, rng=0)
    >>> fit.cv_error.index.tolist()
    [1, 5, 20, 200]
    >>> fit.predict_proba(data[100:]).shape
    (10, 2)
    """
    notes = Notes()
    spec = IntervalSpec.checked(alpha, alternative, (0, 1))
    generator, seed = options.seeded(rng)
    rows = read_labelled(formula, data, cluster, missing, notes, eval_env)
    classes = rows.labels.categories
    sizes = np.bincount(rows.labels.codes)
    settings.check_classes(classes.tolist(), rows.name, len(rows.x))
    probabilities = settings.priors(priors, classes.tolist())
    keys = _keys(classes)
    scored = folds is not None
    fixed = len(settings.candidates(blocks, rows.features.owners)) == 1
    if fixed and isinstance(folds, numbers.Integral) and sizes.min() < folds:
        scored = False
        notes.add(
            f"The error was not estimated, as a class has "
            f"{options.plural(int(sizes.min()), 'row')} for {folds} folds."
        )
    estimator = BlockBaggingClassifier(
        classifier,
        blocks=blocks,
        n_resamples=n_resamples,
        order=order,
        remnant=remnant,
        priors=None
        if probabilities is None
        else dict(zip(keys.tolist(), probabilities, strict=True)),
        folds=folds,
        feature_groups=rows.features.owners,
        n_jobs=n_jobs,
        random_state=int(generator.integers(2**32)),
        progress=progress,
    )._fit(rows.x, keys[rows.labels.codes], scored, rows.features.names, rows.clusters)
    if scored:
        _review(
            estimator,
            sizes / sizes.sum() if probabilities is None else probabilities,
            sizes,
            notes,
        )
    notes.issue()
    names, rates = shown_rates(estimator)
    return BagResult(
        nobs=len(rows.x),
        method="block bagging",
        notes=tuple(notes.lines),
        seed=seed,
        _names=names,
        _spread=rates.spread,
        _confidence=rates,
        _spec=spec,
        _estimator=estimator,
        _features=rows.features,
        _classes=classes.rename(rows.name),
        _columns=estimator.classes_.searchsorted(keys),
    )


def _keys(classes: pd.Index) -> Any:
    """Return labels that scikit-learn takes: these if it can, or else their text."""
    values = classes.tolist()
    if {*map(type, values)} in ({int}, {bool}) and max(map(abs, values)) < 2**63:
        return np.array(values)
    texts = list(map(str, values))
    return np.array(texts if len({*texts}) == len(texts) else list(map(repr, values)))


def _review(
    estimator: BlockBaggingClassifier, shares: Any, sizes: Any, notes: Notes
) -> None:
    errors = estimator.cv_error_
    if len(errors) > 1:
        notes.add(
            "The blocks were chosen for their error, so that error and "
            "its gains are optimistic; new rows give a fair figure."
        )
    if sizes.min() < FEW:
        notes.add(
            f"The smallest class has {sizes.min()} rows, so the error rates say little "
            "about it."
        )
    if errors[estimator.n_blocks_] >= 1 - shares.max() - 1e-12:
        notes.warn(
            "The classifier does no better than always naming the commonest class, "
            f"whose error is {1 - shares.max():.3f}."
        )
