"""Time the bootstrap and the pivots beside their peers, on simulated data."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tsbootstrap
from arch.bootstrap import IIDBootstrap
from scipy import stats
from studies import main
from timing import Call, peak_bytes, print_head, print_row, print_setting, race, seconds

import obstat

B = 9999


def interval(*arguments: object, **options: object) -> object:
    settings = {"interval": "percentile", "rng": 0} | options
    return obstat.bootstrap(*arguments, **settings).conf_int()


def compiled(y: np.ndarray, method: object) -> object:
    return tsbootstrap.conf_int(
        y, "mean", method=method, n_bootstraps=B, random_state=0, backend="compiled"
    )


def scipy(y: np.ndarray, statistic: Call, **options: object) -> object:
    return stats.bootstrap((y,), statistic, method="percentile", batch=200, **options)


def arch_least_squares(data: pd.DataFrame) -> object:
    x = np.column_stack([np.ones(len(data)), data.to_numpy()[:, :-1]])
    source = IIDBootstrap(x, data["y"].to_numpy(), seed=0)
    return source.conf_int(lambda x, y: np.linalg.lstsq(x, y)[0], 999, "percentile")


def spread(y: np.ndarray) -> float:
    return np.abs(y).mean()


def against_peers() -> None:
    values = np.random.default_rng(0).normal(size=(10_000, 5))
    y, data = values[:, 0].copy(), pd.DataFrame(values, columns=list("abcdy"))
    iid = partial(compiled, y, tsbootstrap.IID())
    blocks = partial(compiled, y, tsbootstrap.StationaryBlock(avg_block_length=50))
    print_head("call", "time", "peer", "peer's time", "times faster")
    for name, ours, peer_name, peer in [
        ("mean, iid", partial(interval, y), "tsbootstrap", iid),
        ("mean, iid, one thread", partial(interval, y, n_jobs=1), "tsbootstrap", iid),
        (
            "mean, stationary, block 50",
            partial(interval, y, scheme="stationary", block_size=50),
            "tsbootstrap",
            blocks,
        ),
        (
            "median, iid",
            partial(interval, y, statistic="median"),
            "SciPy",
            partial(scipy, y, np.median),
        ),
        (
            "least squares, 5 columns, 999 resamples",
            partial(interval, "y ~ .", data, n_resamples=999),
            "arch",
            partial(arch_least_squares, data),
        ),
        (
            "a Python function",
            partial(interval, y, statistic=spread),
            "SciPy",
            partial(scipy, y, spread),
        ),
    ]:
        our_time, peer_time = race(ours, peer, rounds=7)
        times = f"{1e3 * our_time:,.0f} ms", peer_name, f"{1e3 * peer_time:,.0f} ms"
        print_row([name, *times, f"{peer_time / our_time:,.1f}"])


def large_samples() -> None:
    print_head("call", "rows", "time", "ns a row", "extra memory")
    for name, sizes, options in [
        ("mean, BCa, 9,999 resamples", (10**5, 10**6), {}),
        ("mean, BCa, 999 resamples", (200_000, 2_000_000), {"n_resamples": 999}),
        ("median, BCa, 9,999 resamples", (200_000, 2_000_000), {"statistic": "median"}),
    ]:
        for n in sizes:
            y = np.random.default_rng(0).exponential(size=n)
            call = partial(interval, y, interval="bca", **options)
            time, memory = seconds(call), peak_bytes(call) / y.nbytes
            cells = (
                f"{time:.2f} s",
                f"{1e9 * time / n:,.0f}",
                f"{memory:.1f} x the data",
            )
            print_row([name, f"{n:,}", *cells])


def mapped_mean(path: Path, rows: int, m: int) -> object:
    column = np.memmap(path, np.float64, "r", shape=rows)
    return obstat.pivot(column, target="sample", scale="resample", m=m).conf_int()


def memory_map() -> None:
    """Write 8 GB to the temporary folder, and draw from it while it is cached."""
    print_head("rows", "m", "time", "extra memory", "time of numpy.mean")
    with tempfile.TemporaryDirectory() as folder:
        path, part = Path(folder) / "y", np.random.default_rng(0).normal(size=10**7)
        with path.open("wb") as file:
            for _ in range(100):
                part.tofile(file)
        for rows, m in [(10**8, 10**5), (10**9, 10**5), (10**9, 10**4)]:
            call = partial(mapped_mean, path, rows, m)
            whole = np.memmap(path, np.float64, "r", shape=rows).mean
            ours, full = race(call, whole, rounds=3)
            cells = f"{1e3 * ours:,.0f} ms", f"{peak_bytes(call) / 1e6:.1f} MB"
            print_row([f"{rows:,}", f"{m:,}", *cells, f"{1e3 * full:,.0f} ms"])


if __name__ == "__main__":
    print_setting("numpy", "scipy", "arch", "tsbootstrap", "numba")
    main(against_peers, large_samples, memory_map)
