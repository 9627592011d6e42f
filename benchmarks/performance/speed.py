"""Whole public calls beside their peers, and the cost of awkward series."""

import math
import statistics
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd

import obstat
from benchmarks.pages import print_head, print_row
from benchmarks.performance.timing import duration, peak_bytes, race, seconds

FIRST_CALL = "import obstat; obstat.ci('y ~ 1', {'y': [3, 1, 4, 1, 5] * 9}).conf_int()"


RACE_SECONDS = 4


def verdict(ratio: float, goal: float | None) -> list[str]:
    shown = f"{ratio:.2f}" if ratio < 2 else f"{ratio:.1f}"
    if goal is None:
        return [shown, ""]
    return [shown, f"{goal:.2g}" + (" (missed)" if ratio < goal else "")]


def peers() -> None:
    from benchmarks.performance.races import RACES

    print_head(
        *("call", "rows", "time", "peak", "peer", "its time", "times faster", "goal"),
        *("10 times the rows: time", "peak"),
    )
    grown = set()
    for entry in RACES:
        data = entry.make(entry.rows)
        calls = partial(entry.ours, data), partial(entry.peer, data)
        times = race(*calls, rounds=1)
        if (rounds := min(int(RACE_SECONDS / sum(times)), 41)) > 1:
            times = race(*calls, rounds=rounds)
        (ours, peer), peak = times, peak_bytes(calls[0])
        growth = ["", ""]
        if entry[:2] not in grown:
            grown.add(entry[:2])
            larger = partial(entry.ours, entry.make(10 * entry.rows))
            small, large = race(calls[0], larger) if ours < 0.1 else (ours, None)
            growth = [
                f"x {(large or seconds(larger)) / small:.1f}",
                # Tracing memory slows Python's own loops several times.
                f"x {peak_bytes(larger) / peak:.1f}" if ours < 1 else "",
            ]
        own = f"{entry.rows:,}", duration(ours), f"{peak / 1e6:,.1f} MB"
        ratio = verdict(peer / ours, entry.goal)
        print_row([entry.name, *own, entry.peer_name, duration(peer), *ratio, *growth])
    ours, peer = race(
        *(
            partial(subprocess.run, [sys.executable, "-c", code], check=True)
            for code in (FIRST_CALL, "import statsmodels.formula.api")
        )
    )
    cells = duration(ours), "", "importing statsmodels", duration(peer)
    print_row(
        ["import and a first call", "45", *cells, *verdict(peer / ours, 1), "", ""]
    )


def shapes() -> None:
    makers = {
        "random": lambda n: np.random.default_rng(0).normal(size=n),
        "sorted": lambda n: np.arange(float(n)),
        "constant": np.ones,
        "three values": lambda n: np.random.default_rng(0).integers(3, size=n) / 1,
        "a random walk": lambda n: np.random.default_rng(0).normal(size=n).cumsum(),
    }
    print_head("series", "median: 1e6 rows", "1e7", "CVaR 0.95: 1e6 rows", "1e7")
    for name, make in makers.items():
        frames = [pd.DataFrame({"y": make(n)}) for n in (10**6, 10**7)]
        calls = [
            partial(obstat.ci, data, method="OB-I", statistic=statistic, q=q)
            for statistic, q in [("quantile", 0.5), ("cvar", 0.95)]
            for data in frames
        ]
        print_row([name, *map(duration, race(*calls, rounds=3))])


def critical_value(method: str, beta: float, batches: float) -> float:
    return obstat.ob_t(method, beta, batches).ppf(0.975)


def distributions() -> None:
    print_head("batches", "beta", "new: median", "new: slowest", "repeated: median")
    critical_value("OB-I", 0.5, 2)  # imports
    for batches, beta in [
        (101, 0.25),
        (400, 0.25),
        (math.inf, 0.25),
        (math.inf, 0.001),
    ]:
        calls = [
            partial(critical_value, method, beta * (1 + step / 1000), batches)
            for method in ("OB-I", "OB-II", "OB-III")
            for step in range(10)
        ]
        new, repeated = ([1e3 * seconds(call) for call in calls] for _ in range(2))
        figures = statistics.median(new), max(new), statistics.median(repeated)
        print_row([str(batches), str(beta), *(f"{ms:.2g} ms" for ms in figures)])
