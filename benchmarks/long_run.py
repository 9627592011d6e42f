"""Time obstat.Stream, and measure the accuracy of obstat.lrvar, on simulated draws.

Name the tables to run (stream, accuracy, diagnosis, stopping), or none for all.
"""

from functools import partial

import numpy as np
from calibration import ar1, holds
from scipy import signal
from studies import main, means, rates
from timing import peak_bytes, print_head, print_row, seconds

import obstat


def streamed(chunk: np.ndarray, count: int) -> object:
    stream = obstat.Stream()
    for _ in range(count):
        stream.update(chunk)
    return stream.lrvar().bse


def stream() -> None:
    chunk = ar1(np.random.default_rng(0), 1_000_000, 0.9)
    call = partial(streamed, chunk, 1000)
    size = (peak_bytes(call) + chunk.nbytes) / 1e6
    print(f"1e9 streamed values: {seconds(call):.1f} s, {size:.0f} MB with the chunk")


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
        rates([name, f"{n:,}"], partial(one_series, phi, share, n), 2000)


def flagged(
    count: int, n: int, phi: float, fault: str, rng: np.random.Generator
) -> list:
    draws = np.array([ar1(rng, n, phi) for _ in range(count)])
    draws[0] += {"drift of 0.5": np.linspace(0, 0.5, n), "one shifted by 0.5": 0.5}.get(
        fault, 0
    )
    return [bool(obstat.lrvar(draws[..., None]).diagnose().flagged)]


def diagnosis() -> None:
    print_head("chains", "draws each", "AR(1)", "fault", "flagged")
    for row in [
        (1, 1000, 0, "none"),
        (1, 5000, 0.9, "none"),
        (4, 1000, 0.5, "none"),
        (1, 2000, 0.999, "too short"),
        (1, 2000, 0.5, "drift of 0.5"),
        (4, 1000, 0.5, "one shifted by 0.5"),
    ]:
        rates(list(map(str, row)), partial(flagged, *row), 1000)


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
        rates([str(half_width)], partial(one_run, half_width), 2000)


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
        each = (means(partial(few, output, goal), 2000) for goal in goals)
        print_row([output, *(f"{rate:.3f} ({count:.0f})" for rate, count in each)])


if __name__ == "__main__":
    main(stream, accuracy, diagnosis, stopping, replications)
