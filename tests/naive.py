"""The estimators as plain loops over their definitions, and simulated series."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import obstat

WEIGHTS = {
    "constant": lambda t: math.sqrt(12),
    "quadratic": lambda t: math.sqrt(840) * (3 * t * t - 3 * t + 0.5),
}

INTERVALS = ("percentile", "basic", "studentized", "bca", "normal", "cheap")


def quantile(x, q):
    return np.sort(x)[math.ceil(Fraction(str(q)) * len(x)) - 1]


def cvar(x, q):
    v = quantile(x, q)
    return v + np.maximum(x - v, 0).mean() / (1 - q)


def from_batches(method, whole, each, n, m, starts):
    """The centre and sigma2 of OB-I or OB-II."""
    if method == "OB-I":
        return whole, m * np.mean((each - whole) ** 2, axis=0) / (1 - m / n)
    overlap = np.mean([max(0, 1 - abs(s - t) / m) for s in starts for t in starts])
    return each.mean(axis=0), m * each.var(axis=0) / (1 - overlap)


def centre_and_sigma2(method, statistic, x, m, starts, weight="constant"):
    whole = statistic(x)
    each = np.array([statistic(x[s : s + m]) for s in starts])
    if method != "OB-III":
        return from_batches(method, whole, each, len(x), m, starts)
    f = WEIGHTS.get(weight, weight)
    areas = [
        sum(f(j / m) * j * (statistic(x[s : s + j]) - batch) for j in range(1, m + 1))
        for s, batch in zip(starts, each, strict=True)
    ]
    return whole, np.mean(np.square(areas), axis=0) / m**3


def grid_sigma2(statistic, x, m, starts, lengths, widths, weight="constant"):
    """OB-III on some prefixes, scaled to be unbiased for the mean of white noise."""

    def area(statistic, batch):
        return sum(
            WEIGHTS[weight](j / m)
            * j
            * width
            * (statistic(batch[:j]) - statistic(batch))
            for j, width in zip(lengths, widths, strict=True)
        )

    variance = sum(area(np.mean, unit) ** 2 for unit in np.eye(m))
    return (
        np.mean([area(statistic, x[s : s + m]) ** 2 for s in starts], axis=0) / variance
    )


def ar1(rng, n, phi):
    """A stationary AR(1) series of unit variance."""
    noise = rng.normal(size=n) * math.sqrt(1 - phi**2)
    noise[0] = rng.normal()
    return lfilter([1], [1, -phi], noise)


def assert_rate(hits, nominal):
    """Hold a simulated rate to 3.5 Monte Carlo standard errors of its nominal value."""
    error = math.sqrt(nominal * (1 - nominal) / len(hits))
    rate = np.mean(hits)
    assert abs(rate - nominal) < 3.5 * error, f"{rate:.4f}, standard error {error:.4f}"


def rows_drawn(n, **options):
    """The rows of each resample that these options and their seed give a function."""
    seen = []

    def record(rows):
        seen.append(rows.astype(int))
        return 0.0

    options |= {"statistic": record, "interval": "cheap"}
    with warnings.catch_warnings():  # row numbers are a trend
        warnings.simplefilter("ignore", obstat.ObstatWarning)
        obstat.bootstrap(np.arange(n), **options)
    return seen[1:]


def stacked(series):
    """Series one under another, as `y` with their `id` and time `t`."""
    sizes = [len(y) for y in series]
    times = np.concatenate([np.arange(n) for n in sizes])
    return pd.DataFrame(
        {
            "y": np.concatenate(series),
            "id": np.repeat(range(len(sizes)), sizes),
            "t": times,
        }
    )


def jackknife(x, y, labels, j):
    """Coefficient j's error and degrees of freedom, from deleting and refitting."""
    whole = np.linalg.pinv(x)[j]
    moves = np.tile(whole, (labels.max() + 1, 1))
    for g, row in enumerate(moves):
        row[labels != g] -= np.linalg.pinv(x[labels != g])[j]
    form = moves.T @ moves
    variance = y @ form @ y * (whole @ whole) / np.trace(form)
    return variance**0.5, np.trace(form) ** 2 / np.sum(form**2)
