"""The result of method="auto" from one fit, and the advice where there is none."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from obstat.batching.methods.estimators import Fit
from obstat.batching.plan import BatchPlan
from obstat.batching.regression import design, review
from obstat.batching.regression.full_fit import (
    FirstOrderEstimates,
    FullFit,
    has_stationary_design,
)
from obstat.batching.result import AutoResult
from obstat.batching.review import review_fit
from obstat.errors import Notes
from obstat.frames.sample import Sample
from obstat.functionals.base import Undefined
from obstat.functionals.evaluation import Evaluation
from obstat.functionals.partitioned.least_squares import PooledLeastSquares
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.functionals.regression.linearisation import Linearisable
from obstat.inference import persistence
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.spec import IntervalSpec

_ANY_DESIGN = "least squares, quantile regression or `family`, which take any design"


def result(
    evaluation: Evaluation,
    data: Sample,
    always: bool,
    plan: BatchPlan,
    seed: int,
    spec: IntervalSpec,
    fields: dict[str, Any],
    notes: Notes,
) -> AutoResult | None:
    """Return the result, unless batches can be refitted or there is no such form."""
    statistic, whole, rows = evaluation.statistic, evaluation.whole, len(data)
    try:
        full = FullFit.of(evaluation, data, always)
    except Undefined as problem:
        raise problem.on_all_rows(fields["_label"]) from None
    if full is None:
        return None
    windows = plan.windows(rows, True)
    interval = full.interval(windows.size, seed)
    spread = interval.spread
    full.explain(windows.size, interval, notes)
    statistic.review(evaluation.sample, rows, notes)
    review_fit(
        Fit(whole.value, spread.errors * rows**0.5, spread.correlation),
        whole,
        data,
        notes,
    )
    if isinstance(statistic, Linearisable):
        review.review_leverage(full.fits, whole.names, notes)
        for equation, name in zip(
            interval.pivot.fits.equations, data.y_names, strict=False
        ):
            if equation:
                review.review_residuals(equation, name, notes)
    shape, independent = _influence(full)
    with np.errstate(all="ignore"):
        ess = rows * np.square(independent / spread.errors)
    spec = spec.fitted(whole.names, whole.value, statistic.bounds, notes)
    return AutoResult(
        **fields,
        method="auto",
        notes=tuple(notes.lines),
        beta=windows.size / rows,
        _spread=spread,
        _confidence=interval,
        _spec=spec,
        _settings=(),
        _batches=FirstOrderEstimates(windows, replace(whole, state=None), full.fits),
        _shape=shape,
        _ess=ess,
        _at_least=False,
    )


def _influence(full: FullFit) -> tuple[PersistenceAndSkewness, np.ndarray]:
    """Return the shape of each influence series, and its error on independent rows."""
    blocks, errors = [], []
    for fit in full.fits:
        units, size = np.abs(fit.bread).max(axis=1), np.abs(fit.residuals).max() or 1
        mix, scores = fit.bread / units[:, None], fit.design * (fit.residuals / size)
        blocks.append(mix @ review.block_means(scores)[0])
        errors.append(
            np.sqrt(np.abs((mix @ (scores @ scores.T) * mix).sum(axis=1)))
            * units
            * size
        )
    means = np.vstack(blocks)
    return PersistenceAndSkewness.of(
        means - means.mean(axis=1, keepdims=True)
    ), np.concatenate(errors)


def remedy(evaluation: Evaluation, method: str) -> str:
    """Return what to add to the error for a regression that some batch cannot fit."""
    statistic = evaluation.statistic
    if evaluation.sample.x is None:
        return ""
    if (
        isinstance(statistic, Linearisable)
        and statistic.inverse_link()
        and not _has_weights(evaluation)
    ):
        options = (
            "no `offset` or `batches`"
            if method == "auto"
            else "the default, method='auto'"
        )
        return f". With {options}, ci() takes any design"
    return f". Or drop `statistic` for {_ANY_DESIGN}"


def _has_weights(evaluation: Evaluation) -> bool:
    return bool({"freq_weights", "var_weights"} & {*evaluation.sample.extras})


def review_refits(
    evaluation: Evaluation, checked: bool, warned: bool, notes: Notes
) -> None:
    """Warn where a regression that was refitted on batches needed more.

    Its design may have been ``checked`` already, and its series ``warned`` of.
    """
    statistic, sample = evaluation.statistic, evaluation.sample
    stationary, advice = True, f"Use {_ANY_DESIGN}, with no `offset` or `batches`."
    if isinstance(statistic, PooledLeastSquares):
        stationary = design.are_alike(*statistic.design_parts(design.PARTS))
        advice = "In memory, ci() takes any design, so average the rows by day first."
    elif sample.x is not None and statistic.takes_regressors and not checked:
        with contextlib.suppress(Undefined):  # a function may take any matrix
            stationary = has_stationary_design(sample)
    if not stationary:
        notes.warn(
            f"The regressors change along the series, and the {statistic.label} is "
            "refitted on batches that do not resemble the whole, so the intervals may "
            f"be several times too wide. {advice}"
        )
    if isinstance(statistic, LeastSquares) and not warned:
        for values, name in zip(
            statistic.residuals(sample, evaluation.whole), sample.y_names, strict=True
        ):
            if persistence.wanders(
                *review.block_means(values / (np.abs(values).max() or 1)), 1
            ):
                notes.warn(review.WANDERS.format(name))
