"""A log of states and actions, as steps in episodes."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.chains.reading import counted, labels
from obstat.chains.reading.episodes import Episodes
from obstat.chains.reading.labels import Labels
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula import binding
from obstat.frames.formula.evaluation import Scope
from obstat.frames.series import looks_back
from obstat.native import Floats, Ints

MAX_PAIRS = 5_000_000


@dataclass(frozen=True, eq=False)
class TransitionLog:
    """Steps in time order, episode by episode.

    Attributes
    ----------
    names
        The terms for the state, the action and the next state; the action's is None
        for a chain with no control, which has one action.
    terminal
        Which states end an episode. With ``done``, one more state follows the labelled
        ones, and the steps that are done lead to it.
    state, action, target, episode, rows
        For each step; ``rows`` is its place in ``table``.
    runs
        The first step of each unbroken run of steps, then their total.
    unfinished
        The rows that close an episode and have no next state, above their states.
    counts, repeats
        How often each step was taken, and each episode, where the rows have weights.
    ordered
        Whether the steps of each episode follow on from each other.
    """

    names: tuple[str, str | None, str]
    states: Labels
    actions: Labels
    terminal: np.ndarray
    state: Ints
    action: Ints
    target: Ints
    episode: Ints
    rows: Ints
    runs: Ints
    unfinished: Ints
    table: Table
    counts: Ints | None = None
    repeats: Ints | None = None
    ordered: bool = True

    @property
    def n_episodes(self) -> int:
        """The number of episodes."""
        return int(self.episode[-1] + 1 if self.repeats is None else self.repeats.sum())

    @property
    def step_counts(self) -> Ints | int:
        """How often each step was taken."""
        return 1 if self.counts is None else self.counts

    @functools.cached_property
    def first_states(self) -> Ints:
        """The state in which each different episode begins."""
        return self.state[np.flatnonzero(np.diff(self.episode, prepend=-1))]

    def first_shares(self) -> Floats:
        """Return the share of the episodes that begin in each state."""
        starts = np.bincount(self.first_states, self.repeats, len(self.terminal))
        return starts / self.n_episodes


def read_log(
    formula: Any, data: Any, given: dict[str, Any], notes: Notes
) -> TransitionLog:
    """Read the log; ``given`` holds the options that describe it."""
    options.choice("missing", given["missing"], ("drop", "raise"))
    table = as_table(data, notes)
    variables = binding.environment(given["eval_env"])
    following, *terms = _terms(formula, table, variables)
    weighted = given["weights"] is not None
    if weighted and following and given["episode"] is None:
        given = given | {"episode": range(len(table))}  # counted steps have no order
    episodes = Episodes.of(table, given, variables, notes)
    gaps = MissingRows()
    order = episodes.order
    episode = episodes.episode
    scope = Scope(table, order, variables)
    if looks_back([following, *terms]):
        scope.lags = episodes.rows.lags(episodes.absent * (given["gaps"] == "cut"))
    held = [scope.evaluate(code) for code in (terms[0], following) if code]
    states, (state, *logged) = labels.numbered("state", held, given["states"], notes)
    chosen = [scope.evaluate(code) for code in terms[1:]]
    actions = Labels("action", {"": 0})
    action = np.zeros(len(state), np.int64)
    if chosen:
        actions, (action,) = labels.numbered("action", chosen, given["actions"], notes)
    elif given["actions"] is not None:
        raise ObstatError(
            "`actions` needs an action in the formula; add it, or drop them"
        )
    if len(states) * len(actions) > MAX_PAIRS:
        raise ObstatError(
            f"{len(states):,} states and {len(actions):,} actions make more pairs than "
            f"the limit of {MAX_PAIRS:,}; pool some of them"
        )
    terminal = np.zeros(len(states) + (given["done"] is not None), bool)
    terminal[len(states) :] = True
    if given["terminal"] is not None:
        terminal[
            states.find("terminal", labels.listed("terminal", given["terminal"]))
        ] = True
    # The place -1, of a missing state, reads the False at the end.
    ends = np.append(terminal, False)
    done = _done(given["done"], scope)

    stops = (done > 0) | (episode != np.append(episode[1:], -2))
    if given["episode"] is None:
        stops |= ends[logged[0] if logged else state]
    cut, stepless = episodes.cuts(
        given["gaps"], state, logged[0] if logged else None, stops, notes
    )
    after = np.where(stops | cut, -1, np.append(state[1:], -1))
    target = np.where(stepless, -1, logged[0]) if logged else after
    names = (
        held[0].name,
        chosen[0].name if chosen else None,
        held[-1].name if logged else "next_state",
    )
    joins = not ((target != after) & (target >= 0) & (after >= 0)).any()
    if not (joins or weighted):
        _check_joins(target, after, scope, states, names)
    counts = counted.of_column(given["weights"], scope) if weighted else None
    if counts is not None:
        # A step that was never taken is no step, and may leave a terminal state.
        target = np.where(counts > 0, target, -1)
        stepless = stepless | (counts == 0)
    target = np.where(done > 0, len(states), target)
    _check_terminal(
        ends[state] & ~ends[target] & (target >= 0), held[0].parts[0], names[0]
    )

    # A row in a terminal state, or that closes its episode, need not hold a step.
    needed = ~ends[state] & ~((stops | stepless) & (target < 0))
    gaps.add(names[0], state < 0)
    gaps.add(str(names[1]), needed & (action < 0))
    if logged:
        gaps.add(names[2], needed & (target < 0))
    kept = np.zeros(len(state), bool)
    complete = gaps.rows_kept(scope, given["missing"], notes, ordered=False)
    kept[slice(None) if complete is None else complete] = True
    steps = np.flatnonzero(kept & needed & (target >= 0))
    if not len(steps):
        raise ObstatError(
            f"the {options.plural(len(table), 'row')} hold no step from one state to a "
            "next; check `episode` and `terminal`, or name the next state on the left"
        )
    number = np.cumsum(np.append(False, stops[:-1]))[steps]
    begins = np.append(True, number[1:] != number[:-1])
    breaks = ~begins & (np.diff(steps, prepend=0) > 1)
    at_gap = ~begins & (
        np.diff(np.cumsum(np.append(False, cut[:-1]))[steps], prepend=0) > 0
    )
    if (breaks & ~at_gap).any() and not weighted:
        notes.add(
            "Missing values cut the episodes in "
            f"{options.plural(int((breaks & ~at_gap).sum()), 'place')}. No step is "
            "taken across a gap."
        )
    closing = stops & (target < 0) & (state >= 0) & (counts is None or counts > 0)
    cut_short = int((closing & ~ends[state]).sum())
    if cut_short > 1 and not (weighted and logged):
        notes.add(
            f"{cut_short:,} episodes close on a row with no next state, and are taken "
            "as cut short. If the task ends there, pass `done` or `terminal`."
        )
    places = np.arange(len(table)) if order is None else order
    return TransitionLog(
        names,
        states,
        actions,
        terminal,
        state[steps],
        action[steps],
        target[steps],
        np.cumsum(begins) - 1,
        places[steps],
        np.append(np.flatnonzero(begins | breaks | at_gap), len(steps)),
        np.array([places[closing], state[closing]]),
        # A copy, since a reward column is read long after the fit.
        table.copy(),
        None if counts is None else counts[steps],
        None if counts is None else counted.repeats(counts[steps], begins),
        joins and not (weighted and logged and begins.all()),
    )


def _terms(formula: Any, table: Table, variables: Mapping[str, Any]) -> list[str]:
    """Return the code of the next state, if any, of the state and of the action."""
    example = "'next_state ~ state + action' or '~ state + action'"
    if not isinstance(formula, str) or "~" not in formula:
        raise options.refuse("formula", f"text such as {example}", formula)
    derived = formula.lstrip().startswith("~")
    binding.resolve_names(table, [formula], variables)
    text = ("_" if derived else "") + formula.lstrip()
    parsed = binding.bind(text, table, table.names, variables)
    terms = [term for term in parsed.terms if term]
    if len(parsed.responses) > 1 or [len(term) for term in terms] not in ([1], [1, 1]):
        raise ObstatError(
            f"the formula {options.show(formula)} must have a state and at most one "
            f"action on the right, as in {example}; join the parts of a state in one "
            "column, as tuples"
        )
    if len(table) == 0:
        raise ObstatError("the data has no rows; check how it was made")
    return ["" if derived else parsed.responses[0], *(term[0] for term in terms)]


def _done(given: Any, scope: Scope) -> Any:
    if given is None:
        return np.zeros(len(scope.index))
    column = grouping.column("done", given, scope, MissingRows())
    values = columns.as_numbers(column, str(column.name), scope.table.notes)
    other = (values != 0) & (values != 1)
    if other.any():
        where = columns.bad_rows(
            str(column.name), column, other, "neither True nor False"
        )
        raise ObstatError(f"{where}; `done` marks the steps that end their episode")
    return values


def _check_joins(
    target: Ints, after: Ints, scope: Scope, states: Labels, names: Any
) -> None:
    wrong = (target != after) & (target >= 0) & (after >= 0)
    if wrong.any():
        first = int(np.argmax(wrong))
        known = list(states.places)
        raise ObstatError(
            f"`{names[2]}` disagrees with the following row's `{names[0]}` in "
            f"{wrong.sum():,} of {options.plural(len(wrong), 'row')} (first: "
            f"{columns.row_name(scope.index, first)}, "
            f"{options.show(known[target[first]])} and then "
            f"{options.show(known[after[first]])}); pass `episode` to mark where "
            "episodes end, or `time` to sort the rows. If the rows are unrelated "
            "steps, pass episode=range(len(data)), or their counts as `weights`"
        )


def _check_terminal(leaves: Any, column: pd.Series, name: str) -> None:
    if leaves.any():
        where = columns.bad_rows(name, column, leaves, "a terminal state that is left")
        raise ObstatError(
            f"{where}; take it out of `terminal`, or begin a new episode after it"
        )
