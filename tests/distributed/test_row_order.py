"""A Dask frame is not read as a series, in silence, once its order is lost."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstat

ROWS = pd.DataFrame({"t": np.arange(600), "k": np.arange(600) * 7 % 30}).assign(
    y=np.random.default_rng(0).normal(size=600)
)
KEYS = pd.DataFrame({"k": range(30), "z": 1.0})


def many(frame):
    return frame.repartition(npartitions=40)


def hourly(frame, **options):
    keyed = many(frame).assign(day=lambda d: d.t // 24, hour=lambda d: d.t % 24)
    return keyed.groupby(["day", "hour"], **options).mean().reset_index()


LOSING = {
    "merge": lambda d: d.merge(dd.from_pandas(KEYS, 3), on="k", how="left"),
    "right merge": lambda d: d.merge(KEYS, on="k", how="right"),
    "persisted merge": lambda d: d.merge(dd.from_pandas(KEYS, 3), on="k").persist(),
    "shuffle": lambda d: d.shuffle("k").assign(w=1).repartition(npartitions=2),
    "shuffled sort": lambda d: d.sort_values("t").shuffle("k"),
    "apply": lambda d: d.groupby("k")[["t", "y"]].apply(
        lambda part: part, meta=ROWS[["t", "y"]]
    ),
    "duplicates": lambda d: d.drop_duplicates(),
    "sample": lambda d: d.sample(frac=1, random_state=0),
    "two keys": hourly,
    "one key": lambda d: many(d).groupby("t").mean().reset_index(),
    "persisted groupby": lambda d: hourly(d).persist(),
    "largest": lambda d: d.nlargest(300, "y"),
    "interleaved": lambda d: dd.concat(
        [d, d.assign(t=d.t + 600)], interleave_partitions=True
    ),
    "partitions": lambda d: d.partitions[::-1],
}
KEEPING = {
    "nothing": lambda d: d,
    "filter": lambda d: d[d.y < d.shuffle("k").y.max()].assign(w=1),
    "small merge": lambda d: d.merge(KEYS, on="k", how="left"),
    "join on the index": lambda d: d.join(d[["k"]], rsuffix="2"),
    "sorted again": lambda d: d.shuffle("k").sort_values("t"),
    "indexed again": lambda d: d.shuffle("k").set_index("t", drop=False),
    "persisted": lambda d: d.persist(),
    "sorted groupby": lambda d: hourly(d, sort=True),
    "as of": lambda d: dd.merge_asof(d, d[["k"]], left_index=True, right_index=True),
    "windows": lambda d: d.assign(y=d.y.rolling(2, min_periods=1).mean().cumsum()),
    "within groups": lambda d: d.assign(y=d.groupby("k").y.cumsum()),
    "stacked": lambda d: dd.concat([d, d.assign(t=d.t + 600)]),
    "delayed": lambda d: dd.from_delayed(d.to_delayed()),
    "head": lambda d: d.loc[5:].head(100, compute=False),
}


@pytest.mark.parametrize("function", [obstat.ci, obstat.lrvar])
@pytest.mark.parametrize("step", LOSING | KEEPING)
def test_it_warns_just_where_dask_reorders(step, function):
    data = (LOSING | KEEPING)[step](dd.from_pandas(ROWS, 4))
    assert data.compute()["t"].is_monotonic_increasing == (step in KEEPING)
    with warnings.catch_warnings(action="ignore", category=obstat.ObstatWarning):
        notes = " ".join(function("y ~ 1", data).notes)
    assert ("does not keep the rows in order" in notes) == (step in LOSING)


def test_rs_spellings_near_names_and_text_work_as_in_memory():
    rows = ROWS.rename(columns=str.upper).assign(p=lambda d: d.Y.map("{:.2f}".format))
    formula, power = "diff(y) ~ I(p^power) + factor(k > 9) + offset(t / 600)", 2
    fits = [
        obstat.ci(formula, data, time="t", method="OB-I", eval_env={"power": power})
        for data in (rows, dd.from_pandas(rows, 4))
    ]
    assert_allclose(fits[1].conf_int(), fits[0].conf_int())
    assert any("read as numbers" in note for note in fits[1].notes)
