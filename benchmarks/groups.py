"""Measure obstat.ci on groups, replications and panels. All data are simulated.

Name the tables to run (development, further, best, skew, group_speed), or none for all.
A number sets the runs. The second table was written after the method was fixed.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from calibration import ar1
from cases import RUNS, Case, Rng, stacked, table
from scipy import special
from studies import main, means
from timing import duration, print_head, print_row, race

import obstat


def queue(rng: Rng, n: int, load: float) -> np.ndarray:
    """Stationary M/M/1 waits, with mean load / (1 - load)."""
    step = rng.exponential(1, n) - rng.exponential(1 / load, n)
    step[0] = rng.exponential(1 / (1 - load)) * (rng.random() < load)
    walk = np.cumsum(step)
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def ci(formula: str = "y ~ 1", **options: Any) -> Callable:
    return lambda data, _: obstat.ci(formula, data, **options)


def gap(relative: bool = False, **options: Any) -> Callable:
    return lambda data, _: obstat.ci("y ~ 1", data, by="id", **options).differences(
        relative=relative
    )


def panel(units: int, periods: int, common: float, rng: Rng) -> pd.DataFrame:
    def column() -> list[np.ndarray]:
        shock = common * ar1(rng, periods, 0.7)
        return [shock + rng.normal() + rng.normal(size=periods) for _ in range(units)]

    return stacked(column(), x=np.concatenate(column()))


def driscoll_kraay(data: pd.DataFrame) -> np.ndarray:
    lags = int(4 * (data.t.nunique() / 100) ** (2 / 9))
    settings = {"time": data.t.to_numpy(), "maxlags": lags}
    model = sm.OLS(data.y.to_numpy(), sm.add_constant(data.x.to_numpy()))
    return model.fit(cov_type="hac-groupsum", cov_kwds=settings).conf_int()[-1]


def clustered(data: pd.DataFrame) -> np.ndarray:
    model = sm.OLS(data.y.to_numpy(), sm.add_constant(data.x.to_numpy()))
    return model.fit(
        cov_type="cluster", cov_kwds={"groups": data.id.to_numpy()}
    ).conf_int()[-1]


def on_common_numbers(count: int, rng: Rng) -> pd.DataFrame:
    common = ar1(rng, 1000, 0.9)
    return stacked([common + 0.2 * ar1(rng, 1000, 0.5) for _ in range(count)])


def spells(rng: Rng) -> dict[str, np.ndarray]:
    busy = (np.cumsum(rng.random(2000) < 0.05) + rng.integers(2)) % 2
    return {"y": busy, "duration": rng.exponential(1 + 3 * busy)}


def development() -> None:
    in_time, peers = ci("y ~ x", series="id", time="t"), (driscoll_kraay, clustered)
    cases = {
        "five replications of a queue": Case(
            lambda r: stacked([queue(r, 2000, 0.8) for _ in range(5)]),
            ci(series="id"),
            4,
            1.5,
        ),
        "two systems, unlike in length and memory": Case(
            lambda r: stacked([ar1(r, 2000, 0.5), 2 * ar1(r, 600, 0.9)]), gap(), 0, 1.5
        ),
        "two systems, their 0.95 quantiles": Case(
            lambda r: stacked([ar1(r, 3000, 0.8), ar1(r, 2000, 0.8)]),
            gap(statistic="quantile", q=0.95),
            0,
            1.5,
        ),
        "two systems on common random numbers": Case(
            partial(on_common_numbers, 2), gap(time="t"), 0, 1.5
        ),
        "panel, 20 by 60, common shocks": Case(
            partial(panel, 20, 60, 1), in_time, 0, 1.5, peers
        ),
        "panel, 300 by 4": Case(partial(panel, 300, 4, 0), in_time, 0, 1.5, peers),
        "time-weighted mean": Case(spells, ci(weights="duration"), 0.8, 1.5),
        "queue at load 0.9, 10,000": Case(
            lambda r: {"y": queue(r, 10_000, 0.9)}, ci(), 9, 1.5
        ),
        "a probability of 0.01, 200": Case(
            lambda r: {"y": r.random(200) < 0.01}, ci(), 0.01, 2.5
        ),
        "10 independent replications taken as a panel, AR 0.98": Case(
            lambda r: stacked([ar1(r, 600, 0.98) for _ in range(10)]),
            ci(series="id", time="t"),
        ),
        "3 replications whose levels differ a little": Case(
            lambda r: stacked([0.2 * r.normal() + ar1(r, 300, 0.7) for _ in range(3)]),
            ci(series="id"),
        ),
        "mean of a panel, 100 by 12, common shocks": Case(
            partial(panel, 100, 12, 1), ci(series="id", time="t")
        ),
    }
    table(cases, "Driscoll-Kraay", "clustered")


def staggered(rng: Rng) -> pd.DataFrame:
    data = stacked([rng.normal() + ar1(rng, 15, 0.8) for _ in range(40)])
    return data.assign(x=data.t >= rng.integers(3, 25, 40)[data.id])


def counted(rng: Rng) -> pd.DataFrame:
    data = panel(25, 30, 0.5, rng)
    return data.assign(y=rng.poisson(np.exp(1 + 0.3 * data.y)))


def queues_on_one_seed(rng: Rng) -> pd.DataFrame:
    seed = rng.integers(2**63)
    return stacked([queue(np.random.default_rng(seed), 5000, v) for v in (0.6, 0.7)])


def further() -> None:
    cases = {
        "2 replications of 3,000, AR 0.95": Case(
            lambda r: stacked([ar1(r, 3000, 0.95) for _ in "ab"]), ci(series="id")
        ),
        "20 replications of a queue, 0.9 quantile": Case(
            lambda r: stacked([queue(r, 500, 0.7) for _ in range(20)]),
            ci(series="id", statistic="quantile", q=0.9),
            np.log(7) / 0.3,
        ),
        "500 replications of 1 to 10 rows": Case(
            lambda r: stacked(
                [r.exponential() + r.normal(size=n) for n in r.integers(1, 11, 500)]
            ),
            ci(series="id"),
            1,
        ),
        "staggered treatment, firm and year effects": Case(
            staggered, ci("y ~ x | id + t")
        ),
        "counts in a panel, 25 by 30": Case(
            counted, ci("y ~ x", series="id", time="t", family="poisson")
        ),
        "two queues on one seed, relative": Case(
            queues_on_one_seed, gap(True, time="t"), 0.7 / 0.3 / 1.5 - 1
        ),
        "rare events in runs, 2,000": Case(
            lambda r: {"y": ar1(r, 2000, 0.8) > 2.5}, ci(), special.ndtr(-2.5)
        ),
    }
    table(cases)


def kept(draw: Callable, levels: np.ndarray, time: str | None, rng: Rng) -> list[float]:
    data = draw(rng)
    data["y"] += levels[data.id]
    found = obstat.ci("y ~ 1", data, by="id", time=time).best()
    truth = levels - [np.delete(levels, j).max() for j in range(len(levels))]
    low, high = found.conf_int().to_numpy().T
    return [
        0 in found.candidates,
        ((low <= truth) & (truth <= high)).all(),
        len(found.candidates),
    ]


def best() -> None:
    def unlike(rng: Rng) -> pd.DataFrame:
        return stacked([ar1(rng, 1000, phi) for phi in (0.9, 0.8, 0.6, 0.3, 0)])

    print_head("five systems", "keeps the best", "all intervals hold", "groups kept")
    for name, draw, step, time in (
        ("unlike in memory, all tied", unlike, 0, None),
        ("unlike in memory, 0.2 apart", unlike, 0.2, None),
        ("common random numbers, all tied", partial(on_common_numbers, 5), 0, "t"),
        ("common random numbers, 0.03 apart", partial(on_common_numbers, 5), 0.03, "t"),
    ):
        found = means(partial(kept, draw, -step * np.arange(5.0), time), RUNS)
        print_row([name, f"{found[0]:.3f}", f"{found[1]:.3f}", f"{found[2]:.1f}"])


def limits_of_a_queue(rng: Rng) -> list[bool]:
    fit = obstat.ci(queue(rng, 10_000, 0.9))
    low, high = fit.conf_int().iloc[0]
    return [low <= 9 <= high, fit.conf_int(0.1).iloc[0, 1] >= 9]


def skew() -> None:
    both, upper = means(limits_of_a_queue, 4 * RUNS)
    print(
        f"At load 0.9 the interval covers {both:.3f}, and the upper limit {upper:.3f}."
    )


def group_speed() -> None:
    warnings.simplefilter("ignore", obstat.ObstatWarning)
    rng = np.random.default_rng(0)
    print_head("job", "obstat", "peer", "its time", "times faster")
    for name, sizes in (
        ("1,000", [1000] * 1000),
        ("500 to 1,500", rng.integers(500, 1500, 1000)),
    ):
        data = stacked([ar1(rng, n, 0.5) for n in sizes])
        ours, peer = race(
            lambda d=data: obstat.ci("y ~ 1", d, by="id").conf_int(),
            lambda d=data: [
                obstat.ci("y ~ 1", rows).conf_int() for _, rows in d.groupby("id")
            ],
            rounds=3,
        )
        print_row(
            [
                f"1,000 groups of {name} rows",
                duration(ours),
                "a groupby over `ci`",
                duration(peer),
                f"{peer / ours:.1f}",
            ]
        )
    data = pd.DataFrame(rng.normal(size=(10**6, 3)), columns=[*"yxz"])
    data["firm"], data["year"] = np.divmod(np.arange(10**6), 10)
    (ours,) = race(
        lambda: obstat.ci("y ~ x + z | firm + year", data).conf_int(), rounds=3
    )
    print(
        "\nA million rows with 100,000 firm effects and 10 year effects: "
        f"{duration(ours)}."
    )


if __name__ == "__main__":
    main(development, further, best, skew, group_speed)
