"""The protocol of a dependence, and what it gives a result."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from obstat.errors import Notes
from obstat.frames.sample import Sample
from obstat.functionals.base import Windows
from obstat.functionals.fit import Fit
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.review import review_errors, review_tails
from obstat.native import Floats, Ints


class BatchValues(Protocol):
    """What gives each batch's estimate again."""

    def estimates(self, sample: Sample) -> Floats:
        """Return the statistic on each window, as (parameters, windows)."""


@dataclass(frozen=True, eq=False)
class Batches:
    """The batches of one series; they are ``refitted``, or taken to first order.

    ``settings`` are a named method's own options.
    """

    windows: Windows
    values: BatchValues
    refitted: bool = True
    settings: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, fit: Fit, windows: Windows, reported: Ints | slice = slice(None)
    ) -> "Batches":
        """Keep what gives a fit's estimates on these windows."""
        is_plain = isinstance(reported, slice)
        values = fit.batches.recall(windows, None if is_plain else fit.sample)
        if is_plain and fit.sample is not fit.data:
            values = replace(values, sample=fit.sample)
        places = None if isinstance(reported, slice) else reported
        return cls(windows, replace(values, places=places))


@dataclass(frozen=True, eq=False)
class Memory:
    """What was measured of one series.

    Attributes
    ----------
    ess, is_lower_bound
        The effective sample size, which is a bound if only blocks were measured.
    is_unsettled
        Whether the series earned a warning of a trend, a random walk or too few rows.
    """

    shape: PersistenceAndSkewness
    ess: Floats
    is_lower_bound: bool = False
    is_unsettled: bool = False


@dataclass(frozen=True, eq=False)
class Inference:
    """A fit's intervals and tests, with a short name for how they were made.

    Attributes
    ----------
    reason
        A sentence that says what was chosen, and why.
    units
        The plural noun for what the errors were measured between.
    batches, memory
        What there is to show of one series.
    """

    confidence: PivotInterval
    cov_type: str
    reason: str = ""
    units: str = "batches"
    batches: Batches | None = None
    memory: Memory | None = None


class Dependence(ABC):
    """How the rows depend on each other. It knows a statistic only as a `Fit`."""

    @abstractmethod
    def inference(self, fit: Fit, notes: Notes) -> Inference:
        """Return the fit's intervals, and warn where this dependence fails them."""

    def reviewed(self, fit: Fit, notes: Notes, explain: bool = True) -> Inference:
        """Return the `inference`; note its warnings and, to ``explain``, its reason."""
        own = Notes()
        found = self.inference(fit, own)
        if found.reason and explain:
            notes.add(found.reason)
        review_errors(found.confidence, fit, found.units, notes)
        if self.needs_a_variance:
            review_tails(fit, notes)
        notes.gather({"": own})
        return found

    @property
    def needs_a_variance(self) -> bool:
        """Whether a mean's interval fails where its rows have no variance."""
        return True
