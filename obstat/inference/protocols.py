"""What a result needs from the distributions behind it."""

import math
from abc import ABC, abstractmethod
from typing import Protocol, TypeAlias

from obstat.inference.spread import Spread
from obstat.native import Floats

Points: TypeAlias = tuple[Floats | float, Floats | float]
Limits: TypeAlias = tuple[Floats, Floats]


class NullDistribution(Protocol):
    """The distribution of a statistic that rejects when large."""

    @property
    def source(self) -> str:
        """How the distribution was obtained, in a few words."""

    def p_value(self, x: float) -> float:
        """Return the probability of a value above ``x``."""

    def critical_value(self, alpha: float) -> float:
        """Return the value with probability ``alpha`` above it."""


class Pivot(Protocol):
    """The distribution of the ratios (estimate - truth) / standard error."""

    @property
    def df(self) -> Floats | float:
        """Those of Student's t, or of the one with the same 95% critical value."""

    def points(self, tail: float) -> Points:
        """Return the quantiles with probability ``tail`` below and above them."""

    def tails(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a value above, and below, each ratio."""

    def joint_points(self, alpha: float, sides: int, correlation: Floats) -> Points:
        """Return `points` that hold for all parameters at once."""

    def combined(self, weights: Floats) -> "Pivot":
        """Return the pivot of ``weights @ ratios``, which have unit variance too."""

    def wald(self, correlation: Floats, n_sims: int | None) -> NullDistribution:
        """Return the distribution of ``ratios' correlation^-1 ratios``."""


class Confidence(ABC):
    """The intervals and tests of one fit, in the parameters' own units."""

    @property
    def df(self) -> Floats | float:
        """The degrees of freedom of each t ratio; infinite where none are counted."""
        return math.inf

    @property
    def remeasured(self) -> Spread | None:
        """The spread behind a combination's limits, unless the covariance gives it."""
        return None

    @abstractmethod
    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""

    @abstractmethod
    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""

    @abstractmethod
    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""

    @abstractmethod
    def combined(self, weights: Floats) -> "Confidence":
        """Return the confidence for ``weights @ parameters``."""

    @abstractmethod
    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
