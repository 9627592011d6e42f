"""``obstat.run_until``: draw until the intervals are as narrow as asked."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Data, Seed
from obstat.inference.spec import IntervalSpec
from obstat.laws.student import StudentPivot
from obstat.longrun.fitting import fitted
from obstat.longrun.result import LongRunResult
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.streaming import replications
from obstat.longrun.streaming.simulator import Simulator, Source
from obstat.longrun.streaming.stream import Stream
from obstat.longrun.variance.analysis import LEAST_DRAWS
from obstat.longrun.variance.bookkeeping import bookkeeping
from obstat.longrun.variance.estimators import VarianceEstimator
from obstat.native import Floats

# Below this ESS an interval is often narrow by luck, which is when a run would stop.
LEAST_ESS = 200
# The run grows by between these shares from one check to the next.
_LEAST_GROWTH = 0.1
_MOST_GROWTH = 1.0
# With fewer as `min_draws`, replications are costly: the run then grows slowly, and
# takes up to so many as independent.
_FEW_DRAWS = 100
_FEW_GROWTH = 0.25
_MOST_REPLICATIONS = 1_000
_SETTINGS = LongRunSettings(VarianceEstimator("obm"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunResult(LongRunResult):
    """A `LongRunResult` at the moment of stopping; `obstat.run_until` makes one.

    Attributes
    ----------
    converged : bool
        Whether the intervals became as narrow as asked.
    stream : Stream
        The draws, which `obstat.run_until` can carry on from.
    """

    converged: bool
    stream: Stream

    @property
    def half_width(self) -> pd.Series:
        """The distance from each mean to an end of its interval."""
        return self._series(_half_widths(self))

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [
            *super()._facts(alpha),
            ("As narrow as asked", "yes" if self.converged else "no"),
        ]

    def _details(self) -> dict[str, Any]:
        return super()._details() | {"converged": self.converged}


@explaining_keywords
@with_shared_docs
def run_until(
    draw: Callable[..., Data] | Iterable[Data],
    *,
    half_width: float | Sequence[float] | Mapping[str, float] | None = None,
    relative: float | Sequence[float] | Mapping[str, float] | None = None,
    min_draws: int = 1_000,
    max_draws: int = 10_000_000,
    burn_in: int = 0,
    stream: Stream | None = None,
    alpha: float = 0.05,
    rng: Seed | None = None,
    progress: bool | str = "auto",
) -> RunResult:
    """Draw from a simulator until each mean's interval is as narrow as asked.

    The intervals are those of `obstat.lrvar`. No run stops before ``min_draws``. Nor
    does it stop before every column that varies has an effective sample size of 200,
    unless it is of a few independent replications.

    Parameters
    ----------
    draw : callable or iterable
        ``draw(n)`` returns the next n draws, in any form that `Stream.update` takes. A
        function with no n, or an iterable, gives one draw or chunks of its own size. A
        tuple or a dict holds several outputs. A parameter ``rng`` gets a generator,
        and ``seed`` a new whole number on each call. Other defaults are left alone,
        unless one is plainly the number of draws.
    half_width : number, sequence or dict, optional
        The most that an interval may reach from its mean: for every column, for each
        in order, or for those named.
    relative : number, sequence or dict, optional
        The same, as a share of the mean's size. If both are given, either suffices.
    min_draws, max_draws : int
        The shortest run, and the cap. Hitting the cap is a warning. For costly
        replications that are independent, one to a call, pass a minimum from 10 to 99.
    burn_in : int
        The first draws to discard; they count towards neither.
    stream : Stream, optional
        Where to put the draws: one that names the columns, or that of an earlier run.
        It keeps them even if the run is interrupted.
    %(alpha)s
    %(rng)s
    %(progress)s

    Returns
    -------
    RunResult
        The result of `obstat.lrvar`, with ``converged``, ``half_width`` and ``stream``.

    Raises
    ------
    ObstatError
        For bad options or a bad chunk. What ``draw`` raises is passed on.

    See Also
    --------
    Stream : Where the draws are kept.
    lrvar : The intervals for a run of fixed length.

    Notes
    -----
    A rule that stops at the first narrow interval favours runs whose variance happens
    to be underestimated. The least length and effective sample size guard against that.

    References
    ----------
    .. [1] Glynn, P. W. and Whitt, W. (1992). The asymptotic validity of sequential
       stopping rules for stochastic simulations. The Annals of Applied Probability 2.

    Examples
    --------
    >>> import obstat
    >>> def darts(n, rng):
    ...     return 4 * (rng.random(n) ** 2 + rng.random(n) ** 2 < 1)
    >>> fit = obstat.run_until(darts, half_width=0.01, rng=0)
    >>> fit.converged, fit.half_width.round(2).item()
    (True, 0.01)

    A replication may take a seed, and return several outputs.

    >>> import numpy as np
    >>> def replicate(seed):
    ...     day = np.random.default_rng(seed).exponential(3, size=100)  # simulated
    ...     return {"mean": day.mean(), "longest": day.max()}
    >>> obstat.run_until(replicate, relative=0.1, min_draws=10, rng=0).nobs < 100
    True
    """
    spec = IntervalSpec.checked(alpha, "two-sided")
    work = options.work(None, progress)
    if half_width is None and relative is None:
        raise ObstatError(
            "run_until() needs a goal; pass `half_width`, `relative` or both"
        )
    goals = _goal("half_width", half_width), _goal("relative", relative)
    most = options.whole("max_draws", max_draws, LEAST_DRAWS)
    target = min(options.whole("min_draws", min_draws, LEAST_DRAWS), most)
    may_stop_early = target < _FEW_DRAWS
    if not isinstance(stream, Stream | None):
        raise options.refuse("stream", "an obstat.Stream or None", stream)
    generator = options.generator(rng)
    if stream is not None and stream.nobs and isinstance(rng, int | np.integer):
        # The seed that began the run would give its draws again.
        generator = options.generator([rng, stream.nobs])
    simulator = Simulator(draw, generator)
    source = Source(simulator, options.whole("burn_in", burn_in, 0), stream)

    with work.counting(target, " draws"):
        while True:
            work.expect(target)
            while source.count < target and not source.ended:
                work.advance(source.pull(target - source.count))
            notes = Notes()
            fields, few = _fitted(source, may_stop_early, simulator.seeded, spec, notes)
            fit = LongRunResult(**fields)
            needed = _draws_needed(fit, goals, few)
            if needed <= fit.nobs or fit.nobs >= most or source.ended:
                break
            # Half of the way, so that one high estimate does not waste draws.
            growth = (needed / fit.nobs) ** 0.5 - 1
            growth = min(
                max(growth, _LEAST_GROWTH),
                _FEW_GROWTH
                if may_stop_early and fit.nobs < LEAST_ESS
                else _MOST_GROWTH,
            )
            target = min(math.ceil(fit.nobs * (1 + growth)), most)
    converged = needed <= fit.nobs
    if may_stop_early and not source.one_by_one:
        notes.add(
            "Only a function that returns one independent replication at a time can "
            f"stop before an ESS of {LEAST_ESS}."
        )
    if not converged:
        cause = (
            "The draws ran out" if source.ended else f"The run hit `max_draws`={most:,}"
        )
        more = f" It would take about {needed:,.0f} draws." if needed < math.inf else ""
        notes.warn(
            f"{cause} before the intervals were as narrow and as sure as asked.{more}"
        )
    source.finish()
    notes.issue()
    fields |= {"notes": (*source.notes.lines, *notes.lines), "burn_in": (int(burn_in),)}
    return RunResult(**fields, converged=converged, stream=source.stream)


def _fitted(
    source: Source, may_stop_early: bool, seeded: bool, spec: IntervalSpec, notes: Notes
) -> tuple[dict[str, Any], bool]:
    """Return a result's fields, and whether the draws count as replications."""
    chains = source.stream._chains()
    names = source.stream.names
    few = (
        may_stop_early
        and source.one_by_one
        and LEAST_DRAWS <= source.count <= _MOST_REPLICATIONS
    )
    if few and (
        seeded or replications.look_independent(chains, bookkeeping(chains, names))
    ):
        return replications.independent(chains, names, spec, notes), True
    return fitted(chains, names, _SETTINGS, spec, notes), False


def _goal(option: str, value: Any) -> tuple[str, Any]:
    named = isinstance(value, Mapping | pd.Series)
    if value is not None:
        for amount in options.vector(
            option, [v for _, v in value.items()] if named else value
        ):
            options.positive(option, amount)
    return option, dict(value) if named else value


def _half_widths(fit: LongRunResult) -> Floats:
    return StudentPivot(fit.df).points(fit.alpha / 2)[1] * fit._spread.errors


def _draws_needed(
    fit: LongRunResult, goals: tuple[tuple[str, Any], ...], independent: bool
) -> float:
    """Return the length of run that the estimates so far call for."""
    names = list(fit._names)
    allowed = []
    for (option, value), unit in zip(
        goals, (np.ones(len(names)), np.abs(fit._spread.centre)), strict=True
    ):
        if isinstance(value, dict):
            for name in value:
                options.choice(option, name, names)
            value = [value.get(name, math.nan) for name in names]
        if value is not None and np.size(value) not in (1, len(names)):
            raise options.refuse(
                option,
                f"one number, or one for each of {options.listing(names)}",
                value,
            )
        allowed.append(
            np.full(len(names), math.nan if value is None else value, np.float64) * unit
        )
    with np.errstate(all="ignore"):
        shortfall = (_half_widths(fit) / np.fmax(*allowed)) ** 2
    named = {name for _, value in goals if isinstance(value, dict) for name in value}
    counted = ~fit._analysis.ignored | np.isin(names, list(named))
    has_goal = ~np.isnan(np.fmax(*allowed)) & counted
    asked = has_goal & fit.iact.notna().to_numpy()
    if not asked.any() or (
        fit.nobs < LEAST_ESS and independent and (asked != has_goal).any()
    ):
        # Nothing has varied yet, as before a rare event's first occurrence.
        return math.inf
    if not independent:
        shortfall = np.maximum(shortfall, LEAST_ESS / fit.ess.to_numpy())
    return fit.nobs * float(shortfall[asked].max())
