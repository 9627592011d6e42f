"""``obstat.ci``: overlapping-batch intervals for a statistic of a time series."""

import math
from typing import Any

import numpy as np

from obstat.batching import estimators, review
from obstat.batching.areas import plan_areas
from obstat.batching.plan import Plan
from obstat.batching.result import BatchResult
from obstat.errors import Notes, ObstatError
from obstat.frames import options
from obstat.frames.design import read_series
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.lookup import resolve
from obstat.laws.distributions import OBT
from obstat.laws.geometry import FLAT, METHODS, Geometry, centring_factor
from obstat.laws.weights import Weight, weight_for
from obstat.report.result import Question


def ci(
    formula: Any = None,
    data: Any = None,
    *,
    statistic: Any = "mean",
    q: float | None = None,
    method: str = "auto",
    beta: float | None = None,
    batch_size: int | None = None,
    offset: int | None = None,
    batches: int | None = None,
    weight: Any = "constant",
    prefixes: int | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    time: Any = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
) -> BatchResult:
    """Estimate a statistic of a stationary series, with a confidence interval.

    The statistic is computed on long overlapping batches of rows. Their spread gives
    a standard error that allows for serial dependence of any form.

    Parameters
    ----------
    formula : str, array, Series or DataFrame
        A formula such as ``"y ~ 1"`` or ``"a + b ~ 1"``. Data given here in its
        place means ``~ 1`` for each column.
    data : DataFrame or dict of columns
        The rows, in time order unless ``time`` is given.
    statistic : str or obstat.functionals.Functional
        "mean", "median", "quantile", "cvar", or an object such as
        ``obstat.functionals.CVaR(0.95, tail="lower")``.
    q : float, optional
        The level of "quantile" or "cvar".
    method : {"auto", "OB-I", "OB-II", "OB-III"}
        OB-I centres on the estimate from all rows and OB-II on the mean of the batch
        estimates. OB-III takes its variance from the running estimates within each
        batch. "auto" is OB-I.
    beta : float, optional
        The share of the rows in one batch, in [0, 1); 0.25 by default. With 0, a
        batch has sqrt(n) rows and critical values are normal.
    batch_size : int, optional
        The rows in one batch, in place of ``beta``.
    offset : int, optional
        The rows from the start of one batch to the next; 1 by default. The batch
        size tiles the series, and more leaves gaps.
    batches : int, optional
        The number of batches, spread evenly, in place of ``offset``.
    weight : {"constant", "quadratic"} or callable
        OB-III's weight function on [0, 1]. A callable is rescaled as needed.
    prefixes : int, optional
        The number of running estimates that OB-III takes in a batch. By default all
        where that is cheap, and otherwise 16.
    bounds : (low, high), optional
        Limits that the true value is known to obey, with None for an open end.
        Estimates and intervals are cut to them.
    time : str or array, optional
        A column, an index level or values by which to sort the rows.
    alpha : float
        One less the confidence level.
    alternative : {"two-sided", "less", "greater"}
        "less" gives an upper limit and "greater" a lower one.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.

    Returns
    -------
    BatchResult
        Print it, or use ``params``, ``bse``, ``conf_int()``, ``tidy()``, ``plot()``.

    Raises
    ------
    ObstatError
        For bad input; the message names the column or option and the remedy.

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
    question = Question.checked(alpha, alternative, bounds)
    plan = Plan.checked(beta, batch_size, offset, batches)
    functional = resolve(statistic, q)
    if options.choice("method", method, ("auto", *METHODS)) == "auto":
        method = "OB-I"
        size = "" if plan.beta is None else f" with beta = {plan.beta:g}"
        notes.add(f"method='auto' chose OB-I{size}.")
    area_weight = weight_for(method, weight)
    if prefixes is not None:
        prefixes = options.whole("prefixes", prefixes, 2)
        if area_weight is None:
            raise ObstatError(
                f"`prefixes`={prefixes} applies to OB-III only, not to {method}; drop "
                "it, or pass method='OB-III'"
            )
    sample = read_series(formula, data, time=time, missing=missing, notes=notes)
    if sample.x is not None:
        raise ObstatError("`ci` takes no regressors; write `~ 1`")
    result = _overlapping(
        functional, sample, method, plan, area_weight, prefixes, question, notes
    )
    notes.issue()
    return result


def _overlapping(
    statistic: Functional,
    sample: Sample,
    method: str,
    plan: Plan,
    weight: Weight | None,
    prefixes: int | None,
    question: Question,
    notes: Notes,
) -> BatchResult:
    rows = len(sample)
    windows = plan.windows(rows)
    size = windows.size
    statistic.review(sample, size, notes)
    areas = weight and plan_areas(statistic, sample, size, weight, prefixes)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):  # reviewed below
        whole = statistic.estimate(sample)
        if areas:
            fit = estimators.ob_three(statistic, sample, whole, windows, areas)
        else:
            estimator = estimators.ob_one if method == "OB-I" else estimators.ob_two
            fit = estimator(statistic, sample, whole, windows, plan.is_small)
    names = statistic.names(sample)
    review.review_fit(fit, names, sample, question, notes)
    if areas and areas.prefixes < size:
        notes.add(
            f"Each batch's area uses {areas.prefixes:,} of its {size:,} prefixes; the "
            "critical value allows for that."
        )

    profile = areas.profile if areas else FLAT
    law = OBT(Geometry.of_rows(method, rows, size, windows.starts, profile))
    if plan.is_small:
        exact, law = law, OBT(Geometry.even(method, 0.0, math.inf, profile))
        notes.add(
            "beta=0 is the small-batch rule: sqrt(n) rows, normal critical values."
        )
        if plan.offset or plan.count:
            factor = {
                "OB-I": 1 - size / rows,
                "OB-II": centring_factor(windows.starts, size),
            }.get(method, 1)
            review.review_small_batches(exact, law, factor**0.5, size, question, notes)
    return BatchResult(
        nobs=rows,
        method=method,
        notes=tuple(notes.lines),
        beta=0.0 if plan.is_small else size / rows,
        weight=weight.name if weight else None,
        _names=names,
        _centre=fit.centre,
        _errors=fit.sigma / math.sqrt(rows),
        _correlation=fit.correlation,
        _law=law,
        _question=question,
        _statistic=statistic,
        _sample=sample.kept(),
        _windows=windows,
        _origin=whole.value,
    )
