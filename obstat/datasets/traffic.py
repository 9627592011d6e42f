"""Simulated drivers around the day that a camera's ticket reaches them.

The shares and rate ratios are those of Tables 1, 4 and 5 in chapter 4 of Walter (2019).
The study's data is not public; the trend and the entry days are invented.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.types import Seed
from obstat.frames.data.risk_sets import risk_table
from obstat.native import Floats

MAX_DRIVERS = 100_000_000
DAYS = np.arange(-21, 91)
EVENTS = {"crashes": "crash_day", "offences": "offence_day"}

# Each level's drivers, and its rate ratios for crashes and for offences.
_FACTORS = {
    "sex": {"female": (1_143_792, 1, 1), "male": (1_736_971, 1.31, 1.31)},
    "age": {
        "20-25": (412_947, 1, 1),
        "26-30": (364_480, 0.73, 0.87),
        "31-60": (1_842_321, 0.57, 0.68),
        "61+": (261_015, 0.47, 0.41),
    },
    "points": {
        "0-5": (1_897_749, 1, 1),
        "6-8": (572_804, 1.37, 1.35),
        "9-11": (237_512, 1.73, 1.58),
        "12+": (172_698, 2.60, 2.26),
    },
    "ticket": {
        "red light": (263_656, 1, 1),
        "minor": (1_417_839, 0.78, 1.16),
        "moderate": (1_067_386, 0.77, 1.08),
        "major": (131_882, 0.87, 1.12),
    },
}
_NOTIFIED = np.array([0.94, 0.75])
# Probabilities a day in the first levels, which give about the study's numbers of
# events.
_BASE = np.array([7.5e-5, 7.1e-4])


@with_shared_docs
def traffic_cohort(
    n_drivers: int = 2_880_763, *, level: str = "day", rng: Seed = 0
) -> pd.DataFrame:
    """Simulate drivers from 21 days before a ticket's notification to 90 after.

    Notification multiplies the rate of crashes by 0.94 and that of new offences by
    0.75. Drivers learn of it between days -3 and 3, so fit with ``donut=3``. They enter
    on different days, and leave at their first crash or offence. Log rates follow a
    straight line on each side, with a weekly cycle.

    Parameters
    ----------
    n_drivers : int
        The size of the cohort; by default the study's.
    level : {"day", "driver"}
        The daily table, or the drivers from which `obstat.at_risk` makes it.
    %(rng)s

    Returns
    -------
    DataFrame
        Both levels have ``sex``, ``age``, ``points`` and ``ticket``. The daily table
        adds ``day``, ``notified``, ``weekday`` (the day modulo 7), ``drivers``,
        ``crashes`` and ``offences``. Drivers have ``entry``, ``exit``, ``crash_day``
        and ``offence_day``. ``attrs["truth"]`` holds each outcome's rate ratios.

    See Also
    --------
    obstat.rdd : Estimate the effect of the notification.
    obstat.at_risk : Make the daily table from the drivers.

    Notes
    -----
    The data is simulated after the study in chapter 4 of the thesis, and holds none of
    its records.

    References
    ----------
    .. [1] %(Walter2019)s

    Examples
    --------
    >>> import obstat
    >>> daily = obstat.datasets.traffic_cohort()
    >>> daily.attrs["truth"]["offences"]["notified"]
    0.75
    """
    options.choice("level", level, ("day", "driver"))
    if options.whole("n_drivers", n_drivers, 1) > MAX_DRIVERS:
        raise options.refuse("n_drivers", f"at most {MAX_DRIVERS:,}", n_drivers)
    generator = options.generator(rng)
    histories = _histories(int(n_drivers), generator)
    if level == "driver":
        rows = generator.permutation(np.repeat(histories.index, histories.pop("n")))
        out = histories.take(rows).reset_index(drop=True)
    else:
        days = {
            name: histories[name].to_numpy(float, na_value=np.nan)
            for name in ("entry", "exit", "n", *EVENTS.values())
        }
        out = risk_table(
            {name: histories[name] for name in _FACTORS},
            days["entry"],
            days["exit"],
            {name: days[column] for name, column in EVENTS.items()},
            days["n"],
            ("day", "drivers"),
        )
        out.insert(1, "notified", (out["day"] >= 0).astype(np.int64))
        out.insert(2, "weekday", pd.Categorical(out["day"] % 7))
    out.attrs["truth"] = {
        outcome: {"notified": float(_NOTIFIED[j])}
        | {
            f"{factor}[T.{name}]": row[1 + j]
            for factor, levels in _FACTORS.items()
            for name, row in list(levels.items())[1:]
        }
        for j, outcome in enumerate(EVENTS)
    }
    return out


def _probabilities(ratios: Floats) -> Floats:
    """Return each event's daily hazard: (kinds of driver, days, 2)."""
    # As in the study, rates climb until the notification, and then are nearly flat.
    weekly = 0.02 * np.sin(2 * math.pi * DAYS / 7)
    trend = weekly + np.where(DAYS < 0, 0.01, -0.001) * DAYS
    aware = np.clip((DAYS + 4) / 8, 0, 1)[:, None]
    return _BASE * ratios[:, None] * np.exp(trend)[:, None] * _NOTIFIED**aware


def _histories(drivers: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return each history that occurs, with the number ``n`` of drivers who have it."""
    tables = [np.array(list(levels.values())) for levels in _FACTORS.values()]
    codes = np.indices([len(table) for table in tables]).reshape(len(tables), -1)
    products = np.prod(
        [table[code] for table, code in zip(tables, codes, strict=True)], axis=0
    )
    # Over half enter on the first day; few tickets arrive within a week.
    entries = np.append(0.55, np.linspace(0.05, 0.003, 17))
    shares = np.outer(products[:, 0], entries)
    waiting = rng.multinomial(drivers, shares.ravel() / shares.sum()).reshape(
        shares.shape
    )

    probabilities = _probabilities(products[:, 1:])
    none = len(DAYS)
    counts = np.zeros((*shares.shape, none + 1, 2), np.int64)
    for day in range(none):
        entered = waiting * (np.arange(len(entries)) <= day)
        either = np.column_stack(
            [probabilities[:, day], 1 - probabilities[:, day].sum(axis=1)]
        )
        counts[:, :, day] = rng.multinomial(entered, either[:, None])[..., :2]
        waiting -= counts[:, :, day].sum(axis=-1)
    counts[:, :, none, 0] = waiting

    kind, entry, last, which = np.nonzero(counts)
    out: dict[str, Any] = {
        name: pd.Categorical.from_codes(code[kind], list(levels))
        for (name, levels), code in zip(_FACTORS.items(), codes, strict=True)
    }
    out |= {"entry": DAYS[entry], "exit": DAYS[-1]}
    for j, name in enumerate(EVENTS.values()):
        out[name] = np.where((which == j) & (last < none), DAYS[0] + last, np.nan)
    return pd.DataFrame(out | {"n": counts[kind, entry, last, which]})
