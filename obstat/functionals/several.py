"""Several statistics of the same rows, as the parameters of one."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.counting import count_below
from obstat.frames.sample import Needs, Sample
from obstat.functionals.base import Estimate, Estimator, Functional, Sliding, Windows
from obstat.functionals.counted import counts_of, estimate_of
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.reductions.joined import JoinedReduction
from obstat.functionals.regression.linearisation import (
    Linearisation,
    is_linearisable,
)
from obstat.functionals.statistics.quantiles import Quantile
from obstat.native import Floats

Part = tuple[Estimator, Sample, Estimate]


@dataclass(frozen=True, eq=False)
class Several(Functional):
    """The statistics, and the title that names each one's parameters."""

    statistics: Sequence[Functional]
    titles: Sequence[str]
    resampled: bool = False

    def __post_init__(self) -> None:
        for name in ("reads_order", "calls_out"):
            object.__setattr__(
                self, name, any(getattr(s, name) for s in self.statistics)
            )

        regress = all(statistic._regresses for statistic in self.statistics)
        object.__setattr__(self, "_regresses", regress)

    @property
    def label(self) -> str:
        """The statistics in words."""
        return _label(self.titles)

    @property
    def needs(self) -> Needs:
        """What all of the statistics read."""
        first, *others = each = [statistic.needs for statistic in self.statistics]
        for title, needs in zip(self.titles[1:], others, strict=True):
            same = (
                all(first.numbers.get(n, v) is v for n, v in needs.numbers.items())
                and needs.numbers.keys() == first.numbers.keys()
                and needs.given_offset is first.given_offset
                and (needs.expand, needs.frame, needs.labels)
                == (first.expand, first.frame, first.labels)
            )
            if not same:
                raise ObstatError(
                    f"the {title} and the {self.titles[0]} read the data in different "
                    "ways; estimate them in separate calls"
                )
        alike = all(needs.offset == first.offset for needs in each)
        return first if alike else replace(first, offset="refuse")

    def for_resampling(self, sample: Sample) -> tuple[Functional, Sample]:
        """Return a form that rows in any order determine."""
        return replace(self, resampled=True), sample

    def _review_input(self, sample: Sample, notes: Notes) -> None:
        for statistic in self.statistics:
            statistic._review_input(sample, notes)

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Prepare each, and set the columns that they take side by side."""
        pairs = (
            s.for_resampling(sample) if self.resampled else (s, sample)
            for s in self.statistics
        )
        parts, samples = zip(*(s.prepare(rows) for s, rows in pairs), strict=True)
        matrices = [rows.x for rows in samples if rows.x is not None]
        if len({*map(len, samples)}) > 1 or not all(
            x is matrices[0] or np.array_equal(x, matrices[0]) for x in matrices
        ):
            raise ObstatError(
                f"the {self.label} take different rows or regressors; estimate them in "
                "separate calls"
            )
        columns = {
            id(y): (name, y)
            for rows in samples
            for name, y in zip(rows.y_names, rows.y, strict=True)
        }
        places = {key: place for place, key in enumerate(columns)}
        names, y = zip(*columns.values(), strict=True)
        packed = replace(
            next(
                (rows for rows in samples if rows.x is not None), samples[0]
            ).with_responses(y, names),
            extras={
                f"{j} {n}": v
                for j, rows in enumerate(samples)
                for n, v in rows.extras.items()
            },
        )
        kind = (
            _Regressions
            if all(is_linearisable(p) for p in parts)
            else _SlidingParts
            if all(isinstance(p, Sliding) for p in parts)
            else Parts
        )
        picks = [[places[id(y)] for y in rows.y] for rows in samples]
        return kind(
            parts, self.titles, picks, [rows.x is not None for rows in samples], []
        ), packed


def _label(titles: Sequence[str]) -> str:
    if len(titles) > 3:
        return f"{len(titles)} statistics"
    return " and ".join(filter(None, [", ".join(titles[:-1]), titles[-1]]))


@dataclass(frozen=True, eq=False)
class Parts(Estimator):
    """Estimators, each with the ``columns`` that are its responses.

    ``own_names`` holds each one's names for its parameters, once they are known.
    """

    estimators: Sequence[Estimator]
    titles: Sequence[str]
    columns: Sequence[list[int]]
    regresses: Sequence[bool]
    own_names: list[tuple[str, ...]]

    def __post_init__(self) -> None:
        for name in ("reads_order", "calls_out", "iterative", "takes_regressors"):
            object.__setattr__(
                self, name, any(getattr(e, name) for e in self.estimators)
            )

    @property
    def label(self) -> str:
        """The statistics in words."""
        return _label(self.titles)

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that any of the parameters can take."""
        low, high = zip(*(e.bounds for e in self.estimators), strict=True)
        return min(low), max(high)

    def _each(self, sample: Sample) -> Iterator[tuple[Estimator, Sample]]:
        for j, (estimator, picks) in enumerate(
            zip(self.estimators, self.columns, strict=True)
        ):
            own = {
                n.partition(" ")[2]: v
                for n, v in sample.extras.items()
                if n.startswith(f"{j} ")
            }
            rows = sample.with_responses(
                [sample.y[i] for i in picks], [sample.y_names[i] for i in picks]
            )
            rows = rows if self.regresses[j] else replace(rows, x=None, x_names=())
            yield estimator, replace(rows, extras=own)

    def parts(self, sample: Sample, whole: Estimate) -> list[Part]:
        """Return each estimator, with its rows and its estimate."""
        ends = itertools.pairwise(np.cumsum([0, *map(len, self.own_names)]).tolist())
        wholes = whole.state or [
            Estimate(n, whole.value[a:b])
            for n, (a, b) in zip(self.own_names, ends, strict=True)
        ]
        return [
            (*pair, own) for pair, own in zip(self._each(sample), wholes, strict=True)
        ]

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return each statistic's parameters in turn."""
        starts = (start and start.state) or [None] * len(self.estimators)
        found = self._quantiles(sample)
        for j, (estimator, rows) in enumerate(self._each(sample)):
            found[j] = found.get(j) or estimate_of(estimator, rows, starts[j])
        each = [found[j] for j in range(len(found))]
        if not self.own_names:
            self.own_names.extend(one.names for one in each)
        names = tuple(
            title if len(one.names) == 1 else f"{title}: {name}"
            for title, one in zip(self.titles, each, strict=True)
            for name in one.names
        )
        value, residual, resolution = (
            np.concatenate(
                [np.broadcast_to(getattr(one, field), one.value.shape) for one in each]
            )
            for field in ("value", "residual", "resolution")
        )
        return Estimate(names, value, residual, each, resolution)

    def _quantiles(self, sample: Sample) -> dict[int, Estimate]:
        """Find all the plain quantiles of a column in one partial sort."""
        ranks = {
            j: count_below(e.q, len(sample))
            for j, e in enumerate(self.estimators)
            if type(e) is Quantile
        }
        if len(ranks) < 2 or counts_of(sample) is not None:
            return {}
        picks = self.columns[next(iter(ranks))]
        wanted = list(ranks.values())
        names = tuple(sample.y_names[i] for i in picks)
        values = np.array([np.partition(sample.y[i], wanted)[wanted] for i in picks])
        return {j: Estimate(names, row) for j, row in zip(ranks, values.T, strict=True)}

    def influence(self, sample: Sample, whole: Estimate) -> list[Floats] | None:
        """Return each statistic's series, if all have them."""
        each = [e.influence(rows, own) for e, rows, own in self.parts(sample, whole)]
        return (
            None
            if any(one is None for one in each)
            else [z for one in each for z in one or ()]
        )

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give every statistic a meaningful estimate."""
        return max(e.shortest(rows) for e, rows in self._each(sample))

    def reduction(self, sample: Sample) -> Reduction | None:
        """Return the form in which C computes them on resamples, if all have one."""
        each = [e.reduction(rows) for e, rows in self._each(sample)]
        return JoinedReduction([one for one in each if one]) if all(each) else None

    def _reduction_at(self, sample: Sample, whole: Estimate) -> Reduction | None:
        each = [
            e._reduction_at(rows, own) for e, rows, own in self.parts(sample, whole)
        ]
        return JoinedReduction([one for one in each if one]) if all(each) else None

    def review(self, sample: Sample, size: int, notes: Notes) -> None:
        """Note any reason to distrust estimates from ``size`` rows."""
        for estimator, rows in self._each(sample):
            estimator.review(rows, size, notes)


class _SlidingParts(Parts, Sliding):
    def slides(self, sample: Sample) -> bool:
        return all(e.slides(rows) for e, rows in self._each(sample))

    def windows(
        self, sample: Sample, windows: Windows, whole: Estimate
    ) -> Iterator[Floats]:
        streams = [
            e.windows(rows, windows, own)
            for e, rows, own in self.parts(sample, whole)
            if isinstance(e, Sliding)
        ]
        # Kernels cut their chunks where they please, so the rest of each waits.
        held = [next(stream) for stream in streams]
        while count := min(chunk.shape[1] for chunk in held):
            yield np.vstack([chunk[:, :count] for chunk in held])
            held = [
                chunk[:, count:]
                if chunk.shape[1] > count
                else next(stream, chunk[:, :0])
                for chunk, stream in zip(held, streams, strict=True)
            ]


class _Regressions(Parts):
    def linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation] | None:
        each = [
            e.linearised(rows, own)
            for e, rows, own in self.parts(sample, whole)
            if is_linearisable(e)
        ]
        return [form for forms in each for form in forms or ()] if all(each) else None

    def inverse_link(self) -> Callable[[Floats], Floats] | None:
        first, *others = (
            e.inverse_link() for e in self.estimators if is_linearisable(e)
        )
        return first if all(other is first for other in others) else None
