"""``obstat.bootstrap``: intervals from resamples, for any statistic."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from obstat.errors import Notes
from obstat.execution.threads import run_in_thread
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import (
    Bounds,
    Data,
    EvalEnv,
    FormulaOrData,
    NameOrValues,
    NamesOrLabels,
    Seed,
)
from obstat.frames.reading import read_series
from obstat.frames.sample import Timing
from obstat.frames.series import INDEPENDENT
from obstat.functionals.lookup import Statistic, resolve
from obstat.inference.order_statistics import check_count
from obstat.inference.spec import IntervalSpec
from obstat.native import BLOCKS
from obstat.resampling import review, samples
from obstat.resampling.intervals import Intervals
from obstat.resampling.preparation import Setup, set_up
from obstat.resampling.result import BootstrapResult
from obstat.resampling.settings import BootstrapSettings


@explaining_keywords
@with_shared_docs
def bootstrap(
    formula: FormulaOrData | tuple[Data, ...] | None = None,
    data: Data | None = None,
    *,
    statistic: Statistic = "mean",
    q: float | None = None,
    paired: bool | None = None,
    scheme: str = "iid",
    block_size: float | str = "auto",
    interval: str | None = None,
    n_resamples: int = 9999,
    strata: NamesOrLabels | None = None,
    cluster: NamesOrLabels | None = None,
    multipliers: str | None = None,
    max_failed: float = 0.1,
    bounds: Bounds | None = None,
    time: NameOrValues | None = None,
    gaps: str = "warn",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
    eval_env: EvalEnv = 0,
    rng: Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> BootstrapResult:
    """Estimate a statistic, with a confidence interval from resamples of the rows.

    Parameters
    ----------
    formula : str, array, Series, DataFrame or tuple of samples
        A formula such as ``"y ~ 1"`` or ``"y ~ x"``. Data given in its place means
        ``~ 1`` for each column. A tuple such as ``(a, b)`` holds samples, as in SciPy.
    data : DataFrame or dict of columns
        The rows; for a block scheme, in time order unless ``time`` is given.
    statistic : str, callable or obstat.functionals.Functional
        Any that `obstat.ci` takes. With regressors, "mean" is least squares. With a
        tuple, a function gets one array for each sample.
    %(q)s
    paired : bool, optional
        For a tuple of samples: draw the same rows from each. By default they are
        independent, and may differ in length.
    scheme : str
        For independent rows: "iid" draws them and "bayesian" weights them; for least
        squares, "residual" draws the residuals and "wild" multiplies them. For a
        series: "stationary", "circular", "moving" or "fixed" blocks of rows.
        "asynchronous" draws rows separately for each block of columns.
    block_size : "auto" or number
        The rows in a block, their mean number under "stationary", or the columns
        under "asynchronous". "auto" is the rule of Politis and White.
    interval : {"percentile", "basic", "normal", "studentized", "bca", "cheap"}
        By default "bca" for "iid", "percentile" for "bayesian", "normal" for
        "asynchronous" and otherwise "studentized". "cheap" is valid from one
        resample on.
    n_resamples : int
        The number of resamples.
    strata : str, list of str or array, optional
        Columns or labels of groups that keep their sizes in every resample.
    cluster : str, list of str or array, optional
        Columns or labels of groups whose rows are drawn, or multiplied, together.
    multipliers : {"rademacher", "mammen", "webb"}, optional
        For "wild". By default random signs, or Webb's six values if there are under
        12 rows or clusters.
    max_failed : float
        The share of resamples on which the statistic may be undefined, as when a
        factor's level is absent. They are left out and reported; more is an error.
    %(bounds)s
    %(time)s
    %(gaps)s
    %(alpha)s
    %(alternative)s
    %(missing)s
    %(eval_env)s
    %(rng_shown)s
    n_jobs : int, optional
        The threads for a statistic that C computes, by default one a core; else the
        joblib workers, by default one. -1 is every core.
    %(progress)s

    Returns
    -------
    BootstrapResult
        Print it, or use ``params``, ``bse``, ``conf_int()``, ``replicates``,
        ``bias``, ``plot()``.

    %(raises)s

    See Also
    --------
    ci : Intervals for a time series, with no block length to choose.
    pivot : An interval for a mean from one draw of weights.
    scipy.stats.bootstrap : The bootstrap of independent rows, on arrays.

    Notes
    -----
    The scheme must keep the dependence that the data has. Drawing single rows from a
    series or from clusters gives intervals that are too narrow. A statistic that has no
    C kernel is refitted on each resample, so its time grows with ``n_resamples``.

    References
    ----------
    .. [1] Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap.
       Chapman and Hall.
    .. [2] Politis, D. N. and Romano, J. P. (1994). The stationary bootstrap. Journal of
       the American Statistical Association 89.
    .. [3] Politis, D. N. and White, H. (2004). Automatic block-length selection for the
       dependent bootstrap. Econometric Reviews 23.
    .. [4] %(Walter2019)s

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import engel
    >>> fit = obstat.bootstrap("foodexp ~ income", engel.load_pandas().data, rng=0)
    >>> fit.conf_int().loc["income"].round(2).tolist()
    [0.38, 0.57]
    """
    notes, work = Notes(), options.work(n_jobs, progress)
    spec = IntervalSpec.checked(alpha, alternative, bounds)
    groups = {"strata": strata, "cluster": cluster}
    settings = BootstrapSettings.checked(
        scheme,
        interval,
        n_resamples,
        max_failed,
        block_size=block_size,
        multipliers=multipliers,
        **groups,
    )
    check_count(settings.interval, settings.count, spec.tail(None))
    functional, (generator, seed) = resolve(statistic, q), options.seeded(rng)
    groups = {name: given for name, given in groups.items() if given is not None}
    timing = Timing(
        gaps, functional.reads_order, on_panel=_on_panel(scheme, cluster), sorts=True
    )
    needs = replace(functional.needs, groups=groups, timing=timing, dates=True)
    several = samples.given(formula, data, paired, notes)
    if several is not None and len(several) > 1 and not paired:
        functional, sample = samples.stacked_rows(
            several, functional, scheme, missing, notes, time=time, **groups
        )
    else:
        if several is not None:
            formula = None
            data, functional, needs = samples.paired_rows(several, functional, needs)
        sample = read_series(
            formula,
            data,
            time=time,
            missing=missing,
            notes=notes,
            needs=needs,
            ordered=scheme in BLOCKS or functional.reads_order,
            eval_env=eval_env,
            wide=scheme == "asynchronous",
        )
    first, second = generator.integers(2**64, size=2, dtype=np.uint64).tolist()

    def fit() -> BootstrapResult:
        setup = set_up(functional, sample, settings, (first, second), work, notes)
        return _fit(setup, settings, spec, seed, notes)

    # Overflow shows in the replicates, which are checked.
    with work.applied(), np.errstate(all="ignore"):
        result = run_in_thread(fit, 0 if functional.calls_out else sample.size)
    notes.issue()
    return result


def _on_panel(scheme: str, cluster: NamesOrLabels | None) -> str:
    if scheme in BLOCKS:
        return (
            "but blocks are cut from them as from one series. Shocks that the units "
            "share then make the interval too narrow. Average over the units at each "
            "time first or, if they are independent, pass scheme='iid' and "
            "cluster={units}."
        )
    return INDEPENDENT if cluster is None else ""


def _fit(
    setup: Setup,
    settings: BootstrapSettings,
    spec: IntervalSpec,
    seed: int | None,
    notes: Notes,
) -> BootstrapResult:
    job, name = setup.job, settings.interval
    refitter, names = job.refitter, job.refitter.whole.names
    review.review_design(refitter.scheme, setup.reduction, name, notes)
    intervals = Intervals(job, name, setup.reduction, setup.influence)
    if intervals.first_failure is not None:
        notes.warn(
            f"The {job.label} is undefined on {intervals.failed:,} of {job.count:,} "
            f"resamples (first: {intervals.first_failure.reason}). They are left out; "
            f"to avoid that, {job.remedy(intervals.first_failure)}."
        )
    boot = intervals.boot
    check_count(name, boot.count, spec.tail(None))
    review.review_replicates(
        boot, names, setup.reduction, refitter.statistic.iterative, notes
    )
    review.review_interval(intervals[name], names, spec, notes)
    spec = spec.fitted(names, boot.estimate, setup.bounds, notes)
    return BootstrapResult(
        nobs=len(refitter.sample),
        method="bootstrap",
        notes=tuple(notes.lines),
        scheme=settings.scheme,
        interval=name,
        block_size=setup.block_size,
        n_resamples=settings.count,
        n_failed=intervals.failed,
        seed=seed,
        _names=names,
        _spread=boot.spread,
        _confidence=intervals[name],
        _spec=spec,
        _label=job.label,
        _settings=tuple(setup.facts.items()),
        _intervals=intervals,
    )
