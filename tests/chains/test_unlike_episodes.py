"""Episodes that differ from each other, in their rewards or their transitions."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatWarning
from obstat.chains.uncertainty import dispersion
from tests import naive

FORMULA = "to ~ s + a"
SPEND = {"reward": "spend", "discount": 0.9, "start": "observed"}
NARROW = "episodes differ from each other"
POOLED = "episodes differ in their transitions"


def spenders(rng, users, spread, length=40):
    """Simulate users who are worth 12 on average under action 1."""
    s = rng.integers(3, size=(users, length + 1))
    a = rng.integers(2, size=(users, length))
    level = rng.gamma(spread**-2, spread**2, (users, 1)) if spread else 1
    columns = {
        "user": np.arange(users).repeat(length),
        "s": s[:, :-1],
        "to": s[:, 1:],
        "a": a,
        "spend": rng.poisson(level * (1 + 0.2 * a)),
    }
    return pd.DataFrame({name: v.ravel() for name, v in columns.items()})


def movers(rng, users, gap, length=30):
    """Simulate users who switch state with probability 0.4, give or take ``gap``."""
    rate = 0.4 + gap * rng.choice([-1, 1], (users, 1))
    s = (rng.random((users, length + 1)) < rate).cumsum(axis=1) % 2
    s ^= rng.integers(2, size=(users, 1))
    user = np.arange(users).repeat(length)
    return pd.DataFrame({"user": user, "s": s[:, :-1].ravel(), "to": s[:, 1:].ravel()})


def subscribers(rng, users, gap):
    """Simulate users who leave with probability 0.2 a step, give or take ``gap``."""
    lengths = rng.geometric(0.2 + gap * rng.choice([-1, 1], users))
    log = pd.DataFrame({"user": np.arange(users).repeat(lengths), "s": "on"})
    return log.assign(to=np.where(log.user.duplicated(keep="last"), "on", "off"))


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ObstatWarning)
        return call(*arguments, **options)


def fitted(log, method="clt", **options):
    formula = FORMULA if "a" in log else "to ~ s"
    options = {"episode": "user", "method": method, "rng": 0} | options
    return quietly(obstat.markov, formula, log, **options)


def says(result, words):
    return any(n.startswith("Warning") and words in n for n in result.notes)


def stated(result):
    """Return the parameter that the warning names, and the factor for its error."""
    name, factor = re.search(r"of (\S.*) is about (\S+) ", str(result.notes)).groups()
    return name.rpartition("error of ")[2], float(factor)


@pytest.mark.parametrize("method", ["model", "clt"])
def test_users_who_differ_in_spending(rng, method):
    log = spenders(rng, 200, 0.7)
    with pytest.warns(ObstatWarning, match=f"{NARROW}.*method='episodic'"):
        fitted(log, method).value(1, **SPEND)
    remedy = quietly(fitted(log, "episodic").value, 1, **SPEND)
    assert not says(remedy, NARROW)
    means = log[log.a == 1].groupby("user").spend.mean()
    assert_allclose(remedy.bse, 10 * means.sem(), rtol=0.12)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit,
        lambda fit: fit.stationary(),
        lambda fit: fit.stationary(1),
        lambda fit: fit.value(**SPEND),
        lambda fit: fit.value("optimal", reward="spend", discount=0.8, kind="q"),
        lambda fit: fit.value(0, reward={0: 1}, discount=0.9),
        lambda fit: fit.difference(1, reward="spend * a", discount=0.5, start=0),
    ],
)
def test_the_stated_factor_is_that_of_resampling_episodes(rng, ask):
    log = spenders(rng, 400, 0.5)
    home = rng.integers(3, size=400)[log.user]
    log["to"] = np.where(rng.random(len(log)) < 0.4, home, log.to)
    log["s"] = log.groupby("user").to.shift().fillna(log.s).astype(int)
    normal, episodic = (quietly(ask, fitted(log, m)) for m in ("clt", "episodic"))
    name, factor = stated(normal)
    # 999 resamples give an error to 2.2%, and the factor is rounded to 0.1.
    assert_allclose(factor, episodic.bse[name] / normal.bse[name], rtol=0.1)


def test_users_who_differ_in_how_long_they_stay(rng):
    log = subscribers(rng, 1000, 0.13)
    normal = quietly(fitted(log, terminal="off").absorption, start="observed")
    name, factor = stated(normal)
    assert name == "steps(start)"
    lengths = log.groupby("user").size()
    assert_allclose(factor * normal.bse[name], lengths.sem(), rtol=0.06)
    # The mean length needs no model, but a discounted value does.
    episodic = fitted(log, "episodic", terminal="off")
    assert not says(episodic.absorption(start="observed"), "")
    with pytest.warns(ObstatWarning, match=POOLED):
        episodic.value(reward=1, discount=0.9)


def test_first_states_that_foretell_the_rewards(rng):
    """Each user has two steps, and the first state shows what the second earns."""
    kind = rng.integers(2, size=2000)
    log = pd.DataFrame(
        {
            "user": np.arange(2000).repeat(2),
            "s": np.column_stack([kind, 0 * kind + 2]).ravel(),
            "to": np.tile([2, 3], 2000),
            "spend": kind.repeat(2),
        }
    )
    value = quietly(fitted(log, terminal=3).value, **SPEND | {"discount": 1})
    assert stated(value) == ("V(start)", 1.4)


def test_putting_the_kind_into_the_state_ends_the_warnings(rng):
    log = movers(rng, 300, 0.3)
    with pytest.warns(ObstatWarning, match=NARROW):
        obstat.markov("to ~ s", log, episode="user", method="clt")
    restless = (log.s != log.to).groupby(log.user).transform("mean") > 0.4
    fit = fitted(log.assign(s=log.s + 2 * restless, to=log.to + 2 * restless))
    assert not says(fit, "")
    assert not says(fit.value(reward={0: 1, 2: 1}, discount=0.9), "")


def test_few_episodes_get_a_remedy_that_is_not_refused(rng):
    log = spenders(rng, 8, 0.7, 400)
    with pytest.warns(ObstatWarning, match="fit each alone.*obstat.bootstrap"):
        fitted(log).value(1, **SPEND)
    each = [
        fitted(own).value(1, **SPEND).params.item() for _, own in log.groupby("user")
    ]
    assert_allclose(quietly(obstat.bootstrap, each).bse, pd.Series(each).sem(), 0.1)


def test_counted_steps_and_counted_paths_are_checked(rng):
    log = spenders(rng, 200, 0.7)
    task = SPEND | {"start": 0}
    whole = stated(quietly(fitted(log).value, 1, **task))
    steps = log.value_counts().reset_index()
    assert stated(quietly(fitted(steps, weights="count").value, 1, **task)) == whole
    log = subscribers(rng, 1000, 0.13)
    lengths = log.groupby("user").user.transform("size")
    paths = log.assign(n=lengths.map(lengths.value_counts()) // lengths)
    paths = paths[log.user == log.user.groupby(lengths).transform("first")]
    counted = fitted(paths, weights="n", terminal="off")
    assert stated(counted)[1] == stated(fitted(log, terminal="off"))[1]


def test_a_long_log_is_checked_on_a_sample_of_its_episodes(rng, monkeypatch):
    log = spenders(rng, 4000, 0.5, 10)
    whole = stated(quietly(fitted(log).value, 1, **SPEND))[1]
    monkeypatch.setattr(dispersion, "_ENOUGH_STEPS", 1)
    assert_allclose(stated(quietly(fitted(log).value, 1, **SPEND))[1], whole, rtol=0.15)


@pytest.mark.study
def test_like_episodes_seldom_warn(rng):
    """100 runs of three designs give a rate of 0.05 to 0.013."""
    users = 25
    warned = []
    for _ in range(100):
        results = [
            quietly(fitted(spenders(rng, users, 0)).value, 1, **SPEND),
            quietly(fitted(movers(rng, users, 0)).stationary),
            quietly(fitted(subscribers(rng, users, 0), terminal="off").absorption),
        ]
        warned += [says(result, "episodes differ") for result in results]
    assert np.mean(warned) < 0.1


@pytest.mark.study
def test_the_remedy_covers(rng):
    """200 runs give the rate to 0.015."""
    held = []
    for _ in range(200):
        fit = fitted(spenders(rng, 200, 0.7), "episodic", n_resamples=199, rng=rng)
        low, high = quietly(fit.value, 1, **SPEND).conf_int().iloc[0]
        held.append(low <= 12 <= high)
    naive.assert_rate(held, 0.95)
