"""Cross-validated error rates, and intervals for them."""

from dataclasses import dataclass

import numpy as np

from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Limits
from obstat.laws.student import StudentPivot
from obstat.native import Floats, Ints


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """For each number of blocks in ``grid``, the held-out rows that were ``wrong``.

    ``weights`` sum to 1, and give each class its prior.
    """

    grid: tuple[int, ...]
    wrong: Floats
    brier: Floats
    weights: Floats
    clusters: Ints | None = None

    @classmethod
    def of(
        cls,
        grid: list[int],
        votes: Ints,
        labels: Ints,
        priors: Floats | None,
        clusters: Ints | None = None,
    ) -> "HeldOutErrors":
        """Score votes by number of blocks, row and class."""
        sizes = np.bincount(labels)
        weights = (sizes / len(labels) if priors is None else priors)[labels] / sizes[
            labels
        ]
        shares = votes / votes.sum(axis=2, keepdims=True)
        squares = np.square(shares - np.eye(len(sizes))[labels]).sum(axis=2)
        return cls(
            tuple(grid),
            1.0 * (votes.argmax(axis=2) != labels),
            squares @ weights,
            weights,
            clusters,
        )

    @property
    def errors(self) -> Floats:
        """The error rates."""
        return np.minimum(self.wrong @ self.weights, 1)

    def best(self, allowed: list[int]) -> int:
        """Return the blocks of least error; the surer votes break a tie."""
        ranked = np.lexsort((self.brier, self.errors.round(12)))
        return next(self.grid[i] for i in ranked if self.grid[i] in allowed)

    def rates(self, blocks: list[int]) -> "WilsonInterval":
        """Return some of the error rates, with twice the variance of independent rows.

        Each row also trains the members that judge the others, which can double it.
        """
        places = [self.grid.index(count) for count in blocks]
        parts = (self.wrong - self.errors[:, None])[places] * self.weights
        covariance = 2 * parts @ parts.T
        rows = 0.5 / float(self.weights @ self.weights)
        pivot = StudentPivot()
        if self.clusters is not None:
            totals = np.array([np.bincount(self.clusters, part) for part in parts])
            count = totals.shape[1]
            shares = np.bincount(self.clusters, self.weights)
            clustered = 2 * totals @ totals.T * count / (count - 1)
            # With no error to show how alike its rows are, a cluster counts as one.
            plain = np.trace(covariance)
            rows /= (
                max(np.trace(clustered) / plain, 1)
                if plain
                else 2 * rows * float(shares @ shares)
            )
            covariance = clustered
            pivot = StudentPivot(count - 1)
        spread = Spread.of(self.errors[places], covariance, np.ones(len(places)))
        return WilsonInterval(spread, pivot, rows)


@dataclass(frozen=True, eq=False)
class WilsonInterval(PivotInterval):
    """Wilson's intervals for shares of ``rows`` rows, which have width even at 0."""

    rows: float

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        share = self.spread.centre
        z = self.pivot.points(tail)[1] / np.sqrt(self.rows)
        half_width = z * np.sqrt(share * (1 - share) + z**2 / 4)
        low, high = (share + z**2 / 2 + np.outer([-1, 1], half_width)) / (1 + z**2)
        return np.where(share > 0, low, 0), high

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.spread.centre))

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        error = np.sqrt(null * (1 - null) / self.rows) + 0 * self.spread.centre
        spread = Spread(self.spread.centre, error, self.spread.correlation)
        return PivotInterval(spread, self.pivot).tails(null)
