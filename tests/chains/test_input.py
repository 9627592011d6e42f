import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError, ObstatWarning

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
FORMULA = "next_state ~ state + action"
LOG = obstat.datasets.river_swim(2000)
TABLE = np.array([[1, 0], *[[0, 0]] * 4, [0, 10]], float)
TASK = {"reward": TABLE, "discount": 0.9}


def fitted(log=LOG, formula=FORMULA, **options):
    return obstat.markov(
        formula, log, **{"episode": "episode", "n_resamples": 39, "rng": 0} | options
    )


FIT = fitted()


def counts(fit):
    table = fit.transitions()
    return {tuple(row[:-6]): row[-6] for row in table.itertuples(index=False)}


def test_probabilities_are_a_cross_table():
    expected = pd.crosstab([LOG.state, LOG.action], LOG.next_state, normalize="index")
    found = FIT.transitions().pivot_table(
        "estimate", ["state", "action"], "next_state", fill_value=0
    )
    assert_allclose(found, expected)
    assert_allclose(FIT.visits, pd.crosstab(LOG.state, LOG.action))
    assert_allclose(
        FIT.behaviour, pd.crosstab(LOG.state, LOG.action, normalize="index")
    )
    assert_allclose(FIT.value(**TASK).policy, FIT.behaviour)
    assert FIT.glance().loc[0, ["nobs", "n_episodes", "n_states"]].tolist() == [
        2000,
        40,
        6,
    ]


def test_the_next_state_is_derived_within_episodes():
    derived = fitted(formula="~ state + action")
    pd.testing.assert_frame_equal(derived.tidy(), fitted(LOG[LOG.step < 49]).tidy())
    shifted = LOG.assign(next_state=LOG.groupby("episode").state.shift(-1))
    pd.testing.assert_frame_equal(
        derived.tidy(), fitted(shifted, missing="raise").tidy()
    )


@pytest.mark.parametrize(
    "arrange",
    [
        lambda: fitted(LOG.sort_values(["step", "episode"])),
        lambda: fitted(
            pd.concat([LOG[LOG.step == 7], LOG[LOG.step != 7][::-1]]), time="step"
        ),
        lambda: fitted(LOG.set_index(["episode", "step"]), time="step"),
        lambda: fitted(
            LOG.assign(a=LOG.episode // 7, b=LOG.episode % 7), episode=["a", "b"]
        ),
        lambda: fitted(
            LOG.astype({"state": "Int8", "next_state": "float32", "action": "string"})
        ),
        lambda: fitted(pl.from_pandas(LOG)),
        lambda: fitted(
            LOG.rename(columns={"state": "at now"}), "next_state ~ `at now` + action"
        ),
    ],
)
def test_other_layouts_give_the_same_result(arrange):
    pd.testing.assert_frame_equal(arrange().tidy(), FIT.tidy())


@pytest.mark.parametrize(
    "label",
    [
        lambda s: "abcdef"[s],
        lambda s: (s // 2, s % 2),
        lambda s: s / 4,
        lambda s: pd.Timestamp(2020, 1, 1 + s),
        lambda s: [0, 1, 2, "a", "b", "c"][s],
    ],
)
def test_labels_of_any_kind(label):
    log = LOG.assign(
        **{name: [label(s) for s in LOG[name]] for name in ("state", "next_state")}
    )
    fit = fitted(log)
    assert list(fit.states) == [label(s) for s in range(6)]
    reward = {(label(0), "left"): 1, (label(5), "right"): 10}
    policy = dict.fromkeys(fit.states, "right")
    found = fit.value(policy, reward=reward, discount=0.9, start=label(2))
    assert_allclose(found.conf_int(), FIT.value("right", **TASK, start=2).conf_int())
    assert len(fit.optimal_policy(reward=reward, discount=0.9)) == 6


CHOICE = ["left"] * 2 + ["right"] * 4
WIDE = pd.get_dummies(CHOICE, dtype=float)
LONG = WIDE.stack().rename_axis(["state", "action"])


@pytest.mark.parametrize(
    "policy",
    [
        CHOICE,
        np.array(CHOICE),
        dict(enumerate(CHOICE)),
        pd.Series(CHOICE)[::-1],
        pd.DataFrame({"state": range(6), "action": CHOICE}),
        pd.DataFrame({"action": CHOICE}),
        WIDE.iloc[::-1, ::-1],
        WIDE.assign(state=range(6)),
        WIDE.to_dict("index"),
        dict(enumerate(WIDE.to_numpy())),
        LONG,
        LONG.reset_index(name="chance"),
        dict.fromkeys(enumerate(CHOICE), 1),
    ],
)
def test_forms_of_a_policy(policy):
    assert_allclose(
        FIT.value(policy, **TASK).params, FIT.value(WIDE.to_numpy(), **TASK).params
    )


@pytest.mark.parametrize(
    "reward",
    [
        "reward",
        "(state == 0) * (action == 'left') + 10 * (state == 5) * (action == 'right')",
        LOG.reward,
        LOG.reward.to_numpy(),
        pd.DataFrame(TABLE, columns=["left", "right"]),
        {0: {"left": 1}, 5: {"right": 10}},
        {(0, "left"): 1, (5, "right"): 10},
        LOG[["state", "action", "reward"]].drop_duplicates(),
        LOG[["state", "action", "next_state", "reward"]].drop_duplicates(),
        TABLE[..., None] * np.ones(6),
    ],
)
def test_forms_of_a_reward(reward):
    found = FIT.value("uniform", reward=reward, discount=0.9)
    assert_allclose(found.conf_int(), FIT.value("uniform", **TASK).conf_int())


def test_a_chain_with_no_control():
    fit = fitted(formula="next_state ~ state")
    kernel = pd.crosstab(LOG.state, LOG.next_state, normalize="index").to_numpy()
    inverse = np.linalg.inv(np.eye(6) - 0.9 * kernel)
    for reward in (np.eye(6)[5], {5: 1}, pd.Series({5: 1}), "state == 5"):
        assert_allclose(fit.value(reward=reward, discount=0.9).params, inverse[:, 5])
    for reward in (np.outer(np.eye(6)[4], np.eye(6)[5]), {(4, 5): 1}):
        assert_allclose(
            fit.value(reward=reward, discount=0.9).params, inverse[:, 4] * kernel[4, 5]
        )
    assert_allclose(fit.value(reward=2, discount=0).conf_int(), 2)
    assert fit.actions.empty
    for policy in ("uniform", "optimal"):
        with pytest.raises(ObstatError, match="needs actions"):
            fit.value(policy, reward=1, discount=0.9)


def test_terminal_states_and_done_end_episodes():
    plain = {"state": list("abTaabT"), "pay": [0, 5, 0, 0, 0, 5, 0]}
    padded = {
        "state": list("abTTaabT"),
        "pay": [0, 5, 0, 0, 0, 0, 5, 0],
        "run": [0] * 4 + [1] * 4,
    }
    done = {"state": list("abaab"), "pay": [0, 5, 0, 0, 5], "over": [0, 1, 0, 0, 1]}
    fits = [
        obstat.markov("~ state", plain, terminal="T"),
        obstat.markov(
            "following ~ state", done | {"following": list("bTabT")}, terminal=["T"]
        ),
        obstat.markov("~ state", padded, terminal="T", episode="run"),
        obstat.markov("~ state", done, done="over"),
    ]
    for fit in fits:
        values = fit.value(reward="pay", discount=0.5).params
        assert (fit.nobs, fit.n_episodes) == (5, 2)
        assert_allclose(
            [values["V(a)"], values["V(b)"], values.get("V(T)", 0)], [2, 5, 0]
        )
    on_arrival = fits[0].value(reward={"T": 5}, discount=0.5)
    assert_allclose(on_arrival.params[["V(a)", "V(b)", "V(T)"]], [2, 5, 0])


@pytest.mark.parametrize("prize", [0, 1])
def test_a_final_reward_is_not_lost_in_silence(prize):
    log = LOG.assign(
        pay=LOG.reward + 30 * prize * (LOG.step == 49) * (-1) ** LOG.episode
    )
    value = fitted(log, "~ state + action").value(reward="pay", discount=0.5)
    assert "40 episodes close" in value.notes[0]
    assert any("`pay` is left out" in note for note in value.notes) == prize


def test_no_step_is_taken_across_a_gap():
    log = {
        "state": ["a", "b", None, "c", "a", "b", "c"],
        "action": [0, 0, 0, 0, None, 0, None],
    }
    fit = obstat.markov("~ state + action", log)
    assert counts(fit) == {("a", 0, "b"): 1, ("c", 0, "a"): 1, ("b", 0, "c"): 1}
    assert "Dropped 2 of 7 rows" in fit.notes[0]
    assert (fit._resamples.kept.sum(axis=1) == 3).all()


def test_the_summary_names_what_the_log_lacks():
    fit = fitted(LOG[:100], states=range(7))
    unseen = fit.visits.stack().loc[lambda visits: visits == 0].index
    assert all(f"({s}, {a})" in fit.notes[0] for s, a in unseen)
    assert "Fewer than 10 steps" in fit.notes[1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.value("left", reward={0: 1}, discount=0.9, start=0)
        assert not caught
        fit.value("left", reward={0: 1}, discount=0.9)
    assert "(6, left)" in str(caught[0].message)
    assert caught[0].filename == __file__
    with pytest.warns(
        ObstatWarning, match=r"nearly tied in \d states?: .*0 \((left|right) or"
    ):
        fitted(n_resamples=199).value("optimal", reward=TABLE, discount=0.95)
    assert "only 2 episodes" in str(
        fitted(LOG[:100], method="episodic").value(reward=1, discount=0)
    )


def test_an_untried_action_is_not_optimal_for_want_of_a_cost():
    fit = fitted(actions=["left", "right", "rest"])
    value = fit.value("optimal", reward="reward - 20", discount=0.9)
    assert "rest" not in set(value.choices.action)
    assert "leaves out 6 pairs" in str(value)


def test_the_data_is_neither_changed_nor_watched():
    log = LOG.copy()
    fit = fitted(log)
    pd.testing.assert_frame_equal(log, LOG)
    log.loc[:, "reward"] = 0.0
    assert_allclose(
        fit.value(reward="reward", discount=0.9).params, FIT.value(**TASK).params
    )


@pytest.mark.parametrize(("method", "states"), [("model", 40), ("clt", 2)])
def test_summaries_and_plots(rng, method, states):
    log = {
        "s": [f"<b>${s}_$" for s in rng.integers(states, size=900)],
        "a": rng.choice(["=x", "y"], 900),
    }
    fit = obstat.markov(
        "~ s + a", log, method=method, n_resamples=39, alternative="less"
    )
    task = {"reward": rng.normal(size=(states, 2)), "discount": 0.5}
    for result in (
        fit,
        fit.value("optimal", **task, kind="q"),
        fit.difference("y", **task),
        fit.value(**task, start="observed"),
    ):
        summary = result.summary()
        assert max(map(len, str(summary).splitlines())) <= 79
        assert len(summary.tables[1]) == 1 + min(len(result.params), 40)
        assert float(summary.tables[1][1][-1].data) == pytest.approx(
            result.conf_int().iloc[0, 1], abs=1e-3
        )
        assert "<b>" not in summary.as_html()
        ax = result.plot()
        ax.figure.canvas.draw()
        is_matrix = result is fit and len(fit.params) > 40
        assert (
            ax.images if is_matrix else "interval" in ax.get_xlabel() + ax.get_ylabel()
        )


NOISE = np.random.default_rng(0).normal(size=len(LOG))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {},
            {"episode": None},
            r"`next_state` disagrees with the following row's `state`.*row 199, 4 and",
        ),
        ({"episode": 0}, {"formula": "~ state", "method": "episodic"}, "has only one"),
        (
            {"state": NOISE},
            {"formula": "~ state"},
            "`state` has 2,000 different.*looks continuous",
        ),
        ({"state": NOISE.round(2)}, {"formula": "~ state"}, "looks continuous"),
        ({"state": range(2000)}, {"formula": "~ state"}, r"C\(state\)"),
        ({"action": NOISE}, {}, "`action` has 2,000 different"),
        ({"state": [[0]] * 2000}, {}, "cannot hold states"),
        ({"next_state": LOG.next_state.astype(str)}, {}, "0 and '0' both occur"),
        (
            {"state": LOG.state.mask(LOG.index == 3)},
            {"missing": "raise"},
            "first: row 3",
        ),
        (
            {"episode": LOG.episode.mask(LOG.index == 3)},
            {},
            "`episode` or `time` is missing in 1 row",
        ),
        ({}, {"time": "step", "episode": None}, "a time that its episode already has"),
        ({}, {"formula": "~ state", "episode": range(2000)}, "hold no step"),
        ({}, {"formula": "~ state + action + step"}, "at most one action"),
        ({}, {"formula": "state"}, "`formula` must be"),
        ({}, {"formula": "~ stat"}, "did you mean 'state'"),
        ({}, {"terminal": 2}, "a terminal state that is left"),
        ({}, {"terminal": "goal"}, "names the state 'goal'"),
        ({}, {"done": "state"}, "neither True nor False"),
        ({}, {"states": range(5)}, "a value not among `states`"),
        ({}, {"states": [0, 0]}, "each given once"),
        ({}, {"states": range(10**12)}, "at most 100,000"),
        (
            {},
            {"states": range(10**5), "actions": ["left", "right", *range(99)]},
            "more pairs than",
        ),
        (
            {},
            {"states": range(10**5), "n_resamples": 9999},
            "at most 2,000 for 100,000 states",
        ),
        ({}, {"method": "delta"}, "`method` must be one of"),
        ({}, {"interval": "bca"}, "`interval` must be one of"),
        ({}, {"interval": "basic", "method": "clt"}, "'normal' under"),
        ({}, {"n_resamples": 9}, "39 or more, or method='clt'"),
    ],
)
def test_a_bad_log(change, options, message):
    with pytest.raises(ObstatError, match=message):
        fitted(LOG.assign(**change), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": WIDE * 0.9}, r"6 states \(first: 0, where they sum to 0.9\)"),
        ({"policy": 2 * WIDE - 0.5}, "go below 0"),
        ({"policy": {0: "left"}}, r"first: 1, where they are missing"),
        ({"policy": dict.fromkeys(range(7), "left")}, "names the state 6.*`states=`"),
        (
            {"policy": dict.fromkeys(range(6), "Left")},
            "action 'Left'.*did you mean 'left'",
        ),
        ({"policy": WIDE.rename(columns={"left": "up"})}, "names the action 'up'"),
        ({"policy": ["up"] * 6}, "names the action 'up'"),
        ({"policy": np.ones((5, 2)) / 2}, r"shape \(5, 2\) and needs \(6, 2\)"),
        ({"policy": WIDE.mask(WIDE == 0)}, "finite numbers"),
        ({"policy": "optimum"}, "did you mean 'optimal'"),
        ({"policy": len}, "a frame, a dict or an array"),
        *[
            ({"discount": d}, r"`discount` must be a number in \[0, 1\]")
            for d in (1 - 1e-12, -0.1, 95, np.nan, "0.9", True)
        ],
        ({"discount": 1}, "needs every path to end"),
        ({"reward": "rewards"}, "did you mean 'reward'"),
        ({"reward": "action"}, "`action` holds text"),
        ({"reward": LOG.reward.mask(LOG.index == 9)}, "no finite number.*row 9"),
        ({"reward": LOG[["state", "action", "reward"]]}, "twice"),
        ({"reward": LOG}, "one column of numbers"),
        ({"reward": {0: 1, (5, "right"): 2}}, "one way throughout"),
        ({"reward": 1e308}, "overflow"),
        ({"reward": np.ones(5)}, r"shape \(5,\)"),
        ({"start": {0: 0.5}}, "sum to 0.5"),
        ({"start": 9}, "names the state 9"),
        ({"start": 0, "kind": "q"}, "takes no `start`"),
        ({"kind": "V"}, "did you mean 'v'"),
    ],
)
def test_a_bad_question(options, message):
    with pytest.raises(ObstatError, match=message):
        FIT.value(**TASK | options)


def test_what_a_result_does_not_have():
    with pytest.raises(ObstatError, match="draws none"):
        fitted(method="clt").conf_int(interval="basic")
    with pytest.raises(ObstatError, match="describes the optimal policy"):
        _ = FIT.value(**TASK).choices
