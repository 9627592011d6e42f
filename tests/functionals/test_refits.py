"""Undefined batches, bad statistics, warm starts, workers and progress."""

import os
import re
import sys
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal

import obstat
from obstat import ObstatError, ObstatWarning
from obstat import functionals as f
from obstat.execution import work


@pytest.fixture
def data(rng):
    t = np.arange(200)
    frame = pd.DataFrame({"x": rng.normal(size=200), "y": rng.normal(size=200), "t": t})
    quiet = (t >= 60) & (t < 125)  # 65 rows: batches of 70 always reach outside
    frame["g"] = np.where(quiet | (t % 2 == 0), np.where(t % 4 == 0, "a", "b"), "c")
    frame["flat"] = np.where(quiet, 0, frame.x)
    frame["twin"] = np.where(quiet, 2 * frame.x + 1, frame.y**2)
    frame["hit"] = np.where(quiet, frame.x > 0, t % 2)
    frame["events"] = [[0.5]] * 200
    return frame.set_index(t + 1000)


def fails_when_flat(y):
    if not y.any():
        raise ZeroDivisionError("all zero")
    return y.mean()


@pytest.mark.filterwarnings("ignore:The base, the mean of `flat`")
@pytest.mark.parametrize("method", ["OB-I", "OB-II", "OB-III"])
@pytest.mark.parametrize(
    ("formula", "statistic", "reason"),
    [
        ("y ~ g", "mean", r"`g\[T.c\]` is always 0 \(`g` is never 'c'"),
        ("y ~ C(g, Treatment('c'))", "mean", "linear combination.* is never 'c'"),
        ("y ~ x + twin", "mean", "`twin` is a linear combination"),
        ("y ~ flat", "median", "`flat` is always 0"),
        ("flat ~ 1", "skewness", "`flat` is constant"),
        ("y + flat ~ 1", "ratio", "the mean of `flat` is zero"),
        ("y ~ I(g == 'c')", "mann_whitney", "does not occur"),
        ("flat ~ 1", fails_when_flat, "raised ZeroDivisionError: all zero"),
        ("flat ~ 1", lambda y: y.sum() / np.abs(y).sum(), "`flat` is nan"),
        (
            "flat ~ 1",
            lambda y: [y.mean(), y.std()] if y.any() else 1,
            "it has the parameters",
        ),
        ("flat ~ 1", f.Root(lambda t, y: t * y**2 - 1, 1), "no convergence"),
        ("hit ~ x", sm.Logit, "no convergence|Singular"),
    ],
)
def test_an_undefined_batch_is_named_with_a_beta_that_works(
    data, method, formula, statistic, reason
):
    options = {"statistic": statistic, "method": method, "offset": 10}
    with pytest.raises(
        ObstatError, match=f"on rows 1060 to 1109: .*({reason})"
    ) as caught:
        obstat.ci(formula, data, **options)
    beta = float(re.search(r"beta=([\d.]+) would do", str(caught.value))[1])
    assert beta >= 0.35
    assert obstat.ci(formula, data, beta=beta, **options).bse.iloc[-1] > 0


def test_when_no_beta_would_do(data):
    with pytest.raises(ObstatError, match=r"rows 1001 to 1050.*no beta up to 0\.9"):
        obstat.ci("y ~ I(t == 0)", data, method="OB-I")


def test_the_users_own_traceback_is_kept(data):
    with pytest.raises(ObstatError) as caught:
        obstat.ci("flat ~ 1", data, statistic=fails_when_flat)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_prefixes_that_fail_are_left_out_of_every_batch_with_a_note(data):
    fit = obstat.ci(
        "y ~ 1",
        data,
        statistic=lambda y: y.mean() if len(y) > 9 else np.nan,
        method="OB-III",
        batch_size=64,
    )
    assert "up to 8 rows are left out" in fit.notes[0]
    assert "rows 1000 to 1007" in fit.notes[0]
    assert "14 of its 64" in fit.notes[1]


@pytest.mark.parametrize(
    ("formula", "statistic", "message"),
    [
        ("y ~ 0 + I(0 * x)", "mean", r"whole sample: `I\(0 \* x\)` is always"),
        ("y + `y` + Q('y') ~ 1", "mean", "two terms named `y`"),
        ("y ~ x", "var", "takes no regressors"),
        ("y ~ x", f.CVaR(0.9), "takes no regressors"),
        ("y ~ x", f.CDF(0), "takes no regressors"),
        ("y ~ 1", "ratio", "takes two series"),
        ("y ~ x", "mann_whitney", "must have two levels"),
        ("y + x ~ 1", f.ARMA(1), "takes one response"),
        ("I(y * 0) ~ 1", f.ARMA(1), "is constant"),
        ("I(y * 1e-200) ~ 1", "var", "outside the range of a float"),
        ("y ~ 1", f.Autocorrelation(60), "50 rows hold no pair 60 apart; beta=0.35"),
        ("y ~ 1", f.Variance, r"pass Variance\(...\)"),
        ("y ~ 1", 3, "`statistic` must be"),
        ("y ~ 1", lambda y: "text", "returned 'text'"),
        ("y ~ 1", lambda y: None, "returned None"),
        ("y ~ 1", lambda y: 1j, "returned 1j"),
        ("y ~ 1", lambda y: np.eye(2), r"shape \(2, 2\)"),
        ("y ~ 1", lambda y: [], r"shape \(0,\)"),
        ("y ~ x", lambda y: 1, "raised TypeError"),
        ("y ~ 1", f.Custom(np.mean, ["a", "b"]), "1 value for the names"),
        ("y ~ 1", f.Root(lambda t, y: y - t[0], [0, 0]), r"not \(200, 2\)"),
        ("y ~ 1", f.Root(lambda t, y: 1 / (t - 0.3), 0), "never changes sign"),
        ("y ~ 1", f.Root(lambda t, y: t**2 + 1, [0, 0]), "no root"),
        ("y ~ 1", f.Minimizer(lambda t, y: t + y, 0), "no convergence"),
        (
            "y ~ 1",
            f.Minimizer(lambda t, y: np.log(t + y), 0),
            "not finite at the start",
        ),
        ("y ~ 1", f.Gradient(lambda t, y: y.mean() * t, 0), "not one number a row"),
        ("y ~ 1", f.Gradient(lambda t, y: np.log(t + y), 0), "no finite value"),
        ("y ~ 1", f.Gradient(lambda t, y: t * y, 1e15), "lost in rounding"),
        ("y ~ 1", f.PoissonRate(0.5, 0.1), "holds no list"),
        ("events ~ 1", f.PoissonRate(5, 0.1), "raise `delta`"),
        ("events ~ 1", "mean", "holds text"),
        ("y ~ x", sm.Logit, "statsmodels raised ValueError"),
        ("y ~ x", f.Model(sm.GLM, famly=1), "famly"),
        ("y ~ x", f.Model(sm.WLS, weights="X"), "did you mean 'x'"),
        ("y ~ x", f.Model(sm.WLS, weights=[1, 2]), "one value a row"),
    ],
)
def test_bad_statistics(data, formula, statistic, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci(formula, data, statistic=statistic)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: f.ARMA(-1), "`p`"),
        (lambda: f.ARMA(1, 10**6), "at most 100"),
        (lambda: f.CDF([1, 1]), "repeats"),
        (lambda: f.CDF([]), "`at`"),
        (lambda: f.CDF(np.nan), "`at`"),
        (lambda: f.Autocorrelation(0), "`lags`"),
        (lambda: f.TrimmedMean(0.5), "`proportion`"),
        (lambda: f.SD(-1), "`ddof`"),
        (lambda: f.Sharpe(periods=0), "`periods`"),
        (lambda: f.PoissonRate(1, 0), "`delta`"),
        (lambda: f.Root("g", 0), "`function`"),
        (lambda: f.Root(min, [0, 0], ["a"]), "2 different names"),
        (lambda: f.Minimizer(min, 0, limits=(1, 2)), "outside `limits`"),
        (lambda: f.Minimizer(min, [0, 0], limits=[(0, 1)]), "2 pairs"),
        (lambda: f.Gradient(min, [0, 0], direction=[1]), "`direction`"),
        (lambda: f.Model(min), "statsmodels model class"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(ObstatError, match=message):
        make()


@pytest.mark.parametrize(
    ("formula", "statistic"),
    [("y ~ x", f.Quantile(0.95)), ("y ~ 1", f.CVaR(0.95)), ("y ~ 1", f.CDF([0, 1.8]))],
)
def test_too_few_tail_rows_earn_a_warning(data, formula, statistic):
    with pytest.warns(ObstatWarning, match="in the tail"):
        obstat.ci(formula, data, statistic=statistic, batches=5)


@pytest.mark.parametrize(
    ("formula", "statistic"),
    [
        ("y ~ 1", f.CDF(99)),
        ("I(0.3 * x) ~ x", "mean"),
        ("I(t % 7 > 0) ~ x", "median"),
        ("I(0.1 * (t % 5)) ~ 1", "mean"),
    ],
)
def test_batches_that_agree_to_rounding_earn_a_warning(data, formula, statistic):
    with pytest.warns(ObstatWarning, match="zero width") as caught:
        fit = obstat.ci(formula, data, statistic=statistic)
    assert len(caught) == len(fit.params)


def test_intervals_stay_in_the_statistics_range(rng):
    fit = obstat.ci(np.exp(3 * rng.normal(size=100)), statistic="var")
    assert fit.params.item() < fit.critical_value() * fit.bse.item()
    assert fit.conf_int().iloc[0, 0] == 0


def test_iterative_fits_start_from_the_previous_batch():
    class FirstRow(f.Estimator):
        iterative = True

        def estimate(self, sample, start=None):
            seen.append(start and start.state)
            return f.Estimate(("y",), sample.y[0][:1], state=sample.y[0][0])

    seen = []
    obstat.ci(np.arange(40), statistic=FirstRow(), batches=11, method="OB-I")
    assert seen == [None, 0, 0, 3, 6, 9, 12, 15, 18, 0, 24, 27]


def test_workers_give_the_same_numbers_and_errors(data):
    options = {
        "statistic": f.Minimizer(lambda t, y: np.abs(y - t) ** 1.5, 0),
        "batches": 30,
    }
    alone = obstat.ci("y ~ 1", data, **options).batch_estimates()
    assert_array_equal(
        obstat.ci("y ~ 1", data, n_jobs=2, **options).batch_estimates(), alone
    )
    with joblib.parallel_config("threading", n_jobs=2):
        assert_array_equal(obstat.ci("y ~ 1", data, **options).batch_estimates(), alone)
    # Two workers' ids can look like a step, of which the default would warn.
    workers = obstat.ci(
        "y ~ 1",
        data,
        statistic=lambda y: os.getpid() + y[0] * 1e-3,
        n_jobs=2,
        method="OB-I",
    )
    assert os.getpid() not in workers.batch_estimates()["y"].round().tolist()
    with pytest.raises(ObstatError, match=r"rows 1060 to 1109.*beta=0\.35"):
        obstat.ci("flat ~ 1", data, statistic=lambda y: 1 / y.any(), offset=1, n_jobs=2)
    lock = threading.Lock()
    with pytest.raises(ObstatError, match="pass n_jobs=1"):
        obstat.ci("y ~ 1", data, statistic=lambda y: lock and y[0], n_jobs=2)


@pytest.mark.parametrize(
    ("progress", "terminal", "quiet", "shown"),
    [
        (True, False, 99, True),
        (False, True, 0, False),
        ("auto", True, 0, True),
        ("auto", True, 99, False),
        ("auto", False, 0, False),
    ],
)
def test_progress(data, capsys, monkeypatch, progress, terminal, quiet, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(work, "QUIET_SECONDS", quiet)
    obstat.ci("y ~ 1", data, statistic=np.std, progress=progress)
    assert ("/101" in capsys.readouterr().err) == shown
