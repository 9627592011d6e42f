"""The intervals that users of other libraries would get."""

from collections.abc import Callable
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import stats

from obstat.datasets.studies.study import Rng

Z = stats.norm.ppf(0.975)


def hac(y: Any, x: Any = None, weights: Any = 1.0) -> np.ndarray:
    """Return statsmodels' limits for the mean or the slope on x, with its own lags."""
    y = np.asarray(y, float)
    design = np.ones(len(y)) if x is None else sm.add_constant(np.asarray(x, float))
    model = sm.WLS(y, design, np.asarray(weights))
    return model.fit(cov_type="HAC", cov_kwds={"maxlags": None}).conf_int()[-1]


def sandwich(y: Any, x: Any, *clusters: Any) -> np.ndarray:
    """Return statsmodels' robust or clustered limits for the last column of x."""
    model = sm.OLS(np.asarray(y), sm.add_constant(np.asarray(x, float)))
    if not clusters:
        return model.fit(cov_type="HC1").conf_int()[-1]
    settings = {"groups": np.column_stack(clusters).squeeze()}
    return model.fit(cov_type="cluster", cov_kwds=settings, use_t=True).conf_int()[-1]


def bca(samples: tuple, statistic: Callable) -> np.ndarray:
    """Return SciPy's default limits; where it has none, they are 0 and 0."""
    found = stats.bootstrap(samples, statistic, n_resamples=999, rng=0)
    return np.nan_to_num(found.confidence_interval)


def arviz_limits(y: Any, q: float | None = None) -> np.ndarray:
    """Return a mean or a quantile, less and plus 1.96 times ArviZ's error."""
    from arviz_stats.base import array_stats

    y = np.asarray(y, float)[None]
    error = (
        array_stats.mcse(y)
        if q is None
        else array_stats.mcse(y, method="quantile", prob=q)
    )
    return (y.mean() if q is None else np.quantile(y, q)) + np.array([-Z, Z]) * error


def arch_limits(y: Any, statistic: Callable, rng: Rng) -> np.ndarray:
    """Return the percentile limits of arch's stationary bootstrap."""
    from arch.bootstrap import StationaryBootstrap, optimal_block_length

    y = np.asarray(y)
    block = max(optimal_block_length(y).stationary.item(), 1)
    resamples = StationaryBootstrap(block, y, seed=rng)
    return resamples.conf_int(statistic, 199, method="percentile").ravel()
