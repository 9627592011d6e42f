"""Policies, rewards and start distributions, as arrays over a log's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.chains.reading.transitions import TransitionLog
from obstat.errors import Notes, ObstatError
from obstat.execution.variables import caller_namespace
from obstat.frames.arguments import options
from obstat.frames.data import columns, grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.formula.evaluation import Scope
from obstat.native import Floats, Ints

BEHAVIOUR = "behaviour"
OPTIMAL = "optimal"
OBSERVED = "observed"
# Probabilities that were rounded, or held as float32, miss 1 by about this much.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Reward:
    """Known rewards by state and action, and perhaps a reward for each step."""

    by_pair: Floats
    by_step: Floats | None = None


def policy(option: str, given: Any, log: TransitionLog) -> Floats | str:
    """Return the probability of each action in each state, or the name of a policy."""
    shape = len(log.terminal), len(log.actions)
    if isinstance(given, str) and given in (BEHAVIOUR, "behavior"):
        return BEHAVIOUR
    if log.names[1] is None:
        raise ObstatError(
            f"`{option}`={options.show(given)} needs actions, and the formula has "
            "none; leave it out, or fit 'next_state ~ state + action'"
        )
    if isinstance(given, str) and given == OPTIMAL:
        return OPTIMAL
    if given in log.actions:
        return np.eye(shape[1])[np.full(shape[0], log.actions.places[given])]
    if isinstance(given, str):
        options.choice(option, given, (BEHAVIOUR, OPTIMAL, "uniform"), "an action")
        return np.full(shape, 1 / shape[1])
    if isinstance(given, pd.DataFrame) and list(given.columns) == [log.names[1]]:
        given = given.iloc[:, 0]
    elif isinstance(given, pd.DataFrame) and {"action", "agreement"} <= {
        *given.columns
    }:
        given = given["action"]
    elif isinstance(given, pd.DataFrame) and {*given.columns} == {*log.names[:2]}:
        given = given.set_index(log.names[0]).iloc[:, 0]
    elif (
        _is_array(given)
        and len(given) == len(log.states)
        and all(a in log.actions or np.isscalar(a) for a in given)
    ):
        given = dict(zip(log.states.places, given, strict=True))
    table = _table(option, _entries(option, given, log, choices=True), log)
    negative = table.min(axis=1) < 0
    totals = table.sum(axis=1)
    wrong = ~log.terminal & (negative | (np.abs(totals - 1) > _SLACK))
    if wrong.any():
        first = int(np.argmax(wrong))
        fault = f"sum to {totals[first]:.8g}" if table[first].any() else "are missing"
        raise ObstatError(
            f"the probabilities of `{option}` must be at least 0 and sum to 1 in each "
            f"state, and do not in {options.plural(int(wrong.sum()), 'state')} (first: "
            f"{options.show(list(log.states.places)[first])}, where they "
            f"{'go below 0' if negative[first] else fault}); give each state an action "
            "or probabilities, divided by their sum"
        )
    return table / np.where(log.terminal, 1, totals)[:, None]


def reward(given: Any, log: TransitionLog, notes: Notes) -> Reward:
    """Return the reward, from a column of the log or from a table."""
    zeros = np.zeros((len(log.terminal), len(log.actions)))
    rows = len(log.table)
    by_row = _is_array(given) or isinstance(given, pd.Series)
    if isinstance(given, str) or (by_row and len(given) == rows != len(log.states)):
        return Reward(zeros, _logged(given, log, notes))
    if options.is_number(given):
        return Reward(zeros + options.finite("reward", given))
    places, values = _entries("reward", given, log, choices=False)
    if len(places) < 3:
        table = _table("reward", (places, values), log)
        if table[log.terminal].any() and len(places) == 1:
            notes.add(
                "A terminal state's reward is paid on the step that arrives there."
            )
            return Reward(table, (table[:, 0] * log.terminal)[log.target])
        if table[log.terminal].any():
            notes.warn(
                "No action is taken in a terminal state, so its rewards by action are "
                "never earned. To reward reaching one, give `reward` by state."
            )
        return Reward(table)
    shape = (*zeros.shape, len(zeros))
    steps = np.ravel_multi_index((log.state, log.action, log.target), shape)
    known = pd.Series(values, np.ravel_multi_index(places, shape))
    return Reward(zeros, known.reindex(steps, fill_value=0.0).to_numpy())


def start(given: Any, log: TransitionLog) -> Floats | str | None:
    """Return the probability of starting in each state, or "observed"."""
    if isinstance(given, str) and given == OBSERVED and not log.ordered:
        raise ObstatError(
            "counted steps do not show where episodes begin, so `start` cannot be "
            "'observed'; pass a state, or the probability of each"
        )
    if given is None or (isinstance(given, str) and given == OBSERVED):
        return given
    out = np.zeros(len(log.terminal))
    if isinstance(given, Mapping | pd.Series):
        keys = given.keys()
        values = _finite("start", [given[key] for key in keys], 1)
        out[log.states.find("start", keys)] = values
    elif given not in log.states and _is_array(given):
        out[: len(log.states)] = _shaped("start", given, [(len(log.states),)])
    else:
        out[log.states.find("start", [given])] = 1
    if out.min() < 0 or abs(out.sum() - 1) > _SLACK:
        remedy = f"they sum to {out.sum():.8g} and the least is {out.min():.8g}"
        raise options.refuse("start", "probabilities that sum to 1", given, remedy)
    return out / out.sum()


def _logged(given: Any, log: TransitionLog, notes: Notes) -> Floats:
    scope = Scope(log.table.noting(notes), None, caller_namespace())
    column = grouping.column("reward", given, scope, MissingRows())
    name = str(column.name)
    values = columns.as_numbers(column, name, notes)
    used = values[log.rows]
    if not np.isfinite(used).all():
        where = columns.bad_rows(
            name, column.iloc[log.rows], ~np.isfinite(used), "no finite number"
        )
        raise ObstatError(f"{where}; fill it in, as with reward='{name}.fillna(0)'")
    if _differs(np.abs(np.nan_to_num(values)), log):
        notes.warn(
            f"`{name}` is left out on the last rows of episodes, which have no next "
            "state, yet it is unlike the rest there. If those steps end the task, "
            "mark them with `done`; a reward belongs on the row of the step that "
            "earns it."
        )
    return used


def _differs(sizes: Floats, log: TransitionLog) -> bool:
    """Tell whether rewards on the unfinished rows are unlike others in their states."""
    rows, states = log.unfinished
    if len(rows) < 2 or not sizes.any():
        return bool(sizes[rows][log.terminal[states]].any())
    sizes = sizes / sizes.max()
    count = len(log.terminal)
    totals = np.bincount(log.state, sizes[log.rows], count)
    usual = totals / np.maximum(np.bincount(log.state, minlength=count), 1)
    excess = sizes[rows] - usual[states]
    scatter = max(excess.std(), (sizes[log.rows] - usual[log.state]).std())
    return bool(abs(excess.mean()) > 4 * scatter / len(rows) ** 0.5 + 1e-9)


Entries = tuple[Sequence[Ints], Floats]


def _table(option: str, entries: Entries, log: TransitionLog) -> Floats:
    places, values = entries
    if len(places) > 2:
        raise ObstatError(f"`{option}` cannot depend on the next state; drop that key")
    out = np.zeros((len(log.terminal), len(log.actions)))
    out[tuple(places)] = values if len(places) == 2 else values[:, None]
    return out


def _entries(option: str, given: Any, log: TransitionLog, choices: bool) -> Entries:
    """Return the places of some states, actions and next states, and their numbers."""
    axes = [log.states, log.actions, log.states]
    if _is_array(given):
        sizes = [len(axis) for axis in axes]
        shapes = [sizes[:2]] if choices else [sizes[:1], sizes[:2], sizes]
        uncontrolled = [sizes[::2]] if log.names[1] is None else []
        array = _shaped(
            option, given, [tuple(shape) for shape in shapes + uncontrolled]
        )
        array = (
            array[:, None] if array.shape[1:] == (sizes[0],) and uncontrolled else array
        )
        return np.nonzero(array), array[np.nonzero(array)]
    if isinstance(given, pd.DataFrame):
        keys, values = _of_frame(option, given, log)
    elif isinstance(given, Mapping | pd.Series):
        keys, values = _of_mapping(option, given, log, choices)
    else:
        raise options.refuse(option, "a frame, a dict or an array", given)
    if not keys or len({len(key) for key in keys}) > 1 or len(keys[0]) > 3:
        wanted = "keyed by state, by (state, action) or by (state, action, next state)"
        raise options.refuse(option, f"{wanted}, one way throughout", given)
    if log.names[1] is None and len(keys[0]) == 2:
        keys = [(state, "", target) for state, target in keys]
    places = [
        axis.find(option, part)
        for axis, part in zip(axes, zip(*keys, strict=True), strict=False)
    ]
    repeated = pd.MultiIndex.from_arrays(places).duplicated()
    if repeated.any():
        key = keys[int(np.argmax(repeated))]
        raise ObstatError(f"`{option}` gives {options.listing(key)} twice; keep one")
    return places, _finite(option, values, 1)


def _of_frame(
    option: str, frame: pd.DataFrame, log: TransitionLog
) -> tuple[list[tuple], Any]:
    """Read a long frame, with keys named as in the log, or one of states by actions."""
    named = [name for name in log.names if name in frame.columns]
    rest = frame.drop(columns=named)
    if len(named) > 1 or (
        named and rest.shape[1] == 1 and rest.columns[0] not in log.actions
    ):
        wanted = [name for name in log.names if name is not None][: len(named)]
        if named != wanted or rest.shape[1] != 1:
            raise ObstatError(
                f"`{option}` has the columns {options.listing(list(frame.columns))}; "
                f"give it {options.listing(wanted)} and one column of numbers"
            )
        return list(frame[named].itertuples(index=False, name=None)), rest.iloc[:, 0]
    rows = frame[named[0]] if named else frame.index
    keys = [(state, action) for state in rows for action in rest.columns]
    return keys, rest.to_numpy().ravel()


def _of_mapping(
    option: str, given: Any, log: TransitionLog, choices: bool
) -> tuple[list[tuple], Any]:
    keys = []
    values = []
    for key, value in given.items():
        is_joint = isinstance(key, tuple) and key not in log.states
        head = key if is_joint else (key,)
        if isinstance(value, Mapping | pd.Series):
            inner = [((action,), number) for action, number in value.items()]
        elif _is_array(value) and value not in log.actions:
            numbers = _shaped(option, value, [(len(log.actions),)])
            inner = [
                ((a,), n) for a, n in zip(log.actions.places, numbers, strict=True)
            ]
        else:
            inner = [((value,), 1)] if choices and not is_joint else [((), value)]
        keys += [head + tail for tail, _ in inner]
        values += [number for _, number in inner]
    return keys, values


def _is_array(given: Any) -> bool:
    return isinstance(given, list | tuple) or (
        isinstance(given, np.ndarray) and given.ndim > 0
    )


def _shaped(option: str, given: Any, shapes: list[tuple[int, ...]]) -> Floats:
    array = _finite(option, given, None)
    if array.shape not in shapes:
        raise ObstatError(
            f"`{option}` has shape {array.shape} and needs "
            f"{' or '.join(map(str, shapes))}, in the order of the result's `states` "
            "and `actions`; if some were never seen, list them in `states=` or "
            "`actions=`"
        )
    return array


def _finite(option: str, given: Any, dimensions: int | None) -> Floats:
    array = options.floats(option, given)
    if not np.isfinite(array).all() or dimensions not in (None, array.ndim):
        raise options.refuse(
            option, "finite numbers throughout", given, "write 0 for none"
        )
    return array
