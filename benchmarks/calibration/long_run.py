"""obstat.lrvar, its checks, and obstat.run_until."""

from functools import partial

import numpy as np
from scipy import signal

import obstat
from benchmarks.calibration.runs import FEWER, holds, means, rates
from benchmarks.pages import print_head, print_row
from obstat.datasets.studies.study import ar1


def under_noise(phi: float, share: float, n: int, rng: np.random.Generator) -> tuple:
    y = share**0.5 * ar1(rng, n, phi) + (share < 1) * rng.normal(size=n)
    return y, (share < 1) + share * (1 + phi) / (1 - phi)


def one_series(phi: float, share: float, n: int, rng: np.random.Generator) -> list:
    y, truth = under_noise(phi, share, n, rng)
    fits = [obstat.lrvar(y, batch_size=size) for size in ("auto", "sqrt")]
    return [
        v for fit in fits for v in (fit.sigma2.iloc[0, 0] / truth, holds(0, fit)[0])
    ]


def accuracy() -> None:
    print_head(
        "process", "n", "estimate / truth", "coverage", "the same, sqrt", "coverage"
    )
    for name, phi, share, n in [
        ("independent", 0, 1, 1000),
        ("AR(1) 0.9", 0.9, 1, 1000),
        ("AR(1) 0.9", 0.9, 1, 50_000),
        ("AR(1) 0.99 of variance 0.05, plus noise", 0.99, 0.05, 50_000),
        ("AR(1) 0.998 of variance 0.02, plus noise", 0.998, 0.02, 50_000),
    ]:
        rates([name, f"{n:,}"], partial(one_series, phi, share, n), FEWER)


def flagged(
    count: int, n: int, phi: float, fault: str, rng: np.random.Generator
) -> list:
    draws = np.array([ar1(rng, n, phi) for _ in range(count)])
    draws[0] += {"drift of 0.5": np.linspace(0, 0.5, n), "one shifted by 0.5": 0.5}.get(
        fault, 0
    )
    found = {*obstat.lrvar(draws[..., None]).diagnose().flagged}
    ranks = {"R-hat", "bulk ESS", "tail ESS"}
    return [bool(found & ranks), bool(found - ranks)]


def diagnosis() -> None:
    print_head(
        "chains",
        "draws each",
        "AR(1)",
        "fault",
        "by R-hat or an ESS",
        "by another check",
    )
    for row in [
        (1, 1000, 0, "none"),
        (1, 5000, 0.9, "none"),
        (4, 1000, 0.5, "none"),
        (1, 2000, 0.999, "too short"),
        (1, 2000, 0.5, "drift of 0.5"),
        (4, 1000, 0.5, "one shifted by 0.5"),
    ]:
        rates(list(map(str, row)), partial(flagged, *row), FEWER)


def one_run(half_width: float, rng: np.random.Generator) -> list:
    state = [0.9 * rng.normal()]

    def draw(n: int) -> np.ndarray:
        y, state[:] = signal.lfilter(
            [0.19**0.5], [1, -0.9], rng.normal(size=n), zi=state
        )
        return y

    fit = obstat.run_until(draw, half_width=half_width)
    return [holds(0, fit)[0], fit.nobs / (19 * (1.96 / half_width) ** 2)]


def stopping() -> None:
    print_head("half-width", "coverage", "draws / draws needed")
    for half_width in (0.2, 0.1, 0.05):
        rates([str(half_width)], partial(one_run, half_width), FEWER)


OUTPUTS = {
    "normal": (lambda rng: rng.normal(), 0, 1),
    "exponential": (lambda rng: rng.exponential(), 1, 1),
    "an event of probability 0.2": (lambda rng: float(rng.random() < 0.2), 0.2, 0.4),
    "lognormal": (lambda rng: rng.lognormal(), np.e**0.5, (np.e**2 - np.e) ** 0.5),
}


def few(output: str, goal: float, rng: np.random.Generator) -> list:
    draw, truth, sd = OUTPUTS[output]
    fit = obstat.run_until(
        lambda seed: draw(np.random.default_rng(seed)),
        half_width=goal * sd,
        min_draws=10,
        rng=rng,
    )
    return [holds(truth, fit)[0], fit.nobs]


def replications() -> None:
    goals = (2, 0.6, 0.35)
    print_head("output", *(f"half-width {goal} sd" for goal in goals))
    for output in OUTPUTS:
        each = (means(partial(few, output, goal), FEWER) for goal in goals)
        print_row([output, *(f"{rate:.3f} ({count:.0f})" for rate, count in each)])
