import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.errors import Notes
from obstat.frames.reading import read_series
from obstat.frames.sample import Needs

N = 24
VALUES = np.random.default_rng(0).integers(0, 100, N).astype(float)


def read(formula, data=None, time=None, missing="drop"):
    notes = Notes()
    sample = read_series(
        formula, data, time=time, missing=missing, notes=notes, needs=Needs()
    )
    return sample, " ".join(notes.lines)


@pytest.fixture
def data(rng):
    return pd.DataFrame(
        {
            "y": VALUES,
            "x": rng.normal(size=N),
            "g": list("abc") * 8,
            "k": np.arange(N) % 4,
            "flag": np.arange(N) % 5 == 0,
            "day": pd.date_range("2020-03-20", periods=N, tz="Europe/Oslo"),
        }
    )


@pytest.mark.parametrize(
    "dtype",
    [
        "float32",
        "int8",
        "uint64",
        "Int64",
        "Float32",
        "object",
        "category",
        "double[pyarrow]",
        "int16[pyarrow]",
        pd.SparseDtype(float),
    ],
)
def test_numeric_dtypes(dtype):
    sample, _ = read(
        "y + I(y * y - 50) ~ 1" if dtype != "category" else "y ~ 1",
        {"y": pd.Series(VALUES).astype(dtype)},
    )
    assert_array_equal(sample.y, [VALUES, VALUES**2 - 50][: len(sample.y)])


@pytest.mark.parametrize(
    "column",
    [
        pd.array([None, 1, 0], "Int64"),
        pd.array([None, True, False], "boolean"),
        pd.array([None, True, False], "bool[pyarrow]"),
        pd.array([None, Decimal(1), Decimal(0)], pd.ArrowDtype(pa.decimal128(5, 2))),
        [pd.NA, 1.0, 0],
        [None, True, False],
        [pd.NA, Decimal(1), 0.0],
        np.ma.array([5.0, 1, 0], mask=[1, 0, 0]),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ 1", "I(y * 1) ~ 1", "I(y == 1) ~ 1"])
def test_every_kind_of_missing_value(column, formula):
    sample, notes = read(formula, {"y": column})
    assert_array_equal(sample.y, [[1, 0]])
    assert "Dropped 1 of 3 rows" in notes


@pytest.mark.parametrize(
    "arguments",
    [
        ("y ~ 1", pl.DataFrame({"y": VALUES})),
        ("y ~ 1", pa.table({"y": VALUES})),
        ("y ~ 1", np.rec.fromarrays([np.zeros(N, "i1"), VALUES], names="pad,y")),
        ("y ~ 1", pd.DataFrame({"y": VALUES}, [0] * N)),
        (VALUES,),
        (VALUES.astype(">f8"),),
        (VALUES.tolist(),),
        (VALUES[:, None],),
        (pd.Series(VALUES),),
        (pl.Series("y", VALUES),),
        (None, {"y": VALUES}),
    ],
)
def test_containers(arguments):
    sample, _ = read(*arguments)
    assert sample.y_names == ("y",)
    assert_array_equal(sample.y, [VALUES])


@pytest.mark.parametrize("layout", ["column", "strided", "array", "leading gap"])
def test_a_float_column_reaches_c_without_a_copy(rng, layout):
    matrix = rng.normal(size=(1_000_000, 2))
    if layout == "leading gap":
        matrix[0] = np.nan
    frame = pd.DataFrame(matrix, columns=["y", "x"], copy=layout == "column")
    arguments = (matrix[::-1, 0],) if layout == "array" else ("y ~ 1", frame)
    source = frame["y"].to_numpy()
    assert np.shares_memory(read(*arguments)[0].y[0], source)
    if layout != "leading gap":
        obstat.ci(*arguments)
        tracemalloc.start()
        obstat.ci(*arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 0.1 * source.nbytes


@pytest.mark.parametrize(
    "right",
    [
        "x",
        "0 + x",
        "g * x",
        "C(k)",
        "C(k % 2) + flag",
        "0 + g",
        "C(g, Sum) + x:flag",
        "C(g, Treatment('b'))",
        "C(g, levels=['c', 'a', 'b'])",
        "bs(x, df=4)",
        "cr(x, df=3)",
        "center(x) + standardize(k)",
        "np.exp(x) + I(x ** 2)",
        "C(day.dt.month)",
    ],
)
def test_clean_data_is_coded_as_patsy_codes_it(data, right):
    sample, _ = read(f"y ~ {right}", data)
    expected = patsy.dmatrix(right, data)
    assert sample.x_names == tuple(expected.design_info.column_names)
    assert_allclose(sample.x, expected, atol=1e-14)


@pytest.mark.parametrize("dtype", ["object", "string", "string[pyarrow]", "category"])
def test_text_reaches_patsy_as_a_category(data, dtype, monkeypatch):
    expected = patsy.dmatrix("g", data)[1:]
    data["g"] = data.g.astype(dtype).mask(data.index == 0)
    # patsy's slow path asks this of every row.
    monkeypatch.delattr(patsy.NAAction, "is_categorical_NA")
    assert_array_equal(read("y ~ g", data)[0].x, expected)


def test_nullable_booleans_and_unused_levels_as_regressors(data):
    data["flag"] = data.flag.astype("boolean").mask(data.index == 0)
    data["g"] = pd.Categorical(["gone", *data.g[1:]], ["never", "gone", "a", "b", "c"])
    sample, _ = read("y ~ flag + g", data)
    assert sample.x_names == ("Intercept", "flag[T.True]", "g[T.b]", "g[T.c]")
    assert_array_equal(sample.x[:, 1], data.flag[1:].astype(float))


def test_a_boolean_response_is_one_column(data):
    assert_array_equal(
        read("flag + I(y > 50) ~ 1", data)[0].y, [data.flag, data.y > 50]
    )


def test_stateful_transforms_pass_over_missing_rows(data):
    data.loc[3, "x"] = np.nan
    sample, _ = read("center(x) ~ standardize(x) + bs(x, df=3)", data)
    x = data.x.dropna()
    assert_allclose(sample.y[0], x - x.mean())
    assert_allclose(sample.x, patsy.dmatrix("standardize(x) + bs(x, df=3)", {"x": x}))


def test_lag_looks_back_before_rows_are_dropped(data):
    data.loc[5, "y"] = np.nan
    sample, notes = read("y ~ I(lag(y, k=2) > 50) + lag(g) + lag(flag)", data)
    kept = np.delete(np.arange(N), [0, 1, 5, 7])
    assert_array_equal(sample.rows, kept)
    expected = [
        VALUES[kept - 2] > 50,
        (kept - 1) % 3 == 1,
        (kept - 1) % 3 == 2,
        (kept - 1) % 5 == 0,
    ]
    assert_array_equal(sample.x[:, 1:].T, expected)
    assert "2 rows that lag() or diff() needs" in notes


def test_rows_lost_to_lag_are_not_missing_values(data):
    assert len(read("y ~ center(lag(y, 3))", data, missing="raise")[0]) == N - 3


@pytest.mark.parametrize(
    "code", ["y.fillna(0)", "np.nan_to_num(y)", "np.where(y.isna(), 0, y)"]
)
def test_a_term_may_fill_its_own_gaps(code):
    assert_array_equal(read(f"{code} ~ 1", {"y": [1, None, 2]})[0].y, [[1, 0, 2]])


def test_dots_and_odd_names(data):
    frame = data[["y", "x", "k"]].set_axis(["y", "a.b", "früh €"], axis=1)
    assert read("y ~ .", frame)[0].x_names == ("Intercept", "a.b", "früh €")
    assert read("log(y + .5) ~ . - `früh €`", frame)[0].x_names == ("Intercept", "a.b")
    assert read(". - y ~ 1", frame, time="früh €")[0].y_names == ("a.b",)
    sample, _ = read("I(2 * a.b) + I(`früh €` + Q('a.b')) ~ 1", frame)
    assert_array_equal(sample.y, [2 * data.x, data.k + data.x])
    assert len(read(". ~ 1", pd.DataFrame(np.ones((3, 1500))))[0].y) == 1500


def test_a_dot_leaves_out_only_the_columns_of_the_response(data):
    frame = data.assign(log=data.k, a=data.k)[["y", "g", "log", "a", "k"]]
    sample, _ = read("I(log(lag(np.asarray(y), k=1) + 1) * (g == 'a')) ~ .", frame)
    assert sample.x_names == ("Intercept", "log", "a", "k")


def test_the_callers_namespace_is_seen_and_columns_win(data):
    y, factor, lag = "not the column", 3, 2  # noqa: F841

    def double(v):
        return 2 * v

    fit = obstat.ci("I(double(lag(y, lag)) * factor) ~ 1", data)
    assert fit.params.item() == pytest.approx(6 * VALUES[:-2].mean())


@pytest.mark.parametrize(
    "convert",
    [
        lambda day: day,
        lambda day: day.dt.date,
        lambda day: day.astype(object),
        lambda day: day.dt.strftime("%Y-%m-%d"),
        lambda day: day.dt.tz_localize(None).dt.to_period("D"),
        lambda day: day - day[0],
        lambda day: day.astype(pd.ArrowDtype(pa.timestamp("us", "UTC"))),
        lambda day: pd.Series(2**60 + np.arange(N)),
        lambda day: pd.Categorical.from_codes(
            range(N), [f"t{i}" for i in range(N)], True
        ),
    ],
)
def test_time_sorts_rows_before_lags(data, rng, convert):
    data["day"] = convert(data.day)
    shuffled = data.sample(frac=1, random_state=rng)
    before = shuffled.copy()
    for frame, time in [
        (shuffled, "day"),
        (shuffled[["y"]].set_axis(pd.Index(shuffled.day, shuffled.day.dtype)), "day"),
        (shuffled, shuffled.day),
    ]:
        sample, notes = read("y ~ lag(y)", frame, time=time)
        assert_array_equal([sample.y[0], sample.x[:, 1]], [VALUES[1:], VALUES[:-1]])
        assert notes.startswith("Rows were sorted by `day`.")
    pd.testing.assert_frame_equal(shuffled, before)


def test_the_callers_vectors_are_sorted_with_the_rows(data):
    shuffled = data.sample(frac=1, random_state=0)
    outside = shuffled.y.to_numpy()  # noqa: F841
    fit = obstat.ci(
        "y + outside + shuffled.y + shuffled.y.values ~ 1", shuffled, time="day"
    )
    assert_allclose(fit.bse, obstat.ci(VALUES).bse.item())


def test_a_series_with_another_index_is_refused(data):
    other = data.y[::-1]  # noqa: F841
    for formula in ("other ~ 1", "I(y - other) ~ 1", "y.sort_values() ~ 1"):
        with pytest.raises(ObstatError, match="index of"):
            obstat.ci(formula, data)


def test_doubtful_order_earns_a_warning(data):
    with pytest.warns(ObstatWarning, match="`k` repeats in 20 rows"):
        obstat.ci("y ~ 1", data, time="k")
    with pytest.warns(ObstatWarning, match="not in increasing order"):
        obstat.ci("y ~ 1", data.set_index("day").sample(frac=1, random_state=0))


def test_dropped_rows_are_counted_and_gaps_warned_of(data):
    data.loc[[0, 23], "y"] = np.nan
    assert "Dropped 2 of 24 rows" in str(obstat.ci("y ~ 1", data))
    data.loc[9, "x"] = np.nan
    with pytest.warns(ObstatWarning, match=r"1 dropped row inside it \(first: row 9\)"):
        fit = obstat.ci("y + x ~ 1", data)
    assert fit.tidy().equals(obstat.ci("y + x ~ 1", data.dropna()).tidy())
    assert "Dropped 3 of 24 rows with missing values (`y`: 2, `x`: 1)" in str(fit)
    with pytest.raises(ObstatError, match=r"missing in 1 of 24 rows.*`x`.*row 9"):
        obstat.ci("x ~ 1", data, missing="raise")


def test_rows_without_a_time_are_dropped(data):
    data.loc[23, "day"] = pd.NaT
    sample, notes = read("y ~ 1", data[::-1], time="day")
    assert_array_equal(sample.y, [VALUES[:-1]])
    assert "`day`: 1" in notes


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Flags ~ 1", "no column `Flags`; did you mean 'flag'"),
        ("y ~ log(flg)", "no column `flg`; did you mean 'flag'"),
        ("`no such` ~ 1", "no column `no such`; its columns are 'y', 'x'"),
        ("sum ~ 1", "no column `sum`"),
        ("y ~ logit(x)", "calls `logit`"),
        ("y", "needs a response"),
        ("~ x", "needs a response"),
        ("y ~ x ~ k", "one `~`"),
        ("y ~ ", "cannot be read"),
        ("y ~ (x", "cannot be read"),
        ("y ~ 'x", "cannot be read"),
        ("y ~ x k", "`x k`"),
        ("y ~ 0", "is empty"),
        ("y - x ~ 1", r"write I\(y - x\)"),
        ("y / x ~ 1", r"write I\(y / x\)"),
        ("y + 1 ~ 1", "must name columns"),
        ("y ~ I(g^2)", "cannot be evaluated"),
        ("y.mean() ~ 1", "one value a row"),
        ("y ~ lag(y, -1)", "`k`.*not -1"),
        ("y ~ lag(y, 99)", "reaches before the first row"),
        ("g ~ 1", r"`g` holds text in 24 of 24 rows \(first: row 0, 'a'\)"),
        ("day ~ 1", "`day` holds dates"),
        ("y ~ day", "`day` holds dates.*make it a number"),
        ("y ~ I(day - day.min())", "holds durations"),
        ("I(y * 1j) ~ 1", "complex"),
        ("I(1 / k) ~ 1", r"an infinity in 6 of 24 rows \(first: row 0, inf\)"),
        ("y ~ center(log(k))", "an infinity"),
        ("y ~ I(x * 1e200):I(x * 2e200)", "too large"),
        ("log(-1 - y) ~ 1", "none of the 24 rows is complete"),
        ("y ~ y.astype(str)", "looks numeric"),
        ("y ~ I(y < 0)", "the one value False"),
        ("y ~ C(g, levels=['a', 'b'])", "not among its `levels`.*'c'"),
        ("y ~ C(g, Treatment('z'))", "cannot be coded"),
        ("y ~ C(x):C(-x):C(2 * x):C(3 * x)", "limits are"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(ObstatError, match=message):
        read(formula, data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ("rate ~ 1", {"rate": [1.5, "n/a", 2]}),
            r"`rate` holds text in 1 of 3.*row 1, 'n/a'",
        ),
        (
            ("rate ~ 1", {"rate": ["1.5", "n/a", "2"]}),
            r"1 of 3.*'n/a'.*pandas.to_numeric",
        ),
        (("rate ~ 1", {"rate": ["1,500", "2"]}), r"text in 1 of 2"),
        (([1.0, -np.inf],), r"infinity.*row 1, -inf"),
        (([1, 10**400],), "too large"),
        (([None, None],), "none of the 2 rows"),
        (("y ~ 1",), "without data"),
        (("y ~ 1", "flows.csv"), "read the file first"),
        (("y ~ 1", VALUES), "must be a DataFrame"),
        (("y ~ 1", {"y": [1, 2], "x": [1]}), "one length"),
        (
            ("y ~ 1", pd.DataFrame(np.ones((3, 2)), columns=["y", "y"])),
            "2 columns named `y`",
        ),
        (("y ~ 1", pd.DataFrame({"y": VALUES, "x": 1}).set_index("y")), "reset_index"),
        (({"y": VALUES}, "y ~ 1"), "formula comes first"),
        ((np.ones((2, 2, 2)),), r"shape \(2, 2, 2\)"),
        ((np.ones((2, 5000)),), "transpose"),
        ((3.0,), "must be an array"),
        (
            ("y ~ g", {"y": range(3000), "g": [f"id{i}" for i in range(3000)]}),
            "3,000 levels",
        ),
        (
            ("y ~ 1", {"y": [1, 2], "t": ["01/02/2024"] * 2}, "t"),
            "two readings: '01/02/2024'",
        ),
        (("y ~ 1", {"y": [1, 2], "date": [1, 2]}, "dates"), "did you mean 'date'"),
        (("y ~ 1", {"y": [1, 2]}, [1, 2, 3]), "each of the 2 rows"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(ObstatError, match=message):
        read(*arguments)
