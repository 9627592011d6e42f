"""A trial randomised by village, and a treatment that people choose."""

from operator import attrgetter
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from obstat.datasets.studies.study import Rng, Study
from obstat.effects.cate import cate


def _villages(rng: Rng) -> dict[str, Any]:
    g = np.repeat(np.arange(40), 25)
    y = 0.5 * rng.normal(size=40)[g] + rng.normal(size=1000)
    w = 1 * (rng.permutation(40) < 20)[g]
    return {"g": g, "w": w, "x": rng.normal(size=1000), "y": y}


def _selected(rng: Rng) -> dict[str, Any]:
    x = rng.normal(size=1000)
    w = rng.random(1000) < expit(x - 1)
    return {"x": x, "w": w, "y": x + w * (1 + 2 * x) + rng.normal(size=1000)}


def studies() -> dict[str, Study]:
    """Return them by name."""
    linear = {"outcome_model": LinearRegression(), "effect_model": "linear"}
    x, weight = np.polynomial.hermite_e.hermegauss(60)
    on_the_treated = float(np.average(1 + 2 * x, weights=weight * expit(x - 1)))
    return {
        "trial by village": Study(
            _villages,
            cate,
            "y ~ w + x",
            {"w": 0.0},
            {"propensity": 0.5, "cluster": "g", **linear},
            attrgetter("ate"),
        ),
        "effect on the treated": Study(
            _selected,
            cate,
            "y ~ w + x",
            {"w": on_the_treated},
            {"propensity": LogisticRegression(), **linear},
            attrgetter("att"),
        ),
    }
