"""Walks along the observed transitions of a Markov chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.native import core
from obstat.native.core import Floats, Ints, ffi, lib

WALKERS = lib.OBS_WALKERS


@dataclass(frozen=True, eq=False)
class Walker:
    """Alias tables over edges: state s has those from ``first[s]`` to ``first[s + 1]``.

    Replicate r depends on ``seed`` and r alone. A state with no edges ends an episode.
    """

    seed: tuple[int, int]
    first: Ints
    slots: np.ndarray

    @classmethod
    def of(
        cls, seed: tuple[int, int], first: Ints, target: Ints, counts: Ints
    ) -> "Walker":
        """Take each edge with a probability in proportion to its count."""
        degrees = np.diff(first)
        states = len(first) - 1
        sized = first[0] == 0 and 0 < first[-1] == len(target) == len(counts)
        if not sized or degrees.min() < 0 or max(states, len(target)) >> 32:
            raise IndexError("the edges do not fit the states")
        if target.min() < 0 or target.max() >= states or counts.min() < 1:
            raise IndexError("an edge has no count, or leads to no state")
        work = np.empty(2 * degrees.max(), np.int64)
        slots = np.empty((len(target), ffi.sizeof("obs_slot") // 8), np.uint64)
        arrays = map(core.pointer, (first, target, counts, work))
        lib.obs_chain_tables(states, *arrays, ffi.from_buffer("obs_slot[]", slots))
        return cls(seed, np.append(first, first[-1]), slots)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.first) - 2

    def walk(
        self, starts: Ints, lengths: Ints, numbers: range, counting: bool
    ) -> tuple[Ints, Ints | None]:
        """Return each replicate's steps out of each state, and along each edge."""
        if (
            len(starts) != len(lengths)
            or lengths.min() < 1
            or not 0 <= starts.min() <= starts.max() < self.states
        ):
            raise IndexError("an episode has no length, or starts in no state")
        episodes = (len(starts), core.pointer(starts), core.pointer(lengths))
        visits = np.empty((len(numbers), self.states), np.int64)
        counts = (
            np.zeros((len(numbers), len(self.slots)), np.int64) if counting else None
        )
        lib.obs_chain_walk(
            self._described(),
            ffi.new("obs_episodes *", episodes),
            self.seed,
            numbers.start,
            len(numbers),
            core.pointer(np.empty(WALKERS * self.states, np.uint64)),
            core.pointer(visits),
            ffi.NULL if counts is None else core.pointer(counts),
        )
        return visits, counts

    def replay(self, visits: Ints, numbers: range, states: range) -> Ints:
        """Return `walk`'s counts on the edges of some states, from its visits alone."""
        inside = 0 <= states.start <= states.stop <= self.states
        if not inside or visits.shape != (len(numbers), self.states):
            raise IndexError("the visits do not fit the states")
        edges = self.first[states.stop] - self.first[states.start]
        counts = np.zeros((len(numbers), edges), np.int64)
        lib.obs_chain_replay(
            self._described(),
            self.seed,
            numbers.start,
            len(numbers),
            states.start,
            states.stop,
            core.pointer(visits),
            core.pointer(counts),
        )
        return counts

    def _described(self) -> Any:
        slots = ffi.from_buffer("obs_slot[]", self.slots)
        return ffi.new("obs_chain *", (self.states, core.pointer(self.first), slots))


def drawn_sums(
    seed: tuple[int, int], numbers: range, rows: Ints, values: Floats, counts: Ints
) -> Floats:
    """Sum ``counts[r, e]`` draws from ``values[rows[e]:rows[e + 1]]``, or none."""
    ordered = rows[0] >= 0 and rows[-1] <= len(values) and (np.diff(rows) >= 0).all()
    if not ordered or counts.shape != (len(numbers), len(rows) - 1):
        raise IndexError("the groups do not fit the values or the counts")
    out = np.empty(counts.shape)
    buffers = map(core.pointer, (rows, values, counts, out))
    lib.obs_chain_rewards(seed, numbers.start, *counts.shape, *buffers)
    return out
