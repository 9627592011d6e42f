"""``obstat.bootstrap``: intervals from resamples, for any statistic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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
from obstat.inference.dependence.choice import refuse_order
from obstat.inference.order_statistics import check_count
from obstat.inference.spec import IntervalSpec
from obstat.native import BLOCKS
from obstat.report.groups import GroupResult
from obstat.resampling import samples
from obstat.resampling.fitting import Resampler
from obstat.resampling.result import BootstrapResult
from obstat.resampling.settings import BootstrapSettings


@explaining_keywords
@with_shared_docs
def bootstrap(
    formula: FormulaOrData | tuple[Data, ...] | None = None,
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
) -> BootstrapResult | GroupResult:
    """Estimate a statistic, with a confidence interval from resamples of the rows.

    Parameters
    ----------
    formula : str, array, Series, DataFrame or tuple of samples
        A formula such as ``"y ~ 1"``, ``"y ~ x"`` or ``"y ~ x | firm + year"``. Data
        given in its place means ``~ 1`` for each column. A tuple such as ``(a, b)``
        holds samples, as in SciPy.
    data : DataFrame or dict of columns
        The rows; for a block scheme, in time order unless ``time`` is given. A Dask
        frame is not collected, and serves for means, ratios and least squares.
    statistic : str, callable, obstat.functionals.Functional, or a list of them
        Any that `obstat.ci` takes. With regressors, "mean" is least squares. With a
        tuple, a function gets one array for each sample.
    %(q)s
    family, exposure, weights : optional
        A generalised linear model and the rows' weights, as in `obstat.ci`.
    %(counts)s
    %(by)s
    %(series)s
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
    interval : str, optional
        "auto", the default, is BCa where that is sound. With few rows or clusters, high
        leverage or rare events it takes a jackknife, the studentized interval or exact
        limits, and says so. Its jackknife is that of `obstat.ci`. Under "wild" with
        clusters it is "restricted", which inverts a test. The others are "percentile",
        "basic", "normal", "studentized", "bca" and "cheap", which is valid from one
        resample on.
    n_resamples : int
        The number of resamples.
    strata : str, list of str or array, optional
        Columns or labels of groups that keep their sizes in every resample.
    cluster : str, list of str or array, optional
        Columns or labels of groups whose rows are drawn, or multiplied, together.
        ``"firm + year"`` clusters two ways, and ``"firm:year"`` by each combination.
    multipliers : {"rademacher", "mammen", "webb"}, optional
        For "wild". By default random signs, or Webb's six values if there are under
        12 rows or clusters, or under 8 for the restricted interval.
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
    BootstrapResult or GroupResult
        Print it, or use ``params``, ``bse``, ``conf_int()``, ``replicates``,
        ``bias``, ``plot()``. With ``by`` it has ``groups``, ``differences()`` and
        ``best()``.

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
    [0.34, 0.63]
    """
    notes = Notes()
    work = options.work(n_jobs, progress)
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
    is_normal = (scheme, settings.interval) == ("asynchronous", "auto")
    check_count(
        "normal" if is_normal else settings.interval, settings.count, spec.tail(None)
    )
    functional = modelled(resolve(statistic, q), family, exposure, weights, formula)
    generator, seed = options.seeded(rng)
    request = Request.of(formula, data, time, by=by, series=series, **groups)
    result: BootstrapResult | GroupResult
    if is_partitioned(formula) or is_partitioned(data):
        from obstat.frames.partitioned.passes import Partitions
        from obstat.resampling import partitioned

        refuse_partitioned(counts)
        partitioned.check(functional, scheme, request)
        needs = replace(functional.needs, groups=request.groups, timing=Timing(gaps))
        source = Partitions(formula, data, None, needs, notes, eval_env, ordered=False)
        resampler = Resampler(functional, settings, spec, False, generator, seed, work)
        with work.applied(), np.errstate(all="ignore"):
            result = partitioned.fitted(
                source, missing, resampler, cluster is not None, by, notes
            )
        notes.issue()
        return result
    request = _request(request, functional, settings, counts is not None, notes)
    timing = Timing(
        gaps, functional.reads_order, on_panel=_on_panel(scheme, cluster), sorts=True
    )
    needs = replace(
        needing(functional.needs, counts),
        groups=request.groups,
        timing=timing,
        dates=True,
        design=True,
    )
    several = samples.given(formula, data, paired, notes)
    if several is not None and len(several) > 1 and not paired:
        others = {
            "family": family,
            "exposure": exposure,
            "weights": weights,
            "counts": counts,
        }
        functional, sample = samples.stacked_rows(
            several,
            functional,
            scheme,
            missing,
            notes,
            time=time,
            **request.groups,
            **others,
        )
    else:
        formula = request.formula
        data = request.data
        if several is not None:
            formula = None
            data, functional, needs = samples.paired_rows(several, functional, needs)
        sample = read_series(
            formula,
            data,
            time=request.time,
            missing=missing,
            notes=notes,
            needs=needs,
            ordered=scheme in BLOCKS or functional.reads_order,
            eval_env=eval_env,
            wide=scheme == "asynchronous",
        )
        given = {"weights": weights, "exposure": exposure, "counts": counts}
        obstacle = _obstacle(request, scheme)
        sample = as_weighed(functional, sample, given, obstacle, notes)
        sample = without_aliased(functional, sample, notes)
    resampler = Resampler(
        functional, settings, spec, request.time is not None, generator, seed, work
    )

    # Overflow shows in the replicates, which are checked.
    with work.applied(), np.errstate(all="ignore"):
        result = run_in_thread(
            lambda: (
                resampler.whole(sample, notes)
                if by is None
                else resampler.by_group(sample, by, notes)
            ),
            0 if functional.calls_out else sample.size,
        )
    notes.issue()
    return result


def _request(
    request: Request,
    functional: Functional,
    settings: BootstrapSettings,
    is_counted: bool,
    notes: Notes,
) -> Request:
    """Part two-way clusters, and check the series against the other options."""
    request = request.with_two_ways(notes)
    if not request.is_clustered and settings.scheme == "iid":
        request = request.as_panel(notes, is_counted)
    request.check_series()
    if "series" in request.groups:
        if settings.scheme in ("residual", "asynchronous"):
            raise ObstatError(
                f"`series` does not apply to scheme={settings.scheme!r}; drop one of "
                "them"
            )
        refuse_order(functional)
    return request


def _obstacle(request: Request, scheme: str) -> tuple[str, str] | None:
    """Say what needs the single rows behind any `counts`, and what to do about it."""
    if "series" in request.groups:
        return "a series", "pass each period or series as `cluster`"
    if scheme in ("iid", "bayesian") or "cluster" in request.groups:
        return None
    return f"scheme={scheme!r}", "leave `scheme` out, or pass each period as `cluster`"


def _on_panel(scheme: str, cluster: NamesOrLabels | None) -> str:
    if scheme in BLOCKS:
        return (
            "but blocks are cut from them as from one series. Shocks that the units "
            "share then make the interval too narrow. Leave out `scheme`, and pass "
            "series={units} and the level of the times as `time`."
        )
    return INDEPENDENT if cluster is None else ""
