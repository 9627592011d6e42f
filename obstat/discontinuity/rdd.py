"""``obstat.rdd``: the effect of a treatment that a cutoff switches on."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from obstat.discontinuity import methods
from obstat.discontinuity.reading import frame
from obstat.discontinuity.reading.arrays import DiscontinuityData
from obstat.discontinuity.reading.running import readable
from obstat.discontinuity.results import subgroups
from obstat.discontinuity.results.base import Discontinuity
from obstat.discontinuity.results.gam import GamResult
from obstat.discontinuity.results.local import LocalResult
from obstat.discontinuity.results.segmented import SegmentedResult
from obstat.discontinuity.results.subgroups import Subgroups
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.execution.threads import run_in_thread
from obstat.execution.work import Work
from obstat.frames import treatment
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import (
    Data,
    Distance,
    EvalEnv,
    NameOrValues,
    NamesOrLabels,
    Point,
)
from obstat.frames.data import columns, text
from obstat.frames.layout import rows_by_group
from obstat.frames.sample import Sample
from obstat.inference.spec import IntervalSpec
from obstat.inference.spread import Spread
from obstat.report.by_group import ByGroup
from obstat.report.comparable import group_fields

MAX_GROUPS = 200


@explaining_keywords
@with_shared_docs
def rdd(
    formula: str,
    data: Data | None = None,
    *,
    running: NameOrValues | None = None,
    cutoff: Point | None = None,
    method: str | None = None,
    interval: str | None = None,
    curvature: float | tuple[float, float] | None = None,
    family: str | None = None,
    exposure: NameOrValues | None = None,
    donut: Distance = 0,
    by: NamesOrLabels | None = None,
    cluster: NamesOrLabels | None = None,
    smooth: str = "separate",
    k: int = 10,
    bandwidth: Distance | tuple[Distance, Distance] | None = None,
    bias_bandwidth: Distance | tuple[Distance, Distance] | None = None,
    kernel: str = "triangular",
    degree: int | None = None,
    kink: bool = False,
    weights: NameOrValues | None = None,
    counts: NameOrValues | None = None,
    treated: Hashable | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
    eval_env: EvalEnv = 0,
    progress: bool | str = "auto",
) -> Discontinuity:
    """Estimate a treatment's effect from the jump in an outcome at a cutoff.

    The effect is treated less untreated, on whichever side the treatment lies.

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment + covariates"``. The treatment is 0 and 1, boolean or
        two labels; in a fuzzy design it may be a dose. With ``cutoff``, the running
        variable may stand in its place, and the rows from the cutoff up are treated.
        Fixed effects, as in ``| school``, are further covariates.
    data : DataFrame or dict of columns
        The rows, in any order.
    running : str or array, optional
        The numbers or dates that the cutoff divides. By default the one column that
        orders the treatment perfectly.
    cutoff : number or date, optional
        By default, where the treatment switches. If it does not fully determine the
        treatment, the design is fuzzy, which needs it.
    method : {"gam", "local"}, optional
        A penalised smooth over all rows, or local polynomials with a robust
        bias-corrected interval. By default "local" for a Gaussian family, else "gam".
    interval : {"honest", "bayesian", "robust"}, optional
        "honest" reports a local linear estimate, whose interval allows for the worst
        bias under a bound on curvature and, along a time, for correlated neighbours.
        The others are the own intervals of "gam" and "local". With no ``method`` it is
        "honest" if the running variable is dates, or numbers such as 202401, or has
        one row for each of evenly spaced values, or if there is an ``exposure``.
    curvature : float or (outcome, treatment), optional
        The bound on the size of the trend's second derivative, on the link's scale. By
        default it is read from a polynomial on each side.
    family : str, optional
        One of "gaussian", "poisson", "quasipoisson", "negbin", "binomial" and
        "quasibinomial", which takes shares too.
        By default "poisson" if there is an ``exposure``, else "gaussian".
    exposure : str or array, optional
        Each row's people or time at risk, or its binomial trials. Under "local" the
        outcome becomes a rate, weighted by it.
    donut : number or Timedelta
        Leave out the rows within this distance of the cutoff; in days for dates.
    by : str, list of str or array, optional
        Fit each of these subgroups on its own, and test whether the effects differ.
    cluster : str, list of str or array, optional
        Groups of rows whose errors may be correlated.
    smooth : {"separate", "common", "linear"}
        For "gam": a trend on each side, or one across the cutoff. "linear" is an
        interrupted time series, with a change in level and a change in slope.
    k : int
        For "gam": the rank of a smooth, which bounds its flexibility.
    bandwidth : {"mse", "coverage"}, distance or (below, above), optional
        For "local" and "honest": the window. For "local" it may say what to choose it
        for; "mse" by default.
    bias_bandwidth : distance or (below, above), optional
        The window for the bias correction, if ``bandwidth`` is given; by default that.
    kernel : {"triangular", "epanechnikov", "uniform"}
        For "local" and "honest": the weights within a window.
    degree : int, optional
        For "local": the polynomial's degree; 1 by default, or 2 for a kink.
    kink : bool
        For "local": estimate a change in slope, not in level.
    weights : str or array, optional
        For "local" and "honest": each row's weight.
    %(counts)s
    treated : optional
        Which of the treatment's two values is treated. By default the larger, or the
        second label unless a word such as "control" or "after" says otherwise.
    %(alpha)s
    %(alternative)s
    %(missing)s
    %(eval_env)s
    %(progress)s

    Returns
    -------
    Discontinuity
        Print it, or use ``effect``, ``rate_ratios()``, ``checks()``, ``plot()``.

    %(raises)s

    See Also
    --------
    at_risk : Make a daily table of events from one row a person.
    cate : Effects of a treatment that covariates explain.

    Notes
    -----
    The effect is that at the cutoff. It is causal only if all else that bears on the
    outcome is continuous there, and ``checks()`` looks for signs that it is not. In a
    fuzzy design it is the jump in the outcome over the jump in the treatment.

    References
    ----------
    .. [1] Calonico, S., Cattaneo, M. D. and Titiunik, R. (2014). Robust nonparametric
       confidence intervals for regression-discontinuity designs. Econometrica 82.
    .. [2] Wood, S. N. (2003). Thin plate regression splines. Journal of the Royal
       Statistical Society B 65.
    .. [3] %(Walter2019)s
    .. [4] Armstrong, T. B. and Kolesar, M. (2020). Simple and honest confidence
       intervals in nonparametric regression. Quantitative Economics 11.

    Examples
    --------
    >>> import obstat
    >>> daily = obstat.datasets.traffic_cohort()  # simulated
    >>> formula = "crashes ~ notified + age"
    >>> fit = obstat.rdd(formula, daily, running="day", exposure="drivers", donut=3)
    >>> fit.rate_ratios().index.tolist()
    ['notified', 'age[T.26-30]', 'age[T.31-60]', 'age[T.61+]']
    """
    notes = Notes()
    spec = IntervalSpec.checked(alpha, alternative)
    work = options.work(None, progress)
    settings = DiscontinuitySettings.checked(
        method,
        family,
        exposure is not None,
        interval,
        curvature,
        smooth=smooth,
        k=k,
        bandwidth=bandwidth,
        bias_bandwidth=bias_bandwidth,
        kernel=kernel,
        degree=degree,
        kink=kink,
        weights=weights,
    )
    given = {
        "running": running,
        "exposure": exposure,
        "weights": weights,
        "counts": counts,
        "by": by,
        "cluster": cluster,
    }
    sample = frame.read(
        formula, data, given, cutoff, treated, settings.family, missing, notes, eval_env
    )
    values = readable(sample.raw["running"], notes)
    name = str(sample.raw["treatment"].name)
    cutoff = text.date_like(sample.raw["running"], cutoff)
    if cutoff is not None and name == values.name:
        sample = frame.with_sharp_treatment(sample, values, cutoff, notes)
    dose = treatment.coded(sample.raw["treatment"], treated, notes)
    axis = frame.axis_of(values, dose, str(sample.raw["treatment"].name), cutoff, notes)
    settings = settings.measured(axis, donut, bandwidth, bias_bandwidth)
    study, used = run_in_thread(
        lambda: frame.study_of(
            sample, values, dose, axis, settings.family, settings.donut, notes
        ),
        sample.size,
    )
    settings = replace(settings, sides=spec.sides).suited(
        values,
        study,
        bandwidth=bandwidth,
        kernel=kernel,
        weights=weights,
    )
    _review_design(study, settings, sample, by is None, notes)

    def fit(rows: DiscontinuityData, own: Notes) -> Discontinuity:
        return run_in_thread(lambda: _one(rows, settings, spec, own), sample.size)

    if by is None:
        result = fit(study, notes)
    else:
        result = _each(study, sample.groups["by"][used], by, fit, work, notes)
    notes.issue()
    return result


def _review_design(
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    sample: Sample,
    whole: bool,
    notes: Notes,
) -> None:
    if study.direction == 0:
        if settings.method == "gam" and not settings.honest:
            raise ObstatError(
                f"the cutoff {study.axis.shown} does not fully determine "
                f"`{study.treatment_name}`, so the design is fuzzy; pass "
                "interval='honest' or method='local', or a `donut` that holds the "
                "exceptions"
            )
        notes.add(
            f"The cutoff does not fully determine `{study.treatment_name}`, so the "
            "design is fuzzy. Rows at the cutoff count as above it."
        )
    if settings.method == "local" and not (whole or settings.honest):
        notes.add(
            "Estimates are conventional; intervals and p-values are robust and "
            "bias-corrected."
        )
    if settings.method == "gam" and whole:
        bases = []
        for name, factor in sample.factors.items():
            levels = columns.used_levels(factor).categories
            absent = [
                v for v in levels if f"{name}[T.{v}]" not in study.covariate_names
            ]
            if len(absent) == 1:
                bases.append(f"`{name}` = {options.show(absent[0])}")
        if bases:
            notes.add(f"The reference levels are {', '.join(bases)}.")


def _one(
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    spec: IntervalSpec,
    notes: Notes,
) -> Discontinuity:
    fitted = methods.fit(study, settings, notes, compare=True)
    confidence = fitted.refined
    kind = (
        SegmentedResult
        if settings.linear
        else GamResult
        if settings.method == "gam"
        else LocalResult
    )
    return kind(
        nobs=fitted.rows,
        method=settings.method,
        notes=tuple(notes.lines),
        _names=fitted.names,
        _spread=_shown(fitted.spread, confidence.spread, settings),
        _tested=confidence.spread if confidence.spread is not fitted.spread else None,
        _confidence=confidence,
        _cov_type=fitted.cov_type,
        _spec=spec,
        _fits={None: fitted},
    )


def _shown(own: Spread, tested: Spread, settings: DiscontinuitySettings) -> Spread:
    """Give a default the errors behind its interval; a named local fit has its own."""
    return own if settings.is_named else replace(own, errors=tested.errors)


def _each(
    study: DiscontinuityData,
    labels: pd.Categorical,
    by: NamesOrLabels,
    fit: Callable[[DiscontinuityData, Notes], Discontinuity],
    work: Work,
    notes: Notes,
) -> Subgroups:
    labels = labels.remove_unused_categories()
    levels = labels.categories.tolist()
    driver = ByGroup(by, rows_by_group(labels), work)
    if not 2 <= len(levels) <= MAX_GROUPS:
        raise ObstatError(
            f"`by`={driver.name!r} makes {options.plural(len(levels), 'subgroup')}, "
            f"and it must make 2 to {MAX_GROUPS}; band it, or leave it out"
        )
    groups = driver.each(
        lambda level, own: fit(study.take(labels.codes == levels.index(level)), own),
        notes,
        brief=False,
    )
    if study.clusters is not None:
        pairs = np.unique(study.clusters * len(levels) + labels.codes)
        if len(pairs) > len(np.unique(study.clusters)):
            notes.add(
                "Some clusters span subgroups, but the test of differences takes the "
                "subgroups as independent."
            )
    fits = {level: result._fit for level, result in groups.items()}
    spread, confidence = subgroups.stacked(list(fits.values()))
    first = next(iter(groups.values()))
    return Subgroups(
        nobs=sum(result.nobs for result in groups.values()),
        method=first.method,
        notes=tuple(notes.lines),
        **group_fields(by, dict.fromkeys(groups, (study.treatment_name,)), driver.rows),
        _spread=_shown(spread, confidence.spread, first._fit.settings),
        _tested=confidence.spread,
        _cov_type=", ".join(dict.fromkeys(own.cov_type for own in groups.values())),
        _confidence=confidence,
        _spec=first._spec,
        _fits=fits,
        _groups=groups,
    )
