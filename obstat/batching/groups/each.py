"""``obstat.ci`` on one set of rows, or on each group of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.batching import fitting
from obstat.batching.groups import means, series
from obstat.batching.groups.series import SeriesResult
from obstat.batching.methods.base import Method
from obstat.batching.methods.overlapping import Overlapping
from obstat.batching.plan import BatchPlan
from obstat.batching.result import BatchResult
from obstat.errors import Notes
from obstat.execution.work import Work
from obstat.frames.layout import fit_each, rows_by_group
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression import fixed_effects
from obstat.functionals.statistics.mean import Mean
from obstat.inference.groups.separate import Member
from obstat.inference.jackknife import series as jackknife
from obstat.inference.spec import IntervalSpec
from obstat.native import Ints
from obstat.report.groups import GroupFit, GroupResult, check_size
from obstat.report.result import Result

# Effects past this share of the rows shrink the residuals enough to matter.
_MANY_EFFECTS = 0.1


@dataclass(frozen=True, eq=False)
class Fitter:
    """The checked options of a call; the rows are ``timed`` if it has ``time``."""

    functional: Functional
    method: str
    runner: Method
    plan: BatchPlan
    spec: IntervalSpec
    timed: bool
    work: Work

    def whole(self, sample: Sample, notes: Notes) -> BatchResult | SeriesResult:
        """Make one estimate from all the rows."""
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            sample = fixed_effects.absorbed(self.functional, sample, notes)
            if "series" in sample.groups:
                return series.fitted(
                    self.functional,
                    sample,
                    self.plan,
                    self.timed,
                    self.spec,
                    self.work,
                    notes,
                )
            _review_effects(sample, notes)
            return fitting.fitted(
                self.method,
                self.runner,
                self.spec,
                self.work,
                notes,
                self.functional,
                sample,
                self.plan,
            )

    def by_group(self, sample: Sample, by: str, notes: Notes) -> GroupResult:
        """Make an estimate for each group."""
        rows, quiet = (
            rows_by_group(sample.groups["by"]),
            replace(self, work=Work(self.work.n_jobs)),
        )
        check_size(by, len(rows), len(sample.y) * max(len(sample.x_names), 1))
        quick, results = self._quick(sample, rows), dict[Any, Result]()
        title = "Overlapping-batch interval: mean"

        def fit(label: Any, own: Notes) -> GroupFit:
            if label in quick:
                return GroupFit(
                    sample.y_names, len(rows[label]), "auto", title, quick[label]
                )
            results[label] = quiet.whole(sample.subset(rows[label]), own)
            return GroupFit.of(results[label])

        fits, said = fit_each(rows, by, fit, self.work, notes)
        notes.gather(said, brief=True)
        notes.add(
            "Each group has its own interval, and its result in `groups` says what was "
            "chosen."
        )
        rows, joint = {label: rows[label] for label in fits}, None
        if self.timed and jackknife.shares_labels(
            times := jackknife.codes(sample.rows), rows
        ):
            parts = jackknife.of_groups(self.functional, sample, rows, quiet.work)
            joint = jackknife.shared_times(
                parts, sample.groups.get("series"), times, notes
            )
        groups = (
            _OnDemand(quiet, sample.subset(np.arange(len(sample))), rows, results)
            if quick
            else results
        )
        return GroupResult.of(fits, groups, by, self.spec, joint, notes)

    def _quick(self, sample: Sample, rows: Mapping[Any, Ints]) -> dict[Any, Member]:
        is_plain = (
            self.method == "auto"
            and self.plan.is_free
            and type(self.functional) is Mean
            and sample.x is None
            and len(sample.y) == len(sample.groups) == 1
            and not np.isfinite(self.spec.bounds).any()
        )
        if not (is_plain and isinstance(self.runner, Overlapping)):
            return {}
        return means.of_plain_groups(sample.y[0], rows, self.runner.seed)


@dataclass(frozen=True, eq=False)
class _OnDemand(Mapping[Any, Result]):
    """Each group's full result, made when it is first asked for."""

    fitter: Fitter
    sample: Sample
    rows: Mapping[Any, Ints]
    made: dict[Any, Result]

    def __getitem__(self, label: Any) -> Result:
        if label not in self.made:
            self.made[label] = self.fitter.whole(
                self.sample.subset(self.rows[label]), Notes()
            )
        return self.made[label]

    def __contains__(self, label: object) -> bool:
        return label in self.rows

    def __iter__(self) -> Iterator[Any]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


def _review_effects(sample: Sample, notes: Notes) -> None:
    for name, codes in fixed_effects.factors_of(sample).items():
        is_scattered = np.count_nonzero(np.diff(codes)) > 2 * codes.max()
        if is_scattered and codes.max() > _MANY_EFFECTS * len(codes):
            notes.warn(
                f"The rows are taken as one series, in which `{name}` has "
                f"{codes.max() + 1:,} scattered levels, so the interval may be too "
                f"narrow. If each level is a series of its own, pass series={name!r}."
            )
