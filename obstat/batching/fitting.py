"""From a sample and checked options to the result of ``obstat.ci``."""

import contextlib
import math
from typing import Any

import numpy as np

from obstat.batching import undefined
from obstat.batching.auto.pilot import PilotEstimates
from obstat.batching.auto.woodruff import WoodruffInterval
from obstat.batching.methods.base import Method, MethodOutput
from obstat.batching.methods.overlapping import Overlapping
from obstat.batching.plan import BatchPlan
from obstat.batching.regression import one_fit
from obstat.batching.regression.prediction import ResponseScale
from obstat.batching.result import AutoResult, BatchResult
from obstat.batching.review import review_fit, review_means
from obstat.errors import Notes
from obstat.execution.work import Work
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Undefined, Windows
from obstat.functionals.evaluation import Evaluation
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.functionals.regression.linearisation import Linearisable
from obstat.functionals.several import Several
from obstat.functionals.statistics.weighted import Weighted, WeightedMean
from obstat.inference import proportions
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.proportions import ProportionInterval
from obstat.inference.spec import IntervalSpec


def fitted(
    method: str,
    runner: Method,
    spec: IntervalSpec,
    work: Work,
    notes: Notes,
    functional: Functional,
    data: Sample,
    plan: BatchPlan,
) -> BatchResult:
    """Choose the batches, estimate on them, and review the outcome."""
    rows, label = len(data), functional.label
    functional._review_input(data, notes)
    try:
        statistic, sample = functional.prepare(data)
        label = statistic.label
        if isinstance(functional, Weighted) and not label.startswith("weighted"):
            label = f"weighted {label}"
        windows = plan.windows(rows, statistic.slides(sample))
        evaluation = Evaluation(statistic, sample, work)
    except Undefined as problem:
        raise problem.on_all_rows(label) from problem.__cause__
    family = (
        "gaussian" if statistic.calls_out else getattr(statistic, "family", "gaussian")
    )
    fields: dict[str, Any] = {
        "nobs": rows,
        "family": family if isinstance(statistic, Linearisable) else "gaussian",
        "_names": evaluation.whole.names,
        "_label": label,
        "_locates": statistic.locates,
        "_sample": (
            data if isinstance(statistic, Linearisable | WeightedMean) else sample
        ).kept(),
        "_predictor": ResponseScale.of(functional, statistic, data, sample),
    }

    def from_one_fit(always: bool) -> BatchResult | None:
        if method != "auto" or plan.behind or plan.offset or plan.count:
            return None
        assert isinstance(runner, Overlapping)
        return one_fit.result(
            evaluation, data, always, plan, runner.seed, spec, fields, notes
        )

    if result := from_one_fit(fields["family"] != "gaussian"):
        return result

    def run(plan: BatchPlan, windows: Windows, notes: Notes) -> MethodOutput:
        total = len(windows.starts) * runner.passes(evaluation, windows)
        with work.counting(total, " batches"):
            return runner.run(evaluation, windows, plan, spec, notes)

    def attempt(other: BatchPlan) -> MethodOutput:
        return run(other, other.windows(rows, statistic.slides(sample)), Notes())

    pilot, outcome = None, None
    if method == "auto":
        # If a batch fails here it fails below too, with a remedy.
        with contextlib.suppress(Undefined):
            pilot = PilotEstimates.of(evaluation, windows.size / rows)
    smaller = pilot.smaller(plan) if pilot and plan.is_free else None
    if smaller:
        with contextlib.suppress(Undefined):
            shorter = smaller.windows(rows, statistic.slides(sample))
            outcome, windows = run(smaller, shorter, notes), shorter
    statistic.review(sample, windows.size, notes)
    try:
        outcome = outcome or run(plan, windows, notes)
    except Undefined as problem:
        if result := from_one_fit(True):
            return result
        other = one_fit.remedy(evaluation, method) if plan.behind is None else ""
        error = undefined.on_a_batch(
            problem, label, data, plan, windows.size, attempt, other
        )
        raise error from problem.__cause__

    fit, names = outcome.fit, evaluation.whole.names
    spread = Spread(fit.centre, fit.sigma / math.sqrt(rows), fit.correlation)
    confidence, extras = PivotInterval(spread, outcome.pivot), dict[str, Any]()
    scaled = True
    if pilot:
        confidence = pilot.confidence(confidence, windows)
        scaled = not (isinstance(confidence, WoodruffInterval) and confidence.varies)
    in_memory = plan.behind is None
    trials = proportions.trials(statistic, data) if pilot else np.zeros(1)
    flat = review_fit(fit, evaluation.whole, data, notes, scaled, trials)
    if in_memory and method != "subsampling":
        review_means(statistic, data, notes)
    if pilot:
        pilot.explain(confidence, windows.size / rows, spec, notes)
        checked = isinstance(statistic, LeastSquares) and not (
            plan.offset or plan.count
        )
        one_fit.review_refits(evaluation, checked, pilot.review(flat, notes), notes)
        extras = {
            "_shape": pilot.shape,
            "_ess": pilot.ess,
            "_at_least": pilot.influence.dilution is None,
        }
    elif method == "auto":
        method = "OB-I"
        notes.warn(
            f"The {label} is undefined on some of the batches by which method='auto' "
            "measures persistence and skew, so this is plain OB-I. A larger `beta` "
            "may help."
        )
    spec = spec.fitted(
        names, fit.centre, (0, 1) if trials.all() else statistic.bounds, notes
    )
    small = plan.is_small and method != "subsampling"
    return (AutoResult if pilot else BatchResult)(
        **fields,
        method=method,
        notes=tuple(notes.lines),
        beta=0.0 if small else windows.size / rows,
        _spread=spread,
        _confidence=ProportionInterval.of(confidence, trials),
        _spec=spec,
        _settings=tuple(outcome.details.items()),
        _batches=evaluation.recall(
            windows, sample if isinstance(functional, Weighted | Several) else None
        ),
        **extras,
    )
