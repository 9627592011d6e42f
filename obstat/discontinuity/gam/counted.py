"""The likelihoods of cells, each of which stands for ``counts`` identical rows."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from obstat.functionals.regression.families import Family, NegativeBinomial, family_of
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class _CountedGaussian(Family):
    """The identity link; ``size`` holds the counts."""

    def rate(self, eta: Floats) -> Floats:
        return eta

    def start(self) -> float:
        return float(np.average(self.y, weights=self.size))

    def deviance(self, eta: Floats) -> float:
        return float(self.size @ np.square(self.y - eta))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        return self.size * (self.y - eta), self.size, np.zeros(len(eta))

    def variance(self, mean: Floats) -> tuple[Floats, Floats]:
        return 1 / self.size, np.zeros(len(mean))


@dataclass(frozen=True, eq=False)
class _CountedNegativeBinomial(NegativeBinomial):
    """``y`` and ``size`` are those of one row."""

    counts: Floats

    def start(self) -> float:
        return math.log(self.counts @ self.y / (self.counts @ self.size))

    def deviance(self, eta: Floats) -> float:
        y = self.y
        theta = self.theta
        lost = y * (self._perfect - eta - 1)
        lost += (y + theta) * np.log1p(self.size * np.exp(eta) / theta)
        events = y[y > 0]
        rising = special.gammaln(events) - special.betaln(events, theta)
        lost[y > 0] -= rising - events * math.log(theta)
        return 2 * float(self.counts @ lost)

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        scores, weights, slopes = self.counts * np.array(super().derivatives(eta))
        return scores, weights, slopes

    def information(self, eta: Floats) -> Floats:
        return self.counts * super().information(eta)


def of_cells(name: str, y: Floats, size: Floats, counts: Floats | None) -> Family:
    """Return the family whose deviance and derivatives are each cell's totals."""
    if counts is None:
        return family_of(name, y, size)
    if name == "gaussian":
        return _CountedGaussian(y, counts)
    if name == "negbin":
        theta = 4 * max(float(np.average(y, weights=counts)), 1)
        return _CountedNegativeBinomial(y, size, theta, counts)
    # Identical Poisson or binomial rows have the likelihood of their sum.
    return family_of(name, counts * y, counts * size)
