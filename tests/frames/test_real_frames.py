"""Every entry point gives one answer, however the table is held."""

import copy
import decimal
import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from tests.frames.entries import NAMES, entries, numbers, table

pytestmark = pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")

LEVELS = {
    "arm": ["control", "gone", "treated"],
    "g": ["away", "east", "north", "south"],
}
ODD = ["net gain", "x.1", "día", "n (%)", "class", "2nd arm", "région d'été", "a-b"]


def arrays(data):
    return {n: np.array(column.tolist()) for n, column in data.items()}


def read_only(data):
    out = arrays(data)
    for values in out.values():
        values.flags.writeable = False
    return out


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "Arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow dictionaries and decimals": lambda d: d.astype(
        {
            "g": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())),
            "y": pd.ArrowDtype(pa.decimal128(12, 6)),
        }
    ),
    "ordered Arrow dictionaries": lambda d: d.assign(
        g=pd.arrays.ArrowExtensionArray(
            pa.array(pd.Categorical(d.g, LEVELS["g"], True))
        )
    ),
    "narrow": lambda d: d.astype(
        {"y": "float32", "x": "float32", "day": "int8", "n": "uint8", "unit": "int16"}
    ),
    "Decimal": lambda d: d.assign(
        **{n: d[n].map(decimal.Decimal) for n in ("y", "x", "day", "n")}
    ),
    "objects": lambda d: d.astype(object),
    "unused levels": lambda d: d.assign(
        **{n: pd.Categorical(d[n], levels) for n, levels in LEVELS.items()}
    ),
    "Polars": lambda d: pl.DataFrame(arrays(d)),
    "Polars categories": lambda d: pl.DataFrame(arrays(d)).cast(
        {"g": pl.Enum(LEVELS["g"]), "arm": pl.Categorical, "y": pl.Decimal(12, 6)}
    ),
    "Arrow table": lambda d: pa.table(arrays(d)),
    "dict of lists": lambda d: d.to_dict("list"),
    "structured": lambda d: np.rec.fromarrays(arrays(d).values(), names=[*d]),
    "read-only": read_only,
    "strided": lambda d: {n: np.repeat(v[::-1], 3)[::-3] for n, v in arrays(d).items()},
    "repeated index": lambda d: d.set_axis(np.arange(len(d)) % 7),
    "multi-level index": lambda d: d.set_axis(
        pd.MultiIndex.from_arrays([d.g.values, d.n.values])
    ),
}


@functools.cache
def expected(entry):
    return numbers(entries()[entry](table()), table())


@pytest.mark.parametrize("entry", entries())
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_the_table(entry, form):
    data = FORMS[form](table())
    before = copy.deepcopy(data)
    assert_array_equal(numbers(entries()[entry](data), data), expected(entry))
    assert_array_equal(
        *([list(d[name]) for name in ("y", "x")] for d in (data, before))
    )


@pytest.mark.parametrize("entry", entries())
@pytest.mark.parametrize("quoting", ["`{}`", 'Q("{}")'])
def test_any_names_of_the_columns(entry, quoting):
    raw = dict(zip(NAMES, ODD, strict=True))
    typed = {name: quoting.format(odd) for name, odd in raw.items()}
    data = table().rename(columns=raw)
    assert_array_equal(
        numbers(entries(typed, raw)[entry](data), data, raw["y"]), expected(entry)
    )
