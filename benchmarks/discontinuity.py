"""Time obstat.rdd beside mgcv, and measure its coverage, on simulated data.

Name the tables to run (speed, cohort, ludwig_miller), or none for all. The
GAM's peer needs Rscript with mgcv.
"""

import math
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import main, rates
from timing import peak_bytes, print_head, print_setting, race

import obstat

COVARIATES = "sex + age + points + ticket + weekday"
DESIGN = {"running": "day", "cutoff": 0, "exposure": "drivers", "donut": 3}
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


def ludwig_miller_sample(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The standard design with a sharp bend above the cutoff; the jump is -3.45."""
    x = 2 * rng.beta(2, 4, n) - 1
    below = np.polyval([0.03, 0.23, 1.45, 3.28, 2.30, 3.71], x)
    above = np.polyval([9.83, -45.02, 74.30, -54.81, 18.49, 0.26], x)
    y = np.where(x < 0, below, above) + rng.normal(0, 0.1295, n)
    return pd.DataFrame({"x": x, "t": x >= 0, "y": y})


def interval(*arguments: object, **options: object) -> object:
    return obstat.rdd(*arguments, **options).conf_int()


def speed() -> None:
    print_setting("numpy", "pandas", "scipy")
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
    print(f"Poisson GAM, {len(daily):,} different rows: {ours:.2f} s; bam {peer:.2f} s")
    own = obstat.rdd(formula, daily, method="gam", **DESIGN).params["notified"]
    print(f"The effect is {own:.5f}, and bam's {effect:.5f}.")
    (time,) = race(table, rounds=3)
    print(
        f"at_risk on 3 million people: {time:.2f} s, {peak_bytes(table) / 1e6:.0f} MB"
    )


def covers(truth: float, fit: object) -> bool:
    row = fit.effect.iloc[0]
    return row.conf_low <= truth <= row.conf_high


def one_cohort(rng: np.random.Generator) -> list:
    daily = obstat.datasets.traffic_cohort(rng=rng)
    offences = obstat.rdd(f"offences ~ notified + {COVARIATES}", daily, **DESIGN)
    crashes = obstat.rdd("crashes ~ notified + age", daily, **DESIGN)
    ratios = [math.exp(fit.params["notified"]) for fit in (offences, crashes)]
    return [
        ratios[0],
        covers(math.log(0.75), offences),
        ratios[1],
        covers(math.log(0.94), crashes),
    ]


def cohort() -> None:
    print_head(
        "", "offences: mean ratio", "coverage", "crashes: mean ratio", "coverage"
    )
    rates(["traffic cohort"], one_cohort, 1000)


def one_bend(n: int, rng: np.random.Generator) -> list:
    fit = partial(
        obstat.rdd, "y ~ t", ludwig_miller_sample(rng, n), running="x", cutoff=0
    )
    choices = ({}, {"bandwidth": "coverage"}, {"method": "gam"}, {"interval": "honest"})
    return [covers(-3.45, fit(**options)) for options in choices]


def ludwig_miller() -> None:
    print_head(
        "n", "local, MSE-optimal", "local, coverage-optimal", "gam, separate", "honest"
    )
    for n in (500, 5000):
        rates([str(n)], partial(one_bend, n), 1000)


if __name__ == "__main__":
    main(speed, cohort, ludwig_miller)
