import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import obstat
from obstat import ObstatError, ObstatWarning

QUICK = {
    "propensity": 0.5,
    "outcome_model": LinearRegression(),
    "effect_model": "linear",
    "rng": 0,
}


@pytest.fixture
def data(rng):
    out = pd.DataFrame(
        {"x": rng.normal(size=120), "g": np.tile([*"abc"], 40), "w": np.arange(120) % 2}
    )
    out.index = [f"r{i}" for i in range(120)]
    return out.assign(y=out.x + out.w + rng.normal(size=120))


def fit(data, formula="y ~ w + x + g", **options):
    return obstat.cate(formula, data, **QUICK | options)


@pytest.mark.parametrize(
    "labels", [[False, True], ["control", "drug"], ["no", "yes"], [1, 2]]
)
def test_any_two_labels_will_do(data, labels):
    result = fit(data.assign(w=np.take(labels, data.w)))
    pd.testing.assert_series_equal(result.ate.params, fit(data).ate.params)


def test_treated_names_the_arm(data):
    assert fit(data, treated=0).ate.params.item() == pytest.approx(
        -fit(data).ate.params.item(), abs=0.05
    )


class Broken(DummyRegressor):
    def predict(self, x):
        return np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ g + x"}, "must sum to 1 with the control's"),
        ({"formula": "y ~ x"}, "`x` has 120 values.*two arms"),
        ({"formula": "y ~ I(0 * w) + x"}, "never switches"),
        ({"formula": "y ~ I(x == x.max()) + g"}, "in one row only"),
        ({"formula": "y ~ 1"}, "must be the treatment"),
        ({"formula": "y ~ w * x"}, "may vary with each"),
        ({"formula": "y ~ w + y"}, "`y` is the treatment or the outcome"),
        ({"modifiers": "w"}, "`w` is the treatment"),
        ({"modifiers": "y ~ x"}, "right side"),
        ({"modifiers": ["z"]}, "no column `z`"),
        ({"propensity": 1}, "strictly between"),
        ({"propensity": "w"}, "`w` holds a propensity not.*row 'r0', 0"),
        ({"propensity": "g"}, "`g` holds text"),
        ({"propensity": [0.5] * 3}, "each of the 120 rows"),
        ({"propensity": pd.Series([0.5] * 120)}, "index of `propensity"),
        ({"propensity": LinearSVC()}, "no predict_proba"),
        ({"propensity": LogisticRegression}, "pass an instance"),
        ({"propensity": DecisionTreeClassifier(), "clip": 0}, "`clip` is off"),
        ({"propensity": None, "clip": 0.5}, "`clip` must be"),
        ({"clip": 0.1}, "these are known"),
        ({"outcome_model": LogisticRegression()}, "zeros and ones"),
        (
            {"outcome_model": KNeighborsRegressor(99)},
            "`outcome_model`.*failed on 24 rows",
        ),
        ({"effect_model": Broken()}, None),
        ({"outcome_model": Broken()}, "predicted nan"),
        ({"effect_model": "forest"}, "'linear' or a scikit-learn"),
        ({"method": "modified"}, "applies to ramo only"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 10**9}, "limit is 100"),
        ({"folds": "w"}, "rows in one fold"),
        ({"folds": ShuffleSplit(3, random_state=0)}, "each row once"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(ObstatError, match=message or "`effect_model`.*predicted nan"):
        fit(data, **options).predict()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, d: f.predict(d.drop(columns="x")), r"lacks 1 column.*\('x'\)"),
        (lambda f, d: f.predict(d.assign(g="q")), "`g` holds a level not fitted.*'q'"),
        (lambda f, d: f.predict(d.assign(x="7,500")), "`x` holds text"),
        (lambda f, d: f.predict(d.assign(x=np.inf)), "infinity"),
        (lambda f, d: f.predict(d[:0]), "no rows"),
        (lambda f, d: f.groups("y"), "outcome or the treatment"),
        (lambda f, d: f.groups("g", n_groups=2), "cuts numbers"),
        (lambda f, d: f.groups(d.index), "2 rows in each arm"),
        (lambda f, d: f.groups(n_groups=10**6), "at most 120"),
        (lambda f, d: f.plot("x"), "pass by='x'"),
        (
            lambda f, d: fit(d, effect_model=DummyRegressor()).predict(interval=True),
            "linear effect",
        ),
    ],
)
def test_bad_calls(data, call, message):
    with pytest.raises(ObstatError, match=message):
        call(fit(data), data)


def test_a_propensity_series_stays_aligned(data, rng):
    probabilities = pd.Series(rng.uniform(0.4, 0.6, 120), data.index, name="x")
    data.loc[["r3", "r50"], "x"] = np.nan
    before, complete = data.copy(), data.dropna().index
    for given in (probabilities, probabilities[::-1], probabilities.to_numpy()):
        result = fit(data, "y ~ w + .", propensity=given)
        pd.testing.assert_series_equal(
            result.propensities, probabilities[complete], check_names=False
        )
        assert "x" in result.params
    pd.testing.assert_frame_equal(data, before)
    assert "p" not in fit(data.assign(p=0.5), "y ~ w + .", propensity="p").params
    by_all, by_kept = result.groups(data.g.to_numpy()), result.groups(data.g[complete])
    pd.testing.assert_series_equal(by_all.params, by_kept.params)


def test_clipping_is_counted_and_settable(data):
    data["w"] = data.x + 0.3 * data.y > 0
    with pytest.warns(ObstatWarning) as caught:
        result = fit(data, propensity=LogisticRegression(), clip=0.1)
    at_limits = result.propensities.isin([0.1, 0.9]).sum()
    assert result.n_clipped == at_limits == result.overlap.clipped.sum() > 20
    assert f"{at_limits} of 120 estimated" in str(caught[0].message)
    assert result.propensities.between(0.1, 0.9).all()


@pytest.mark.parametrize("count", [2, 3, 7])
def test_a_small_arm_is_in_every_fold(data, count):
    data["w"] = np.arange(120) < count
    with pytest.warns(ObstatWarning, match=f"treated arm has {count} rows"):
        result = obstat.cate("y ~ w + x", data[:50], rng=0)
    assert (
        result.folds[data.w[:50]].nunique() == result.folds.nunique() == min(count, 5)
    )
    assert np.isfinite(result.predict()).all()
    assert 0 <= result.calibration().pvalue <= 1


def test_collinear_columns_are_named_and_left_out(data):
    result = fit(data.assign(z=2 * data.x + 1, k=3), "y ~ w + x + g + z + k")
    pd.testing.assert_series_equal(result.params, fit(data).params)
    assert "leaves out 'z', 'k'" in str(result)


def test_more_columns_than_rows():
    data = obstat.datasets.treatment_effects(4, 60, p=70)
    with pytest.warns(ObstatWarning, match="the average alone"):
        result = obstat.cate("y ~ treated + .", data, propensity=0.5, rng=0)
    assert result.params.item() == pytest.approx(result.ate.params.item())
    assert np.corrcoef(result.predict(), data.x3)[0, 1] > 0.9
    with pytest.raises(ObstatError, match="fewer `modifiers`"):
        fit(data, "y ~ treated + .")


def test_a_level_in_one_arm_is_named(data):
    data.loc["r0", "g"] = "z"
    with pytest.warns(ObstatWarning) as caught:
        result = fit(data)
    assert "'g[T.z]'" in str(caught[-1].message)
    assert np.isfinite(result.bse).all()
    with pytest.warns(ObstatWarning, match="under 2 rows in an arm: 'z'"):
        assert result.groups("g").params.index.tolist() == [*"abc"]


def test_a_constant_outcome_has_no_effect(data):
    result = obstat.cate("y ~ w + x", data.assign(y=2.0), propensity=0.5, rng=0)
    assert not result.predict().any()
    assert result.calibration().pvalue == 1
    assert "nothing was tested" in str(result.calibration())
