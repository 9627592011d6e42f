import numpy as np
import pandas as pd
import pytest

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.functionals import CVaR

DATA = pd.DataFrame({"y": np.random.default_rng(0).normal(size=100)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": 1}, r"`beta`.*\[0, 1\), not 1"),
        ({"beta": -0.1}, "`beta`.*-0.1"),
        ({"beta": np.nan}, "`beta`.*nan"),
        ({"beta": "0.2"}, "`beta`.*'0.2'"),
        ({"beta": 0.001}, "too few rows.*2,000 rows"),
        ({"beta": 0.2, "batch_size": 20}, "`beta`=0.2 and `batch_size`=20"),
        ({"offset": 2, "batches": 5}, "`offset`=2 and `batches`=5"),
        ({"batch_size": 100}, "no second batch"),
        ({"batch_size": 0.25}, "pass `beta`"),
        ({"batch_size": True}, "`batch_size`.*True"),
        ({"offset": 0}, "`offset`.*not 0"),
        ({"offset": 76}, "at most 75"),
        ({"batches": 1}, "`batches`.*not 1"),
        ({"batches": 77}, "more than the 76"),
        ({"batches": 10**400}, "`batches`"),
        ({"method": "ob-ii"}, "did you mean 'OB-II'"),
        ({"method": "OB3"}, "did you mean 'OB-III'"),
        ({"method": None}, "`method`.*None"),
        ({"statistic": "medain"}, "did you mean 'median'"),
        ({"statistic": "quantile"}, "pass `q`"),
        ({"statistic": "cvar", "q": 95}, "for 95% pass 0.95"),
        ({"q": 0.9}, "does not apply to the mean"),
        ({"statistic": CVaR(0.5), "q": 0.9}, "does not apply to the CVaR"),
        ({"weight": "quadratic"}, "OB-III only"),
        ({"prefixes": 4}, "OB-III only"),
        ({"method": "OB-III", "batch_size": 1}, "at least 2 rows"),
        ({"method": "OB-III", "statistic": "cvar", "q": 0.95}, "at least 40 rows"),
        ({"alpha": 0}, "`alpha`.*not 0"),
        ({"alternative": "two.sided"}, "did you mean 'two-sided'"),
        ({"bounds": (1, 0)}, r"`bounds`.*\(1, 0\)"),
        ({"bounds": 0}, "`bounds`"),
        ({"bounds": np.array(0)}, "`bounds`"),
        ({"missing": "omit"}, "`missing`.*'omit'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci("y ~ 1", DATA, **options)


@pytest.mark.parametrize("rows", [0, 1, 2, 7])
def test_too_few_rows(rows):
    with pytest.raises(ObstatError, match=r"no rows|at least 8 rows"):
        obstat.ci("y ~ 1", DATA[:rows])


def test_a_bad_tail():
    with pytest.raises(ObstatError, match="did you mean 'lower'"):
        CVaR(0.9, tail="low")


@pytest.mark.parametrize("method", ["OB-I", "OB-II", "OB-III"])
@pytest.mark.parametrize("statistic", ["mean", "median", CVaR(0.7), CVaR(0.7, "lower")])
@pytest.mark.parametrize("value", [0.0, 0.1, -1e9 / 3])
def test_a_constant_series_has_zero_width_and_a_note(method, statistic, value):
    fit = obstat.ci(np.full(101, value), method=method, statistic=statistic)
    assert fit.conf_int().iloc[0].tolist() == [value, value]
    assert fit.pvalues.item() == (value == 0)
    assert "`y` is constant" in str(fit)


def test_zero_width_from_ties_is_a_warning_at_the_users_line():
    with pytest.warns(ObstatWarning, match="zero width") as caught:
        obstat.ci(np.arange(100) % 10 == 0, statistic="median", method="OB-I")
    assert caught[0].filename == __file__


def test_a_thin_tail_names_the_beta_that_would_do(rng):
    x = rng.normal(size=1500)
    with pytest.warns(ObstatWarning, match="beta=0.34 would do"):
        obstat.ci(x, statistic="quantile", q=0.99)
    assert (
        obstat.ci(x, statistic="quantile", q=0.99, beta=0.34, method="OB-I").notes == ()
    )


def test_few_small_batches_earn_a_warning(rng):
    x = rng.normal(size=10_000)
    obstat.ci(x, beta=0, offset=100)
    with pytest.warns(ObstatWarning, match="5 batches.*batch_size=100"):
        obstat.ci(x, beta=0, batches=5)


@pytest.mark.parametrize("statistic", ["mean", "median", CVaR(0.5)])
@pytest.mark.parametrize("method", ["OB-I", "OB-III"])
def test_overflow_is_refused(rng, statistic, method):
    with pytest.raises(ObstatError, match="overflow"):
        obstat.ci(
            1.7e308 * rng.uniform(-1, 1, 1000), statistic=statistic, method=method
        )
