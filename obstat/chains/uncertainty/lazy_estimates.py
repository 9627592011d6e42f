"""The uncertainty of very many parameters, whose covariance matrix is never formed."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from obstat.chains.uncertainty.resamples import Resamples
from obstat.errors import ObstatError
from obstat.functionals.reductions.base import Replicates
from obstat.inference.bootstrap_distribution import BootstrapDistribution
from obstat.inference.order_statistics import OrderStatisticInterval, check_count
from obstat.inference.pivot_interval import Spread
from obstat.inference.protocols import Confidence, Limits, NullDistribution
from obstat.native import Floats, Ints

#: The most parameters whose covariances or joint intervals are computed.
MOST_JOINT = 5_000
ENTRIES_PER_BLOCK = 1 << 22
OTHERWISE = "method='clt'"


class LazyEstimates(Spread, ABC):
    """Estimates whose errors and correlations are computed when first asked for."""

    def __init__(self, centre: Floats) -> None:
        vars(self)["centre"] = centre

    @abstractmethod
    def spread(self, weights: Any) -> Spread:
        """Return the spread of ``weights @ centre``; the weights are sparse."""

    @abstractmethod
    def confidence(self, interval: str) -> Confidence:
        """Return the intervals of that kind."""

    @abstractmethod
    def part(self, places: Ints, interval: str) -> tuple[Spread, Confidence]:
        """Return the spread and the intervals of a few parameters."""

    def some(self, places: Ints) -> Any:
        """Return the weights that pick these parameters."""
        return sparse.eye_array(len(self.centre), format="csr")[places]

    def check_joint(self) -> None:
        """Refuse work that grows with the square of too many parameters."""
        if len(self.centre) > MOST_JOINT:
            raise ObstatError(
                f"there are {len(self.centre):,} parameters, and at most "
                f"{MOST_JOINT:,} can be taken jointly; pick those of interest with "
                "t_test() first"
            )

    @functools.cached_property
    def correlation(self) -> Floats:
        """The correlation matrix."""
        self.check_joint()
        return self.spread(self.some(np.arange(len(self.centre)))).correlation

    def combined(self, weights: Floats) -> tuple[Spread, Floats]:
        """Return the spread of ``weights @ centre``; no pivot here needs more."""
        return self.spread(sparse.csr_array(weights)), weights


class Resampled(LazyEstimates):
    """Replicates, which come a block of parameters at a time."""

    def __init__(self, centre: Floats, count: int, edges: Ints) -> None:
        super().__init__(centre)
        self.count = count
        self._edges = edges

    @abstractmethod
    def block(self, number: int) -> Floats:
        """Return the replicates of the parameters from that edge to the next."""

    def blocks(self) -> Iterator[BootstrapDistribution]:
        """Yield the bootstrap distribution of each block."""
        for number, first in enumerate(self._edges[:-1]):
            values = self.block(number)
            yield BootstrapDistribution(
                self.centre[first : first + values.shape[1]], Replicates(values)
            )

    def columns(self, places: Ints) -> Floats:
        """Return the replicates of some parameters."""
        out = np.empty((self.count, len(places)))
        owners = np.searchsorted(self._edges, places, "right") - 1
        for number in np.unique(owners):
            held = owners == number
            out[:, held] = self.block(number)[:, places[held] - self._edges[number]]
        return out

    def distribution(self, weights: Any) -> BootstrapDistribution:
        """Return the bootstrap distribution of ``weights @ centre``."""
        used = np.unique(weights.indices).astype(np.int64)
        # Through the deviations, so that ties with the estimate stay ties.
        deviations = self.columns(used) - self.centre[used]
        combined = (weights[:, used] @ deviations.T).T
        rounding = 1e-12 * (abs(weights[:, used]) @ np.abs(deviations).max(axis=0))
        estimate = weights @ self.centre
        return BootstrapDistribution(
            estimate, Replicates(estimate + combined * (np.abs(combined) > rounding))
        )

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard deviations of the replicates."""
        out = []
        for block in self.blocks():
            deviations = block.replicates.values - block.estimate
            unit = np.maximum(np.abs(deviations).max(axis=0), np.finfo(float).tiny)
            out.append(
                (deviations / unit).std(axis=0, ddof=min(1, self.count - 1)) * unit
            )
        return np.concatenate(out)

    def spread(self, weights: Any) -> Spread:
        """Return the spread of ``weights @ centre``."""
        return self.distribution(weights).spread

    def confidence(self, interval: str) -> Confidence:
        """Return the percentile or the basic intervals."""
        return BlockwiseIntervals(interval, self)

    def part(self, places: Ints, interval: str) -> tuple[Spread, Confidence]:
        """Return the spread and the intervals of a few parameters."""
        few = StoredReplicates(self.centre[places], self.columns(places))
        return few, few.confidence(interval)


class StoredReplicates(Resampled):
    """Replicates that are few enough to keep."""

    def __init__(self, centre: Floats, values: Floats) -> None:
        super().__init__(centre, len(values), np.array([0, len(centre)]))
        self._values = values

    def block(self, number: int) -> Floats:
        """Return all the replicates, which form one block."""
        return self._values


class ResampledProbabilities(Resampled):
    """Transition probabilities, from the counts of a few states at a time."""

    def __init__(self, resamples: Resamples) -> None:
        graph = resamples.graph
        self._resamples = resamples
        sources = np.unique(graph.state)
        group = graph.first[sources] // max(1, ENTRIES_PER_BLOCK // resamples.count)
        self._states = np.append(
            sources[np.diff(group, prepend=-1) > 0], len(graph.terminal)
        )
        super().__init__(
            graph.probabilities(graph.counts),
            resamples.count,
            graph.first[self._states],
        )

    def block(self, number: int) -> Floats:
        """Return the replicates of the edges out of one group of states."""
        resamples = self._resamples
        states = range(*self._states[number : number + 2])
        graph = resamples.graph
        edges = resamples.graph.edges(states)
        out = np.empty((self.count, edges.stop - edges.start))
        for rows, probabilities in resamples.each(
            lambda numbers: graph.probabilities(
                resamples.counts(numbers, states), edges, resamples.stay
            ),
            resamples.per_task(
                max(out.shape[1], len(graph.terminal)), graph.counts[edges].sum()
            ),
        ):
            out[rows] = probabilities
        return out


class BlockwiseIntervals(Confidence):
    """Percentile or basic intervals, a block of parameters at a time."""

    def __init__(self, name: str, source: Resampled) -> None:
        self.name = name
        self.source = source
        self._last: tuple[float, Floats] | None = None

    def limits(self, tail: float) -> Limits:
        """Return the limits that the truth passes with probability ``tail`` each."""
        check_count(self.name, self.source.count, tail, OTHERWISE)
        if self._last is None or self._last[0] != tail:
            parts = [
                OrderStatisticInterval(self.name, block).limits(tail)
                for block in self.source.blocks()
            ]
            self._last = tail, np.concatenate(parts, axis=1)
        return self._last[1][0], self._last[1][1]

    def tails(self, null: Floats | float) -> tuple[Floats, Floats]:
        """Return the tails past which `limits` leave ``null`` below, and above."""
        parts = [
            OrderStatisticInterval(self.name, block).tails(null)
            for block in self.source.blocks()
        ]
        under, over = np.concatenate(parts, axis=1)
        return under, over

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self._whole().joint_limits(alpha, sides)

    def combined(self, weights: Floats) -> OrderStatisticInterval:
        """Return the same kind of interval for ``weights @ parameters``."""
        return OrderStatisticInterval(
            self.name, self.source.distribution(sparse.csr_array(weights)), OTHERWISE
        )

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        return self._whole().wald(null, n_sims)

    def _whole(self) -> OrderStatisticInterval:
        self.source.check_joint()
        values = self.source.columns(np.arange(len(self.source.centre)))
        return OrderStatisticInterval(
            self.name,
            BootstrapDistribution(self.source.centre, Replicates(values)),
            OTHERWISE,
        )
