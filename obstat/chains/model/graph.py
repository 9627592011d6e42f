"""The different transitions of a log, as the edges of a graph."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat.native import Floats, Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges in order of state, action and target, with how often each was taken.

    Arrays over edges or pairs may be stacked: the last axes are the ones meant.
    """

    terminal: np.ndarray
    n_actions: int
    state: Ints
    action: Ints
    target: Ints
    counts: Ints

    @classmethod
    def of(
        cls,
        terminal: np.ndarray,
        n_actions: int,
        state: Ints,
        action: Ints,
        target: Ints,
        counts: Ints | None = None,
    ) -> tuple["Graph", Ints]:
        """Return the graph of some steps, perhaps counted, and the edge of each."""
        shape = len(terminal), n_actions, len(terminal)
        edge, keys = pd.factorize(
            np.ravel_multi_index((state, action, target), shape), sort=True
        )
        state, action, target = map(np.ascontiguousarray, np.unravel_index(keys, shape))
        taken = np.bincount(edge, counts).astype(np.int64)
        return cls(terminal, n_actions, state, action, target, taken), edge

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of states and of actions."""
        return len(self.terminal), self.n_actions

    @functools.cached_property
    def first(self) -> Ints:
        """The first edge of each state, then their total."""
        return np.searchsorted(self.state, np.arange(len(self.terminal) + 1))

    @functools.cached_property
    def pair(self) -> Ints:
        """Each edge's state and action, as one number."""
        return self.state * self.n_actions + self.action

    @functools.cached_property
    def _pair_starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.pair, prepend=-1))

    @functools.cached_property
    def visits(self) -> Floats:
        """The steps from each state with each action."""
        return self.by_pair(self.counts)

    def edges(self, states: range) -> slice:
        """Return the edges out of some states."""
        return slice(self.first[states.start], self.first[states.stop])

    def by_pair(self, values: np.ndarray) -> Floats:
        """Add up values over the edges of each state and action."""
        lead = values.shape[:-1]
        starts = self._pair_starts
        out = np.zeros((*lead, len(self.terminal) * self.n_actions))
        out[..., self.pair[starts]] = np.add.reduceat(values, starts, -1, np.float64)
        return out.reshape(*lead, *self.shape)

    def on_edges(self, values: Floats) -> Floats:
        """Give each edge the value of its state and action."""
        return values.reshape(*values.shape[:-2], -1).take(self.pair, axis=-1)

    def probabilities(
        self, counts: np.ndarray, edges: slice = slice(None), stay: bool = False
    ) -> Floats:
        """Return each edge's share of its pair's count.

        A pair with no count keeps the graph's own shares, unless it is to ``stay`` put.
        """
        starts = np.flatnonzero(np.diff(self.pair[edges], prepend=-1))
        totals = np.add.reduceat(counts, starts, -1, np.float64)
        totals = totals.repeat(np.diff(starts, append=counts.shape[-1]), axis=-1)
        rest = self.counts[edges] / self.visits.ravel()[self.pair[edges]]
        if stay:
            rest = 1.0 * (self.state[edges] == self.target[edges])
        missed = totals == 0
        return np.where(missed, rest, counts / np.maximum(totals, 1, out=totals))

    @functools.cached_property
    def absorbing(self) -> np.ndarray:
        """Which states no step was seen to leave."""
        out = np.ones(len(self.terminal), bool)
        out[self.state[self.state != self.target]] = False
        return out
