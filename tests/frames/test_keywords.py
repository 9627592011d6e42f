"""Other libraries' keywords get an error that names ours."""

import inspect

import pytest

import obstat
from obstat import ObstatWarning
from obstat.frames.arguments import keywords

FUNCTIONS = [f for n in obstat.__all__ if inspect.isfunction(f := getattr(obstat, n))]


@pytest.mark.parametrize(
    ("function", "given", "message"),
    [
        (obstat.bootstrap, {"confidence_level": 0.9}, "`alpha`.*alpha=0.1$"),
        (obstat.rdd, {"level": 99}, "alpha=0.01$"),
        (obstat.bootstrap, {"random_state": 1}, "`rng`"),
        (obstat.bootstrap, {"n_boot": 1}, "`n_resamples`"),
        (obstat.bootstrap, {"method": "BCa"}, "`interval`"),
        (obstat.bootstrap, {"cov_type": "cluster"}, "`cluster`"),
        (obstat.ci, {"cov_type": "HAC"}, "`method`"),
        (obstat.lrvar, {"discard": 9}, "`burn_in`"),
        (obstat.rdd, {"c": 0}, "`cutoff`"),
        (obstat.cate, {"cv": 3}, "`folds`"),
        (obstat.markov, {"episodes": "id"}, "did you mean `episode`"),
        (
            obstat.pivot,
            {"zzz": 0},
            r"^pivot\(\) got an unexpected keyword argument 'zzz'$",
        ),
    ],
)
def test_the_error_names_our_keyword(function, given, message):
    with pytest.raises(TypeError, match=message):
        function("y ~ 1", {}, **given)


def test_every_name_that_is_suggested_exists():
    functions = [*FUNCTIONS, obstat.results.MarkovResult.value]
    known = {name for f in functions for name in inspect.signature(f).parameters}
    assert {name for _, ours in keywords._NAMES for name in ours.split()} <= known


def test_a_level_given_as_alpha_earns_a_warning():
    data = [3, 1, 4, 1, 5, 9, 2, 6]
    with pytest.warns(ObstatWarning, match="gives a 5% interval"):
        obstat.ci(data, method="OB-I", alpha=0.95)
    with pytest.warns(ObstatWarning, match=r"for 95% pass alpha=0\.05"):
        obstat.ci(data, method="OB-I").conf_int(0.95)
    with pytest.raises(TypeError, match=r"alpha=0\.05"):
        obstat.ci(data, method="OB-I").conf_int(level=0.95)
