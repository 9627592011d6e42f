"""From a sample and checked options to the result of ``obstat.bootstrap``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.execution.work import Work
from obstat.frames.layout import fit_each, rows_by_group
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.reductions.linear import LinearReduction
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.tail_size import review_heavy_tails
from obstat.inference import proportions
from obstat.inference.jackknife import series as jackknife
from obstat.inference.jackknife.deletions import lost_shares
from obstat.inference.jackknife.units import Units
from obstat.inference.order_statistics import check_count
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec
from obstat.native import BLOCKS, Ints
from obstat.report.groups import GroupFit, GroupResult, check_size
from obstat.resampling import review
from obstat.resampling.arrangement import SECOND, arranged
from obstat.resampling.auto.choice import Structure
from obstat.resampling.auto.interval import AutoInterval
from obstat.resampling.auto.review import explain
from obstat.resampling.intervals import Intervals, RareEvents
from obstat.resampling.preparation import Setup, set_up
from obstat.resampling.restricted import RestrictedInterval
from obstat.resampling.result import BootstrapResult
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
        data, settings, structure = arranged(
            self.functional, data, self.settings, self.timed, notes
        )
        first, second = self.generator.integers(2**64, size=2, dtype=np.uint64).tolist()
        setup = set_up(
            self.functional, data, settings, (first, second), self.work, notes
        )
        job, refitter = setup.job, setup.job.refitter
        structure = replace(
            structure, trials=proportions.trials(refitter.statistic, data)
        )
        intervals = Intervals(
            job,
            settings.scheme,
            settings.interval,
            setup.reduction,
            structure,
            notes,
        )
        if isinstance(refitter.statistic, Mean) and data.binary is None:
            review_heavy_tails(data.y, data.y_names, notes)
        _review(setup, intervals, structure, self.spec, notes)
        name, boot, names = intervals.name, intervals.boot, refitter.whole.names
        chosen, facts = intervals[name], setup.facts
        if structure.second is not None:
            facts["n_second_clusters"] = int(structure.second.max()) + 1
        bounds = (0, 1) if name == "auto" and structure.trials.all() else setup.bounds
        spec = self.spec.fitted(names, boot.estimate, bounds, notes)
        return BootstrapResult(
            nobs=len(refitter.sample) if data.binary is None else data.nobs,
            method="bootstrap",
            notes=tuple(notes.lines),
            scheme=settings.scheme
            if settings.scheme == self.settings.scheme
            else "fixed",
            interval=name,
            block_size=setup.block_size,
            n_resamples=settings.count,
            n_failed=intervals.failed,
            seed=self.seed,
            _names=names,
            _spread=chosen.jackknife.spread
            if isinstance(chosen, AutoInterval) and not intervals.drawn
            else boot.spread,
            _confidence=chosen,
            _spec=spec,
            _label=self.label or job.label,
            _settings=tuple(facts.items()),
            _intervals=intervals,
        )

    def by_group(self, sample: Sample, by: str, notes: Notes) -> GroupResult:
        """Make an estimate for each group, from its own resamples."""
        rows = rows_by_group(sample.groups["by"])
        check_size(by, len(rows), len(sample.y) * max(len(sample.x_names), 1))
        quiet = replace(self, work=Work(self.work.n_jobs), seed=None)
        results, said = fit_each(
            rows,
            by,
            lambda label, own: quiet.whole(sample.subset(rows[label]), own),
            self.work,
            notes,
        )
        notes.gather(said, brief=True)
        notes.add(
            "Each group has its own resamples, and its result in `groups` says what "
            "was chosen."
        )
        if self.seed is not None:
            notes.add(f"rng={self.seed} repeats this result.")
        joint = quiet._joint(sample, {label: rows[label] for label in results}, notes)
        fits = {label: GroupFit.of(result) for label, result in results.items()}
        return GroupResult.of(fits, results, by, self.spec, joint, notes)

    def _joint(
        self, sample: Sample, rows: dict[Any, Ints], notes: Notes
    ) -> PivotInterval | None:
        """Return the groups' joint confidence, if they share times or clusters."""
        is_series = self.settings.scheme in BLOCKS or "series" in sample.groups
        if (
            self.timed
            and is_series
            and jackknife.shares_labels(times := jackknife.codes(sample.rows), rows)
        ):
            return jackknife.shared_times(
                jackknife.of_groups(self.functional, sample, rows, self.work),
                sample.groups.get("series"),
                times,
                notes,
            )
        ways = [
            jackknife.codes(sample.groups[n])
            for n in ("cluster", SECOND)
            if n in sample.groups
        ]
        if not any(jackknife.shares_labels(labels, rows, 0) for labels in ways):
            return None
        notes.add(
            "Some clusters span groups, so differences come from deleting each cluster "
            "from all groups at once."
        )
        return (
            Units(jackknife.of_groups(self.functional, sample, rows, self.work), notes)
            .of_clusters(*ways)
            .interval()
        )


def _review(
    setup: Setup,
    intervals: Intervals,
    structure: Structure,
    spec: IntervalSpec,
    notes: Notes,
) -> None:
    job, name, boot = setup.job, intervals.name, intervals.boot
    chosen, names, scheme = (
        intervals[name],
        job.refitter.whole.names,
        job.refitter.scheme,
    )
    # The resamples of an interval that needs none can only show its bias and shape.
    is_idle = (
        isinstance(chosen, AutoInterval) and not (chosen.sound | chosen.partnered).any()
    )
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
    check_count(name, boot.count, spec.tail(None))
    is_exact = name == "auto" and structure.trials.all()
    review.review_replicates(
        boot,
        names,
        setup.reduction,
        job.refitter.statistic.iterative,
        Notes() if is_exact else notes,
    )
    if isinstance(chosen, AutoInterval):
        explain(chosen, names, scheme, structure, notes)
        if chosen.sound.all():
            review.review_interval(chosen.bca, names, spec, notes)
    else:
        review.review_interval(chosen, names, spec, notes)
    if not intervals.drawn:
        notes.add(
            "No resample of the rows suits this design, so the standard errors are the "
            "jackknife's, and the replicates are normal draws with its covariance."
        )
    if isinstance(chosen, RareEvents):
        notes.add(
            "Events are few, so interval='auto' chose Clopper and Pearson's limits."
        )
        proportions.review_events(names, boot.estimate, structure.trials, notes)
    if isinstance(chosen, RestrictedInterval):
        every = (
            f", over all {len(chosen.multipliers):,} patterns of signs"
            * chosen.complete
        )
        notes.add(f"The intervals invert the restricted wild bootstrap's test{every}.")
        assert isinstance(setup.reduction, LinearReduction)
        absorbed = [codes[job.refitter.order] for codes in structure.absorbed]
        lost = lost_shares(setup.reduction.forms()[0], scheme.unit_of_rows(), absorbed)
        noun = "row" if scheme.clusters is None else "cluster"
        jackknife.review_lost(lost, names, noun, notes)
