"""Fits of models, beside R and statsmodels."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import obstat
from benchmarks.pages import print_head, print_row
from benchmarks.performance.race import call, normal
from benchmarks.performance.timing import duration, peak_bytes, race, seconds
from obstat import functionals

RESAMPLES = 999


R_SETUP = "d <- read.csv(commandArgs(TRUE)[1]); x <- cbind(1, as.matrix(d[1:4]))"


R_CALLS = {
    "logistic": "boot::boot(d, function(d, i) "
    f"glm.fit(x[i, ], d$won[i], family = binomial())$coefficients, {RESAMPLES})",
    "median": "summary(quantreg::rq(y ~ a + b + c + d, data = d), "
    f"se = 'boot', bsmethod = 'pxy', R = {RESAMPLES})",
}


def simulated(rows: int) -> pd.DataFrame:
    data = normal(rows, "abcde")
    data["y"] = (data.a - data.b) / 2 + data.pop("e")
    return data.assign(won=(data.y > 0).astype(float))


def in_r(name: str, data: pd.DataFrame) -> float:
    """Return the median of three times within R, after one to load the packages."""
    timed = "cat(median(replicate(3, system.time(f())[['elapsed']])))"
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder) / "fit.R", Path(folder) / "rows.csv"
        script.write_text(
            f"{R_SETUP}\nf <- function() {R_CALLS[name]}\ninvisible(f())\n{timed}\n"
        )
        data.to_csv(rows, index=False)
        return float(subprocess.check_output(["Rscript", script, rows], text=True))


def logit_loop(data: pd.DataFrame) -> float:
    x, y = sm.add_constant(data[[*"abcd"]].to_numpy()), data.won.to_numpy()
    draws = np.random.default_rng(0).integers(len(y), size=(RESAMPLES, len(y)))
    return seconds(lambda: [sm.Logit(y[i], x[i]).fit(disp=0).params for i in draws])


def one_quantreg(data: pd.DataFrame) -> float:
    x = sm.add_constant(data[[*"abcd"]])
    return seconds(lambda: sm.QuantReg(data.y, x).fit().conf_int())


def one_arima(data: pd.DataFrame) -> float:
    return seconds(lambda: sm.tsa.ARIMA(data.y, order=(1, 0, 1)).fit().conf_int())


def models() -> None:
    resampled = partial(
        call, obstat.bootstrap, n_resamples=RESAMPLES, interval="percentile", rng=0
    )
    won, y = "won ~ a + b + c + d", "y ~ a + b + c + d"
    logistic, blocks = {"family": "binomial"}, {"scheme": "stationary"}
    by_boot = "R's boot over glm.fit", partial(in_r, "logistic"), 30
    jobs = [
        ("bootstrap, logistic", 2000, resampled(won, **logistic), *by_boot),
        (
            "the same",
            *(2000, resampled(won, **logistic), "a loop of Logit", logit_loop, 30),
        ),
        (
            "bootstrap, median regression",
            *(2000, resampled(y, statistic="median")),
            *("quantreg's pxy", partial(in_r, "median"), 10),
        ),
        (
            "block bootstrap, logistic, default interval",
            *(2000, resampled(won, interval="auto", **logistic, **blocks)),
            *("", None, None),
        ),
        (
            "`ci`, median regression",
            *(100_000, call(obstat.ci, y, statistic="median")),
            *("one fit of QuantReg", one_quantreg, None),
        ),
        (
            "`ci`, ARMA(1, 1)",
            *(5000, call(obstat.ci, statistic=functionals.ARMA(1, 1))),
            *("one fit of ARIMA", one_arima, None),
        ),
    ]
    print_head(
        *("call", "rows", "time", "peak", "peer", "its time", "times faster", "goal"),
        *("10 times the rows: time", "peak"),
    )
    for name, rows, ours, peer_name, peer, goal in jobs:
        make = partial(obstat.datasets.ar1, rng=0) if "ARMA" in name else simulated
        calls = [partial(ours, make(n)) for n in (rows, 10 * rows)]
        (time,), (longer,) = race(calls[0]), race(calls[1], rounds=1)
        peak, larger = map(peak_bytes, calls)
        beside = ["", "", ""]
        if peer:
            theirs = peer(make(rows))
            missed = " (missed)" if goal and theirs / time < goal else ""
            beside = [duration(theirs), f"{theirs / time:.1f}", f"{goal or ''}{missed}"]
        own = f"{rows:,}", duration(time), f"{peak / 1e6:.1f} MB"
        growth = f"x {longer / time:.1f}", f"x {larger / peak:.1f}"
        print_row([name, *own, peer_name, *beside, *growth])
