"""``by``: the one driver that fits each group, and sets the groups side by side."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments import options
from obstat.frames.layout import name_of, rows_by_group
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.fit import Fit
from obstat.functionals.regression.aliasing import with_own_levels
from obstat.inference.dependence.choice import joint_interval
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec
from obstat.native import Ints
from obstat.report.comparable import as_text
from obstat.report.groups import GroupFit, GroupResult
from obstat.report.result import Result

T = TypeVar("T")

MAX_PARAMETERS = 5_000
_MOST_FAILURES_SHOWN = 5


@dataclass(frozen=True, eq=False)
class ByGroup:
    """The option ``by`` as it was given, and each group's rows by its label."""

    option: Any
    rows: Mapping[Any, Any]
    work: Work

    @property
    def name(self) -> str:
        """What to call the groups."""
        return name_of(self.option)

    def check_size(self, terms: int) -> None:
        """Refuse more parameters than their covariance matrix allows."""
        count = len(self.rows)
        if count * terms > MAX_PARAMETERS:
            raise ObstatError(
                f"`by`={self.name!r} makes {count:,} groups and {count * terms:,} "
                f"parameters, and the limit is {MAX_PARAMETERS:,}; band it, or fit the "
                "groups in several calls"
            )

    def each(
        self, fit: Callable[[Any, Notes], T], notes: Notes, brief: bool = True
    ) -> dict[Any, T]:
        """Fit each group by its label, and gather what each has to say.

        A group that cannot be fitted is named in a warning, unless none can. If
        ``brief``, a note that is no warning is kept only if every group has it.
        """
        fits = {}
        said = {}
        failed = {}
        texts = as_text(list(self.rows))
        with self.work.counting(len(self.rows), " groups"):
            for label, rows in self.rows.items():
                own = Notes()
                try:
                    if not len(rows):
                        raise ObstatError(
                            "no rows are left; check its missing values and `burn_in`"
                        )
                    fits[label] = fit(label, own)
                    said[texts[label]] = own
                except ObstatError as error:
                    failed[label] = error
                self.work.advance(1)
        for label, problem in list(failed.items())[:_MOST_FAILURES_SHOWN]:
            where = f"where `{self.name}` is {options.show(label)}"
            if not fits:
                raise ObstatError(f"{where}: {problem}") from problem.__cause__
            notes.warn(f"There is no estimate {where}: {problem}.")
        if rest := list(failed)[_MOST_FAILURES_SHOWN:]:
            notes.warn(f"There is none either for {options.listing(rest)}.")
        notes.gather(said, brief)
        return fits

    def result(
        self,
        fits: Mapping[Any, GroupFit],
        groups: Mapping[Any, Result],
        joint: PivotInterval | None,
        spec: IntervalSpec,
        notes: Notes,
    ) -> GroupResult:
        """Set the groups side by side; a ``joint`` interval has what they share."""
        self._review_widths(fits, notes)
        notes.add(
            "Each group has its own interval, and its result in `groups` says what was "
            "chosen."
        )
        return GroupResult.of(fits, groups, self.option, spec, joint, notes, self.rows)

    def _review_widths(self, fits: Mapping[Any, GroupFit], notes: Notes) -> None:
        """Warn of groups that comparisons would take to be known exactly."""
        exact = [
            label
            for label, fit in fits.items()
            if not fit.member.spread.errors.all()
            and not fit.member.distances(0.25).sum(axis=0).all()
        ]
        if exact and len(exact) < len(fits):
            notes.warn(
                f"Where `{self.name}` is {options.listing(exact)}, an interval has "
                "zero width, as when the response is constant. Comparisons take that "
                "estimate to be exact."
            )


def of_sample(
    sample: Sample,
    by: Any,
    functional: Functional,
    whole: Callable[[Sample, Notes], Result],
    timed: bool,
    spec: IntervalSpec,
    work: Work,
    notes: Notes,
    quick: Callable[[Mapping[Any, Ints]], Mapping[Any, GroupFit]] | None = None,
) -> GroupResult:
    """Make ``whole``'s estimate for each group; they are ``timed`` if there is a time.

    ``quick`` gives some groups' numbers at once, whose results then wait until asked.
    """
    driver = ByGroup(by, rows_by_group(sample.groups["by"]), work)
    driver.check_size(len(sample.y) * max(len(sample.x_names), 1))
    known = quick(driver.rows) if quick else {}
    results: dict[Any, Result] = {}

    def rows_of(label: Any) -> tuple[Sample, frozenset[str]]:
        own = sample.subset(driver.rows[label])
        return with_own_levels(own) if functional._regresses else (own, frozenset())

    def fit(label: Any, said: Notes) -> GroupFit:
        if label in known:
            return known[label]
        own, left_out = rows_of(label)
        result = whole(own, said)
        found = GroupFit.of(result, left_out)
        results[label] = result
        if left_out:
            names = [name for name in sample.x_names if name in left_out]
            factors = sample.subset(driver.rows[label]).factors.values()
            lacks = any(len(f.unique()) < len(f.categories) for f in factors)
            cause = "A factor lacks levels" if lacks else "Some terms are collinear"
            said.warn(
                f"{cause} there, so {options.listing(names)} cannot be compared with "
                "other groups. The result in `groups` has its own "
                f"{'levels' if lacks else 'terms'}."
            )
        return found

    fits = driver.each(fit, notes)
    rows = {label: driver.rows[label] for label in fits}

    def refits() -> list[Fit]:
        quiet = Work(work.n_jobs)
        return [
            replace(
                Fit.of(functional, rows_of(g)[0], quiet, Notes(), False, True), rows=own
            )
            for g, own in rows.items()
        ]

    joint = joint_interval(sample, rows, refits, timed, notes)
    if joint and any(fit.places is not None for fit in fits.values()):
        joint = joint.combined(_compared(fits, results))
    groups: Mapping[Any, Result] = results
    if known:
        groups = _OnDemand(whole, sample.subset(np.arange(len(sample))), rows, results)
    return driver.result(fits, groups, joint, spec, notes)


def _compared(fits: Mapping[Any, GroupFit], results: Mapping[Any, Result]) -> Any:
    """Return the rows that pick the table's parameters from all the groups' own."""
    marks = []
    for label, fit in fits.items():
        places = np.arange(len(results[label]._names))
        marks.append(np.isin(places, places if fit.places is None else fit.places))
    kept = np.concatenate(marks)
    return np.eye(len(kept))[kept]


@dataclass(frozen=True, eq=False)
class _OnDemand(Mapping[Any, Result]):
    """Each group's full result, made when it is first asked for."""

    whole: Callable[[Sample, Notes], Result]
    sample: Sample
    rows: Mapping[Any, Ints]
    made: dict[Any, Result]

    def __getitem__(self, label: Any) -> Result:
        if label not in self.made:
            self.made[label] = self.whole(self.sample.subset(self.rows[label]), Notes())
        return self.made[label]

    def __contains__(self, label: object) -> bool:
        return label in self.rows

    def __iter__(self) -> Iterator[Any]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)
