"""From a sample and checked options to the result of ``obstat.ci``."""

import contextlib
import math
from typing import Any

from obstat.batching import undefined
from obstat.batching.adjusted import Inverted
from obstat.batching.auto import Survey
from obstat.batching.methods import Method, Outcome
from obstat.batching.plan import Plan
from obstat.batching.result import AutoResult, BatchResult
from obstat.batching.review import review_fit
from obstat.errors import Notes
from obstat.frames.question import Question
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Undefined, Windows
from obstat.functionals.evaluation import Evaluation
from obstat.parallel import Work
from obstat.report.scaled import Scaled, Spread


def fitted(
    method: str,
    runner: Method,
    question: Question,
    work: Work,
    notes: Notes,
    functional: Functional,
    data: Sample,
    plan: Plan,
) -> BatchResult:
    """Choose the batches, estimate on them, and review the outcome."""
    rows, label = len(data), functional.label
    try:
        statistic, sample = functional.prepare(data)
        label, windows = statistic.label, plan.windows(rows, statistic.slides(sample))
        evaluation = Evaluation(statistic, sample, work)
    except Undefined as problem:
        raise problem.on_all_rows(label) from problem.__cause__

    def run(plan: Plan, windows: Windows, notes: Notes) -> Outcome:
        total = len(windows.starts) * runner.passes(evaluation, windows)
        with work.counting(total, " batches"):
            return runner.run(evaluation, windows, plan, question, notes)

    def attempt(other: Plan) -> Outcome:
        return run(other, other.windows(rows, statistic.slides(sample)), Notes())

    survey, outcome = None, None
    if method == "auto":
        # If a batch fails here it fails below too, with a remedy.
        with contextlib.suppress(Undefined):
            survey = Survey.of(evaluation, windows.size / rows)
    smaller = survey.smaller(plan) if survey and plan.is_free else None
    if smaller:
        with contextlib.suppress(Undefined):
            shorter = smaller.windows(rows, statistic.slides(sample))
            outcome, windows = run(smaller, shorter, notes), shorter
    statistic.review(sample, windows.size, notes)
    try:
        outcome = outcome or run(plan, windows, notes)
    except Undefined as problem:
        error = undefined.on_a_batch(problem, label, data, plan, windows.size, attempt)
        raise error from problem.__cause__

    fit, names = outcome.fit, evaluation.whole.names
    spread = Spread(fit.centre, fit.sigma / math.sqrt(rows), fit.correlation)
    confidence, extras = Scaled(spread, outcome.pivot), dict[str, Any]()
    scaled = True
    if survey:
        confidence = survey.confidence(confidence, windows)
        scaled = not (isinstance(confidence, Inverted) and confidence.varies)
    flat = review_fit(fit, evaluation.whole, data, notes, scaled)
    if survey:
        survey.explain(confidence, windows.size / rows, question, notes)
        survey.review(flat, notes)
        extras = {
            "_shape": survey.shape,
            "_ess": survey.ess,
            "_at_least": survey.influence.dilution is None,
        }
    elif method == "auto":
        method = "OB-I"
        notes.warn(
            f"The {label} is undefined on some of the batches by which method='auto' "
            "measures persistence and skew, so this is plain OB-I. A larger `beta` "
            "may help."
        )
    question = question.fitted(names, fit.centre, statistic.bounds, notes)
    small = plan.is_small and method != "subsampling"
    return (AutoResult if survey else BatchResult)(
        nobs=rows,
        method=method,
        notes=tuple(notes.lines),
        beta=0.0 if small else windows.size / rows,
        _names=names,
        _spread=spread,
        _confidence=confidence,
        _question=question,
        _label=label,
        _settings=tuple(outcome.details.items()),
        _locates=statistic.locates,
        _sample=sample.kept(),
        _batches=evaluation.recall(windows),
        **extras,
    )
