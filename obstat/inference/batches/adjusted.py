"""OB-I with batches and critical values that suit the series' persistence and skew."""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np

from obstat.errors import Notes
from obstat.functionals.base import Undefined, Windows
from obstat.functionals.fit import Fit
from obstat.functionals.statistics.mean import Mean
from obstat.inference import persistence
from obstat.inference.batches.adjusted_pivot import AdjustedPivot, shorter_beta
from obstat.inference.batches.estimators import ob_one, ob_one_pivot
from obstat.inference.batches.influence import Influence, influence
from obstat.inference.batches.plan import BatchPlan
from obstat.inference.dependence.base import Batches, Inference, Memory
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.refinements import WoodruffInterval, refined
from obstat.inference.review import is_flat
from obstat.inference.spread import Spread
from obstat.inference.working.review import is_intercept
from obstat.native import Floats, Ints
from obstat.thresholds import DEFAULT_BETA

COV_TYPE = "adjusted OB-I"


def adjusted_interval(
    spread: Spread,
    rows: int,
    windows: Windows,
    blocks: Floats,
    shape: PersistenceAndSkewness,
    seed: int,
    memory: Floats | None = None,
) -> PivotInterval:
    """Return the interval about OB-I's ``spread``, for influence of this shape."""
    plain = ob_one_pivot(rows, windows, seed)
    pivot = AdjustedPivot.of(plain, rows, windows, blocks, shape, memory)
    return PivotInterval(spread, pivot)


def plain_spread(fit: Fit, windows: Windows) -> Spread:
    """Return OB-I's estimates and errors; raises `Undefined` if a batch does."""
    with fit.work.counting(len(windows.starts), " batches"):
        moments = fit.moments(windows)
    return ob_one(fit.whole, moments, windows.size / (len(fit.sample) - windows.size))


def inference(
    fit: Fit,
    reported: Ints | slice,
    plan: BatchPlan,
    seed: int,
    tail: float,
    notes: Notes,
) -> Inference:
    """Refit the batches, for the ``reported`` parameters.

    Raises `Undefined` with the rows of a batch that determines no estimate.
    """
    rows = len(fit.data)
    windows = plan.windows(rows, fit.statistic.slides(fit.sample))
    try:
        measured = influence(fit, max(windows.size / rows, DEFAULT_BETA))
    except Undefined:
        return _unadjusted(fit, reported, windows, seed, notes)
    shape = PersistenceAndSkewness.of(measured.blocks)
    spread = None
    if plan.is_free and (beta := _smaller_beta(fit, plan, measured, shape)):
        with contextlib.suppress(Undefined):
            slides = fit.statistic.slides(fit.sample)
            shorter = replace(plan, beta=beta).windows(rows, slides)
            spread = plain_spread(fit, shorter)
            windows = shorter
    fit.statistic.review(fit.sample, windows.size, notes)
    spread = spread or plain_spread(fit, windows)
    names = np.array(fit.names, object)[reported].tolist()
    flat = is_flat(spread, fit.whole)[reported]
    blocks = measured.blocks[reported]
    shape = shape.take(reported)
    interval = adjusted_interval(
        spread.take(reported), rows, windows, blocks, shape, seed
    )
    assert isinstance(interval.pivot, AdjustedPivot)
    # Long memory in a slope's scores is mild, and its interval allows for it.
    has_slopes = fit.sample.x is not None or is_intercept(names).any()
    memory = interval.pivot.long_memory * (not has_slopes)
    if isinstance(reported, slice):
        interval = refined(interval, fit, functools.partial(_share_errors, windows))
    dilution = measured.dilution
    ess = rows * (1 / measured.width if dilution is None else dilution[reported])
    ess = np.where(shape.variance > 0, ess / shape.inflation, np.nan)
    width = measured.width * (plan.behind or rows) / rows
    # Beside slopes, an intercept is seldom of interest, and takes the blame for all.
    spared = flat | is_intercept(names)
    is_unsettled = _review(blocks, width, shape, memory, names, spared, notes)
    return Inference(
        interval,
        COV_TYPE,
        _explained(interval, shape, names, windows.size / rows, tail),
        batches=Batches.of(fit, windows, reported),
        memory=Memory(shape, ess, dilution is None, is_unsettled),
    )


def _smaller_beta(
    fit: Fit, plan: BatchPlan, measured: Influence, shape: PersistenceAndSkewness
) -> float | None:
    """Return a share of the rows that narrows the interval, if it is long enough."""
    # A few refitted blocks cannot show that the memory is short.
    if measured.dilution is None and not fit.statistic.slides(fit.sample):
        return None
    rows = plan.behind or len(fit.sample)
    shortest = fit.statistic.shortest(fit.sample) * rows // len(fit.sample)
    return shorter_beta(rows, shortest, shape.cautious.min())


def _unadjusted(
    fit: Fit, reported: Ints | slice, windows: Windows, seed: int, notes: Notes
) -> Inference:
    fit.statistic.review(fit.sample, windows.size, notes)
    spread = plain_spread(fit, windows).take(reported)
    notes.warn(
        f"The {fit.label} is undefined on some of the batches by which method='auto' "
        "measures persistence and skew, so this is plain OB-I. A larger `beta` "
        "may help."
    )
    interval = PivotInterval(spread, ob_one_pivot(len(fit.data), windows, seed))
    return Inference(interval, "OB-I", batches=Batches.of(fit, windows, reported))


def _share_errors(windows: Windows, quantile: Fit) -> Floats:
    """Return OB-I's error for the share of rows on one side of each quantile."""
    assert quantile.influence is not None
    marks = quantile.sample.with_responses(quantile.influence, quantile.sample.y_names)
    shares = Fit(Mean(), marks, Mean(), marks, Mean().estimate(marks), quantile.work)
    moments = shares.moments(windows).about(np.zeros(len(marks.y)))
    multiplier = windows.size / (len(marks) - windows.size)
    errors = moments.norm * math.sqrt(multiplier / moments.count)
    errors[errors < 1e-14] = 0  # an exact cycle leaves only rounding
    return errors


def _explained(
    interval: PivotInterval,
    shape: PersistenceAndSkewness,
    names: list[str],
    beta: float,
    tail: float,
) -> str:
    """Say what was chosen, and what that did to the interval."""
    assert isinstance(interval.pivot, AdjustedPivot)
    tail = min(tail, 0.25)
    text = interval.pivot.explained(shape, names, beta, tail)
    if isinstance(interval, WoodruffInterval):
        text += " The limits are Woodruff's, from the share of rows below the quantile."
    return text


def _review(
    blocks: Floats,
    width: float,
    shape: PersistenceAndSkewness,
    memory: Floats,
    names: list[str],
    spared: np.ndarray,
    notes: Notes,
) -> bool:
    """Warn of series that trend, wander or are too short; tell whether any do."""
    if (length := blocks.shape[1]) < persistence.LEAST_BLOCKS:
        notes.add(f"{length} rows are too few to show any persistence or skew.")
        return False
    found = persistence.troubles(blocks, width, shape.pieces, len(names), memory)
    return persistence.review(names, np.where(spared, "", found).tolist(), notes)
