"""The asynchronous scheme: blocks of columns, each resampled on its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import plural
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Functional, Undefined
from obstat.native import Floats, Ints, Scheme
from obstat.resampling.schemes import block_length
from obstat.resampling.schemes.dependence import standardised


@dataclass(frozen=True, eq=False)
class ColumnBlocks:
    """Blocks of ``size`` neighbouring columns, after a first of random length.

    ``y`` and ``x`` hold the place of each column; those of one term share a place.
    """

    y: Ints
    x: Ints
    size: int

    @classmethod
    def of(
        cls, sample: Sample, scheme: Scheme, size: float | None, notes: Notes
    ) -> "ColumnBlocks":
        """Place the responses or, if there are any, the regressors."""
        y = np.arange(len(sample.y))
        x = np.arange(0)
        values = np.array(sample.y).T
        if sample.x is not None:
            terms = np.array(sample.x_terms)
            varies = np.ptp(sample.x, axis=0) > 0
            y = 0 * y
            x = np.searchsorted(np.unique(terms[varies])[:-1], terms)
            mixed = np.ptp(scheme.centred(values)) > 1e-9 * np.ptp(values)
            values = sample.x
        blocks = cls(y, x, 1)
        if blocks.count < 2:
            raise ObstatError(
                "scheme='asynchronous' needs at least two columns to put in blocks; "
                "write 'a + b ~ 1' or '. ~ 1', or pass scheme='iid'"
            )
        if size is None:
            size = min(_automatic(scheme.centred(values)), blocks.count)
            notes.add(
                f"The Politis-White rule chose blocks of {plural(size, 'column')}."
            )
        if size > blocks.count:
            raise ObstatError(
                f"`block_size`={size:g} is more than the {blocks.count:,} columns; "
                "under scheme='asynchronous' it counts columns, so pass at most that"
            )
        if sample.x is not None and mixed and size < blocks.count:
            notes.warn(
                "The response goes with the first block of columns, which cuts its "
                "tie to the others. If it is a class label, pass it as `strata` too."
            )
        return replace(blocks, size=int(size))

    @property
    def count(self) -> int:
        """The number of places."""
        return int(np.append(self.y, self.x).max()) + 1

    def streams(self, scheme: Scheme, numbers: Ints) -> Ints:
        """Return the number of the draw that each resample gives each place."""
        offsets = np.zeros((len(numbers), 1), np.int64)
        if 1 < self.size < self.count:
            die = Scheme("draws", scheme.seed[::-1], np.array([0, self.size]))
            offsets[:, 0] = [faces[0] for faces in die.drawn(numbers)]
        blocks = (np.arange(self.count) + offsets) // self.size
        return np.where(
            numbers[:, None] < 0, -1, numbers[:, None] * self.count + blocks
        )

    def resample(
        self, sample: Sample, scheme: Scheme, number: int, order: Ints
    ) -> Sample:
        """Return one resample; ``order`` puts the rows in the scheme's order."""
        streams = self.streams(scheme, np.array([number]))[0]
        numbers, block = np.unique(streams, return_inverse=True)
        rows = np.empty((len(numbers), len(order)), np.int64)
        rows[:, order] = order[np.array(list(scheme.drawn(numbers)))]
        x = sample.x
        if x is not None:
            x = np.take_along_axis(x, rows[block[self.x]].T, axis=0)
        return replace(
            sample,
            y=tuple(y[rows[b]] for y, b in zip(sample.y, block[self.y], strict=True)),
            y_sums=None,
            x=x,
            extras={name: values[rows[0]] for name, values in sample.extras.items()},
        )


def _automatic(values: Floats) -> int:
    """Treat each row as a series along the columns."""
    columns = [z for _, z in standardised([("", column) for column in values.T])]
    length = math.inf
    if len(columns) > 1:
        length = block_length.optimal(np.column_stack(columns), stationary=False)
    return max(1, math.ceil(min(length, values.shape[1])))


@dataclass(frozen=True, eq=False)
class Unprepared(Estimator):
    """A statistic that derives its series anew from each resample of the columns."""

    functional: Functional

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the statistic."""
        try:
            statistic, derived = self.functional.prepare(sample)
        except ObstatError as error:
            raise Undefined(str(error)) from None
        return statistic.estimate(derived, start)
