"""The named methods of obstat.ci."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import signal, stats

import obstat
from benchmarks.calibration.runs import FEWER, RUNS, holds
from benchmarks.pages import print_head, print_row
from obstat.datasets.studies.study import ar1
from obstat.functionals import ARMA

Options = dict[str, Any]


Simulator = Callable[[np.random.Generator], Any]


Check = Callable[[Any], Sequence[bool]]


OVERLAPPING = {method: {"method": method} for method in ("OB-I", "OB-II", "OB-III")}


SUBSAMPLING = {
    "equal-tailed": {},
    "symmetric": {"symmetric": True},
    "studentized": {"studentize": True},
    "studentized, symmetric": {"studentize": True, "symmetric": True},
}


def one_run(seed: int, simulate: Simulator, check: Check, fits: list[Options]) -> list:
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    data = simulate(np.random.default_rng(seed))
    return [check(obstat.ci(data=data, **options)) for options in fits]


def study(
    names: Sequence[str],
    runs: int,
    simulate: Simulator,
    check: Check,
    methods: dict[str, Options] = OVERLAPPING,
    **options: object,
) -> None:
    """Print a row for each answer of ``check``, and a column for each method."""
    fits = [options | method for method in methods.values()]
    hits = Parallel(-1)(delayed(one_run)(s, simulate, check, fits) for s in range(runs))
    error = f"{math.sqrt(0.95 * 0.05 / runs):.4f}"
    for name, rates in zip(names, np.mean(hits, axis=0).T, strict=True):
        print_row([name, *(f"{rate:.3f}" for rate in rates), error])


def normal_series(
    phi: float,
    n: int,
    runs: int,
    statistic: str = "mean",
    q: float | None = None,
    **more: Any,
) -> None:
    truth = 0.0 if q is None else stats.norm.ppf(q)
    if statistic == "cvar":
        truth = stats.norm.pdf(truth) / (1 - q)
    name = f"{f'AR(1) {phi}' if phi else 'iid normal'}, n = {n}, {statistic} {q or ''}"
    simulate, check = partial(ar1, n=n, phi=phi), partial(holds, truth)
    study([name.strip()], runs, simulate, check, statistic=statistic, q=q, **more)


def overlapping() -> None:
    print_head("process and statistic", *OVERLAPPING, "Monte Carlo error")
    normal_series(0, 1000, 10_000)
    for phi, n in [(0.9, 1000), (0.9, 200), (0.99, 2000)]:
        normal_series(phi, n, RUNS)
    normal_series(0.5, 5000, RUNS, "quantile", 0.5)
    normal_series(0.9, 1000, RUNS, "quantile", 0.9)
    for phi, n in [(0.5, 5000), (0.5, 1000), (0, 400), (0, 160)]:
        normal_series(phi, n, RUNS, "cvar", 0.95)


def regression(rng: np.random.Generator) -> dict[str, np.ndarray]:
    a, other, noise = (ar1(rng, 5000, 0.8) for _ in range(3))
    b = 0.6 * a + 0.8 * other
    return {"a": a, "b": b, "y": 1 + 2 * a - b + noise}


def check_regression(fit: Any) -> list[bool]:
    return [
        holds([2, -1], fit)[0],
        fit.wald_test("a = 2, b = -1").pvalue >= 0.05,
        holds([1, 2, -1], fit, simultaneous=True).all(),
    ]


def arma(rng: np.random.Generator) -> np.ndarray:
    return signal.lfilter([1, 0.4], [1, -0.6], rng.normal(size=5200))[200:]


def overlapping_models() -> None:
    quadratic = {"method": "OB-III", "weight": "quadratic"}
    methods = OVERLAPPING | {"OB-III, quadratic": quadratic}
    print_head("process and parameter", *methods, "Monte Carlo error")
    for phi in (0.5, 0.9):
        study(
            [f"AR(1) {phi}: its coefficient, by `y ~ lag(y)`"],
            FEWER,
            lambda rng, phi=phi: {"y": ar1(rng, 5000, phi)},
            partial(holds, phi),
            methods,
            formula="y ~ lag(y)",
        )
    names = [
        "a slope",
        "joint test of both slopes accepts",
        "all three coefficients at once",
    ]
    names = [f"regression: {name}" for name in names]
    study(names, FEWER, regression, check_regression, methods, formula="y ~ a + b")
    # With its default 101 batches, OB-III would refit 1,616 times a run.
    for name in ("OB-III", "OB-III, quadratic"):
        methods[name] = methods[name] | {"batches": 11}
    names = ["ARMA(1, 1): ar = 0.6", "ARMA(1, 1): ma = 0.4"]
    study(names, FEWER, arma, partial(holds, [0.6, 0.4]), methods, statistic=ARMA(1, 1))


def subsampling() -> None:
    print_head("process and statistic", *SUBSAMPLING, "Monte Carlo error")
    for phi, n in [(0, 1000), (0.5, 1000), (0.9, 1000), (0.5, 50_000)]:
        normal_series(phi, n, RUNS, methods=SUBSAMPLING, method="subsampling")
