"""From a sample and checked options to the result of ``obstat.bootstrap``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.execution.work import Work
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.fit import Fit
from obstat.functionals.informative import informative, with_two_cells
from obstat.functionals.reductions.order import QuantileMean
from obstat.inference.dependence.choice import dependence_of
from obstat.inference.dependence.clusters import Clusters, review_lost, review_thin_tail
from obstat.inference.events import EventInterval
from obstat.inference.jackknife.units import numbered
from obstat.inference.refinements import review_events
from obstat.inference.review import review_quantiles, review_tails
from obstat.inference.spec import IntervalSpec
from obstat.report import by_group
from obstat.report.groups import GroupResult
from obstat.report.prediction import FormulaPredictor
from obstat.resampling import review
from obstat.resampling.arrangement import arranged, without_nested
from obstat.resampling.auto.interval import AutoInterval
from obstat.resampling.auto.review import explain
from obstat.resampling.intervals import Intervals, RareEvents
from obstat.resampling.preparation import Setup, set_up
from obstat.resampling.restricted import RestrictedInterval
from obstat.resampling.result import BootstrapResult
from obstat.resampling.schemes.strata import Layout
from obstat.resampling.settings import BootstrapSettings


@dataclass(frozen=True, eq=False)
class Resampler:
    """The checked options of a call; the rows are ``timed`` if it has ``time``.

    ``label`` names the statistic, if the functional only stands in for it.
    """

    functional: Functional
    settings: BootstrapSettings
    spec: IntervalSpec
    timed: bool
    generator: np.random.Generator
    seed: int | None
    work: Work
    label: str | None = None

    def whole(self, data: Sample, notes: Notes) -> BootstrapResult:
        """Make one estimate from all the rows."""
        is_auto = self.settings.interval == "auto"
        is_default = is_auto and self.settings.scheme == "iid"
        read = without_nested(self.functional, data, self.settings)
        rows = with_two_cells(read)
        if is_default:
            is_unordered = "series" not in read.groups
            rows = informative(self.functional, read, is_unordered, notes)
        data, settings, is_drawn = arranged(rows, self.settings, self.timed, notes)
        data = without_nested(self.functional, data, settings)
        if rows is not read and data.x_names != read.x_names:
            # Series became clusters, which absorbed a factor; so do the fitted values.
            read = replace(
                read, groups={**read.groups, "cluster": read.groups["series"]}
            )
            read = without_nested(self.functional, read, settings)
        is_as_read = rows is read and COUNTS not in read.extras
        layout = Layout.of(len(data), data.groups)
        clusters = Clusters.of(data)
        fit = Fit.of(self.functional, data, self.work, notes, False, is_default)
        dependence = (
            dependence_of(data, self.timed, clusters)
            if "series" in data.groups
            else clusters
        )
        first, second = self.generator.integers(2**64, size=2, dtype=np.uint64).tolist()
        setup = set_up(fit, layout, settings, (first, second), notes)
        intervals = Intervals(
            setup.job,
            settings.scheme,
            settings.interval,
            setup.reduction,
            fit,
            dependence,
            is_drawn,
            notes,
        )
        review_tails(fit, notes)
        _review(setup, intervals, fit, self.spec, is_auto, notes)
        name = intervals.name
        bounds = fit.bounds if name == "auto" else fit.statistic.bounds
        spec = self.spec.fitted(fit.names, fit.whole.value, bounds, notes)
        is_as_asked = settings.scheme == self.settings.scheme
        return BootstrapResult(
            nobs=len(fit.sample) if is_as_read and data.binary is None else read.nobs,
            method="bootstrap",
            notes=tuple(notes.lines),
            scheme=settings.scheme if is_as_asked else "fixed",
            interval=name,
            block_size=setup.block_size,
            n_resamples=settings.count,
            n_failed=intervals.failed,
            seed=self.seed,
            family=fit.each()[0].family,
            _names=fit.names,
            _spread=intervals.spread(is_auto),
            _confidence=intervals[name],
            _cov_type=intervals.cov_type,
            _spec=spec,
            _label=self.label or setup.job.label,
            _settings=tuple((clusters.counts | setup.facts).items()),
            _intervals=intervals,
            _predictor=FormulaPredictor.of(
                fit, fit.whole.value, data if rows is read else read
            ),
        )

    def by_group(self, sample: Sample, by: Any, notes: Notes) -> GroupResult:
        """Make an estimate for each group, from its own resamples."""
        quiet = replace(self, work=Work(self.work.n_jobs), seed=None)
        if self.seed is not None:
            notes.add(f"rng={self.seed} repeats this result.")
        return by_group.of_sample(
            without_nested(self.functional, sample, self.settings),
            by,
            self.functional,
            quiet.whole,
            self.timed,
            self.spec,
            self.work,
            notes,
        )


def _review(
    setup: Setup,
    intervals: Intervals,
    fit: Fit,
    spec: IntervalSpec,
    is_default: bool,
    notes: Notes,
) -> None:
    job = setup.job
    name = intervals.name
    boot = intervals.boot
    chosen = intervals[name]
    names = job.refitter.whole.names
    scheme = job.refitter.scheme
    # The resamples of an interval that needs none can only show its bias and shape.
    is_idle = isinstance(chosen, AutoInterval) and chosen.is_idle
    if fit.counts is None or scheme.clusters is not None:
        review.review_design(scheme, None if is_idle else setup.reduction, name, notes)
    if intervals.first_failure is not None:
        (notes.add if is_idle else notes.warn)(
            f"The {job.label} is undefined on {intervals.failed:,} of {job.count:,} "
            f"resamples (first: {intervals.first_failure.reason}). They are left out"
            + (
                ", which does not affect the interval."
                if is_idle
                else f"; to avoid that, {job.remedy(intervals.first_failure)}."
            )
        )
    intervals.check_count(name, spec.tail(None))
    is_exact = name == "auto" and bool(fit.trials.all())
    if isinstance(chosen, AutoInterval):
        is_exact |= is_idle and bool(chosen.own.thin.any())
    review.review_replicates(
        boot,
        names,
        setup.reduction,
        job.refitter.statistic.iterative,
        Notes() if is_exact else notes,
    )
    if isinstance(chosen, AutoInterval):
        explain(chosen, fit, notes)
        review_quantiles(chosen.own, names, spec, notes)
        if not isinstance(setup.reduction, QuantileMean) or is_idle:
            review_thin_tail(fit, notes)
        if isinstance(chosen.own, EventInterval):
            chosen.own.review(names, notes)
        if scheme.clusters is not None or not intervals.drawn:
            review_events(names, boot.estimate, fit.trials, notes)
        if chosen.sound.all():
            review.review_interval(chosen.bca, names, spec, notes)
    else:
        review.review_interval(chosen, names, spec, notes)
        if is_default:
            review.review_few_events(fit, boot.spread, notes)
    if not intervals.drawn:
        why = (
            "No resample of the rows suits this design"
            if fit.counts is None
            else "So many counted rows need no resamples"
        )
        notes.add(
            f"{why}, so the standard errors are the jackknife's, and the replicates "
            "are normal draws with its covariance."
        )
    if isinstance(chosen, RareEvents):
        notes.add(
            "Events are few, so interval='auto' chose Clopper and Pearson's limits."
        )
        review_events(names, boot.estimate, fit.trials, notes)
    if isinstance(chosen, RestrictedInterval):
        every = (
            f", over all {len(chosen.multipliers):,} patterns of signs"
            * chosen.complete
        )
        notes.add(f"The intervals invert the restricted wild bootstrap's test{every}.")
        _review_lone_units(fit, notes)


def _review_lone_units(fit: Fit, notes: Notes) -> None:
    """Warn of parameters that rest on one unit, which takes a leverage of 1."""
    clusters = fit.data.groups.get("cluster")
    if clusters is not None and fit.is_regression and not fit.absorbed:
        design = (fit.linearisations or [])[0].design
        leverage = np.bincount(clusters.codes, np.einsum("ij,ij->j", design, design))
        if leverage.max() < 1 - 1e-6:
            return
    labels = None if clusters is None else numbered(clusters)
    lost = Clusters(labels).interval([fit], skewed=False).measures[0].lost
    review_lost(lost, fit.names, "row" if labels is None else "cluster", notes)
