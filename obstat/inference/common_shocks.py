"""Regressors that take the same course in every cluster, while clusters share shocks.

Deleting a cluster leaves such a shock in all the others, so no clustered error sees it.
"""

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.frames.counts import is_counted
from obstat.functionals.fit import Fit
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.jackknife.deviations import linearisations_of
from obstat.inference.jackknife.units import crossed
from obstat.native import Floats, Ints
from obstat.thresholds import COMMON_SHOCK_P_VALUE, COMMON_SHOCK_SHARE

# The clusters whose values are compared first, and the regressors that are tested.
_PROBED = 6
_MOST_TESTED = 3
_MOST_PROBED = 30
# A period is a cell that this share of the clusters has, on average.
_SHARED = 0.5
_LEAST_SPARE_PERIODS = 2


def review_common_shocks(
    fit: Fit, clusters: Ints, errors: Floats, notes: Notes
) -> None:
    """Warn of coefficients for which shared shocks add much to the clustered errors."""
    data = fit.unabsorbed or fit.data
    x = data.x
    forms = (
        linearisations_of(fit) if fit.is_regression and not is_counted(data) else None
    )
    if x is None or not forms or len(x) < 3 * (clusters.max() + 1):
        return
    flagged = np.zeros(len(errors), bool)
    for column in _repeated_columns(x, clusters):
        if (periods := _periods(column, clusters, data.y[0])) is None:
            continue
        each = (_hidden_errors(form, periods, clusters, x.shape[1]) for form in forms)
        flagged |= np.concatenate(list(each)) > COMMON_SHOCK_SHARE**0.5 * errors
    names = [
        name for name, is_flagged in zip(fit.names, flagged, strict=True) if is_flagged
    ]
    if slopes := [name for name in names if not name.endswith("Intercept")]:
        notes.warn(
            f"The course of {listing(slopes)} is the same in most clusters, and their "
            "residuals move together along it, as when sites share dates. Clustered "
            "errors cannot see that, so the interval may be far too narrow. In a "
            "panel, pass `series` and `time` in place of `cluster`; in rdd(), leave it "
            "out. If the shared pattern is a fixed curve, add it to the formula."
        )


def _hidden_errors(
    form: Linearisation, periods: Ints, clusters: Ints, terms: int
) -> Floats:
    """Return the standard error that a shock in each period adds to each parameter."""
    share = _shared_variance(form.residuals, periods, clusters, terms)
    if not share:
        return np.zeros(len(form.bread))
    unit = np.abs(form.residuals).max()
    spread = unit * np.sqrt(share * np.square(form.residuals / unit).mean())
    norms = np.hypot.reduce(form.bread, axis=1)
    sums = np.array([np.bincount(periods, column) for column in form.design])
    squares = np.square(form.bread / norms[:, None] @ sums).sum(axis=1)
    # The clustered error has each row's own part, which adds up to 1.
    return np.asarray(spread * norms * np.sqrt(np.maximum(squares - 1, 0)))


def _repeated_columns(x: Floats, clusters: Ints) -> list[Floats]:
    """Return columns whose values vary within the first clusters, and recur in each."""
    rows = np.flatnonzero(clusters < _PROBED)
    own = clusters[rows]
    count = int(own.max()) + 1
    found = []
    for j in range(min(x.shape[1], _MOST_PROBED)):
        column = x[rows, j]
        # Most columns are constant, or have values that never recur.
        recurrences = max(np.count_nonzero(column == column[i]) for i in (0, -1))
        if not 1 < recurrences < len(rows):
            continue
        values, distinct = pd.factorize(column)
        pairs = len(pd.unique(values * count + own))
        if pairs >= max(_SHARED * count * len(distinct), (1 + _SHARED) * count):
            found.append((len(distinct), j))
    return [x[:, j] for _, j in sorted(found, reverse=True)[:_MOST_TESTED]]


def _periods(column: Floats, clusters: Ints, y: Floats) -> Ints | None:
    """Number the first, second and later rows of a cluster that have each value."""
    periods = pd.factorize(column)[0]
    runs = pd.Series(y).groupby(crossed(clusters, periods), sort=False)
    changes = runs.diff()
    # Rows that were sorted by their response are in no order of time.
    if (changes > 0).any() and (changes < 0).any():
        periods = crossed(periods, runs.cumcount().to_numpy())
    held = np.bincount(periods).take(periods).mean()
    return periods if held >= _SHARED * (clusters.max() + 1) else None


def _shared_variance(
    residuals: Floats, periods: Ints, clusters: Ints, terms: int
) -> float:
    """Return the periods' share of the residual variance, if their F test finds one."""
    from scipy import special

    sizes = np.bincount(periods)
    between_df = len(sizes) - terms
    within_df = len(residuals) - len(sizes) - clusters.max()
    if between_df < _LEAST_SPARE_PERIODS or within_df < 1 or not residuals.any():
        return 0.0
    residuals = residuals / np.abs(residuals).max()
    total = residuals @ residuals
    within = (
        residuals - (np.bincount(clusters, residuals) / np.bincount(clusters))[clusters]
    )
    between = np.square(np.bincount(periods, within)) @ (1 / sizes)
    noise = max(within @ within - between, 1e-300) / within_df
    ratio = between / between_df / noise
    if special.fdtrc(between_df, within_df, ratio) > COMMON_SHOCK_P_VALUE:
        return 0.0
    # Errors that persist within clusters leave fewer independent periods.
    gaps = within - (np.bincount(periods, within) / sizes)[periods]
    gaps = gaps[np.argsort(clusters, kind="stable")]
    r = min(abs(gaps[1:] @ gaps[:-1]) / max(gaps @ gaps, 1e-300), 0.99)
    kept = (1 - r * r) / (1 + r * r)
    p_value = special.fdtrc(max(kept * between_df, 1), kept * within_df, ratio)
    if p_value > COMMON_SHOCK_P_VALUE:
        return 0.0
    return float((ratio - 1) * noise / sizes.mean() / (total / len(residuals)))
