"""Time whole public calls beside their peers, on simulated normal data."""

import math
import statistics
from functools import partial

import bottleneck
import numpy as np
import pandas as pd
import polars as pl
from statsmodels.regression.rolling import RollingOLS
from statsmodels.tools import add_constant
from timing import Call, peak_bytes, print_head, print_row, print_setting, race, seconds

import obstat


def interval(data: pd.DataFrame, formula: str = "y ~ 1", **options: object) -> object:
    return obstat.ci(formula, data, **options).conf_int()


def moving_mean_variance(y: np.ndarray) -> float:
    size = len(y) // 4
    return bottleneck.move_mean(y, size)[size - 1 :].var()


def rolling_quantile(y: pl.Series, q: float) -> object:
    return y.rolling_quantile(q, "higher", window_size=len(y) // 4)


def report(name: str, ours: Call, peer_name: str, peer: Call, size: int) -> None:
    our_time, peer_time = race(ours, peer)
    times = f"{1e3 * our_time:,.0f} ms", peer_name, f"{1e3 * peer_time:,.0f} ms"
    print_row(
        [name, *times, f"{peer_time / our_time:.1f}", f"{peak_bytes(ours) / size:.1%}"]
    )


def series() -> None:
    print_head("call", "time", "peer", "peer's time", "times faster", "extra memory")
    y = np.random.default_rng(0).normal(size=10_000_000)
    data = pd.DataFrame({"y": y})
    for method in ("OB-I", "OB-II", "OB-III"):
        ours, peer = (
            partial(interval, data, method=method),
            partial(moving_mean_variance, y),
        )
        report(f"mean, {method}, n = 1e7", ours, "bottleneck", peer, y.nbytes)
    y = y[:1_000_000]
    data, column = pd.DataFrame({"y": y}), pl.Series(y)
    for statistic, q in [("quantile", 0.5), ("quantile", 0.95), ("cvar", 0.95)]:
        ours = partial(interval, data, method="OB-I", statistic=statistic, q=q)
        peer = partial(rolling_quantile, column, q)
        report(f"{statistic} {q}, OB-I, n = 1e6", ours, "Polars", peer, y.nbytes)


def rolling_least_squares(data: pd.DataFrame) -> object:
    x = add_constant(data.to_numpy()[:, :-1])
    return RollingOLS(data["y"].to_numpy(), x, len(data) // 4).fit(params_only=True)


def least_squares() -> None:
    values = np.random.default_rng(0).normal(size=(100_000, 5))
    data = pd.DataFrame(values, columns=list("abcdy"))
    ours = partial(interval, data, "y ~ a + b + c + d", method="OB-I")
    peer = partial(rolling_least_squares, data)
    report("least squares, OB-I, 1e5 x 5", ours, "statsmodels", peer, values.nbytes)


def critical_value(method: str, beta: float, batches: float) -> float:
    return obstat.ob_t(method, beta, batches).ppf(0.975)


def critical_values() -> None:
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


if __name__ == "__main__":
    print_setting("numpy", "pandas", "bottleneck", "polars", "statsmodels")
    series()
    least_squares()
    print()
    critical_values()
