"""Billions of simulated rows; this writes 18 GB to the temporary folder."""

import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import obstat
from benchmarks.pages import print_head, print_row
from benchmarks.performance.timing import duration, peak_bytes, seconds

ROWS, PART = 2**31 + 10**8, 10**7


def mapped() -> None:
    """Only the rows past 2^31 have mean 1, so a wrapped index would show."""
    print_head("call", "time", "peak", "estimate less the exact mean")
    with tempfile.TemporaryDirectory() as folder:
        path, part = Path(folder) / "y", np.random.default_rng(0).normal(size=2**23)
        part -= part.mean()
        with path.open("wb") as file:
            for _ in range(2**8):
                part.tofile(file)
            for _ in range((ROWS - 2**31) // PART):
                np.ones(PART).tofile(file)
        y, found = np.memmap(path, np.float64, "r", shape=ROWS), []
        for name, fit in {
            "`numpy.mean`": y.mean,
            "`ci`, OB-I": lambda: obstat.ci(y, method="OB-I").params.item(),
            "`ci`, OB-III": lambda: obstat.ci(y, method="OB-III").params.item(),
            "`ci`": lambda: obstat.ci(y).params.item(),
            "`lrvar`": lambda: obstat.lrvar(y).params.item(),
            "`pivot` from 100,000 draws": lambda: obstat.pivot(
                y, target="sample", scale="resample", m=10**5, rng=0
            ).params.item(),
        }.items():
            peak = peak_bytes(fit)
            time = seconds(lambda fit=fit: found.append(fit()))
            error = found[-1] - (ROWS - 2**31) / ROWS
            print_row([name, duration(time), f"{peak / 1e6:.1f} MB", f"{error:.0e}"])


def write_part(folder: Path, number: int) -> None:
    rng, n = np.random.default_rng(number), 2_000_000
    x, user = rng.normal(size=n), rng.integers(10**6, size=n)
    data = pd.DataFrame({"x": x, "y": 3 + 2 * x + rng.normal(size=n), "user": user})
    data = data.assign(w=rng.exponential(size=n), arm=user % 4, run=number // 5)
    data.to_parquet(folder / f"{number:03}.parquet")


def with_peak(call: object, processes: list[psutil.Process]) -> tuple:
    """Return a call's result, its time, and the most that any one process held."""
    done, sizes = threading.Event(), []

    def watch() -> None:
        while not done.wait(0.02):
            sizes.extend(process.memory_info().rss for process in processes)

    threading.Thread(target=watch, daemon=True).start()
    start, result = time.perf_counter(), call()
    done.set()
    return result, time.perf_counter() - start, max(sizes)


CALLS = [
    ("ci", "y ~ 1", {}),
    ("ci", "y ~ x", {}),
    ("ci", "y ~ 1", {"by": "arm"}),
    ("ci", "y ~ 1", {"series": "run"}),
    ("ci", "y ~ 1", {"weights": "w"}),
    ("ci", "y ~ 1", {"statistic": "quantile", "q": 0.99}),
    ("lrvar", "y ~ 1", {}),
    ("bootstrap", "y ~ 1", {}),
    ("bootstrap", "y + w ~ 1", {"statistic": "ratio"}),
    ("bootstrap", "y ~ x", {}),
    ("bootstrap", "y ~ x", {"cluster": "user"}),
    ("bootstrap", "y ~ 1", {"by": "arm", "cluster": "user"}),
]


def dask() -> None:
    import os

    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    print_head("call", "time", "over a sum", "peak of a worker", "last estimate")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as workers,
        Client(workers) as client,
    ):
        client.gather(client.map(partial(write_part, Path(folder)), range(50)))
        data = dd.read_parquet(folder)
        processes = list(map(psutil.Process, client.run(os.getpid).values()))
        obstat.bootstrap("y ~ x", data.partitions[:2])  # the workers' imports
        for name, formula, options in CALLS:
            used = [c for c in data if c in {*formula.split(), *options.values()}]
            plain = np.median([seconds(data[used].sum().compute) for _ in range(3)])
            call = partial(getattr(obstat, name), formula, data, **options)
            fit, time, peak = with_peak(call, processes)
            given = "".join(f", {key}={value!r}" for key, value in options.items())
            print_row(
                [
                    f"`{name}({formula!r}{given})`".replace("'", '"'),
                    duration(time),
                    f"{time / plain:.1f}" + " (missed)" * bool(time > 3 * plain),
                    f"{peak / 1e6:.0f} MB",
                    f"{fit.params.iloc[-1]:.5f} ({fit.bse.iloc[-1]:.5f})",
                ]
            )
