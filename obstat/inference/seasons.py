"""The season that a series of residuals has left in it, fixed or drifting."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from obstat import thresholds
from obstat.native import Floats, Ints

# The whole cycles that it takes to see a fixed pattern, and to see one drift.
_CYCLES_FOR_FIXED = 3
_CYCLES_FOR_DRIFT = 4


@dataclass(frozen=True, eq=False)
class Seasons:
    """Residuals, and their ``places`` in time if some periods are absent."""

    residuals: Floats
    places: Ints | None = None

    @functools.cached_property
    def steps(self) -> Ints:
        """Each row's place in time."""
        return np.arange(len(self.residuals)) if self.places is None else self.places

    def p_value(self, period: int, beside: Floats | None = None) -> float:
        """Return that of the F test of a mean for each phase, on AR(1) innovations.

        Whatever the orthonormal rows ``beside`` explain is left out.
        """
        residuals = self.residuals
        phi = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1))
        new = residuals[1:] - max(phi, 0) * residuals[:-1]
        if beside is not None:
            new -= beside[:, 1:] @ new @ beside[:, 1:]
        new -= new.mean()
        share = _share_of_phases(new, self.steps[1:] % period)
        return _f_test(share, len(new), period)

    def is_fitted(self, period: int) -> bool:
        """Tell whether the fit has left each phase a mean of zero."""
        return _share_of_phases(self.residuals, self.steps % period) < 1e-14

    def periods(self) -> list[int]:
        """Return the whole periods of which there are cycles enough to see."""
        return _periods(len(self.residuals), _CYCLES_FOR_FIXED)

    def fixed(self) -> int | None:
        """Return the period of a pattern that repeats, if it is large and plain.

        It is the F test of a mean for each phase.
        """
        residuals = self.residuals
        p_values = {}
        for period in self.periods():
            share = _share_of_phases(residuals, self.steps % period)
            if share > thresholds.FIXED_SEASON_SHARE:
                p_values[period] = _f_test(share, len(residuals), period)
        best = min(p_values, key=p_values.__getitem__, default=None)
        is_plain = best and p_values[best] < thresholds.FIXED_SEASON_P_VALUE
        return best if is_plain else None

    def drifting(self) -> dict[int, float]:
        """Return the weight of each period at which a pattern drifts; at most 1 in all.

        The evidence is the autocorrelation, at that lag, of the AR(1) innovations about
        their phases' means. A pattern that never changes adds no long-run variance.
        """
        # Both directions, so that reversing time changes nothing.
        forward = _seasonal_z_scores(self.residuals)
        backward = _seasonal_z_scores(self.residuals[::-1])
        z_scores = {period: (z + backward[period]) / 2 for period, z in forward.items()}
        best = max(z_scores.values(), default=0.0)
        ramp = thresholds.DRIFTING_SEASON
        # A rival period shares the weight as it nears the best.
        shares = {
            period: ramp.weight(z) * ramp.weight(z - best + ramp.end)
            for period, z in z_scores.items()
        }
        total = sum(shares.values())
        return {
            period: float(ramp.weight(best) * share / total)
            for period, share in shares.items()
            if share
        }


def waves(places: Ints, period: float, harmonics: int) -> Floats:
    """Return the sines and cosines of a period's first harmonics, as rows."""
    turns = np.outer(np.arange(1, harmonics + 1), 2 * np.pi * places / period)
    return np.vstack([np.sin(turns), np.cos(turns)])


def _share_of_phases(values: Floats, phases: Ints) -> float:
    """Return the share of a sum of squares that a mean for each phase explains."""
    sums = np.bincount(phases, values)
    counts = np.maximum(np.bincount(phases), 1)
    return float(sums @ (sums / counts) / (values @ values or 1))


def _f_test(share: float, rows: int, period: int) -> float:
    """Return the p-value of a mean for each phase, which explains this ``share``."""
    from scipy import special

    df = rows - period
    return float(special.betainc(df / 2, (period - 1) / 2, max(1 - share, 0)))


def _seasonal_z_scores(residuals: Floats) -> dict[int, float]:
    phi = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    innovations = residuals[1:] - phi * residuals[:-1]
    z_scores = {}
    for period in _periods(len(innovations), _CYCLES_FOR_DRIFT):
        cycles = len(innovations) // period
        table = innovations[: cycles * period].reshape(cycles, period)
        table = table - table.mean(axis=0)
        correlation = np.sum(table[1:] * table[:-1]) / (np.sum(table**2) or 1)
        # Centring each phase takes 1 / cycles from the correlation.
        z_scores[period] = (correlation + 1 / cycles) * math.sqrt(table.size)
    return z_scores


def _periods(length: int, cycles: int) -> list[int]:
    return [p for p in thresholds.SEASONAL_PERIODS if length >= cycles * p]
