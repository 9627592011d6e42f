"""The default interval of obstat.bootstrap."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import obstat
from benchmarks.calibration import peers
from benchmarks.calibration.runs import FEWER, Case, beside_peers
from obstat.datasets import coverage_studies
from obstat.datasets.studies.clusters import firms, trial, visits
from obstat.datasets.studies.study import Rng, Study


def with_dummies(data: pd.DataFrame) -> np.ndarray:
    dummies = pd.get_dummies(data[["firm", "year"]].astype(str), drop_first=True)
    return peers.sandwich(data.y, np.column_stack([dummies, data.x]), data.firm)


def lift_by_user(data: pd.DataFrame) -> np.ndarray:
    """Draw each arm's users, by their places among the totals."""
    totals = data.groupby(["arm", "user"]).spend.agg(["sum", "size"])
    sums = totals.to_numpy()
    arms = (np.flatnonzero(totals.index.codes[0] == k) for k in (0, 1))

    def lift(control: np.ndarray, test: np.ndarray, axis: int) -> np.ndarray:
        old, new = (sums[users.astype(int)].sum(axis=-2) for users in (control, test))
        return new[..., 0] / new[..., 1] / (old[..., 0] / old[..., 1]) - 1

    return peers.bca(tuple(arms), lift)


def peer_of(name: str, study: Study) -> tuple:
    clustered = "statsmodels' clustered errors"
    if study.formula == "y ~ w":
        return clustered, lambda d: peers.sandwich(d.y, d.w, d.g)
    if study.formula == "y ~ 1":
        return "SciPy's BCa", lambda d: peers.bca((d.y.to_numpy(float),), np.mean)
    return {
        "firms and years": (
            clustered,
            lambda d: peers.sandwich(d.y, d.x, d.firm, d.year),
        ),
        "firm and year effects": (clustered, with_dummies),
        "high leverage, 50": ("statsmodels' HC1", lambda d: peers.sandwich(d.y, d.x)),
        "relative lift, users as clusters": ("SciPy's BCa, by user", lift_by_user),
    }[name]


def clusters() -> None:
    beside_peers(coverage_studies("clusters"), peer_of)


def boot(formula: str = "y ~ 1", **options: Any) -> Callable:
    return lambda data, rng: obstat.bootstrap(
        formula, data, n_resamples=999, rng=rng, **options
    )


def one_large(rng: Rng) -> pd.DataFrame:
    g = np.repeat(np.arange(25), [400, *[25] * 24])
    x = rng.normal(size=25)[g] + rng.normal(size=1000)
    return pd.DataFrame(
        {"g": g, "x": x, "y": rng.standard_t(5, 25)[g] + rng.normal(size=1000)}
    )


def conversions(rng: Rng) -> dict[str, np.ndarray]:
    g = np.repeat(np.arange(30), 40)
    return {"g": g, "y": rng.random(1200) < rng.beta(0.5, 15.5, 30)[g]}


def ranked(rng: Rng) -> dict[str, np.ndarray]:
    x = rng.normal(size=25)
    return {"x": np.exp(x), "y": 0.7 * x + np.sqrt(0.51) * rng.normal(size=25)}


def two_models(rng: Rng) -> dict[str, np.ndarray]:
    y, shared = np.arange(150) < 20, rng.normal(size=150)
    scores = (d * y + (shared + rng.normal(size=150)) / 2**0.5 for d in (1.5, 1))
    return {"y": y, **dict(zip("ab", scores, strict=True))}


def further_clusters() -> None:
    areas = boot("y ~ a + b", statistic="auc")
    medians = boot("spend ~ 1", by="arm", cluster="user", statistic="median")
    cases = {
        "one cluster of 25 holds 40% of the rows": Case(
            one_large, boot("y ~ x", cluster="g")
        ),
        "14 clusters, 4 treated, wild": Case(
            partial(trial, 14, 4), boot("y ~ w", cluster="g", scheme="wild")
        ),
        "100 firms and 6 years": Case(
            lambda r: firms(r, 100, 6), boot("y ~ x", cluster="firm + year")
        ),
        "rare events in 30 clusters": Case(conversions, boot(cluster="g"), 1 / 32),
        "gamma(0.5) mean, 12": Case(
            lambda r: {"y": r.gamma(0.5, size=12)}, boot(), 0.5
        ),
        "0.9 quantile, 40 exponential": Case(
            lambda r: {"y": r.exponential(size=40)},
            boot(statistic="quantile", q=0.9),
            np.log(10),
        ),
        "Spearman's correlation, 25": Case(
            ranked, boot("y ~ x", statistic="spearman"), 6 / np.pi * np.arcsin(0.35)
        ),
        "difference of two AUCs, 20 events": Case(
            two_models,
            lambda d, r: areas(d, r).t_test("a - b"),
            special.ndtr(1.5 / 2**0.5) - special.ndtr(2**-0.5),
        ),
        "relative lift of a median, by user": Case(
            visits, lambda d, r: medians(d, r).differences(relative=True)
        ),
    }
    beside_peers(cases, runs=FEWER)
