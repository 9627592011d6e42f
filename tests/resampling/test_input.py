"""Inputs that trip other bootstraps, and bad ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import obstat
from obstat import ObstatError, ObstatWarning
from tests import naive
from tests.naive import INTERVALS

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=120),
        "x": RNG.normal(size=120),
        "g": list("abc") * 40,
        "id": np.arange(120) // 2,
    }
)


@pytest.mark.parametrize(
    "scheme", ["iid", "bayesian", "wild", "residual", "stationary", "fixed"]
)
@pytest.mark.parametrize("value", [0.1, 0.0])
def test_ten_identical_values(value, scheme):
    statistics = (
        ["mean"] if scheme in ("wild", "residual") else ["mean", "median", np.mean]
    )
    for statistic in statistics:
        fit = obstat.bootstrap(
            [value] * 10,
            statistic=statistic,
            scheme=scheme,
            n_resamples=39,
            interval=None if value else "basic",
        )
        for interval in INTERVALS:
            assert_array_equal(
                fit.conf_int(interval=interval), [[fit.params.item()] * 2]
            )
        assert_allclose(fit.params, value)
        assert fit.bse.item() == 0
        assert fit.pvalues.item() == 1 if value == 0 else fit.pvalues.item() < 0.05
        assert "zero width" in str(fit)


@pytest.mark.parametrize("tied", [False, True])
def test_bca_of_a_minimum(tied, rng):
    y = np.append(rng.uniform(1, 2, 48), [0.5, 0.5 if tied else 0.7])
    with pytest.warns(ObstatWarning, match="pile up"):
        fit = obstat.bootstrap(y, statistic=np.min, interval="bca", rng=0)
    low, high = fit.conf_int().iloc[0]
    assert low == 0.5 < high < 1.2
    assert any("BCa is undefined" in note for note in fit.notes) == tied


def test_a_vector_with_a_constant_entry():
    for interval in (*INTERVALS, "auto"):
        options = {"interval": interval, "n_resamples": 39, "rng": 0}
        fit = obstat.bootstrap(DATA.y, statistic=lambda y: [y.mean(), 7.0], **options)
        alone = obstat.bootstrap(DATA.y, statistic=np.mean, **options)
        assert_allclose(
            fit.conf_int(simultaneous=True), [alone.conf_int().iloc[0], [7, 7]]
        )
        assert "the same `f[1]`" in fit.notes[0]
        assert np.isfinite(fit.cov_params()).all(axis=None)


def test_ties_that_leave_no_standard_error():
    rare = [1, 1] + [0] * 28
    fit = obstat.bootstrap(RNG.permutation(rare), interval="studentized", rng=0)
    assert "studentized interval is undefined" in fit.notes[-1]
    assert_frame_equal(fit.conf_int(), fit.conf_int(interval="percentile"))
    assert fit.conf_int().iloc[0, 0] == 0
    assert fit.pvalues.item() > 0.2


def test_an_exact_fit_has_zero_width():
    fit = obstat.bootstrap("I(2 * x + 1) ~ x", DATA, rng=0)
    assert_array_equal(fit.bse, 0)


@pytest.mark.parametrize("statistic", ["mean", "median", "sd", np.mean])
def test_bca_on_two_million_rows(statistic, rng):
    """A jackknife that refitted for each row would take hours."""
    y = rng.exponential(size=2_000_000 if isinstance(statistic, str) else 100_000)
    fit = obstat.bootstrap(y, statistic=statistic, n_resamples=39, rng=0)
    assert not any("undefined" in note for note in fit.notes)
    if statistic == "mean":
        (_, acceleration) = fit._confidence.bca.corrections
        assert_allclose(acceleration, stats.skew(y) / (6 * len(y) ** 0.5), rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"scheme": "circular"}, {"statistic": np.mean, "interval": "basic"}]
)
def test_memory_is_of_the_order_of_the_data(options, rng):
    y = rng.normal(size=200_000)
    obstat.bootstrap(y[:100], n_resamples=39, **options)  # imports
    tracemalloc.start()
    obstat.bootstrap(y, n_resamples=199, n_jobs=1, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * y.nbytes


def with_rare_level(count):
    return DATA.assign(g=["a"] * count + ["b", "c"] * 50 + ["b"] * (20 - count))


@pytest.mark.parametrize("statistic", ["mean", lambda y, x: np.linalg.lstsq(x, y)[0]])
def test_an_absent_level_is_counted(statistic):
    options = {"n_resamples": 499, "rng": 0}
    lacking = sum(rows.min() >= 3 for rows in naive.rows_drawn(120, **options))
    options["interval"] = "bca"
    with pytest.warns(
        ObstatWarning, match=f"{lacking} of 499 .*`g` is never 'a'.*`strata`"
    ):
        fit = obstat.bootstrap(
            "y ~ g", with_rare_level(3), statistic=statistic, **options
        )
    assert fit.n_failed == lacking > 10
    assert len(fit.replicates) == 499 - lacking
    assert f"Left out: {lacking}" in " ".join(str(fit).split())


def test_too_many_failures_are_an_error():
    messages = set()
    for n_jobs in (1, 2):
        with pytest.raises(
            ObstatError, match=r"`max_failed`=0.1 .*never 'a'"
        ) as caught:
            obstat.bootstrap(
                "y ~ g",
                with_rare_level(1),
                interval="bca",
                n_resamples=999,
                rng=0,
                n_jobs=n_jobs,
            )
        messages.add(str(caught.value))
    assert len(messages) == 1
    with pytest.warns(ObstatWarning, match="left out"):
        obstat.bootstrap(
            "y ~ g",
            with_rare_level(1),
            interval="bca",
            max_failed=0.5,
            n_resamples=199,
            rng=0,
        )
    assert (
        obstat.bootstrap("y ~ g", with_rare_level(2), strata="g", rng=0).n_failed == 0
    )


def test_a_function_that_raises_is_reported_with_its_cause():
    def distinct(y):
        if len(set(y)) < len(y):
            raise KeyError("repeat")
        return 1.0

    with pytest.raises(ObstatError, match="`distinct` raised KeyError") as caught:
        obstat.bootstrap(DATA.y, statistic=distinct)
    assert isinstance(caught.value.__cause__, KeyError)


def test_the_data_is_not_changed():
    def vandal(y, x):
        y[:], x[:] = 0, 0
        return 1.0

    data = DATA.copy()
    obstat.bootstrap("y ~ x", data, statistic=vandal, strata="g", n_resamples=39)
    obstat.bootstrap("y ~ 1", data, statistic="median")
    assert_frame_equal(data, DATA)


def test_a_missing_label_drops_its_row():
    labels = [None, *DATA.g[1:]]
    fit = obstat.bootstrap("y ~ 1", DATA, strata=labels, interval="bca", rng=0)
    assert (fit.nobs, fit.notes) == (
        119,
        ("Dropped 1 of 120 rows with missing values (`strata`: 1).",),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": DATA.id // 6, "interval": "bca"}, "only 10 clusters"),
        ({"strata": "id", "interval": "bca"}, "hide about 50%"),
        ({"strata": DATA.id.where(DATA.index > 0, -1) // 30}, "In 1 of the 3 strata"),
        (
            {"statistic": "quantile", "q": 0.97, "interval": "bca"},
            "tail holds only about 3.6 rows",
        ),
        ({"scheme": "moving", "block_size": 20}, "only about 6 blocks"),
        (
            {"statistic": lambda y: len(set(y)), "n_resamples": 99},
            "bias of `y` is more",
        ),
        ({"bounds": (1, 2)}, "outside `bounds`"),
        (
            {"formula": "y ~ g", "data": with_rare_level(1), "scheme": "wild"},
            "exactly through 1 row",
        ),
        (
            {"formula": np.arange(2000.0), "data": None, "scheme": "circular"},
            "a block apart still have correlation 0.8",
        ),
    ],
)
def test_reasons_for_distrust(options, message):
    with pytest.warns(ObstatWarning, match=message):
        obstat.bootstrap(**{"formula": "y ~ 1", "data": DATA, "rng": 0, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "stationery"}, "did you mean 'stationary'"),
        ({"interval": "BCa"}, "did you mean 'bca'"),
        ({"n_resamples": 0}, "`n_resamples` must be a whole number"),
        ({"n_resamples": 10**8}, "at most 10,000,000"),
        (
            {"n_resamples": 10**7, "statistic": lambda y: y[:50]},
            "at most 4,000,000 for 50",
        ),
        ({"n_resamples": 1, "interval": "normal"}, "=2 or more"),
        ({"alpha": 1e-300}, "cannot place the limit"),
        ({"block_size": 5}, "`block_size` does not apply to scheme='iid'"),
        (
            {"scheme": "moving", "block_size": 2.5},
            "whole number of at least 1, not 2.5",
        ),
        ({"scheme": "stationary", "block_size": 0.5}, "at least 1, not 0.5"),
        ({"scheme": "fixed", "block_size": 61}, "pass at most 60"),
        ({"scheme": "moving", "strata": "g"}, "`strata` does not apply"),
        ({"scheme": "residual", "cluster": "id"}, "`cluster` does not apply"),
        ({"multipliers": "webb"}, "`multipliers` does not apply"),
        ({"scheme": "wild", "multipliers": "normal"}, "`multipliers` must be one of"),
        (
            {"scheme": "wild", "statistic": "median"},
            "cannot give the median; pass scheme='iid'",
        ),
        ({"scheme": "asynchronous"}, "at least two columns"),
        (
            {"formula": "y + x ~ 1", "scheme": "asynchronous", "block_size": 3},
            "more than the 2 columns",
        ),
        ({"strata": "gg"}, "no column `gg`; did you mean 'g'"),
        ({"strata": [1, 2]}, "one value for each of the 120 rows"),
        ({"strata": DATA[["g", "id"]]}, "one value for each of the 120 rows"),
        ({"strata": [[1], [1, 2]] * 60}, "cannot group the rows"),
        ({"cluster": True}, "`cluster` must be a column's name"),
        ({"cluster": DATA.id[::-1]}, "index of `cluster` differs"),
        ({"strata": "y"}, "each of the 120 `strata` holds one row"),
        ({"cluster": ["one"] * 120}, "the one value 'one'"),
        ({"cluster": "id", "strata": "g"}, "lies in more than one"),
        ({"max_failed": 1}, r"a share in \[0, 1\)"),
        ({"rng": -1}, "`rng` must be"),
        ({"data": DATA[:1]}, "1 row to resample"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.bootstrap(**{"formula": "y ~ 1", "data": DATA, **options})


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("scheme", ["iid", "bayesian", "stationary", "fixed"])
@pytest.mark.parametrize("statistic", ["mean", "median", "trimmed_mean", np.mean])
@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_the_fewest_rows(statistic, scheme, n):
    fit = obstat.bootstrap(
        [1.0, 3.0, 8.0][:n], statistic=statistic, scheme=scheme, n_resamples=39, rng=0
    )
    assert "nan" not in str(fit)


def test_progress_counts_the_resamples(capsys):
    obstat.bootstrap(DATA.y, progress=True)
    assert "9999" in capsys.readouterr().err


def test_a_constant_cannot_be_tested_jointly():
    with pytest.raises(ObstatError, match="has no variance"):
        obstat.bootstrap([2.0] * 10).wald_test()
