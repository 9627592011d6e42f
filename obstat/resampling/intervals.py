"""The intervals of one bootstrap, each computed when first asked for."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from obstat import thresholds
from obstat.errors import Notes, ObstatError
from obstat.functionals.base import Undefined
from obstat.functionals.fit import Fit
from obstat.functionals.reductions.base import Reduction, Replicates
from obstat.functionals.reductions.linear import LinearReduction
from obstat.inference.bootstrap_distribution import BootstrapDistribution
from obstat.inference.dependence.base import Dependence
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.normal_interval import NormalInterval
from obstat.inference.order_statistics import OrderStatisticInterval, check_count
from obstat.inference.pivot_interval import Spread
from obstat.inference.protocols import Limits
from obstat.inference.refinements import ProportionInterval
from obstat.inference.review import is_flat
from obstat.native import MULTIPLIERS
from obstat.resampling import jackknife
from obstat.resampling.auto.choice import Choice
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
        fit: Fit,
        dependence: Dependence,
        is_drawn: bool,
        notes: Notes,
    ) -> None:
        statistic = job.refitter.statistic
        self._has_user_code = (
            reduction is None
            or statistic.calls_out
            or not type(statistic).__module__.startswith("obstat.")
        )
        self._job: BootstrapJob | None = job
        self._trials = fit.trials
        self._whole = fit.whole
        self._dependence = dependence
        self._made: dict[str, Interval] = {}
        self._auto = _resolved(job, scheme, fit)
        self.name = self._auto if name == "auto" else name
        self.drawn = is_drawn
        self.cov_type = "bootstrap"
        self.failed = 0
        self.first_failure: Undefined | None = None
        self._fit: Fit | None = None
        if self.name == "auto" and scheme == "iid":
            self._run_default(job, reduction, fit, notes)
            return
        if scheme == "iid":
            # For `conf_int(interval="auto")`, on the job's own copy of the rows.
            self._fit = replace(
                fit, sample=job.refitter.sample, whole=job.refitter.whole
            )
        self._draw(job, reduction, self.name == "studentized")
        self._made[self.name] = self._make(self.name, reduction)

    def _draw(
        self, job: BootstrapJob, reduction: Reduction | None, studentize: bool
    ) -> None:
        self.boot, self.failed, self.first_failure = _run(job, reduction, studentize)

    def _run_default(
        self, job: BootstrapJob, reduction: Reduction | None, fit: Fit, notes: Notes
    ) -> None:
        """Take the dependence's interval, and draw what resamples the rows allow."""
        dependence = self._dependence
        if self.drawn:
            choice = Choice.of(fit, dependence, job.refitter, reduction, notes)
        else:
            choice = Choice(dependence.inference(fit, notes))
        if choice.inference.reason and not isinstance(dependence, Clusters):
            notes.add(choice.inference.reason)
        if not choice.needs_resamples:
            affordable = _IDLE_ROWS / len(job.refitter.sample) / job.count
            job = replace(
                job, max_failed=min(job.max_failed, affordable), is_lenient=True
            )
        try:
            if self.drawn:
                self._draw(job, reduction, _studentizes(choice))
        except ObstatError:
            if choice.partner:
                raise
            self.drawn = False
        if not self.drawn:
            self.boot = _normal_draws(choice.inference.confidence.spread, job)
            choice = replace(choice, takes_bca=False)
        self._made["auto"] = chosen = self._chosen(choice, job, reduction)
        if not chosen.by_bca.all():
            self.cov_type = choice.inference.cov_type

    def spread(self, is_default: bool) -> Spread:
        """Return that behind a default interval, or else the replicates' own."""
        chosen = self._made[self.name]
        original = self.boot.original
        if not is_default:
            return self.boot.spread
        if isinstance(chosen, AutoInterval):
            own = chosen.remeasured
            # An exact fit leaves nothing but rounding.
            return replace(own, errors=own.errors * ~is_flat(own, self._whole))
        if isinstance(chosen, RestrictedInterval):
            return chosen.spread
        if isinstance(chosen, OrderStatisticInterval) and original:
            errors = np.where(
                chosen.undefined, self.boot.spread.errors, original.errors
            )
            is_whole = (
                self.boot.replicates.correlation is not None
                and errors.all()
                and not chosen.undefined.any()
            )
            return replace(original if is_whole else self.boot.spread, errors=errors)
        return self.boot.spread

    def check_count(self, name: str, tail: float) -> None:
        """Refuse too few replicates for an interval whose limits need them."""
        chosen = self._made.get(name)
        is_idle = isinstance(chosen, AutoInterval) and chosen.is_idle
        check_count(name, self.boot.count + is_idle * self.failed, tail)

    def __getitem__(self, name: str) -> Interval:
        name = self._auto if name == "auto" else name
        if name not in self._made:
            if not self.drawn:
                raise ObstatError(
                    f"interval={name!r} needs resamples of the rows, and this fit has "
                    "none; leave `interval` out, or pass it to bootstrap() itself"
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
            return self._bca(job, reduction)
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
        if self._fit is None:
            plain = NormalInterval.of("normal", self.boot)
            return RareEvents(plain.spread, plain.pivot, plain, self._trials)
        choice = Choice.of(
            self._fit, self._dependence, job.refitter, reduction, Notes()
        )
        return self._chosen(choice, job, reduction)

    def _chosen(
        self, choice: Choice, job: BootstrapJob, reduction: Reduction | None
    ) -> AutoInterval:
        bca = None
        if choice.takes_bca and choice.needs_resamples:
            self._made["bca"] = bca = self._bca(job, reduction)
        partner = self["studentized"] if _studentizes(choice) else bca
        assert partner is None or isinstance(partner, OrderStatisticInterval)
        own = choice.inference.confidence
        return AutoInterval(own, bca, partner if choice.partner else None)

    def _bca(
        self, job: BootstrapJob, reduction: Reduction | None
    ) -> OrderStatisticInterval:
        counts = job.refitter.redrawn
        if counts is not None:
            influence = jackknife.of_cells(job.refitter)
        elif reduction is None:
            influence = jackknife.by_refitting(job)
        else:
            influence = jackknife.of_rows(reduction.row_influence, job.refitter.scheme)
        boot = replace(self.boot, influence=influence, counts=counts, original=None)
        return OrderStatisticInterval("bca", boot)

    def __getstate__(self) -> dict[str, Any]:
        # The user's code may not pickle, or not be found where the result is opened.
        dropped = {"_job": None, "_fit": None} if self._has_user_code else {}
        return {**vars(self), **dropped, "first_failure": None}


def _run(
    job: BootstrapJob, reduction: Reduction | None, studentize: bool
) -> tuple[BootstrapDistribution, int, Undefined | None]:
    outcome, own = job.run(reduction, studentize)
    whole = job.refitter.whole
    original = None
    if own is not None:
        assert own.errors is not None
        # Correlations that were not kept are not used: such fits refuse contrasts.
        correlation = (
            np.eye(len(whole.names)) if own.correlation is None else own.correlation[0]
        )
        original = Spread(whole.value, own.errors[0], correlation)
    boot = BootstrapDistribution(whole.value, outcome.replicates, original=original)
    return boot.snapped(whole.resolution), outcome.failed, outcome.first_failure


def _resolved(job: BootstrapJob, scheme: str, fit: Fit) -> str:
    """Return the named interval that "auto" is, or "auto" if it is none."""
    shares = job.refitter.whole.value
    own = job.refitter.scheme
    if scheme == "iid" or (
        fit.trials.all()
        and (np.minimum(shares, 1 - shares) * fit.trials).min() < thresholds.FEW_EVENTS
    ):
        return "auto"
    is_few = own.units <= min(
        thresholds.MOST_CLUSTERS_TO_RESTRICT, MAX_MULTIPLIERS // job.count
    )
    if (
        scheme == "wild"
        and own.clusters is not None
        and is_few
        and len(job.refitter.sample.y) == 1
    ):
        return "restricted"
    return _USUAL.get(scheme, "studentized")


def _studentizes(choice: Choice) -> bool:
    return choice.partner == "studentized" and not choice.sound.all()


def _normal_draws(spread: Spread, job: BootstrapJob) -> BootstrapDistribution:
    """Stand in for resamples, with draws that have the jackknife's covariance."""
    values, vectors = np.linalg.eigh(spread.correlation)
    noise = np.random.default_rng(job.refitter.scheme.seed).standard_normal(
        (job.count, len(values))
    )
    moves = noise @ (vectors * np.sqrt(np.maximum(values, 0))).T * spread.errors
    return BootstrapDistribution(spread.centre, Replicates(spread.centre + moves))
