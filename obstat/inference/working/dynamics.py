"""Regressions on the response's own past, which are biased near a unit root."""

import math

import numpy as np

from obstat import thresholds
from obstat.functionals.regression.linearisation import Linearisation
from obstat.native import Floats

_MOST_LAG = 60
_PROBES = 200


def own_lags(x: Floats, y: Floats) -> dict[int, int]:
    """Return the lag of each column that is the response as it was earlier."""
    most = min(_MOST_LAG, len(y) // 2)
    rows = np.unique(np.linspace(most, len(y) - 1, _PROBES).astype(np.int64))
    past = y[rows - np.arange(1, most + 1)[:, None]]
    out = dict[int, int]()
    if not most or len(np.unique(y[rows])) < 3:
        return out
    for place, column in enumerate(x[rows].T):
        # Some rows differ where there are gaps.
        shares = (past == column).mean(axis=1)
        if shares.max() > 0.5 and shares.max() > 2 * np.median(shares):
            out[place] = int(shares.argmax()) + 1
    return out


def nearness_to_one(persistence: float, rows: int) -> float:
    """Return, from 0 to 1, how far a coefficient near 1 rules out refitting batches."""
    return float(
        thresholds.LAG_PERSISTENCE.weight(persistence)
        * thresholds.LAG_SERIES_LENGTH.weight(rows * (1 - persistence))
    )


def propagated(shocks: Floats, lags: dict[int, int], coefficients: Floats) -> Floats:
    """Return what shocks add to the response in time, along the last axis."""
    from scipy.signal import lfilter

    polynomial = np.eye(1, max(lags.values()) + 1)[0]
    np.subtract.at(polynomial, list(lags.values()), coefficients[list(lags)])
    # An explosive estimate is taken as a unit root.
    largest = np.abs(np.roots(polynomial)).max(initial=1)
    return lfilter([1], polynomial / largest ** np.arange(len(polynomial)), shocks)


def bias(fit: Linearisation, lags: dict[int, int], coefficients: Floats) -> Floats:
    """Return the bias of least squares to first order (Kiviet and Phillips 1993).

    An error enters later values of the lagged columns, and so the fit's own weights.
    """
    k, n = fit.design.shape
    places = list(lags)
    variance = fit.residuals @ fit.residuals / (n - k)
    # The directions in which the lagged columns are new count twice.
    new = np.linalg.qr(fit.bread[places].T)[0].T @ fit.design
    rows = np.vstack([fit.design, new])
    out = np.zeros(k)
    for _ in range(2):
        later = propagated(rows, lags, coefficients - out)
        traces = np.zeros(k)
        for place, lag in lags.items():
            traces[place] = np.sum(rows[:, lag:] * later[:, :-lag])
        out = -variance * fit.bread @ (fit.bread.T @ traces)
    return out


def autocorrelation_bias(first: float, lag: int, rows: int) -> float:
    """Return the bias of a regression on a lag of an AR(1) series (Kendall 1954)."""
    phi = min(first + (1 + 3 * first) / rows, 1.0)
    return (
        -((1 + phi) * math.fsum(phi**j for j in range(lag)) + 2 * lag * phi**lag) / rows
    )
