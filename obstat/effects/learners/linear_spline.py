"""One more default learner for the adjustment: a sum of broken lines.

Trees that stop early fall short of every bend. Where the propensity and the outcome
share a bend, the product of those two shortfalls biases the average effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from obstat.effects import cells
from obstat.effects.learners.defaults import BaseLearners, penalised
from obstat.effects.sampling import Sampling
from obstat.execution.warning_capture import capture_warnings
from obstat.native import Floats, Ints

_KNOTS = (0.2, 0.5, 0.8)
_MOST_BENDS = 300
_MOST_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False)
class LinearSplineLearner:
    """The other ``members``, and a line that bends at ``knots`` of some ``columns``."""

    members: BaseLearners
    columns: Ints
    knots: Floats
    level: float
    slopes: Floats

    @classmethod
    def fit(
        cls, members: BaseLearners, x: Floats, y: Floats, sampling: Sampling
    ) -> "LinearSplineLearner":
        """Let the lasso choose the bends; without any, this is the sparse line."""
        none = np.zeros(0, np.int64)
        straight = cls(members, none, none / 1, members.levels[2], members.slopes[:, 2])
        if members.trees is None:  # too few rows
            return straight
        z = members.scale.apply(x)
        y = members.y_scale.apply(y)
        places = cells.quantiles(z, sampling.counts, np.array(_KNOTS))
        inside = (places > z.min(axis=0)) & (places < z.max(axis=0))
        columns = np.nonzero(inside)[1]
        knots = places[inside]
        if not 0 < len(knots) <= min(_MOST_BENDS, _MOST_ENTRIES / len(y)):
            return straight
        wide = _widened(z, columns, knots)
        scale = cells.scale_of(wide, sampling.counts)
        wide = scale.apply(wide)
        with capture_warnings(ConvergenceWarning):
            used = penalised(wide, y, sampling)[1][:, 1] != 0
            if not used[z.shape[1] :].any():
                return straight
            # The lasso shrinks too, so the terms that it chose are fitted again.
            level, found = _refitted(wide[:, used], y, sampling, members.binary)
        slopes = np.zeros(len(used))
        slopes[used] = found / scale.unit[used]
        return cls(members, columns, knots, float(level - scale.shift @ slopes), slopes)

    def predict(self, x: Floats) -> Floats:
        """Return a column of predictions for each learner, this one last."""
        members = self.members
        wide = _widened(members.scale.apply(x), self.columns, self.knots)
        line = self.level + wide @ self.slopes
        own = special.expit(line) if members.binary else line
        own = members.y_scale.shift + members.y_scale.unit * own
        return np.column_stack([members.predict(x), own])


def _widened(z: Floats, columns: Ints, knots: Floats) -> Floats:
    return np.column_stack([z, np.abs(z[:, columns] - knots)])


def _refitted(
    z: Floats, y: Floats, sampling: Sampling, binary: bool
) -> tuple[float, Floats]:
    if binary:
        fit = LogisticRegression().fit(z, y, sampling.sample_weight)
        return fit.intercept_[0], fit.coef_[0]
    levels, slopes = penalised(z, y, sampling)
    return levels[0], slopes[:, 0]
