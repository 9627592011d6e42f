"""Simulation studies, and running the tables that the command line names."""

import sys
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from joblib import Parallel, delayed
from timing import print_row

import obstat

RUNS = 4000
Run = Callable[[np.random.Generator], Sequence[float]]


def outcomes(run: Run, runs: int) -> np.ndarray:
    """Return a row of what ``run`` returns for each run, which has its own seed."""

    def some(seeds: np.ndarray) -> list:
        warnings.simplefilter("ignore", obstat.ObstatWarning)
        return [run(np.random.default_rng(seed)) for seed in seeds]

    parts = Parallel(-1)(
        map(delayed(some), np.array_split(np.arange(runs), min(runs, 20)))
    )
    return np.concatenate(parts, dtype=float)


def means(run: Run, runs: int = RUNS) -> np.ndarray:
    return outcomes(run, runs).mean(axis=0)


def rates(names: Sequence[str], run: Run, runs: int = RUNS) -> None:
    print_row([*names, *(f"{rate:.3f}" for rate in means(run, runs))])


def main(*tables: Callable[[], None]) -> None:
    for table in tables:
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
            print()
