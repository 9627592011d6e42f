"""Data and peers that both pages use."""

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

COVARIATES = "sex + age + points + ticket + weekday"


DESIGN = {"running": "day", "cutoff": 0, "exposure": "drivers", "donut": 3}


def ludwig_miller_sample(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The standard design with a sharp bend above the cutoff; the jump is -3.45."""
    x = 2 * rng.beta(2, 4, n) - 1
    below = np.polyval([0.03, 0.23, 1.45, 3.28, 2.30, 3.71], x)
    above = np.polyval([9.83, -45.02, 74.30, -54.81, 18.49, 0.26], x)
    y = np.where(x < 0, below, above) + rng.normal(0, 0.1295, n)
    return pd.DataFrame({"x": x, "t": x >= 0, "y": y})


def meta_learners(data: pd.DataFrame, which: str, n_jobs: int | None = None) -> list:
    from econml.metalearners import SLearner, TLearner, XLearner

    forest = RandomForestRegressor(random_state=0, n_jobs=n_jobs)
    learners = {
        "S": SLearner(overall_model=forest),
        "T": TLearner(models=forest),
        "X": XLearner(models=forest),
    }
    x = data.filter(like="x").to_numpy()
    return [learners[name].fit(data.y, data.treated, X=x) for name in which]
