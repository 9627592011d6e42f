"""Large jobs of rdd, bag, markov and Stream."""

import multiprocessing
import resource
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import obstat
from benchmarks.pages import print_head, print_row
from benchmarks.performance.timing import duration, peak_bytes, race, seconds
from benchmarks.samples import COVARIATES, DESIGN
from obstat.bagging.ensemble import Training
from obstat.datasets import correlated_classes
from obstat.datasets.studies.study import ar1

FORMULA = "next_state ~ state + action"
BAM = f"""
suppressMessages(library(mgcv))
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
d <- transform(d[abs(d$day) > 3, ], weekday = factor(weekday), side = factor(notified))
fit <- function() bam(
  offences ~ notified + {COVARIATES} + region + s(day, by = side, pc = 0) +
    offset(log(drivers)), poisson, d, discrete = TRUE)
invisible(fit())
times <- replicate(5, system.time(fit())[["elapsed"]])
cat(median(times), coef(fit())[["notified"]])
"""


def interval(*arguments: object, **options: object) -> object:
    return obstat.rdd(*arguments, **options).conf_int()


def gam() -> None:
    rng = np.random.default_rng(0)
    drivers = obstat.datasets.traffic_cohort(3_000_000, level="driver")
    drivers["region"] = pd.Categorical(rng.choice(list("ABCDEFGHIJKLMN"), len(drivers)))
    table = partial(
        obstat.at_risk,
        drivers,
        entry="entry",
        exit="exit",
        event={"crashes": "crash_day", "offences": "offence_day"},
        by=["sex", "age", "points", "ticket", "region"],
        exposure_name="drivers",
    )
    daily = table().eval("notified = 1 * (day >= 0)")
    daily["weekday"] = pd.Categorical(daily["day"] % 7)
    formula = f"offences ~ notified + {COVARIATES} + region"
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder) / "bam.R", Path(folder) / "daily.csv"
        script.write_text(BAM)
        daily.to_csv(rows, index=False)
        said = subprocess.check_output(["Rscript", script, rows], text=True)
    peer, effect = map(float, said.split())
    (ours,) = race(partial(interval, formula, daily, method="gam", **DESIGN), rounds=5)
    own = obstat.rdd(formula, daily, method="gam", **DESIGN).params["notified"]
    print_head("job", "time", "effect")
    print_row([f"a Poisson GAM of {len(daily):,} rows", duration(ours), f"{own:.4f}"])
    print_row(
        ["the same by mgcv's `bam(discrete=TRUE)`", duration(peer), f"{effect:.4f}"]
    )
    print_row(["`at_risk` for 3 million people", duration(*race(table, rounds=3)), ""])


def bagging() -> None:
    print_head("rows", "columns", "blocks", "fit", "resampling", "share")
    for n, p, blocks in [
        (100, 500, 10),
        (100, 500, 500),
        (500, 500, 500),
        (100, 20_000, 100),
        (100, 20_000, 20_000),
    ]:
        data = correlated_classes(n, p=p)
        x, y = data.drop(columns="label").to_numpy(), data.label.to_numpy()
        model = obstat.BlockBaggingClassifier(blocks=blocks, random_state=0)
        training = Training(model._plan(p, [0, 1]), x, y, np.arange(p))

        def draw(training: Training = training, blocks: int = blocks) -> None:
            for first in range(0, 60, 15):  # as the tasks of a fit do
                spare = None
                for number in range(first, first + 15):
                    spare = training.resample(blocks, number, spare)[0]

        whole, part = race(partial(model.fit, x, y), draw, rounds=3)
        print_row(
            [
                f"{n:,}",
                f"{p:,}",
                f"{blocks:,}",
                f"{whole:.2f} s",
                f"{1e3 * part:.0f} ms",
                f"{part / whole:.1%}",
            ]
        )


def numpy_by_table(log: pd.DataFrame, count: int = 999) -> np.ndarray:
    """Do the same by drawing a logged step out of each replicate's state."""
    keys = np.sort((log.state * 2 + log.action.cat.codes) * 6 + log.next_state)
    edges, edge_of = np.unique(keys, return_inverse=True)
    sizes = np.bincount(keys // 12)
    first, size = (np.cumsum(sizes) - sizes)[edges % 6], sizes[edges % 6].astype(float)
    rng, edge = (
        np.random.default_rng(0),
        np.full(count, np.argmax(edges % 6 == log.state[0])),
    )
    counts, rows = np.zeros(count * len(edges), int), np.arange(count) * len(edges)
    for _ in range(len(log)):
        edge = edge_of.take(
            first.take(edge) + (rng.random(count) * size.take(edge)).astype(int)
        )
        np.add.at(counts, rows + edge, 1)
    counts = counts.reshape(count, -1)
    probabilities = counts / (counts @ (edges[:, None] // 6 == edges // 6))
    return np.quantile(probabilities, [0.025, 0.975], axis=0).T


def large(reach: int, near: bool) -> list[str]:
    """Fit 1,000 states and 4 actions, where each pair leads to ``reach`` states."""
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    rng, n = np.random.default_rng(0), 1_000_000
    if near:
        successors = (
            np.arange(1000)[:, None, None] + rng.integers(-9, 10, (1000, 4, reach))
        ) % 1000
    else:
        successors = rng.integers(1000, size=(1000, 4, reach), dtype=np.int16)
    state, action, pick = (
        np.zeros(n + 1, int),
        rng.integers(4, size=n),
        rng.integers(reach, size=n),
    )
    for i in range(n):
        state[i + 1] = successors[state[i], action[i], pick[i]]
    log = pd.DataFrame({"state": state[:-1], "action": action, "next_state": state[1:]})
    log["reward"] = rng.normal(rng.random((1000, 4))[log.state, action])
    clock = [time.perf_counter()]

    def lap(_: object) -> None:
        clock.append(time.perf_counter())

    lap(fit := obstat.markov(FORMULA, log, rng=0))
    lap(fit.conf_int())
    for policy in ("uniform", "optimal"):
        lap(fit.value(policy, reward="reward", discount=0.95).conf_int())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    name = f"{reach:,} {'nearby' if near else 'anywhere'}"
    return [
        name,
        f"{len(fit.params):,}",
        *(f"{t:.1f} s" for t in np.diff(clock)),
        f"{peak:.0f} MB",
    ]


def chains() -> None:
    print_head(
        "next states",
        "transitions",
        "fit",
        "their intervals",
        "a policy's values",
        "optimal values",
        "peak of the process",
    )
    for case in [(5, True), (5, False), (4000, False)]:
        # A new process for each, whose peak is then its own.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print_row(pool.apply(large, case))


def streamed(chunk: np.ndarray, count: int) -> object:
    stream = obstat.Stream()
    for _ in range(count):
        stream.update(chunk)
    return stream.lrvar().bse


def stream() -> None:
    chunk = ar1(np.random.default_rng(0), 1_000_000, 0.9)
    call = partial(streamed, chunk, 1000)
    size = (peak_bytes(call) + chunk.nbytes) / 1e6
    print_head("job", "time", "peak, with the chunk")
    print_row(
        [
            "a billion values in chunks of a million",
            duration(seconds(call)),
            f"{size:.0f} MB",
        ]
    )
