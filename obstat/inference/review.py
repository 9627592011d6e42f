"""What the user should know before trusting an interval, whatever its dependence."""

from collections.abc import Sequence

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.functionals.base import Estimate
from obstat.functionals.fit import Fit
from obstat.functionals.tail_size import review_heavy_tails
from obstat.inference.events import EventInterval
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.protocols import Confidence
from obstat.inference.refinements import (
    RefinedInterval,
    WoodruffInterval,
    review_events,
)
from obstat.inference.spec import IntervalSpec
from obstat.inference.spread import Spread


def is_flat(spread: Spread, whole: Estimate) -> np.ndarray:
    """Tell which standard errors are no more than rounding."""
    rounding = np.maximum(np.spacing(np.abs(spread.centre)), whole.resolution)
    return np.asarray(spread.errors <= 4 * rounding)


def review_errors(interval: PivotInterval, fit: Fit, units: str, notes: Notes) -> None:
    """Refuse overflow, and explain each standard error that is next to zero.

    ``units`` is the plural noun for what the errors were measured between.
    """
    spread = interval.spread
    data = fit.data
    columns = dict(zip(data.y_names, data.y, strict=True))
    trials = fit.trials * interval.exact
    review_events(fit.names, spread.centre, trials, notes)
    if isinstance(interval, EventInterval):
        interval.review(fit.names, notes)
    # With no events, or only events, the limits need no error.
    flat = is_flat(spread, fit.whole) & ~((trials > 0) & (spread.centre % 1 == 0))
    tied = interval.exact & (trials == 0) & ~is_flat(interval.leading.spread, fit.whole)
    sigmas = spread.errors * len(data) ** 0.5
    for j, (name, sigma) in enumerate(zip(fit.names, sigmas, strict=True)):
        if not np.isfinite([spread.centre[j], sigma]).all():
            raise ObstatError(f"the estimates of `{name}` overflow a float; rescale it")
        sources = [name] if name in columns else data.y_names
        if flat[j] and not any(np.ptp(columns[source]) for source in sources):
            notes.add(f"`{sources[0]}` is constant, so its intervals have zero width.")
        elif flat[j] and (tied[j] or _shares_vary(interval, j)):
            notes.add(
                f"So many rows tie at the estimate of `{name}` that both limits lie "
                "there too, and its standard error is zero."
            )
        elif flat[j]:
            notes.warn(
                f"The {units} agree on `{name}` to within rounding, so its interval "
                "has next to zero width. Ties, an exact cycle, an exact fit or a "
                "stalled solver cause this; it does not show that the estimate is "
                "exact."
            )
        elif sigma and not 1e-154 < sigma < 1e154:
            notes.add(
                f"The variance of `{name}` is outside the range of a float, so use "
                "bse, not sigma2 or cov_params()."
            )


def _shares_vary(interval: PivotInterval, place: int) -> bool:
    """Tell whether a parameter is a quantile whose share of rows below has an error."""
    if isinstance(interval, EventInterval):
        interval = interval.plain
    each = getattr(interval, "order_statistics", None)
    return bool(each and each[place] and each[place].error)


def review_quantiles(
    interval: Confidence, names: Sequence[str], spec: IntervalSpec, notes: Notes
) -> None:
    """Warn of the limits asked for that lie beyond all the rows."""
    while isinstance(interval, RefinedInterval):
        if isinstance(interval, WoodruffInterval):
            sides = {"less": [True], "greater": [False]}.get(spec.alternative)
            interval.review(names, spec.tail(None), sides or [False, True], notes)
        interval = interval.plain


def review_tails(fit: Fit, notes: Notes) -> None:
    """Warn of a mean whose tail looks too heavy for a variance."""
    if fit.data.binary is None and any(part.is_mean for part in fit.each()):
        review_heavy_tails(fit.data.y, fit.data.y_names, notes)
