"""Tables read carelessly from files get a message that names the cause."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import obstat
from obstat import ObstatError, ObstatWarning
from tests.frames.entries import entries, table

TEXT = table().to_csv(index=False)


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def excel(rows):
    file = io.BytesIO()
    pd.DataFrame(map(pd.Series, rows)).to_excel(file, index=False, header=False)
    return pd.read_excel(file)


HEADERS = {
    "sep=';'": lambda: csv(table().to_csv(index=False, sep=";")),
    "one column.*sep=';'": lambda: csv(
        table().to_csv(index=False, sep=";", decimal=",")
    ),
    r"sep='\\t'": lambda: csv(table().to_csv(index=False, sep="\t")),
    "row 0 .* a title": lambda: csv("Trial results\n" + TEXT),
    "a title above": lambda: excel(
        [["Trial results"], [None], [*table()], *table().values]
    ),
}


@pytest.mark.parametrize("cause", HEADERS)
def test_a_misread_header(cause):
    data = HEADERS[cause]()
    for call in entries().values():
        with pytest.raises(ObstatError, match=cause):
            call(data)


def test_whole_lines_are_refused_with_no_formula_too():
    with pytest.raises(ObstatError, match=r"one column, 'a;b;c'.*sep=';'"):
        obstat.ci(csv("a;b;c\n" + "1,5;2;3,5\n" * 20))


def _one_gap(values, mark):
    return [mark, *map(str, values[1:])]


SPELLINGS = {
    "decimal commas: pass decimal=','": lambda v: [
        text.replace(".", ",") for text in _one_gap(v, "-")
    ],
    "pass thousands=','": lambda v: ["-", *(f"{1000 * x:,.2f}" for x in v[1:])],
    "of thousands or of decimals": lambda v: [f"{1000 * x:,.0f}" for x in v],
    r"na_values=\['n/a'\]": lambda v: _one_gap(v, "n/a"),
    r"na_values=\['#DIV/0!'\]": lambda v: _one_gap(v, "#DIV/0!"),
    "header among its rows": lambda v: _one_gap(v, "x"),
    "signs or units": lambda v: [f"{x}%" for x in v],
}


@pytest.mark.parametrize("cause", SPELLINGS)
@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", "category"])
def test_numbers_as_text_never_become_dummies(cause, dtype):
    data = table()
    data["x"] = pd.Series(SPELLINGS[cause](data.x.tolist()), dtype=dtype)
    calls = [entries()[entry] for entry in ("ci", "bootstrap", "rdd", "cate", "bag")]
    for call in [*calls, lambda data: obstat.lrvar("x ~ 1", data)]:
        with pytest.raises(ObstatError, match=f"`x` holds text.*{cause}"):
            call(data)


def test_a_few_numbers_with_a_gap_and_dates_are_not_labels_either():
    data = table().assign(date=pd.date_range("2024", periods=240).astype(str))
    assert obstat.bootstrap("y ~ date", data).params.index.tolist() == [
        "Intercept",
        "date",
    ]
    with pytest.raises(ObstatError, match=r"240 different texts.*C\(\)"):
        obstat.bootstrap("y ~ date", data.assign(date="day " + data.date))
    data["n"] = data.n.astype(str)
    assert len(obstat.ci("y ~ n", data, method="OB-I").params) == 3
    data.loc[5::9, "n"] = "n/a"
    with pytest.raises(ObstatError, match="na_values"):
        obstat.ci("y ~ n", data)
    assert len(obstat.ci("y ~ C(n)", data, method="OB-I").params) == 4


def run(entry, data):
    """Return the estimates, and all that the user is told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ObstatWarning)
        fit = entries()[entry](data)
    told = [*getattr(fit, "notes", ()), *(str(w.message) for w in caught)]
    values = fit.at_risk if entry == "at_risk" else fit.conf_int()
    return values.to_numpy(), " ".join(told)


@pytest.mark.parametrize("entry", [name for name in entries() if name != "Stream"])
def test_blank_rows_are_dropped_and_counted(entry):
    lines = TEXT.splitlines(keepends=True)
    blank = [",,,,,,,\n"]
    data = csv("".join(lines[:61] + blank + lines[61:] + 2 * blank))
    values, told = run(entry, data)
    assert_array_equal(values, run(entry, table())[0])
    assert "3 wholly blank" in told or "3 blank rows" in told


@pytest.mark.parametrize(
    "entry", [n for n in entries() if n not in ("pivot", "Stream")]
)
@pytest.mark.parametrize("twin", ["North", "north "])
def test_labels_that_differ_by_case_or_spaces(entry, twin):
    data = table()
    data.loc[(data.g == "north") & (data.index % 2 == 0), "g"] = twin
    told = run(entry, data)[1]
    assert repr(twin) in told
    assert "differ only by case or spaces" in told


@pytest.mark.parametrize(
    ("twin", "cause"), [("North", "case or spaces"), ("\uff4eorth", "Unicode form")]
)
def test_such_a_label_is_named_even_if_it_makes_the_fit_fail(twin, cause):
    data = table()
    data.loc[0, "g"] = twin
    with pytest.warns(ObstatWarning, match=cause), pytest.raises(ObstatError):
        entries()["ci"](data)


def test_such_labels_in_a_treatment_or_in_new_rows():
    data, fit = table(), entries()["cate"](table())
    with pytest.raises(ObstatError, match="'east' and 'EAST' differ only"):
        fit.predict(data.assign(g="EAST"))
    data.loc[::9, "arm"] = "Control"
    with pytest.raises(ObstatError, match="'Control' and 'control' differ only"):
        entries()["cate"](data)


DAYS = pd.date_range("2024", periods=240)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.to_period(),
        DAYS.astype(str),
        pd.Index(DAYS.date),
        DAYS.astype("timestamp[s][pyarrow]"),
        pd.MultiIndex.from_arrays([np.zeros(240), DAYS], names=["site", "date"]),
    ],
    ids=["dates", "periods", "text", "objects", "Arrow", "levels"],
)
def test_a_time_index_out_of_order(index):
    for call in (
        lambda data: obstat.ci("y ~ 1", data),
        lambda data: obstat.lrvar("y ~ 1", data),
        lambda data: obstat.bootstrap("y ~ 1", data, scheme="moving", n_resamples=99),
        lambda data: obstat.markov("~ g", data, n_resamples=99),
    ):
        assert "time index" not in " ".join(call(table().set_axis(index)).notes)
        with pytest.warns(ObstatWarning, match="time index is not in increasing order"):
            call(table().set_axis(index[::-1]))
