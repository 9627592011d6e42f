"""One estimate from replications or a panel."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from obstat.batching.methods.estimators import Fit
from obstat.batching.plan import BatchPlan
from obstat.batching.regression.members import Predictive
from obstat.batching.regression.prediction import ResponseScale
from obstat.batching.review import review_fit, review_means
from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Undefined
from obstat.functionals.evaluation import Evaluation
from obstat.functionals.regression.linearisation import Linearisable
from obstat.inference import proportions
from obstat.inference.jackknife import series as jackknife
from obstat.inference.jackknife.deletions import Deletable
from obstat.inference.jackknife.units import ENOUGH, Units
from obstat.inference.proportions import ProportionInterval
from obstat.inference.spec import IntervalSpec
from obstat.native import Floats
from obstat.report.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(Predictive, Result):
    """One estimate from several series; `obstat.ci` makes one with ``series``.

    Attributes
    ----------
    n_series : int
        The number of series.
    n_periods : int or None
        The number of different times, if the series form a panel.

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import grunfeld
    >>> firms = grunfeld.load_pandas().data
    >>> fit = obstat.ci("invest ~ value + capital | firm", firms, series="firm")
    >>> fit.n_series, fit.params.round(3).tolist()
    (11, [0.11, 0.31])
    """

    n_series: int
    n_periods: int | None
    _degrees: Floats

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each standard error."""
        return self._series(self._degrees)

    def _title(self) -> str:
        return f"{'Panel' if self.n_periods else 'Replications'}: {self._label}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        periods = [("Periods", f"{self.n_periods:,}")] if self.n_periods else []
        return [
            ("Series", f"{self.n_series:,}"),
            *periods,
            ("Least degrees of freedom", f"{self._degrees.min():,.1f}"),
        ]

    def _details(self) -> dict[str, Any]:
        return {
            "statistic": self._label,
            "n_series": self.n_series,
            "n_periods": self.n_periods,
            "df": self._degrees.min(),
        }


def check(functional: Functional, method: str, plan: BatchPlan) -> None:
    """Refuse the options that need one unbroken series."""
    if method != "auto" or plan.offset or plan.count:
        given = f"method={method!r}" if method != "auto" else "`offset` or `batches`"
        raise ObstatError(
            f"{given} is for one series; with several, leave it out, or pass `by` in "
            "place of `series` to estimate from each"
        )
    jackknife.refuse_order(functional)


def fitted(
    functional: Functional,
    data: Sample,
    plan: BatchPlan,
    timed: bool,
    spec: IntervalSpec,
    work: Work,
    notes: Notes,
) -> SeriesResult:
    """Estimate from all rows; they are a panel if they are ``timed``."""
    functional._review_input(data, notes)
    label = functional.label
    try:
        statistic, sample = functional.prepare(data)
        label, whole = statistic.label, Evaluation(statistic, sample, work).whole
        parts = Deletable.each(statistic, sample, whole, data, work)
    except Undefined as problem:
        raise problem.on_all_rows(label) from problem.__cause__
    series, times = (
        jackknife.codes(data.groups["series"]),
        jackknife.codes(data.rows) if timed else None,
    )
    batches = (
        None
        if plan.is_free
        else max(round(1 / plan.beta if plan.beta else data.nobs / (plan.size or 1)), 2)
    )
    interval = jackknife.of_series(Units(parts, notes, batches), series, times)
    spread, trials = interval.spread, proportions.trials(statistic, data)
    statistic.review(
        sample, len(data) if series.max() >= ENOUGH else len(data) // 2, notes
    )
    review_fit(
        Fit(whole.value, spread.errors * len(data) ** 0.5, spread.correlation),
        whole,
        data,
        notes,
        trials=trials,
    )
    review_means(statistic, data, notes)
    jackknife.review(interval, whole.names, notes)
    is_model = isinstance(statistic, Linearisable) and not statistic.calls_out
    return SeriesResult(
        nobs=data.nobs,
        method="auto",
        family=getattr(statistic, "family", "gaussian") if is_model else "gaussian",
        n_series=int(series.max()) + 1,
        n_periods=None if times is None else int(times.max()) + 1,
        _spec=spec.fitted(
            whole.names,
            whole.value,
            (0, 1) if trials.all() else statistic.bounds,
            notes,
        ),
        notes=tuple(notes.lines),
        _names=whole.names,
        _spread=spread,
        _confidence=ProportionInterval.of(interval, trials),
        _label=label,
        _sample=data.kept(),
        _predictor=ResponseScale.of(functional, statistic, data, sample),
        _degrees=interval.pivot.df,
    )
