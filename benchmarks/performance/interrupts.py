"""Measure how long Ctrl-C can go unheard, and how long the work then runs on.

The calls are long ones on simulated data. A timer signals every 20 ms. Python runs its
handler where it would run Ctrl-C's, so the longest gap is the worst wait at any moment.
Each call is then interrupted at several moments, and watched until this process and its
children use no more processor time.
"""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import psutil

import obstat
from benchmarks.pages import print_head, print_row
from benchmarks.performance.timing import Call, duration
from obstat import datasets

SECONDS = 4
# The moments of Ctrl-C, as shares of the time for which a call was watched.
MOMENTS = (0.15, 0.5)


def longest_gap(call: Call, seconds: float) -> tuple[float, float]:
    """Return the longest gap and the time run; interrupt a call that outlasts us."""
    marks = [time.perf_counter()]

    def mark(*_: object) -> None:
        marks.append(time.perf_counter())
        if marks[-1] - marks[0] > seconds:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, mark)
    signal.siginterrupt(signal.SIGALRM, True)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        call()
    except KeyboardInterrupt:
        pass
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    marks.append(time.perf_counter())
    return np.diff(marks).max(), marks[-1] - marks[0]


def processor_time() -> float:
    total, this = 0.0, psutil.Process()
    for process in (this, *this.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:2])
    return total


def time_to_rest() -> float:
    """Return how long it takes for our threads to end, and for all to fall idle."""
    start = last_busy = time.perf_counter()
    while time.perf_counter() - last_busy < 0.3:
        before = processor_time()
        time.sleep(0.1)
        alive = any(thread.name == "obstat" for thread in threading.enumerate())
        if alive or processor_time() - before > 0.035:
            last_busy = time.perf_counter()
    return last_busy - start


def calls() -> Iterator[tuple[str, Call]]:
    rng = np.random.default_rng(0)
    y = rng.normal(size=10**8)
    yield "`ci`, median, 1e8 rows", partial(obstat.ci, y, statistic="median")
    yield "`lrvar`, Tukey's window, 1e8", partial(obstat.lrvar, y, method="tukey")
    yield "`pivot`, 1e8", partial(obstat.pivot, y)
    yield "`Stream.update`, 1e8", partial(obstat.Stream().update, y)
    y = y[: 10**7].copy()
    data = pd.DataFrame(rng.normal(size=(10**7, 5)), columns=list("abcdy"))
    yield "`ci`, least squares, 1e7", partial(obstat.ci, "y ~ .", data)
    yield "`ci`, a Python function, 1e7", partial(obstat.ci, y, statistic=np.median)
    yield "`bootstrap`, mean, 1e7", partial(obstat.bootstrap, y)
    yield "`bootstrap`, blocks, 1e7", partial(obstat.bootstrap, y, scheme="stationary")
    yield (
        "`bootstrap`, CVaR, 1e7",
        partial(obstat.bootstrap, y, statistic="cvar", q=0.9),
    )
    yield "`bootstrap`, least squares, 1e7", partial(obstat.bootstrap, "y ~ .", data)
    rdd = partial(obstat.rdd, "y ~ t + b", data.assign(t=data.a >= 0), running="a")
    yield "`rdd`, local, 1e7", partial(rdd, method="local")
    yield "`rdd`, GAM, 1e7", partial(rdd, method="gam")
    study = datasets.treatment_effects(2, 10**6, p=20)
    yield "`cate`, 1e6", partial(obstat.cate, "y ~ treated + .", study)
    classes = datasets.correlated_classes(2000, p=5000)
    yield "`bag`, 2,000 by 5,000", partial(obstat.bag, "label ~ .", classes)
    yield "the same, `n_jobs=2`", partial(obstat.bag, "label ~ .", classes, n_jobs=2)
    noise = rng.normal(size=(2000, 1200)), rng.random(2000) < 0.5
    fit = obstat.BlockBaggingClassifier(blocks=2).fit
    yield "bagging of noise, 2,000 by 1,200", partial(fit, *noise)
    log = pd.DataFrame(rng.integers(20, size=(10**7, 2)), columns=["state", "action"])
    yield "`markov`, 1e7", partial(obstat.markov, "~ state + action", log)
    simulate = datasets.hard_processes()["AR(1) 0.9, n=1000"].simulate
    yield "`coverage`", partial(obstat.coverage, obstat.ci, simulate, 0, n_sims=10**6)


def interrupts() -> None:
    print_head("call", "watched for", "longest wait", "longest until all work stops")
    for name, call in calls():
        gap, whole = longest_gap(call, SECONDS)
        stops = [max(whole - SECONDS, 0) + time_to_rest()]
        for moment in np.multiply(MOMENTS, min(whole, SECONDS)):
            stops.append(longest_gap(call, moment)[1] - moment + time_to_rest())
        print_row([name, duration(whole), duration(gap), duration(max(stops))])
