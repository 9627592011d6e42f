"""Two classes with many correlated columns (Walter 2019, section 2.3.1)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Seed

MAX_ENTRIES = 200_000_000


@with_shared_docs
def correlated_classes(
    n: int = 100, *, p: int = 500, rho: float = 0.6, shift: float = 1.0, rng: Seed = 0
) -> pd.DataFrame:
    """Simulate two classes, whose noise is AR(1) along the columns.

    The classes take turns. Class 0 has mean 0. In class 1, each column's mean is 0 with
    probability a half, and otherwise uniform from 0 to ``shift``. Each call draws its
    own means, so take test rows from the same frame.

    Parameters
    ----------
    n, p : int
        The number of rows, and of columns.
    rho : float
        The correlation of neighbouring columns, whose variance is 1.
    shift : float
        The largest difference of means. The thesis takes 0.5 where ``rho`` is 0.3.
    %(rng)s

    Returns
    -------
    DataFrame
        With ``label`` and ``x1`` to ``xp``. ``attrs["truth"]["error"]`` is the least
        error rate that any classifier can have.

    See Also
    --------
    obstat.bag : The classifier that this tests.

    Notes
    -----
    Only nearby columns are strongly correlated, which suits blocks of columns.

    References
    ----------
    .. [1] %(Walter2019)s

    Examples
    --------
    >>> import obstat
    >>> obstat.datasets.correlated_classes().shape
    (100, 501)
    """
    from scipy import signal, special

    n = options.whole("n", n, 1)
    p = options.whole("p", p, 1)
    if n * p > MAX_ENTRIES:
        raise options.refuse("n", f"at most {MAX_ENTRIES // p:,} for {p:,} columns", n)
    rho = options.correlation("rho", rho)
    shift = options.finite("shift", shift)
    generator = options.generator(rng)
    means = shift * generator.random(p) * (generator.random(p) < 0.5)
    sizes = np.append(1, np.full(p - 1, np.sqrt(1 - rho**2)))
    noise = signal.lfilter([1], [1, -rho], generator.standard_normal((n, p)) * sizes)
    labels = np.arange(n) % 2
    names = [f"x{j + 1}" for j in range(p)]
    out = pd.DataFrame(noise + np.outer(labels, means), columns=names)
    out.insert(0, "label", labels)
    distance = np.linalg.norm(signal.lfilter([1, -rho], [1], means) / sizes)
    out.attrs["truth"] = {"error": float(special.ndtr(-distance / 2))}
    return out
