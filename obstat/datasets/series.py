"""Stationary series whose means are hard to put an interval on."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Seed
from obstat.native import Floats

MAX_ROWS = 100_000_000
# A GARCH variance forgets its start at the rate of its persistence.
_FORGOTTEN = 1e-6
_MOST_WARM_UP = 1_000_000


@with_shared_docs
def ar1(n: int = 1000, phi: float = 0.9, *, rng: Seed = 0) -> pd.DataFrame:
    """Simulate a normal AR(1) series ``y``, of mean 0 and variance 1.

    Parameters
    ----------
    n : int
        The number of rows.
    phi : float
        The correlation of neighbours, strictly between -1 and 1.
    %(rng)s

    See Also
    --------
    persistent_regression : A regression made of two such series.
    obstat.coverage : Count how often an interval holds the truth.

    Notes
    -----
    The series starts in equilibrium. Its long-run variance is
    ``(1 + phi) / (1 - phi)``.

    References
    ----------
    .. [1] %(Brockwell1991)s

    Examples
    --------
    >>> import obstat
    >>> round(float(obstat.datasets.ar1(100_000, 0.5).y.autocorr()), 2)
    0.5
    """
    return _labelled(ar1_values(_rows(n), phi, options.generator(rng)), 0.0)


@with_shared_docs
def queue_waits(n: int = 5000, load: float = 0.8, *, rng: Seed = 0) -> pd.DataFrame:
    """Simulate the waits ``y`` in an M/M/1 queue in equilibrium; a service takes 1.

    Parameters
    ----------
    n, rng
        As for `ar1`.
    load : float
        The rate of arrivals, strictly between 0 and 1.

    See Also
    --------
    ar1 : A persistent series that is not skewed.
    obstat.coverage : Count how often an interval holds the truth.

    Notes
    -----
    The mean wait is ``load / (1 - load)``. Near a load of 1 the waits are both skewed
    and persistent.

    References
    ----------
    .. [1] %(Asmussen2007)s

    Examples
    --------
    >>> import obstat
    >>> obstat.datasets.queue_waits(load=0.75).attrs["truth"]
    {'y': 3.0}
    """
    n = _rows(n)
    load = options.probability("load", load)
    generator = options.generator(rng)
    steps = generator.exponential(1, n) - generator.exponential(1 / load, n)
    steps[0] = (generator.random() < load) * generator.exponential(1 / (1 - load))
    # Lindley's recursion is a random walk less its lowest point so far.
    walk = steps.cumsum()
    return _labelled(
        walk - np.minimum(np.minimum.accumulate(walk), 0), load / (1 - load)
    )


@with_shared_docs
def flipping_state(
    n: int = 2000, chance: float = 0.01, *, rng: Seed = 0
) -> pd.DataFrame:
    """Simulate ``y``, a state of 0 or 1 that seldom flips, under standard normal noise.

    Parameters
    ----------
    n, rng
        As for `ar1`.
    chance : float
        The probability of a flip at each row.

    See Also
    --------
    ar1 : A series whose memory shows in its first autocorrelation.
    obstat.coverage : Count how often an interval holds the truth.

    Notes
    -----
    The noise hides the state, so each autocorrelation is small though their sum is
    large.

    References
    ----------
    .. [1] %(Asmussen2007)s

    Examples
    --------
    >>> import obstat
    >>> obstat.datasets.flipping_state().attrs["truth"]
    {'y': 0.5}
    """
    n = _rows(n)
    chance = options.probability("chance", chance)
    generator = options.generator(rng)
    state = (generator.integers(2) + np.cumsum(generator.random(n) < chance)) % 2
    return _labelled(state + generator.standard_normal(n), 0.5)


def garch_returns(
    n: int = 1000, shock: float = 0.1, memory: float = 0.85, *, rng: Seed = 0
) -> pd.DataFrame:
    """Simulate GARCH(1, 1) returns ``y``, of mean 0 and variance 1.

    Parameters
    ----------
    n, rng
        As for `ar1`.
    shock, memory : float
        The weights of the last squared return and of the last variance; their sum is
        under 1.

    See Also
    --------
    obstat.functionals.CVaR : The risk in their tails.
    obstat.coverage : Count how often an interval holds the truth.

    Notes
    -----
    The returns are uncorrelated, but their squares are not, and their tails are heavier
    than normal.

    References
    ----------
    .. [1] Bollerslev, T. (1986). Generalized autoregressive conditional
       heteroskedasticity. Journal of Econometrics 31.

    Examples
    --------
    >>> import obstat
    >>> round(float(obstat.datasets.garch_returns(100_000).y.var()), 1)
    1.0
    """
    n = _rows(n)
    generator = options.generator(rng)
    shock = options.probability("shock", shock)
    memory = options.probability("memory", memory)
    if shock + memory >= 1:
        raise options.refuse("memory", f"under 1 - shock = {1 - shock:g}", memory)
    warm_up = min(
        math.ceil(math.log(_FORGOTTEN) / math.log(shock + memory)), _MOST_WARM_UP
    )
    returns = generator.standard_normal(warm_up + n).tolist()
    variance = 1.0
    for t, z in enumerate(returns):
        returns[t] = z * math.sqrt(variance)
        variance = 1 - shock - memory + (shock * z * z + memory) * variance
    return _labelled(np.array(returns[warm_up:]), 0.0)


@with_shared_docs
def persistent_regression(
    n: int = 1000, phi: float = 0.9, *, rng: Seed = 0
) -> pd.DataFrame:
    """Simulate y = 1 + 2 x + e, where ``x`` and e are independent draws of `ar1`.

    Parameters
    ----------
    n, phi, rng
        As for `ar1`.

    See Also
    --------
    ar1 : The regressor and the error.
    obstat.coverage : Count how often an interval holds the truth.

    Notes
    -----
    Least squares is unbiased here, but its usual standard errors are too small.

    References
    ----------
    .. [1] %(Newey1987)s

    Examples
    --------
    >>> import obstat
    >>> obstat.datasets.persistent_regression().attrs["truth"]
    {'Intercept': 1.0, 'x': 2.0}
    """
    n = _rows(n)
    generator = options.generator(rng)
    x = ar1_values(n, phi, generator)
    errors = ar1_values(n, phi, generator)
    out = pd.DataFrame({"y": 1 + 2 * x + errors, "x": x})
    out.attrs["truth"] = {"Intercept": 1.0, "x": 2.0}
    return out


def _labelled(y: Floats, truth: float) -> pd.DataFrame:
    """Return a frame of one column, with its true value."""
    out = pd.DataFrame({"y": y})
    out.attrs["truth"] = {"y": truth}
    return out


def _rows(n: Any) -> int:
    if options.whole("n", n, 1) > MAX_ROWS:
        raise options.refuse("n", f"at most {MAX_ROWS:,}", n)
    return int(n)


def ar1_values(n: int, phi: Any, rng: np.random.Generator) -> Floats:
    """Return the values of `ar1`."""
    from scipy import signal

    phi = options.correlation("phi", phi)
    noise = rng.standard_normal(n)
    noise[1:] *= math.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise)
