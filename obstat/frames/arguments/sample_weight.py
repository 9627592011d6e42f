"""How weights reach a scikit-learn model, with metadata routing on or off."""

from collections.abc import Iterator
from typing import Any

from obstat.native import Floats

_WEIGHT = "sample_weight"


def takes_weights(model: Any) -> bool:
    """Tell whether weights can reach every part of a model that predicts."""
    from sklearn.utils.validation import has_fit_parameter

    parts = _predictors(model)
    if parts is None:
        return has_fit_parameter(model, _WEIGHT)
    return has_fit_parameter(model, _WEIGHT) or all(map(takes_weights, parts))


def fit_weighted(model: Any, x: Any, y: Any, weights: Floats) -> None:
    """Fit a model that `takes_weights`; it must be a copy, since requests are set."""
    import sklearn

    routes = sklearn.get_config()["enable_metadata_routing"] and _routes(model)
    keyword = None if routes else _keyword(model)
    with sklearn.config_context(enable_metadata_routing=keyword is None):
        if keyword is None and not routes:
            _request(model, True)
        model.fit(x, y, **{keyword or _WEIGHT: weights})


def _predictors(model: Any) -> list[Any] | None:
    """Return the models to which a meta-estimator hands its keywords."""
    if steps := getattr(model, "steps", None):
        return [steps[-1][1]]
    if isinstance(members := getattr(model, "estimators", None), list):
        return [one for _, one in members if one != "drop"]
    inner = getattr(model, "estimator", None) or getattr(model, "regressor", None)
    is_sklearns = any(
        k.__module__.startswith("sklearn.") for k in type(model).__mro__[:2]
    )
    return [inner] if inner and (is_sklearns or hasattr(model, "refit")) else None


def _keyword(model: Any) -> str | None:
    """Return the keyword by which ``fit`` takes weights without routing, if any."""
    from sklearn.utils.validation import has_fit_parameter

    parts = _predictors(model)
    if parts is None:
        return _WEIGHT
    inner = [_keyword(part) for part in parts]
    if steps := getattr(model, "steps", None):
        return inner[0] and f"{steps[-1][0]}__{inner[0]}"
    if has_fit_parameter(model, _WEIGHT) and not all(map(takes_weights, parts)):
        return _WEIGHT  # bagging then draws its rows by them
    if hasattr(model, "refit") or hasattr(model, "regressor"):
        return inner[0]
    passes_on = has_fit_parameter(model, _WEIGHT) or hasattr(model, "estimators")
    return _WEIGHT if passes_on and {*inner} == {_WEIGHT} else None


def _routes(model: Any) -> bool:
    """Tell whether the user's own requests take the weights, and leave none open."""
    from sklearn.exceptions import UnsetMetadataPassedError
    from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

    try:
        if not get_routing_for_object(model).consumes("fit", [_WEIGHT]):
            return False
        process_routing(model, "fit", **{_WEIGHT: [1.0]})
    except (UnsetMetadataPassedError, NotImplementedError, AttributeError, TypeError):
        return False
    return all(_routes(part) for part in _predictors(model) or ())


def _request(model: Any, wanted: bool) -> None:
    """Ask for the weights in the parts that predict, and decline them in the others."""
    from sklearn.metrics import get_scorer

    if hasattr(model, "set_fit_request") and takes_weights(model):
        model.set_fit_request(**{_WEIGHT: wanted})
    if hasattr(model, "set_score_request"):
        model.set_score_request(**{_WEIGHT: wanted})
    if isinstance(scoring := getattr(model, "scoring", None), str) and hasattr(
        model, "cv"
    ):
        model.scoring = get_scorer(scoring).set_score_request(**{_WEIGHT: wanted})
    predictors = _predictors(model) or []
    for part in _parts(model):
        _request(part, wanted and any(part is own for own in predictors))


def _parts(model: Any) -> Iterator[Any]:
    """Yield the estimators among a model's own settings."""
    settings = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    for value in settings.values():
        listed = isinstance(value, list) and all(isinstance(v, tuple) for v in value)
        for part in [entry[1] for entry in value] if listed else [value]:
            if hasattr(part, "fit") and not isinstance(part, type):
                yield part
