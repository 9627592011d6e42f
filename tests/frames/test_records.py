"""A list of named tuples, dicts or dataclasses is a table with a row for each."""

from collections import deque, namedtuple
from dataclasses import make_dataclass

import pytest
from numpy.testing import assert_allclose

import obstat
from obstat import ObstatError
from tests.frames.entries import entries, numbers, table

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")

DATA = table()
DICTS = DATA.to_dict("records")
Row = make_dataclass("Row", DATA.columns)
FORMS = {
    "dicts": DICTS,
    "named tuples": list(DATA.itertuples(index=False)),
    "tuple": tuple(DATA.itertuples(index=False)),
    "dataclasses": deque(Row(**row) for row in DICTS),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("entry", entries())
def test_every_entry_reads_them(entry, form):
    call = entries()[entry]
    assert_allclose(numbers(call(FORMS[form]), FORMS[form]), numbers(call(DATA), DATA))


@pytest.mark.parametrize("function", [obstat.ci, obstat.bootstrap, obstat.lrvar])
@pytest.mark.parametrize("kind", [list, tuple])
def test_they_need_no_formula(function, kind):
    rows = kind(DATA[["y", "x"]].itertuples(index=False))
    assert function(rows).params.to_dict() == pytest.approx(
        dict(DATA[["y", "x"]].mean())
    )


def test_a_field_that_a_row_lacks_is_missing_there():
    assert obstat.ci("y ~ x", [{"y": 1.0}, *DICTS]).nobs == 240
    with pytest.raises(ObstatError, match="row 240 is 3, which has no names"):
        obstat.ci("y ~ x", [*DICTS, 3])


def test_a_stream_goes_by_their_names_if_they_are_its_own():
    Pair = namedtuple("Pair", "b a")
    rows = [Pair(float(i), -1.0 * i) for i in range(100)]
    for names, sign in (["a", "b"], -1), (["u", "v"], 1):
        stream = obstat.Stream(names)
        stream.update(rows[:-1])
        stream.update(rows[-1])
        assert_allclose(stream.ci().params, [sign * 49.5, -sign * 49.5])


@pytest.mark.parametrize("kind", [list, tuple])
def test_a_simulator_may_return_them(kind):
    def draw(size, rng):
        return kind({"wait": w, "cost": 2 * w} for w in 1 + rng.random(size))

    fit = obstat.run_until(draw, half_width=0.05, rng=0)
    assert_allclose(fit.params[["wait", "cost"]], [1.5, 3], atol=0.1)
