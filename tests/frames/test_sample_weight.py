"""Weights reach scikit-learn's meta-estimators, with metadata routing on or off."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import obstat
from obstat.frames.arguments.estimators import fitted
from obstat.frames.arguments.sample_weight import takes_weights

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 1))
# The rows that weigh have a slope of 1, and the others of -1.
WEIGHTS = np.where(np.arange(400) % 2, 1, 1e-6)
Y = X[:, 0] * np.where(WEIGHTS == 1, 1, -1)


def line():
    return LinearRegression()


def piped(last):
    return make_pipeline(StandardScaler(), last)


def voting(member):
    return ensemble.VotingRegressor([("a", member), ("b", line()), ("c", "drop")])


def requested():
    with sklearn.config_context(enable_metadata_routing=True):
        return make_pipeline(line().set_fit_request(sample_weight=True))


GRID = {"param_grid": {}, "cv": 2}
MODELS = {
    "plain": line,
    "pipeline": lambda: piped(line()),
    "requested": requested,
    "voting": lambda: voting(line()),
    "voting of a pipeline": lambda: voting(piped(line())),
    "pipeline of voting": lambda: piped(voting(line())),
    "stack": lambda: ensemble.StackingRegressor([("a", line())], line()),
    "stack of a pipeline": lambda: ensemble.StackingRegressor([("a", piped(line()))]),
    "bagging": lambda: ensemble.BaggingRegressor(line(), random_state=0),
    "bagged pipeline": lambda: ensemble.BaggingRegressor(piped(line()), random_state=0),
    "boosting": lambda: ensemble.AdaBoostRegressor(line(), random_state=0),
    "target": lambda: TransformedTargetRegressor(line()),
    "target of a pipeline": lambda: TransformedTargetRegressor(piped(line())),
    "search": lambda: GridSearchCV(line(), **GRID),
    "search of a pipeline": lambda: GridSearchCV(piped(line()), **GRID),
    "voting of a search": lambda: voting(
        GridSearchCV(piped(line()), scoring="r2", **GRID)
    ),
}
CLASSIFIERS = {
    "one against the rest": lambda: OneVsRestClassifier(LogisticRegression()),
    "calibrated": lambda: CalibratedClassifierCV(LogisticRegression()),
    "calibrated pipeline": lambda: CalibratedClassifierCV(piped(LogisticRegression())),
    "voting": lambda: ensemble.VotingClassifier(
        [("a", LogisticRegression())], voting="soft"
    ),
}


@pytest.fixture(params=[False, True], autouse=True)
def routing(request):
    with sklearn.config_context(enable_metadata_routing=request.param):
        yield


@pytest.mark.parametrize("name", MODELS)
def test_regressors(name):
    model = MODELS[name]()
    before = repr(model.get_params())
    predicted = fitted("model", model, X, Y, (), WEIGHTS).predict([[-1.0], [1.0]])
    assert_allclose(predicted, [-1, 1], atol=0.02)
    assert repr(model.get_params()) == before


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_classifiers(name):
    fit = fitted("model", CLASSIFIERS[name](), X, 1 * (Y > 0), (), WEIGHTS)
    assert_allclose(fit.predict_proba([[-2.0], [2.0]])[:, 1], [0, 1], atol=0.02)


def test_a_member_that_takes_none_is_found_out():
    for model in KNeighborsRegressor(), voting(piped(KNeighborsRegressor())):
        assert not takes_weights(model)


def test_cate_gives_them_to_a_committee_as_to_its_member():
    data = {"y": Y, "t": np.arange(400) // 2 % 2, "x": X[:, 0], "w": WEIGHTS + 0.2}
    options = {"propensity": 0.5, "effect_model": "linear", "weights": "w", "rng": 0}
    found, expected = (
        obstat.cate("y ~ t + x", data, outcome_model=model, **options).ate.conf_int()
        for model in (ensemble.VotingRegressor([("a", Ridge())]), Ridge())
    )
    assert_allclose(found, expected)
