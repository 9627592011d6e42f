"""The clean arrays on which statistics are computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.native import Floats, Ints, centred_sum

_MOST_VALUES_COPIED = 1 << 16


@dataclass(frozen=True)
class Timing:
    """What a method makes of the rows' times.

    Attributes
    ----------
    gaps
        The option for absent periods, if the method has it.
    reads_order
        Whether the statistic measures how each row depends on those before it.
    clock
        The further input in ``Needs.raw`` that may tell the time.
    on_panel
        The warning for rows indexed by unit and time; ``{units}`` names the units.
    sorts
        Whether the method has the option ``time``, which a message may then advise.
        Its options ``by`` and ``series`` then mark separate series.
    effects
        The fixed effects, if they are among the terms and not among the groups.
    """

    gaps: str | None = None
    reads_order: bool = False
    clock: str | None = None
    on_panel: str = ""
    sorts: bool = False
    effects: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Needs:
    """What a statistic reads from the data beside the formula's numbers.

    Attributes
    ----------
    numbers, labels
        Further inputs by name: each a column's name, or one value a row.
    expand
        Turns a response whose entries are not numbers into columns that are.
    groups
        Labels that the interval method needs and the statistic does not, by option.
    raw
        Further inputs, by option, that keep their own dtype.
    offset
        What becomes of ``offset()`` in the formula: it is refused, subtracted from the
        responses, or kept as the further input "offset".
    given_offset
        An offset that came as an option: a column's name, or one value a row.
    frame
        Whether the statistic takes the rows as a frame, with all its columns.
    dates
        Whether a date may be a regressor, as days from the first.
    design
        Whether to keep what it takes to build the design matrix of new rows.
    on_refusal
        What to add to the error if data with no formula holds more than numbers.
    timing
        What the interval method makes of the rows' times.
    beta
        The share of the rows in the windows whose means will be wanted. The check of a
        lone response then finds those too, which saves reading it again.
    any_width
        Whether the method sets its own limit on the number of responses.
    """

    numbers: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, Any] = field(default_factory=dict)
    expand: Callable[[pd.Series, str], list[pd.Series]] | None = None
    groups: Mapping[str, Any] = field(default_factory=dict)
    raw: Mapping[str, Any] = field(default_factory=dict)
    offset: Literal["refuse", "subtract", "keep"] = "refuse"
    given_offset: Any = None
    frame: bool = False
    dates: bool = False
    design: bool = False
    on_refusal: str = ""
    timing: Timing = field(default_factory=Timing)
    beta: float | None = None
    any_width: bool = False


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite float64 responses and regressors, in time order.

    Attributes
    ----------
    y
        One vector a response. It may be a view of the user's data: never write to it.
    y_names, x_names
        The names of the responses and of the columns of ``x``.
    y_sums
        The sum of ``y - y[0]`` for each response, a by-product of the input check
        that saves the mean a pass over the data; None where not known.
    x
        The design matrix, or None for ``~ 1``.
    rows
        The label of each row: its time where given, else the data's index.
    extras
        The further inputs that `Needs` named; labels are numbered.
    factors
        The factors behind ``x``, for messages; `take` drops them.
    x_terms
        The number of the formula's term behind each column of ``x``.
    groups, raw
        What `Needs` named as such; `take` drops them.
    frame
        The data, if `Needs` asked for it; the further input "row" has places in it.
    design
        The `FittedDesign`, if `Needs` asked for it.
    binary
        Set if the rows stand for sums of others: whether each response of those was
        always 0 or 1. The further input "behind" then counts them.
    """

    y: tuple[Floats, ...]
    y_names: tuple[str, ...]
    y_sums: tuple[float, ...] | None
    x: Floats | None
    x_names: tuple[str, ...]
    rows: pd.Index
    extras: Mapping[str, Floats]
    factors: Mapping[str, pd.Categorical]
    x_terms: tuple[int, ...] = ()
    groups: Mapping[str, pd.Categorical] = field(default_factory=dict)
    raw: Mapping[str, pd.Series] = field(default_factory=dict)
    frame: pd.DataFrame | None = None
    design: Any = None
    binary: tuple[bool, ...] | None = None

    @classmethod
    def of_arrays(
        cls,
        y: Floats,
        name: str,
        x: Floats | None = None,
        x_names: tuple[str, ...] = (),
        **extras: Floats,
    ) -> "Sample":
        """Return the sample of one response whose arrays are clean already."""
        return cls((y,), (name,), None, x, x_names, pd.RangeIndex(len(y)), extras, {})

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def nobs(self) -> int:
        """The number of rows of data, or of those that its cells stand for."""
        if "counts" in self.extras:
            return round(self.extras["counts"].sum())
        return len(self) if self.binary is None else round(self.extras["behind"].sum())

    @property
    def size(self) -> int:
        """The number of values in the responses and the regressors."""
        return len(self) * (len(self.y) + len(self.x_names))

    def sums(self) -> tuple[float, ...]:
        """Return the sum of ``y - y[0]`` for each response."""
        return self.y_sums or tuple(centred_sum(y, y[0]) for y in self.y)

    def take(self, rows: Any) -> "Sample":
        """Return the rows that a slice, a mask or an array of places picks."""
        return replace(
            self,
            y=tuple(y[rows] for y in self.y),
            y_sums=None,
            x=None if self.x is None else self.x[rows],
            rows=self.rows[rows],
            extras={name: values[rows] for name, values in self.extras.items()},
            factors={},
            groups={},
            raw={},
        )

    def subset(self, rows: Any) -> "Sample":
        """Do as `take` does, and keep the factors, the groups and the design."""
        return replace(
            self.take(rows),
            factors={name: factor[rows] for name, factor in self.factors.items()},
            groups={name: group[rows] for name, group in self.groups.items()},
            design=self.design and self.design.take(rows),
        )

    def resampled(self, places: Ints) -> "Sample":
        """Return the rows at these places, without the cost of their labels."""
        rows = self.rows if len(places) == len(self) else pd.RangeIndex(len(places))
        return Sample(
            tuple([y.take(places) for y in self.y]),
            self.y_names,
            None,
            None if self.x is None else self.x.take(places, axis=0),
            self.x_names,
            rows,
            {name: values.take(places) for name, values in self.extras.items()},
            {},
            self.x_terms,
        )

    def with_responses(self, y: Sequence[Floats], names: Sequence[str]) -> "Sample":
        """Return the same rows with other responses."""
        return replace(self, y=tuple(y), y_names=tuple(names), y_sums=None)

    def kept(self) -> "KeptSample":
        """Return the sample in a form that a result can hold on to."""
        if len(self) * len(self.y) <= _MOST_VALUES_COPIED:
            return KeptSample(replace(self, y=tuple(y.copy() for y in self.y)), None)
        return KeptSample(replace(self, y_sums=self.sums()), _probe(self))


@dataclass(frozen=True, eq=False)
class KeptSample:
    """A sample for later use. A large one is not copied, so its owner may change it."""

    _sample: Sample
    _probe: Floats | None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self._sample.y_names

    def open(self) -> Sample:
        """Return the sample, after checking that it is still as it was."""
        sample = self._sample
        if self._probe is not None:
            sums = replace(sample, y_sums=None).sums()
            if sums != sample.y_sums or not np.array_equal(_probe(sample), self._probe):
                raise ObstatError(
                    "the data was changed in place after this result was computed; "
                    "compute the result again, or pass it a copy of the data"
                )
        return sample


def _probe(sample: Sample) -> Floats:
    """Return a few values, which show the reordering that a sum would not."""
    return np.array([y[:: len(y) // 256 + 1] for y in sample.y])
