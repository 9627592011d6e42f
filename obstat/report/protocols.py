"""What a result needs from the laws behind it, and how it shows itself."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Protocol, TypeAlias

from obstat.native import Floats

if TYPE_CHECKING:
    from obstat.report.summary import Summary

Points: TypeAlias = tuple[Floats | float, Floats | float]
Ends: TypeAlias = tuple[Floats, Floats]


class TestLaw(Protocol):
    """The law of a statistic that rejects when large."""

    @property
    def source(self) -> str:
        """How the law was obtained, in a few words."""

    def p_value(self, x: float) -> float:
        """Return the probability of a value above ``x``."""

    def critical_value(self, alpha: float) -> float:
        """Return the value with probability ``alpha`` above it."""


class Pivot(Protocol):
    """The law of the ratios (estimate - truth) / standard error."""

    def points(self, tail: float) -> Points:
        """Return the values with probability ``tail`` below and above them."""

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""

    def joint_points(self, alpha: float, sides: int, correlation: Floats) -> Points:
        """Return `points` that hold for all parameters at once."""

    def combined(self, weights: Floats) -> "Pivot":
        """Return the law for ``weights @ ratios``, which have unit variance too."""

    def wald(self, correlation: Floats, n_sims: int | None) -> TestLaw:
        """Return the law of ``ratios' correlation^-1 ratios``."""


class Confidence(Protocol):
    """The intervals and tests of one fit, in the parameters' own units."""

    def ends(self, tail: float) -> Ends:
        """Return the ends that the truth passes with probability ``tail`` each."""

    def joint_ends(self, alpha: float, sides: int) -> Ends:
        """Return `ends` that hold for all parameters at once."""

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `ends` leave ``null`` below, and above."""

    def combined(self, weights: Floats) -> "Confidence":
        """Return the confidence for ``weights @ parameters``."""

    def wald(self, null: Floats | float, n_sims: int | None) -> tuple[float, TestLaw]:
        """Return the statistic that tests ``null`` jointly, and its law."""


class Printable(ABC):
    """Shows its summary in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> "Summary":
        """Return the tables and notes."""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
