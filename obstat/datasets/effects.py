"""Four experiments with heterogeneous effects (Walter 2019, section 3.4)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Seed
from obstat.native import Floats

MAX_COVARIATES = 1_000
MAX_ENTRIES = 200_000_000
_TERMS_PER_BRACKET = 25


@with_shared_docs
def treatment_effects(
    setting: int = 4,
    n: int = 1000,
    *,
    p: int = 10,
    concentration: float | None = 0.3,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Simulate a randomised experiment whose effect depends on normal covariates.

    ======= ======================== =============== =============
    setting untreated mean           effect          share treated
    ======= ======================== =============== =============
    1       X b0                     X (b1 - b0)     0.5
    2       sin(x1) + ... + sin(x4)  0.3 (x2 > 0.1)  0.5
    3       3 x1 + 5 x2              30 x3           0.1
    4       3 x1 + 5 x2              30 x3           0.5
    ======= ======================== =============== =============

    The entries of b0 and b1 are uniform from 1 to ``p``; the noise is standard normal.
    Each call draws its own b and correlations, so take test rows from the same frame.

    Parameters
    ----------
    setting : {1, 2, 3, 4}
        A row of the table.
    n, p : int
        The number of rows, and of covariates (at least 4).
    concentration : float or None
        The covariates' correlation matrix is drawn by the C-vine method, with density
        proportional to its determinant to this power less 1. None for independence.
    %(rng)s

    Returns
    -------
    DataFrame
        With ``y``, ``treated`` and ``x1`` to ``xp``. ``attrs["truth"]`` holds the
        ``"ate"``, the ``"propensity"``, and the ``"effect"`` as text for
        `pandas.DataFrame.eval`, so that no formula's ``.`` can pick it up.

    See Also
    --------
    obstat.cate : Estimate the effects.

    Notes
    -----
    The treatment is assigned at random, so the true propensity may be passed to
    `obstat.cate`.

    References
    ----------
    .. [1] %(Walter2019)s
    .. [2] Lewandowski, D., Kurowicka, D. and Joe, H. (2009). Generating random
       correlation matrices based on vines and extended onion method. Journal of
       Multivariate Analysis 100.

    Examples
    --------
    >>> import obstat
    >>> data = obstat.datasets.treatment_effects(3)
    >>> data.attrs["truth"]
    {'ate': 0.0, 'propensity': 0.1, 'effect': '30.0 * x3'}
    >>> data.eval(data.attrs["truth"]["effect"]).shape
    (1000,)
    """
    from scipy.special import ndtr

    if not (options.is_number(setting) and setting in (1, 2, 3, 4)):
        raise options.refuse("setting", "1, 2, 3 or 4", setting)
    n = options.whole("n", n, 1)
    p = options.whole("p", p, 4)
    if p > MAX_COVARIATES:
        raise options.refuse("p", f"at most {MAX_COVARIATES:,}", p)
    if n * p > MAX_ENTRIES:
        raise options.refuse("n", f"at most {MAX_ENTRIES // p:,} for {p} covariates", n)
    generator = options.generator(rng)
    root = np.eye(p)
    if concentration is not None:
        root = _vine(p, options.positive("concentration", concentration), generator)
    x = generator.standard_normal((n, p)) @ root.T
    names = [f"x{j + 1}" for j in range(p)]
    ate = 0.0
    if setting == 1:
        before, after = generator.uniform(1, p, (2, p))
        base = x @ before
        effect = x @ (after - before)
        text = _sum_of((after - before).tolist(), names)
    elif setting == 2:
        base = np.sin(x[:, :4]).sum(axis=1)
        effect = 0.3 * (x[:, 1] > 0.1)
        text = "0.3 * (x2 > 0.1)"
        ate = 0.3 * float(ndtr(-0.1))
    else:
        base = 3 * x[:, 0] + 5 * x[:, 1]
        effect = 30 * x[:, 2]
        text = "30.0 * x3"
    propensity = 0.1 if setting == 3 else 0.5
    treated = (generator.random(n) < propensity).astype(np.int64)
    y = base + treated * effect + generator.standard_normal(n)
    out = pd.DataFrame(
        {"y": y, "treated": treated, **dict(zip(names, x.T, strict=True))}
    )
    out.attrs["truth"] = {"ate": ate, "propensity": propensity, "effect": text}
    return out


def _vine(p: int, concentration: float, rng: np.random.Generator) -> Floats:
    """Return the Cholesky factor of a random correlation matrix (Lewandowski 2009)."""
    shapes = concentration + (p - 2 - np.arange(p - 1)) / 2
    partial = np.eye(p)
    partial[:, :-1] += np.tril(2 * rng.beta(shapes, shapes, (p, p - 1)) - 1, -1)
    left = np.cumprod(1 - partial[:, :-1] ** 2, axis=1)
    return partial * np.sqrt(np.column_stack([np.ones(p), left]))


def _sum_of(slopes: list[float], names: list[str]) -> str:
    """Write a long sum in brackets, since pandas recurses once for each term."""
    terms = [f"{slope!r} * {name}" for slope, name in zip(slopes, names, strict=True)]
    starts = range(0, len(terms), _TERMS_PER_BRACKET)
    return " + ".join(
        f"({' + '.join(terms[i : i + _TERMS_PER_BRACKET])})" for i in starts
    )
