"""The default interval on stationary series."""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

import obstat
from benchmarks.calibration import peers
from benchmarks.calibration.runs import FEWER, RUNS, beside_peers, means
from benchmarks.pages import print_head, print_row
from obstat import datasets
from obstat.datasets import coverage_studies
from obstat.datasets.hard import Process
from obstat.datasets.studies.study import Study


def peer_of(name: str, study: Study) -> tuple:
    if study.formula != "y ~ 1":
        return "statsmodels' HAC", lambda data: peers.hac(data.y, data.x)
    if study.options.get("statistic") == "cvar":
        return "arch", lambda data, rng: peers.arch_limits(
            data.y, lambda y: np.sort(y)[-len(y) // 20 :].mean(), rng
        )
    return "ArviZ", lambda data: peers.arviz_limits(data.y, study.options.get("q"))


def series() -> None:
    beside_peers(coverage_studies("series"), peer_of)


def other_peers() -> None:
    print_head("study", "OB-I", "arch", "statsmodels' HAC")
    fits = {
        "OB-I": partial(obstat.ci, method="OB-I"),
        "arch": lambda data, rng: peers.arch_limits(data.y, np.mean, rng),
        "HAC": lambda data: peers.hac(data.y),
    }
    for name, own in coverage_studies("series").items():
        if own.formula == "y ~ 1" and not own.options:
            found = obstat.coverage(fits, own.simulate, n_sims=FEWER, rng=0, n_jobs=-1)
            print_row([name, *(f"{rate:.3f}" for rate in found.coverage)])


def levels() -> None:
    table(datasets.hard_processes(), RUNS)


def study(
    process: Process, fits: dict, runs: int, alpha: object = 0.05
) -> pd.DataFrame:
    found = obstat.coverage(
        fits, process.simulate, n_sims=runs, alpha=alpha, rng=0, n_jobs=-1
    )
    tidy = found.tidy()
    return tidy.assign(ratio=tidy.median_width / tidy.oracle_width)


def table(processes: dict[str, Process], runs: int) -> None:
    print_head(
        "study",
        "95%",
        "width",
        "90%",
        "99%",
        "95% lower limit",
        "95% upper limit",
        "warned",
    )
    for name, process in processes.items():
        tidy = study(
            process,
            {"auto": partial(obstat.ci, process.formula, **process.options, rng=0)},
            runs,
            [0.05, 0.1, 0.01],
        )
        for term, own in tidy.groupby("term", sort=False):
            usual, wide, narrow = own.itertuples()
            # Each end of the 90% interval is a one-sided limit at 95%.
            rates = (
                wide.coverage,
                narrow.coverage,
                1 - wide.truth_below,
                1 - wide.truth_above,
            )
            label = name if len(tidy) == 3 else f"{name}: {term}"
            print_row(
                [
                    label,
                    f"{usual.coverage:.3f}",
                    f"{usual.ratio:.2f}",
                    *(f"{r:.3f}" for r in rates),
                    f"{usual.warned:.0%}",
                ]
            )


def made(draw: object, truth: float, **options: object) -> Process:
    return Process(
        lambda rng: pd.DataFrame({"y": draw(rng)}), {"y": truth}, options=options
    )


def further_series() -> None:
    """Run processes that had no part in the design."""

    def ar(n: int, phi: float, rng: np.random.Generator) -> np.ndarray:
        return datasets.ar1(n, phi, rng=rng).y.to_numpy()

    def arma(rng: np.random.Generator) -> np.ndarray:
        return signal.lfilter([1, -0.7], [1, -0.97], rng.normal(size=2500))[1000:]

    def waits(rng: np.random.Generator) -> np.ndarray:
        return datasets.queue_waits(4000, 0.7, rng=rng).y.to_numpy()

    table(
        {
            "AR(1) 0.96, n=800": made(partial(ar, 800, 0.96), 0),
            "ARMA(0.97, -0.7), n=1500": made(arma, 0),
            "iid gamma(0.5), n=80": made(lambda rng: rng.gamma(0.5, size=80), 0.5),
            "AR(1) 0.8 above 1.5, n=600": made(
                lambda rng: ar(600, 0.8, rng) > 1.5, stats.norm.sf(1.5)
            ),
            "M/M/1 waits, load 0.7, n=4000": made(waits, 0.7 / 0.3),
            "the same, quantile 0.9": made(
                waits, math.log(7) / 0.3, statistic="quantile", q=0.9
            ),
            "flipping, probability 0.004, n=3000": Process(
                partial(datasets.flipping_state, 3000, 0.004), {"y": 0.5}
            ),
            "AR(1) 0.9, variance, n=600": made(
                partial(ar, 600, 0.9), 1, statistic="var"
            ),
            "AR(1) 0.9, autocorrelation, n=400": made(
                partial(ar, 400, 0.9), 0.9, statistic="autocorrelation"
            ),
            "AR(1) 0.95, numpy.std, n=1000": made(
                partial(ar, 1000, 0.95), 1, statistic=np.std
            ),
            "M/M/1 waits, load 0.9, n=10000": Process(
                partial(datasets.queue_waits, 10_000, 0.9), {"y": 9.0}
            ),
        },
        FEWER,
    )


def alarms() -> None:
    def warned(draw: object, rng: np.random.Generator) -> list:
        return [any(n.startswith("Warning") for n in obstat.ci(draw(rng)).notes)]

    print_head("1,000 rows of", "warned")
    for name, draw in {
        "a random walk": lambda rng: rng.normal(size=1000).cumsum(),
        "noise on a trend of one standard deviation": lambda rng: rng.normal(
            np.linspace(0, 1, 1000)
        ),
        **{
            f"AR(1), {pieces} autocorrelation times": lambda rng, p=pieces: (
                datasets.ar1(1000, math.exp(-p / 500), rng=rng)
            )
            for pieces in (2, 5, 10, 20, 50)
        },
    }.items():
        print_row([name, f"{means(partial(warned, draw), 500)[0]:.0%}"])
