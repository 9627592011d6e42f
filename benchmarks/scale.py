"""Measure obstat on billions of simulated rows, and write docs/performance.md's tables.

Name the tables to run (mapped, cluster), or none for both. The first writes 18 GB to
the temporary folder, and the second 2 GB.
"""

import tempfile
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from studies import main
from timing import duration, peak_bytes, print_head, print_row, published, seconds

import obstat

ROWS, PART = 2**31 + 10**8, 10**7


@published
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
    rng = np.random.default_rng(number)
    x, noise = rng.integers(-100, 101, (2, 2_000_000), dtype=np.int16)
    data = pd.DataFrame({"x": x, "y": 3 + 2 * x + noise})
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


@published
def cluster() -> None:
    import os

    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    print_head("call", "rows", "time", "peak of a worker", "estimates")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as workers,
        Client(workers) as client,
    ):
        client.gather(client.map(partial(write_part, Path(folder)), range(500)))
        files = sorted(Path(folder).iterdir())
        processes = list(map(psutil.Process, client.run(os.getpid).values()))
        for function, formula, count in [
            (obstat.ci, "y ~ 1", 500),
            (obstat.ci, "y ~ x", 50),
            (obstat.lrvar, "y ~ 1", 50),
        ]:
            data = dd.read_parquet(files[:count])
            fit, time, peak = with_peak(partial(function, formula, data), processes)
            found = map("{:.5f} ({:.5f})".format, fit.params, fit.bse)
            name = f'`{function.__name__}("{formula}")`'
            print_row(
                [
                    name,
                    f"{fit.nobs:,}",
                    duration(time),
                    f"{peak / 1e6:.0f} MB",
                    ", ".join(found),
                ]
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    main(mapped, cluster)
