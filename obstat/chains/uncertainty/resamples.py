"""Bootstrap resamples of a log, as transition counts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from obstat import native
from obstat.chains.model.graph import Graph
from obstat.chains.reading.transitions import TransitionLog
from obstat.execution.threads import run_in_thread
from obstat.execution.work import Work
from obstat.native import Floats, Ints

#: Counts are kept if there are at most this many; otherwise they are drawn again.
MOST_KEPT = 1 << 25
_STEPS_PER_TASK = 1 << 22
_ENTRIES_PER_TASK = 1 << 19

Totals = Callable[[range, Ints], Floats]


class Resamples(ABC):
    """``count`` resamples, each of which depends on the seed and its number alone.

    ``unvisited`` is the rule for a pair that one of them misses; None is the default.
    """

    def __init__(
        self,
        log: TransitionLog,
        graph: Graph,
        edge: Ints,
        count: int,
        seeds: Any,
        work: Work,
        unvisited: str | None,
    ) -> None:
        self.unvisited = unvisited
        self.stay = unvisited == "stay"
        self.log = log
        self.graph = graph
        self.edge = edge
        self.count = count
        self.seeds = seeds
        self.work = work
        self.kept: np.ndarray | None = None
        self._prepare(count * len(graph) <= MOST_KEPT)

    def each(
        self, function: Callable[[range], Any], size: int, least: int = 1
    ) -> Iterator[tuple[slice, Any]]:
        """Yield a function's result for runs of ``size`` resamples, from threads."""
        size = max(size // least, 1) * least
        tasks = [
            range(r, min(r + size, self.count)) for r in range(0, self.count, size)
        ]

        def run(task: range) -> Any:
            return run_in_thread(lambda: function(task), len(self.edge))

        with self.work.counting(self.count, " resamples"):
            for task, result in zip(tasks, self.work.threaded(run, tasks), strict=True):
                yield slice(task.start, task.stop), result
                self.work.advance(len(task))

    def per_task(self, entries: int, steps: int = 0) -> int:
        """Return how many resamples to take at a time; by default of all steps."""
        steps = steps or len(self.edge)
        return int(max(1, min(_ENTRIES_PER_TASK // entries, _STEPS_PER_TASK // steps)))

    def counts(self, numbers: range, states: range | None = None) -> Ints:
        """Return the counts of the edges out of some states, or of all."""
        states = range(len(self.graph.terminal)) if states is None else states
        if self.kept is None:
            return self._counts(numbers, states)
        return self.kept[numbers.start : numbers.stop, self.graph.edges(states)].astype(
            np.int64
        )

    def starts(self, numbers: range) -> Floats:
        """Return the share of resampled episodes that begin in each state."""
        first = self.log.first_states
        count = self.log.n_episodes
        return np.array(
            [
                np.bincount(first, weights, len(self.graph.terminal)) / count
                for weights in self._episodes(numbers)
            ]
        )

    def _episodes(self, numbers: range) -> Floats:
        """Return how often each episode is drawn."""
        if (repeats := self.log.repeats) is not None:
            total = self.log.n_episodes
            shares = repeats / repeats.sum()
            draws = (self._generator(1, r).multinomial(total, shares) for r in numbers)
            return np.array(list(draws), np.float64)
        if self.log.n_episodes == 1:
            return np.ones((len(numbers), 1))
        scheme = native.Scheme(
            "draws", self.seeds[1], np.array([0, self.log.n_episodes])
        )
        return np.array(list(scheme.weights(np.array(numbers))))

    def _generator(self, purpose: int, number: int) -> np.random.Generator:
        return np.random.default_rng([*self.seeds[purpose], number])

    def _keep(self, keep: bool) -> None:
        if keep:
            kind = np.uint32 if self.log.counts is None else np.int64
            held = np.empty((self.count, len(self.graph)), kind)
            for rows, counts in self.each(self.counts, self.per_task(len(self.graph))):
                held[rows] = counts
            self.kept = held

    @abstractmethod
    def totals(self, values: Floats) -> Totals:
        """Return a function that sums each resample's rewards by edge."""

    @abstractmethod
    def _prepare(self, keep: bool) -> None: ...

    @abstractmethod
    def _counts(self, numbers: range, states: range) -> Ints: ...


class ModelBasedResamples(Resamples):
    """The model-based bootstrap (Kulperger and Prakasa Rao 1989).

    Each unbroken run of steps is simulated again from its first state.
    """

    def _prepare(self, keep: bool) -> None:
        graph = self.graph
        runs = self.log.runs
        self._walker = native.Walker.of(
            self.seeds[0], graph.first, graph.target, graph.counts
        )
        starts = self.log.state[runs[:-1]]
        lengths = np.diff(runs)
        # A run that reached a terminal state was not cut at that length. It goes on
        # until it does so again, or until any time limit that the other runs show.
        ended = graph.terminal[self.log.target[runs[1:] - 1]]
        lengths[ended] = np.iinfo(np.int64).max if ended.all() else lengths.max()
        width = len(graph) if keep else len(graph.terminal)
        held = np.empty((self.count, width), np.uint32)
        for rows, (visits, counts) in self.each(
            lambda numbers: self._walker.walk(starts, lengths, numbers, keep),
            self.per_task(max(width, len(graph.terminal))),
            native.WALKERS,
        ):
            held[rows] = counts if keep else visits
        self.kept = held if keep else None
        self._visits: np.ndarray = held[:0] if keep else held

    def _counts(self, numbers: range, states: range) -> Ints:
        visits = self._visits[numbers.start : numbers.stop].astype(np.int64)
        return self._walker.replay(visits, numbers, states)

    def totals(self, values: Floats) -> Totals:
        """Draw each step's value from its edge's, which keeps it tied to the target."""
        counts = self.graph.counts
        grouped = values[np.argsort(self.edge, kind="stable")]
        starts = np.cumsum(counts) - counts
        least = np.minimum.reduceat(grouped, starts)
        varies = least < np.maximum.reduceat(grouped, starts)
        grouped = grouped[varies.repeat(counts)]
        rows = np.append(0, np.cumsum(counts * varies))
        fixed = np.where(varies, 0, least)
        return lambda numbers, taken: (
            taken * fixed
            + native.drawn_sums(self.seeds[2], numbers, rows, grouped, taken)
        )


class EpisodeResamples(Resamples):
    """Whole episodes, drawn with replacement."""

    def _prepare(self, keep: bool) -> None:
        self._taken = self._by_episode(np.ones(len(self.edge)))
        self._keep(keep)

    def per_task(self, entries: int, steps: int = 0) -> int:
        """Count the episodes' weights among the entries."""
        return super().per_task(max(entries, len(self.log.first_states)), steps)

    def _by_episode(self, values: Floats) -> Any:
        log = self.log
        if log.repeats is None:
            values = values * log.step_counts
        return sparse.csr_array((values, (self.edge, log.episode)))

    def _counts(self, numbers: range, states: range) -> Ints:
        part = self._taken[self.graph.edges(states)]
        return np.ascontiguousarray((part @ self._episodes(numbers).T).T, np.int64)

    def totals(self, values: Floats) -> Totals:
        """Carry each step's value with its episode."""
        sums = self._by_episode(values)
        return lambda numbers, _: (sums @ self._episodes(numbers).T).T


class MultinomialResamples(Resamples):
    """The model-based bootstrap of counts: each state's steps are drawn anew."""

    def _prepare(self, keep: bool) -> None:
        self._edges = _Multinomials(self.graph.first, self.graph.counts)
        self._keep(keep)

    def per_task(self, entries: int, steps: int = 0) -> int:
        """Count every edge, as all are drawn together, and none of the steps."""
        return super().per_task(max(entries, len(self.graph)), 1)

    def _counts(self, numbers: range, states: range) -> Ints:
        totals = self.graph.visits.sum(axis=1)
        edges = self.graph.edges(states)
        draws = (self._edges.drawn(self._generator(0, r), totals) for r in numbers)
        return np.array([counts[edges] for counts in draws])

    def totals(self, values: Floats) -> Totals:
        """Share each edge's count among its rows, whose values may differ."""
        kinds, kind = np.unique([self.edge, values], axis=1, return_inverse=True)
        edge = kinds[0].astype(np.int64)
        first = kinds[0].searchsorted(range(len(self.graph) + 1))
        rows = _Multinomials(first, np.bincount(kind.ravel(), self.log.step_counts))

        def totals(numbers: range, taken: Ints) -> Floats:
            pairs = zip(numbers, taken, strict=True)
            draws = (rows.drawn(self._generator(2, r), own) for r, own in pairs)
            return np.array([np.bincount(edge, n * kinds[1]) for n in draws])

        return totals


class _Multinomials:
    """Group g has the weighted cells from ``first[g]`` to ``first[g + 1]``."""

    def __init__(self, first: Ints, weights: np.ndarray) -> None:
        sizes = np.diff(first)
        self._cells = len(weights)
        self._blocks = []
        for size in np.unique(sizes[sizes > 0]).tolist():
            groups = np.flatnonzero(sizes == size)
            cells = first[groups, None] + np.arange(size)
            shares = weights[cells] / weights[cells].sum(axis=1, keepdims=True)
            self._blocks.append((groups, cells, shares))

    def drawn(self, rng: np.random.Generator, totals: np.ndarray) -> Ints:
        """Draw each group's multinomial counts."""
        out = np.empty(self._cells, np.int64)
        for groups, cells, shares in self._blocks:
            out[cells] = rng.multinomial(totals[groups].astype(np.int64), shares)
        return out
