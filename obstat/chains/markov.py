"""``obstat.markov``: a controlled Markov chain, from a log of its steps."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from obstat.chains import naming, review
from obstat.chains.model.graph import Graph
from obstat.chains.reading import counted
from obstat.chains.reading.transitions import read_log
from obstat.chains.results.base import INTERVALS
from obstat.chains.results.transitions import MarkovResult
from obstat.chains.uncertainty.delta import DeltaProbabilities
from obstat.chains.uncertainty.dispersion import LEVEL_OF_FIT, CheckedSteps, comparable
from obstat.chains.uncertainty.lazy_estimates import (
    OTHERWISE,
    LazyEstimates,
    ResampledProbabilities,
)
from obstat.chains.uncertainty.resamples import (
    EpisodeResamples,
    ModelBasedResamples,
    MultinomialResamples,
)
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import (
    Data,
    EvalEnv,
    FormulaOrData,
    NameOrValues,
    NamesOrLabels,
    Seed,
)
from obstat.inference.order_statistics import check_count, resample_count
from obstat.inference.spec import IntervalSpec

METHODS = ("model", "episodic", "clt")


@explaining_keywords
@with_shared_docs
def markov(
    formula: FormulaOrData | None = None,
    data: Data | None = None,
    *,
    episode: NamesOrLabels | None = None,
    weights: NameOrValues | None = None,
    method: str = "model",
    unvisited: str | None = None,
    interval: str | None = None,
    n_resamples: int = 999,
    terminal: Hashable | Sequence[Hashable] | None = None,
    done: NameOrValues | None = None,
    states: Sequence[Hashable] | ArrayLike | None = None,
    actions: Sequence[Hashable] | ArrayLike | None = None,
    time: NameOrValues | None = None,
    gaps: str = "warn",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    missing: str = "drop",
    eval_env: EvalEnv = 0,
    rng: Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> MarkovResult:
    """Estimate a chain's transitions, from which the value of any policy follows.

    Parameters
    ----------
    formula : str or table
        ``"next_state ~ state + action"``. Without the action, the chain has no
        control. Without the left side, each row's next state is the following row's.
        A square table of counts may stand in its place, with a row for each state and a
        column for each next state.
    data : DataFrame or dict of columns
        One row a step, in time order within each episode unless ``time`` is given.
    episode : str, list of str or array, optional
        Columns or labels that tell the episodes apart. By default the log is one
        chain, which begins anew after each terminal state or step that is ``done``.
    weights : str or array, optional
        How often each row's step was taken. An episode whose rows all have one count
        occurred that many times.
    method : {"model", "episodic", "clt"}
        Simulate the episodes from the fitted chain, resample whole episodes, or use
        the delta method.
    unvisited : {"fitted", "stay"}, optional
        A state and action that a resample never visits keeps its fitted probabilities,
        or stays where it is, as in the paper. By default it keeps them, except in a
        discounted value: there it stays, but may move the value only so far.
    interval : {"percentile", "basic"}, optional
        For the first two methods; by default "percentile".
    n_resamples : int
        The number of resamples.
    terminal : label or list of labels, optional
        The states that end an episode; their value is 0.
    done : str or array, optional
        True on each step that ends the task, so that nothing is earned after it. An
        episode that was merely cut short is not done.
    states, actions : list, optional
        All the labels, in order. By default those that were seen, sorted.
    %(time)s
    gaps : {"warn", "cut", "ignore"}
        What to do where periods are absent from evenly spaced times. "cut" takes no
        step across them. Weekends and holidays of trading days, and the uneven times
        of events, are not gaps.
    %(alpha)s
    %(alternative)s
    missing : {"drop", "raise"}
        What to do with rows that lack a state or an action.
    %(eval_env)s
    %(rng_shown)s
    n_jobs : int, optional
        The number of threads; by default one a core.
    %(progress)s

    Returns
    -------
    MarkovResult
        The transition probabilities, with ``value()``, ``difference()``,
        ``optimal_policy()``, ``stationary()`` and ``absorption()``.

    %(raises)s

    See Also
    --------
    obstat.results.MarkovResult : The values of policies, with intervals.
    obstat.datasets.river_swim : A simulated log with known values.

    Notes
    -----
    Each probability is the share of the visits to a state and action that led to a next
    state. The next state must depend on the past only through the state and the action,
    though the actions may depend on it in any way. A result warns if the episodes
    differ from each other more than that allows, as users may in what they spend.

    References
    ----------
    .. [1] Model-based bootstrap of controlled Markov chains. Preprint.
    .. [2] Puterman, M. L. (1994). Markov Decision Processes: Discrete Stochastic
       Dynamic Programming. Wiley.

    Examples
    --------
    >>> import obstat
    >>> log = obstat.datasets.river_swim(10_000)
    >>> fit = obstat.markov("next_state ~ state + action", log, episode="episode",
    ...                     rng=0)
    >>> value = fit.value("uniform", reward="reward", discount=0.95)
    >>> value.conf_int().loc["V(0)"].round(1).tolist()
    [7.5, 7.7]
    """
    notes = Notes()
    work = options.work(n_jobs, progress)
    spec = IntervalSpec.checked(alpha, alternative, (0, 1))
    count = resample_count(n_resamples)
    generator, seed = options.seeded(rng)
    if options.choice("method", method, METHODS) == "clt":
        if interval not in (None, "normal"):
            remedy = "drop it, or pass method='model'"
            raise options.refuse(
                "interval", "'normal' under method='clt'", interval, remedy
            )
        interval = "normal"
    else:
        interval = options.choice(
            "interval", INTERVALS[0] if interval is None else interval, INTERVALS
        )
        check_count(interval, count, spec.tail(None), OTHERWISE)
    if unvisited is not None:
        unvisited = options.choice("unvisited", unvisited, ("fitted", "stay"))
    if counted.is_table(formula, data):
        for name, value in ("weights", weights), ("episode", episode), ("time", time):
            if value is not None:
                raise ObstatError(f"a table of counts takes no `{name}`; drop it")
        table = formula if data is None else data
        formula, data, weights, states = counted.as_rows(table, states, notes)
    given: dict[str, object] = {
        "weights": weights,
        "episode": episode,
        "time": time,
        "gaps": gaps,
        "terminal": terminal,
        "done": done,
        "states": states,
        "actions": actions,
        "missing": missing,
        "eval_env": eval_env,
    }
    log = read_log(formula, data, given, notes)
    if method == "episodic" and log.n_episodes < 2:
        raise ObstatError(
            "method='episodic' resamples episodes, and the log has only one; pass "
            "`episode` to tell them apart, or method='model'"
        )
    graph, edge = Graph.of(
        log.terminal, len(log.actions), log.state, log.action, log.target, log.counts
    )
    review.review_method(log, method, notes)
    inherited = tuple(notes.lines)
    resamples = None
    source: LazyEstimates = DeltaProbabilities(graph)
    if method != "clt":
        widest = max(len(log.terminal), int(np.diff(graph.first).max()))
        resample_count(count, widest, "states, or transitions from one state")
        seeds = [
            tuple(pair)
            for pair in generator.integers(2**64, size=(3, 2), dtype=np.uint64).tolist()
        ]
        model = ModelBasedResamples if log.counts is None else MultinomialResamples
        resamples = (model if method == "model" else EpisodeResamples)(
            log, graph, edge, count, seeds, work, unvisited
        )
        source = ResampledProbabilities(resamples)
    review.review_log(log, graph, notes)
    names = naming.transition_names(log, graph)
    unlike = None
    if comparable(log):
        steps = CheckedSteps(log, graph, edge)
        unlike = steps.excess(steps.of_probabilities(), LEVEL_OF_FIT)
    if method != "episodic":
        review.review_dispersion(log, unlike, names, notes)
    notes.issue()
    return MarkovResult(
        nobs=int(graph.counts.sum()),
        method=method,
        notes=tuple(notes.lines),
        interval=interval,
        n_resamples=None if resamples is None else count,
        seed=None if resamples is None else seed,
        _names=names,
        _spread=source,
        _confidence=source.confidence(interval),
        _spec=spec,
        _log=log,
        _graph=graph,
        _subject="Transition probabilities",
        _edge=edge,
        _resamples=resamples,
        _inherited=inherited,
        _unlike=unlike,
    )
