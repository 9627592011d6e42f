"""The default member: L1 logistic regression, one class against the rest."""

import functools
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import sklearn
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from obstat.execution.isolation import run_isolated
from obstat.execution.warning_capture import capture_warnings
from obstat.native import Floats, Ints

# scikit-learn 1.8 renamed the option.
_RENAMED = (
    inspect.signature(LogisticRegression).parameters["l1_ratio"].default is not None
)
_L1: dict[str, Any] = {"l1_ratio": 1} if _RENAMED else {"penalty": "l1"}
# On more entries than this, one fit can take over half a second.
_LONG_FIT = 500_000
# A round of screening admits this many columns, or twice the rows if that is more.
_ADMITTED = 400
# A column left out may pass the penalty by this share, as liblinear's own may.
_SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class LinearClassifier:
    """A linear classifier: a row of ``coef_`` a class, or one row for two classes."""

    coef_: Floats
    intercept_: Floats

    def predict(self, x: Floats) -> Ints:
        """Return the number of each row's class."""
        return winners(np.asarray(x) @ self.coef_.T + self.intercept_)


def winners(scores: Floats) -> Ints:
    """Return the class that the last axis of a linear classifier's scores picks."""
    if scores.shape[-1] == 1:
        return (scores[..., 0] > 0).astype(np.int64)
    return scores.argmax(axis=-1)


def sparse_logistic(x: Floats, labels: Ints, seed: int) -> LinearClassifier:
    """Fit with C = 1, to columns in standard units."""
    count = int(labels.max()) + 1
    fits = [_screened(x, labels == c, seed) for c in range(count == 2, count)]
    return LinearClassifier(*map(np.array, zip(*fits, strict=True)))


def _screened(x: Floats, y: Any, seed: int) -> tuple[Floats, float]:
    """Solve on the steepest columns, and admit more until none could lower the loss."""
    width = x.shape[1]
    room = max(_ADMITTED, 2 * len(x))
    if width <= 4 * room:
        return _solved(x, y, seed)
    slopes = np.zeros(width)
    used = np.zeros(width, bool)
    rest = y - y.mean()
    level = 0.0
    while True:
        pull = np.abs(rest @ x) * ~used
        if used.any() and pull.max() <= 1 + _SLACK:
            return slopes, level
        steepest = np.argpartition(pull, -room)[-room:]
        used[steepest[(pull[steepest] > 0.8) | ~used.any()]] = True
        part = x[:, used]
        slopes[used], level = _solved(part, y, seed)
        rest = y - special.expit(part @ slopes[used] + level)


def _solved(x: Floats, y: Any, seed: int) -> tuple[Floats, float]:
    # liblinear has one random generator for all threads, and never hears Ctrl-C.
    return run_isolated(functools.partial(_liblinear, x, y, seed), x.size > _LONG_FIT)


def _liblinear(x: Floats, y: Any, seed: int) -> tuple[Floats, float]:
    model = LogisticRegression(solver="liblinear", random_state=seed, **_L1)
    trusting = sklearn.config_context(
        assume_finite=True, skip_parameter_validation=True
    )
    # A member that stops early still votes, and is scored with the others.
    with trusting, capture_warnings(ConvergenceWarning):
        model.fit(x, y)
    return model.coef_[0], float(model.intercept_[0])
