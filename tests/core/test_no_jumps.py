"""A shift of 0.005 standard deviations, or one row, moves a width by under 30%."""

import numpy as np
import pandas as pd
import pytest

import obstat
from tests import naive
from tests.core.options import call, data_of, each_pair, fitted, quietly

SHIFTS = np.arange(0, 0.6, 0.005)


def widths(fit):
    return np.diff(fit.conf_int()).ravel()


def assert_smooth(fits):
    steps = np.diff(np.log([widths(fit) for fit in fits]), axis=0)
    assert np.abs(steps).max() < np.log(1.3)


@each_pair
def test_one_row_less(estimator, dependence):
    if dependence.startswith("resampled"):
        more = {"n_resamples": 1999}  # other rows are drawn, so limit that noise
        whole = call(estimator, dependence, **more)
    else:
        more = {}
        whole = fitted(estimator, dependence)
    shorter = call(estimator, dependence, data_of(estimator, dependence)[:-1], **more)
    assert_smooth([whole, shorter])


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("timed", [False, True])
def test_one_series_drifts_from_the_others(count, timed, rng):
    data = naive.stacked([rng.normal(size=200) for _ in range(count)])
    options = {"series": "id", "time": "t" if timed else None}
    fits = [
        quietly(obstat.ci, f"I(y + {shift} * (id == 0)) ~ 1", data, **options)
        for shift in SHIFTS
    ]
    assert_smooth(fits)
    assert widths(fits[-1]) > 1.5 * widths(fits[0])


@pytest.mark.parametrize("period", [12, 100])
def test_a_wave_grows(period, rng):
    t = np.arange(120)
    noise = rng.normal(size=120)
    wave = np.sin(2 * np.pi * t / period + t**2 / 3000)
    rows = ({"y": noise + size * wave, "t": t} for size in 2 * SHIFTS[::2])
    assert_smooth(quietly(obstat.ci, "y ~ t", data) for data in rows)


def test_a_panel_gains_a_period_row_by_row(rng):
    place = np.arange(30 * 5)
    data = pd.DataFrame({"u": place % 30, "t": place // 30})
    data["x"], data["y"] = rng.normal(size=(2, len(place)))
    options = {"series": "u", "time": "t"}
    sizes = range(85, 126)
    assert_smooth(quietly(obstat.ci, "y ~ x", data[:n], **options) for n in sizes)


def test_a_discontinuity_gains_rows(rng):
    data = pd.DataFrame({"s": range(-100, 100), "y": naive.ar1(rng, 200, 0.6)})
    data["on"] = data.s >= 0

    def fit(rows):
        return quietly(obstat.rdd, "y ~ on", rows, running="s")

    assert_smooth(fit(pd.concat([data, data[:n]])) for n in range(3))
    assert_smooth(fit(data[100 - n : 100 + n]) for n in range(22, 44))
