"""Whether whole episodes vary more than the fitted chain allows.

To first order an estimate errs by a sum over the steps. If one chain made every
episode, those terms are martingale differences: an episode's errors so far say nothing
about its next. Twice the sum of the products of the two is what the variance between
episodes adds to the chain's own. So it gives the design effect (Kish 1965), and as it
is a martingale too, it has a standard error that needs no model of the episodes.
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from obstat.chains.model.graph import Graph
from obstat.chains.reading.transitions import TransitionLog
from obstat.native import Floats, Ints

#: A design effect up to this is harmless: a 95% interval still covers 0.938.
HARMLESS_EFFECT = 1.1
#: The level of the test that the parameters' mean design effect is greater. It is lax
#: because a few episodes can hide a large effect (table "unlike_episodes").
LEVEL_OF_MEAN = 0.125
#: That level for the transition probabilities. Every analysis fits those first, so
#: their false alarms add to those of whatever follows.
LEVEL_OF_FIT = 0.025
#: The level that the tests of single parameters share, by Bonferroni's rule.
LEVEL_OF_EACH = 0.01
#: The most transition probabilities, and other parameters, that are checked.
MOST_EDGES = 64
MOST_PARAMETERS = 16
# A long log is checked on a sample of its episodes, with this many steps
_ENOUGH_STEPS = 1 << 18
# and this many episodes, which give a design effect to about 5%.
_ENOUGH_EPISODES = 1000
# Fewer parameters are checked if they would have more terms than this.
_MOST_TERMS = 1 << 23


@dataclass(frozen=True, eq=False)
class StepInfluence:
    """The terms of the error of the parameter at ``place``.

    Attributes
    ----------
    by_pair, by_state
        Each step's term, in a part with mean 0 given its pair and one with mean 0
        given its state. Either may be None.
    at_start
        An episode's term for each first state, if those are a sample.
    steps
        The steps that have terms.
    """

    place: int
    by_pair: Floats | None
    by_state: Floats | None = None
    at_start: Floats | None = None
    steps: Ints | slice = field(default_factory=lambda: slice(None))


@dataclass(frozen=True)
class Excess:
    """The parameter that most clearly varies too much, and its design effect.

    The evidence is ``strong`` if either test rejects at `LEVEL_OF_EACH`.
    """

    place: int
    effect: float
    strong: bool


@dataclass(frozen=True, eq=False)
class _Products:
    """Each step's term times the sum of those before it, over the chain's variance.

    ``expected`` is the products' predictable variation: the sum of their variances,
    each given the steps before it.
    """

    values: Floats
    expected: float


def comparable(log: TransitionLog) -> bool:
    """Tell whether there are episodes to compare, and more than one row in some."""
    return log.n_episodes > 1 and len(log.first_states) < len(log.state)


class CheckedSteps:
    """The steps of all episodes, or of a sample of them if the log is long."""

    def __init__(self, log: TransitionLog, graph: Graph, edge: Ints) -> None:
        self._graph = graph
        self._first_states = log.first_states
        episodes = len(log.first_states)
        share = max(_ENOUGH_STEPS / len(edge), _ENOUGH_EPISODES / episodes)
        self._chosen = np.random.default_rng(0).random(episodes) < share
        self.rows = slice(None) if share >= 1 else self._chosen[log.episode]
        self.edge = edge[self.rows]
        self.pair = graph.pair[self.edge]
        self.state = log.state[self.rows]
        self._episode = log.episode[self.rows]
        # A count repeats either the whole episode, or one step within it.
        counted_steps = log.counts is not None and log.repeats is None
        self._in_order = log.ordered and not counted_steps
        self._repeats = np.ones(episodes) if log.repeats is None else 1.0 * log.repeats
        self._counts: Floats = np.ones(len(self.edge))
        if log.counts is not None and counted_steps:
            self._counts = log.counts[self.rows].astype(np.float64)

    def places(self, parameters: int) -> Ints:
        """Return the parameters to check, evenly spaced if they are too many."""
        count = min(parameters, MOST_PARAMETERS, _MOST_TERMS // len(self.edge) + 1)
        return np.linspace(0, parameters - 1, count).round().astype(np.int64)

    def of_probabilities(self) -> Iterator[StepInfluence]:
        """Yield the influence on the probabilities that have the most to go on."""
        graph = self._graph
        shares = graph.probabilities(graph.counts)
        information = graph.counts * (1 - shares)
        terms = 0
        for place in np.argsort(-information, kind="stable")[:MOST_EDGES].tolist():
            if not information[place] or terms > _MOST_TERMS:
                return
            steps = np.flatnonzero(self.pair == graph.pair[place])
            terms += len(steps)
            residuals = (self.edge[steps] == place) - shares[place]
            yield StepInfluence(place, residuals, steps=steps)

    def excess(
        self, influences: Iterable[StepInfluence], level: float = LEVEL_OF_MEAN
    ) -> Excess | None:
        """Return the worst parameter if the episodes clearly vary too much."""
        total = np.zeros(len(self.edge))
        found = []
        observed = 0.0
        expected = 0.0
        for influence in influences:
            if (products := self._products(influence)) is None:
                continue
            total[influence.steps] += products.values
            excess, variation = self._sums(products.values, influence.steps)
            score = self._score(excess, variation, products.expected)
            found.append((score, influence.place, 1 + excess))
            observed += variation
            expected += products.expected
        if not observed:
            return None
        excess, variation = self._sums(total / len(found), slice(None))
        # The parameters' products are correlated, and alike in both variations.
        of_mean = self._score(excess, variation, variation * expected / observed)
        of_worst, place, effect = max(found)
        p_of_mean = float(special.ndtr(-of_mean))
        p_of_each = float(special.ndtr(-of_worst)) * len(found)
        if p_of_mean < level or p_of_each < LEVEL_OF_EACH:
            return Excess(place, effect, min(p_of_mean, p_of_each) < LEVEL_OF_EACH)
        return None

    def _score(self, excess: float, observed: float, expected: float) -> float:
        """Return the z score of a design effect's lead over a harmless one."""
        # Skewed terms fool either variation alone (Bercu and Touati 2008).
        variance = (observed + expected) / 2 if self._in_order else observed
        lead = 1 + excess - HARMLESS_EFFECT
        return float(lead / variance**0.5) if variance > 0 else -np.inf

    def _sums(self, products: Floats, steps: Ints | slice) -> tuple[float, float]:
        """Return the sum of the products, and of their squares."""
        episode = self._episode[steps]
        repeats = self._repeats
        if self._in_order:
            repeats = repeats[episode]
        else:
            # Steps in no order are no martingale, but the episodes are independent.
            products = np.asarray(np.bincount(episode, products, len(repeats)), float)
        return float(np.sum(repeats * products)), float(np.sum(repeats * products**2))

    def _products(self, influence: StepInfluence) -> _Products | None:
        """Return None for a parameter on which the episodes cannot be compared."""
        steps = influence.steps
        episode = self._episode[steps]
        if not len(episode):
            return None
        counts = self._counts[steps]
        repeats = self._repeats[episode]
        weights = counts * repeats
        terms = np.zeros(len(episode))
        variances = np.zeros(len(episode))
        bias = np.zeros(len(episode))
        parts = []
        if influence.by_pair is not None:
            parts.append((influence.by_pair, self.pair, self._pair_overlaps))
        if influence.by_state is not None:
            parts.append((influence.by_state, self.state, self._state_overlaps))
        for part, groups, overlaps in parts:
            group = groups[steps]
            sizes = np.maximum(np.bincount(group, weights), 1)
            variance = (np.bincount(group, weights * part**2) / sizes)[group]
            terms += part
            variances += variance
            bias += variance * overlaps[steps]
        own = np.sum(weights * terms**2)
        earlier = _sums_before(counts * terms, episode)
        if influence.at_start is not None:
            first = influence.at_start[self._first_states]
            earlier += first[episode]
            own += np.sum(self._repeats * self._chosen * first**2)
        # Fitting the means hides this much of the variance between episodes.
        seen = own - 2 * np.sum(repeats * bias)
        if not seen > 1e-6 * own:
            return None
        products = counts * terms * (earlier + terms * (counts - 1) / 2) + bias
        expected = np.sum(weights * variances * (2 * earlier / seen) ** 2)
        return _Products(2 * products / seen, float(expected))

    @functools.cached_property
    def _pair_overlaps(self) -> Floats:
        return self._overlaps(self.pair, self._graph.visits.ravel())

    @functools.cached_property
    def _state_overlaps(self) -> Floats:
        return self._overlaps(self.state, self._graph.visits.sum(axis=1))

    def _overlaps(self, group: Ints, visits: Floats) -> Floats:
        """Return the share of a step's group that came before it in its episode.

        Two residuals about the mean of n have a correlation of -1 / (n - 1).
        """
        counts = self._counts
        key = self._episode * len(visits) + group
        through = pd.Series(counts).groupby(key, sort=False).cumsum().to_numpy()
        earlier = counts * (through - (counts + 1) / 2)
        return np.asarray(earlier / np.maximum(visits - 1, 1)[group])


def _sums_before(terms: Floats, episode: Ints) -> Floats:
    """Return the sum of the terms before each in its episode."""
    before = np.cumsum(terms) - terms
    starts = np.flatnonzero(np.diff(episode, prepend=-1))
    return np.asarray(
        before - before[starts].repeat(np.diff(starts, append=len(terms)))
    )
