"""What the user should know before trusting a batch interval."""

from typing import Any

import numpy as np

from obstat.batching.methods.estimators import Fit
from obstat.errors import Notes, ObstatError
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator
from obstat.functionals.several import Parts
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.weighted import WeightedMean
from obstat.functionals.tail_size import review_heavy_tails
from obstat.inference import proportions
from obstat.native import Floats


def review_fit(
    fit: Fit,
    whole: Estimate,
    sample: Sample,
    notes: Notes,
    scaled: bool = True,
    trials: Floats | None = None,
) -> Any:
    """Refuse overflow, and return which standard errors are next to zero.

    If the intervals are ``scaled`` by those errors, that earns a warning. Parameters
    with ``trials`` are proportions, whose limits need no error.
    """
    columns = dict(zip(sample.y_names, sample.y, strict=True))
    rounding = 4 * np.maximum(np.spacing(np.abs(fit.centre)), whole.resolution)
    flat = fit.sigma / len(sample) ** 0.5 <= rounding
    trials = np.broadcast_to(0 if trials is None else trials, flat.shape)
    proportions.review_events(whole.names, fit.centre, trials, notes)
    is_zero = flat & ~((trials > 0) & (fit.centre % 1 == 0))
    for name, centre, sigma, is_flat in zip(
        whole.names, fit.centre, fit.sigma, is_zero, strict=True
    ):
        if not np.isfinite([centre, sigma]).all():
            raise ObstatError(f"the estimates of `{name}` overflow a float; rescale it")
        sources = [name] if name in columns else sample.y_names
        if is_flat and not any(np.ptp(columns[source]) for source in sources):
            notes.add(f"`{sources[0]}` is constant, so its intervals have zero width.")
        elif is_flat and not scaled:
            notes.add(
                f"The batches agree on `{name}`, as ties make them, so its standard "
                "error is zero. Its interval does not rest on that."
            )
        elif is_flat:
            notes.warn(
                f"The batches agree on `{name}` to within rounding, so its interval "
                "has next to zero width. Ties, an exact cycle, an exact fit or a "
                "stalled solver cause this; it does not show that the estimate is "
                "exact."
            )
        elif sigma and not 1e-154 < sigma < 1e154:
            notes.add(
                f"The variance of `{name}` is outside the range of a float, so use "
                "bse, not sigma2 or cov_params()."
            )
    return flat


def review_means(statistic: Estimator, data: Sample, notes: Notes) -> None:
    """Warn of a mean whose tail looks too heavy for a variance."""
    if isinstance(statistic, Mean | WeightedMean) or (
        isinstance(statistic, Parts)
        and any(isinstance(e, Mean) for e in statistic.estimators)
    ):
        review_heavy_tails(data.y, data.y_names, notes)
