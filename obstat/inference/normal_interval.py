"""The normal and the cheap interval: the estimate plus a multiple of a spread."""

import math
from dataclasses import dataclass

import numpy as np

from obstat.inference.bootstrap_distribution import BootstrapDistribution
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.protocols import Limits
from obstat.laws.student import StudentPivot
from obstat.native import Floats

# Fewer replicates than this say nothing of their kurtosis; they are taken as normal.
_ENOUGH = 100


@dataclass(frozen=True, eq=False)
class NormalInterval(PivotInterval):
    """``noise`` is the relative Monte Carlo error of each standard error."""

    noise: Floats

    @classmethod
    def of(cls, name: str, boot: BootstrapDistribution) -> "NormalInterval":
        """Return the "normal" interval, or the "cheap" one of Lam (2022)."""
        count = boot.count
        moves = boot.replicates.values - boot.estimate
        if name == "cheap":
            spread = boot.spread_about_estimate
            pivot = StudentPivot(count)
        else:
            spread = boot.spread
            pivot = StudentPivot()
            moves -= boot.deviations.centre
        squares = (moves / np.where(spread.errors > 0, spread.errors, 1)) ** 2
        scatter = squares.std(axis=0) if count >= _ENOUGH else math.sqrt(2)
        return cls(spread, pivot, np.full(moves.shape[1], scatter / (2 * count**0.5)))

    def monte_carlo_errors(self, tail: float) -> Limits:
        """Return the standard deviation of each limit from one seed to the next."""
        error = np.abs(self.pivot.points(tail)[1]) * self.spread.errors * self.noise
        return error, error
