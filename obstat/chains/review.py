"""Reasons to distrust a chain's intervals."""

import numpy as np

from obstat.chains import naming
from obstat.chains.model.graph import Graph
from obstat.chains.model.long_run import Absorption, Stationary
from obstat.chains.model.valuation import OptimalActions, Valuation
from obstat.chains.reading.transitions import TransitionLog
from obstat.chains.results.base import MOST_SHOWN
from obstat.chains.uncertainty.dispersion import Excess
from obstat.errors import Notes
from obstat.frames.arguments.options import plural

#: A pair with fewer visits is rare, by the usual rule for a binomial's normal limit.
RARE_VISITS = 10
#: Fewer episodes are too few to resample.
FEW_EPISODES = 20
#: An optimal action with less agreement than this is nearly tied.
CLEAR_AGREEMENT = 0.95
# Transient states earn a warning if they hold this share of the steps.
_MOST_PASSING = 0.05


def review_method(log: TransitionLog, method: str, notes: Notes) -> None:
    """Warn of too few episodes to resample."""
    if method == "episodic" and log.n_episodes < FEW_EPISODES:
        notes.warn(
            f"Resampling only {log.n_episodes} episodes gives intervals that are too "
            "narrow; pass method='model', which warns if the episodes are unlike."
        )


def review_dispersion(
    log: TransitionLog, excess: Excess | None, names: tuple[str, ...], notes: Notes
) -> None:
    """Warn that episodes vary more than the chain behind the intervals allows."""
    if excess is None:
        return
    remedy = "Pass method='episodic', which resamples whole episodes."
    if log.n_episodes < FEW_EPISODES:
        remedy = (
            f"The {log.n_episodes} episodes are too few for method='episodic', so fit "
            "each alone, and pass their estimates to obstat.bootstrap()."
        )
    notes.warn(
        "The episodes differ from each other more than one chain allows, so the "
        f"intervals are too narrow: the standard error of {names[excess.place]} is "
        f"about {excess.effect**0.5:.1f} times that shown. {remedy}"
    )


def review_pooling(name: str, notes: Notes) -> None:
    """Warn that a chain pooled over unlike episodes is not the chain of any."""
    notes.warn(
        f"The episodes differ in their transitions, most clearly in {name}. These "
        "estimates are those of one chain pooled over all steps, and may be far from "
        "the average over episodes; no `method` allows for that. Put what tells the "
        "episodes apart, or more of their past, into the state, or fit each kind alone."
    )


def review_log(log: TransitionLog, graph: Graph, notes: Notes) -> None:
    """Name the pairs that the log says little about."""
    noun = _noun(log)
    live = ~graph.terminal[:, None]
    unseen = live & (graph.visits == 0)
    rare = _rare(graph)
    if unseen.any():
        notes.add(
            f"No step was seen from {plural(int(unseen.sum()), noun)}: "
            f"{naming.listing(log, unseen)}. Such a {noun} is taken to stay where it "
            "is."
        )
    if rare.any():
        notes.add(
            f"Fewer than {RARE_VISITS} steps were seen from "
            f"{plural(int(rare.sum()), noun)}: "
            f"{naming.listing(log, rare, graph.visits)}. Their intervals cover too "
            "rarely."
        )
    deterministic = graph.by_pair(np.ones(len(graph))) == 1
    if deterministic.any():
        notes.add(
            f"One next state was all that {plural(int(deterministic.sum()), noun)} led "
            "to, "
            "so such an interval has no width. After n steps, a transition never seen "
            "may still have a probability of 3 / n."
        )
    review_length(len(graph), notes)


def review_length(parameters: int, notes: Notes) -> None:
    """Say if the summary is cut short."""
    if parameters > MOST_SHOWN:
        notes.add(
            f"The summary shows the first {MOST_SHOWN} of {parameters:,} rows; tidy() "
            "has all."
        )


def review_pairs(
    log: TransitionLog, graph: Graph, used: np.ndarray, earning: str, notes: Notes
) -> None:
    """Warn of the unseen and the rare among the pairs that are ``used``."""
    noun = _noun(log)
    unseen = used & (graph.visits == 0)
    rare = used & _rare(graph)
    if unseen.any():
        notes.warn(
            f"The values rest on {plural(int(unseen.sum()), noun)} with no step seen: "
            f"{naming.listing(log, unseen)}. Such a {noun} is taken to stay "
            f"put{earning} for ever, and the intervals do not allow for that guess."
        )
    if rare.any():
        notes.warn(
            f"The values rest on {plural(int(rare.sum()), noun)} with fewer than "
            f"{RARE_VISITS} steps seen: {naming.listing(log, rare, graph.visits)}. The "
            "intervals may cover too rarely, most of all for those states."
        )


def review_stationary(log: TransitionLog, found: Stationary, notes: Notes) -> None:
    """Name the transient states, and warn if the log was mostly in those."""
    if len(found.dead_ends):
        notes.add(
            f"No step leads on from {naming.some_states(log, found.dead_ends)}, so the "
            "steps that lead there are left out."
        )
    visits = found.model.graph.visits.sum(axis=1)
    passing = np.setdiff1d(np.flatnonzero(visits), [*found.recurrent, *found.dead_ends])
    if len(passing):
        (
            notes.warn
            if visits[passing].sum() > _MOST_PASSING * visits.sum()
            else notes.add
        )(
            f"Once in {naming.some_states(log, found.recurrent)}, the fitted chain "
            f"never returns to {naming.some_states(log, passing)}, so those get a "
            "share of 0. The intervals do not allow for a way back that was not seen."
        )


def review_absorption(log: TransitionLog, found: Absorption, notes: Notes) -> None:
    """Name the ends that were not declared, and warn of those that may be none."""
    graph = found.model.graph
    firsts = np.array([states[0] for states in found.targets])
    taken = firsts[graph.absorbing[firsts] & ~graph.terminal[firsts]]
    entered = np.bincount(graph.target, graph.counts, len(graph.terminal))[taken]
    if len(taken):
        (notes.warn if entered.min() < RARE_VISITS else notes.add)(
            f"No step was seen to leave {naming.some_states(log, taken)}, so paths are "
            "taken to end there. Pass `terminal` to confirm that, or drop the steps "
            "into a state that the log merely stopped in."
        )
    cycles = [states for states in found.targets if not graph.absorbing[states[0]]]
    if not cycles:
        return
    sets = [f"{{{naming.some_states(log, states)}}}" for states in cycles]
    text = (
        f"No step{' of this policy' * (found.requested is not None)} was seen to leave "
        f"{naming.joined(sets, len(sets))}, so a path is taken to end on entering "
        f"{'that set' if len(sets) == 1 else 'such a set'}."
    )
    inside = np.isin(np.arange(len(graph.terminal)), np.concatenate(cycles))
    policy = found.policy(found.model).reshape(graph.shape)
    visits = graph.visits
    if found.requested is None:
        visits = visits.sum(axis=1, keepdims=True)
    thin = inside[:, None] & (policy > 0) & (visits < RARE_VISITS)
    if thin.any():
        notes.warn(
            f"{text} Fewer than {RARE_VISITS} steps were seen from "
            f"{naming.listing(log, thin)}, and the intervals do not allow for a way "
            "out that was not seen."
        )
    else:
        notes.add(text)


def review_values(
    valuation: Valuation, choices: OptimalActions | None, notes: Notes
) -> None:
    """Warn of the unseen pairs, rare pairs and near-ties that the values rest on."""
    log = valuation.log
    graph = valuation.graph
    used = valuation.relied_on()
    earning = "its reward" if valuation.known_rewards.any() else "nothing"
    review_pairs(log, graph, used, f" and earn {earning}", notes)
    noun = _noun(log)
    if choices is None:
        return
    barred = ~valuation.model.allowed & ~graph.terminal[:, None]
    if barred.any():
        notes.add(
            f"The optimum leaves out {plural(int(barred.sum()), noun)} with no reward "
            f"on record: {naming.listing(log, barred)}."
        )
    close = np.flatnonzero((choices.agreement < CLEAR_AGREEMENT) & ~graph.terminal)
    if len(close):
        states = naming.state_labels(log)
        actions = list(log.actions.places)
        ties = [
            f"{states[s]} ({actions[choices.best[s]]} or {actions[choices.second[s]]})"
            for s in close[np.argsort(choices.agreement[close], kind="stable")]
        ]
        notes.warn(
            f"The best action is nearly tied in {plural(len(close), 'state')}: "
            f"{naming.joined(ties, len(ties))}. Near a tie the optimal value is biased "
            "upward, and basic and normal intervals can cover half as often as they "
            "claim; the percentile interval holds up best."
        )


def _noun(log: TransitionLog) -> str:
    return "pair" if log.names[1] else "state"


def _rare(graph: Graph) -> np.ndarray:
    return (graph.visits > 0) & (graph.visits < RARE_VISITS)
