"""Numbers and dates that arrived as text, where the text has only one reading."""

import datetime
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import show
from obstat.native import Floats

_THOUSANDS = ",.'\u2019 \xa0\u202f\u2009"
_MINUS = "\u2212"
_DATE_LIKE = re.compile(
    r"(?i)(?P<date>\d+[-/.] ?\d+[-/.] ?\d+|\d\d?/\d{4}|[\w ,./-]{0,20}"
    r"(?:jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[\d ,./-]{2,12}?)"
    r"(?:(?P<gap>,? |T)\d\d?:\d\d(?P<seconds>:\d\d)?"
    r"(?P<part>\.\d+)?(?P<half> ?[ap]m)?)?"
)
_ORDERS = ("dmY", "mdY", "Ymd", "dmy", "mdy", "ymd")
_NAMED_MONTHS = (
    *("%d %b %Y", "%d-%b-%Y", "%d/%b/%Y", "%d%b%Y", "%d. %b %Y", "%d %b, %Y"),
    *("%b %d, %Y", "%b %d %Y", "%b. %d, %Y", "%b %Y", "%b-%Y", "%Y-%b-%d", "%Y %b %d"),
    *("%d-%b-%y", "%d %b %y"),
)
# Python puts years of two digits in 1969 to 2068, so a wider span has wrapped round.
_LONGEST_SHORT_YEARS = pd.Timedelta(days=50 * 365)


def read_numbers(
    values: pd.Series, name: str, notes: Notes, codes: bool = True
) -> Floats | None:
    """Return the numbers, with a note; None unless all readings of the text agree.

    Without ``codes``, digits alone are not read, since they may be labels.
    """
    places, found = _distinct(values)
    texts = [value.strip() for value in found if isinstance(value, str)]
    if not texts or (not codes and all(t.lstrip("+-").isdecimal() for t in texts)):
        return None
    readings = list(_number_readings(texts))
    if not readings or any(reading != readings[0] for reading in readings[1:]):
        return None
    parsed = iter(readings[0])
    try:
        numbers = [next(parsed) if isinstance(v, str) else float(v) for v in found]
    except (TypeError, ValueError):
        return None
    example = next((j for j, text in enumerate(texts) if not text.isdecimal()), 0)
    notes.add(
        f"`{name}` holds text, which is read as numbers: {show(texts[example])} is "
        f"{readings[0][example]:.15g}."
    )
    return np.array([*numbers, np.nan])[places]


def _number_readings(texts: Sequence[str]) -> Iterator[list[float]]:
    used = set("".join(texts))
    points = [mark for mark in ".," if mark in used]
    separators = [mark for mark in _THOUSANDS if mark in used]
    for thousands, point in itertools.product(["", *separators], ["", *points]):
        if thousands and thousands == point:
            continue
        if not {thousands, point}.issuperset(points):
            continue
        whole = r"\d+"
        if thousands:
            whole += rf"|[1-9]\d{{0,2}}({re.escape(thousands)}\d{{3}})+"
        body = rf"({whole})([{point}]\d*)?|[{point}]\d+" if point else whole
        match = re.compile(rf"[-+{_MINUS}]?({body})([eE][-+]?\d+)?").fullmatch
        if all(map(match, texts)):
            plain = {thousands: "", point: ".", _MINUS: "-"}
            table = str.maketrans({old: new for old, new in plain.items() if old})
            yield [float(text.translate(table)) for text in texts]


def read_dates(values: pd.Series, name: str, notes: Notes) -> pd.Series | None:
    """Return dates in one common spelling, with a note; None if they are not such.

    ISO dates need no note. Text with two readings is an error.
    """
    places, found = _distinct(values)
    texts = [" ".join(str(value).split()) for value in found]
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if not dates.hasnans:
        dates = dates.tz_localize(None)
    elif (reading := _date_reading(texts, name)) is None:
        return None
    else:
        dates = reading[1]
        example = int(np.argmax(dates.day))
        notes.add(
            f"`{name}` holds text, which is read as dates: {show(texts[example])} is "
            f"{_spelt(dates[example])}."
        )
    return pd.Series(dates.take(places, fill_value=pd.NaT), values.index, name=name)


def date_like(values: pd.Series, given: Any) -> Any:
    """Read one date in the spelling of a column of text, if it is spelt so."""
    if isinstance(given, str) and values.dtype.kind in "OU":
        texts = [" ".join(str(value).split()) for value in _distinct(values)[1]]
        if reading := _date_reading(texts, str(values.name)):
            for spelling in reading[0], re.sub(r"(,? |T)%[HI].*", "", reading[0]):
                if _fits(given.strip(), spelling):
                    return pd.to_datetime(given.strip(), format=spelling)
    return given


def unlike_first(texts: pd.Series, first: str) -> Any:
    """Mark the texts that the best spelling of the ``first`` date does not read."""
    each = (
        pd.to_datetime(texts, format=spelling, errors="coerce", utc=True).isna()
        for spelling in ("ISO8601", *_spellings(first.strip()))
    )
    return min(each, key=np.count_nonzero).to_numpy()


def is_iso(text: Any) -> bool:
    """Tell whether text begins with a date such as 2024-01-31, which sorts as text."""
    return re.match(r"\d{4}-\d\d-\d\d", str(text)) is not None


def looks_like_date(text: Any) -> bool:
    """Tell cheaply whether `read_dates` is worth trying on text like this."""
    return isinstance(text, str) and _DATE_LIKE.fullmatch(text.strip()) is not None


def _date_reading(texts: list[str], name: str) -> tuple[str, pd.DatetimeIndex] | None:
    readings = {}
    for spelling in _spellings(texts[0]) if texts else ():
        dates = pd.to_datetime(texts, format=spelling, errors="coerce")
        if not dates.hasnans:
            readings[spelling] = dates
    if not readings:
        return None
    (spelling, dates), *others = readings.items()
    for other, rival in others:
        if (rival != dates).any():
            place = int(np.argmax(rival != dates))
            raise ObstatError(
                f"`{name}` holds dates as text with two readings: {show(texts[place])} "
                f"is {_spelt(dates[place])} or {_spelt(rival[place])}; convert it with "
                f"pandas.to_datetime and format={spelling!r} or {other!r}"
            )
    if "%y" in spelling and dates.max() - dates.min() > _LONGEST_SHORT_YEARS:
        raise ObstatError(
            f"`{name}` holds dates such as {show(texts[int(dates.argmax())])}, whose "
            "century is not clear; give the years four digits"
        )
    return spelling, dates


def _spellings(text: str) -> Iterator[str]:
    """Yield the formats that read this one date."""
    parts = _DATE_LIKE.fullmatch(text)
    if parts is None:
        return
    clock = ""
    if parts["gap"]:
        clock = parts["gap"] + ("%I:%M" if parts["half"] else "%H:%M")
        clock += (":%S" if parts["seconds"] else "") + (".%f" if parts["part"] else "")
        clock += parts["half"][:-2] + "%p" if parts["half"] else ""
    if mark := re.fullmatch(r"\d+(\D ?)[\d ./-]+", parts["date"]):
        dates = [mark[1].join(f"%{code}" for code in order) for order in _ORDERS]
        dates.append("%m/%Y")
    else:
        dates = [
            weekday + spelling.replace("%b", month)
            for weekday in ("", "%a, ", "%A, ", "%a ", "%A ")
            for spelling in _NAMED_MONTHS
            for month in ("%b", "%B")
        ]
    yield from (date + clock for date in dates if _fits(parts["date"], date))


def _fits(text: str, spelling: str) -> bool:
    try:
        datetime.datetime.strptime(text, spelling)
    except ValueError:
        return False
    return True


def _spelt(date: pd.Timestamp) -> str:
    return f"{date.day} {date.month_name()} {date.year}"


def _distinct(values: pd.Series) -> tuple[Any, list[Any]]:
    """Return each row's place among the different values, which is -1 if missing."""
    try:
        places, found = pd.factorize(values)
    except TypeError:  # such as lists, which are neither numbers nor dates
        return np.zeros(len(values), np.int64), [None]
    return places, found.tolist()
