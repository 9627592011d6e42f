"""Dask data gives what the same rows give in memory."""

import itertools
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import obstat
from obstat import ObstatError, ObstatWarning
from obstat.functionals.partitioned import block_sums

CUTS = (0, 0, 1, 3, 3, 170, 171, 420, 600, 600)


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def few_blocks(monkeypatch):
    monkeypatch.setattr(block_sums, "_MOST_BLOCKS", 600)
    monkeypatch.setattr(block_sums, "_PIECE", 1000)


def table(n=600):
    rng = np.random.default_rng(0)
    data = obstat.datasets.persistent_regression(n, rng=rng)
    labels = rng.choice(["c", "a", "b"], n)
    labels[:5] = "c"
    return data.assign(
        w=rng.exponential(size=n),
        g=labels,
        level=pd.Categorical(labels, ["c", "unused", "b", "a"]),
        flag=rng.random(n) < 0.4,
    )


def split(data, cuts=CUTS):
    """Uneven partitions, some empty and some shorter than a lag."""
    edges = [cut * len(data) // 600 if cut > 3 else cut for cut in cuts]
    parts = [data.iloc[a:b] for a, b in itertools.pairwise(edges)]
    return dd.from_map(lambda part: part, parts, meta=data.iloc[:0])


def assert_same(ours, theirs, rtol=1e-8):
    assert_frame_equal(ours.tidy(), theirs.tidy(), rtol=rtol, atol=1e-12)
    assert (ours.nobs, ours.batch_size) == (theirs.nobs, theirs.batch_size)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=rtol, atol=1e-12)


POWER = 2


@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("y ~ 1", "auto"),
        ("y + np.log(w) + I(w ** POWER > 1) ~ 1", "OB-II"),
        ("y ~ 1", "OB-III"),
        ("y ~ x + w", "OB-III"),
        ("y + w ~ x * g + flag", "OB-I"),
        ("y ~ 0 + level + x", "OB-II"),
        ("y ~ C(g, Treatment('b'))", "OB-I"),
        ("y ~ lag(y) + lag(lag(x), 3)", "OB-I"),
        ("y ~ 0 + w", "OB-I"),
    ],
)
def test_short_data_gives_the_numbers_of_memory(formula, method):
    data = table()
    ours, theirs = (obstat.ci(formula, d, method=method) for d in (split(data), data))
    assert_same(ours, theirs)
    assert ours.notes == theirs.notes


@pytest.mark.usefixtures("few_blocks")
@pytest.mark.parametrize("formula", ["y + w ~ 1", "y ~ x + g"])
@pytest.mark.parametrize("method", ["OB-I", "OB-II"])
def test_blocks_are_batches_at_an_offset(formula, method):
    data = table(6000)
    ours = obstat.ci(formula, split(data), method=method, batch_size=1203)
    theirs = obstat.ci(formula, data, method=method, batch_size=1200, offset=10)
    assert_same(ours, theirs)
    assert (ours.offset, ours.n_batches) == (10, theirs.n_batches)
    assert_frame_equal(
        ours.batch_estimates(), theirs.batch_estimates(), check_index_type=False
    )


@pytest.mark.usefixtures("few_blocks")
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
def test_the_default_on_unequal_blocks(formula):
    data = table(5 * 256 * 5 + 7)
    ours, theirs = (obstat.ci(formula, d, beta=0.25) for d in (split(data), data))
    assert_allclose(ours.params, theirs.params, rtol=1e-12)
    # Batches start at every eleventh row, not at every row.
    assert_allclose(ours.bse, theirs.bse, rtol=0.01)
    # The cells that measure the memory have other edges, too.
    assert_allclose(ours.ess, theirs.ess, rtol=0.2)
    again = pickle.loads(pickle.dumps(ours))
    assert "blocks of about 11" in " ".join(again.notes)
    assert again.plot().lines


@pytest.mark.usefixtures("few_blocks")
def test_data_far_from_zero_keeps_its_digits():
    data = table(6000)
    far = data.assign(x=data.x + 1e7, y=data.y * 1e-150)
    near, far = (obstat.ci("y ~ x", split(d), method="OB-I") for d in (data, far))
    assert_allclose(far.bse["x"] * 1e150, near.bse["x"], rtol=1e-7)
    assert_allclose(far.params["x"] * 1e150, near.params["x"], rtol=1e-7)


def test_missing_rows_are_counted_across_partitions():
    data = table()
    data.loc[[0, 1, 2, 170, 300, 599], "y"] = np.nan
    with pytest.warns(ObstatWarning, match="4 dropped rows inside"):
        ours, theirs = (
            obstat.ci("y ~ lag(y)", d, method="OB-I") for d in (split(data), data)
        )
    assert_same(ours, theirs)
    assert ours.notes[:-1] == theirs.notes[:-1]
    with pytest.raises(ObstatError, match=r"6 of 600 rows \(`y`: 6; first: row 0\)"):
        obstat.ci("y ~ 1", split(data), missing="raise")


@pytest.mark.filterwarnings("ignore:MSER would drop")
@pytest.mark.parametrize("burn_in", [0, 31, 0.2, "mser"])
def test_chains_of_draws(burn_in):
    data = table().assign(chain=np.arange(600) % 3, draw=np.arange(600) // 3)
    data["w"] += 9 * (data.draw < 20)
    options = {"chain": "chain", "time": "draw", "batch_size": 12, "burn_in": burn_in}
    ours, theirs = (obstat.lrvar("w ~ 1", d, **options) for d in (split(data), data))
    assert_same(ours, theirs)
    # Only a fit in memory has R-hat, which cuts MSER's unequal chains to one length.
    on_ranks = [note for note in theirs.notes if "R-hat" in note]
    assert len(on_ranks) == (burn_in == "mser")
    assert ours.burn_in == theirs.burn_in
    assert [*ours.notes, *on_ranks] == list(theirs.notes)
    assert_allclose(ours.ess, theirs.ess)


@pytest.mark.usefixtures("few_blocks")
def test_long_run_variance_from_blocks():
    data = table(6400)
    options = {"method": "bm", "batch_size": 200, "burn_in": 400}
    ours, theirs = (
        obstat.lrvar("y + x ~ 1", d, **options) for d in (split(data), data)
    )
    assert_same(ours, theirs)
    assert_allclose(ours.multi_ess, theirs.multi_ess)


def test_series_and_arrays_stand_for_a_formula():
    data = table()
    theirs = obstat.ci(data.y)
    assert_same(obstat.ci(split(data).y), theirs)
    assert_same(obstat.ci(da.from_array(data.y.to_numpy(), 77)), theirs)


def test_time_is_checked_and_not_sorted():
    data = table().assign(t=np.roll(np.arange(600), 180))
    with pytest.raises(ObstatError, match=r"`t` goes back in partition 6.*sort_values"):
        obstat.ci("y ~ 1", split(data), time="t")
    dated = data.set_index(pd.to_datetime(np.roll(np.arange(600), 420), unit="D"))
    with pytest.warns(ObstatWarning, match="goes back in partition 7"):
        obstat.ci("y ~ 1", split(dated))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {"statistic": "var"}, r"variance cannot.*compute\(\)"),
        ("y ~ 1", {"statistic": np.std}, "only means, least squares and"),
        ("y ~ 1", {"method": "subsampling"}, "another `method`"),
        ("y ~ center(x)", {}, r"`center\(x\)` may depend.*as a column"),
        ("I(y - y.mean()) ~ 1", {}, "other partitions"),
        ("yy ~ 1", {}, "no column `yy`; did you mean 'y'"),
        ("g ~ 1", {}, "in partition 1, `g` holds text"),
        ("y ~ I(w > 5)", {}, "dependent there; .*beta"),
        ("y ~ 1", {"batch_size": 600}, "no second batch"),
        ("y ~ 1", {"time": np.arange(600)}, "`time` must be a column's name"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ObstatError, match=message):
        obstat.ci(formula, split(table()), **options)


def test_nothing_else_collects_the_rows():
    for function in (obstat.pivot, obstat.cate, obstat.bag):
        with pytest.raises(ObstatError, match=r"only ci\(\).*compute\(\)"):
            function("y ~ flag", split(table()))


def test_empty_failing_and_changing_data():
    with pytest.raises(ObstatError, match="no rows"):
        obstat.ci("y ~ 1", split(table(), (0, 0, 0)))
    meta, sizes = table().iloc[:0], iter(range(100, 200))
    with pytest.raises(ObstatError, match=r"could not compute.*ZeroDivisionError"):
        obstat.ci("y ~ 1", dd.from_map(lambda i: 1 / i, [0], meta=meta))
    with pytest.raises(ObstatError, match=r"changed.*persist\(\)"):
        obstat.ci("y ~ 1", dd.from_map(lambda _: table(next(sizes)), [0], meta=meta))
