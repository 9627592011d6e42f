import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning


def normal(rng):
    return rng.normal(size=16)


def known(y, shift=0):
    return y.mean() + shift - 0.49, y.mean() + shift + 0.49


def test_rates_match_theory():
    """Over 4,000 runs, each Monte Carlo error is under 0.006."""
    study = obstat.coverage(
        {"right": known, "high": lambda y: known(y, 0.25)},
        normal,
        0,
        n_sims=4000,
        rng=0,
    )
    tidy = study.tidy().set_index("method")
    np.testing.assert_allclose(
        tidy.truth_below, stats.norm.sf([1.96, 0.96]), atol=0.018
    )
    np.testing.assert_allclose(
        tidy.truth_above, stats.norm.sf([1.96, 2.96]), atol=0.008
    )
    np.testing.assert_allclose(tidy.coverage, 1 - tidy.truth_below - tidy.truth_above)
    np.testing.assert_allclose(
        study.mc_error, np.sqrt(tidy.coverage * (1 - tidy.coverage) / 4000)
    )
    np.testing.assert_allclose(tidy.median_width, 0.98)
    ends = study.intervals.pivot(index="run", columns="method", values="conf_low")
    np.testing.assert_allclose(ends.high - ends.right, 0.25)  # the same draws
    assert "*0.8" in str(pickle.loads(pickle.dumps(study)))


def test_statsmodels_results_levels_and_the_oracle():
    study = obstat.coverage(
        lambda y: sm.OLS(y, np.ones(16)).fit(),
        normal,
        0,
        n_sims=1000,
        alpha=[0.5, 0.1],
        rng=0,
    )
    tidy = study.tidy()
    assert (abs(tidy.coverage - [0.5, 0.9]) < 3.5 * tidy.mc_error).all()
    np.testing.assert_allclose(
        tidy.oracle_width, stats.norm.ppf([0.75, 0.95]) / 2, rtol=0.12
    )
    assert [label.get_text() for label in study.plot().get_yticklabels()] == [
        "50%",
        "90%",
    ]
    assert study.glance().n_sims.item() == 1000


def test_the_truth_comes_by_name_by_function_or_with_the_data():
    def run(truth):
        simulate = lambda rng: obstat.datasets.persistent_regression(80, 0, rng=rng)  # noqa: E731
        return obstat.coverage(
            lambda d: obstat.ci("y ~ x", d, method="OB-I"),
            simulate,
            truth,
            n_sims=5,
            rng=0,
        ).intervals

    whole = run(None)
    assert whole.truth.tolist() == [1, 2] * 5
    pd.testing.assert_frame_equal(run([1, 2]), whole)
    pd.testing.assert_frame_equal(
        run(lambda d: {"x": 2}), whole[1::2].reset_index(drop=True)
    )


def test_one_seed_gives_one_study_and_no_method_spoils_the_next():
    # Workers cannot import this module, so its functions are local.
    def normal(rng):
        return rng.normal(size=16)

    def known(y):
        return y.min(), y.max()

    def spoiler(y, rng):
        y += rng.normal()
        return known(y)

    fits = {"spoiler": spoiler, "next": known}
    one = obstat.coverage(fits, normal, 0, n_sims=20)
    two = obstat.coverage(fits, normal, 0, n_sims=20, rng=one.seed, n_jobs=2)
    pd.testing.assert_frame_equal(one.intervals, two.intervals)
    alone = obstat.coverage(known, normal, 0, n_sims=20, rng=one.seed)
    np.testing.assert_array_equal(
        alone.intervals.conf_low, one.intervals.conf_low[1::2]
    )


def test_failures_and_warnings_are_counted():
    def fragile(y):
        if y[0] > 1:
            raise RuntimeError("too <large>")
        return obstat.ci(np.arange(16) if y[0] < 0 else y[:1].repeat(16))

    with pytest.warns(ObstatWarning, match="fits of 'fit' failed.*RuntimeError"):
        study = obstat.coverage(fragile, normal, 0, n_sims=200, rng=0)
    (row,) = study.tidy().itertuples()
    assert row.failed == study.intervals.problem.count() == pytest.approx(32, abs=16)
    assert row.warned == pytest.approx(0.5 / 0.84, abs=0.12)
    assert "&lt;large&gt;" in study.summary().as_html()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": "y ~ 1"}, "`fit` must be"),
        ({"fit": {}}, "`fit` must be"),
        ({"fit": lambda y: y}, "a pair"),
        ({"fit": lambda y: (1, 0)}, "a pair"),
        ({"fit": lambda y: 1 / 0}, "every fit.*ZeroDivisionError"),
        ({"fit": lambda y: (np.nan, 1)}, "every fit.*NaN"),
        ({"simulate": [1, 2]}, "`simulate` must be"),
        ({"simulate": lambda: 1}, "takes a numpy Generator"),
        ({"truth": None}, "`truth` must be"),
        ({"truth": [0, 1]}, "for each term"),
        ({"truth": {"z": 0}, "fit": obstat.ci}, "`truth` names 'z'"),
        ({"alpha": 95}, "pass 0.95"),
        ({"alpha": [0.1, 0.2]}, "pass one level"),
        ({"n_sims": 10**9}, "at most"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.coverage(
            **{"fit": known, "simulate": normal, "truth": 0, "n_sims": 3} | options
        )
