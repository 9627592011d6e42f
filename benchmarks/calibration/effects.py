"""obstat.cate, beside econml and DoubleML."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import obstat
from benchmarks.calibration import peers
from benchmarks.calibration.runs import FEWER, beside_peers, outcomes, rates
from benchmarks.pages import print_head, print_row
from benchmarks.samples import meta_learners
from obstat.datasets import coverage_studies
from obstat.datasets.studies.study import Study


def effects() -> None:
    def peer_of(name: str, study: Study) -> tuple | None:
        if "cluster" not in study.options:
            return None
        return "statsmodels' clustered errors", lambda d: peers.sandwich(
            d.y, d[["x", "w"]], d.g
        )

    beside_peers(coverage_studies("effects"), peer_of)


def covered(result: object, truth: float) -> np.ndarray:
    limits = result.conf_int().to_numpy()
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


FORMULA = "y ~ treated + ."


def one_race(setting: int, n: int, design: dict, rng: np.random.Generator) -> list:
    data = obstat.datasets.treatment_effects(setting, n + 1000, **design, rng=rng)
    train, test = data[:n], data[n:]
    seed = int(rng.integers(2**32))
    predictions = [
        obstat.cate(FORMULA, train, shrink=shrink, rng=seed).predict(test)
        for shrink in (False, True)
    ]
    predictions += [
        p.effect(test.filter(like="x").to_numpy()) for p in meta_learners(train, "STX")
    ]
    truth = data.eval(data.attrs["truth"]["effect"])[n:]
    return [np.mean((each - truth) ** 2) for each in predictions]


def predictions() -> None:
    print_head(
        "rows",
        "covariates",
        "setting",
        "runs",
        "obstat",
        "with `shrink=True`",
        "S",
        "T",
        "X",
        "obstat over the best",
    )
    for n, p, concentration in [(300, 20, None), (1000, 20, 0.3), (100, 50, 0.3)]:
        for setting in (1, 2, 3, 4):
            # Only the second setting is close.
            runs = {300: 60, 1000: 10, 100: 30}[n] if setting == 2 else 4
            design = {"p": p, "concentration": concentration}
            found = outcomes(partial(one_race, setting, n, design), runs)
            mean = found.mean(axis=0)
            best = 2 + np.argmin(mean[2:])
            ratio = mean[0] / mean[best]
            error = (
                np.std(found[:, 0] - ratio * found[:, best], ddof=1)
                / mean[best]
                / runs**0.5
            )
            kind = "independent" if concentration is None else "correlated"
            cells = (
                f"{value:,.0f}" if value > 999 else f"{value:.3g}" for value in mean
            )
            print_row(
                [
                    str(n),
                    f"{p} {kind}",
                    str(setting),
                    str(runs),
                    *cells,
                    f"{ratio:.2g} ({error:.1g})",
                ]
            )


def confounded(
    n: int, rng: np.random.Generator, curved: bool = False, slope: float = 0.0
) -> pd.DataFrame:
    """Simulate a study whose average effect is 1, and whose raw difference is not."""
    x = rng.normal(size=(n, 5))
    bend = curved * (np.abs(x[:, 2]) - 0.8)
    treated = rng.random(n) < expit(0.6 * x[:, 0] - 0.4 * x[:, 1] + 0.6 * bend)
    y = x[:, 0] - x[:, 1] + bend + treated * (1 + slope * x[:, 3]) + rng.normal(size=n)
    return pd.DataFrame(x).add_prefix("x").assign(y=y, treated=treated)


def checks(fit: object) -> list:
    groups = covered(fit.groups(), 1)
    return [fit.calibration().pvalue < 0.05, (groups[0] + 1 * groups[-1]) / 2]


def one_study(n: int, models: dict, rng: np.random.Generator) -> list:
    fit = obstat.cate(
        FORMULA, confounded(n, rng), **models, effect_model="linear", rng=rng
    )
    return [
        fit.ate.params.item(),
        *covered(fit.ate, 1),
        covered(fit, 0)[1:].mean(),
        *checks(fit),
    ]


def wrong_models() -> None:
    right = {"propensity": LogisticRegression(), "outcome_model": LinearRegression()}
    wrong = {"propensity": DummyClassifier(), "outcome_model": DummyRegressor()}
    print_head(
        "n",
        "wrong model",
        "mean estimate",
        "average covered",
        "slopes covered",
        "test rejects",
        "end groups covered",
    )
    for n, names in [
        (200, []),
        (1000, []),
        (1000, ["propensity"]),
        (1000, ["outcome_model"]),
        (1000, [*wrong]),
    ]:
        models = right | {name: wrong[name] for name in names}
        rates(
            [str(n), " and ".join(names) or "none"], partial(one_study, n, models), 500
        )


def one_default(rng: np.random.Generator) -> list:
    fit = obstat.cate(
        FORMULA, confounded(1000, rng, curved=True), modifiers="1", rng=rng
    )
    return [fit.ate.params.item(), *covered(fit.ate, 1)]


def one_trial(count: int, chosen: int, stack: bool, rng: np.random.Generator) -> list:
    """Assign a treatment with no effect to some of so many unequal villages."""
    village = np.repeat(np.arange(count), rng.integers(5, 46, count))
    rows, treated = len(village), (rng.permutation(count) < chosen)[village]
    x = rng.normal(size=rows) + rng.normal(size=count)[village]
    y = x + 0.5 * rng.normal(size=count)[village] + rng.normal(size=rows)
    data = {"y": y, "treated": treated, "x": x, "village": village}
    models = {"outcome_model": LinearRegression(), "effect_model": "linear"}
    options = {} if stack else {"propensity": chosen / count, **models}
    fit = obstat.cate(FORMULA, data, cluster="village", **options, rng=rng)
    tests = [fit.calibration().pvalue, fit.groups("x").difference_test().pvalue]
    return [*covered(fit.ate, 0), covered(fit, 0)[1], *np.less(tests, 0.05)]


def clustered() -> None:
    print_head(
        *("villages", "treated", "models", "average covered", "slope covered"),
        *("`calibration()` rejects", "`difference_test()` rejects"),
    )
    for count, chosen, stack in [
        (40, 20, False),
        (12, 6, False),
        (40, 6, False),
        (40, 20, True),
    ]:
        names = [str(count), str(chosen), "default" if stack else "linear"]
        rates(names, partial(one_trial, count, chosen, stack), 200 if stack else FEWER)


def lalonde() -> None:
    """Estimate LaLonde's effect with the survey's controls, beside DoubleML."""
    import causaldata
    import doubleml

    trial = causaldata.nsw_mixtape.load_pandas().data
    survey = causaldata.cps_mixtape.load_pandas().data
    data = pd.concat([trial[trial.treat == 1], survey], ignore_index=True)
    data = data.drop(columns="data_id").astype(float)
    warnings.simplefilter("ignore")
    logit = make_pipeline(StandardScaler(), LogisticRegression())
    models = {"propensity": logit, "outcome_model": LinearRegression(), "clip": 1e-6}
    default = obstat.cate("re78 ~ treat + .", data, rng=0)
    linear = obstat.cate("re78 ~ treat + .", data, **models, rng=0)
    peer = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(data, "re78", "treat"),
        LinearRegression(),
        logit,
        score="ATTE",
        trimming_threshold=1e-6,
        draw_sample_splitting=False,
    )
    tests = [linear.folds == k for k in range(5)]
    peer.set_sample_splitting([(np.flatnonzero(~t), np.flatnonzero(t)) for t in tests])
    peer.fit()
    print_head("estimate of the effect on earnings", "dollars", "95% interval")
    for name, estimate, limits in [
        ("`ate`, default models", default.ate.params, default.ate.conf_int()),
        ("`att`, default models", default.att.params, default.att.conf_int()),
        ("`att`, linear and logistic models", linear.att.params, linear.att.conf_int()),
        ("DoubleML, with those models and folds", peer.coef, peer.confint()),
    ]:
        interval = "{:,.0f} to {:,.0f}".format(*limits.iloc[0])
        print_row([name, f"{estimate.item():,.0f}", interval])


def default_models() -> None:
    print_head("study", "mean estimate", "average covered")
    rates(["a bend that the propensity and the outcome share"], one_default, 300)
