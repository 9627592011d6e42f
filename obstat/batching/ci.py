"""``obstat.ci``: overlapping-batch intervals for a statistic of a time series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from obstat.batching.fitting import CiResult, Fitter
from obstat.batching.methods.named import NamedMethod
from obstat.batching.methods.overlapping import Overlapping
from obstat.batching.methods.subsampling import Subsampling
from obstat.batching.result import BatchResult
from obstat.batching.unit_results import ClusterResult, SeriesResult
from obstat.errors import Notes, ObstatError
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
    WeightFunction,
)
from obstat.frames.counts import needing, refuse_partitioned
from obstat.frames.data.foreign import is_partitioned
from obstat.frames.layout import Request
from obstat.frames.reading import read_series
from obstat.frames.sample import Timing
from obstat.frames.series import INDEPENDENT
from obstat.functionals.base import Functional
from obstat.functionals.informative import as_weighed
from obstat.functionals.lookup import Statistics, modelled, resolve
from obstat.functionals.regression.aliasing import without_aliased
from obstat.functionals.regression.fixed_effects import nested_as_absorbed
from obstat.functionals.statistics.mean import Mean
from obstat.inference.batches.plan import BatchPlan
from obstat.inference.burn_in import check_burn_in, without_warm_up
from obstat.inference.dependence.choice import refuse_order
from obstat.inference.dependence.serial import Serial
from obstat.inference.spec import IntervalSpec
from obstat.laws.geometry import METHODS
from obstat.laws.weights import weight_for
from obstat.report.groups import GroupResult
from obstat.thresholds import DEFAULT_BETA

_ON_PANEL = (
    "but are taken as one series. Shocks that the units share then make the interval "
    "far too narrow. Pass series={units}, and the level of the times as `time`."
)
_IN_ORDER = (
    "a series",
    "pass each period or series as `cluster`, or fit the periods' means with `weights`",
)


@explaining_keywords
@with_shared_docs
def ci(
    formula: FormulaOrData | None = None,
    data: Data | None = None,
    *,
    statistic: Statistics = "mean",
    q: float | Sequence[float] | None = None,
    family: str | None = None,
    exposure: NameOrValues | None = None,
    weights: NameOrValues | None = None,
    counts: NameOrValues | None = None,
    by: NamesOrLabels | None = None,
    series: NamesOrLabels | None = None,
    cluster: NamesOrLabels | None = None,
    strata: NamesOrLabels | None = None,
    burn_in: float | str = 0,
    method: str = "auto",
    beta: float | None = None,
    batch_size: int | None = None,
    offset: int | None = None,
    batches: int | None = None,
    weight: WeightFunction = "constant",
    prefixes: int | None = None,
    studentize: bool = False,
    symmetric: bool = False,
    rate: float | Callable[[int], float] | None = None,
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
) -> BatchResult | SeriesResult | ClusterResult | GroupResult:
    """Estimate a statistic of a series or a regression in time, with an interval.

    The spread of long overlapping batches of rows gives a standard error that allows
    for serial dependence of any form. By default a regression may have any design, such
    as a step, a trend, holidays or seasons. With ``series``, ``cluster`` or ``strata``
    the errors are those of a jackknife, which draws no resamples.

    Parameters
    ----------
    formula : str, array, Series or DataFrame
        A formula such as ``"y ~ 1"``, ``"a + b ~ 1"`` or ``"y ~ x + lag(y)"``. Data
        given in its place means ``~ 1`` for each column. ``"y ~ x | firm + year"``
        absorbs fixed effects.
    data : DataFrame or dict of columns
        The rows, in time order unless ``time`` is given. For means, quantiles and least
        squares it may be a Dask DataFrame, whose rows are never collected.
    statistic : str, callable, obstat.functionals.Functional, or a list of them
        "mean", "median", "quantile", "cvar", "trimmed_mean", "var", "sd", "skewness",
        "kurtosis", "sharpe", "autocorrelation", "ratio", "correlation", "spearman",
        "auc" or "mann_whitney"; an object such as ``obstat.functionals.ARMA(1, 1)``; a
        statsmodels model class; or ``f(y)`` or ``f(y, X)`` on arrays. With regressors,
        "mean" is least squares and "quantile" is quantile regression.
    %(q)s
    family : str, optional
        One of "gaussian", "poisson", "quasipoisson", "negbin", "binomial" and
        "quasibinomial", which takes shares too.
        Fit a generalised linear model, with a log or a logit link. By default "poisson"
        if there is an ``exposure``, else "gaussian". The intervals allow for
        overdispersion, and with few events are no narrower than the likelihood's.
    exposure : str or array, optional
        Each row's people or time at risk, or its binomial trials.
    weights : str or array, optional
        Each row's weight in a mean, a quantile or a regression, such as its duration.
        Only their ratios matter.
    %(counts)s
    %(by)s
    %(series)s
    %(cluster)s
    %(strata)s
    %(burn_in)s
    method : {"auto", "OB-I", "OB-II", "OB-III", "subsampling"}
        OB-I centres on the estimate from all rows and OB-II on the mean of the batch
        estimates. OB-III takes its variance from the running estimates within each
        batch. "subsampling" takes the whole distribution from short batches. "auto" is
        OB-I with critical values that allow for the series' persistence and skew, and
        it warns of a trend or too short a series. Where a regression's batches do not
        resemble the whole, it sums the influence of one fit over them instead.
    beta : float, optional
        The share of the rows in one batch, in [0, 1); 0.25 by default, or less
        where "auto" finds the memory short. With 0, a batch has sqrt(n) rows and
        critical values are normal. Subsampling takes sqrt(n) rows by default.
    batch_size : int, optional
        The rows in one batch, in place of ``beta``.
    offset : int, optional
        The rows from the start of one batch to the next; 1 by default where the
        statistic has a sliding kernel. The batch size tiles the series, and more
        leaves gaps.
    batches : int, optional
        The number of batches, spread evenly, in place of ``offset``. Statistics that
        are refitted on each take 101 by default, or 1,001 for subsampling.
    %(weight)s
    prefixes : int, optional
        The number of running estimates that OB-III takes in a batch. By default all
        where that is cheap, and otherwise 16.
    studentize : bool
        For subsampling: divide each batch's error by its own standard error.
    symmetric : bool
        For subsampling: centre the interval on the estimate, not with equal tails.
    rate : float or callable, optional
        For subsampling: the error shrinks like ``1 / n**rate`` or ``1 / rate(n)``;
        0.5 by default.
    %(bounds)s
    %(time)s
    %(gaps)s
    %(alpha)s
    %(alternative)s
    %(missing)s
    %(eval_env)s
    rng : optional
        Seeds the simulated distributions of ``wald_test`` and simultaneous intervals;
        anything that `numpy.random.default_rng` accepts. By default the seed is fixed.
    n_jobs : int, optional
        The threads of a sliding kernel, by default one a core; or the joblib workers
        that refit batches, by default one. Pass -1 for every core.
    %(progress)s

    Returns
    -------
    BatchResult, SeriesResult, ClusterResult or GroupResult
        Print it, or use ``params``, ``bse``, ``conf_int()``, ``tidy()``, ``plot()``,
        ``predict()``, ``transform()``. With ``by`` it has ``groups``,
        ``differences()`` and ``best()``.

    %(raises)s

    See Also
    --------
    bootstrap : Intervals from resamples of rows, blocks or clusters.
    lrvar : The long-run variance and effective sample size of means.
    ob_t : The distribution that gives the critical values.

    Notes
    -----
    A batch of m of the n rows has about n / m times the variance of the whole series,
    so the scaled spread of the batch estimates gives the standard error. With m a fixed
    share ``beta`` of n, that standard error stays random however long the series is,
    and the critical value allows for it, as Student's t does. The series, or a
    regression's errors, must be stationary and many autocorrelation times long.

    References
    ----------
    .. [1] %(Su2022)s
    .. [2] Politis, D. N., Romano, J. P. and Wolf, M. (1999). Subsampling. Springer.

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import sunspots
    >>> data = sunspots.load_pandas().data
    >>> obstat.ci("SUNACTIVITY ~ 1", data, method="OB-II").conf_int().round(1)
                    0     1
    SUNACTIVITY  36.8  61.2
    """
    notes = Notes()
    work = options.work(n_jobs, progress)
    spec = IntervalSpec.checked(alpha, alternative, bounds)
    options.choice("method", method, ("auto", *METHODS, "subsampling"))
    plan = BatchPlan.checked(beta, batch_size, offset, batches, method == "subsampling")
    functional = modelled(resolve(statistic, q), family, exposure, weights, formula)
    if method == "auto" and plan.is_small:
        method = "OB-I"
        notes.add("With beta=0, method='auto' is plain OB-I.")

    is_column = isinstance(weight, str) and not options.nearest(
        weight, ("constant", "quadratic")
    )
    if is_column or not (isinstance(weight, str) or callable(weight)):
        remedy = "it is OB-III's weight function; for the rows' weights, pass `weights`"
        raise options.refuse(
            "weight", "'constant', 'quadratic' or a function", weight, remedy
        )
    area_weight = weight_for(method, weight)
    options.refuse_unless(method, "OB-III", prefixes=prefixes)
    options.refuse_unless(
        method, "subsampling", studentize=studentize, symmetric=symmetric, rate=rate
    )
    seed = 0 if rng is None else int(options.generator(rng).integers(2**63))
    named: NamedMethod | None = None
    if method == "subsampling":
        rate = 0.5 if rate is None else rate
        named = Subsampling.checked(plan, studentize, symmetric, rate, spec)
    elif method != "auto":
        count = None if prefixes is None else options.whole("prefixes", prefixes, 2)
        named = Overlapping(method, plan, spec, area_weight, count, seed)
    check_burn_in(burn_in)
    request = Request.of(
        formula, data, time, by=by, series=series, cluster=cluster, strata=strata
    )
    is_dask = is_partitioned(formula) or is_partitioned(data)
    if request.is_clustered and not is_dask:
        request = request.with_two_ways(notes)
    elif method == "auto" and not plan.is_spaced:
        request = request.as_panel(notes, counts is not None)
    _check_dependence(request, functional, method, plan, burn_in)
    timing = Timing(gaps, functional.reads_order, on_panel=_ON_PANEL, sorts=True)
    if request.is_clustered:
        timing = replace(timing, on_panel=INDEPENDENT if cluster is None else "")
    is_series = _is_series(request, functional, method, plan, burn_in)
    is_counted = counts is not None or "freq_weights" in functional.needs.numbers
    independent = is_counted and not (is_series or request.is_clustered)
    if independent:
        notes.add("Counted rows are taken as independent; for a series, pass `time`.")
    needs = replace(
        needing(functional.needs, counts), timing=timing, groups=request.groups
    )
    is_lone_mean = type(functional) is Mean and not (
        request.groups or burn_in or is_counted
    )
    if (
        is_lone_mean
        and method in ("OB-I", "OB-II")
        and not (plan.size or plan.is_spaced)
    ):
        needs = replace(needs, beta=DEFAULT_BETA if plan.beta is None else plan.beta)
    serial = Serial(plan, seed, spec.tail(None))
    fitter = Fitter(
        functional, serial, named, spec, request.time is not None, work, independent
    )
    # Overflow shows in the estimates, which are checked.
    with work.applied(), np.errstate(over="ignore", invalid="ignore", under="ignore"):
        result: CiResult | GroupResult
        if is_dask:
            from obstat.batching import partitioned
            from obstat.frames.partitioned.passes import Partitions

            refuse_partitioned(counts)
            partitioned.check(functional, method, request, burn_in)
            source = Partitions(formula, data, time, needs, notes, eval_env)
            result = partitioned.fitted(source, missing, fitter, by, notes)
        else:
            sample = read_series(
                request.formula,
                request.data,
                time=request.time,
                missing=missing,
                notes=notes,
                needs=replace(needs, dates=True, design=True),
                ordered=not (request.is_clustered or independent),
                eval_env=eval_env,
            )
            if burn_in and not is_counted:
                sample = without_warm_up(sample, burn_in, notes)
            given = {"weights": weights, "exposure": exposure, "counts": counts}
            obstacle = _IN_ORDER if is_series and not request.is_clustered else None
            sample = as_weighed(functional, sample, given, obstacle, notes)
            if burn_in and is_counted:
                sample = without_warm_up(sample, burn_in, notes)
            sample = without_aliased(functional, sample, notes)
            if cluster is not None:
                sample = nested_as_absorbed(functional, sample)
            result = run_in_thread(
                lambda: (
                    fitter.whole(sample, notes)
                    if by is None
                    else fitter.by_group(sample, by, notes)
                ),
                0 if functional.calls_out else sample.size,
            )
    notes.issue()
    return result


def _is_series(
    request: Request, functional: Functional, method: str, plan: BatchPlan, burn_in: Any
) -> bool:
    """Tell whether any option says that the order of the rows matters."""
    return (
        request.time is not None
        or "series" in request.groups
        or method != "auto"
        or not plan.is_free
        or functional.reads_order
        or bool(burn_in)
    )


def _check_dependence(
    request: Request, functional: Functional, method: str, plan: BatchPlan, burn_in: Any
) -> None:
    """Refuse the options that need one unbroken series, where the rows are not one."""
    request.check_series()
    if request.is_clustered:
        option = "cluster" if "cluster" in request.groups else "strata"
        for given, is_given in {
            "`beta`, `batch_size`, `offset` or `batches`": not plan.is_free,
            f"method={method!r}": method != "auto",
            "`burn_in`": burn_in,
        }.items():
            if is_given:
                raise ObstatError(
                    f"{given} is for a series, and `{option}` says that the rows are "
                    f"not one; leave it out, or pass `series` in place of `{option}`"
                )
        refuse_order(functional, option)
    elif "series" in request.groups:
        if method != "auto" or plan.is_spaced:
            given = (
                f"method={method!r}" if method != "auto" else "`offset` or `batches`"
            )
            raise ObstatError(
                f"{given} is for one series; with several, leave it out, or pass `by` "
                "in place of `series` to estimate from each"
            )
        refuse_order(functional)
