"""``obstat.coverage``: how often intervals hold a simulated truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Seed
from obstat.study.result import CoverageResult
from obstat.study.runs import COLUMNS, Experiment

MAX_SIMS = 10_000_000
# Enough tasks to share out and show progress, each long enough to be worth sending.
_TASKS = 100
_MOST_RUNS_A_TASK = 50

Truth: TypeAlias = ArrayLike | Mapping[Any, float]


@explaining_keywords
@with_shared_docs
def coverage(
    fit: Callable[..., object] | Mapping[Any, Callable[..., object]],
    simulate: Callable[[np.random.Generator], object],
    truth: Truth | Callable[..., Truth] | None = None,
    *,
    n_sims: int = 1000,
    alpha: float | Sequence[float] | None = None,
    rng: Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> CoverageResult:
    """Simulate data many times, and count how often each interval holds the truth.

    Parameters
    ----------
    fit : callable or dict of callables
        ``fit(data)`` returns an obstat or statsmodels result, or a pair ``(low,
        high)``. Named methods all get the same data. One with a parameter ``rng`` is
        passed a generator, so that the study repeats.
    simulate : callable
        ``simulate(rng)`` returns the data, from a `numpy.random.Generator`.
    truth : float, list, dict or callable, optional
        The true value of every term, or of those named; or a function of the data that
        returns them. By default the data's ``attrs["truth"]``.
    n_sims : int
        The number of data sets.
    alpha : float or list of float, optional
        The levels at which to take each interval; by default each fit's own.
    %(rng_shown)s
    n_jobs : int, optional
        The number of joblib workers; -1 is one a core.
    %(progress)s

    Returns
    -------
    CoverageResult
        Print it, or use ``coverage``, ``tidy()``, ``intervals``, ``plot()``.

    Raises
    ------
    ObstatError
        For bad input, or if every fit of a method fails.

    See Also
    --------
    obstat.datasets.hard_processes : Simulators whose true values are known.
    compare : Set results on one data set side by side.

    Notes
    -----
    A coverage p from n data sets has a Monte Carlo standard error of
    ``sqrt(p * (1 - p) / n)``, which is 0.007 for 95% and 1,000.

    References
    ----------
    .. [1] Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation
       studies to evaluate statistical methods. Statistics in Medicine 38.

    Examples
    --------
    >>> import obstat
    >>> study = obstat.coverage(
    ...     lambda y: obstat.ci(y, method="OB-I"),
    ...     lambda rng: rng.normal(size=50),
    ...     truth=0,
    ...     n_sims=200,
    ...     rng=0,
    ... )
    >>> bool(abs(study.coverage.item() - 0.95) < 3 * study.mc_error.item())
    True
    """
    work = options.work(n_jobs, progress)
    notes = Notes()
    fits = (
        {str(name): f for name, f in fit.items()}
        if isinstance(fit, Mapping)
        else {"fit": fit}
    )
    if not fits or not all(map(callable, fits.values())):
        raise options.refuse("fit", "a function of the data, or a dict of them", fit)
    if not callable(simulate):
        raise options.refuse("simulate", "a function of a random generator", simulate)
    count = options.whole("n_sims", n_sims, 1)
    if count > MAX_SIMS:
        raise options.refuse("n_sims", f"at most {MAX_SIMS:,}", n_sims)
    alphas = (
        None
        if alpha is None
        else [options.probability("alpha", a) for a in options.points("alpha", alpha)]
    )
    generator, seed = options.seeded(rng)
    experiment = Experiment(
        fits, simulate, truth, alphas, tuple(generator.integers(2**63, size=2).tolist())
    )
    step = min(count // _TASKS + 1, _MOST_RUNS_A_TASK)
    tasks = [range(count)[i : i + step] for i in range(0, count, step)]
    records = []
    with work.counting(count, " runs"):
        for task, some in zip(tasks, work.map(experiment.records, tasks), strict=True):
            records += some
            work.advance(len(task))
    table = pd.DataFrame(records, columns=COLUMNS)
    for method, own in table.groupby("method", sort=False):
        failed = own[own["problem"].notna()]
        if len(failed) == len(own):
            raise ObstatError(
                f"every fit of {method!r} failed (first: {failed['problem'].iloc[0]}); "
                "try it on one simulated data set"
            )
        if len(failed):
            notes.warn(
                f"{failed['run'].nunique():,} of {count:,} fits of {method!r} failed, "
                f"and are left out of its rates (first: {failed['problem'].iloc[0]})."
            )
    notes.issue()
    return CoverageResult(count, seed, tuple(notes.lines), table)
