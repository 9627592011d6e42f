import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstat


def lines(ax):
    return {line.get_label().split()[0]: line for line in ax.lines}


def test_the_plot_shows_series_batches_and_interval(rng):
    data = pd.DataFrame({"y": rng.normal(size=100), "year": range(1900, 2000)})
    fit = obstat.ci("y ~ 1", data[::-1], time="year")
    ax = fit.plot()
    assert_array_equal(lines(ax)["series"].get_xydata(), data[["year", "y"]])
    assert_allclose(lines(ax)["batch"].get_ydata(), data.y.rolling(25).mean()[24:])
    (band,) = ax.patches
    assert_allclose(
        [band.get_y(), band.get_y() + band.get_height()], fit.conf_int().iloc[0]
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("year", "y")


def test_a_long_series_is_thinned_but_keeps_its_extremes(rng):
    y = rng.normal(size=200_000)
    drawn = lines(obstat.ci(y).plot())["series"].get_ydata()
    assert len(drawn) < 5000
    assert (drawn.min(), drawn.max()) == (y.min(), y.max())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=40, tz="Europe/Oslo"),
        pd.period_range("2020", periods=40, freq="M"),
        pd.MultiIndex.from_product([range(4), list("abcdefghij")]),
        [f"r{i}" for i in range(40)],
        [0] * 40,
    ],
)
def test_any_index_and_name_can_be_drawn(rng, index):
    data = pd.DataFrame(rng.normal(size=(40, 2)), index, ["$\\bad$", "_b"])
    fit = obstat.ci(data, alternative="less")
    figure = fit.plot().figure
    figure.canvas.draw()
    assert len(figure.axes) == 2
    ax = plt.subplots()[1]
    assert fit.plot(ax, term="_b", series=False) is ax
    assert ax.get_ylabel() == "_b"
    assert "series" not in lines(ax)


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        obstat.ci(np.arange(20), method="OB-I").plot()
