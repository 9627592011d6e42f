"""Whether a function of the user's grows with the number of rows that it is given."""

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.functionals.base import Undefined
from obstat.functionals.custom import Custom, OfFrame
from obstat.functionals.fit import Fit
from obstat.native import Floats

# The function is tried on so many quarters of the rows, and so many eighths of those.
_LONG_SAMPLES = 12
_SHORT_SAMPLES = 32
_LEAST_ROWS = 4
_MOST_ROWS = 1 << 14
# A longer sample's estimate varies less, by the root of the ratio of the lengths.
_MORE_SPREAD = 1.2
# A bias of order 1 / n leaves a tenth of its change for the step to the whole sample.
_STILL_RISING = 0.25


def review_growth(fit: Fit, notes: Notes) -> None:
    """Warn of a total, a maximum or a drawdown, which batches do not estimate.

    The rows are shuffled, so that no trend or memory of theirs can pass for growth.
    """
    names = []
    first = 0
    for part in fit.each():
        if isinstance(part.statistic, Custom | OfFrame):
            names += [fit.names[first + j] for j in np.flatnonzero(_grows(part))]
        first += len(part.names)
    if names:
        notes.warn(
            f"The value of {listing(names)} grows with the number of rows, as a total, "
            "a maximum or a drawdown does. Parts of the data do not estimate it, so "
            "the interval is wrong. For a total, multiply the mean's interval by the "
            "number of rows; otherwise apply the function to windows of one length, "
            "and estimate their mean or a quantile."
        )


def _grows(fit: Fit) -> np.ndarray:
    rows = min(len(fit.sample), _MOST_ROWS)
    long = rows // 4
    short = max(long // 8, _LEAST_ROWS, 2 * fit.statistic.shortest(fit.sample))
    none = np.zeros(len(fit.names), bool)
    if long < 4 * short:
        return none
    rng = np.random.default_rng(0)

    def estimates(size: int, count: int) -> Floats:
        picks = (rng.choice(len(fit.sample), size, replace=False) for _ in range(count))
        each = (
            fit.statistic.estimate(fit.sample.resampled(p), fit.whole) for p in picks
        )
        return np.array([one.value for one in each])

    try:
        with np.errstate(all="ignore"):
            shorter = estimates(short, _SHORT_SAMPLES)
            longer = estimates(long, _LONG_SAMPLES)
            (whole,) = estimates(rows, 1)
    except (Undefined, ValueError):  # it needs its rows in order, or more of them
        return none
    # Less than this is rounding.
    spread = np.maximum(shorter.std(axis=0), 1e-9 * np.abs(whole))
    rise = longer.mean(axis=0) - shorter.mean(axis=0)
    goes_on = (whole - longer.mean(axis=0)) * np.sign(rise) > _STILL_RISING * np.abs(
        rise
    )
    is_wider = longer.std(axis=0) > _MORE_SPREAD * spread
    return np.asarray(is_wider | ((np.abs(rise) > spread) & goes_on))
