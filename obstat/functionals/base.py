"""What an interval method needs from a statistic."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from obstat.errors import Notes
from obstat.frames.sample import Sample
from obstat.functionals.moments import Moments
from obstat.native import Floats, Starts


@dataclass(frozen=True, eq=False)
class Windows:
    """Runs of ``size`` consecutive rows, one from each start."""

    starts: Starts
    size: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic on a whole sample: ``value + residual``.

    The residual is what rounding to a double lost. It matters when the data lie far
    from zero, as ``y + 1e9`` does.
    """

    value: Floats
    residual: Floats


class Functional(ABC):
    """The base of all statistics.

    Examples
    --------
    >>> from obstat import functionals
    >>> isinstance(functionals.CVaR(0.95), functionals.Functional)
    True
    """

    @property
    @abstractmethod
    def label(self) -> str:
        """The statistic in words, for summaries."""

    def names(self, sample: Sample) -> tuple[str, ...]:
        """Return the names of the parameters."""
        return sample.y_names

    @abstractmethod
    def estimate(self, sample: Sample) -> Estimate:
        """Return the statistic on all rows."""

    @abstractmethod
    def windows(
        self, sample: Sample, windows: Windows, origin: Floats
    ) -> Iterator[Floats]:
        """Yield each window's statistic less ``origin``, as (parameters, windows)."""

    def moments(self, sample: Sample, windows: Windows, origin: Floats) -> Moments:
        """Summarise what `windows` yields."""
        return Moments.of(self.windows(sample, windows, origin))

    def averaged(self, sample: Sample) -> tuple[Floats, ...] | None:
        """Return the series whose means this statistic is, if there are such."""
        return None

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return 1

    def review(self, sample: Sample, size: int, notes: Notes) -> None:  # noqa: B027
        """Note any reason to distrust estimates from ``size`` rows."""


def side_by_side(columns: Iterable[Iterator[Floats]]) -> Iterator[Floats]:
    """Stack one stream of chunks a parameter into chunks of (parameters, windows)."""
    for chunks in zip(*columns, strict=True):
        yield chunks[0][None] if len(chunks) == 1 else np.stack(chunks)
