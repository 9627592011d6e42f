"""Jumps at a cutoff, mostly in daily counts whose trend may bend."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.datasets.studies.study import Rng, Study, ar1
from obstat.discontinuity.rdd import rdd
from obstat.native import Floats

DAY = np.arange(-21, 91)
EFFECT = -0.3
STRAIGHT = 0.002 * np.minimum(DAY, 0) - 0.001 * np.maximum(DAY, 0)
BEND = 0.15 * np.tanh(DAY / 20) - 0.0015 * DAY


def _daily(trend: Floats, donut: int, weather: float = 0.0) -> Study:
    def draw(rng: Rng) -> dict[str, Any]:
        log_rate = trend + EFFECT * (DAY >= 0) + weather * ar1(rng, len(DAY), 0.6)
        crashes = rng.poisson(1900 * np.exp(log_rate))
        return {
            "day": DAY,
            "notified": 1 * (DAY >= 0),
            "drivers": 1e6,
            "crashes": crashes,
        }

    options = {"running": "day", "exposure": "drivers", "donut": donut}
    return Study(draw, rdd, "crashes ~ notified", {"notified": EFFECT}, options)


def _readings(rng: Rng) -> dict[str, Any]:
    dates = pd.date_range("2020-01-01", periods=730)
    return {"date": dates, "post": np.arange(730) >= 365, "y": ar1(rng, 730, 0.7)}


def _districts(rng: Rng) -> dict[str, Any]:
    x = rng.uniform(-1, 1, 1000)
    g = rng.integers(200, size=1000)
    y = x + (x > 0) + rng.normal(size=200)[g] + rng.normal(size=1000)
    return {"x": x, "w": x > 0, "g": g, "y": y}


def studies() -> dict[str, Study]:
    """Return them by name."""
    return {
        "straight": _daily(STRAIGHT, 0),
        "straight, donut": _daily(STRAIGHT, 3),
        "bend": _daily(BEND, 0),
        "bend, donut": _daily(BEND, 3),
        "straight, weather": _daily(STRAIGHT, 0, 0.04),
        "straight, weather, donut": _daily(STRAIGHT, 3, 0.04),
        "bend, weather, donut": _daily(BEND, 3, 0.04),
        "daily readings, AR 0.7": Study(
            _readings, rdd, "y ~ post", {"post": 0.0}, {"running": "date"}
        ),
        "200 district effects in 1,000 rows": Study(
            _districts, rdd, "y ~ w + C(g)", {"w": 1.0}, {"running": "x"}
        ),
    }
