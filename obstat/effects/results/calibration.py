"""A test of whether the predicted effects find any heterogeneity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.effects.sampling import Sampling
from obstat.errors import Notes
from obstat.functionals.numerics.scale import Scale
from obstat.native import Floats, Ints
from obstat.report import numbers
from obstat.report.result import Result


def gains(
    pseudo: Floats, held_out: Floats, fold: Ints, sampling: Sampling
) -> tuple[float, float, float, int, Floats]:
    """Regress on scores that are standardised within each fold that has any.

    Returns the slope of the pseudo-outcomes, its robust error, the slope of the
    predictions, the number of rows that were ranked, and a row's weight in the slopes.
    """
    unit = float(Scale.of(pseudo).unit)
    z, y, predicted, leverage = np.zeros((4, len(fold)))
    weights = sampling.weights_of(len(fold))
    counts = sampling.counts_of(len(fold))
    for k in np.unique(fold[~np.isnan(held_out[:, 1])]):
        rows = fold == k
        score = Scale.of(held_out[rows, 1])
        shares = counts[rows] * weights[rows] / (counts[rows] @ weights[rows])
        if sampling.size(rows) > 2 and score.varies:
            own = score.apply(held_out[rows, 1])
            own -= shares @ own
            z[rows] = own / np.sqrt(shares @ own**2)
            leverage[rows] = shares / counts[rows]
            y[rows] = (pseudo[rows] - shares @ pseudo[rows]) / unit
            predicted[rows] = held_out[rows, 0] - held_out[rows, 0][0]
    count = sampling.size(leverage > 0)
    if not count:
        return 0.0, 0.0, 0.0, 0, z
    along = weights * z / (counts * weights)[leverage > 0].sum()
    slope = counts * along @ y
    leverage = leverage + along * z
    for labels in sampling.clusters[:1]:
        # A cluster is left out whole, though its rows need not move together.
        totals = [np.bincount(labels, counts * own) for own in (along, np.abs(along))]
        together = np.abs(totals[0]) / np.maximum(totals[1], 1e-300)
        leverage = np.maximum(
            leverage, (np.bincount(labels, counts * leverage) * together)[labels]
        )
    error = sampling.norm(along * (y - slope * z) / np.maximum(1 - leverage, 0.05))
    expected = float(counts * along @ predicted)
    return float(unit * slope), unit * error, expected, count, along


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Result):
    """How much larger the effect is on rows whose prediction is larger.

    Its one parameter is the effect gained by one standard deviation of the predictions.
    No prediction can gain more than the standard deviation of the true effects, so
    with no heterogeneity it is 0. The test is one-sided.

    Attributes
    ----------
    predicted : float
        The gain that the models themselves predicted.
    """

    predicted: float

    @property
    def statistic(self) -> float:
        """The t ratio."""
        return float(np.nan_to_num(self._ratios[0], posinf=np.inf, neginf=-np.inf))

    @property
    def pvalue(self) -> float:
        """The probability of a gain this large if every row has the same effect."""
        return float(self._pvalues[0])

    @property
    def slope(self) -> float:
        """The gain found over that predicted: 1 if calibrated, NaN if that is 0.

        It warns if the predicted gain is negative, or under one standard error.
        """
        notes = Notes()
        error = self._spread.errors[0]
        if self.predicted and self.predicted < error:
            notes.warn(
                f"`slope` divides by a predicted gain of {self.predicted:.2g}, which "
                "is negative or near zero beside the gain's standard error, "
                f"{error:.2g}. It says nothing of calibration; report the gain, in "
                "`params`."
            )
        notes.issue()
        return self._slope

    @property
    def _slope(self) -> float:
        gain = self._spread.centre[0]
        return float(gain / self.predicted) if self.predicted else np.nan

    def _title(self) -> str:
        return "Test of heterogeneous effects"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        error = 10 * self._spread.errors[0]
        return [("Predicted gain", numbers.resolved(self.predicted, error))]

    def _details(self) -> dict[str, Any]:
        return {
            "statistic": self.statistic,
            "p_value": self.pvalue,
            "slope": self.slope,
        }

    def _lead(self, alpha: float) -> str:
        p = f"p = {self.pvalue:.2g}" if self.pvalue >= 0.001 else "p < 0.001"
        if self.pvalue >= alpha:
            return (
                f"The predictions find no heterogeneity that chance could not explain "
                f"({p}). There may still be some that this many rows cannot show."
            )
        gain = numbers.resolved(self._spread.centre[0], 10 * self._spread.errors[0])
        ratio = (
            f" That is {self._slope:.2f} times what was predicted."
            if 0 < self._slope < 10 and self.predicted >= self._spread.errors[0]
            else ""
        )
        return (
            f"The effect varies ({p}). It is larger by {gain} for each standard "
            f"deviation of the predictions.{ratio}"
        )
