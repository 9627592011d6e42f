"""Measure how often nominal 95% intervals cover a simulated truth."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from scipy import signal, stats
from timing import print_head, print_row

import obstat

METHODS = ("OB-I", "OB-II", "OB-III")
Simulator = Callable[[np.random.Generator], object]


def ar1(rng: np.random.Generator, n: int, phi: float) -> np.ndarray:
    """Simulate a stationary AR(1) series of unit variance."""
    noise = rng.normal(size=n) * math.sqrt(1 - phi**2)
    noise[0] = rng.normal()
    return signal.lfilter([1], [1, -phi], noise)


def normal_cvar(q: float) -> float:
    return stats.norm.pdf(stats.norm.ppf(q)) / (1 - q)


def covered(seed: int, simulate: Simulator, truth: float, options: dict) -> list[bool]:
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    data = simulate(np.random.default_rng(seed))
    ends = [
        obstat.ci(data=data, method=m, **options).conf_int().iloc[-1] for m in METHODS
    ]
    return [low <= truth <= high for low, high in ends]


def study(
    name: str, runs: int, simulate: Simulator, truth: float, **options: object
) -> None:
    hits = Parallel(-1)(
        delayed(covered)(s, simulate, truth, options) for s in range(runs)
    )
    error = math.sqrt(0.95 * 0.05 / runs)
    print_row(
        [name, *(f"{rate:.3f}" for rate in np.mean(hits, axis=0)), f"{error:.4f}"]
    )


def series() -> None:
    print_head("process and statistic", *METHODS, "Monte Carlo error")
    study("iid normal, n = 1000, mean", 40_000, lambda rng: ar1(rng, 1000, 0), 0)
    for phi, n in [(0.9, 1000), (0.9, 200), (0.99, 2000)]:
        name = f"AR(1) {phi}, n = {n}, mean"
        study(name, 4000, lambda rng, n=n, phi=phi: ar1(rng, n, phi), 0)
    for phi, n, statistic, q in [
        (0.5, 5000, "quantile", 0.5),
        (0.9, 1000, "quantile", 0.9),
        (0.5, 5000, "cvar", 0.95),
        (0.5, 1000, "cvar", 0.95),
        (0, 400, "cvar", 0.95),
        (0, 160, "cvar", 0.95),
    ]:
        name = f"{f'AR(1) {phi}' if phi else 'iid normal'}, n = {n}, {statistic} {q}"
        truth = normal_cvar(q) if statistic == "cvar" else stats.norm.ppf(q)
        options = {"statistic": statistic, "q": q}
        study(name, 4000, lambda rng, n=n, phi=phi: ar1(rng, n, phi), truth, **options)


if __name__ == "__main__":
    series()
