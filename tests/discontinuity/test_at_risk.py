import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import obstat
from obstat import ObstatError


def simulate(n=300):
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {
            "first": rng.integers(-10, 5, n),
            "g": rng.choice(["b", "a", None], n),
            "h": rng.integers(2, size=n),
        }
    )
    people["last"] = people["first"] + rng.integers(0, 25, n)
    for event in ("crash", "fine"):
        people[event] = (people["first"] + rng.integers(0, 30, n)).mask(
            rng.random(n) < 0.4
        )
    return people


PEOPLE = simulate()
TIMES = {"entry": "first", "exit": "last", "event": ["crash", "fine"]}


def test_against_a_row_for_each_person_day():
    rows = []
    for p in PEOPLE.itertuples():
        for day in range(p.first, p.last + 1):
            rows.append((day, p.g, p.h, 1, int(day == p.crash), int(day == p.fine)))
            if day in (p.crash, p.fine):
                break
    days = pd.DataFrame(rows, columns=["day", "g", "h", "at_risk", "crash", "fine"])
    expected = days.groupby(["day", "g", "h"], dropna=False).sum().reset_index()
    assert days.eval("crash * fine").any()
    before = PEOPLE.copy()
    found = obstat.at_risk(PEOPLE, **TIMES, by=["g", "h"])
    # Older pandas tells None from NaN, and its groupby changes one to the other.
    assert_frame_equal(found.where(found.notna(), np.nan), expected)
    assert_frame_equal(PEOPLE, before)


def test_dates_with_and_without_an_origin(rng):
    expected, start = obstat.at_risk(PEOPLE, **TIMES), pd.Timestamp("2024-03-25 17:00")
    names = ["first", "last", "crash", "fine"]
    dated = PEOPLE.assign(**{n: start + pd.to_timedelta(PEOPLE[n], "D") for n in names})
    table = obstat.at_risk(dated, **TIMES)
    assert_frame_equal(
        table.assign(day=(table.day - start.normalize()).dt.days), expected
    )
    own = pd.to_timedelta(rng.integers(900, size=len(PEOPLE)), "D")
    moved = dated.assign(
        zero=start.normalize() + own, **{n: dated[n] + own for n in names}
    )
    assert_frame_equal(obstat.at_risk(moved, **TIMES, origin="zero"), expected)


def test_weights_names_and_no_events():
    times = TIMES | {
        "event": {"crashes": "crash"},
        "time_name": "t",
        "exposure_name": "drivers",
    }
    weighted = obstat.at_risk(PEOPLE.assign(w=PEOPLE.h * 2), **times, weights="w")
    assert list(weighted) == ["t", "drivers", "crashes"]
    assert_frame_equal(
        weighted, obstat.at_risk(PEOPLE.loc[PEOPLE.index.repeat(PEOPLE.h * 2)], **times)
    )
    assert not obstat.at_risk(PEOPLE.assign(crash=None), **times).crashes.any()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"last": -20}, {}, "`last` holds a day before `first` in 300 of 300 rows"),
        ({"crash": -20}, {}, "`crash` holds a day before `first`.*never at risk"),
        (
            {"first": PEOPLE["first"].mask(PEOPLE.index == 4)},
            {},
            r"no value in 1 of 300 rows \(first: row 4",
        ),
        ({"last": PEOPLE["last"] + 0.5}, {}, "no whole number"),
        ({"last": pd.Timestamp("2024-01-01")}, {}, "make every time a date"),
        (
            {"last": 1e12, "crash": np.nan, "fine": np.nan},
            {},
            "limit of 50,000,000 entries",
        ),
        ({"last": np.inf}, {}, "an infinity"),
        ({}, {"entry": "frist"}, "did you mean 'first'"),
        ({}, {"exit": 90}, "`exit` must be a column's name"),
        ({}, {"event": []}, "an event"),
        ({}, {"by": "crash"}, "names that differ"),
        ({}, {"weights": "first"}, "`first` holds no count"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.at_risk(PEOPLE.assign(**change), **TIMES | options)


@pytest.mark.parametrize("kind", [bool, int, float, "boolean", "category", object])
def test_a_status_is_an_event_on_the_day_of_exit(kind, rng):
    life = rng.geometric(0.02, 300)
    people = pd.DataFrame(
        {"start": 0, "stop": np.minimum(life, 60), "died": life <= 60}
    )
    dated = people.assign(
        **{n: pd.to_datetime(people[n], unit="D") for n in ("start", "stop")}
    )
    for data in (people, dated):
        table = obstat.at_risk(
            data.astype({"died": kind}), entry="start", exit="stop", event="died"
        )
        assert table["at_risk"].sum() == (people["stop"] + 1).sum()
        assert (
            table["events"].tolist()
            == np.bincount(life[life <= 60], minlength=61).tolist()
        )


def test_a_status_that_could_be_a_day():
    def table(status):
        people = {"start": [0, 0, 0], "stop": [30, 40, 50], "status": status}
        return obstat.at_risk(people, entry="start", exit="stop", event="status")

    for codes in ([1, 2, 2], [0, 1, None]):
        with pytest.warns(obstat.ObstatWarning, match="looks like a status"):
            table(codes)
    with pytest.raises(obstat.ObstatError, match="no status"):
        table([True, None, False])
