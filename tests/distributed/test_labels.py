"""Clusters are the same on Dask as in memory, however each partition holds them."""

import decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import obstat
from obstat.frames.partitioned.hashing import _bits

DAY = np.tile(np.arange(20), 10)
ROWS = pd.DataFrame(
    {"y": np.sin(DAY) + np.cos(np.arange(200)), "a": DAY // 4, "b": DAY % 4}
)
LATE = np.arange(200) == 199


@pytest.mark.parametrize("convert", [pd.to_datetime, pd.to_timedelta])
def test_times_are_hashed_by_their_values(convert):
    data = ROWS.assign(c=convert(24 * DAY + LATE, unit="h"))
    fit = obstat.bootstrap("y ~ 1", dd.from_pandas(data, 2), cluster="c", rng=0)
    assert fit.glance()["n_clusters"].item() == 21


@pytest.mark.parametrize(
    "forms",
    [
        [3, 3.0, decimal.Decimal("3.00")],
        [2.5, decimal.Decimal("2.50")],
        [decimal.Decimal("0.1"), decimal.Decimal("0.10")],
        [True, 1],
        ["3"],
        [(1, 2), (1.0, 2)],
        [pd.Timestamp("2020-01-01").as_unit(unit) for unit in ("s", "us", "ns")],
        [pd.Timestamp("2020-01-01", tz="UTC").tz_convert(z) for z in ("UTC", "CET")],
    ],
)
def test_a_label_hashes_alike_whatever_lies_beside_it(forms):
    found = {int(_bits(pd.Series([form]))[0]) for form in forms}
    found |= {int(_bits(pd.Series([form, "other", 7]))[0]) for form in forms}
    assert len(found) == 1


def test_a_number_is_not_its_text():
    assert len({*_bits(pd.Series([3, "3", "a"]))}) == 3


@pytest.mark.parametrize("cluster", ["a:b", "a^b", ["a", "b"], "I(4 * a + b)"])
def test_combinations(cluster):
    fit = obstat.bootstrap("y ~ 1", dd.from_pandas(ROWS, 3), cluster=cluster, rng=0)
    assert fit.glance()["n_clusters"].item() == 20


@pytest.mark.filterwarnings("ignore::obstat.ObstatWarning")
def test_groups_by_combination():
    fit = obstat.ci("y ~ 1", dd.from_pandas(ROWS, 3), by="a:b")
    expected = ROWS.groupby(["a", "b"]).y.mean()
    np.testing.assert_allclose(fit.params, expected)
