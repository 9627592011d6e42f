"""All the resamples of one call: by a kernel on threads, or refitted under joblib."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments.counting import count_within
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Undefined
from obstat.functionals.counted import counts_of
from obstat.functionals.reductions.base import Kernel, Reduction, Replicates
from obstat.functionals.reductions.means import FunctionOfMeans
from obstat.functionals.regression.least_squares import LeastSquares, linear_reduction
from obstat.functionals.regression.linearisation import is_linearisable
from obstat.native import Ints
from obstat.resampling.refits import AbsentLevel, Refitter
from obstat.resampling.schemes.support import Support, lacking

# Studentized resamples keep their correlations up to this many parameters and entries.
MOST_CORRELATED = 16
_MOST_ENTRIES = 50_000_000
# Nanoseconds of one task; rows that one task of refits reads, and its most resamples.
_TASK = 6e6
_TASK_ROWS = 1 << 18
_TASK_REFITS = 32
_COLUMNS_A_TASK = 25
_TASKS_AT_ONCE = 4096
_PROBES = 2


class LostSupport(Undefined):
    """A resample lacks all the units on which a term rests."""


@dataclass(frozen=True, eq=False)
class JobOutput:
    """The replicates that are defined, and why the first of the others is not."""

    replicates: Replicates
    failed: int
    first_failure: Undefined | None


@dataclass(frozen=True, eq=False)
class BootstrapJob:
    """One statistic, sample and scheme. With ``fixed``, residuals are resampled."""

    refitter: Refitter
    label: str
    count: int
    max_failed: float
    fixed: bool
    work: Work
    supports: Sequence[Support] = ()
    #: Whether any share of the resamples may lack a term's support.
    is_lenient: bool = False

    @property
    def _order(self) -> Ints | None:
        scheme = self.refitter.scheme
        moved = len(scheme.strata) > 2 or scheme.clusters is not None
        return self.refitter.order if moved else None

    def arranged(self) -> Sample:
        """Return the rows in the scheme's order."""
        sample = self.refitter.sample
        order = self._order
        return sample if order is None else sample.take(order)

    def reduction(self, whole: Estimate | None = None) -> Reduction | None:
        """Return the form that C takes, if any; ``whole`` may save a second fit."""
        refitter = self.refitter
        if refitter.redrawn is not None:
            return None
        if counts_of(refitter.sample) is not None and not is_linearisable(
            refitter.statistic
        ):
            cells = self.arranged()
            found = refitter.statistic.reduction(cells)
            if not isinstance(found, FunctionOfMeans):
                return None
            return replace(found, counts=counts_of(cells))
        if self.fixed or type(refitter.statistic) is LeastSquares:
            return linear_reduction(refitter.sample, whole, self._order, self.fixed)
        return refitter.statistic._reduction_at(self.arranged(), refitter.whole)

    def run(
        self, reduction: Reduction | None, studentize: bool
    ) -> tuple[JobOutput, Replicates | None]:
        """Return the replicates and, if studentizing, the sample's own errors."""
        kernel = self._kernel(reduction, studentize)
        original = None
        if studentize:
            original = self._outcome(kernel, np.array([-1]), True).replicates
        numbers, failure = self._supported()
        with self.work.counting(len(numbers), " resamples"):
            found = self._outcome(kernel, numbers, studentize)
        failed = self.count - len(found.replicates.values)
        return JobOutput(
            found.replicates, failed, failure or found.first_failure
        ), original

    def _supported(self) -> tuple[Ints, Undefined | None]:
        """Return the resamples that support every term, and why the others do not."""
        absent = lacking(self.supports, self.refitter.scheme, self.count)
        numbers = np.flatnonzero(~absent.any(axis=0))
        if len(numbers) == self.count:
            return numbers, None
        term = self.supports[int(absent.sum(axis=1).argmax())].term
        unit = "row" if self.refitter.scheme.clusters is None else "cluster"
        failure = LostSupport(f"no {unit} that `{term}` rests on was drawn")
        allowed = count_within(self.max_failed, self.count)
        if self.count - len(numbers) > (self.count - 2 if self.is_lenient else allowed):
            raise self._too_many([failure] * (self.count - len(numbers)), self.count)
        return numbers, failure

    def _kernel(self, reduction: Reduction | None, studentize: bool) -> Kernel | None:
        refitter = self.refitter
        scheme = self.refitter.scheme
        if reduction is None or (studentize and not reduction.studentizes()):
            return None
        wide = studentize and len(refitter.sample.y) > MOST_CORRELATED
        if (
            refitter.statistic.separable
            and not self.fixed
            and (wide or refitter.columns)
            and counts_of(refitter.sample) is None
        ):
            return self._by_column(studentize)
        if refitter.columns:
            return None
        quick = None if studentize else reduction.shortcut(scheme)
        return quick or reduction.kernel(scheme, studentize)

    def _by_column(self, studentize: bool) -> Kernel:
        """Reduce each response alone, from the draws of its block of columns."""
        refitter = self.refitter
        sample = self.arranged()
        kernels = []
        for name, y in zip(sample.y_names, sample.y, strict=True):
            reduction = refitter.statistic.reduction(sample.with_responses([y], [name]))
            assert reduction is not None
            kernels.append(reduction.kernel(refitter.scheme, studentize))

        def run(numbers: Ints) -> Replicates:
            streams = [numbers] * len(kernels)
            if refitter.columns:
                streams = list(
                    refitter.columns.streams(refitter.scheme, numbers).T.copy()
                )
            parts = [k.run(s) for k, s in zip(kernels, streams, strict=True)]
            errors = [part.errors for part in parts if part.errors is not None]
            values = np.hstack([part.values for part in parts])
            return Replicates(values, np.hstack(errors) if errors else None)

        return Kernel(run, kernels[0].cost * max(1, len(kernels) / _COLUMNS_A_TASK))

    def _outcome(
        self, kernel: Kernel | None, numbers: Ints, studentize: bool
    ) -> JobOutput:
        parts = []
        places = []
        pending = np.arange(len(numbers))
        if kernel is not None:
            fused = Replicates.joined(list(self._fused(kernel, numbers)))
            defined = fused.defined()
            if defined.all():
                return JobOutput(fused, 0, None)
            # What a kernel gives up on is refitted: it may only be ill-conditioned.
            parts = [fused.take(pending[defined])]
            places = [pending[defined]]
            pending = pending[~defined]
            if self.is_lenient and len(pending) > _PROBES:
                # No limit needs these, so they are not refitted if the first all fail.
                failures = self._refitted(
                    numbers[pending[:_PROBES]], studentize, False
                )[1]
                if (
                    len(pending) > count_within(self.max_failed, self.count)
                    and failures
                ):
                    raise self._too_many(failures[:1] * len(pending), self.count)
                if len(failures) == _PROBES:
                    return JobOutput(parts[0], len(pending), failures[0])
        refitted, failures = self._refitted(
            numbers[pending], studentize, kernel is None
        )
        defined = np.flatnonzero(refitted.defined())
        order = np.argsort(np.concatenate([*places, pending[defined]]))
        replicates = Replicates.joined([*parts, refitted.take(defined)]).take(order)
        return JobOutput(
            replicates, len(numbers) - len(order), next(iter(failures), None)
        )

    def _fused(self, kernel: Kernel, numbers: Ints) -> Iterator[Replicates]:
        def task(part: Ints) -> Replicates:
            with np.errstate(all="ignore"):
                return self._trimmed(kernel.run(part))

        size = max(1, int(_TASK / kernel.cost))
        # Listing millions of tasks at once would itself take seconds.
        for group in _split(numbers, size * _TASKS_AT_ONCE):
            for part in self.work.threaded(task, _split(group, size)):
                self.work.advance(len(part.values))
                yield part

    def _refitted(
        self, numbers: Ints, studentize: bool, counted: bool
    ) -> tuple[Replicates, list[Undefined]]:
        if self.fixed:
            raise ObstatError(f"the resampled {self.label} overflows; rescale the data")
        size = min(_TASK_ROWS / len(self.refitter.sample), _TASK_REFITS)
        is_nested = studentize and self.refitter.redrawn is None
        tasks = _split(numbers, 1 if is_nested else size)
        allowed = 0 if numbers[0] < 0 else count_within(self.max_failed, self.count)
        parts: list[Replicates] = []
        failures: list[Undefined] = []
        task = functools.partial(self.refitter.run, studentize)
        # Tasks under way are awaited but not counted, so any n_jobs reports alike.
        for part, more in self.work.map(task, tasks, lambda _: len(failures) > allowed):
            if len(failures) <= allowed:
                parts.append(self._trimmed(part))
                # Only the first keeps its traceback, and the resample in it.
                failures.extend([Undefined(f.reason) if failures else f for f in more])
                self.work.advance(len(part.values) * counted)
        if len(failures) > allowed:
            last = int(numbers[sum(len(part.values) for part in parts) - 1])
            raise self._too_many(failures, last + 1) from failures[0].__cause__
        return Replicates.joined(parts), failures

    def _trimmed(self, part: Replicates) -> Replicates:
        width = part.values.shape[1]
        few = width <= MOST_CORRELATED and self.count * width**2 <= _MOST_ENTRIES
        return part if few else replace(part, correlation=None)

    def _too_many(self, failures: Sequence[Undefined], tried: int) -> ObstatError:
        first = failures[0]
        if tried == 0:
            return ObstatError(
                f"the {self.label} cannot be studentized: {first.reason}; pass "
                "another `interval`"
            )
        return ObstatError(
            f"the {self.label} is undefined on {len(failures):,} of the first "
            f"{tried:,} resamples, more than `max_failed`={self.max_failed:g} of "
            f"{self.count:,} allows (first: {first.reason}); {self.remedy(first)}"
        )

    def remedy(self, failure: Undefined) -> str:
        """Say how to avoid a failure."""
        scheme = self.refitter.scheme
        if isinstance(failure, LostSupport):
            return "leave out `interval`, since the default needs no such resample"
        if not isinstance(failure, AbsentLevel):
            return "simplify the statistic, or use more rows"
        if scheme.is_blocks or scheme.clusters is not None:
            wild = ", or pass scheme='wild'" if not scheme.is_blocks else ""
            return f"pool the factor's rare levels{wild}"
        return "pass that factor as `strata`, or pool its rare levels"


def _split(numbers: Ints, size: float) -> list[Ints]:
    """Cut into tasks that depend on the work alone, not on the workers."""
    edges = [*range(0, len(numbers), max(1, int(size))), len(numbers)]
    return [numbers[a:b] for a, b in itertools.pairwise(edges)]
