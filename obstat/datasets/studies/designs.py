"""Regressions on steps, trends, holidays and seasons, where the true effect is 0."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from obstat.batching.ci import ci
from obstat.datasets.studies.study import Rng, Study, ar1
from obstat.native import Floats

STEP = "y ~ post"
SEGMENTED = "y ~ post + t + post:t"


def calendar(y: np.ndarray, start: float = 0.5) -> pd.DataFrame:
    """Set a daily series beside its calendar; a share ``start`` precedes the step."""
    day = np.arange(len(y))
    t = day - int(start * len(y))
    holiday = 1 * (day % 365 > 353)
    angle = 2 * np.pi * day / 365
    columns = {"post": 1 * (t >= 0), "month": day % 12, "holiday": holiday}
    return pd.DataFrame({"y": y, "t": t, **columns, "angle": angle})


def design(
    formula: str,
    term: str,
    noise: Callable[[Rng], np.ndarray],
    start: float = 0.5,
    truth: float = 0.0,
    **options: Any,
) -> Study:
    """Return the study of one term of a regression on that calendar."""
    return Study(
        lambda rng: calendar(noise(rng), start), ci, formula, {term: truth}, options
    )


def ar(n: int, phi: float) -> Callable[[Rng], Floats]:
    """Return a simulator of AR(1) noise."""
    return partial(ar1, n=n, phi=phi)


def _changing(factor: float, rng: Rng) -> Floats:
    return ar1(rng, 300, 0.5) * np.where(np.arange(300) >= 240, factor, 1)


def studies() -> dict[str, Study]:
    """Return them by name."""
    step = partial(design, STEP, "post")
    wave = "y ~ np.sin(angle) + np.cos(angle)"
    return {
        "step, independent, 60": step(ar(60, 0)),
        "step, AR 0.5, 100": step(ar(100, 0.5)),
        "step, AR 0.9, 300": step(ar(300, 0.9)),
        "step, slow noise under white, 400": step(
            lambda rng: 0.5 * ar1(rng, 400, 0.95) + rng.standard_normal(400)
        ),
        "segmented, AR 0.5, 48": design(SEGMENTED, "post", ar(48, 0.5)),
        "segmented, AR 0.8, 120": design(SEGMENTED, "post", ar(120, 0.8)),
        "trend, AR 0.5, 140": design("y ~ t", "t", ar(140, 0.5)),
        "trend, AR 0.9, 200": design("y ~ t", "t", ar(200, 0.9)),
        "late step and months, AR 0.6, 192": design(
            "y ~ post + C(month)", "post", ar(192, 0.6), 0.88
        ),
        "late step, three times the spread": step(partial(_changing, 3), 0.8),
        "late step, a third of the spread": step(partial(_changing, 1 / 3), 0.8),
        "holiday, AR 0.6, 730": design("y ~ holiday", "holiday", ar(730, 0.6)),
        "yearly wave, AR 0.8, 730": design(wave, "np.sin(angle)", ar(730, 0.8)),
        "step in counts, AR 0.6, 200": step(
            lambda rng: rng.poisson(30 * np.exp(0.3 * ar1(rng, 200, 0.6))),
            family="poisson",
        ),
        "AR coefficient 0.95, 100": design(
            "y ~ lag(y)", "lag(y)", ar(100, 0.95), truth=0.95
        ),
    }
