"""What the user should know before trusting a batch interval."""

import numpy as np

from obstat.batching.estimators import Fit
from obstat.errors import Notes, ObstatError
from obstat.frames import options
from obstat.frames.sample import Sample
from obstat.laws.distributions import OBT
from obstat.report.result import Question


def review_fit(
    fit: Fit, names: tuple[str, ...], sample: Sample, question: Question, notes: Notes
) -> None:
    """Refuse overflow; note zero-width intervals and the effect of bounds."""
    low, high = question.bounds
    columns = dict(zip(sample.y_names, sample.y, strict=True))
    for name, centre, sigma in zip(names, fit.centre, fit.sigma, strict=True):
        if not np.isfinite([centre, sigma]).all():
            raise ObstatError(f"the estimates of `{name}` overflow a float; rescale it")
        if sigma == 0 and name in columns and np.ptp(columns[name]) == 0:
            notes.add(f"`{name}` is constant, so its interval has zero width.")
        elif sigma == 0:
            notes.warn(
                f"The batches show no variation in the estimate of `{name}`, so its "
                "interval has zero width. Ties or an exact cycle cause this; it does "
                "not mean that the estimate is exact."
            )
        elif not 1e-154 < sigma < 1e154:
            notes.add(
                f"The variance of `{name}` is outside the range of a float, so use "
                "bse, not sigma2 or cov_params()."
            )
        if not low <= centre <= high:
            notes.warn(
                f"The estimate of `{name}`, {centre:.6g}, lies outside `bounds` and "
                "is reported at the nearer bound."
            )
    if np.isfinite(question.bounds).any():
        notes.add(f"Intervals are cut to the bounds [{low:g}, {high:g}].")


def review_small_batches(
    exact: OBT, normal: OBT, shrink: float, size: int, question: Question, notes: Notes
) -> None:
    """Warn if few or spaced batches make the small-batch rule miss far too often.

    ``shrink`` is the ratio of its standard error to the one with the bias factor.
    """
    tail = question.tail(None)
    misses = float(exact.sf(shrink * normal.isf(tail))) * question.alpha / tail
    if misses > 1.5 * question.alpha:
        count = options.plural(int(exact.geometry.count), "batch")
        notes.warn(
            f"With these {count}, normal critical values cover only {1 - misses:.1%} "
            f"even on independent data. Pass batch_size={size} in place of beta=0 to "
            "get the exact law."
        )
