"""Measure the default interval on regressions of any design, beside Newey and West's.

Name the tables to run (development, further, multiplier, warned, regression_speed), or
none for all. A number sets the runs, and =word keeps the cases with that word. The
method was chosen on the first table's cases, and the second's were written afterwards.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
import statsmodels.formula.api as smf
from calibration import ar1
from scipy import signal, special
from studies import main, outcomes
from timing import duration, print_head, print_row, published, race

import obstat

RUNS = next((int(word) for word in sys.argv if word.isdigit()), 2000)
DESIGNS: dict[tuple[str, int, float], patsy.DesignMatrix] = {}
Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    """A formula, the term of interest, and the columns to simulate."""

    formula: str
    term: str
    noise: Callable[[Rng], Any]
    start: float = 0.5
    cap: float | None = None
    truth: float = 0.0
    options: dict[str, Any] = field(default_factory=dict)

    def data(self, rng: Rng) -> pd.DataFrame:
        """Simulate the columns, beside a calendar whose step is at ``start``."""
        drawn = self.noise(rng)
        columns = drawn if isinstance(drawn, dict) else {"y": drawn}
        day = np.arange(len(columns["y"]))
        t = day - int(self.start * len(day))
        calendar = {
            "t": t,
            "post": (t >= 0) * 1,
            "month": day % 12,
            "holiday": (day % 365 > 353) * 1,
            "angle": 2 * np.pi * day / 365,
            "day": day,
        }
        return pd.DataFrame(calendar | columns)


def hac(case: Case, data: pd.DataFrame) -> tuple[float, float]:
    """Return statsmodels' limits, with its default number of lags."""
    if "statistic" in case.options:
        return math.nan, math.nan
    family, y = case.options.get("family"), data["y"].to_numpy()
    if "lag(y)" in case.formula:
        x = patsy.dmatrix(
            case.formula[3:],
            data.iloc[1:],
            eval_env=patsy.EvalEnvironment([{"lag": lambda _: y[:-1]}]),
        )
        y = y[1:]
    else:
        x = design(case.formula, len(y), case.start)
    if family is None:
        model = sm.WLS(y, np.asarray(x), weights=np.asarray(data.get("w", 1.0)))
    else:
        kind = sm.families.Binomial if family == "binomial" else sm.families.Poisson
        model = sm.GLM(y, np.asarray(x), family=kind())
    fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": None})
    return tuple(fit.conf_int()[x.design_info.column_names.index(case.term)])


def design(formula: str, rows: int, start: float) -> patsy.DesignMatrix:
    if (key := (formula, rows, start)) not in DESIGNS:
        data = Case("", "", lambda _: np.zeros(rows), start).data(
            np.random.default_rng(0)
        )
        DESIGNS[key] = patsy.dmatrix(formula[3:], data)
    return DESIGNS[key]


def one_run(case: Case, rng: Rng) -> list[float]:
    data = case.data(rng)
    fit = obstat.ci(case.formula, data, **case.options)
    limits = [*fit.conf_int().loc[case.term], *hac(case, data)]
    return [value - case.truth for value in (fit.params[case.term], *limits)]


def table(cases: dict[str, Case]) -> None:
    words = [word[1:] for word in sys.argv if word.startswith("=")]
    print_head("case", "obstat", "cap on width", "Newey-West")
    for name, case in cases.items():
        if words and not any(word in name for word in words):
            continue
        errors, *limits = outcomes(partial(one_run, case), RUNS).T
        oracle, cells = np.quantile(np.abs(errors), 0.95), []
        for low, high in (limits[:2], limits[2:]):
            width = np.median(high - low) / 2 / oracle
            cells.append(
                ""
                if math.isnan(width)
                else f"{np.mean(low * high <= 0):.3f} ({width:.2f})"
            )
        print_row([name, cells[0], "" if case.cap is None else str(case.cap), cells[1]])


def ar(n: int, phi: float) -> Callable[[Rng], np.ndarray]:
    return lambda rng: ar1(rng, n, phi)


def late(factor: float) -> Callable[[Rng], np.ndarray]:
    return lambda rng: ar1(rng, 300, 0.5) * np.where(np.arange(300) >= 240, factor, 1)


STEP, SEGMENTED, WAVE = (
    "y ~ post",
    "y ~ post + t + post:t",
    "y ~ np.sin(angle) + np.cos(angle)",
)


def development() -> None:
    table(
        {
            "step, independent, 60": Case(STEP, "post", ar(60, 0), cap=1.35),
            "step, AR 0.5, 100": Case(STEP, "post", ar(100, 0.5), cap=1.5),
            "step, AR 0.9, 300": Case(STEP, "post", ar(300, 0.9), cap=1.5),
            "step, slow noise under white, 400": Case(
                STEP,
                "post",
                lambda r: 0.5 * ar1(r, 400, 0.95) + r.normal(size=400),
                cap=1.5,
            ),
            "segmented, AR 0.5, 48": Case(SEGMENTED, "post", ar(48, 0.5), cap=1.5),
            "segmented, AR 0.8, 120": Case(SEGMENTED, "post", ar(120, 0.8), cap=1.5),
            "trend, AR 0.5, 140": Case("y ~ t", "t", ar(140, 0.5), cap=1.5),
            "trend, AR 0.9, 200": Case("y ~ t", "t", ar(200, 0.9), cap=1.6),
            "late step and months, AR 0.6, 192": Case(
                "y ~ post + C(month)", "post", ar(192, 0.6), 0.88, 1.5
            ),
            "late step, three times the spread": Case(STEP, "post", late(3), 0.8, 1.6),
            "late step, a third of the spread": Case(
                STEP, "post", late(1 / 3), 0.8, 1.6
            ),
            "holiday, AR 0.6, 730": Case(
                "y ~ holiday", "holiday", ar(730, 0.6), cap=1.8
            ),
            "yearly wave, AR 0.8, 730": Case(
                WAVE, "np.sin(angle)", ar(730, 0.8), cap=1.5
            ),
            "step in counts, AR 0.6, 200": Case(
                STEP,
                "post",
                lambda r: r.poisson(30 * np.exp(0.3 * ar1(r, 200, 0.6))),
                cap=1.5,
                options={"family": "poisson"},
            ),
            "segmented, seasonal AR 0.6, 144": Case(
                SEGMENTED, "post:t", arma(144, [0.3, *[0] * 10, 0.6, -0.18], [])
            ),
            "AR coefficient 0.95, 100": Case(
                "y ~ lag(y)", "lag(y)", ar(100, 0.95), cap=1.5, truth=0.95
            ),
            "autocorrelation 0.95, 100": Case(
                "y ~ 1",
                "y",
                ar(100, 0.95),
                cap=1.5,
                truth=0.95,
                options={"statistic": "autocorrelation"},
            ),
        }
    )


def arma(n: int, ar: list[float], ma: list[float]) -> Callable[[Rng], np.ndarray]:
    return lambda rng: signal.lfilter(
        [1, *ma], [1, *np.negative(ar)], rng.normal(size=n + 300)
    )[300:]


def shocks(
    n: int, draw: Callable[[Rng, int], np.ndarray]
) -> Callable[[Rng], np.ndarray]:
    return lambda rng: signal.lfilter([1], [1, -0.5], draw(rng, n + 50))[50:]


def garch(rng: Rng, n: int) -> np.ndarray:
    out, variance = rng.normal(size=n), 1.0
    for t in range(n):
        out[t] *= math.sqrt(variance)
        variance = 0.05 + 0.15 * out[t] ** 2 + 0.8 * variance
    return out


def weighted(rng: Rng) -> dict[str, np.ndarray]:
    return {"y": ar1(rng, 200, 0.6), "w": rng.exponential(size=200)}


def further() -> None:
    months = "y ~ C(day % 365 * 12 // 365)"
    events = {"family": "binomial"}
    table(
        {
            "step, AR(2) cycle, 150": Case(STEP, "post", arma(150, [1.2, -0.6], [])),
            "step, MA(1) -0.6, 150": Case(STEP, "post", arma(150, [], [-0.6])),
            "step, weekly AR 0.5, 280": Case(
                STEP, "post", arma(280, [*[0] * 6, 0.5], []), 0.7
            ),
            "step, t(3) shocks, 120": Case(
                STEP, "post", shocks(120, lambda r, n: r.standard_t(3, n))
            ),
            "late step, exponential shocks, 120": Case(
                STEP, "post", shocks(120, lambda r, n: r.exponential(size=n)), 0.85
            ),
            "step, GARCH shocks, 400": Case(STEP, "post", shocks(400, garch), 0.75),
            "trend, spread growing fourfold, 200": Case(
                "y ~ t", "t", lambda r: ar1(r, 200, 0.5) * np.linspace(1, 4, 200)
            ),
            "last 5 of 200 rows, AR 0.6": Case(STEP, "post", ar(200, 0.6), 0.975),
            "holiday of twice the spread, 730": Case(
                "y ~ holiday",
                "holiday",
                lambda r: ar1(r, 730, 0.6) * np.where(np.arange(730) % 365 > 353, 2, 1),
            ),
            "months of two years, AR 0.7": Case(
                months, months[4:] + "[T.6]", ar(730, 0.7)
            ),
            "late step, AR 0.95, 5,000": Case(STEP, "post", ar(5000, 0.95), 0.9),
            "step, rare counts, 300": Case(
                STEP,
                "post",
                lambda r: r.poisson(0.3 * np.exp(0.5 * ar1(r, 300, 0.8))),
                options={"family": "poisson"},
            ),
            "trend, binary events, 400": Case(
                "y ~ t",
                "t",
                lambda r: (r.random(400) < special.expit(ar1(r, 400, 0.9) - 1)) * 1,
                options=events,
            ),
            "step, median, AR 0.6, 200": Case(
                STEP, "post", ar(200, 0.6), options={"statistic": "median"}
            ),
            "step, random weights, 200": Case(
                STEP, "post", weighted, options={"weights": "w"}
            ),
            "AR coefficient 0.9 and a trend, 150": Case(
                "y ~ lag(y) + t", "lag(y)", ar(150, 0.9), truth=0.9
            ),
            "AR coefficient 0.99, 300": Case(
                "y ~ lag(y)", "lag(y)", ar(300, 0.99), truth=0.99
            ),
        }
    )


def long_run(rng: Rng) -> list[float]:
    x = ar1(rng, 250, 0.7)
    y = signal.lfilter([1], [1, -0.8], x + rng.normal(size=250))
    fit = obstat.ci("y ~ x + lag(y)", {"y": y[50:], "x": x[50:]}).transform(
        "x / (1 - lag(y))"
    )
    return [fit.params.item() - 5, *(fit.conf_int().iloc[0] - 5)]


def multiplier() -> None:
    errors, low, high = outcomes(long_run, RUNS).T
    width = np.median(high - low) / 2 / np.quantile(np.abs(errors), 0.95)
    print(f"long-run multiplier: {np.mean(low * high <= 0):.3f} ({width:.2f})")


def is_warned(case: Case, rng: Rng) -> list[bool]:
    notes = obstat.ci(case.formula, case.data(rng)).notes
    return [any(note.startswith("Warning") for note in notes)]


def warned() -> None:
    print_head("regression", "warned")
    for name, case in {
        "a modelled trend, AR 0.5, 140": Case("y ~ t", "", ar(140, 0.5)),
        "a modelled trend, AR 0.9, 200": Case("y ~ t", "", ar(200, 0.9)),
        "a step fitted to a trend, 140": Case(
            STEP, "", lambda r: np.linspace(0, 5, 140) + r.normal(size=140)
        ),
        "two random walks, 200": Case(
            "y ~ x",
            "",
            lambda r: dict(
                zip("yx", r.normal(size=(2, 200)).cumsum(axis=1), strict=True)
            ),
        ),
    }.items():
        print_row([name, f"{outcomes(partial(is_warned, case), RUNS // 4).mean():.2f}"])


@published
def regression_speed() -> None:
    print_head(
        "rows", "obstat", "HAC from the formula", "ratio", "HAC from arrays", "ratio"
    )
    formula, robust = (
        "y ~ post + t + x + np.sin(angle)",
        {"cov_type": "HAC", "cov_kwds": {"maxlags": None}},
    )
    for rows, rounds in ((1000, 41), (1_000_000, 5)):
        case = Case(
            "", "", lambda r, n=rows: {"y": ar1(r, n, 0.6), "x": r.normal(size=n)}
        )
        data = case.data(np.random.default_rng(0))
        model = smf.ols(formula, data)
        ours, *peers = race(
            lambda d=data: obstat.ci(formula, d).conf_int(),
            lambda d=data: smf.ols(formula, d).fit(**robust).conf_int(),
            lambda m=model: sm.OLS(m.endog, m.exog).fit(**robust).conf_int(),
            rounds=rounds,
        )
        cells = [
            text for peer in peers for text in (duration(peer), f"{ours / peer:.2g}")
        ]
        print_row([f"{rows:,}", duration(ours), *cells])


if __name__ == "__main__":
    main(development, further, multiplier, warned, regression_speed)
