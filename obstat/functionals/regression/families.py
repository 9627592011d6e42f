"""The likelihoods of generalised linear models, as functions of the linear predictor.

statsmodels' families lack the third derivative that the Laplace criterion needs.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from obstat.frames.outcomes import BINOMIAL
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """Outcomes ``y`` with mean ``size * rate(eta)``; ``size`` is exposure or trials."""

    y: Floats
    size: Floats

    @abstractmethod
    def rate(self, eta: Floats) -> Floats:
        """Return the inverse link."""

    @abstractmethod
    def start(self) -> float:
        """Return the linear predictor of a constant fit."""

    @abstractmethod
    def deviance(self, eta: Floats) -> float:
        """Return twice the log-likelihood lost against a perfect fit."""

    @abstractmethod
    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's score, its observed information, and the slope of that."""

    @abstractmethod
    def variance(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return the variance at a scale of 1, and its slope in the mean."""

    def information(self, eta: Floats) -> Floats:
        """Return each row's expected information."""
        return self.derivatives(eta)[1]


class _Gaussian(Family):
    """The identity link."""

    def rate(self, eta: Floats) -> Floats:
        return eta

    def start(self) -> float:
        return float(self.y.mean())

    def deviance(self, eta: Floats) -> float:
        return float((self.y - eta) @ (self.y - eta))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        return self.y - eta, self.size, np.zeros(len(eta))

    def variance(self, mean: Floats) -> tuple[Floats, Floats]:
        return self.size, np.zeros(len(mean))


class _Poisson(Family):
    """The log link."""

    def rate(self, eta: Floats) -> Floats:
        return np.exp(eta)

    @functools.cached_property
    def _perfect(self) -> Floats:
        return np.log(np.where(self.y > 0, self.y / self.size, 1))

    def start(self) -> float:
        return math.log(self.y.sum() / self.size.sum())

    def deviance(self, eta: Floats) -> float:
        lost = self.y * (self._perfect - eta - 1) + self.size * np.exp(eta)
        return 2 * float(lost.sum())

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = self.size * np.exp(eta)
        return self.y - mean, mean, mean

    def variance(self, mean: Floats) -> tuple[Floats, Floats]:
        return mean, np.ones(len(mean))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(_Poisson):
    """The log link, with variance ``mean + mean**2 / theta``."""

    theta: float

    def deviance(self, eta: Floats) -> float:
        """Return twice the log-likelihood lost against a perfect Poisson fit."""
        y = self.y
        theta = self.theta
        lost = y * (self._perfect - eta - 1)
        lost += (y + theta) * np.log1p(self.size * np.exp(eta) / theta)
        counts = y[y > 0]
        rising = special.gammaln(counts) - special.betaln(counts, theta)
        return 2 * float(lost.sum() - (rising - counts * math.log(theta)).sum())

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's score, its observed information, and the slope of that."""
        mean = self.size * np.exp(eta)
        share = mean / (mean + self.theta)
        weight = (self.y + self.theta) * share * (1 - share)
        return (self.y - mean) * (1 - share), weight, weight * (1 - 2 * share)

    def variance(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return the variance, and its slope in the mean."""
        return mean * (1 + mean / self.theta), 1 + 2 * mean / self.theta

    def information(self, eta: Floats) -> Floats:
        """Return each row's expected information."""
        mean = self.size * np.exp(eta)
        return mean / (1 + mean / self.theta)


class _Binomial(Family):
    """The logit link."""

    def rate(self, eta: Floats) -> Floats:
        return special.expit(eta)

    @functools.cached_property
    def _perfect(self) -> Floats:
        share = self.y / self.size
        return -self.size * (special.entr(share) + special.entr(1 - share))

    def start(self) -> float:
        return float(special.logit(self.y.sum() / self.size.sum()))

    def deviance(self, eta: Floats) -> float:
        lost = self._perfect - self.y * eta + self.size * np.logaddexp(0, eta)
        return 2 * float(lost.sum())

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        share = special.expit(eta)
        weight = self.size * share * special.expit(-eta)
        return self.y - self.size * share, weight, weight * (1 - 2 * share)

    def variance(self, mean: Floats) -> tuple[Floats, Floats]:
        return mean * (1 - mean / self.size), 1 - 2 * mean / self.size


def family_of(name: str, y: Floats, size: Floats) -> Family:
    """Return the named family; a negative binomial starts mildly overdispersed."""
    if name == "negbin":
        return NegativeBinomial(y, size, 4 * max(float(y.mean()), 1))
    if name == "gaussian":
        return _Gaussian(y, size)
    return _Binomial(y, size) if name in BINOMIAL else _Poisson(y, size)
