"""The intervals of one bootstrap, each computed when first asked for."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.functionals.base import Undefined
from obstat.functionals.reductions.base import Reduction, Replicates
from obstat.functionals.reductions.linear import LinearReduction
from obstat.inference.bootstrap_distribution import BootstrapDistribution
from obstat.inference.normal_interval import NormalInterval
from obstat.inference.order_statistics import OrderStatisticInterval
from obstat.inference.pivot_interval import Spread
from obstat.inference.proportions import ProportionInterval
from obstat.inference.protocols import Limits
from obstat.native import MULTIPLIERS, Floats
from obstat.resampling import jackknife
from obstat.resampling.auto.choice import Choice, Structure, is_sound
from obstat.resampling.auto.interval import AutoInterval
from obstat.resampling.job import BootstrapJob
from obstat.resampling.restricted import MAX_MULTIPLIERS, RestrictedInterval
from obstat.resampling.settings import NEEDS_WILD


@dataclass(frozen=True, eq=False)
class RareEvents(ProportionInterval):
    """The limits for few events, under a scheme that has no jackknife."""

    def monte_carlo_errors(self, tail: float) -> Limits:
        """Return the standard deviation of each limit from one seed to the next."""
        assert isinstance(self.plain, NormalInterval)
        return self.plain.monte_carlo_errors(tail)


Interval: TypeAlias = (
    OrderStatisticInterval
    | NormalInterval
    | AutoInterval
    | RestrictedInterval
    | RareEvents
)

# What "auto" is under the schemes that do not draw independent units.
_USUAL = {"bayesian": "percentile", "asynchronous": "normal"}
_FEW_EVENTS, _MOST_RESTRICTED = 10, 1_000
# Refits of resamples that cannot change the interval may read this many rows.
_IDLE_ROWS = 2_000_000


class Intervals:
    """Runs the job for the interval ``name``, and keeps it for the others.

    Unless the replicates were ``drawn`` from the rows, they are normal draws.
    """

    def __init__(
        self,
        job: BootstrapJob,
        scheme: str,
        name: str,
        reduction: Reduction | None,
        structure: Structure,
        notes: Notes,
    ) -> None:
        self._job: BootstrapJob | None = job
        self._has_user_code = (
            reduction is None
            or job.refitter.statistic.calls_out
            or not type(job.refitter.statistic).__module__.startswith("obstat.")
        )
        self._structure, self._made = structure, dict[str, Interval]()
        self._auto = _resolved(job, scheme, structure)
        self.name, self.drawn = self._auto if name == "auto" else name, True
        self.failed, self.first_failure = 0, None
        if self.name != "auto" or scheme != "iid":
            self.boot, self.failed, self.first_failure = _run(
                job, reduction, self.name == "studentized"
            )
            self._made[self.name] = self._make(self.name, reduction)
            return
        choice = Choice.of(job, reduction, structure, notes)
        self.drawn = structure.is_drawn
        if self.drawn and not choice.needs_resamples:
            job = replace(
                job,
                max_failed=min(
                    job.max_failed, _IDLE_ROWS / len(job.refitter.sample) / job.count
                ),
            )
        try:
            if self.drawn:
                self.boot, self.failed, self.first_failure = _run(
                    job, reduction, _studentizes(choice)
                )
        except ObstatError:
            if choice.partner:
                raise
            self.drawn = False
        if not self.drawn:
            self.boot, choice = (
                _normal_draws(choice.interval.spread, job),
                replace(choice, takes_bca=False),
            )
        self._made["auto"] = self._chosen(choice, job, reduction)

    def __getitem__(self, name: str) -> Interval:
        name = self._auto if name == "auto" else name
        if name not in self._made:
            if not self.drawn:
                raise ObstatError(
                    f"interval={name!r} needs resamples of the rows, and this fit has "
                    "none; leave `interval` out"
                )
            needs_rows = name in ("auto", "bca", "restricted") or (
                name == "studentized" and self.boot.original is None
            )
            reduction = self._own_job(name).reduction() if needs_rows else None
            self._made[name] = self._make(name, reduction)
        return self._made[name]

    def _own_job(self, name: str) -> BootstrapJob:
        if self._job is None:
            raise ObstatError(
                f"interval={name!r} needs the statistic, which was left behind when "
                f"this result was pickled; fit again with interval={name!r}"
            )
        return self._job

    def _make(self, name: str, reduction: Reduction | None) -> Interval:
        if name in ("normal", "cheap"):
            return NormalInterval.of(name, self.boot)
        if name == "studentized" and self.boot.original is not None:
            return OrderStatisticInterval(name, self.boot)
        if name in ("percentile", "basic"):
            return OrderStatisticInterval(
                name, BootstrapDistribution(self.boot.estimate, self.boot.replicates)
            )
        job = self._own_job(name)
        if name == "bca":
            return self._bca(job, reduction, None)
        if name == "studentized":
            return OrderStatisticInterval(name, _run(job, reduction, True)[0])
        if name == "restricted":
            if (
                not isinstance(reduction, LinearReduction)
                or job.refitter.scheme.kind not in MULTIPLIERS
            ):
                raise ObstatError(NEEDS_WILD)
            return RestrictedInterval.of(
                self.boot.estimate, reduction, job.refitter.scheme, job.count
            )
        if job.fixed or job.refitter.columns or job.refitter.scheme.kind != "draws":
            plain = NormalInterval.of("normal", self.boot)
            return RareEvents(plain.spread, plain.pivot, plain, self._structure.trials)
        return self._chosen(
            Choice.of(job, reduction, self._structure, Notes()), job, reduction
        )

    def _chosen(
        self, choice: Choice, job: BootstrapJob, reduction: Reduction | None
    ) -> AutoInterval:
        bca = None
        if choice.takes_bca and choice.needs_resamples:
            self._made["bca"] = bca = self._bca(job, reduction, choice.influence)
        partner = self["studentized"] if _studentizes(choice) else bca
        assert partner is None or isinstance(partner, OrderStatisticInterval)
        own = ProportionInterval.of(choice.interval, self._structure.trials)
        return AutoInterval(
            choice.interval, own, bca, partner if choice.partner else None
        )

    def _bca(
        self, job: BootstrapJob, reduction: Reduction | None, units: Floats | None
    ) -> OrderStatisticInterval:
        if units is None:
            units = (
                jackknife.by_refitting(job)[0]
                if reduction is None
                else jackknife.of_rows(reduction.row_influence, job.refitter.scheme)
            )
        return OrderStatisticInterval(
            "bca", replace(self.boot, influence=units, original=None)
        )

    def __getstate__(self) -> dict[str, Any]:
        # The user's code may not pickle, or not be found where the result is opened.
        job = None if self._has_user_code else self._job
        return {**vars(self), "_job": job, "first_failure": None}


def _run(
    job: BootstrapJob, reduction: Reduction | None, studentize: bool
) -> tuple[BootstrapDistribution, int, Undefined | None]:
    outcome, own = job.run(reduction, studentize)
    whole, original = job.refitter.whole, None
    if own is not None:
        assert own.errors is not None
        # Correlations that were not kept are not used: such fits refuse contrasts.
        correlation = (
            np.eye(len(whole.names)) if own.correlation is None else own.correlation[0]
        )
        original = Spread(whole.value, own.errors[0], correlation)
    boot = BootstrapDistribution(whole.value, outcome.replicates, original=original)
    return boot.snapped(whole.resolution), outcome.failed, outcome.first_failure


def _resolved(job: BootstrapJob, scheme: str, structure: Structure) -> str:
    """Return the named interval that "auto" is, or "auto" if it is none."""
    shares, own = job.refitter.whole.value, job.refitter.scheme
    if scheme == "iid" or (
        structure.trials.all()
        and (np.minimum(shares, 1 - shares) * structure.trials).min() < _FEW_EVENTS
    ):
        return "auto"
    is_few = own.units <= min(_MOST_RESTRICTED, MAX_MULTIPLIERS // job.count)
    if (
        scheme == "wild"
        and own.clusters is not None
        and is_few
        and len(job.refitter.sample.y) == 1
    ):
        return "restricted"
    return _USUAL.get(scheme, "studentized")


def _studentizes(choice: Choice) -> bool:
    return choice.partner == "studentized" and not is_sound(choice.interval).all()


def _normal_draws(spread: Spread, job: BootstrapJob) -> BootstrapDistribution:
    """Stand in for resamples, with draws that have the jackknife's covariance."""
    values, vectors = np.linalg.eigh(spread.correlation)
    noise = np.random.default_rng(job.refitter.scheme.seed).standard_normal(
        (job.count, len(values))
    )
    moves = noise @ (vectors * np.sqrt(np.maximum(values, 0))).T * spread.errors
    return BootstrapDistribution(spread.centre, Replicates(spread.centre + moves))
