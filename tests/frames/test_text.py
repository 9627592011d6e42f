"""Text and names with one reading are read, with a note; others are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstat
from obstat import ObstatError, ObstatWarning
from tests.frames.entries import entries, numbers, table
from tests.frames.test_r_formulas import read


def notes_of(result):
    return " ".join(getattr(result, "attrs", {}).get("notes", ()) or result.notes)


@pytest.mark.filterwarnings("ignore:The best action is nearly tied")
@pytest.mark.parametrize("entry", entries())
@pytest.mark.parametrize(
    ("rename", "cause"),
    [
        (str.upper, "case or spaces"),
        (" {} ".format, "case or spaces"),
        ("\ufeff{}".format, "a byte-order mark"),
        ('\xef\xbb\xbf"{}"'.format, "a byte-order mark"),
    ],
)
def test_a_name_that_differs_only_so(rename, cause, entry):
    call, data = entries()[entry], table().rename(columns=rename)
    result, labels = call(data), list(data)
    assert_array_equal(numbers(result, data), numbers(call(table()), table()))
    assert entry == "Stream" or f"differs only by {cause}" in notes_of(result)
    assert list(data) == labels


def test_such_a_column_is_not_among_the_others_too():
    data = table()[["y", "x", "day"]].rename(columns=str.title)
    fit = obstat.ci("y ~ .", data, time="day", method="OB-I")
    assert fit.params.index.tolist() == ["Intercept", "X"]


def test_an_exact_column_or_variable_comes_first_and_two_near_ones_are_refused():
    data = table().assign(X=lambda d: d.day)
    assert_array_equal(read("y ~ X", data).x[:, 1], data.day)
    assert_array_equal(read("y ~ Day", data, {"Day": data.n}).x[:, 1], data.n)
    assert_array_equal(read("y ~ I(x * N)", data, {"N": 2}).x[:, 1], 2 * data.x)
    assert_array_equal(read("y ~ N", data, {"N": 2}).x[:, 1], data.n)
    with pytest.raises(ObstatError, match="could be any of 'x', 'X'"):
        read("y ~ ` x`", data)
    with pytest.raises(ObstatError, match="did you mean 'y'"):
        read("Y ~ . + lag(y)", data)


NUMBERS = {
    "plain": str,
    "thousands": "{:,.6f}".format,
    "decimal comma": lambda x: str(x).replace(".", ","),
    "European": lambda x: f"{x:,.6f}".translate(str.maketrans(",.", ".,")),
    "French": lambda x: f"{x:,.6f}".translate(str.maketrans(",.-", "\u202f,\u2212")),
    "Swiss": lambda x: f" {x:,.6f}\xa0".replace(",", "'"),
    "some cells": lambda x: f"{x:,.6f}" if abs(x) > 1000 else x,
}


@pytest.mark.parametrize("spelling", NUMBERS)
@pytest.mark.parametrize("entry", ["ci", "lrvar", "pivot", "rdd", "cate", "bag"])
def test_numbers_as_text(spelling, entry):
    exact = table().assign(x=lambda d: 999 * d.x, y=lambda d: 999 * d.y)
    data = exact.assign(**{n: exact[n].map(NUMBERS[spelling]) for n in "xy"})
    call = entries()[entry]
    result = call(data)
    assert_allclose(numbers(result, data), numbers(call(exact), exact))
    assert "`y` holds text, which is read as numbers" in notes_of(result)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(price)", np.log([1074.09, 3.5, 12])),
        ("I(price * 2)", [2148.18, 7, 24]),
        ("I(price + price)", [2148.18, 7, 24]),
        ("I(price > 100)", [1, 0, 0]),
        ("I(code * 2)", [2, 4, 24]),
        ("price.str.len()", [8, 3, 2]),
        ("date.dt.month", [1, 2, 12]),
        ("I(date > '15.01.2024')", [1, 1, 0]),
        ("I(date > '01.02.2024')", [0, 1, 0]),
        ("I(date > '2024-02-01')", [0, 1, 0]),
    ],
)
def test_text_inside_a_term(term, expected):
    data = {
        "price": ["1,074.09", "3.5", "12"],
        "code": ["1", "2", "12"],
        "date": ["31.01.2024", "02.02.2024", "20.12.2023"],
    }
    assert_allclose(read(f"{term} ~ 1", data).y[0], expected)


def test_digits_alone_are_numbers_in_a_response_and_may_be_labels_elsewhere():
    data = table().astype({"day": str, "n": str})
    assert_array_equal(read("day ~ 1", data).y[0], table().day)
    assert len(read("y ~ I(n + n)", data).x_names) == 3
    with pytest.raises(ObstatError, match=r"looks numeric.*C\(\)"):
        read("y ~ day", data)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["1,074", "980", "12,500"], "of thousands or of decimals"),
        (["1.074", "980", "12.500"], "thousands or decimals"),
        (["1,074.5", "3,5", "2"], "pandas.to_numeric"),
    ],
)
def test_numbers_with_two_readings_or_none(texts, cause):
    with pytest.raises(ObstatError, match=f"`y` holds text.*{cause}"):
        obstat.ci({"y": texts * 9})


DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(table().day, "D")
DATES = {
    "dotted": lambda d: f"{d:%d.%m.%Y}",
    "American": lambda d: f"{d.month}/{d.day}/{d.year}",
    "British": lambda d: f"{d:%d/%m/%Y}",
    "short year": lambda d: f"{d.month}/{d.day}/{d:%y}",
    "named": lambda d: f"{d.day} {d:%b %Y}",
    "in full": lambda d: f"{d:%A, %B} {d.day}, {d.year}",
    "Excel": lambda d: f"{d:%d-%b-%y}",
    "Stata": lambda d: f"{d:%d%b%Y}".lower(),
    "with a time": lambda d: f"{d:%d.%m.%Y %H:%M}",
    "with half days": lambda d: f" {d.month}/{d.day}/{d.year} 12:00:00 AM",
}
WITH_DATES = {
    "ci": lambda d: obstat.ci("x ~ 1", d, time="date"),
    "lrvar": lambda d: obstat.lrvar("x ~ 1", d, time="date", chain="g"),
    "markov": lambda d: obstat.markov("~ g", d, time="date", method="clt"),
    "rdd": lambda d: obstat.rdd("y ~ on", d, running="date"),
    "at_risk": lambda d: obstat.at_risk(
        d, entry="date", exit="date", event="date", origin="date", time_name="t"
    ),
}


@pytest.mark.parametrize("spelling", DATES)
@pytest.mark.parametrize("entry", WITH_DATES)
def test_dates_as_text(spelling, entry):
    call = WITH_DATES[entry]
    result = call(table().assign(date=DAYS.map(DATES[spelling])))
    expected = call(table().assign(date=DAYS))
    if entry == "at_risk":
        assert_array_equal(result, expected)
    else:
        assert_array_equal(result.conf_int(), expected.conf_int())
    assert "`date` holds text, which is read as dates" in notes_of(result)


def test_a_cutoff_is_read_in_its_columns_spelling():
    data = table().assign(date=(DAYS + pd.Timedelta(days=31)).map(DATES["dotted"]))
    fit = obstat.rdd("y ~ on", data, running="date", cutoff="01.02.2024")
    assert fit.cutoff == pd.Timestamp("2024-02-01")


def test_an_index_of_such_dates_is_checked_for_order():
    with pytest.warns(ObstatWarning, match="time index is not in increasing order"):
        obstat.ci(table().y.set_axis(DAYS.map(DATES["dotted"])))


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["01/02/2024", "01/03/2024"], "'01/02/2024' is 1 February 2024 or 2 January"),
        (["13/02/24", "14/02/24"], "two readings"),
        (["1/31/68", "1/31/69"], "century is not clear"),
        (["31.01.2024", "1/31/2024"], "10 of 20 rows .first: row 1, .*one spelling"),
        (["31.01.2024", "30.02.2024"], "'30.02.2024'"),
    ],
)
def test_dates_with_two_readings_or_none(texts, cause):
    with pytest.raises(ObstatError, match=cause):
        obstat.ci("y ~ 1", {"y": range(20), "t": texts * 10}, time="t")


@pytest.mark.parametrize(
    "call",
    [
        lambda d: obstat.ci("y ~ C(g, 'no contrast')", d),
        lambda d: obstat.ci("y ~ g + I(x > 99)", d),
        lambda d: obstat.ci("y ~ g", d.assign(y=d.y.mask(d.n == 0)), missing="raise"),
        lambda d: obstat.bag("arm ~ g + I(x > 99)", d),
        lambda d: obstat.bootstrap("y ~ 1", d, strata="g", cluster="unit"),
        lambda d: obstat.rdd("y ~ on", d, running="day", by="g", donut=1e6),
        lambda d: obstat.markov("~ g", d, terminal="west"),
        lambda d: obstat.markov("~ g", d, states=["north", "east", "south"]),
    ],
)
def test_near_twins_are_named_whatever_then_fails(call):
    data = table()
    data.loc[0, "g"] = "North"
    with pytest.warns(ObstatWarning, match="differ only"), pytest.raises(ObstatError):
        call(data)
