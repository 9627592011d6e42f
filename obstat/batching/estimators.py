"""The centre and the variance estimate of OB-I, OB-II and OB-III."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.batching.areas import Areas
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Functional, Windows
from obstat.functionals.moments import Moments
from obstat.laws.geometry import centring_factor
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """A centre; the long-run covariance is ``outer(sigma, sigma) * correlation``."""

    centre: Floats
    sigma: Floats
    correlation: Floats


def _fit(centre: Floats, moments: Moments, factor: float) -> Fit:
    sigma = moments.norm * math.sqrt(factor / moments.count)
    return Fit(centre, sigma, moments.correlation)


def ob_one(
    statistic: Functional,
    sample: Sample,
    whole: Estimate,
    windows: Windows,
    small: bool,
) -> Fit:
    """Centre on the whole-sample estimate; ``small`` drops the bias factor."""
    moments = statistic.moments(sample, windows, whole.value).about(whole.residual)
    k1 = 1 if small else 1 - windows.size / len(sample)
    return _fit(whole.value, moments, windows.size / k1)


def ob_two(
    statistic: Functional,
    sample: Sample,
    whole: Estimate,
    windows: Windows,
    small: bool,
) -> Fit:
    """Centre on the mean of the batch estimates; ``small`` drops the bias factor."""
    moments = statistic.moments(sample, windows, whole.value)
    k2 = 1 if small else centring_factor(windows.starts, windows.size)
    return _fit(whole.value + moments.centre, moments, windows.size / k2)


def ob_three(
    statistic: Functional,
    sample: Sample,
    whole: Estimate,
    windows: Windows,
    areas: Areas,
) -> Fit:
    """Centre on the whole-sample estimate, and average the squared areas."""
    moments = Moments.of(areas.chunks(statistic, sample, windows, whole.value))
    return _fit(whole.value, moments.about(np.zeros_like(whole.value)), 1)
