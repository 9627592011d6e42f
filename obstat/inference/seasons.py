"""The season that a series of residuals has left in it, fixed or drifting."""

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

    def fixed(self) -> int | None:
        """Return the period of a pattern that repeats, if it is large and plain.

        It is the F test of a mean for each phase.
        """
        from scipy import special

        residuals = self.residuals
        places = np.arange(len(residuals)) if self.places is None else self.places
        p_values = {}
        for period in _periods(len(residuals), _CYCLES_FOR_FIXED):
            sums = np.bincount(places % period, residuals)
            counts = np.maximum(np.bincount(places % period), 1)
            share = sums @ (sums / counts) / (residuals @ residuals)
            if share > thresholds.FIXED_SEASON_SHARE:
                df = len(residuals) - period
                p_values[period] = special.betainc(
                    df / 2, (period - 1) / 2, max(1 - share, 0)
                )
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
