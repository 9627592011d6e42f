"""What the user should know before trusting a bootstrap interval."""

import math
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.counting import count_within
from obstat.frames.arguments.options import listing, plural
from obstat.functionals.fit import Fit
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.reductions.linear import LinearReduction
from obstat.functionals.reductions.order import QuantileMean
from obstat.functionals.tail_size import ENOUGH_TAIL_ROWS
from obstat.inference.bootstrap_distribution import BootstrapDistribution
from obstat.inference.dependence.clusters import review_single_strata
from obstat.inference.fit_events import with_events
from obstat.inference.order_statistics import OrderStatisticInterval
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec
from obstat.inference.spread import Spread
from obstat.laws.student import StudentPivot
from obstat.native import Scheme

_FEW_CLUSTERS = 30
_LEAST_CLUSTERS = {"studentized": 8, "restricted": 6, "auto": 0}
_MOST_VARIANCE_LOST = 0.1
_PILE = 0.3
_TAIL = 0.25
_ENOUGH_REPLICATES = 50
_FALLBACKS = {
    "bca": "BCa is undefined for {}, because no deletion of rows moves the estimate "
    "or every replicate lies on one side of it; the percentile interval is given.",
    "studentized": "The studentized interval is undefined for {}, because ties leave "
    "the sample or many resamples with no standard error; the percentile interval is "
    "given.",
}


def review_design(
    scheme: Scheme, reduction: Reduction | None, interval: str, notes: Notes
) -> None:
    """Note too few clusters, strata too small, and statistics that few rows set."""
    studentized = interval in ("studentized", "auto")
    strata = len(scheme.strata) - 1
    least = _LEAST_CLUSTERS.get(interval, _FEW_CLUSTERS)
    if scheme.clusters is not None and scheme.units < least:
        remedy = " With few, the default `scheme` and `interval` do better."
        notes.warn(
            f"There are only {scheme.units} clusters, so the interval may miss too "
            f"often.{remedy}"
        )
    if interval != "auto":  # whose dependence has said so
        review_single_strata(np.diff(scheme.strata), notes)
    if strata > max(2, _MOST_VARIANCE_LOST * scheme.units) and not studentized:
        notes.warn(
            f"Strata this small hide about {strata / scheme.units:.0%} of the "
            "variance, so the interval is too narrow; pool them, or pass "
            "interval='studentized'."
        )
    if (
        isinstance(reduction, LinearReduction)
        and reduction.fixed
        and scheme.kind != "draws"
    ):
        exact = int(np.isinf(reduction.freedom).sum())
        if exact:
            notes.warn(
                f"The fit passes exactly through {plural(exact, 'row')}, as for a "
                "level that occurs once. Coefficients that rest on such a row get "
                "intervals that are too narrow."
            )
    if isinstance(reduction, QuantileMean):
        share = min(reduction.high, 1 - reduction.low)
        if share <= _TAIL and share * scheme.rows < ENOUGH_TAIL_ROWS * (1 - 1e-9):
            notes.warn(
                f"The tail holds only about {share * scheme.rows:.2g} rows, and no "
                "resample can pass the data's range, so the interval may miss too "
                f"often. It needs {ENOUGH_TAIL_ROWS} or more."
            )


def review_replicates(
    boot: BootstrapDistribution,
    names: tuple[str, ...],
    reduction: Reduction | None,
    iterative: bool,
    notes: Notes,
) -> None:
    """Refuse overflow; note replicates that are constant, piled up or off centre."""
    errors = boot.spread.errors
    count = boot.count
    if not np.isfinite(errors).all():
        name = names[int(np.argmin(np.isfinite(errors)))]
        raise ObstatError(f"the replicates of `{name}` overflow a float; rescale it")
    signs = np.sign(boot.replicates.values - boot.estimate)
    flat = ~signs.any(axis=0)
    if flat.any():
        stalled = (
            " A solver that never leaves its start does this." if iterative else ""
        )
        (notes.warn if iterative else notes.add)(
            f"Every resample gives the same {_some(names, flat)}, so the interval has "
            f"zero width. That reflects these rows; others may differ.{stalled}"
        )
    if count < _ENOUGH_REPLICATES:
        return
    one_sided = (signs.min(axis=0) == 0) | (signs.max(axis=0) == 0)
    piled = ~flat & one_sided & ((signs == 0).mean(axis=0) > _PILE)
    # Tied quantiles pile up harmlessly, and `review_design` has checked their tail.
    if piled.any() and not isinstance(reduction, QuantileMean):
        notes.warn(
            f"The replicates of {_some(names, piled)} pile up at the estimate and "
            "never pass it, as for a minimum or a maximum. The bootstrap is unreliable "
            "for such a statistic."
        )
    biased = np.abs(boot.deviations.centre) > errors * (1 + 3 / math.sqrt(count))
    if (biased & ~piled).any():
        notes.warn(
            f"The bias of {_some(names, biased & ~piled)} is more than its standard "
            "error: resamples differ from the data in a way that the statistic feels, "
            "so the interval may be misplaced."
        )


def review_few_events(fit: Fit, spread: Spread, notes: Notes) -> None:
    """Warn of parameters that rest on few events, under a scheme that ignores that."""
    thin = with_events(PivotInterval(spread, StudentPivot()), fit).thin == 1
    if thin.any():
        notes.warn(
            f"Few events bear on {_some(fit.names, thin)}, and resamples can only "
            "repeat them, so the interval may miss often. Leave out `scheme` or, for "
            "a series, call ci(); both allow for few events."
        )


def fallback(interval: object, names: tuple[str, ...]) -> str | None:
    """Say for which parameters the percentile interval stands in, if any."""
    if isinstance(interval, OrderStatisticInterval) and interval.undefined.any():
        return _FALLBACKS[interval.name].format(_some(names, interval.undefined))
    return None


def review_interval(
    interval: object, names: tuple[str, ...], spec: IntervalSpec, notes: Notes
) -> None:
    """Note a fallback, and BCa running out of replicates."""
    text = fallback(interval, names)
    if text:
        notes.add(text)
    if isinstance(interval, OrderStatisticInterval) and interval.name == "bca":
        tail = spec.tail(None)
        used = [spec.alternative != side for side in ("less", "greater")]
        far = (interval.outermost(tail) & used).any(axis=1)
        if far.any() and count_within(tail, interval.boot.count + 1) > 1:
            notes.add(
                f"BCa puts a limit for {_some(names, far)} at the most extreme "
                "replicate; more resamples may widen the interval."
            )


def _some(names: tuple[str, ...], chosen: Any) -> str:
    picked = [name for name, taken in zip(names, chosen, strict=True) if taken]
    return f"`{picked[0]}`" if len(picked) == 1 else listing(picked)
