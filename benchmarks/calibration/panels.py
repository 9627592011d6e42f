"""obstat.ci on replications, groups and panels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats

import obstat
from benchmarks.calibration import peers
from benchmarks.calibration.runs import FEWER, Case, beside_peers, means
from benchmarks.pages import print_head, print_row
from obstat.datasets import coverage_studies
from obstat.datasets.studies.panels import on_common_numbers, panel, queue
from obstat.datasets.studies.study import Rng, ar1, stacked


def ci(formula: str = "y ~ 1", **options: Any) -> Callable:
    return lambda data, _: obstat.ci(formula, data, **options)


def gap(relative: bool = False, **options: Any) -> Callable:
    return lambda data, _: obstat.ci("y ~ 1", data, by="id", **options).differences(
        relative=relative
    )


def driscoll_kraay(data: pd.DataFrame) -> np.ndarray:
    lags = int(4 * (data.t.nunique() / 100) ** (2 / 9))
    settings = {"time": data.t.to_numpy(), "maxlags": lags}
    model = sm.OLS(data.y.to_numpy(), sm.add_constant(data.x.to_numpy()))
    return model.fit(cov_type="hac-groupsum", cov_kwds=settings).conf_int()[-1]


def staggered(rng: Rng) -> pd.DataFrame:
    data = stacked([rng.normal() + ar1(rng, 15, 0.8) for _ in range(40)])
    return data.assign(x=data.t >= rng.integers(3, 25, 40)[data.id])


def counted(rng: Rng) -> pd.DataFrame:
    data = panel(25, 30, 0.5, rng)
    return data.assign(y=rng.poisson(np.exp(1 + 0.3 * data.y)))


def queues_on_one_seed(rng: Rng) -> pd.DataFrame:
    seed = rng.integers(2**63)
    return stacked([queue(np.random.default_rng(seed), 5000, v) for v in (0.6, 0.7)])


def further_panels() -> None:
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
    beside_peers(cases, runs=FEWER)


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
        found = means(partial(kept, draw, -step * np.arange(5.0), time), FEWER)
        print_row([name, f"{found[0]:.3f}", f"{found[1]:.3f}", f"{found[2]:.1f}"])


def of_replications(data: pd.DataFrame) -> tuple:
    return stats.ttest_1samp(data.groupby("id").y.mean(), 0).confidence_interval()


def of_quantiles(data: pd.DataFrame) -> np.ndarray:
    first, second = (peers.arviz_limits(y, 0.95) for _, y in data.groupby("id").y)
    half = np.hypot(np.ptp(first), np.ptp(second)) / 2
    return second.mean() - first.mean() + np.array([-half, half])


HAC = "statsmodels' HAC"
PEERS = {
    "five replications of a queue": ("a t interval on their means", of_replications),
    "two systems, unlike in length and memory": (HAC, lambda d: peers.hac(d.y, d.id)),
    "two systems, their 0.95 quantiles": ("ArviZ", of_quantiles),
    "two systems on common random numbers": (
        f"{HAC}, on the differences",
        lambda d: peers.hac(d.y[1000:].to_numpy() - d.y[:1000].to_numpy()),
    ),
    "panel, 20 by 60, common shocks": ("Driscoll-Kraay", driscoll_kraay),
    "panel, 300 by 4": ("clustered errors", lambda d: peers.sandwich(d.y, d.x, d.id)),
    "time-weighted mean": (HAC, lambda d: peers.hac(d.y, weights=d.duration)),
    "queue at load 0.9, 10,000": ("ArviZ", lambda d: peers.arviz_limits(d.y)),
    "a probability of 0.01, 200": (HAC, lambda d: peers.hac(d.y)),
}


def panels() -> None:
    beside_peers(coverage_studies("panels"), lambda name, _: PEERS[name])
