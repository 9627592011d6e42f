"""Leads, several lags, splines and seasons, and how they read dates.

grammar.txt has R's values for ns() and bs().
"""

import datetime

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError, ObstatWarning
from tests.frames.test_r_formulas import DATA, read

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")


@pytest.fixture
def units(rng):
    data = pd.DataFrame({"unit": np.repeat(range(12), 20), "t": np.tile(range(20), 12)})
    return data.assign(x=rng.normal(size=240), y=rng.normal(size=240))


@pytest.fixture
def days(rng):
    date = pd.date_range("2020-01-01", periods=400)
    number = (date - pd.Timestamp(0)).days.to_numpy()
    y = np.sin(number / 58) + rng.normal(size=400)
    return pd.DataFrame({"date": date, "number": number, "y": y})


def test_a_lead_stays_within_its_series(units):
    ahead = units.assign(ahead=units.groupby("unit").y.shift(-2))
    options = {"series": "unit", "time": "t"}
    fit = obstat.ci("lead(y, 2) ~ x", units.sample(frac=1, random_state=0), **options)
    assert_allclose(fit.params, obstat.ci("ahead ~ x", ahead, **options).params)
    assert "Dropped 24 rows that lag(), lead() or diff() needs." in fit.notes


def test_a_lead_respects_gaps_and_missing_values():
    data = DATA.assign(y=DATA.y.mask(DATA.index == 9))
    rows = read("I(lead(y) > 0) ~ lag(x)", data).rows.tolist()
    assert rows == [i for i in range(1, 23) if i != 8]
    uneven = DATA.assign(t=np.arange(24) + (np.arange(24) > 11))
    assert obstat.ci("lead(y) ~ 1", uneven, time="t", gaps="cut").nobs == 22


def test_a_lead_serves_new_rows(units):
    fit = obstat.ci("y ~ lead(x)", units)
    predicted = fit.predict(units.head(4))
    assert_allclose(predicted[:3], fit.fittedvalues[:3])
    assert np.isnan(predicted.iloc[3])


@pytest.mark.parametrize(
    "steps", ["[0, 1, 2]", "c(0, 1, 2)", "range(3)", "k=(0, 1, 2)", "np.arange(3)", "K"]
)
@pytest.mark.parametrize("shift", ["lag", "lead"])
def test_several_lags_are_the_terms_written_out(shift, steps):
    found = read(f"y ~ {shift}(x, {steps}) * on", eval_env={"K": [0, 1, 2]})
    expected = read(f"y ~ ({shift}(x, 0) + {shift}(x, 1) + {shift}(x, 2)) * on")
    assert found.x_names == expected.x_names
    assert_allclose(found.x, expected.x)


def test_several_lags_of_a_factor_a_response_and_less_one():
    assert len(read("y ~ lag(g, [1, 2])").x_names) == 5
    assert read("lead(y, [1, 2]) ~ x").y_names == ("lead(y, 1)", "lead(y, 2)")
    assert read("y ~ lag(x, [1, 2]) - lag(x, 1)").x_names[1:] == ("lag(x, 2)",)


def test_natural_splines_go_on_in_a_straight_line(days):
    fit = obstat.ci("y ~ ns(number, 4)", days)
    for beyond in days.number.max() + np.arange(4), days.number.min() - np.arange(4):
        assert_allclose(np.diff(fit.predict({"number": beyond}), 2), 0, atol=1e-12)
    assert_allclose(fit.predict(days), fit.fittedvalues)


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, 5)",
        "bs(x, df=4, degree=1, include_intercept=True)",
        "bs(x, knots=[0, 0, 1], lower_bound=-4, upper_bound=4)",
        "bs(x, 3, degree=0)",
    ],
)
def test_b_splines_are_still_patsys(term):
    expected = patsy.dmatrix(f"0 + {term}", DATA)
    assert_allclose(read(f"y ~ 0 + {term}").x, expected, atol=1e-13)


@pytest.mark.parametrize("variables", [{}, {"bs": patsy.bs}])
def test_b_splines_are_refused_beyond_their_knots(variables, days):
    fit = obstat.ci("y ~ bs(number, 4)", days, eval_env=variables)
    with pytest.raises(ObstatError, match=r"^bs\(\) has knots from 18262 to 18661"):
        fit.predict({"number": [18300, 19000]})


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap])
@pytest.mark.parametrize("spline", ["cr", "cc"])
def test_cubic_regression_splines_work_beside_an_intercept(function, spline, days):
    fit = function(f"y ~ {spline}(number, df=5)", days)
    alone = function(f"y ~ 0 + {spline}(number, df=5)", days)
    new = {"number": [18270, 18500, 18700]}
    assert_allclose(fit.predict(new), alone.predict(new))


@pytest.mark.parametrize(
    "period", [1, "1D", "24h", pd.Timedelta(days=1), datetime.timedelta(1)]
)
def test_a_daily_cycle(period):
    data = pd.DataFrame({"ts": pd.date_range("2025-01-01", periods=900, freq="5min")})
    sample = read("y ~ 0 + harmonic(ts, 2, p)", data.assign(y=0.0), {"p": period})
    angles = np.outer(2 * np.pi * np.arange(900) / 288, [1, 2])
    assert_allclose(sample.x, np.hstack([np.sin(angles), np.cos(angles)]), atol=1e-12)


def test_a_cycle_follows_the_wall_clock_and_may_be_short():
    times = pd.date_range("2025-03-29", periods=400, freq="10min", tz="Europe/Paris")
    data = pd.DataFrame({"ts": times, "y": 0.0})
    hours = (times.hour + times.minute / 60).to_numpy()
    for period, turns in ("'1D'", hours / 24), ("1 / 24", hours):
        sines = read(f"y ~ 0 + harmonic(ts, 1, {period})", data).x[:, 0]
        assert_allclose(sines, np.sin(2 * np.pi * turns), atol=1e-9)


def test_the_sine_at_the_nyquist_frequency_is_dropped(days):
    data = days.assign(month=days.index % 12)
    fit = obstat.ci("y ~ harmonic(month, 6, 12)", data)
    assert len(fit.params) == 12
    assert_allclose(fit.fittedvalues, obstat.ci("y ~ C(month)", data).fittedvalues)


def test_dates_written_as_numbers_earn_a_warning(days):
    data = days.assign(code=days.date.dt.strftime("%Y%m%d").astype(int))
    with pytest.warns(ObstatWarning, match="looks like dates written as numbers"):
        obstat.ci("y ~ harmonic(code, 1, 365.25)", data)


CODINGS = {
    "nanoseconds": lambda d: d.astype("datetime64[ns]"),
    "seconds": lambda d: d.astype("datetime64[s]"),
    "objects": lambda d: d.dt.date,
    "ISO": lambda d: d.dt.strftime("%Y-%m-%d"),
    "day first": lambda d: d.dt.strftime("%d.%m.%Y"),
    "categories": lambda d: d.dt.strftime("%d/%m/%Y").astype("category"),
    "UTC": lambda d: d.dt.tz_localize("UTC"),
    "periods": lambda d: d.dt.to_period("D"),
}


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize(
    "term",
    ["harmonic({}, 2, 365.25)", "ns({}, 3)", "bs({}, 4)", "poly({}, 2)", "center({})"],
)
def test_every_function_counts_dates_in_days(term, coding, days):
    days.loc[50, ["date", "number"]] = None
    data = days.assign(date=CODINGS[coding](days.date))
    fit = obstat.ci(f"y ~ {term.format('date')}", data)
    expected = obstat.ci(f"y ~ {term.format('number')}", days)
    assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert_allclose(fit.predict(days[10:40]), expected.fittedvalues[10:40], rtol=1e-7)


def test_knots_may_be_dates(days):
    found = read("y ~ ns(date, knots=['2020-06-01'])", days)
    assert_allclose(found.x, read("y ~ ns(number, knots=[18414])", days).x)


def test_dates_with_two_readings_are_refused_as_time_refuses_them(days):
    data = days[days.date.dt.day <= 12]
    text = data.assign(date=data.date.dt.strftime("%d.%m.%Y"))
    for formula, table in [
        ("y ~ harmonic(date, 1, 365.25)", text),
        ("y ~ ns(date, 3)", text),
        ("y ~ I(date >= '01.02.2020')", data),
    ]:
        with pytest.raises(ObstatError, match="two readings"):
            read(formula, table)
    after = read("y ~ I(date >= '13.02.2020')", days).x[:, 1]
    assert_allclose(after, days.date >= "2020-02-13")


def test_a_second_argument_is_a_base_and_never_an_output():
    data = DATA.copy()
    assert_allclose(read("y ~ log(z, 2)", data).x[:, 1], np.log2(DATA.z))
    with pytest.raises(ObstatError, match="takes 1 column"):
        read("y ~ sqrt(z, x)", data)
    pd.testing.assert_frame_equal(data, DATA)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lag(x, [])", "a list of them"),
        ("lag(x, range(10**9))", "the limit is 50,000"),
        ("lag(x, [1.5])", "whole number"),
        ("lead(x, 99)", "reaches past every row"),
        ("ns(x, 0)", "`df` must be"),
        ("ns(x, 10**9)", "at most 2,000"),
        ("ns(x, knots=[9])", "between the boundary knots"),
        ("ns(x, 4, knots=[0])", "`df` must be 2"),
        ("ns(0 * x, 2)", "needs a range"),
        ("ns(cbind(x, z), 2)", "takes one column"),
        ("harmonic(n, 1, '1D')", "holds no dates"),
        ("harmonic(n, 1, '12')", "give it a unit"),
        ("harmonic(n, 1, '-1D')", "above 0"),
        ("harmonic(n, 1, 1)", "a longer period"),
        ("harmonic(x, 501, 9)", "at most 500"),
    ],
)
def test_bad_input(term, message):
    with pytest.raises(ObstatError, match=message):
        read(f"y ~ {term}")
