import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import GroupKFold
from sklearn.neighbors import KNeighborsClassifier
from statsmodels.stats.proportion import proportion_confint

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.frames.formula import parsing
from tests.bagging.test_resamples import Keeper

QUICK = {"blocks": 2, "n_resamples": 3, "folds": None, "rng": 0}


@pytest.fixture
def data():
    return obstat.datasets.correlated_classes(60, p=12, shift=2)


@pytest.fixture(scope="module")
def chosen():
    data = obstat.datasets.correlated_classes(80, p=40)
    return obstat.bag("label ~ .", data, blocks=[4, 10], n_resamples=3, folds=4, rng=0)


def test_error_rates_have_wilson_intervals_and_paired_gains(chosen):
    assert chosen.params.tolist() == chosen.cv_error[[chosen.n_blocks, 1, 40]].tolist()
    expected = proportion_confint(40 * chosen.params, 40, method="wilson")
    np.testing.assert_allclose(chosen.conf_int().T, expected)
    wrong = chosen._estimator._scores.wrong
    gain = chosen.t_test([-1, 1, 0])
    place = chosen.cv_error.index.get_loc(chosen.n_blocks)
    assert gain.bse.item() == pytest.approx(
        2**0.5 * stats.sem(wrong[0] - wrong[place], ddof=0)
    )


def test_summary_and_plot(chosen):
    text = str(pickle.loads(pickle.dumps(chosen)))
    assert all(
        words in text
        for words in ("ordinary bagging", "independent columns", "optimistic")
    )
    assert max(map(len, text.splitlines())) <= 79
    np.testing.assert_allclose(
        chosen.plot().lines[0].get_xydata(), chosen.cv_error.reset_index()
    )
    assert chosen.glance().n_blocks.item() == chosen.n_blocks


def test_no_errors_still_leave_doubt(data):
    fit = obstat.bag(
        "label ~ .", data.assign(x1=99 * data.label), **QUICK | {"folds": 5}
    )
    assert fit.tidy().iloc[0][["estimate", "conf_low", "p_value"]].tolist() == [0, 0, 1]
    assert fit.conf_int().iloc[0, 1] == pytest.approx(
        1.96**2 / (30 + 1.96**2), abs=1e-4
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["sick", "healthy"],
        [True, False],
        [10.0, 9.0],
        pd.Categorical(["low", "high"], ["low", "mid", "high"]),
        pd.to_datetime(["2020", "2010"]),
        [1, "1"],
    ],
)
def test_labels_come_back_as_they_went_in(data, labels):
    data["label"] = pd.Series(labels).take(data.label).array
    fit = obstat.bag("label ~ .", data, **QUICK, priors=dict.fromkeys(labels, 0.5))
    assert np.mean(fit.predict(data).to_numpy() == data.label.to_numpy()) > 0.9
    assert fit.predict_proba(data)[labels[0]][::2].mean() > 0.8
    assert "Block bagging: label" in str(fit)


@pytest.mark.parametrize("order", [None, "cluster"])
def test_a_factors_dummies_stay_together_in_the_order_typed(data, order):
    data.insert(3, "g", np.tile([*"abcd"], 15))
    fit = obstat.bag(
        "label ~ . - x1 + I(x1 ** 2)",
        data,
        **QUICK | {"blocks": 13},
        classifier=Keeper(),
        order=order,
    )
    assert fit.exog_names[:5] == ["x2", "g[T.b]", "g[T.c]", "g[T.d]", "x3"]
    assert fit.exog_names[-1] == "I(x1 ** 2)"
    assert all(
        member.x_[:, 1:4].sum(axis=1).max() == 1 for member in fit.estimator.estimators_
    )


def test_twenty_thousand_columns_go_round_patsy(monkeypatch):
    data = obstat.datasets.correlated_classes(60, p=20_000, shift=3).assign(
        g=[*"abc"] * 20
    )
    texts, parse = [], parsing._parse
    monkeypatch.setattr(
        parsing, "_parse", lambda *sides: texts.append(sides[1]) or parse(*sides)
    )
    fit = obstat.bag("label ~ . - x7", data[:40], **QUICK | {"blocks": 100})
    assert len(texts[0]) < 100
    assert fit.exog_names[5:7] == ["x6", "x8"]
    assert len(fit.exog_names) == 20_001
    assert (fit.predict(data[40:].iloc[:, ::-1]) == data.label[40:]).all()


@pytest.mark.parametrize("right", [".", "x5 + . - x9", "x3 * .", "0 + .:x4 + log(x2)"])
def test_runs_of_columns_parse_as_patsy_does(right, monkeypatch):
    names = ["y", "a b", *(f"x{i}" for i in range(20))]
    expected = parsing.parse(f"y ~ {right}", names)
    monkeypatch.setattr(parsing, "_MOST_PARSED", 0)
    assert parsing.parse(f"y ~ {right}", names) == expected


def test_missing_values(data):
    data.loc[3, "x2"] = data.loc[4, "label"] = np.nan
    before = data.copy()
    fit = obstat.bag("label ~ .", data, **QUICK)
    assert fit.nobs == 58
    assert "`x2`: 1" in fit.notes[0]
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(
        ObstatError, match=r"missing in 1 of 60 rows \(`x2`: 1; first: row 3"
    ):
        fit.predict(data)
    with pytest.raises(ObstatError, match="missing in 2 of 60"):
        obstat.bag("label ~ .", data, **QUICK, missing="raise")
    with pytest.warns(ObstatWarning, match="rows are complete"):
        obstat.bag("label ~ .", data.mask(data > 2.5), **QUICK)


def test_a_useless_classifier_is_called_so(data):
    with pytest.warns(ObstatWarning, match="no better than"):
        obstat.bag("label ~ .", data, **QUICK | {"folds": 2}, classifier=Keeper())


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("I(0 * label) ~ .", {}, "the one class"),
        ("x1 ~ .", {}, "`x1` holds a fraction"),
        ("label ~ 1", {}, "other columns on the right"),
        ("label ~ label + x1", {}, "other columns on the right"),
        ("label ~ x1 + I(x2 / 0)", {}, "infinity"),
        ("label ~ .", {"blocks": 13}, "more than there are columns"),
        ("label ~ .", {"blocks": "cv"}, "`folds` must be"),
        ("I(x1 == x1.max()) ~ .", {"blocks": "cv", "folds": 5}, "class True has 1 row"),
    ],
)
def test_bad_input(data, text, options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.bag(text, data, **QUICK | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop(columns=["x3", "x4"]), r"lacks 2 columns.*'x3', 'x4'"),
        (lambda d: d.rename(columns={"x3": "x_3"}), "is 'x_3' one of them"),
        (lambda d: d.assign(x3="n/a"), "`x3` holds text"),
        (lambda d: d.assign(x3=np.inf), "`x3` holds an infinity"),
        (lambda d: pd.concat([d, d.x3], axis=1), "2 columns named `x3`"),
        (lambda d: d.to_numpy(), "a DataFrame"),
    ],
)
def test_bad_new_rows(data, change, message):
    with pytest.raises(ObstatError, match=message):
        obstat.bag("label ~ .", data, **QUICK).predict(change(data))


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
@pytest.mark.parametrize("folds", [5, "loo", GroupKFold(4)])
def test_clusters_stay_whole(folds, rng):
    """A patient's rows are alike, and say nothing of another patient's label."""
    patient = np.repeat(np.arange(40), 5)
    x = rng.normal(size=(40, 4))[patient] + 0.01 * rng.normal(size=(200, 4))
    data = pd.DataFrame(x).add_prefix("x").assign(label=patient % 2, patient=patient)
    options = {"classifier": KNeighborsClassifier(1), "blocks": 1, "n_resamples": 3}
    fit = obstat.bag(
        "label ~ .", data, cluster="patient", folds=folds, rng=0, **options
    )
    leaky = obstat.bag("label ~ . - patient", data, rng=0, **options)
    assert fit.exog_names == leaky.exog_names
    low, high = fit.conf_int().iloc[0]
    assert leaky.params.item() < 0.05 < low < 0.5 < high
    assert high - low > 0.3
    model = obstat.BlockBaggingClassifier(
        **options | {"blocks": [1, 2], "folds": folds}
    )
    assert model.fit(x, data.label, groups=patient).cv_error_[1] > 0.25


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_the_headline_never_compares_a_fit_with_itself(rng):
    chosen = set()
    for _ in range(12):
        data = pd.DataFrame({name: rng.choice([*"abc"], 60) for name in "uvw"})
        fit = obstat.bag("w ~ u + v", data, blocks=[1, 2], n_resamples=3, rng=rng)
        lead = " ".join(str(fit).split("\n\n")[0].split())
        assert ("independent columns" in lead) == (fit.n_blocks == 1)
        chosen.add(fit.n_blocks)
    assert chosen == {1, 2}
