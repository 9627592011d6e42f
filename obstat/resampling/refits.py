"""Any statistic on resamples, one at a time, from indices that C draws."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from obstat.execution.work import Work
from obstat.frames.arguments.options import listing
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.counted import counts_of, estimate_of, recounted
from obstat.functionals.fit import Fit
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.reductions.base import Replicates
from obstat.functionals.windows import check
from obstat.inference.spread import Spread
from obstat.native import Floats, Ints, Scheme
from obstat.resampling.schemes.asynchronous import ColumnBlocks
from obstat.resampling.schemes.relabelling import LabelColumn

# A weight becomes whole copies of its row, this many for a weight of 1. The rounding
# adds about 1 / (6 * COPIES**2) to the variance.
COPIES = 8
# For studentizing: inner resamples of a resample and of the sample; batches of blocks.
INNER = 50
INNER_OF_SAMPLE = 1000
MOST_BATCHES = 20


@dataclass(frozen=True, eq=False)
class Refitter:
    """A statistic and all that a worker needs to compute it on resamples.

    ``sample`` has its rows in the user's order; ``order`` puts them in the scheme's.
    """

    statistic: Estimator
    sample: Sample
    whole: Estimate
    scheme: Scheme
    order: Ints
    factors: Mapping[str, pd.Categorical]
    columns: ColumnBlocks | None = None
    labels: tuple[LabelColumn, ...] = ()

    @property
    def redrawn(self) -> Floats | None:
        """The counts of the cells, if a resample draws the rows that they stand for."""
        return counts_of(self.sample) if self.scheme.clusters is None else None

    def run(
        self, studentize: bool, numbers: Ints
    ) -> tuple[Replicates, list[Undefined]]:
        """Return replicates, with NaN for each failure, and the failures."""
        shape = len(numbers), len(self.whole.names)
        values, errors = np.full((2, *shape), np.nan)
        correlation = np.zeros((*shape, shape[1] * studentize))
        failures = []
        drawn = zip(numbers.tolist(), self._units(numbers), strict=True)
        for place, (number, units) in enumerate(drawn):
            try:
                resample = self._resample(number, units)
                estimate = self._estimate(resample)
                values[place] = estimate.value
                if studentize and self.redrawn is not None:
                    errors[place], correlation[place] = self._sandwich(
                        resample, estimate
                    )
                elif studentize:
                    errors[place], correlation[place] = self._errors(
                        number, units, resample
                    )
            except Undefined as problem:
                failures.append(problem)
        if studentize:
            return Replicates(values, errors, correlation), failures
        return Replicates(values), failures

    def without(self, units: Ints) -> Floats:
        """Return the statistic with some units deleted, or NaN if it is undefined."""
        rows = np.delete(self.order, self.scheme.rows_of(units))
        try:
            return self._fit(self._take(np.sort(rows)))
        except Undefined:
            return np.full(len(self.whole.names), np.nan)

    def _units(self, numbers: Ints) -> Iterator[Ints]:
        if self.scheme.kind != "dirichlet":
            return self.scheme.drawn(numbers)
        return map(_copies, self.scheme.weights(numbers))

    def _resample(self, number: int, units: Ints) -> Sample:
        if (counts := self.redrawn) is not None:
            return self._recounted(number, counts)
        if self.columns is None:
            return self._of_units(units)
        return self.columns.resample(self.sample, self.scheme, number, self.order)

    def _recounted(self, number: int, counts: Floats) -> Sample:
        """Draw the rows of each stratum, or their weights, as totals for its cells."""
        if number < 0:
            return self.sample
        rng = np.random.default_rng([*self.scheme.seed, number])
        drawn = np.empty(len(counts))
        for cells in np.split(self.order, self.scheme.strata[1:-1]):
            total = counts[cells].sum()
            if self.scheme.kind == "dirichlet":
                drawn[cells] = total * rng.dirichlet(counts[cells])
            else:
                drawn[cells] = rng.multinomial(round(total), counts[cells] / total)
        return recounted(self.statistic, self.sample, drawn)

    def influence(self, cells: Sample, estimate: Estimate) -> Floats:
        """Return the influence of one row of each cell, as (cells, parameters)."""
        counts = counts_of(cells)
        assert counts is not None
        data = replace(cells, extras={COUNTS: counts})
        fit = Fit(self.statistic, data, self.statistic, cells, estimate, Work(1))
        forms = (form for part in fit.each() for form in part.linearisations or ())
        each = [form.bread @ form.design * form.residuals for form in forms]
        return (np.vstack(each) / counts).T

    def _sandwich(self, cells: Sample, estimate: Estimate) -> tuple[Floats, Floats]:
        """Return the standard errors and correlations of a resample of cells."""
        influence = self.influence(cells, estimate)
        units = np.abs(influence).max(axis=0).clip(1e-300)
        influence /= units
        counts = counts_of(cells)
        assert counts is not None
        covariance = influence.T * counts @ influence
        spread = Spread.of(estimate.value, covariance, units)
        return spread.errors, spread.correlation

    def _of_units(self, units: Ints) -> Sample:
        rows = self.scheme.rows_of(units)
        if len(self.scheme.strata) > 2 or self.scheme.clusters is not None:
            rows = self.order[rows]
        if len(self.scheme.strata) > 2 and self.scheme.clusters is None:
            # A function may find a stratum by its places, so draws take those places.
            placed = np.empty_like(rows).reshape(len(self.order), -1)
            placed[self.order] = rows.reshape(placed.shape)
            rows = placed.ravel()
        resample = self._take(rows)
        if self.labels and self.scheme.clusters is not None:
            sizes = np.diff(self.scheme.clusters)[units]
            copy = np.repeat(np.arange(len(units)), sizes)
            for column in self.labels:
                resample = column.relabelled(resample, rows, copy)
        return resample

    def _take(self, rows: Ints) -> Sample:
        for name, factor in self.factors.items():
            counts = np.bincount(factor.codes[rows], minlength=len(factor.categories))
            if not counts.all():
                absent = listing(factor.categories[counts == 0])
                raise AbsentLevel(f"`{name}` is never {absent}")
        return self.sample.resampled(rows)

    def _fit(self, resample: Sample) -> Floats:
        return self._estimate(resample).value

    def _estimate(self, resample: Sample) -> Estimate:
        with np.errstate(all="ignore"):
            estimate = estimate_of(self.statistic, resample, self.whole)
        check(estimate, self.whole)
        return estimate

    def _errors(
        self, number: int, units: Ints, resample: Sample
    ) -> tuple[Floats, Floats]:
        """Return a resample's own standard errors and correlations."""
        if self.scheme.is_blocks:
            # The jackknife that deletes one batch of consecutive rows at a time.
            parts = np.array_split(units, min(self.scheme.batches, MOST_BATCHES))
            others = (
                np.concatenate(parts[:i] + parts[i + 1 :]) for i in range(len(parts))
            )
            moments = self._spread(self._or_none(rows) for rows in others)
            factor = (moments.count - 1) / moments.count
        else:
            moments = self._spread(self._inner(number, units, resample))
            factor = 1 / (moments.count - 1)
        return moments.norm * factor**0.5, moments.correlation

    def _inner(
        self, number: int, units: Ints, resample: Sample
    ) -> Iterator[Sample | None]:
        first, second = self.scheme.seed
        scheme = replace(self.scheme, kind="draws", seed=(first, second ^ (number + 2)))
        numbers = np.arange(INNER_OF_SAMPLE if number < 0 else INNER)
        if self.columns is not None:
            for inner in numbers.tolist():
                yield self.columns.resample(resample, scheme, inner, self.order)
            return
        copies = units.reshape(scheme.units, -1)
        for inner, places in enumerate(scheme.drawn(numbers)):
            yield self._or_none(copies[places, inner % copies.shape[1]])

    def _or_none(self, units: Ints) -> Sample | None:
        try:
            return self._of_units(units)
        except Undefined:
            return None

    def _spread(self, samples: Iterable[Sample | None]) -> Moments:
        values = []
        for sample in samples:
            if sample is not None:
                with contextlib.suppress(Undefined):
                    values.append(self._fit(sample))
        if len(values) < 2:
            raise Undefined("its standard error cannot be estimated")
        return Moments.of([np.transpose(values)])


class AbsentLevel(Undefined):
    """A resample lacks a level of a factor."""


def _copies(weights: Floats) -> Ints:
    """Round weights to copies, keeping their running sum and so each stratum's size."""
    ends = np.rint(COPIES * np.cumsum(weights)).astype(np.int64)
    return np.repeat(np.arange(len(weights)), np.diff(ends, prepend=0))
